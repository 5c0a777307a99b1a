"""The local search: a trust-region method that follows its best point until little is left to gain.

Discrete variables and stopping each have one rule here. The `LocalMethod` brings the kernel, the
step that it allows, and the judgement of that step.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from araco_opt._colony.batch import Taken, pick_batch
from araco_opt._strategies.guided.proposers.base import Proposal, Proposer
from araco_opt._strategies.guided.regions.box import AlignedBox
from araco_opt._strategies.guided.settings import LOCAL, METRIC, RELATED
from araco_opt._strategies.guided.surrogates.ard import FrontMethod
from araco_opt._strategies.guided.surrogates.confidence_bound import ConfidenceBoundMethod
from araco_opt._strategies.guided.surrogates.method import LocalMethod, LocalState
from araco_opt._strategies.guided.surrogates.sqp_method import SqpMethod
from araco_opt._trials.observations import Observations


@dataclass(kw_only=True)
class LocalSearch(Proposer):
    """It moves to each call that improves on its centre.

    Attributes
    ----------
    discrete_chance : that a call may change the discrete variables. It falls as such calls fail to
        improve, so that the real variables can converge.
    depth : the log radius that the trust region has lost since it was at its largest.
    first, best : the rows of the call that it began at, and of its best by the goal's ranking.
    calls, recent : how many results it has had, and the incumbent before each of the latest.
    is_counted : true once it is in a basin's `times_found`, and for a local restart, which isn't.
    may_pause : false once it has been taken up again for its last digits.
    metric_update : how the last surrogate would reshape the trust region, once results come.
    """

    state: LocalState
    first: int = -1
    best: int = -1
    calls: int = 0
    recent: list[int] = field(default_factory=list)
    is_counted: bool = False
    may_pause: bool = True
    has_converged: bool = False
    metric_update: np.ndarray | None = None
    discrete_chance: float = 1.0
    depth: float = 0.0
    on_value: ConfidenceBoundMethod = field(default_factory=ConfidenceBoundMethod)
    on_outputs: SqpMethod = field(default_factory=SqpMethod)
    on_front: FrontMethod = field(default_factory=FrontMethod)

    def __post_init__(self) -> None:
        if self.first < 0:  # else it has been restored
            self.first = self.best = self.state.incumbent

    @property
    def has_tried_discrete(self) -> bool:
        is_rare = self.discrete_chance <= LOCAL.min_discrete_chance
        return is_rare or not self.state.trust.discrete().any()

    def propose(
        self, seen: Observations, count: int, pending: np.ndarray, taken: Taken
    ) -> Proposal:
        context, state, method = self.context, self.state, self._method(seen)
        if seen.failed[state.pool].all():  # its only values have proved to be penalties
            self.first = self.best = context.goal.best_row(seen)
            state.pool.append(self.best)
            state.move_to(seen, self.best)
        method.recentre(state, seen)
        if context.has_basins:  # more than its model holds are of more use in other basins
            count = min(count, state.capacity - len(self.pending))
            if count <= 0:
                return Proposal(pending[:0])
        discrete, points, surrogate = state.trust.discrete(), pending[:0], None
        free = self._free_calls(seen, count, discrete)
        for frozen, wanted in ((np.zeros_like(discrete), free), (discrete, count)):
            if len(points) >= wanted or frozen.all():
                continue
            surrogate = method.fit(state, seen, frozen)
            picker = method.picker(state, seen, surrogate)
            new = pick_batch(picker, wanted - len(points), np.vstack([pending, points]), taken)
            points = np.vstack([points, new])
            method.keep(state, surrogate)
            self.metric_update = surrogate.metric_update() if context.params.turning else None
            if wanted == free and not len(points):
                self._lower_discrete_chance(context.space.dimension, discrete)
        if not len(points) and discrete.all():
            self.finished = self.has_converged = context.params.expansion  # no neighbour is left
        return Proposal(points, surrogate)

    def observe(self, seen: Observations, rows: np.ndarray, in_flight: int) -> bool:
        state, update = self.state, self.metric_update
        state.pool += rows.tolist()
        self.calls += len(rows)
        if self.context.goal.improves(seen, rows[:1], self.best)[0]:
            self.best = int(rows[0])
        window = LOCAL.window * max(self.context.space.dimension + 1, in_flight)
        self.recent = [*self.recent, *[state.incumbent] * len(rows)][-window:]
        if self.finished:
            return False
        if self.calls > RELATED.corrected_calls * (self.context.space.dimension + 1):
            state.source = None
        calls = min(len(rows) / math.sqrt(in_flight), METRIC.max_calls)
        log_growth = self._move(seen, rows, in_flight)
        state.trust.reshape(log_growth, None if update is None else calls * update)
        self.depth = max(self.depth - log_growth, 0)
        self.finished = self.context.params.expansion and self._should_stop(seen)
        return True

    def box(self, seen: Observations, asked: int) -> AlignedBox:
        return AlignedBox(*self.state.trust.box())

    def wants(self, seen: Observations, rows: np.ndarray) -> np.ndarray:
        improves = self.context.goal.improves(seen, rows, self.state.incumbent)
        return improves & super().wants(seen, rows)

    def gain_left(self, seen: Observations) -> float:
        """Return what the model expects to be left, or the recent progress once that has slowed."""
        state, method = self.state, self._method(seen)
        if self.calls <= self.context.space.dimension:  # its model may rest on far calls alone
            return math.inf
        left = method.convergence(state, seen)[0]
        if self.calls > len(self.recent):  # then it spans a whole window
            lately = abs(method.gap(state, seen, self.recent[0]))
            in_all = abs(method.gap(state, seen, self.first))
            if lately < LOCAL.slowed * in_all:
                return min(left, lately)
        return left

    def cautious_gain_left(self, seen: Observations) -> float:
        """Return a cautious `gain_left` for its best call, on which the run may be ended."""
        state, method = self.state, self._method(seen)
        if self.depth <= LOCAL.min_depth or not self.has_tried_discrete:
            return math.inf
        lately = abs(method.gap(state, seen, self.recent[0]))
        behind = abs(method.gap(state, seen, self.best))
        return max(method.convergence(state, seen)[0], lately) + behind

    def is_hopeless(self, seen: Observations) -> bool:
        """Tell whether it is plainly unable to beat an earlier search's best call."""
        if self.depth <= LOCAL.min_depth or self.state.is_local_restart:
            return self.depth > LOCAL.min_depth
        if self.to_beat is None or not seen.feasible[self.to_beat]:
            return False
        gap = self._method(seen).gap(self.state, seen, self.to_beat)
        return self.gain_left(seen) < LOCAL.hopeless[self.context.is_ample] * gap

    def _method(self, seen: Observations) -> LocalMethod[Any]:
        if self.context.uses_sqp(seen) or self.state.source is not None:
            return self.on_outputs
        is_on_value = self.context.goal.fits_trust_region or not self.context.params.surrogate
        return self.on_value if is_on_value else self.on_front

    def _free_calls(self, seen: Observations, count: int, discrete: np.ndarray) -> int:
        """Draw how many of the next calls may change the discrete variables."""
        if discrete.all():
            return count
        if not discrete.any():
            return 0
        method = self._method(seen)
        gain_left, has_converged = method.convergence(self.state, seen)
        if has_converged or not gain_left:  # in the real variables
            return count
        return int(self.context.rng.binomial(count, method.discrete_share * self.discrete_chance))

    def _move(self, seen: Observations, rows: np.ndarray, in_flight: int) -> float:
        """Move to the best of the new calls if it improves. Return the change of the log radius."""
        state, discrete = self.state, self.state.trust.discrete()
        is_discrete_move = (seen.points[rows] != state.trust.centre)[:, discrete].any(axis=1)
        improved, best, log_growth = self._method(seen).assess(state, seen, rows, in_flight)
        self._lower_discrete_chance(is_discrete_move.sum(), discrete)
        if (improved & is_discrete_move).any():
            self.discrete_chance = 1.0
        state.unsuccessful += len(rows)
        if improved.any():
            state.move_to(seen, rows[best])
            state.unsuccessful, state.is_local_restart = 0, False
        return log_growth

    def _lower_discrete_chance(self, moves: int, discrete: np.ndarray) -> None:
        if moves:
            space = self.context.space
            neighbours = np.where(space.ordered, 2, space.categories - 1)[discrete].sum()
            lowered = self.discrete_chance * math.exp(-moves / max(neighbours, 1))
            self.discrete_chance = max(lowered, LOCAL.min_discrete_chance)

    def _should_stop(self, seen: Observations) -> bool:
        """Stop when converged or hopeless. A search that is stuck counts as converged."""
        state, (patience, per_variable) = self.state, LOCAL.patience
        is_stuck = state.unsuccessful > patience + per_variable * state.dimension
        is_stuck = is_stuck and not self._method(seen).is_closing_in(state, seen)
        is_done = self._method(seen).convergence(state, seen)[1]
        is_done = is_done or state.trust.radius() < LOCAL.min_radius
        self.has_converged = is_stuck or (is_done and self.has_tried_discrete)
        return self.has_converged or (not is_done and self.is_hopeless(seen))
