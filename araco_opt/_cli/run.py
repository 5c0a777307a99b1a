"""The `run` command: `minimize`, with an outside program as the objective."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path

from scipy.optimize import OptimizeResult

from araco_opt._checks import import_extra
from araco_opt._cli.monitor import AllCallsFailed, Monitor
from araco_opt._cli.program import processes
from araco_opt._cli.program.failures import OutputNotFound
from araco_opt._cli.program.folders import split_folder_hint
from araco_opt._cli.program.inputs import fingerprints, program_changes
from araco_opt._cli.program.simulator import Simulator
from araco_opt._cli.state import State, locked_state
from araco_opt._cli.status import Status
from araco_opt._cli.study import Study
from araco_opt._cli.terminal import DONE, INTERRUPTED, UNSUCCESSFUL, fail, warn
from araco_opt._engine.engine import Engine
from araco_opt._input.errors import InputError, prefix_errors
from araco_opt._optimizer.result import make_result
from araco_opt._report import forms
from araco_opt._runners.check_call import CheckCallFailed, check_best
from araco_opt._runners.clock import Interruption
from araco_opt._runners.plan import Plan
from araco_opt._saving.checkpoint import Checkpoint
from araco_opt._space.values import describe
from araco_opt._words import listed

_CONNECT_SECONDS = 10
_TRUST = "--trust-checkpoint"


def run(path: Path, quiet: bool, trust_checkpoint: bool) -> int:
    study = Study(path)
    try:
        result = _result_of_run(study, quiet, trust_checkpoint)
    except AllCallsFailed as error:
        return fail(str(error), UNSUCCESSFUL)
    print(forms.as_text(Status(result, study)))
    if result.stop_reason == "interrupted":
        return fail("interrupted. The same command resumes.", INTERRUPTED)
    return DONE if result.success else UNSUCCESSFUL


def _result_of_run(study: Study, is_quiet: bool, is_trusted: bool) -> OptimizeResult:
    with prefix_errors(study.path):
        simulator = Simulator(study, is_local=not study.scheduler)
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
        plan.max_time, plan.max_cost, plan.cost = study.max_time, study.max_cost, study.cost
        plan.related, plan.so_far = study.related, study.so_far
        with locked_state(study) as state:
            _adopt_program(state, fingerprints(simulator.settings, study.folder), plan, is_trusted)
            state.save()
        engine = plan.engine(seed)
        plan.callback = monitor = Monitor(state, engine, is_quiet)
        plan.on_raised = monitor.note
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
    _warn_of_unread_errors(study, engine)
    return result


def _warn_of_unread_errors(study: Study, engine: Engine) -> None:
    """A call may lack its error, so a misspelt name shows only in that all calls do."""
    calls = engine.history.usable()
    for name, source in study.stderr.items() if len(calls) else ():
        if not any(name in errors for errors in filter(None, calls.stderr)):
            warn(f"No call has given {source!r}, the error of {name!r}. Try araco-opt check.")


def _adopt_program(state: State, program: dict[str, str], plan: Plan, is_trusted: bool) -> None:
    """Take the calls to be of today's program, whose fingerprints are given."""
    history = state.engine.history
    if state.program != program and history.best is not None:
        changed = listed(program_changes(state.program, program))
        if not is_trusted:
            _check_calls(state.study, state.engine, plan, changed or "its program")
        if changed:
            state.changes.append(f"After the first {history.nfev} calls, {changed} changed.")
    state.program = program


def _check_calls(study: Study, engine: Engine, plan: Plan, changed: str) -> None:
    """Raise unless today's program gives the best call's results again."""
    make_calls = plan.calls_outside_the_run
    with prefix_errors("", CheckCallFailed):
        difference = check_best(engine, make_calls, plan.is_stochastic, study.path, _TRUST)
    if difference:
        raise InputError(
            f"{study.path}: {changed} changed, and the earlier calls no longer hold: {difference}. "
            f"Nothing was changed. Undo the edit, or to start afresh, move {study.state} away and "
            f"list it under related. If it is the same problem, add {_TRUST}."
        )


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
