import numpy as np
import pytest
from scipy.optimize import LinearConstraint
from scipy.spatial.distance import pdist

from araco_opt import AracoOptimizer, Integer

SQUARE = [(0, 1)] * 2


def test_pending_points_and_calls_keep_new_ones_away():
    optimizer = AracoOptimizer(SQUARE, random_state=0)
    points = np.vstack([optimizer.ask(explore=True) for _ in range(8)])
    optimizer.tell(points[:4], [1, 2, None, None])
    assert pdist(np.vstack([points, optimizer.ask(2, explore=True)])).min() > 0.15


def test_it_goes_where_the_model_knows_least():
    optimizer, points = (
        AracoOptimizer(SQUARE, random_state=0),
        np.random.default_rng(0).random((20, 2)),
    )
    points[:, 0] /= 2
    optimizer.tell(points, np.sin(4 * points).sum(axis=1))
    assert (optimizer.ask(3, explore=True)[:, 0] > 0.6).all()


def test_x0_comes_first_and_the_budget_holds():
    optimizer = AracoOptimizer(SQUARE, x0=[0.1, 0.2], max_evals=9, random_state=0)
    points = optimizer.ask(20, explore=True)
    assert (points[0].tolist(), len(points)) == ([0.1, 0.2], 9)
    assert not len(optimizer.ask(explore=True))


def test_constraints_hold():
    constraints = LinearConstraint([1, 1, 1], 1, 1), lambda x: x[0] - x[1]
    points = AracoOptimizer([(0.1, 0.7)] * 3, constraints=constraints).ask(9, explore=True)
    assert points.sum(axis=1) == pytest.approx(np.ones(9))
    assert (points[:, 0] >= points[:, 1]).all()
    assert 0.1 <= points.min() < points.max() <= 0.7


def test_a_finite_start_runs_out_unless_calls_are_noisy():
    domain = {"n": Integer(1, 3)}
    optimizer = AracoOptimizer(domain)
    assert sorted(point["n"] for point in optimizer.ask(5, explore=True)) == [1, 2, 3]
    with pytest.warns(UserWarning, match="No new point within the starting ranges"):
        assert optimizer.ask(explore=True) == []
    points = AracoOptimizer(domain, noisy=True).ask(6, explore=True)
    assert sorted(point["n"] for point in points) == [1, 1, 2, 2, 3, 3]


def test_points_stay_apart_once_the_model_is_perfect():
    optimizer, batches = AracoOptimizer(SQUARE, random_state=0), []
    for _ in range(5):
        batches.append(points := optimizer.ask(8, explore=True))
        optimizer.tell(points, points.sum(axis=1))
    assert pdist(np.vstack(batches)).min() > 0.05


def test_the_last_points_of_a_large_grid_are_found():
    optimizer = AracoOptimizer([Integer(0, 39)] * 2, random_state=0)
    grid = np.indices((40, 40)).reshape(2, -1).T
    optimizer.tell(grid[6:], [None] * 1594)
    assert sorted(map(tuple, optimizer.ask(6, explore=True))) == list(map(tuple, grid[:6]))
