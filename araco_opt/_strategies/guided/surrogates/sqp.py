"""Local steps on several outputs, as in derivative-free SQP (Ragonneau, 2022).

A *step* minimises the merit model. A *geometry step* learns the gradient along a direction in which
it is least known. A *discrete move* changes whole numbers or choices, and solves for the real
variables anew.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from araco_opt._colony.batch import Taken
from araco_opt._models.algebra import ROUNDING, TINY
from araco_opt._strategies.guided.goals.merit import Merit
from araco_opt._strategies.guided.goals.value import ValueGoal
from araco_opt._strategies.guided.regions.training_set import TrainingSet
from araco_opt._strategies.guided.regions.trust_region import TrustRegion
from araco_opt._strategies.guided.settings import RATIO_RULE, SQP
from araco_opt._strategies.guided.surrogates.base import Surrogate
from araco_opt._strategies.guided.surrogates.merit_model import MeritModel, Step
from araco_opt._strategies.guided.surrogates.method import LocalState

_UNEXPLORED = 1e4  # the gradient's standard deviation along a direction that no call has taken


@dataclass
class PendingStep:
    """A step or discrete move that is pending, with the merit that it is to be judged by."""

    key: bytes
    merit: Merit
    gain: float = 0.0  # predicted
    length: float = 0.0  # in radii
    is_discrete: bool = False


class SqpSurrogate(Surrogate):
    """The first point of a batch is a step if the gradient is known, and the others surround it.

    Attributes
    ----------
    checks_geometry : whether the last step was poor, so that a geometry step may be due.
    moves_discrete : whether it is to pick discrete moves.
    picked : the steps and discrete moves that it has picked.
    shrinkage : the factor by which the trust region is to change, unless a step is told.
    """

    def __init__(
        self, state: LocalState, training: TrainingSet, trust: TrustRegion, last_penalty: float
    ) -> None:
        super().__init__(state.context, training)
        goal = self.context.goal
        assert isinstance(goal, ValueGoal)
        self.acquisition = self.model = MeritModel(goal, training, trust, state.related_calls())
        self._last_penalty = last_penalty
        self._centre_outputs = training.seen.outputs[state.incumbent]
        self.checks_geometry, self.shrinkage = False, 1.0
        self.picked: list[PendingStep] = []
        self.knows_gradient = self._gradient_deviation() <= _UNEXPLORED or self._borrows_gradient()
        self.moves_discrete = bool((state.trust.discrete() & ~self.transform.frozen).any())

    @cached_property
    def step(self) -> Step:
        return self.model.best_step(self._last_penalty)

    @cached_property
    def gain(self) -> float:
        """What the step gains, in the loss's units. It is 0 if only rounding is left to gain."""
        model, merit, layout = self.model, self.step.merit, self.context.layout
        gain = model.gain(merit, self.step.route) * merit.loss_scale
        if layout.column_violations(self._centre_outputs).any():
            ends = np.array([self._centre_outputs, model.mean(self.step.route)])
            before, after = merit.violation(ends)
            if after < before / 2:
                return max(gain, TINY)
        return gain if gain > ROUNDING * abs(layout.losses(model.centre)) else 0.0

    def length(self, route: np.ndarray) -> float:
        return float(np.linalg.norm(route[self.model.continuous]))

    def pick(self, taken: Taken) -> np.ndarray | None:
        if (point := self.due_geometry_step(taken)) is not None:
            return point
        if self.moves_discrete:
            return self._discrete_move(taken, must_gain=not self.context.space.whole.all())
        if self.gain and (point := self.merit_step(taken, SQP.batch_gap)) is not None:
            return point
        self.shrinkage = RATIO_RULE.factors[0] if self.gain else RATIO_RULE.min_factor
        return self.geometry_step(self.transform.origin, SQP.geometry_step * self.shrinkage, taken)

    def due_geometry_step(self, taken: Taken) -> np.ndarray | None:
        """Return one if the gradient is not yet known, or is in doubt after a poor step."""
        deviation, was_poor = self._gradient_deviation(), self.checks_geometry
        self.checks_geometry = False
        if not self.knows_gradient and deviation > _UNEXPLORED or (was_poor and deviation > 1):
            return self.geometry_step(self.transform.origin, SQP.geometry_step, taken)
        return None

    def metric_update(self) -> np.ndarray | None:
        if self.model.continuous.sum() < 2 or self.moves_discrete or not self.knows_gradient:
            return None
        return self.model.metric_update(self.step)

    def merit_step(self, taken: Taken, gap: float) -> np.ndarray | None:
        """Return the ants' best point, if it promises a gain."""
        model, step, origin = self.model, self.step, self.transform.origin
        seeds = np.array([step.route, (origin + step.route) / 2])
        gap *= self.length(step.route)

        def score(points: np.ndarray, routes: np.ndarray, features: np.ndarray) -> np.ndarray:
            return model.score(step, features)

        point = self.optimizer.minimise(score, seeds, taken, gap, self._into_ball, level=_zero)
        if point is None:
            return None
        route = self.transform.to_routes(point[None])[0]
        gain = model.gain(step.merit, route)
        if gain <= 0 < model.gain(step.merit, step.route):
            return None
        self.picked.append(PendingStep(point.tobytes(), step.merit, gain, self.length(route)))
        return point

    def _discrete_move(self, taken: Taken, must_gain: bool) -> np.ndarray | None:
        """Return the best move, if each came out one standard deviation better than predicted."""
        space, centre = self.context.space, self.transform.centre

        def score(points: np.ndarray, routes: np.ndarray, features: np.ndarray) -> np.ndarray:
            scores = self.model.score(self.step, features, beta=1)
            is_wanted = (scores < 0) | (not must_gain)
            is_move = (points != centre)[:, space.whole].any(axis=1)
            return np.where(is_wanted & is_move, scores, np.inf)

        seeds = np.vstack([self.step.route, self._neighbours()])
        point = self.optimizer.minimise(
            score, seeds, taken, SQP.batch_gap, self._into_ball, level=_zero
        )
        if point is not None:
            self.picked.append(PendingStep(point.tobytes(), self.step.merit, is_discrete=True))
        return point

    def geometry_step(
        self, around: np.ndarray, length: float, taken: Taken, covariance: np.ndarray | None = None
    ) -> np.ndarray | None:
        """Return a point at `length` from the route `around`, in a little known direction."""
        continuous, gap = self.model.continuous, 0 if covariance is None else length / 2
        covariance = self.model.gradient_covariance() if covariance is None else covariance
        if not continuous.any():
            return None
        variances, directions = np.linalg.eigh(covariance)
        along_axes = self._along_axes(around, length)
        if variances[-1] > _UNEXPLORED**2:
            # One variable at a time, so that no steep one's curvature is taken for another's slope.
            unknown = np.tile(covariance.diagonal() >= covariance.diagonal().max() / 2, 2)
            routes = self.context.rng.permutation(along_axes[unknown])
            points, routes, allowed = self.training.screen(routes, taken)
            allowed &= np.linalg.norm(routes - around, axis=1) > length / 2  # or a bound has cut it
            if allowed.any():
                return points[allowed.argmax()]
        level = self.model.score(self.step, self.transform.features(around[None]))[0]

        def score(points: np.ndarray, routes: np.ndarray, features: np.ndarray) -> np.ndarray:
            moves = (routes - around)[:, continuous]
            moves /= np.maximum(np.linalg.norm(moves, axis=1, keepdims=True), length)
            learnt = ((moves @ covariance) * moves).sum(axis=1).clip(0) / max(variances[-1], TINY)
            climb = (self.model.score(self.step, features) - level) / length
            return SQP.downhill_weight * np.tanh(climb) - np.sqrt(learnt)

        def project(routes: np.ndarray) -> np.ndarray:
            return np.where(continuous, self._into_ball(routes, around, length), around)

        least_known = np.tile(around, (2, 1))
        least_known[:, continuous] += length * np.outer([1, -1], directions[:, -1])
        seeds = np.vstack([along_axes, least_known])
        return self.optimizer.minimise(score, seeds, taken, gap, project, level=_zero)

    def _borrows_gradient(self) -> bool:
        """Tell whether a source's slopes can stand in for our own: they must lead somewhere."""
        if self.model.related_gp is None or self._gradient_deviation(of_related=True) > _UNEXPLORED:
            return False
        return bool(self.gain)

    def _gradient_deviation(self, of_related: bool = False) -> float:
        """Return the gradient's largest standard deviation, for a curvature of 1 and in radii."""
        variances = np.linalg.eigvalsh(self.model.gradient_covariance(of_related))
        return float(np.sqrt(variances.max(initial=0)))

    def _neighbours(self) -> np.ndarray:
        """Return a few good routes that each change one whole number or choice."""
        space, centre = self.context.space, self.transform.centre
        steps, changed = space.steps(centre), []
        for column in np.flatnonzero(space.whole & ~self.transform.frozen):
            here, count = centre[column], space.categories[column]
            for value in range(count) if count else (here - steps[column], here + steps[column]):
                changed.append(np.where(np.arange(space.dimension) == column, value, centre))
        points = space.snap(np.reshape(changed, (-1, space.dimension)))
        points = self.context.rng.permutation(points[(points != centre).any(axis=1)])
        bases = self.transform.to_routes(points[: SQP.discrete_seeds])
        routes = [self.model.solved(base, self.step.back_off) for base in bases]
        return np.reshape(routes, (-1, space.dimension))

    def _along_axes(self, around: np.ndarray, length: float) -> np.ndarray:
        """Return routes up and down each continuous axis. A whole number moves by at least 1."""
        space, axes = self.context.space, np.eye(len(around))[self.model.continuous]
        moved = np.abs(self.transform.displacements(axes) * axes).sum(axis=1)
        least = axes @ (space.steps(self.transform.centre) * space.whole) / np.maximum(moved, TINY)
        moves = axes * least.clip(length, max(length, 1))[:, None]
        return around + np.vstack([moves, -moves])

    def _into_ball(
        self, routes: np.ndarray, centre: np.ndarray | float = 0, radius: float = 1
    ) -> np.ndarray:
        """Whole numbers are left as they are, since a part of a step would round to none."""
        offsets = (routes - centre) * (self.model.continuous & ~self.context.space.whole)
        lengths = np.linalg.norm(offsets, axis=1, keepdims=True)
        return routes - offsets * (1 - radius / np.maximum(lengths, radius))


def _zero() -> float:
    """Return the score of a step that gains nothing."""
    return 0.0
