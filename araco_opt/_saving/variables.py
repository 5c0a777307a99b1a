"""Variables as a file holds them."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from araco_opt._saving.codec import decode, encode, is_plain
from araco_opt._saving.lines import Record
from araco_opt._space.parsing import Variables
from araco_opt._space.variables import Categorical, Integer, Real, Variable, hard_limits


def describe_variables(variables: Variables) -> list[Record]:
    return [{"name": key, **_describe(variable)} for key, variable in variables.items()]


def rebuild_domain(descriptions: list[Record], given: Variables) -> Any:
    """Return a `domain` argument, with object choices taken from the `given` variables."""
    names = [entry["name"] for entry in descriptions]
    if unknown := [name for name in given if name not in names]:
        raise ValueError(f"domain does not match the file: it has {unknown}, the file has {names}.")
    variables = {}
    for name, entry in zip(names, descriptions, strict=True):
        variable = given[name] if name in given else _rebuild(entry)
        if entry["type"] != "Categorical" and not isinstance(variable, Categorical):
            # Bounds may have come from the `bounds` argument, so only the start must agree.
            variable = replace(variable, bounds=decode(entry["bounds"]), grow=True)
        variables[name] = variable
    return list(variables.values()) if 0 in variables else variables


def _describe(variable: Variable) -> Record:
    if isinstance(variable, Categorical):
        choices = [
            encode(choice) if is_plain(choice) else {"object": type(choice).__name__}
            for choice in variable.choices
        ]
        return {"type": "Categorical", "choices": choices}
    return {
        "type": type(variable).__name__,
        "low": variable.low,
        "high": variable.high,
        "log": variable.log,
        "bounds": encode([float(limit) for limit in hard_limits(variable)]),
    }


def _rebuild(entry: Record) -> Variable:
    if entry["type"] != "Categorical":
        kind: type[Real | Integer] = Real if entry["type"] == "Real" else Integer
        return kind(entry["low"], entry["high"], log=entry["log"])
    if any(isinstance(choice, dict) and "object" in choice for choice in entry["choices"]):
        raise ValueError(
            f"The choices of {entry['name']!r} are objects that a file cannot hold. Give the "
            "original domain again: load(path, domain=...)."
        )
    return Categorical(decode(entry["choices"]))
