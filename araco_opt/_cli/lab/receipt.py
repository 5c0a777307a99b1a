"""What `tell` prints: how it read the sheet, what it recorded, and the answer so far."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from araco_opt._cli.lab.ids import DIGITS, TrialIndex
from araco_opt._cli.lab.sheet import Sheet, SheetEntry
from araco_opt._cli.state import State
from araco_opt._report.fields import own_column, suspects_in
from araco_opt._report.phrases import assignments, misses_text, value_text
from araco_opt._report.summary import Summary
from araco_opt._trials.table import TrialStatus
from araco_opt._words import counted, listed

_SET_ASIDE = {
    TrialStatus.SUPERSEDED: "superseded by a later trial at that point",
    TrialStatus.OUTSIDE: "outside the bounds, steps or constraints",
    TrialStatus.COARSE: "at a coarse level",
    TrialStatus.DISCARDED: "discarded",
}


def receipt(
    state: State, path: Path, sheet: Sheet, new: list[SheetEntry], changed: list[SheetEntry]
) -> str:
    study, index, result = state.study, TrialIndex(state), state.optimizer.result()
    forms = "; ".join(sheet.table.forms)
    lines = [f"Read {counted(len(sheet.entries), 'row')} from {path} ({forms})."]
    trials, feasible = state.engine.history.trials, own_column(result, "feasible")
    for entry in new + changed:
        position = index.told[entry.id]
        point, outputs = index.calls[position]
        given = {name: outputs[name] for name in [*study.measured, *study.outputs]}
        for name, error in (trials.stderr[position] or {}).items():
            given[name] = f"{value_text(given[name], DIGITS)} +/- {value_text(error, DIGITS)}"
        shown = "failed" if entry.has_failed else assignments(given, study.units, DIGITS)
        line = f"  {entry.id}: {assignments(point, study.units, DIGITS)} -> {shown}"
        if entry in changed:
            line += " (corrected)"
        missed = "" if feasible[position] else misses_text(outputs, result.subject_to, study.units)
        if reason := _SET_ASIDE.get(trials.status[position]):
            line += f" ({reason}, so never the answer)"
        elif missed:
            line += f" (infeasible: {missed})"
        lines.append(line)
    unchanged = index.told.keys() - {entry.id for entry in new + changed}
    is_suspect = suspects_in(result.history)
    groups: dict[str, list[Any]] = {
        "Told before, and unchanged": [t.id for t in sheet.entries if t.id in unchanged],
        "Not taken, since a result is blank": [t.id for t in sheet.entries if t.is_partial],
        "Suspect, and left out of the estimates": [
            number for number, position in index.told.items() if is_suspect[position]
        ],
        "Still pending": list(index.pending),
        "Passed over": [*sheet.table.ignored_columns, *sheet.ignored_rows],
    }
    lines += [f"{label}: {listed(items)}" for label, items in groups.items() if items]
    summary = Summary(result, study.units)
    if headline := summary.headline():
        point_text = assignments(result.x, study.units, DIGITS)
        lines.append(f"{counted(result.nfev, 'trial')} so far. {headline}, at {point_text}")
    if chance := summary.chance():
        lines.append(chance)
    return "\n".join(lines)
