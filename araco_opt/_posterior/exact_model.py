"""The model of one output whose calls are exact: a mixture of Gaussian processes in several forms.

A form takes the values as they are or by their logarithms, and the same for the variables. Stresses
and costs are often products and powers, which logarithms make nearly linear. Each form is weighted
by its likelihood, counting the warp's Jacobian (Box and Cox, 1964). Where the calls are far, the
forms disagree, and that widens the intervals. One more form is flat, for values without a pattern.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from araco_opt._models.algebra import TINY, distances
from araco_opt._models.noisy_gp import NoisyGP, Readings, evidence_of
from araco_opt._posterior.belief import Belief, Identity, Logarithm, Part
from araco_opt._posterior.frame import Frame
from araco_opt._posterior.settings import EXACT, POSTERIOR
from araco_opt._space.search_space import keys_of

_SMALL = 1e-9  # beside 1, or as a share of a value
_LARGE = 0.9  # the quantile of a large value


class ExactModel:
    """It learns from the calls that gave all its columns, and `values` has NaN for the others.

    `left_out` has the positions of the calls that would swamp the rest.
    """

    def __init__(self, frame: Frame, values: np.ndarray) -> None:
        self._frame, rows = frame, np.flatnonzero(~np.isnan(values).any(axis=1))
        own = rows[frame.is_plain[rows]]
        self._measured = dict(zip(keys_of(frame.points[own]), values[own], strict=True))
        far, rows = rows[~frame.is_near[rows]], frame.spread_out(rows)
        is_wild = _are_wild(values[rows], frame.is_inside[rows])
        self.left_out = np.append(far[-EXACT.most_sites :], rows[is_wild])
        self._values, self._width = values, values.shape[1]
        self._rows = rows = rows[~is_wild]
        forms = [
            _Form(frame, rows, values[rows], warp, in_logs)
            for warp in _warps(values[rows])
            for in_logs in ([False, True] if frame.is_positive.any() else [False])
        ]
        forms.append(flat := _Form(frame, rows, values[rows], Identity(), in_logs=False))
        misfits = np.array([form.tune(is_flat=form is flat) for form in forms])
        worth = min(len(rows), POSTERIOR.tuned_sites) * evidence_of(self._width)
        weights = np.exp((misfits.min() - misfits) / (EXACT.tempering * np.sqrt(worth)))
        kept = np.flatnonzero(weights >= EXACT.least_weight)
        self._forms, self._weights = [forms[i].fit() for i in kept], weights[kept]
        self._weights /= self._weights.sum()

    def value(self, points: np.ndarray) -> np.ndarray:
        """Return that of the `belief`, in a fraction of its time."""
        return self.belief(points, with_errors=False).value

    def belief(self, points: np.ndarray, with_errors: bool = True) -> Belief:
        features, unknown = self._frame.features_of(points), np.full(self._width, np.nan)
        pairs = zip(self._forms, self._weights, strict=True)
        parts = [form.part(features, weight, with_errors) for form, weight in pairs]
        measured = [self._measured.get(key, unknown) for key in keys_of(points)]
        belief = Belief(parts, EXACT.degrees_of_freedom, np.reshape(measured, (-1, self._width)))
        if with_errors and len(self.left_out):
            return belief.widened(self._toward_left_out(features, belief.value))
        return belief

    def covariance(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return that of the best form, a call's noise, and the size of that unit at each point."""
        form = self._forms[self._weights.argmax()]
        at = form.gp.predict(form.inputs(self._frame.features_of(points)))
        sizes = form.warp.slopes((form.centre + form.scale * at.mean).clip(*form.range)).max(axis=1)
        return form.gp.covariance(at, at), np.full(len(points), form.gp.noise[0]), sizes

    def _toward_left_out(self, features: np.ndarray, estimates: np.ndarray) -> np.ndarray:
        """Where the nearest call was left out of the fit, the truth may be as that call was."""
        known = self._frame.features
        to_others = distances(features, known[self.left_out])
        to_fitted = distances(features, known[self._rows]).min(axis=1) + TINY
        shares = np.maximum(1 - to_others.min(axis=1) / to_fitted, 0)[:, None]
        return shares * np.abs(self._values[self.left_out[to_others.argmin(axis=1)]] - estimates)


class _Form:
    """It is tuned on the first of the calls at `rows`. `fit` then gives it all of them.

    A prediction of `gp` is ``(warped value - centre) / scale``.
    """

    def __init__(
        self,
        frame: Frame,
        rows: np.ndarray,
        values: np.ndarray,
        warp: Identity | Logarithm,
        in_logs: bool,
    ) -> None:
        self.warp, self.inputs = warp, frame.in_logs if in_logs else Identity()
        warped = warp(values)
        self.range = warped.min(axis=0), warped.max(axis=0)
        self.centre = warped[0] + (warped - warped[0]).mean(axis=0)  # exact if they are all equal
        self.scale = np.hypot.reduce(warped - self.centre, axis=0, initial=0) / np.sqrt(len(rows))
        standard = (warped - self.centre) / (self.scale + TINY)
        ones, features = np.ones(len(rows)), self.inputs(frame.features[rows])
        self._readings = Readings(features, standard, ones, 0 * ones, 0 * ones, features[:, :0])
        self.gp = NoisyGP(frame.categories, np.zeros(0), is_exact=True)

    def tune(self, is_flat: bool) -> float:
        """Return the negative log posterior of the values. A flat form takes them for scatter."""
        varies = self.scale > 0
        first = Readings(*(each[: POSTERIOR.tuned_sites] for each in self._readings))
        if not varies.any():
            return 0.0
        slopes = self.warp.slopes(self.centre + self.scale * first.means) * self.scale
        first, columns = first._replace(means=first.means[:, varies]), evidence_of(varies.sum())
        jacobian = columns * np.log(slopes[:, varies]).mean(axis=1).sum()
        if is_flat:
            self.gp.flatten()
            return float(jacobian + columns * (first.means**2).mean(axis=1).sum() / 2)
        return float(jacobian + self.gp.tune(first, EXACT.steps, tails=1))

    def fit(self) -> _Form:
        self._squares = self.gp.fit(self._readings).held_out_squares()
        return self

    def part(self, features: np.ndarray, weight: float, with_errors: bool) -> Part:
        """An error in a logarithm soon makes a value absurd, so beyond those seen it is tamed.

        The estimate moves toward them by up to two errors, and its errors grow only linearly.
        """
        inputs, is_log = self.inputs(features), isinstance(self.warp, Logarithm)
        centre = self.centre + self.scale * self.gp.mean(inputs)
        excess = centre - centre.clip(*self.range)
        deviation, needed = np.zeros(centre.shape), with_errors | (is_log & excess.any(axis=1))
        deviation[needed] = self._deviations(inputs[needed])
        # However well a law fits the calls, it may end far beyond them.
        (margin, rate), reach = EXACT.extrapolation, np.abs(inputs).max(axis=1, keepdims=True)
        doubt = rate * np.maximum(reach - margin, 0) * (self.scale + np.abs(excess))
        if not isinstance(self.warp, Logarithm):
            return Part(weight, centre, np.hypot(deviation, doubt), self.warp)
        centre -= excess.clip(-2 * deviation, 2 * deviation)
        knee = np.maximum(np.abs(centre), np.abs(self.range).max(axis=0))
        return Part(weight, centre, np.hypot(deviation, doubt), replace(self.warp, knee=knee))

    def _deviations(self, inputs: np.ndarray) -> np.ndarray:
        """One kernel cannot suit all places, so the nearest calls' held-out errors scale it."""
        (nearest, agreeing, least), at = EXACT.calibration, self.gp.predict(inputs)
        apart, rank = self.gp.scaled_distances(at), min(nearest, len(self._squares)) - 1
        ratios = apart / (np.partition(apart, rank)[:, rank, None] + _SMALL)
        weights = 1 / (1 + np.square(np.square(ratios)) ** 2)
        factors = (agreeing + weights @ self._squares) / (agreeing + weights.sum(1, keepdims=True))
        variances = np.maximum(factors, least**2) * (at.variance + self.gp.noise[0])[:, None]
        return self.scale * np.sqrt(variances)


def _are_wild(values: np.ndarray, is_inside: np.ndarray) -> np.ndarray:
    """Mark the calls that would swamp the others, as a penalty or a fit that diverged does.

    The first call is the best, and the next few are spread over the frame.
    """
    sizes, (count, share) = np.abs(values / 2 - values[0] / 2).max(axis=1), EXACT.usual
    usual = np.quantile(sizes[:count], share, method="lower")
    is_wild = (sizes / EXACT.wild[0] > usual) & (usual > 0)
    largest = sizes[is_inside & ~is_wild].max(initial=0)
    return np.asarray(is_wild | ((sizes / EXACT.wild[1] > largest) & (largest > 0)))


def _warps(values: np.ndarray) -> list[Identity | Logarithm]:
    """Only values that keep their sign have a logarithm."""
    low, high = values.min(axis=0), values.max(axis=0)
    if (low == high).all() or not ((low > 0) | (high < 0)).all():
        return [Identity()]
    # A search that converges to 0 would make the logarithm the likeliest form by its Jacobian.
    least, large = np.quantile(np.abs(values), [0, _LARGE], axis=0)
    near_zero, linear = EXACT.near_zero
    widths = np.where(least < near_zero * large, linear * large, _SMALL * least + TINY)
    return [Identity(), Logarithm(widths)]
