"""Does the colony earn its place? It meets random search with a local polish, at equal time.

Both minimise acquisition functions that were recorded in real runs, and both get the same seeds,
which are routes worked out from the model. A figure is the share that a method finds of the gain
from the best seed to the best route that any has found, in 30 times as long too.
"""

from __future__ import annotations

import argparse
import contextlib
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any
from unittest import mock

import numpy as np
from peers import BudgetSpent
from scipy import optimize
from store import print_table
from threadpoolctl import threadpool_limits

from araco_opt import Categorical, Integer, Real, minimize
from araco_opt._colony.walk import Colony, Scorer

KINDS = {"3 reals": (3, 0), "10 reals": (10, 0), "40 reals": (40, 0)}
KINDS |= {"4 reals, 4 discrete": (4, 4), "10 reals, 20 discrete": (10, 20)}
CALLS, RECORDS_PER_RUN, LONGER = 120, 12, 30
RANDOM_SHARE, STEP = 0.3, 1e-6  # of the time; and of a finite difference


@dataclass
class Acquisition:
    colony: Colony
    score: Scorer
    pheromone: np.ndarray
    seeds: np.ndarray


def record(reals: int, discrete: int, seed: int) -> list[Acquisition]:
    """Return some acquisitions of a run on a rippled bowl. Half of `discrete` are choices."""
    rng, count = np.random.default_rng(seed), reals + discrete
    kinds = [Real(0, 4, grow=False)] * reals
    kinds += [Integer(0, 4, grow=False), Categorical(list(range(5)))] * (discrete // 2)
    best, weights = rng.uniform(0, 4, count), rng.lognormal(size=count)
    mixing, recorded, walk = (
        np.eye(count) + rng.normal(size=(count, count)) / count,
        [],
        Colony.walk,
    )

    def objective(point: dict[str, float]) -> float:
        offsets = mixing @ (np.array(list(point.values())) - best)
        return float(weights @ (offsets**2 / 2 - np.cos(3 * offsets)))

    def recording(colony: Colony, score: Scorer, pheromone: Any, seeds: Any, rng: Any) -> Any:
        recorded.append(Acquisition(colony, score, pheromone, seeds))
        return walk(colony, score, pheromone, seeds, rng)

    with mock.patch.object(Colony, "walk", recording):
        domain = {f"x{i}": kind for i, kind in enumerate(kinds)}
        minimize(objective, domain, max_evals=CALLS, random_state=seed)
    return [recorded[i] for i in rng.choice(len(recorded), RECORDS_PER_RUN, replace=False)]


def ants(task: Acquisition, score: Scorer, rng: np.random.Generator, seconds: float) -> None:
    task.colony.walk(score, task.pheromone, task.seeds, rng)


def blind_ants(task: Acquisition, score: Scorer, rng: np.random.Generator, seconds: float) -> None:
    colony = replace(task.colony, follows_pheromone=False)
    colony.walk(score, colony.first_pheromone(task.seeds[:0]), task.seeds, rng)


def polished(task: Acquisition, score: Scorer, rng: np.random.Generator, seconds: float) -> None:
    """Score random routes. From the best, take turns at L-BFGS-B and at changing one choice."""
    started, categories = time.perf_counter(), task.colony.categories
    ordered, found = categories == 0, [(np.inf, np.zeros(len(categories)))]

    def scores(routes: np.ndarray) -> np.ndarray:
        if time.perf_counter() - started > seconds:
            raise BudgetSpent
        _, routes, values = score(routes)
        found[0] = min(found[0], (values.min(), routes[values.argmin()]), key=lambda f: f[0])
        return values

    def drawn(count: int) -> np.ndarray:
        shares = rng.random((count, len(categories)))
        return np.where(ordered, 2 * shares - 1, np.floor(shares * categories))

    def with_gradient(position: np.ndarray) -> tuple[float, np.ndarray]:
        routes = np.tile(found[0][1], (len(position) + 1, 1))
        routes[:, ordered] = position + STEP * np.eye(len(position) + 1, len(position), -1)
        values = scores(routes).clip(max=1e30)
        return values[0], (values[1:] - values[0]) / STEP

    with contextlib.suppress(BudgetSpent):
        scores(np.vstack([task.seeds, drawn(64)]))
        while time.perf_counter() - started < RANDOM_SHARE * seconds:
            scores(drawn(64))
        while True:
            if not ordered.all():
                is_changed = np.eye(len(ordered), dtype=bool)[rng.integers(len(ordered), size=64)]
                scores(np.where(is_changed, drawn(64), found[0][1]))
            start, box = found[0][1][ordered].clip(-1, 1), [(-1, 1)] * ordered.sum()
            optimize.fmin_l_bfgs_b(with_gradient, start, bounds=box, maxiter=5)


def lowest(method: Callable[..., None], task: Acquisition, seconds: float) -> tuple[float, float]:
    """Return the lowest score that a method has seen, and the time that it took."""
    seen = [np.inf]

    def score(routes: np.ndarray) -> Any:
        scored = task.score(routes)
        seen.append(scored[2].min())
        return scored

    rng, started = np.random.default_rng(0), time.perf_counter()
    method(task, score, rng, seconds)
    return min(seen), time.perf_counter() - started


def contest(task: Acquisition) -> np.ndarray:
    """Return the shares of the colony, of blind ants and of the polish, and the colony's time."""
    lowest(ants, task, 0)  # to warm the caches
    found, seconds = lowest(ants, task, 0)
    others = [lowest(method, task, seconds)[0] for method in (blind_ants, polished)]
    best = min(found, *others, lowest(polished, task, LONGER * seconds)[0])
    level = task.score(task.seeds)[2].min() if len(task.seeds) else np.inf
    with np.errstate(invalid="ignore"):
        return np.append((level - np.array([found, *others])) / (level - best), seconds)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--development", action="store_true", help="use the unreported seeds")
    first, rows = 100 * parser.parse_args().development, []
    for name, kind in KINDS.items():
        tasks = [task for seed in range(first, first + 10) for task in record(*kind, seed)]
        results = np.array(list(map(contest, tasks)))
        results = results[np.isfinite(results).all(axis=1)]  # in the others, a seed was the best
        wins = np.mean(np.sign(results[:, 0] - results[:, 2])) / 2 + 0.5
        shares = (f"{share:.2f}" for share in results[:, :3].mean(axis=0))
        rows.append(
            [name, len(results), *shares, f"{wins:.0%}", f"{1e3 * results[:, 3].mean():.1f}"]
        )
    methods = ["colony", "no pheromone", "random and polish"]
    print_table(["Variables", "acquisitions", *methods, "colony beats that", "ms"], rows)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
