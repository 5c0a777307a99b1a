"""Who proposes next, and whose results are whose. It is the same for every goal.

One proposer leads:

    global search   opens the run, and looks for other basins between local searches
    local search    until it has finished, or is paused until the end of the budget
    design          opens some restarts, and widens the search on a plateau

While a local search leads, it shares the calls with the global search, as the allocation says.
"""

from __future__ import annotations

import numpy as np

from araco_opt._colony.batch import Taken
from araco_opt._space.search_space import keys_of
from araco_opt._strategies.guided.allocation import BudgetAllocation, prior_of
from araco_opt._strategies.guided.basins.known import KnownBasins
from araco_opt._strategies.guided.context import Context
from araco_opt._strategies.guided.opening import is_lost, is_opening
from araco_opt._strategies.guided.proposers.base import Proposal, Proposer
from araco_opt._strategies.guided.proposers.design import Design
from araco_opt._strategies.guided.proposers.global_search import GlobalSearch
from araco_opt._strategies.guided.proposers.local_search import LocalSearch
from araco_opt._strategies.guided.proposers.restarts import Restarts, is_on_plateau
from araco_opt._strategies.guided.regions.box import Box
from araco_opt._strategies.guided.settings import ALLOCATION, RESTARTS
from araco_opt._strategies.observations import Observations
from araco_opt._strategies.state import State, from_state, to_state

_LEADERS: dict[str, type[Proposer]] = {"design": Design, "local": LocalSearch}


class Scheduler:
    """Besides the proposers, it keeps:

    known : the basins that have been found, with the paused local searches.
    handover_due : whether the global search has found a better point, far from the local search.
    orphans : the pending points of leaders that have been replaced.
    pheromone : what the ants last started from, for users to look at.
    """

    def __init__(self, context: Context) -> None:
        self._context = context
        self.global_search, self.restarts = GlobalSearch(context=context), Restarts(context)
        self.leader: Proposer = self.global_search
        self.allocation, self.handover_due = BudgetAllocation(), False
        self.known = KnownBasins(context)
        self.orphans: set[bytes] = set()
        self.pheromone = context.colony.first_pheromone(np.empty((0, context.space.dimension)))

    @property
    def has_converged(self) -> bool:
        """Whether some local search has converged. One that is only paused has not."""
        basins = self.known.basins
        earlier = (
            any(basin.has_converged for basin in basins) if basins else self.restarts.count > 0
        )
        return earlier or (isinstance(self.leader, LocalSearch) and self.leader.finished)

    @property
    def local_search(self) -> LocalSearch | None:
        return self.leader if isinstance(self.leader, LocalSearch) else None

    def box(self, seen: Observations, asked: int) -> Box:
        """Return the run's domain."""
        return self._holder_of_best().box(seen, asked)

    def propose(
        self, seen: Observations, count: int, pending: np.ndarray, taken: Taken
    ) -> np.ndarray:
        """Return up to `count` points."""
        self._reconcile(set(keys_of(pending)))
        self._replace_leader(self._successor(seen))
        context, points, global_calls = self._context, pending[:0], 0
        if is_shared := isinstance(self.leader, LocalSearch) and context.params.surrogate:
            global_calls = self.allocation.global_calls(prior_of(context, seen), count)
        for proposer, share in ((self.global_search, global_calls), (self.leader, count)):
            wanted = min(share, count - len(points))
            new = self._ask(proposer, seen, wanted, np.vstack([pending, points]), taken)
            points = np.vstack([points, new.points])
        if is_shared:
            self._note_predictions(seen, new)
        if is_shared and context.has_basins and context.workers > 1 and len(points) < count:
            self.global_search.seeks_other_basins = True  # with the workers that are to spare
            in_flight = np.vstack([pending, points])
            new = self._ask(self.global_search, seen, count - len(points), in_flight, taken)
            points = np.vstack([points, new.points])
        return points

    def observe(self, seen: Observations, rows: np.ndarray, still_pending: int) -> bool:
        """Pass on new rows, which are best first. Tell whether the domain was adjusted."""
        keys, leader, context = keys_of(seen.points[rows]), self.leader, self._context
        others = set() if leader is self.global_search else self.global_search.pending
        is_global = np.array([key in others for key in keys])
        is_foreign = is_global | [key in self.orphans for key in keys]
        for owned in (leader.pending, self.global_search.pending, self.orphans):
            owned.difference_update(keys)
        wanted = ~is_foreign
        if context.has_basins:
            self.known.observe(seen, rows, is_global | (leader is self.global_search))
        if is_foreign.any() and not (context.noisy or context.goal.has_front):
            wanted |= leader.wants(seen, rows)
        # A place on a front is no evidence for either search, since a tiny gain also earns one.
        if isinstance(leader, LocalSearch) and not context.goal.has_front:
            self._compare_searches(seen, rows, is_global, wanted)
        if not wanted.any():
            return context.goal.has_front
        return leader.observe(seen, rows[wanted], int(wanted.sum()) + still_pending)

    def recommend(self, seen: Observations) -> Observations | None:
        if not (self._context.params.surrogate and self._context.goal.has_signal(seen)):
            return None
        holder = self.global_search if self.handover_due else self._holder_of_best()
        return holder.recommend(seen) or self.global_search.recommend(seen)

    def resume(self, seen: Observations, in_order_told: np.ndarray) -> None:
        """Having observed a whole run at once, go on where its best or latest points have led."""
        context, few = self._context, 2 * self._context.space.dimension + 2
        if not (is_opening(context, seen) or is_on_plateau(context, seen)):
            best = seen.points[context.goal.sorted(seen, np.arange(len(seen)))[:few]]
            half = np.ptp(in_order_told[-few:] if context.noisy else best, axis=0) / 2
            half = np.where(half > 0, half, RESTARTS.radii[0] * context.space.units)
            self._replace_leader(self._from_best(seen, half))

    def move(self, seen: Observations, moved: np.ndarray) -> None:
        """Search first in the starting ranges of the `moved` variables, where no call has been."""
        self._replace_leader(self.restarts.at_new_start(seen, moved))

    def snapshot(self) -> State:
        kinds = (name for name, kind in _LEADERS.items() if isinstance(self.leader, kind))
        return {
            "leader": next(([name, to_state(self.leader)] for name in kinds), None),
            "global_search": to_state(self.global_search),
            "allocation": to_state(self.allocation),
            "restarts": to_state(self.restarts),
            "known": to_state(self.known),
            "handover_due": self.handover_due,
            "orphans": sorted(self.orphans),
            "pheromone": self.pheromone,
        }

    def restore(self, state: State) -> None:
        context = self._context
        shared = {"context": context, "space": context.space, "layout": context.layout}
        self.global_search = from_state(GlobalSearch, state["global_search"], **shared)
        self.leader = self.global_search
        if state["leader"] is not None:
            kind, leader = state["leader"]
            self.leader = from_state(_LEADERS[kind], leader, **shared)
        self.allocation = from_state(BudgetAllocation, state["allocation"])
        self.restarts = from_state(Restarts, state["restarts"], **shared)
        self.known = from_state(KnownBasins, state.get("known", {}), **shared)
        self.handover_due, self.pheromone = state["handover_due"], state["pheromone"]
        self.orphans = set(state["orphans"])

    def _ask(
        self, proposer: Proposer, seen: Observations, count: int, pending: np.ndarray, taken: Taken
    ) -> Proposal:
        new = proposer.propose(seen, count, pending, taken) if count else Proposal(pending[:0])
        proposer.pending.update(keys_of(new.points))
        if new.surrogate is not None:
            self.pheromone = new.surrogate.optimizer.pheromone
        return new

    def _holder_of_best(self) -> Proposer:
        """A local search has only a part of a front in view."""
        is_partial = self._context.goal.has_front and isinstance(self.leader, LocalSearch)
        return self.global_search if is_partial else self.leader

    def _successor(self, seen: Observations) -> Proposer:
        """Return who is to lead now."""
        context, leader, known, local = self._context, self.leader, self.known, self.local_search
        if leader is self.global_search and not self.global_search.is_shared:
            if is_opening(context, seen):
                return leader
            self.handover_due = not is_lost(context, seen)
        is_over = leader.finished or self.handover_due
        if local is not None and context.has_basins:
            is_over = is_over or known.is_repeat(seen, local) or known.should_pause(seen, local)
            if is_over:
                known.record(seen, local)
        if self.handover_due or (leader is self.global_search and known.is_beaten(seen)):
            return self._from_best(seen, self.global_search.smooth_half_widths(seen))
        if (paused := known.to_polish(seen, None if is_over else local)) is not None:
            if local is not None and not is_over:
                known.record(seen, local)
            return paused
        if leader is self.global_search:
            return leader if self.global_search.due else self._other_basin(seen)
        return self._restart(seen) if is_over else leader

    def _other_basin(self, seen: Observations) -> Proposer:
        """Return a local search from one of the global search's calls, if any is worth one."""
        search, box = self.global_search, self.global_search.box(seen, len(seen))
        row = self.known.next_start(seen, box, search.pool) if search.is_shared else None
        if row is None:
            return self._restart(seen)
        half = np.minimum(search.smooth_half_widths(seen), RESTARTS.radii[1] * box.half)
        return self.restarts.from_call(seen, row, half)

    def _restart(self, seen: Observations) -> Proposer:
        context, leader = self._context, self.leader
        restarts, search = self.restarts, self.global_search
        if is_on_plateau(context, seen):
            return restarts.off_plateau(seen, leader)
        if not isinstance(leader, Design):
            successor = restarts.after_local_search(seen, may_rescan=not self.known.is_best_open)
        elif search.is_shared or leader.inherits or context.uses_sqp(seen):
            successor = restarts.after_design(seen, leader)
        else:
            self.leader = search  # a plateau had cut its opening short
            return self._successor(seen)
        if successor is None:
            search.due = context.global_turn
            search.is_shared = search.seeks_other_basins = True
        return successor or search

    def _from_best(self, seen: Observations, half: np.ndarray) -> LocalSearch:
        search = self.restarts.from_best(seen, half)
        if self._context.noisy and (best := self.global_search.recommend(seen)) is not None:
            search.state.trust.centre = best.points[0]  # the best call is only the luckiest
        return search

    def _replace_leader(self, successor: Proposer) -> None:
        if successor is self.leader:
            return
        if self.leader is not self.global_search:
            self.orphans |= self.leader.pending
        self.leader, self.handover_due = successor, False
        self.global_search.is_shared |= isinstance(successor, LocalSearch)

    def _reconcile(self, pending: set[bytes]) -> None:
        """Forget cancelled points, and give the leader those that no one asked for, such as x0."""
        self.global_search.pending &= pending
        self.orphans &= pending
        for key in self.allocation.predictions.keys() - pending:
            del self.allocation.predictions[key]
        others = set() if self.leader is self.global_search else self.global_search.pending
        self.leader.pending = pending - self.orphans - others

    def _note_predictions(self, seen: Observations, new: Proposal) -> None:
        context = self._context
        if new.surrogate is None or context.noisy or context.goal.has_front:
            return
        is_idle = self.allocation.share(prior_of(context, seen)) <= ALLOCATION.idle_share
        if context.rng.random() >= ALLOCATION.comparisons[is_idle]:
            return  # a global model for every local call would take too long
        if (local := new.surrogate.predicted_losses(new.points)) is not None:
            other = self.global_search.predicted_losses(seen, new.points)
            pairs = np.column_stack([local, other]).tolist()
            self.allocation.predictions.update(zip(keys_of(new.points), pairs, strict=True))

    def _compare_searches(
        self, seen: Observations, rows: np.ndarray, is_global: np.ndarray, wanted: np.ndarray
    ) -> None:
        """Record the evidence, and let the local search learn from the global search's calls."""
        assert isinstance(self.leader, LocalSearch)
        context, state = self._context, self.leader.state
        if context.noisy:  # one noisy value is no evidence
            state.pool += rows[~wanted].tolist()
            if is_global.any():
                self.handover_due |= self.global_search.knows_better(seen, state.trust.centre)
            return
        improves = context.goal.improves(seen, rows, state.incumbent)
        points, improved = seen.points[rows], improves & wanted
        calls = keys_of(points), seen.losses[rows].tolist(), is_global.tolist(), improved.tolist()
        for call in zip(*calls, strict=True):
            self.allocation.record(*call)
        state.pool += rows[is_global & ~improves].tolist()
        if is_global[0] and improved[0]:
            self.handover_due |= bool(state.trust.step_lengths(points[:1])[0] > RESTARTS.nearby)
