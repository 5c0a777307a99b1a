"""Tell, as far as that can be done, whether a checkpoint was written for a given function."""

from __future__ import annotations

import dis
import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import asdict, dataclass
from functools import partial
from numbers import Number
from pathlib import Path
from types import CodeType, FunctionType, MethodType
from typing import Any

import numpy as np

from araco_opt._saving import lines
from araco_opt._saving.fingerprint import fingerprint
from araco_opt._saving.lines import Record

_MOST_PARTS = 10**6  # of arguments to digest, which takes about a second
_MOST_FUNCTIONS = 50  # to follow from one function to those that it calls
_HINT = "If it is the same problem, pass trust_checkpoint=True."


@dataclass(frozen=True)
class FunctionId:
    """All but `name` and `python` are digests.

    Attributes
    ----------
    args : of the further arguments, those of a `functools.partial` included.
    code : of its bytecode, and that of the user's functions that it calls.
    python : the version that the bytecode is for.
    constants : of the numbers, arrays and words that those functions read from outside.
    """

    name: str
    args: str
    code: str
    python: str
    constants: str

    @classmethod
    def of(cls, function: Any, args: Any = ()) -> FunctionId:
        while isinstance(function, partial):
            function, args = function.func, (function.args, function.keywords, args)
        functions, constants = [function], list[Any]()
        for each in functions:  # which grows meanwhile
            with suppress(Exception):  # the user's objects may raise anything
                values = values_read_by(each)
                constants += filter(_is_constant, values)
                for value in filter(callable, values):
                    if len(functions) < _MOST_FUNCTIONS and id(value) not in map(id, functions):
                        functions.append(value)
        code = [each.__code__ if _is_users(each) else _name(each) for each in functions]
        python = "{}.{}".format(*sys.version_info)
        return cls(_name(function), _digest(args), _digest(code), python, _digest(constants))

    def record(self) -> Record:
        return asdict(self)


@dataclass(frozen=True)
class Change:
    """How a function differs from a checkpoint's.

    Attributes
    ----------
    is_edit : whether it may be the same function after an edit, such as a bug fix.
    may_be_wrapper : whether either is a lambda or a local function, which may only wrap the other.
    """

    text: str
    is_edit: bool = False
    may_be_wrapper: bool = False

    @classmethod
    def between(cls, saved: Record | None, given: FunctionId) -> Change | None:
        """A file from an earlier release has no `saved` record, and so fits any function."""
        if saved is None:
            return None
        name, has_new_code = given.name, saved["code"] != given.code
        has_new_code &= saved["python"] == given.python
        is_local = "<" in saved["name"] + name
        if saved["name"] != name:
            text = f"it was written for the function {saved['name']}, not {name}"
            return cls(text, may_be_wrapper=is_local)
        if saved["args"] != given.args:
            return cls("it was written with other args")
        if has_new_code and name.endswith("<lambda>"):
            return cls("it was written for another lambda", may_be_wrapper=True)
        if has_new_code:
            return cls(f"the code of {name} has changed", is_edit=True)
        if saved["constants"] != given.constants:
            return cls(f"values that {name} reads from outside have changed", is_edit=True)
        return None

    def report(self, path: Path, refuses: bool, where: str = "") -> None:
        if refuses:
            raise lines.mismatch(path, where + self.text, _HINT)
        warnings.warn(
            f"{path} is resumed, but {where}{self.text}. Its results are kept, so for another "
            f"problem use another path. {_HINT}",
            stacklevel=1,
        )


def values_read_by(function: Any) -> list[Any]:
    """Return what a callable holds or names, less what it assigns, such as a count of its calls."""
    if isinstance(function, partial):
        return [function.func, *function.args, *function.keywords.values()]
    if isinstance(function, MethodType):
        return [function.__func__, *_attributes(function.__self__)]
    if not isinstance(function, FunctionType):
        is_instance = callable(function) and not isinstance(function, type)
        call = [type(function).__call__] * _is_users(type(function).__call__)
        return [*call, *_attributes(function)] if is_instance else []
    code, named = function.__code__, {}
    if _is_users(function):
        names = _names_in(code, "LOAD_GLOBAL")
        named = {name: function.__globals__.get(name) for name in names}
    for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # it is not yet assigned
            named[name] = cell.cell_contents
    assigned = set(_names_in(code, "STORE_GLOBAL", "STORE_DEREF"))
    defaults = [*(function.__defaults__ or ()), *(function.__kwdefaults__ or {}).values()]
    values = [value for name, value in named.items() if name not in assigned]
    return values + defaults * _is_users(function)


def _attributes(instance: Any) -> list[Any]:
    methods = [
        method
        for kind in type(instance).__mro__
        for name, method in vars(kind).items()
        if isinstance(method, FunctionType) and name not in ("__init__", "__post_init__")
    ]
    assigned = {name for method in methods for name in _names_in(method.__code__, "STORE_ATTR")}
    held = sorted(getattr(instance, "__dict__", {}).items())
    return [value for name, value in held if name not in assigned and not name.startswith("_")]


def _names_in(code: CodeType, *operations: str) -> Iterator[str]:
    yield from (each.argval for each in dis.get_instructions(code) if each.opname in operations)
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _names_in(inner, *operations)


def _is_users(function: Any) -> bool:
    """A library's function is known by its name alone, so that an upgrade changes nothing."""
    return isinstance(function, FunctionType) and not is_library(function.__code__.co_filename)


def is_library(file: str) -> bool:
    """Tell whether a source file is Python's own, an installed package's, or ours."""
    folders = Path(os.__file__).parent, Path(__file__).parent.parent
    return "-packages" in file or file.startswith(("<frozen", *(f"{f}{os.sep}" for f in folders)))


def _is_constant(value: Any) -> bool:
    """Lists, dicts, flags and paths are left out: they often only log or steer a run."""
    if isinstance(value, tuple):
        return all(map(_is_constant, value))
    if isinstance(value, str):
        return os.sep not in value
    is_array = type(value) is np.ndarray and not value.dtype.hasobject
    return is_array or (isinstance(value, Number) and not isinstance(value, bool))


def _name(function: Any) -> str:
    """The module is left out, since a script may later be imported."""
    name = getattr(function, "__qualname__", None) or getattr(function, "__name__", None)
    return name if isinstance(name, str) else type(function).__qualname__


def _digest(value: Any) -> str:
    try:
        return fingerprint(value, _MOST_PARTS)
    except Exception:
        return ""
