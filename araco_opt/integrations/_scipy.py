"""A custom method for `scipy.optimize.minimize`."""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import Bounds, NonlinearConstraint, OptimizeResult, OptimizeWarning

from araco_opt import AracoOptimizer, minimize
from araco_opt._space.parsing import parse_variables
from araco_opt._space.space import Space
from araco_opt._space.variables import open_pair

_SCIPY_NAMES = {"maxfev": "max_evals", "maxiter": "max_iter", "seed": "random_state"}
_UNUSED = {"jac", "hess", "hessp", "disp"}
_KNOWN = {*inspect.signature(minimize).parameters, *inspect.signature(AracoOptimizer).parameters}
_STOPPED_BY_CALLBACK = 99  # scipy's status for it


def scipy_method(
    fun: Callable[..., Any],
    x0: Any,
    args: tuple[Any, ...] = (),
    bounds: Any = None,
    constraints: Any = (),
    callback: Callable[..., Any] | None = None,
    **options: Any,
) -> OptimizeResult:
    """Pass this as ``method=`` to `scipy.optimize.minimize`.

    `x0` is evaluated first, if it is feasible. Each variable starts between its bounds if it has
    two, and otherwise within ``max(abs(x0) / 2, 1)`` of `x0`.

    Parameters
    ----------
    fun, x0, args, bounds, constraints, callback
        As scipy passes them. Only a `LinearConstraint` may be an equality.
    **options
        Any argument of `araco_opt.minimize`, such as `max_evals`, `random_state` or `domain`.
        scipy's `maxfev`, `maxiter` and `seed` work too.

    Returns
    -------
    scipy.optimize.OptimizeResult

    Examples
    --------
    >>> from scipy import optimize
    >>> options = {"max_evals": 300, "random_state": 0}
    >>> result = optimize.minimize(optimize.rosen, [-1, 2], method=scipy_method, options=options)
    >>> result.x.round(3).tolist()
    [1.0, 1.0]
    """
    options = {_SCIPY_NAMES.get(name, name): value for name, value in options.items()}
    if unknown := [
        n for n, value in options.items() if n not in _KNOWN | _UNUSED and value is not None
    ]:
        warnings.warn(
            f"Unknown solver options: {', '.join(unknown)}", OptimizeWarning, stacklevel=3
        )
    options = {name: value for name, value in options.items() if name in _KNOWN}
    lower, upper = _limits(bounds, np.size(x0))
    start = np.clip(np.ravel(x0).astype(float), lower, upper)
    reach = np.where(
        np.isfinite(lower) & np.isfinite(upper), np.inf, np.maximum(np.abs(start) / 2, 1)
    )
    options.setdefault("domain", np.clip([start - reach, start + reach], lower, upper).T)
    listed = constraints if isinstance(constraints, list | tuple) else [constraints]
    constraints = [_constraint(constraint) for constraint in listed if constraint is not None]
    bounds = np.column_stack([lower, upper])
    space = Space(parse_variables(options["domain"], bounds), constraints)
    result = minimize(
        fun,
        bounds=bounds,
        args=args,
        x0=start if space.allows(start[None])[0] else None,
        constraints=constraints,
        callback=None if callback is None else _adapted(callback),
        **options,
    )
    if result.stop_reason == "callback":
        result.update(success=False, status=_STOPPED_BY_CALLBACK)
    result.setdefault("status", int(not result.success))
    return result


def _limits(bounds: Any, dimension: int) -> np.ndarray:
    if bounds is None:
        bounds = Bounds()
    is_object = isinstance(bounds, Bounds)
    pairs = np.column_stack([bounds.lb, bounds.ub]) if is_object else list(map(open_pair, bounds))
    if len(pairs) not in (1, dimension):
        raise ValueError(f"x0 has {dimension} variables but bounds has {len(pairs)}.")
    return np.broadcast_to(pairs, (dimension, 2)).T


def _constraint(constraint: Any) -> Any:
    """Return one of scipy's constraints as an object, which `minimize` takes."""
    if isinstance(constraint, dict):
        function, args = constraint["fun"], constraint.get("args", ())
        upper = np.inf if constraint["type"].lower() == "ineq" else 0
        constraint = NonlinearConstraint(lambda point: function(point, *args), 0, upper)
    if isinstance(constraint, NonlinearConstraint) and np.any(
        np.equal(constraint.lb, constraint.ub)
    ):
        raise ValueError(
            "Equality constraints are supported only as a LinearConstraint: no sampled point would "
            "meet another. Solve it for a variable, or allow a band around it."
        )
    return constraint


def _adapted(callback: Callable[..., Any]) -> Callable[[OptimizeResult], None]:
    try:
        wants_result = set(inspect.signature(callback).parameters) == {"intermediate_result"}
    except ValueError:  # some built-ins have no signature
        wants_result = False

    def report(result: OptimizeResult) -> None:
        if wants_result:
            callback(intermediate_result=result)
        elif result.x is not None:
            callback(result.x)

    return report
