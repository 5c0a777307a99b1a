"""Draw candidates from one or more parameter spaces, without repeats."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

from scipy.optimize import OptimizeResult

from araco_opt._checks import seed_sequence
from araco_opt._optimizer.optimizer import AracoOptimizer
from araco_opt._search.sklearn_private import Candidate
from araco_opt._space.choices import is_same_choice, is_scalar
from araco_opt._space.variables import Variable


@dataclass(eq=False)
class _Branch:
    variables: dict[str, Variable]
    optimizer: AracoOptimizer
    tried: int = 0
    best: float = -math.inf


class CandidateSource:
    """One optimizer for each space. The spaces take turns, and later the leader takes more."""

    def __init__(
        self,
        spaces: list[dict[str, Variable]],
        n_iter: int,
        strategy: str,
        batch_size: int | None,
        random_state: Any,
    ) -> None:
        self._n_iter = n_iter
        self._scores: dict[tuple[Any, ...], float] = {}
        self._objects: list[Any] = []
        self._branches = [
            _Branch(
                variables,
                AracoOptimizer(
                    variables or {"": [None]},  # an empty space is the estimator as it is
                    strategy=strategy,
                    direction="maximize",
                    batch_size=batch_size,
                    random_state=seed,
                ),
            )
            for variables, seed in zip(
                spaces, seed_sequence(random_state).spawn(len(spaces)), strict=True
            )
        ]
        self._turn = 0
        self._asked: tuple[_Branch, list[Any]] = self._branches[0], []
        self.origins: list[int] = []  # the space of each candidate

    def ask(self) -> list[Candidate]:
        """Return the next batch. It is empty at `n_iter`, or when every space is used up."""
        while (left := self._n_iter - len(self._scores)) and (branch := self._next_branch()):
            share = max(left // sum(not other.optimizer.done for other in self._branches), 1)
            fresh: dict[tuple[Any, ...], Any] = {}
            for point in branch.optimizer.ask():
                key = self._key(branch, point)
                if key in self._scores:  # spaces may overlap
                    branch.optimizer.tell(point, self._scores[key])
                elif key in fresh or len(fresh) == share:
                    branch.optimizer.cancel(point)
                else:
                    fresh[key] = point
            if fresh:
                self._asked = branch, list(fresh.values())
                return [dict(point) if branch.variables else {} for point in fresh.values()]
        return []

    def tell(self, scores: list[float]) -> None:
        """Take the scores of the last batch, with NaN for a failure."""
        branch, points = self._asked
        branch.optimizer.tell(points, scores)
        branch.tried += len(points)
        branch.best = max([branch.best, *(score for score in scores if not math.isnan(score))])
        self._scores.update(
            zip((self._key(branch, point) for point in points), scores, strict=True)
        )
        self.origins += [self._branches.index(branch)] * len(points)

    def results(self) -> list[OptimizeResult]:
        return [branch.optimizer.result() for branch in self._branches]

    def _next_branch(self) -> _Branch | None:
        live = [branch for branch in self._branches if not branch.optimizer.done]
        if not live:
            return None
        self._turn += 1
        all_seen = all(branch.tried for branch in live)
        if all_seen and 2 * len(self._scores) >= self._n_iter and self._turn % 3:
            return max(live, key=lambda branch: branch.best)
        return min(live, key=lambda branch: branch.tried)

    def _key(self, branch: _Branch, point: Candidate) -> tuple[Any, ...]:
        names = sorted(point.keys() & branch.variables.keys())
        return tuple((name, self._hashable(point[name])) for name in names)

    def _hashable(self, choice: Any) -> Any:
        if is_scalar(choice):
            return choice, type(choice)
        for number, known in enumerate(self._objects):
            if is_same_choice(choice, known):
                return "choice", number
        self._objects.append(choice)
        return "choice", len(self._objects) - 1
