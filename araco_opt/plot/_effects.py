"""Plots of the variables' effects, from a model of the calls."""

from __future__ import annotations

from textwrap import fill
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.optimize import OptimizeResult

from araco_opt import AracoOptimizer
from araco_opt._arithmetic import own_arithmetic
from araco_opt._optimizer.optimizer import engine_of
from araco_opt._report.fields import directions_of, is_estimate
from araco_opt._space.reading import column_name
from araco_opt._space.variables import Range
from araco_opt.plot._calls import ModelledCalls
from araco_opt.plot._feasibility import Feasibility
from araco_opt.plot._scales import ChoiceScale, choice_text, chosen_keys, has_scale, scale_of
from araco_opt.plot._sources import (
    GRID_COLUMNS,
    axes_or_new,
    escaped,
    estimate_of,
    legend_above,
    mark_estimate,
    panel_grid,
    result_of,
)
from araco_opt.plot._surface import Surface

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_BARS, _MOST_PANELS = 25, 12
_STEPS = 120
_SHADES: dict[str, dict[str, Any]] = {
    "limits may be missed": {"facecolor": "none", "edgecolor": "0.75", "hatch": "////"},
    "limits missed": {"color": "tab:red", "alpha": 0.15},
}


@own_arithmetic()
def importance(source: Any, output: str | None = None, *, ax: Axes | None = None) -> Axes:
    """Plot which variables matter, by a model of the calls. No further call is made.

    A bar is the variable's share of the total effects, interactions included. It holds over the
    range that is written beside it, which is as wide as the calls support. Up to 25 are shown. If
    the model fails to predict calls that are held out from it, the reason stands in their place.

    Parameters
    ----------
    source : result, AracoOptimizer or fitted AracoSearchCV
    output : str, optional
        A named output, in place of the objective, or of the first of several.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> from araco_opt import minimize, plot
    >>> from araco_opt.benchmarks import booth
    >>> result = minimize(booth, [(20, 24)] * 2, max_evals=20, random_state=0)
    >>> ax = plot.importance(result)
    """
    result = result_of(source)
    calls, keys = ModelledCalls(result), chosen_keys(result, None)
    surface = Surface(calls, *calls.output(output))
    if (box := surface.trusted_box()) is None:
        ax = axes_or_new(ax, height=1.6)
        _leave_out(ax, surface.fault or "the calls cover too little of the ranges", 60)
        ax.set(xticks=[], yticks=[], xlabel=f"share of the effect on {_quantity(result, output)}")
        return ax
    shares = surface.total_effects(box, keys)
    order = np.argsort(-shares, kind="stable")[:_MOST_BARS]
    ax = axes_or_new(ax, height=max(2.4, 0.9 + 0.28 * len(order)))
    bars = ax.barh(range(len(order)), shares[order], color="tab:blue")
    ax.bar_label(bars, [f"{share:.0%}" for share in shares[order]], padding=3, size="small")
    ranges = ax.secondary_yaxis("right")
    ranges.set_ticks(range(len(order)), [_range_text(calls, box, keys[i]) for i in order])
    ranges.tick_params(length=0, labelsize="small")
    ranges.set_ylabel("over the range", size="small")
    ax.set_yticks(range(len(order)), [escaped(column_name(keys[i])) for i in order])
    ax.set(xlim=(0, 1.1 * shares.max() or 1), ylim=(len(order) - 0.4, -0.6))
    ax.set_xlabel(f"share of the effect on {_quantity(result, output)}, by the model")
    ax.xaxis.set_major_formatter("{x:.0%}")
    return ax


@own_arithmetic()
def slices(
    source: Any,
    variables: Any = None,
    output: str | None = None,
    *,
    constraints: Any = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot a model of the calls along each variable, through the answer. No further call is made.

    The model is checked against calls that are held out from it, and is drawn only where the calls
    support it. Its band is two standard deviations. A panel is red where a limit is missed, hatched
    where the calls cannot tell, and white where all limits are met.

    Parameters
    ----------
    source : result, AracoOptimizer or fitted AracoSearchCV
    variables : name, column or a list of them, optional
        By default all that apply to the answer, or the 12 that matter most, in panels within `ax`.
    output : str, optional
        A named output, in place of the objective, or of the first of several.
    constraints : optional
        The run's cheap constraints, which a result does not hold. Without them, the panels of a run
        that had some are hatched throughout. An optimizer brings its own.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> from araco_opt import minimize, plot
    >>> from araco_opt.benchmarks import booth
    >>> result = minimize(booth, [(20, 24)] * 2, max_evals=20, random_state=0)
    >>> ax = plot.slices(result)
    """
    result = result_of(source)
    if constraints is None and isinstance(source, AracoOptimizer):
        constraints = engine_of(source).space.constraints.given
    calls, named = ModelledCalls(result), chosen_keys(result, variables)
    keys = [key for key in named if isinstance(key, int) or key in result.x]
    if not keys or (variables is not None and keys != named):
        raise ValueError(f"Of {named}, only {keys} apply to the answer.")
    surface = Surface(calls, *calls.output(output))
    if variables is None and len(keys) > _MOST_PANELS:
        effects = surface.total_effects(calls.tried_box(1), keys)
        most = np.argsort(-effects, kind="stable")[:_MOST_PANELS]
        keys = [keys[i] for i in sorted(most)]
    has_estimate = is_estimate(result) and (output is None or output in result.outputs_stderr)
    estimate = estimate_of(result, output) if has_estimate else None
    feasibility = Feasibility(calls, constraints)
    ax, panels = panel_grid(ax, len(keys), shares_y=True)
    for panel, key in zip(panels, keys, strict=True):
        _draw_slice(panel, calls, key, surface, feasibility, estimate)
    for panel in panels[::GRID_COLUMNS]:
        panel.set_ylabel(_quantity(result, output))
    if surface.fault:
        panels[0].set_yticks([])
    legend_above(ax, panels)
    return ax


def _quantity(result: OptimizeResult, output: str | None) -> str:
    name = output or next(iter(directions_of(result)), result.get("objective"))
    return escaped(name) if isinstance(name, str) else "the objective"


def _range_text(calls: ModelledCalls, box: np.ndarray, key: Any) -> str:
    variable = calls.result.variables[key]
    if not has_scale(variable):
        return "choices tried"
    ends = calls.span(key, box)
    if isinstance(variable, Range):
        digits = next((n for n in range(3, 17) if f"{ends[0]:.{n}g}" != f"{ends[1]:.{n}g}"), 3)
        return " to ".join(f"{end:.{digits}g}" for end in ends)
    return " to ".join(choice_text(variable.choices[int(end)]) for end in ends)


def _leave_out(ax: Axes, reason: str, width: int) -> None:
    style: dict[str, Any] = {"ha": "center", "va": "center", "size": "small"}
    text, backing = fill(f"Left out: {reason}.", width), {"color": "white", "alpha": 0.8}
    ax.text(0.5, 0.5, text, transform=ax.transAxes, bbox=backing, **style)


def _draw_slice(
    ax: Axes,
    calls: ModelledCalls,
    key: Any,
    surface: Surface,
    feasibility: Feasibility,
    estimate: tuple[float, float] | None,
) -> None:
    variable, value = calls.result.variables[key], calls.result.x[key]
    scale = scale_of(variable)
    is_choice = isinstance(scale, ChoiceScale)
    ends = (0, len(variable.choices) - 1) if is_choice else tuple(calls.span(key, calls.box))
    places, values = scale.spaced(ends, _STEPS)
    rows, place = calls.along(key, values), scale.positions([value])
    found = surface.at(rows)
    is_shown = found.is_tested & found.is_narrow & ~calls.are_near_failures(rows)
    if is_shown.any():
        first, last = np.flatnonzero(is_shown)[[0, -1]]
        drawn = np.array([places, *np.where(is_shown, found[:3], np.nan)])[:, first : last + 1]
        _draw_model(ax, drawn, has_scale(variable), is_choice)
        if estimate is None:
            level = surface.at(calls.answer).mean
            ax.plot(place, level, "o", color="tab:orange", label="answer", zorder=3)
        else:
            mark_estimate(ax, place, estimate[0], 0, estimate[1])
    else:
        _leave_out(ax, surface.fault or "too few calls lie near this line", 26)
    ax.set(xscale=scale.kind, xlabel=escaped(column_name(key)))
    ax.update_datalim([(places[0], 0), (places[-1], 0)], updatey=False)
    ax.autoscale_view()
    missed, doubtful = feasibility.at(rows)
    is_answer = (rows == calls.answer).all(axis=1) & calls.result.feasible
    for marks, label in zip((doubtful & ~is_answer, missed & ~is_answer), _SHADES, strict=True):
        if marks.any():
            _shade(ax, places, marks, label)
    scale.label(ax.xaxis)
    ax.tick_params(labelsize="small")
    if scale.kind == "log" and places[-1] < 100 * places[0]:  # too short for powers of ten
        ticks = np.geomspace(places[0], places[-1], 7)[1::2]
        ax.set_xticks(ticks, [f"{each:.3g}" for each in ticks])
        ax.set_xticks([], minor=True)


def _draw_model(ax: Axes, drawn: np.ndarray, is_ordered: bool, is_choice: bool) -> None:
    places, low, mean, high = drawn
    band: dict[str, Any] = {"color": "tab:blue", "alpha": 0.2, "label": "likely error"}
    if is_ordered:
        ax.plot(places, mean, color="tab:blue", marker="." if is_choice else "", label="model")
        ax.fill_between(places, low, high, lw=0, **band)
    else:
        ax.vlines(places, low, high, lw=8, **band)
        ax.plot(places, mean, "o", color="tab:blue", ms=4)


def _shade(ax: Axes, places: np.ndarray, marks: np.ndarray, label: str) -> None:
    places, first = np.unique(places, return_index=True)
    edges = np.concatenate([places[:1], (places[1:] + places[:-1]) / 2, places[-1:]])
    style = {"lw": 0, "transform": ax.get_xaxis_transform(), "label": label, **_SHADES[label]}
    ax.fill_between(edges.repeat(2)[1:-1], 0, 1, where=marks[first].repeat(2), **style)
