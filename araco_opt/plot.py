"""Plots of results, experiments and fitted searches. They need matplotlib.

Each function draws on `ax`, or on a new figure, and returns the axes.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.optimize import OptimizeResult

from araco_opt import AracoOptimizer, Categorical, Experiment
from araco_opt._checks import check_number, import_extra
from araco_opt._optimizer.history import own_column_name
from araco_opt._space.reading import column_name
from araco_opt._space.variables import hard_limits

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["contour", "convergence", "domain", "pheromone", "runtime_distribution"]

_CALLS = "real objective calls"
_MOST_STEPS = 2000


def convergence(
    source: Any, *, optimum: float | None = None, label: str | None = None, ax: Axes | None = None
) -> Axes:
    """Plot the best value so far against real calls; for many runs, the median and quartiles.

    Parameters
    ----------
    source : result, AracoOptimizer, Experiment or fitted AracoSearchCV
    optimum : float, optional
        Plot the distance from this value, on a log axis.
    label : str, optional
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    results = _results(source)
    sign = _sign(results[0])
    curves = [_best_losses(result) for result in results]
    longest = max(map(len, curves))
    calls = np.unique(np.linspace(1, longest, min(longest, _MOST_STEPS)).astype(int))
    losses = np.array([curve[np.minimum(calls, len(curve)) - 1] for curve in curves])
    bands = sign * np.quantile(losses, [0.25, 0.5, 0.75], axis=0, method="nearest")
    bands = np.where(
        np.isfinite(bands), bands if optimum is None else np.abs(bands - optimum), np.nan
    )
    ax = _axes(ax)
    (line,) = ax.step(calls, bands[1], where="post", label=label)
    if len(results) > 1:
        ax.fill_between(
            calls, bands[0], bands[2], step="post", color=line.get_color(), alpha=0.2, lw=0
        )
    shown = bands[np.isfinite(bands)]
    spans_decades = len(shown) and shown.min() >= 0 and shown.max() > 100 * shown.min() and sign > 0
    if optimum is not None or spans_decades:
        ax.set_yscale("log")
    ax.set(xlabel=_CALLS, ylabel="best value" if optimum is None else "distance from the optimum")
    if label is not None:
        ax.legend()
    return ax


def domain(source: Any, variable: str | int | None = None, *, ax: Axes | None = None) -> Axes:
    """Plot a variable's domain over time, with the values tried, its starting range and bounds.

    Parameters
    ----------
    source : result, AracoOptimizer or fitted AracoSearchCV
    variable : str or int, optional
        By default all but the categorical ones, in panels stacked within `ax`.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    result = _single(source)
    ordered = _ordered_keys(result)
    if not ordered or variable not in (None, *ordered):
        raise ValueError(f"variable must be one with a range, {ordered}, got {variable!r}.")
    keys = ordered if variable is None else [variable]
    _best_losses(result)
    ax = _axes(ax, height=max(4.8, 1.6 * len(keys)))
    panels = [ax]
    if len(keys) > 1:
        ax.set_axis_off()
        height = 1 / len(keys)
        panels = [
            ax.inset_axes((0, 1 - (i + 1) * height, 1, 0.92 * height)) for i in range(len(keys))
        ]
    for panel, key in zip(panels, keys, strict=True):
        _draw_domain(panel, result, key)
        panel.tick_params(labelbottom=panel is panels[-1])
    panels[-1].set_xlabel(_CALLS)
    entries = {
        text: handle
        for panel in panels
        for handle, text in zip(*panel.get_legend_handles_labels(), strict=True)
    }
    ax.legend(
        entries.values(),
        entries,
        loc="lower center",
        bbox_to_anchor=(0.5, 1),
        ncols=5,
        frameon=False,
        fontsize="small",
    )
    return ax


def pheromone(source: Any, *, ax: Axes | None = None) -> Axes:
    """Plot the latest pheromone matrix, as each cell's share of its variable's pheromone.

    Parameters
    ----------
    source : result, AracoOptimizer or fitted AracoSearchCV
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    result = _single(source)
    varying = {key: each for key, each in result.variables.items() if _varies(each)}
    shares = result.pheromone / np.maximum(result.pheromone.sum(axis=1, keepdims=True), 1e-300)
    ax = _axes(ax)
    for row, each in enumerate(varying.values()):
        if isinstance(each, Categorical):
            shares[row, len(each.choices) :] = np.nan
    image = ax.imshow(shares, aspect="auto", cmap="YlOrBr", vmin=0)
    ax.set_yticks(range(len(varying)), [_as_text(column_name(key)) for key in varying])
    ax.set_xticks(range(shares.shape[1]), map(str, range(1, shares.shape[1] + 1)))
    ax.set_xlabel("grid cell, low to high (or choice)")
    ax.figure.colorbar(image, ax=ax, label="share of the pheromone")
    return ax


def contour(
    source: Any, fun: Callable[[Any], float] | None = None, *, ax: Axes | None = None
) -> Axes:
    """Plot the domain of a two-variable run as it moves, over the contours of its objective.

    Parameters
    ----------
    source : result, AracoOptimizer or fitted AracoSearchCV
    fun : callable, optional
        The objective, which is then called 3,600 times. Without it, no contours are drawn.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    result = _single(source)
    if len(keys := _ordered_keys(result)) != 2:
        raise ValueError(f"contour needs two variables with ranges, but the run has {keys}.")
    losses = _best_losses(result)
    ax, names = _axes(ax), [column_name(key) for key in keys]
    (left, right), (bottom, top) = (_domain_ends(result, key) for key in keys)
    colours = import_extra("matplotlib", "plots").colormaps["plasma"](
        np.linspace(0, 0.85, len(left))
    )
    for i in np.unique(np.geomspace(1, len(left), 25).round().astype(int) - 1):
        outline = (
            np.array([left, right, right, left, left])[:, i],
            np.array([bottom, bottom, top, top, bottom])[:, i],
        )
        style = {"color": "tab:green", "lw": 2.5, "label": "starting domain"} if i == 0 else {}
        ax.plot(*outline, **({"color": colours[i], "lw": 0.9} | style))
    ax.plot([], [], color=colours[len(colours) // 3], lw=0.9, label="later domains")
    x, y = (result.history[name] for name in names)
    improved = np.flatnonzero(losses < np.append(np.inf, losses[:-1]))
    ax.plot(x[improved], y[improved], "k.-", lw=0.8, ms=4, label="best point so far")
    ax.plot(
        x[improved[-1:]], y[improved[-1:]], "*", color="red", mec="white", ms=15, label="best point"
    )
    scales = ["log" if result.variables[key].log else "linear" for key in keys]
    ax.set(xscale=scales[0], yscale=scales[1], xlabel=_as_text(names[0]), ylabel=_as_text(names[1]))
    if fun is not None:
        _draw_contours(ax, result, keys, fun)
    ax.legend(fontsize="small")
    return ax


def runtime_distribution(
    source: Any, target: float, *, label: str | None = None, ax: Axes | None = None
) -> Axes:
    """Plot the share of runs that have reached `target` against real calls.

    Parameters
    ----------
    source : Experiment, or dict of them by label
    target : float
    label : str, optional
        For a single experiment.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    check_number("target", target)
    is_labelled = isinstance(source, Mapping) and not isinstance(source, OptimizeResult)
    groups = {
        name: _results(each) for name, each in (source if is_labelled else {label: source}).items()
    }
    longest = max(result.nfev for results in groups.values() for result in results)
    ax = _axes(ax)
    for name, results in groups.items():
        reached = [_best_losses(result) <= _sign(result) * target for result in results]
        calls = sorted(int(hits.argmax()) + 1 for hits in reached if hits.any())
        shares = np.arange(len(calls) + 1) / len(results)
        ax.step([1, *calls, 1.2 * longest], [*shares, shares[-1]], where="post", label=name)
    ax.set(
        xscale="log",
        ylim=(-0.02, 1.02),
        xlabel=_CALLS,
        ylabel=f"share of runs that reached {target:g}",
    )
    if any(groups):
        ax.legend()
    return ax


def _axes(ax: Axes | None, height: float = 4.8) -> Axes:
    pyplot = import_extra("matplotlib.pyplot", "plots")
    return pyplot.subplots(figsize=(6.4, height), layout="constrained")[1] if ax is None else ax


def _results(source: Any) -> list[OptimizeResult]:
    if isinstance(source, Experiment):
        return [result for result in source.results if result.nfev]
    return [_single(source)]


def _single(source: Any) -> OptimizeResult:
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


def _sign(result: OptimizeResult) -> int:
    return 1 if result.direction == "minimize" else -1


def _best_losses(result: OptimizeResult) -> np.ndarray:
    """Return the lowest loss after each call, which is inf until a call succeeds."""
    names = [column_name(key) for key in result.variables]
    values, feasible = (
        result.history[own_column_name(name, names)] for name in ("fun", "feasible")
    )
    if not len(values):
        raise ValueError("There is no history to plot: no calls yet, or keep_history=False.")
    return np.minimum.accumulate(
        np.where(feasible & ~np.isnan(values), _sign(result) * values, np.inf)
    )


def _varies(variable: Any) -> bool:
    is_choice = isinstance(variable, Categorical)
    return len(variable.choices) > 1 if is_choice else variable.low < variable.high


def _ordered_keys(result: OptimizeResult) -> list[Any]:
    variables = result.variables.items()
    return [key for key, each in variables if not isinstance(each, Categorical) and _varies(each)]


def _as_text(name: str) -> str:
    return name.replace("$", r"\$")  # or matplotlib would read it as mathematics


def _domain_ends(result: OptimizeResult, key: Any) -> list[np.ndarray]:
    return [result.domain_history[f"{column_name(key)}_{end}"] for end in ("low", "high")]


def _draw_domain(ax: Axes, result: OptimizeResult, key: Any) -> None:
    variable, tried = result.variables[key], result.history[column_name(key)]
    calls = np.append(result.domain_history["nfev"], result.nfev)
    low, high = (np.append(ends, ends[-1]) for ends in _domain_ends(result, key))
    ax.axhspan(
        variable.low, variable.high, color="tab:green", alpha=0.25, lw=0, label="starting range"
    )
    ax.fill_between(
        calls, low, high, step="post", color="tab:blue", alpha=0.35, lw=0, label="domain"
    )
    shown = np.arange(0, len(tried), len(tried) // _MOST_STEPS + 1)
    ax.plot(shown + 1, tried[shown], "k.", ms=2.5, label="tried")
    if result.x is not None:
        ax.axhline(result.x[key], color="tab:orange", lw=1, label="best")
    ax.set(
        yscale="log" if variable.log else "linear",
        ylabel=_as_text(column_name(key)),
        xlim=(0, result.nfev + 1),
    )
    view = ax.get_ylim()  # a distant bound must not squeeze the picture
    for limit in filter(np.isfinite, hard_limits(variable)):
        ax.axhline(limit, color="tab:red", ls="--", lw=1, label="bound")
    ax.set_ylim(view)


def _draw_contours(
    ax: Axes, result: OptimizeResult, keys: list[Any], fun: Callable[[Any], float]
) -> None:
    view = ax.get_xlim(), ax.get_ylim()
    ticks = []
    for key, ends in zip(keys, view, strict=True):
        variable = result.variables[key]
        low, high = np.clip(ends, *hard_limits(variable))
        spaced = (np.geomspace if variable.log else np.linspace)(low, high, 60)
        ticks.append([type(variable.low)(value) for value in spaced])

    def value_at(x: float, y: float) -> float:
        point = result.x.copy()
        point[keys[0]], point[keys[1]] = x, y
        return fun(point)

    values = np.ma.masked_invalid(
        np.array([[value_at(x, y) for x in ticks[0]] for y in ticks[1]], dtype=float)
    )
    levels = np.unique(np.quantile(values.compressed(), np.linspace(0, 1, 14) ** 2))
    ax.contour(
        *ticks, values, levels=levels, colors="0.7", linewidths=0.7, linestyles="solid", zorder=0
    )
    ax.set(xlim=view[0], ylim=view[1])
