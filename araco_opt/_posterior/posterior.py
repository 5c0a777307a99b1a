"""The joint posterior of all outputs' means."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import chain, repeat
from typing import NamedTuple

import numpy as np

from araco_opt._models.algebra import distances
from araco_opt._models.noisy_gp import Prediction
from araco_opt._posterior.evidence import Evidence
from araco_opt._posterior.output_model import OutputModel, Tuning, tuned_model
from araco_opt._posterior.settings import POSTERIOR
from araco_opt._posterior.survey import Survey
from araco_opt._space.search_space import SearchSpace

_NEAR = 1e-6  # Smaller distances between features are only rounding.


class Estimate(NamedTuple):
    """The means at k points, and their standard errors, (k, columns).

    They are in the user's units wherever calls are good, and compressed far beyond: see `reported`.
    """

    points: np.ndarray
    mean: np.ndarray
    deviation: np.ndarray
    features: np.ndarray
    parts: list[Prediction]  # one for each model


class Posterior:
    """It has a model for each of the evidence's groups of columns. Fitting is deterministic.

    `tunings` are the hyperparameters of an earlier fit, in the order of the groups. They are tuned
    further if `retunes` is set. A model that has none is tuned from its prior.
    """

    def __init__(
        self,
        space: SearchSpace,
        evidence: Evidence,
        most_sites: int,
        tunings: Sequence[Tuning],
        retunes: bool = False,
        has_even_noise: bool = False,
    ) -> None:
        self.evidence, self.groups = evidence, evidence.groups
        self._has_even_noise = has_even_noise
        self.survey = Survey(space, evidence)
        self.models = [
            self._fitted(columns, most_sites, tuning, retunes)
            for columns, tuning in zip(self.groups, chain(tunings, repeat(None)), strict=False)
        ]

    @property
    def tunings(self) -> list[Tuning]:
        return [Tuning(model.gp.logs, model.compresses) for model in self.models]

    def at(self, points: np.ndarray) -> Estimate:
        return self.at_features(points, self.survey.scaling.features_of(points))

    def at_features(self, points: np.ndarray, features: np.ndarray) -> Estimate:
        mean, deviation = np.empty((2, len(points), self.evidence.values.shape[1]))
        parts = [model.gp.predict(features) for model in self.models]
        for columns, model, part in zip(self.groups, self.models, parts, strict=True):
            mean[:, columns] = model.centre + model.scale * part.mean
            deviation[:, columns] = model.deviations(part.variance)
        return Estimate(points, mean, deviation, features, parts)

    def noises(self, estimate: Estimate) -> list[np.ndarray]:
        """Return for each model the variance of a call at these points, in its part's units."""
        basis = self.survey.noise_basis_at(estimate.features)
        return [model.noise(basis) for model in self.models]

    def log_chance_of_result(self, estimate: Estimate) -> np.ndarray:
        """Guess whether calls would give all outputs, from the nearest that did and that did not.

        Unlike a model, this holds at any scale, also around a small region in which calls work.
        """
        if (is_complete := self.evidence.is_complete).all():
            return np.zeros(len(estimate.points))
        apart = distances(estimate.features, self.survey.features) + _NEAR
        ratios = apart[:, is_complete].min(axis=1) / apart[:, ~is_complete].min(axis=1)
        return -np.logaddexp(0, POSTERIOR.nearness_power * np.log(ratios))

    def unknown_shares(self, estimate: Estimate) -> np.ndarray:
        """Return the variance of each model's mean over that of one call, (models, k)."""
        return np.array([part.variance for part in estimate.parts]) / self.noises(estimate)

    def samples(self, estimate: Estimate, count: int, rng: np.random.Generator) -> np.ndarray:
        """Return joint draws of the true means, (count, k, columns)."""
        draws = rng.normal(size=(count, *estimate.mean.shape))
        for columns, model, part in zip(self.groups, self.models, estimate.parts, strict=True):
            errors = model.gp.sample_errors(part, draws[..., columns])
            draws[..., columns] = errors * model.error_scale
        return estimate.mean + draws

    def condition_on(self, points: np.ndarray, counts: np.ndarray) -> None:
        """Lower the errors as so many calls at each point will. Earlier estimates become void."""
        estimate = self.at(points)
        for model, part, noise in zip(
            self.models, estimate.parts, self.noises(estimate), strict=True
        ):
            model.gp.condition_on(part, noise / counts)

    def reported(self, estimate: Estimate) -> tuple[np.ndarray, np.ndarray]:
        """Return the means and their standard errors in the user's units."""
        mean, stderr = np.empty((2, *estimate.mean.shape))
        for columns, model, part in zip(self.groups, self.models, estimate.parts, strict=True):
            mean[:, columns], stderr[:, columns] = model.reported(estimate.features, part)
        return mean, stderr

    def _fitted(
        self, columns: np.ndarray, most_sites: int, earlier: Tuning | None, retunes: bool
    ) -> OutputModel:
        evidence = self.evidence
        values, stderr = evidence.values[:, columns], evidence.stderr[:, columns]
        # In the column of failures, a small region where calls work would pass for a noisy one.
        is_even = self._has_even_noise or columns[0] == evidence.layout.width
        limits = evidence.limits[:, columns]
        model = tuned_model(self.survey, values, stderr, limits, is_even, earlier, retunes)
        return model.fit(most_sites)
