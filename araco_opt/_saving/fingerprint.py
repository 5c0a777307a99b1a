"""Digests of data, estimators and scorers, by content.

`joblib.hash` hashes pickles, which change with memory layout and with library versions.
"""

from __future__ import annotations

import ast
import hashlib
import inspect
from collections.abc import Iterator, Mapping
from dataclasses import fields, is_dataclass
from functools import partial
from itertools import islice
from pathlib import PurePath
from types import ModuleType
from typing import Any

import numpy as np
from scipy.sparse import csr_matrix, issparse

_WITHOUT_EFFECT = {"n_jobs", "verbose", "memory"}
_LITERALS = int, float, str, bytes, range
_SOURCE = "the source of a function of the user's"  # marks that part of a digest
_DEEPEST = 24  # objects may refer to themselves


def fingerprint(value: Any, most_parts: int | None = None, literals: tuple[type, ...] = ()) -> str:
    """`most_parts` limits the time that a large web of objects takes. An array is one part.

    `literals` are further types that count by their `repr`.
    """
    digest = hashlib.sha256()
    for part in islice(_parts(value, _DEEPEST, (*_LITERALS, *literals)), most_parts):
        digest.update(part.encode(errors="replace") + b"\0" if isinstance(part, str) else part)
    return digest.hexdigest()[:24]


def had_code_in_digest(value: Any, most_parts: int | None = None) -> bool:
    """Tell whether earlier releases digested bytecode for it, so that no digest can match."""
    parts = islice(_parts(value, _DEEPEST, _LITERALS), most_parts)
    return any(isinstance(part, str) and part == repr(_SOURCE) for part in parts)


def fitted_state(value: Any, depth: int = _DEEPEST) -> Any:
    """Return all that an object holds. Of an estimator, `fingerprint` sees only the parameters."""
    if isinstance(value, np.ndarray) and value.dtype.names:  # whose padding is arbitrary
        return [value[name] for name in value.dtype.names]
    if isinstance(value, np.ndarray) and value.dtype.hasobject:
        value = value.ravel().tolist()
    if not depth or isinstance(value, type | ModuleType) or hasattr(value, "__code__"):
        return value if depth else None
    if isinstance(value, list | tuple):
        return [fitted_state(each, depth - 1) for each in value]
    if isinstance(value, dict):
        kept = value.keys() - _WITHOUT_EFFECT - {"_sklearn_version"}
        return {name: fitted_state(value[name], depth - 1) for name in kept}
    if hasattr(value, "__array__") or issparse(value):
        return value
    state = getattr(value, "__getstate__", lambda: getattr(value, "__dict__", None))()
    return value if state is None else (type(value).__name__, fitted_state(state, depth - 1))


def _parts(value: Any, depth: int, literals: tuple[type, ...]) -> Iterator[Any]:
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, literals):
        yield value.as_posix() if isinstance(value, PurePath) else repr(value)
    elif isinstance(value, np.ndarray) and not value.dtype.hasobject and value.dtype.kind != "U":
        yield f"{value.dtype.kind}{value.dtype.itemsize}{value.shape}"
        yield np.ascontiguousarray(value).reshape(-1).view(np.uint8)
    elif depth:
        yield "("
        for each in _contents(value):
            yield from _parts(each, depth - 1, literals)
        yield ")"


def _contents(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return value.tolist() if value.ndim else [value.item()]
    if isinstance(value, list | tuple):
        return value
    if isinstance(value, Mapping):
        return sorted(value.items(), key=lambda item: str(item[0]))
    if isinstance(value, set | frozenset):
        return sorted(map(fingerprint, value))
    if issparse(value):
        table = csr_matrix(value).sorted_indices()
        return (
            table.shape,
            table.data,
            table.indices.astype(np.int64),
            table.indptr.astype(np.int64),
        )
    if isinstance(value, type | ModuleType):
        return [value.__name__]
    if hasattr(value, "get_params"):
        params = value.get_params(deep=False)
        kept = {name: params[name] for name in params.keys() - _WITHOUT_EFFECT}
        return type(value).__name__, kept
    if hasattr(value, "columns"):
        return [(str(name), np.asarray(value[name])) for name in value.columns]
    if hasattr(value, "__array__"):
        return [np.asarray(value)]
    if hasattr(value, "dist") and hasattr(value, "kwds"):
        return value.dist.name, value.args, value.kwds
    if hasattr(value, "xk"):
        return value.xk, value.pk
    if isinstance(value, partial):
        return value.func, value.args, value.keywords
    if hasattr(value, "__code__"):
        # A library's function is known by its name, so that an upgrade changes nothing.
        is_users = value.__module__ == "__main__" or "<" in value.__qualname__
        return value.__name__, (_SOURCE, _source_of(value)) if is_users else None
    if hasattr(value, "_score_func"):
        names = "_score_func", "_sign", "_kwargs", "_response_method"
        return [getattr(value, name, None) for name in names]
    if is_dataclass(value):
        held = {field.name: getattr(value, field.name) for field in fields(value)}
        return type(value).__name__, {name: each for name, each in held.items() if each is not None}
    if hasattr(value, "isoformat"):
        return [value.isoformat()]
    # What a callable or a sampler holds may be a cache or a counter.
    has_state = callable(value) or hasattr(value, "rvs")
    held = {} if has_state else getattr(value, "__dict__", {})
    public = {name: each for name, each in held.items() if not name.startswith("_")}
    return getattr(value, "__name__", type(value).__name__), public


def _source_of(function: Any) -> list[str]:
    """Return it without comments or layout. Unlike bytecode, it is the same in every Python."""
    try:
        tree = ast.parse("".join(inspect.findsource(function)[0]))
    except (OSError, SyntaxError, TypeError):  # as at a prompt, where only the check call can tell
        return []
    return [
        ast.unparse(node)
        for node in ast.walk(tree)
        if isinstance(node, ast.FunctionDef | ast.Lambda)
        and function.__code__.co_firstlineno in _first_lines(node)
    ]


def _first_lines(node: ast.FunctionDef | ast.Lambda) -> list[int]:
    return [each.lineno for each in (node, *getattr(node, "decorator_list", ()))]
