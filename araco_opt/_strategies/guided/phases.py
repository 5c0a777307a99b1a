"""Which proposer is active: a state machine, whose table is `PhaseMachine.MOVES`."""

from __future__ import annotations

from collections.abc import Callable
from enum import Enum
from typing import ClassVar, NamedTuple

import numpy as np

from araco_opt._strategies.guided.allocation import prior_of
from araco_opt._strategies.guided.basins.evidence import has_low_outliers, is_best_feasible_in_start
from araco_opt._strategies.guided.basins.known import KnownBasins
from araco_opt._strategies.guided.context import Context
from araco_opt._strategies.guided.proposers.base import Proposer
from araco_opt._strategies.guided.proposers.coordinates import CoordinateSearch
from araco_opt._strategies.guided.proposers.design import Design
from araco_opt._strategies.guided.proposers.global_search import GlobalSearch
from araco_opt._strategies.guided.proposers.local_search import LocalSearch
from araco_opt._strategies.guided.proposers.restarts import Restarts, is_flat, is_on_plateau
from araco_opt._strategies.guided.related import RelatedStarts
from araco_opt._strategies.guided.settings import INITIAL_PHASE, RELATED, RESTARTS
from araco_opt._trials.observations import Observations


class Phase(Enum):
    """The values are saved. The last two phases have no proposer, and are only passed through."""

    INITIAL = "initial"  # the global search has every call, and no basin has been chosen
    LOCAL = "local"  # a local search is active, and shares the calls with the global search
    GLOBAL = "global"  # the global search looks for other basins, between two local searches
    DESIGN = "design"  # a space-filling design covers a wider or a new box
    COORDINATES = "coordinates"  # a search goes along one variable at a time
    LOCAL_ENDED = "local ended"
    RESTART = "restart"


class Move(NamedTuple):
    """The `action` returns the next proposer, or None to go on with the next phase's moves."""

    condition: Callable[[PhaseMachine, Observations], bool]
    action: Callable[[PhaseMachine, Observations], Proposer | None]
    to: Phase


class PhaseMachine:
    """Before each batch, it makes the first of its phase's moves whose condition holds.

    Attributes
    ----------
    active : the phase's proposer.
    known : the basins that have been found, with the paused local searches.
    is_overtaken : whether the global search has found a better point, far from the local search.
    """

    def __init__(self, context: Context) -> None:
        self._context = context
        self.global_search = GlobalSearch(context=context)
        self.restarts = Restarts(context)
        self.known = KnownBasins(context)
        self.related = RelatedStarts(context)
        self.phase = Phase.INITIAL
        self.active: Proposer = self.global_search
        self.is_overtaken = False

    @property
    def local_search(self) -> LocalSearch | None:
        return self.active if isinstance(self.active, LocalSearch) else None

    def advance(self, seen: Observations) -> None:
        phase, proposer = self.phase, None
        while proposer is None:
            move = next(move for move in self.MOVES[phase] if move.condition(self, seen))
            phase, proposer = move.to, move.action(self, seen)
        self._enter(phase, proposer)

    def begin_after(self, seen: Observations) -> None:
        """Having observed a whole run at once, begin where its best points have led."""
        context, few = self._context, 2 * self._context.space.dimension + 2
        if not (self._is_initial_phase(seen) or self._is_on_plateau(seen)):
            best = seen.points[context.goal.sorted(seen, np.arange(len(seen)))[:few]]
            half = np.ptp(best, axis=0) / 2
            half = np.where(half > 0, half, RESTARTS.radii[0] * context.space.units)
            self._enter(Phase.LOCAL, self.restarts.from_best(seen, half))

    def begin_at_new_start(self, seen: Observations, moved: np.ndarray) -> None:
        """Begin in the starting ranges of the `moved` variables, where no call has been."""
        self._enter(Phase.DESIGN, self.restarts.at_new_start(seen, moved))

    def _enter(self, phase: Phase, proposer: Proposer) -> None:
        self.phase, self.active = phase, proposer
        self.is_overtaken = False
        if phase is Phase.LOCAL:
            self.global_search.is_shared = True

    # Conditions

    def _otherwise(self, seen: Observations) -> bool:
        return True

    def _has_related_start(self, seen: Observations) -> bool:
        return self.related.start(seen) is not None

    def _is_initial_phase(self, seen: Observations) -> bool:
        context = self._context
        if self._is_lost(seen) or not context.params.surrogate:
            return len(seen) < context.box.design_calls
        if len(seen) < 2 * context.space.dimension + prior_of(context, seen).extra_calls:
            return True
        return self._is_choosing_basin(seen)

    def _is_choosing_basin(self, seen: Observations) -> bool:
        """Tell whether the long initial phase is to go on, or to be resumed.

        It gives way to local steps while they are quicker: to reach a feasible call, or to leave
        wrong ranges.
        """
        context = self._context
        if (
            self.related.is_used
            or self.known.basins
            or len(seen) >= _long_initial_phase(context, seen)
        ):
            return False
        return is_best_feasible_in_start(context, seen)

    def _is_lost(self, seen: Observations) -> bool:
        """A plateau at the start is no obstacle if the global search's box goes decades beyond."""
        return (is_flat if self._context.box.decades.any() else is_on_plateau)(self._context, seen)

    def _is_on_plateau(self, seen: Observations) -> bool:
        return is_on_plateau(self._context, seen)

    def _local_search_ends(self, seen: Observations) -> bool:
        local, known = self.local_search, self.known
        assert local is not None
        if local.finished or self.is_overtaken:
            return True
        has_basins = self._context.has_basins
        return has_basins and (known.is_repeat(seen, local) or known.should_pause(seen, local))

    def _gives_way_to_polish(self, seen: Observations) -> bool:
        return self.known.is_polish_due(seen, running=self.local_search)

    def _is_polish_due(self, seen: Observations) -> bool:
        return self.known.is_polish_due(seen, running=None)

    def _was_overtaken(self, seen: Observations) -> bool:
        return self.is_overtaken

    def _beats_known_basins(self, seen: Observations) -> bool:
        return self.known.is_beaten(seen)

    def _has_calls_due(self, seen: Observations) -> bool:
        return self.global_search.due > 0

    def _is_unfinished(self, seen: Observations) -> bool:
        return not self.active.finished

    def _has_unused_start(self, seen: Observations) -> bool:
        return bool(self.known.unused_starts(seen))

    def _has_gained_along_coordinates(self, seen: Observations) -> bool:
        assert isinstance(self.active, CoordinateSearch)
        return self.active.is_separable and self.known.is_beaten(seen)

    def _has_cut_initial_phase_short(self, seen: Observations) -> bool:
        """Tell whether the design has left a plateau on which the run began."""
        assert isinstance(self.active, Design)
        is_past = self.global_search.is_shared or self.active.inherits
        return not (is_past or self._context.uses_sqp(seen))

    def _is_design_flat(self, seen: Observations) -> bool:
        assert isinstance(self.active, Design)
        return is_flat(self._context, seen[self.active.pool])

    def _is_turn_of_local_restart(self, seen: Observations) -> bool:
        """After a search, there is no use in one while the best basin waits for its last digits."""
        is_of_use = isinstance(self.active, Design) or not self.known.is_best_open
        return self.restarts.is_local_turn and is_of_use

    def _is_turn_of_coordinates(self, seen: Observations) -> bool:
        """A coordinate search takes many calls, and fails where limits couple the variables."""
        context = self._context
        is_possible = context.has_basins and context.space.ordered.sum() > 1
        is_of_use = context.has_ample_budget(seen) and not context.uses_sqp(seen)
        return self.restarts.may_search_coordinates and is_possible and is_of_use

    def _is_turn_of_design(self, seen: Observations) -> bool:
        return self.restarts.is_design_turn(seen)

    # Actions

    def _go_on(self, seen: Observations) -> Proposer:
        return self.active

    def _search_globally(self, seen: Observations) -> GlobalSearch:
        return self.global_search

    def _resume_initial_phase(self, seen: Observations) -> GlobalSearch:
        self.global_search.is_shared = False
        return self.global_search

    def _give_global_turn(self, seen: Observations) -> GlobalSearch:
        self.global_search.begin_turn()
        return self.global_search

    def _search_from_best(self, seen: Observations) -> LocalSearch:
        return self.restarts.from_best(seen, self.global_search.smooth_half_widths(seen))

    def _search_from_related(self, seen: Observations) -> LocalSearch:
        start = self.related.start(seen)
        assert start is not None
        search = self.restarts.from_call(seen, start[0], RELATED.radius * self._context.space.units)
        search.state.source, self.related.is_used = start[1], True
        return search

    def _search_other_basin(self, seen: Observations) -> LocalSearch:
        search, box = self.global_search, self.global_search.box(seen, len(seen))
        row = self.known.next_start(seen, box, search.pool)
        half = np.minimum(search.smooth_half_widths(seen), RESTARTS.radii[1] * box.half)
        return self.restarts.from_call(seen, row, half)

    def _search_from_design(self, seen: Observations) -> LocalSearch:
        assert isinstance(self.active, Design)
        return self.restarts.after_design(seen, self.active)

    def _restart_locally(self, seen: Observations) -> LocalSearch:
        return self.restarts.local_restart(seen)

    def _search_coordinates(self, seen: Observations) -> CoordinateSearch:
        return self.restarts.coordinate_search(seen)

    def _search_from_coordinates(self, seen: Observations) -> LocalSearch:
        return self.restarts.after_coordinates(seen)

    def _polish(self, seen: Observations) -> LocalSearch:
        return self.known.resume_search()

    def _pause_and_polish(self, seen: Observations) -> LocalSearch:
        resumed = self.known.resume_search()
        self._record_basin(seen)
        return resumed

    def _leave_plateau(self, seen: Observations) -> Design:
        return self.restarts.off_plateau(seen, self.active)

    def _cover_wider_box(self, seen: Observations) -> Design:
        return self.restarts.wider_design(seen)

    def _record_basin(self, seen: Observations) -> None:
        if self._context.has_basins and self.local_search is not None:
            self.known.record(seen, self.local_search)

    def _count_restart(self, seen: Observations) -> None:
        self.restarts.count += 1

    def _pass_on_pending(self, seen: Observations) -> None:
        """Let the active proposer's pending points count as the next proposer's own."""
        self.active.pending.clear()

    MOVES: ClassVar[dict[Phase, list[Move]]] = {
        Phase.INITIAL: [
            Move(_has_related_start, _search_from_related, Phase.LOCAL),
            Move(_is_initial_phase, _search_globally, Phase.INITIAL),
            Move(_is_lost, _leave_plateau, Phase.DESIGN),
            Move(_otherwise, _search_from_best, Phase.LOCAL),
        ],
        Phase.LOCAL: [
            Move(_has_related_start, _search_from_related, Phase.LOCAL),
            Move(_is_choosing_basin, _resume_initial_phase, Phase.INITIAL),
            Move(_local_search_ends, _record_basin, Phase.LOCAL_ENDED),
            Move(_gives_way_to_polish, _pause_and_polish, Phase.LOCAL),
            Move(_otherwise, _go_on, Phase.LOCAL),
        ],
        Phase.LOCAL_ENDED: [
            Move(_was_overtaken, _search_from_best, Phase.LOCAL),
            Move(_is_polish_due, _polish, Phase.LOCAL),
            Move(_is_on_plateau, _leave_plateau, Phase.DESIGN),
            Move(_otherwise, _count_restart, Phase.RESTART),
        ],
        Phase.GLOBAL: [
            Move(_beats_known_basins, _search_from_best, Phase.LOCAL),
            Move(_is_polish_due, _polish, Phase.LOCAL),
            Move(_has_calls_due, _go_on, Phase.GLOBAL),
            Move(_has_unused_start, _search_other_basin, Phase.LOCAL),
            Move(_is_on_plateau, _leave_plateau, Phase.DESIGN),
            Move(_otherwise, _count_restart, Phase.RESTART),
        ],
        Phase.DESIGN: [
            Move(_has_related_start, _search_from_related, Phase.LOCAL),
            Move(_is_polish_due, _polish, Phase.LOCAL),
            Move(_is_unfinished, _go_on, Phase.DESIGN),
            Move(_is_on_plateau, _leave_plateau, Phase.DESIGN),
            Move(_has_cut_initial_phase_short, _pass_on_pending, Phase.INITIAL),
            Move(_is_design_flat, _count_restart, Phase.RESTART),
            Move(_otherwise, _search_from_design, Phase.LOCAL),
        ],
        Phase.COORDINATES: [
            Move(_is_polish_due, _polish, Phase.LOCAL),
            Move(_is_unfinished, _go_on, Phase.COORDINATES),
            Move(_has_gained_along_coordinates, _search_from_coordinates, Phase.LOCAL),
            Move(_beats_known_basins, _search_from_best, Phase.LOCAL),
            Move(_otherwise, _pass_on_pending, Phase.RESTART),
        ],
        Phase.RESTART: [
            Move(_is_turn_of_coordinates, _search_coordinates, Phase.COORDINATES),
            Move(_is_turn_of_local_restart, _restart_locally, Phase.LOCAL),
            Move(_is_turn_of_design, _cover_wider_box, Phase.DESIGN),
            Move(_otherwise, _give_global_turn, Phase.GLOBAL),
        ],
    }


def _long_initial_phase(context: Context, seen: Observations) -> float:
    """Return the calls that choosing the first basin is worth.

    It matters most if the budget allows only one local search. In a larger budget, it still pays if
    limits or the design's losses point to several basins. A very short one has no calls to spare.
    """
    d, budget = context.space.dimension, len(seen) + context.calls_left
    if not context.has_basins or context.has_ample_budget(seen):
        return 0
    if context.uses_sqp(seen) and context.box.decades.any():
        return 0  # a design over decades loses a good start, so they wait for the later turns
    design = seen.losses[~seen.failed][: 2 * d + 1]
    shows_basins = context.uses_sqp(seen) or has_low_outliers(design)
    last_share = 1 if context.goal.design_shows_basins and shows_basins else 0
    share = float(np.interp(budget / d, INITIAL_PHASE.short_budgets, (0, 1, last_share)))
    most = budget - INITIAL_PHASE.local_rounds * context.workers
    return min(share * INITIAL_PHASE.calls * d, most)
