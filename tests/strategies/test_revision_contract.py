"""What `set_goal` and `discard` promise, for every strategy and goal."""

import numpy as np
import pandas as pd
import pytest
from helpers import GOALS, bowl, drive, outputs_for, with_copies

from araco_opt import AracoOptimizer

from .cases import BEST, BOX, with_noise_only_for

LIMITED = {"objective": "f", "subject_to": {"c": (None, 0)}, "random_state": 0}


def call(x):
    return outputs_for("limits", x - BEST)


@pytest.mark.slow
@pytest.mark.parametrize("new", ["limits", "residuals", "front"])
@pytest.mark.parametrize("noisy", [False, True])
def test_a_run_goes_on_to_another_goal(new, noisy, tmp_path):
    optimizer = AracoOptimizer(
        BOX, objective="g", subject_to={"c": (0.5, None)}, noisy=noisy, random_state=0
    )
    drive(optimizer, call, calls=20, n=10)
    pending, ids = optimizer.ask(2), optimizer.history["trial"].tolist()
    optimizer.set_goal(**{"subject_to": {}} | GOALS[new])
    assert (optimizer.history["trial"].tolist(), optimizer.pending.tolist()) == (
        ids,
        pending.tolist(),
    )
    optimizer.tell(pending, list(map(call, pending)))
    first, *others = (each.ask(2).tolist() for each in with_copies(optimizer, tmp_path))
    assert others == [first] * 3
    drive(optimizer, call, calls=25, n=5 if noisy else 1)
    assert optimizer.result().x == pytest.approx(BEST, abs=0.1)


def test_what_is_left_out_stays(strategy, tmp_path):
    options = {"strategy": strategy, "checkpoint": tmp_path / "run", "target": -5}
    with AracoOptimizer(BOX, **LIMITED, **options) as optimizer:
        optimizer.tell([[1, 1], [2, 2]], [{"f": 1, "c": -1, "g": 9}, {"f": 2, "c": -2, "g": 8}])
        optimizer.set_goal(subject_to={"c": (None, -1.5)})
        assert (optimizer.result().fun, optimizer.target) == (2, -5)
        optimizer.set_goal(objective="g", direction="maximize")
        assert (optimizer.result().fun, optimizer.target) == (8, None)
        optimizer.set_goal(subject_to={})
        assert optimizer.result().fun == 9
    assert AracoOptimizer.load(tmp_path / "run").result().fun == 9


def test_the_direction_of_a_plain_value_can_change():
    optimizer = AracoOptimizer(BOX)
    optimizer.tell([[1, 1], [2, 2]], [1, 2])
    optimizer.set_goal(direction="maximize")
    assert optimizer.result().fun == 2


def test_calls_are_judged_anew_by_their_outputs():
    optimizer = AracoOptimizer(BOX, **LIMITED)
    optimizer.tell(
        [[1, 1], [2, 2], [3, 3]],
        [{"f": 1, "c": np.nan}, {"f": 2, "c": -1, "g": 1}, OSError("down")],
    )
    optimizer.set_goal(subject_to={})
    assert (optimizer.result().fun, optimizer.result().nfail) == (1, 1)
    assert optimizer.history["error"].tolist() == ["", "", "OSError: down"]
    optimizer.set_goal(objective="g")
    assert optimizer.history["failed"].tolist() == [True, False, True]


def test_a_goal_that_no_call_has_given_changes_nothing():
    optimizer = AracoOptimizer(BOX, **LIMITED)
    drive(optimizer, call, calls=3)
    with pytest.raises(ValueError, match="No call has given the output 'mass'"):
        optimizer.set_goal(objective="mass")
    assert (optimizer.result().objective, optimizer.result().nfail) == ("f", 0)


@pytest.mark.slow
@with_noise_only_for("front")
def test_a_discarded_result_is_kept_and_never_used(case, tmp_path):
    optimizer = case.make(max_evals=60)
    drive(optimizer, case.call, calls=5, n=5)
    optimizer.tell([5, 5], case.constant(0 if case.goal == "residuals" else -9))
    optimizer.discard(optimizer.history["trial"][-1])
    for each in with_copies(optimizer, tmp_path):
        assert each.history["discarded"].tolist() == [False] * 5 + [True]
        assert (each.result().nfev, each.result().x_best_seen[0] < 5) == (6, True)
    case.drive_until_solved(optimizer, case.call, 1)


def test_a_discard_lasts_through_changes_and_warm_starts(strategy, tmp_path):
    optimizer = AracoOptimizer(BOX, strategy=strategy)
    optimizer.tell([[1, 1], [2, 2], [1, 1]], [3, 2, -9])
    optimizer.discard([2])
    assert optimizer.history["feasible"].tolist() == [True, True, False]
    optimizer.set_domain([(0, 3)] * 2)
    optimizer.save(tmp_path / "run")
    pd.DataFrame(optimizer.history).to_csv(tmp_path / "run.csv")
    tables = optimizer.history, pd.DataFrame(optimizer.history), tmp_path / "run.csv"
    for earlier in (optimizer, optimizer.result(), tmp_path / "run", *tables):
        assert AracoOptimizer(BOX, warm_start=earlier).result().fun == 2
        assert AracoOptimizer(BOX, related=[earlier]).ask().tolist() == [[2, 2]]


@pytest.mark.parametrize(
    ("ids", "error"), [([0, 7], ValueError), ([True, False], TypeError), ("0", TypeError)]
)
def test_bad_ids_change_nothing(ids, error):
    optimizer = AracoOptimizer(BOX)
    drive(optimizer, bowl, calls=2)
    with pytest.raises(error):
        optimizer.discard(ids)
    assert "discarded" not in optimizer.history
