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
    assert solve(bounds=bounds).x.tolist() == [1, 1]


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
    assert solve(constraints=constraints).x == pytest.approx([1, 1], abs=1e-2)


def test_equalities_are_refused():
    with pytest.raises(ValueError, match="Equality"):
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
