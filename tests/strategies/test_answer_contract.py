"""The answer is a point that was really run, with its latest value, and `success` is true."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from helpers import GOALS, bowl, drive, outputs_for, with_copies
from scipy.optimize import rosen

from araco_opt import AracoOptimizer, Real, minimize

BOX = [(-1, 1)] * 2


@pytest.fixture(params=GOALS)
def goal(request, strategy):
    if request.param == "front" and strategy != "guided":
        pytest.skip("the paper's strategies have one objective")
    return request.param


def test_a_rounded_point_is_recorded_as_it_was_run(strategy, goal):
    optimizer, run = (
        AracoOptimizer(bounds=BOX, strategy=strategy, random_state=0, **GOALS[goal]),
        [],
    )
    for _ in range(6):
        points = optimizer.ask(2).round(2)
        optimizer.tell(points, [outputs_for(goal, x) for x in points])
        run += points.tolist()
    history = optimizer.history
    assert np.column_stack([history["x0"], history["x1"]]).tolist() == run
    assert (optimizer.result().x.tolist() in run, len(optimizer.pending)) == (True, 0)


def test_a_point_that_rounding_took_beyond_a_bound_is_not_the_answer(strategy):
    optimizer = AracoOptimizer(bounds=[(0, np.pi)], x0=[[np.pi], [1]], strategy=strategy)
    optimizer.tell(optimizer.ask(2).round(4), [-3.1416, -1])
    assert (optimizer.result().x, len(optimizer.pending)) == ([1], 0)
    optimizer = AracoOptimizer(bounds=[(0, 0.1)], x0=[0.1], strategy=strategy)
    optimizer.tell(optimizer.ask(1).astype(np.float32), [-1])
    assert optimizer.result().x == [0.1]


def test_a_later_value_supersedes_the_earlier_one(strategy, goal, tmp_path):
    optimizer = AracoOptimizer(bounds=BOX, strategy=strategy, random_state=0, **GOALS[goal])
    point = np.array([-0.9, 0.9])
    optimizer.tell(point, outputs_for(goal, np.array([-0.02, 0])))  # too good to be true
    drive(optimizer, lambda x: outputs_for(goal, x - 0.3), 6, n=2)
    optimizer.tell(point, None)
    assert optimizer.result().x.tolist() == point.tolist()
    for each in with_copies(optimizer, tmp_path):
        each.tell(point, outputs_for(goal, point * [-9, 9]))
        for result in (
            each.result(),
            AracoOptimizer(bounds=BOX, warm_start=each, **GOALS[goal]).result(),
        ):
            assert (result.nfev, result.history["feasible"][0]) == (9, False)
            assert result.x.tolist() != point.tolist()
            assert point[0] not in (result.pareto or {"x0": []})["x0"]


@pytest.mark.parametrize("keep_history", [True, False])
def test_the_search_leaves_a_value_that_was_corrected(strategy, keep_history):
    optimizer = AracoOptimizer(BOX, strategy=strategy, keep_history=keep_history, random_state=0)
    optimizer.tell([0.9, -0.9], -5)
    drive(optimizer, bowl, 15, n=1)
    optimizer.tell([0.9, -0.9], bowl([0.9, -0.9]))
    drive(optimizer, bowl, 25 if strategy == "guided" else 500)
    assert 0 <= optimizer.result().fun < 0.01


def test_replicates_stand_under_noise_and_where_they_are_equal(strategy):
    for noisy, second in ((True, 2), (False, 1)):
        optimizer = AracoOptimizer(BOX, strategy=strategy, noisy=noisy)
        optimizer.tell([[0, 0], [0, 0]], [1, second])
        assert (optimizer.history["feasible"].all(), optimizer.result().fun_best_seen) == (True, 1)


def test_threads_take_turns(strategy):
    optimizer = AracoOptimizer(BOX, strategy=strategy, max_evals=40, random_state=0)

    def work(_):
        drive(optimizer, bowl, n=1)

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(work, range(4)))
    history = optimizer.history
    assert len(set(zip(history["x0"], history["x1"], strict=True))) == len(history["fun"]) == 40


@pytest.mark.parametrize("options", [{}, {"keep_history": False}, {"batch_size": 2}])
def test_a_run_that_ends_speeding_outward_is_no_success(options):
    result = minimize(lambda p: p["w"], {"w": (1, 2)}, max_evals=30, random_state=0, **options)
    assert (result.success, result.crossed_zero) == (False, ["w"])
    assert "w crossed zero. If that makes no sense, give bounds." in result.message


@pytest.mark.parametrize("log", [False, True])
def test_a_run_can_speed_outward_only_while_its_bound_is_far(log):
    def result_within(low):
        scaled = np.exp if log else float
        variable = Real(scaled(1), scaled(2), log=log, bounds=(scaled(low), None))
        optimizer = AracoOptimizer([variable], max_evals=12, random_state=0)
        for place in 1 - 0.3 * 1.5 ** np.arange(12):  # it ends at -25
            optimizer.tell([[scaled(place)]], [place])
        return optimizer.result()

    assert [result_within(low).success for low in (-np.inf, -100, -30)] == [False, False, True]


def test_the_papers_strategy_is_judged_alike():
    result = minimize(np.sum, BOX, strategy="araco", max_evals=1500, random_state=0)
    assert (result.success, result.stop_reason) == (False, "max_evals")


@pytest.mark.parametrize(
    ("fun", "options", "crossed"),
    [
        (lambda x: (x[0] + 50) ** 2, {"domain": [(1, 2)]}, [0]),
        (np.sum, {"domain": [Real(1, 2, bounds=(-50, None))]}, []),
        (np.sum, {"domain": [(1, 2)], "target": -50}, [0]),
    ],
)
def test_a_run_that_has_arrived_far_out_is_a_success(fun, options, crossed):
    result = minimize(fun, max_evals=30, random_state=0, **options)
    assert (result.success, result.crossed_zero) == (True, crossed)


@pytest.mark.slow
@pytest.mark.parametrize(("width", "seed"), [(1e3, 0), (1e3, 1), (1e5, 0)])
def test_a_run_on_a_smooth_slope_has_not_converged(width, seed):
    result = minimize(
        rosen, bounds=[(-width, width)] * 2, tol=1e-12, max_evals=250, random_state=seed
    )
    assert (result.converged, result.fun < 1e-4) == (True, True)


@pytest.mark.parametrize(("last", "success"), [(2.9, False), (3.1, True)])
def test_a_worse_call_beyond_the_answer_shows_that_it_has_arrived(last, success):
    optimizer = AracoOptimizer([(0, 1)], max_evals=12)
    points = np.array([0.5, 0.7, 0.9, 1, 1.1, 1.2, 1.3, 1.4, 1.6, 2.2, 3, last])
    optimizer.tell(points[:, None], (points - 3) ** 2)
    assert optimizer.result().success == success
