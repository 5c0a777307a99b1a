"""What told calls make of a noisy answer, against means that are known."""

import numpy as np
import pytest

from araco_opt import AracoOptimizer, Measurement, Real

NOISES = {
    "normal": lambda rng, x: rng.normal(0, 0.3, len(x)),
    "skewed": lambda rng, x: (rng.exponential(size=len(x)) - 1) / 2,
    "uneven": lambda rng, x: rng.normal(size=len(x)) * (0.05 + x),
    "rare": lambda rng, x: 3 * ((rng.random(len(x)) < 0.1) - 0.1),
}
GRID = np.linspace(0, 1, 11)


def bowl(x):
    return 5 + 8 * (x - 0.3) ** 2


def told(x, values, **options):
    optimizer = AracoOptimizer(bounds=[(0, 1)], **{"noisy": True, **options})
    optimizer.tell(np.reshape(x, (-1, 1)), list(values))
    return optimizer


def suspects(optimizer):
    return np.flatnonzero(optimizer.history["suspect"]).tolist()


@pytest.mark.slow
@pytest.mark.parametrize("noise", NOISES)
def test_the_estimate_is_of_the_mean_and_its_error_is_true(noise):
    x, scores = GRID.repeat(20), []
    for seed in range(8):
        result = told(x, bowl(x) + NOISES[noise](np.random.default_rng(seed), x)).result()
        assert bowl(result.x[0]) < 5.1
        assert not result.history["suspect"].any()
        scores.append((result.fun - bowl(result.x[0])) / result.fun_stderr)
    assert abs(np.mean(scores)) < 1
    assert 0.4 < np.sqrt(np.mean(np.square(scores))) < 1.6


def test_a_rare_costly_outcome_moves_the_answer_unless_it_is_taken_for_an_error():
    rng, x = np.random.default_rng(0), GRID.repeat(30)
    values = x + rng.normal(0, 0.05, len(x)) + 20 * (rng.random(len(x)) < 0.3 * np.exp(-5 * x))
    mean, typical = told(x, values).result(), told(x, values, noisy="robust").result()
    assert mean.x[0] > 0.5
    assert (typical.x[0], typical.fun) == pytest.approx((0, 0), abs=0.03)
    assert typical.history["suspect"][values > 10].all()
    assert typical.history["suspect"][values < 10].sum() <= 2


@pytest.mark.parametrize("error", [-3, 3])
def test_many_outliers_do_not_hide_each_other(error):
    rng, x = np.random.default_rng(0), np.linspace(0, 1, 40)
    is_wrong = np.isin(np.arange(40), [0, 9, 10, 12, 13, 16, 22, 30, 39])
    optimizer = told(x, bowl(x) + rng.normal(0, 0.05, 40) + error * is_wrong, noisy="robust")
    assert suspects(optimizer) == np.flatnonzero(is_wrong).tolist()
    assert optimizer.result().fun == pytest.approx(5, abs=0.05)


def test_a_huge_constant_is_an_outcome_once_a_point_has_also_given_another_value():
    x = GRID.repeat(4)
    values = x + np.random.default_rng(0).normal(0, 0.01, len(x))
    always, at_times = (
        np.where(each, 1e4, values) for each in (x < 0.25, (x < 0.45) & (values > x))
    )
    assert told(x, always).result().x[0] == pytest.approx(0.3, abs=0.11)
    assert told(x, at_times).result().x[0] > 0.45


def test_replicates_that_agree_show_that_a_rough_mean_is_no_noise():
    rng = np.random.default_rng(0)
    x, teeth = np.linspace(0, 1, 40).repeat(3), rng.normal(0, 0.3, 40).repeat(3)
    values = bowl(x) + teeth + rng.normal(0, 0.001, len(x))
    result = told(x, values).result()
    assert (result.x[0], result.fun) == pytest.approx((x[values.argmin()], values.min()), abs=0.005)


def test_steep_walls_do_not_hide_the_optimum():
    rng, x = np.random.default_rng(0), np.concatenate([GRID, np.linspace(0.2, 0.4, 40)])
    result = told(x, np.cosh(25 * (x - 0.3)) + rng.normal(0, 0.05, len(x))).result()
    assert (result.x[0], result.fun) == pytest.approx((0.3, 1), abs=0.05)


def test_no_estimate_lies_far_below_every_call():
    rng = np.random.default_rng(0)
    points = rng.uniform(-2, 2, (40, 8))
    optimizer = AracoOptimizer([(-2, 2)] * 8, noisy=True)
    optimizer.tell(points, (points**4).sum(axis=1) ** 2 + rng.normal(size=40))
    result = optimizer.result()
    assert result.fun >= result.fun_best_seen - 1


@pytest.mark.parametrize(("direction", "sign"), [("minimize", 1), ("maximize", -1)])
def test_only_a_lone_reading_that_is_too_good_and_contradicted_is_suspect(direction, sign):
    x = GRID.repeat(3)
    values = bowl(x) + np.random.default_rng(0).normal(0, 0.05, len(x))

    def with_errors(errors, rows=slice(None)):
        changed = values + [errors.get(row, 0) for row in range(len(x))]
        return told(x[rows], sign * changed[rows], direction=direction)

    glitch = with_errors({24: -10})
    assert suspects(glitch) == [24]
    assert glitch.result().fun == pytest.approx(sign * 5, abs=0.1)
    assert suspects(with_errors({24: 10})) == []
    assert suspects(with_errors({24: -10, 3: -9})) == []  # such outcomes recur
    assert suspects(with_errors({24: -10}, slice(26))) == []  # it has only one repeat


def test_a_told_error_excuses_a_reading():
    x = GRID.repeat(3)
    values = list(bowl(x) + np.random.default_rng(0).normal(0, 0.05, len(x)))
    values[24] = Measurement(0, stderr=8)
    optimizer = told(x, values)
    assert (suspects(optimizer), optimizer.result().x[0]) == ([], pytest.approx(0.3, abs=0.03))


def test_told_errors_weigh_the_calls():
    rng, x = np.random.default_rng(0), np.linspace(0, 1, 60)
    errors = np.tile([0.02, 1], 30)
    values = bowl(x) + errors * rng.normal(size=60)
    weighed, plain = told(x, map(Measurement, values, errors)).result(), told(x, values).result()
    assert (weighed.x[0], weighed.fun) == pytest.approx((0.3, 5), abs=0.02)
    assert weighed.fun_stderr < plain.fun_stderr / 5


@pytest.mark.parametrize("values", [[3.2], [3.2, 3.2], [3.2, 3.21, 3.19, 3.2]])
def test_values_that_agree_by_chance_keep_their_told_error(values):
    result = told([0.5] * len(values), [Measurement(each, 0.4) for each in values]).result()
    assert result.fun == pytest.approx(3.2)
    assert 0.9 < result.fun_stderr / (0.4 / len(values) ** 0.5) < 1.8


def test_an_error_of_zero_is_not_taken_for_exact():
    rng, x = np.random.default_rng(0), GRID.repeat(4)
    result = told(x, [Measurement(v, 0) for v in bowl(x) + rng.normal(0, 0.3, 44)]).result()
    assert 0.03 < result.fun_stderr < 0.2


def test_replicates_of_one_point_give_their_mean_and_its_error():
    values = np.random.default_rng(0).normal(3, 2, 100)
    result = told(np.full(100, 0.5), values).result()
    assert (result.x[0], result.fun) == pytest.approx((0.5, values.mean()))
    assert result.fun_stderr == pytest.approx(values.std(ddof=1) / 10, rel=0.1)


def test_one_call_shows_no_error_and_no_chance():
    goal = {"objective": "f", "subject_to": {"c": (None, 1)}}
    result = told([0.5], [{"f": 2, "c": 0.9}], **goal).result()
    assert (result.fun, result.feasible) == (2, True)
    assert np.isnan([result.fun_stderr, result.feasible_probability]).all()
    assert told([0.5], [{"f": 2, "c": 1.1}], **goal).result().feasible_probability == 0


@pytest.mark.parametrize("factor", [1e-200, 1e200])
def test_the_unit_does_not_matter(factor):
    values = bowl(GRID) + np.random.default_rng(0).normal(0, 0.1, 11)
    plain, scaled = (told(GRID, each * values).result() for each in (1, factor))
    found = scaled.x[0], scaled.fun / factor, scaled.fun_stderr / factor
    assert found == pytest.approx((plain.x[0], plain.fun, plain.fun_stderr), rel=0.02)


def limited(x, readings, limits):
    calls = [{"cost": each, "service": reading} for each, reading in zip(x, readings, strict=True)]
    return told(x, calls, objective="cost", subject_to={"service": limits})


def test_the_margin_from_a_limit_shrinks_as_replicates_come():
    rng, x = np.random.default_rng(0), GRID.repeat(2)
    optimizer = limited(x, x + rng.normal(0, 0.1, 22), (0.5, None))
    before = optimizer.result()
    more = before.x[0] + rng.normal(0, 0.1, 300)
    optimizer.tell([before.x] * 300, [{"cost": before.x[0], "service": each} for each in more])
    after = optimizer.result()
    assert 0.5 < after.x[0] <= before.x[0] < 0.7
    assert after.outputs_stderr["service"] < before.outputs_stderr["service"] / 2
    assert min(before.feasible_probability, after.feasible_probability) > 0.9


def test_a_limit_on_a_flag_is_one_on_its_chance():
    rng, x = np.random.default_rng(0), GRID.repeat(100)
    result = limited(x, rng.random(len(x)) < 0.5 * (1 - x), (None, 0.2)).result()
    assert 0.6 < result.x[0] < 0.75


def test_an_answer_that_probably_misses_its_limit_is_no_success():
    x = GRID.repeat(3)
    result = limited(x, x + np.random.default_rng(0).normal(0, 0.1, 33), (1.1, None)).result()
    assert (result.x[0], result.feasible, result.success) == (1, False, False)
    assert result.feasible_probability < 0.2
    assert "probably misses" in result.message


def test_an_equality_is_met_within_the_error():
    x = GRID.repeat(3)
    result = limited(x, x + np.random.default_rng(0).normal(0, 0.02, 33), (0.55, 0.55)).result()
    assert (result.x[0], result.feasible) == (pytest.approx(0.55, abs=0.02), True)


def test_a_new_step_moves_the_answer_to_a_step_nearby_though_no_call_is_on_one():
    rng = np.random.default_rng(0)
    optimizer = AracoOptimizer({"x": Real(0, 1)}, noisy=True)
    x = rng.random(15)
    optimizer.tell([{"x": each} for each in x], bowl(x) + rng.normal(0, 0.02, 15))
    optimizer.set_domain({"x": Real(0, 1, step=0.1)})
    result = optimizer.result()
    assert (result.x["x"], result.success) == (pytest.approx(0.3), True)
    assert "no usable value" not in result.message
