"""ARACO as printed (de Freitas and Yamanaka, 2021), and its predecessor RACO."""

from __future__ import annotations

import math
from collections import ChainMap, Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from araco_opt._checks import check_count, check_flag, check_number
from araco_opt._colony.box import Box
from araco_opt._colony.grid import cell_counts, grid, nearest_cells, spacing
from araco_opt._colony.stagnation import Stagnation
from araco_opt._space.sampling import TRIES, Sampler
from araco_opt._space.search_space import SearchSpace, keys_of
from araco_opt._strategies.costs import Budget
from araco_opt._strategies.iteration import Iteration
from araco_opt._strategies.protocol import Strategy, View, gain_left_from
from araco_opt._strategies.state import State, from_state, to_state
from araco_opt._trials.layout import OutputLayout
from araco_opt._trials.observations import Observations

# Pheromone is Q / f, so a call's loss and violation must become one number f. These constants put
# every feasible call's f below every infeasible call's.
_WORST_FEASIBLE, _PENALTY, _VIOLATIONS = 1e150, 1e220, (1e-60, 1e80)
_SPREADS = 4  # The gain that is left is judged by so many iterations.


@dataclass
class PaperParams:
    k: int = 11
    theta: float = 0.2
    rho: float = 0.5
    nc_max: int = 50
    delta_m: int = 2
    delta1: float = 1.25
    delta2: float = 0.05
    n_random: int = 100
    n_elite: int = 30
    k_patience: int = 15
    stagnation_patience: int = 30
    min_improvement: float = 0.1
    expand_all: bool = False

    def __post_init__(self) -> None:
        counts = ("nc_max", "n_random", "n_elite", "k_patience", "stagnation_patience")
        for name, least in {"k": 2, "delta_m": 0, **dict.fromkeys(counts, 1)}.items():
            setattr(self, name, check_count(f"params[{name!r}]", getattr(self, name), least))
        ceilings = {"theta": 0.5, "rho": 1, "delta1": math.inf, "delta2": 0.5, "min_improvement": 1}
        for name, ceiling in ceilings.items():
            setattr(self, name, check_number(f"params[{name!r}]", getattr(self, name), 0, ceiling))
        self.expand_all = check_flag("params['expand_all']", self.expand_all)
        if self.n_elite > self.n_random:
            raise ValueError(f"params['n_elite'] ({self.n_elite}) must not exceed n_random.")


@dataclass
class PaperState:
    box: Box
    stagnation: Stagnation
    k: int
    t: int = 0
    iterations: int = 0
    iteration: Iteration | None = None
    values: list[float] = field(default_factory=list)  # of the round's routes
    waiting: dict[bytes, list[int]] = field(default_factory=dict)  # routes with no value, by point
    memory: dict[bytes, float] = field(default_factory=dict)
    best_point: np.ndarray | None = None  # of the ants or a foreign call, not of random routes
    best_value: float = math.inf
    improved: bool = False
    best_is_foreign: bool = False  # told from outside, so the domain may lie elsewhere
    spreads: list[float] = field(default_factory=list)  # of the latest iterations' random routes


class PaperStrategy(Strategy):
    """Steps 1 to 20. Without `accelerated`, steps 17 and 18 are left out, which gives RACO."""

    in_rounds = True
    needs_calls = False
    state_version = 1

    def __init__(
        self,
        space: SearchSpace,
        rng: np.random.Generator,
        noisy: bool,
        params: PaperParams,
        layout: OutputLayout,
        accelerated: bool,
    ) -> None:
        if params.expand_all and not accelerated:
            raise ValueError("""params['expand_all'] needs "araco": "raco" never widens.""")
        super().__init__(space)
        self.rng, self.noisy = rng, noisy
        self.params, self.layout, self.accelerated = params, layout, accelerated
        ones = np.ones(space.dimension)
        box = Box(space.start_low, space.start_high, params.delta1 * ones, params.delta2 * ones)
        self.state = PaperState(box, Stagnation.start(space.dimension), params.k)

    @property
    def iterations(self) -> int:
        return self.state.iterations

    @property
    def distinct_points(self) -> int:
        return len(self.state.memory)

    @property
    def spacing(self) -> float:
        return self.space.widest(self.state.box.width) / self.state.k

    def snapshot(self) -> State:
        return to_state(self.state)

    def restore(self, state: State) -> None:
        self.state = from_state(PaperState, state)

    def rebuild(self, told: Observations, iterations: int) -> None:
        """Go on from the box that the last calls span."""
        self.state.iterations = iterations
        if not len(told):
            return
        self.observe(told, settled=True)
        last, box = told.points[-self.params.n_random :], self.state.box
        if iterations and len(last) > 1:
            box.low, box.high = last.min(axis=0), last.max(axis=0)
            self._confine()

    def inherit(self, told: Observations, iterations: int) -> np.ndarray:
        self.state.iterations = iterations
        if len(told):
            self.observe(told, settled=True)
        return told.points[:0]

    def propose(self, count: int, pending: np.ndarray, budget: Budget) -> np.ndarray:
        state = self.state
        out = Counter(keys_of(pending)) if len(pending) else {}
        if not state.waiting:
            self._start_iteration()
        if not state.waiting:  # every route was known or infeasible
            count = min(count, state.k + self.params.delta_m)
            taken = ChainMap[bytes, Any](state.memory, out)
            known = pending if state.best_point is None else np.vstack([pending, state.best_point])
            sampler = Sampler(self.space, self.rng, state.box.low, state.box.high, known)
            return sampler.scatter(count, taken, blind_tries=TRIES)
        keys = list(state.waiting)
        if out or self.noisy:
            copies = (len(routes) if self.noisy else 1 for routes in state.waiting.values())
            keys = [
                key for key, n in zip(keys, copies, strict=True) for _ in range(n - out.get(key, 0))
            ]
        return np.frombuffer(b"".join(keys[:count])).reshape(-1, self.space.dimension)

    def observe(self, told: Observations, settled: bool) -> None:
        state, points = self.state, told.points
        in_round = bool(state.waiting)
        keys, numbers = keys_of(points), self._penalised(told).tolist()
        for row, value in enumerate(numbers):
            if value < state.best_value and keys[row] not in state.waiting:
                self._improve(points[row], value, is_foreign=True)
        if not self.noisy:
            state.memory.update(zip(keys, numbers, strict=True))
        for key, value in zip(keys, numbers, strict=True):
            routes = state.waiting.pop(key, [])
            if self.noisy and len(routes) > 1:
                routes, state.waiting[key] = routes[:1], routes[1:]
            for route in routes:
                state.values[route] = value
        if in_round:
            self._advance()

    def rerank(self) -> None:
        """Only losses are kept, and a round's are seldom told in parts."""

    def gain_left(self) -> float:
        return gain_left_from(self.state.spreads, _SPREADS)

    def view(self) -> View:
        state, box = self.state, self.state.box
        adaptive = {
            "k": state.k,
            "m": state.k + self.params.delta_m,
            "Q": state.iteration.q if state.iteration else math.nan,
            "delta1": box.delta1,
            "delta2": box.delta2,
            "delta3": box.delta3,
            "H": state.stagnation.best_spacing,
            "e": state.stagnation.factors,
            "t": state.t,
            "stagnant_iterations": state.stagnation.count,
        }
        return View(box.low, box.high, self._pheromone_on_grid(), adaptive)

    def _pheromone_on_grid(self) -> np.ndarray:
        """Return the pheromone on the grid of the present domain and k.

        A finished iteration has laid it on the grid before. Each amount then goes to the nearest
        value of the present one, unless it lies outside.
        """
        state, box, categories = self.state, self.state.box, self.space.categories
        if state.iteration is not None and not state.iteration.finished:
            return state.iteration.pheromone
        counts = cell_counts(categories, state.k)
        moved = np.zeros((len(counts), counts.max()))
        if state.iteration is not None:
            values, laid = state.iteration.grid, state.iteration.pheromone
            cells = nearest_cells(values, box.low, box.high, categories, state.k)
            inside = (cells >= 0) & (cells < counts[:, None])
            np.add.at(moved, (inside.nonzero()[0], cells[inside].astype(int)), laid[inside])
        return moved

    def _penalised(self, told: Observations) -> np.ndarray:
        """Return f, so that an infeasible call lays pheromone inversely to its violation."""
        if not self.layout.has_limits:
            return told.losses
        penalties = np.where(told.failed, np.inf, _PENALTY * told.violations.clip(*_VIOLATIONS))
        return np.where(told.feasible, told.losses.clip(max=_WORST_FEASIBLE), penalties)

    def _start_iteration(self) -> None:
        """Steps 2 to 4."""
        state, space, box = self.state, self.space, self.state.box
        best = state.best_point
        if state.best_is_foreign and best is not None:
            outside = (best < box.low) | (best > box.high)
            box.place(np.where(outside, best, (box.low + box.high) / 2), box.width)
            self._confine()
            state.best_is_foreign = False
        cells = space.nearest(grid(box.low, box.high, space.categories, state.k).T).T
        ants = state.k + self.params.delta_m  # eq. 12
        counts = cell_counts(space.categories, state.k)
        routes = self.rng.integers(counts, size=(self.params.n_random, space.dimension))
        draws = self.rng.random((self.params.nc_max, ants, space.dimension))
        state.iteration = Iteration(cells, np.zeros(cells.shape), draws, routes)
        self._look_up_routes(state.iteration)
        self._advance()

    def _look_up_routes(self, iteration: Iteration) -> None:
        """Answer the round's routes from memory, and list the rest as waiting."""
        state = self.state
        points = self.space.rest(iteration.points(iteration.routes))
        keys = keys_of(points)
        state.values = [state.memory.get(key, math.nan) for key in keys]
        for route, value in enumerate(state.values):
            if math.isnan(value):
                state.waiting.setdefault(keys[route], []).append(route)
        if self.space.margins and state.waiting:
            feasible = self.space.feasible(points[[routes[0] for routes in state.waiting.values()]])
            for key in [key for key, ok in zip(state.waiting, feasible, strict=True) if not ok]:
                for route in state.waiting.pop(key):
                    state.values[route] = math.inf

    def _advance(self) -> None:
        """Play rounds until one needs a call, or the iteration ends (steps 5 to 12)."""
        state, params, iteration = self.state, self.params, self.state.iteration
        assert iteration is not None
        while not state.waiting:
            if iteration.round and (lowest := min(state.values)) < state.best_value:  # step 11
                routes = iteration.routes[[state.values.index(lowest)]]
                self._improve(self.space.rest(iteration.points(routes))[0], lowest)
            if not iteration.round:
                self._note_spread()
            iteration.close_round(state.values, params.n_elite, params.rho, not self.noisy)
            if iteration.finished:
                self._finish_iteration(iteration)
                return
            self._look_up_routes(iteration)

    def _note_spread(self) -> None:
        """Record how far the feasible random routes differ. Equal values show nothing."""
        state = self.state
        feasible = [value for value in state.values if value <= _WORST_FEASIBLE]
        spread = max(feasible) - min(feasible) if feasible else 0
        state.spreads = [*state.spreads, spread or math.inf][-_SPREADS:]

    def _improve(self, point: np.ndarray, value: float, is_foreign: bool = False) -> None:
        state = self.state
        state.best_point, state.best_value = point.copy(), value
        state.improved, state.best_is_foreign = True, is_foreign

    def _finish_iteration(self, iteration: Iteration) -> None:
        """Steps 13 to 18."""
        state, params, box = self.state, self.params, self.state.box
        new_best = state.best_value if state.improved else None
        step = spacing(box.low, box.high, state.k)
        state.stagnation.record(new_best, step, params.min_improvement)
        if iteration.pheromone.any():
            cells = iteration.pheromone.argmax(axis=1)
            before = box.low, box.high
            box.adjust(cells, state.k, params.theta)
            # The pheromone of a variable that did not apply is chance, and must not move its range.
            active = self.space.active(iteration.points(cells))
            box.low, box.high = np.where(active, (box.low, box.high), before)
            if self.accelerated:
                box.accelerate(cells, state.k, params.theta, params.delta1, params.delta2)
        elif state.best_point is None:  # every route failed, which the paper does not foresee
            box.place((box.low + box.high) / 2, 2 * box.width)
        else:
            box.place(state.best_point, box.width / 2)
        state.t = 0 if state.improved else state.t + 1
        if state.t == params.k_patience:
            state.k, state.t = state.k + 1, 0
        stagnant = state.stagnation.count >= params.stagnation_patience
        ordered = self.space.ordered
        if self.accelerated and stagnant and state.best_point is not None and ordered.any():
            expand = state.stagnation.expand_all if params.expand_all else state.stagnation.expand
            expand(box, state.best_point, state.k, ordered)
            box.delta1[:], box.delta2[:] = params.delta1, params.delta2
        self._confine()
        state.iterations, state.improved = state.iterations + 1, False
        if not self.space.has_lattice:  # on a lattice, later grids meet the same points
            state.memory.clear()

    def _confine(self) -> None:
        space, box = self.space, self.state.box
        steps = space.steps(space.nearest((box.low + box.high) / 2))
        least = np.where(space.whole, 2, self.state.k) * steps
        box.confine(space.low, space.high, np.where(space.ordered, least, np.inf))
