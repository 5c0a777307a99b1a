"""Argument checks shared by every layer."""

from __future__ import annotations

import importlib
import math
from collections.abc import Collection
from numbers import Integral, Real
from types import ModuleType
from typing import Any

import numpy as np


def is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def check_count(name: str, value: Any, minimum: int = 1) -> int:
    """Return `value` as an int. A whole float, such as 1e4, is accepted."""
    if not is_number(value):
        raise TypeError(f"{name} must be a whole number, got {value!r}.")
    if not (isinstance(value, Integral) or float(value).is_integer()) or value < minimum:
        raise ValueError(f"{name} must be a whole number of at least {minimum}, got {value!r}.")
    return int(value)


def check_number(name: str, value: Any, above: float = -math.inf, below: float = math.inf) -> float:
    """Return `value` as a finite float strictly between the limits."""
    if not is_number(value):
        raise TypeError(f"{name} must be a number, got {value!r}.")
    if not above < value < below:
        raise ValueError(f"{name} must be a finite number in ({above}, {below}), got {value!r}.")
    return float(value)


def check_flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, got {value!r}.")
    return bool(value)


def check_noisy(value: Any) -> bool | str:
    if isinstance(value, bool | np.bool_):
        return bool(value)
    refusal = f'noisy must be True, False or "robust", got {value!r}.'
    if not isinstance(value, str):
        raise TypeError(refusal)
    if value != "robust":
        raise ValueError(refusal)
    return "robust"


def check_option(name: str, value: Any, options: Collection[str]) -> str:
    if not isinstance(value, str) or value not in options:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, options))}, got {value!r}.")
    return value


def check_callable(name: str, value: Any) -> None:
    if not callable(value):
        raise TypeError(f"{name} must be callable, got {value!r}.")


def check_n_jobs(n_jobs: Any) -> None:
    if n_jobs is not None and not (isinstance(n_jobs, Integral) and n_jobs != 0):
        raise ValueError(f"n_jobs must be None or a whole number other than 0, got {n_jobs!r}.")


def seed_sequence(random_state: Any) -> np.random.SeedSequence:
    """Return a private seed sequence. A generator given by the caller is advanced once."""
    if isinstance(random_state, np.random.SeedSequence):
        return np.random.SeedSequence(random_state.entropy, spawn_key=random_state.spawn_key)
    if isinstance(random_state, np.random.Generator | np.random.RandomState):
        return np.random.SeedSequence(int.from_bytes(random_state.bytes(16), "little"))
    if random_state is None:
        return np.random.SeedSequence()
    if not is_number(random_state):
        raise TypeError(
            "random_state must be None, an int, or a numpy Generator, RandomState or "
            f"SeedSequence, got {random_state!r}."
        )
    return np.random.SeedSequence(check_count("random_state", random_state, minimum=0))


def seed_identity(random_state: Any) -> list[Any] | None:
    """Return the seed as JSON data, or None if it gives different numbers on each use."""
    if random_state is None or isinstance(
        random_state, np.random.Generator | np.random.RandomState
    ):
        return None
    sequence = seed_sequence(random_state)
    return [np.asarray(sequence.entropy).tolist(), *map(int, sequence.spawn_key)]


def seed_of(identity: list[Any]) -> np.random.SeedSequence:
    """Return the seed that `seed_identity` described."""
    entropy, *spawn_key = identity
    return np.random.SeedSequence(entropy, spawn_key=spawn_key)


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise ImportError(
            f"This feature needs {package}. Install it with `pip install {package}`, or with "
            f'the extra araco-opt[{extra}]: `pip install ".[{extra}]"` in a checkout.'
        ) from error
