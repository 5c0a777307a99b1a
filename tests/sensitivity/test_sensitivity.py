"""Standard errors against `curve_fit`, and multipliers against their known values."""

import numpy as np
import pytest
from helpers import drive, with_copies
from scipy.optimize import LinearConstraint, curve_fit

from araco_opt import AracoOptimizer, Integer, Real, SumOfSquares, minimize

TIMES = np.linspace(0, 5, 40)
RANGES = [(1, 4), (0.1, 2), (0, 1)]


def decay(t, a, b, c):
    return a * np.exp(-b * t) + c


MEASURED = decay(TIMES, 2, 0.7, 0.3) + np.random.default_rng(0).normal(0, 0.03, len(TIMES))
COVARIANCE = curve_fit(decay, TIMES, MEASURED)[1]
STDERR = np.sqrt(COVARIANCE.diagonal())


def calibrate(model=lambda x: decay(TIMES, *x), domain=RANGES, measured=MEASURED, **options):
    options = {"objective": SumOfSquares("r"), "max_evals": 35, "random_state": 0, **options}
    return minimize(lambda x: {"r": model(x) - measured}, domain, **options)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"max_evals": 15},
        {"batch_size": 8, "max_evals": 50},
        {"strategy": "araco", "max_evals": 4000},
    ],
)
def test_the_covariance_is_that_of_curve_fit(options):
    result = calibrate(**options)
    assert result.covariance == pytest.approx(COVARIANCE, rel=0.02, abs=1e-6)
    assert result.stderr == pytest.approx(STDERR, rel=0.01)
    assert "stderr: [0.01" in repr(result)


@pytest.mark.slow
@pytest.mark.parametrize("noisy", [False, True])
def test_rounded_or_noisy_outputs(noisy):
    noise = np.random.default_rng(0).normal

    def model(x):
        return decay(TIMES, *x).round(5) + noisy * noise(0, 0.003, len(TIMES))

    result = calibrate(model, noisy=noisy, max_evals=80, batch_size=4 if noisy else 1)
    assert result.stderr == pytest.approx(STDERR, rel=0.1)


@pytest.mark.slow
def test_gaps_and_very_many_residuals_count_rightly():
    times = np.linspace(0, 5, 3000)
    measured = decay(times, 2, 0.7, 0.3) + np.random.default_rng(0).normal(0, 0.03, len(times))
    measured[::2] = np.nan
    expected = curve_fit(decay, times[1::2], measured[1::2])[1]
    result = calibrate(
        lambda x: decay(times, *x), measured=np.ma.masked_invalid(measured), max_evals=25
    )
    assert result.stderr == pytest.approx(np.sqrt(expected.diagonal()), rel=0.01)


@pytest.mark.slow
def test_errors_are_in_the_users_units_for_every_kind_of_variable():
    domain = {
        "a": Real(0.01, 0.1, log=True),
        "b": (0.1, 2),
        "c": Real(0.3, 0.3),
        "n": Integer(0, 4),
    }
    result = calibrate(
        lambda p: decay(TIMES, p["a"], p["b"], p["c"]) + p["n"] - 2, domain, max_evals=120
    )
    expected = np.sqrt(
        curve_fit(lambda t, a, b: decay(t, a, b, 0.3), TIMES, MEASURED)[1].diagonal()
    )
    assert list(result.stderr) == list(result.x)
    assert list(result.stderr.values()) == pytest.approx([*expected, 0, np.nan], 0.02, nan_ok=True)
    assert "+/- 0.013" in repr(result)


@pytest.mark.slow
def test_parameters_that_an_equality_ties_share_their_error():
    result = calibrate(constraints=LinearConstraint([1, 0, 1], 2.3, 2.3))
    expected = curve_fit(lambda t, a, b: decay(t, a, b, 2.3 - a), TIMES, MEASURED)[1]
    assert result.stderr == pytest.approx(np.sqrt(expected.diagonal()[[0, 1, 0]]), rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("amplitude", "named"),
    [(lambda x: x[0] * x[3], [0, 3]), (lambda x: x[0] + x[3], [0, 3]), (lambda x: x[0], [3])],
)
def test_parameters_that_the_data_do_not_determine_are_named(amplitude, named):
    result = calibrate(lambda x: decay(TIMES, amplitude(x), x[1], x[2]), [*RANGES, (0.5, 2)])
    assert np.flatnonzero(np.isinf(result.stderr)).tolist() == named
    assert result.stderr[1:3] == pytest.approx(STDERR[1:], rel=0.02)
    assert f"do not determine {named}" in result.message


@pytest.mark.slow
def test_a_parameter_on_a_bound_has_no_error():
    result = calibrate(domain=None, bounds=[(1, 4), (0.1, 2), (0.4, 1)])
    expected = curve_fit(lambda t, a, b: decay(t, a, b, 0.4), TIMES, MEASURED)[1]
    assert result.stderr == pytest.approx([*expected.diagonal() ** 0.5, np.nan], 0.01, nan_ok=True)
    assert "[2], on a bound" in result.message


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"max_evals": 4}, "too few calls"),
        ({"max_evals": 9, "domain": [(10, 11), (3, 3.1), (5, 6)]}, "no standard errors"),
        ({"keep_history": False}, "keep_history=True"),
        ({"model": lambda x: x, "measured": 0.5}, "no more residuals than parameters"),
    ],
)
def test_no_errors_are_given_where_the_calls_cannot_tell(options, reason):
    result = calibrate(**options)
    assert (result.stderr, result.covariance) == (None, None)
    assert reason in result.message


def bowl(x):
    return {"f": x @ x, "g": -x @ x, "r": x, "sum": x.sum(), "each": x, "ok": bool(x[0] > 1)}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"subject_to": {"sum": (2, None), "each": (None, 9)}}, {"sum": 2, "each": 0}),
        ({"subject_to": {"each": (1.5, 9)}}, {"each": 6}),
        ({"subject_to": {"sum": (-4, -4)}}, {"sum": 4}),
        ({"subject_to": {"sum": (-9, 9)}}, {"sum": 0}),
        ({"objective": "g", "direction": "maximize"}, {"sum": 2}),
        ({"objective": SumOfSquares("r")}, {"sum": 2}),
        ({"bounds": [(None, None), (None, 0.5)], "domain": [(0, 0.5)] * 2}, {"sum": 3}),
        ({"constraints": lambda x: 0.5 - x[1]}, {"sum": 3}),
        ({"strategy": "araco", "max_evals": 3000, "subject_to": {"each": (1.5, 9)}}, {"each": 6}),
    ],
)
def test_multipliers(options, expected):
    usual = {"domain": [(0, 3)] * 2, "objective": "f", "subject_to": {"sum": (2, None)}}
    result = minimize(bowl, **{"max_evals": 25, "random_state": 0, **usual, **options})
    assert result.multipliers == pytest.approx(expected, rel=0.02)
    binds = [name for name, cost in expected.items() if cost]
    assert (f"The limit on {binds[0]} binds" if binds else "No limit binds") in repr(result)


@pytest.mark.slow
@pytest.mark.parametrize("noisy", [False, True])
def test_copies_give_the_same_multipliers(noisy, tmp_path):
    noise = np.random.default_rng(0).normal
    options = {"objective": "f", "subject_to": {"sum": (2, None)}, "random_state": 0}
    optimizer = AracoOptimizer([(0, 2)] * 2, noisy=noisy, **options)
    drive(optimizer, lambda x: {k: bowl(x)[k] + noisy * noise(0, 0.01) for k in ("f", "sum")}, 60)
    first, *others = (each.result().multipliers for each in with_copies(optimizer, tmp_path))
    assert first == pytest.approx({"sum": 2}, rel=0.15)
    assert others == [first] * 3


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"subject_to": {"ok": (True, True)}},
        {"subject_to": {"f": (None, -1)}},
        {"objective": {"f": "minimize", "sum": "maximize"}},
    ],
    ids=["pass or fail", "infeasible", "front"],
)
def test_no_multipliers_where_they_have_no_meaning(options):
    usual = {"objective": "f", "subject_to": {"sum": (2, None)}, "max_evals": 30, "random_state": 0}
    assert minimize(bowl, [(0, 3)] * 2, **usual | options).multipliers is None


@pytest.mark.slow
def test_absolute_sigma_is_curve_fits_and_may_change_on_resuming(tmp_path):
    data, path = np.array([2.1, 1.9, 2.2, 1.8]), tmp_path / "run"
    options = {"max_evals": 8, "random_state": 0, "checkpoint": path}
    for is_absolute in (False, True, False):
        objective = SumOfSquares("r", absolute_sigma=is_absolute)
        result = minimize(lambda x: {"r": (x - data) / 3}, [(0, 4)], objective=objective, **options)
        fit = curve_fit(lambda t, x: t + x, 0 * data, data, [1], [3] * 4, is_absolute)
        assert result.covariance == pytest.approx(fit[1], rel=1e-2)
        assert AracoOptimizer.load(path).result().objective == objective
