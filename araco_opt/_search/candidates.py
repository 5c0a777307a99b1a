"""Draw candidates from one or more parameter spaces, without repeats."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from araco_opt._engine.engine import Engine
from araco_opt._optimizer.optimizer import AracoOptimizer, engine_of
from araco_opt._search.fits import Params
from araco_opt._search.initial import defaults_beyond_start, read_initial
from araco_opt._search.ranges import ParameterSpace
from araco_opt._search.refusals import Refusals
from araco_opt._space.choices import is_same_choice, is_scalar
from araco_opt._trials.results import read_results


@dataclass(eq=False)
class Candidate:
    """`params` are those of its `row` in its `space`, and those `drawn` at random by `number`."""

    space: int
    row: np.ndarray
    number: int
    drawn: Params
    params: Params = field(default_factory=dict)


@dataclass(eq=False)
class _Branch:
    space: ParameterSpace
    optimizer: AracoOptimizer
    refusals: Refusals = field(default_factory=Refusals)
    tried: int = 0  # those in flight included
    best: float = -math.inf

    @property
    def engine(self) -> Engine:
        return engine_of(self.optimizer)


class CandidateSource:
    """One optimizer for each space. The spaces take turns, and later the best one gets more.

    A batch of candidates is from one space.
    """

    def __init__(
        self,
        spaces: list[ParameterSpace],
        n_iter: int | None,
        strategy: str,
        batch_size: int | None,
        seed: np.random.SeedSequence,
        initial_params: Any,
    ) -> None:
        self._n_iter, self._batch_size = n_iter, batch_size
        self._scores: dict[tuple[Any, ...], float | None] = {}  # None while it is in flight
        self._objects: list[Any] = []
        *seeds, self._seed_of_draws = seed.spawn(len(spaces) + 1)
        self._branches = [
            _Branch(
                space,
                AracoOptimizer(
                    space.variables or {"": [None]},  # an empty space is the estimator as it is
                    strategy=strategy,
                    direction="maximize",
                    noisy=bool(space.drawn),  # to the model, what is drawn is noise
                    batch_size=batch_size,
                    random_state=own_seed,
                ),
            )
            for space, own_seed in zip(spaces, seeds, strict=True)
        ]
        if n_iter is None:
            self._branches[0].engine.require_cost_support()
        searched = [(branch.space, branch.engine.space) for branch in self._branches]
        self._initial = read_initial(initial_params, searched)
        if strategy == "guided":
            self._initial += defaults_beyond_start(searched)
        self._turn = self._numbers = 0
        self._time_spent = 0.0

    def engine(self, space: int) -> Engine:
        return self._branches[space].engine

    def set_clock(self, spent: float, most_cost: float) -> None:
        self._time_spent = spent
        for branch in self._branches:
            branch.engine.expect_costs(spent, most_cost)

    def ask(self) -> list[Candidate]:
        """Return the next batch. It is empty at `n_iter`, or if no space has a candidate now."""
        left = math.inf if self._n_iter is None else self._n_iter - self._count
        if left > 0 and (batch := self._initial_batch(min(left, self._batch_size or 1))):
            return batch
        live = list(self._branches)
        while left > 0 and (live := [branch for branch in live if not branch.optimizer.done]):
            branch = self._next_branch(live)
            rows, batch, has_told = branch.engine.ask(None), [], False
            for row in rows:
                key = self._key(branch, row)
                if (score := self._scores.get(key)) is not None:  # spaces may overlap
                    branch.engine.tell(read_results(None, [score], 1).replace(rows=row[None]))
                    has_told = True
                elif key in self._scores or len(batch) + 1 > max(left / len(live), 1):
                    _cancel(branch.engine, row)
                else:
                    batch.append(self._hand_out(self._branches.index(branch), row, {}))
            if batch:
                return batch
            if not has_told:
                live.remove(branch)
        return []

    def restore(self, saved: list[Candidate], asks_again: bool) -> list[Candidate]:
        """Return a checkpoint's batch as if it had been asked. Its `params` are filled in.

        If it `asks_again`, the optimizers pass through the same states as they did then. Where they
        now propose other candidates, the saved ones win.
        """
        batch = self.ask() if asks_again else []
        places = [[(each.space, each.row.tobytes()) for each in some] for some in (batch, saved)]
        if places[0] != places[1]:
            self.cancel(batch)
            for each in saved:
                self.engine(each.space).hold(each.row[None])
                self._hand_out(each.space, each.row, {})
        # A file lacks the draws that are objects, but the seed gives them again.
        restored = [
            self._candidate(each.space, each.row, each.number, each.drawn) for each in saved
        ]
        self._numbers = max(self._numbers, *(each.number + 1 for each in saved))
        told = {(each.space, each.row.tobytes()) for each in saved}
        self._initial = [e for e in self._initial if (e.space, e.row.tobytes()) not in told]
        return restored

    def cancel(self, candidates: list[Candidate]) -> None:
        for candidate in candidates:
            branch = self._branches[candidate.space]
            _cancel(branch.engine, candidate.row)
            self._scores.pop(self._key(branch, candidate.row), None)
            branch.tried -= 1

    def tell(
        self,
        batch: list[Candidate],
        scores: list[float],
        errors: list[str | None],
        costs: list[float] | None,
    ) -> None:
        """A failure's score is NaN. `errors` has the tracebacks of those that no fold fitted."""
        branch, rows = self._branches[batch[0].space], np.array([each.row for each in batch])
        trials = read_results(None, scores, len(scores)).replace(rows=rows)
        branch.engine.tell(trials if costs is None else trials.replace(costs=np.array(costs)))
        branch.best = max([branch.best, *(score for score in scores if not math.isnan(score))])
        for candidate, score in zip(batch, scores, strict=True):
            if (key := self._key(branch, candidate.row)) is not None:
                self._scores[key] = score
            if not math.isnan(score):
                branch.refusals.accept(candidate.params)
        for candidate, error in zip(batch, errors, strict=True):
            variables = branch.space.variables
            if error and (narrowed := branch.refusals.narrowed(variables, candidate.params, error)):
                variables |= narrowed
                branch.optimizer.set_domain(variables)

    def results(self) -> list[OptimizeResult]:
        return [branch.optimizer.result() for branch in self._branches]

    @property
    def _count(self) -> int:
        return sum(branch.tried for branch in self._branches)

    def _initial_batch(self, size: float) -> list[Candidate]:
        batch: list[Candidate] = []
        for each in list(self._initial):
            branch = self._branches[each.space]
            if branch.tried < each.after:
                continue
            if len(batch) >= size or (batch and batch[0].space != each.space):
                break
            self._initial.remove(each)
            if self._key(branch, each.row) not in self._scores:
                branch.engine.hold(each.row[None])
                batch.append(self._hand_out(each.space, each.row, each.drawn))
        return batch

    def _next_branch(self, live: list[_Branch]) -> _Branch:
        self._turn += 1
        spent = self._time_spent if self._n_iter is None else self._count / self._n_iter
        if all(branch.tried for branch in live) and spent >= 1 / 2 and self._turn % 3:
            return max(live, key=lambda branch: branch.best)
        return min(live, key=lambda branch: branch.tried)

    def _hand_out(self, space: int, row: np.ndarray, drawn: Params) -> Candidate:
        branch = self._branches[space]
        if (key := self._key(branch, row)) is not None:
            self._scores[key] = None
        branch.tried += 1
        self._numbers += 1
        return self._candidate(space, row, self._numbers - 1, drawn)

    def _candidate(self, space: int, row: np.ndarray, number: int, kept: Params) -> Candidate:
        """Each candidate draws from a seed of its own, by its number."""
        branch, source, drawn = self._branches[space], self._seed_of_draws, {}
        if branch.space.drawn:
            seed = np.random.SeedSequence(source.entropy, spawn_key=(*source.spawn_key, number))
            rng = np.random.RandomState(seed.generate_state(1))
            drawn = {n: each.rvs(random_state=rng) for n, each in branch.space.drawn.items()} | kept
        return Candidate(space, row, number, drawn, self._point(branch, row) | drawn)

    def _point(self, branch: _Branch, row: np.ndarray) -> Params:
        return dict(branch.engine.space.to_points(row[None])[0]) if branch.space.variables else {}

    def _key(self, branch: _Branch, row: np.ndarray) -> Any:
        """Return what equal candidates of any spaces share. With draws, no two are equal."""
        if branch.space.drawn:
            return None
        point = self._point(branch, row)
        return tuple((name, self._hashable(point[name])) for name in sorted(point))

    def _hashable(self, choice: Any) -> Any:
        if is_scalar(choice):
            return choice, type(choice)
        for number, known in enumerate(self._objects):
            if is_same_choice(choice, known):
                return "choice", number
        self._objects.append(choice)
        return "choice", len(self._objects) - 1


def _cancel(engine: Engine, row: np.ndarray) -> None:
    engine.pending.remove(engine.match(row[None]))
