"""Goals with one objective: a value, or a sum of squared residuals."""

from __future__ import annotations

import numpy as np
from scipy.special import erfcx

from araco_opt._models.algebra import HUGE, TINY
from araco_opt._models.ard_gp import ArdGP
from araco_opt._models.gp import IndependentGPs
from araco_opt._models.residual_gp import ResidualGP
from araco_opt._models.resolution import resolution
from araco_opt._strategies.guided.goals.base import SearchGoal, Utility
from araco_opt._strategies.guided.settings import BASINS, RESTARTS
from araco_opt._trials.observations import Observations
from araco_opt._trials.ranking import best_first, best_row, rank_of

_TAIL = 30  # standard deviations, beyond which the score follows the log of their number


class LowerConfidenceBound:
    """The `Utility` mean - β·deviation."""

    is_log = False

    def score(self, mean: np.ndarray, deviation: np.ndarray, beta: float) -> np.ndarray:
        return mean[:, 0] - beta * deviation[:, 0]

    def assume(self, mean: np.ndarray) -> None:
        """The bound does not depend on the best call."""


def log_improvement(lead: np.ndarray, deviation: np.ndarray) -> np.ndarray:
    """Return log E max(Y, 0) for a normal Y, less a constant. It keeps its slope far below 0.

    See Ament and others, Unexpected improvements to expected improvement (2023).
    """
    width = np.maximum(deviation, 1 / HUGE)
    z = lead / width
    near = z.clip(-_TAIL, _TAIL)
    # E max(z - Z, 0) = φ(z)·(1 + z·Φ(z) / φ(z)), and erfcx gives that ratio without underflow.
    logs = np.log1p(near * np.sqrt(np.pi / 2) * erfcx(-near / np.sqrt(2))) - near**2 / 2
    return np.log(width) + logs + np.sign(z) * np.log(np.abs(z).clip(_TAIL) / _TAIL)


class ExpectedImprovement:
    """The `Utility` -log E max(level - Y, 0)."""

    is_log = True

    def __init__(self, level: float) -> None:
        self._level = level

    def score(self, mean: np.ndarray, deviation: np.ndarray, beta: float) -> np.ndarray:
        return -log_improvement(self._level - mean[:, 0], deviation[:, 0])

    def assume(self, mean: np.ndarray) -> None:
        self._level = mean.min(initial=self._level)


class ValueGoal(SearchGoal):
    @property
    def residual_count(self) -> int:
        """How many columns are residuals, which have Gauss-Newton steps and no logarithms."""
        return 0

    def losses(self, calls: Observations) -> np.ndarray:
        return calls.losses[:, None]

    def with_losses(self, outputs: np.ndarray, losses: np.ndarray) -> np.ndarray:
        return np.hstack([self.layout.sign * losses, self.layout.limited(outputs)])

    def best(self, seen: Observations) -> np.ndarray:
        return np.array([best_row(seen)])

    def sorted(self, seen: Observations, rows: np.ndarray) -> np.ndarray:
        return rows[best_first(seen, rows)]

    def improves(self, seen: Observations, rows: np.ndarray, incumbent: int) -> np.ndarray:
        to_beat = rank_of(seen, incumbent)
        return np.array([rank_of(seen, row) < to_beat for row in rows], dtype=bool)

    def targets(self, seen: Observations, rows: np.ndarray) -> np.ndarray:
        """A plateau has no more to give, however good it is, so it counts as mediocre."""
        losses = seen.losses[rows]
        tied = losses == losses.min()
        if RESTARTS.plateau_ties <= tied.sum() < len(rows):
            worse = np.sort(losses[~tied])
            losses[np.flatnonzero(tied)[1:]] = worse[len(worse) // 2]
        return losses[:, None]

    def utility(self, model: IndependentGPs, best: np.ndarray, rng: np.random.Generator) -> Utility:
        return LowerConfidenceBound()

    def uses_sqp(self, limits_matter: bool) -> bool:
        return limits_matter

    def uses_improvement(self, is_wanted: bool) -> bool:
        return is_wanted

    def gradient(self, own: np.ndarray, jacobian: np.ndarray) -> np.ndarray:
        """Return the loss's gradient, from the objective's `own` columns and their Jacobian."""
        return self.layout.sign * jacobian[0]

    def resolution(self, outputs: np.ndarray) -> float:
        return float(resolution(outputs[:, :1])[0])

    def improved_by(self, own: np.ndarray, amounts: np.ndarray) -> np.ndarray:
        """Return the objective's columns, each made better by an amount."""
        return own - self.layout.sign * amounts


class LeastSquaresGoal(ValueGoal):
    design_shows_basins = False

    @property
    def residual_count(self) -> int:
        return self.layout.first_limited

    def uses_sqp(self, limits_matter: bool) -> bool:
        return True

    def uses_improvement(self, is_wanted: bool) -> bool:
        return True

    def global_gp(
        self, categories: np.ndarray, start: np.ndarray | None, outputs: np.ndarray
    ) -> ArdGP:
        return ResidualGP(categories, start, outputs[:, : self.residual_count])

    def basin_depth(self, rise: float, loss: float) -> float:
        """A fit that may yet become exact counts as shallow, so it is not paused."""
        return min(rise, BASINS.fit_depth * loss)

    def falls_short(self, loss: float, losses: np.ndarray) -> bool:
        return bool(loss > BASINS.poor_fit * np.quantile(losses, BASINS.top_quantile))

    def with_losses(self, outputs: np.ndarray, losses: np.ndarray) -> np.ndarray:
        factors = np.sqrt(losses.clip(0)) / np.sqrt(self.layout.losses(outputs) + TINY)[:, None]
        residuals = outputs[:, : self.layout.first_limited] * factors
        return np.hstack([residuals, self.layout.limited(outputs)])

    def gradient(self, own: np.ndarray, jacobian: np.ndarray) -> np.ndarray:
        return 2 * own @ jacobian

    def resolution(self, outputs: np.ndarray) -> float:
        own = outputs[:, : self.residual_count]
        return float(np.hypot.reduce(2 * own[0] * resolution(own), initial=0))

    def improved_by(self, own: np.ndarray, amounts: np.ndarray) -> np.ndarray:
        return np.copysign(np.maximum(np.abs(own) - amounts, 0), own)
