"""Read the results that users tell, in whatever container they come."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from copy import deepcopy
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from araco_opt._space.capacity import check_output
from araco_opt._space.goal import Goal, Outputs
from araco_opt._space.values import describe, read_value, read_values
from araco_opt._trials.measurement import Measurement, OnBadError, one_by_one, without_errors
from araco_opt._trials.table import FailureKind, Trials, objects
from araco_opt._words import suggestion

NAN_HINT = 'If the data have gaps there, mask them, or give nan_policy="omit".'
MARKED_AS_FAILED = "The trial was marked as failed."
_MISSING = "There is no output "


class _Reading(NamedTuple):
    outputs: Outputs
    error: str = ""
    failure_kind: FailureKind = FailureKind.NO_VALUE
    value: float = math.nan


def read_results(
    goal: Goal | None,
    returned: Any,
    count: int,
    strict: bool = True,
    on_bad_error: OnBadError = None,
) -> Trials:
    """Unless `strict`, a call without an output that the goal names is a failure, not an error.

    With `on_bad_error`, a `Measurement` with a bad error keeps its value, and nothing is raised.
    """
    if goal is None:
        given, stderr = without_errors(_values_for_each(returned), on_bad_error)
        values, errors = read_values(given, count)
        kinds = dict.fromkeys(errors, FailureKind.RAISED)
        trials = with_failures(Trials(values=values), errors, kinds)
    else:
        given, stderr = without_errors(_one_for_each(returned, count), on_bad_error)
        trials = _read_outputs(goal, given, count, strict)
    return trials if stderr is None else trials.replace(stderr=stderr)


def _values_for_each(returned: Any) -> Any:
    """Return a batch in which measurements can be found. `read_values` takes any other as it is."""
    if isinstance(returned := one_by_one(returned), Measurement):
        return [returned]
    if isinstance(returned, Iterable) and not hasattr(returned, "ndim"):
        return returned if isinstance(returned, str | bytes | Mapping) else list(returned)
    return returned


def _read_outputs(goal: Goal, given: list[Any], count: int, strict: bool) -> Trials:
    if len(given) != count:
        raise ValueError(
            f"Expected {count} dicts of outputs, one for each point, got {len(given)}."
        )
    calls = [_read_call(goal, each) for each in given]
    for call in calls:
        if strict and call.failure_kind == FailureKind.MISSING_OUTPUT:
            raise ValueError(call.error)
    values = np.array([call.value for call in calls], dtype=float)
    return with_failures(
        Trials(values=values, outputs=objects(call.outputs for call in calls)),
        {position: call.error for position, call in enumerate(calls) if call.error},
        {position: call.failure_kind for position, call in enumerate(calls) if call.error},
    )


def with_failures(trials: Trials, errors: dict[int, str], kinds: dict[int, FailureKind]) -> Trials:
    """Return the trials with those at some positions failed, with these messages and kinds."""
    if not errors:
        return trials
    values, messages, failure_kinds = (
        each.copy() for each in (trials.values, trials.errors, trials.failure_kinds)
    )
    for position, error in errors.items():
        values[position], messages[position] = math.nan, error
        failure_kinds[position] = kinds[position]
    return trials.replace(values=values, errors=messages, failure_kinds=failure_kinds)


def kind_of_message(error: str) -> FailureKind:
    """Infer a failure's kind where only its message was kept: in a table, or an older file."""
    if error == MARKED_AS_FAILED:
        return FailureKind.REPORTED
    if error.startswith(_MISSING):
        return FailureKind.MISSING_OUTPUT
    if error.startswith("Output "):
        return FailureKind.UNDECLARED_NAN if error.endswith(NAN_HINT) else FailureKind.BAD_OUTPUT
    return FailureKind.RAISED if error else FailureKind.NO_VALUE


def split_columns(returned: Any, count: int) -> Any:
    """Turn a dict of columns into one dict for each call. Return anything else unchanged."""
    if not isinstance(returned, Mapping):
        return returned
    columns = {name: one_by_one(column) for name, column in returned.items()}
    for name, column in columns.items():
        if isinstance(column, str) or np.shape(column)[:1] != (count,):
            raise ValueError(
                f"Expected a dict of outputs for each of {count} points, or one dict with {count} "
                f"entries under each name, but {name!r} is {column!r}."
            )
    return [dict(zip(columns, call, strict=True)) for call in zip(*columns.values(), strict=True)]


def require_same_sizes(goal: Goal | None, results: Trials, like: Outputs | None) -> None:
    """Compare the calls with `like`, an earlier call's outputs, or else with the first of them."""
    if goal is None:
        return
    for outputs in results.outputs[~results.failed]:
        like = like or outputs
        if error := size_error(goal, outputs, like):
            raise ValueError(f"{error} For a call that failed, give NaN or None.")


def size_error(goal: Goal, outputs: Outputs, like: Outputs) -> str:
    """Describe the first output whose size differs from that in `like`, if there is one."""
    for name in goal.modelled:
        if (size := np.size(outputs[name])) != (expected := np.size(like[name])):
            return (
                f"Output {name!r} has {size} elements, but an earlier call gave {expected}. Its "
                "size must stay the same."
            )
    return ""


def numbers_in(value: Any) -> np.ndarray:
    """Return an output of a failed call as a flat array, or as one NaN if it is not numeric."""
    try:
        return np.ravel(_numbers("", value)).astype(float)
    except TypeError:
        return np.full(1, np.nan)


def misses_a_limit(goal: Goal, outputs: Outputs) -> bool:
    """Tell whether a call, which may lack some outputs, is known to be infeasible."""
    known = {name: numbers_in(outputs.get(name)) for name in goal.limits}
    finite = {name: numbers[np.isfinite(numbers)] for name, numbers in known.items()}
    return any(goal.violations(finite).values())


def _one_for_each(returned: Any, count: int) -> list[Any]:
    if hasattr(returned, "columns") and hasattr(returned, "to_dict"):
        return returned.to_dict("records") if hasattr(returned, "index") else returned.to_dicts()
    if isinstance(returned, Mapping):
        return [returned] if count == 1 else split_columns(returned, count)
    if _is_row_of_table(returned):
        return [returned]
    is_batch = isinstance(returned, Iterable) and not isinstance(returned, str | bytes)
    return list(returned) if is_batch and getattr(returned, "ndim", None) != 0 else [returned]


def _is_row_of_table(value: Any) -> bool:
    if not (hasattr(value, "keys") and hasattr(value, "items")):
        return False
    return all(isinstance(name, str) and not isinstance(v, Mapping) for name, v in value.items())


def _read_call(goal: Goal, call: Any) -> _Reading:
    if isinstance(call, BaseException):
        return _Reading({}, describe(call), FailureKind.RAISED)
    if not hasattr(call, "items"):
        if _is_blank(call):
            return _Reading({})
        raise TypeError(
            f"With objective=, a call must give a dict with the outputs {_needed(goal)} (or None "
            f"for a failure), got {call!r}."
        )
    outputs = {str(name): _recorded(value) for name, value in call.items()}
    present = [name for name in _needed(goal) if name in outputs]
    blank = [name for name in present if outputs[name] is None]
    outputs |= {name: _numbers(name, outputs[name]) for name in present}
    for name in present:
        check_output(name, np.size(outputs[name]))
    if unmasked := _with_unmasked_nan(goal, call, outputs):
        error = f"Output {unmasked!r} has NaN. {NAN_HINT}"
        return _Reading(outputs, error, FailureKind.UNDECLARED_NAN)
    for name in present:
        if not np.isfinite(outputs[name]).all():
            state = "missing" if name in blank else "NaN or inf"
            return _Reading(outputs, f"Output {name!r} is {state}.", FailureKind.BAD_OUTPUT)
    if missing := [name for name in _needed(goal) if name not in outputs]:
        guess = suggestion(missing[0], outputs)
        error = f"{_MISSING}{missing[0]!r}: the call gave {list(outputs)}.{guess}"
        return _Reading(outputs, error, FailureKind.MISSING_OUTPUT)
    for name in goal.objective_names:
        if not (size := np.size(outputs[name])) or (size > 1 and not goal.squares):
            raise ValueError(
                f"The objective {name!r} has {size} elements. It must be one number, or residuals "
                f"with objective=SumOfSquares({name!r})."
            )
    if math.isinf(value := goal.value(outputs)):
        return _Reading(outputs, f"The squares of {name!r} overflow.")
    return _Reading(outputs, value=value)


def _with_unmasked_nan(goal: Goal, call: Any, outputs: Outputs) -> str | None:
    """Return an output with some NaN residuals that the user has not declared to be gaps."""
    for name in goal.objective_names if goal.squares and not goal.nan_policy else ():
        is_nan = np.isnan(outputs.get(name, 0.0))
        if is_nan.any() and not is_nan.all() and (is_nan & ~_mask_of(call[name])).any():
            return name
    return None


def _mask_of(value: Any) -> np.ndarray:
    if isinstance(value, list | tuple):  # which may hold masked rows or `numpy.ma.masked`
        return np.array(list(map(_mask_of, value)))
    return np.ma.getmaskarray(value)


def _needed(goal: Goal) -> list[str]:
    return list(dict.fromkeys(goal.modelled))


def _is_blank(value: Any) -> bool:
    try:
        return not math.isfinite(read_value(value))
    except TypeError:
        return False


def _recorded(value: Any) -> Any:
    """Return an output for the history, copied in case the simulator reuses its buffers."""
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, np.ma.MaskedArray) and value.dtype.kind in "fiub":
        value = np.ma.filled(value.astype(float), np.nan)
    if isinstance(value, np.ndarray):
        return value.copy() if value.ndim else value.item()
    return deepcopy(value) if type(value) in (list, dict) else value


def _numbers(name: str, value: Any) -> Any:
    """Return an output that the goal names, as a plain number or an array of floats."""
    if isinstance(value, bool | int | float):
        return value if abs(value) < 2**63 else float(value)
    try:
        if not isinstance(value, Iterable):
            return float(value) if isinstance(value, Real) else read_value(value)
        array = np.asarray(value)
        if array.dtype.kind == "O":
            array = np.reshape([read_value(item) for item in array.flat], array.shape)
        if array.dtype.kind in "fiub":
            return array.astype(float) if array.ndim else float(array)
    except (TypeError, ValueError):
        pass
    raise TypeError(f"Output {name!r} must be a real number or an array of them, got {value!r}.")
