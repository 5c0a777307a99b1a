"""Draw a table as the paper's bar chart (its figures 3 to 7), and again in real calls."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from araco_opt._checks import import_extra
from araco_opt.benchmarks._entries import METHODS, Entry
from araco_opt.benchmarks._figures import Figures

_COLOURS = (0, 1, 14, 15, 8, 9, 6, 4, 10, 2, 5, 16)  # of matplotlib's tab20, for each method
_LEAST_ERROR = 1e-3  # a log scale needs a floor


@dataclass
class _Panel:
    title: str
    unit: str
    entries: Sequence[Entry]
    figure: str
    scale: str = "log"


def draw(path: Path, figures: Figures) -> None:
    panels = [panel for panel in _panels(figures) if panel.entries]
    chart = import_extra("matplotlib.figure", "benchmarks").Figure(
        figsize=(11, 0.4 + 2.9 * len(panels)), layout="constrained"
    )
    # The paper draws table 7 for its first domain only.
    shown = [name for name in figures.names if "," not in name or name.endswith("domain 1")]
    part = ", domain 1" if shown != figures.names else ""
    chart.suptitle(f"Table {figures.number}: {figures.protocol.title}{part}")
    for axes, panel in zip(chart.subplots(len(panels), squeeze=False)[:, 0], panels, strict=True):
        _draw_panel(axes, panel, figures, shown)
    chart.savefig(path, dpi=100)


def _panels(figures: Figures) -> list[_Panel]:
    protocol = figures.protocol
    if figures.solving:
        iterating = [entry for entry in figures.main if not entry.calls]
        marks = "(hollow: not always solved; ×: never)"
        return [
            _Panel(
                f"In the paper's unit {marks}",
                f"{protocol.statistic} iterations",
                iterating,
                "iterations",
                "linear",
            ),
            _Panel(
                f"In real calls {marks}", f"{protocol.statistic} calls", figures.main, "real_calls"
            ),
        ]
    return [
        _Panel(
            f"After {calls:,} real calls" if calls else f"After {protocol.max_iter:,} iterations",
            "mean best value − minimum",
            entries,
            "mean_best_value",
        )
        for calls, entries in figures.by_budget().items()
    ]


def _draw_panel(axes: Any, panel: _Panel, figures: Figures, shown: list[str]) -> None:
    matplotlib = import_extra("matplotlib", "benchmarks")
    rows = [figures.names.index(name) for name in shown]
    minima = np.array([problem.minimum for problem in figures.protocol.problems])
    width, handles = 0.84 / len(panel.entries), []
    for place, entry in enumerate(panel.entries):
        heights = figures.column(entry, panel.figure)
        if not figures.solving:
            heights = np.maximum(heights - minima, _LEAST_ERROR)
        heights, unsure = heights[rows], figures.column(entry, "success_rate")[rows] < 1
        spots = np.arange(len(rows)) + (place + 0.5) * width - 0.42
        colour = matplotlib.colormaps["tab20"](_COLOURS[METHODS.index(entry.method)])
        faces = ["white" if hollow else colour for hollow in unsure]
        axes.bar(spots, heights, 0.85 * width, color=faces, edgecolor=colour)
        never = spots[np.isnan(heights)]
        axes.plot(never, 0 * never + 0.04, "x", color=colour, transform=axes.get_xaxis_transform())
        handles.append(matplotlib.patches.Patch(color=colour, label=entry.label))
    if axes.dataLim.ymax > 0:  # else nothing was solved
        axes.set_yscale(panel.scale)
    labels = [name.partition(",")[0].replace(" ", "\n", 1).replace("-", "-\n") for name in shown]
    axes.set_xticks(range(len(rows)), labels, fontsize="small")
    axes.set(ylabel=panel.unit, xlim=(-0.5, len(rows) - 0.5))
    axes.set_title(panel.title, fontsize="medium")
    axes.legend(handles=handles, loc="upper left", bbox_to_anchor=(1, 1), fontsize="small")
