"""Values of variables that are typed as arguments, such as oven=70."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from araco_opt._input.cells import matches, read_choice, read_number, readings, without_unit
from araco_opt._input.encodings import composed
from araco_opt._input.errors import InputError, prefix_errors
from araco_opt._report.phrases import Units
from araco_opt._words import listed, suggestion


def read_assignments(
    texts: list[str], variables: Mapping[str, Any], units: Units, option: str = ""
) -> dict[str, Any]:
    """Read names and values as in a sheet. `option` stands before the text in an error."""
    values, names = {}, list(variables)
    for text in texts:
        name, equals, value = (part.strip() for part in composed(text).partition("="))
        with prefix_errors(f"{option} {text}".strip()):
            if not (name and equals):
                raise InputError("write it as NAME=VALUE, in quotes if it has a space.")
            if len(found := matches(name, names)) != 1:
                hint = suggestion(name, names) or f" They are {listed(names)}."
                raise InputError(f"there is no variable {name!r}.{hint}")
            name = names[found[0]]
            if name in values:
                raise InputError(f"{name!r} is given twice.")
            values[name] = _read_value(value, variables[name], units.get(name, ""))
    return values


def _read_value(text: str, variable: Any, unit: str) -> Any:
    choices = getattr(variable, "choices", ())
    if text in [choice for choice in choices if isinstance(choice, str)]:
        return text
    text = without_unit(text.removesuffix(","), unit)  # the comma of "a=1.234, b=2" is no mark
    if "," in text and len(numbers := set(readings(text).values())) > 1:
        small, large = sorted(numbers, key=abs)
        raise InputError(f"it may be {small:g} or {large:g}. Write it without a comma.")
    return read_choice(text, choices, ".") if choices else read_number(text, ".")
