"""Errors, told and estimated, with every strategy and every kind of goal."""

import numpy as np
import pytest
from helpers import GOALS, drive, outputs_for, with_copies

from araco_opt import AracoOptimizer, Measurement

from .cases import BEST


def measured(goal, x, rng, stderr):
    result = outputs_for(goal, x - BEST, rng.normal(0, stderr))
    if goal == "value":
        return Measurement(result, stderr)
    return {name: Measurement(value, stderr) for name, value in result.items()}


@pytest.mark.slow
def test_told_errors_sharpen_the_answer_and_it_has_errors_of_its_own(goal, strategy):
    if goal == "front" and strategy != "guided":
        pytest.skip("the paper's strategies have one objective")
    rng = np.random.default_rng(0)
    optimizer = AracoOptimizer([(0, 1)] * 2, strategy=strategy, noisy=True, **GOALS[goal])
    points = rng.uniform(0.1, 0.5, (40, 2))
    optimizer.tell(
        points, [measured(goal, x, rng, [1e-3, 0.5][i % 2]) for i, x in enumerate(points)]
    )
    result = optimizer.result()
    assert result.x == pytest.approx(BEST, abs=0.07)
    assert np.shape(result.fun_stderr) == np.shape(result.fun)
    assert np.max(result.fun_stderr) < 0.003
    true = outputs_for(goal, result.x - BEST)
    for name, estimate in result.outputs.items():
        assert np.all(np.abs(estimate - true[name]) < 4 * result.outputs_stderr[name])
    assert result.feasible_probability > 0.9


@pytest.mark.slow
def test_copies_of_a_robust_run_keep_its_errors_and_suspects(goal, tmp_path):
    rng = np.random.default_rng(0)
    optimizer = AracoOptimizer([(0, 1)] * 2, noisy="robust", random_state=0, **GOALS[goal])
    points = rng.random((20, 2)).repeat(2, axis=0)
    optimizer.tell(points[1:], [measured(goal, x, rng, 0.01) for x in points[1:]])
    optimizer.tell(points[:1], [outputs_for(goal, points[0] - BEST, 9)])
    drive(optimizer, lambda x: measured(goal, x, rng, 0.01), calls=1)
    futures = []
    for each in with_copies(optimizer, tmp_path)[:2]:
        result = each.result()
        assert result.history["suspect"][39]
        futures.append((repr(result.fun_stderr), each.ask(2).tolist()))
    assert futures[0] == futures[1]
