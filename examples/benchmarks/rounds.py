"""Many workers: the accuracies reached on CUTEst in so many rounds of parallel calls.

Problems and boxes are those of cutest.py, and accuracies refer to what a method with derivatives
reaches. For SLSQP and Levenberg-Marquardt, a value with its finite differences is one round, and
any of those calls can be the answer.
"""

from __future__ import annotations

import contextlib
import logging
import warnings
import zlib
from typing import Any

import numpy as np
from cutest import BOXES, FEASIBLE, levels
from cutest import run as run_sequential
from cutest_methods import HUGE, Task, ours
from cutest_problems import load, names
from peers import BudgetSpent
from scipy import optimize
from store import argument_parser, print_table, run_jobs

PEERS = {"limits": "SLSQP", "residuals": "Levenberg-Marquardt"}
MOST_ROUNDS = {1: 200, 4: 60, 16: 20, 64: 12}  # by the number of workers
MARKS, SOLVED, DIFFERENCE = (5, 10, 20), 3, 1e-7  # rounds; which accuracy; in half-widths


def with_differences(task: Task) -> None:
    """Make d + 1 calls at each point. With bounds, scipy's least squares is its "trf" method."""
    is_fit, start = task.problem.kind == "residuals", np.zeros(task.free.sum())
    known: dict[bytes, tuple[np.ndarray, np.ndarray]] = {}

    def columns(z: np.ndarray) -> np.ndarray:
        x = task.problem.start.copy()
        x[task.free] += z * task.problem.half[task.free]
        outputs = task.call(np.clip(x, *task.problem.bounds.T))
        own = outputs["zero"] if is_fit else np.append(outputs["f"], -outputs["below"])
        return np.nan_to_num(own, nan=HUGE, posinf=HUGE, neginf=-HUGE)

    def at(z: np.ndarray, order: int) -> np.ndarray:
        if z.tobytes() not in known:
            values, steps = (
                columns(z),
                DIFFERENCE * np.where(z + DIFFERENCE > task.bounds[1], -1, 1),
            )
            changes = np.array([columns(z + step) - values for step in np.diag(steps)])
            known[z.tobytes()] = values, changes.T / steps
        return known[z.tobytes()][order].copy()

    if is_fit:
        options = dict.fromkeys(("ftol", "xtol", "gtol"), 1e-15) | {"x_scale": "jac"}
        method = "trf" if np.isfinite(task.bounds).any() else "lm"
        optimize.least_squares(
            lambda z: at(z, 0), start, lambda z: at(z, 1), task.bounds, method, **options
        )
        return
    optimize.minimize(
        lambda z: at(z, 0)[0],
        start,
        jac=lambda z: at(z, 1)[0],
        method="SLSQP",
        bounds=task.bounds.T,
        constraints={"type": "ineq", "fun": lambda z: at(z, 0)[1:], "jac": lambda z: at(z, 1)[1:]},
        options={"ftol": 1e-14},
    )


def run(method: str, workers: int, kind: str, name: str, box: str, enough: float) -> list[float]:
    """Return the best value after each round. The run stops at one that is good `enough`."""
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")
    problem, rounds = load(kind, name, box), MOST_ROUNDS[workers]
    size = workers if method == "guided" else int((problem.half > 0).sum()) + 1
    best = [np.inf]

    def call(x: np.ndarray) -> dict[str, Any]:
        if len(best) > rounds * size or best[-1] <= enough:
            raise BudgetSpent
        outputs = problem.outputs(x)
        counts = problem.violation(outputs) <= FEASIBLE and np.isfinite(outputs["f"])
        best.append(min(best[-1], outputs["f"]) if counts else best[-1])
        return outputs

    task = Task(problem, call, zlib.crc32(name.encode()) % 10**6)
    with contextlib.suppress(BudgetSpent, *[ValueError] * (method != "guided")):
        ours(task, batch_size=workers) if method == "guided" else with_differences(task)
    padded = best + best[-1:] * rounds * size
    return padded[size : rounds * size + 1 : size]


def main() -> None:
    parser = argument_parser(__doc__)
    parser.add_argument("--development", action="store_true", help="the half that was tuned on")
    flags = parser.parse_args()
    for kind, peer in PEERS.items():
        jobs = [("reference", kind, name, "right", None) for name in names(kind, flags.development)]
        found = run_jobs("cutest", run_sequential, jobs, flags)
        wanted = {job[2]: levels(kind, job[2], each["strict"]) for job, each in found.items()}
        wanted = {name: each for name, each in wanted.items() if np.isfinite(each).all()}
        cells = [(method, 16, box) for method in ("guided", peer) for box in BOXES]
        cells += [("guided", workers, "right") for workers in MOST_ROUNDS if workers != 16]
        reached = {}  # by problem, round and accuracy
        for method, workers, box in cells:
            stops = {n: float(each[-1 if workers == 16 else SOLVED]) for n, each in wanted.items()}
            jobs = [(method, workers, kind, name, box, stop) for name, stop in stops.items()]
            best = list(run_jobs("rounds", run, jobs, flags).values())
            reached[method, workers, box] = (
                np.array(best)[..., None] <= np.array([*wanted.values()])[:, None]
            )
        rows = [
            [
                m,
                *(
                    " / ".join(f"{reached[m, 16, b][:, r - 1].mean():.2f}" for r in MARKS)
                    for b in BOXES
                ),
            ]
            for m in ("guided", peer)
        ]
        print_table([f"{len(wanted)} {kind}, after 5 / 10 / 20 rounds", *BOXES], rows)
        solved = {w: reached["guided", w, "right"][..., SOLVED] for w in MOST_ROUNDS}
        by_all = np.all([each[:, -1] for each in solved.values()], axis=0)
        taken = {
            w: np.exp(np.log(each[by_all].argmax(axis=1) + 1).mean()) for w, each in solved.items()
        }
        rows = [
            [w, solved[w][:, -1].sum(), f"{t:.1f}", f"{taken[1] / t:.1f}"] for w, t in taken.items()
        ]
        print_table(
            ["Workers", "solved", f"rounds on {by_all.sum()} that all solve", "speed-up"], rows
        )


if __name__ == "__main__":
    main()
