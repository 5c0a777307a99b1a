"""Plots of values against real calls."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.optimize import OptimizeResult

from araco_opt._checks import check_number
from araco_opt._comparison.comparison import Comparison, problems_of
from araco_opt._comparison.statistics import quartiles
from araco_opt._optimizer.curves import best_losses, loss_curves, sign_of
from araco_opt._report.fields import directions_of, is_estimate, own_column
from araco_opt.plot._comparison import method_style
from araco_opt.plot._sources import (
    CALLS,
    MOST_STEPS,
    axes_or_new,
    call_kinds,
    draw_estimate,
    escaped,
    estimate_of,
    legend_above,
    mark_calls,
    mark_without_height,
    panel_grid,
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
    source : result, AracoOptimizer, Experiment, Comparison or fitted AracoSearchCV
        A comparison gets a panel for each problem, with a line for each method.
    optimum : float, optional
        Plot the distance from this value, on a log axis. For a comparison, it may be a dict by
        problem.
    reference : a value for each of several objectives, optional
        The point up to which hypervolume counts. By default it is a little worse than the fronts.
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
    if isinstance(source, Comparison):
        return _for_each_problem(source, optimum, reference, problem, ax)
    if problem is not None:
        raise ValueError(
            "problem= selects a panel of a Comparison. For any other source, leave it out."
        )
    results = results_of(source)
    curves, sign = loss_curves(results, reference)
    ax = axes_or_new(ax)
    is_noisy = is_estimate(results[0])
    name = "luckiest call so far" if label is None and _has_one_estimate(results[0]) else label
    bands = _draw_runs(ax, results, curves, sign, optimum, max(map(len, curves)), label=name)
    _set_axes(ax, results[0], bands, optimum)
    marked = len(results) == 1 and _mark_unusable_calls(ax, results[0], labelled=label is None)
    if is_noisy and label is None:
        legend_above(ax, [ax])
    elif label is not None or marked:
        ax.legend(loc="center right" if marked else "best")
    return ax


def _for_each_problem(
    comparison: Comparison, optimum: Any, reference: Any, only: Any, ax: Axes | None
) -> Axes:
    problems = problems_of(comparison)
    if only is not None and only not in problems:
        raise ValueError(f"problem must be one of {list(problems)}, got {only!r}.")
    shown = list(problems.values()) if only is None else [problems[only]]
    ax, panels = panel_grid(ax, len(shown), shares_y=False, has_titles=True)
    for panel, problem in zip(panels, shown, strict=True):
        curves, sign = problem.curves(reference)
        best = optimum.get(problem.name) if isinstance(optimum, Mapping) else optimum
        calls = max((len(curve) for runs in curves.values() for curve in runs), default=0)
        bands = [
            _draw_runs(
                panel,
                problem.results[method],
                runs,
                sign,
                best,
                calls,
                **method_style(comparison, method),
            )
            for method, runs in curves.items()
            if runs
        ]
        if bands:
            _set_axes(panel, problem.any_result, np.hstack(bands), best)
        if problem.target is not None:  # runs stop there, which would look like a stall
            level = problem.target if best is None else abs(problem.target - best)
            panel.axhline(level, color="0.4", ls=":", lw=1, label="target")
        panel.set_title(escaped(str(problem.name)), fontsize="medium")
    legend_above(ax, panels, clears_title=True)
    return ax


def _draw_runs(
    ax: Axes,
    results: list[OptimizeResult],
    curves: list[np.ndarray],
    sign: int,
    optimum: Any,
    last_call: int,
    **style: Any,
) -> np.ndarray:
    """Draw the median, for several runs a band, and any estimates. Return all their quartiles."""
    calls = np.unique(np.linspace(1, last_call, min(last_call, MOST_STEPS)).astype(int))
    losses = np.array([curve[np.minimum(calls, len(curve)) - 1] for curve in curves])
    bands = sign * quartiles(losses)
    bands[~np.isfinite(bands)] = np.nan
    if optimum is not None:
        bands = np.abs(bands - optimum)
    (line,) = ax.step(calls, bands[1], where="post", **style)
    if len(curves) > 1:
        ax.fill_between(
            calls, bands[0], bands[2], step="post", color=line.get_color(), alpha=0.2, lw=0
        )
    if not _has_one_estimate(results[0]):
        return bands
    return np.column_stack(
        [bands, _mark_answers(ax, results, optimum, last_call, line.get_color())]
    )


def _has_one_estimate(result: OptimizeResult) -> bool:
    return is_estimate(result) and not directions_of(result)


def _mark_answers(
    ax: Axes, results: list[OptimizeResult], optimum: Any, last_call: int, color: Any
) -> np.ndarray:
    """Mark what noisy runs have really found. Return the marker's height and its bar's ends."""
    usable = [result for result in results if result.x is not None]
    if not usable:
        return np.full(3, np.nan)
    values = np.array([result.fun for result in usable])
    values = values if optimum is None else np.abs(values - optimum)
    if len(results) == 1:
        draw_estimate(ax, values[0], usable[0].fun_stderr)
        return values.repeat(3)
    low, median, high = ends = np.quantile(values, [0.25, 0.5, 0.75])
    ax.errorbar(last_call, median, [[median - low], [high - median]], fmt="o", color=color, mec="k")
    ax.plot([], [], "o", color="w", mec="k", label="answers (estimates)")
    return ends


def _set_axes(ax: Axes, result: OptimizeResult, bands: np.ndarray, optimum: Any) -> None:
    is_front, shown = bool(directions_of(result)), bands[np.isfinite(bands)]
    is_falling = len(shown) and sign_of(result) > 0 and not is_front
    if optimum is not None or (is_falling and 0 <= 100 * shown.min() < shown.max()):
        ax.set_yscale("log")
    elif is_falling and 0 < -100 * shown.min() < shown.max():
        ax.set_yscale("symlog", linthresh=10 ** np.ceil(np.log10(-shown.min())))
        ax.set_ylim(bottom=1.5 * shown.min())
        ax.yaxis.get_major_locator().set_params(numticks=8)  # type: ignore[call-arg]
    quantity = "hypervolume" if is_front else "best value"
    if is_estimate(result):
        quantity = "hypervolume, as measured" if is_front else "luckiest value, and answer"
    ax.set(xlabel=CALLS, ylabel=quantity if optimum is None else "distance from the optimum")
    if ax.get_xscale() == "linear":
        set_ticks(ax.xaxis, are_whole=True)


def _mark_unusable_calls(ax: Axes, result: OptimizeResult, labelled: bool) -> bool:
    """Mark the calls that do not count. Tell whether any is in the legend."""
    unusable = {kind: marks for kind, marks in call_kinds(result).items() if kind != "tried"}
    for kind, marks in unusable.items():
        calls = np.flatnonzero(marks)[:: len(marks) // MOST_STEPS + 1] + 1
        mark_without_height(ax, calls, kind, labelled)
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

    Examples
    --------
    >>> from araco_opt import plot, repeat
    >>> from araco_opt.benchmarks import booth
    >>> experiment = repeat(booth, [(20, 24)] * 2, target=1e-3, n_runs=3, random_state=0)
    >>> ax = plot.runtime_distribution(experiment, target=1e-3)
    """
    check_number("target", target)
    is_labelled = isinstance(source, Mapping) and not isinstance(source, OptimizeResult)
    sources = source if is_labelled else {label: source}
    groups = {name: results_of(each) for name, each in sources.items()}
    if any(directions_of(result) for results in groups.values() for result in results):
        raise ValueError("A target needs one objective. For several, plot their convergence.")
    longest = max(result.nfev for results in groups.values() for result in results)
    ax = axes_or_new(ax)
    for name, results in groups.items():
        reached = [best_losses(result) <= sign_of(result) * target for result in results]
        calls = sorted(int(hits.argmax()) + 1 for hits in reached if hits.any())
        shares = np.arange(len(calls) + 1) / len(results)
        ax.step([1, *calls, 1.2 * longest], [*shares, shares[-1]], where="post", label=name)
    ax.set(xscale="log", xlabel=CALLS)
    set_ticks(ax.xaxis, are_whole=True)
    is_noisy = any(is_estimate(result) for results in groups.values() for result in results)
    which = "whose luckiest call" if is_noisy else "that"
    ax.set(ylim=(-0.02, 1.02), ylabel=f"share of runs {which} reached {target:g}")
    if any(groups):
        ax.legend()
    return ax
