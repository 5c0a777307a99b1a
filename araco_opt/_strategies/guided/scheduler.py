"""Who proposes next, and whose results are whose.

One proposer leads, and its kind is the run's phase:

    survey   opens a run that has narrow log ranges, and hands its best point to a descent
    design   opens any other run, and most restarts; a descent follows, or on a plateau a wider one
    descent  until it is spent; then a design or a rescan follows

For a while after its lead, the survey also takes turns beside the leader.
"""

from __future__ import annotations

import numpy as np

from araco_opt._colony.batch import Taken
from araco_opt._space.region import keys_of
from araco_opt._strategies.guided.context import Context
from araco_opt._strategies.guided.proposers.base import Proposer
from araco_opt._strategies.guided.proposers.design import Design
from araco_opt._strategies.guided.proposers.restarts import Restarts, descent_type, is_lost
from araco_opt._strategies.guided.proposers.survey import OPENING, Survey
from araco_opt._strategies.observations import Observations
from araco_opt._strategies.ranking import has_signal
from araco_opt._strategies.state import State, from_state, to_state

# Chosen on the development tasks of the tuning benchmark.
_LEAD, _LEAD_PER_VARIABLE, _LONGEST_LEAD = 15, 2, 40  # the calls for which a survey leads
_TURN_EVERY, _HORIZON = 3, 3  # it then has every third call, until the run is three leads long


class Scheduler:
    def __init__(self, context: Context) -> None:
        self._context, dimension = context, context.region.dimension
        self._lead = min(_LEAD + _LEAD_PER_VARIABLE * dimension, _LONGEST_LEAD)
        self.survey = Survey(context=context, capacity=_HORIZON * self._lead)
        # Models of named outputs leave a wrong range in fewer calls than a survey opens with.
        surveys = bool(self.survey.decades.reach.any()) and not context.ranking.is_composite
        self._surveys = surveys
        # Under noise, one lucky value far away would carry the descent off.
        self._horizon = _HORIZON * self._lead if surveys and not context.noisy else 0
        self.restarts = Restarts(context)
        self.leader: Proposer = (
            self.survey if surveys else self.restarts.first_design(2 * dimension + 1)
        )
        self.handed_over = False  # a descent has been given the survey's latest find
        self.orphans: set[bytes] = set()  # pending points of leaders that have been replaced
        self.pheromone = context.colony.first_pheromone(np.empty((0, dimension)))

    @property
    def has_converged(self) -> bool:
        return self.restarts.count > 0 or (self.leader.phase == "descent" and self.leader.finished)

    def propose(
        self, seen: Observations, count: int, pending: np.ndarray, taken: Taken
    ) -> np.ndarray:
        """Return up to `count` points."""
        self._reconcile(set(keys_of(pending)))
        self._replace_leader(seen)
        points = pending[:0]
        turns = self._survey_turns(len(seen) + len(pending), count)
        for proposer, share in ((self.survey, turns), (self.leader, count)):
            if wanted := min(share, count - len(points)):
                new, pheromone = proposer.propose(seen, wanted, np.vstack([pending, points]), taken)
                proposer.pending.update(keys_of(new))
                points = np.vstack([points, new])
                self.pheromone = self.pheromone if pheromone is None else pheromone
        return points

    def observe(self, seen: Observations, rows: np.ndarray, still_pending: int) -> bool:
        """Pass new rows, best first, to the leader. Tell whether the domain was adjusted."""
        rows = self._for_leader(seen, rows)
        if not len(rows):
            return False
        if self._survey_leads(seen):
            self.leader = self.survey
        elif self.leader is self.survey and not has_signal(seen):
            # It gives way to designs, which widen every variable. Its opening is the first.
            self.survey.pending.clear()
            self.leader, rows = self.restarts.first_design(OPENING), np.arange(len(seen))
        adjusted = self.leader.observe(seen, rows, len(rows) + still_pending)
        if adjusted and self.leader is self.survey:
            self.restarts.note_spread(seen)
        elif adjusted and isinstance(self.leader, Design):
            self.leader = self.restarts.after_design(self.leader, seen) or self.leader
        return adjusted

    def recommend(self, seen: Observations) -> Observations | None:
        return None if self._handover_due else self.leader.recommend(seen)

    def resume(self, seen: Observations, in_order_told: np.ndarray) -> None:
        """Having observed a whole run at once, go on where its points have led."""
        opening = self.leader.phase == "design" and not self.leader.finished
        if not (opening or self._survey_leads(seen) or is_lost(self._context.region, seen)):
            self.leader, self.handed_over = self.restarts.from_calls(seen, in_order_told), True

    def snapshot(self) -> State:
        return {
            "phase": self.leader.phase,
            "leader": None if self.leader is self.survey else to_state(self.leader),
            "survey_pending": sorted(self.survey.pending),
            "restarts": to_state(self.restarts),
            "handed_over": self.handed_over,
            "orphans": sorted(self.orphans),
            "pheromone": self.pheromone,
        }

    def restore(self, state: State) -> None:
        context = self._context
        if state["phase"] == "survey":
            self.leader = self.survey
        else:
            kinds: dict[str, type[Proposer]] = {"design": Design, "descent": descent_type(context)}
            kind = kinds[state["phase"]]
            self.leader = from_state(kind, state["leader"], context=context, region=context.region)
        self.restarts = from_state(Restarts, state["restarts"], context=context)
        self.survey.pending, self.orphans = set(state["survey_pending"]), set(state["orphans"])
        self.handed_over, self.pheromone = state["handed_over"], state["pheromone"]

    @property
    def _handover_due(self) -> bool:
        return self._surveys and not self.handed_over

    def _survey_leads(self, seen: Observations) -> bool:
        if not self._handover_due or len(seen) >= self._lead:
            return False
        return len(seen) < OPENING or has_signal(seen)

    def _survey_turns(self, asked: int, count: int) -> int:
        """Return how many of the next `count` calls the survey takes from the leader."""
        calls = range(asked, min(asked + count, self._horizon if self.handed_over else 0))
        return sum(call % _TURN_EVERY == 0 for call in calls)

    def _reconcile(self, pending: set[bytes]) -> None:
        """Forget cancelled points, and give the leader those that no one asked for, such as x0."""
        self.survey.pending &= pending
        self.orphans &= pending
        others = set() if self.leader is self.survey else self.survey.pending
        self.leader.pending = pending - self.orphans - others

    def _replace_leader(self, seen: Observations) -> None:
        restarts, reach = self.restarts, self.survey.decades.reach
        if self._survey_leads(seen):
            self.leader = self.survey
        elif self._handover_due and has_signal(seen):
            self.handed_over = True
            self._retire_for(restarts.from_best(seen, self.survey.smooth_reach(seen)))
        elif self.leader.finished and is_lost(self._context.region, seen):
            self.leader = restarts.off_plateau(self.leader, reach)
        elif self.leader.finished:
            self._retire_for(restarts.after_descent(seen, reach * self._surveys))

    def _retire_for(self, successor: Proposer) -> None:
        if self.leader is not self.survey:
            self.orphans |= self.leader.pending
        self.leader = successor

    def _for_leader(self, seen: Observations, rows: np.ndarray) -> np.ndarray:
        """Return the leader's rows, those that no one asked for, and others that beat its best."""
        keys = keys_of(seen.points[rows])
        others = self.orphans if self.leader is self.survey else self.orphans | self.survey.pending
        foreign = np.array([key in others for key in keys])
        for owned in (self.leader.pending, self.survey.pending, self.orphans):
            owned.difference_update(keys)
        if not foreign.any():
            return rows
        wanted = foreign & self.leader.wants(seen.losses[rows])
        if wanted.any() and rows[0] < self._horizon:
            self.handed_over = False
        return rows[~foreign | wanted]
