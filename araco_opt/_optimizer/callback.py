"""The result that a callback gets. It is complete, but its models are fitted only if needed.

The fit behind the standard errors and multipliers can take longer than the search's own step, and
most callbacks read neither. So does the estimate of a noisy answer, on which all but the counts
depend. Such fields are filled in when they are first read. If the callback keeps the result, they
are filled in as it returns, before the engine moves on. From then on, it is an ordinary `Result`.
"""

from __future__ import annotations

import threading
import weakref
from collections.abc import Callable
from functools import cache
from typing import Any

from araco_opt._engine.engine import Engine
from araco_opt._optimizer.result import FITTED_FIELDS, Result, fitted_fields, plain_fields
from araco_opt._prediction.record import RunRecord

_COMPLETING = threading.RLock()  # A callback may hand its result to another thread.


def call_with_result(callback: Callable[[Result], Any], engine: Engine) -> Any:
    """Give the callback the result so far, and return what it returns."""
    outcome, history = cache(engine.outcome), engine.history
    result = _Unfitted(nfev=history.nfev, nfail=history.nfail, nit=engine.strategy.iterations)
    result.__dict__["plain"] = cache(lambda: plain_fields(outcome(), engine))
    result.__dict__["fit"] = lambda: fitted_fields(outcome(), engine)
    result.__dict__["record"] = lambda: RunRecord.of(engine, outcome().history, outcome().answer)
    reference = weakref.ref(result)
    try:
        return callback(result)
    finally:
        del result
        if (kept := reference()) is not None:
            _complete(kept)


def _complete(result: Result) -> None:
    with _COMPLETING:
        if isinstance(result, _Unfitted):
            for name, value in (result.plain() | result.fit()).items():
                dict.setdefault(result, name, value)
            record = result.record()
            result.__dict__.clear()
            result.__dict__["_record"] = record
            object.__setattr__(result, "__class__", Result)  # a plain assignment would set a key


def _plain(result: Result) -> dict[str, Any]:
    with _COMPLETING:
        return result.plain() if isinstance(result, _Unfitted) else result


def _completing(name: str) -> Callable[..., Any]:
    def method(self: Result, *arguments: Any) -> Any:
        _complete(self)
        return getattr(self, name)(*arguments)

    return method


class _Unfitted(Result):
    def __missing__(self, key: str) -> Any:
        if key not in FITTED_FIELDS:
            return _plain(self)[key]
        _complete(self)
        return self[key]

    def __contains__(self, key: object) -> bool:
        return key in FITTED_FIELDS or dict.__contains__(self, key) or key in _plain(self)

    def get(self, key: str, default: Any = None) -> Any:
        return self[key] if key in self else default  # noqa: SIM401


# These methods see all fields, or remove one. `dict()`, `**`, json and pickle use them too.
for _name in (
    *("keys", "values", "items", "copy", "pop", "popitem", "setdefault", "clear"),
    *("__iter__", "__reversed__", "__len__", "__eq__", "__ne__", "__or__", "__ror__"),
    *("__delitem__", "__delattr__", "__reduce_ex__", "model"),
):
    setattr(_Unfitted, _name, _completing(_name))
