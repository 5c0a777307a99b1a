"""Several basins: the share of 15 accuracies reached within 10·d and 30·d real calls.

The accuracies are 10^-0.5 to 10^-4 of the gap from a typical value, the median of random points, to
the best known one. All methods begin at the same random point. An answer must meet the limits, and
under noise its true value counts. "guided" is told its budget, so it is run once for each.
"""

from __future__ import annotations

import contextlib
import itertools
import logging
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from basin_problems import DEVELOPMENT, REPORTED, Problem
from peers import BudgetSpent, optuna_study
from scipy import optimize
from store import argument_parser, print_table, run_jobs

from araco_opt import Categorical, Real, SumOfSquares, minimize

ACCURACIES, BUDGETS = np.logspace(-0.5, -4, 15), (10, 30)
PROBLEMS = REPORTED | DEVELOPMENT
REFERENCE_CALLS = 600  # for each variable
SLOW = {"GPSampler": 5}  # the most seeds that it is run on


class Task:
    """One run on a problem, in the unit box. It keeps each call's loss, and its true one."""

    def __init__(self, problem: Problem, seed: int, budget: int) -> None:
        self.problem, self.seed, self.rng = problem, seed, np.random.default_rng(seed)
        self.low, self.high = np.transpose(problem.bounds).astype(float)
        self.dimension, self.budget = len(self.low), budget * len(self.low)
        self.reals = self.dimension - problem.choices
        self.start = self.rng.random(self.dimension)
        own, misses = problem.simulate(self.point(self.start))
        self.has_residuals, self.limits = bool(np.ndim(own)), len(misses)
        self.losses: list[tuple[float, float]] = []

    def point(self, unit: np.ndarray) -> np.ndarray:
        x = self.low + np.clip(unit, 0, 1) * (self.high - self.low)
        return np.append(x[: self.reals], x[self.reals :].round())

    def named(self, unit: np.ndarray) -> dict[str, float]:
        return {f"x{i}": x for i, x in enumerate(self.point(unit).tolist())}

    def our_options(self) -> dict[str, Any]:
        """Return the arguments of `minimize` that pose the problem."""
        sides = list(zip(self.low, self.high, strict=True))
        variables = [Real(*side, bounds=side) for side in sides[: self.reals]]
        variables += [Categorical(list(range(int(high) + 1))) for _, high in sides[self.reals :]]
        return {
            "domain": {f"x{i}": variable for i, variable in enumerate(variables)},
            "objective": SumOfSquares("own") if self.has_residuals else "own",
            "subject_to": {"misses": (None, 0)} if self.limits else None,
            "x0": self.named(self.start),
            "noisy": self.problem.noise > 0,
        }

    def loss(self, own: Any, misses: Any = ()) -> float:
        return np.inf if max(misses, default=0) > 0 else float(own @ own if np.ndim(own) else own)

    def call(self, x: np.ndarray) -> tuple[Any, np.ndarray]:
        if len(self.losses) >= self.budget:
            raise BudgetSpent
        true, misses = self.problem.simulate(x)
        own = true + self.problem.noise * self.rng.normal(size=np.shape(true))
        self.losses.append((self.loss(own, misses), self.loss(true, misses)))
        return own, np.array(misses)


def guided(task: Task, **options: Any) -> float:
    """Return the true loss of the answer."""

    def simulate(point: dict[str, float]) -> dict[str, Any]:
        own, misses = task.call(np.array(list(point.values()), dtype=float))
        return {"own": own, "misses": misses}

    options |= task.our_options()
    answer = minimize(simulate, max_evals=task.budget, random_state=task.seed, **options).x
    return task.loss(*task.problem.simulate(np.array(list(answer.values()), dtype=float)))


def gp_sampler(task: Task) -> None:
    study, start = optuna_study("GPSampler", task.seed), task.point(task.start)
    study.enqueue_trial({f"x{i}": x if i < task.reals else int(x) for i, x in enumerate(start)})
    while True:
        trial = study.ask()
        x = [
            trial.suggest_float(f"x{i}", low, high)
            if i < task.reals
            else trial.suggest_categorical(f"x{i}", range(int(high) + 1))
            for i, (low, high) in enumerate(task.problem.bounds)
        ]
        own, misses = task.call(np.array(x, dtype=float))
        for number, miss in enumerate(misses):
            trial.set_constraint(str(number), miss)
        study.tell(trial, task.loss(own))


def restarted(task: Task) -> None:
    """DFO-LS for residuals, and else COBYQA, from random points. Choices are rounded."""
    import dfols

    known: dict[bytes, Any] = {}

    def outputs(unit: np.ndarray) -> Any:  # COBYQA asks for the value and the limits apart
        if unit.tobytes() not in known:
            known[unit.tobytes()] = task.call(task.point(unit))
        return known[unit.tobytes()]

    box, start = (np.zeros(task.dimension), np.ones(task.dimension)), task.start
    limits = [optimize.NonlinearConstraint(lambda u: outputs(u)[1], -np.inf, -1e-7)]
    while True:
        if task.has_residuals:
            options = {"objfun_has_noise": task.problem.noise > 0, "do_logging": False}
            dfols.solve(
                lambda u: task.call(task.point(u))[0],
                start,
                bounds=box,
                rhobeg=0.2,
                rhoend=1e-4,
                **options,
            )
        else:
            optimize.minimize(
                lambda u: float(outputs(u)[0]),
                start,
                method="COBYQA",
                bounds=optimize.Bounds(*box),
                constraints=limits * bool(task.limits),
                options={"initial_tr_radius": 0.2, "final_tr_radius": 1e-4},
            )
        start = task.rng.random(task.dimension)


def nomad(task: Task) -> None:
    """NOMAD 4 at its defaults, with a progressive barrier. Choices are integers."""
    import PyNomad

    def evaluate(point: Any) -> int:
        own, misses = task.call(np.array([point.get_coord(i) for i in range(task.dimension)]))
        point.setBBO(" ".join(map(repr, [task.loss(own), *misses.tolist()])).encode())
        return 1

    start = task.start
    for restart in itertools.count():
        if not (left := task.budget - len(task.losses)):
            return
        options = [
            f"BB_OUTPUT_TYPE OBJ{' PB' * task.limits}",
            f"BB_INPUT_TYPE ({' R' * task.reals}{' I' * task.problem.choices} )",
            *(f"MAX_BB_EVAL {left}", f"SEED {task.seed + restart}", "DISPLAY_DEGREE 0"),
        ]
        PyNomad.optimize(evaluate, *map(list, (task.point(start), task.low, task.high)), options)
        start = task.rng.random(task.dimension)


def reference(problem: Problem) -> dict[str, float]:
    """Return the typical loss, and the best that differential evolution finds without noise."""
    task = Task(problem, 0, REFERENCE_CALLS)
    drawn = [problem.simulate(task.point(unit)) for unit in task.rng.random((300, task.dimension))]
    typical = np.median([task.loss(own) for own, _ in drawn])

    def penalised(unit: np.ndarray) -> float:
        own, misses = problem.simulate(task.point(unit))
        miss = max(misses, default=0)
        return 1e6 * (1 + miss) if miss > 0 else task.loss(own)

    box, generations = [(0, 1)] * task.dimension, REFERENCE_CALLS // 10
    found = optimize.differential_evolution(
        penalised, box, popsize=10, maxiter=generations, seed=0, tol=0
    )
    return {"typical": float(typical), "best": float(found.fun)}


PEERS: dict[str, Callable[[Task], None]] = {
    "GPSampler": gp_sampler,
    "COBYQA or DFO-LS": restarted,
    "NOMAD": nomad,
}
OURS = {"guided": guided, "guided, batches of 8": partial(guided, batch_size=8)}


def run(method: str, name: str, seed: int) -> Any:
    """Return the true loss of the answer at each budget."""
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")
    if method == "reference":
        return reference(PROBLEMS[name])
    if method in OURS:
        return [OURS[method](Task(PROBLEMS[name], seed, budget)) for budget in BUDGETS]
    task = Task(PROBLEMS[name], seed, max(BUDGETS))
    with contextlib.suppress(BudgetSpent):
        PEERS[method](task)
    return [min(task.losses[: budget * task.dimension])[1] for budget in BUDGETS]


def main() -> None:
    parser = argument_parser(__doc__)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--without", nargs="*", default=[], choices=[*OURS, *PEERS])
    parser.add_argument("--development", action="store_true", help="use the unreported problems")
    flags = parser.parse_args()
    names, seeds = list(DEVELOPMENT if flags.development else REPORTED), range(flags.seeds)
    methods = [method for method in (*OURS, *PEERS) if method not in flags.without]
    known = run_jobs("basins", run, [("reference", name, 0) for name in names], flags).values()
    jobs = [
        (method, name, seed)
        for method, name in itertools.product(methods, names)
        for seed in seeds[: SLOW.get(method)]
    ]
    results = run_jobs("basins", run, jobs, flags)
    by_seed: dict[str, list[Any]] = {method: [] for method in methods}
    for name, found in zip(names, known, strict=True):
        losses = {m: np.array([results[j] for j in jobs if j[:2] == (m, name)]) for m in methods}
        best = min(found["best"], *(each.min() for each in losses.values()))
        for method, each in losses.items():
            gaps = (each - best) / (found["typical"] - best)
            by_seed[method].append((gaps[..., None] <= ACCURACIES).mean(axis=-1))
    scores = {method: np.mean(each, axis=1) for method, each in by_seed.items()}
    if peers := [scores[method] for method in methods if method in PEERS]:
        scores["best peer"] = np.max(peers, axis=0)
    columns = [np.vstack([each, each.mean(axis=0)]) for each in scores.values()]
    rows = [
        [name, *(" / ".join(f"{s:.2f}" for s in column[row]) for column in columns)]
        for row, name in enumerate([*names, "**mean**"])
    ]
    print_table(["10·d / 30·d calls", *scores], rows)
    means = [np.mean(each, axis=0) for each in by_seed.values()]
    error = max((each.std(axis=0, ddof=1) / len(each) ** 0.5).max() for each in means)
    print(f"The largest standard error of a mean is {error:.3f}.")
    if peers and "guided" in scores:
        ratios = scores["guided"].mean(axis=0) / scores["best peer"].mean(axis=0)
        print("guided ÷ best peer:", " / ".join(f"{ratio:.2f}" for ratio in ratios))


if __name__ == "__main__":
    main()
