"""The runs of one plan from many seeds, and what a worker needs to make one of them."""

from __future__ import annotations

import math
import warnings
from contextlib import ExitStack, closing
from copy import copy
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from araco_opt._engine.engine import Engine
from araco_opt._engine.outcome import Outcome
from araco_opt._optimizer.result import Result, make_result
from araco_opt._runners.clock import Interruption
from araco_opt._runners.experiment import Experiment
from araco_opt._runners.noise import CallSeeds
from araco_opt._runners.plan import Plan
from araco_opt._runners.raised import Raised
from araco_opt._runners.reopening import must_reopen, reopen
from araco_opt._runners.scores import as_scored, scored
from araco_opt._runners.workers.settings import ProcessSettings
from araco_opt._saving.checkpoint import Checkpoint
from araco_opt._saving.experiment_file import Description, Names
from araco_opt._saving.files import keep_copy, remove_file

CUT_OFF = "outage", "broken_executor"  # such runs are not saved, and so go on next time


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
    scored_by : "mean" or "median" if each answer is scored by fresh calls, and else "".
    template : the engine of a run that has not begun.
    ended : the runs by seed.
    reopened : by seed, saved runs that lack their scores, had another `noisy` or a smaller budget.
    """

    plan: Plan
    names: Names = ()
    scored_by: str = ""
    seeds: list[int] = field(default_factory=list)
    ended: dict[int, Outcome | Crash] = field(default_factory=dict)
    reopened: dict[int, Outcome] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self._make_template()  # which refuses bad arguments before any run starts

    def set_warm_start_aside(self, best_row: np.ndarray) -> None:
        self.plan.set_warm_start_aside(best_row)
        self._make_template()

    def take_up(self, finished: dict[int, Outcome]) -> None:
        for seed, outcome in finished.items():
            has_scores = outcome.scores is not None and outcome.scored_by == self.scored_by
            lacks_scores = self.scored_by and not has_scores
            if lacks_scores or must_reopen(outcome, self.plan, self.template):
                self.reopened[seed] = outcome
            else:
                self.ended[seed] = outcome

    def finished(self) -> dict[int, Outcome]:
        ended = {seed: each for seed, each in self.ended.items() if isinstance(each, Outcome)}
        return ended | self.reopened

    def description(self) -> Description:
        plan = self.plan
        functions, options = plan.function_ids(), plan.options_digest()
        return Description(self.names, self.template, functions, options, plan.is_stochastic)

    def experiment(self) -> Experiment:
        seeds = [seed for seed in self.seeds if seed in self.ended]
        return Experiment([self._result(self.ended[seed]) for seed in seeds], seeds)

    def seeds_answered_by_first_call(self) -> set[int]:
        """Return the seeds of the runs whose answer is the point of their first call."""
        return {seed for seed, outcome in self.finished().items() if _began_at_answer(outcome)}

    def _make_template(self) -> None:
        self.template: Engine = self.plan.engine(0)
        self.plan.add_warm_start(self.template)

    def _result(self, ended: Outcome | Crash) -> Result:
        if isinstance(ended, Outcome):
            if not self.scored_by:
                return make_result(ended, self.template)
            result = make_result(as_scored(ended, self.template), self.template)
            if (goal := self.template.settings.goal) and goal.directions:
                feasible = [each.outputs for each in ended.scores or () if each.meets_limits]
                result["front_scores"] = goal.values(list(filter(None, feasible)))
            return result
        result = make_result(ended.outcome, self.template)
        result.update(
            message=f"The run raised {ended.raised.message}", traceback=ended.raised.traceback
        )
        return result


def _began_at_answer(outcome: Outcome) -> bool:
    history, answer = outcome.history, outcome.answer
    if answer is None or not history.keep:
        return history.nfev_at_gain == 1
    return np.array_equal(history.trials.rows[:1], answer.row[None])


class Start(NamedTuple):
    """A run's seed, the path of its calls so far, and its outcome if it had already finished."""

    seed: int
    path: Path | None
    finished: Outcome | None


@dataclass
class OneRun:
    """Makes a run, in whichever worker."""

    plan: Plan
    scored_by: str
    interruption: Interruption

    @classmethod
    def of(
        cls, series: Series, interruption: Interruption, settings: ProcessSettings, isolates: bool
    ) -> OneRun:
        """If it `isolates`, calls run in a separate process, whose death fails only one call."""
        plan = copy(series.plan)
        if isolates and plan.executor is None:
            plan.timeout = plan.timeout or math.inf
        if plan.timeout is not None:  # a worker does not see the user's `parallel_config`
            plan.process_settings = settings.picklable()
        return cls(plan, series.scored_by, interruption)

    def __call__(self, start: Start) -> Outcome | Crash:
        engine = self.plan.engine(start.seed)
        self.plan.streams.begin((start.seed,))
        try:
            outcome = self._outcome(engine, start)
            if outcome.stop_reason == "interrupted":
                raise KeyboardInterrupt
            if self.scored_by and outcome.stop_reason not in CUT_OFF:
                return scored(outcome, self.plan, engine, start.seed, self.scored_by)
        except StartOver as error:
            assert start.path is not None
            kept = keep_copy(start.path, start.path.parent.parent)
            text = f"A run starts over: {error} Its earlier calls are now in {kept}."
            warnings.warn(text, RuntimeWarning, stacklevel=1)
            remove_file(start.path)
            return self(start._replace(finished=None))
        except Exception as error:
            return Crash(engine.outcome("error"), Raised.of(error))
        return outcome

    def _outcome(self, engine: Engine, start: Start) -> Outcome:
        _, path, finished = start
        if finished is not None and not must_reopen(finished, self.plan, engine):
            return finished
        seeds = CallSeeds(engine)  # before a replay draws from the engine's generator
        if finished is not None and not (path and path.exists()):
            reopen(finished, self.plan, engine)
        with ExitStack() as stack:
            checkpoint = None
            if path is not None and path.parent.is_dir():  # a remote worker may not see it
                checkpoint = Checkpoint(path, None, is_temporary=True)
                stack.enter_context(closing(checkpoint))
            run = self.plan.begin(engine, checkpoint, self.interruption, is_trusted=True)
            run.seeds = seeds
            return self.plan.finish(run)
