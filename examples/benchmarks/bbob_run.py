"""One run of one method on one BBOB problem, and its score."""

from __future__ import annotations

import contextlib
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import ioh
import numpy as np
from peers import PEERS, BudgetSpent, Task

from araco_opt import AracoOptimizer

TARGETS = np.logspace(2, -8, 51)


def _ours(task: Task, reseed: int = 0, **options: Any) -> None:
    bounds = task.box if task.bounded else None
    seed = task.seed + 1_000_000 * reseed
    optimizer = AracoOptimizer(task.box, bounds=bounds, random_state=seed, **options)
    while not optimizer.done:
        points = optimizer.ask()
        optimizer.tell(points, [task.objective(point) for point in points])


METHODS: dict[str, Callable[[Task], None]] = {
    **PEERS,
    "guided": _ours,
    "guided, second seed": partial(_ours, reseed=1),
    "guided, third seed": partial(_ours, reseed=2),
    "araco": partial(_ours, strategy="araco"),
    "guided, batches of 8": partial(_ours, batch_size=8),
    "no surrogate": partial(_ours, params={"surrogate": False}),
    "no turning axes": partial(_ours, params={"turning": False}),
    "no pheromone": partial(_ours, params={"pheromone": False}),
    "no expansion": partial(_ours, params={"expansion": False}),
}


def run(
    method: str, box: str, dimension: int, function: int, instance: int, calls_per_dimension: int
) -> dict[str, Any]:
    """Return the best error after each `dimension` calls."""
    problem = ioh.get_problem(function, instance, dimension)
    budget = calls_per_dimension * dimension
    errors: list[float] = []

    def objective(point: np.ndarray) -> float:
        if len(errors) == budget or (errors and errors[-1] <= TARGETS[-1]):
            raise BudgetSpent
        value = float(problem(np.ravel(point)))
        errors.append(value - problem.optimum.y)
        return value

    if box == "right":
        low, high = np.full(dimension, -5.0), np.full(dimension, 5.0)
    else:
        low = np.where(problem.optimum.x > 0, -5.0, 4.0)
        high = low + 1
    seed = 10_000 * instance + 100 * function + dimension
    with contextlib.suppress(BudgetSpent), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        METHODS[method](Task(objective, low, high, box == "right", budget, seed))
    best = np.fmin.accumulate(errors + [np.inf] * (budget - len(errors)))
    return {"errors": best[dimension - 1 :: dimension].tolist()}


def score(result: dict[str, Any], calls_per_dimension: int) -> float:
    """Return the share of the targets reached within ``calls_per_dimension * d`` calls."""
    return float(np.mean(result["errors"][calls_per_dimension - 1] <= TARGETS))
