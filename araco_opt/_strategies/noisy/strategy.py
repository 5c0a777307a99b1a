"""The guided strategy under noise. It begins as without noise, until there are calls to model."""

from __future__ import annotations

import numpy as np

from araco_opt._posterior.evidence import Evidence
from araco_opt._space.search_space import SearchSpace
from araco_opt._strategies.costs import Budget
from araco_opt._strategies.guided.context import GuidedParams
from araco_opt._strategies.guided.phases import Phase
from araco_opt._strategies.guided.regions.box import AlignedBox
from araco_opt._strategies.guided.strategy import GuidedStrategy
from araco_opt._strategies.noisy.fitting import modelled_calls
from araco_opt._strategies.noisy.judge import allowed
from araco_opt._strategies.noisy.region import box_around
from araco_opt._strategies.noisy.search import NoisySearch
from araco_opt._strategies.protocol import View
from araco_opt._strategies.state import State, from_state, to_state
from araco_opt._trials.layout import OutputLayout
from araco_opt._trials.observations import Observations

_LATEST = 100  # The search needs an allowed point among so many of the latest complete calls.


class NoisyStrategy(GuidedStrategy):
    """The scheduler makes the first design, and leaves a plateau. Then `NoisySearch` takes over."""

    def __init__(
        self,
        space: SearchSpace,
        rng: np.random.Generator,
        params: GuidedParams,
        layout: OutputLayout,
        is_robust: bool,
    ) -> None:
        super().__init__(space, rng, params, layout)
        self._context.is_noisy = True
        self._is_robust, self._search = is_robust, NoisySearch(self._context)

    @property
    def spacing(self) -> float:
        return self.space.widest(2 * self._box().half) / self.params.k

    def snapshot(self) -> State:
        return super().snapshot() | {"search": to_state(self._search)}

    def restore(self, state: State) -> None:
        super().restore(state)
        self._search = from_state(NoisySearch, state["search"], context=self._context)

    def for_space(self, space: SearchSpace) -> NoisyStrategy:
        context = self._context
        return NoisyStrategy(space, context.rng, self.params, context.layout, self._is_robust)

    def best_basin(self) -> None:
        return None

    def gain_left(self) -> float:
        return self._search.gain_left()

    def view(self) -> View:
        view, box = super().view(), self._box()
        pheromone = view.pheromone if self._search.pheromone is None else self._search.pheromone
        axes = np.diag(box.half[self.space.ordered])
        return View(*box, pheromone, view.adaptive | {"axes": axes})

    def _box(self) -> AlignedBox:
        if self._search.best is None:
            return AlignedBox(*super().view()[:2])
        return box_around(self.space, self._search.best)

    def _propose(self, count: int, pending: np.ndarray, budget: Budget) -> np.ndarray:
        if (evidence := self._evidence(len(pending))) is not None:
            self._context.plan_batch(self._seen, budget, count + len(pending))
            former = self._search.best
            points = self._search.propose(evidence, self._is_robust, count, pending)
            self.iterations += self._search.best is not former  # it has placed its box anew
            return points
        points = super()._propose(count, pending, budget)
        while len(points) < count:  # a small space, whose points may be asked again
            if not len(more := self._scatter(count - len(points), pending, ())):
                break
            points = np.vstack([points, more])
        return points

    def _learn(self, rows: np.ndarray, still_pending: int) -> bool:
        return self._search.best is None and super()._learn(rows, still_pending)

    def _searchable(self, calls: Observations) -> Observations:
        return modelled_calls(self._context.goal, calls)

    def _without_outliers(self, seen: Observations) -> Observations:
        """Every value counts toward a mean. Only the posterior decides which are suspect."""
        return seen

    def _evidence(self, pending: int) -> Evidence | None:
        """Return the calls to model, once they are enough, differ, and no design is due."""
        context, machine = self._context, self._scheduler.machine
        evidence = Evidence.of(context.layout, self._seen, context.outside)
        if self._search.best is None:
            is_early = len(evidence.calls) + pending < context.box.design_calls
            is_early |= machine.phase is Phase.DESIGN and not machine.active.finished
            if is_early or not (self.params.surrogate and context.goal.has_signal(evidence.calls)):
                return None
        usable = allowed(self.space, evidence.calls.points[evidence.is_complete][-_LATEST:])
        return evidence if len(usable) else None
