"""The checked arguments of `minimize`, from which any number of runs can be made."""

from __future__ import annotations

import math
import os
import time
from collections.abc import Callable
from concurrent.futures import Executor
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from joblib import effective_n_jobs

from araco_opt._checks import (
    check_callable,
    check_flag,
    check_n_jobs,
    check_number,
    check_option,
    import_extra,
    seed_identity,
)
from araco_opt._engine.engine import Engine
from araco_opt._engine.outcome import Outcome
from araco_opt._optimizer.optimizer import AracoOptimizer, engine_of
from araco_opt._runners import drivers
from araco_opt._runners.objective import Objective
from araco_opt._runners.run import Run
from araco_opt._saving.run_file import Checkpoint

_DEFAULT_CALLS_PER_VARIABLE = 100
_DEFAULT_CALLS_PER_VARIABLE_IN_ROUNDS = 20_000


@dataclass
class Plan:
    fun: Callable[..., Any]
    optimizer_options: dict[str, Any]
    args: Any = ()
    vectorized: bool = False
    n_jobs: int | None = None
    executor: Executor | None = None
    max_time: float | None = None
    checkpoint: str | os.PathLike[str] | None = None
    callback: Callable[..., Any] | None = None
    on_error: str = "warn"
    progress: bool = False

    def __post_init__(self) -> None:
        check_callable("fun", self.fun)
        check_flag("vectorized", self.vectorized)
        check_n_jobs(self.n_jobs)
        check_option("on_error", self.on_error, ("warn", "raise"))
        if self.max_time is not None and self.max_time != math.inf:
            check_number("max_time", self.max_time, above=0)
        if self.callback is not None:
            check_callable("callback", self.callback)
        if check_flag("progress", self.progress):
            import_extra("tqdm", "progress")
        if self.executor is not None and self.n_jobs is not None:
            raise ValueError("Give n_jobs or executor, not both.")
        if self.executor is not None and not isinstance(self.executor, Executor):
            raise TypeError(
                f"executor must be a concurrent.futures.Executor, got {self.executor!r}. For a "
                "Dask client, pass client.get_executor()."
            )

    def engine(self, random_state: Any) -> Engine:
        """Return a new engine whose run is sure to end."""
        engine = engine_of(AracoOptimizer(**self.optimizer_options, random_state=random_state))
        stopping = engine.stopping
        if not (stopping.max_evals or stopping.max_iter) and self.max_time in (None, math.inf):
            in_rounds = engine.strategy.in_rounds
            calls = (
                _DEFAULT_CALLS_PER_VARIABLE_IN_ROUNDS if in_rounds else _DEFAULT_CALLS_PER_VARIABLE
            )
            stopping.max_evals = calls * len(engine.space.keys)
        return engine

    def execute(self, engine: Engine, random_state: Any) -> Outcome:
        deadline = time.monotonic() + (self.max_time or math.inf)
        with ExitStack() as stack:
            checkpoint = bar = None
            if self.checkpoint is not None:
                checkpoint = Checkpoint(Path(self.checkpoint), engine, seed_identity(random_state))
                stack.enter_context(closing(checkpoint))
            if self.progress:
                tqdm = import_extra("tqdm.auto", "progress").tqdm
                bar = tqdm(
                    total=engine.stopping.max_evals, initial=engine.history.nfev, unit="call"
                )
                stack.enter_context(bar)
            run = Run(engine, checkpoint, deadline, self.callback, self.on_error, bar)
            try:
                self._drive(run)
            except KeyboardInterrupt:
                run.stop_reason = "interrupted"
            run.conclude()
        cut_short = run.stop_reason in ("interrupted", "broken_executor") or not engine.stop_reason
        return engine.outcome(run.stop_reason if cut_short else None)

    def _drive(self, run: Run) -> None:
        args = self.args if isinstance(self.args, tuple) else (self.args,)
        objective = Objective(self.fun, args, self.vectorized, run.engine.settings.goal)
        batch_size = run.engine.batch_size
        if self.executor is not None:
            in_flight = batch_size or drivers.executor_workers(self.executor)
            drivers.drive_with_executor(run, objective, self.executor, in_flight)
        elif (workers := effective_n_jobs(self.n_jobs)) == 1:
            drivers.drive_serially(run, objective)
        else:
            count = batch_size or (None if run.engine.strategy.in_rounds else workers)
            drivers.drive_with_joblib(run, objective, self.n_jobs, count)
