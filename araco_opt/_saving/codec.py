"""Turn plain values, containers and arrays into strict JSON, and back."""

from __future__ import annotations

import base64
import math
from typing import Any

import numpy as np

_DTYPES = {"f": "<f8", "i": "<i8", "b": "|b1"}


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
