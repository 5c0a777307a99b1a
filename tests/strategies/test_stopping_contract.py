"""What `ftol_rel`, `ftol_abs` and `patience` promise, for every strategy and goal."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from helpers import GOALS, MIXED, bowl, drive, mixed_bowl, with_copies

from araco_opt import AracoOptimizer, SumOfSquares, compare, minimize, repeat

from .cases import BOX


def raised_bowl(x):
    return 1 + bowl(x)


def tell_each(optimizer, results):
    """Return the stop reason after each result."""
    reasons = []
    for result in results:
        optimizer.tell(optimizer.ask(1), [result])
        reasons.append(optimizer.stop_reason)
    return reasons


@pytest.mark.parametrize(
    ("rule", "direction", "sign"), [("ftol_abs", "minimize", 1), ("ftol_rel", "maximize", -1)]
)
def test_ftol_stops_near_the_optimum(strategy, rule, direction, sign):
    options = {"strategy": strategy, "direction": direction, rule: 1e-3}
    result = minimize(lambda x: sign * raised_bowl(x), BOX, random_state=0, **options)
    assert (result.stop_reason, result.success) == ("ftol", True)
    assert sign * result.fun < 1.001


@pytest.mark.parametrize("strategy", ["guided", "araco"])
def test_a_gentle_slope_in_a_narrow_range_is_followed(strategy):
    options = {"strategy": strategy, "ftol_rel": 1e-2, "random_state": 0}
    result = minimize(raised_bowl, [(2, 2.0001)] * 2, **options)
    assert result.fun < 1.01


def test_ftol_with_each_goal(case):
    if case.goal == "front":
        with pytest.raises(ValueError, match="ftol_abs has no meaning for several objectives"):
            case.make(ftol_abs=0.01)
        return
    optimizer = case.make(ftol_abs=0.01, max_evals=300)
    drive(optimizer, case.call, n=case.batch(1))
    result = optimizer.result()
    assert (result.stop_reason, result.success) == ("ftol", True)
    assert result.x == pytest.approx([0.3, 0.3], abs=0.12)


def test_a_looser_tolerance_stops_sooner_and_a_run_can_go_on():
    optimizer = AracoOptimizer(BOX, ftol_abs=0.1, max_evals=300, random_state=0)
    rough = len(drive(optimizer, lambda x: np.sum(np.abs(x - 0.3) ** 1.5)))
    optimizer.ftol_abs = 1e-8
    assert not optimizer.done
    drive(optimizer, lambda x: np.sum(np.abs(x - 0.3) ** 1.5))
    result = optimizer.result()
    assert result.stop_reason == "ftol"
    assert result.nfev > rough + 10
    assert result.fun < 1e-7


def test_a_constant_does_not_move_a_stop_by_ftol_abs():
    def calls(constant):
        options = {"ftol_abs": 1e-3, "random_state": 0}
        return minimize(lambda x: constant + np.cosh(x - 0.3).sum(), BOX, **options).nfev

    counts = [calls(constant) for constant in (-2, 0, 1e6)]
    assert max(counts) - min(counts) <= 3  # rounding sends the runs along other paths
    assert max(counts) < 30


def test_ftol_waits_for_the_choices():
    result = minimize(lambda p: 1 + mixed_bowl(p), MIXED, ftol_rel=1e-3, random_state=0)
    assert result.stop_reason == "ftol"
    assert result.fun < 1.01


@pytest.mark.filterwarnings("ignore::RuntimeWarning", "ignore::UserWarning")
@pytest.mark.parametrize("value", [1.0, np.nan])
def test_equal_values_or_failures_do_not_meet_ftol(strategy, value):
    optimizer = AracoOptimizer(BOX, strategy=strategy, ftol_abs=1, max_evals=80, random_state=0)
    drive(optimizer, lambda x: value)
    assert optimizer.stop_reason == "max_evals"


def test_ftol_with_workers():
    with ThreadPoolExecutor(4) as executor:
        result = minimize(raised_bowl, BOX, ftol_rel=1e-3, executor=executor, random_state=0)
    assert result.stop_reason == "ftol"
    assert result.fun < 1.001


@pytest.mark.parametrize("keep_history", [True, False])
@pytest.mark.parametrize("noisy", [False, True])
def test_patience_counts_ties_and_failures(strategy, keep_history, noisy):
    options = {"strategy": strategy, "keep_history": keep_history, "noisy": noisy}
    optimizer = AracoOptimizer(BOX, patience=3, random_state=0, **options)
    reasons = tell_each(optimizer, [5, 6, 7, 4, 4, np.nan, 9])
    assert reasons == [None] * 6 + ["patience"]
    optimizer.patience = 4
    assert tell_each(optimizer, [8]) == ["patience"]


def test_patience_counts_within_a_batch_and_may_be_set_late():
    optimizer = AracoOptimizer(BOX, random_state=0)
    optimizer.tell(optimizer.ask(5), [3, 1, 2, 2, 2])
    optimizer.patience = 4
    assert not optimizer.done
    optimizer.patience = 3
    assert optimizer.stop_reason == "patience"


def test_a_smaller_violation_is_a_gain():
    optimizer = AracoOptimizer(BOX, patience=2, random_state=0, **GOALS["limits"])
    pairs = [(0, 3), (1, 2), (2, 1), (9, 0), (0, 1), (0, 2)]
    assert tell_each(optimizer, [{"f": f, "c": c} for f, c in pairs]) == [None] * 5 + ["patience"]


def test_a_new_member_of_the_front_is_a_gain():
    optimizer = AracoOptimizer(BOX, patience=2, random_state=0, **GOALS["front"])
    pairs = [(0, 9), (5, 5), (9, 0), (4, 6), (4, 6), (7, 7)]
    assert tell_each(optimizer, [{"f": f, "g": g} for f, g in pairs]) == [None] * 5 + ["patience"]


def test_patience_leaves_out_a_warm_start():
    earlier = {"x0": [1.1, 1.2, 1.3, 1.4], "x1": [1.5] * 4, "fun": [0, 1, 2, 3]}
    optimizer = AracoOptimizer(BOX, warm_start=earlier, patience=2, random_state=0)
    assert tell_each(optimizer, [5, 6]) == [None, "patience"]


def test_patience_survives_saving(strategy, tmp_path):
    optimizer = AracoOptimizer(BOX, strategy=strategy, patience=3, random_state=0)
    tell_each(optimizer, [2, 1, 3])
    for copy in with_copies(optimizer, tmp_path):
        assert tell_each(copy, [4, 5]) == [None, "patience"]


@pytest.mark.parametrize("rules", [{"ftol_rel": 1e-3}, {"patience": 6}])
@pytest.mark.parametrize("strategy", ["guided", "araco"])
def test_a_finished_checkpoint_stays_finished(strategy, rules, tmp_path):
    options = {"strategy": strategy, "checkpoint": tmp_path / "run.jsonl", **rules}
    first, again = (minimize(raised_bowl, BOX, random_state=0, **options) for _ in range(2))
    assert (again.nfev, again.stop_reason) == (first.nfev, first.stop_reason)
    assert first.stop_reason in ("ftol", "patience")


def test_repeat_and_compare_take_the_rules():
    runs = repeat(raised_bowl, BOX, n_runs=2, ftol_rel=1e-3, random_state=0).results
    assert [run.stop_reason for run in runs] == ["ftol"] * 2
    problems, methods = {"bowl": {"fun": bowl, "domain": BOX}}, {"hasty": {"patience": 1}}
    experiment = compare(problems, methods, n_runs=2).experiments["bowl", "hasty"]
    assert [run.stop_reason for run in experiment.results] == ["patience"] * 2


def test_a_perfect_fit_stops_by_ftol_rel():
    options = {"objective": SumOfSquares("r"), "ftol_rel": 1e-3, "random_state": 0}
    assert minimize(lambda x: {"r": x - 0.3}, BOX, **options).stop_reason == "ftol"


@pytest.mark.parametrize("rule", ["ftol_rel", "ftol_abs", "patience"])
@pytest.mark.parametrize("value", [0, -1, np.nan, "1", True])
def test_bad_values_are_refused(rule, value):
    with pytest.raises((TypeError, ValueError), match=rule):
        AracoOptimizer(BOX, **{rule: value})
