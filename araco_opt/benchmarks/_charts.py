"""Draw a table as the paper's bar chart (its figures 3 to 7), and again in real calls."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from araco_opt._checks import import_extra
from araco_opt.benchmarks._entries import METHODS, Entry
from araco_opt.benchmarks._figures import Figures

_COLOURS = (0, 1, 14, 15, 8, 9, 6, 4, 10, 2, 18, 16, 12)  # of matplotlib's tab20, for each method
_GROUP_WIDTH = 0.84


def draw(path: Path, figures: Figures) -> None:
    chart = import_extra("matplotlib.figure", "benchmarks").Figure(layout="constrained")
    rows = _draw_counts(chart, figures) if figures.solving else _draw_best_values(chart, figures)
    chart.set_size_inches(12, 1 + 2.8 * rows)
    chart.suptitle(f"Table {figures.number}: {figures.protocol.title}", weight="bold")
    patch = import_extra("matplotlib.patches", "benchmarks").Patch
    handles = [patch(color=_colour(entry), label=entry.label) for entry in figures.main]
    chart.legend(handles=handles, loc="outside lower center", ncols=len(handles), fontsize="small")
    chart.savefig(path, dpi=100)


def _draw_counts(chart: Any, figures: Figures) -> int:
    # The paper draws table 7 for its first domain only.
    shown = [i for i, name in enumerate(figures.names) if name.partition(", domain ")[2] < "2"]
    labels = [figures.names[i].partition(",")[0] for i in shown]
    start = " from domain 1" if len(shown) < len(figures.names) else ""
    units = [("iterations", figures.iterating)] if figures.iterating else []
    units.append(("real_calls", list(figures.main)))
    panels = chart.subplots(len(units), squeeze=False)[:, 0]
    for axes, (unit, entries) in zip(panels, units, strict=True):
        heights = np.array([figures.column(entry, unit)[shown] for entry in entries])
        sometimes_failed = np.array(
            [figures.column(entry, "success_rate")[shown] < 1 for entry in entries]
        )
        _draw_bars(axes, entries, heights, sometimes_failed)
        if unit == "iterations":
            for bars in axes.containers:
                axes.bar_label(bars, fmt="%.0f", fontsize="x-small")
            axes.margins(y=0.1)
        elif np.isfinite(heights).any():
            axes.set_yscale("log")
        axes.set_xticks(range(len(shown)), labels, fontsize="small", rotation=20 * (len(shown) > 8))
        axes.set_ylabel(f"{figures.protocol.statistic} {unit.replace('_', ' ')}")
    panels[0].set_title(f"To solve{start}; hollow: not always solved; ×: never", fontsize="medium")
    return len(units)


def _draw_best_values(chart: Any, figures: Figures) -> int:
    """Each function gets a scale of its own, since they differ by many decades."""
    groups, problems = figures.by_budget(), figures.protocol.problems
    rows = chart.subfigures(len(groups), squeeze=False)[:, 0]
    for row, (calls, entries) in zip(rows, groups.items(), strict=True):
        budget = f"{calls:,} real calls" if calls else f"{figures.protocol.max_iter:,} iterations"
        row.suptitle(f"Mean best value above the minimum, after {budget}", fontsize="medium")
        panels = row.subplots(1, len(problems), squeeze=False)[0]
        values = np.array([figures.column(entry, "mean_best_value") for entry in entries])
        for axes, problem, column in zip(panels, problems, values.T, strict=True):
            errors = column[:, None] - problem.minimum
            _draw_bars(axes, entries, errors, np.zeros(errors.shape, dtype=bool))
            axes.set_xticks([0], [problem.name])
            axes.tick_params(axis="y", labelsize="x-small")
            axes.ticklabel_format(axis="y", scilimits=(-3, 4))
            axes.yaxis.offsetText.set_size("x-small")
    return len(groups)


def _draw_bars(
    axes: Any, entries: Sequence[Entry], heights: np.ndarray, hollow: np.ndarray
) -> None:
    """The arrays have a row for each entry, and a column for each group of bars."""
    width, groups = _GROUP_WIDTH / len(entries), np.arange(heights.shape[1])
    for place, entry in enumerate(entries):
        spots, colour = groups + (place + 0.5) * width - _GROUP_WIDTH / 2, _colour(entry)
        faces = ["white" if each else colour for each in hollow[place]]
        axes.bar(spots, heights[place], 0.8 * width, color=faces, edgecolor=colour)
        never = spots[np.isnan(heights[place])]
        floor = np.full(len(never), 0.04)
        axes.plot(never, floor, "x", color=colour, transform=axes.get_xaxis_transform())
    axes.set_xlim(-0.5, len(groups) - 0.5)


def _colour(entry: Entry) -> Any:
    colours = import_extra("matplotlib", "benchmarks").colormaps["tab20"]
    return colours(_COLOURS[METHODS.index(entry.method)])
