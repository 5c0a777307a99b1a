"""Split a space in which `when` sets model families apart, so that each is searched by itself."""

from __future__ import annotations

from dataclasses import replace

from araco_opt._space.conditions import Conditions
from araco_opt._space.variables import Categorical, Choices, Ordinal, Range, Variable

Variables = dict[str, Variable]


def families_in(variables: Variables) -> list[Variables]:
    """Return each family's variables, among which its choice is a constant."""
    conditions = Conditions(dict(variables.items()))
    for name, variable in variables.items():
        if not isinstance(variable, Categorical) or variable.when:
            continue
        dependants = [other for other in variables if name in conditions.enabling(other)]
        are_models = all(hasattr(choice, "predict") for choice in variable.choices)
        if dependants and (are_models or len(dependants) == len(variables) - 1):
            return [_family(variables, conditions, name, i) for i in range(len(variable.choices))]
    return [variables]


def _family(variables: Variables, conditions: Conditions, name: str, index: int) -> Variables:
    kept: Variables = {}
    for key in map(str, conditions.order):
        variable, needs = variables[key], conditions.needs.get(key, {})
        if key == name and isinstance(variable, Choices):
            kept[key] = Categorical([variable.choices[index]])
        elif index in needs.get(name, [index]) and all(parent in kept for parent in needs):
            when = {
                parent: each for parent, each in (variable.when or {}).items() if parent != name
            }
            kept[key] = _with_when(variable, when)
    return {key: kept[key] for key in variables if key in kept}


def _with_when(variable: Variable, when: dict[str, object]) -> Variable:
    if isinstance(variable, Range):
        return replace(variable, when=when)
    if isinstance(variable, Ordinal):
        return Ordinal(variable.choices, start=variable.start, when=when)
    assert isinstance(variable, Categorical)
    return type(variable)(variable.choices, when=when)
