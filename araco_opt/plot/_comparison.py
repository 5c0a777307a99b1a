"""Plots of a comparison over all its problems, and what other plots need to show one."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.optimize import OptimizeResult

from araco_opt._checks import check_number
from araco_opt._comparison.comparison import Comparison, problems_of, why_untested
from araco_opt._comparison.problem import ProblemRuns
from araco_opt._comparison.statistics import LEVEL, tied_groups
from araco_opt.plot._clock import CALLS, last_time
from araco_opt.plot._sources import axes_or_new, escaped, legend_above, panel_grid

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COLOURS, _DASHES = 10, ("-", "--", ":", "-.")


def method_style(comparison: Comparison, method: Any) -> dict[str, Any]:
    """Give a method the same line in every plot."""
    dashes, colour = divmod(comparison.methods.index(method), _COLOURS)
    style = {"color": f"C{colour}", "ls": _DASHES[dashes % len(_DASHES)]}
    return style | {"label": legend_label(method)}


def legend_label(name: Any) -> str:
    """Name a method, or the pair of a problem and a method."""
    label = escaped(", ".join(map(str, name)) if isinstance(name, tuple) else str(name))
    return f" {label}" if label.startswith("_") else label  # or a legend would leave it out


def problem_panels(
    comparison: Comparison, only: Any, ax: Axes | None
) -> tuple[Axes, list[tuple[Axes, ProblemRuns]]]:
    """Return the outer axes, and a titled panel for each problem, or for the `only` one."""
    problems = problems_of(comparison)
    if only is not None and only not in problems:
        raise ValueError(f"problem must be one of {list(problems)}, got {only!r}.")
    shown = list(problems.values()) if only is None else [problems[only]]
    ax, panels = panel_grid(ax, len(shown), shares_y=False, has_titles=True)
    for panel, problem in zip(panels, shown, strict=True):
        panel.set_title(escaped(str(problem.name)), fontsize="medium")
    return ax, list(zip(panels, shown, strict=True))


def experiments_by_name(source: Any, label: str | None, problem: Any) -> dict[Any, Any]:
    """Read a source that is no comparison: a dict of experiments, or else one of that `label`."""
    if problem is not None:
        raise ValueError(
            "problem= selects a panel of a Comparison. For any other source, leave it out."
        )
    if isinstance(source, Mapping) and not isinstance(source, OptimizeResult):
        return {legend_label(name): each for name, each in source.items()}
    return {label: source}


def data_profile(
    comparison: Comparison, *, tolerance: float = 1e-3, ax: Axes | None = None
) -> Axes:
    """Plot the share of all runs that have solved their problem, against real calls.

    As in Moré and Wild (2009), calls are in units of d + 1, for d variables. Each problem has the
    same weight.

    Parameters
    ----------
    comparison : Comparison
    tolerance : float, default=1e-3
        A problem without a `target` is solved when this share is left of the gap between the runs'
        median first value and its `optimum`, or else the best value of any run. That needs their
        histories.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> from araco_opt import compare, plot
    >>> from araco_opt.benchmarks import booth
    >>> problems = {"booth": dict(fun=booth, domain=[(20, 24)] * 2, target=1e-3)}
    >>> methods = {"guided": {}, "araco": dict(strategy="araco")}
    >>> comparison = compare(problems, methods, n_runs=2, max_evals=20, random_state=0)
    >>> ax = plot.data_profile(comparison)
    """
    check_number("tolerance", tolerance, 0, 1)
    problems, ends = problems_of(comparison).values(), dict.fromkeys(comparison.methods, 1.0)
    solved: dict[Any, list[np.ndarray]] = {method: [] for method in comparison.methods}
    for problem in problems:
        unit = len(problem.any_result.variables) + 1
        for method, calls in problem.calls_to_solve(tolerance).items():
            solved[method].append(calls / unit)
            ends[method] = max(ends[method], last_time(problem.results[method], "calls") / unit)
    ax, longest = axes_or_new(ax), max(ends.values())
    budgets_differ = any(problem.budgets_differ for problem in problems)
    for method, runs in solved.items():
        calls = np.concatenate(runs)
        weights = np.concatenate([np.full(len(each), 1 / len(each) / len(runs)) for each in runs])
        order = np.argsort(calls)[: np.isfinite(calls).sum()]
        shares = np.append(0, weights[order].cumsum())
        style = method_style(comparison, method)
        end = ends[method] if budgets_differ and len(order) < len(calls) else longest
        ax.step([0, *calls[order], end], [*shares, shares[-1]], where="post", **style)
    ax.set(xlim=(0, longest), ylim=(-0.02, 1.02), ylabel="share of runs that solved their problem")
    ax.set_xlabel(f"{CALLS} ÷ (variables + 1)")
    ax.legend()
    return ax


def mean_ranks(comparison: Comparison, *, ax: Axes | None = None) -> Axes:
    """Plot each method's mean rank. A bar joins methods that `p_values` cannot tell apart.

    Parameters
    ----------
    comparison : Comparison
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> from araco_opt import compare, plot
    >>> from araco_opt.benchmarks import booth
    >>> problems = {"booth": dict(fun=booth, domain=[(20, 24)] * 2, target=1e-3)}
    >>> methods = {"guided": {}, "araco": dict(strategy="araco")}
    >>> comparison = compare(problems, methods, n_runs=2, max_evals=20, random_state=0)
    >>> ax = plot.mean_ranks(comparison)
    """
    problems_of(comparison)
    ranks = comparison.ranks
    methods = sorted(ranks, key=ranks.__getitem__)
    ax = axes_or_new(ax, height=1.4 + 0.4 * len(methods))
    for row, method in enumerate(methods):
        colour = method_style(comparison, method)["color"]
        ax.plot(ranks[method], row, "o", ms=8, color=colour)
        ax.annotate(
            f"{ranks[method]:.2f}", (ranks[method], row), (8, -3), textcoords="offset points"
        )
    untested = why_untested(comparison)
    groups = [] if untested else tied_groups(methods, comparison.p_values)
    ax.set_title(untested, fontsize="small")
    spacing = 0.04 * len(methods)
    for number, (first, last) in enumerate(groups, 1):
        label = f"cannot be told apart (p ≥ {LEVEL:g})" if number == 1 else None
        ax.plot([1 - number * spacing] * 2, [first, last], "k", lw=4, label=label)
    ax.set_yticks(range(len(methods)), [escaped(str(method)) for method in methods])
    ax.set(xlim=(1 - (len(groups) + 1) * spacing, len(methods) + 3 * spacing))
    ax.set(ylim=(len(methods) - 0.5, -0.5), xticks=range(1, len(methods) + 1))
    ax.set_xlabel("mean rank (1 is best)")
    ax.grid(axis="y", color="0.9")
    legend_above(ax, [ax])
    return ax
