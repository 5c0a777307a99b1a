"""How "guided" searches on named outputs."""

import numpy as np
import pytest
from helpers import for_most_seeds, until
from scipy import optimize

from araco_opt import AracoOptimizer, Integer, Real, SumOfSquares, minimize

from ..cases import for_one_seed

pytestmark = pytest.mark.slow

FAR = [(2, 3)] * 3
ON_BALL = -np.sqrt(3)


def ball(x):
    return {"f": x.sum(), "c": x @ x}


def solve(simulate, domain=FAR, **options):
    defaults = {"objective": "f", "subject_to": {"c": (None, 1)}, "max_evals": 30}
    result = minimize(simulate, domain, **{**defaults, **options})
    assert result.success
    return result


def assert_reaches(value, tolerance, simulate, domain=FAR, **options):
    """Return the result, as soon as its value is within the tolerance."""
    best = pytest.approx(value, abs=tolerance)
    result = solve(simulate, domain, callback=until(lambda result: result.fun == best), **options)
    assert result.fun == best
    return result


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"domain": [(-0.1, 0.1)] * 3},
        {"domain": [(1e4, 1e4 + 1)] * 3, "max_evals": 70},
        {"batch_size": 4, "max_evals": 60},
        {"subject_to": {"c": (1, 1)}},
        {"subject_to": {"c": (0.5, 1)}},
    ],
)
@for_one_seed
def test_an_optimum_on_a_curved_limit(seed, options):
    assert_reaches(ON_BALL, 1e-5, ball, **options, random_state=seed)


@for_one_seed
def test_outputs_of_very_different_scales(seed):
    def scaled(x):
        return {"f": 1e-9 * x.sum(), "c": 1e12 * (x @ x - 1), "d": 1e-12 * (x[0] + 0.8)}

    result = solve(
        scaled, subject_to={"c": (None, 0), "d": (None, 0)}, max_evals=40, random_state=seed
    )
    assert result.x.sum() == pytest.approx(-0.8 - np.sqrt(0.72), abs=1e-5)


@for_one_seed
def test_many_variables(seed):
    weights = np.linspace(1, 2, 15)
    options = {"max_evals": 90, "target": -0.98 * np.linalg.norm(weights), "random_state": seed}
    result = solve(lambda x: {"f": x @ weights, "c": x @ x}, [(1, 2)] * 15, **options)
    assert result.fun == pytest.approx(-np.linalg.norm(weights), rel=0.02)


@for_one_seed
def test_two_hundred_limits(seed):
    normals = np.random.default_rng(0).normal(size=(200, 4))
    best = optimize.linprog(np.ones(4), normals, np.ones(200), bounds=(None, None)).fun
    options = {"max_evals": 20, "random_state": seed}
    assert_reaches(best, 1e-5, lambda x: {"f": x.sum(), "c": normals @ x}, [(2, 3)] * 4, **options)


@pytest.mark.parametrize(("limits", "amplitude"), [({}, 2), ({"c": (None, 2.25)}, 1.5)])
@for_one_seed
def test_two_thousand_residuals(seed, limits, amplitude):
    times = np.linspace(0, 5, 2000)

    def model(p):
        return {"r": p[0] * np.exp(-p[1] * times) + p[2] - 2 * np.exp(-times), "c": p[0] ** 2}

    options = {"objective": SumOfSquares("r"), "subject_to": limits, "max_evals": 35}
    close = until(lambda result: abs(result.x[0] - amplitude) < 1e-6)
    result = solve(model, callback=close, **options, random_state=seed)
    assert result.x[0] == pytest.approx(amplitude, abs=1e-4)


@for_most_seeds
def test_a_pass_fail_output(seed):
    limits = {"c": (None, 1), "ok": (True, True)}
    options = {"subject_to": limits, "max_evals": 70, "random_state": seed}
    best = -0.2 - np.sqrt(2 * 0.96)
    assert_reaches(best, 0.05, lambda x: ball(x) | {"ok": x[0] > -0.2}, **options)


@for_one_seed
def test_a_start_at_which_a_pass_fail_output_always_fails(seed):
    options = {"max_evals": 60, "random_state": seed}
    assert_reaches(0, 1e-6, lambda x: {"f": x @ x, "c": 2 * (x[0] > 1)}, **options)


@pytest.mark.parametrize("works", [lambda x: x[0] < 1.5, lambda x: x[0] > -0.7 and x[1] < 2.55])
@for_one_seed
def test_outputs_that_are_nan_in_part_of_the_space(seed, works):
    def simulate(x):
        return ball(x) | ({} if works(x) else {"c": np.nan})

    assert assert_reaches(ON_BALL, 1e-3, simulate, max_evals=70, random_state=seed).nfail


@for_most_seeds
def test_a_limit_with_kinks(seed):
    options = {"max_evals": 100, "random_state": seed}
    assert_reaches(-3, 0.1, lambda x: {"f": -x.sum(), "c": np.abs(x).max()}, **options)


@for_one_seed
def test_integers_and_categories(seed):
    strength, density = {"wood": 1, "steel": 4, "alloy": 3}, {"wood": 1, "steel": 3, "alloy": 1.2}

    def beam(p):
        mass = density[p["stuff"]] * (p["size"] ** 2 + p["ribs"] / 10)
        return {"f": mass, "c": 60 / (strength[p["stuff"]] * p["size"] ** 2 * p["ribs"])}

    domain = {"size": Real(1, 2, log=True), "ribs": Integer(1, 4, bounds=(1, 40))}
    result = solve(beam, {**domain, "stuff": list(strength)}, max_evals=35, random_state=seed)
    assert result.x["stuff"] == "alloy"
    assert result.fun == pytest.approx(1.2 * (20 / 14 + 1.4), rel=0.01)


@for_most_seeds
def test_whole_numbers_alone(seed):
    def product(p):
        return {"f": p["a"] + 2 * p["b"], "c": 200 / (p["a"] * p["b"])}

    domain = dict.fromkeys("ab", Integer(1, 4, bounds=(1, 99)))
    assert_reaches(40, 0, product, domain, max_evals=100, random_state=seed)


@for_most_seeds
def test_under_noise_the_answer_and_its_outputs_are_the_models(seed):
    rng = np.random.default_rng(seed)

    def noisy(x):
        return {name: value + rng.normal(0, 0.05) for name, value in ball(x).items()}

    result = solve(noisy, noisy=True, max_evals=90, batch_size=10, random_state=seed)
    assert result.x.sum() == pytest.approx(ON_BALL, abs=0.07)
    assert result.outputs["c"] == pytest.approx(result.x @ result.x, abs=0.04)
    assert result.fun == result.outputs["f"]


@for_one_seed
def test_limits_that_cannot_be_met_give_the_nearest_miss(seed):
    result = minimize(
        ball, FAR, objective="f", subject_to={"c": (None, -1)}, max_evals=30, random_state=seed
    )
    assert (result.success, result.maxcv) == (False, pytest.approx(1, abs=1e-6))


@for_one_seed
def test_bounds_and_cheap_constraints_hold(seed):
    bounds = [(-0.2, 9), (None, None), (None, None)]
    result = solve(
        ball, bounds=bounds, constraints=lambda x: x[1] + 0.4, max_evals=40, random_state=seed
    )
    assert (result.x[0], result.history["x1"].min() >= -0.4) == (-0.2, True)
    assert result.fun == pytest.approx(-0.6 - np.sqrt(0.8), abs=1e-4)


@for_one_seed
def test_results_that_come_late_and_out_of_order(seed):
    optimizer = AracoOptimizer(FAR, objective="f", subject_to={"c": (None, 1)}, random_state=seed)
    running, rng = list(optimizer.ask(5)), np.random.default_rng(seed)
    for _ in range(80):
        point = running.pop(rng.integers(5))
        optimizer.tell(point, ball(point))
        if optimizer.result().fun == pytest.approx(ON_BALL, abs=1e-4):
            break
        running += list(optimizer.ask(1))
    assert optimizer.result().fun == pytest.approx(ON_BALL, abs=1e-4)


@for_one_seed
def test_replicates_of_the_best_call(seed):
    optimizer = AracoOptimizer(FAR, objective="f", subject_to={"c": (None, 1)}, random_state=seed)
    for _ in range(30):
        point = optimizer.ask(1)[0]
        optimizer.tell([point, point], [ball(point)] * 2)
    assert optimizer.result().fun == pytest.approx(ON_BALL, abs=1e-3)


@for_most_seeds
def test_a_restart_finds_a_better_basin(seed):
    def two_basins(x):
        return {"r": [(x[0] - 1) * (x[0] + 1), 0.2 * (x[0] + 1), x[1]]}

    options = {"objective": SumOfSquares("r"), "subject_to": None, "x0": [1.5, 1]}
    assert solve(two_basins, [(-2, 2)] * 2, max_evals=90, **options, random_state=seed).fun < 1e-10
