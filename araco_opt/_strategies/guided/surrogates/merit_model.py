"""The merit function on `TaylorGP`s of the outputs, and the step that minimises it."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from araco_opt._models.algebra import TINY
from araco_opt._models.corrected_gp import CorrectedGP
from araco_opt._models.resolution import resolution
from araco_opt._models.taylor_gp import TaylorGP
from araco_opt._models.taylor_groups import TaylorGroups, TaylorModel
from araco_opt._strategies.guided.goals.feasibility import made_safer
from araco_opt._strategies.guided.goals.merit import Merit
from araco_opt._strategies.guided.goals.value import ValueGoal
from araco_opt._strategies.guided.inner.hard_constraints import HardConstraints
from araco_opt._strategies.guided.inner.subproblem import Subproblem
from araco_opt._strategies.guided.regions import metric
from araco_opt._strategies.guided.regions.training_set import TrainingSet
from araco_opt._strategies.guided.regions.trust_region import TrustRegion
from araco_opt._strategies.guided.settings import METRIC, SQP
from araco_opt._trials.observations import Observations

_PRECISION = 2e-15  # the relative rounding error of an output
_NEGLIGIBLE = 1e-9  # beside a quantity of the same kind


class Step(NamedTuple):
    """The best route, and the merit that it was chosen by."""

    route: np.ndarray
    merit: Merit  # with a penalty that makes this step a gain
    back_off: np.ndarray  # how far within each limit it stays, as `Merit.margins`
    active: np.ndarray  # the limited columns that it ends near a limit of


class MeritModel:
    """Only `condition_on` changes it, and that only its variances.

    Attributes
    ----------
    centre : the outputs that are predicted at the trust region's centre.
    continuous : the variables that the trust region's ball holds, and that are free to move.
    changes : how much each output changes over a step of one radius.
    """

    def __init__(
        self,
        goal: ValueGoal,
        training: TrainingSet,
        trust: TrustRegion,
        related: Observations | None = None,
    ) -> None:
        self.goal, self.training, self.transform = goal, training, training.transform
        layout, discrete, outputs = goal.layout, trust.discrete(), training.calls.outputs
        self.continuous = self.transform.moving & ~discrete
        self._columns = np.flatnonzero(self.continuous[trust.space.ordered])  # among the features
        features = training.features
        self._stretch = _stretch(trust, discrete, features.shape[1])
        stretched = features * self._stretch
        plain, self.related_gp = goal.residual_count, None
        self.gp: TaylorModel = TaylorGP(plain)
        if np.isnan(training.outputs).any():
            self.gp = TaylorGroups(plain)
        elif related is not None:
            their_features = self.transform.features_of(related.points) * self._stretch
            self.related_gp = TaylorGP(plain).fit(their_features, related.outputs)
            self.gp = CorrectedGP(self.related_gp, plain)
            outputs = np.vstack([outputs, related.outputs])
        self.gp.fit(stretched, training.outputs)
        self.centre, self._spread = self.mean(self.transform.origin), np.ptp(outputs / 2, axis=0)
        self.changes, loss_scale = self._changes()
        scales = layout.limited(self.changes)
        is_left_out = training.binary | (scales == 0)
        self._merit = Merit(layout, loss_scale, np.where(is_left_out, np.inf, scales))

    @property
    def is_flat(self) -> bool:
        """Whether no output has varied, or none of those that the best call violates."""
        layout, flat = self.goal.layout, self._spread == 0
        violated = layout.column_violations(self.training.calls.outputs[0]) > 0
        return bool(layout.limited(flat)[violated].all() if violated.any() else flat.all())

    def mean(self, routes: np.ndarray) -> np.ndarray:
        """Return the outputs of one route, or of each of several."""
        mean = self.gp.mean(self.transform.features(np.atleast_2d(routes)) * self._stretch)
        return mean if routes.ndim > 1 else mean[0]

    def _outputs(self, features: np.ndarray, beta: float) -> np.ndarray:
        """Return the outputs if each is β standard deviations better than predicted."""
        if not beta:
            return self.gp.mean(features * self._stretch)
        mean, deviation = self.gp.predict(features * self._stretch)
        amounts, layout = beta * np.minimum(deviation, self._spread), self.goal.layout
        own, limited = np.s_[:, : layout.first_limited], np.s_[:, layout.first_limited :]
        safer = made_safer(layout, mean[limited], amounts[limited])
        return np.hstack([self.goal.improved_by(mean[own], amounts[own]), safer])

    def score(self, step: Step, features: np.ndarray, beta: float = 0) -> np.ndarray:
        """Return the change of the step's merit from the centre."""
        return step.merit.change(self._outputs(features, beta), self.centre, step.back_off)

    def gain(self, merit: Merit, route: np.ndarray) -> float:
        return -float(merit.change(self.mean(route), self.centre))

    def resolution(self, step: Step) -> float:
        """Return the least gain that the digits of the outputs can show, in the loss's units."""
        outputs, merit = self.training.calls.outputs, step.merit
        own = self.goal.resolution(outputs)
        units = resolution(self.goal.layout.limited(outputs)[:, step.active])
        by_limits = np.linalg.norm(units / merit.scales[step.active]) * merit.loss_scale
        return max(own, float(by_limits) * merit.penalty / SQP.penalty_factor)

    def condition_on(self, features: np.ndarray) -> None:
        self.gp.condition_on(features * self._stretch)

    def gradient_covariance(self, of_related: bool = False) -> np.ndarray:
        """Return `TaylorGP.gradient_covariance` in the continuous variables."""
        gp = self.related_gp if of_related and self.related_gp else self.gp
        first = self.goal.layout.first_limited
        weights = np.append(np.full(first, 1 / first), np.ones(len(self._merit.scales)))
        return gp.gradient_covariance(weights)[np.ix_(self._columns, self._columns)]

    def metric_update(self, step: Step) -> np.ndarray:
        """Return an update toward the shape in which the active outputs curve alike every way.

        Residuals also narrow the region where one step would change them by far more than they are.
        """
        own, block = slice(self.goal.layout.first_limited), np.ix_(self._columns, self._columns)
        changes = np.full(own.stop, np.hypot.reduce(self.changes[own]))
        changes = np.append(changes, np.where(step.active, step.merit.scales, np.inf))
        update = np.zeros((self.transform.space.ordered.sum(),) * 2)
        with np.errstate(over="ignore", invalid="ignore"):
            squares = self.gp.curvature(1 / np.where(changes > TINY, changes, np.inf))[block]
            update[block] = METRIC.output_rate * metric.from_squares(squares, *METRIC.output_floors)
            if self.goal.residual_count:
                jacobian = self.gp.jacobian(0 * self._stretch)[own, self._columns]
                least = max(_NEGLIGIBLE * np.abs(jacobian).max(), TINY)
                jacobian /= max(np.hypot.reduce(np.abs(self.centre[own])), least)
                by_slopes = metric.from_squares(jacobian.T @ jacobian, METRIC.floors[0], 1)
                update[block] += METRIC.residual_rate * by_slopes
        # The Hessians are known only along as many directions as there are calls to show them.
        count = len(self._columns)
        return update * min(2 * len(self.training.rows) / (count + 1) / (count + 2), 1) ** 2

    def best_step(self, last_penalty: float = 0) -> Step:
        """The penalty falls only slowly from the last one, so that the centre does not cycle."""
        transform, space = self.transform, self.transform.space
        base, real = transform.origin, transform.moving & ~space.whole
        if (transform.moving & space.whole).any():  # solve with whole numbers as reals, and round
            relaxed = base.copy()
            relaxed[transform.moving] = self._subproblem(base, transform.moving).solve()
            base = self._whole_part(relaxed)
        route, problem = base.copy(), self._subproblem(base, real) if real.any() else None
        move = np.empty(0) if problem is None else problem.solve()
        route[real] += move
        (mean,), (deviation,) = self.gp.predict(transform.features(route[None]) * self._stretch)
        merit = self._with_penalty(mean, problem.multipliers(move) if problem else 0, last_penalty)
        active = np.minimum(*merit.margins(mean).reshape(2, -1)) < SQP.active
        if problem is None or not active.any():
            return Step(route, merit, np.zeros(2 * len(active)), active)
        # A step that aims at a limit violates it half of the time, and then cannot be the answer.
        limited, scales = self.goal.layout.limited, merit.scales
        most = SQP.max_back_off * float(np.linalg.norm(move))
        margins = np.minimum(limited(deviation) / scales, most)
        rounding = _PRECISION * limited(np.abs(mean) + self._spread) / scales
        back_off, safer = self._on_both_sides(margins + rounding), base.copy()
        safer[real] += problem.solve(back_off, move)
        gain = self.gain(merit, route)
        cost, affordable = gain - self.gain(merit, safer), SQP.back_off_cost * max(gain, 0)
        is_rounding = (margins <= rounding)[active].all()
        share = 1.0 if is_rounding or cost <= affordable else affordable / cost
        return Step(route + share * (safer - route), merit, share * back_off, active)

    def solved(self, base: np.ndarray, back_off: np.ndarray) -> np.ndarray:
        """Return the best route that has the whole numbers and choices of `base`."""
        route, real = base.copy(), self.transform.moving & ~self.transform.space.whole
        if real.any():
            route[real] += self._subproblem(base, real).solve(back_off)
        return route

    def _with_penalty(self, outputs: np.ndarray, multipliers: float, last: float) -> Merit:
        """Return the merit, with a penalty above the multipliers that makes the step a gain."""
        before, after = self._merit.violation(np.array([self.centre, outputs]))
        price = replace(self._merit, penalty=0).change(outputs, self.centre)
        needed = price / (before - after) if before - after > _NEGLIGIBLE * abs(price) else 0
        (least, from_afar), (kept, most_kept) = SQP.min_penalties, SQP.penalty_memory
        least = from_afar if after > SQP.active else max(least, min(kept * last, most_kept))
        penalty = max(least, SQP.penalty_factor * max(multipliers, needed))
        return replace(self._merit, penalty=float(penalty))

    def _on_both_sides(self, back_off: np.ndarray) -> np.ndarray:
        """Repeat the back-off for lower and upper limits, capped at half the gap between them."""
        half_width = self.goal.layout.high / 2 - self.goal.layout.low / 2
        with np.errstate(over="ignore", invalid="ignore"):
            return np.tile(np.fmin(back_off, half_width / self._merit.scales), 2)

    def _whole_part(self, route: np.ndarray) -> np.ndarray:
        transform, space = self.transform, self.transform.space
        rounded = space.snap(transform.to_points(route[None]))
        return transform.to_routes(np.where(space.whole, rounded, transform.centre))[0]

    def _changes(self) -> tuple[np.ndarray, float]:
        """Return how much each output, and the loss, changes over a step of one radius."""

        def with_loss(outputs: np.ndarray) -> np.ndarray:
            with np.errstate(over="ignore"):
                return np.column_stack([outputs, self.goal.layout.losses(outputs).clip(max=1e300)])

        axes = SQP.geometry_step * np.eye(len(self.continuous))[self.continuous]
        around = with_loss(self.mean(self.transform.origin + np.vstack([axes, -axes])))
        changes = np.hypot.reduce(np.abs(around - with_loss(self.centre[None])), axis=0, initial=0)
        changes /= np.sqrt(2) * SQP.geometry_step
        if not self.continuous.all():  # an output may depend on the other variables alone
            spreads = np.ptp(with_loss(self.training.calls.outputs) / 2, axis=0)
            counts = changes * self._stretch.max() > _NEGLIGIBLE * spreads
            changes = np.where(counts, changes, spreads)
        return changes[:-1], float(changes[-1]) if 0 < changes[-1] < np.inf else 1.0

    def _subproblem(self, base: np.ndarray, free: np.ndarray) -> Subproblem:
        features = self.transform.features(base[None])[0] * self._stretch
        basis = np.diag(self._stretch)[np.flatnonzero(free[self.transform.space.ordered])]
        in_ball = self.continuous[free]
        hard = HardConstraints(self.training, base, np.eye(len(base))[free], ~in_ball)
        return Subproblem(self.gp, self.goal, self._merit, features, basis, in_ball, hard)


def _stretch(trust: TrustRegion, discrete: np.ndarray, features: int) -> np.ndarray:
    """Return factors that keep discrete features as far apart, however small the others get."""
    lengths, discrete = np.linalg.norm(trust.axes, axis=1), discrete[trust.space.ordered]
    size = min(np.exp(np.log(lengths[~discrete]).mean()), 1) if not discrete.all() else 1
    stretch = np.full(features, 1 / size)
    stretch[: len(lengths)] = np.where(discrete, np.maximum(lengths / size, 1), 1)
    return stretch
