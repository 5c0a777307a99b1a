"""What all plots share: reading a result from any source, and making axes."""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.optimize import OptimizeResult

from araco_opt import AracoOptimizer, Experiment
from araco_opt._checks import import_extra
from araco_opt._report.fields import own_column, set_aside, suspects_in
from araco_opt._space.reading import column_name
from araco_opt.plot._clock import CALLS, call_times

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis

MOST_STEPS, GRID_COLUMNS = 2000, 3
STYLES: dict[str, dict[str, Any]] = {
    "tried": {"ls": "", "marker": ".", "ms": 3.5, "color": "k"},
    "infeasible": {"ls": "", "marker": "o", "ms": 3, "mfc": "none", "mew": 0.7, "color": "0.45"},
    "coarse": {"ls": "", "marker": "+", "ms": 4, "mew": 0.7, "color": "tab:purple"},
    "discarded": {"ls": "", "marker": "s", "ms": 4, "mfc": "none", "mew": 0.9, "color": "brown"},
    "failed": {"ls": "", "marker": "x", "ms": 4, "mew": 0.9, "color": "tab:red"},
    "suspect": {"ls": "", "marker": "D", "ms": 4, "mfc": "none", "mew": 0.9, "color": "m"},
}
ESTIMATE = "answer (estimate ± 2 SE)"
_SHORT_LOG_AXIS, _LONG_LOG_AXIS = 12, 300  # ratios of its ends
_LONGEST_NAME = 30  # that fits under a panel of a grid
# As much as fits beside a stacked panel, up to a word's end if possible, and never half an escape.
_LABEL_LINE = re.compile(r".{1,18}(?:$|(?<=[_ ])(?!_))|.{1,18}(?<!\\)", re.MULTILINE)


def axes_or_new(ax: Axes | None, height: float = 4.8, width: float = 6.4) -> Axes:
    pyplot = import_extra("matplotlib.pyplot", "plots")
    return pyplot.subplots(figsize=(width, height), layout="constrained")[1] if ax is None else ax


def results_of(source: Any) -> list[OptimizeResult]:
    if isinstance(source, Experiment):
        return [result for result in source.results if result.nfev]
    result = result_of(source)
    if space_note(source):  # a search's progress is that of all its spaces, in the order tried
        failed = np.isnan(scores := source._scores)
        history = {"fun": scores, "failed": failed, "feasible": ~failed}
        history["suspect"] = np.zeros_like(failed)
        result = OptimizeResult(result, variables={}, history=history, nfev=len(scores))
    return [result]


def result_of(source: Any) -> OptimizeResult:
    if isinstance(source, AracoOptimizer):
        return source.result()
    if _is_search(source):
        return source.optimizer_result_
    if not isinstance(source, OptimizeResult) or "domain_history" not in source:
        raise TypeError(
            "Expected a result of araco_opt, an AracoOptimizer or a fitted AracoSearchCV, got a "
            f"{type(source).__name__}. For one run of an Experiment, pass experiment.results[i]."
        )
    return source


def _is_search(source: Any) -> bool:
    return hasattr(type(source), "optimizer_result_")


def space_note(source: Any) -> str:
    """Say so, if `result_of` leaves out some of a search's candidates."""
    if not _is_search(source) or len(set(spaces := source._origins)) == 1:
        return ""
    count = spaces.count(spaces[source._winner()])
    return f"Only the winner's space is shown: {count} of {len(spaces)} candidates."


def variable_labels(result: OptimizeResult) -> dict[Any, str]:
    """If names are too long, each keeps only as much of a path like a__b as sets it apart."""
    names = {key: column_name(key) for key in result.variables}
    for key, name in names.items() if max(map(len, names.values())) > _LONGEST_NAME else ():
        path, others = name.split("__"), [f"__{each}" for each in result.variables if each != key]
        tails = ("__".join(path[-count:]) for count in range(1, len(path)))
        names[key] = next((t for t in tails if not any(o.endswith(f"__{t}") for o in others)), name)
    return {key: escaped(name) for key, name in names.items()}


def call_kinds(result: OptimizeResult) -> dict[str, np.ndarray]:
    """Mark the calls of each kind in `STYLES` that the run has."""
    failed, feasible = own_column(result, "failed"), own_column(result, "feasible")
    others = {"failed": failed, "suspect": suspects_in(result.history)}
    others |= set_aside(result, result.history)
    first = np.select(list(others.values()), list(others), "")
    kinds = {"tried": feasible & (first == ""), "infeasible": ~feasible & (first == "")}
    kinds |= {kind: first == kind for kind in others}
    return {kind: marks for kind, marks in kinds.items() if marks.any()}


def mark_calls(
    ax: Axes, result: OptimizeResult, values: np.ndarray, blanks: bool = True, by: str = "calls"
) -> None:
    """Plot a value for each call, styled by kind. With `blanks`, NaN gets a vertical line."""
    thinning, times = len(values) // MOST_STEPS + 1, call_times(result, by)
    for kind, marks in call_kinds(result).items():
        calls = np.flatnonzero(marks)[::thinning]
        has_value = np.isfinite(values[calls])
        label = "feasible" if kind == "tried" and result.get("subject_to") else kind
        if has_value.any():
            ax.plot(times[calls[has_value]], values[calls[has_value]], label=label, **STYLES[kind])
        if blanks and not has_value.all():
            mark_without_height(ax, times[calls[~has_value]], kind, kind == "failed")


def estimate_of(result: OptimizeResult, output: str | None) -> tuple[float, float]:
    """Return a noisy answer's value and error, of an output or else of the first objective."""
    value, stderr = result.fun, result.fun_stderr
    if output is not None:
        value, stderr = result.outputs[output], result.outputs_stderr[output]
    return float(np.ravel(value)[0]), float(np.ravel(stderr)[0])


def draw_estimate(ax: Axes, value: float, stderr: float) -> None:
    """Draw a noisy answer's value across a plot of calls."""
    ax.axhline(value, color="tab:orange", lw=1.2, label=ESTIMATE, zorder=1)
    if np.isfinite(stderr):
        ax.axhspan(value - 2 * stderr, value + 2 * stderr, color="tab:orange", alpha=0.2, lw=0)


def mark_estimate(ax: Axes, x: Any, y: Any, x_stderr: Any, y_stderr: Any) -> None:
    """Mark a noisy answer as a point with error bars."""
    across, up = (2 * np.nan_to_num(each) for each in (x_stderr, y_stderr))
    style: dict[str, Any] = {"color": "tab:orange", "mec": "k", "mew": 0.5, "ms": 7, "zorder": 4}
    ax.errorbar(x, y, up, across, "o", label=ESTIMATE, **style)


def mark_without_height(ax: Axes, calls: np.ndarray, kind: str, is_labelled: bool) -> None:
    """Draw a vertical line at each call, which unlike a marker cannot be taken for a value."""
    style = {"color": STYLES[kind]["color"], "lw": 0.8, "alpha": 0.35, "zorder": 0}
    if kind == "suspect":  # whose faint colour alone would pass for that of a failure
        style |= {"ls": "--", "alpha": 0.7}
    label = kind if is_labelled else ""
    ax.vlines(calls, 0, 1, transform=ax.get_xaxis_transform(), label=label, **style)


def draw_panels(
    ax: Axes | None,
    result: OptimizeResult,
    keys: list[Any],
    draw: Callable[[Axes, OptimizeResult, Any], None],
    along: str = CALLS,
    note: str = "",
) -> Axes:
    """Draw a panel for each key, stacked over an axis that is labelled `along`, in outer axes."""
    count = len(keys)
    ax = axes_or_new(ax, height=max(4.8, 1.6 * count))
    panels = [ax]
    if count > 1:
        ax.set_axis_off()
        height = (0.85 if along == "element" else 0.92) / count  # those panels each have ticks
        panels = [ax.inset_axes((0, 1 - (i + 1) / count, 1, height)) for i in range(count)]
    for panel, key in zip(panels, keys, strict=True):
        panel.tick_params(labelbottom=panel is panels[-1])
        draw(panel, result, key)
        if count > 1:
            panel.set_ylabel("\n".join(_LABEL_LINE.findall(panel.get_ylabel())))
        set_ticks(panel.xaxis, are_whole=True)
    panels[-1].set_xlabel(along)
    legend_above(ax, panels, title=note or None)
    return ax


def panel_grid(
    ax: Axes | None, count: int, shares_y: bool, has_titles: bool = False
) -> tuple[Axes, list[Axes]]:
    """Return the outer axes, and `count` panels within it."""
    if count == 1:
        ax = axes_or_new(ax)
        return ax, [ax]
    columns, rows = min(count, GRID_COLUMNS), math.ceil(count / GRID_COLUMNS)
    across, up, inches = (0.9, 0.72, 2.3) if shares_y else (0.72, 0.78, 2.9)  # of a cell
    if has_titles:
        up -= 0.08
    ax = axes_or_new(ax, height=inches * rows + 0.5, width=max(1.35 * inches * columns, 6.4))
    ax.set_axis_off()
    width, height = 1 / (columns - 1 + across), 1 / (rows - 1 + up)
    panels = [
        ax.inset_axes((column * width, 1 - (row + up) * height, across * width, up * height))
        for row, column in (divmod(number, columns) for number in range(count))
    ]
    for number, panel in enumerate(panels[1:], 1) if shares_y else ():
        panel.sharey(panels[0])
        panel.tick_params(labelleft=number % columns == 0)
        panel.yaxis.offsetText.set_visible(number % columns == 0)
    return ax, panels


def legend_above(
    ax: Axes, panels: list[Axes], clears_title: bool = False, title: str | None = None
) -> None:
    entries = {
        text: handle
        for panel in panels
        for handle, text in zip(*panel.get_legend_handles_labels(), strict=True)
    }
    if not entries:
        return
    columns = 5 if len(entries) <= 5 else 4
    ax.legend(
        entries.values(),
        entries,
        loc="lower center",
        bbox_to_anchor=(0.5, 1),
        ncols=3 if ESTIMATE in entries else columns,  # which is a long label
        frameon=False,
        borderaxespad=2.2 if clears_title else None,
        fontsize="small",
        title=title,
        title_fontsize="small",
    )


def set_ticks(axis: Axis, are_whole: bool) -> None:
    """Tick whole numbers only if they `are_whole`, and write a short log axis in plain numbers."""
    ticker = import_extra("matplotlib.ticker", "plots")
    locator = ticker.MaxNLocator("auto", steps=[1, 2, 5, 10], integer=are_whole, min_n_ticks=1)
    if axis.get_scale() != "log":
        if are_whole:
            axis.set_major_locator(locator)
        return
    low, high = axis.get_view_interval()
    locator.set_params(nbins=4)
    if high > _SHORT_LOG_AXIS * low:
        locator = ticker.LogLocator(subs=[1] if high > _LONG_LOG_AXIS * low else [1, 3], numticks=7)
    ticks = locator.tick_values(low, high)
    least = max(low, 1) if are_whole else low
    axis.set_ticks(ticks[(least <= ticks) & (ticks <= high)])
    axis.set_ticks([], minor=True)
    if high <= _LONG_LOG_AXIS * low or (are_whole and high < 1e6):
        axis.set_major_formatter("{x:g}")


def escaped(name: str) -> str:
    """Escape dollar signs, which matplotlib would read as math."""
    return name.replace("$", r"\$")
