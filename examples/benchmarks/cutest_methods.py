"""The methods of the CUTEst benchmark. Each runs until `call` raises `BudgetSpent`.

Peers work in units of half the starting box, with a first step of a quarter of its width. When one
has converged, it restarts from a random point of the box.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from cutest_problems import Problem
from scipy import optimize

import araco_opt

FIRST_STEP, LAST_STEP = 0.5, 1e-10
PENALTY = 100  # for a violation as large as the output is at the start, in sizes of the first value
HUGE = 1e30  # what peers get for NaN
MOST_REPEATS = 100


class Stuck(Exception):
    """A peer keeps asking for points that it has had, which costs it nothing, and so restarts."""


@dataclass
class Task:
    problem: Problem
    call: Callable[[np.ndarray], dict[str, Any]]
    seed: int

    def __post_init__(self) -> None:
        problem = self.problem
        self.free = problem.half > 0
        self.bounds = (problem.bounds.T - problem.start)[:, self.free] / problem.half[self.free]
        self._known: dict[bytes, dict[str, Any]] = {}
        self._repeats = 0

    def scaled(self, z: np.ndarray) -> dict[str, Any]:
        """Peers ask for the value and the constraints apart, which counts as one call."""
        self._repeats += 1
        if self._repeats > MOST_REPEATS:
            self._repeats = 0
            raise Stuck
        if (key := z.tobytes()) not in self._known:
            self._repeats = 0
            x = self.problem.start.copy()
            x[self.free] += z * self.problem.half[self.free]
            outputs = self.call(np.clip(x, *self.problem.bounds.T)).items()
            self._known[key] = {
                name: np.nan_to_num(value, nan=HUGE, posinf=HUGE, neginf=HUGE)
                for name, value in outputs
            }
        return self._known[key]

    def starts(self) -> Iterator[np.ndarray]:
        rng = np.random.default_rng(self.seed)
        yield np.zeros(self.free.sum())
        while True:
            yield rng.uniform(*np.clip(self.bounds, -1, 1))


def ours(task: Task, by_outputs: bool = True, **options: Any) -> None:
    problem, call = task.problem, task.call
    box = np.clip([problem.start - problem.half, problem.start + problem.half], *problem.bounds.T)
    if problem.kind == "residuals" and by_outputs:
        options["objective"] = araco_opt.SumOfSquares("zero")
    elif problem.kind != "smooth" and by_outputs:
        options |= {"objective": "f", "subject_to": {"below": (None, 0), "zero": (0, 0)}}
    else:
        call = _penalised(task)
    optimizer = araco_opt.AracoOptimizer(
        box.T, bounds=problem.bounds, x0=problem.start, random_state=task.seed, **options
    )
    while not optimizer.done:
        points = optimizer.ask()
        optimizer.tell(points, [call(point) for point in points])


def _penalised(task: Task) -> Callable[[np.ndarray], float]:
    first = task.problem.outputs(task.problem.start)
    sizes = {name: np.maximum(np.abs(value), 1) for name, value in first.items()}

    def value(x: np.ndarray) -> float:
        outputs = task.call(x)
        missed = (np.maximum(outputs["below"], 0) / sizes["below"]).sum()
        if task.problem.kind != "residuals":
            missed += (np.abs(outputs["zero"]) / sizes["zero"]).sum()
        return outputs["f"] + PENALTY * sizes["f"] * missed

    return value


def cobyqa(task: Task) -> None:
    first, constraints = task.problem.outputs(task.problem.start), []
    radii = {"initial_tr_radius": FIRST_STEP, "final_tr_radius": LAST_STEP}
    for name, lower in (("below", -np.inf), ("zero", 0)):
        if len(first[name]):
            constraints.append(
                optimize.NonlinearConstraint(lambda z, name=name: task.scaled(z)[name], lower, 0)
            )
    for start in task.starts():
        with suppress(Stuck):
            optimize.minimize(
                lambda z: float(task.scaled(z)["f"]),
                start,
                method="COBYQA",
                bounds=optimize.Bounds(*task.bounds),
                constraints=constraints,
                options={"maxiter": 10**5, "maxfev": 10**5, **radii},
            )


def dfo_ls(task: Task) -> None:
    import dfols

    for start in task.starts():
        with suppress(Stuck):
            dfols.solve(
                lambda z: task.scaled(z)["zero"],
                start,
                bounds=tuple(np.clip(task.bounds, -1e20, 1e20)),
                rhobeg=FIRST_STEP,
                rhoend=LAST_STEP,
                maxfun=10**5,
                user_params={"model.abs_tol": 1e-30},
                do_logging=False,
            )


def lq_cma_es(task: Task) -> None:
    import cma

    for restart, start in enumerate(task.starts()):
        options = {"verbose": -9, "verb_log": 0, "seed": task.seed + restart + 1}
        options["bounds"] = task.bounds.tolist()
        with suppress(Stuck):
            cma.fmin_lq_surr2(
                lambda z: float(task.scaled(np.array(z))["f"]), start, FIRST_STEP, options
            )


METHODS: dict[str, Callable[[Task], None]] = {
    "guided": ours,
    "guided, one number": partial(ours, by_outputs=False),
    "COBYQA": cobyqa,
    "DFO-LS": dfo_ls,
    "lq-CMA-ES": lq_cma_es,
}
