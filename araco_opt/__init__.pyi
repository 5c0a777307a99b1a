# __init__.py reads these imports, which must be relative. "as" marks a name as public.
from ._comparison.compare import compare as compare
from ._comparison.comparison import Comparison as Comparison
from ._optimizer.optimizer import AracoOptimizer as AracoOptimizer
from ._prediction.model import RunModel as RunModel
from ._runners.experiment import Experiment as Experiment
from ._runners.minimize import minimize as minimize
from ._runners.repeat import repeat as repeat
from ._search.default_space import default_space as default_space
from ._search.search_cv import AracoSearchCV as AracoSearchCV
from ._space.goal import SumOfSquares as SumOfSquares
from ._space.variables import Categorical as Categorical
from ._space.variables import Fidelity as Fidelity
from ._space.variables import Integer as Integer
from ._space.variables import Ordinal as Ordinal
from ._space.variables import Real as Real
from ._trials.measurement import Measurement as Measurement

__version__: str
