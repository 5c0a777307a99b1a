"""Choose the calls that a model is fitted to, and learn from the failed ones where not to go."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from araco_opt._colony.batch import Taken
from araco_opt._models.algebra import distances_to_earlier, squared_norms
from araco_opt._models.failure import FailureClassifier
from araco_opt._space.search_space import keys_of
from araco_opt._strategies.guided.goals.base import SearchGoal
from araco_opt._strategies.guided.goals.feasibility import binary_constraints
from araco_opt._strategies.guided.regions.transform import InputTransform
from araco_opt._strategies.guided.settings import LOCAL
from araco_opt._trials.observations import Observations, Outside


class Selection(NamedTuple):
    """A model takes the `size` calls that are nearest to the centre. Distances are in features.

    Within `radius`, all count as equally near, and are taken in the order given. With a
    `separation`, those that lie closest to an earlier one are dropped, and any closer than that.
    Calls beyond the radius then only make up a total of `min_size`.
    """

    size: int
    pool_size: int = 0  # how many are worth keeping for later models
    radius: float = 0
    separation: float | None = None
    min_size: int = 0

    def order(self, features: np.ndarray) -> np.ndarray:
        """Return the positions of the features, from the most wanted on."""
        remoteness = np.maximum(squared_norms(features), self.radius**2)
        order = remoteness.argsort(kind="stable")
        if self.separation is None:
            return order
        kept, count = order[:0], max(int((remoteness <= self.radius**2).sum()), self.min_size)
        for first in range(0, min(count, len(order)), 2 * self.size):  # in parts, to bound memory
            kept = np.append(kept, order[first : min(first + 2 * self.size, count)])
            gaps = distances_to_earlier(features[kept])
            widest = np.sort(np.argsort(-gaps, kind="stable")[: self.size])
            kept = kept[widest[gaps[widest] >= self.separation]]
        return kept


class TrainingSet:
    """The calls to model, of the `candidates`, of which at least one has not failed.

    If variables are frozen, calls that share the centre's values of them are preferred. That lets
    real variables converge beside integers and categories.

    Attributes
    ----------
    rows, calls, routes : those calls, best first.
    seen : all the calls, of which the `outside` ones come last.
    features, outputs : what models are fitted to, with NaN for an unknown output. After the
        `calls` come nearby failures that gave some of their outputs.
    pool : the rows that are worth keeping for later models, failures among them.
    binary : which limited columns only pass or fail.
    """

    def __init__(
        self,
        goal: SearchGoal,
        transform: InputTransform,
        seen: Observations,
        candidates: np.ndarray,
        selection: Selection,
        outside: Outside | None = None,
    ) -> None:
        self.transform, frozen = transform, transform.frozen
        self._outside, self._first_outside = outside, len(seen)
        self.seen = seen = seen if outside is None else Observations.joined([seen, outside.calls])
        points, failed = seen.points[candidates], seen.failed[candidates]
        features = self._features_of(candidates, transform.to_routes(points))
        # Failures are chosen apart, so that no number of them displaces the other calls.
        usable, failures = (~failed).nonzero()[0], failed.nonzero()[0]
        usable = usable[selection.order(features[usable])]
        failures = failures[selection.order(features[failures])] if len(failures) else failures
        kept = max(selection.size, selection.pool_size)
        pool = np.concatenate([usable[:kept], failures[:kept]])
        if frozen.any():
            is_alike = (points[:, frozen] == transform.centre[frozen]).all(axis=1)
            if is_alike[usable].sum() > (~frozen).sum() + 1:
                usable, failures = usable[is_alike[usable]], failures[is_alike[failures]]
        pool = np.sort(candidates[pool])
        self.pool: list[int] = pool[pool < self._first_outside].tolist()
        self.rows = rows = goal.sorted(seen, candidates[usable[: selection.size]])
        self.calls = seen[rows]
        self.routes = routes = transform.to_routes(self.calls.points)
        if seen.given is not None:
            nearby = candidates[failures[: selection.size]]
            rows = np.append(rows, nearby[~np.isnan(seen.given[nearby]).all(axis=1)])
            routes = transform.to_routes(seen.points[rows])
        self.features, self.outputs = self._features_of(rows, routes), seen.known[rows]
        self.binary, fails_binary = binary_constraints(goal.layout, seen, candidates)
        self._classifier: FailureClassifier | None = None
        if (avoided := failed | fails_binary).any():
            near = np.append(usable, failures)
            near = near[squared_norms(features[near]).argsort(kind="stable")[: 2 * selection.size]]
            if avoided[near].any():
                self._classifier = FailureClassifier(features[near], avoided[near])
        self.knows_failures = self._classifier is not None

    def margins(self, routes: np.ndarray) -> np.ndarray:
        """Return columns that are >= 0 where the cheap constraints hold and failure is unlikely."""
        space, columns = self.transform.space, [routes[:, :0]]
        if space.margins:
            columns.append(space.margins(space.snap(self.transform.to_points(routes))))
        if self._classifier is not None:
            chances = self._classifier.chance(self.transform.features(routes))
            columns.append(LOCAL.failure_chances[0] - chances)
        return np.column_stack(columns)

    def screen(self, routes: np.ndarray, taken: Taken) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the routes as snapped points, as routes again, and whether each may be asked."""
        transform, space = self.transform, self.transform.space
        points = space.snap(transform.to_points(routes))
        routes = transform.to_routes(points)
        allowed = transform.extents(routes) <= LOCAL.max_extent
        allowed &= taken.are_fresh(keys_of(points))
        if self._classifier is not None:
            chances = self._classifier.chance(transform.features(routes))
            allowed &= chances < LOCAL.failure_chances[1]
        if space.margins and allowed.any():
            allowed[allowed] = space.feasible(points[allowed])
        return points, routes, allowed

    def _features_of(self, rows: np.ndarray, routes: np.ndarray) -> np.ndarray:
        features = self.transform.features(routes)
        if self._outside is not None and self.transform.padding:
            is_outside = rows >= self._first_outside
            offsets = self._outside.offsets[rows[is_outside] - self._first_outside]
            features[is_outside, -self.transform.padding :] = offsets
        return features
