"""What a model says of told calls, against functions that are known."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import LinearConstraint

from araco_opt import AracoOptimizer, Integer, Real, SumOfSquares, minimize

BEAM = {"width": (1, 5), "depth": (2, 9)}


def beam(point):
    width, depth = point["width"], point["depth"]
    stress = np.array([600, 200]) / (width * depth**2)
    return {"mass": width * depth, "stress": stress, "sag": 900 / (width * depth**3), "by": "FE"}


def drawn(bounds, count, seed=0):
    rng = np.random.default_rng(seed)
    return [{key: rng.uniform(*ends) for key, ends in bounds.items()} for _ in range(count)]


def told(function, points, bounds, **options):
    optimizer = AracoOptimizer(bounds=bounds, **options)
    optimizer.tell(points, [function(point) for point in points])
    return optimizer


def on_a_square(function, count=30, **options):
    points = np.random.default_rng(0).random((count, 2))
    return told(function, points, [(0, 1)] * 2, **options)


@pytest.fixture(scope="module")
def result():
    goal = {"objective": "mass", "subject_to": {"stress": (None, 10)}}
    return minimize(beam, bounds=BEAM, **goal, max_evals=24, random_state=0)


@pytest.fixture(scope="module")
def model(result):
    return result.model()


@pytest.mark.parametrize("output", ["mass", "stress", "sag"])
def test_power_laws_are_predicted_all_over_the_box(model, output):
    points = drawn(BEAM, 50)
    true, (low, high) = np.array([beam(p)[output] for p in points]), model.interval(points, output)
    assert model.predict(pd.DataFrame(points), output) == pytest.approx(true, rel=0.01)
    assert np.mean((low <= true) & (true <= high)) > 0.9


def test_a_call_is_given_back_as_it_was_measured(model, result):
    assert model.predict(result.x) == [result.fun]
    assert np.ravel(model.interval(result.x)).tolist() == [result.fun] * 2
    assert model.feasible_probability(result.x) == [1]


def test_shapes_follow_the_points_and_the_output(model):
    assert model.predict([]).shape == model.feasible_probability([]).shape == (0,)
    assert model.interval(drawn(BEAM, 501), "stress")[1].shape == (501, 2)


def test_the_share_of_parts_that_pass_is_right(model, result):
    rng = np.random.default_rng(0)
    parts = [{key: x * rng.normal(1.01, 0.01) for key, x in result.x.items()} for _ in range(300)]
    true = np.mean([beam(part)["stress"].max() <= 10 for part in parts])
    assert np.mean(model.predict(parts, "stress").max(1) <= 10) == pytest.approx(true, abs=0.02)
    assert model.feasible_probability(parts).mean() == pytest.approx(true, abs=0.02)


def test_intervals_are_sharp_near_the_calls_and_wide_elsewhere():
    points = np.random.default_rng(0).uniform(0, 0.3, (15, 2))
    model = told(lambda x: np.sin(5 * x).sum(), points, [(0, 1)] * 2).model()
    new = np.array([[0.15, 0.15], [0.9, 0.9], [1e9, 0]])
    (low, high), true = model.interval(new), np.sin(5 * new).sum(axis=1)
    assert ((low < true) & (true < high)).all()
    assert (high - low)[0] < 0.02 < 1 < (high - low)[1]
    assert (np.ptp(model.interval(new, confidence=0.5), axis=0) < (high - low) / 2).all()


def test_under_noise_a_line_is_not_cut_off_beyond_the_calls():
    rng = np.random.default_rng(0)
    low, high = (
        on_a_square(lambda x: x[0] + rng.normal(0, 0.01), noisy=True).model().interval([9, 0])
    )
    assert low < 9 < high


def test_one_wild_value_does_not_spoil_the_rest():
    optimizer = on_a_square(lambda x: x[0] - x[1])
    optimizer.tell([1, 1], 1e9)
    (low, _), (high, near_it) = optimizer.model().interval([[0.3, 0.2], [0.999, 0.999]])
    assert (low, high) == pytest.approx((0.1, 0.1), abs=0.01)
    assert near_it > 1e9
    assert optimizer.model().r2["fun"] > 0.99


def test_a_search_that_ends_at_zero_is_not_taken_for_a_power_law():
    result = minimize(
        lambda x: (x[0] - 0.3) ** 2, bounds=[(0, 2)] * 2, max_evals=40, random_state=1
    )
    assert result.model().predict([[1, 1], [1.5, 0.2]]) == pytest.approx([0.49, 1.44], rel=0.01)


@pytest.mark.parametrize("unit", [1e-200, -1e200])
def test_the_unit_does_not_matter(unit):
    model = on_a_square(lambda x: unit * (1 + x[0] * x[1]), 12).model()
    assert model.predict([0.5, 0.5]) / unit == pytest.approx([1.25], rel=1e-3)
    assert model.feasible_probability([0.5, 0.5]) == [1]


@pytest.mark.slow
@pytest.mark.parametrize("noisy", [False, True])
def test_r2_tells_a_pattern_from_noise_and_from_a_constant(noisy):
    rng = np.random.default_rng(0)

    def outputs(x):
        return {
            "f": x[0] - x[1],
            "noise": rng.normal(),
            "half": x[0] + rng.normal(0, 0.29),
            "one": 1,
        }

    r2 = on_a_square(outputs, 60, objective="f", noisy=noisy).model().r2
    assert r2["fun"] == r2["f"] > 0.99
    assert 0 <= r2["noise"] < 0.15 < r2["half"] < 0.75
    assert np.isnan(r2["one"])


def test_twins_of_a_call_do_not_flatter_r2():
    rng = np.random.default_rng(0)
    points = rng.random((15, 2)).repeat(3, axis=0) + rng.normal(0, 1e-7, (45, 2))
    optimizer = told(lambda x: np.sin(500 * x.sum()), points, [(-1, 2)] * 2)
    assert optimizer.model().r2["fun"] < 0.3


def test_gaps_in_residuals_stay_gaps():
    objective = SumOfSquares("r", nan_policy="omit")
    model = on_a_square(lambda x: {"r": [x[0], np.nan, 2 - x[1]]}, 10, objective=objective).model()
    assert model.predict([0.5, 0.5], "r")[0] == pytest.approx([0.5, np.nan, 1.5], 1e-3, nan_ok=True)
    assert model.predict([0.5, 0.5]) == pytest.approx([2.5], rel=1e-3)


@pytest.mark.parametrize("noisy", [False, True])
def test_a_pass_or_fail_limit_has_a_chance_and_is_kept(noisy):
    goal = {"objective": "f", "subject_to": {"ok": (True, True)}, "noisy": noisy}
    model = on_a_square(lambda x: {"f": x[0], "ok": x[0] > 0.5}, 40, **goal).model()
    fails, passes = model.feasible_probability([[0.2, 0.5], [0.8, 0.5]])
    assert fails < 0.15 < 0.85 < passes
    assert 0.5 < model.recommend().x[0] < 0.7


def test_conditional_variables_and_choices_are_modelled():
    domain = {"kind": ["a", "b", "c"], "n": Integer(1, 9), "x": Real(0, 1, when={"kind": "b"})}
    optimizer = AracoOptimizer(domain, random_state=0)

    def loss(point):
        return (point["n"] - 4) ** 2 / 10 + ((point["x"] - 0.6) ** 2 if "x" in point else 0.2)

    points = optimizer.ask(30, explore=True)
    optimizer.tell(points, list(map(loss, points)))
    model = optimizer.model()
    assert model.recommend().x == {"kind": "b", "n": 4, "x": pytest.approx(0.6, abs=0.1)}
    assert model.recommend(fixed={"kind": "a"}).x == {"kind": "a", "n": 4}
    assert model.recommend(fixed={"x": 0}).x == {"kind": "b", "n": 4, "x": 0}


def test_the_runs_own_question_gets_an_answer_as_good(model, result):
    assert model.recommend().fun <= result.fun


@pytest.mark.parametrize(
    ("question", "mass"),
    [
        ({"subject_to": {"stress": (None, 5)}}, 120 / 9),
        ({"subject_to": {"sag": (None, 0.5)}}, 1800 / 81),
        ({"subject_to": {"stress": (None, None), "sag": (0.5, 0.5)}}, 1800 / 81),
        ({"fixed": {"depth": 6}}, 10),
        ({"constraints": lambda point: 6 - point["depth"]}, 10),
    ],
)
def test_a_recommendation_is_the_true_optimum(question, mass):
    points = [*drawn(BEAM, 12), {"width": 1, "depth": 9}]
    model = told(beam, points, BEAM, objective="mass", subject_to={"stress": (None, 10)}).model()
    best = model.recommend(**question)
    assert beam(best.x)["mass"] == pytest.approx(mass, rel=1e-3)
    assert best.fun == best.outputs["mass"] == pytest.approx(mass, rel=1e-3)
    assert best.fun_interval[0] <= best.fun <= best.fun_interval[1]


def test_a_recommendation_stays_among_the_calls():
    optimizer = AracoOptimizer([(0, 1)], direction="maximize")
    optimizer.tell(np.linspace(0.2, 0.6, 6), np.linspace(0.2, 0.6, 6))
    assert optimizer.model().recommend().x == [0.6]
    with pytest.raises(ValueError, match=r"support no point that has fixed=\{0: 5\}"):
        optimizer.model().recommend(fixed={0: 5})


def test_a_mixture_is_recommended_only_with_its_constraint():
    points, total = np.random.default_rng(0).dirichlet([1] * 3, 15), LinearConstraint([1] * 3, 1, 1)
    optimizer = told(
        lambda x: ((x - [0.6, 0.4, 0.3]) ** 2).sum(), points, [(0, 1)] * 3, constraints=total
    )
    model = optimizer.result().model()
    with pytest.raises(ValueError, match="Give them again"):
        model.recommend()
    for best in optimizer.model().recommend(), model.recommend(constraints=total):
        assert best.x == pytest.approx([0.5, 0.3, 0.2], abs=0.01)


def test_calls_that_a_change_rules_out_inform_but_are_not_recommended():
    optimizer = on_a_square(lambda x: x[0] + (x[1] - 0.5) ** 2)
    optimizer.set_domain([(0.5, 1), (0, 1)], [(0.5, 1), (0, 1)])
    assert optimizer.model().recommend().x == pytest.approx([0.5, 0.5], abs=0.01)


def test_a_corrected_result_counts_in_place_of_the_old_one():
    optimizer = on_a_square(lambda x: x.sum(), 10)
    optimizer.tell([0.5, 0.5], 7)
    optimizer.tell([0.5, 0.5], 1)
    assert optimizer.model().predict([[0.5, 0.5], [0.5, 0.51]]) == pytest.approx([1, 1.01], 1e-3)


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda m: m.predict([], "stres"), "no numeric output 'stres'.*'stress'"),
        (lambda m: m.predict([], "by"), "no numeric output 'by'"),
        (lambda m: m.predict({"width": 1}), "must have the keys"),
        (lambda m: m.interval([], confidence=95), "confidence must be"),
        (lambda m: m.recommend(fixed={"depth": 20}), "within the bounds"),
        (lambda m: m.recommend(subject_to={"cost": (0, 1)}), "no numeric output 'cost'"),
        (lambda m: m.recommend(fixed={"width": 2, "depth": 4}), "finds no point.*nearest"),
    ],
)
def test_bad_questions_are_refused(model, ask, message):
    with pytest.raises(ValueError, match=message):
        ask(model)


def test_values_that_the_run_cannot_express_are_refused():
    optimizer = AracoOptimizer({"x": Real(1, 9, log=True), "c": Real(2, 2)})
    optimizer.tell([{"x": x, "c": 2} for x in range(1, 7)], range(6))
    for point, message in ({"x": 0, "c": 2}, "above 0"), ({"x": 1, "c": 3}, "constant"):
        with pytest.raises(ValueError, match=message):
            optimizer.model().predict(point)


def test_too_few_calls_are_refused():
    for count in 0, 4:
        with pytest.raises(ValueError, match=f"at least 5 calls with a value, but has {count}"):
            on_a_square(np.sum, count).model()
    with pytest.raises(ValueError, match="but has 0"):
        on_a_square(lambda x: None).result().model()
    with pytest.raises(ValueError, match="keep_history=True"):
        on_a_square(np.sum, keep_history=False).model()


def test_a_callback_gets_the_model_of_its_moment():
    kept = []
    minimize(np.sum, bounds=[(0, 1)] * 2, max_evals=8, callback=kept.append, random_state=0)
    assert "from 6 calls" in repr(kept[5].model())


@pytest.mark.parametrize("noisy", [False, True])
def test_what_never_varied_is_not_claimed_far_from_the_calls(noisy):
    goal = {"objective": "f", "subject_to": {"ok": (True, True)}, "noisy": noisy}
    model = on_a_square(lambda x: {"f": x[0], "crack": 0, "ok": True}, 12, **goal).model()
    points = [[0.5, 1.1], [0.5, 50]]
    assert np.transpose(model.interval(points, "crack")).tolist() == [[0, 0], [-np.inf, np.inf]]
    assert model.feasible_probability(points).tolist() == [1, 0.5]


def test_calls_on_a_plane_say_little_of_points_off_it():
    points = np.random.default_rng(0).dirichlet([1] * 3, 30)
    model = told(lambda x: x[0] + 2 * x[1] + 3 * x[2], points, [(0, 1)] * 3).model()
    low, high = model.interval([[0.3, 0.3, 0.4], [0.5, 0.5, 0.5]])
    assert (low[0], high[0]) == pytest.approx((2.1, 2.1), abs=0.001)
    assert low[1] < 2 < 3 < high[1]


def test_each_pass_or_fail_limit_must_be_likely_to_be_met():
    def outputs(x):
        return {"f": x[1], "fits": x[0] < 0.4, "holds": x[0] > 0.6}

    model = on_a_square(outputs, 40, objective="f", subject_to={"fits": (True, True)}).model()
    with pytest.raises(ValueError, match="finds no point"):
        model.recommend(subject_to={"holds": (True, True)})


def test_random_failures_do_not_keep_a_recommendation_to_the_calls():
    rng = np.random.default_rng(0)
    optimizer = on_a_square(lambda x: None if rng.random() < 0.4 else ((x - 0.5) ** 2).sum(), 40)
    assert optimizer.model().recommend().x == pytest.approx([0.5, 0.5], abs=0.02)


def test_no_point_is_recommended_where_the_bounds_have_left_all_calls():
    optimizer = on_a_square(np.sum, 10)
    optimizer.set_domain([(2, 3), (0, 1)], [(2, 3), (0, 1)])
    with pytest.raises(ValueError, match="support no point that meets the bounds"):
        optimizer.model().recommend()
