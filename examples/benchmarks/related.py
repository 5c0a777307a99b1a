"""`related` and `Fidelity` on outside simulators, beside what a user would do by hand."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from time import process_time
from typing import Any

import numpy as np
from related_problems import DEVELOPMENT, REPORTED, Problem
from store import argument_parser, print_table, run_jobs

from araco_opt import Fidelity, Integer, Real, minimize

PROBLEMS = REPORTED | DEVELOPMENT
BUDGETS = 3, 8  # in calls of the present problem, per variable
EARLIER_CALLS, REFERENCE_CALLS = 20, 80  # per variable
COARSE_COST = 0.1  # of a call
NARROW = 0.12  # of each range, on either side of a known best point
TARGETS = 10.0 ** np.arange(-1, -4.1, -0.5)  # relative distances from the best known value

Point = dict[str, Any]
Simulator = Callable[[Point], dict[str, Any]]


def version(problem: Problem, changes: dict[str, Any]) -> Simulator:
    return lambda point: problem.simulate(**point, **changes)


def mirrored(problem: Problem) -> Simulator:
    """Return the problem with every range reversed, so that its optimum lies elsewhere."""

    def opposite(variable: Any, value: Any) -> Any:
        if not isinstance(variable, Real | Integer):
            return value
        low, high = variable.low, variable.high
        return low * high / value if variable.log else low + high - value

    bounds = problem.options["bounds"]
    return lambda point: problem.simulate(**{k: opposite(bounds[k], point[k]) for k in bounds})


def narrowed(variable: Any, centre: Any) -> Any:
    if not isinstance(variable, Real | Integer):
        return variable
    low, high = variable.low, variable.high
    if variable.log:
        ends = centre * (high / low) ** (NARROW * np.array([-1, 1]))
    else:
        ends = centre + (high - low) * NARROW * np.array([-1, 1])
    if isinstance(variable, Integer):
        ends = np.array([math.floor(ends[0]), math.ceil(ends[1])])
    first, last = ends.clip(low, high).tolist()
    return replace(variable, low=first, high=last, bounds=(low, high))


def run(problem: Problem, simulate: Simulator, seed: int, **options: Any) -> Any:
    return minimize(simulate, **problem.options | options, random_state=seed)


def alone(problem: Problem, calls: int, seed: int) -> Any:
    return run(problem, version(problem, {}), seed, max_evals=calls)


def from_best(problem: Problem, known: Any, calls: int, seed: int) -> Any:
    domain = {
        name: narrowed(each, known.x[name]) for name, each in problem.options["bounds"].items()
    }
    options = {"domain": domain, "bounds": None, "x0": known.x, "max_evals": calls}
    return run(problem, version(problem, {}), seed, **options)


def earlier_run(problem: Problem, seed: int, misleads: bool) -> Any:
    simulate = mirrored(problem) if misleads else version(problem, problem.earlier)
    return run(
        problem, simulate, seed + 1000, max_evals=EARLIER_CALLS * len(problem.options["bounds"])
    )


def related_by_hand(problem: Problem, calls: int, seed: int, misleads: bool = False) -> Any:
    return from_best(problem, earlier_run(problem, seed, misleads), calls, seed)


def related(problem: Problem, calls: int, seed: int, misleads: bool = False) -> Any:
    earlier = earlier_run(problem, seed, misleads)
    return run(problem, version(problem, {}), seed, related=[earlier], max_evals=calls)


def coarse_by_hand(problem: Problem, calls: int, seed: int) -> Any:
    """Spend a third of the cost on the coarse level."""
    coarse = run(
        problem, version(problem, problem.coarse), seed, max_evals=round(calls / 3 / COARSE_COST)
    )
    return from_best(problem, coarse, calls - round(calls / 3), seed)


def fidelity(problem: Problem, calls: int, seed: int, misleads: bool = False) -> Any:
    coarse = mirrored(problem) if misleads else version(problem, problem.coarse)
    levels = {"coarse": coarse, "fine": version(problem, {})}

    def simulate(point: Point) -> dict[str, Any]:
        return levels[point.pop("level")](point)

    bounds = problem.options["bounds"] | {"level": Fidelity(list(levels), [COARSE_COST, 1])}
    return run(problem, simulate, seed, bounds=bounds, max_cost=calls)


METHODS: dict[str, Callable[[Problem, int, int], Any]] = {
    "no other source": alone,
    "earlier run, by hand": related_by_hand,
    "related": related,
    "coarse level, by hand": coarse_by_hand,
    "Fidelity": fidelity,
    "misleading run, by hand": partial(related_by_hand, misleads=True),
    "misleading related": partial(related, misleads=True),
    "misleading Fidelity": partial(fidelity, misleads=True),
}


def best_loss(method: str, name: str, budget: int, seed: int) -> float:
    """Return inf if no call of the present problem has met the limits."""
    warnings.simplefilter("ignore")
    problem = PROBLEMS[name]
    result = METHODS[method](problem, budget * len(problem.options["bounds"]), seed)
    sign = 1 if result.direction == "minimize" else -1
    return sign * result.fun if result.feasible else math.inf


def score(losses: list[float], best: float) -> float:
    """Return the share of the targets that the runs have reached."""
    gaps = (np.array(losses) - best) / abs(best)
    return float(np.mean(gaps[:, None] <= TARGETS))


def show_speed() -> None:
    def bowl(x: np.ndarray) -> float:
        return float(np.sum((x - 0.3) ** 2 * np.arange(1, 11)) + np.sum(x**4))

    points = np.random.default_rng(0).uniform(-1, 1, (10_000, 10))
    table = {f"x{i}": points[:, i] for i in range(10)} | {"fun": [bowl(x + 0.05) for x in points]}
    rows = []
    for label, options in ("none", {}), ("10,000", {"related": table}):
        began = process_time()
        for seed in range(5):
            minimize(bowl, [(-1, 1)] * 10, max_evals=100, random_state=seed, **options)
        rows.append([label, f"{2 * (process_time() - began):.1f}"])
    print_table(["Related rows", "ms per call, with reading them"], rows)


def main() -> None:
    parser = argument_parser(__doc__)
    parser.add_argument("part", nargs="?", default="scores", choices=["scores", "speed"])
    parser.add_argument(
        "--development", action="store_true", help="the problems that were tuned on"
    )
    parser.add_argument("--seeds", type=int, nargs=2, default=[100, 110], metavar=("FIRST", "END"))
    flags = parser.parse_args()
    if flags.part == "speed":
        show_speed()
        return
    names, seeds = list(DEVELOPMENT if flags.development else REPORTED), range(*flags.seeds)
    jobs = [("no other source", name, REFERENCE_CALLS, seed) for name in names for seed in range(3)]
    jobs += [
        (m, name, b, seed) for m in METHODS for name in names for b in BUDGETS for seed in seeds
    ]
    losses = run_jobs("related", best_loss, jobs, flags)
    best = {name: min(loss for job, loss in losses.items() if job[1] == name) for name in names}
    scores = {
        method: np.array(
            [
                [score([losses[method, n, b, s] for s in seeds], best[n]) for b in BUDGETS]
                for n in names
            ]
        )
        for method in METHODS
    }
    rows = [
        [method, *(" / ".join(f"{x:.2f}" for x in pair) for pair in (each.mean(axis=0), *each))]
        for method, each in scores.items()
    ]
    print_table(["Method", "Mean", *names], rows)


if __name__ == "__main__":
    main()
