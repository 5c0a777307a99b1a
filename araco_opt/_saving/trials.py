"""Trials as a file holds them: by column, without those that have only their default."""

from __future__ import annotations

from typing import Any

import numpy as np

from araco_opt._saving.codec import decode, encode, read_array, read_rows, storable, write_array
from araco_opt._saving.lines import NewerContent, Record
from araco_opt._space.goal import Outputs
from araco_opt._trials.table import COLUMNS, Trials, objects

# The columns by their keys. These have an entry for each trial:
_NUMBERS = {
    "trial": "ids",
    "values": "values",
    "nit": "iterations",
    "met": "meets_limits",
    "durations": "durations",
    "costs": "costs",
}
# These list the position and the entry of each trial that differs from the default:
_SPARSE = {
    "errors": "errors",
    "failure": "failure_kinds",
    "status": "status",
    "source": "sources",
    "stderr": "stderr",
    "former": "former",
}
_WORDS = {  # for the members of the enumerations, in their order
    "failure": (
        *("no value", "raised", "timed out", "crashed", "reported"),
        *("missing output", "bad output", "undeclared NaN"),
    ),
    "status": ("valid", "outside", "superseded", "coarse", "discarded"),
    "source": ("own", "warm start"),
}


def write_trials(trials: Trials, is_packed: bool = False) -> Record:
    record = {}
    if "rows" in trials.columns:
        record["points"] = write_array(trials.rows, is_packed)
    for key, name in _NUMBERS.items():
        if name in trials.columns and (key in ("trial", "values") or _differs(trials, name).any()):
            record[key] = write_array(trials.columns[name], is_packed)
    if "outputs" in trials.columns:
        record["outputs"] = list(map(write_outputs, trials.outputs))
    for key, name in _SPARSE.items():
        if name in trials.columns and len(positions := np.flatnonzero(_differs(trials, name))):
            entries = trials.columns[name][positions].tolist()
            pairs = zip(positions.tolist(), entries, strict=True)
            record[key] = [[position, _write_entry(key, entry)] for position, entry in pairs]
    return record


def read_trials(record: Record, width: int) -> Trials:
    """A column or a word that is unknown may decide what can be the answer, so it is refused."""
    if unknown := record.keys() - {"points", "outputs", *_NUMBERS, *_SPARSE}:
        raise NewerContent(f"trials with {min(unknown)!r}")
    columns = {
        name: read_array(record[key], COLUMNS[name].dtype)
        for key, name in _NUMBERS.items()
        if key in record
    }
    if "points" in record:
        columns["rows"] = read_rows(record["points"], width)
    if "outputs" in record:
        columns["outputs"] = objects(map(read_outputs, record["outputs"]))
    trials = Trials(**columns)
    for key in record.keys() & _SPARSE.keys():
        column = columns[_SPARSE[key]] = getattr(trials, _SPARSE[key])
        for position, entry in record[key]:
            column[position] = _read_entry(key, entry)
    if len(set(map(len, columns.values()))) > 1:
        raise IndexError("columns of different lengths")
    return Trials(**columns)


def write_outputs(outputs: Outputs) -> Record:
    return {name: encode(storable(value)) for name, value in outputs.items()}


def read_outputs(record: Record) -> Outputs:
    return {name: decode(value) for name, value in record.items()}


def _differs(trials: Trials, name: str) -> np.ndarray:
    column = trials.columns[name]
    return ~np.isnan(column) if column.dtype == float else column != COLUMNS[name].default


def _write_entry(key: str, entry: Any) -> Any:
    return _WORDS[key][entry] if key in _WORDS else encode(storable(entry))


def _read_entry(key: str, entry: Any) -> Any:
    if key not in _WORDS:
        return decode(entry)
    if entry not in _WORDS[key]:
        raise NewerContent(f"a trial with the {key} {entry!r}")
    return _WORDS[key].index(entry)
