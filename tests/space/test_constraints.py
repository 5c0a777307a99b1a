"""Cheap constraints that leave little room, and linear equalities."""

import numpy as np
import pytest
from helpers import bowl, drive
from scipy.optimize import LinearConstraint, NonlinearConstraint

from araco_opt import AracoOptimizer, Integer, Real, minimize, plot

WEIGHTS = [(0, 1)] * 10
MIX = np.arange(1, 11) / 55
SUMS_TO_ONE = LinearConstraint(np.ones(10), 1, 1)


def off_mix(weights):
    return np.sum((weights - MIX) ** 2)


@pytest.mark.slow
@pytest.mark.parametrize("x0", [None, np.full(10, 0.05), np.zeros(10)])
def test_weights_with_a_sum_of_at_most_one(strategy, x0):
    options = {"strategy": strategy, "x0": x0, "max_evals": 24, "random_state": 0}
    optimizer = AracoOptimizer(bounds=WEIGHTS, constraints=lambda w: 1 - w.sum(), **options)
    asked = np.array(drive(optimizer, off_mix))
    assert (len(np.unique(asked, axis=0)), optimizer.stop_reason) == (24, "max_evals")
    assert asked.sum(axis=1).max() <= 1
    assert (np.ptp(asked, axis=0) > 0.01).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("domain", "margin"),
    [
        ([Integer(0, 100, grow=False)] * 10, lambda w: 60 - w.sum()),
        ([Real(0, 1, grow=False)] * 10, lambda w: 1e-4 - np.sum((w - 0.7) ** 2)),
        ([Real(0, 1, grow=False)] * 10, lambda w: 1e-6 - abs(w.sum() - 1)),
        ([Real(1, 2, log=True)] * 6, lambda w: [w - 1e5, 1.001e5 - w]),
        ([(0, 1)] * 6, NonlinearConstraint(np.diff, 1e3, 1e3 + 1)),
        ([(0, 1)] * 6, LinearConstraint(np.eye(6), -1e6 - 1, -1e6)),
    ],
)
def test_a_tiny_feasible_region_is_found_by_its_margins(domain, margin):
    assert minimize(bowl, domain, constraints=margin, max_evals=15, random_state=0).nfev == 15


def test_a_region_with_no_slope_is_sampled_from_a_known_point():
    def margin(w):
        return 1.0 if w.sum() <= 1 else -1.0

    options = {"x0": np.full(10, 0.05), "max_evals": 15, "random_state": 0}
    assert minimize(off_mix, bounds=WEIGHTS, constraints=margin, **options).nfev == 15


@pytest.mark.slow
def test_a_continuous_space_is_never_exhausted():
    only = np.array([0.25, 0.5])
    result = minimize(bowl, [(0, 1)] * 2, constraints=lambda x: -np.abs(x - only).sum(), x0=only)
    assert (result.stop_reason, result.success, result.nfev) == ("cornered", False, 1)


@pytest.mark.slow
def test_a_mixture_that_sums_to_one(strategy):
    calls = 70 if strategy == "guided" else 5000
    options = {"strategy": strategy, "max_evals": calls, "target": 9e-4, "random_state": 0}
    result = minimize(off_mix, bounds=WEIGHTS, constraints=SUMS_TO_ONE, **options)
    asked = np.array([result.history[f"x{i}"] for i in range(10)])
    assert asked.sum(axis=0) == pytest.approx(1, abs=1e-12)
    assert asked.min() >= 0
    assert result.fun < 1e-3
    assert (result.domain_history["x0_low"] <= result.domain_history["x0_high"]).all()
    assert plot.pheromone(result).images[0].get_array().shape[0] == 10


@pytest.mark.slow
def test_equalities_among_named_variables_of_every_kind(tmp_path):
    domain = {
        "a": Real(1, 2, log=True),
        "kind": ["x", "y"],
        "b": Real(0, 1),
        "n": Integer(0, 5),
        "m": Integer(0, 5, bounds=(0, None)),
        "fixed": Real(3, 3),
    }
    rows = [[1, 0, 2, 1, 0, 1], [0, 0, 0, 2, 1, 0], [2, 0, 4, 2, 0, 2]]
    equalities = LinearConstraint(rows, [10, 9, 20], [10, 9, 20])
    optimizer = AracoOptimizer(domain, constraints=equalities, random_state=0)
    for p in drive(optimizer, lambda p: (p["a"] - 4) ** 2 + abs(p["m"] - 3), calls=50):
        assert (p["a"] + 2 * p["b"] + p["n"], 2 * p["n"] + p["m"]) == (pytest.approx(7), 9)
    assert optimizer.result().fun < 1e-3
    optimizer.save(tmp_path / "run")
    assert AracoOptimizer.load(tmp_path / "run", constraints=equalities).ask(2) == optimizer.ask(2)
    with pytest.raises(ValueError, match="equalities"):
        AracoOptimizer.load(tmp_path / "run", constraints=lambda p: 1.0)


def test_whole_numbers_with_a_fixed_sum_are_used_up(strategy):
    parts, total = [Integer(0, 9, grow=False)] * 3, LinearConstraint([2, 3, 5], 15, 15)
    optimizer = AracoOptimizer(parts, constraints=total, strategy=strategy, random_state=0)
    asked = drive(optimizer, bowl)
    assert (set(np.dot(asked, [2, 3, 5])), len(asked)) == ({15}, 7)
    assert optimizer.stop_reason == "exhausted"


def test_told_points_must_meet_an_equality_but_for_rounding():
    optimizer = AracoOptimizer(bounds=[(0, 1)] * 3, constraints=LinearConstraint([1, 1, 1], 1, 1))
    optimizer.tell([[0.3333333] * 3, [0.3] * 3], [2, 1])
    assert optimizer.history["feasible"].tolist() == [True, False]


@pytest.mark.parametrize(
    ("constraint", "message"),
    [
        (LinearConstraint([1, 1], 1, 1), "a column for each of the 3"),
        (LinearConstraint([1, 1, 1], 1, 1), "'kind' is a choice"),
        (LinearConstraint([[1, 1, 0]] * 2, [1, 2], [1, 2]), "no solution"),
        (LinearConstraint([1, np.nan, 0], 1, 1), "finite"),
        (NonlinearConstraint(sum, 1, 1), "subject_to"),
    ],
)
def test_bad_constraints_are_refused_at_once(constraint, message):
    with pytest.raises(ValueError, match=message):
        AracoOptimizer({"a": (0, 1), "b": (0, 1), "kind": ["x", "y"]}, constraints=constraint)
