"""The checked arguments of `minimize`, from which any number of runs can be made."""

from __future__ import annotations

import math
import os
import time
from collections.abc import Callable
from concurrent.futures import Executor
from contextlib import ExitStack, closing
from dataclasses import dataclass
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
from araco_opt._optimizer.optimizer import AracoOptimizer
from araco_opt._optimizer.result import Outcome
from araco_opt._runners import drivers
from araco_opt._runners.checkpoint import open_checkpoint
from araco_opt._runners.objective import Objective
from araco_opt._runners.run import Run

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

    def optimizer(self, random_state: Any) -> AracoOptimizer:
        """Return a new optimizer whose run is sure to end."""
        optimizer = AracoOptimizer(**self.optimizer_options, random_state=random_state)
        if not (optimizer.max_evals or optimizer.max_iter) and self.max_time in (None, math.inf):
            in_rounds = optimizer._strategy.in_rounds
            calls = (
                _DEFAULT_CALLS_PER_VARIABLE_IN_ROUNDS if in_rounds else _DEFAULT_CALLS_PER_VARIABLE
            )
            optimizer.max_evals = calls * len(optimizer._space.keys)
        return optimizer

    def execute(self, optimizer: AracoOptimizer, random_state: Any) -> Outcome:
        deadline = time.monotonic() + (self.max_time or math.inf)
        with ExitStack() as stack:
            journal = bar = None
            if self.checkpoint is not None:
                journal = open_checkpoint(self.checkpoint, optimizer, random_state)
                stack.enter_context(closing(journal))
            if self.progress:
                tqdm = import_extra("tqdm.auto", "progress").tqdm
                bar = tqdm(total=optimizer.max_evals, initial=optimizer._history.nfev, unit="call")
                stack.enter_context(bar)
            run = Run(optimizer, journal, deadline, self.callback, self.on_error, bar)
            try:
                self._drive(run)
            except KeyboardInterrupt:
                run.stop_reason = "interrupted"
            run.conclude()
        cut_short = run.stop_reason in ("interrupted", "broken_executor") or not optimizer.done
        return optimizer._outcome(run.stop_reason if cut_short else None)

    def _drive(self, run: Run) -> None:
        args = self.args if isinstance(self.args, tuple) else (self.args,)
        objective = Objective(self.fun, args, self.vectorized)
        batch_size = run.optimizer._batch_size
        if self.executor is not None:
            in_flight = batch_size or drivers.executor_workers(self.executor)
            drivers.drive_with_executor(run, objective, self.executor, in_flight)
        elif (workers := effective_n_jobs(self.n_jobs)) == 1:
            drivers.drive_serially(run, objective)
        else:
            count = batch_size or (None if run.optimizer._strategy.in_rounds else workers)
            drivers.drive_with_joblib(run, objective, self.n_jobs, count)
