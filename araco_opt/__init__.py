"""Black-box optimization for costly objectives and ranges that may be wrong."""

from typing import TYPE_CHECKING as _TYPE_CHECKING

from araco_opt._comparison.compare import compare
from araco_opt._comparison.comparison import Comparison
from araco_opt._optimizer.optimizer import AracoOptimizer
from araco_opt._runners.experiment import Experiment
from araco_opt._runners.minimize import minimize
from araco_opt._runners.repeat import repeat
from araco_opt._space.goal import SumOfSquares
from araco_opt._space.variables import Categorical, Integer, Ordinal, Real

if _TYPE_CHECKING:
    from araco_opt._search.search_cv import AracoSearchCV

__version__ = "0.1.0"
__all__ = [
    "AracoOptimizer",
    "AracoSearchCV",
    "Categorical",
    "Comparison",
    "Experiment",
    "Integer",
    "Ordinal",
    "Real",
    "SumOfSquares",
    "compare",
    "minimize",
    "repeat",
]


def __getattr__(name: str) -> object:
    if name == "AracoSearchCV":  # scikit-learn is slow to import
        from araco_opt._search.search_cv import AracoSearchCV

        return AracoSearchCV
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
