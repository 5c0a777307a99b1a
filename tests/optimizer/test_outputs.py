"""What named outputs promise, for every strategy: reading them, results, runners and files."""

import math
import pickle
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import drive, for_most_seeds

from araco_opt import AracoOptimizer, SumOfSquares, minimize, repeat

BOX = [(2, 3)] * 2
GOAL = {"objective": "mass", "subject_to": {"stress": (None, 1)}}


def simulate(x):
    return {"mass": x.sum(), "stress": np.array([x @ x, 0.5]), "mesh": "ok"}


@pytest.fixture
def make(strategy):
    def build(domain=BOX, **options):
        return AracoOptimizer(
            domain, **{"strategy": strategy, "random_state": 0, **GOAL, **options}
        )

    return build


@pytest.mark.parametrize("sign", [1, -1])
def test_a_wrong_range_is_left_to_become_feasible(make, strategy, sign):
    optimizer = make(
        direction="minimize" if sign > 0 else "maximize",
        target=sign * -1.41,
        max_evals=25 if strategy == "guided" else 20_000,
    )
    drive(optimizer, lambda x: simulate(x) | {"mass": sign * x.sum()})
    result = optimizer.result()
    assert (result.success, result.feasible, result.maxcv) == (True, True, 0)
    assert result.x @ result.x <= 1
    assert (result.fun, result.outputs["mesh"]) == (sign * result.x.sum(), "ok")


@for_most_seeds
def test_residuals(seed, make, strategy):
    calls = 12 if strategy == "guided" else 20_000
    goal = {"objective": SumOfSquares("r"), "subject_to": None}
    optimizer = make(**goal, target=1e-5, max_evals=calls, random_state=seed)
    drive(optimizer, lambda x: {"r": [[x[0] - 7], [x[0] * x[1] + 7]]})
    result = optimizer.result()
    assert result.success
    assert result.fun == pytest.approx(np.sum(result.outputs["r"] ** 2))


@pytest.mark.parametrize("noisy", [False, True])
def test_naming_the_only_output_that_matters_changes_no_point(make, noisy):
    options = {"subject_to": None, "noisy": noisy, "max_evals": 15}
    named, plain = make(**options), make(objective=None, **options)
    assert drive(named, lambda x: {"mass": x @ x}) == drive(plain, lambda x: x @ x)
    assert named.result().outputs == {"mass": plain.result().fun}


def test_feasible_calls_come_first_and_the_others_by_violation(make):
    optimizer = make(target=100, subject_to={"a": (None, 1e-6), "b": (1e6, None)})
    points = optimizer.ask(4)
    optimizer.tell(points[0], {"mass": 1, "a": 5e-6, "b": 1e6})
    optimizer.tell(points[1], {"mass": 2, "a": 1e-6, "b": 9e5})
    result = optimizer.result()
    assert (result.fun, result.success, result.maxcv, optimizer.done) == (2, False, 1e5, False)
    assert "'b' is below 1e+06 by 1e+05" in result.message
    assert "'a'" not in result.message
    optimizer.tell(points[2:], [{"mass": mass, "a": 0, "b": 1e6} for mass in (4, 3)])
    assert (optimizer.result().fun, optimizer.stop_reason) == (3, "target")
    assert optimizer.history["feasible"].tolist() == [False, False, True, True]


@pytest.mark.parametrize(
    ("value", "others", "near", "far"),
    [
        (50, 0, 50.00004, 50.00006),
        (0, 9, 9e-7, 2e-6),
        (0, 1e-9, 9e-16, 2e-15),
        (0, 1e9, 9e-4, 2e-3),
    ],
)
def test_the_tolerance_of_an_equality(make, value, others, near, far):
    optimizer = make(subject_to={"h": (value, value)})
    for point, h in zip(optimizer.ask(3), (near, far, others), strict=True):
        optimizer.tell(point, {"mass": -h, "h": h})
    assert optimizer.history["feasible"].tolist() == [True, False, False]
    assert optimizer.result().outputs["h"] == near


@pytest.mark.parametrize(
    "pack",
    [
        list,
        iter,
        pd.DataFrame,
        pd.Series,
        lambda calls: [pd.Series(call) for call in calls],
        lambda calls: {name: [call[name] for call in calls] for name in calls[0]},
    ],
)
def test_outputs_in_any_container(pack):
    optimizer = AracoOptimizer(BOX, **GOAL)
    points = optimizer.ask(3)
    optimizer.tell(points, pack([simulate(point) for point in points]))
    assert optimizer.history["mass"].tolist() == points.sum(axis=1).tolist()
    assert optimizer.result().output_history["stress"].shape == (3, 2)


@pytest.mark.parametrize(
    "failure",
    [
        None,
        math.nan,
        KeyError("lost"),
        {"mass": -9, "stress": [0, math.nan]},
        {"mass": -9, "stress": None},
        {"mass": -9, "stress": np.ma.masked_array([0, 0], [0, 1])},
        {"mass": math.inf},
    ],
)
def test_a_failure_is_never_the_answer(make, failure):
    optimizer = make()
    points = optimizer.ask(3)
    optimizer.tell(points[:1], [failure])
    optimizer.tell(points[1:], [{"mass": 5, "stress": [0, 0], "unused": math.nan}, failure])
    assert (optimizer.result().fun, optimizer.result().nfail) == (5, 2)
    assert optimizer.history["feasible"].tolist() == [False, True, False]
    assert len(optimizer.ask(1)) == 1


@pytest.mark.parametrize(
    ("call", "message"),
    [
        ({"mass": 1, "stres": [0, 0]}, r"no output 'stress'.*\['mass', 'stres'\].*mean 'stres'"),
        ({"mass": 1, "stress": [0, 0, 0]}, "'stress' has 3 elements, but an earlier call gave 2"),
        ({"mass": [1, 2], "stress": [0, 0]}, "SumOfSquares"),
        ({"mass": "1", "stress": [0, 0]}, "'mass' must be a real number"),
        ({"mass": 1, "stress": [0, 1j]}, "'stress' must be a real number"),
        (1.5, "must give a dict"),
    ],
)
def test_a_refused_call_changes_nothing(make, call, message):
    optimizer = make()
    points = optimizer.ask(2)
    before = pickle.dumps(optimizer)
    with pytest.raises((TypeError, ValueError), match=message):
        optimizer.tell(points, [simulate(points[0]), call])
    assert pickle.dumps(optimizer) == before


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"objective": None}, "needs objective"),
        ({"objective": ["mass"]}, "one output"),
        ({"subject_to": [("stress", 1)]}, "must be a dict"),
        ({"subject_to": {"stress": 250}}, r"subject_to\['stress'\]"),
        ({"subject_to": {"stress": (2, 1)}}, "low <= high"),
        ({"subject_to": {"stress": (math.inf, None)}}, "no number can meet"),
        ({"objective": SumOfSquares("r"), "direction": "maximize"}, "only be minimized"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        AracoOptimizer(BOX, **{**GOAL, **arguments})


def test_history_has_a_column_for_each_scalar_output(make):
    optimizer, buffer = make({"mass": (0, 1)}), np.zeros(2)
    for point, more in zip(optimizer.ask(2), ({"error": 0.5}, {"cells": 7}), strict=True):
        optimizer.tell(point, {"mass": 1, "stress": buffer, "mesh": "ok", **more})
        buffer += 9
    table = pd.DataFrame(optimizer.history)
    assert list(table)[6:] == ["mass_", "mesh", "error_", "cells", "trial", "suspect"]
    assert table["cells"].isna().tolist() == [True, False]
    assert optimizer.result().outputs["stress"].tolist() == [0, 0]


def test_a_warm_start_outside_the_bounds_is_never_the_answer(make):
    optimizer = make(bounds=[(0, None)] * 2)
    earlier = np.array([[-0.5, -0.5], [0.5, 0.5], [2, 2]])
    optimizer.tell(earlier, list(map(simulate, earlier)))
    assert optimizer.result().x.tolist() == [0.5, 0.5]
    assert optimizer.history["feasible"].tolist() == [False, True, False]


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"noisy": True}, {"keep_history": False}])
@pytest.mark.parametrize("calls", [1, 14])
def test_a_saved_run_goes_on_as_it_would_have(make, tmp_path, options, calls):
    optimizer = make(subject_to={"stress": (None, 1), "mass": (None, 0)}, **options)
    optimizer.tell(optimizer.ask(1), [None])
    drive(optimizer, simulate, calls, n=2)
    pending = optimizer.ask(2)
    optimizer.save(tmp_path / "run")
    loaded = AracoOptimizer.load(tmp_path / "run")
    assert repr(loaded.result()) == repr(optimizer.result())
    assert pd.DataFrame(loaded.history).equals(pd.DataFrame(optimizer.history))
    for each in (optimizer, loaded):
        each.tell(pending, list(map(simulate, pending)))
    assert drive(loaded, simulate, 8, n=4) == drive(optimizer, simulate, 8, n=4)


def test_a_checkpoint_keeps_outputs_and_refuses_another_goal(strategy, tmp_path):
    options = {"strategy": strategy, "random_state": 0, "checkpoint": tmp_path / "run", **GOAL}
    first = minimize(lambda x: simulate(x) | {"log": Path("a")}, BOX, max_evals=6, **options)
    longer = minimize(simulate, BOX, max_evals=9, **options)
    np.testing.assert_equal(longer.output_history["stress"][:6], first.output_history["stress"])
    assert longer.history["log"].tolist() == ["a"] * 6 + [None] * 3
    with pytest.raises(ValueError, match="subject_to"):
        minimize(simulate, BOX, **{**options, "subject_to": {"stress": (None, 2)}})


@pytest.mark.slow
def test_every_way_of_evaluating_gives_outputs():
    options = {"batch_size": 2, "max_evals": 30, "random_state": 0, **GOAL}
    plain = minimize(simulate, BOX, **options)
    columns = lambda xs: {"mass": xs.sum(axis=1), "stress": [simulate(x)["stress"] for x in xs]}  # noqa: E731
    assert minimize(columns, BOX, vectorized=True, **options).fun == plain.fun
    assert minimize(simulate, BOX, n_jobs=2, **options).fun == plain.fun
    with ThreadPoolExecutor(2) as executor:
        assert minimize(simulate, BOX, executor=executor, **options).feasible


def test_a_misspelt_name_stops_a_run_but_one_that_goes_missing_is_a_failure():
    with pytest.raises(ValueError, match=r"no output 'weight'.*'mass', 'stress', 'mesh'"):
        minimize(simulate, BOX, objective="weight")
    calls = iter(range(9))
    with pytest.warns(RuntimeWarning, match="1 of 9 calls failed.*no output 'mass'"):
        minimize(lambda x: {} if next(calls) == 4 else simulate(x), BOX, max_evals=9, **GOAL)


def test_nan_outputs_are_a_bad_region_and_no_bug():
    result = minimize(lambda x: {"mass": math.nan}, BOX, max_evals=12, on_error="raise", **GOAL)
    assert (result.nfail, result.x, result.outputs) == (12, None, {})
    assert result.history["error"][0] == "Output 'mass' is NaN or inf."


def test_an_experiment_counts_only_feasible_answers(tmp_path):
    options = {"n_runs": 2, "random_state": 0, "checkpoint": tmp_path / "runs", **GOAL}
    solved = repeat(simulate, BOX, max_evals=20, **options)
    again = repeat(lambda x: 1 / 0, BOX, max_evals=20, trust_checkpoint=True, **options)
    assert (again.success_rate, again.columns["maxcv"]) == (1, [0, 0])
    assert list(map(repr, again.results)) == list(map(repr, solved.results))
    missed = repeat(simulate, BOX, max_evals=2, n_runs=2, **GOAL)
    assert (missed.success_rate, math.isnan(missed.median_fun)) == (0, True)
