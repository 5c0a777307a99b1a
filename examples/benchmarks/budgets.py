"""What telling the budget gains or costs, and how near the optimum `ftol_rel` stops.

The problems are the outside simulators of model.py, which mostly have one basin, and the problems
of basins.py that have no noise. Scores are as in basins.py.
"""

from __future__ import annotations

import argparse
import itertools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import basin_problems
import basins
import bbob_problems
import model
import model_problems
import numpy as np
from store import argument_parser, print_table, run_jobs

from araco_opt import AracoOptimizer

BUDGETS, LONGEST = (3, 8, 10), 100  # calls per variable
TYPICAL_OF = 100  # random points
FTOL_REL, NEAR = 1e-3, 0.01
UNIMODAL = 1, 2, 6, 10, 11, 12, 13, 14  # of BBOB. Their least value is moved to 1.


@dataclass
class Task:
    """`options` are the optimizer's. `call` returns what to tell it, and the loss."""

    options: dict[str, Any]
    call: Callable[[Any], tuple[Any, float]]
    dimension: int
    random_point: Callable[[], Any] | None = None

    def best_loss(self, optimizer: AracoOptimizer, calls: int) -> float:
        """Make up to so many more calls, and return the loss of the answer, or inf."""
        for _ in range(calls):
            if not optimizer.done:
                (point,) = optimizer.ask()
                optimizer.tell([point], [self.call(point)[0]])
        result = optimizer.result()
        return self.call(result.x)[1] if result.x is not None and result.feasible else np.inf


def design_task(name: str, seed: int) -> Task:
    problem, rng = model.PROBLEMS[name], np.random.default_rng(seed)
    sign, dimension = 1 if problem.direction == "minimize" else -1, len(problem.bounds)

    def call(point: Any) -> tuple[Any, float]:
        outputs = problem(point)
        return outputs, sign * outputs[problem.objective] if outputs else np.inf

    def random_point() -> Any:
        return model.spread(problem, rng.random((1, dimension)))[0]

    return Task(problem.options | {"x0": random_point()}, call, dimension, random_point)


def basin_task(name: str, seed: int) -> Task:
    task = basins.Task(basins.PROBLEMS[name], seed, LONGEST)

    def call(point: Any) -> tuple[Any, float]:
        own, misses = task.problem.simulate(np.array(list(point.values()), dtype=float))
        return {"own": own, "misses": np.array(misses)}, task.loss(own)

    def random_point() -> Any:
        return task.named(task.rng.random(task.dimension))

    return Task(task.our_options(), call, task.dimension, random_point)


def bbob_task(function: int, seed: int) -> Task:
    dimension = (2, 5)[seed % 2]
    problem = bbob_problems.bbob_problem(function, 11 + seed, dimension)

    def call(x: np.ndarray) -> tuple[float, float]:
        value = problem(x) - problem.optimum.y + 1
        return value, value

    return Task({"bounds": [(-5, 5)] * dimension}, call, dimension)


TASKS: dict[str, Callable[[Any, int], Task]] = {
    "simulators": design_task,
    "several basins": basin_task,
    "BBOB, unimodal": bbob_task,
}


def typical(task: Task, seed: int) -> float:
    assert task.random_point is not None
    return float(np.median([task.call(task.random_point())[1] for _ in range(TYPICAL_OF)]))


def told(task: Task, seed: int) -> list[float]:
    budgets = [budget * task.dimension for budget in BUDGETS]
    return [
        task.best_loss(AracoOptimizer(**task.options, max_evals=calls, random_state=seed), calls)
        for calls in budgets
    ]


def hidden(task: Task, seed: int) -> list[float]:
    optimizer = AracoOptimizer(**task.options, random_state=seed)
    return [task.best_loss(optimizer, more * task.dimension) for more in np.diff([0, *BUDGETS])]


def ftol(task: Task, seed: int) -> dict[str, Any]:
    """The run then goes on until it has converged, which gives its basin's optimum."""
    optimizer, most = AracoOptimizer(**task.options, random_state=seed), LONGEST * task.dimension
    optimizer.ftol_rel = FTOL_REL
    loss = task.best_loss(optimizer, most)
    stop = {"has_stopped": optimizer.done, "loss": loss, "calls": optimizer.result().nfev}
    optimizer.ftol_rel = 1e-15
    optimum = task.best_loss(optimizer, most)
    share = stop["calls"] / optimizer.result().nfev
    return stop | {"optimum": optimum, "share": share, "calls": stop["calls"] / task.dimension}


def run(method: str, kind: str, name: Any, seed: int) -> Any:
    measure = {"typical": typical, "told": told, "hidden": hidden, "ftol": ftol}[method]
    return model.quietly(measure, TASKS[kind](name, seed), seed)


def show_budgets(problems: dict[str, list[Any]], flags: argparse.Namespace) -> None:
    """The best known loss is that of any run, those that went on to converge among them."""
    rows = []
    for kind, names in problems.items():
        scores: dict[str, list[Any]] = {"told": [], "hidden": []}
        for name in names:
            found = {method: results(method, kind, name, flags) for method in (*scores, "ftol")}
            (usual,) = run_jobs("budgets", run, [("typical", kind, name, 0)], flags).values()
            optima = [each["optimum"] for each in found["ftol"]]
            best = min(*optima, *(np.min(found[method]) for method in scores))
            for method, each in scores.items():
                gaps = (np.array(found[method]) - best) / abs(usual - best)
                each.append((gaps[..., None] <= basins.ACCURACIES).mean(axis=(0, 2)))
        for method, each in scores.items():
            rows.append([f"{len(names)} {kind}", method, *np.mean(each, axis=0).round(2)])
    print_table(["Problems", "The budget is", *(f"{budget}·d" for budget in BUDGETS)], rows)


def show_ftol(problems: dict[str, list[Any]], flags: argparse.Namespace) -> None:
    rows = []
    for kind, names in problems.items():
        runs = list(itertools.chain(*(results("ftol", kind, name, flags) for name in names)))
        stops = [each for each in runs if each["has_stopped"]]
        optima = np.array([1 if kind.startswith("BBOB") else each["optimum"] for each in stops])
        misses = np.array([each["loss"] for each in stops]) - optima
        near = np.count_nonzero(misses <= NEAR * np.abs(optima))
        calls, share = (np.median([each[key] for each in stops]) for key in ("calls", "share"))
        rows.append([kind, f"{len(stops)} of {len(runs)}", near, f"{calls:.0f}·d", f"{share:.0%}"])
    print_table(["Problems", "Stops", "Within 1%", "Calls", "Of those to converge"], rows)


def results(method: str, kind: str, name: Any, flags: argparse.Namespace) -> list[Any]:
    jobs = [(method, kind, name, seed) for seed in range(flags.seeds)]
    return list(run_jobs("budgets", run, jobs, flags).values())


def main() -> None:
    parser = argument_parser(__doc__)
    parser.add_argument("--seeds", type=int, default=6)
    parser.add_argument("--development", action="store_true", help="use the unreported problems")
    flags = parser.parse_args()
    which = "DEVELOPMENT" if flags.development else "REPORTED"
    with_basins = getattr(basin_problems, which)
    problems = {
        "simulators": list(getattr(model_problems, which)),
        "several basins": [name for name, problem in with_basins.items() if not problem.noise],
    }
    show_budgets(problems, flags)
    show_ftol(problems | {"BBOB, unimodal": list(UNIMODAL)}, flags)


if __name__ == "__main__":
    main()
