"""Write a table's figures as Markdown and CSV."""

from __future__ import annotations

import csv
import math
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
from scipy.stats import rankdata

from araco_opt._comparison.tables import aligned, markdown_text
from araco_opt.benchmarks._entries import Entry
from araco_opt.benchmarks._figures import Figures


def write_csv(path: Path, figures: Figures, entries: Sequence[Entry]) -> None:
    rows = [
        {"problem": name, "method": e.method, **summary, "most_calls": e.calls}
        for e in entries
        for name, summary in zip(figures.names, figures.summaries(e), strict=True)
    ]
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, list(rows[0]))
        writer.writeheader()
        writer.writerows(rows)


def markdown(figures: Figures) -> str:
    parts = [f"## Table {figures.number}: {figures.protocol.title}"]
    if figures.solving:
        parts += _counts(figures)
    else:
        for calls, entries in figures.by_budget().items():
            parts += _best_values(figures, calls, entries)
    return "\n\n".join(parts) + "\n"


def _counts(figures: Figures) -> list[str]:
    protocol, columns = figures.protocol, {}
    for entry in figures.main:
        rates = figures.column(entry, "success_rate")
        if not entry.calls:
            iterations = figures.column(entry, "iterations")
            columns[f"{entry.label} iterations"] = list(map(_count, iterations, rates))
            rates = np.ones(len(rates))  # shown already
        calls = figures.column(entry, "real_calls")
        columns[f"{entry.label} calls"] = list(map(_count, calls, rates))
    caption = (
        f"The {protocol.statistic} over the successful runs, with the success rate where it is "
        "under 100%; – means never solved. Iterations are the paper's unit; calls are real "
        f"objective calls. Caps: {protocol.max_iter:,} iterations for ARACO and RACO, "
        f"{protocol.max_evals:,} calls for the others. {_rules(figures, figures.main)}"
    )
    totals = "\n".join(f"- {line}" for line in _totals(figures))
    return [caption, _table(figures.names, columns), totals]


def _count(count: float, success_rate: float) -> str:
    if math.isnan(count):
        return "–"
    return f"{count:,.0f}" + (f" ({success_rate:.0%})" if success_rate < 1 else "")


def _totals(figures: Figures) -> list[str]:
    cap = figures.protocol.max_evals
    overall = [
        f"{entry.label} {figures.column(entry, 'success_rate').mean():.1%}"
        for entry in figures.iterating
    ]
    equal = [f"{entry.label} {figures.solved_within(entry, cap):.1%}" for entry in figures.main]
    totals = [f"Success within the cap on iterations: {', '.join(overall)}."] if overall else []
    totals.append(f"Success within {cap:,} real calls: {', '.join(equal)}.")
    araco, raco, guided = map(figures.entry, ("araco", "raco", "guided"))
    if araco and raco:
        ours, theirs = (
            np.nan_to_num(figures.column(entry, "iterations"), nan=np.inf)
            for entry in (araco, raco)
        )
        totals.append(
            f"ARACO needs fewer iterations than RACO on {(ours < theirs).sum()} of {len(ours)}."
        )
    if araco and guided:
        savings = figures.column(araco, "real_calls") / figures.column(guided, "real_calls")
        if len(savings := savings[~np.isnan(savings)]):
            totals.append(
                f"ARACO makes a median {np.median(savings):.0f} times "
                f"as many real calls as guided, on the {len(savings)} problems that both solve."
            )
    return totals


def _best_values(figures: Figures, calls: int | None, entries: Sequence[Entry]) -> list[str]:
    shown = [
        [f"{value:.5g}" for value in figures.column(entry, "mean_best_value")] for entry in entries
    ]
    ranks = rankdata(np.array(shown, dtype=float), axis=0).mean(axis=1)
    columns = {
        entry.label: [*values, f"{rank:.1f}", f"{figures.column(entry, 'real_calls').mean():,.0f}"]
        for entry, values, rank in zip(entries, shown, ranks, strict=True)
    }
    budget = (
        f"{calls:,} real calls for every method"
        if calls
        else f"{figures.protocol.max_iter:,} iterations, the paper's unit, whose real calls differ"
    )
    caption = f"The mean best value after {budget}. {_rules(figures, entries)}"
    return [caption, _table([*figures.names, "mean rank", "mean real calls"], columns)]


def _rules(figures: Figures, entries: Sequence[Entry]) -> str:
    protocol, by_runs = figures.protocol, dict[int, list[str]]()
    for entry in entries:
        by_runs.setdefault(entry.runs, []).append(entry.label)
    runs = "; ".join(f"{count} for {', '.join(labels)}" for count, labels in by_runs.items())
    stop = "ARACO and RACO give" if protocol.tol else "RACO gives"
    return (
        f"{stop} up at a grid spacing of {protocol.tol or protocol.collapsed:g}. "
        f"Runs per problem (the paper: {protocol.runs}): {runs}."
    )


def _table(names: Iterable[str], columns: dict[str, list[str]]) -> str:
    rows = zip(map(markdown_text, names), *columns.values(), strict=True)
    return aligned([["Problem", *columns], *rows], 1, "pipe")
