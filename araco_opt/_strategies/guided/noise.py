"""Noise policies: what the searches do differently if calls are noisy. A run has one."""

from __future__ import annotations

import math

import numpy as np

from araco_opt._models.model import Model
from araco_opt._models.outliers import is_outlier
from araco_opt._strategies.guided.regions.training_set import Selection
from araco_opt._strategies.guided.settings import ALLOCATION, GLOBAL, LOCAL, SQP, AllocationPrior


class NoisePolicy:
    """The policy for exact calls, from which the others depart.

    Attributes
    ----------
    trusts_values : whether one value shows how good a point is. If not, the best calls are only the
        luckiest, and the searches follow their models' estimates.
    replicates : whether a point may be asked again.
    fits_noise : whether kernels expect noise, and not just rounding.
    warps : whether the local model may warp the losses, which would bias a mean.
    separation : the least distance between the global model's calls.
    allocation_prior : how the searches share the calls, if the noise decides that.
    """

    trusts_values = True
    replicates = False
    fits_noise = False
    warps = True
    separation = GLOBAL.separation
    allocation_prior: AllocationPrior | None = None

    def outliers(self, model: Model, calls: int, keeps_low: bool) -> np.ndarray:
        """Mark which of a model's first so many calls it should be fitted without."""
        return np.zeros(calls, dtype=bool)

    def local_selection(self, enough: Selection, dimension: int) -> Selection:
        """Return which calls a local model takes, given what is `enough` for exact ones."""
        return enough

    def least_step(self, rng: np.random.Generator) -> float:
        """Draw how far from the centre a local call must be, as a share of the way to a corner."""
        return 0

    def beta_factor(self, rng: np.random.Generator) -> float:
        """Draw the factor on the global search's β, once it shares the calls."""
        return 1

    def back_off(self, deviations: np.ndarray, step_length: float) -> np.ndarray:
        """Return how far within each limit a step should stay, given the model's doubt there."""
        return np.minimum(deviations, SQP.max_back_off * step_length)

    def back_off_share(self, gain: float, cost: float) -> float:
        """Return how much of that to take, if all of it would cost so much of the step's gain."""
        affordable = SQP.back_off_cost * max(gain, 0)
        return 1.0 if cost <= affordable else affordable / cost


class Noisy(NoisePolicy):
    trusts_values = False
    replicates = True
    fits_noise = True
    warps = False
    separation = 0
    allocation_prior = ALLOCATION.noisy

    def outliers(self, model: Model, calls: int, keeps_low: bool) -> np.ndarray:
        return is_outlier(model.loo_residuals()[:calls], keeps_low)

    def local_selection(self, enough: Selection, dimension: int) -> Selection:
        """Take all that fit, the region's latest first: a central cluster cannot show a slope."""
        size = max(LOCAL.capacity_per_variable * dimension, *LOCAL.capacity)
        return Selection(size, LOCAL.pool_factor * size, math.sqrt(dimension))

    def least_step(self, rng: np.random.Generator) -> float:
        """Calls near the centre say little about where the minimum is."""
        return rng.random()

    def beta_factor(self, rng: np.random.Generator) -> float:
        """The local search never ends, so only a bolder global search finds other basins."""
        return GLOBAL.noisy_boost ** rng.random()

    def back_off(self, deviations: np.ndarray, step_length: float) -> np.ndarray:
        """A little more than one deviation, since that changes along the way."""
        return 1.1 * deviations + 1e-9

    def back_off_share(self, gain: float, cost: float) -> float:
        return 1.0


# By the value of the user's argument `noisy`.
NOISE_POLICIES: dict[bool, NoisePolicy] = {False: NoisePolicy(), True: Noisy()}
