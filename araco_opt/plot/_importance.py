"""The plot of each variable's share of the effect, by a run's model."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from araco_opt._prediction.model import fitting
from araco_opt._space.variables import Range
from araco_opt.plot._effects import Effects
from araco_opt.plot._quantity import Quantity
from araco_opt.plot._region import MIXTURE, Region
from araco_opt.plot._scales import choice_text, has_scale
from araco_opt.plot._sources import axes_or_new, space_note, variable_labels

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_BARS = 25
_VOID = "Left out: the calls show no effect that stands out from the model's error."
_ROUGH = "These shares are rough: the model's error is large beside the effects."
_UNCONSTRAINED = "The constraints are not given, so only points near the calls count."


@fitting()
def importance(
    source: Any, output: str | None = None, *, constraints: Any = None, ax: Axes | None = None
) -> Axes:
    """Plot which variables matter, by the run's `model()`. No further call is made.

    A bar is the variable's share of the total effects, interactions included. It holds over the
    range that is written beside it, where the constraints are met and calls work. Up to 25 are
    shown. If the effects do not stand out from the model's error, the plot says so instead.

    Parameters
    ----------
    source : result, AracoOptimizer or fitted AracoSearchCV
    output : str, optional
        A named output, in place of the objective, or of the first of several. Of a limited array,
        the worst element counts, and of any other, all do.
    constraints : optional
        The run's cheap constraints, which a result does not hold. Without them, only points near
        the calls count. An optimizer brings its own.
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
    region = Region(source, constraints)
    quantity = Quantity(region.predictor, output)
    effects = Effects(region, quantity)
    label = f"share of the effect on {quantity.label('all', ' ')}"
    of_space = space_note(source)
    if effects.are_void:
        ax = axes_or_new(ax, height=1.6)
        ax.text(0.5, 0.5, _VOID, transform=ax.transAxes, ha="center", va="center", size="small")
        ax.set(xticks=[], yticks=[], xlabel=label)
        ax.set_title(of_space, size="small")
        return ax
    columns = sorted(effects.shares, key=lambda column: -effects.shares[column])[:_MOST_BARS]
    shares, places = [effects.shares[column] for column in columns], range(len(columns))
    keys = [region.space.keys[column] for column in columns]
    ax = axes_or_new(ax, height=max(2.4, 0.9 + 0.28 * len(columns)))
    bars = ax.barh(places, shares, color="tab:blue", alpha=0.45 if effects.are_rough else 1)
    ax.bar_label(bars, [f"{share:.0%}" for share in shares], padding=3, size="small")
    ranges = ax.secondary_yaxis("right")
    variables = list(region.space.variables.values())
    ranges.set_ticks(places, [_range_text(variables[i], effects.entries[i]) for i in columns])
    ranges.tick_params(length=0, labelsize="small")
    ranges.set_ylabel("over the range", size="small")
    labels = variable_labels(region.result)
    ax.set_yticks(places, [labels[key] for key in keys])
    ax.set(xlim=(0, 1.15 * shares[0]), ylim=(len(columns) - 0.4, -0.6))
    ax.set_xlabel(f"{label}, by the model")
    ax.xaxis.set_major_formatter("{x:.0%}")
    notes = {
        MIXTURE: region.is_share.any(),
        _UNCONSTRAINED: region.lacks_constraints,
        _ROUGH: effects.are_rough,
        of_space: bool(of_space),
    }
    ax.set_title("\n".join(note for note, applies in notes.items() if applies), size="small")
    return ax


def _range_text(variable: Any, entries: np.ndarray) -> str:
    if not has_scale(variable):
        return "choices tried"
    ends = entries[[0, -1]]
    if isinstance(variable, Range):
        digits = next((n for n in range(3, 17) if f"{ends[0]:.{n}g}" != f"{ends[1]:.{n}g}"), 3)
        is_whole = isinstance(variable.low, int)
        return " to ".join(f"{end:.0f}" if is_whole else f"{end:.{digits}g}" for end in ends)
    return " to ".join(choice_text(variable.choices[int(end)]) for end in ends)
