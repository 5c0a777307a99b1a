"""Random numbers for a stochastic objective."""

from __future__ import annotations

import random
import sys
import warnings
import zlib
from collections import deque
from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from itertools import islice
from types import ModuleType, SimpleNamespace
from typing import Any

import numpy as np

from araco_opt._engine.engine import Engine
from araco_opt._saving.functions import is_library, values_read_by

_GENERATORS = np.random.Generator, np.random.RandomState, random.Random
_HOLDERS = partial, SimpleNamespace
_MOST_OBJECTS, _MOST_ITEMS = 500, 50  # to look through for a generator, and in one container


class CallSeeds:
    """Gives each call of a run a seed, which the workers and their timing have no say in."""

    def __init__(self, new_engine: Engine) -> None:
        # This only reads the search's generator, so the search asks the same points.
        self._entropy = new_engine.rng.bit_generator.state["state"]["state"]

    def seed(self, number: int, rows: np.ndarray) -> np.random.SeedSequence:
        """The rows count too, since a call that is repeated on a resume may get a used number."""
        return np.random.SeedSequence(self._entropy, spawn_key=(number, zlib.crc32(rows.tobytes())))


def warn_of_copied_generator(
    function: Any, args: tuple[Any, ...], copies: str, stacklevel: int
) -> None:
    """Warn if the objective holds a generator. `copies` says what gets a copy of it."""
    waiting = deque([function, *args])
    seen: dict[int, Any] = {}  # holding an object keeps its id valid
    while waiting and len(seen) < _MOST_OBJECTS:
        if id(value := waiting.popleft()) in seen:
            continue
        seen[id(value)] = value
        if type(value) in _GENERATORS:
            warnings.warn(
                f"The objective holds a random generator, and {copies} gets a copy of it, so they "
                "may all draw the same numbers. With pass_rng=True, each call gets a stream of its "
                "own: fun(x, *args, rng=generator).",
                stacklevel=stacklevel,
            )
            return
        with suppress(Exception):  # the user's objects may raise anything
            waiting += _parts(value)


def _parts(value: Any) -> list[Any]:
    if isinstance(value, type | ModuleType):
        return []
    if isinstance(value, dict | list | tuple):
        return list(islice(value.values() if isinstance(value, Mapping) else value, _MOST_ITEMS))
    module = sys.modules.get(type(value).__module__)
    if is_library(getattr(module, "__file__", None) or "") and not isinstance(value, _HOLDERS):
        return []  # such as a fitted model, which keeps a generator that it no longer draws from
    owner = getattr(value, "__self__", None) if callable(value) else None  # as of `rng.normal`
    attributes = getattr(value, "__dict__", {})
    return [owner, *islice(attributes.values(), _MOST_ITEMS), *values_read_by(value)]
