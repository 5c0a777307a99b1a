"""Turn state into strict JSON and back. Decoding builds only the classes that it is given."""

from __future__ import annotations

import base64
import math
from collections.abc import Iterable
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

_DTYPES = {"f": "<f8", "i": "<i8", "b": "|b1"}


def encode(value: Any) -> Any:
    """Return `value` as JSON data, in which each object says what it stands for."""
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
    if isinstance(value, np.ndarray):
        dtype = _DTYPES[value.dtype.kind]
        return {"array": dtype, "shape": list(value.shape), **encode(value.astype(dtype).tobytes())}
    if is_dataclass(value):
        state = {field.name: encode(getattr(value, field.name)) for field in fields(value)}
        return {"class": type(value).__name__, "fields": state}
    raise TypeError(f"A file cannot hold {value!r}.")


def decode(data: Any, classes: Iterable[type] = ()) -> Any:
    by_name = {kind.__name__: kind for kind in classes}

    def build(node: Any) -> Any:
        if isinstance(node, list):
            return [build(item) for item in node]
        if not isinstance(node, dict):
            return node
        if "float" in node:
            return float(node["float"])
        if "tuple" in node:
            return tuple(build(node["tuple"]))
        if "dict" in node:
            return dict(build(node["dict"]))
        if "class" in node:
            return by_name[node["class"]](**{k: build(v) for k, v in node["fields"].items()})
        raw = base64.b64decode(node["bytes"])
        if "array" not in node:
            return raw
        dtype = _DTYPES[np.dtype(node["array"]).kind]
        return np.frombuffer(raw, dtype).reshape(node["shape"]).copy()

    return build(data)


def is_plain(value: Any) -> bool:
    """Tell whether a user's object comes back from a file as it was."""
    if type(value) in (list, tuple):
        return all(map(is_plain, value))
    if type(value) is dict:
        return is_plain(list(value.items()))
    scalar = value.item() if isinstance(value, np.generic) else value
    return scalar is None or type(scalar) in (bool, int, float, str)
