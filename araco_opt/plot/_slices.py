"""The plot of a run's model along each variable, through the answer."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from araco_opt._prediction.model import fitting
from araco_opt.plot._effects import Effects
from araco_opt.plot._quantity import CONFIDENCE, Quantity
from araco_opt.plot._region import MIXTURE, Region
from araco_opt.plot._scales import ChoiceScale, chosen_keys, has_scale, scale_of
from araco_opt.plot._sources import (
    GRID_COLUMNS,
    estimate_of,
    legend_above,
    mark_estimate,
    panel_grid,
    space_note,
    variable_labels,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_PANELS, _MOST_CALLS = 12, 200
_DOUBT = (1 - CONFIDENCE) / 2  # the chance that is left when a limit is surely met or missed
_SHADES: dict[str, dict[str, Any]] = {
    "limits may be missed": {"facecolor": "none", "edgecolor": "0.75", "hatch": "////"},
    "limits missed": {"color": "tab:red", "alpha": 0.15},
    "calls may fail": {"color": "0.85"},
}


@fitting()
def slices(
    source: Any,
    variables: Any = None,
    output: str | None = None,
    *,
    constraints: Any = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot the run's `model()` along each variable, through the answer. No further call is made.

    The band is its 95% interval. A panel is red where a limit is surely missed, white where all are
    surely met, and hatched between. It is grey, with no curve, where calls may fail. In a mixture,
    the other shares make up the difference.

    Parameters
    ----------
    source : result, AracoOptimizer or fitted AracoSearchCV
    variables : name, column or a list of them, optional
        By default all that apply to the answer, or the 12 that matter most, in panels within `ax`.
    output : str, optional
        A named output, in place of the objective, or of the first of several. Of a limited array,
        it shows the worst element, and of any other, the root mean square (RMS).
    constraints : optional
        The run's cheap constraints, which a result does not hold. Without them, the panels of a run
        that had some are nowhere white. An optimizer brings its own.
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
    region = Region(source, constraints)
    result, quantity = region.result, Quantity(region.predictor, output)
    named = chosen_keys(result, variables)
    keys = [key for key in named if isinstance(key, int) or key in result.x]
    if not keys or (variables is not None and keys != named):
        raise ValueError(f"Of {named}, only {keys} apply to the answer.")
    columns = [region.space.keys.index(key) for key in keys]
    if variables is None and len(columns) > _MOST_PANELS:
        shares = Effects(region, quantity).shares
        columns = sorted(sorted(columns, key=lambda column: -shares[column])[:_MOST_PANELS])
    ax, panels = panel_grid(ax, len(columns), shares_y=True)
    curves, labels = [], variable_labels(result)
    for panel, column in zip(panels, columns, strict=True):
        curves.append(_draw_slice(panel, region, quantity, column))
        _mark_answer(panel, region, quantity, column, output)
        panel.set_xlabel(labels[region.space.keys[column]])
    _zoom_to_known(panels[0], np.hstack(curves), region, quantity)
    for panel in panels[::GRID_COLUMNS]:
        panel.set_ylabel(quantity.label("RMS", "\n"))
    note = MIXTURE if region.is_share[columns].any() else space_note(source)
    legend_above(ax, panels, title=note or None)
    return ax


def _draw_slice(ax: Axes, region: Region, quantity: Quantity, column: int) -> np.ndarray:
    """Return the low end, the value and the high end wherever they are drawn."""
    space, key = region.space, region.space.keys[column]
    variable, scale = space.variables[key], scale_of(space.variables[key])
    places, entries = region.grid(column, region.box)
    places, first = np.unique([*places, *scale.positions([region.result.x[key]])], True)
    entries = np.append(entries, region.answer[0, column])[first]
    rows, bounds = region.answer.repeat(len(places), 0), np.array([space.far_low, space.far_high])
    rows, is_mixed = region.moved(rows, column, entries, bounds)
    places, rows = places[is_mixed], rows[is_mixed]
    works = region.works(rows)
    low, value, high = curve = np.where(works, quantity.curve(rows), np.nan)
    band: dict[str, Any] = {"color": "tab:blue", "alpha": 0.2, "label": "95% interval"}
    if has_scale(variable):
        marker = "." if isinstance(scale, ChoiceScale) else ""
        ax.plot(places, value, color="tab:blue", marker=marker, label="model")
        ax.fill_between(places, low, high, lw=0, **band)
    else:
        ax.vlines(places[works], low[works], high[works], lw=8, **band)
        ax.plot(places, value, "o", color="tab:blue", ms=4)
    ax.set(xscale=scale.kind)
    chances, is_allowed = _chances_of_meeting(region, rows), region.allows(rows)
    is_missed = ~is_allowed | (works & (chances < _DOUBT))
    is_doubtful = works & ~is_missed & ((chances < 1 - _DOUBT) | region.lacks_constraints)
    for marks, label in zip((is_doubtful, is_missed, is_allowed & ~works), _SHADES, strict=True):
        if marks.any():
            _shade(ax, places, marks, label)
    ax.update_datalim([(places[0], 0), (places[-1], 0)], updatey=False)
    ax.autoscale_view()
    scale.label(ax.xaxis)
    ax.tick_params(labelsize="small")
    return curve[:, works]


def _chances_of_meeting(region: Region, rows: np.ndarray) -> np.ndarray:
    """Return the chance that a call which works meets its riskiest limit."""
    predictor, limits = region.predictor, region.predictor.calls.limits
    passing, working = predictor.chance_of_passing(rows, limits), predictor.chance_of_working(rows)
    chances = [passing / np.maximum(working, _DOUBT)]
    for name, (low, high) in predictor.smooth_limits(limits).items():
        belief = predictor.belief(rows, name)
        if low < high:
            chances.append(belief.chance_within(low, high).min(axis=1))
        else:  # Each end counts apart, or any doubt would make an equality surely missed.
            room = predictor.tolerance(name, low)
            chances.append(belief.chance_within(low - room, np.inf).min(axis=1))
            chances.append(belief.chance_within(-np.inf, high + room).min(axis=1))
    return np.asarray(np.min(chances, axis=0))


def _mark_answer(
    ax: Axes, region: Region, quantity: Quantity, column: int, output: str | None
) -> None:
    result, key = region.result, region.space.keys[column]
    place = scale_of(result.variables[key]).positions([result.x[key]])
    errors = result.outputs_stderr
    if errors is not None and quantity.size == 1 and (output is None or output in errors):
        value, stderr = estimate_of(result, output)
        mark_estimate(ax, place, value, 0, stderr)
    else:
        level = quantity.curve(region.answer)[1]
        ax.plot(place, level, "o", color="tab:orange", label="answer", zorder=3)


def _zoom_to_known(ax: Axes, curves: np.ndarray, region: Region, quantity: Quantity) -> None:
    """Let a wide band run out of view, so that it does not flatten the part that is known."""
    low, value, high = curves
    called = region.called[region.holds(region.called)][:_MOST_CALLS]
    seen = quantity.curve(np.vstack([region.answer, called]))[1]
    is_known = high - low <= max(np.ptp(seen), 2 * (high - low).min())
    room = max(np.ptp(value[is_known]) / 2, np.median((high - low)[is_known])) or np.ptp(seen)
    bottom, top = value[is_known].min() - room, value[is_known].max() + room
    if room > 0 and (low.min() < bottom or top < high.max()):
        bottom, top = max(bottom, low.min()), min(top, high.max())
        ax.set_ylim(bottom - (top - bottom) / 20, top + (top - bottom) / 20)


def _shade(ax: Axes, places: np.ndarray, marks: np.ndarray, label: str) -> None:
    edges = np.concatenate([places[:1], (places[1:] + places[:-1]) / 2, places[-1:]])
    style = {"lw": 0, "transform": ax.get_xaxis_transform(), "label": label, **_SHADES[label]}
    ax.fill_between(edges.repeat(2)[1:-1], 0, 1, where=marks.repeat(2), zorder=0, **style)
