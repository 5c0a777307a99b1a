"""The plot of the parameters that a strategy adapts."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.optimize import OptimizeResult

from araco_opt._checks import check_option
from araco_opt._space.reading import column_name
from araco_opt.plot._clock import unit_label
from araco_opt.plot._sources import draw_panels, result_of, set_ticks, space_note, variable_labels

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LOG_PARAMETERS = "Q", "e"


def adaptive_params(
    source: Any,
    names: Sequence[str] | None = None,
    *,
    by: str = "iterations",
    ax: Axes | None = None,
) -> Axes:
    """Plot what the strategy adapts, with a line for each variable that has its own.

    Parameters
    ----------
    source : result, AracoOptimizer or fitted AracoSearchCV
    names : list of str, optional
        Keys of `AracoOptimizer.adaptive_params`. By default, those that changed during the run.
    by : {"iterations", "calls"}, default="iterations"
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> from araco_opt import minimize, plot
    >>> from araco_opt.benchmarks import booth
    >>> result = minimize(booth, [(20, 24)] * 2, strategy="araco", max_iter=5, random_state=0)
    >>> ax = plot.adaptive_params(result, ["delta1", "delta2"])
    """
    result, along = result_of(source), unit_label(by)
    if not (result.adaptive_history and result.adaptive_params):
        raise ValueError(
            "The run has no record of its adaptive parameters. That needs one of our strategies, "
            "and keep_history=True."
        )
    lines = {name: each for name in result.adaptive_params if (each := _lines_of(result, name))}
    if names is None:
        names = [name for name in lines if any(map(_has_changed, lines[name].values()))]
        names = names or list(lines)
    times = result.adaptive_history["nit"] if by == "iterations" else result.domain_history["nfev"]
    names = [check_option("names", name, lines) for name in np.atleast_1d(names).tolist()]

    def draw(panel: Axes, result: OptimizeResult, name: str) -> None:
        for label, values in lines[name].items():
            panel.step(times, values, where="post", label=label, color=None if label else "k")
        panel.set(ylabel=name, yscale="log" if name in _LOG_PARAMETERS else "linear")
        panel.set_xlim(0, times[-1] + 1)
        set_ticks(panel.yaxis, are_whole=isinstance(result.adaptive_params[name], int))

    return draw_panels(ax, result, names, draw, along, space_note(source))


def _lines_of(result: OptimizeResult, name: str) -> dict[str, np.ndarray]:
    """Return a parameter's history by the label of each variable, or by "" if they share it."""
    history = result.adaptive_history
    columns = {
        label: f"{column_name(key)}_{name}" for key, label in variable_labels(result).items()
    }
    return {label: history[key] for label, key in ({"": name} | columns).items() if key in history}


def _has_changed(values: np.ndarray) -> bool:
    return len(np.unique(values[~np.isnan(values)])) > 1
