"""The joint posterior of all outputs' means."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from araco_opt._models.algebra import distances
from araco_opt._models.noisy_gp import Prediction
from araco_opt._posterior.evidence import Evidence
from araco_opt._posterior.output_model import OutputModel, Tuning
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
            self._tuned(columns, tunings[number] if number < len(tunings) else None, retunes)
            for number, columns in enumerate(self.groups)
        ]
        for model in self.models:
            model.fit(most_sites)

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
        """Return the means and their standard errors in the user's units.

        A mean beyond every call is moved toward them by up to two errors, and is never farther out
        than their range is wide.
        """
        mean, stderr = np.empty((2, *estimate.mean.shape))
        for columns, model in zip(self.groups, self.models, strict=True):
            (low, high), misfit = model.range, model.local_misfit(estimate.features)
            own = model.compression.inverse(estimate.mean[:, columns] + misfit)
            own = own.clip(2 * low - high, 2 * high - low)
            error = np.hypot(estimate.deviation[:, columns], misfit)
            error *= np.exp(model.compression.log_stretch(own))
            mean[:, columns] = own + (own.clip(low, high) - own).clip(-2 * error, 2 * error)
            stderr[:, columns] = error if model.shows_error else np.nan
        return mean, stderr

    def _tuned(self, columns: np.ndarray, earlier: Tuning | None, retunes: bool) -> OutputModel:
        """With no earlier tuning, the likelihood decides whether values are compressed."""
        evidence = self.evidence
        values, stderr = evidence.values[:, columns], evidence.stderr[:, columns]
        # In the column of failures, a small region where calls work would pass for a noisy one.
        is_even = self._has_even_noise or columns[0] == evidence.layout.width
        limits = evidence.limits[:, columns]
        new_model = partial(OutputModel, self.survey, values, stderr, limits, is_even)
        model = new_model(compresses=earlier is None or earlier.compresses)
        if earlier is not None and len(earlier.logs) == len(model.gp.logs):
            model.gp.logs = earlier.logs
            if retunes:
                model.tune(is_first=False)
            return model
        misfit = model.tune(is_first=True)
        if not model.is_compressed:
            return model
        plain = new_model(compresses=False)
        return plain if plain.tune(is_first=True) < misfit else model
