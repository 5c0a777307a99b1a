"""A custom method for `scipy.optimize.minimize`."""

from __future__ import annotations

import inspect
import sys
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import Bounds, OptimizeResult, OptimizeWarning

from araco_opt import AracoOptimizer, minimize
from araco_opt._checks import check_flag, check_number, is_number
from araco_opt._report.verdict import GOOD_ENOUGH_STOPS
from araco_opt._runners.workers.annotations import quote_broken_annotations
from araco_opt._space.parsing import parse_variables
from araco_opt._space.space import Space
from araco_opt._space.variables import LARGEST_REAL, open_pair
from araco_opt.integrations._scipy_constraints import as_outputs, read_constraints, require_cheap

_SCIPY_NAMES = {
    **dict.fromkeys(("maxfev", "maxfun"), "max_evals"),
    **dict.fromkeys(("seed", "rng"), "random_state"),
    "initial_tr_radius": "rhobeg",
    "maxiter": "max_iter",
    "f_target": "target",
}
_UNUSED = {"jac", "hess", "hessp"}
_OWN = {"disp", "rhobeg", "costly_constraints"}
_KNOWN = {*inspect.signature(minimize).parameters, *inspect.signature(AracoOptimizer).parameters}
_STATUS = {"max_iter": 2, "callback": 99}  # scipy's numbers, where they are not 1
_TIGHT_BOUNDS = 20  # times the size of x0; wider ones are there for safety, and show no scale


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

    `x0` is evaluated first, if it is feasible. Each variable starts within ``abs(x0) / 2`` of it,
    or within 1 where it is 0, or between its bounds if those are close.

    Parameters
    ----------
    fun, x0, args, bounds, constraints, callback
        As scipy passes them.
    costly_constraints : bool, default=False
        An option. Call each nonlinear constraint once for each point, after `fun`, and model it.
        Points may then be infeasible, and equalities work. By default, constraints are called
        hundreds of times for each point, and only a `LinearConstraint` may be an equality.
    **options
        Any argument of `araco_opt.minimize`, such as `max_evals`, `random_state` or `domain`.
        scipy's `maxfev`, `maxfun`, `maxiter`, `f_target`, `rhobeg`, `initial_tr_radius`, `seed`,
        `rng` and `disp` work too.

    Returns
    -------
    scipy.optimize.OptimizeResult
        `success` means that the search has converged, or has reached its target.

    Examples
    --------
    >>> from scipy import optimize
    >>> options = {"max_evals": 300, "random_state": 0}
    >>> result = optimize.minimize(optimize.rosen, [-1, 2], method=scipy_method, options=options)
    >>> result.x.round(3).tolist()
    [1.0, 1.0]
    """
    options = _read_options(options)
    disp, radius = options.pop("disp", False), options.pop("rhobeg", None)
    is_costly = check_flag("costly_constraints", options.pop("costly_constraints", False))
    lower, upper = _limits(bounds, np.size(x0))
    start = np.clip(np.ravel(x0).astype(float), lower, upper)
    options.setdefault("domain", _first_box(start, lower, upper, radius))
    bounds, constraints = np.column_stack([lower, upper]), read_constraints(constraints)
    if is_costly:
        fun, constraints, options = as_outputs(fun, constraints, options)
    else:
        require_cheap(constraints, start)
    space = Space(parse_variables(options["domain"], bounds), constraints)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Interrupted", RuntimeWarning)
        result = minimize(
            fun,
            bounds=bounds,
            args=args,
            x0=start if space.allows(start[None])[0] else None,
            constraints=constraints,
            callback=None if callback is None else _adapted(callback, start),
            **options,
        )
    if result.stop_reason == "interrupted":
        vars(interrupt := KeyboardInterrupt())["result"] = result
        raise interrupt
    _judge_as_scipy(result)
    if disp:
        print(result)
    return _with_array(result, start)


def _judge_as_scipy(result: OptimizeResult) -> None:
    """A run that only ran out of calls is no success there."""
    if result.stop_reason == "callback":
        result.success = False
    elif result.success and not (result.converged or result.stop_reason in GOOD_ENOUGH_STOPS):
        result.update(success=False, message=f"{result.message} The search has not converged.")
    result.status = 0 if result.success else _STATUS.get(result.stop_reason, 1)


def _read_options(given: dict[str, Any]) -> dict[str, Any]:
    options = {_SCIPY_NAMES.get(n, n): value for n, value in given.items() if value is not None}
    if unknown := [name for name in options if name not in _KNOWN | _UNUSED | _OWN]:
        warnings.warn(
            f"Unknown solver options: {', '.join(unknown)}", OptimizeWarning, stacklevel=4
        )
    for name in ("max_evals", "max_iter"):  # scipy takes any number
        if is_number(limit := options.get(name, -1)) and limit >= 0:
            options[name] = None if limit >= sys.maxsize else max(int(limit), 1)
    for name, neutral in (("tol", 0), ("target", -np.inf)):
        if is_number(options.get(name)) and options[name] == neutral:
            del options[name]
    return {name: value for name, value in options.items() if name in _KNOWN | _OWN}


def _limits(bounds: Any, dimension: int) -> np.ndarray:
    if isinstance(bounds, Bounds):
        bounds = zip(*np.broadcast_arrays(np.ravel(bounds.lb), np.ravel(bounds.ub)), strict=True)
    pairs = [open_pair(_scalars(pair)) for pair in (() if bounds is None else bounds)]
    if len(pairs) not in (0, 1, dimension):
        raise ValueError(f"x0 has {dimension} variables but bounds has {len(pairs)}.")
    limits = np.broadcast_to(pairs or [(-np.inf, np.inf)], (dimension, 2)).T
    return np.where(np.abs(limits) > LARGEST_REAL, np.copysign(np.inf, limits), limits)


def _scalars(pair: Any) -> Any:
    if not isinstance(pair, tuple | list | np.ndarray):
        return pair
    return [np.asarray(side).item() if np.size(side) == 1 else side for side in pair]


def _first_box(start: np.ndarray, lower: np.ndarray, upper: np.ndarray, radius: Any) -> Bounds:
    if radius is None:
        sizes = np.where(start == 0, 1, np.abs(start))
        radius = np.where(start == 0, sizes, sizes / 2)
        radius[upper - lower <= _TIGHT_BOUNDS * sizes] = np.inf
    else:
        radius = check_number("The initial radius", radius, above=0)
    return Bounds(*np.clip([start - radius, start + radius], lower, upper))


def _with_array(result: OptimizeResult, start: np.ndarray) -> OptimizeResult:
    """Fill in a missing `x` and `fun`, which callers such as `basinhopping` rely on."""
    if result.x is None:
        result.update(x=start.copy(), fun=np.inf if result.direction == "minimize" else -np.inf)
    return result


def _adapted(callback: Callable[..., Any], start: np.ndarray) -> Callable[[OptimizeResult], None]:
    quote_broken_annotations(callback)  # which `signature` would evaluate
    try:
        wants_result = set(inspect.signature(callback).parameters) == {"intermediate_result"}
    except ValueError:  # some built-ins have no signature
        wants_result = False

    def report(result: OptimizeResult) -> None:
        if wants_result:
            callback(intermediate_result=_with_array(result, start))
        elif result.x is not None:
            callback(result.x)

    return report
