"""Read the named outputs that users tell, in whatever container they come."""

from __future__ import annotations

import difflib
import math
from collections.abc import Iterable, Mapping
from copy import deepcopy
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from araco_opt._space.capacity import check_output
from araco_opt._space.goal import Goal, Outputs
from araco_opt._space.values import describe, read_value, read_values

_ABOUT_AN_OUTPUT, _MISSING = "Output ", "There is no output "  # how such messages begin
NAN_HINT = 'If the data have gaps there, mask them, or give nan_policy="omit".'


class Results(NamedTuple):
    """A batch's results. A failure's value is NaN. `errors` has messages by position."""

    values: np.ndarray
    errors: dict[int, str]
    outputs: list[Outputs] | None = None  # only a run with a goal has them


def read_results(goal: Goal | None, returned: Any, count: int, strict: bool = True) -> Results:
    """Unless `strict`, a call without an output that the goal names is a failure, not an error."""
    if goal is None:
        return Results(*read_values(returned, count))
    calls = _one_for_each(returned, count)
    if len(calls) != count:
        raise ValueError(
            f"Expected {count} dicts of outputs, one for each point, got {len(calls)}."
        )
    values, errors, outputs = np.full(count, np.nan), {}, []
    for position, call in enumerate(calls):
        values[position], error, named = _read_call(goal, call)
        if strict and lacks_an_output(error) and not isinstance(call, BaseException):
            raise ValueError(error)
        outputs.append(named)
        if error:
            errors[position] = error
    return Results(values, errors, outputs)


def split_columns(returned: Any, count: int) -> Any:
    """Turn a dict of columns into one dict for each call. Return anything else unchanged."""
    if not isinstance(returned, Mapping):
        return returned
    for name, column in returned.items():
        if isinstance(column, str) or np.shape(column)[:1] != (count,):
            raise ValueError(
                f"Expected a dict of outputs for each of {count} points, or one dict with {count} "
                f"entries under each name, but {name!r} is {column!r}."
            )
    return [dict(zip(returned, call, strict=True)) for call in zip(*returned.values(), strict=True)]


def require_same_sizes(goal: Goal | None, results: Results, like: Outputs | None) -> None:
    """Compare the calls with `like`, an earlier call's outputs, or else with the first of them."""
    if goal is None or results.outputs is None:
        return
    for position in np.flatnonzero(~np.isnan(results.values)):
        like = like or results.outputs[position]
        if error := size_error(goal, results.outputs[position], like):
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


def lacks_an_output(error: str) -> bool:
    return error.startswith(_MISSING)


def is_about_an_output(error: str) -> bool:
    """Tell whether a call failed only because an output is missing, NaN or of another size."""
    return error.startswith((_ABOUT_AN_OUTPUT, _MISSING))


def has_undeclared_nan(error: str) -> bool:
    """Tell whether a call failed for NaN residuals that were neither masked nor to be omitted."""
    return error.endswith(NAN_HINT)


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


def _read_call(goal: Goal, call: Any) -> tuple[float, str, Outputs]:
    """Return a call's value, the reason if it failed, and its outputs."""
    if isinstance(call, BaseException):
        return math.nan, describe(call), {}
    if not hasattr(call, "items"):
        if _is_blank(call):
            return math.nan, "", {}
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
        return math.nan, f"Output {unmasked!r} has NaN. {NAN_HINT}", outputs
    for name in present:
        if not np.isfinite(outputs[name]).all():
            state = "missing" if name in blank else "NaN or inf"
            return math.nan, f"Output {name!r} is {state}.", outputs
    if missing := [name for name in _needed(goal) if name not in outputs]:
        guesses = difflib.get_close_matches(missing[0], list(outputs), n=1)
        guess = f" Did you mean {guesses[0]!r}?" if guesses else ""
        return math.nan, f"{_MISSING}{missing[0]!r}: the call gave {list(outputs)}.{guess}", outputs
    for name in goal.objective_names:
        if not (size := np.size(outputs[name])) or (size > 1 and not goal.squares):
            raise ValueError(
                f"The objective {name!r} has {size} elements. It must be one number, or residuals "
                f"with objective=SumOfSquares({name!r})."
            )
    if math.isinf(value := goal.value(outputs)):
        return math.nan, f"The squares of {name!r} overflow.", outputs
    return value, "", outputs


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
