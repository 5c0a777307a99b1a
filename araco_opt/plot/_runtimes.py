"""The plot of how long runs take to reach a target."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.optimize import OptimizeResult

from araco_opt import Comparison, Experiment
from araco_opt._checks import check_number
from araco_opt._optimizer.curves import best_losses, sign_of
from araco_opt._report.fields import directions_of, is_estimate
from araco_opt.plot._clock import call_times, check_unit, last_time, unit_label
from araco_opt.plot._comparison import experiments_by_name, method_style, problem_panels
from araco_opt.plot._sources import axes_or_new, legend_above, results_of, set_ticks

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Line = tuple[Sequence[OptimizeResult], dict[str, Any]]  # its runs, and its style


def runtime_distribution(
    source: Any,
    target: float | None = None,
    *,
    by: str = "calls",
    label: str | None = None,
    problem: Any = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot the share of runs that have reached `target` against real calls.

    Parameters
    ----------
    source : Experiment, dict of them by label, or Comparison
        A comparison gets a panel for each problem, with a line for each method.
    target : float
        For a comparison, it is by default each problem's own.
    by : {"calls", "iterations"}, default="calls"
    label : str, optional
        For a single experiment.
    problem : optional
        The name of the one problem of a comparison to show.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> from araco_opt import plot, repeat
    >>> from araco_opt.benchmarks import booth
    >>> experiment = repeat(booth, [(20, 24)] * 2, target=1e-3, n_runs=3, random_state=0)
    >>> ax = plot.runtime_distribution(experiment, target=1e-3)
    """
    check_unit(by)
    if isinstance(source, Comparison):
        ax, panels = problem_panels(source, problem, ax)
        for panel, each in panels:
            lines = [(runs, method_style(source, name)) for name, runs in each.results.items()]
            _draw(panel, lines, each.target if target is None else target, by)
        legend_above(ax, [panel for panel, _ in panels], clears_title=True)
        return ax
    sources = experiments_by_name(source, label, problem)
    ax = axes_or_new(ax)
    _draw(ax, [(_all_runs(each), {"label": name}) for name, each in sources.items()], target, by)
    if any(sources):
        ax.legend()
    return ax


def _all_runs(source: Any) -> Sequence[OptimizeResult]:
    """A run that raised before its first call counts too."""
    return source.results if isinstance(source, Experiment) else results_of(source)


def _draw(ax: Axes, lines: Sequence[Line], target: Any, by: str) -> None:
    results = [result for runs, _ in lines for result in runs if result.nfev]
    if any(map(directions_of, results)):
        raise ValueError("A target needs one objective. For several, plot their convergence.")
    check_number("target", target)
    reached = [_times_to_reach(runs, target, by) for runs, _ in lines]
    for times, (runs, style) in zip(reached, lines, strict=True):
        heights = np.arange(len(times) + 1) / max(len(runs), 1)
        # Had its budget been larger, a line that is still below 1 might have risen further.
        end = 1.2 * last_time(results, by) if heights[-1] == 1 else last_time(runs, by)
        ax.step([1, *times, end], [*heights, heights[-1]], where="post", **style)
    ax.set(xscale="log", xlabel=unit_label(by))
    set_ticks(ax.xaxis, are_whole=True)
    which = "whose luckiest call" if any(map(is_estimate, results)) else "that"
    ax.set(ylim=(-0.02, 1.02), ylabel=f"share of runs {which} reached {target:g}")


def _times_to_reach(runs: Sequence[OptimizeResult], target: float, by: str) -> list[int]:
    times = []
    for result in runs:
        if result.nfev and (hits := best_losses(result) <= sign_of(result) * target).any():
            times.append(int(np.ceil(call_times(result, by)[hits.argmax()])))
    return sorted(times)
