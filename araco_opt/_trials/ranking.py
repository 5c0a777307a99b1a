"""What "better" means, for the engine and for every strategy.

Feasible calls come first, in the order of their losses. Infeasible calls follow in the order of
their violations, and failed calls come last. These are the feasibility rules of Deb (2000).
"""

from __future__ import annotations

import numpy as np

from araco_opt._trials.observations import Observations

FAILED = np.inf, 0.0  # the rank of a failed call


def rank_of(calls: Observations, row: int) -> tuple[float, float]:
    """Return a pair that is lower for a better call, and equal for an equally good one."""
    violation = float(calls.violations[row])
    return violation, 0.0 if violation else float(calls.losses[row])


def best_row(calls: Observations) -> int:
    """Return the first of the best calls."""
    row = int(np.where(calls.feasible, calls.losses, np.inf).argmin())
    return int(calls.violations.argmin()) if calls.violations[row] else row


def best_first(calls: Observations, rows: np.ndarray | slice = slice(None)) -> np.ndarray:
    """Return the positions within `rows` from best to worst. Ties keep their order."""
    violations = calls.violations[rows]
    return np.lexsort((np.where(violations == 0, calls.losses[rows], 0), violations))


def canonical_order(calls: Observations) -> np.ndarray:
    """Return the rows best first. Ties go by the points, so the order of telling has no effect."""
    by_point = np.lexsort(calls.points.T)
    return by_point[best_first(calls, by_point)]
