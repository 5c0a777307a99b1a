"""The runs of one plan from many seeds, and what a worker needs to make one of them."""

from __future__ import annotations

import math
import warnings
from contextlib import ExitStack, closing
from copy import copy
from dataclasses import dataclass, field
from pathlib import Path

from araco_opt._engine.engine import Engine
from araco_opt._engine.outcome import Outcome
from araco_opt._optimizer.result import Result, make_result
from araco_opt._runners.experiment import Experiment
from araco_opt._runners.plan import Plan
from araco_opt._runners.raised import Raised
from araco_opt._runners.run import Interruption
from araco_opt._runners.workers.settings import ProcessSettings
from araco_opt._saving.checkpoint import Checkpoint
from araco_opt._saving.experiment_file import Description, Names


class StartOver(Exception):
    """A run cannot go on from the calls that it has logged."""


@dataclass
class Crash:
    """A run that raised, with what it had found by then. It is not saved, and so goes on later."""

    outcome: Outcome
    raised: Raised


@dataclass(eq=False)
class Series:
    """The runs that one plan makes.

    Attributes
    ----------
    options : a digest of further arguments that a checkpoint must have been written with.
    template : the engine of a run that has not begun.
    ended : the runs by seed.
    """

    plan: Plan
    names: Names = ()
    options: str | None = None
    seeds: list[int] = field(default_factory=list)
    ended: dict[int, Outcome | Crash] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.template: Engine = self.plan.engine(0)  # refuses bad arguments before any run starts
        self.plan.add_warm_start(self.template)

    def description(self) -> Description:
        return Description(self.names, self.template, self.plan.function_ids(), self.options)

    def experiment(self) -> Experiment:
        seeds = [seed for seed in self.seeds if seed in self.ended]
        return Experiment([self._result(self.ended[seed]) for seed in seeds], seeds)

    def _result(self, ended: Outcome | Crash) -> Result:
        if isinstance(ended, Outcome):
            return make_result(ended, self.template)
        result = make_result(ended.outcome, self.template)
        result.update(
            message=f"The run raised {ended.raised.message}", traceback=ended.raised.traceback
        )
        return result


@dataclass
class OneRun:
    """Makes a run from its seed and the path of its calls so far, in whichever worker."""

    plan: Plan
    interruption: Interruption

    @classmethod
    def of(
        cls, plan: Plan, interruption: Interruption, settings: ProcessSettings, isolates: bool
    ) -> OneRun:
        """If it `isolates`, calls run in a separate process, whose death fails only one call."""
        plan = copy(plan)
        if isolates and plan.executor is None:
            plan.timeout = plan.timeout or math.inf
        if plan.timeout is not None:  # a worker does not see the user's `parallel_config`
            plan.process_settings = settings.picklable()
        return cls(plan, interruption)

    def __call__(self, seed_and_path: tuple[int, Path | None]) -> Outcome | Crash:
        seed, path = seed_and_path
        engine = self.plan.engine(seed)
        try:
            with ExitStack() as stack:
                checkpoint = None
                if path is not None and path.parent.is_dir():  # a remote worker may not see it
                    checkpoint = Checkpoint(path, None, is_temporary=True)
                    stack.enter_context(closing(checkpoint))
                outcome = self.plan.execute(engine, checkpoint, self.interruption)
        except StartOver as error:
            assert path is not None
            warnings.warn(f"A run starts over: {error}", RuntimeWarning, stacklevel=1)
            path.unlink()
            return self(seed_and_path)
        except Exception as error:
            return Crash(engine.outcome("error"), Raised.of(error))
        if outcome.stop_reason == "interrupted":
            raise KeyboardInterrupt
        return outcome
