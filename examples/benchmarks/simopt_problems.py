"""The stochastic simulators of the SimOpt testbed (Eckman, Henderson and Shashaani, 2023).

"guided" starts from ranges of half to one and a half times the testbed's starting point, or from 0
to 1 where that is 0. Each of its calls is one replication, with random numbers of its own.
"""

from __future__ import annotations

import os
from typing import Any

import numpy as np
from scipy.optimize import LinearConstraint

from araco_opt import Integer, Real

os.environ.setdefault("MRG32K3A_BACKEND", "rust")  # the same numbers, faster

from mrg32k3a.mrg32k3a import MRG32k3a
from simopt.base import Solution
from simopt.directory import problem_directory, solver_directory
from simopt.experiment.run_solver import _run_mrep

DEVELOPMENT = (
    *("CNTNEWS-1", "PARAMESTI-1", "SSCONT-1", "IRONORECONT-1", "SAN-1"),
    *("DUALSOURCING-1", "RMITD-1", "FACSIZE-1", "FACSIZE-2"),
)
REPORTED = (
    *("MM1-1", "EXAMPLE-1", "AMBULANCE-1", "DYNAMNEWS-1", "FIXEDSAN-1"),
    *("EXAMPLE-2", "IRONORE-1", "TABLEALLOCATION-1", "CHESS-1", "CONTAM-2", "SAN-2"),
)
LINEAR_CONSTRAINTS = {
    "RMITD-1": LinearConstraint([[1, -1, 0], [0, 1, -1]], lb=0),
    "FACSIZE-2": LinearConstraint([[1, 1, 1]], ub=500),
    "TABLEALLOCATION-1": LinearConstraint([[2, 4, 6, 8]], ub=80),
}
SLOW = {"MM1-1", "AMBULANCE-1", "CHESS-1", "DUALSOURCING-1", "IRONORE-1", "IRONORECONT-1"}


class Simulator:
    """A problem of the testbed as a minimisation, with limits that are met at or below 0."""

    def __init__(self, name: str, budget: int = 1000) -> None:
        self.name = name
        self.problem = problem_directory[name](fixed_factors={"budget": budget})
        self.start = list(self.problem.factors["initial_solution"])
        self.has_limits = self.problem.n_stochastic_constraints > 0
        self.is_whole = [self.problem.variable_type.name == "DISCRETE"] * len(self.start)
        if name == "IRONORE-1":
            self.is_whole[1] = True

    @property
    def suits_astro_df(self) -> bool:
        return not (self.has_limits or any(self.is_whole) or self.name in LINEAR_CONSTRAINTS)

    def arguments(self) -> dict[str, Any]:
        """Return the arguments of `minimize` that describe the problem."""
        domain = []
        for start, is_whole, *bounds in zip(
            self.start,
            self.is_whole,
            self.problem.lower_bounds,
            self.problem.upper_bounds,
            strict=True,
        ):
            low, high = np.clip((start / 2, 1.5 * start) if start else (0, 1), *bounds)
            if is_whole:
                ends = [None if np.isinf(end) else int(end) for end in bounds]
                domain.append(Integer(int(low), int(high), bounds=tuple(ends)))
            else:
                domain.append(Real(low, high, bounds=tuple(bounds)))
        return {
            "domain": domain,
            "x0": self.start,
            "constraints": LINEAR_CONSTRAINTS.get(self.name),
            "objective": "loss",
            "subject_to": {"excess": (None, 0)} if self.has_limits else None,
        }

    def streams(self, number: int) -> list[MRG32k3a]:
        count = self.problem.model.n_rngs
        return [MRG32k3a(s_ss_sss_index=[number, each, 0]) for each in range(count)]

    def mean(self, x: Any, streams: list[MRG32k3a], replications: int = 1) -> dict[str, Any]:
        pairs = zip(x, self.is_whole, strict=True)
        solution = Solution(
            tuple(int(v) if whole else float(v) for v, whole in pairs), self.problem
        )
        solution.attach_rngs(streams, copy=False)
        self.problem.simulate(solution, replications)
        outputs = {"loss": -self.problem.minmax[0] * float(solution.objectives_mean[0])}
        if self.has_limits:
            outputs["excess"] = np.array(solution.stoch_constraints_mean, dtype=float)
        return outputs

    def truth(self, x: Any) -> tuple[float, float]:
        """Return the loss and the worst excess, on random numbers that no method has seen."""
        outputs = self.mean(x, self.streams(0), 400 if self.name in SLOW else 4000)
        return outputs["loss"], float(np.max(outputs.get("excess", 0)))

    def astro_df(self, seed: int, has_common_numbers: bool) -> list[float]:
        solver = solver_directory["ASTRODF"](fixed_factors={"crn_across_solns": has_common_numbers})
        return list(_run_mrep(solver, self.problem, seed)[0]["solution"].iloc[-1])
