"""Plots of the outputs: those that are limited, and residuals."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.optimize import OptimizeResult

from araco_opt._optimizer.curves import best_losses
from araco_opt._report.fields import is_estimate
from araco_opt._space.goal import SumOfSquares
from araco_opt.plot._sources import (
    MOST_STEPS,
    draw_estimate,
    draw_panels,
    escaped,
    mark_calls,
    result_of,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_PANELS = 12
_FAR = 10  # times the usual distance from the limits


def outputs(source: Any, name: str | None = None, *, ax: Axes | None = None) -> Axes:
    """Plot each output that `subject_to` limits against its limits, call by call.

    Of an array, it shows the element that is nearest its limits or farthest past them.

    Parameters
    ----------
    source : result or AracoOptimizer
    name : str, optional
        By default all limited outputs, up to 12, in panels stacked within `ax`.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> from araco_opt import minimize, plot
    >>> def bar(x):
    ...     return {"mass": x[0], "stress": 100 / x[0]}
    >>> goal = {"objective": "mass", "subject_to": {"stress": (None, 25)}}
    >>> result = minimize(bar, bounds=[(1, 9)], max_evals=10, random_state=0, **goal)
    >>> ax = plot.outputs(result, "stress")
    """
    result = result_of(source)
    limited = list(result.get("subject_to", ()))
    if not limited:
        raise ValueError("There is no output to plot: the run has no subject_to.")
    if name not in limited and (name is not None or len(limited) > _MOST_PANELS):
        raise ValueError(f"name must be one of the limited outputs, {limited}, got {name!r}.")
    best_losses(result)
    if not result.output_history:
        raise ValueError("There is no output to plot: every call has failed.")
    names = limited if name is None else [name]
    return draw_panels(ax, result, names, _draw_output)


def residuals(source: Any, name: str | None = None, *, ax: Axes | None = None) -> Axes:
    """Plot a calibration's residuals at the answer, in their order.

    They should scatter evenly about 0. A trend or a wave means that the model misses something, and
    then the standard errors are too small. The band is twice their root mean square.

    Parameters
    ----------
    source : result or AracoOptimizer
    name : str, optional
        One of the outputs of `SumOfSquares`. By default all, in panels stacked within `ax`.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> from araco_opt import SumOfSquares, minimize, plot
    >>> def misfit(x):
    ...     return {"misfit": x[0] - [2.1, 1.9, 2.2, 1.8]}
    >>> result = minimize(misfit, [(0, 1)], objective=SumOfSquares("misfit"), max_evals=10)
    >>> ax = plot.residuals(result)
    """
    result = result_of(source)
    objective = result.get("objective")
    if not isinstance(objective, SumOfSquares):
        raise ValueError("There are no residuals to plot: the objective is no SumOfSquares.")
    if name is not None and name not in objective.names:
        raise ValueError(f"name must be one of {list(objective.names)}, got {name!r}.")
    if result.x is None:
        raise ValueError("There are no residuals to plot: no call has a value.")
    names = list(objective.names) if name is None else [name]
    return draw_panels(ax, result, names, _draw_residuals, along="element")


def _draw_residuals(ax: Axes, result: OptimizeResult, name: str) -> None:
    values = np.ravel(result.outputs[name]).astype(float)
    size, is_gap = 2 * np.sqrt(np.nanmean(values**2)), np.isnan(values)
    label = "estimated residual" if is_estimate(result) else "residual"
    ax.plot(values, ".", color="k", ms=4, label=label, rasterized=len(values) > MOST_STEPS)
    ax.axhline(0, color="0.5", lw=0.8)
    ax.axhspan(-size, size, color="tab:blue", alpha=0.12, lw=0, label="twice their RMS")
    if is_gap.any():
        gaps = np.flatnonzero(is_gap)
        ax.plot(gaps, 0 * gaps, "|", color="tab:red", ms=9, label="gap in the data")
    ax.set_ylabel(escaped(name))
    ax.tick_params(labelbottom=True)


def _draw_output(ax: Axes, result: OptimizeResult, name: str) -> None:
    (low, high), calls = result.subject_to[name], result.output_history[name]
    rows = calls.reshape(len(calls), -1)
    values = at_worst(rows, rows, low, high)
    limits = [limit for limit in {low, high} if np.isfinite(limit)]
    for limit in limits:
        ax.axhline(limit, color="tab:red", ls="--", lw=1, label="limit")
    if name in result.outputs:
        row = np.reshape(result.outputs[name], (1, -1))
        answer = at_worst(row, row, low, high)[0]
        if is_estimate(result):
            errors = np.reshape(result.outputs_stderr[name], (1, -1))
            draw_estimate(ax, answer, at_worst(errors, row, low, high)[0])
        else:
            ax.axhline(answer, color="tab:orange", lw=1, label="answer", zorder=1)
    mark_calls(ax, result, values)
    shown = np.append(values[np.isfinite(values)], limits)
    usual = np.quantile(np.abs(shown - np.median(shown)), 0.75) if len(shown) else 0
    if usual and np.ptp(shown) > _FAR * usual:  # a few outliers must not flatten the rest
        if 0 < _FAR * shown.min() < shown.max():
            ax.set_yscale("log")
        elif shown.min() <= 0:
            ax.set_yscale("symlog", linthresh=usual)
    suffix = f"\n(worst of {calls[0].size})" if calls[0].size > 1 else ""
    ax.set(ylabel=escaped(name) + suffix, xlim=(0, result.nfev + 1))
    view = ax.get_ylim()
    ax.axhspan(*np.clip([low, high], *view), color="tab:green", alpha=0.12, lw=0, label="allowed")
    ax.set_ylim(view)


def at_worst(entries: np.ndarray, rows: np.ndarray, low: float, high: float) -> np.ndarray:
    """Return for each row the entry at its element that is farthest past the limits, or nearest."""
    if not rows.shape[1]:
        return np.full(len(rows), np.nan)
    beyond = np.nan_to_num(np.maximum(low - rows, rows - high), nan=-np.inf)
    return entries[np.arange(len(rows)), beyond.argmax(axis=1)]
