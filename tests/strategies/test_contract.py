"""What ask and tell promise, for every strategy. test_goal_contract.py adds goals and noise."""

import io
import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import (
    MIXED,
    WRITTEN,
    as_list,
    bowl,
    drive,
    for_most_seeds,
    mixed_bowl,
    with_copies,
    written_bowl,
)

from araco_opt import AracoOptimizer, Integer, Real

BOX = [(1, 2)] * 2


@pytest.fixture
def make(strategy):
    def build(domain=BOX, **options):
        return AracoOptimizer(domain, **{"strategy": strategy, "random_state": 0, **options})

    return build


@pytest.fixture
def calls(strategy):
    return 150 if strategy == "guided" else 20_000


@pytest.mark.parametrize(("direction", "sign"), [("minimize", 1), ("maximize", -1)])
@for_most_seeds
def test_finds_an_optimum_outside_the_domain(seed, make, calls, direction, sign):
    optimizer = make(direction=direction, target=sign * 1e-5, max_evals=calls, random_state=seed)
    drive(optimizer, lambda x: sign * bowl(x))
    result = optimizer.result()
    assert (result.success, result.stop_reason, result.left_domain) == (True, "target", [0, 1])
    assert result.fun == sign * bowl(result.x)


@for_most_seeds
def test_mixed_variables(seed, make, calls):
    optimizer = make(MIXED, target=1e-3, max_evals=calls, random_state=seed)
    asked = drive(optimizer, mixed_bowl)
    assert {(type(p["rate"]), type(p["cells"]), p["fixed"]) for p in asked} == {(float, int, 3)}
    assert len({tuple(point.values()) for point in asked}) == len(asked)
    assert (optimizer.result().x["cells"], optimizer.result().x["solver"]) == (50, "lu")
    assert optimizer.domain["solver"] == ["cg", "lu", None, (1, 2)]


@pytest.mark.slow
@for_most_seeds
def test_steps_orders_and_conditions_with_failures_and_late_results(seed, make, calls):
    optimizer = make(WRITTEN, target=0.05, max_evals=2 * calls, random_state=seed)
    rng = np.random.default_rng(0)
    while not optimizer.done:
        optimizer.ask(4)
        points = optimizer.pending[: 1 + rng.integers(len(optimizer.pending))]
        optimizer.tell(points, [None if p["depth"] == 16 else written_bowl(p) for p in points])
    assert optimizer.result().success
    assert {"gap", "size"} <= set(optimizer.result().left_domain)


def test_a_corner_is_reached_exactly_and_never_passed(make, calls):
    space = {"a": Real(1, 2, log=True, bounds=(0.3, 7)), "b": Real(0, 0.1, bounds=(None, 0.7))}
    optimizer = make(space, max_evals=calls, target=0.3 - 0.7)
    asked = drive(optimizer, lambda point: point["a"] - point["b"])
    assert all(point["a"] >= 0.3 and point["b"] <= 0.7 for point in asked)
    assert (optimizer.result().x, optimizer.result().at_bounds) == (
        {"a": 0.3, "b": 0.7},
        ["a", "b"],
    )


def test_an_objective_with_no_minimum_ends(make):
    optimizer = make([(0, 1)], max_evals=50_000)
    assert np.isfinite(drive(optimizer, lambda x: x[0])).all()
    assert (optimizer.stop_reason, optimizer.result().success) == ("diverged", False)


@pytest.mark.parametrize(
    ("space", "size"),
    [({"a": Integer(1, 3, bounds=(0, 9)), "b": list("xyz")}, 30), ({"a": (2, 2)}, 1)],
)
def test_a_finite_space_is_used_up_without_repeats(make, space, size):
    optimizer = make(space)
    asked = drive(optimizer, lambda point: point["a"])
    assert len(asked) == len({tuple(point.values()) for point in asked}) == size
    assert optimizer.stop_reason == "exhausted"


def test_the_budget_counts_pending_points_and_can_be_raised(make):
    optimizer = make(max_evals=10)
    first, second = optimizer.ask(6), optimizer.ask(6)
    assert (len(first), len(second), len(optimizer.ask(1))) == (6, 4, 0)
    optimizer.cancel(second)
    assert optimizer.pending.tolist() == first.tolist()
    optimizer.tell(first[::-1], range(6))
    drive(optimizer, bowl)
    assert (optimizer.result().nfev, optimizer.stop_reason) == (10, "max_evals")
    optimizer.max_evals = 15
    assert len(drive(optimizer, bowl)) == 5


@pytest.mark.parametrize("failure", [np.nan, None, np.inf, -np.inf, ValueError("bad")])
def test_a_failure_is_never_the_best(make, failure):
    optimizer = make()
    optimizer.tell(optimizer.ask(1), [failure])
    assert not optimizer.result().success
    assert "1 failed" in optimizer.result().message
    optimizer.tell(optimizer.ask(2), [5, failure])
    assert (optimizer.result().fun, optimizer.result().nfev, optimizer.result().nfail) == (5, 3, 2)


def test_leaves_a_domain_in_which_every_call_fails(make, calls):
    optimizer = make(target=1e-3, max_evals=calls)
    drive(optimizer, lambda x: bowl(x) if x[0] < 0.6 else None)
    assert optimizer.result().success


@pytest.mark.parametrize(
    "mangle",
    [
        lambda points: points.round(3),
        lambda points: points.astype(np.float32),
        lambda points: points.tolist(),
        lambda points: pd.DataFrame(points),
        lambda points: np.array([[float(f"{value:.4g}") for value in row] for row in points]),
    ],
)
def test_mangled_points_match_the_pending_ones(make, mangle):
    optimizer = make()
    points = optimizer.ask(5)[::-1]
    optimizer.tell(mangle(points), range(5))
    assert len(optimizer.pending) == 0
    assert optimizer.result().x.tolist() == np.asarray(mangle(points))[0].tolist()


def test_named_points_survive_a_csv_file(make):
    optimizer = make(MIXED)
    text = pd.DataFrame(optimizer.ask(12)).to_csv(float_format="%.5g")
    optimizer.tell(pd.read_csv(io.StringIO(text)), pd.Series(range(12)))
    assert optimizer.pending == []


def test_a_point_of_ones_own_does_not_take_a_pending_one(make):
    optimizer = make([(0.6, 1.3)] * 2)
    optimizer.ask(3)
    with pytest.warns(UserWarning, match="match no pending point"):
        optimizer.tell([1, 1], 0.0)
    assert len(optimizer.pending) == 3


@pytest.mark.parametrize("values", [np.ones((2, 1)), [np.array(1.0), np.ones(1)], iter([1, 1])])
def test_values_in_any_container(values):
    optimizer = AracoOptimizer(BOX)
    optimizer.tell(optimizer.ask(2), values)
    assert optimizer.history["fun"].tolist() == [1, 1]


@pytest.mark.parametrize(
    "misuse",
    [
        lambda opt, points: opt.tell(points, [1.0]),
        lambda opt, points: opt.tell(points, [1.0, "2"]),
        lambda opt, points: opt.tell(points, [1.0, 2j]),
        lambda opt, points: opt.tell(points, np.ones((2, 2))),
        lambda opt, points: opt.tell([points[0], [np.nan, 0]], [1, 2]),
        lambda opt, points: opt.tell(np.ones((2, 3)), [1, 2]),
        lambda opt, points: opt.cancel([points[0], [9, 9]]),
        lambda opt, points: opt.ask(-1),
    ],
)
def test_a_refused_call_changes_nothing(make, misuse):
    optimizer = make()
    points = optimizer.ask(2)
    before = pickle.dumps(optimizer)
    with pytest.raises((TypeError, ValueError)):
        misuse(optimizer, points)
    assert pickle.dumps(optimizer) == before


def test_late_results_and_replicates(make):
    optimizer = make()
    late = optimizer.ask(1)
    optimizer.cancel(late)
    drive(optimizer, bowl, calls=40)
    optimizer.tell(np.vstack([late, late]), [-1, -2])
    assert (optimizer.result().fun, optimizer.result().x.tolist()) == (-2, late[0].tolist())
    assert len(optimizer.ask(1)) == 1


def test_a_warm_start_moves_the_search(make):
    optimizer = make(bounds=[(0, None)] * 2)
    earlier = np.random.default_rng(0).normal(100, 1, (8, 2))
    optimizer.tell(earlier, ((earlier - 100) ** 2).sum(axis=1))
    optimizer.tell([-5, -5], -1e9)
    assert np.abs(optimizer.ask(4) - 100).max() < 5
    assert optimizer.result().fun > 0


def test_x0_is_asked_first(make):
    assert make(x0=[7, 8]).ask(3)[0].tolist() == [7, 8]


def test_no_infeasible_point_is_asked(make, calls):
    optimizer = make(constraints=[lambda x: x[0] + x[1] - 1], target=0.0801, max_evals=calls)
    assert np.sum(drive(optimizer, bowl), axis=1).min() >= 1
    assert optimizer.result().fun < 0.085


def test_nothing_feasible(make):
    optimizer = make(constraints=lambda x: -1.0)
    assert drive(optimizer, bowl) == []
    assert optimizer.stop_reason == "infeasible"
    assert "constraints" in optimizer.result().message


@pytest.mark.parametrize(
    "seed", [int, np.random.default_rng, np.random.RandomState, np.random.SeedSequence]
)
def test_seeds_repeat_and_leave_numpy_alone(make, seed):
    before = pickle.dumps(np.random.get_state())
    first, again, other = (drive(make(random_state=seed(n)), bowl, calls=8) for n in (0, 0, 1))
    assert first == again != other
    assert pickle.dumps(np.random.get_state()) == before


@pytest.mark.parametrize("noisy", [False, True])
def test_copies_continue_the_same_sequence(make, strategy, tmp_path, noisy):
    batch = 5 if noisy and strategy == "guided" else None  # its models are fitted for each batch
    optimizer = make(MIXED, noisy=noisy, x0={"rate": 0.5, "cells": 3, "solver": None, "fixed": 3})
    drive(optimizer, mixed_bowl, calls=25, n=3)
    pending = optimizer.ask(2)
    futures = []
    for each in with_copies(optimizer, tmp_path):
        assert each.pending == pending
        each.tell(pending, [mixed_bowl(point) for point in pending])
        futures.append((drive(each, mixed_bowl, calls=20, n=batch), each.result().fun))
    assert all(future == futures[0] for future in futures)


@pytest.mark.parametrize("noisy", [False, True])
def test_looking_and_scribbling_change_nothing(make, noisy):
    watched, asked = make(noisy=noisy), []
    for _ in range(12):
        points = watched.ask(1)
        asked += as_list(points)
        watched.tell(points, [bowl(points[0])])
        for array in (points, watched.domain, watched.pending, watched.result().x):
            array[...] = 99
    assert asked == drive(make(noisy=noisy), bowl, calls=12, n=1)
    for array in (watched.pheromone, watched.history["fun"]):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 0
    with pytest.raises(TypeError):
        watched.adaptive_params["k"] = 3


def test_history_is_a_table(make):
    optimizer = make({"fun": (0, 1), "pair": [(1, 2), (3, 4)], "n": Integer(0, 5)})
    optimizer.tell(optimizer.ask(3), [1.5, KeyError("lost"), None])
    table = pd.DataFrame(optimizer.history)
    assert " ".join(table) == "fun pair n fun_ nit failed feasible error trial suspect"
    assert table["trial"].tolist() == [0, 1, 2]
    assert table["failed"].tolist() == [False, True, True]
    assert table["error"].tolist() == ["", "KeyError: 'lost'", ""]
    assert table["n"].dtype == np.int64


def test_history_can_be_turned_off(make):
    with_history, without = make(max_evals=30), make(max_evals=30, keep_history=False)
    assert drive(with_history, bowl) == drive(without, bowl)
    assert (len(without.history["fun"]), without.result().nfev) == (0, 30)


def test_max_iter_and_tol(make, calls):
    optimizer = make(max_iter=3)
    drive(optimizer, bowl)
    assert (optimizer.stop_reason, optimizer.result().nit) == ("max_iter", 3)
    optimizer = make(tol=1e-3, max_evals=calls)
    drive(optimizer, bowl)
    assert optimizer.stop_reason == "tol"


def test_a_change_of_domain_and_a_warm_start_keep_every_result(make, calls):
    optimizer = make(None, bounds=BOX, target=1e-5, max_evals=calls)
    drive(optimizer, bowl, 12, n=4)
    before, out, wider = optimizer.history["fun"], optimizer.ask(2), [(-1, 1.5)] * 2
    warm = make(None, bounds=wider, warm_start=optimizer.history, target=1e-5, max_evals=calls)
    optimizer.set_domain(None, wider)
    optimizer.tell(out, list(map(bowl, out)))
    for each in (optimizer, warm):
        assert np.max(drive(each, bowl)) <= 1.5
        assert each.result().success
        assert each.history["fun"][:12].tolist() == before.tolist()


def test_several_objectives_give_a_front_outside_the_domain_or_are_refused(make, strategy):
    options = {"objective": {"a": "minimize", "b": "maximize"}, "max_evals": 40}
    if strategy != "guided":
        with pytest.raises(ValueError, match="one objective"):
            make(**options)
        return
    optimizer = make(**options)
    drive(optimizer, lambda x: {"a": bowl(x), "b": -bowl(x + 0.3)}, n=3)
    front = pd.DataFrame(optimizer.result().pareto)
    assert len(front) >= 10
    assert front[["x0", "x1"]].median().tolist() == pytest.approx([0.15, 0.15], abs=0.1)
