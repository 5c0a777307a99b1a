"""The files of `repeat` and `compare`: a line for each finished run, and a folder for the others.

A *series* is the runs of one method on one problem. An experiment's file holds one series, which
its first line describes. A comparison's holds many, each described by a line of its own.
"""

from __future__ import annotations

import os
import zlib
from collections import defaultdict
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from araco_opt._checks import seed_identity, seed_of, seed_sequence
from araco_opt._engine.engine import Engine
from araco_opt._engine.outcome import Outcome
from araco_opt._saving import lines, schema, version1
from araco_opt._saving.files import Journal
from araco_opt._saving.fingerprint import fingerprint
from araco_opt._saving.functions import Change, FunctionId
from araco_opt._saving.lines import Record
from araco_opt._strategies.protocol import BasinSummary

Names = tuple[str, ...]  # of a series: its problem and its method, or none in an experiment


def run_path(folder: Path, names: Names, seed: int) -> Path:
    """Return where a run keeps its calls until it has finished."""
    return folder / f"{fingerprint(names)}-{seed}.jsonl"


@dataclass(frozen=True)
class Description:
    """What a series must share with a saved one. `functions` are by their keys in the file."""

    names: Names
    template: Engine
    functions: Mapping[str, FunctionId]
    options: str | None

    def record(self) -> Record:
        functions = {key: function.record() for key, function in self.functions.items()}
        options = {} if self.options is None else {"options": self.options}
        return schema.identity(self.template) | self.rules() | functions | options

    def rules(self) -> Record:
        template = self.template
        return schema.write_stopping(template.stopping) | {"warm_start": _warm_start(template)}


class SeriesFile:
    """Call `resume` for each series, then `begin`, and only then log.

    Attributes
    ----------
    sequence : the source of the runs' seeds, which is the file's own if it has one.
    folder : holds the calls of unfinished runs. While it exists, the job counts as cut off.
    """

    kind: str

    def __init__(self, path: str | os.PathLike[str], random_state: Any, is_trusted: bool) -> None:
        self.sequence, self._is_trusted = seed_sequence(random_state), is_trusted
        self._journal = journal = Journal(path, self.kind)
        self.folder = Path(f"{journal.path.resolve()}.runs")
        try:
            if journal.records:
                header, seed = journal.records[0], seed_identity(random_state)
                with lines.interpreting(journal.path):
                    lines.require_same(journal.path, header, {"random_state": seed} if seed else {})
                    self.sequence = seed_of(header["random_state"])
                    self._read()
        except BaseException:
            journal.close()
            raise

    def resume(self, series: Description, seeds: list[int]) -> dict[int, Outcome]:
        """Return the finished runs among these, by seed. Raise if they are of another series."""
        raise NotImplementedError

    def log_run(self, names: Names, run: int, seed: int, outcome: Outcome) -> None:
        self._journal.append(
            {
                **self._run_keys(names, run, seed),
                **schema.write_history(outcome.history, outcome.answer, outcome.iterations),
                "stop_reason": outcome.stop_reason,
                "missed_target": outcome.missed_target,
                "pheromone": schema.write_array(outcome.pheromone),
                "basin": outcome.basin and outcome.basin._asdict(),
            }
        )

    def begin(self) -> None:
        with suppress(PermissionError):  # runs then go without their files
            self.folder.mkdir(exist_ok=True)

    def complete(self) -> None:
        with suppress(OSError):  # it holds runs that this job did not ask for
            self.folder.rmdir()

    def close(self) -> None:
        self._journal.close()

    def _read(self) -> None:
        """Take in the records of a file that has some."""

    def _run_keys(self, names: Names, run: int, seed: int) -> Record:
        raise NotImplementedError

    def _header(self, **content: Any) -> Record:
        return lines.header(self.kind, **content, random_state=seed_identity(self.sequence))

    def _run_files(self, names: Names) -> list[Path]:
        return list(self.folder.glob(f"{fingerprint(names)}-*.jsonl*"))

    def _forget_runs(self, names: Names) -> None:
        """Remove what is left of a file that was deleted to start over."""
        for path in self._run_files(names):
            path.unlink(missing_ok=True)

    def _has_calls(self, names: Names) -> bool:
        return any(b'"tell"' in path.read_bytes() for path in self._run_files(names))

    def _require_same(self, saved: Record, series: Description) -> None:
        path = self._journal.path
        where = "for {1!r} on {0!r}, ".format(*series.names) if series.names else ""
        try:
            schema.require_same_run(path, saved, series.template)
            lines.require_same(path, {"warm_start": None} | saved, series.rules())
        except ValueError as error:
            raise ValueError(str(error).replace("this run: ", f"this run: {where}", 1)) from None
        if self._is_trusted:
            return
        if saved.get("options") != series.options:
            Change("it was written with other arguments").report(path, True, where)
        for key, function in series.functions.items():
            if change := Change.between(saved.get(key), function):
                # After a crash, an edit is most likely the repair.
                change.report(path, not (change.is_edit and self.folder.is_dir()), where)


class ExperimentFile(SeriesFile):
    kind = "experiment"

    def resume(self, series: Description, seeds: list[int]) -> dict[int, Outcome]:
        journal = self._journal
        if not journal.records or (len(journal.records) == 1 and not self._has_calls(())):
            self._forget_runs(())
            journal.rewrite([self._header(**series.record())])
            return {}
        with lines.interpreting(journal.path):
            is_old = journal.records[0]["version"] == 1
            records = version1.upgrade_experiment(journal.records) if is_old else journal.records
            header, *runs = records
            self._require_same(header, series)
            finished = {
                seeds[line["run"]]: _read_outcome(line, series.template)
                for line in runs
                if line["run"] < len(seeds)
            }
        if is_old:
            journal.rewrite(records)
        return finished

    def _run_keys(self, names: Names, run: int, seed: int) -> Record:
        return {"run": run}


class ComparisonFile(SeriesFile):
    kind = "comparison"

    def __init__(self, path: str | os.PathLike[str], random_state: Any, is_trusted: bool) -> None:
        self._saved: dict[Names, Record] = {}
        self._runs: dict[Names, dict[int, Record]] = defaultdict(dict)
        self._new: list[Description] = []
        super().__init__(path, random_state, is_trusted)

    def resume(self, series: Description, seeds: list[int]) -> dict[int, Outcome]:
        names = series.names
        saved, runs = self._saved.get(names), self._runs[names]
        if saved is None or not (runs or self._has_calls(names)):
            self._new.append(series)
            return {}
        with lines.interpreting(self._journal.path):
            self._require_same(saved, series)
            return {s: _read_outcome(runs[s], series.template) for s in seeds if s in runs}

    def begin(self) -> None:
        if not self._journal.records:
            self._journal.append(self._header())
        for series in self._new:
            self._forget_runs(series.names)
            self._journal.append({"series": list(series.names), **series.record()}, sync=False)
        super().begin()

    def _read(self) -> None:
        for line in self._journal.records[1:]:
            if "seed" in line:
                self._runs[tuple(line["series"])][line["seed"]] = line
            else:
                self._saved[tuple(line["series"])] = line

    def _run_keys(self, names: Names, run: int, seed: int) -> Record:
        return {"series": list(names), "seed": seed}


def _warm_start(template: Engine) -> str | None:
    if not (history := template.history).nfev:
        return None
    numbers = np.column_stack([history.calls["rows"], history.calls["values"]])
    checksum = zlib.crc32(np.nan_to_num(numbers, nan=np.inf).astype("<f8").tobytes())
    return f"{history.nfev} calls with checksum {checksum:08x}"


def _read_outcome(line: Record, template: Engine) -> Outcome:
    saved = schema.read_history(line, len(template.space.keys))
    pheromone = schema.read_array(line["pheromone"])
    basin = BasinSummary(**line["basin"]) if line.get("basin") else None
    return Outcome(*saved, line["stop_reason"], line["missed_target"], pheromone, basin)
