"""What a state file records of its study, and the optimizer that the file holds."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

from araco_opt import AracoOptimizer
from araco_opt._cli import edits
from araco_opt._cli.constraints import read_constraints
from araco_opt._cli.encodings import composed
from araco_opt._cli.errors import InputError
from araco_opt._cli.program.folders import FOLDER
from araco_opt._cli.program.inputs import PROGRAM, fingerprints
from araco_opt._cli.study import Study
from araco_opt._engine.engine import Engine
from araco_opt._optimizer.optimizer import engine_of
from araco_opt._saving import lines, schema
from araco_opt._saving.lines import Record
from araco_opt._saving.saved_run import SavedRun
from araco_opt._saving.variables import rebuild_variables

STUDY = "study"  # the key, in the file's first line, of what `study_record` returns


def study_record(study: Study, before: Record | None) -> Record:
    """Return what a state file keeps of the study, beside the optimizer's own settings.

    `program` describes the program that the calls are known to be of, so only `run` changes it.
    """
    return {
        "constraints": study.constraints,
        "cost": study.cost,
        "outputs": edits.descriptions_of(study),
        "units": study.units,
        "program": dict(before["program"]) if before else {},
        "changes": list(before["changes"]) if before else [],
    }


def with_composed_names(records: list[Record]) -> list[Record]:
    """Earlier releases saved names in the Unicode form in which they were typed."""
    return composed(records, but={FOLDER, "errors", "program"})  # which hold files' names


def program_of(study: Study) -> dict[str, str]:
    assert study.simulator is not None
    return fingerprints(study.simulator, study.path.parent.resolve())


def program_changes(before: dict[str, str], now: dict[str, str]) -> list[str]:
    """Name what is known to have changed. Older files hashed only some of the files."""
    names = now | before if PROGRAM in before else [name for name in now if name in before]
    return [name for name in names if before.get(name) != now.get(name)]


def unchecked_changes(study: Study, record: Record | None) -> list[str]:
    with suppress(InputError, OSError):  # only `run` needs the program's files
        if record and study.simulator:
            return program_changes(record["program"], program_of(study))
    return []


def changed_unit(study: Study, before: Record) -> str:
    """For trials by hand, only the unit says what a number means. A program knows its own."""
    for name, unit in before.get("units", {}).items():
        is_typed = study.simulator is None and name in (*study.variables, *study.measured)
        if is_typed and study.units.get(name, unit) != unit:
            return (
                f"Their {name!r} is in {unit}, not {study.units[name]}. Keep that unit. If only "
                "the label was wrong, leave it out until after the next ask."
            )
    return ""


def is_edited(study: Study, engine: Engine, header: Record) -> bool:
    """Tell whether the saved calls must be judged anew."""
    before = header.get(STUDY)
    if before is None:
        is_same = not study.derived.texts
    else:
        now = study.constraints, study.cost, edits.descriptions_of(study)
        is_same = (before["constraints"], before["cost"], before["outputs"]) == now
        is_same = is_same and not changed_unit(study, before)
    try:
        schema.require_same_run(study.state, header, engine)
    except ValueError:
        return True
    return not is_same


def restored(saved: SavedRun) -> AracoOptimizer:
    """Return the optimizer that a file holds. A study's file has its constraints as text."""
    header, constraints = saved.header, None
    if header["constraints"] and STUDY in header:
        with lines.interpreting(saved.path):
            variables: Any = rebuild_variables(header["variables"], {})
            constraints = read_constraints(header[STUDY]["constraints"], variables)
    optimizer = AracoOptimizer(**saved.arguments({}, constraints))
    saved.restore(engine_of(optimizer))
    return optimizer
