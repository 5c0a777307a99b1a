"""Variables as a file holds them."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from araco_opt._saving.codec import decode, encode, is_plain
from araco_opt._saving.lines import Record
from araco_opt._space.conditions import Conditions
from araco_opt._space.parsing import Variables
from araco_opt._space.space import user_value
from araco_opt._space.variables import (
    Categorical,
    Choices,
    Integer,
    NumberList,
    Ordinal,
    Range,
    Real,
    Variable,
    hard_limits,
)

_IN_ORDER = "numbers_in_order"  # marks a plain list; it changes the search, and not the rows


def describe_variables(variables: Variables) -> list[Record]:
    needs = Conditions(variables).needs
    return [
        {"name": key, **_describe(variable), **({"when": needs[key]} if key in needs else {})}
        for key, variable in variables.items()
    ]


def without_order(descriptions: list[Record]) -> list[Record]:
    """Return what must agree for the rows of two runs to mean the same."""
    return [{key: entry[key] for key in entry if key != _IN_ORDER} for entry in descriptions]


def is_searched_alike(descriptions: list[Record], variables: Variables) -> bool:
    """Tell whether the same lists are searched in order, and so have the same coordinates."""
    in_order = [isinstance(variable, NumberList) for variable in variables.values()]
    return [_IN_ORDER in entry for entry in descriptions] == in_order


def as_searched(descriptions: list[Record], variables: Variables) -> Variables:
    """Return the variables with their lists in order or not, as the file had them."""
    searched = dict(variables)
    for entry in descriptions:
        if isinstance(variable := variables[entry["name"]], Categorical):
            kind = NumberList if _IN_ORDER in entry else Categorical
            if type(variable) is not kind:
                searched[entry["name"]] = kind(variable.choices, when=variable.when)
    return searched


def rebuild_domain(descriptions: list[Record], given: Variables) -> Any:
    """Return a `domain` argument, with object choices taken from the `given` variables."""
    names = [entry["name"] for entry in descriptions]
    if unknown := [name for name in given if name not in names]:
        raise ValueError(f"domain does not match the file: it has {unknown}, the file has {names}.")
    variables = {}
    for name, entry in zip(names, descriptions, strict=True):
        variable = given[name] if name in given else _rebuild(entry)
        if "bounds" in entry and isinstance(variable, Range):
            # Bounds may have come from the `bounds` argument, so only the start must agree.
            variable = replace(variable, bounds=decode(entry["bounds"]), grow=True)
        variables[name] = variable
    for name, entry in zip(names, descriptions, strict=True):
        if "when" in entry and name not in given:
            when = {
                parent: tuple(user_value(variables[parent], cell) for cell in cells)
                for parent, cells in entry["when"].items()
            }
            variables[name] = replace(variables[name], when=when)
    variables = as_searched(descriptions, variables)
    return list(variables.values()) if 0 in variables else variables


def _describe(variable: Variable) -> Record:
    if isinstance(variable, Choices):
        choices = [
            encode(choice) if is_plain(choice) else {"object": type(choice).__name__}
            for choice in variable.choices
        ]
        if isinstance(variable, Ordinal):
            return {"type": "Ordinal", "choices": choices, "start": list(variable.start_indices)}
        order = {_IN_ORDER: True} if isinstance(variable, NumberList) else {}
        return {"type": "Categorical", "choices": choices, **order}
    return {
        "type": type(variable).__name__,
        "low": variable.low,
        "high": variable.high,
        "log": variable.log,
        "bounds": encode([float(limit) for limit in hard_limits(variable)]),
        **({} if variable.step is None else {"step": variable.step}),
    }


def _rebuild(entry: Record) -> Variable:
    if "choices" not in entry:
        kind: type[Real | Integer] = Real if entry["type"] == "Real" else Integer
        return kind(entry["low"], entry["high"], log=entry["log"], step=entry.get("step"))
    if any(isinstance(choice, dict) and "object" in choice for choice in entry["choices"]):
        raise ValueError(
            f"The choices of {entry['name']!r} are objects that a file cannot hold. Give the "
            "original domain again: load(path, domain=...)."
        )
    choices = decode(entry["choices"])
    if entry["type"] == "Categorical":
        return Categorical(choices)
    first, last = entry["start"]
    is_part = last - first + 1 < len(choices)
    return Ordinal(choices, start=(choices[first], choices[last]) if is_part else None)
