"""What the `run` command does after each call."""

from __future__ import annotations

import shutil
from collections import deque

from scipy.optimize import OptimizeResult

from araco_opt._cli.program import folders
from araco_opt._cli.program.failures import CallFailed, OutputAmbiguous
from araco_opt._cli.program.folders import FOLDER
from araco_opt._cli.program.simulator import Bug
from araco_opt._cli.state import State
from araco_opt._cli.terminal import say
from araco_opt._engine.engine import Engine
from araco_opt._input.errors import InputError
from araco_opt._report.progress import latest_call_text
from araco_opt._words import counted


class AllCallsFailed(Exception):
    """The first calls have all failed."""


class Monitor:
    """The callback: prints progress, stops a run in which no call works, and prunes folders."""

    def __init__(self, state: State, engine: Engine, is_quiet: bool) -> None:
        study, self._engine = state.study, engine
        assert study.simulator is not None
        self._study, self._is_quiet = study, is_quiet
        self._keep = study.simulator.keep_folders
        self._finished = set(folders.numbers_in(study.calls_folder))  # also those of earlier runs
        self.failures: deque[BaseException] = deque(maxlen=CallFailed.patience)
        self._raised: BaseException | None = None  # by the call that is told next
        if state.was_edited and not is_quiet:
            calls = counted(state.engine.history.nfev, "call")
            say(f"{study.path} has changed. It keeps its {calls}.")

    def note(self, error: BaseException) -> None:
        if isinstance(error, Bug):
            raise error
        self._raised = error
        self.failures.append(error)

    def __call__(self, result: OptimizeResult) -> None:
        raised, self._raised = self._raised, None
        # Not from the result, whose history would need the estimate of a noisy answer.
        latest = self._engine.history.trials[-1:]
        error = latest.errors[0]
        if folder := folders.folder_of(latest.outputs[0], error):
            self._finished.add(folders.number_of(folder))
        if not self._is_quiet:
            say(self._line(result, error and f"{'failed' if raised else 'no value'}: {error}"))
        if isinstance(raised, CallFailed) and result.nfail == result.nfev:
            alike = [each for each in self.failures if type(each) is type(raised)]
            if len(alike) >= raised.patience:
                raise AllCallsFailed
        if isinstance(raised, OutputAmbiguous):  # a mistake in the study, wherever it shows
            raise InputError(f"{self._study.path}: {raised}")
        self.prune(result)

    def prune(self, result: OptimizeResult) -> None:
        """Remove the folders of finished calls, except the latest and those of the answer."""
        if self._keep is None:
            return
        spared = filter(None, [result.outputs.get(FOLDER), *(result.pareto or {}).get(FOLDER, ())])
        old = set(sorted(self._finished)[: -self._keep]) - set(map(folders.number_of, spared))
        for number in old:
            shutil.rmtree(folders.numbered(self._study.calls_folder, number), ignore_errors=True)
        self._finished -= old

    def _line(self, result: OptimizeResult, failure: str) -> str:
        budget = self._study.arguments.get("max_evals")
        count = f"{result.nfev}/{budget:.0f}" if budget else str(result.nfev)
        return f"{count:>9}  {failure or latest_call_text(result, self._study.units)}"
