"""pymoo's problems with several objectives, their true fronts, and boxes that miss those."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import moocore
import numpy as np
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.optimize import minimize
from pymoo.problems import get_problem

DEVELOPMENT: dict[str, dict[str, int]] = {
    "zdt1": {"n_var": 5},
    "zdt3": {"n_var": 4},
    "kursawe": {},
    "dtlz2": {"n_var": 5, "n_obj": 3},
    "wfg7": {"n_var": 6, "n_obj": 2},
    "bnh": {},
    "tnk": {},
    "welded_beam": {},
}
HELD_OUT: dict[str, dict[str, int]] = {
    "zdt2": {"n_var": 6},
    "zdt6": {"n_var": 3},
    "dtlz5": {"n_var": 6, "n_obj": 4},
    "dtlz7": {"n_var": 5, "n_obj": 3},
    "wfg2": {"n_var": 6, "n_obj": 2},
    "srn": {},
    "osy": {},
    "truss2d": {},
    "carside": {},
    "c2dtlz2": {"n_var": 4, "n_obj": 3},
}
MARGIN = 0.1  # of the true front's extent, from its worst values to the reference point
WRONG_WIDTH = 0.25  # of each range
_POPULATION, _GENERATIONS = 400, 300


def problem_of(name: str) -> Any:
    return get_problem(name, **(DEVELOPMENT | HELD_OUT)[name])


def evaluate(problem: Any, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the objectives, and the outputs that must be at most 0."""
    with np.errstate(all="ignore"):
        return problem.evaluate(points, return_values_of=["F", "G"])


def solve(name: str) -> dict[str, Any]:
    """Stand in for the true front by the best of NSGA-II's 120,000 calls."""
    problem, calls = problem_of(name), []
    minimize(
        problem,
        NSGA2(_POPULATION),
        ("n_gen", _GENERATIONS),
        seed=0,
        callback=lambda algorithm: calls.append(algorithm.opt.get("X", "F")),
    )
    points, values = map(np.vstack, zip(*calls[-_GENERATIONS // 3 :: 10], strict=True))
    best = moocore.is_nondominated(values)
    return {"points": points[best].tolist(), "values": values[best].tolist()}


@dataclass
class Truth:
    points: np.ndarray
    values: np.ndarray

    def share(self, values: np.ndarray) -> float:
        """Return the share of the true front's hypervolume that these feasible values have."""
        low, extent = self.values.min(axis=0), np.ptp(self.values, axis=0)
        found, true = (
            moocore.hypervolume((each - low) / extent, ref=1 + MARGIN) if len(each) else 0.0
            for each in (values, self.values)
        )
        return found / true

    def wrong_box(self, problem: Any, seed: int) -> np.ndarray:
        """Return a box within the bounds in which no point comes near the front."""
        rng, spans = np.random.default_rng(seed), problem.xu - problem.xl
        slack = 0.02 * np.ptp(self.values, axis=0)
        while True:
            low = problem.xl + rng.random(problem.n_var) * (1 - WRONG_WIDTH) * spans
            high = low + WRONG_WIDTH * spans
            values, limited = evaluate(problem, rng.uniform(low, high, (1000, problem.n_var)))
            feasible = values[(limited <= 0).all(axis=1)]
            is_beaten = all((self.values <= each - slack).all(axis=1).any() for each in feasible)
            if is_beaten and not ((low <= self.points) & (self.points <= high)).all(axis=1).any():
                return np.column_stack([low, high])
