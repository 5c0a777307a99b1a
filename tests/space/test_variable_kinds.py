"""Steps, ordered choices, lists of numbers and conditions, for every strategy."""

import io
import json
import math
import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import WRITTEN, drive, until, written_bowl
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import LinearConstraint

from araco_opt import (
    AracoOptimizer,
    Categorical,
    Integer,
    Ordinal,
    Real,
    SumOfSquares,
    minimize,
)

E12 = [round(m * 10**e, 1) for e in range(6) for m in (1, 1.2, 1.5, 1.8, 2.2, 2.7, 3.3, 3.9, 4.7)]


@pytest.fixture
def solve(strategy):
    def run(objective, domain, calls=60, **options):
        budget = calls if strategy == "guided" else 100 * calls
        return minimize(
            objective, domain, strategy=strategy, max_evals=budget, random_state=0, **options
        )

    return run


@pytest.mark.slow
def test_steps_go_on_outside_the_start_and_are_as_written(solve):
    domain = {"gap": Real(0.1, 0.5, step=0.05), "n": Integer(50, 150, step=25)}
    result = solve(
        lambda p: (p["gap"] - 1.34) ** 2 + (p["n"] / 100 + 0.7) ** 2, domain, target=0.0027
    )
    assert result.x == {"gap": 1.35, "n": -75}
    assert result.left_domain == ["gap", "n"]
    assert all(gap == round(gap, 2) and round(gap * 100) % 5 == 0 for gap in result.history["gap"])
    assert (result.history["n"] % 25 == 0).all()


@pytest.mark.parametrize(
    ("variable", "values"),
    [
        (Real(0, 1, step=0.3, grow=False), [0, 0.3, 0.6, 0.9]),
        (Real(0, 1, step=1 / 3, grow=False), [0, 1 / 3, 2 / 3, 1]),
        (Real(0.25, 0.3, step=0.1, bounds=(0, 0.5)), [0.05, 0.15, 0.25, 0.35, 0.45]),
        (Real(1e-30, 3e-30, step=1e-30, grow=False), [1e-30, 2e-30, 3e-30]),
        (Real(0.7, 1, step=0.3, log=True, bounds=(None, 1.4)), [0.1, 0.4, 0.7, 1, 1.3]),
        (Integer(7, 12, step=5, log=True, bounds=(None, 20)), [2, 7, 12, 17]),
        (Real(0, 0.2, step=0.5, grow=False), [0]),
    ],
)
def test_a_bounded_stepped_variable_takes_just_its_values(solve, variable, values):
    result = solve(lambda point: -point["a"], {"a": variable})
    assert (sorted(result.history["a"]), result.stop_reason) == (values, "exhausted")
    assert result.at_bounds == ["a"] * (len(values) > 1)


@pytest.mark.slow
@settings(derandomize=True, max_examples=60, deadline=None)
@given(st.floats(-100, 100), st.floats(1e-3, 10), st.integers(1, 12))
def test_any_step_keeps_to_its_bounds_and_can_be_told_back(low, step, count):
    high = low + count * step
    optimizer = AracoOptimizer({"a": Real(low, high, step=step, grow=False)}, random_state=0)
    values = sorted(point["a"] for point in drive(optimizer, lambda point: point["a"]))
    assert values == pytest.approx([low + k * step for k in range(count + 1)], abs=1e-9)
    assert low == values[0] < values[-1] <= high
    assert optimizer.history["feasible"].all()


def test_a_told_value_is_put_on_its_step_or_refused():
    optimizer = AracoOptimizer({"a": Real(0.1, 1, step=0.05)})
    optimizer.tell([{"a": 0.1 + 5 * 0.05 + 1e-16}, {"a": np.float32(2.15)}], [1, 2])
    assert optimizer.history["a"].tolist() == [0.35, 2.15]
    with pytest.raises(ValueError, match=r"0\.37, which is not one of the steps"):
        optimizer.tell({"a": 0.37}, 1)


@pytest.mark.slow
def test_steps_in_an_array_and_under_an_equality(solve):
    total = LinearConstraint([1, 1, 1], 1, 1)
    domain = [Real(0, 1, step=0.05, grow=False)] * 3
    result = solve(lambda x: np.sum((x - [0.16, 0.5, 0.34]) ** 2), domain, constraints=total)
    assert result.x.tolist() == [0.15, 0.5, 0.35]


def test_an_ordinal_starts_in_its_part_and_moves_along_the_series(solve):
    domain = {"r": Ordinal(E12, start=(20e3, 100e3)), "mesh": Ordinal(["coarse", "fair", "fine"])}
    result = solve(lambda p: abs(math.log(p["r"] / 330)) + (p["mesh"] != "fine"), domain)
    assert 22e3 <= result.history["r"][0] <= 100e3
    assert result.x == {"r": 330, "mesh": "fine"}
    assert (result.left_domain, result.at_bounds) == (["r"], ["mesh"])
    assert (result.domain_history["r_low"][0], result.domain_history["r_high"][0]) == (22e3, 1e5)
    assert AracoOptimizer(domain).domain["r"] == [22e3, 27e3, 33e3, 39e3, 47e3, 100e3]


@pytest.mark.slow
@pytest.mark.parametrize(
    "listed",
    [lambda n: n[::-1], list, np.random.default_rng(0).permutation, lambda n: list(np.array(n))],
)
def test_numbers_are_searched_in_order_however_they_are_listed(listed):
    domain = dict.fromkeys("ab", listed(range(0, 3000, 3)))
    result = minimize(
        lambda p: (p["a"] - 2001) ** 2 + (p["b"] - 333) ** 2, domain, max_evals=50, random_state=0
    )
    assert result.x == {"a": 2001, "b": 333}
    assert result.variables["a"] == Categorical(domain["a"])


@pytest.mark.parametrize("best", [None, "auto", 700])
def test_other_choices_among_numbers_are_tried_too(solve, best):
    def loss(point):
        number = isinstance(point["n"], int)
        return 0 if point["n"] == best else 0.1 + abs(point["n"] - 700) / 500 if number else 1

    assert solve(loss, {"n": [None, *range(1000), "auto"]}, 40, target=0).x == {"n": best}


def test_a_long_list_makes_no_large_arrays():
    optimizer = AracoOptimizer({"n": range(10**5), "seed": range(2**40)}, random_state=0)
    drive(optimizer, lambda point: abs(point["n"] - 77), calls=12)
    assert optimizer.pheromone.shape == (2, 12)
    assert pickle.loads(pickle.dumps(optimizer)).result().x == optimizer.result().x


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"batch_size": 4}, {"noisy": True, "batch_size": 5}])
def test_a_variable_is_absent_where_it_does_not_apply(solve, strategy, options):
    asked, calls = [], 100 if strategy == "guided" else 40
    if strategy != "guided":  # which would go on for thousands of calls
        options = options | {"target": 0.09}
    result = solve(lambda p: asked.append(p) or written_bowl(p), WRITTEN, calls, **options)
    for point in asked:
        assert ("gamma" in point) == (point["kernel"] != "linear")
        assert ("degree" in point) == (point["kernel"] == "poly")
        assert ("shift" in point) == (point.get("degree") == 3)
    assert written_bowl(result.x) < 0.1
    assert np.isnan(result.history["gamma"]).tolist() == ["gamma" not in p for p in asked]
    if "noisy" not in options and result.strategy == "guided":
        assert len({tuple(point.items()) for point in asked}) == len(asked)


@pytest.mark.slow
def test_conditions_with_limits_and_residuals():
    def simulate(point):
        return {
            "loss": written_bowl(point),
            "gap": point["gap"],
            "root": written_bowl(point) ** 0.5,
        }

    options = {"max_evals": 150, "random_state": 0}
    goal = {"objective": "loss", "subject_to": {"gap": (None, 0.5)}}
    found = until(lambda result: result.fun < 0.05)  # the best is 0.04
    result = minimize(simulate, WRITTEN, callback=found, **goal, **options)
    assert (result.x["gap"], result.x["kernel"]) == (0.5, "rbf")
    assert (
        minimize(simulate, WRITTEN, objective=SumOfSquares("root"), target=0.09, **options).fun
        < 0.1
    )


def test_a_finite_space_with_conditions_is_used_up_without_repeats(solve):
    domain = {
        "layers": Integer(1, 2, grow=False),
        "second": Ordinal([8, 16, 32], when={"layers": 2}),
        "depth": [None, 1, 2, 3],
    }
    result = solve(lambda point: point.get("second", 0), domain)
    assert (result.nfev, result.stop_reason) == (16, "exhausted")


def test_points_with_gaps_survive_a_csv_file(strategy):
    optimizer = AracoOptimizer(WRITTEN, strategy=strategy, random_state=0)
    text = pd.DataFrame(optimizer.ask(30)).to_csv(float_format="%.6g")
    optimizer.tell(pd.read_csv(io.StringIO(text)), range(30))
    assert optimizer.pending == []
    again = AracoOptimizer(WRITTEN)
    again.tell(pd.DataFrame(optimizer.history), range(30))
    assert again.result().x == optimizer.result().x


def test_a_point_that_lacks_a_variable_that_applies_is_refused():
    point = {"kernel": "rbf", "gap": 0.2, "size": "fair", "depth": None}
    with pytest.raises(ValueError, match="'gamma': it applies"):
        AracoOptimizer(WRITTEN).tell(point, 1)


def test_a_saved_run_goes_on_with_the_same_points(strategy, tmp_path):
    optimizer = AracoOptimizer(WRITTEN, strategy=strategy, random_state=0)
    drive(optimizer, written_bowl, calls=20, n=2)
    optimizer.save(tmp_path / "run")
    copies = [AracoOptimizer.load(tmp_path / "run", domain=given) for given in (None, WRITTEN)]
    futures = [drive(each, written_bowl, calls=10, n=2) for each in (optimizer, *copies)]
    assert futures[0] == futures[1] == futures[2]


@pytest.mark.slow
def test_a_checkpoint_whose_list_had_no_order_resumes_in_order(strategy, tmp_path):
    numbers, path = [30, None, 10, 50, 20, 40], tmp_path / "run"
    options = {"strategy": strategy, "checkpoint": path, "random_state": 0}

    def loss(point):
        return (point["x"] - 0.2) ** 2 + (point["n"] or 35) / 100

    first = minimize(loss, {"x": (0, 1), "n": Categorical(numbers)}, max_evals=12, **options)
    assert json.loads(path.read_text().splitlines()[0])["variables"][1]["choices"] == numbers
    result = minimize(loss, {"x": (0, 1), "n": numbers}, max_evals=150, target=0.11, **options)
    assert result.history["n"][:12].tolist() == first.history["n"].tolist()
    assert result.x["n"] == 10
    assert AracoOptimizer.load(path).history["n"].tolist() == result.history["n"].tolist()


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: {"a": Real(0, 1, step=0)}, "step must be above 0"),
        (lambda: {"a": Real(0, 1, step=1e-20)}, "too fine"),
        (lambda: {"a": Integer(0, 9, step=1.5)}, "step must be a whole number"),
        (lambda: {"a": Ordinal("abc")}, "list of choices"),
        (lambda: {"a": Ordinal(list("abc"), start=("c", "a"))}, "Swap"),
        (lambda: {"a": Ordinal([1, 2, 3], start=(7, 8))}, "not among the choices"),
        (lambda: {"a": Real(0, 1, when=["k"])}, "when must be a dict"),
        (lambda: {"a": Real(0, 1, when={"k": []})}, "never apply"),
        (lambda: {"a": Real(0, 1, when={"k": ["x"]})}, "when names 'k'"),
        (lambda: {"k": ["x", "y"], "a": Real(0, 1, when={"k": "z"})}, "'z', which is not among"),
        (lambda: {"k": (0, 1), "a": Real(0, 1, when={"k": 0})}, "'k' is a Real"),
        (lambda: {"k": Integer(0, 8, step=2), "a": Real(0, 1, when={"k": 3})}, "never is"),
        (lambda: {"a": Integer(0, 1, when={"a": 1})}, "circle"),
    ],
)
def test_mistakes_are_named(build, message):
    with pytest.raises((TypeError, ValueError), match=message):
        AracoOptimizer(build())


def test_a_linear_constraint_refuses_a_variable_that_may_be_absent():
    domain = {"k": ["x", "y"], "a": Real(0, 1, when={"k": "x"})}
    with pytest.raises(ValueError, match="'a' does not always apply"):
        AracoOptimizer(domain, constraints=LinearConstraint([0, 1], 0, 1))
