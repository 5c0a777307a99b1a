"""Make the missing runs of any number of series, in one parallel job that can resume."""

from __future__ import annotations

import itertools
import warnings
from collections.abc import Sequence
from concurrent.futures import BrokenExecutor
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

from araco_opt._checks import import_extra
from araco_opt._engine.outcome import Outcome
from araco_opt._report.verdict import stop_message
from araco_opt._runners.clock import Interruption
from araco_opt._runners.raised import Raised
from araco_opt._runners.series import CUT_OFF, Crash, OneRun, Series, Start
from araco_opt._runners.series_checks import check_saved_runs, check_warm_starts
from araco_opt._runners.workers.base import Lost
from araco_opt._runners.workers.parallel import as_finished, shares_memory
from araco_opt._runners.workers.processes import InChildProcess
from araco_opt._runners.workers.settings import ProcessSettings
from araco_opt._runners.workers.watchdog import temporary_folder
from araco_opt._saving.experiment_file import SeriesFile, run_path
from araco_opt._saving.files import remove_file

_ISOLATED_CALLS, _ISOLATED_RUNS = 1, 2  # the number of deaths after which each begins
_STACK_LEVEL = 4  # of the user's call, from a method that `SeriesJob.run` calls


class SeriesJob:
    """The death of a worker costs joblib every run under way, so each run logs its calls.

    After one death, calls move to processes apart. After a second, whole runs do, since then it is
    a method that crashes.
    """

    def __init__(
        self,
        series: Sequence[Series],
        n_jobs: int | None,
        file: SeriesFile | None,
        is_trusted: bool,
    ) -> None:
        self._is_trusted = is_trusted
        self._series, self._n_jobs, self._file = series, n_jobs, file
        self._settings, self._interruption = ProcessSettings.configured(), Interruption()
        self._folder: Path | None = None
        self._bar: Any = None

    def run(self, progress: bool) -> None:
        """Fill in the series' runs. Ctrl-C leaves those that have ended, with a warning."""
        if not self._is_trusted:
            check_warm_starts(self._series, self._file, self._n_jobs)
        with ExitStack() as stack:
            if self._file is not None:
                self._resume(self._file)
            elif not shares_memory(self._n_jobs):
                self._folder = stack.enter_context(temporary_folder(self._settings.temp_folder))
            if progress:
                total = sum(len(series.seeds) for series in self._series)
                tqdm = import_extra("tqdm.auto", "progress").tqdm
                self._bar = stack.enter_context(tqdm(total=total, initial=self._count, unit="run"))
            try:
                self._run_missing()
            except KeyboardInterrupt:
                text = f"Interrupted. The experiment holds the {self._count} runs that finished."
                warnings.warn(text, RuntimeWarning, stacklevel=_STACK_LEVEL - 1)
            finally:
                self._interruption.has_come = True
        ended = [each for series in self._series for each in series.ended.values()]
        if self._file is not None and not self._missing() and all(map(_is_final, ended)):
            self._file.complete()
        _warn_about(ended)

    def _resume(self, file: SeriesFile) -> None:
        self._folder = file.folder
        for series in self._series:
            series.take_up(file.resume(series.description(), series.seeds, self._is_trusted))
        if not self._is_trusted:
            check_saved_runs(self._series, file, self._n_jobs)
        file.begin()
        for series in self._series:
            for seed in series.ended:  # a kill may have left the calls of a run that is saved
                remove_file(run_path(file.folder, series.names, seed))

    @property
    def _count(self) -> int:
        return sum(len(series.ended) for series in self._series)

    def _missing(self) -> list[tuple[Series, int]]:
        """Sort by run number, so that a job that is cut off is equally far in each series."""
        runs = [(each, run) for each in self._series for run in range(len(each.seeds))]
        missing = [(each, run) for each, run in runs if each.seeds[run] not in each.ended]
        return sorted(missing, key=lambda pair: pair[1])

    def _run_missing(self) -> None:
        for deaths in itertools.count():
            before = self._count
            try:
                self._attempt(self._missing(), deaths)
                return
            except BrokenExecutor as error:
                cause = str(error).partition("\n")[0]
            if deaths >= _ISOLATED_RUNS and self._count == before:
                text = f"The workers broke down after {before} runs. The cause: {cause}"
                warnings.warn(text, RuntimeWarning, stacklevel=_STACK_LEVEL)
                return
            if not deaths:
                warnings.warn(
                    "Some of the runs lost their worker. They go on with their calls in a separate "
                    f"process, so that a crash fails only one call. The cause: {cause}",
                    RuntimeWarning,
                    stacklevel=_STACK_LEVEL,
                )

    def _attempt(self, runs: list[tuple[Series, int]], deaths: int) -> None:
        if not runs:
            return
        functions = {series: self._function(series, deaths) for series in self._series}
        tasks = [(functions[series], self._start(series, run)) for series, run in runs]
        with closing(as_finished(tasks, self._n_jobs)) as results:
            for position, ended in results:
                self._record(*runs[position], ended)

    def _function(self, series: Series, deaths: int) -> Any:
        settings, isolates = self._settings, deaths >= _ISOLATED_CALLS
        function = OneRun.of(series, self._interruption, settings, isolates)
        if deaths >= _ISOLATED_RUNS:
            return InChildProcess(function, None, settings.picklable())
        return function

    def _start(self, series: Series, run: int) -> Start:
        seed = series.seeds[run]
        return Start(seed, self._path(series, run), series.reopened.get(seed))

    def _path(self, series: Series, run: int) -> Path | None:
        # The paper's strategies make so many calls that logging them unasked would halve the speed.
        if self._folder is None or (self._file is None and series.template.strategy.in_rounds):
            return None
        return run_path(self._folder, series.names, series.seeds[run])

    def _record(self, series: Series, run: int, ended: Outcome | Crash | Lost) -> None:
        if isinstance(ended, Lost):
            ended = Crash(series.template.outcome("error"), Raised.of(ended.error))
        series.ended[series.seeds[run]] = ended
        if isinstance(ended, Outcome) and _is_final(ended):
            if self._file is not None:
                self._file.log_run(series.names, run, series.seeds[run], ended)
            if (path := self._path(series, run)) is not None:
                remove_file(path)
        if self._bar is not None:
            self._bar.update()


def _is_final(ended: Outcome | Crash) -> bool:
    return isinstance(ended, Outcome) and ended.stop_reason not in CUT_OFF


def _warn_about(runs: list[Outcome | Crash]) -> None:
    if cut := [each for each in runs if isinstance(each, Outcome) and each.detail]:
        text = f"{len(cut)} of {len(runs)} runs were cut off. {stop_message(cut[0])}"
        warnings.warn(text, RuntimeWarning, stacklevel=_STACK_LEVEL)
    if raised := [each.raised for each in runs if isinstance(each, Crash)]:
        warnings.warn(
            f"{len(raised)} of {len(runs)} runs raised; their results have a `traceback`. "
            f"The first was {raised[0].message}",
            RuntimeWarning,
            stacklevel=_STACK_LEVEL,
        )
