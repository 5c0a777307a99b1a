"""Let functions be pickled whose annotations cannot be evaluated.

From Python 3.14 on, an annotation may name what is imported only for type checkers, since it is
evaluated only when it is read. cloudpickle reads it, in joblib, Dask and submitit alike.
"""

from __future__ import annotations

import io
import sys
from contextlib import suppress
from dataclasses import Field
from types import FunctionType
from typing import Any

import cloudpickle
import numpy as np


def quote_broken_annotations(value: Any) -> None:
    """Turn them into text, as `from __future__ import annotations` would, wherever they are."""
    if sys.version_info >= (3, 14):
        with suppress(Exception):  # whoever really sends it says what cannot be pickled
            _Visitor(io.BytesIO()).dump(value)


class _Visitor(cloudpickle.Pickler):
    def persistent_id(self, value: Any) -> int | None:
        """Pass over data, which may be large."""
        is_data = isinstance(value, np.ndarray) and not value.dtype.hasobject
        return 0 if is_data else None

    def reducer_override(self, value: Any) -> Any:
        if sys.version_info >= (3, 14):
            from annotationlib import Format, get_annotations, type_repr

            if isinstance(value, FunctionType) and not _can_evaluate(value):
                value.__annotations__ = get_annotations(value, format=Format.STRING)
            if isinstance(value, Field) and "ForwardRef(" in repr(value.type):  # of a dataclass
                value.type = type_repr(value.type)
        return super().reducer_override(value)


def _can_evaluate(function: FunctionType) -> bool:
    try:
        return function.__annotations__ is not None
    except Exception:
        return False
