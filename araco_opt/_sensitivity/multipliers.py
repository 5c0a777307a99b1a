"""Lagrange multipliers: how much the objective would gain if a limit or a bound were relaxed.

They are those of a quadratic model around the answer (Nocedal and Wright, 2006, sections 12.8 and
18.1). They are given only if that model's optimum is next to the answer, and if they stay the same
in other models that the calls allow: with slopes that are off by their errors, and other curvature.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from araco_opt._posterior.derivatives import Derivatives
from araco_opt._sensitivity.balance import balance, convex, least_sums
from araco_opt._sensitivity.boundary import bound_gaps, constraint_terms, resting_keys
from araco_opt._sensitivity.neighbourhood import Neighbourhood
from araco_opt._space.parsing import Key


class Strictness(NamedTuple):
    """Chosen on the development half of CUTEst, and on bowls with known multipliers."""

    step: float  # The optimum is at most this share of the calls' typical distance away.
    errors: float  # The other models are drawn with so many times the standard errors.
    stiffness: float  # They curve so many times more, or less.
    softness: float  # A multiplier is 0 only if it stays so with this share of the curvature.
    spread: float  # Their multipliers differ by at most this share.


_EXACT, _NOISY = Strictness(0.1, 1.5, 3, 0.03, 0.2), Strictness(1, 1, 1.5, 0.4, 0.4)
_SHORT, _SLIGHT = 0.02, 0.1  # These are shares of a variable's own scale, and of the loss's slope.
_DRAWS = 6  # So many errors are drawn, and each is taken with either sign.
_COINCIDE = 1e-3  # Normals that differ by about this angle may be the same.
_NEGLIGIBLE, _OF_TYPICAL = 1e-3, 1e-4  # These shares of the loss's slope count as none.


class Prices(NamedTuple):
    """A dict is None if the calls cannot tell."""

    of_limits: dict[Key, float] | None
    of_bounds: dict[Key, float] | None
    resting: list[Key]  # the variables that rest on a bound
    normals: np.ndarray  # (k, p), of all that holds the answer back


def prices_of(near: Neighbourhood, has_converged: bool) -> Prices:
    """An array's multiplier is the sum of its elements', since one limit holds for them all."""
    space, names = near.space, list(near.goal.limits if near.goal else ())
    prices, pressed = np.full(len(names) + len(space.keys), np.nan), np.zeros(len(space.keys), bool)
    normals = near.offsets[:0]
    with suppress(np.linalg.LinAlgError):
        if near.derivatives and (model := _Model(near, near.derivatives, names)).is_near_optimum():
            prices = model.prices(has_converged)
            pressed = model.owners[len(names) :] @ model.optimum.multipliers > 0
            normals = model.normals[model.optimum.multipliers > 0] / model.spread
    of_limits, of_bounds = np.split(prices, [len(names)])
    if np.isnan(of_limits).any() and has_converged and _is_clear_of_limits(near):
        of_limits[:] = 0
    resting = resting_keys(space, near.row, pressed)
    of_bounds = of_bounds[np.isin(space.keys, resting)]
    return Prices(_known(names, of_limits), _known(resting, of_bounds), resting, normals)


def _known(keys: Sequence[Key], prices: np.ndarray) -> dict[Key, float] | None:
    return dict(zip(keys, prices.tolist(), strict=True)) if np.isfinite(prices).all() else None


def _is_clear_of_limits(near: Neighbourhood) -> bool:
    """Tell whether no limit is in the way of near or better calls. This holds at a kink too."""
    limited, nearest = near.outputs[:, near.own :], len(near.units) + 2
    if near.is_noisy or len(limited) < nearest:
        return False
    is_kept_out = ((limited < near.low) | (limited > near.high)).any(axis=1)
    is_kept_out &= near.losses < near.losses[0]
    return bool((near.margins > np.ptp(limited[:nearest], axis=0)).all() and not is_kept_out.any())


class _Model:
    """Lengths are in each variable's `spread` among the calls, so no starting range has a say.

    Its inequalities are the limited columns' lower sides and upper sides, those of the variables,
    and the cheap constraints. `owners` marks those of each limit, and then of each variable.
    """

    def __init__(self, near: Neighbourhood, found: Derivatives, names: list[str]) -> None:
        self._near, self._found, own = near, found, near.own
        self._strictness = _NOISY if near.is_noisy else _EXACT
        spread = np.sqrt(np.mean(found.offsets**2, axis=0))
        self.spread = np.where(spread > 0, spread, spread.max())
        self._weights = 2 * near.here[:own] if near.squares else np.array([near.sign])
        count = near.rates.shape[1]
        margins, slopes, hessians = np.empty(0), np.empty((0, count)), np.empty((0, count, count))
        if near.space.constraints.count:
            margins, slopes, hessians = constraint_terms(near)
        self._exact_normals = np.vstack([near.rates, -near.rates, slopes])
        gaps = near.margins[:, near.smooth], bound_gaps(near.space, near.row), margins.clip(0)
        self._gaps = np.concatenate(gaps, axis=None)
        of_limits = np.array([near.names[near.smooth] == name for name in names], dtype=float)
        of_limits = np.tile(of_limits.reshape(len(names), len(near.smooth)), 2)
        of_bounds = np.tile(np.eye(len(near.row)), 2)
        self.owners = block_diag(of_limits, of_bounds, np.empty((0, len(margins))))

        self._gradient, self.normals = self._linear(found.jacobian)
        loss = np.tensordot(self._weights, found.hessians[:own], 1)
        if near.squares:
            loss += 2 * found.jacobian[:own].T @ found.jacobian[:own]
        flat = np.zeros((of_bounds.shape[1], count, count))
        hessians = np.vstack([found.hessians[own:], -found.hessians[own:], flat, hessians])
        multipliers, scales = np.zeros(len(self._gaps)), np.outer(self.spread, self.spread)
        for _ in range(3):  # The Lagrangian's curvature and the multipliers depend on each other.
            hessian = (loss - np.tensordot(multipliers, hessians, 1)) * scales
            self._curvature = convex(hessian, self._gradient)
            self.optimum = balance(self._gradient, self._curvature, self.normals, self._gaps)
            multipliers = self.optimum.multipliers

    def is_near_optimum(self) -> bool:
        """A step may go beyond crowded calls, if it is short and hardly changes the slopes."""
        step, calls = self.optimum.step, self._found.offsets / self.spread
        change, typical = self._curvature @ step, np.mean((calls @ self._curvature * calls).sum(1))
        if step @ change <= self._strictness.step**2 * typical:
            return True
        is_short = (np.abs(step) * self.spread <= _SHORT * self._near.magnitudes).all()
        return bool(is_short and np.linalg.norm(change) <= _SLIGHT * np.linalg.norm(self._gradient))

    def prices(self, has_converged: bool) -> np.ndarray:
        """Return one for each of the `owners`, which is NaN if the other models disagree."""
        prices = least_sums(self.optimum, self.normals, self.owners, _COINCIDE)
        stiffness = self._strictness.stiffness
        others = np.array([*self._other_prices(stiffness), *self._other_prices(1 / stiffness)])
        is_sure = (np.abs(others - prices) <= self._strictness.spread * prices).all(axis=0)
        none = self._negligible_prices(has_converged)
        is_sure &= prices > _NEGLIGIBLE * none
        is_none = np.maximum(prices, others.max(axis=0)) <= none
        # A curved valley leads much farther than its curvature at one point suggests.
        is_none &= np.max(list(self._other_prices(self._strictness.softness)), axis=0) <= none
        return np.select([is_sure, is_none], [prices, 0], np.nan)

    def _negligible_prices(self, has_converged: bool) -> np.ndarray:
        """Those are small beside the loss's slope at the answer, or toward the calls around it."""
        near, found = self._near, self._found
        # An unknown slope must not pass for a flat one, beside which any price is small.
        steepest = np.abs(found.jacobian) + np.sqrt(found.errors.diagonal(axis1=1, axis2=2).clip(0))
        normals = np.abs(self._linear(steepest)[1] / self.spread)
        typical = _OF_TYPICAL * near.loss_slope_within(1 if has_converged else near.magnitudes)
        lengths = np.linalg.norm(normals, axis=1)
        slopes = _NEGLIGIBLE * normals @ np.abs(self._gradient / self.spread) / lengths + typical
        prices = np.where(self.owners * lengths > 0, slopes / lengths, np.inf)
        return np.asarray(prices.min(axis=1))

    def _other_prices(self, factor: float) -> Iterator[np.ndarray]:
        near, found, strictness = self._near, self._found, self._strictness
        variances, axes = np.linalg.eigh(found.errors)
        roots = axes * np.sqrt(variances.clip(0))[:, None]
        stderr, rng = near.stderr[near.own :] * (near.low < near.high), np.random.default_rng(0)
        for _ in range(_DRAWS):
            draws = strictness.errors * rng.normal(size=(len(roots), len(self.spread) + 1, 1))
            slips = (roots @ draws[:, 1:])[..., 0]
            shifts = stderr[near.smooth] * draws[near.own :, 0, 0]
            shifts = np.pad(np.append(shifts, -shifts), (0, len(self._exact_normals)))
            for sign in (1, -1):
                gradient, normals = self._linear(found.jacobian + sign * slips)
                gaps = (self._gaps + sign * shifts).clip(0)
                optimum = balance(gradient, factor * self._curvature, normals, gaps)
                yield least_sums(optimum, normals, self.owners, np.sqrt(factor) * _COINCIDE)

    def _linear(self, jacobian: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the loss's gradient, and the inward normals."""
        objective, limited = np.split(jacobian, [self._near.own])
        normals = np.vstack([limited, -limited, self._exact_normals])
        return self._weights @ objective * self.spread, normals * self.spread
