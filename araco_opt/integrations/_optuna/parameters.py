"""An Optuna parameter as a variable, and its values as entries of a row."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

from optuna.distributions import CategoricalDistribution, IntDistribution

from araco_opt._space.variables import Categorical, Integer, Real, Variable

When = dict[str, tuple[int, ...]]


@dataclass(frozen=True)
class Parameter:
    """A stepped value is held by the number of its step.

    Attributes
    ----------
    distribution : the present one, or if it `varies`, the one with the most values.
    varies : whether its range depends on other values. A row then holds a position within it.
    when : the entries of other parameters with which it is suggested.
    """

    distribution: Any
    varies: bool = False
    when: When | None = None

    def variable(self) -> Variable | None:
        """Return None if it cannot be modelled, as with numbers that a float cannot hold."""
        own, when = self.distribution, self.when
        try:
            if isinstance(own, CategoricalDistribution):
                return Categorical(range(len(own.choices)), when=when)
            if _is_stepped(own):
                return Integer(0, value_count(own) - 1, grow=False, when=when)
            if self.varies:
                return Real(0, 1, grow=False, when=when)
            kind = Integer if isinstance(own, IntDistribution) else Real
            return kind(own.low, own.high, log=own.log, grow=False, when=when)
        except (ValueError, OverflowError):
            return None

    def constant(self, value: float) -> Parameter:
        """Return a number's parameter with only this value, which may lie outside its range."""
        own = self.distribution
        is_log = own.log and value > 0
        return Parameter(type(own)(value, value, log=is_log, step=own.step), when=self.when)

    @property
    def is_constant(self) -> bool:
        return bool(self.distribution.single())

    def cell(self, value: Any, used: Any) -> float:
        """Return the entry for a value of the distribution `used`, or NaN if there is none."""
        own = self.distribution
        if not self.fits(used):
            return math.nan
        if isinstance(own, CategoricalDistribution):
            return float(used.to_internal_repr(value))
        if not math.isfinite(value):
            return math.nan
        if self.varies:
            if not used.low <= value <= used.high:
                return math.nan
            share = _share(used, value)
            return float(_step_at(own, share)) if _is_stepped(own) else share
        if _is_stepped(own):
            return float(round((value - own.low) / own.step))
        return float(round(value) if isinstance(own, IntDistribution) else value)

    def value(self, cell: float, wanted: Any) -> Any:
        """Convert a row's entry to the nearest value of the distribution `wanted`."""
        own = self.distribution
        if isinstance(own, CategoricalDistribution):
            return own.choices[int(cell)]
        if self.varies:
            return _at_share(wanted, (cell + 0.5) / value_count(own) if _is_stepped(own) else cell)
        return _nearest(wanted, own.low + int(cell) * own.step if _is_stepped(own) else cell)

    def fits(self, wanted: Any) -> bool:
        own = self.distribution
        return (
            own == wanted if isinstance(own, CategoricalDistribution) else type(own) is type(wanted)
        )


def value_count(distribution: Any) -> float:
    if isinstance(distribution, CategoricalDistribution):
        return len(distribution.choices)
    if not _is_stepped(distribution):
        return math.inf
    return round((distribution.high - distribution.low) / distribution.step) + 1


def _is_stepped(distribution: Any) -> bool:
    return distribution.step is not None and not distribution.log


def _step_at(distribution: Any, share: float) -> int:
    count = int(value_count(distribution))
    return min(int(share * count), count - 1)


def _share(distribution: Any, value: float) -> float:
    """Return a value's position in its range, from 0 to 1. A step has the middle of its part."""
    low, high = distribution.low, distribution.high
    if _is_stepped(distribution):
        return float(((value - low) / distribution.step + 0.5) / value_count(distribution))
    if distribution.log:
        low, high, value = map(math.log, (low, high, value))
    return float((value - low) / (high - low)) if low < high else 0.5


def _at_share(distribution: Any, share: float) -> Any:
    low, high = distribution.low, distribution.high
    if _is_stepped(distribution):
        return _nearest(distribution, low + _step_at(distribution, share) * distribution.step)
    value = low * (high / low) ** share if distribution.log else low + share * (high - low)
    return _nearest(distribution, value)


def _nearest(distribution: Any, value: float) -> Any:
    low, high, step = distribution.low, distribution.high, distribution.step
    if step is not None:
        value = low + round((value - low) / step) * step
    value = min(max(value, low), high)
    return int(value) if isinstance(distribution, IntDistribution) else float(value)
