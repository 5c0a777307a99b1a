"""The `run` command: `minimize`, with an outside program as the objective."""

from __future__ import annotations

import sys
import warnings
from collections import deque
from collections.abc import Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager, suppress
from functools import partial
from pathlib import Path

from scipy.optimize import OptimizeResult

from araco_opt._checks import import_extra
from araco_opt._cli.errors import InputError, prefix_errors
from araco_opt._cli.program import processes
from araco_opt._cli.program.failures import CallFailed, OutputAmbiguous, OutputNotFound
from araco_opt._cli.program.folders import FOLDER, Pruner, split_folder_hint
from araco_opt._cli.program.simulator import Bug, Simulator
from araco_opt._cli.state import State, locked_state
from araco_opt._cli.study import Study
from araco_opt._optimizer.optimizer import engine_of
from araco_opt._optimizer.result import make_result
from araco_opt._report.fields import directions_of, front_size, own_column
from araco_opt._runners.check_call import CheckCallFailed, check_best
from araco_opt._runners.plan import Plan
from araco_opt._runners.run import Interruption
from araco_opt._saving.checkpoint import Checkpoint
from araco_opt._space.values import describe
from araco_opt._words import counted, listed

_CONNECT_SECONDS = 10
_TRUST = "--trust-checkpoint"


class AllCallsFailed(Exception):
    """The first calls have all failed."""


def run(study: Study, is_quiet: bool, is_trusted: bool) -> OptimizeResult:
    with prefix_errors(study.path):
        simulator = Simulator.of(study, is_local=not study.scheduler)
    with (
        _executor(study, simulator.run) as executor,
        warnings.catch_warnings(),
        ExitStack() as files,
    ):
        # The progress lines and the result already say this.
        warnings.filterwarnings("ignore", r"The run stopped|\d+ of \d+ calls failed")
        options = {**study.arguments, "batch_size": study.workers}
        seed, uses_seed = options.pop("random_state"), simulator.inputs.uses_seed
        plan = Plan(simulator, options, pass_rng=uses_seed, executor=executor)
        plan.max_time, plan.cost = study.max_time, study.cost
        with locked_state(study) as state:
            state.adopt_program(None if is_trusted else partial(_check_calls, study, state, plan))
            state.save()
        plan.callback = monitor = _Monitor(study, state, is_quiet)
        plan.on_raised, engine = monitor.note, plan.engine(seed)
        with prefix_errors("", RuntimeError):  # another run has just taken the file
            file = Checkpoint(study.state, None)
        files.enter_context(closing(file))
        calls = plan.begin(engine, file, Interruption(), is_trusted=True)
        try:
            outcome = plan.finish(calls)
        except Exception as error:
            is_a_failure = isinstance(error, AllCallsFailed) or error in monitor.failures
            if is_a_failure and engine.history.nfev == engine.history.nfail:
                files.close()
                state.roll_back()
                raise AllCallsFailed(_failure_message(simulator, monitor.failures[-1])) from error
            if error is calls.fatal:  # such as a cost below 0
                raise InputError(f"{study.path}: {error}") from None
            raise
    monitor.prune(result := make_result(outcome, engine))
    return result


def _check_calls(study: Study, state: State, plan: Plan, changed: list[str]) -> None:
    """Raise unless today's program gives the best call's results again."""
    engine, make_calls = engine_of(state.optimizer), plan.calls_outside_the_run
    with prefix_errors("", CheckCallFailed):
        difference = check_best(engine, make_calls, plan.is_stochastic, study.path, _TRUST)
    if difference:
        raise InputError(
            f"{study.path}: {listed(changed) or 'its program'} changed, and the earlier calls no "
            f"longer hold: {difference}. Nothing was changed. Undo the edit, or to start afresh, "
            f"move {study.state} away. If it is the same problem, add {_TRUST}."
        )


class _Monitor:
    """The callback: prints progress, stops a run in which no call works, and prunes folders."""

    def __init__(self, study: Study, state: State, is_quiet: bool) -> None:
        assert study.simulator is not None
        self._study, self._is_quiet = study, is_quiet
        self._pruner = Pruner(study.calls_folder, study.simulator.keep_folders)
        self.failures: deque[BaseException] = deque(maxlen=CallFailed.patience)
        self._raised: BaseException | None = None  # by the call that is told next
        if state.was_edited:
            self.say(f"{study.path} has changed. Its {counted(len(state.calls), 'call')} are kept.")

    def note(self, error: BaseException) -> None:
        if isinstance(error, Bug):
            raise error
        self._raised = error
        self.failures.append(error)

    def __call__(self, result: OptimizeResult) -> None:
        raised, self._raised = self._raised, None
        error = own_column(result, "error")[-1]
        if folder := split_folder_hint(error)[1] or result.history.get(FOLDER, [None])[-1]:
            self._pruner.note(folder)
        self.say(self._line(result, error and f"{'failed' if raised else 'no value'}: {error}"))
        if isinstance(raised, CallFailed) and result.nfail == result.nfev:
            alike = [each for each in self.failures if type(each) is type(raised)]
            if len(alike) >= raised.patience:
                raise AllCallsFailed
        if isinstance(raised, OutputAmbiguous):  # a mistake in the study, wherever it shows
            raise InputError(f"{self._study.path}: {raised}")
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
        if failure:
            return f"{count:>9}  {failure}"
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


def _failure_message(simulator: Simulator, error: BaseException) -> str:
    cause, folder = split_folder_hint(describe(error))
    message = f"no call has worked, so the run was stopped, and they do not count.\n{cause}"
    if folder:
        message += f"\nLook in {Path(simulator.study.path.parent, folder)}"
    if not simulator.inputs.hint and isinstance(error, OutputNotFound):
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
    with prefix_errors("", ImportError):
        distributed = import_extra("distributed", "dask")
    is_file = study.scheduler.endswith(".json")
    where = study.path.parent / study.scheduler if is_file else study.scheduler
    with prefix_errors(f"{study.path}: scheduler"):
        if is_file and not Path(where).is_file():
            raise InputError(f"there is no file {where}.")
        try:
            place = {"scheduler_file" if is_file else "address": str(where)}
            client = distributed.Client(**place, timeout=_CONNECT_SECONDS)
        except OSError:
            raise InputError(f"no Dask scheduler answers at {where}.") from None
    with client:
        try:
            yield client.get_executor()
        finally:
            with suppress(Exception):  # the cluster may be gone
                client.run(processes.stop, run, on_error="ignore")
