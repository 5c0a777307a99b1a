"""The plot of a Pareto front."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.optimize import OptimizeResult

from araco_opt._fronts import is_nondominated, typical_range
from araco_opt._optimizer.curves import best_losses
from araco_opt._report.fields import directions_of, feasible_losses, is_estimate
from araco_opt.plot._sources import (
    STYLES,
    call_kinds,
    escaped,
    estimate_of,
    legend_above,
    mark_estimate,
    panel_grid,
    results_of,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_VIEW_DISTANCE = 2.0  # how far from the front calls are shown, in extents of the front
_PADDING = 0.05  # around the calls shown, as a share of their extent


def pareto(source: Any, objectives: Sequence[str] | None = None, *, ax: Axes | None = None) -> Axes:
    """Plot the front among the other calls. Those far from it are counted, and not shown.

    Parameters
    ----------
    source : result, AracoOptimizer or Experiment
        Of an experiment, only the runs' fronts are drawn.
    objectives : pair of str, optional
        The x and y axes. By default every pair, in panels within `ax`.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> from araco_opt import minimize, plot
    >>> def bar(x):
    ...     return {"mass": x[0], "stress": 100 / x[0]}
    >>> objective = {"mass": "minimize", "stress": "minimize"}
    >>> result = minimize(bar, bounds=[(1, 9)], objective=objective, max_evals=10, random_state=0)
    >>> ax = plot.pareto(result)
    """
    results = results_of(source)
    names = list(directions_of(results[0]))
    if not names:
        raise ValueError("There is no front to plot: the run has one objective.")
    if objectives is not None and (len(objectives) != 2 or set(objectives) - set(names)):
        raise ValueError(f"objectives must be two of {names}, got {objectives!r}.")
    best_losses(results[0])
    if not (results := [result for result in results if result.output_history]):
        raise ValueError("There is no front to plot: every call has failed.")
    pairs = list(combinations(names, 2)) if objectives is None else [tuple(objectives)]
    ax, panels = panel_grid(ax, len(pairs), shares_y=False)
    members = list(map(_on_front, results))
    for panel, pair in zip(panels, pairs, strict=True):
        _draw_pair(panel, results, members, pair)
    legend_above(ax, panels)
    return ax


def _on_front(result: OptimizeResult) -> np.ndarray:
    losses = feasible_losses(result)
    on_front = ~np.isnan(losses[:, 0])
    on_front[on_front] = is_nondominated(losses[on_front])
    return on_front


def _draw_pair(
    ax: Axes, results: list[OptimizeResult], members: list[np.ndarray], pair: tuple[str, ...]
) -> None:
    fronts = []
    for result, on_front in zip(results, members, strict=True):
        calls = np.column_stack([result.output_history[name] for name in pair])
        fronts.append(calls[on_front])
    if len(results) > 1:
        for front in fronts:
            ax.plot(*front.T, "o", ms=3.5, alpha=0.7)
        calls = np.vstack(fronts)
    else:
        for kind, marks in call_kinds(result).items():
            if kind == "suspect":
                ax.plot(*calls[marks].T, label=kind, zorder=3, **STYLES[kind])
            elif kind != "failed":
                style: dict[str, Any] = {**STYLES[kind], "color": "0.5"}
                label = "dominated" if kind == "tried" else kind
                ax.plot(*calls[marks & ~on_front].T, label=label, **style)
        label = "front, as measured" if is_estimate(result) else "front"
        ax.plot(*fronts[0].T, "o", color="tab:blue", ms=5, label=label)
        if result.x is not None and is_estimate(result):
            (x, x_stderr), (y, y_stderr) = (estimate_of(result, name) for name in pair)
            mark_estimate(ax, x, y, x_stderr, y_stderr)
        elif result.x is not None:
            answer = [np.ravel(result.outputs[name])[0] for name in pair]
            ax.plot(*answer, "*", color="tab:orange", mec="k", mew=0.5, ms=14, label="answer")
    directions = directions_of(results[0])
    across, up = (f"{escaped(name)} ({directions[name][:3]})" for name in pair)
    ax.set(xlabel=across, ylabel=up)
    _zoom_to_front(ax, np.vstack(fronts), calls[np.isfinite(calls).all(axis=1)])


def _zoom_to_front(ax: Axes, front: np.ndarray, calls: np.ndarray) -> None:
    if not len(calls):
        return
    shown = np.ones(len(calls), dtype=bool)
    for own, values in zip(front.T, calls.T, strict=True):
        low, high = typical_range(own if len(np.unique(own)) > 3 else values)
        margin = _VIEW_DISTANCE * (high - low)
        shown &= (low - margin <= values) & (values <= high + margin)
    if shown.all() or not shown.any():
        return
    for values, limits in zip(calls[shown].T, ("xlim", "ylim"), strict=True):
        padding = _PADDING * (np.ptp(values) or abs(values[0]) or 1)
        ax.set(**{limits: (values.min() - padding, values.max() + padding)})
    style: dict[str, Any] = {"ha": "right", "va": "top", "size": "x-small", "color": "0.4"}
    ax.text(0.99, 0.99, f"{(~shown).sum()} out of view", transform=ax.transAxes, **style)
