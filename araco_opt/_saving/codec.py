"""Turn plain values, containers and arrays into strict JSON, and back."""

from __future__ import annotations

import base64
import math
from typing import Any

import numpy as np

from araco_opt._space.values import without_commands

_DTYPES = {"f": "<f8", "i": "<i8", "b": "|b1"}
_MOST_PLAIN = 50_000  # numbers in an array; decimals take long to write for millions of calls


def encode(value: Any) -> Any:
    """Return `value` as JSON data. What JSON lacks is wrapped in an object that names its type."""
    if isinstance(value, np.ndarray):
        dtype = _DTYPES[value.dtype.kind]
        raw = base64.b64encode(value.astype(dtype, copy=False).tobytes()).decode()
        return {"array": dtype, "shape": list(value.shape), "bytes": raw}
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or type(value) in (bool, int, str):
        return value
    if type(value) is float:
        return value if math.isfinite(value) else {"float": repr(value)}
    if type(value) is list:
        return [encode(item) for item in value]
    if type(value) is tuple:
        return {"tuple": encode(list(value))}
    if type(value) is dict:
        return {"dict": [[encode(key), encode(item)] for key, item in value.items()]}
    if type(value) is bytes:
        return {"bytes": base64.b64encode(value).decode()}
    raise TypeError(
        f"A file can hold numbers, text, arrays and containers of them, but not {value!r}."
    )


def decode(data: Any) -> Any:
    if isinstance(data, list):
        return [decode(item) for item in data]
    if not isinstance(data, dict):
        return data
    if "float" in data:
        return float(data["float"])
    if "tuple" in data:
        return tuple(decode(data["tuple"]))
    if "dict" in data:
        return dict(decode(data["dict"]))
    raw = base64.b64decode(data["bytes"])
    if "array" not in data:
        return raw
    return np.frombuffer(raw, _DTYPES[np.dtype(data["array"]).kind]).reshape(data["shape"]).copy()


def is_plain(value: Any) -> bool:
    """Tell whether a user's object comes back from a file as it was."""
    if type(value) in (list, tuple):
        return all(map(is_plain, value))
    if type(value) is dict:
        return is_plain(list(value.items()))
    scalar = value.item() if isinstance(value, np.generic) else value
    return scalar is None or type(scalar) in (bool, int, float, str)


def storable(value: Any) -> Any:
    """Return the value in a form that a file can hold. A user's object becomes its `str`."""
    if isinstance(value, np.ndarray):
        return value if value.dtype.kind in "fib" else storable(value.tolist())
    if type(value) in (list, tuple):
        return type(value)(map(storable, value))
    if type(value) is dict:
        return {storable(key): storable(item) for key, item in value.items()}
    return value if is_plain(value) else without_commands(str(value))


def write_array(array: np.ndarray, is_packed: bool = False) -> Any:
    """Return nested lists with null for NaN, or a packed array if it is large or has inf."""
    if is_packed or array.size > _MOST_PLAIN or np.isinf(array).any():
        return encode(array)
    missing = np.isnan(array)
    return (np.where(missing, None, array) if missing.any() else array).tolist()  # type: ignore[call-overload]


def read_array(data: Any, dtype: Any = float) -> np.ndarray:
    return np.array(decode(data) if isinstance(data, dict) else data, dtype=dtype)


def read_rows(data: Any, width: int) -> np.ndarray:
    rows = read_array(data)
    if rows.size and rows.shape[1:] != (width,):
        raise IndexError(f"rows of shape {rows.shape}, for {width} variables")
    return rows.reshape(-1, width)
