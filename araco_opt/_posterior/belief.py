"""What is believed of an output at some points: a mixture of distributions, one for each fit."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import stdtr, stdtrit

from araco_opt._models.algebra import TINY

_BISECTIONS = 16
_LARGEST_EXPONENT = 690


class Identity:
    def __call__(self, values: np.ndarray) -> np.ndarray:
        return values

    inverse = __call__

    def slopes(self, warped: np.ndarray) -> np.ndarray:
        return np.ones(warped.shape)


@dataclass
class Logarithm:
    """asinh(value / width), which is a logarithm of either sign for values well above the width.

    Beyond ±`knee`, in warped units, it goes on as a straight line.
    """

    width: np.ndarray
    knee: np.ndarray | float = _LARGEST_EXPONENT

    def __call__(self, values: np.ndarray) -> np.ndarray:
        knee = np.minimum(self.knee, _LARGEST_EXPONENT)
        with np.errstate(over="ignore"):
            scaled = values / self.width
        inside = scaled.clip(-np.sinh(knee), np.sinh(knee))
        return np.arcsinh(inside) + (scaled - inside) / np.cosh(knee)

    def inverse(self, warped: np.ndarray) -> np.ndarray:
        knee = np.minimum(self.knee, _LARGEST_EXPONENT)
        inside = warped.clip(-knee, knee)
        with np.errstate(over="ignore"):
            return self.width * (np.sinh(inside) + (warped - inside) * np.cosh(knee))

    def slopes(self, warped: np.ndarray) -> np.ndarray:
        """Return the derivative of the inverse, up to the knee."""
        return self.width * np.cosh(warped.clip(-_LARGEST_EXPONENT, _LARGEST_EXPONENT))


class Part(NamedTuple):
    """One fit's Student's t, in its warped units. `centre` and `deviation` are (k, m)."""

    weight: float
    centre: np.ndarray
    deviation: np.ndarray
    warp: Identity | Logarithm


@dataclass
class Belief:
    """All its arrays are (k, m), in the user's units.

    `measured` has the value wherever an exact call has shown it, and NaN elsewhere.
    """

    parts: list[Part]
    freedom: float
    measured: np.ndarray

    @cached_property
    def value(self) -> np.ndarray:
        return self._or_measured(sum(p.weight * p.warp.inverse(p.centre) for p in self.parts))

    @property
    def error(self) -> np.ndarray:
        """About one standard error, with the fits' disagreement."""
        value, errors = self.value, []
        for weight, centre, deviation, warp in self.parts:
            low, middle, high = map(warp.inverse, (centre - deviation, centre, centre + deviation))
            errors.append(np.sqrt(weight) * np.hypot(high / 2 - low / 2, middle - value))
        return np.where(np.isnan(self.measured), np.hypot.reduce(errors), 0)

    def interval(self, confidence: float) -> np.ndarray:
        """Return its two ends, which hold the value."""
        low, high = self._quantile((1 - confidence) / 2), self._quantile((1 + confidence) / 2)
        return np.array([np.minimum(low, self.value), np.maximum(high, self.value)])

    def chance_within(self, low: float, high: float) -> np.ndarray:
        below_low, below_high = (
            self._chance_below(np.array([end])) if np.isfinite(end) else float(end > 0)
            for end in (low, high)
        )
        is_within = (low <= self.value) & (self.value <= high)
        return np.where(self.error == 0, is_within, below_high - below_low)

    def widened(self, errors: np.ndarray) -> Belief:
        """Return it with further standard errors, in the user's units. They may be infinite."""
        if not errors.any():
            return self
        parts = []
        for part in self.parts:
            size = np.abs(part.warp.inverse(part.centre))
            warped = part.warp(size + errors) - part.warp(size)
            parts.append(part._replace(deviation=np.hypot(part.deviation, warped)))
        return replace(self, parts=parts)

    def _quantile(self, share: float) -> np.ndarray:
        """That of a mixture lies between those of its parts, and is found by bisection."""
        t = stdtrit(self.freedom, share)
        own = [part.warp.inverse(part.centre + t * part.deviation) for part in self.parts]
        low, high = np.min(own, axis=0), np.max(own, axis=0)
        for _ in range(_BISECTIONS if len(own) > 1 else 0):
            middle = low / 2 + high / 2
            is_below = self._chance_below(middle) < share
            low, high = np.where(is_below, middle, low), np.where(is_below, high, middle)
        return self._or_measured(high if share > 0.5 else low)

    def _chance_below(self, values: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore", invalid="ignore"):
            scores = [(p.warp(values) - p.centre) / (p.deviation + TINY) for p in self.parts]
        return np.average(stdtr(self.freedom, scores), 0, [part.weight for part in self.parts])

    def _or_measured(self, estimates: np.ndarray | float) -> np.ndarray:
        return np.where(np.isnan(self.measured), estimates, self.measured)
