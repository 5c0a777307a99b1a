import numpy as np
import pytest
from scipy.optimize import approx_fprime

from araco_opt._models.ard_gp import ArdGP
from araco_opt._models.breaks import is_broken
from araco_opt._models.failure import FailureClassifier
from araco_opt._models.gp import IndependentGPs
from araco_opt._models.local_gp import Hyperparameters, LocalGP
from araco_opt._models.residual_gp import ResidualGP
from araco_opt._models.resolution import resolution
from araco_opt._models.scaling import one_hot
from araco_opt._models.taylor_gp import TaylorGP
from araco_opt._models.warps import candidate_warps
from araco_opt.benchmarks import rosenbrock

POINTS = np.random.default_rng(0).uniform(-1, 1, (30, 3))
MODELS = {  # of so many columns
    "local": lambda m: IndependentGPs([LocalGP(np.eye(3), Hyperparameters()) for _ in range(m)]),
    "ARD": lambda m: IndependentGPs([ArdGP(np.zeros(3, dtype=int), None) for _ in range(m)]),
    "Taylor": lambda m: TaylorGP(),
}


def ard_gp(function):
    return ArdGP(np.zeros(3, dtype=int), None).fit(POINTS, function(*POINTS.T)).tune()


@pytest.mark.parametrize("name", MODELS)
def test_every_model_predicts_columns_in_their_own_units(name):
    def columns(points):
        x, y, _ = points.T
        return np.column_stack([50 + 7 * (x + y**2), -1e-9 * y, 0 * x + 3])

    model, new = MODELS[name](3).fit(POINTS, columns(POINTS)), POINTS[:5] * 0.7
    mean, deviation = model.predict(new)
    values = mean if name == "Taylor" else model.unwarp(mean)
    assert values * [1, 1e9, 1] == pytest.approx(columns(new) * [1, 1e9, 1], abs=0.4)
    assert (deviation.shape, deviation.min(), deviation[:, 2].max()) == ((5, 3), 0, 0)


@pytest.mark.parametrize("name", MODELS)
def test_pending_points_lower_the_uncertainty_and_keep_the_mean(name):
    model = MODELS[name](1).fit(POINTS, np.sin(POINTS[:, :1]) + POINTS[:, 1:2] ** 2)
    points = np.array([[2.0, 2, 2], [-2, 2, 0]])
    mean, deviation = model.predict(points)
    model.condition_on(points)
    assert model.predict(points)[0] == pytest.approx(mean)
    assert (model.predict(points)[1] < deviation / (3 if name != "Taylor" else 1.1)).all()


def test_the_local_gps_derivatives_match_its_mean():
    model = LocalGP(np.eye(3), Hyperparameters()).fit(POINTS, rosenbrock(POINTS))

    def slope(point):
        steps = 1e-4 * np.eye(3)
        return (model.predict(point + steps)[0] - model.predict(point - steps)[0]) / 2e-4

    gradient, hessian = model.derivatives
    np.testing.assert_allclose(gradient, slope(np.zeros(3)), atol=1e-5)
    np.testing.assert_allclose(hessian, approx_fprime(np.zeros(3), slope, 1e-4), atol=1e-2)


def test_the_metric_gradient_matches_the_likelihood(monkeypatch):
    """The reference is the kernel written out, with only its quadratic and Matérn parts on."""
    monkeypatch.setattr(LocalGP, "_likeliest", lambda *_: 0)  # no warp
    points = POINTS / np.sqrt(np.sort((POINTS**2).sum(axis=1))[15])  # the model's own scale
    values = rosenbrock(POINTS) - rosenbrock(POINTS).min()
    start = Hyperparameters(np.array([0, 0, 0.2, 0, 0.3, 0.4, 0.01, 0, 0]), fitted=True)

    def log_likelihood(stretch):
        moved = points @ (np.eye(3) + stretch.reshape(3, 3))
        apart = np.sqrt(5) * np.linalg.norm(moved[:, None] - moved, axis=2)
        kernel = 1.7 + 0.2 * (moved @ moved.T) ** 2 + 0.01 * np.eye(30)
        for variance, r in ((0.3, apart), (0.4, apart / 3)):
            kernel += variance * (1 + r + r**2 / 3) * np.exp(-r)
        misfit = values @ np.linalg.solve(kernel, values)
        return -15 * np.log(misfit) - np.linalg.slogdet(kernel)[1] / 2

    gradient = LocalGP(np.eye(3), start).fit(points, values).metric_gradient()
    numeric = approx_fprime(np.zeros(9), log_likelihood, 1e-6).reshape(3, 3)
    np.testing.assert_allclose(gradient, numeric, rtol=1e-3, atol=1e-3)


def test_the_ard_gps_gradients_match_its_posterior_and_its_mean():
    points = np.column_stack([POINTS[:, 0], np.arange(30) % 3, POINTS[:, 1]])
    x, kind, y = points.T
    categories, values = np.array([0, 3, 0]), np.sin(3 * x) + y**2 + (kind == 1)
    model = ArdGP(categories, None).fit(one_hot(points, categories), values).tune()

    def mean_at(ordered):
        return model.predict(one_hot(np.array([[ordered[0], 2, ordered[1]]]), categories))[0][0]

    mean, gradient = model.mean_and_gradient(one_hot(np.array([[0.3, 2, -0.4]]), categories)[0])
    assert mean == pytest.approx(mean_at([0.3, -0.4]), abs=1e-6)
    np.testing.assert_allclose(gradient, approx_fprime([0.3, -0.4], mean_at, 1e-4), atol=2e-3)
    logs = np.array([-0.5, 0.4, 0.1, -1, -2, -1.5, -3])
    numeric = approx_fprime(logs, lambda at: model.negative_log_posterior(at)[0], 1e-6)
    np.testing.assert_allclose(model.negative_log_posterior(logs)[1], numeric, rtol=1e-3)


def test_the_ard_gp_predicts_in_the_objectives_units():
    model = ard_gp(lambda x, y, z: 50 + 7 * (x + y**2))
    mean = model.predict(np.array([[-0.5, 0.5, 0], [0.5, 0, 0]]))[0]
    assert model.warp.inverse(mean) == pytest.approx([48.25, 53.5], abs=0.05)


def test_the_ard_gp_finds_which_variable_matters():
    matters, *others = ard_gp(lambda x, y, z: np.sin(3 * x)).length_scales
    assert min(others) > 5 * matters


@pytest.mark.parametrize("cliff", [1e3, 1e300])
def test_a_cliff_does_not_hide_a_slope(cliff):
    model = ard_gp(lambda x, y, z: np.where(x > 0.6, cliff, y))
    points = np.array([[0, -0.8, 0], [0, 0, 0], [0.9, -0.8, 0]])
    downhill, uphill, over_the_cliff = model.predict(points)[0]
    assert downhill < uphill - 0.5
    assert downhill < over_the_cliff - 0.5


def test_the_failure_classifier_learns_an_edge():
    model = FailureClassifier(POINTS, POINTS[:, 0] > 0.2)
    safe, failing = model.chance(np.array([[-0.5, 0, 0], [0.8, 0, 0]]))
    assert safe < 0.2 < 0.8 < failing


@pytest.mark.parametrize("knee", [0, 1])
def test_warps_keep_the_order_and_the_median_and_can_be_undone(knee):
    values = np.array([0, 0.1, 1, 30, 1e20]) * 3 - 5
    warps, warped, _ = candidate_warps(values, knee, (1.0, 0.05), tries_root=True)
    for warp, row in zip(warps, warped, strict=True):
        assert (np.diff(row) > 0).all()
        assert (warp(values), row[2]) == (pytest.approx(row), pytest.approx(1))
        assert warp.inverse(row) == pytest.approx(values)


def several(points):
    x, y, z = points.T
    return np.column_stack(
        [1e9 * (x - 2 * y), x * y + z**2, 1e-9 * np.exp(3 * x - z), np.sin(2 * y)]
    )


def test_the_taylor_gp_is_exact_for_planes_quadratics_and_exponentials():
    new = POINTS[::-1] * 0.7
    mean, deviation = TaylorGP().fit(POINTS, several(POINTS)).predict(new)
    errors = np.abs(mean - several(new))
    assert (errors.max(axis=0) < np.array([1e2, 1e-5, 1e-14, 0.05])).all()
    assert 0.03 < np.median(errors[:, 3] / deviation[:, 3]) < 3


def test_the_taylor_gps_derivatives_match_its_mean():
    model, point = TaylorGP().fit(POINTS, several(POINTS) * [1e-9, 1, 1e9, 1]), np.full(3, 0.2)
    numeric = approx_fprime(point, lambda at: model.mean(at[None])[0], 1e-6)
    np.testing.assert_allclose(model.jacobian(point), numeric, atol=1e-3)
    hessian = np.array([[0, 1, 0], [1, 0, 0], [0, 0, 2]])
    np.testing.assert_allclose(
        model.curvature(np.array([0, 1, 0, 0])), hessian @ hessian, atol=1e-3
    )


def test_the_taylor_gp_stays_accurate_as_calls_close_in():
    points = POINTS * np.geomspace(1e-8, 1, 30)[:, None]
    model = TaylorGP().fit(points, several(points))
    assert model.jacobian(np.zeros(3))[3] == pytest.approx([0, 2, 0], abs=1e-6)


def test_one_extreme_call_does_not_spoil_the_taylor_gp():
    values = several(POINTS)
    values[np.abs(POINTS).sum(axis=1).argmax(), 1] = 1e20
    assert TaylorGP().fit(POINTS, values).mean(np.full((1, 3), 0.5))[0, 1] == pytest.approx(
        0.5, 0.1
    )


def test_the_taylor_gp_knows_which_slope_is_unexplored_and_counts_pending_points():
    points = np.array([[0.0, 0, 0], [1, 0, 0], [0, 1, 0]])
    model, up = TaylorGP().fit(points, several(points)), np.array([[0.0, 0, 1]])
    assert (model.gradient_covariance(np.ones(4)).diagonal() > 1e6).tolist() == [False, False, True]
    mean, deviation = model.predict(up)
    model.condition_on(up)
    assert model.gradient_covariance(np.ones(4)).max() < 10
    assert model.predict(up)[0] == pytest.approx(mean)
    assert model.predict(up)[1][0, 0] < deviation[0, 0] / 1e3


@pytest.mark.parametrize(
    ("show", "unit"),
    [
        (lambda v: float(f"{v:.3f}"), 1e-3),
        (lambda v: float(f"{v:.5e}"), 1e-4),
        (np.float32, 2.0**-20),
        (float, 0),
        (lambda v: round(v, -3), 0),  # too few distinct values to tell
    ],
)
def test_the_last_digit_of_an_output_is_found(show, unit):
    values = np.array([[show(v)] for v in np.pi * np.array([4, 1.1, 2.3, 70, 333, 0.5])], float)
    assert resolution(values)[0] == pytest.approx(unit, rel=1e-9, abs=0)


@pytest.mark.parametrize(
    ("output", "broken"),
    [
        (lambda x: x.sum() / 5 + 3 * (x[0] > 0.5), True),
        (lambda x: 1 + max(x[0] - 0.5, 0), True),
        (lambda x: 2 * x[0], False),
        (lambda x: np.exp(9 * x[0] - 4), False),
        (lambda x: 2 * x[0] if x[0] < 0.5 else 7, False),  # it shows the way to the limit
    ],
)
def test_jumps_and_flat_sides_at_a_limit_are_told_from_smooth_outputs(output, broken):
    points = np.random.default_rng(0).random((40, 2))
    values = np.array([[output(x)] for x in points])
    assert is_broken(points, values, values > 1, np.array([[-np.inf], [1]]))[0] == broken


@pytest.mark.parametrize("copies", [1, 30])
def test_a_model_of_residuals_foresees_a_zero_that_no_call_has_come_near(copies):
    points, zero = np.random.default_rng(0).uniform(-1, 1, (14, 2)), np.array([[0.1, -0.2]])
    points = points[np.linalg.norm(points - zero, axis=1) > 0.5]
    residuals = np.tile(np.sin(points - zero), copies)
    losses = (residuals**2).sum(axis=1)
    gp = ResidualGP(np.zeros(2, int), None, residuals).fit(points, losses).tune()
    assert 0 <= gp.warp.inverse(gp.predict(zero)[0])[0] < losses.min() / 10
    at = np.array([0.5, 0.4])
    value, gradient = gp.mean_and_gradient(at)
    changes = [gp.mean_and_gradient(at + step)[0] - value for step in 1e-6 * np.eye(2)]
    assert gradient == pytest.approx(np.array(changes) / 1e-6, rel=1e-3)
