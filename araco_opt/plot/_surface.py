"""A model of a finished run's calls, for looking at, which is checked against held-out calls.

It is a Gaussian process of the values, or of their logarithms if that predicts better. Two kinds of
cross-validation judge it:

    scattered folds   each call is predicted from its neighbours: is the model of any use?
    clustered folds   whole clusters are held out: how far off is it away from the calls?

The second widens its standard deviations, and bounds the distance at which it is trusted.
"""

from __future__ import annotations

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from araco_opt._models.algebra import TINY, distances
from araco_opt._models.ard_gp import ArdGP
from araco_opt.plot._calls import ModelledCalls

# Chosen on the development half of the CUTEst problems with limits.
_MOST_ERROR = 0.6  # of held-out calls, as a share of the error of always guessing the median
_DEVIATIONS = 2  # to either side of the mean
_WIDEST_BAND = 0.25  # to either side, as a share of the range of the modelled values
_COVERED = 0.9, 1.645  # a share of the held-out errors, and its normal quantile
_MOST_DEVIATION = 0.5  # in a box for importances, as a share of that of the predictions

_MOST_CALLS, _FOLDS, _CLUSTERS = 150, 10, 5
_REFITS = 3  # each goes on tuning the last one's hyperparameters
_LEAST_GAP = 0.03  # between modelled calls, in half-widths of the box
_MAX_DISTANCE = 2  # in the same; farther calls are left out
_OUTLYING = 100  # so are those beyond a jump by this factor, as to a penalty
_LEAST_EXTENT = 0.1  # of the calls beneath such a jump, as a share of all calls'
_NEGLIGIBLE = 1e-3  # an error, as a share of the usual spread of the values
_SHRINKAGES = 0.7 ** np.arange(8)


class Prediction(NamedTuple):
    """`low` and `high` are a band around the mean. Only where `is_tested` has it been checked."""

    low: np.ndarray
    mean: np.ndarray
    high: np.ndarray
    is_tested: np.ndarray
    is_narrow: np.ndarray


class _Fit:
    """One Gaussian process of the calls at `rows`.

    `log_sign` is the sign of the values if it models their logarithms, and else 0. `in_logs` takes
    those of the variables too, which turns a power law into a plane.
    """

    def __init__(
        self,
        calls: ModelledCalls,
        rows: np.ndarray,
        values: np.ndarray,
        log_sign: int,
        in_logs: bool,
    ) -> None:
        self._categories, self.log_sign = calls.space.search_space.categories, log_sign
        self.features_of = partial(calls.features, in_logs=in_logs)
        self.features = self.features_of(rows)
        self._unit = np.abs(values).max()
        self.targets = np.log(log_sign * values) if log_sign else values / self._unit
        self._hyperparameters: np.ndarray | None = None
        for _ in range(_REFITS):
            self.gp = self._fitted_to(np.ones(len(values), dtype=bool)).tune()
            self._hyperparameters = self.gp.log_hyperparameters
        errors = self.held_out(np.arange(len(values)) % _FOLDS)[0]
        usual = np.abs(self.targets - np.median(self.targets)).mean()
        self.error = float(np.abs(errors).mean() / usual)
        # In the values' own units, so that fits can be compared.
        scaled = values / self._unit
        with np.errstate(over="ignore"):
            misses = np.abs(self.to_values(self.targets - errors) / self._unit - scaled)
        floor = _NEGLIGIBLE * np.median(np.abs(scaled - np.median(scaled)))
        self.log_error = float(np.log(misses + floor + TINY).mean())

    def predict(self, features: np.ndarray, gp: ArdGP | None = None) -> np.ndarray:
        """Return the mean and the deviation of the targets, with what the model takes for noise."""
        gp = gp or self.gp
        mean, deviation = gp.predict(features)
        mean, upper = gp.warp.inverse(np.array([mean, mean + np.hypot(deviation, gp.noise)]))
        return np.array([mean, upper - mean])

    def held_out(self, folds: np.ndarray) -> np.ndarray:
        """Return each call's error, and its predicted deviation, by a fit to the other folds."""
        found = np.array([self.targets - np.median(self.targets), 0 * self.targets + np.inf])
        for fold in np.unique(folds):
            held = folds == fold
            if not held.all() and np.ptp(self.targets[~held]):
                mean, deviation = self.predict(self.features[held], self._fitted_to(~held))
                found[:, held] = self.targets[held] - mean, deviation
        return found.clip(max=1e30)

    def to_values(self, targets: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore"):
            return self.log_sign * np.exp(targets) if self.log_sign else targets * self._unit

    def _fitted_to(self, rows: np.ndarray) -> ArdGP:
        gp = ArdGP(self._categories, self._hyperparameters, noisy=False, warps=False)
        return gp.fit(self.features[rows], self.targets[rows])


class Surface:
    """A model of one quantity, which has NaN where a call lacks it. `sign` makes it a loss.

    Attributes
    ----------
    fault : why it must not be shown, or "" if it may.
    """

    def __init__(self, calls: ModelledCalls, values: np.ndarray, sign: int = 1) -> None:
        self._calls, self.fault, self._fit = calls, "", None
        features, search = calls.features(calls.rows), calls.space.search_space
        ordered = features[:, : search.ordered.sum()]
        rows = np.flatnonzero(np.isfinite(values) & (np.abs(ordered) <= _MAX_DISTANCE).all(axis=1))
        if len(rows):
            rows = rows[_spread_out(features[rows], calls.features(calls.answer))]
            rows = rows[_is_typical(sign * values[rows], ordered[rows])]
        features, values = features[rows], values[rows]
        self._features, self._values = features, values
        if len(rows) < 3:
            self.fault, self._tested_distance = "too few calls lie apart from each other", -1.0
            return
        clusters = distances(features, features[:_CLUSTERS]).argmin(axis=1)
        gaps = np.where(clusters[:, None] == clusters, np.inf, distances(features, features))
        self._tested_distance = float(gaps.min(axis=1).max())
        if not np.ptp(values / 2):
            return
        forms, log_sign = [(0, False)], int(np.sign(values[0]))
        if (log_sign * values > 0).all():
            forms.append((log_sign, False))
            if calls.are_positive.any():
                forms.append((log_sign, True))
        fits = (_Fit(calls, calls.rows[rows], values, *form) for form in forms)
        self._fit = fit = min(fits, key=lambda each: each.log_error)
        errors, deviations = fit.held_out(clusters)
        covered = np.quantile(np.abs(errors) / (deviations + TINY), _COVERED[0])
        self._inflation = max(covered / _COVERED[1], 1)
        if not fit.error <= _MOST_ERROR:
            self.fault = "the model does not predict calls that are held out from it"

    def at(self, rows: np.ndarray) -> Prediction:
        features, nowhere = self._calls.features(rows), np.zeros(len(rows), dtype=bool)
        if self.fault:
            unknown = np.full(len(rows), np.nan)
            return Prediction(unknown, unknown, unknown, nowhere, nowhere)
        is_tested = self._are_tested(features)
        if (fit := self._fit) is None:
            level = np.full(len(rows), self._values[0])
            return Prediction(level, level, level, is_tested, ~nowhere)
        mean, deviation = fit.predict(fit.features_of(rows))
        half = _DEVIATIONS * self._inflation * deviation
        low, mean, high = np.sort(fit.to_values(np.array([mean - half, mean, mean + half])), axis=0)
        return Prediction(low, mean, high, is_tested, half <= _WIDEST_BAND * np.ptp(fit.targets))

    def trusted_box(self) -> np.ndarray | None:
        """Return the largest box around the answer in which effects exceed the model's error."""
        for share in () if self.fault else _SHRINKAGES:
            box = self._calls.tried_box(share)
            if self._fit is None:
                return box
            rows = self._calls.draws(box, np.random.default_rng(0))
            mean, deviation = self._fit.predict(self._fit.features_of(rows))
            if self._inflation * np.sqrt(np.mean(deviation**2)) <= _MOST_DEVIATION * mean.std():
                return box
        return None

    def total_effects(self, box: np.ndarray, keys: list[Any]) -> np.ndarray:
        """Return each variable's share of the total-effect indices (Jansen, 1999) in a box."""
        calls, rng = self._calls, np.random.default_rng(0)
        first, second = calls.draws(box, rng), calls.draws(box, rng)
        base, effects = self.at(first).mean, []
        unit = np.abs(base).max() or 1  # so that no square overflows
        for key in keys:
            changed = np.where([each == key for each in calls.space.keys], second, first)
            effects.append(np.mean((self.at(changed).mean / unit - base / unit) ** 2))
        return np.array(effects) / (sum(effects) or 1)

    def _are_tested(self, features: np.ndarray) -> np.ndarray:
        """Mark points within the calls' ranges, and no farther out than a held-out call was."""
        low, high = self._features.min(axis=0), self._features.max(axis=0)
        within = ((low - _LEAST_GAP <= features) & (features <= high + _LEAST_GAP)).all(axis=1)
        return within & (distances(features, self._features).min(axis=1) <= self._tested_distance)


def _is_typical(losses: np.ndarray, routes: np.ndarray) -> np.ndarray:
    excess = losses / 2 - losses.min() / 2
    steps = np.sort(excess)[len(excess) // 3 :]
    for level in steps[:-1][(steps[1:] / _OUTLYING > steps[:-1]) & (steps[:-1] > 0)]:
        # Calls that have converged, and differ only where it does not matter, lie beneath one too.
        beneath = excess <= level
        if (np.ptp(routes[beneath], axis=0) >= _LEAST_EXTENT * np.ptp(routes, axis=0)).all():
            return beneath
    return np.ones(len(losses), dtype=bool)


def _spread_out(features: np.ndarray, answer: np.ndarray) -> np.ndarray:
    """Return the call nearest the answer, and then each time the farthest from those taken."""
    kept, gaps = [int(distances(features, answer).argmin())], np.full(len(features), np.inf)
    while len(kept) < _MOST_CALLS:
        gaps = np.minimum(gaps, np.linalg.norm(features - features[kept[-1]], axis=1))
        if gaps.max() < _LEAST_GAP:
            break
        kept.append(int(gaps.argmax()))
    return np.array(kept)
