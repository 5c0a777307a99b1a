"""Short budgets, many variables, noise, steps and penalties, beside other optimizers.

The error is the true value at a method's answer. That is its best call, unless it has a guess of
its own under noise.
"""

from __future__ import annotations

import contextlib
import time
import warnings
from functools import partial
from typing import Any

import numpy as np
from peers import PEERS, BudgetSpent, Task
from shape_problems import DEVELOPMENT, REPORTED
from store import argument_parser, print_table, run_jobs

from araco_opt import minimize

RIVALS = ("GPSampler", "PyBADS", "TPE", "CMA-ES", "COBYLA", "BOBYQA")
_LEAST_ERROR = 1e-4  # so that the digits of one solved problem do not rule the mean


def _guided(task: Task, has_outliers: bool) -> None:
    options = {
        "noisy": "robust" if has_outliers else task.noisy,
        "max_evals": task.budget,
        "random_state": task.seed,
    }
    task.answer = minimize(task.objective, bounds=task.box, **options).x


def run(method: str, name: str, seed: int) -> dict[str, Any]:
    shape = {**REPORTED, **DEVELOPMENT}[name]
    truth, call = shape.instance(seed)
    calls: list[tuple[float, np.ndarray]] = []

    def objective(point: np.ndarray) -> float:
        if len(calls) == shape.budget:
            raise BudgetSpent
        point = np.clip(np.ravel(point), 0, 1)  # COBYLA steps over bounds
        calls.append((call(point), point))
        return calls[-1][0]

    box = np.zeros(shape.dimension), np.ones(shape.dimension)
    task = Task(objective, *box, True, shape.budget, seed, noisy=shape.noise > 0)
    started = time.process_time()
    with contextlib.suppress(BudgetSpent), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        {**PEERS, "guided": partial(_guided, has_outliers=shape.outliers > 0)}[method](task)
    best = min(calls, key=lambda each: each[0])[1]
    answer = task.answer if task.noisy and task.answer is not None else best
    return {"error": truth(answer), "seconds": (time.process_time() - started) / len(calls)}


def main() -> None:
    parser = argument_parser(__doc__)
    parser.add_argument("--seeds", type=int, default=7)
    parser.add_argument("--without", nargs="*", default=[], choices=("guided", *RIVALS))
    parser.add_argument("--development", action="store_true", help="use the unreported problems")
    flags = parser.parse_args()
    shapes = DEVELOPMENT if flags.development else REPORTED
    seeds = range(first := 100 * flags.development, first + flags.seeds)
    methods = [method for method in ("guided", *RIVALS) if method not in flags.without]
    jobs = [(method, name, seed) for seed in seeds for name in shapes for method in methods]
    results = run_jobs("shapes", run, jobs, flags)
    errors, seconds = (
        np.median([[[results[m, n, s][kind] for m in methods] for n in shapes] for s in seeds], 0)
        for kind in ("error", "seconds")
    )
    floored = np.maximum(errors, _LEAST_ERROR)
    ratios = floored[:, 0] / floored[:, 1:].min(axis=1)
    rows = [
        [name, str(shape.budget), *(f"{error:.2g}" for error in row), f"{ratio:.2f}"]
        for (name, shape), row, ratio in zip(shapes.items(), errors, ratios, strict=True)
    ]
    print_table(["Median error", "calls", *methods, f"{methods[0]} ÷ best other"], rows)
    print(f"Geometric mean ratio {np.exp(np.log(ratios).mean()):.2f}, worst {ratios.max():.2f}\n")
    rows = [[n, *(f"{1e3 * s:.1f}" for s in row)] for n, row in zip(shapes, seconds, strict=True)]
    print_table(["Own ms per call", *methods], rows)


if __name__ == "__main__":
    main()
