"""What a state file records of its study, and the optimizer that the file holds."""

from __future__ import annotations

from contextlib import suppress
from pathlib import Path
from typing import Any

from araco_opt import AracoOptimizer
from araco_opt._cli import edits
from araco_opt._cli.constraints import read_constraints
from araco_opt._cli.program.inputs import fingerprints
from araco_opt._cli.study import Study
from araco_opt._cli.words import listed
from araco_opt._engine.engine import Engine
from araco_opt._optimizer.optimizer import engine_of
from araco_opt._saving import lines, run_file, schema
from araco_opt._saving.lines import Record
from araco_opt._saving.variables import rebuild_variables

STUDY = "study"  # the key, in the file's first line, of what `study_record` returns


def study_record(study: Study, before: Record | None) -> Record:
    """Return what a state file keeps of the study, beside the optimizer's own settings."""
    program = before["program"] if before else {}
    with suppress(ValueError, OSError):  # only `run` needs the program's files
        if study.simulator:
            program = fingerprints(study.simulator, study.path.parent.resolve())
    return {
        "constraints": study.constraints,
        "cost": study.cost,
        "outputs": edits.descriptions_of(study),
        "program": program,
        "changes": list(before["changes"]) if before else [],
    }


def program_change(before: Record, now: Record, calls: int) -> str:
    old, new = before["program"], now["program"]
    changed = [name for name in new if old and old.get(name) != new[name]]
    return f"After the first {calls} calls, {listed(changed)} changed." * bool(changed)


def is_edited(study: Study, engine: Engine, header: Record) -> bool:
    """Tell whether the saved calls must be judged anew."""
    before = header.get(STUDY)
    if before is None:
        is_same = not study.derived.texts
    else:
        now = study.constraints, study.cost, edits.descriptions_of(study)
        is_same = (before["constraints"], before["cost"], before["outputs"]) == now
    try:
        schema.require_same_run(study.state, header, engine)
    except ValueError:
        return True
    return not is_same


def new_optimizer(path: Path, header: Record) -> AracoOptimizer:
    constraints = None
    if header.get("constraints") and STUDY in header:
        with lines.interpreting(path):
            variables: Any = rebuild_variables(header["variables"], {})
            constraints = read_constraints(header[STUDY]["constraints"], variables)
    return AracoOptimizer(**run_file.arguments(path, header, {}, constraints))


def restored(path: Path, records: list[Record]) -> AracoOptimizer:
    optimizer = new_optimizer(path, records[0])
    run_file.restore(engine_of(optimizer), path, records, "")
    return optimizer
