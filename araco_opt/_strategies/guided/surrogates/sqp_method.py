"""The local search's use of the SQP surrogate: results are judged by the merit and a ratio."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace

import numpy as np

from araco_opt._colony.batch import LARGEST_BATCH, Picker
from araco_opt._space.search_space import keys_of
from araco_opt._strategies.guided.goals.feasibility import binary_constraints
from araco_opt._strategies.guided.goals.merit import Merit
from araco_opt._strategies.guided.regions.radius import RatioRule
from araco_opt._strategies.guided.settings import LOCAL, RATIO_RULE, SQP, SQP_BATCH
from araco_opt._strategies.guided.surrogates.method import Assessment, LocalMethod, LocalState
from araco_opt._strategies.guided.surrogates.sqp import PendingStep, SqpSurrogate
from araco_opt._strategies.guided.surrogates.sqp_batch import SqpBatch
from araco_opt._trials.layout import EQUALITY_TOLERANCE
from araco_opt._trials.observations import Observations


@dataclass
class SqpMethod(LocalMethod[SqpSurrogate]):
    """`merit`, `gain_left` and `has_converged` are as the last step found them."""

    discrete_share = SQP.discrete_share

    pending: list[PendingStep] = field(default_factory=list)
    rule: RatioRule = field(default_factory=RatioRule)
    merit: Merit | None = None
    checks_geometry: bool = False
    shrinkage: float = 1.0
    gain_left: float = math.inf
    has_converged: bool = False

    def recentre(self, state: LocalState, seen: Observations) -> None:
        """Leave a centre that fails a pass/fail output, if other calls pass it."""
        pool = np.array(state.pool)
        usable = pool[~self._avoided(state, seen, pool)]
        if state.incumbent not in usable:
            state.move_to(seen, state.context.goal.sorted(seen, usable)[0])

    def fit(self, state: LocalState, seen: Observations, frozen: np.ndarray) -> SqpSurrogate:
        trust, selection = state.trust, state.selection()
        if (trust.discrete() & ~frozen).any():
            # The real variables may have far to go then, however small the trust region has become.
            size = max(min(selection.pool_size, LOCAL.capacity[1]), selection.size)
            trust, selection = trust.widened(SQP.discrete_radius), selection._replace(size=size)
        training = state.training_set(seen, trust, frozen, selection)
        surrogate = SqpSurrogate(state, training, trust, self.merit.penalty if self.merit else 0)
        surrogate.checks_geometry = self.checks_geometry and not surrogate.moves_discrete
        return surrogate

    def picker(self, state: LocalState, seen: Observations, surrogate: SqpSurrogate) -> Picker:
        def fit_scaled(factor: float) -> SqpSurrogate:
            trust = replace(state.trust)
            trust.reshape(math.log(factor))
            return self.fit(replace(state, trust=trust), seen, surrogate.transform.frozen)

        if state.context.workers == 1 or surrogate.moves_discrete:
            return surrogate
        return SqpBatch(surrogate, fit_scaled)

    def keep(self, state: LocalState, surrogate: SqpSurrogate) -> None:
        super().keep(state, surrogate)
        self.pending = [*self.pending[-LARGEST_BATCH:], *surrogate.picked]  # some were cancelled
        if surrogate.moves_discrete:
            return
        self.checks_geometry, self.shrinkage = surrogate.checks_geometry, surrogate.shrinkage
        if surrogate.knows_gradient:
            self.merit, gain = surrogate.step.merit, surrogate.gain
            is_inside = surrogate.length(surrogate.step.route) < 1 / 2
            self.gain_left = gain if is_inside or not gain else math.inf
            # A centre that is infeasible by rounding cannot be the answer. Smaller steps mend that.
            violation = self.merit.violation(surrogate.seen.outputs[state.incumbent])
            is_done = not gain and not 0 < violation < EQUALITY_TOLERANCE
            is_small = state.trust.radius() < LOCAL.small_radius
            self.has_converged = bool(surrogate.model.is_flat or (is_done and is_small))
            if state.unsuccessful >= SQP.confirmations and not violation:
                self.has_converged |= gain < surrogate.model.resolution(surrogate.step)

    def assess(
        self, state: LocalState, seen: Observations, rows: np.ndarray, in_flight: int
    ) -> Assessment:
        pending = {step.key: step for step in self.pending}
        steps = [pending.pop(key, None) for key in keys_of(seen.points[rows])]
        self.pending = list(pending.values())
        centre = seen.outputs[state.incumbent]
        changes = np.where(state.context.goal.improves(seen, rows, state.incumbent), -1.0, 1.0)
        for position, (row, step) in enumerate(zip(rows, steps, strict=True)):
            merit = self.merit if step is None else step.merit
            if merit is not None:
                changes[position] = merit.real_change(seen.outputs[row], centre)
        changes[self._avoided(state, seen, rows)] = np.inf
        best = int(changes.argmin())
        if changes[best] < 0 and (step := steps[best]) is not None and step.is_discrete:
            space, moved = state.context.space, seen.points[rows[best]] - state.trust.centre
            distance = float(np.linalg.norm((moved / space.units)[~space.whole]))
            state.trust = state.trust.widened(distance / 2)
            self.gain_left, self.has_converged = math.inf, False
        growth = self._log_growth(steps, changes.tolist()) * math.sqrt(len(rows) / in_flight)
        return Assessment(changes < 0, best, growth)

    def convergence(self, state: LocalState, seen: Observations) -> tuple[float, bool]:
        return self.gain_left, self.has_converged

    def gap(self, state: LocalState, seen: Observations, row: int) -> float:
        if self.merit is None:
            return super().gap(state, seen, row)
        change = self.merit.change(seen.outputs[state.incumbent], seen.outputs[row])
        return float(change) * self.merit.loss_scale

    def _log_growth(self, steps: list[PendingStep | None], changes: list[float]) -> float:
        """Go by the step that gained most. `changes` are the merit's, with inf for a failure."""
        told = list(zip(changes, steps, strict=True))
        shrinkage, self.shrinkage = self.shrinkage, 1.0
        real = [(change, step) for change, step in told if step and not step.is_discrete]
        if not real:
            all_failed = all(step is None and change == math.inf for change, step in told)
            return math.log(RATIO_RULE.slow_factors[0] if all_failed else shrinkage)
        change, step = min(real, key=lambda pair: pair[0])
        ratio = -change / step.gain if step.gain > 0 else float(change < 0)
        ratio = -math.inf if change == math.inf else ratio
        self.checks_geometry = -math.inf < ratio < RATIO_RULE.ratios[0]
        # A longer step that did worse shows where the model ends.
        longer = [other.length for _, other in real if other.length > 2 * step.length]
        most = SQP_BATCH.below_worse * min(longer, default=math.inf)
        return min(self.rule.change(ratio, step.length), math.log(max(most, RATIO_RULE.min_factor)))

    def _avoided(self, state: LocalState, seen: Observations, rows: np.ndarray) -> np.ndarray:
        """Mark the rows of the pool that failed, or that fail a pass/fail output."""
        pool = np.array(state.pool)
        fails_binary = binary_constraints(state.context.layout, seen, pool)[1]
        return seen.failed[rows] | np.isin(rows, pool[fails_binary])
