"""The [derived] table of a study file: outputs that are worked out from outputs and variables."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from graphlib import CycleError, TopologicalSorter
from typing import Any

from araco_opt._cli.expressions import parse
from araco_opt._cli.program.failures import OutputUnreadable
from araco_opt._cli.sections import TEXT, read_section
from araco_opt._cli.variables import default_values, require_numeric
from araco_opt._input.errors import InputError, prefix_errors

_KEYS = {"expression": TEXT, "unit": TEXT}


class Derived:
    """`texts` has each derived output's expression. `outputs` are those that the study names."""

    def __init__(
        self, table: Mapping[str, Any], variables: Mapping[str, Any], outputs: Collection[str]
    ) -> None:
        self.texts = {name: _text(name, content) for name, content in table.items()}
        self._defaults, expressions = default_values(variables), {}
        defined = {*variables, *outputs, *table}
        for name, text in self.texts.items():
            with prefix_errors(f"derived.{name}"):
                if name in variables:
                    raise InputError("a variable has this name too. Rename one of them.")
                expressions[name] = parse(text, defined)
                require_numeric(expressions[name].names, variables)
        try:
            graph = TopologicalSorter({name: each.names for name, each in expressions.items()})
            order = [name for name in graph.static_order() if name in expressions]
        except CycleError as error:
            cycle = error.args[1][::-1]
            raise InputError(
                f"derived.{cycle[0]} depends on itself: {' needs '.join(cycle)}. Give it a name "
                "that no output has."
            ) from None
        self._expressions = {name: expressions[name] for name in order}

    def inputs_of(self, names: Iterable[str]) -> list[str]:
        """Return the outputs that must be read or measured, in order to have those named."""
        inputs: dict[str, list[str]] = {name: [] for name in self._defaults}
        for name, expression in self._expressions.items():
            needed = (each for used in expression.names for each in inputs.get(used, [used]))
            inputs[name] = list(dict.fromkeys(needed))
        found = (inputs[name] if name in self.texts else [name] for name in names)
        return list(dict.fromkeys(each for group in found for each in group))

    def operands(self, needed: Collection[str]) -> list[str]:
        """Return the outputs that expressions use, and that are not `needed` themselves."""
        return [name for name in self.inputs_of(self.texts) if name not in needed]

    def added_to(self, outputs: Mapping[str, Any], point: Mapping[str, Any]) -> dict[str, Any]:
        """Return the outputs with the derived ones. One whose input is missing is None."""
        values = {**outputs, **self._defaults, **point}
        for name, expression in self._expressions.items():
            is_complete = all(values.get(each) is not None for each in expression.names)
            try:
                values[name] = expression(values) if is_complete else None
            except (ValueError, IndexError, TypeError) as error:  # such as arrays of other sizes
                cause = str(error).strip(" .")
                raise OutputUnreadable(f"derived.{name} cannot be worked out: {cause}.") from None
        return {**outputs, **{name: values[name] for name in self.texts}}


def _text(name: str, content: str | dict[str, Any]) -> str:
    if isinstance(content, str):
        return content
    if "expression" not in read_section(content, f"derived.{name}", _KEYS):
        raise InputError(f'derived.{name} needs an expression, as in expression = "lift / drag".')
    return content["expression"]
