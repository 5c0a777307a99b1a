"""The basins that local searches have found, and which search is to be paused or go on."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from araco_opt._strategies.guided.basins import evidence
from araco_opt._strategies.guided.context import Context
from araco_opt._strategies.guided.proposers.local_search import LocalSearch
from araco_opt._strategies.guided.regions.box import AlignedBox
from araco_opt._strategies.guided.settings import BASINS
from araco_opt._strategies.protocol import BasinSummary
from araco_opt._trials.observations import Observations


@dataclass
class Basin:
    """`best` is the row of its best call. It is open while it has a paused `search`."""

    best: int
    times_found: int = 0
    has_converged: bool = False
    search: LocalSearch | None = None


@dataclass
class KnownBasins:
    """`basins` has the best first.

    Attributes
    ----------
    searches : how many local searches have found a basin by themselves, a new or a known one.
    starts : the rows of the global search's calls from which no local search has begun.
    """

    context: Context
    basins: list[Basin] = field(default_factory=list)
    searches: int = 0
    starts: list[int] = field(default_factory=list)

    @property
    def is_best_open(self) -> bool:
        return bool(self.basins) and self.basins[0].search is not None

    def observe(self, seen: Observations, rows: np.ndarray, is_global: np.ndarray) -> None:
        """Take new rows, best first. A gain close to a paused search becomes its centre."""
        starts = rows[is_global & ~seen.failed[rows]].tolist()
        self.starts = [*self.starts, *starts][-BASINS.most_starts :]
        for basin in self.basins:
            if basin.search is None or not self._beats(seen, rows[0], basin):
                continue
            if self._separations(seen, [rows[0]], [basin]).item() <= BASINS.same[0]:
                basin.best = basin.search.best = int(rows[0])
                basin.search.state.pool.append(basin.best)
                basin.search.state.move_to(seen, basin.best)

    def record(self, seen: Observations, search: LocalSearch) -> None:
        """Take note of a search that has ended, or is paused."""
        basin, counts = self._basin_of(seen, search), self._counts(seen, search)
        if basin is None:
            basin = Basin(search.best)
            self.basins.append(basin)
        basin.times_found += counts
        self.searches += counts
        is_own = search.best == basin.best and not search.state.is_local_restart
        if is_own or self._beats(seen, search.best, basin):
            basin.best, basin.has_converged = search.best, search.has_converged
            basin.search = None if search.finished else search
        search.is_counted = True
        self.starts = [row for row in self.starts if row not in (search.first, search.best)]
        order = self.context.goal.sorted(seen, np.array([each.best for each in self.basins]))
        self.basins.sort(key=lambda each: order.tolist().index(each.best))
        del self.basins[BASINS.most_known :]
        for each in self.basins[BASINS.most_open :]:
            each.search = None

    def is_beaten(self, seen: Observations) -> bool:
        """Tell whether some call is better than the best of every known basin."""
        if not self.basins:
            return False
        return self._beats(seen, self.context.goal.best_row(seen), self.basins[0])

    def is_repeat(self, seen: Observations, search: LocalSearch) -> bool:
        """Tell whether a search is only going down a basin that an earlier one went down."""
        basin = None if search.is_counted else self._basin_of(seen, search)
        if basin is None or not seen.feasible[basin.best]:
            return False
        return bool(seen.losses[search.state.incumbent] >= seen.losses[basin.best])

    def should_pause(self, seen: Observations, search: LocalSearch) -> bool:
        """Tell whether to look for other basins first. The budget must allow for another search."""
        needed = self._reserve(search) + self.context.global_turn + search.calls
        if not (search.may_pause and self.context.defers_polish(needed)):
            return False
        return evidence.is_ranked(seen, search) and evidence.suggests_other_basins(seen, search)

    def is_polish_due(self, seen: Observations, running: LocalSearch | None) -> bool:
        """Tell whether a paused search should go on, in place of any that is running.

        Paused searches that prove hopeless on the way are dropped.
        """
        open_basins = [(each, each.search) for each in self.basins if each.search]
        if not open_basins:
            return False
        best = self.context.goal.best_row(seen)
        if running is not None and (running.best == best or not running.may_pause):
            return False
        for basin, search in open_basins:
            search.to_beat = best
            if search.best == best or not search.is_hopeless(seen):
                return not self.context.defers_polish(self._reserve(search))
            basin.search = None
        return False

    def resume_search(self) -> LocalSearch:
        """Return the best of the paused searches, which is then to run to its end."""
        basin, search = next((each, each.search) for each in self.basins if each.search)
        basin.search = None
        search.may_pause = False
        search.pending = set()
        return search

    def unused_starts(self, seen: Observations) -> list[int]:
        return [row for row in self.starts if not seen.failed[row]]  # some prove to be penalties

    def next_start(self, seen: Observations, box: AlignedBox, modelled: list[int]) -> int:
        """Return the row to begin a local search at. The global model has the `modelled` rows."""
        others = [*modelled, *(basin.best for basin in self.basins)]
        return evidence.most_isolated(self.context, seen, box, self.unused_starts(seen), others)

    def summary(self, seen: Observations, running: LocalSearch | None) -> BasinSummary:
        """Describe the basin of the best call."""
        best = self.context.goal.best_row(seen)
        is_own_find = running is not None and not running.state.is_local_restart
        if running and is_own_find and not self._beats(seen, best, Basin(running.best)):
            basin, counts = self._basin_of(seen, running), self._counts(seen, running)
            found = (basin.times_found if basin else 0) + counts
            return BasinSummary(running.has_converged, found, self.searches + counts)
        basin = self.basins[0] if self.basins and not self.is_beaten(seen) else Basin(best)
        return BasinSummary(basin.has_converged, basin.times_found, self.searches)

    def gain_left(self, seen: Observations, running: LocalSearch | None) -> float:
        """Return what is still to be expected in the basin of the best call, which is feasible."""
        if self.summary(seen, running).has_converged:
            return 0
        best = self.context.goal.best_row(seen)
        for search in running, *(basin.search for basin in self.basins):
            if search is not None and not self._beats(seen, best, Basin(search.best)):
                return search.cautious_gain_left(seen)
        return math.inf

    def _basin_of(self, seen: Observations, search: LocalSearch) -> Basin | None:
        """Return the known basin whose best call the search has come close to, if there is one."""
        if own := [basin for basin in self.basins if basin.best == search.best]:
            return own[0]
        now, at_first = self._separations(seen, [search.state.incumbent, search.first], self.basins)
        is_close = now <= np.clip(BASINS.approach * at_first, *BASINS.same)
        return self.basins[np.where(is_close, now, np.inf).argmin()] if is_close.any() else None

    def _counts(self, seen: Observations, search: LocalSearch) -> bool:
        """A search that began next to a known basin's best call has not found it by itself."""
        if (basin := self._basin_of(seen, search)) is None:
            return True
        at_first = self._separations(seen, [search.first], [basin]).item()
        return not search.is_counted and at_first > BASINS.same[1]

    def _reserve(self, search: LocalSearch) -> float:
        """Return the calls that a search is expected to need for its last digits."""
        by_variables = BASINS.reserve_calls * (self.context.space.dimension + 1)
        by_rounds = BASINS.reserve_rounds * self.context.workers
        return max(by_variables, by_rounds, BASINS.reserve_share * search.calls)

    def _beats(self, seen: Observations, row: int, basin: Basin) -> bool:
        return bool(self.context.goal.improves(seen, np.array([row]), basin.best)[0])

    def _separations(self, seen: Observations, rows: list[int], basins: list[Basin]) -> np.ndarray:
        bests = seen.points[[basin.best for basin in basins]]
        return evidence.separations(self.context, seen.points[rows], bests)
