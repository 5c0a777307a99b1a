"""The model of one output: a column, or several that share a kernel, in the user's units."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from araco_opt._models.algebra import HUGE, TINY, distances
from araco_opt._models.noisy_gp import NoisyGP, Prediction, Readings, evidence_of
from araco_opt._models.scaling import FeatureScaling
from araco_opt._posterior.belief import Belief, Identity, Part
from araco_opt._posterior.evidence import Evidence
from araco_opt._posterior.settings import POSTERIOR
from araco_opt._posterior.sites import Sites
from araco_opt._posterior.survey import Survey
from araco_opt._space.search_space import SearchSpace
from araco_opt._trials.layout import OutputLayout

_CHANCE = 2  # A mean may be off by so many standard errors by chance.
_TIE = 1e-6  # Distances that differ by less count as equal.
_TOLD_FREEDOM = 10  # A told error shows as much of the noise as so many replicates would.
_RECENT = 20  # So many of the latest calls show the error that the next one will be told with.


@dataclass
class Tuning:
    """What one fit of an output hands to the next."""

    logs: np.ndarray
    compresses: bool


class Compression:
    """Leaves values from `low` to `high` as they are, and takes the log of any excess.

    Steep walls would otherwise flatten all that lies between them. A warp biases a mean, so this
    range must hold every value of the calls that matter.
    """

    def __init__(self, low: np.ndarray, high: np.ndarray, values: np.ndarray) -> None:
        self._low, self._high = low, high
        self._widths = np.where(high > low, high - low, np.ptp(values, axis=0) + TINY)

    def __call__(self, values: np.ndarray) -> np.ndarray:
        inside = values.clip(self._low, self._high)
        return inside + np.sign(values - inside) * self._widths * self.log_stretch(values)

    def inverse(self, compressed: np.ndarray) -> np.ndarray:
        inside = compressed.clip(self._low, self._high)
        logs = np.minimum(np.abs(compressed - inside) / self._widths, np.log(HUGE))
        return inside + np.sign(compressed - inside) * self._widths * np.expm1(logs)

    def log_stretch(self, values: np.ndarray) -> np.ndarray:
        """Return the log of the inverse's slope at these values."""
        return np.log1p(np.abs(values - values.clip(self._low, self._high)) / self._widths)


class OutputModel:
    """It learns from the calls that gave all its columns, and `values` has NaN for the others.

    A prediction of `gp` is ``(compressed value - centre) / scale``. `limits` (2, m) are values that
    must not be compressed, or NaN.

    Attributes
    ----------
    rows : the calls that it learns from.
    error_scale : what a standard deviation of `gp` is in each column's compressed units.
    residuals : each call's error over its standard deviation, if the model had not seen it.
    leverages : the weight of each call in the estimate at its point.
    """

    def __init__(
        self,
        survey: Survey,
        values: np.ndarray,
        stderr: np.ndarray,
        limits: np.ndarray,
        has_even_noise: bool,
        compresses: bool,
    ) -> None:
        self._survey = survey
        self.rows = rows = np.flatnonzero(~np.isnan(values).any(axis=1))
        values, self._features, self.compresses = values[rows], survey.features[rows], compresses
        self.range = values.min(axis=0), values.max(axis=0)
        low, high = _kept_range(survey, rows, values, limits) if compresses else self.range
        self.compression = Compression(low, high, values)
        self._log_stretch = self.compression.log_stretch(values).mean(axis=1).sum()
        values = self.compression(values)
        # Each site counts once, so that replicates do not change what the priors mean.
        weights = 1 / survey.sites.counts[survey.sites.of_call[rows]]
        weights /= weights.sum()
        self.centre = values[0] + weights @ (values - values[0])  # exact if they are all equal
        sizes = np.abs(values - self.centre).max(axis=0) + TINY  # whose squares may overflow
        self.scale = sizes * np.sqrt(weights @ ((values - self.centre) / sizes) ** 2)
        # Values that agree by chance must not make the prior surer than their told errors are.
        self.scale = np.fmax(self.scale, np.fmin.reduce(stderr[rows]))
        self.error_scale = self.scale
        self._values = self.standardised(values - self.centre)
        self._known = np.nan_to_num(self.standardised(stderr[rows]).clip(max=HUGE) ** 2).mean(1)
        basis = np.column_stack([survey.noise_basis[rows], np.isnan(stderr[rows]).all(axis=1)])
        if has_even_noise:
            basis = np.zeros_like(basis)
        self._basis, self._usual_basis = basis - basis.mean(axis=0), basis.mean(axis=0)
        spreads = np.append(survey.noise_spreads, POSTERIOR.noise_if_untold)
        self.gp = NoisyGP(survey.scaling.categories, spreads)
        # Only calls with errors of about the same size may be averaged with equal weights.
        self._places = np.column_stack([self._features, np.log2(self._known + TINY).round()])
        self._sites, self._importance = Sites.of(self._places), survey.importance[rows]

    @property
    def is_compressed(self) -> bool:
        return bool(self._log_stretch)

    @property
    def shows_error(self) -> bool:
        return len(self.rows) > 1 or bool(self._known.any())

    @property
    def tails(self) -> float:
        """How many calls show the noise's variance as well as one with normal noise would."""
        kurtosis = np.mean(self.residuals**4) / (np.mean(self.residuals**2) ** 2 + TINY)
        return float(max((kurtosis - 1) / 2, 1))

    def standardised(self, differences: np.ndarray) -> np.ndarray:
        return differences / np.where(self.scale > 0, self.scale, np.inf)

    def tune(self, is_first: bool) -> float:
        """Return the negative log posterior of the values, by which compressions are compared."""
        if not self.scale.any():
            return 0.0
        sites = self._sites.merged(self._places, POSTERIOR.tuned_sites)
        readings, (first_steps, steps) = self._readings(sites), POSTERIOR.steps
        if is_first:
            self.gp.tune(readings, first_steps, POSTERIOR.first_tails)
        self._fit(sites, readings)
        misfit = self.gp.tune(readings, steps, self.tails)
        jacobian = self._log_stretch + len(self.rows) * np.log(self.scale + TINY).mean()
        return misfit + evidence_of(len(self.scale)) * jacobian

    def fit(self, most_sites: int) -> OutputModel:
        sites = self._sites.merged(self._places, most_sites, self._importance)
        self._fit(sites, self._readings(sites))
        self._usual_noise = np.median(self.gp.noise)
        told = _TOLD_FREEDOM * (self._known / self._noises).sum()
        self._freedom = 1 + (1 - self.leverages).sum() + told
        if len(self.scale) > 1:  # one kernel cannot be right for each column, as its errors show
            squares = np.vstack([self.residuals**2, np.ones(len(self.scale))])
            self.error_scale = self.scale * np.sqrt(squares.mean(axis=0))
        return self

    def deviations(self, variances: np.ndarray) -> np.ndarray:
        """Return the standard errors (k, m) for variances of `gp`.

        Those take the tuning for true. So they are widened as Student's t is, by the freedom that
        the fit has left, and more where an estimate rests on few calls, and so on the tuning.
        """
        calls_worth = np.maximum(self._usual_noise / variances, 1)
        used = 2 + POSTERIOR.doubt * len(self.gp.logs) / np.sqrt(calls_worth)
        return self.error_scale * np.sqrt(variances * (1 + used / self._freedom))[:, None]

    def reported(self, features: np.ndarray, at: Prediction) -> tuple[np.ndarray, np.ndarray]:
        """Return the means and their standard errors (k, m) in the user's units.

        A mean beyond every call is moved toward them by up to two errors, and is never farther out
        than their range is wide. Its error grows by that move.
        """
        (low, high), misfit = self.range, self._local_misfit(features)
        unmoved = self.compression.inverse(self.centre + self.scale * at.mean + misfit)
        mean = unmoved.clip(2 * low - high, 2 * high - low)
        error = np.hypot(self.deviations(at.variance), misfit)
        error *= np.exp(self.compression.log_stretch(mean))
        mean += (mean.clip(low, high) - mean).clip(-2 * error, 2 * error)
        return mean, np.hypot(error, mean - unmoved) if self.shows_error else error * np.nan

    def value(self, points: np.ndarray) -> np.ndarray:
        return self.belief(points).value

    def belief(self, points: np.ndarray) -> Belief:
        features = self._survey.scaling.features_of(points)
        mean, error = self.reported(features, self.gp.predict(features))
        part = Part(1, mean, error, Identity())
        return Belief([part], POSTERIOR.degrees_of_freedom, measured=mean * np.nan)

    def covariance(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return that of `gp`, a call's noise, and the size of that unit at each point."""
        features = self._survey.scaling.features_of(points)
        at, noise = self.gp.predict(features), self.noise(self._survey.noise_basis_at(features))
        return self.gp.covariance(at, at), noise, np.ones(len(points))

    def _local_misfit(self, features: np.ndarray) -> np.ndarray:
        """Return by how much the calls nearest to each point lie above the fit, beyond chance.

        A kernel that suits most calls may still be off where it matters. The result is (k, m).
        """
        share, least = POSTERIOR.nearest
        count = min(max(int(share * len(self.rows)), least), len(self.rows))
        apart = distances(features, self._features)
        farthest = np.partition(apart, count - 1)[:, count - 1, None]  # and all its replicates
        weights = (apart <= farthest * (1 + _TIE) + _TIE) / self._noises
        weights /= weights.sum(axis=1, keepdims=True)
        mean = weights @ self._errors
        squares = weights**2  # The sum of (weight·(error - mean))², with no array (k, n, m).
        by_chance = squares @ self._errors**2 - 2 * mean * (squares @ self._errors)
        by_chance = np.maximum(by_chance + mean**2 * squares.sum(axis=1, keepdims=True), 0)
        return self.scale * mean * np.maximum(1 - _CHANCE**2 * by_chance / (mean**2 + TINY), 0)

    def noise(self, basis: np.ndarray) -> np.ndarray:
        """Return the variance of a new call, as `gp` counts. `basis` is the survey's."""
        centred = np.column_stack([basis - self._usual_basis[:-1], np.zeros(len(basis))])
        centred = centred.clip(self._basis.min(axis=0), self._basis.max(axis=0))
        return self.gp.learnt_noise(centred) + np.median(self._known[-_RECENT:])

    def _fit(self, sites: Sites, readings: Readings) -> None:
        fitted, weights = self.gp.fit(readings).at_sites()
        self.leverages = (weights / sites.counts)[sites.of_call]
        self._errors = self._values - fitted[sites.of_call]
        self._noises = self.gp.noise[sites.of_call]
        self.residuals = self._errors / np.sqrt(self._noises * (1 - self.leverages))[:, None]

    def _readings(self, sites: Sites) -> Readings:
        means = sites.means(self._values)
        squares = ((self._values - means[sites.of_call]) ** 2).mean(axis=1)
        scatter = sites.means(squares) * sites.counts
        features, known, basis = map(sites.means, (self._features, self._known, self._basis))
        return Readings(features, means, sites.counts, scatter, known, basis)


def tuned_model(
    survey: Survey,
    values: np.ndarray,
    stderr: np.ndarray,
    limits: np.ndarray,
    has_even_noise: bool,
    earlier: Tuning | None = None,
    retunes: bool = False,
) -> OutputModel:
    """With no earlier tuning, the likelihood decides whether values are compressed."""
    new_model = partial(OutputModel, survey, values, stderr, limits, has_even_noise)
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


def quick_model(
    space: SearchSpace, scaling: FeatureScaling, points: np.ndarray, values: np.ndarray
) -> OutputModel:
    """Return a model of one column in this frame, with even noise and little tuning."""
    layout = OutputLayout(1, first_limited=1)
    evidence = Evidence.of(layout, layout.observations(points, values[:, None]), None)
    columns = evidence.values, evidence.stderr, evidence.limits
    model = OutputModel(Survey(space, evidence, scaling), *columns, True, compresses=False)
    model.tune(is_first=False)
    return model.fit(len(points))


def _kept_range(
    survey: Survey, rows: np.ndarray, values: np.ndarray, limits: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the range of the limits, of the good calls, and of any site that reaches into it."""
    good = values[survey.is_good[rows] | (not survey.is_good[rows].any())]
    low, high = np.fmin(good.min(axis=0), limits[0]), np.fmax(good.max(axis=0), limits[1])
    site = survey.sites.of_call[rows]
    reaching = values[np.isin(site, site[((low <= values) & (values <= high)).all(axis=1)])]
    return np.minimum(low, reaching.min(axis=0)), np.maximum(high, reaching.max(axis=0))
