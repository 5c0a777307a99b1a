"""Bayesian optimization's step: minimise the goal's acquisition, on `ArdGP`s of its targets.

The global search takes it for every goal. So does the local search on a Pareto front.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from araco_opt._colony.batch import Taken
from araco_opt._models.algebra import TINY, squared_norms
from araco_opt._models.ard_gp import ArdGP
from araco_opt._models.gp import IndependentGPs
from araco_opt._models.scaling import FeatureScaling
from araco_opt._strategies.guided.context import Context
from araco_opt._strategies.guided.goals.acquisition import Acquisition
from araco_opt._strategies.guided.goals.feasibility import ViolatedLimits
from araco_opt._strategies.guided.goals.value import ExpectedImprovement
from araco_opt._strategies.guided.inner.seeds import mean_minimum, mutations, random_routes
from araco_opt._strategies.guided.regions.box import AlignedBox
from araco_opt._strategies.guided.regions.training_set import Selection, TrainingSet
from araco_opt._strategies.guided.regions.trust_region import TrustRegion
from araco_opt._strategies.guided.settings import GLOBAL, HYPERVOLUME, LOCAL
from araco_opt._strategies.guided.surrogates.base import Surrogate
from araco_opt._strategies.guided.surrogates.method import LocalMethod, LocalState
from araco_opt._trials.observations import Observations

# Each column's log hyperparameters, with the length scales in the variables' own units. The one
# that was tuned longest ago comes first.
Tunings = dict[str, np.ndarray]


class ArdSurrogate(Surrogate):
    """It models the goal's targets and the limits that calls have violated. It keeps to `box`."""

    def __init__(
        self, context: Context, training: TrainingSet, tunings: Tunings, box: AlignedBox
    ) -> None:
        super().__init__(context, training)
        self.tunings, self._box = tunings, box
        self.seeks_other_basins = False
        self._log_scales = np.zeros(context.space.dimension)
        self._log_scales[context.space.ordered] = np.log(training.transform.half_widths())
        self._model = self._fit()

    def tune(self) -> ArdSurrogate:
        """Tune new columns. To save time, tune only the longest-waiting one of the others."""
        gps = {self._names[column]: self.gps[column] for column in self._model.fitted}
        oldest = [name for name in self.tunings if name in gps][:1]
        due = [*oldest, *(name for name in gps if name not in self.tunings)]
        self.tunings = {name: logs for name, logs in self.tunings.items() if name not in due}
        for name in due:
            self.tunings[name] = self._shifted(gps[name].tune().log_hyperparameters, 1)
        return self

    def pick(self, taken: Taken) -> np.ndarray | None:
        space, rng, (low, high) = self.context.space, self.context.rng, self._box
        acquisition, parents = self.acquisition, self._parents
        half = (np.maximum(high, space.start_high) - np.minimum(low, space.start_low)) / 2 + TINY
        weights = np.where(space.log, 1, 1 / space.dimension)

        def score(points: np.ndarray, routes: np.ndarray, features: np.ndarray) -> np.ndarray:
            # Without these costs, variables that matter little would end up in the box's corners.
            # Each log range counts in full, since being decades off in several at once is unlikely.
            moves = np.where(space.ordered, routes - parents[0], routes != parents[0])
            beyond = (points - points.clip(space.start_low, space.start_high)) / half
            costs = squared_norms(moves) / space.dimension + beyond**2 @ weights
            return acquisition.score(features, GLOBAL.beta) + GLOBAL.distance_cost * costs

        def at_best() -> float:
            points, routes = self._best[0].points[:1], parents[:1]
            return float(score(points, routes, self.transform.features(routes))[0])

        def into_box(routes: np.ndarray) -> np.ndarray:
            return np.where(space.ordered, routes.clip(*ends), routes)

        ends = (np.array([low, high]) - self.transform.centre) / np.exp(self._log_scales)
        at_random, mutated = (count * self._objectives for count in GLOBAL.seeds)
        others = mutations(space, parents, mutated, rng), random_routes(space, at_random, rng)
        seeds = np.vstack([parents[-1], *others])
        if self.seeks_other_basins and 0 in self._model.fitted:
            start = self.training.routes[rng.integers(len(self.training.routes))]
            minimum = mean_minimum(self.gps[0], self.transform, start)[None]
            seeds = np.vstack([seeds, minimum, mutations(space, minimum, mutated // 2, rng)])
        level = None if acquisition.is_log else at_best
        return self.optimizer.minimise(score, seeds, taken, project=into_box, level=level)

    def predicted_losses(self, points: np.ndarray) -> np.ndarray:
        mean = self._model.predict(self.transform.features_of(points))[0]
        return self._model.unwarp(mean[:, :1])[:, 0]

    @cached_property
    def _best(self) -> tuple[Observations, np.ndarray]:
        """The best calls and their targets, in random order but with those in the region first.

        Outside calls cannot be made again. If there are any, the model's estimates at the nearest
        allowed points are ranked instead.
        """
        goal, is_estimated = self.context.goal, self.context.outside is not None
        calls = self._estimates() if is_estimated else self.seen
        rows = self.context.rng.permutation(goal.best(calls))
        outside = self.transform.extents(self.transform.to_routes(calls.points[rows])) > 1
        rows = rows[outside.argsort(kind="stable")]
        best = calls[rows]
        if not is_estimated:
            return best, goal.targets(calls, rows)
        mean = self._model.predict(self.transform.features_of(best.points))[0]
        return best, self._model.unwarp(mean[:, : self._objectives])

    @cached_property
    def acquisition(self) -> Acquisition:  # type: ignore[override]
        (best, targets), model, first = self._best, self._model, self._objectives
        bounds = np.tile([[-np.inf], [np.inf]], len(self.gps) - first)
        for column, limits in enumerate(self._limits.bounds.T):
            if (gp := model.fitted.get(first + column)) is not None:
                bounds[:, column] = np.where(np.isinf(limits), limits, gp.warp(limits))
        utility = self.context.goal.utility(model, targets, self.context.rng)
        # A confidence bound stays near the best call, and does not multiply with feasibility.
        wants_improvement = self.seeks_other_basins or len(self.gps) > 1
        if 0 in model.fitted and self.context.goal.uses_improvement(wants_improvement):
            level = float(self.gps[0].warp(targets[0])[0])
            utility = ExpectedImprovement(level - GLOBAL.margin * self.seeks_other_basins)
        return Acquisition(model, utility if best.feasible[0] else None, bounds)

    @cached_property
    def _parents(self) -> np.ndarray:
        """The routes of the best calls in the region. One target adds the minimum of its mean."""
        routes = self.transform.to_routes(self._best[0].points)
        routes = routes[: max(np.count_nonzero(self.transform.extents(routes) <= 1), 1)]
        if self._objectives > 1 or 0 not in self._model.fitted:
            return routes
        return np.vstack([routes, mean_minimum(self.gps[0], self.transform, routes[0])])

    def _fit(self) -> IndependentGPs:
        context, training = self.context, self.training
        targets = context.goal.targets(self.seen, training.rows)
        if self.seen.given is not None:
            from_given = context.goal.targets_of(self.seen, training.outputs)
            is_stand_in = np.isnan(from_given[: len(targets)])
            from_given[: len(targets)] = np.where(is_stand_in, np.nan, targets)
            targets = from_given
        self._objectives = targets.shape[1]
        limits = ViolatedLimits(context.layout, training.outputs, training.binary)
        names = [f"objective {j}" for j in range(self._objectives)]
        names += [*(f"limit {column}" for column in limits.columns), "other limits"]
        self._limits, self._names = limits, names[: self._objectives + limits.values.shape[1]]
        starts = {name: self._shifted(logs, -1) for name, logs in self.tunings.items()}
        categories = self.transform.categories
        complete = training.outputs[~np.isnan(targets[:, 0])]
        self.gps = [context.goal.global_gp(categories, starts.get(names[0]), complete)]
        self.gps += [ArdGP(categories, starts.get(name)) for name in self._names[1:]]
        values = np.hstack([targets, limits.values])
        return IndependentGPs(self.gps).fit(training.features, values)

    def _shifted(self, logs: np.ndarray, sign: int) -> np.ndarray:
        """Take the length scales from the region's half-widths to the variables' units, or back."""
        count = len(self._log_scales)
        return np.append(logs[:count] + sign * self._log_scales, logs[count:])

    def _estimates(self) -> Observations:
        """Return the calls moved to the nearest allowed points, with the outputs expected there."""
        goal, space, calls = self.context.goal, self.context.space, self.training.calls
        points, outputs = space.snap(calls.points), calls.outputs
        if (allowed := space.feasible(points)).any():
            points, outputs = points[allowed], outputs[allowed]
        mean = self._model.unwarp(self._model.predict(self.transform.features_of(points))[0])
        first, limits = self._objectives, self._limits
        outputs = goal.with_losses(outputs, goal.losses_of(self.seen, mean[:, :first]))
        modelled = mean[:, first : first + len(limits.columns)]
        goal.layout.limited(outputs)[:, limits.columns] = modelled * limits.signs
        return goal.layout.observations(points, outputs)


@dataclass
class FrontMethod(LocalMethod[ArdSurrogate]):
    """Each batch looks around a random member of the front, as closely as the edges of limits need.

    A front's members are each at another stage, so the region has no memory: it holds the calls
    nearest to that member.
    """

    tunings: Tunings = field(default_factory=dict)

    def recentre(self, state: LocalState, seen: Observations) -> None:
        context, space, usable = state.context, state.context.space, seen.points[~seen.failed]
        state.incumbent = int(context.rng.choice(context.goal.best(seen)))
        centre, box = seen.points[state.incumbent], context.box.around(context.goal, seen, True)
        around = FeatureScaling(space, centre, FeatureScaling.of_box(space, *box).scales)
        routes, size = around.to_routes(usable), _front_size(context)
        nearest = routes[Selection(size).order(around.features(routes))[:size]]
        shares = np.abs(nearest).max(axis=0) * space.ordered
        half = box.half * shares.clip(HYPERVOLUME.min_aspect * shares.max(), 2)
        state.trust, state.pool = TrustRegion.aligned(space, centre, half), list(range(len(seen)))

    def fit(self, state: LocalState, seen: Observations, frozen: np.ndarray) -> ArdSurrogate:
        selection = Selection(_front_size(state.context))
        training = state.training_set(seen, state.trust, frozen, selection)
        box = state.context.box.around(state.context.goal, seen, True)
        return ArdSurrogate(state.context, training, self.tunings, box).tune()

    def keep(self, state: LocalState, surrogate: ArdSurrogate) -> None:
        self.tunings = surrogate.tunings


def _front_size(context: Context) -> int:
    """Return how many calls a region around a member of the front holds."""
    return LOCAL.capacity_per_variable * (context.space.dimension + 1)
