"""The yardstick: the share of 51 targets reached on the 24 BBOB functions, per real call.

"right" runs keep to [-5, 5]^d. "wrong" runs start in the unit corner box opposite the optimum, and
are unbounded. The strategy's constants were chosen on other instances.
"""

from __future__ import annotations

import argparse
from collections.abc import Sequence

import numpy as np
from bbob_run import run, score
from store import argument_parser, print_table, run_jobs

RIVALS = ("CMA-ES", "lq-CMA-ES", "Nelder-Mead", "BOBYQA")
CONFINED = ("TPE", "DE", "random")  # these cannot leave their box
ABLATIONS = ("no surrogate", "no turning axes", "no pheromone", "no expansion")
FUNCTIONS = range(1, 25)
BOXES = ("right", "wrong")

Cell = tuple[str, int]


def measure(
    method: str, cells: Sequence[Cell], budgets: Sequence[int], flags: argparse.Namespace
) -> np.ndarray:
    """Return the scores by cell, budget and function. Budgets are in calls per variable."""
    jobs = [
        (method, box, dimension, function, instance, max(budgets))
        for box, dimension in cells
        for function in FUNCTIONS
        for instance in flags.instances
    ]
    scores = [
        [score(result, budget) for budget in budgets]
        for result in run_jobs("bbob", run, jobs, flags).values()
    ]
    return (
        np.reshape(scores, (len(cells), len(FUNCTIONS), -1, len(budgets)))
        .mean(axis=2)
        .transpose(0, 2, 1)
    )


def show(cells: Sequence[Cell], rows: dict[str, np.ndarray], digits: int = 3) -> None:
    """Print rows of figures by cell and budget. A row may stop short of the last cells."""
    lines = [
        [name, *(" / ".join(f"{value:.{digits}f}" for value in cell) for cell in figures)]
        for name, figures in rows.items()
    ]
    padded = [line + ["–"] * (len(cells) + 1 - len(line)) for line in lines]
    print_table(["", *(f"{box} {dimension}" for box, dimension in cells)], padded)


def peers(flags: argparse.Namespace) -> None:
    cells = [(box, dimension) for box in BOXES for dimension in (2, 5, 10)]
    detail = {method: measure(method, cells, (20, 100), flags) for method in ("guided", *RIVALS)}
    rows = {method: scores.mean(axis=2) for method, scores in detail.items()}
    rows["araco"] = measure("araco", cells, (20, 100), flags).mean(axis=2)
    for method in CONFINED:
        rows[method] = measure(
            method, cells[:3], (20,) if method == "TPE" else (20, 100), flags
        ).mean(axis=2)
    ratios = rows["guided"] / np.max([rows[method] for method in RIVALS], axis=0)
    show(cells, rows)
    show(cells, {"guided ÷ best of the four rivals": ratios}, digits=2)
    for box, part in zip(BOXES, np.split(ratios, 2), strict=True):
        print(f"{box}: mean ratio {part.mean():.2f}, lowest {part.min():.2f}")
    at_end = {method: scores[:, 1].mean(axis=0) for method, scores in detail.items()}
    print("Functions on which a rival leads by 0.02 or more at 100·d, over all cells:")
    for index, function in enumerate(FUNCTIONS):
        leader = max(RIVALS, key=lambda method: at_end[method][index])
        ours, theirs = at_end["guided"][index], at_end[leader][index]
        if theirs >= ours + 0.02:
            print(f"  f{function}: {ours:.2f}, {leader} {theirs:.2f}")


def compare(
    methods: Sequence[str], cells: Sequence[Cell], budgets: Sequence[int], flags: argparse.Namespace
) -> None:
    show(cells, {m: measure(m, cells, budgets, flags).mean(axis=2) for m in ("guided", *methods)})


PARTS = {
    "ablation": (ABLATIONS, [(box, 5) for box in BOXES], (20, 100)),
    "batches": (["guided, batches of 8"], [(box, d) for box in BOXES for d in (5, 10)], (100,)),
    "seeds": (
        ["guided, second seed", "guided, third seed"],
        [("right", d) for d in (2, 5, 10)],
        (20, 100),
    ),
    "d40": (["CMA-ES"], [("right", 40)], (50,)),
    "pybads": (["PyBADS"], [(box, 2) for box in BOXES], (20, 100)),
}


def main() -> None:
    parser = argument_parser(__doc__)
    parser.add_argument("part", nargs="?", default="peers", choices=["peers", *PARTS])
    parser.add_argument("--instances", type=int, nargs="+", default=[11, 12, 13])
    flags = parser.parse_args()
    if flags.part == "peers":
        peers(flags)
    else:
        compare(*PARTS[flags.part], flags)


if __name__ == "__main__":
    main()
