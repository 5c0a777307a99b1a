"""The guided strategy as the engine sees it. It keeps the calls; its scheduler does the rest."""

from __future__ import annotations

import math
from collections.abc import Container

import numpy as np

from araco_opt._arithmetic import own_arithmetic
from araco_opt._colony.batch import Taken
from araco_opt._space.sampling import Sampler
from araco_opt._space.search_space import SearchSpace, keys_of
from araco_opt._strategies.costs import Budget
from araco_opt._strategies.guided.blas import one_blas_thread
from araco_opt._strategies.guided.context import Context, GuidedParams
from araco_opt._strategies.guided.goals.feasibility import penalties_as_failures
from araco_opt._strategies.guided.goals.incomplete import with_stand_ins
from araco_opt._strategies.guided.proposers.local_search import LocalSearch
from araco_opt._strategies.guided.proposers.restarts import is_on_plateau
from araco_opt._strategies.guided.regions.unexplored import moved_variables, unexplored_points
from araco_opt._strategies.guided.scheduler import Scheduler
from araco_opt._strategies.guided.settings import HYPERVOLUME
from araco_opt._strategies.protocol import BasinSummary, Strategy, View
from araco_opt._strategies.state import State
from araco_opt._table import Table
from araco_opt._trials.layout import OutputLayout
from araco_opt._trials.observations import Observations, Outside
from araco_opt._trials.ranking import canonical_order


class GuidedStrategy(Strategy):
    state_version = 4
    iterations = 0

    def __init__(
        self,
        space: SearchSpace,
        rng: np.random.Generator,
        params: GuidedParams,
        layout: OutputLayout,
    ) -> None:
        super().__init__(space)
        self.params = params
        self._context = Context(space, rng, params, layout)
        self._scheduler = Scheduler(self._context)
        self._batch_starts = [0]  # the first rows of the latest few batches
        points, outputs = np.empty((0, space.dimension)), np.empty((0, layout.width))
        self._set_archive(layout.observations(points, outputs))
        self._inbox: list[Observations] = []  # results that the scheduler has not yet seen
        self._keys: set[bytes] = set()  # of both

    @property
    def distinct_points(self) -> int:
        return len(self._keys)

    @property
    def spacing(self) -> float:
        low, high = self._scheduler.holder_of_best.box(self._seen, len(self._keys))
        widths = (high - low) * (not self._scheduler.has_converged)
        return self.space.widest(widths) / self.params.k

    def __getstate__(self) -> State:
        return {**vars(self), "_seen": None}  # which is a view of the archive

    def __setstate__(self, state: State) -> None:
        vars(self).update(state)
        self._view_archive()

    def snapshot(self) -> State:
        return {
            "iterations": self.iterations,
            "archive": Observations(**self._archive.columns()),
            "inbox": list(self._inbox),
            "batch_starts": self._batch_starts,
            "calls_left": self._context.calls_left,  # by which pending results will be judged
            "scheduler": self._scheduler.snapshot(),
        }

    def restore(self, state: State) -> None:
        self.iterations, self._batch_starts = state["iterations"], state["batch_starts"]
        self._context.calls_left = state["calls_left"]
        self._set_archive(state["archive"])
        self._inbox = list(state["inbox"])
        self._keys = {key for told in (self._seen, *self._inbox) for key in keys_of(told.points)}
        self._scheduler.restore(state["scheduler"])

    def rebuild(self, told: Observations, iterations: int) -> None:
        if len(told):
            self.observe(told, settled=True)
            with one_blas_thread:
                self._scheduler.machine.begin_after(self._seen)
        self.iterations = iterations

    def inherit(self, told: Observations, iterations: int) -> np.ndarray:
        points, space = told.points[:0], self.space
        if len(told):
            self.observe(told, settled=True)
        if not self._seen.failed.all():
            points = unexplored_points(space, self._seen, self._context.rng)
            if (moved := moved_variables(space, self._seen)).any():
                self._scheduler.machine.begin_at_new_start(self._seen, moved)
        self.iterations = iterations
        return points

    def propose(self, count: int, pending: np.ndarray, budget: Budget) -> np.ndarray:
        with one_blas_thread:
            self._empty_inbox(len(pending))
            points = self._propose(count, pending, budget)
        self._context.cost_penalty = None
        return points

    def observe(self, told: Observations, settled: bool) -> None:
        self._inbox.append(told)
        self._keys.update(keys_of(told.points))
        if settled:
            with one_blas_thread:
                self._empty_inbox(0)

    def for_space(self, space: SearchSpace) -> GuidedStrategy:
        """Return a new strategy that shares this one's settings, generator and layout."""
        context = self._context
        return GuidedStrategy(space, context.rng, self.params, context.layout)

    def inform(self, outside: Outside) -> None:
        """Take all the calls that may not be made, in place of those that were given before."""
        calls = self._searchable(outside.calls)
        self._context.outside = outside._replace(calls=calls) if len(calls) else None

    def relate(self, related: list[Observations]) -> None:
        self._context.related = related

    def disown(self, points: np.ndarray) -> None:
        """Take note of pending points that another search has picked, so they count for no step."""
        self._scheduler.unowned.update(keys_of(points))

    def rerank(self) -> None:
        layout = self._context.layout

        def again(told: Observations) -> Observations:
            return layout.judged_again(told, told.outputs)

        self._set_archive(again(Observations(**self._archive.columns())))
        self._inbox = list(map(again, self._inbox))

    def best_basin(self) -> BasinSummary | None:
        if not self._context.has_basins or self._seen.failed.all():
            return None
        machine = self._scheduler.machine
        return machine.known.summary(self._seen, machine.local_search)

    def gain_left(self) -> float:
        seen, machine = self._seen, self._scheduler.machine
        if not seen.feasible.any() or is_on_plateau(self._context, seen):
            return math.inf
        with own_arithmetic():
            return machine.known.gain_left(seen, machine.local_search)

    def view(self) -> View:
        holder, restarts = self._scheduler.holder_of_best, self._scheduler.machine.restarts
        low, high = holder.box(self._seen, len(self._keys))
        if isinstance(holder, LocalSearch):
            trust = holder.state.trust
            axes, failures = trust.axes * trust.units, holder.state.unsuccessful
        else:
            axes, failures = np.diag(((high - low) / 2)[self.space.ordered]), 0
        adaptive = {
            "k": self.params.k,
            "m": self.params.n_ants,
            "axes": axes,
            "failures": failures,
            "expansions": restarts.count + restarts.plateaus,
        }
        return View(low, high, self._scheduler.pheromone, adaptive)

    def _searchable(self, calls: Observations) -> Observations:
        """Return calls as the searches take them: with stand-ins, and penalties as failures."""
        context = self._context
        return penalties_as_failures(context.goal, with_stand_ins(context.layout, calls))

    def _set_archive(self, seen: Observations) -> None:
        self._archive = Table(**seen.columns)
        self._view_archive()

    def _view_archive(self) -> None:
        seen = self._searchable(Observations(**self._archive.columns()))
        self._seen = self._without_outliers(seen)

    def _without_outliers(self, seen: Observations) -> Observations:
        return self._context.goal.without_outliers(seen, self._batch_starts[0])

    def _empty_inbox(self, still_pending: int) -> None:
        """Results are sorted first, so that the order of telling has no say."""
        if not self._inbox:
            return
        told = Observations.joined(self._inbox)
        rows = len(self._archive) + np.arange(len(told))
        self._archive.append(len(told), **told[canonical_order(told)].columns)
        self._inbox = []
        self._batch_starts = [*self._batch_starts, int(rows[0])][-HYPERVOLUME.outlier_batches :]
        self._view_archive()
        self.iterations += self._learn(rows, still_pending)

    def _learn(self, rows: np.ndarray, still_pending: int) -> bool:
        """Take in new rows of the archive, and tell whether the domain was adjusted."""
        return self._scheduler.observe(self._seen, rows, still_pending)

    def _propose(self, count: int, pending: np.ndarray, budget: Budget) -> np.ndarray:
        taken = Taken(self._keys, keys_of(pending))
        self._context.plan_batch(self._seen, budget, count + len(pending))
        points = self._scheduler.propose(self._seen, count, pending, taken)
        if missing := count - len(points):
            more = self._scatter(missing, np.vstack([pending, points]), taken)
            points = np.vstack([points, more])
        return points

    def _scatter(self, count: int, pending: np.ndarray, taken: Container[bytes]) -> np.ndarray:
        """Fill a batch at random, from the domain or as near it as there are fresh points."""
        context, seen = self._context, self._seen
        box = self._scheduler.holder_of_best.box(seen, len(self._keys) + len(pending))
        sampler = Sampler(context.space, context.rng, *box, np.vstack([seen.points, pending]))
        return sampler.scatter(count, taken)
