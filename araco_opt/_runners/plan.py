"""The checked arguments of `minimize`, from which any number of runs can be made."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Mapping
from concurrent.futures import BrokenExecutor, Executor, ThreadPoolExecutor
from contextlib import ExitStack, closing
from dataclasses import dataclass, fields
from typing import Any

from joblib import effective_n_jobs

from araco_opt._checks import (
    check_callable,
    check_flag,
    check_n_jobs,
    check_number,
    check_option,
    import_extra,
)
from araco_opt._engine.carrying import Calls, add_missing_calls
from araco_opt._engine.engine import Engine
from araco_opt._engine.outcome import Outcome
from araco_opt._optimizer.optimizer import AracoOptimizer, engine_of
from araco_opt._optimizer.warm_start import read_earlier
from araco_opt._runners.drivers import drive_asynchronously, drive_in_batches
from araco_opt._runners.noise import CallSeeds
from araco_opt._runners.objective import Objective
from araco_opt._runners.run import Clock, Interruption, Run, progress_text
from araco_opt._runners.workers.backends import joblib_workers
from araco_opt._runners.workers.base import Workers
from araco_opt._runners.workers.cluster import ClusterWorkers
from araco_opt._runners.workers.executors import ExecutorWorkers
from araco_opt._runners.workers.jobs import JobWorkers, is_submitit_executor
from araco_opt._runners.workers.parallel import shares_memory
from araco_opt._runners.workers.settings import ProcessSettings
from araco_opt._saving.checkpoint import Checkpoint
from araco_opt._saving.functions import FunctionId
from araco_opt._space.costs import TIME

DEFAULT_CALLS_PER_VARIABLE = 100
_DEFAULT_CALLS_PER_VARIABLE_IN_ROUNDS = 20_000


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
    change_domain: bool = False
    so_far: Mapping[Any, Any] | None = None

    def __post_init__(self) -> None:
        self._earlier: Calls | None = None
        self.process_settings: ProcessSettings | None = None  # by default, those in force
        check_callable("fun", self.fun)
        check_flag("change_domain", self.change_domain)
        check_flag("pass_rng", self.pass_rng)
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
        return {"function": FunctionId.of(self.fun, self.arguments)}

    def copies_objective(self) -> bool:
        """Tell whether several workers each get a copy of the objective."""
        if self.executor is not None:
            return not isinstance(self.executor, ThreadPoolExecutor)
        is_apart = self.timeout is not None or not shares_memory(self.n_jobs)
        return is_apart and effective_n_jobs(self.n_jobs) > 1

    @property
    def _has_deadline(self) -> bool:
        return self.max_time not in (None, math.inf)

    def engine(self, random_state: Any) -> Engine:
        """Return a new engine whose run is sure to end."""
        engine = engine_of(AracoOptimizer(**self.optimizer_options, random_state=random_state))
        stopping = engine.stopping
        if self.cost is not None:
            self._check_cost(engine)
        if self._earlier is None and self.warm_start is not None:
            self._earlier = read_earlier(self.warm_start, engine)
            self.warm_start = None  # so that it is not sent to workers twice
        if not (stopping.max_evals or stopping.max_iter) and not self._has_deadline:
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
        """Add the earlier calls that the engine lacks. Return whether there were any."""
        return self._earlier is not None and add_missing_calls(engine, self._earlier, self.so_far)

    def execute(
        self, engine: Engine, checkpoint: Checkpoint | None, interruption: Interruption
    ) -> Outcome:
        """Make a run on a new engine."""
        clock = Clock(self.max_time or math.inf)
        seeds, bar = CallSeeds(engine) if self.pass_rng else None, None
        with ExitStack() as stack:
            if checkpoint is not None:
                checkpoint.resume(engine, self.change_domain, self.so_far)
            has_added_calls = self.add_warm_start(engine)
            if checkpoint is not None:
                checkpoint.begin(engine, has_changed=has_added_calls)
            if has_added_calls and engine.calls_left < 1:
                warnings.warn(
                    f"The {engine.history.nfev} earlier results count toward max_evals="
                    f"{engine.stopping.max_evals}, which leaves no call to make. Raise it.",
                    stacklevel=3,
                )
            if self.progress:
                tqdm = import_extra("tqdm.auto", "progress").tqdm
                bar = tqdm(
                    total=engine.stopping.max_evals,
                    initial=engine.history.nfev,
                    unit="call",
                    postfix=progress_text(engine),
                )
                stack.enter_context(bar)
            run = Run(
                engine,
                checkpoint,
                clock,
                self.cost,
                self.callback,
                self.on_error,
                bar,
                seeds,
                interruption,
            )
            try:
                self._drive(run)
            except KeyboardInterrupt:
                run.stop_reason = "interrupted"
            except BrokenExecutor as error:
                run.stop_reason, run.stop_detail = "broken_executor", f"The cause: {error}"
            return run.conclude()

    def _drive(self, run: Run) -> None:
        with closing(self._workers(run.engine)) as workers:
            if self.executor is not None:
                drive_asynchronously(run, workers)
                return
            size, count = run.engine.batch_size, effective_n_jobs(self.n_jobs)
            if size is None and not run.engine.strategy.in_rounds:
                size = count
            drive_in_batches(run, workers, size, count if self.vectorized else None)

    def _workers(self, engine: Engine) -> Workers:
        objective = Objective(self.fun, self.arguments, self.vectorized, engine.settings.goal)
        executor, in_flight, timeout = self.executor, engine.batch_size, self.timeout
        if executor is None:
            count = effective_n_jobs(self.n_jobs)
            return joblib_workers(objective, count, timeout, self.process_settings)
        if is_submitit_executor(executor):
            return JobWorkers(objective, executor, in_flight, timeout)
        if hasattr(executor, "_client"):
            return ClusterWorkers(objective, executor, in_flight, timeout, self._has_deadline)
        return ExecutorWorkers(objective, executor, in_flight, timeout)
