"""scipy's constraints, as cheap functions of a point or as outputs of the costly call."""

from __future__ import annotations

import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import NonlinearConstraint, OptimizeWarning

from araco_opt._space.values import read_value
from araco_opt._trials.measurement import Measurement

_SLOW_SECONDS = 0.005  # hundreds of such calls take seconds for each point
_OPTION = 'options={"costly_constraints": True}'
_OBJECTIVE = "objective"


def read_constraints(given: Any) -> list[Any]:
    """Convert scipy's constraint dicts to the constraint objects that `minimize` takes."""
    listed = given if isinstance(given, list | tuple | np.ndarray) else [given]
    return [_as_object(constraint) for constraint in listed if constraint is not None]


def require_cheap(constraints: list[Any], start: np.ndarray) -> None:
    for each in constraints:
        if not isinstance(each, NonlinearConstraint):
            continue
        if np.any(np.equal(each.lb, each.ub)):
            raise ValueError(
                f"Equality constraints that are not a LinearConstraint need {_OPTION}, since no "
                "sampled point would meet them."
            )
        # A first call may be slow only because it loads or compiles something.
        if all(_seconds(each.fun, start) > _SLOW_SECONDS for _ in range(2)):
            warnings.warn(
                "A constraint is slow, and will be called hundreds of times for each point. With "
                f"{_OPTION}, it is called once.",
                stacklevel=4,
            )


def as_outputs(
    fun: Callable[..., Any], constraints: list[Any], options: dict[str, Any]
) -> tuple[Callable[..., Any], list[Any], dict[str, Any]]:
    """Turn the nonlinear constraints into named outputs of the objective.

    Return the new objective, the remaining constraints, and the new options.
    """
    costly = {
        i: each for i, each in enumerate(constraints) if isinstance(each, NonlinearConstraint)
    }
    if not costly:
        return fun, constraints, options
    if clashing := [
        name for name in ("objective", "subject_to", "vectorized") if options.get(name)
    ]:
        raise ValueError(f"costly_constraints cannot be combined with {clashing}.")
    if any(np.any(each.keep_feasible) for each in costly.values()):
        warnings.warn(
            "keep_feasible is ignored for costly constraints: they are known only after a point "
            "has been called. To call feasible points only, leave out costly_constraints.",
            OptimizeWarning,
            stacklevel=4,
        )
    limits: dict[str, tuple[float, float]] = {}
    for number, each in costly.items():
        pairs = _pairs(each)
        limits |= dict(zip(_names(number, len(pairs)), pairs, strict=True))
    cheap = [each for number, each in enumerate(constraints) if number not in costly]
    options = options | {"objective": _OBJECTIVE, "subject_to": limits}
    return _WithConstraints(fun, costly), cheap, options


@dataclass
class _WithConstraints:
    fun: Callable[..., Any]
    constraints: dict[int, NonlinearConstraint]

    def __call__(self, point: np.ndarray, *args: Any, **keywords: Any) -> dict[str, Any]:
        value = self.fun(point.copy(), *args, **keywords)
        outputs: dict[str, Any] = {
            _OBJECTIVE: value if isinstance(value, Measurement) else read_value(value)
        }
        for number, each in self.constraints.items():
            values, names = np.ravel(each.fun(point.copy())), _names(number, len(_pairs(each)))
            if len(names) not in (1, len(values)):
                raise ValueError(
                    f"Constraint {number} gave {len(values)} values, but has {len(names)} limits."
                )
            is_one_array = len(names) == 1 < len(values)
            outputs |= dict(zip(names, [values] if is_one_array else values, strict=True))
        return outputs


def _pairs(constraint: NonlinearConstraint) -> list[tuple[float, float]]:
    """Return the limits of each element, or one pair that holds for all."""
    sides = np.broadcast_arrays(np.ravel(constraint.lb), np.ravel(constraint.ub))
    return list(zip(*(side.tolist() for side in sides), strict=True))


def _names(number: int, count: int) -> list[str]:
    name = f"constraint{number}"
    return [name] if count == 1 else [f"{name}[{element}]" for element in range(count)]


def _as_object(constraint: Any) -> Any:
    if not isinstance(constraint, dict):
        return constraint
    function, args = constraint["fun"], constraint.get("args", ())
    if (kind := constraint["type"].lower()) not in ("eq", "ineq"):
        raise ValueError(f"A constraint's type must be 'eq' or 'ineq', got {kind!r}.")
    upper = np.inf if kind == "ineq" else 0
    return NonlinearConstraint(lambda point: function(point, *args), 0, upper)


def _seconds(function: Callable[[np.ndarray], Any], point: np.ndarray) -> float:
    began = time.perf_counter()
    function(point.copy())
    return time.perf_counter() - began
