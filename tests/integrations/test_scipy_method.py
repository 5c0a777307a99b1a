import time

import numpy as np
import pytest
from helpers import bowl
from scipy import optimize

from araco_opt.integrations import scipy_method


def solve(fun=bowl, x0=(5, 5), options=(), **arguments):
    options = {"max_evals": 50, "random_state": 0, **dict(options)}
    return optimize.minimize(fun, x0, method=scipy_method, options=options, **arguments)


def test_args_x0_and_gradients_that_go_unused():
    result = solve(lambda x, shift: (bowl(x - shift), x), args=(1,), jac=True)
    assert result.x == pytest.approx([1.3, 1.3], abs=1e-4)
    assert (result.history["x0"][0], result.status) == (5, 0)


@pytest.mark.parametrize("bounds", [[(1, None), (1, 4)], optimize.Bounds(1, np.inf)])
def test_bounds(bounds):
    assert solve(bounds=bounds, options={"max_evals": 20}).x.tolist() == [1, 1]


@pytest.mark.slow
@pytest.mark.parametrize(
    "constraints",
    [
        {"type": "ineq", "fun": lambda x, least: x.sum() - least, "args": (2,)},
        [optimize.LinearConstraint([[1, 1]], 2, 9)],
        optimize.LinearConstraint([[1, 1]], 2, 2),
        optimize.NonlinearConstraint(lambda x: -x, -np.inf, -1),
    ],
)
def test_constraints(constraints):
    assert solve(constraints=constraints, options={"max_evals": 30}).x == pytest.approx(
        [1, 1], abs=1e-2
    )


def test_equalities_are_refused():
    with pytest.raises(ValueError, match="costly_constraints"):
        solve(constraints={"type": "eq", "fun": sum})


def test_both_callback_forms():
    def stop(intermediate_result):
        if intermediate_result.nfev == 4:
            raise StopIteration

    stopped, seen = solve(callback=stop), []
    assert (stopped.nfev, stopped.success, stopped.status) == (4, False, 99)
    assert solve(callback=lambda xk: seen.append(xk) or True).nfev == len(seen) == 50


def test_unknown_options_warn():
    with pytest.warns(optimize.OptimizeWarning, match="xatol"):
        assert solve(options={"xatol": 1, "disp": False, "maxiter": 3}).nit == 3


@pytest.mark.slow
@pytest.mark.parametrize("bounds", [None, [(0, None)] * 2, [(-1e3, 1e3)] * 2])
def test_the_scale_comes_from_x0(bounds):
    sizes = np.array([1e-9, 10])
    result = solve(lambda x: bowl(x / sizes), x0=sizes, bounds=bounds)
    assert result.x == pytest.approx(0.3 * sizes, rel=1e-2)


def test_the_first_box():
    def box(bounds=None, **options):
        result = solve(x0=[0, 4, 4], bounds=bounds, options={"max_evals": 1, **options})
        return [(each.low, each.high) for each in result.variables.values()]

    assert box(bounds=[(-1e6, 1e6), (0, 10), (3, None)]) == [(-1, 1), (0, 10), (3, 6)]
    assert box(rhobeg=0.5) == [(-0.5, 0.5), (3.5, 4.5), (3.5, 4.5)]


@pytest.mark.slow
@pytest.mark.parametrize(
    "bounds",
    [
        [(np.array([1.0]), np.array([9]))] * 2,
        [(1, np.finfo(float).max)] * 2,
        np.array([[1, np.inf]] * 2),
        zip([1, 1], [None, None], strict=True),
        optimize.Bounds([1, 1], 9, keep_feasible=True),
        [(1, 1), (1, 9)],
    ],
)
def test_bounds_in_scipys_other_forms(bounds):
    assert solve(bounds=bounds, options={"max_evals": 20}).x.tolist() == [1, 1]


@pytest.mark.parametrize(
    ("options", "calls"),
    [({"maxfev": 1e1}, 10), ({"maxfun": 7, "maxiter": np.inf}, 7), ({"maxfev": np.inf}, 100)],
)
def test_budgets_in_scipys_forms(options, calls, capsys):
    options = {"disp": True, "rng": 0, **options}
    assert optimize.minimize(bowl, [1], method=scipy_method, tol=0, options=options).nfev == calls
    assert f"nfev: {calls}" in capsys.readouterr().out


def test_x_is_an_array_without_a_usable_value():
    result = solve(lambda x: np.inf)
    assert (result.x.tolist(), result.fun, result.success) == ([5, 5], np.inf, False)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("lb", "ub", "best"), [(1, np.inf, [1, 1]), (2, 2, [2, 2]), ([2, -np.inf], [2, 0], [2, 0])]
)
def test_a_costly_constraint_is_called_once_a_point(lb, ub, best):
    calls = []
    constraint = optimize.NonlinearConstraint(lambda x: calls.append(x) or x, lb, ub)
    result = solve(constraints=constraint, options={"costly_constraints": True, "max_evals": 45})
    assert (len(calls), result.feasible) == (result.nfev, True)
    assert result.x == pytest.approx(best, abs=1e-4)
    assert result.fun == bowl(result.x)


def test_a_costly_constraint_cannot_be_kept_feasible():
    constraint = optimize.NonlinearConstraint(lambda x: x, 1, np.inf, keep_feasible=[True, False])
    with pytest.warns(optimize.OptimizeWarning, match="keep_feasible"):
        solve(constraints=constraint, options={"costly_constraints": True, "maxfev": 2})


@pytest.mark.slow
def test_a_costly_equality_beside_a_linear_constraint():
    constraints = [
        {"type": "eq", "fun": lambda x, radius: x @ x - radius**2, "args": (2,)},
        optimize.LinearConstraint([1, 0], 1.6, np.inf),
    ]
    result = solve(constraints=constraints, options={"costly_constraints": True})
    assert result.x == pytest.approx([1.6, 1.2], abs=1e-3)
    assert result.history["x0"].min() >= 1.6


def test_a_slow_constraint_is_pointed_to_the_option():
    slow = {"type": "ineq", "fun": lambda x: time.sleep(0.01) or 1}
    with pytest.warns(UserWarning, match="costly_constraints"):
        solve(constraints=slow, options={"max_evals": 1})


@pytest.mark.parametrize(("limit", "status"), [({"max_evals": 15}, 1), ({"maxiter": 3}, 2)])
def test_running_out_of_calls_is_no_success(limit, status):
    result = solve(optimize.rosen, [-1, 2, -1, 2], options=limit)
    assert (result.success, result.status) == (False, status)


def test_a_target_that_is_reached_is_a_success():
    result = solve(options={"f_target": 1.0})
    assert (result.success, result.status, result.converged) == (True, 0, False)


def test_ctrl_c_reaches_the_caller():
    calls = []

    def interrupted(x):
        calls.append(x)
        if len(calls) == 4:
            raise KeyboardInterrupt
        return bowl(x)

    with pytest.raises(KeyboardInterrupt) as caught:
        solve(interrupted)
    assert (len(calls), caught.value.result.nfev) == (4, 3)


def test_ftol_rel_is_an_option_and_a_success():
    options = {"ftol_rel": 1e-3, "seed": 0}
    result = optimize.minimize(lambda x: 1 + bowl(x), [1, 2], method=scipy_method, options=options)
    assert (result.stop_reason, result.success, result.status) == ("ftol", True, 0)
