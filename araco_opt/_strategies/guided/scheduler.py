"""Which proposer gets each call, and each result.

The `PhaseMachine` says which one is active. A local search shares the calls with the global search,
as the allocation says.
"""

from __future__ import annotations

import numpy as np

from araco_opt._colony.batch import Taken
from araco_opt._space.search_space import keys_of
from araco_opt._strategies.guided.allocation import BudgetAllocation, prior_of
from araco_opt._strategies.guided.basins.known import KnownBasins
from araco_opt._strategies.guided.context import Context
from araco_opt._strategies.guided.phases import Phase, PhaseMachine
from araco_opt._strategies.guided.proposers.base import Proposal, Proposer
from araco_opt._strategies.guided.proposers.coordinates import CoordinateSearch
from araco_opt._strategies.guided.proposers.design import Design
from araco_opt._strategies.guided.proposers.global_search import GlobalSearch
from araco_opt._strategies.guided.proposers.local_search import LocalSearch
from araco_opt._strategies.guided.proposers.restarts import Restarts
from araco_opt._strategies.guided.related import RelatedStarts
from araco_opt._strategies.guided.settings import ALLOCATION, RESTARTS
from araco_opt._strategies.state import State, from_state, to_state
from araco_opt._trials.observations import Observations

_PROPOSERS: dict[Phase, type[Proposer]] = {
    Phase.LOCAL: LocalSearch,
    Phase.DESIGN: Design,
    Phase.COORDINATES: CoordinateSearch,
}


class Scheduler:
    """Besides the machine and the allocation, it keeps:

    unowned : the pending points of proposers that have been replaced, and of other searches.
    pheromone : what the ants last started from, for users to look at.
    """

    def __init__(self, context: Context) -> None:
        self._context = context
        self.machine = PhaseMachine(context)
        self.allocation = BudgetAllocation()
        self.unowned: set[bytes] = set()
        self.pheromone = context.colony.first_pheromone(np.empty((0, context.space.dimension)))

    @property
    def has_converged(self) -> bool:
        """Whether some local search has converged. One that is only paused has not."""
        local, basins = self.machine.local_search, self.machine.known.basins
        if local is not None and local.finished:
            return True
        if basins:
            return any(basin.has_converged for basin in basins)
        return self.machine.restarts.count > 0

    @property
    def holder_of_best(self) -> Proposer:
        """The proposer that has the best calls in view. Its box is the run's domain."""
        is_partial = self.machine.phase is Phase.LOCAL and not self._context.goal.fits_trust_region
        return self.machine.global_search if is_partial else self.machine.active

    def propose(
        self, seen: Observations, count: int, pending: np.ndarray, taken: Taken
    ) -> np.ndarray:
        """Return up to `count` points."""
        context, machine = self._context, self.machine
        self._reconcile(set(keys_of(pending)))
        points = machine.related.propose(seen, count, taken)
        if len(points) == count:
            return points
        former = machine.active
        machine.advance(seen)
        if former is not machine.active and former is not machine.global_search:
            self.unowned |= former.pending

        def ask(proposer: Proposer, most: int) -> Proposal:
            """Add up to so many of a proposer's points to the batch."""
            nonlocal points
            wanted = min(most, count - len(points))
            if not wanted:
                return Proposal(pending[:0])
            new = proposer.propose(seen, wanted, np.vstack([pending, points]), taken)
            proposer.pending.update(keys_of(new.points))
            points = np.vstack([points, new.points])
            if new.surrogate is not None:
                self.pheromone = new.surrogate.optimizer.pheromone
            return new

        if machine.phase is not Phase.LOCAL or not context.params.surrogate:
            ask(machine.active, count)
            return points
        ask(machine.global_search, self.allocation.global_calls(prior_of(context, seen), count))
        self._note_predictions(seen, ask(machine.active, count))
        if context.has_basins and context.workers > 1 and len(points) < count:
            machine.global_search.seeks_other_basins = True  # with the workers that are to spare
            ask(machine.global_search, count)
        return points

    def observe(self, seen: Observations, rows: np.ndarray, still_pending: int) -> bool:
        """Pass on new rows, which are best first. Tell whether the domain was adjusted."""
        context, machine, active = self._context, self.machine, self.machine.active
        keys = keys_of(seen.points[rows])
        is_global = np.array([key in self._shared_pending for key in keys])
        is_foreign = is_global | [key in self.unowned for key in keys]
        for owned in (active.pending, machine.global_search.pending, self.unowned):
            owned.difference_update(keys)
        wanted = ~is_foreign
        if context.has_basins:
            machine.known.observe(seen, rows, is_global | (active is machine.global_search))
        if is_foreign.any() and context.goal.fits_trust_region:
            wanted |= active.wants(seen, rows)
        # A place on a front is no evidence for either search, since a tiny gain also earns one.
        if isinstance(active, LocalSearch) and context.goal.fits_trust_region:
            machine.is_overtaken |= self._compare_searches(active, seen, rows, is_global, wanted)
        if not wanted.any():
            return not context.goal.fits_trust_region  # then any call adjusts the run's domain
        return active.observe(seen, rows[wanted], int(wanted.sum()) + still_pending)

    def snapshot(self) -> State:
        machine = self.machine
        return {
            "phase": machine.phase.value,
            "active": {} if machine.active is machine.global_search else to_state(machine.active),
            "global_search": to_state(machine.global_search),
            "restarts": to_state(machine.restarts),
            "known": to_state(machine.known),
            "related": to_state(machine.related),
            "is_overtaken": machine.is_overtaken,
            "allocation": to_state(self.allocation),
            "unowned": sorted(self.unowned),
            "pheromone": self.pheromone,
        }

    def restore(self, state: State) -> None:
        context, machine = self._context, self.machine
        shared = {"context": context, "space": context.space, "layout": context.layout}
        machine.phase = Phase(state["phase"])
        machine.global_search = from_state(GlobalSearch, state["global_search"], **shared)
        machine.active = machine.global_search
        if kind := _PROPOSERS.get(machine.phase):
            machine.active = from_state(kind, state["active"], **shared)
        machine.restarts = from_state(Restarts, state["restarts"], **shared)
        machine.known = from_state(KnownBasins, state["known"], **shared)
        machine.related = from_state(RelatedStarts, state.get("related", {}), **shared)
        machine.is_overtaken = state["is_overtaken"]
        self.allocation = from_state(BudgetAllocation, state["allocation"])
        self.unowned = set(state["unowned"])
        self.pheromone = state["pheromone"]

    @property
    def _shared_pending(self) -> set[bytes]:
        """The global search's pending points, while another proposer is active."""
        search = self.machine.global_search
        return set() if self.machine.active is search else search.pending

    def _reconcile(self, pending: set[bytes]) -> None:
        """Forget cancelled points. Those that no one asked for, like x0, are the active one's."""
        self.machine.global_search.pending &= pending
        self.unowned &= pending
        for key in self.allocation.predictions.keys() - pending:
            del self.allocation.predictions[key]
        self.machine.active.pending = pending - self.unowned - self._shared_pending

    def _note_predictions(self, seen: Observations, new: Proposal) -> None:
        context = self._context
        if new.surrogate is None or not context.goal.fits_trust_region:
            return
        is_idle = self.allocation.share(prior_of(context, seen)) <= ALLOCATION.idle_share
        if context.rng.random() >= ALLOCATION.comparisons[is_idle]:
            return  # a global model for every local call would take too long
        if (local := new.surrogate.predicted_losses(new.points)) is not None:
            other = self.machine.global_search.predicted_losses(seen, new.points)
            pairs = np.column_stack([local, other]).tolist()
            self.allocation.predictions.update(zip(keys_of(new.points), pairs, strict=True))

    def _compare_searches(
        self,
        local: LocalSearch,
        seen: Observations,
        rows: np.ndarray,
        is_global: np.ndarray,
        wanted: np.ndarray,
    ) -> bool:
        """Let the local search learn from others' calls, and tell whether it has been overtaken."""
        state = local.state
        improves = self._context.goal.improves(seen, rows, state.incumbent)
        points, improved = seen.points[rows], improves & wanted
        calls = keys_of(points), seen.losses[rows].tolist(), is_global.tolist(), improved.tolist()
        for call in zip(*calls, strict=True):
            self.allocation.record(*call)
        state.pool += rows[is_global & ~improves].tolist()
        is_best = is_global[0] and improved[0]
        return bool(is_best and state.trust.step_lengths(points[:1])[0] > RESTARTS.nearby)
