"""The `check` command: one call that is not recorded, and where each of its outputs came from."""

from __future__ import annotations

import shlex
import shutil
import time
from pathlib import Path
from typing import Any

import numpy as np

from araco_opt._cli.program import processes
from araco_opt._cli.program.failures import CallFailed, OutputUnreadable
from araco_opt._cli.program.outputs import Reader
from araco_opt._cli.program.simulator import Simulator
from araco_opt._cli.program.source import Found, Source
from araco_opt._cli.study import Study
from araco_opt._cli.terminal import DONE, UNSUCCESSFUL
from araco_opt._input.errors import InputError, prefix_errors
from araco_opt._report.phrases import misses_text, with_unit
from araco_opt._trials.results import read_results
from araco_opt._trials.shapes import is_whole
from araco_opt._words import counted, listed, quoted, to_text


def check(path: Path) -> int:
    """Print what a call at the first point of a new run gives, and whether a run could use it."""
    study = Study(path)
    with prefix_errors(study.path):
        simulator = Simulator(study, is_local=True)
        if not (points := study.new_optimizer().ask(1)):
            raise InputError("no point that meets the constraints was found. Give one as x0.")
    point, folder = points[0], study.calls_folder / "check"
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    print(f"Point:   {', '.join(_assignment(study, *each) for each in point.items())}")
    print(f"Command: {shlex.join(simulator.settings.command)}\nFolder:  {folder}", flush=True)
    began, rng = time.perf_counter(), np.random.default_rng(study.arguments["random_state"])
    try:
        simulator.execute(folder.absolute(), point, rng)
    except CallFailed as error:
        print(f"The call failed: {simulator.explained(error, folder)}{simulator.inputs.hint}")
        return UNSUCCESSFUL
    finally:
        processes.stop(simulator.run)
    print(f"The program took {time.perf_counter() - began:.2g} seconds.\n")
    outputs = _show_outputs(simulator, folder)
    cause = "an output could not be read." if outputs is None else _failure(study, outputs, point)
    print(f"\nIn a run, this call would fail: {cause}" if cause else "\nThe call worked.")
    return UNSUCCESSFUL if cause else DONE


def _show_outputs(simulator: Simulator, folder: Path) -> dict[str, Any] | None:
    """Return the outputs, or None if any could not be read."""
    study, sources, outputs = simulator.study, simulator.settings.sources, {}
    reader = Reader(study, folder)
    for name, source in sources.items():
        try:
            found = reader.find(name)
        except CallFailed as error:
            print(f"{name}: {simulator.explained(error, folder)}")
            continue
        outputs[name] = found and found.value
        print(_assignment(study, name, outputs[name]) + (_origin(found, source) if found else ""))
    if extras := reader.extras().keys() - study.derived.texts.keys():
        print(f"Also recorded: {listed(sorted(extras))}")
    return outputs if len(outputs) == len(sources) else None


def _origin(found: Found, source: Source) -> str:
    if found.line is None:
        return f"\n    from {found.file}"
    matched = counted(found.count, "row" if source.column else "line") + " matched"
    number = source.match or -1
    which = {1: "the first", -1: "the last"}.get(number, f"match {number}")
    if found.count > 1:
        matched += f", of which {'each' if source.takes_all else which} is taken"
    place = f"{found.file}, line {found.line} ({matched})"
    return f"\n    from {place}: {quoted(found.text, 100)}"


def _failure(study: Study, outputs: dict[str, Any], point: dict[str, Any]) -> str:
    """Print the derived outputs and any missed limit. Return why the call fails, if it does."""
    goal = study.goal
    try:
        outputs = study.derived.added_to(outputs, point)
        for name, text in study.derived.texts.items():
            print(f"{_assignment(study, name, outputs[name])}\n    from {text}")
        results = read_results(goal, [study.with_errors(outputs)], 1)
    except (OutputUnreadable, ValueError, TypeError) as error:
        return str(error)
    has_gaps = goal.nan_policy and is_whole(goal, results.outputs[0])
    if results.failed[0] and has_gaps:
        print("\nSome residuals are NaN. If that is so in every call, they count as gaps.")
        return ""
    if not results.failed[0] and not _is_feasible(study, point, outputs):
        missed = misses_text(outputs, goal.limits, study.units)
        print(f"\nThis point misses a limit, which is no failure: {missed}.")
    return str(results.errors[0])


def _is_feasible(study: Study, point: dict[str, Any], outputs: dict[str, Any]) -> bool:
    optimizer = study.new_optimizer()
    optimizer.tell(point, outputs)
    return bool(optimizer.result().feasible)


def _assignment(study: Study, name: str, value: Any) -> str:
    if value is None:
        return f"{name} is missing"
    text = f"{value:.10g}" if isinstance(value, float) else to_text(value)
    if isinstance(value, list | np.ndarray):
        numbers = np.asarray(value, dtype=float).ravel()
        text = f"[{listed(f'{each:.6g}' for each in numbers)}]"
    return f"{name} = {with_unit(text, study.units.get(name))}"
