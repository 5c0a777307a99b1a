"""All that a model needs of a run. It holds no function, so a result can keep it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from araco_opt._engine.engine import Engine, Settings
from araco_opt._engine.outcome import suspects_of
from araco_opt._space.parsing import Key, Variables
from araco_opt._space.space import Space
from araco_opt._trials.history import Answer, History
from araco_opt._trials.table import Trials


@dataclass
class RunRecord:
    """`trials` is None if the run keeps no history. `suspects` are ids."""

    variables: Variables
    retired: dict[Key, tuple[Any, ...]]
    assumed: dict[Key, float]
    has_constraints: bool
    settings: Settings
    trials: Trials | None
    suspects: tuple[int, ...]

    @classmethod
    def of(cls, engine: Engine, history: History, answer: Answer | None) -> RunRecord:
        space = engine.space
        return cls(
            space.variables,
            dict(space.retired),
            dict(space.assumed),
            bool(space.constraints.count),
            engine.settings,
            history.trials if history.keep else None,
            suspects_of(answer),
        )

    def space(self, constraints: Any = None, fixed: dict[int, float] | None = None) -> Space:
        space = Space(self.variables, constraints, fixed)
        space.retired, space.assumed = self.retired, self.assumed
        return space
