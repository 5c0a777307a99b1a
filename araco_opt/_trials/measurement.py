"""Values that are told together with their standard errors."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from araco_opt._space.values import read_value
from araco_opt._trials.table import Trials, objects

OnBadError = Callable[[Exception], None] | None

# The latest floats that were made of measurements, each with its measurement.
_CASTS: deque[tuple[float, Measurement]] = deque(maxlen=1024)


@dataclass(frozen=True)
class Measurement:
    """A value with a standard error that you know, as for the mean of several replicates.

    It stands wherever a value does: in `AracoOptimizer.tell`, as what an objective returns, also
    to Optuna, and as a named output. It needs ``noisy=True`` or ``noisy="robust"``. Some results
    may have an error and others none. A common noise, which is learnt from the calls, adds to it,
    so an error of 0 does not mean that the value is exact.

    Parameters
    ----------
    value : float or array
    stderr : float or array
        In the value's units, and at least 0. An array has one error for all its elements, or one
        for each. NaN or ``None`` means that it is not known, as for a single replicate. It is
        checked when it is told, so that a bad error does not cost the value.

    Examples
    --------
    >>> from araco_opt import AracoOptimizer
    >>> opt = AracoOptimizer([(0, 1)], noisy=True)
    >>> opt.tell([[0.2], [0.7]], [Measurement(3.2, stderr=0.4), 2.9])
    >>> opt.history["fun_stderr"].tolist()
    [0.4, nan]
    """

    value: Any
    stderr: Any

    def __float__(self) -> float:
        number = float(self.value) * 1.0  # a new object, which `cast_from` can recognise
        _CASTS.append((number, self))
        return number


def cast_from(number: float) -> Measurement | float:
    """Undo a recent ``float(measurement)``. Optuna passes a sampler nothing but that float."""
    return next((source for cast, source in _CASTS.copy() if cast is number), number)


def require_noise(trials: Trials, noisy: bool | str) -> None:
    if not noisy and "stderr" in trials.columns:
        raise ValueError(
            'A Measurement needs noisy=True or noisy="robust". Without noise, every value is '
            "taken as exact."
        )


def one_by_one(batch: Any) -> Any:
    """Turn a measurement of an array into one for each row. Return anything else unchanged."""
    if not isinstance(batch, Measurement) or not np.ndim(batch.value):
        return batch
    values, errors = list(batch.value), batch.stderr
    if np.shape(errors)[:1] != (len(values),):  # one for all, or else a bad one that is refused
        errors = [errors] * len(values)
    return [Measurement(*pair) for pair in zip(values, errors, strict=True)]


def without_errors(calls: Any, on_bad_error: OnBadError) -> tuple[Any, np.ndarray | None]:
    """Split what some calls gave into plain results, and the column `stderr` if any has an error.

    A bad error is raised, or else passed to `on_bad_error` and left out.
    """
    if not (_holds_objects(calls) and any(map(_gives_measurement, calls))):
        return calls, None
    plain, errors = zip(*(_split_call(call, on_bad_error) for call in calls), strict=True)
    return list(plain), objects(errors) if any(each is not None for each in errors) else None


def _holds_objects(value: Any) -> bool:
    kind = getattr(getattr(value, "dtype", None), "kind", None)
    return isinstance(value, list | tuple) or (kind == "O" and np.ndim(value) > 0)


def _gives_measurement(call: Any) -> bool:
    if hasattr(call, "items"):
        return any(_has_measurement(output) for _, output in call.items())
    return _has_measurement(call)


def _has_measurement(value: Any) -> bool:
    if isinstance(value, float):  # the commonest case, and the quickest test
        return False
    if _holds_objects(value):
        return any(map(_has_measurement, value))
    return isinstance(value, Measurement)


def _split_call(call: Any, on_bad_error: OnBadError) -> tuple[Any, Any]:
    if not hasattr(call, "items"):
        value, error = _split(call, "the value", on_bad_error)
        return value, None if error is None else float(np.ravel(error)[0])
    outputs, errors = {}, {}
    for name, output in call.items():
        outputs[name], error = _split(output, f"the output {name!r}", on_bad_error)
        if error is not None:
            errors[str(name)] = error
    return outputs, errors or None


def _split(given: Any, subject: str, on_bad_error: OnBadError) -> tuple[Any, Any]:
    """Return a plain value, and its error in the same shape or None."""
    if not _has_measurement(given):
        return given, None
    value, stderr = _parts(given)
    try:
        return value, _checked(value, stderr)
    except (TypeError, ValueError) as error:
        refusal = type(error)(f"The stderr of {subject} is {stderr!r}, but {error}")
    if on_bad_error is None:
        raise refusal
    on_bad_error(refusal)
    return value, None


def _parts(given: Any) -> tuple[Any, Any]:
    """An array may also come as a list whose elements are measurements."""
    if isinstance(given, Measurement):
        return given.value, given.stderr
    if not _holds_objects(given):
        return given, None
    parts = list(map(_parts, given))
    return [value for value, _ in parts], [stderr for _, stderr in parts]


def _checked(value: Any, stderr: Any) -> float | np.ndarray | None:
    try:
        cells = np.asarray(stderr.tolist() if hasattr(stderr, "tolist") else stderr, dtype=object)
        errors = np.reshape([read_value(cell) for cell in cells.flat], cells.shape)
    except (TypeError, ValueError):
        raise TypeError("must be a number, or an array of numbers.") from None
    if value is None or (isinstance(value, float) and not np.isfinite(value)):
        return None  # the call has failed, whatever its error
    if (errors < 0).any() or np.isinf(errors).any():
        raise ValueError("must be finite and at least 0. For one that is not known, give NaN.")
    shape = np.shape(value)
    if errors.size != 1 and errors.shape != shape:
        raise ValueError(f"must be one number, or have the value's shape, {shape}.")
    if np.isnan(errors).all():
        return None
    if errors.size == 1:
        return np.full(shape, errors.item()) if shape else float(errors.item())
    return errors
