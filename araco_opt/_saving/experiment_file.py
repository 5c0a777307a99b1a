"""The files of `repeat` and `compare`: a line for each finished run, and a folder for the others.

A *series* is the runs of one method on one problem. An experiment's file holds one series, which
its first line describes. A comparison's holds many, each described by a line of its own. When a
budget is raised, a line gives the stopping rules of the runs that follow it.
"""

from __future__ import annotations

import math
import os
import zlib
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from araco_opt._checks import seed_identity, seed_of, seed_sequence
from araco_opt._engine.engine import Engine
from araco_opt._engine.outcome import Outcome
from araco_opt._engine.stopping import RunBudget
from araco_opt._saving import lines, schema, version1, version2
from araco_opt._saving.codec import decode, encode, read_array, write_array
from araco_opt._saving.files import Journal, remove_file
from araco_opt._saving.fingerprint import fingerprint
from araco_opt._saving.functions import FunctionId
from araco_opt._saving.lines import Record
from araco_opt._space.space import Space

Names = tuple[str, ...]  # of a series: its problem and its method, or none in an experiment

_SAME_MARGIN = 1e-9  # relative


def run_path(folder: Path, names: Names, seed: int) -> Path:
    """Return where a run keeps its calls until it has finished."""
    return folder / f"{fingerprint(names)}-{seed}.jsonl"


@dataclass(frozen=True)
class Description:
    """What a series must share with a saved one. `functions` are by their keys in the file."""

    names: Names
    template: Engine
    functions: Mapping[str, FunctionId]
    options: str
    is_stochastic: bool

    def record(self) -> Record:
        functions = {key: function.record() for key, function in self.functions.items()}
        margins = write_array(_sample_margins(self.template.space))
        more = {"options": self.options, "margins": margins}
        return schema.identity(self.template) | self.rules() | functions | more

    def rules(self) -> Record:
        template = self.template
        return schema.write_stopping(template.stopping) | {"warm_start": _warm_start(template)}

    def difference_from(self, saved: Record) -> str:
        """Name a difference that the user may know to be harmless. Older files record less."""
        if saved.get("options", self.options) != self.options:
            return "it was written with other arguments: x0, batch_size, max_time or cost"
        if "margins" in saved:
            before, now = read_array(saved["margins"]), _sample_margins(self.template.space)
            slack = _SAME_MARGIN * np.abs(now[np.isfinite(now)]).max(initial=0)
            if before.shape != now.shape or not np.allclose(before, now, 0, slack, equal_nan=True):
                return "it was written with other constraints"
        # A check call judges the objective, but under noise it would miss a small change.
        keys = self.functions.keys() - ({"function"} if self._is_deterministic(saved) else set())
        differences = (self.functions[key].difference_from(saved.get(key)) for key in sorted(keys))
        return next(filter(None, differences), "")

    def _is_deterministic(self, saved: Record) -> bool:
        return not (self.is_stochastic or saved["noisy"])


class SeriesFile:
    """Call `resume` for each series, then `begin`, and only then log. `begin` writes first.

    Attributes
    ----------
    sequence : the source of the runs' seeds, which is the file's own if it has one.
    folder : holds the calls of unfinished runs.
    """

    kind: str

    def __init__(self, path: str | os.PathLike[str], random_state: Any) -> None:
        self.sequence = seed_sequence(random_state)
        self.path, self._seed = Path(path), seed_identity(random_state)
        self.folder = Path(f"{self.path.resolve()}.runs")
        self._saved: dict[Names, Record] = {}
        self._runs: dict[Names, dict[int, Outcome]] = defaultdict(dict)  # by `_run_key`
        self._new: list[Description] = []
        self._with_larger_budget: list[Description] = []  # than the file has for them
        self._is_old = False
        self._journal = Journal(path, self.kind, read=self._read)

    def has_results(self, names: Names) -> bool:
        return names in self._saved and bool(self._runs[names] or self.unfinished(names))

    def was_noisy(self, names: Names) -> bool:
        return self.has_results(names) and bool(self._saved[names]["noisy"])

    def finished_runs(self, series: Description) -> list[Outcome]:
        """Return them all, whatever their seeds."""
        return list(self._runs[series.names].values())

    def began_with_warm_start(self, series: Description) -> bool:
        """Tell whether the series has results of runs that began with its warm start."""
        if not self.has_results(series.names):
            return False
        return self._saved[series.names].get("warm_start") == _warm_start(series.template)

    def unfinished(self, names: Names) -> list[Path]:
        """Return the files of the unfinished runs that have results."""
        contents = ((path, path.read_bytes()) for path in self._run_files(names))
        return [
            path for path, content in contents if b'"tell"' in content or b'"best":{' in content
        ]

    def resume(self, series: Description, seeds: list[int], is_trusted: bool) -> dict[int, Outcome]:
        """Return the finished runs among these, by seed. Raise if they are of another series."""
        if not self.has_results(series.names):
            self._new.append(series)
            return {}
        saved, runs = self._saved[series.names], self._runs[series.names]
        budget = series.template.stopping.budget
        keys = {seed: self._run_key(run, seed) for run, seed in enumerate(seeds)}
        with lines.interpreting(self.path):
            if _is_larger(_budget(saved), budget, runs.values()):
                self._with_larger_budget.append(series)
                saved = saved | {"stopping": saved["stopping"] | budget._asdict()}
            self._require_same(saved, series, is_trusted)
        finished = {seed: runs[key] for seed, key in keys.items() if key in runs}
        if not all(_meets_constraints(each, series.template.space) for each in finished.values()):
            text = "its finished runs have calls that the constraints now forbid"
            raise lines.mismatch(self.path, about(series.names) + text)
        if any(run.can_go_on_under(budget) and not run.history.keep for run in runs.values()):
            text = "a larger budget cannot continue runs that were made with keep_history=False"
            raise lines.mismatch(self.path, about(series.names) + text)
        return finished

    def log_run(self, names: Names, run: int, seed: int, outcome: Outcome) -> None:
        """A later line for the same run takes the place of an earlier one."""
        scores = None if outcome.scores is None else list(map(schema.write_answer, outcome.scores))
        self._journal.append(
            {
                **self._run_keys(names, run, seed),
                **schema.write_history(outcome.history, outcome.answer, outcome.iterations),
                "stop_reason": outcome.stop_reason,
                "missed_target": outcome.missed_target,
                "pheromone": write_array(outcome.pheromone),
                "adaptive": encode(outcome.adaptive),
                "basin": outcome.basin and outcome.basin._asdict(),
                "runaway": outcome.runaway,
                "noisy": outcome.is_noisy,
                "scores": scores,
                "scored_by": outcome.scored_by,
            }
        )

    def begin(self) -> None:
        for series in self._new:  # a file that was deleted to start over may have left some
            for path in self._run_files(series.names):
                remove_file(path)
        if self._is_old:
            self._journal.edit(_upgraded)
        self._write_descriptions()
        for series in self._with_larger_budget:
            rules = schema.write_stopping(series.template.stopping)
            self._journal.append({"series": list(series.names), **rules}, sync=False)
        with suppress(PermissionError):  # runs then go without their files
            self.folder.mkdir(exist_ok=True)

    def complete(self) -> None:
        with suppress(OSError):  # it holds runs that this job did not ask for
            self.folder.rmdir()

    def close(self) -> None:
        self._journal.close()

    def _read(self, records: Iterator[Record]) -> None:
        """Each run is read as its line comes, since as JSON it takes several times the memory."""
        with lines.interpreting(self.path):
            header = next(records)
            if self._seed:
                lines.require_same(self.path, header, {"random_state": self._seed})
            self.sequence = seed_of(header["random_state"])
            self._is_old = header["version"] < lines.VERSION
            for line in _upgraded(chain([header], records)):
                names = tuple(line.get("series", ()))
                if "variables" in line:
                    self._saved[names] = line
                elif "calls" in line:
                    key = line["seed" if names else "run"]
                    self._runs[names][key] = _read_outcome(line, self._saved[names])
                elif "stopping" in line:
                    self._saved[names] = self._saved[names] | {"stopping": line["stopping"]}

    def _write_descriptions(self) -> None:
        raise NotImplementedError

    def _run_key(self, run: int, seed: int) -> int:
        raise NotImplementedError

    def _run_keys(self, names: Names, run: int, seed: int) -> Record:
        raise NotImplementedError

    def _header(self, **content: Any) -> Record:
        return lines.header(self.kind, **content, random_state=seed_identity(self.sequence))

    def _run_files(self, names: Names) -> list[Path]:
        return sorted(self.folder.glob(f"{fingerprint(names)}-*.jsonl*"))

    def _require_same(self, saved: Record, series: Description, is_trusted: bool) -> None:
        where, template = about(series.names), series.template
        try:
            schema.require_same_run(self.path, saved | {"noisy": template.settings.noisy}, template)
            lines.require_same(self.path, {"warm_start": None} | saved, series.rules())
        except ValueError as error:
            raise ValueError(str(error).replace("this run: ", f"this run: {where}", 1)) from None
        if not is_trusted and (difference := series.difference_from(saved)):
            raise lines.other_problem(self.path, where + difference)


class ExperimentFile(SeriesFile):
    kind = "experiment"

    def _write_descriptions(self) -> None:
        if self._new:
            self._journal.rewrite([self._header(**self._new[0].record())])

    def _run_key(self, run: int, seed: int) -> int:
        return run

    def _run_keys(self, names: Names, run: int, seed: int) -> Record:
        return {"run": run}


class ComparisonFile(SeriesFile):
    kind = "comparison"

    def _write_descriptions(self) -> None:
        if self._journal.is_empty:
            self._journal.append(self._header())
        for series in self._new:
            self._journal.append({"series": list(series.names), **series.record()}, sync=False)

    def _run_key(self, run: int, seed: int) -> int:
        return seed

    def _run_keys(self, names: Names, run: int, seed: int) -> Record:
        return {"series": list(names), "seed": seed}


def about(names: Names) -> str:
    """Return the words that begin a message about a series of a comparison."""
    return "for {1!r} on {0!r}, ".format(*names) if names else ""


def _budget(series: Record) -> RunBudget:
    return schema.read_stopping(series).budget


def _is_larger(before: RunBudget, now: RunBudget, runs: Collection[Outcome]) -> bool:
    """Tell whether the budget has changed, and leaves room for all that was spent under it."""
    most_calls = max((run.history.nfev for run in runs), default=0)
    most_iterations = max((run.iterations for run in runs), default=0)
    return now != before and (
        (now.max_evals or math.inf) >= (before.max_evals or most_calls)
        and (now.max_iter or math.inf) >= (before.max_iter or most_iterations)
    )


def _sample_margins(space: Space) -> np.ndarray:
    """Return the constraints' values at a few points, which change when the constraints do."""
    if not space.constraints.count:
        return np.empty(0)
    rows, equalities = np.vstack([space.resting, space.start_box()]), space.constraints.equalities
    margins = space.constraints.margins(rows, space.to_points), equalities.margins(rows)
    return np.hstack(margins).ravel()


def _meets_constraints(outcome: Outcome, space: Space) -> bool:
    if not space.constraints.count:
        return True
    answers = [] if outcome.answer is None else [outcome.answer.row]
    return bool(space.still_allows(np.vstack([outcome.history.usable().rows, *answers])).all())


def _warm_start(template: Engine) -> str | None:
    if not (history := template.history).nfev:
        return None
    numbers = np.column_stack([history.trials.rows, history.trials.values])
    checksum = zlib.crc32(np.nan_to_num(numbers, nan=np.inf).astype("<f8").tobytes())
    return f"{history.nfev} calls with checksum {checksum:08x}"


def _upgraded(records: Iterator[Record]) -> Iterator[Record]:
    header = next(records)
    for line in chain([header], records):
        if header["version"] < 2:
            line = version1.upgrade_experiment(line, header["direction"])
        yield version2.upgrade(line) if header["version"] < 3 else line


def _read_outcome(line: Record, series: Record) -> Outcome:
    scores = line.get("scores")
    return Outcome(
        schema.read_history(line, len(series["variables"])),
        schema.read_answer(line.get("answer")),
        line["nit"],
        line["stop_reason"],
        line["missed_target"],
        read_array(line["pheromone"]),
        schema.read_basin(line),
        runaway=line.get("runaway", []),
        is_noisy=(series | line)["noisy"],
        scores=None if scores is None else list(filter(None, map(schema.read_answer, scores))),
        scored_by=line.get("scored_by", "mean"),
        adaptive=decode(line.get("adaptive")) or {},
        budget=_budget(series),
    )
