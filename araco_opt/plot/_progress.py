"""Plots of values as a run goes on."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import islice
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy.optimize import OptimizeResult

from araco_opt._comparison.comparison import Comparison
from araco_opt._comparison.statistics import quartiles
from araco_opt._optimizer.curves import best_losses, loss_curves, sign_of
from araco_opt._report.fields import directions_of, is_estimate, own_column
from araco_opt.plot._clock import CALLS, call_times, check_unit, last_time, unit_label
from araco_opt.plot._comparison import experiments_by_name, method_style, problem_panels
from araco_opt.plot._sources import (
    MOST_STEPS,
    axes_or_new,
    call_kinds,
    draw_estimate,
    escaped,
    estimate_of,
    legend_above,
    mark_calls,
    mark_without_height,
    results_of,
    set_ticks,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def convergence(
    source: Any,
    *,
    optimum: Any = None,
    reference: Any = None,
    by: str = "calls",
    label: str | None = None,
    problem: Any = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot the best value so far against real calls; for many runs, the median and quartiles.

    Only feasible calls count. For one run, the others get vertical lines. With several
    objectives, the value is the front's hypervolume. Under noise, the line is only the luckiest
    call, so the answer's estimate is drawn too: for many runs, its median and quartiles.

    Parameters
    ----------
    source : result, AracoOptimizer, Experiment, dict of them, Comparison or fitted AracoSearchCV
        A comparison gets a panel for each problem, with a line for each method.
    optimum : float, optional
        Plot the regret, which is by how much a value is worse than this one, on a log axis. For a
        comparison, it may be a dict by problem, and is by default each problem's own. A triangle
        on the lower edge marks where the regret becomes 0.
    reference : a value for each of several objectives, optional
        The point up to which hypervolume counts. By default it is a little worse than the fronts.
    by : {"calls", "iterations"}, default="calls"
    label : str, optional
    problem : optional
        The name of the one problem of a comparison to show.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> from araco_opt import minimize, plot
    >>> from araco_opt.benchmarks import booth
    >>> result = minimize(booth, [(20, 24)] * 2, max_evals=20, random_state=0)
    >>> ax = plot.convergence(result, optimum=0)
    """
    check_unit(by)
    if isinstance(source, Comparison):
        return _for_each_problem(source, optimum, reference, by, problem, ax)
    sources = experiments_by_name(source, label, problem)
    groups = {name: runs for name, each in sources.items() if (runs := results_of(each))}
    results = [result for runs in groups.values() for result in runs]
    if not results:
        raise ValueError("There is nothing to show: no run has made a call.")
    goals = [(sign_of(result), directions_of(result)) for result in results]
    if any(goal != goals[0] for goal in goals):
        raise ValueError(
            "These experiments differ in their direction or objectives, so they cannot share an "
            "axis. Plot them apart, or pass the Comparison, which gets a panel for each problem."
        )
    curves, sign = loss_curves(results, reference)
    ax, is_named = axes_or_new(ax), None not in groups
    scale = _Scale(sign, optimum, by, last_time(results, by))
    bands, remaining = [], iter(curves)
    for name, runs in groups.items():
        name = "luckiest call so far" if name is None and _has_one_estimate(runs[0]) else name
        bands.append(_draw_runs(ax, runs, list(islice(remaining, len(runs))), scale, label=name))
    _set_axes(ax, results[0], np.hstack(bands), scale)
    marked = len(results) == 1 and _mark_unusable_calls(ax, results[0], by, not is_named)
    if is_estimate(results[0]) and not is_named:
        legend_above(ax, [ax])
    elif is_named or marked:
        ax.legend(loc="center right" if marked else "best")
    return ax


class _Scale(NamedTuple):
    """What a panel's axes show. `sign` turns losses into values, and `end` is the last time."""

    sign: int
    optimum: float | None
    by: str
    end: int

    def heights(self, values: Any) -> Any:
        if self.optimum is None:
            return values
        return np.maximum(self.sign * (values - self.optimum), 0)


def _for_each_problem(
    comparison: Comparison, optimum: Any, reference: Any, by: str, only: Any, ax: Axes | None
) -> Axes:
    ax, panels = problem_panels(comparison, only, ax)
    for panel, problem in panels:
        curves, sign = problem.curves(reference)
        called = {method: runs for method, runs in problem.called.items() if runs}
        if not called:
            continue
        best = optimum.get(problem.name) if isinstance(optimum, Mapping) else optimum
        if best is None and reference is None:  # a hypervolume's optimum is for its own reference
            best = problem.optimum
        scale = _Scale(sign, best, by, max(last_time(runs, by) for runs in called.values()))
        bands = []
        for method, runs in called.items():
            # A line that went on beyond its method's budget would look like a stall.
            own = scale._replace(end=last_time(runs, by)) if problem.budgets_differ else scale
            style = method_style(comparison, method)
            bands.append(_draw_runs(panel, runs, curves[method], own, **style))
        if problem.budgets_differ:
            panel.set_xscale("log")
        _set_axes(panel, problem.any_result, np.hstack(bands), scale)
        if problem.target is not None:  # runs stop there, which would look like a stall too
            panel.axhline(scale.heights(problem.target), color="0.4", ls=":", lw=1, label="target")
    legend_above(ax, [panel for panel, _ in panels], clears_title=True)
    return ax


def _draw_runs(
    ax: Axes, results: list[OptimizeResult], curves: list[np.ndarray], scale: _Scale, **style: Any
) -> np.ndarray:
    """Draw the median, for several runs a band, and any estimates. Return all their quartiles."""
    times = np.arange(scale.end) + 1
    if scale.end > MOST_STEPS:  # keep enough of them for a linear axis, and for a log one
        spaced = [each(1, scale.end, MOST_STEPS // 2) for each in (np.linspace, np.geomspace)]
        times = np.unique(np.round(spaced).astype(int))
    losses = [
        np.append(np.inf, curve)[np.searchsorted(call_times(result, scale.by), times, "right")]
        for result, curve in zip(results, curves, strict=True)
    ]
    bands = scale.sign * quartiles(np.array(losses))
    bands = scale.heights(np.where(np.isfinite(bands), bands, np.nan))
    (line,) = ax.step(times, bands[1], where="post", **style)
    if scale.optimum is not None and (is_solved := bands[1] == 0).any():  # no log axis has a 0
        edge: dict[str, Any] = {"transform": ax.get_xaxis_transform(), "clip_on": False}
        ax.plot(times[is_solved.argmax()], 0, "v", color=line.get_color(), **edge)
    if len(curves) > 1:
        ax.fill_between(
            times, bands[0], bands[2], step="post", color=line.get_color(), alpha=0.2, lw=0
        )
    if not _has_one_estimate(results[0]):
        return bands
    return np.column_stack([bands, _mark_answers(ax, results, scale, line.get_color())])


def _has_one_estimate(result: OptimizeResult) -> bool:
    return is_estimate(result) and not directions_of(result)


def _mark_answers(ax: Axes, results: list[OptimizeResult], scale: _Scale, color: Any) -> np.ndarray:
    """Mark what noisy runs have really found. Return the marker's height and its bar's ends."""
    usable = [result for result in results if result.x is not None]
    if not usable:
        return np.full(3, np.nan)
    values = scale.heights(np.array([result.fun for result in usable]))
    if len(results) == 1:
        draw_estimate(ax, values[0], usable[0].fun_stderr)
        return values.repeat(3)
    low, median, high = ends = np.quantile(values, [0.25, 0.5, 0.75])
    ax.errorbar(scale.end, median, [[median - low], [high - median]], fmt="o", color=color, mec="k")
    ax.plot([], [], "o", color="w", mec="k", label="answers (estimates)")
    return ends


def _set_axes(ax: Axes, result: OptimizeResult, bands: np.ndarray, scale: _Scale) -> None:
    is_front, shown = bool(directions_of(result)), bands[np.isfinite(bands)]
    is_falling = len(shown) and sign_of(result) > 0 and not is_front
    if scale.optimum is not None or (is_falling and 0 <= 100 * shown.min() < shown.max()):
        ax.set_yscale("log")
    elif is_falling and 0 < -100 * shown.min() < shown.max():
        ax.set_yscale("symlog", linthresh=10 ** np.ceil(np.log10(-shown.min())))
        ax.set_ylim(bottom=1.5 * shown.min())
        ax.yaxis.get_major_locator().set_params(numticks=8)  # type: ignore[call-arg]
    quantity = "hypervolume" if is_front else "best value"
    if is_estimate(result):
        quantity = "hypervolume, as measured" if is_front else "luckiest value, and answer"
    if scale.optimum is not None:
        quantity = "regret (value − optimum)" if scale.sign > 0 else "regret (optimum − value)"
    ax.set(xlabel=unit_label(scale.by), ylabel=quantity)
    if ax.get_xscale() == "linear":
        set_ticks(ax.xaxis, are_whole=True)


def _mark_unusable_calls(ax: Axes, result: OptimizeResult, by: str, labelled: bool) -> bool:
    """Mark the calls that do not count. Tell whether any is in the legend."""
    unusable = {kind: marks for kind, marks in call_kinds(result).items() if kind != "tried"}
    for kind, marks in unusable.items():
        times = call_times(result, by)[marks][:: len(marks) // MOST_STEPS + 1]
        mark_without_height(ax, times, kind, labelled)
    return bool(unusable) and labelled


def each_result(result: OptimizeResult, objective: str | None, label: str) -> Axes:
    """Plot every call's value of the objective, or of one of several, and the best so far.

    Under noise, the answer's estimate takes the place of that.
    """
    best_losses(result)
    sign, values = sign_of(result), own_column(result, "fun")
    if objective is not None:
        if not result.output_history:
            raise ValueError("There is no result to plot: every call has failed.")
        sign = 1 if directions_of(result)[objective] == "minimize" else -1
        values = result.output_history[objective].reshape(len(values))
    values = np.where(own_column(result, "failed"), np.nan, values)
    ax = axes_or_new(None)
    mark_calls(ax, result, values)
    if not is_estimate(result):
        losses = np.where(own_column(result, "feasible"), sign * values, np.nan)
        best = sign * np.fmin.accumulate(losses)
        ax.step(np.arange(len(best)) + 1, best, where="post", label="best so far", zorder=1)
    elif result.x is not None:
        draw_estimate(ax, *estimate_of(result, objective))
    shown = values[np.isfinite(values)]
    if len(shown) and 0 < 100 * shown.min() < shown.max():
        ax.set_yscale("log")
    ax.set(xlabel=CALLS, ylabel=escaped(label), xlim=(0, len(values) + 1))
    set_ticks(ax.xaxis, are_whole=True)
    legend_above(ax, [ax])
    return ax
