"""The [variables] of a study file."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

from araco_opt import Categorical, Fidelity, Integer, Ordinal, Real
from araco_opt._checks import is_number
from araco_opt._cli.sections import (
    FLAG,
    NUMBER,
    SCALAR,
    TABLE,
    TEXT,
    list_of,
    read_section,
)
from araco_opt._input.errors import InputError, prefix_errors

_PAIR = list_of("two numbers, as in [0.5, 2], with inf for an open bound", NUMBER, 2)
_OF_RANGES = {"range": _PAIR, "bounds": _PAIR, "log": FLAG, "integer": FLAG, "step": NUMBER}
_OF_CHOICES = {
    "choices": list_of('a list of numbers or texts, as in ["a", "b"]', SCALAR),
    "ordered": FLAG,
    "start": list_of("the first and the last choice to start among", SCALAR, 2),
}
_OF_FIDELITY = {
    "fidelity": list_of("a list of levels from coarse to fine, as in [40, 20, 5]", SCALAR),
    "costs": list_of("a list with a number for each level", NUMBER),
}
_KEYS = {**_OF_RANGES, **_OF_CHOICES, **_OF_FIDELITY, "when": TABLE, "so_far": SCALAR, "unit": TEXT}


def read_variable(name: str, content: dict[str, Any]) -> Any:
    where = f"variables.{name}"
    given = read_section(content, where, _KEYS)
    with prefix_errors(where, TypeError, ValueError, OverflowError):
        if "fidelity" in given:
            _refuse_keys(given, [*_OF_RANGES, *_OF_CHOICES, "when"], "fidelity")
            return Fidelity(given["fidelity"], given.get("costs"))
        if "choices" in given:
            _refuse_keys(given, [*_OF_RANGES, *_OF_FIDELITY], "choices")
            return _choices(given)
        if not given.keys() & {"range", "bounds"}:
            raise InputError("give range = [low, high] or choices = [...].")
        _refuse_keys(given, [*_OF_CHOICES, *_OF_FIDELITY], "a range")
        return _range(given)


def _refuse_keys(given: dict[str, Any], others: list[str], kind: str) -> None:
    for key in given:
        if key in others:
            raise InputError(f"{key} does not go with {kind}.")


def default_values(variables: Mapping[str, Any]) -> dict[str, Any]:
    """Return what templates and expressions get for each variable where it does not apply."""
    return {
        name: each.choices[0] if hasattr(each, "choices") else each.low
        for name, each in variables.items()
    }


def require_numeric(names: Iterable[str], variables: Mapping[str, Any]) -> None:
    for name in names:
        if any(isinstance(each, str) for each in getattr(variables.get(name), "choices", ())):
            raise InputError(
                f"the choices of {name!r} are text, so it cannot be used in arithmetic."
            )


def _range(given: dict[str, Any]) -> Any:
    kind = Integer if given.get("integer") else Real
    options = {key: given[key] for key in ("log", "bounds", "step", "when") if key in given}
    return kind(*given["range" if "range" in given else "bounds"], **options)


def _choices(given: dict[str, Any]) -> Any:
    choices, ordered, when = given["choices"], given.get("ordered"), given.get("when")
    if ordered is None and len(choices) > 2 and all(map(is_number, choices)):
        choices, ordered = sorted(choices), True
    if ordered:
        return Ordinal(choices, start=given.get("start"), when=when)
    if "start" in given:
        raise InputError("start needs ordered = true.")
    return Categorical(choices, when=when)
