"""Draw candidates from one or more parameter spaces, without repeats."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from araco_opt._engine.engine import Engine
from araco_opt._engine.stopping import Stopping
from araco_opt._optimizer.optimizer import AracoOptimizer, engine_of
from araco_opt._optimizer.warm_start import read_related, related_sources
from araco_opt._search.initial import Initial, read_initial, sound_candidates
from araco_opt._search.learners import Params
from araco_opt._search.refusals import Refusals
from araco_opt._search.shares import Share
from araco_opt._search.spaces import ParameterSpace
from araco_opt._space.choices import is_same_choice, is_scalar
from araco_opt._trials.results import read_results
from araco_opt._trials.table import Trials

_GUIDES = 3  # So many of a space's best candidates show how many trees the next one needs.


@dataclass(eq=False)
class Candidate:
    """`params` are those of its `row` in its `space`, and the `given` ones, which no row holds.

    Those include what is drawn at random, by its `number`. A booster is scored at its `stages`.
    Until one of them is chosen, `params` has the first.
    """

    space: int
    row: np.ndarray
    number: int
    given: Params
    params: Params = field(default_factory=dict)
    stages: list[int] = field(default_factory=list)
    key: Any = None


@dataclass(eq=False)
class _Branch:
    space: ParameterSpace
    optimizer: AracoOptimizer
    share: Share
    sound: list[Initial] = field(default_factory=list)
    refusals: Refusals = field(default_factory=Refusals)
    best: list[tuple[float, Params]] = field(default_factory=list)

    @property
    def engine(self) -> Engine:
        return engine_of(self.optimizer)


class CandidateSource:
    """One optimizer for each space. A batch of candidates is from one space."""

    def __init__(
        self,
        spaces: list[ParameterSpace],
        rules: Stopping,
        strategy: str,
        batch_size: int | None,
        seed: np.random.SeedSequence,
        initial_params: Any,
    ) -> None:
        self.spaces, self.n_iter, self._batch_size = spaces, rules.max_evals, batch_size
        self._scores: dict[tuple[Any, ...], float | None] = {}  # None while it is in flight
        self._objects: list[Any] = []
        seeds = seed.spawn(len(spaces) + 1)
        # Checkpoints rely on this one, so it must not depend on how the user's spaces are split.
        self._seed_of_draws = seeds.pop(spaces[-1].origin + 1)
        self._branches = [
            _Branch(
                space,
                AracoOptimizer(
                    space.variables or {"": [None]},  # an empty space is the estimator as it is
                    strategy=strategy,
                    direction="maximize",
                    noisy=bool(space.drawn),  # to the model, what is drawn is noise
                    params=_guided_params(space) if strategy == "guided" else None,
                    batch_size=batch_size,
                    ftol_rel=rules.ftol_rel,
                    ftol_abs=rules.ftol_abs,
                    random_state=own_seed,
                ),
                Share(max(len(space.variables), 1)),
            )
            for space, own_seed in zip(spaces, seeds, strict=True)
        ]
        if self.n_iter is None:
            self._branches[0].engine.require_cost_support()
        searched = [(branch.space, branch.engine.space) for branch in self._branches]
        self._initial, self._numbers = read_initial(initial_params, searched), 0
        for number, branch in enumerate(self._branches if strategy == "guided" else ()):
            branch.sound = sound_candidates(number, *searched[number])

    def relate(self, given: Any, metric: str) -> None:
        """Give each space the earlier searches that fit it. One that fits no space is refused."""
        fitting: list[list[Trials]] = [[] for _ in self._branches]
        for source in related_sources(given):
            refusals = []
            for results, branch in zip(fitting, self._branches, strict=True):
                try:
                    results += read_related([source], branch.engine, None, metric)
                except ValueError as error:
                    refusals.append(error)
            if len(refusals) == len(self._branches):
                raise refusals[0]
        for results, branch in zip(fitting, self._branches, strict=True):
            branch.engine.relate(results)

    @property
    def is_spent(self) -> bool:
        return self._count == self.n_iter or all(each.optimizer.done for each in self._branches)

    @property
    def is_at_last_batch(self) -> bool:
        return self.n_iter is not None and 0 < self.n_iter - self._count <= (self._batch_size or 1)

    def put_first(self, like: Candidate, changes: Params, trees: float) -> None:
        """Make a variant of a candidate the next one."""
        row, names = like.row.copy(), list(self.spaces[like.space].variables)
        row[list(map(names.index, changes))] = list(changes.values())
        given = {name: like.given[name] for name in like.given if name in names}
        self._initial.insert(0, Initial(like.space, row, given, trees))

    def engine(self, space: int) -> Engine:
        return self._branches[space].engine

    def set_clock(self, spent: float, most_cost: float) -> None:
        for branch in self._branches:
            branch.engine.expect_costs(spent, most_cost)

    def ask(self) -> list[Candidate]:
        """Return the next batch. It is empty at `n_iter`, or if no space has a candidate now."""
        left = math.inf if self.n_iter is None else self.n_iter - self._count
        if batch := self._take(self._initial, min(left, self._batch_size or 1)):
            return batch
        live = list(self._branches)
        while left > 0 and (live := [branch for branch in live if not branch.optimizer.done]):
            leader = max(branch.share.best for branch in self._branches)
            branch = min(live, key=lambda b: (b.share.claim(leader), not b.space.is_own_family))
            most, has_told = max(left / len(live), 1), False
            size = branch.engine.batch_count(None)
            batch = self._take(branch.sound, min(size, most))
            for row in branch.engine.ask(size - len(batch) if batch else None):
                key = self._key(branch, row, {})
                if (score := self._scores.get(key)) is not None:  # spaces may overlap
                    branch.engine.tell(read_results(None, [score], 1).replace(rows=row[None]))
                    has_told = True
                elif key in self._scores or len(batch) + 1 > most:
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
        if list(map(_place, batch)) != list(map(_place, saved)):
            self.cancel(batch)
            batch = []
            for each in saved:
                self.engine(each.space).hold(each.row[None])
                batch.append(self._hand_out(each.space, each.row, {}))
        # A file lacks the draws that are objects, but the seed gives them again.
        restored = [
            self._candidate(each.space, each.row, each.number, each.given) for each in saved
        ]
        for candidate, asked in zip(restored, batch, strict=True):
            candidate.key = asked.key
        self._numbers = max(self._numbers, *(each.number + 1 for each in saved))
        told = set(map(_place, saved))
        for waiting in self._initial, *(branch.sound for branch in self._branches):
            waiting[:] = [each for each in waiting if _place(each) not in told]
        return restored

    def cancel(self, candidates: list[Candidate]) -> None:
        for candidate in candidates:
            branch = self._branches[candidate.space]
            _cancel(branch.engine, candidate.row)
            self._scores.pop(candidate.key, None)
            branch.share.tried -= 1

    def tell(
        self,
        batch: list[Candidate],
        scores: list[float],
        errors: list[str | None],
        costs: list[float] | None,
        seconds: float,
    ) -> None:
        """A failure's score is NaN. `errors` has the tracebacks of those that no fold fitted.

        `costs` are for all folds, and `seconds` is what the batch has really taken.
        """
        branch, rows = self._branches[batch[0].space], np.array([each.row for each in batch])
        trials = read_results(None, scores, len(scores)).replace(rows=rows)
        branch.engine.tell(trials if costs is None else trials.replace(costs=np.array(costs)))
        branch.share.scores += scores
        branch.share.spent += len(batch) if costs is None else seconds
        for candidate, score in zip(batch, scores, strict=True):
            if candidate.key is not None:
                self._scores[candidate.key] = score
            if not math.isnan(score):
                branch.refusals.accept(candidate.params)
                branch.best.append((score, candidate.params))
        branch.best = sorted(branch.best, key=lambda pair: -pair[0])[:_GUIDES]
        for candidate, error in zip(batch, errors, strict=True):
            variables = branch.space.variables
            if error and (narrowed := branch.refusals.narrowed(variables, candidate.params, error)):
                variables |= narrowed
                branch.optimizer.set_domain(variables)

    def set_trees(self, candidate: Candidate, most: float) -> None:
        if trees := self.spaces[candidate.space].trees:
            candidate.stages = trees.stages(most)
            candidate.params[trees.name] = candidate.stages[0]

    def results(self) -> list[OptimizeResult]:
        return [branch.optimizer.result() for branch in self._branches]

    @property
    def _count(self) -> int:
        return sum(branch.share.tried for branch in self._branches)

    def _take(self, waiting: list[Initial], size: float) -> list[Candidate]:
        """Hand out the first of these that are new, and are of one space."""
        batch: list[Candidate] = []
        while waiting and len(batch) + 1 <= size:
            if batch and batch[0].space != waiting[0].space:
                break
            each = waiting.pop(0)
            branch = self._branches[each.space]
            if self._key(branch, each.row, each.given) not in self._scores:
                branch.engine.hold(each.row[None])
                batch.append(self._hand_out(each.space, each.row, each.given))
                if each.trees:
                    self.set_trees(batch[-1], each.trees)
        return batch

    def _hand_out(self, space: int, row: np.ndarray, given: Params) -> Candidate:
        branch, candidate = self._branches[space], self._candidate(space, row, self._numbers, given)
        candidate.key = self._key(branch, row, given)
        if candidate.key is not None:
            self._scores[candidate.key] = None
        branch.share.tried += 1
        self._numbers += 1
        if (trees := branch.space.trees) and trees.name not in given:
            best = [params for _, params in branch.best]
            self.set_trees(candidate, trees.needed(candidate.params, best))
        return candidate

    def _candidate(self, space: int, row: np.ndarray, number: int, given: Params) -> Candidate:
        """Each candidate draws from a seed of its own, by its number."""
        branch, source = self._branches[space], self._seed_of_draws
        if drawn := branch.space.drawn:
            seed = np.random.SeedSequence(source.entropy, spawn_key=(*source.spawn_key, number))
            rng = np.random.RandomState(seed.generate_state(1))
            given = {name: each.rvs(random_state=rng) for name, each in drawn.items()} | given
        return Candidate(space, row, number, given, self._point(branch, row) | given)

    def _point(self, branch: _Branch, row: np.ndarray) -> Params:
        return dict(branch.engine.space.to_points(row[None])[0]) if branch.space.variables else {}

    def _key(self, branch: _Branch, row: np.ndarray, given: Params) -> Any:
        """Return what equal candidates of any spaces share. With draws, no two are equal."""
        if branch.space.drawn:
            return None
        point = self._point(branch, row) | given
        return tuple((name, self._hashable(point[name])) for name in sorted(point))

    def _hashable(self, choice: Any) -> Any:
        if is_scalar(choice):
            return choice, type(choice)
        for number, known in enumerate(self._objects):
            if is_same_choice(choice, known):
                return "choice", number
        self._objects.append(choice)
        return "choice", len(self._objects) - 1


def _guided_params(space: ParameterSpace) -> dict[str, bool]:
    """Scores are too rough for steps on a related search's model, so that only seeds the design."""
    return {"decades": space.may_be_far_off, "follow_related": False}


def _place(each: Candidate | Initial) -> tuple[int, bytes]:
    return each.space, each.row.tobytes()


def _cancel(engine: Engine, row: np.ndarray) -> None:
    engine.pending.remove(engine.match(row[None]))
