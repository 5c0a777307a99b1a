"""Where the calls go: in a known budget, a box far too wide, a separable loss, and families."""

import re

import numpy as np
import pytest
from helpers import drive, until, with_copies

from araco_opt import AracoOptimizer, Integer, Real, minimize
from araco_opt._optimizer.optimizer import engine_of
from araco_opt._strategies.guided.phases import Phase

from ..cases import for_one_seed

LIMITED = {"objective": "f", "subject_to": {"c": (None, 0)}}


def phase_of(optimizer):
    return engine_of(optimizer).strategy._scheduler.machine.phase


def ball(x):
    return {"f": np.sin(3 * x).sum(), "c": np.sum((x - 0.8) ** 2) - 0.05}


def pits(x):
    z = x - [1.3, -2.1, 0.4]
    return np.sum(z**2 - 10 * np.cos(2 * np.pi * z)) + 30


@pytest.mark.parametrize("per_variable", [3, 8])
@pytest.mark.parametrize("goal", [LIMITED, {"objective": "f"}], ids=["limits", "value"])
def test_a_very_short_budget_asks_what_no_budget_would(per_variable, goal):
    calls = 4 * per_variable
    told, hidden = (
        drive(AracoOptimizer([(0, 1)] * 4, max_evals=most, random_state=0, **goal), ball, calls)
        for most in (calls, None)
    )
    np.testing.assert_array_equal(told, hidden)


def test_a_budget_goes_to_choosing_a_basin_only_after_the_first_feasible_call():
    def first_feasible(max_evals):
        optimizer = AracoOptimizer(
            bounds=[(0, 1)] * 4, max_evals=max_evals, random_state=0, **LIMITED
        )
        while not optimizer.result().feasible:
            drive(optimizer, ball, calls=1)
        optimizer.ask()
        return optimizer.result().nfev, phase_of(optimizer)

    (told, told_phase), (hidden, hidden_phase) = first_feasible(48), first_feasible(None)
    assert told == hidden
    assert (told_phase, hidden_phase) == (Phase.INITIAL, Phase.LOCAL)


@pytest.mark.parametrize("batch_size", [1, 3])
@for_one_seed
def test_the_scale_of_a_box_that_is_far_too_wide_is_found_in_few_calls(seed, batch_size):
    def objective(x):
        return np.sum(np.abs(x - [4, 1, 3.5, 2]) ** 2.5 * [1, 2, 5, 9])

    middle = np.array([3, 2, 3, 3])
    bounds = np.column_stack([middle - 1e4, middle + 1e4])
    options = {"batch_size": batch_size, "max_evals": 30 + 15 * batch_size, "random_state": seed}
    assert minimize(objective, bounds=bounds, **options).fun < objective(middle) / 4


@pytest.mark.parametrize("batch_size", [1, 4])
@for_one_seed
def test_a_separable_loss_is_searched_one_variable_at_a_time(seed, batch_size):
    options = {"batch_size": batch_size, "callback": until(lambda result: result.fun < 0.5)}
    result = minimize(pits, bounds=[(-5, 5)] * 3, max_evals=300, random_state=seed, **options)
    assert result.fun < 0.5


def test_variables_that_interact_cost_that_search_three_calls():
    optimizer, phases = AracoOptimizer(bounds=[(-2, 2)] * 2, random_state=0), []
    for _ in range(100):
        drive(optimizer, lambda x: x @ x + x[0] * x[1] + x[0], calls=1)
        phases.append(phase_of(optimizer))
    assert phases.count(Phase.COORDINATES) == 3


def test_a_search_along_the_variables_keeps_to_the_space_and_can_be_saved(tmp_path):
    def objective(p):
        return np.nan if p["a"] > 4.9 else pits(np.array([p["a"], p["b"], 0.4])) + (p["c"] == "y")

    domain = {"a": Real(-5, 5, grow=False), "b": Integer(-5, 5, grow=False), "c": ["x", "y"]}
    optimizer = AracoOptimizer(domain, max_evals=300, random_state=0)
    while phase_of(optimizer) is not Phase.COORDINATES:
        assert drive(optimizer, objective, calls=1)
    drive(optimizer, objective, calls=8)
    assert phase_of(optimizer) is Phase.COORDINATES
    first, *others = (drive(each, objective, 60, n=2) for each in with_copies(optimizer, tmp_path))
    assert all(each == first for each in others)
    assert len({tuple(point.values()) for point in first}) == len(first)
    assert optimizer.result().x == {"a": pytest.approx(1.3, abs=0.1), "b": -2, "c": "x"}


@pytest.mark.parametrize("seed", range(3))
def test_a_family_with_one_variable_does_not_hold_the_calls(seed):
    domain = {
        "family": ["large", "small"],
        "c": Real(0.01, 10, log=True, when={"family": ["small"]}),
        **{name: Real(1, 4, log=True, when={"family": ["large"]}) for name in "wxyz"},
    }

    def loss(p):
        if p["family"] == "small":
            return 1 + np.log(p["c"] / 0.2) ** 2 / 100
        return 0.9 + sum(np.log(p[name] / 0.5) ** 2 for name in "wxyz") / 10

    points = drive(AracoOptimizer(domain, random_state=seed), loss, calls=50)
    families = "".join(point["family"][0] for point in points)
    assert max(map(len, re.findall("s*", families))) <= 15
