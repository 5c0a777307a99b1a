"""Local steps on one value: minimise a lower confidence bound of the `LocalGP`."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from araco_opt._colony.batch import Taken
from araco_opt._models.algebra import ROUNDING
from araco_opt._models.gp import IndependentGPs
from araco_opt._models.local_gp import Hyperparameters, LocalGP
from araco_opt._strategies.guided.goals.acquisition import Acquisition
from araco_opt._strategies.guided.goals.value import LowerConfidenceBound
from araco_opt._strategies.guided.inner.seeds import quadratic_steps
from araco_opt._strategies.guided.regions import metric
from araco_opt._strategies.guided.regions.radius import success_rule
from araco_opt._strategies.guided.regions.training_set import Selection, TrainingSet
from araco_opt._strategies.guided.settings import CONFIDENCE_BOUND, LOCAL, METRIC
from araco_opt._strategies.guided.surrogates.backtracking import Backtracking
from araco_opt._strategies.guided.surrogates.base import Surrogate
from araco_opt._strategies.guided.surrogates.method import Assessment, LocalMethod, LocalState
from araco_opt._trials.observations import Observations


class ConfidenceBoundSurrogate(Surrogate):
    """With equal losses or ``surrogate=False`` it has no model, and picks any allowed point."""

    def __init__(
        self,
        state: LocalState,
        training: TrainingSet,
        start: Hyperparameters,
        backtracking: Backtracking,
    ) -> None:
        super().__init__(state.context, training)
        self._backtracking = backtracking
        self._state, axes, model = state, state.trust.axes, IndependentGPs([])
        gp = LocalGP(axes / np.linalg.norm(axes, axis=0), start)
        if self.context.params.surrogate:
            features, losses = self.transform.features(training.routes), training.calls.losses
            model = IndependentGPs([gp]).fit(features, losses[:, None])
        self.gp = gp if model.fitted else None
        utility = LowerConfidenceBound() if self.gp else None
        self.acquisition: Acquisition = Acquisition(model, utility, np.empty((2, 0)))

    def pick(self, taken: Taken) -> np.ndarray | None:
        if self.gp is not None:
            point = self._backtracking.pick(self._state, self.training, taken)
            if point is not None:
                return point
        settings = CONFIDENCE_BOUND
        beta = settings.beta * (2 if self._state.unsuccessful or len(self.optimizer.pending) else 1)

        def score(points: np.ndarray, routes: np.ndarray, features: np.ndarray) -> np.ndarray:
            return self.acquisition.score(features, beta)

        def at_best() -> float:
            best = self.transform.features(self.training.routes[:1])
            return float(self.acquisition.score(best, beta)[0])

        gap = settings.min_gap * math.sqrt(self.context.space.dimension)
        return self.optimizer.minimise(score, self._seeds, taken, gap, level=at_best)

    def predicted_losses(self, points: np.ndarray) -> np.ndarray | None:
        if self.gp is None:
            return None
        return self.gp.warp.inverse(self.gp.predict(self.transform.features_of(points))[0])

    def metric_update(self) -> np.ndarray | None:
        continuous = ~self._state.trust.discrete()[self.context.space.ordered]
        if self.gp is None or continuous.sum() < 2:
            return None
        gradient, hessian = self.gp.derivatives
        block = np.s_[:, :] if continuous.all() else np.ix_(continuous, continuous)  # for speed
        update, rate = np.zeros_like(hessian), METRIC.hessian_rate / self.context.space.dimension
        update[block] = rate * metric.from_hessian(hessian[block], gradient[continuous])
        by_likelihood = metric.from_likelihood(self.gp.metric_gradient()[block])
        update[block] += METRIC.likelihood_rate * by_likelihood
        return update

    @cached_property
    def _seeds(self) -> np.ndarray:
        if self.gp is None:
            return self.training.routes[:0]
        return quadratic_steps(self.training, *self.gp.derivatives)


@dataclass
class ConfidenceBoundMethod(LocalMethod[ConfidenceBoundSurrogate]):
    hyperparameters: Hyperparameters = field(default_factory=Hyperparameters)
    resolution: float = 0.0
    backtracking: Backtracking = field(default_factory=Backtracking)

    def fit(
        self, state: LocalState, seen: Observations, frozen: np.ndarray
    ) -> ConfidenceBoundSurrogate:
        training = state.training_set(seen, state.trust, frozen, _selection(state, seen))
        return ConfidenceBoundSurrogate(state, training, self.hyperparameters, self.backtracking)

    def keep(self, state: LocalState, surrogate: ConfidenceBoundSurrogate) -> None:
        super().keep(state, surrogate)
        self.resolution = state.context.goal.resolution(surrogate.training.calls.outputs)
        if surrogate.gp is not None:
            self.hyperparameters = surrogate.gp.hyperparameters

    def assess(
        self, state: LocalState, seen: Observations, rows: np.ndarray, in_flight: int
    ) -> Assessment:
        improved, best, _ = super().assess(state, seen, rows, in_flight)
        points, trust = seen.points[rows], state.trust
        # A worse choice, or an equal value on a plateau, is a poor reason to look closer.
        is_weak = (points != trust.centre)[:, trust.discrete()].any(axis=1)
        is_weak |= seen.losses[rows] == seen.losses[state.incumbent]
        log_growth = self.backtracking.log_growth(state, seen, rows)
        if log_growth is None:
            log_growth = success_rule(trust, points, improved, is_weak, in_flight)
        return Assessment(improved, best, log_growth)

    def convergence(self, state: LocalState, seen: Observations) -> tuple[float, bool]:
        """The gain that is left is taken to be the spread of the best calls' losses."""
        space, pool = state.context.space, np.array(state.pool)
        few = 2 * state.dimension + 2
        is_own = (pool >= state.began) | (pool == state.incumbent)
        best = state.context.goal.sorted(seen, pool[is_own & ~seen.failed[pool]])[:few]
        if len(best) < few:
            return math.inf, False
        spread = float(seen.losses[best].max()) - float(seen.losses[best].min())
        if spread <= ROUNDING * abs(seen.losses[state.incumbent]) or spread <= self.resolution:
            return spread, spread > 0 or state.unsuccessful > state.dimension
        # A start far up a steep slope makes any later spread look small, so the points must agree.
        offsets = space.offsets(seen.points[best], state.trust.centre) / space.units
        distance = np.abs(offsets[:, ~state.trust.discrete()]).max(initial=0)
        if distance >= LOCAL.small_radius:
            nearest = seen.losses[best[: state.dimension + 1]]
            return float(nearest.max()) - float(nearest.min()), False
        first = seen.losses[~seen.failed][:few] / 2
        first_spread = float(np.median(first) - first.min()) * 2
        settings = CONFIDENCE_BOUND
        values_agree = spread <= settings.settled * abs(seen.losses[state.incumbent])
        is_precise = bool(values_agree or distance < settings.settled_radius)
        return spread, is_precise and spread <= settings.settled * first_spread

    def is_closing_in(self, state: LocalState, seen: Observations) -> bool:
        pool, count = np.sort(state.pool), LOCAL.patience[0]
        latest = pool[~seen.failed[pool]][-2 * count :]
        if len(latest) < 2 * count:
            return False
        misses = seen.losses[latest] / 2 - seen.losses[state.incumbent] / 2
        earlier, later = np.median(misses.reshape(2, count), axis=1)
        return bool(0 < later < CONFIDENCE_BOUND.closing_in * earlier)


def _selection(state: LocalState, seen: Observations) -> Selection:
    """Far calls mislead, and after the region has shrunk quickly they would hide the near ones."""
    settings, selection = CONFIDENCE_BOUND, state.selection()
    size = int(settings.extra_capacity * selection.size)
    near = int(np.sum(state.trust.step_lengths(seen.points[state.pool]) < settings.far))
    return selection._replace(size=min(size, max(near, state.context.space.dimension + 2)))
