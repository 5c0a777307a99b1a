"""Variables as a file holds them."""

from __future__ import annotations

import warnings
from dataclasses import replace
from textwrap import shorten
from typing import Any

from araco_opt._saving.codec import decode, encode, is_plain
from araco_opt._saving.lines import Record
from araco_opt._space.choices import brief
from araco_opt._space.conditions import Conditions
from araco_opt._space.parsing import Key, Variables
from araco_opt._space.space import user_value
from araco_opt._space.variables import (
    Categorical,
    Choices,
    Fidelity,
    Integer,
    NumberList,
    Ordinal,
    Range,
    Real,
    Variable,
    hard_limits,
)

_LONGEST_TEXT = 150
_IN_ORDER = "numbers_in_order"  # marks a plain list; it changes the search, and not the rows


def describe_variables(variables: Variables) -> list[Record]:
    needs = Conditions(variables).needs
    return [
        {"name": key, **_describe(variable), **({"when": needs[key]} if key in needs else {})}
        for key, variable in variables.items()
    ]


def is_searched_alike(descriptions: list[Record], variables: Variables) -> bool:
    """Tell whether the same lists are searched in order, and so have the same coordinates."""
    in_order = [isinstance(variable, NumberList) for variable in variables.values()]
    return [_IN_ORDER in entry for entry in descriptions] == in_order


def _as_searched(descriptions: list[Record], variables: Variables) -> Variables:
    """Return the variables with their lists in order or not, as the file had them."""
    searched = dict(variables)
    for entry in descriptions:
        if isinstance(variable := variables[entry["name"]], Categorical):
            kind = NumberList if _IN_ORDER in entry else Categorical
            if type(variable) is not kind:
                searched[entry["name"]] = kind(variable.choices, when=variable.when)
    return searched


def rebuild_variables(
    descriptions: list[Record], given: Variables, successors: Variables | None = None
) -> Variables:
    """Return the variables that a file describes.

    A file cannot hold choices that are arbitrary objects. They are taken from the original
    variables in `given`, or from `successors`: later versions whose choices begin with the same.
    """
    names = [entry["name"] for entry in descriptions]
    if unknown := [name for name in given if name not in names]:
        raise ValueError(f"domain does not match the file: it has {unknown}, the file has {names}.")
    variables = {}
    for name, entry in zip(names, descriptions, strict=True):
        variable = given[name] if name in given else _rebuild(entry, (successors or {}).get(name))
        if "bounds" in entry and isinstance(variable, Range):
            if name in given:
                _check_bounds(name, variable, decode(entry["bounds"]))
            variable = replace(variable, bounds=decode(entry["bounds"]), grow=True)
        variables[name] = variable
    for name, entry in zip(names, descriptions, strict=True):
        if "when" in entry and name not in given:
            when = {
                parent: tuple(user_value(variables[parent], cell) for cell in cells)
                for parent, cells in entry["when"].items()
            }
            variables[name] = replace(variables[name], when=when)
    return _as_searched(descriptions, variables)


def _check_bounds(name: Key, given: Range, saved: list[float]) -> None:
    """Compare the bounds. The file's may be narrower, if the run also had a `bounds` argument."""
    lower, upper = hard_limits(given)
    text = f"{name!r} has the bounds {tuple(saved)} in the file, and {(lower, upper)} in domain."
    if lower > saved[0] or upper < saved[1]:
        raise ValueError(f"{text} Give the original domain, and then use set_domain.")
    stated = given.bounds or (None, None)
    if any(
        side is not None and limit != kept
        for side, limit, kept in zip(stated, (lower, upper), saved, strict=True)
    ):
        warnings.warn(f"{text} The file's are kept.", stacklevel=5)


def first_difference(saved: list[Record], given: list[Record]) -> str | None:
    """Describe how a file's variables first differ from a run's. Search order is ignored."""
    names = [[entry["name"] for entry in each] for each in (saved, given)]
    if names[0] != names[1]:
        return f"it has the variables {brief(tuple(names[0]))}, not {brief(tuple(names[1]))}"
    for was, now in zip(saved, given, strict=True):
        for key in [key for key in {**was, **now} if key != _IN_ORDER]:
            if was.get(key) != now.get(key):
                before, after = (
                    shorten(str(_plain(each.get(key))), _LONGEST_TEXT) for each in (was, now)
                )
                return f"its variable {was['name']!r} has {key} {before}, not {after}"
    return None


def _plain(data: Any) -> Any:
    try:
        return decode(data)
    except KeyError:  # conditions, and objects that the file could not hold
        return data


def _describe(variable: Variable) -> Record:
    if isinstance(variable, Choices):
        choices = [
            encode(choice) if is_plain(choice) else {"object": type(choice).__name__}
            for choice in variable.choices
        ]
        if isinstance(variable, Ordinal):
            return {"type": "Ordinal", "choices": choices, "start": list(variable.start_indices)}
        if isinstance(variable, Fidelity):
            costs = variable.costs and list(variable.costs)
            return {"type": "Fidelity", "choices": choices, "costs": costs}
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


def _rebuild(entry: Record, successor: Variable | None) -> Variable:
    if "choices" not in entry:
        kind: type[Real | Integer] = Real if entry["type"] == "Real" else Integer
        return kind(entry["low"], entry["high"], log=entry["log"], step=entry.get("step"))
    saved = entry["choices"]
    if not any(isinstance(choice, dict) and "object" in choice for choice in saved):
        choices = decode(saved)
    elif isinstance(successor, Choices) and _describe(successor)["choices"][: len(saved)] == saved:
        choices = successor.choices[: len(saved)]
    else:
        raise ValueError(
            f"The choices of {entry['name']!r} are objects that a file cannot hold. Give the "
            "original domain again: load(path, domain=...)."
        )
    if entry["type"] == "Categorical":
        return Categorical(choices)
    if entry["type"] == "Fidelity":
        return Fidelity(choices, entry["costs"])
    first, last = entry["start"]
    is_part = last - first + 1 < len(choices)
    return Ordinal(choices, start=(choices[first], choices[last]) if is_part else None)


def with_named_objects(descriptions: list[Record]) -> list[Record]:
    """Replace the choices that the file could not hold by text labels."""

    def labelled(choices: list[Any]) -> list[Any]:
        return [
            f"<{each['object']} {number}>" if isinstance(each, dict) and "object" in each else each
            for number, each in enumerate(choices)
        ]

    return [
        entry | {"choices": labelled(entry["choices"])} if "choices" in entry else entry
        for entry in descriptions
    ]
