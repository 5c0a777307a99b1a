"""What ask and tell promise for every kind of goal, with noise and without."""

import sys

import numpy as np
import pytest
from helpers import (
    GOALS,
    MIXED,
    as_list,
    drive,
    mixed_offsets,
    outputs_for,
    with_copies,
)

from araco_opt import Integer

from .cases import BEST, Case, for_one_seed, with_noise_only_for


@pytest.mark.slow
@for_one_seed
def test_a_wrong_range_is_left_in_batches_with_late_results(seed, case):
    optimizer = case.make(seed=seed, max_evals=30 if case.noisy else 60)
    while not optimizer.done:
        optimizer.ask(4 - len(optimizer.pending))
        points = case.rng.permutation(optimizer.pending)[: 1 + case.rng.integers(4)]
        optimizer.tell(points, list(map(case.call, points)))
    case.assert_solved(optimizer)


@pytest.mark.slow
@pytest.mark.parametrize("at_start", [None, 50.0], ids=["failing", "flat"])
@for_one_seed
def test_a_start_that_shows_no_way_is_left(seed, case, at_start):
    optimizer, result = case.make(seed=seed, max_evals=80), at_start and case.constant(at_start)
    case.drive_until_solved(
        optimizer, lambda x: case.call(x) if x[0] < 0.8 and abs(x).max() < 5 else result, n=2
    )


BAD = [None, 1e10, sys.float_info.max]
# Under noise, each goal gets the huge output, which is a penalty too, and so becomes a failure.
CASES_WITH_BAD = [
    *((Case(goal, False), bad) for goal in GOALS for bad in BAD),
    *((Case(goal, True), bad) for goal in GOALS for bad in (BAD if goal == "value" else BAD[-1:])),
]


@pytest.mark.slow
@pytest.mark.parametrize(("case", "bad"), CASES_WITH_BAD, ids=str)
@for_one_seed
def test_failures_penalties_and_huge_outputs_are_avoided(seed, case, bad):
    optimizer = case.make(None, seed, bounds=[(-1, 1)] * 2, max_evals=40)
    with np.errstate(over="ignore"):
        drive(
            optimizer,
            lambda x: case.call(x) if x[1] > -0.2 else bad and case.constant(bad),
            n=case.batch(2),
        )
    case.assert_solved(optimizer)
    assert np.mean(optimizer.history["x1"][10:] <= -0.2) < 0.25


@pytest.mark.slow
@with_noise_only_for("limits")
def test_a_run_outlasts_any_number_of_failures(case):
    optimizer = case.make(max_evals=520)
    drive(optimizer, case.call, calls=20, n=4)
    near_the_answer = case.rng.normal(optimizer.result().x, 0.01, (480, 2))
    optimizer.tell(near_the_answer, [None] * 480)
    drive(optimizer, lambda x: None, n=10)
    assert (optimizer.result().nfail, optimizer.result().x.shape) == (500, (2,))


@pytest.mark.slow
@for_one_seed
def test_mixed_variables(seed, case):
    optimizer = case.make(MIXED, seed, max_evals=80)
    drive(optimizer, case.exact, calls=30, n=case.batch(2))
    while not optimizer.done and np.abs(mixed_offsets(optimizer.result().x)).max() > 0.25:
        drive(optimizer, case.exact, calls=10, n=2)
    assert mixed_offsets(optimizer.result().x) == pytest.approx(0, abs=0.25)


@pytest.mark.slow
@for_one_seed
def test_outliers_do_not_move_a_robust_answer(seed, goal):
    case = Case(goal, noisy="robust")

    def spiky(x):
        spike = case.rng.uniform(1, 3) * (case.rng.random() < 0.1)
        return outputs_for(goal, x - BEST, case.rng.normal(0, 0.005) + spike)

    optimizer = case.make(None, seed, bounds=[(-1, 1)] * 2, max_evals=70)
    drive(optimizer, spiky, n=14)
    case.assert_solved(optimizer)


@pytest.mark.slow
@for_one_seed
def test_a_noisy_answer_is_an_estimate_and_not_the_luckiest_call(seed, goal):
    optimizer, rng = (
        Case(goal, True).make(None, seed, bounds=[(0, 1)] * 2),
        np.random.default_rng(seed),
    )
    drive(optimizer, lambda x: outputs_for(goal, x - BEST, rng.normal(0, 0.1)), calls=60, n=10)
    result = optimizer.result()
    truth = np.sum((result.x - BEST) ** 2)
    assert np.ravel(result.fun)[0] == pytest.approx(truth, abs=0.06)
    assert np.ravel(result.fun)[0] not in result.history["fun"]
    assert np.ravel(result.fun_best_seen)[0] in result.history["fun"]


@pytest.mark.slow
@pytest.mark.parametrize("goal", ["limits", "residuals", "front"])
def test_a_noisy_answer_passes_the_pass_fail_output_that_it_claims_to(goal):
    case = Case(goal, noisy=True)
    optimizer = case.make([(0, 2)] * 2, subject_to={"ok": (True, True)}, max_evals=30)
    while not optimizer.done:
        drive(optimizer, lambda x: case.call(x) | {"ok": bool(x[0] > 0.5)}, calls=5, n=5)
        result = optimizer.result()
        assert (result.feasible, result.outputs["ok"]) == (True, 1)
        assert result.x[0] > 0.5


@pytest.mark.parametrize("goal", ["limits", "front"])
def test_a_limit_that_no_call_violates_changes_nothing(goal):
    case = Case(goal, noisy=False)
    free, slack = (case.make(subject_to=limits) for limits in (None, {"c": (None, 1e6)}))
    assert drive(free, case.call, calls=30) == drive(slack, case.call, calls=30)


@pytest.mark.slow
@pytest.mark.parametrize("goal", ["value", "limits", "residuals"])
def test_a_converged_search_restarts(goal):
    case = Case(goal, noisy=False)
    optimizer = case.make()
    drive(optimizer, case.call, calls=90)
    assert optimizer.adaptive_params["expansions"] > 0
    case.assert_solved(optimizer)


def two_basins(goal, x):
    """The centre of the box lies in the worse one, and the better is at (0.8, 0.8)."""
    worse, better = np.append(x - 0.45, 0.2), np.append(1.5 * (x - 0.8), 0.05)
    offsets = min(worse, better, key=np.linalg.norm)
    offsets = offsets / np.sqrt(1 + 4 * offsets @ offsets)
    loss = offsets @ offsets
    return loss if goal == "value" else {"f": loss, "r": offsets, "c": 0.2 - x[0]}


@pytest.mark.slow
@pytest.mark.parametrize("goal", ["value", "limits", "residuals"])
@pytest.mark.parametrize("workers", [1, 4])
@for_one_seed
def test_the_better_of_two_basins_is_found_and_polished(seed, goal, workers):
    optimizer = Case(goal, False).make(None, seed, bounds=[(0, 1)] * 2, max_evals=60 + 8 * workers)
    drive(optimizer, lambda x: two_basins(goal, x), n=workers)
    assert optimizer.result().x == pytest.approx([0.8, 0.8], abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("goal", ["value", "limits", "residuals"])
def test_copies_keep_the_known_basins_and_paused_searches(goal, tmp_path):
    optimizer, futures = Case(goal, False).make(None, bounds=[(0, 1)] * 2, max_evals=70), []
    drive(optimizer, lambda x: two_basins(goal, x), calls=40)
    for each in with_copies(optimizer, tmp_path)[:2]:
        futures.append((drive(each, lambda x: two_basins(goal, x)), repr(each.result())))
    assert all(future == futures[0] for future in futures)
    assert optimizer.result().local_searches > 1


def test_only_an_exact_search_for_one_objective_speaks_of_its_basin(case):
    optimizer = case.make()
    assert optimizer.result().converged is None
    drive(optimizer, case.call, calls=4)
    assert optimizer.result().converged is (None if case.noisy or case.goal == "front" else False)


@pytest.mark.slow
def test_a_front_that_gains_nothing_restarts():
    optimizer = Case("front", noisy=False).make(None, bounds=[(0, 1)] * 2)
    drive(optimizer, lambda x: dict.fromkeys("fg", x.sum()), calls=150, n=5)
    assert optimizer.adaptive_params["expansions"] > 0
    assert optimizer.result().x.tolist() == [0, 0]


def test_a_finite_space_is_used_up_or_replicated(case):
    optimizer = case.make({"a": Integer(0, 3, grow=False), "b": list("xyz")}, max_evals=20)
    asked = drive(
        optimizer, lambda p: outputs_for(case.goal, np.array([p["a"] - 2.0, p["b"] > "x"]))
    )
    assert len(asked) == (20 if case.noisy else 12)
    assert len(set(map(str, asked))) == 12 or case.noisy


@pytest.mark.slow
@with_noise_only_for("value")
@for_one_seed
def test_a_moved_domain_is_searched_and_keeps_every_result(seed, case):
    optimizer = case.make(None, seed, bounds=[(5, 6)] * 2, max_evals=70)
    drive(optimizer, case.call, calls=12, n=4)
    before = optimizer.history["fun"].tolist()
    optimizer.set_domain([(0, 1)] * 2, bounds=[(None, None)] * 2)
    assert np.abs(drive(optimizer, case.call, calls=3)).max() <= 1
    case.drive_until_solved(optimizer, case.call, n=2)
    assert optimizer.history["fun"][:12].tolist() == before


@pytest.mark.slow
@pytest.mark.parametrize("strategy", ["guided", "araco"])  # "raco" saves what "araco" does
def test_copies_continue_the_same_sequence(case, strategy, tmp_path):
    if case.goal == "front" and strategy != "guided":
        with pytest.raises(ValueError, match="one objective"):
            case.make(strategy=strategy)
        return
    optimizer = case.make(MIXED, strategy=strategy)
    drive(optimizer, case.exact, calls=33, n=11 if case.noisy else 3)
    pending = optimizer.ask(2)
    futures = []
    for each in case.with_copies(optimizer, tmp_path):
        each.tell(pending, list(map(case.exact, pending)))
        futures.append((drive(each, case.exact, calls=6, n=case.batch(1)), repr(each.result().fun)))
    assert all(future == futures[0] for future in futures)


@pytest.mark.slow
@with_noise_only_for("front")
def test_looking_and_the_order_of_telling_change_nothing(case):
    watched, asked = case.make(), []
    for _ in range(5):
        points = watched.ask(3)
        asked += as_list(points)
        for point in points[::-1]:
            watched.tell(point, case.exact(point))
        assert watched.result().x.shape == watched.domain.shape[:1]
    assert asked == drive(case.make(), case.exact, calls=15, n=3)
