"""A strategy's dataclasses as nested dicts of plain values and arrays, and back.

Field names show in the result, but nothing that users paid for depends on them: a state that does
not fit is dropped, and the strategy is rebuilt from the calls.
"""

from __future__ import annotations

from dataclasses import fields, is_dataclass
from functools import cache
from types import UnionType
from typing import Any, TypeVar, get_args, get_origin, get_type_hints

import numpy as np

State = dict[str, Any]
Part = TypeVar("Part")

_SHARED = "context", "space", "layout"  # fields with what a strategy was given, which are not saved
_hints = cache(get_type_hints)


def to_state(value: Any) -> Any:
    """Return a copy, which stays as it is while the strategy goes on."""
    if isinstance(value, np.ndarray | dict):  # the entries of a dict are replaced, never changed
        return value.copy()
    if is_dataclass(value):
        names = [field.name for field in fields(value) if field.name not in _SHARED]
        return {name: to_state(getattr(value, name)) for name in names}
    if isinstance(value, set):
        return sorted(value)
    if isinstance(value, list):
        return list(map(to_state, value)) if value and is_dataclass(value[0]) else value.copy()
    return value


def from_state(kind: type[Part], state: State, **shared: Any) -> Part:
    """Return a dataclass of this `kind`. `shared` has the fields that `to_state` left out."""

    def build(hint: Any, value: Any) -> Any:
        origin, inner = get_origin(hint), get_args(hint)
        if value is None:
            return None
        if origin is UnionType:
            return build(inner[0], value)
        if origin in (list, set):
            return origin(build(inner[0], item) for item in value)
        return from_state(hint, value, **shared) if is_dataclass(hint) else value  # type: ignore[arg-type]

    hints = _hints(kind)  # type: ignore[arg-type]
    given = {name: shared[name] for name in _SHARED if name in hints}
    return kind(**given, **{name: build(hints[name], value) for name, value in state.items()})
