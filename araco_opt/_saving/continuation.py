"""Whether a run holds all the results of a saved one, so that it may replace the file."""

from __future__ import annotations

import numpy as np

from araco_opt._checks import is_number
from araco_opt._engine.engine import Engine
from araco_opt._engine.transfer import calls_in
from araco_opt._saving.schema import write_outputs
from araco_opt._saving.variables import describe_variables
from araco_opt._space.space import Space
from araco_opt._trials.history import History


def continues(engine: Engine, old: History, old_space: Space) -> bool:
    """Tell whether the run began with the old calls. It may have changed its domain since."""
    new, count = engine.history, len(old.calls)
    if not (count or old.nfev):
        return True
    variables = describe_variables(engine.space.variables)
    is_same_space = describe_variables(old_space.variables) == variables
    if new.nfev > len(new.calls) or old.nfev > count:  # some calls were not kept
        return is_same_space and not old.keep and _has_gone_further(engine, old)
    if count > len(new.calls):
        return False
    if old.outputs:  # whose values may have been judged anew
        if write_outputs(old.outputs) != write_outputs(new.outputs[:count]):
            return False
    elif not np.array_equal(old.calls["values"], new.calls["values"][:count], equal_nan=True):
        return False
    if is_same_space and np.array_equal(old.calls["rows"], new.calls["rows"][:count]):
        return True
    before, now = calls_in(old, old_space).columns, calls_in(new, engine.space).columns
    return all(name in now and _are_same(before[name], now[name][:count]) for name in before)


def _has_gone_further(engine: Engine, old: History) -> bool:
    """Without a history, a run's only result is its best call."""
    new, sign = engine.history, engine.settings.sign
    if new.nfev < max(old.nfev, len(old.calls)):
        return False
    if old.best is None or not old.best.meets_limits:
        return True
    return new.best is not None and sign * new.best.value <= sign * old.best.value


def _are_same(first: np.ndarray, second: np.ndarray) -> bool:
    """A file holds a dropped choice that is an object by its text."""
    pairs = zip(first.tolist(), second.tolist(), strict=True)
    return all((is_number(a) and is_number(b) and a == b) or str(a) == str(b) for a, b in pairs)
