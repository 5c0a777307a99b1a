"""Random numbers for a stochastic objective."""

from __future__ import annotations

import os
import pickle
import random
import sys
import zlib
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property, partial
from itertools import islice
from types import CodeType, FunctionType, ModuleType, SimpleNamespace
from typing import TYPE_CHECKING, Any

import numpy as np

from araco_opt._runners.workers.user_code import is_library

if TYPE_CHECKING:  # each worker imports this module, and needs neither the engine nor scipy
    from araco_opt._engine.engine import Engine

Seed = tuple[int, ...]  # the entropy of a `SeedSequence`, and then its spawn key

_GENERATORS = np.random.Generator, np.random.RandomState, random.Random
_GLOBAL_GENERATORS = [each.__self__ for each in (np.random.normal, random.random)]  # type: ignore[attr-defined]
_MOST_OBJECTS, _MOST_ITEMS = 5000, 500  # to look through for generators, and in one container


class CallSeeds:
    """Gives each call of a run a seed, which the workers and their timing have no say in."""

    def __init__(self, new_engine: Engine) -> None:
        # This only reads the search's generator, so the search asks the same points.
        self._entropy = new_engine.rng.bit_generator.state["state"]["state"]

    def seed(self, number: int, rows: np.ndarray) -> Seed:
        """The rows count too, since a call that is repeated on a resume may get a used number."""
        return self._entropy, number, zlib.crc32(rows.tobytes())


def sequence_of(seed: Seed, *more: int) -> np.random.SeedSequence:
    return np.random.SeedSequence(seed[0], spawn_key=(*seed[1:], *more))


class Streams:
    """Keeps the copies of the user's generators from all drawing the same numbers.

    It travels to workers together with the objective and its arguments, which are `held`. The
    original does nothing. A copy reseeds the generators from a seed and their original states.
    """

    def __init__(self, held: tuple[Any, ...]) -> None:
        self._held, self._pid, self._has_begun = held, os.getpid(), False
        self._checksums: tuple[int, int] | None = None  # of the held states, and the global ones

    def __getstate__(self) -> dict[str, Any]:
        checksums = self._checksums or (_checksum(self._generators), _checksum(_GLOBAL_GENERATORS))
        return {
            "_held": self._held,
            "_pid": self._pid,
            "_has_begun": False,
            "_checksums": checksums,
        }

    def begin(self, seed: Seed) -> None:
        """Reseed another process's global generators. Only once, since others use them too."""
        if self._checksums and not self._has_begun and os.getpid() != self._pid:
            _reseed(_GLOBAL_GENERATORS, seed, self._checksums[1])
        self._has_begun = True

    def renew(self, seed: Seed) -> None:
        """Give a call streams of its own."""
        if self._checksums:
            self.begin(seed)
            _reseed(self._generators, seed, self._checksums[0])

    @cached_property
    def _generators(self) -> list[Any]:
        waiting, found = deque(self._held), []
        seen = {id(each): each for each in _GLOBAL_GENERATORS}  # holding one keeps its id valid
        while waiting and len(seen) < _MOST_OBJECTS:
            if isinstance(value := waiting.popleft(), int | float | str) or id(value) in seen:
                continue
            seen[id(value)] = value
            if type(value) in _GENERATORS:
                found.append(value)
                continue
            with suppress(Exception):  # the user's objects may raise anything
                waiting += islice(_parts(value), _MOST_ITEMS)
        return found


def _checksum(generators: list[Any]) -> int:
    return zlib.crc32(pickle.dumps(generators))


def _reseed(generators: list[Any], seed: Seed, checksum: int) -> None:
    for number, generator in enumerate(generators):
        sequence = sequence_of(seed, checksum, number)
        if isinstance(generator, np.random.Generator):
            generator.bit_generator.state = type(generator.bit_generator)(sequence).state
        elif isinstance(generator, random.Random):
            generator.seed(sequence.generate_state(4).tobytes())
        else:
            generator.seed(sequence.generate_state(4))


def _parts(value: Any) -> Iterator[Any]:
    """Yield what an object holds or names, as far as it may lead to a generator of the user's."""
    if isinstance(value, dict | list | tuple):
        yield from value.values() if isinstance(value, dict) else value
    elif isinstance(value, partial):
        yield from (value.func, value.args, value.keywords)
    elif isinstance(value, FunctionType):
        yield from (value.__defaults__, value.__kwdefaults__)
        yield from (cell.cell_contents for cell in value.__closure__ or ())
        if not is_library(value.__code__.co_filename):
            yield from map(value.__globals__.get, _names_in(value.__code__))
    elif isinstance(value, SimpleNamespace) or _is_users(value):
        yield from value.__bases__ if isinstance(value, type) else [type(value)]
        yield from (each for name, each in vars(value).items() if name != "__builtins__")
    elif callable(value):  # a bound method, such as `rng.normal`
        yield from (getattr(value, name, None) for name in ("__self__", "__func__"))


def _is_users(value: Any) -> bool:
    """A library's object, such as a fitted model, may keep a generator only to copy it."""
    kind = value if isinstance(value, type) else type(value)
    module = value if isinstance(value, ModuleType) else sys.modules.get(kind.__module__)
    if getattr(module, "__name__", None) in sys.builtin_module_names:
        return False
    return not is_library(getattr(module, "__file__", None) or "")


def _names_in(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _names_in(inner)
