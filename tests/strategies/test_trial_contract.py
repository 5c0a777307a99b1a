"""What every kind of goal makes of results that are incomplete, inexact or imposed."""

import numpy as np
import pytest
from helpers import (
    GOALS,
    MIXED,
    WRITTEN,
    drive,
    outputs_for,
    with_copies,
    written_bowl,
)
from scipy.optimize import LinearConstraint

from araco_opt import AracoOptimizer, Integer, Real

from .cases import BEST, Case, for_one_seed, is_well_solved, with_noise_only_for

UNIT = {name: Real(0, 1, grow=False) for name in "ab"}


@pytest.mark.slow
@pytest.mark.parametrize("goal", ["limits", "residuals", "front"])
@pytest.mark.parametrize("noisy", [False, True])
@for_one_seed
def test_a_limit_leads_to_where_the_objective_is_defined(seed, goal, noisy):
    case, limit = Case(goal, noisy), {"drift": (None, 0.02)}

    def simulate(x):
        drift = np.sum((x - 0.3) ** 2)
        outputs = outputs_for(goal, x - 0.3, noisy * case.rng.normal(0, 0.001))
        return (outputs if drift <= 0.02 else dict.fromkeys(outputs)) | {"drift": drift}

    optimizer = case.make([(1, 2)] * 3, seed, subject_to=limit, max_evals=60)
    while not optimizer.done:
        drive(optimizer, simulate, calls=10 if noisy else 6, n=case.batch(2))
        result = optimizer.result()
        assert (result.x is None) == (result.nfail == result.nfev)
        if is_well_solved(result):
            break
    assert result.success
    assert result.x == pytest.approx([0.3] * 3, abs=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("goal", ["limits", "residuals", "front"])
@pytest.mark.parametrize("noisy", [False, True])
@for_one_seed
def test_an_output_that_is_lost_at_random_leaves_the_others_to_learn_from(
    seed, goal, noisy, tmp_path
):
    case, count = Case(goal, noisy), iter(range(999))

    def simulate(x):
        outputs, number = case.call(x), next(count)
        if number % 3 == 0:
            outputs["r"][number % 2] = np.nan
            outputs |= dict.fromkeys("cg" if number % 2 else "f", np.nan)
        return outputs

    optimizer = case.make([(0, 1)] * 2, seed, max_evals=45)
    drive(optimizer, simulate, calls=42, n=6 if noisy else 2)
    case.assert_solved(optimizer)
    assert optimizer.history["failed"].tolist() == [True, False, False] * 14
    (folder := tmp_path / str(seed)).mkdir()
    futures = [drive(each, case.exact, n=3) for each in with_copies(optimizer, folder)[:2]]
    assert all(future == futures[0] for future in futures)


def test_the_limits_model_learns_from_calls_that_lack_the_objective():
    def next_point(gives_stress):
        optimizer = AracoOptimizer([(0, 1)] * 2, **GOALS["limits"], random_state=0)
        points = np.random.default_rng(0).uniform(0.4, 1, (12, 2))
        stresses = np.exp(5 * (0.45 - points[:, 0])) - 1
        calls = [{"f": x.sum(), "c": c} for x, c in zip(points, stresses, strict=True)]
        for call in calls[::2]:
            call |= {"f": None, "c": call["c"] if gives_stress else None}
        optimizer.tell(points, calls)
        return optimizer.ask(3).tolist()

    assert next_point(True) != next_point(False)


@pytest.mark.parametrize("ruled_out", ["by bounds", "by a constraint"])
@for_one_seed
def test_calls_that_are_not_allowed_show_where_to_look(seed, case, ruled_out):
    """They surround the allowed square, whose centre is far from the optimum."""
    inside = lambda x: 0.3 - np.abs(x - 0.55).max()  # noqa: E731
    options = {
        "by bounds": {"bounds": [(0.25, 0.85)] * 2},
        "by a constraint": {"constraints": inside},
    }
    optimizer = case.make([(0.25, 0.85)] * 2, seed, **options[ruled_out])
    earlier = [x for x in case.rng.uniform(0, 1, (60, 2)) if inside(x) < 0]
    optimizer.tell(earlier, list(map(case.call, earlier)))
    assert optimizer.result().x is None
    assert optimizer.ask(1)[0] == pytest.approx(BEST, abs=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("way", ["fixed", "set_domain"])
@pytest.mark.parametrize("levels", [[40, 100, 55, 85, 70], list("vwxyz")], ids=["real", "choice"])
@for_one_seed
def test_earlier_batches_inform_one_at_a_new_value(seed, goal, way, levels):
    case = Case(goal, noisy=False)
    optimizer = case.make({"oven": (20, 120) if levels[0] == 40 else levels, **UNIT}, seed)
    for level in levels:
        if way == "set_domain":
            optimizer.set_domain({"oven": [level], **UNIT})
        points = optimizer.ask(5, fixed={"oven": level} if way == "fixed" else None)
        assert [point["oven"] for point in points] == [level] * 5
        offsets = np.array([[point["a"], point["b"]] for point in points]) - 0.8
        optimizer.tell(points, [outputs_for(goal, each) for each in offsets])
    assert np.abs(offsets).max(axis=1).min() < 0.06


@pytest.mark.slow
@with_noise_only_for("limits")
@for_one_seed
def test_values_that_stay_fixed_are_searched_as_constants_are(seed, case):
    optimizer = case.make([(1, 2)] * 3, seed, max_evals=46)
    calls = 0
    while not optimizer.done:
        points = optimizer.ask(case.batch(2), fixed={1: 7.5})
        assert (points[:, 1] == 7.5).all()
        optimizer.tell(points, [case.call(x[[0, 2]]) for x in points])
        calls += len(points)
        if calls % 20 == 0 and np.abs(optimizer.result().x[[0, 2]] - BEST).max() < 0.05:
            break
    assert optimizer.result().x[[0, 2]] == pytest.approx(BEST, abs=0.15 if case.noisy else 0.08)


@pytest.mark.slow
@with_noise_only_for("value")
def test_copies_go_on_alike_with_fixed_values(case, tmp_path):
    def batch(optimizer, **fixed):
        points = optimizer.ask(2, fixed=fixed)
        optimizer.tell(points, list(map(case.exact, points)))
        return points

    optimizer = case.make(MIXED)
    for fixed in [{"solver": "cg"}, {}] * 2 + [{"cells": 40}] * 6:
        batch(optimizer, **fixed)
    pending, futures = optimizer.ask(2, fixed={"cells": 40}), []
    for each in case.with_copies(optimizer, tmp_path):
        each.tell(pending, list(map(case.exact, pending)))
        futures.append([batch(each, cells=40), batch(each), batch(each, rate=0.1)])
    assert all(future == futures[0] for future in futures)


@pytest.mark.parametrize(
    "fixed", [{"kernel": "poly"}, {"gamma": 0.01}, {"depth": None, "gap": 0.7}, {"depth": 4}]
)
def test_any_kind_of_variable_can_be_fixed(fixed):
    optimizer = AracoOptimizer(WRITTEN, random_state=0)
    drive(optimizer, written_bowl, calls=6)
    for _ in range(6):
        points = optimizer.ask(3, fixed=fixed)
        assert all(
            point.get(key, value) == value for point in points for key, value in fixed.items()
        )
        optimizer.tell(points, list(map(written_bowl, points)))
    assert (optimizer.result().nfev, optimizer.pending) == (24, [])


@pytest.mark.parametrize("column", range(3))
def test_a_share_of_a_mixture_can_be_fixed(column):
    optimizer = AracoOptimizer(bounds=[(0, 1)] * 3, constraints=LinearConstraint([1] * 3, 1, 1))
    points = optimizer.ask(5, fixed={column: 0.9})
    assert points[:, column].tolist() == [0.9] * 5
    assert (points.sum(axis=1), points.min() >= 0) == (pytest.approx(1), True)


@pytest.mark.parametrize(
    ("fixed", "message"),
    [
        ({"ovn": 1}, r"names \['ovn'\]"),
        ({"cells": 999}, "within the bounds"),
        ({"cells": 9.5}, "not a whole number"),
        ({"rate": np.nan}, "not a finite number"),
        ({"rate": -1}, "within the bounds"),
        ({"solver": "qr"}, "not among the choices"),
        ([("rate", 1)], "must be a dict"),
    ],
)
def test_a_wrong_fixed_value_is_refused(fixed, message):
    optimizer = AracoOptimizer(MIXED)
    with pytest.raises((TypeError, ValueError), match=message):
        optimizer.ask(2, fixed=fixed)
    assert optimizer.pending == []


@pytest.mark.parametrize("strategy", ["araco", "raco"])
def test_the_papers_strategies_refuse_fixed_values(strategy):
    with pytest.raises(ValueError, match=f"'{strategy}' cannot keep variables fixed"):
        AracoOptimizer(MIXED, strategy=strategy).ask(2, fixed={"cells": 9})


def test_fixed_values_that_leave_no_point_are_reported():
    optimizer = AracoOptimizer({"n": Integer(1, 2, grow=False), "x": (0, 1)})
    assert len(optimizer.ask(5, fixed={"x": 0.5})) == 2
    with pytest.warns(UserWarning, match="No new point with fixed"):
        assert optimizer.ask(1, fixed={"x": 0.5}) == []
    assert not optimizer.done


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
@with_noise_only_for("residuals")
@for_one_seed
def test_weighed_blends_count_and_far_ones_are_reported(seed, case):
    mixture = LinearConstraint([1] * 3, 1, 1)
    optimizer = case.make(None, seed, bounds=[(0, 1)] * 3, constraints=mixture)
    for _ in range(36 // case.batch(3)):
        asked = optimizer.ask(case.batch(3))
        made = (asked + case.rng.normal(0, 5e-4, asked.shape)).clip(0, 1)
        optimizer.tell(made, [case.call(x[:2]) for x in made], asked=asked)
    assert optimizer.result().x[:2] == pytest.approx(BEST, abs=0.1)
    with pytest.warns(
        UserWarning, match="1 of 1 results miss a linear equality.*1.1 in place of 1"
    ):
        optimizer.tell([0.3, 0.3, 0.5], [case.constant(-1e-9)])
    assert optimizer.result().x.sum() == pytest.approx(1, abs=0.01)
    assert optimizer.ask(2).sum(axis=1) == pytest.approx(1)


@pytest.mark.parametrize(("value", "said"), [(7.0, "No output has changed"), (np.nan, "same way")])
def test_calls_that_are_all_alike_are_reported_early_and_are_no_success(case, value, said):
    optimizer = case.make(
        max_evals=14, **({"subject_to": {"c": (None, 9)}} if GOALS[case.goal] else {})
    )
    with pytest.warns(UserWarning, match=said):
        drive(optimizer, lambda x: case.constant(value), calls=10)
    drive(optimizer, lambda x: case.constant(value))
    assert (optimizer.result().success, said in optimizer.result().message) == (False, True)


@pytest.mark.slow
@pytest.mark.parametrize("goal", ["value", "limits", "residuals"])
@pytest.mark.parametrize("strategy", ["guided", "araco"])
@for_one_seed
def test_a_noisy_target_takes_more_than_a_lucky_call(seed, goal, strategy):
    case = Case(goal, noisy=True)

    def simulate(x):
        noise = case.rng.normal(0, 0.1)
        return outputs_for(goal, np.append(x - BEST, 1), noise)

    options = {"bounds": [(0, 0.5)] * 2, "strategy": strategy, "target": 0.95}
    optimizer = case.make(None, seed, **options)
    drive(optimizer, simulate, calls=40, n=8)
    assert optimizer.history["fun"].min() < 0.95
    assert not optimizer.done
    optimizer.target = 1.4
    assert optimizer.stop_reason == "target"
