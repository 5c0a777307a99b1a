"""Gain per cost, through ask/tell, `minimize` and saved files."""

import numpy as np
import pytest
from helpers import GOALS, MIXED, mixed_bowl, outputs_for, with_copies

from araco_opt import AracoOptimizer, minimize

from ..cases import for_one_seed

BOX = [(0, 1)] * 3


def cost_of(x):
    return 100 ** x[2]


def run(optimizer, objective, cost, calls, n=1):
    while not optimizer.done and calls > 0:
        points = optimizer.ask(n)
        calls -= len(points)
        optimizer.tell(points, list(map(objective, points)), costs=list(map(cost, points)))
    return optimizer.result()


@pytest.mark.slow
@pytest.mark.parametrize("goal", GOALS)
@pytest.mark.parametrize("options", [{}, {"noisy": True, "batch_size": 3}], ids=["", "noisy"])
@for_one_seed
def test_a_costly_variable_that_gains_nothing_is_kept_low(seed, goal, options):
    def objective(x):
        return outputs_for(goal, x[:2] - 0.3, rng.normal(0, 0.005) * bool(options))

    optimizer = AracoOptimizer(bounds=BOX, random_state=seed, **GOALS[goal], **options)
    rng = np.random.default_rng(seed)
    result = run(optimizer, objective, cost_of, 21, None)
    most = 7 if options and goal == "front" else 5  # the centre costs 10
    assert np.median(result.history["cost"]) < most
    assert np.abs(result.x[:2] - 0.3).max() < 0.15


@pytest.mark.slow
@pytest.mark.parametrize("max_evals", [None, 50])
@for_one_seed
def test_a_costly_optimum_is_still_found_outside_the_domain(seed, max_evals):
    optimizer = AracoOptimizer(BOX, max_evals=max_evals, random_state=seed)
    assert run(optimizer, lambda x: ((x - [0.3, 0.3, 1.4]) ** 2).sum(), cost_of, 50).fun < 1e-3


def test_costs_are_saved_and_carried_over(tmp_path):
    def cost(point):
        return point["cells"] if point["solver"] else None

    def objective(point):
        return None if point["solver"] == "cg" else mixed_bowl(point)

    optimizer = AracoOptimizer(MIXED, random_state=0)
    costs = run(optimizer, objective, cost, 12, 2).history["cost"]
    optimizer.ask(2)
    copies = with_copies(optimizer, tmp_path)
    first, *others = (copy.ask(2) for copy in copies)
    assert others == [first] * 3
    optimizer.set_domain(MIXED | {"cells": [8, 16]})
    sources = tmp_path / "run", copies[1].result()
    for each in (optimizer, copies[1], *(AracoOptimizer(MIXED, warm_start=s) for s in sources)):
        np.testing.assert_array_equal(each.history["cost"], costs)


@pytest.mark.parametrize("costs", [[1, 2], "slow", -1])
def test_a_bad_cost_changes_nothing(costs):
    optimizer = AracoOptimizer(BOX)
    with pytest.raises((TypeError, ValueError), match="cost"):
        optimizer.tell(optimizer.ask(), 1.0, costs=costs)
    assert (optimizer.result().nfev, len(optimizer.pending)) == (0, 1)


def test_the_papers_strategies_refuse_costs():
    optimizer = AracoOptimizer(BOX, strategy="araco")
    with pytest.raises(ValueError, match="cannot weigh costs"):
        optimizer.tell(optimizer.ask(1), 1.0, costs=1)
    with pytest.raises(ValueError, match="cannot weigh costs"):
        minimize(sum, BOX, strategy="raco", cost="time")


def simulate(x):
    return {"f": ((x[:2] - 0.3) ** 2).sum(), "cost": cost_of(x)}


@pytest.mark.slow
def test_minimize_takes_an_output_as_the_cost_and_resumes(tmp_path):
    options = {"bounds": BOX, "objective": "f", "cost": "cost", "max_evals": 20, "random_state": 0}
    minimize(simulate, checkpoint=tmp_path / "run", callback=lambda r: r.nfev == 9, **options)
    history = minimize(simulate, checkpoint=tmp_path / "run", **options).history
    assert history["x2"].tolist() == minimize(simulate, **options).history["x2"].tolist()
    assert (np.median(history["cost"]) < 5, "cost_" in history) == (True, False)


def test_minimize_takes_its_durations_as_the_cost(tmp_path):
    options = {"cost": "time", "max_evals": 9, "max_time": 600, "checkpoint": tmp_path / "run"}
    history = minimize(sum, BOX, **options).history
    assert history["cost"] == pytest.approx(history["duration"], abs=1e-6)
    assert AracoOptimizer.load(tmp_path / "run").history["cost"].tolist() == list(history["cost"])


def test_a_cost_that_is_no_output_is_an_error_that_loses_no_call(tmp_path):
    with pytest.raises(ValueError, match="names an output"):
        minimize(sum, BOX, cost="price")
    with pytest.raises(ValueError, match="'price' is not among"):
        minimize(simulate, BOX, objective="f", cost="price", checkpoint=tmp_path / "run")
    assert AracoOptimizer.load(tmp_path / "run").result().nfev == 1


@pytest.mark.parametrize("free", [[6], range(14)])
def test_a_cost_of_zero_is_recorded_and_the_run_goes_on(free):
    costs = [0.0 if call in free else 2.0 + call for call in range(14)]
    optimizer = AracoOptimizer([(-1, 1)] * 2, max_evals=14, random_state=0)
    for cost in costs:
        (point,) = optimizer.ask()
        optimizer.tell(point, point @ point, costs=cost)
    assert optimizer.history["cost"].tolist() == costs
    assert optimizer.result().fun < 0.01
