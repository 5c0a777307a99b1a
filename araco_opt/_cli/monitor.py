"""What the `run` command does after each call."""

from __future__ import annotations

import sys
from collections import deque
from contextlib import suppress

from scipy.optimize import OptimizeResult

from araco_opt._cli.errors import InputError
from araco_opt._cli.program.failures import CallFailed, OutputAmbiguous
from araco_opt._cli.program.folders import FOLDER, FolderPruner, split_folder_hint
from araco_opt._cli.program.simulator import Bug
from araco_opt._cli.state import State
from araco_opt._cli.study import Study
from araco_opt._report.fields import directions_of, front_size, own_column
from araco_opt._words import counted


class AllCallsFailed(Exception):
    """The first calls have all failed."""


class Monitor:
    """The callback: prints progress, stops a run in which no call works, and prunes folders."""

    def __init__(self, study: Study, state: State, is_quiet: bool) -> None:
        assert study.simulator is not None
        self._study, self._is_quiet = study, is_quiet
        self._pruner = FolderPruner(study.calls_folder, study.simulator.keep_folders)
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
