"""What is known of each searched parameter: the estimator's value, and sound ones."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

from araco_opt._checks import is_number
from araco_opt._search.learners import Learner, learner_of, sound_limits
from araco_opt._search.shapes import Shape, parts_of
from araco_opt._space.variables import Choices, Integer, Range, Variable


class Known(NamedTuple):
    """All but `own` come from `learners.py`, and are empty for an unknown estimator.

    Attributes
    ----------
    own : the estimator's value, or the numbers that are equivalent to it, best first.
    limits : the values beyond which the range should not grow.
    start : the parameter's entry in the default space.
    guesses : its values in the candidates that follow the estimator's own.
    """

    own: list[Any]
    limits: tuple[float, float] | None = None
    start: Any = None
    guesses: tuple[Any, ...] = ()

    def overlaps(self, variable: Range) -> bool:
        start = self.start
        return isinstance(start, Range) and start.low < variable.high and variable.low < start.high


def known_of(
    model: Any, variables: dict[str, Variable], shape: Shape, training_rows: int
) -> dict[str, Known]:
    settings = model.get_params()
    known = {name: Known([settings[name]] if name in settings else []) for name in variables}
    for prefix, part, part_shape, _ in parts_of(model, shape):
        names = {name: name.removeprefix(prefix) for name in variables if name.startswith(prefix)}
        if not names or not (learner := learner_of(part, part_shape)):
            continue
        for name, short in names.items():
            own = known[name].own
            if own and (amounts := _amounts(short, own[0], learner, part_shape, training_rows)):
                own = _suited(variables[name], own[0], amounts)
            start, *guesses = learner.table.get(short, [None])
            known[name] = Known(own, sound_limits(short, part_shape), start, tuple(guesses))
    return known


def _amounts(name: str, value: Any, learner: Learner, shape: Shape, rows: int) -> list[float]:
    """Return the numbers that are equivalent to a value such as "sqrt", None or -1."""
    if name == "max_features":  # scikit-learn rounds this share down
        return _count_and_share(value, shape.columns, offset=0.5)
    if name == "max_samples":  # it rounds this one down, or to the nearest count
        return _count_and_share(value, rows, offset=0.25)
    if name in ("min_samples_leaf", "min_samples_split"):  # and these up
        return _count_and_share(value, rows, offset=-0.5)
    is_set = is_number(value) and value >= 0
    return [learner.numbers[name]] if name in learner.numbers and not is_set else []


def _count_and_share(value: Any, total: int, offset: float) -> list[float]:
    """Return a value in both forms. The `offset` makes a count's share round back to that count."""
    if value is None or isinstance(value, str):
        value = {"sqrt": int(total**0.5), "log2": int(math.log2(total)), None: 1.0}.get(value)
    if not is_number(value) or not math.isfinite(value):
        return []
    if isinstance(value, float):
        rounded = math.ceil(value * total) if offset < 0 else math.floor(value * total)
        return [max(rounded, 1), value]
    count = max(int(value), 1)
    return [count, min((count + offset) / total, 1.0)]


def _suited(variable: Variable, value: Any, amounts: list[float]) -> list[Any]:
    """Prefer the value itself among choices, and then a count or a share, as the variable has."""
    if isinstance(variable, Choices):
        listed, kinds = [value], {type(choice) for choice in variable.choices}
    else:
        listed, kinds = [], {int if isinstance(variable, Integer) else float}
    return listed + ([amount for amount in amounts if type(amount) in kinds] or amounts)
