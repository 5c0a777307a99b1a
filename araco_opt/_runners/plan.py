"""The checked arguments of `minimize`, from which any number of runs can be made."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Mapping
from concurrent.futures import BrokenExecutor, Executor
from contextlib import ExitStack, closing
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any

import numpy as np

from araco_opt._checks import (
    check_callable,
    check_flag,
    check_n_jobs,
    check_number,
    check_option,
    import_extra,
)
from araco_opt._engine.engine import Engine
from araco_opt._engine.outcome import Outcome
from araco_opt._engine.transfer import (
    EarlierTrials,
    add_warm_start,
    lacks_trials,
    placed_as_related,
)
from araco_opt._optimizer.optimizer import AracoOptimizer, engine_of
from araco_opt._optimizer.warm_start import read_earlier, read_related
from araco_opt._runners.check_call import MakeCalls, check_best
from araco_opt._runners.clock import Clock, Interruption
from araco_opt._runners.cost_meter import CostMeter
from araco_opt._runners.drivers import drive_asynchronously, drive_in_batches
from araco_opt._runners.noise import CallSeeds, Streams
from araco_opt._runners.objective import Call, Objective, Returned, as_returned
from araco_opt._runners.progress import ProgressBar
from araco_opt._runners.run import Run
from araco_opt._runners.workers import slurm
from araco_opt._runners.workers.annotations import quote_broken_annotations
from araco_opt._runners.workers.base import Workers
from araco_opt._runners.workers.cluster import ClusterWorkers
from araco_opt._runners.workers.executors import ExecutorWorkers
from araco_opt._runners.workers.jobs import JobWorkers, earlier_jobs, told_results
from araco_opt._runners.workers.queues import is_submitit_executor
from araco_opt._saving import lines
from araco_opt._saving.checkpoint import Checkpoint
from araco_opt._saving.fingerprint import fingerprint
from araco_opt._saving.functions import FunctionId
from araco_opt._trials.costs import TIME
from araco_opt._trials.table import Trials

if TYPE_CHECKING:
    from araco_opt._runners.workers.settings import ProcessSettings

DEFAULT_CALLS_PER_VARIABLE = 100
_DEFAULT_CALLS_PER_VARIABLE_IN_ROUNDS = 20_000
# Ends the seed of a check or scoring call. A run's own seeds end in a 32-bit checksum, so differ.
_OUTSIDE_THE_RUN = 2**32


@dataclass
class Plan:
    fun: Callable[..., Any]
    optimizer_options: dict[str, Any]
    args: Any = ()
    vectorized: bool = False
    pass_rng: bool = False
    n_jobs: int | None = None
    executor: Any = None
    max_time: float | None = None
    callback: Callable[..., Any] | None = None
    on_error: str = "warn"
    progress: bool = False
    timeout: float | None = None
    cost: str | None = None
    warm_start: Any = None
    related: Any = None
    max_cost: float | None = None
    change_domain: bool = False
    so_far: Mapping[Any, Any] | None = None

    def __post_init__(self) -> None:
        self._earlier: EarlierTrials | None = None
        self._related: list[Trials] | None = None  # once they have been read
        # The best point of a warm start that failed its check call. The search begins there.
        self._first_rows: np.ndarray | None = None
        self.on_raised: Callable[[BaseException], None] | None = None  # gets a call's exception
        self.streams = Streams((self.fun, self.args))
        self.process_settings: ProcessSettings | None = None  # by default, those in force
        check_callable("fun", self.fun)
        check_flag("change_domain", self.change_domain)
        if check_flag("pass_rng", self.pass_rng):
            self.optimizer_options = {"noisy": True, **self.optimizer_options}
        check_flag("vectorized", self.vectorized)
        check_n_jobs(self.n_jobs)
        check_option("on_error", self.on_error, ("warn", "raise"))
        for name, seconds in (("max_time", self.max_time), ("timeout", self.timeout)):
            if seconds is not None and seconds != math.inf:
                check_number(name, seconds, above=0)
        if self.callback is not None:
            check_callable("callback", self.callback)
        if check_flag("progress", self.progress):
            import_extra("tqdm", "progress")
        if self.executor is not None and self.n_jobs is not None:
            raise ValueError("Give n_jobs or executor, not both.")
        if not (isinstance(self.executor, Executor | None) or is_submitit_executor(self.executor)):
            raise TypeError(
                "executor must be a concurrent.futures.Executor or one of submitit's, got "
                f"{self.executor!r}. For a Dask client, pass client.get_executor()."
            )

    @classmethod
    def for_series(cls, options: Mapping[str, Any], **more: Any) -> Plan:
        """Return the plan for arguments of `minimize`, where `n_jobs` is for whole runs."""
        names = {field.name for field in fields(Plan)} - {"optimizer_options"}
        own = {name: value for name, value in options.items() if name in names}
        if own.get("executor") is None:
            own["n_jobs"] = 1  # or it would inherit joblib's settings, such as a Dask backend
        rest = {name: value for name, value in options.items() if name not in names}
        return cls(optimizer_options=rest, **own, **more)

    @property
    def arguments(self) -> tuple[Any, ...]:
        return self.args if isinstance(self.args, tuple) else (self.args,)

    def function_ids(self) -> dict[str, FunctionId]:
        """Return what a checkpoint records of the user's functions, by its key there."""
        return {"function": FunctionId(self.fun, self.arguments)}

    def options_digest(self) -> str:
        """Digest the arguments that decide a run, and that its file would not otherwise hold."""
        given = {name: self.optimizer_options.get(name) for name in ("x0", "batch_size")}
        given |= {"max_time": self.max_time, "cost": self.cost, "max_cost": self.max_cost}
        given["related"] = [(each.rows, each.values) for each in self._related or ()] or None
        return fingerprint({name: value for name, value in given.items() if value is not None})

    @property
    def is_stochastic(self) -> bool:
        """Whether a call that is repeated is expected to differ."""
        return bool(self.pass_rng or self.optimizer_options.get("noisy"))

    @property
    def has_warm_start(self) -> bool:
        return self._earlier is not None

    @property
    def _has_deadline(self) -> bool:
        return self.max_time not in (None, math.inf)

    def judges_otherwise(self, finished: Outcome) -> bool:
        """Tell whether `noisy` has changed, so that a finished run's answer is out of date."""
        return finished.is_noisy != self.optimizer_options.get("noisy", False)

    def method_difference(self, seed: int, finished: Outcome) -> str:
        """Say how the method differs from that of a finished run, beyond what a file records."""
        return ""

    def engine(self, random_state: Any) -> Engine:
        """Return a new engine whose run is sure to end."""
        engine = engine_of(AracoOptimizer(**self.optimizer_options, random_state=random_state))
        stopping = engine.stopping
        if self.cost is not None:
            self._check_cost(engine)
        stopping.max_cost = self.max_cost
        if (meter := CostMeter.of(self.cost, engine, Clock(math.inf))) is not None:
            meter.prepare_ask()  # which settles the unit of costs
        engine.check_max_cost()
        if self._related is None:
            engine.relate(read_related(self.related, engine, self.so_far))
            self._related, self.related = [each.trials for each in engine.related], None
        engine.relate(self._related)
        if self._earlier is None and self.warm_start is not None:
            self._earlier = read_earlier(self.warm_start, engine, self.so_far, self.cost)
            self.warm_start = None  # so that it is not sent to workers twice
        if (
            not (stopping.max_evals or stopping.max_iter or stopping.max_cost)
            and not self._has_deadline
        ):
            in_rounds = engine.strategy.in_rounds
            calls = (
                _DEFAULT_CALLS_PER_VARIABLE_IN_ROUNDS if in_rounds else DEFAULT_CALLS_PER_VARIABLE
            )
            stopping.max_evals = calls * len(engine.space.keys) + len(self._earlier or ())
        return engine

    def _check_cost(self, engine: Engine) -> None:
        if not isinstance(self.cost, str):
            raise TypeError(f'cost must be "time" or the name of an output, got {self.cost!r}.')
        if self.cost != TIME and engine.settings.goal is None:
            raise ValueError(
                f"cost={self.cost!r} names an output, so fun must return a dict of outputs, and "
                "objective must name the one to optimize."
            )
        engine.require_cost_support()

    def add_warm_start(self, engine: Engine) -> bool:
        """Add the earlier calls that the engine lacks. Return whether the engine has changed."""
        if self._first_rows is not None:
            before = len(engine.unasked)
            engine.ask_first(self._first_rows)
            return len(engine.unasked) > before
        return self._earlier is not None and add_warm_start(engine, self._earlier, self.so_far)

    def check_warm_start(self, make_calls: MakeCalls) -> np.ndarray | None:
        """If today's function gives other results than the warm start, return its best row."""
        with warnings.catch_warnings():  # the run itself gives them
            warnings.simplefilter("ignore")
            self.add_warm_start(engine := self.engine(0))
        if not (difference := check_best(engine, make_calls, self.is_stochastic, "warm_start")):
            return None
        warnings.warn(
            f"The results of warm_start seem to be of another problem: {difference}. They are used "
            "as related results, and none of them is the answer. If it is the same problem, pass "
            "trust_checkpoint=True.",
            stacklevel=4,
        )
        assert engine.history.best is not None
        return engine.history.best.row

    def set_warm_start_aside(self, best_row: np.ndarray) -> None:
        """Use it as related results. The paper's strategies can only begin at its best row."""
        engine, earlier, self._earlier = self.engine(0), self._earlier, None
        assert earlier is not None and self._related is not None
        if engine.strategy.in_rounds:
            self._first_rows = best_row[None]
        else:
            self._related = [*self._related, placed_as_related(engine.space, earlier, self.so_far)]

    def calls_outside_the_run(
        self, rows: np.ndarray, repeats: int, seed: int = 0
    ) -> list[Returned]:
        """Call each row so many times, with the same random numbers for every row and plan."""
        engine = self.engine(0)
        calls = [
            Call(engine.space.to_points(row[None]), (seed, repeat, _OUTSIDE_THE_RUN))
            for row in rows
            for repeat in range(repeats)
        ]
        with closing(self._workers(engine)) as workers:
            return [as_returned(engine.settings.goal, each, 1) for each in workers.map(calls)]

    def begin(
        self,
        engine: Engine,
        checkpoint: Checkpoint | None,
        interruption: Interruption,
        is_trusted: bool,
    ) -> Run:
        """Give a new engine the earlier results. Unless they are trusted, check them first."""
        clock, seeds = Clock(self.max_time or math.inf), CallSeeds(engine)
        if checkpoint is not None:
            checkpoint.resume(engine, self.change_domain, self.so_far)
            if not is_trusted:
                self._check_checkpoint(engine, checkpoint)
            self._check_jobs(engine, checkpoint, is_trusted)
        earlier = self._earlier
        if not is_trusted and earlier is not None and lacks_trials(engine, earlier, self.so_far):
            best_row = self.check_warm_start(self.calls_outside_the_run)
            if best_row is not None:
                self.set_warm_start_aside(best_row)
                anew = self.engine(0)  # whose default budget has no room for the warm start
                engine.stopping, engine.related = anew.stopping, anew.related
        has_changed = self.add_warm_start(engine)
        if checkpoint is not None:
            checkpoint.begin(engine, has_changed)
        costs = CostMeter.of(self.cost, engine, clock)
        return Run(
            engine, checkpoint, clock, costs, self.callback, self.on_error, seeds, interruption
        )

    def finish(self, run: Run) -> Outcome:
        """Make the calls of a run that has begun."""
        with ExitStack() as stack:
            if self.progress:
                run.bar = stack.enter_context(closing(ProgressBar(run.engine)))
            run.on_raised = self.on_raised
            try:
                self._drive(run)
            except KeyboardInterrupt:
                run.stop_reason = "interrupted"
            except BrokenExecutor as error:
                run.stop_reason, run.stop_detail = "broken_executor", f"The cause: {error}"
            return run.conclude()

    def _check_checkpoint(self, engine: Engine, checkpoint: Checkpoint) -> None:
        is_noisy = self.is_stochastic or checkpoint.was_noisy
        # Under noise, a few calls would miss a small change.
        difference = checkpoint.function_difference() if is_noisy else ""
        if not difference:
            difference = check_best(engine, self.calls_outside_the_run, is_noisy, checkpoint.path)
        if difference:
            raise lines.other_problem(checkpoint.path, difference)

    def _check_jobs(self, engine: Engine, checkpoint: Checkpoint, is_trusted: bool) -> None:
        """Cancel the jobs that a killed run has left, unless they are calls of today's function."""
        jobs = earlier_jobs(self.executor, checkpoint)
        are_valid = bool(jobs) and not checkpoint.was_changed
        # With no result in the file, nothing has been checked, even in a trusted run of a series.
        if (
            are_valid
            and engine.history.best is None
            and (checkpoint.is_temporary or not is_trusted)
        ):
            told, make_calls = told_results(engine, jobs), self.calls_outside_the_run
            difference = check_best(told, make_calls, self.is_stochastic, checkpoint.path)
            are_valid = told.history.best is not None and not difference
        if not are_valid:
            slurm.cancel([job.job_id for job in jobs.values()])
            checkpoint.forget_jobs()

    def _drive(self, run: Run) -> None:
        from joblib import effective_n_jobs  # slow to import

        with closing(self._workers(run.engine, run.checkpoint)) as workers:
            if self.executor is not None:
                drive_asynchronously(run, workers)
                return
            size, count = run.engine.batch_size, effective_n_jobs(self.n_jobs)
            if size is None and not run.engine.strategy.in_rounds:
                size = count
            drive_in_batches(run, workers, size, count if self.vectorized else None)

    def _workers(self, engine: Engine, checkpoint: Checkpoint | None = None) -> Workers:
        from joblib import effective_n_jobs

        from araco_opt._runners.workers.backends import joblib_workers

        goal, streams = engine.settings.goal, self.streams
        objective = Objective(
            self.fun, self.arguments, self.vectorized, self.pass_rng, goal, streams
        )
        executor, in_flight, timeout = self.executor, engine.batch_size, self.timeout
        if executor is None:
            count = effective_n_jobs(self.n_jobs)
            return joblib_workers(objective, count, timeout, self.process_settings)
        quote_broken_annotations(objective)
        if is_submitit_executor(executor):
            return JobWorkers(objective, executor, in_flight, timeout, checkpoint)
        if hasattr(executor, "_client"):
            return ClusterWorkers(objective, executor, in_flight, timeout, self._has_deadline)
        return ExecutorWorkers(objective, executor, in_flight, timeout)
