"""Turn records of format version 2 into those of version 3."""

from __future__ import annotations

import numpy as np

from araco_opt._saving.codec import decode, encode, read_array, write_array
from araco_opt._saving.lines import Record
from araco_opt._saving.trials import write_trials
from araco_opt._space.search_space import is_among
from araco_opt._space.values import without_commands
from araco_opt._trials.results import MARKED_AS_FAILED, kind_of_message, with_failures
from araco_opt._trials.table import FailureKind, Trials

_ID_IN_SHEETS = "trial id"  # an output of each trial that was told by a sheet


def upgrade(record: Record) -> Record:
    """It takes a line of a run, an experiment or a comparison. Trials are numbered in order."""
    record = dict(record)
    if "tell" in record:
        return _with_failure_kinds(record)
    if "version" in record:
        record["version"] = 3
    if record.get("strategy") in ("araco", "raco"):
        record["params"] = {"expand_all": False} | record["params"]
    if "calls" in record:
        record["calls"] = _calls(record["calls"])
    if "pending" in record:
        first, count = record["nfev"], len(read_array(record["pending"]))
        record["pending"] = {"points": record["pending"], "trial": [*range(first, first + count)]}
        record["next_trial"] = first + count
    return record


def _calls(old: Record) -> Record:
    calls = _with_failure_kinds(old)
    rows, is_allowed = read_array(old["points"]), read_array(calls.pop("allowed"), bool)
    calls["trial"] = write_array(np.arange(len(rows)))
    if not is_allowed.all():  # a call counted as superseded if another at its point was allowed
        is_repeated = is_among(rows, rows[is_allowed])
        calls["status"] = [
            [position, "superseded" if is_repeated[position] else "outside"]
            for position in np.flatnonzero(~is_allowed).tolist()
        ]
    if "former" in old:  # which went by name first
        former: dict[int, Record] = {}
        for name, values in decode(old["former"]).items():
            for position, value in values.items():
                former.setdefault(position, {})[name] = value
        calls["former"] = [[position, encode(values)] for position, values in former.items()]
    return {key: each for key, each in calls.items() if each or key not in ("met", "outputs")}


def _with_failure_kinds(old: Record) -> Record:
    """Messages also lose any command in them, which must not reach a report."""
    errors = {position: without_commands(text) for position, text in old["errors"]}
    kinds = {position: kind_of_message(text) for position, text in errors.items()}
    for position, outputs in enumerate(old.get("outputs") or ()):
        if _ID_IN_SHEETS in outputs and errors.get(position, "").endswith("is NaN or inf."):
            errors[position], kinds[position] = MARKED_AS_FAILED, FailureKind.REPORTED
    failed = with_failures(Trials(values=read_array(old["values"])), errors, kinds)
    return old | write_trials(failed) | {"values": old["values"]}
