"""The guided strategy's cycle: take results, adjust the domain, let the colony choose."""

from __future__ import annotations

import math
from collections.abc import Container, Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import cache
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from araco_opt._colony.walk import Colony
from araco_opt._space.region import Region, keys_of
from araco_opt._strategies.guided.choice import Chooser
from araco_opt._strategies.guided.designs import design, first_design
from araco_opt._strategies.guided.expansion import Expansion, starts_on_plateau
from araco_opt._strategies.guided.neighbourhood import capacity
from araco_opt._strategies.guided.state import GuidedParams, GuidedState
from araco_opt._strategies.guided.survey import Survey, has_signal
from araco_opt._strategies.protocol import View
from araco_opt._table import Table

_FIRST_SIZE, _RESTART_SIZE = 0.65, 0.27  # of the box that the scouts covered


class GuidedStrategy:
    in_rounds = False

    def __init__(
        self, region: Region, rng: np.random.Generator, noisy: bool, params: GuidedParams
    ) -> None:
        self.region, self.rng, self.noisy, self.params = region, rng, noisy, params
        colony = Colony(
            region.categories, params.k, params.n_ants, params.n_rounds, params.pheromone
        )
        self._chooser = Chooser(region, colony, rng, noisy, params.surrogate, params.turning)
        self._survey = Survey(region, colony, rng, params.surrogate)
        self._surveys = bool(self._survey.reach.any())
        expansion, empty = Expansion(), np.empty((0, region.dimension + 1))
        first = expansion.first(
            region, self._survey.scouts if self._surveys else 2 * region.dimension + 1
        )
        pheromone = colony.first_pheromone(empty[:, :-1])
        self.restore(GuidedState(Table(empty), first, expansion, pheromone, Table(empty)))

    @property
    def iterations(self) -> int:
        return self.state.iterations

    @property
    def distinct_points(self) -> int:
        return len(self._seen)

    @property
    def spacing(self) -> float:
        view, state = self.view(), self.state
        converged = (state.descent.over and state.descent.steps) or state.expansion.restarts > 0
        return self.region.widest((view.high - view.low) * (not converged)) / self.params.k

    def restore(self, state: GuidedState) -> None:
        self.state = state
        self._seen = dict.fromkeys(
            keys_of(np.vstack([state.archive.rows, state.inbox.rows])[:, :-1])
        )
        self._recommendation: tuple[int, tuple[np.ndarray, float] | None] = -1, None

    def propose(self, count: int, pending: np.ndarray) -> np.ndarray:
        state = self.state
        with _one_thread(), self._taking(pending) as taken:
            self._adjust(len(pending))
            if self._survey_leads():
                points = self._survey.choose(state.archive.rows, count, pending, taken)
            else:
                points = self._share_with_survey(count, pending, taken)
            if len(points) < count:
                points = np.vstack([points, self._scatter(count - len(points), taken)])
        return points

    def observe(self, points: np.ndarray, values: np.ndarray, settled: bool) -> None:
        self.state.inbox.extend(len(points))[:] = np.column_stack([points, values])
        self._seen.update(dict.fromkeys(keys_of(points)))
        if settled:
            with _one_thread():
                self._adjust(0)

    def recommend(self) -> tuple[np.ndarray, float] | None:
        archive, descent = self.state.archive.rows, self.state.descent
        if not self.noisy or descent.scouts_due or self._awaits_survey():
            return None
        if self._recommendation[0] != len(archive):
            with _one_thread():
                self._recommendation = len(archive), self._chooser.recommend(descent, archive)
        return self._recommendation[1]

    def view(self) -> View:
        state, region, descent = self.state, self.region, self.state.descent
        low, high = region.low.copy(), region.high.copy()
        low[region.ordered], high[region.ordered] = descent.frame.box()
        if self._survey_leads():
            box = self._survey.box(state.archive.rows, len(self._seen))
            low, high = np.where(region.ordered, box, (low, high))
        adaptive = {
            "k": self.params.k,
            "m": self.params.n_ants,
            "axes": descent.frame.axes * descent.frame.units,
            "failures": descent.failures,
            "expansions": state.expansion.restarts + state.expansion.plateaus,
        }
        return View(low, high, state.pheromone, adaptive)

    @contextmanager
    def _taking(self, pending: np.ndarray) -> Iterator[dict[bytes, None]]:
        """Lend the keys of all results, with those of pending and new points for the while."""
        results = len(self._seen)
        self._seen.update(dict.fromkeys(keys_of(pending)))
        try:
            yield self._seen
        finally:
            while len(self._seen) > results:
                self._seen.popitem()

    def _adjust(self, still_pending: int) -> None:
        """Adjust the domain to the inbox. It is sorted, so the order of telling has no say."""
        state, descent, results = self.state, self.state.descent, self.state.inbox.rows
        if not len(results):
            return
        results = results[np.lexsort(results.T)]
        rows = len(state.archive) + np.arange(len(results))
        state.archive.extend(len(results))[:] = results
        state.inbox = Table(results[:0])
        if state.outdated:
            keys = keys_of(results[:, :-1])
            foreign = np.array([key in state.outdated for key in keys])
            current = ~foreign | (results[:, -1] < min(descent.to_beat, descent.value))
            if (foreign & current).any() and rows[0] < self._survey.horizon and not self.noisy:
                state.expansion.surveyed = False
            state.outdated = [key for key in state.outdated if key not in keys]
            results, rows = results[current], rows[current]
            if not len(rows):
                return
        descent.pool += rows.tolist()
        if descent.over:
            return
        if descent.scouts_due:
            descent.scouts_due = max(descent.scouts_due - len(rows), 0)
            if descent.scouts_due:
                return
            self._finish_scouting()
        elif self.noisy:
            descent.follow_model(len(rows), self.region)
        elif not self._survey_leads():
            descent.adjust(results[:, :-1], results[:, -1], len(rows) + still_pending, self.region)
            descent.over = self.params.expansion and descent.is_spent(
                state.archive.rows[descent.pool], state.first_spread, self.region
            )
        state.iterations += 1

    def _finish_scouting(self) -> None:
        state, descent = self.state, self.state.descent
        results = state.archive.rows[descent.pool]
        values = np.sort(results[np.isfinite(results[:, -1]), -1])
        flat = not len(values) or (len(values) > 1 and values[0] == values[-1])
        if flat or starts_on_plateau(self.region, state.archive.rows):
            descent.over = True
            return
        best = results[results[:, -1].argmin()]
        descent.move_to(best[:-1], float(best[-1]), self.region)
        size = _RESTART_SIZE if state.expansion.restarts else _FIRST_SIZE
        descent.reshape(math.log(size), 0, self.region)
        state.first_spread = state.first_spread or _spread(values)

    def _awaits_survey(self) -> bool:
        return self._surveys and not self.state.expansion.surveyed

    def _survey_leads(self) -> bool:
        """On a plateau it gives way to the scouts, which widen every variable."""
        archive, survey = self.state.archive.rows, self._survey
        if not self._awaits_survey() or len(archive) >= survey.lead:
            return False
        return len(archive) < survey.scouts or has_signal(archive)

    def _share_with_survey(
        self, count: int, pending: np.ndarray, taken: dict[bytes, None]
    ) -> np.ndarray:
        """Let the descent take over the survey's best point, and choose all but its turns."""
        state, survey, archive = self.state, self._survey, self.state.archive.rows
        if self._awaits_survey() and has_signal(archive):
            half = survey.descent_size(archive)
            state.descent = state.expansion.from_survey(self.region, archive, half)
            state.first_spread = state.first_spread or _spread(archive[:, -1])
            state.outdated = keys_of(pending)
        if state.descent.over:
            self._expand(pending)
        points, turns = pending[:0], survey.turns(len(archive) + len(pending), count)
        # Under noise, one lucky value far away would carry the descent off.
        if turns and state.expansion.surveyed and not self.noisy:
            points = survey.choose(archive, turns, pending, taken)
            state.outdated += keys_of(points)
        if left := count - len(points):
            if state.descent.scouts_due:
                return np.vstack([points, self._scout(left, taken)])
            return np.vstack([points, self._walk(left, np.vstack([pending, points]), taken)])
        return points

    def _expand(self, pending: np.ndarray) -> None:
        state, region, archive = self.state, self.region, self.state.archive.rows
        reach = self._survey.reach
        if not has_signal(archive) or starts_on_plateau(region, archive):
            state.descent = state.expansion.off_plateau(region, state.descent, reach, self.rng)
        else:
            state.descent = state.expansion.after(
                region, archive, capacity(region, self.noisy), reach, self.rng
            )
            state.outdated = keys_of(pending)

    def _scout(self, count: int, taken: dict[bytes, None]) -> np.ndarray:
        descent, view = self.state.descent, self.view()
        if descent.scouts is None or len(descent.scouts) < count:
            size = max(descent.scouts_due, count)
            if descent.scouts is None and not self.state.iterations:
                drawn = first_design(self.region, size, self.rng)
            else:
                known = self.state.archive.rows[descent.pool, :-1]
                drawn = design(self.region, view.low, view.high, size, known, self.rng)
            descent.scouts = drawn if descent.scouts is None else np.vstack([descent.scouts, drawn])
        points, descent.scouts = descent.scouts[:count], descent.scouts[count:]
        points = self.region.fresh(points, count, taken)
        taken.update(dict.fromkeys(keys_of(points)))
        return points

    def _scatter(self, count: int, taken: Container[bytes]) -> np.ndarray:
        """Fill a batch at random, from the domain or as near it as there are fresh points."""
        view = self.view()
        points = self.region.scatter(self.rng, view.low, view.high, count, taken)
        while self.noisy and len(points) < count:  # replicates are of use now
            more = self.region.scatter(self.rng, view.low, view.high, count - len(points), ())
            if not len(more):
                break
            points = np.vstack([points, more])
        return points

    def _walk(self, count: int, pending: np.ndarray, taken: dict[bytes, None]) -> np.ndarray:
        state, descent = self.state, self.state.descent
        points, state.pheromone = self._chooser.choose(
            descent, state.archive.rows, count, pending, taken
        )
        if not len(points) and descent.coarse(self.region).all():  # no neighbour is left to try
            descent.over = self.params.expansion and not self.noisy
        return points


def _spread(values: np.ndarray) -> float:
    halves = values[np.isfinite(values)] / 2
    return float(np.median(halves) - halves.min()) * 2


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


def _one_thread() -> AbstractContextManager[Any]:
    """The matrices are small: threads would slow them, and make results vary by machine."""
    return _thread_pools().limit(limits=1)
