"""Limits on outputs, and residuals: the share of 7 accuracies reached on CUTEst, per real call.

The accuracies are 1e-1 to 1e-7 of the gap from the start's value to the best known one. Only a call
that is feasible to 1e-6 counts.
"""

from __future__ import annotations

import argparse
import contextlib
import logging
import warnings
import zlib
from typing import Any

import numpy as np
from cutest_methods import METHODS, Task
from cutest_problems import load, names, reference
from peers import BudgetSpent
from store import Job, argument_parser, print_table, run_jobs

ACCURACIES = np.logspace(-1, -7, 7)
FEASIBLE, STRICTLY_FEASIBLE = 1e-6, 1e-9
BOXES = ("right", "wrong")
OURS = ("guided", "guided, one number")
PARTS = {  # budgets in calls per variable, and methods
    "limits": ((20, 100), (*OURS, "COBYQA")),
    "equalities": ((20, 100), ("guided", "COBYQA")),
    "residuals": ((8, 30), (*OURS, "DFO-LS")),
    "smooth": ((20, 100), ("guided", "lq-CMA-ES")),
}


def levels(kind: str, name: str, known: float) -> np.ndarray:
    """Return the values that count as each accuracy, given the best that is known."""
    problem = load(kind, name, "right")
    return known + (abs(problem.outputs(problem.start)["f"] - known) or 1) * ACCURACIES


def run(method: str, kind: str, name: str, box: str, enough: float | None) -> dict[str, Any]:
    """Return the best value after each d calls, and the best that is strictly feasible.

    The run stops early at a value that is good `enough`.
    """
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")
    if method == "reference":
        with contextlib.suppress(ValueError):
            return {"strict": reference(kind, name)}
        return {"strict": np.inf}
    problem = load(kind, name, box)
    dimension, best, strict = len(problem.start), [np.inf], [np.inf]
    budget = max(PARTS[kind][0]) * dimension

    def call(x: np.ndarray) -> dict[str, Any]:
        if len(best) > budget or (enough is not None and best[-1] <= enough):
            raise BudgetSpent
        outputs = problem.outputs(x)
        for values, tolerance in ((best, FEASIBLE), (strict, STRICTLY_FEASIBLE)):
            counts = problem.violation(outputs) <= tolerance and np.isfinite(outputs["f"])
            values.append(min(values[-1], outputs["f"]) if counts else values[-1])
        return outputs

    # Some peers break down on huge values, and keep what they had reached.
    breakdowns = () if method in OURS else (np.linalg.LinAlgError, ValueError)
    with contextlib.suppress(BudgetSpent, *breakdowns):
        METHODS[method](Task(problem, call, zlib.crc32(name.encode()) % 10**6))
    padded = best + best[-1:] * budget
    return {"best": padded[dimension : budget + 1 : dimension], "strict": strict[-1]}


def scores(kind: str, flags: argparse.Namespace) -> dict[str, np.ndarray]:
    """Return each method's scores by problem, box and budget.

    Runs stop once they match a method with derivatives. Where one finds a better value, those that
    stopped are run again to the end.
    """
    budgets, methods = PARTS[kind]
    methods = [method for method in methods if method not in flags.without]
    problems = names(kind, flags.development)
    known = dict.fromkeys(problems, np.inf)

    def measure(jobs: list[Job]) -> dict[Job, Any]:
        results = run_jobs("cutest", run, jobs, flags)
        for (_, _, name, *_), result in results.items():
            known[name] = min(known[name], result["strict"])
        return {job[:4]: result.get("best") for job, result in results.items()}

    measure([("reference", kind, name, "right", None) for name in problems])
    enough = {
        name: float(value + (levels(kind, name, value)[-1] - value) / 2)
        for name, value in known.items()
        if np.isfinite(value)
    }
    cells = [(method, kind, name, box) for method in methods for name in problems for box in BOXES]
    best = measure([(*cell, enough.get(cell[2])) for cell in cells])
    best |= measure(
        [
            (*cell, None)
            for cell in cells
            if cell[2] in enough
            and levels(kind, cell[2], known[cell[2]])[-1] < best[cell][-1] <= enough[cell[2]]
        ]
    )
    # A problem is left out if no one has found a feasible point, or its start has no value.
    wanted = {name: levels(kind, name, known[name]) for name in problems}
    wanted = {name: each for name, each in wanted.items() if np.isfinite(each).all()}
    return {
        method: np.array(
            [
                [
                    [np.mean(best[method, kind, name, box][b - 1] <= each) for b in budgets]
                    for box in BOXES
                ]
                for name, each in wanted.items()
            ]
        )
        for method in methods
    }


def main() -> None:
    parser = argument_parser(__doc__)
    parser.add_argument("part", nargs="?", choices=PARTS, help="default: all")
    parser.add_argument("--development", action="store_true", help="the half that was tuned on")
    parser.add_argument("--without", nargs="*", default=[], metavar="METHOD")
    flags = parser.parse_args()
    for kind in [flags.part] if flags.part else PARTS:
        found = scores(kind, flags)
        short, long = PARTS[kind][0]
        rows = [
            [method, *(" / ".join(f"{s:.3f}" for s in cell) for cell in each.mean(axis=0))]
            for method, each in found.items()
        ]
        count = len(next(iter(found.values())))
        print_table([f"{count} {kind}, {short}·d / {long}·d calls", *BOXES], rows)
        if "guided" in found and (peer := PARTS[kind][1][-1]) in found:
            lead = (found["guided"] - found[peer])[:, 0, 0]
            wins, losses = (lead > 0).sum(), (lead < 0).sum()
            print(f"Right box, {short}·d: guided leads on {wins}, and {peer} on {losses}.\n")


if __name__ == "__main__":
    main()
