"""The `run` command: `minimize`, with an outside program as the objective."""

from __future__ import annotations

import sys
import warnings
from collections.abc import Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path

import numpy as np
from scipy.optimize import OptimizeResult

from araco_opt import minimize
from araco_opt._checks import import_extra
from araco_opt._cli.program import processes
from araco_opt._cli.program.folders import FOLDER, Pruner, split_folder_hint
from araco_opt._cli.program.simulator import Simulator
from araco_opt._cli.sections import prefix_errors
from araco_opt._cli.state import State, locked_state
from araco_opt._cli.study import Study
from araco_opt._cli.words import counted, listed
from araco_opt._optimizer.columns import directions_of, front_size, own_column
from araco_opt._optimizer.optimizer import engine_of
from araco_opt._runners.check_call import check_best
from araco_opt._runners.plan import Plan
from araco_opt._space.outputs import is_about_an_output

# Until a call has worked, this many failures of one kind are taken for a mistake in the study. A
# single missing output may just be a bad point. `minimize` also gives up at ten.
_MOST_INITIAL_FAILURES = {
    "ProgramNotStarted": 1,
    "OutputMisspelt": 1,
    "OutputNotFound": 3,
    "OutputUnreadable": 3,
    "ProgramFailed": 10,
}
_CONNECT_SECONDS = 10
_TRUST = "--trust-checkpoint"


class AllCallsFailed(Exception):
    """The first calls have all failed."""


def run(study: Study, is_quiet: bool, is_trusted: bool) -> OptimizeResult:
    with prefix_errors(study.path):
        simulator = Simulator.of(study, is_local=not study.scheduler)
    with _executor(study, simulator.run) as executor:
        with locked_state(study) as state:
            check = partial(_check_calls, state, simulator, executor)
            state.adopt_program((lambda changed: None) if is_trusted else check)
            state.save()
        before = state.optimizer.result()
        monitor = _Monitor(study, before, is_quiet)
        if state.was_edited:
            monitor.say(f"{study.path} has changed. Its {counted(before.nfev, 'call')} are kept.")
        try:
            with prefix_errors(study.path):
                result = _minimize(study, simulator, executor, monitor)
        except Exception as error:
            if not monitor.is_all_failures or monitor.last is None:
                raise
            state.roll_back()
            raise AllCallsFailed(_failure_message(simulator, monitor.last)) from error
    monitor.prune(result)
    return result


def _check_calls(
    state: State, simulator: Simulator, executor: Executor, changed: list[str]
) -> None:
    """Raise unless today's program gives the best call's results again."""
    study = simulator.study
    options = {name: value for name, value in study.arguments.items() if name != "random_state"}
    plan = Plan(simulator, options, executor=executor, pass_rng=simulator.inputs.uses_seed)
    engine, make_calls = engine_of(state.optimizer), plan.calls_outside_the_run
    if difference := check_best(engine, make_calls, plan.is_stochastic, study.path, _TRUST):
        raise ValueError(
            f"{study.path}: {listed(changed) or 'its program'} changed, and the earlier calls no "
            f"longer hold: {difference}. Nothing was changed. Undo the edit, or to start afresh, "
            f"move {study.state} away. If it is the same problem, add {_TRUST}."
        )


def _minimize(
    study: Study, simulator: Simulator, executor: Executor, monitor: _Monitor
) -> OptimizeResult:
    with warnings.catch_warnings():  # the progress lines and the result already say this
        warnings.filterwarnings("ignore", r"Interrupted|The run stopped|\d+ of \d+ calls failed")
        return minimize(
            simulator,
            **study.arguments,
            executor=executor,
            batch_size=study.workers,
            max_time=study.max_time,
            cost=study.cost,
            checkpoint=study.state,
            trust_checkpoint=True,  # it has been checked
            callback=monitor,
            pass_rng=simulator.inputs.uses_seed,
        )


class _Monitor:
    """The callback: prints progress, stops a run in which no call works, and prunes folders."""

    def __init__(self, study: Study, before: OptimizeResult, is_quiet: bool) -> None:
        assert study.simulator is not None
        self._study, self._is_quiet = study, is_quiet
        self._pruner = Pruner(study.calls_folder, study.simulator.keep_folders)
        self._kinds: list[str] = []
        self.is_all_failures = before.nfail == before.nfev
        self.last: str | None = None  # the latest failure's message

    def __call__(self, result: OptimizeResult) -> None:
        self.is_all_failures = result.nfail == result.nfev
        error = own_column(result, "error")[-1]
        cause, folder = split_folder_hint(error)
        if folder := folder or result.history.get(FOLDER, [None])[-1]:
            self._pruner.note(folder)
        self.say(self._line(result, cause and error))
        if self.is_all_failures:
            self.last, kind = error, error.partition(":")[0]
            self._kinds.append(kind)
            if self._kinds.count(kind) >= _MOST_INITIAL_FAILURES.get(kind, np.inf):
                raise AllCallsFailed
        if error.startswith("OutputAmbiguous"):  # a mistake in the study, wherever it shows
            raise ValueError(error.partition(": ")[2])
        self.prune(result)

    def prune(self, result: OptimizeResult) -> None:
        spared = [result.outputs.get(FOLDER), *(result.pareto or {}).get(FOLDER, ())]
        self._pruner.prune(filter(None, spared))

    def say(self, line: str) -> None:
        if not self._is_quiet:
            with suppress(OSError):  # a closed terminal or pipe is no reason to lose calls
                print(line, file=sys.stderr, flush=True)

    def _line(self, result: OptimizeResult, failure: str) -> str:
        budget = self._study.arguments.get("max_evals")
        count = f"{result.nfev}/{budget:.0f}" if budget else str(result.nfev)
        if failure:  # an output that is missing or NaN says so itself
            return (
                f"{count:>9}  {'no value' if is_about_an_output(failure) else 'failed'}: {failure}"
            )
        columns = [result.output_history[name] for name in directions_of(result)]
        value = ", ".join(
            f"{each[-1].item():.6g}" for each in columns or [own_column(result, "fun")]
        )
        best = f"front of {front_size(result)}" if columns else f"best {result.fun:.6g}"
        line = f"{count:>9}  {value:<14}  {best if result.feasible else 'none feasible yet':<18}"
        if own_column(result, "feasible")[-1]:
            return line.rstrip()
        latest = {name: column[-1] for name, column in result.output_history.items()}
        return f"{line}  infeasible: {self._study.missed_limits(latest) or 'outside the bounds'}"


def _failure_message(simulator: Simulator, error: str) -> str:
    cause, folder = split_folder_hint(error)
    message = f"no call has worked, so the run was stopped, and they do not count.\n{cause}"
    if folder:
        message += f"\nLook in {Path(simulator.study.path.parent, folder)}"
    if not simulator.inputs.hint and cause.startswith(("OutputNotFound", "OutputMisspelt")):
        message += (
            "\nIf the program prints it in another form, give it a pattern or a column under "
            "[simulator.outputs], and try that with araco-opt check. If it is left out at bad "
            "points, say so there: name = { may_be_missing = true }"
        )
    return message + simulator.inputs.hint


@contextmanager
def _executor(study: Study, run: str) -> Iterator[Executor]:
    """Yield the executor for the calls. However the run ends, its programs are stopped."""
    if study.scheduler is None:
        with ThreadPoolExecutor(study.workers or 1) as threads:
            try:
                yield threads
            finally:
                processes.stop(run)
        return
    distributed = import_extra("distributed", "dask")
    is_file = study.scheduler.endswith(".json")
    where = study.path.parent / study.scheduler if is_file else study.scheduler
    with prefix_errors(f"{study.path}: scheduler"):
        if is_file and not Path(where).is_file():
            raise ValueError(f"there is no file {where}.")
        try:
            place = {"scheduler_file" if is_file else "address": str(where)}
            client = distributed.Client(**place, timeout=_CONNECT_SECONDS)
        except OSError:
            raise ValueError(f"no Dask scheduler answers at {where}.") from None
    with client:
        try:
            yield client.get_executor()
        finally:
            with suppress(Exception):  # the cluster may be gone
                client.run(processes.stop, run, on_error="ignore")
