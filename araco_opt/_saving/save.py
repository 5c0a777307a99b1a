"""Save a run as a whole, without losing results that the file held."""

from __future__ import annotations

from contextlib import closing
from pathlib import Path

import numpy as np

from araco_opt._checks import is_number
from araco_opt._engine.engine import Engine
from araco_opt._engine.transfer import EarlierTrials
from araco_opt._saving import snapshot
from araco_opt._saving.files import Journal, keep_copy, replace_file
from araco_opt._saving.saved_run import SavedRun
from araco_opt._saving.trials import write_outputs
from araco_opt._saving.variables import describe_variables
from araco_opt._trials.history import History


def save(engine: Engine, path: Path) -> Path | None:
    """Return the name under which the old file was kept, if it has results that the run lacks."""
    kept = None
    if path.exists():
        with closing(Journal(path, snapshot.KIND)) as journal:  # which refuses a file in use
            records = journal.records
        if records and not _continues(engine, SavedRun(path, records)):
            kept = keep_copy(path)
    replace_file(path, [snapshot.first_line(engine)])
    return kept


def _continues(engine: Engine, saved: SavedRun) -> bool:
    """Tell whether the run began with the saved trials. It may have changed its domain since."""
    try:
        history, space = saved.results(engine.space.variables)
    except ValueError:  # its choices are objects, and not those of this run
        return False
    old, new = history.trials, engine.history.trials
    if not (len(old) or history.nfev):
        return True
    saved_variables = describe_variables(space.variables)
    is_same_space = saved_variables == describe_variables(engine.space.variables)
    if engine.history.nfev > len(new) or history.nfev > len(old):  # some trials were not kept
        return is_same_space and not history.keep and _has_gone_further(engine, history)
    if len(old) > len(new):
        return False
    new = new[: len(old)]
    if "outputs" in old.columns:  # whose values may have been judged anew
        if list(map(write_outputs, old.outputs)) != list(map(write_outputs, new.outputs)):
            return False
    elif not np.array_equal(old.values, new.values, equal_nan=True):
        return False
    if is_same_space and np.array_equal(old.rows, new.rows):
        return True
    before, now = EarlierTrials.of(old, space).points, EarlierTrials.of(new, engine.space).points
    return all(name in now and _are_same(before[name], now[name]) for name in before)


def _has_gone_further(engine: Engine, old: History) -> bool:
    """Without a history, a run's only result is its best call."""
    new, sign = engine.history, engine.settings.sign
    if new.nfev < max(old.nfev, len(old.trials)):
        return False
    if old.best is None or not old.best.meets_limits:
        return True
    return new.best is not None and sign * new.best.value <= sign * old.best.value


def _are_same(first: np.ndarray, second: np.ndarray) -> bool:
    """A file holds a dropped choice that is an object by its text."""
    pairs = zip(first.tolist(), second.tolist(), strict=True)
    return all((is_number(a) and is_number(b) and a == b) or str(a) == str(b) for a, b in pairs)
