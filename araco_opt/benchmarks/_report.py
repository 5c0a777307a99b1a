"""Write a table's results as Markdown and CSV."""

from __future__ import annotations

import csv
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from araco_opt import Experiment
from araco_opt.benchmarks._protocols import Protocol
from araco_opt.benchmarks._runs import PAPER_METHODS, Results

_LABELS = {
    "araco": "ARACO",
    "raco": "RACO",
    "guided": "guided",
    "cma-es": "CMA-ES",
    "de": "DE",
    "acor": "ACOR",
}


def write_csv(path: Path, protocol: Protocol, results: Results) -> None:
    rows = [
        {"problem": problem, "method": method, **_summary(protocol, experiment)}
        for (problem, method), experiment in results.items()
    ]
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, list(rows[0]))
        writer.writeheader()
        writer.writerows(rows)


def markdown(number: int, protocol: Protocol, runs: Mapping[str, int], results: Results) -> str:
    columns = [(method, kind) for method in runs for kind in _column_kinds(protocol, method)]
    rows = [["Problem", *(f"{_LABELS[method]} {kind}" for method, kind in columns)]]
    rows.append(["---", *["---:"] * len(columns)])
    for problem in protocol.problems:
        summaries = {method: _summary(protocol, results[problem.name, method]) for method in runs}
        cells = [_cell(summaries[method], method, kind, protocol) for method, kind in columns]
        rows.append([problem.name.replace("*", "\\*"), *cells])
    table = "\n".join("| " + " | ".join(row) + " |" for row in rows)
    parts = [f"## Table {number}: {protocol.title}", _caption(protocol, runs), table]
    if protocol.tolerance is not None:
        parts.append("\n".join(f"- {line}" for line in _totals(protocol, runs, results)))
    return "\n\n".join(parts) + "\n"


def _summary(protocol: Protocol, experiment: Experiment) -> dict[str, Any]:
    solving = protocol.tolerance is not None
    counted = [result for result in experiment.results if result.success or not solving]

    def typical(name: str) -> float:
        values = [result[name] for result in counted]
        return float(getattr(np, protocol.statistic)(values)) if values else math.nan

    return {
        "runs": len(experiment.results),
        "success_rate": experiment.success_rate if solving else math.nan,
        "iterations": typical("nit"),
        "real_calls": typical("nfev"),
        "mean_best_value": experiment.mean_fun,
    }


def _column_kinds(protocol: Protocol, method: str) -> tuple[str, ...]:
    first = "best" if protocol.tolerance is None else "iterations"
    if method in PAPER_METHODS:
        return first, "calls"
    return ("best",) if protocol.tolerance is None else ("calls",)


def _cell(summary: dict[str, Any], method: str, kind: str, protocol: Protocol) -> str:
    if kind == "best":
        return f"{summary['mean_best_value']:.5g}"
    count = summary["iterations" if kind == "iterations" else "real_calls"]
    if math.isnan(count):
        return "–"
    shows_rate = summary["success_rate"] < 1 and kind == _column_kinds(protocol, method)[0]
    return f"{count:,.0f}" + (f" ({summary['success_rate']:.0%})" if shows_rate else "")


def _caption(protocol: Protocol, runs: Mapping[str, int]) -> str:
    counts = ", ".join(f"{_LABELS[method]} {count}" for method, count in runs.items())
    content = (
        "Mean best value, and mean real calls."
        if protocol.tolerance is None
        else f"The {protocol.statistic} over the successful runs, with the success rate where it "
        "is under 100%; – means never solved."
    )
    stop = f" ARACO and RACO give up at a grid spacing of {protocol.tol:g}." if protocol.tol else ""
    return (
        f"{content} Iterations are the paper's unit; calls are real objective calls. Caps: "
        f"{protocol.max_iter:,} iterations for ARACO and RACO, {protocol.max_evals:,} calls for "
        f"the others.{stop} Runs per problem (the paper: {protocol.runs}): {counts}."
    )


def _totals(protocol: Protocol, runs: Mapping[str, int], results: Results) -> list[str]:
    def column(method: str, name: str) -> np.ndarray:
        return np.array(
            [_summary(protocol, results[p.name, method])[name] for p in protocol.problems]
        )

    rates = (f"{_LABELS[method]} {column(method, 'success_rate').mean():.1%}" for method in runs)
    totals = [f"Success over all problems: {', '.join(rates)}."]
    if {"araco", "raco"} <= set(runs):
        ours, theirs = (np.nan_to_num(column(m, "iterations"), nan=np.inf) for m in PAPER_METHODS)
        totals.append(
            f"ARACO needs fewer iterations than RACO on {(ours < theirs).sum()} of {len(ours)}."
        )
    if {"araco", "guided"} <= set(runs):
        savings = column("araco", "real_calls") / column("guided", "real_calls")
        if len(savings := savings[~np.isnan(savings)]):
            totals.append(
                f"ARACO makes a median {np.median(savings):.0f} times "
                f"as many real calls as guided, on the {len(savings)} problems that both solve."
            )
    return totals
