"""Plots of the domain and the pheromone."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.optimize import OptimizeResult

from araco_opt import Categorical
from araco_opt._checks import import_extra
from araco_opt._optimizer.curves import best_losses
from araco_opt._report.fields import by_name, directions_of, is_estimate
from araco_opt._space.goal import Goal
from araco_opt._space.reading import column_name
from araco_opt._trials.results import read_results
from araco_opt.plot._clock import call_times, unit_label
from araco_opt.plot._scales import choice_text, chosen_keys, has_scale, scale_of, varies
from araco_opt.plot._sources import (
    STYLES,
    axes_or_new,
    call_kinds,
    draw_panels,
    mark_calls,
    result_of,
    space_note,
    variable_labels,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LONGEST_LEVEL_NAME, _MOST_NAMED_CELLS = 5, 40
_LABEL_ROOM = 0.15  # of a panel's height


def domain(
    source: Any, variable: str | int | None = None, *, by: str = "calls", ax: Axes | None = None
) -> Axes:
    """Plot a variable's domain over time, with the values tried, its starting range and bounds.

    Parameters
    ----------
    source : result, AracoOptimizer or fitted AracoSearchCV
    variable : str or int, optional
        By default all that have an order, in panels stacked within `ax`. Unordered choices have no
        domain, so only the values tried are shown.
    by : {"calls", "iterations"}, default="calls"
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> from araco_opt import minimize, plot
    >>> from araco_opt.benchmarks import booth
    >>> result = minimize(booth, [(20, 24)] * 2, max_evals=20, random_state=0)
    >>> ax = plot.domain(result, 0)
    """
    result = result_of(source)
    keys = chosen_keys(result, variable) if variable is not None else _ordered_keys(result)
    keys = keys or chosen_keys(result, None)
    best_losses(result)
    draw = partial(_draw_domain, variable_labels(result), by)
    return draw_panels(ax, result, keys, draw, unit_label(by), space_note(source))


def pheromone(source: Any, *, ax: Axes | None = None) -> Axes:
    """Plot the latest pheromone matrix, as each cell's share of its variable's pheromone.

    Parameters
    ----------
    source : result, AracoOptimizer or fitted AracoSearchCV
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> from araco_opt import minimize, plot
    >>> from araco_opt.benchmarks import booth
    >>> result = minimize(booth, [(20, 24)] * 2, max_evals=20, random_state=0)
    >>> ax = plot.pheromone(result)
    """
    result = result_of(source)
    varying = {key: each for key, each in result.variables.items() if varies(each)}
    shares = result.pheromone / np.maximum(result.pheromone.sum(axis=1, keepdims=True), 1e-300)
    ax = axes_or_new(ax)
    for row, each in enumerate(varying.values()):
        if not has_scale(each):
            shares[row, len(each.choices) :] = np.nan
            _name_cells(ax, row, each.choices, shares[row] > np.nanmax(shares) / 2)
    image = ax.imshow(shares, aspect="auto", cmap="YlOrBr", vmin=0)
    labels = variable_labels(result)
    ax.set_yticks(range(len(varying)), [labels[key] for key in varying])
    ax.set_xticks(range(shares.shape[1]), map(str, range(1, shares.shape[1] + 1)))
    ax.set_xlabel("grid cell, low to high")
    _note_space(ax, source)
    ax.figure.colorbar(image, ax=ax, label="share of the pheromone")
    return ax


def contour(
    source: Any,
    fun: Callable[[Any], Any] | None = None,
    *,
    variables: Sequence[str | int] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot the domain of two variables as it moves, over the contours of the objective.

    Parameters
    ----------
    source : result, AracoOptimizer or fitted AracoSearchCV
    fun : callable, optional
        The objective, which is then called 3,600 times. Without it, no contours are drawn.
    variables : pair of names or columns, optional
        The x and y axes, if the run has more than two. `fun` gets the others as in the answer.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> from araco_opt import minimize, plot
    >>> from araco_opt.benchmarks import booth
    >>> result = minimize(booth, [(20, 24)] * 2, max_evals=20, random_state=0)
    >>> ax = plot.contour(result, booth)
    """
    result = result_of(source)
    keys = ordered = _ordered_keys(result)
    if variables is not None:
        keys = chosen_keys(result, variables)
    elif len(keys) > 2:  # prefer ranges to plain lists
        keys = [key for key in keys if not isinstance(result.variables[key], Categorical)]
    if len(keys) != 2 or len(set(keys) & set(ordered)) != 2:
        raise ValueError(
            f"contour needs two variables with ranges. Pick them from {ordered}: variables=(a, b)."
        )
    losses = best_losses(result)
    ax, names = axes_or_new(ax), [column_name(key) for key in keys]
    (left, right), (bottom, top) = (_domain_ends(result, key) for key in keys)
    outlines = np.array([[left, right, right, left, left], [bottom, bottom, top, top, bottom]])
    plasma = import_extra("matplotlib", "plots").colormaps["plasma"]
    colours = plasma(np.linspace(0, 0.85, len(left)))
    ax.plot(*outlines[..., 0], color="tab:green", lw=2.5, label="starting domain")
    for i in np.unique(np.geomspace(1, len(left), 25).round().astype(int) - 1)[1:]:
        ax.plot(*outlines[..., i], color=colours[i], lw=0.9)
    ax.plot([], [], color=colours[len(colours) // 3], lw=0.9, label="later domains")
    across, up = (scale_of(result.variables[key]) for key in keys)
    x, y = across.positions(result.history[names[0]]), up.positions(result.history[names[1]])
    for kind, marks in call_kinds(result).items():
        if kind != "tried":
            ax.plot(x[marks], y[marks], label=kind, **STYLES[kind])
    if directions_of(result):
        front = across.positions(result.pareto[names[0]]), up.positions(result.pareto[names[1]])
        ax.plot(*front, "o", color="tab:blue", ms=4, label="front")
    elif is_estimate(result):  # the path of the luckiest calls would not lead to the answer
        if result.x is not None and all(name in by_name(result.x) for name in names):
            answer = across.positions([result.x[keys[0]]]), up.positions([result.x[keys[1]]])
            ax.plot(*answer, "*", color="red", mec="white", ms=15, label="answer")
    else:
        improved = np.flatnonzero(losses < np.append(np.inf, losses[:-1]))
        ax.plot(x[improved], y[improved], "k.-", lw=0.8, ms=4, label="best point so far")
        best = improved[-1:]
        ax.plot(x[best], y[best], "*", color="red", mec="white", ms=15, label="best point")
    labels = variable_labels(result)
    ax.set(xscale=across.kind, yscale=up.kind, xlabel=labels[keys[0]], ylabel=labels[keys[1]])
    across.label(ax.xaxis)
    up.label(ax.yaxis)
    if fun is not None:
        _draw_contours(ax, result, keys, fun)
    ax.legend(fontsize="small")
    _note_space(ax, source)
    return ax


def _note_space(ax: Axes, source: Any) -> None:
    if note := space_note(source):
        ax.set_title(note, size="small")


def _name_cells(ax: Axes, row: int, choices: tuple[Any, ...], is_dark: np.ndarray) -> None:
    texts = list(map(choice_text, choices))
    rotation = 90 * (max(map(len, texts)) > _LONGEST_LEVEL_NAME)
    for cell, text in enumerate(texts[:_MOST_NAMED_CELLS]):
        style = {"ha": "center", "va": "center", "size": "x-small", "rotation": rotation}
        ax.text(cell, row, text, style, color="w" if is_dark[cell] else "k", clip_on=True)


def _ordered_keys(result: OptimizeResult) -> list[Any]:
    return [key for key, variable in result.variables.items() if has_scale(variable)]


def _domain_ends(result: OptimizeResult, key: Any) -> list[np.ndarray]:
    scale, history = scale_of(result.variables[key]), result.domain_history
    return [scale.positions(history[f"{column_name(key)}_{end}"]) for end in ("low", "high")]


def _draw_domain(
    labels: dict[Any, str], by: str, ax: Axes, result: OptimizeResult, key: Any
) -> None:
    scale = scale_of(result.variables[key])
    calls = np.append(result.domain_history["nfev"], result.nfev)
    times = np.append(0, call_times(result, by))[calls]
    if has_scale(result.variables[key]):
        ax.axhspan(*scale.start, color="tab:green", alpha=0.25, lw=0, label="starting range")
    if has_scale(result.variables[key]) and len(calls) > 1:
        low, high = (np.append(ends, ends[-1]) for ends in _domain_ends(result, key))
        ax.fill_between(
            times, low, high, step="post", color="tab:blue", alpha=0.35, lw=0, label="domain"
        )
    mark_calls(ax, result, scale.positions(result.history[column_name(key)]), blanks=False, by=by)
    if result.x is not None and (isinstance(key, int) or key in result.x):
        label = "answer" if is_estimate(result) else "best"
        ax.axhline(scale.positions([result.x[key]])[0], color="tab:orange", lw=1, label=label)
    ax.set(yscale=scale.kind, ylabel=labels[key], xlim=(0, times[-1] + 1))
    _draw_bounds(ax, scale.bounds)
    scale.label(ax.yaxis)


def _draw_bounds(ax: Axes, bounds: tuple[float, float]) -> None:
    """Draw and label the bounds. A distant one gets only a label, so as not to squeeze the plot."""
    axis = ax.yaxis.get_transform()
    view = axis.transform(ax.get_ylim())
    room = _LABEL_ROOM * np.ptp(view)
    for end, (limit, outward) in enumerate(zip(bounds, (-1, 1), strict=True)):
        if not np.isfinite(limit):
            continue
        (place,) = axis.transform([limit])
        beyond = outward * (place - view[end])
        view[end] += outward * (max(beyond + room, 0) if beyond < 1.5 * room else room)
        ax.axhline(limit, color="tab:red", ls="--", lw=1, label="bound")
        style = {"color": "tab:red", "size": "small", "ha": "right", "va": ("bottom", "top")[end]}
        ax.text(0.99, (0.01, 0.98)[end], f"bound at {limit:g}", style, transform=ax.transAxes)
    ax.set_ylim(*axis.inverted().transform(view))


def _draw_contours(
    ax: Axes, result: OptimizeResult, keys: list[Any], fun: Callable[[Any], Any]
) -> None:
    view = ax.get_xlim(), ax.get_ylim()
    (across, xs), (up, ys) = (
        scale_of(result.variables[key]).spaced(ends, 60)
        for key, ends in zip(keys, view, strict=True)
    )
    goal = result.get("objective") and Goal(result.objective, {})

    def value_at(x: Any, y: Any) -> float:
        point = result.x.copy()
        point[keys[0]], point[keys[1]] = x, y
        return read_results(goal, [fun(point)], 1).values[0]

    values = np.ma.masked_invalid(np.array([[value_at(x, y) for x in xs] for y in ys], dtype=float))
    levels = np.unique(np.quantile(values.compressed(), np.linspace(0, 1, 14) ** 2))
    style: dict[str, Any] = {"colors": "0.7", "linewidths": 0.7, "linestyles": "solid"}
    ax.contour(across, up, values, levels=levels, zorder=0, **style)
    ax.set(xlim=view[0], ylim=view[1])
