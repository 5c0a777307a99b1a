"""What all plots share: reading a result from any source, and making axes."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.optimize import OptimizeResult

from araco_opt import AracoOptimizer, Experiment
from araco_opt._checks import import_extra
from araco_opt._optimizer.columns import own_column_name
from araco_opt._space.reading import column_name

if TYPE_CHECKING:
    from matplotlib.axes import Axes

CALLS = "real objective calls"
MOST_STEPS = 2000


def axes_or_new(ax: Axes | None, height: float = 4.8) -> Axes:
    pyplot = import_extra("matplotlib.pyplot", "plots")
    return pyplot.subplots(figsize=(6.4, height), layout="constrained")[1] if ax is None else ax


def results_of(source: Any) -> list[OptimizeResult]:
    if isinstance(source, Experiment):
        return [result for result in source.results if result.nfev]
    return [result_of(source)]


def result_of(source: Any) -> OptimizeResult:
    if isinstance(source, AracoOptimizer):
        return source.result()
    if hasattr(type(source), "optimizer_result_"):
        return source.optimizer_result_
    if not isinstance(source, OptimizeResult) or "domain_history" not in source:
        raise TypeError(
            "Expected a result of araco_opt, an AracoOptimizer or a fitted AracoSearchCV, got a "
            f"{type(source).__name__}. For one run of an Experiment, pass experiment.results[i]."
        )
    return source


def sign_of(result: OptimizeResult) -> int:
    return 1 if result.direction == "minimize" else -1


def best_losses(result: OptimizeResult) -> np.ndarray:
    """Return the lowest loss after each call, which is inf until a call succeeds."""
    names = [column_name(key) for key in result.variables]
    values, feasible = (
        result.history[own_column_name(name, names)] for name in ("fun", "feasible")
    )
    if not len(values):
        raise ValueError("There is no history to plot: no calls yet, or keep_history=False.")
    return np.minimum.accumulate(
        np.where(feasible & ~np.isnan(values), sign_of(result) * values, np.inf)
    )
