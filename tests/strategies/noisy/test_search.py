"""Where a noisy search spends its calls."""

import numpy as np
import pytest
from helpers import bowl, drive, for_most_seeds

from araco_opt import AracoOptimizer, minimize
from araco_opt._optimizer.optimizer import engine_of


@pytest.mark.slow
@for_most_seeds
def test_replicates_go_to_the_contenders(seed):
    rng, means = np.random.default_rng(seed), {"a": 0, "b": 0.3, "c": 5, "d": 6}
    optimizer = AracoOptimizer({"choice": list(means)}, noisy=True, max_evals=32, random_state=seed)
    asked = drive(optimizer, lambda point: means[point["choice"]] + rng.normal(0, 0.5), n=2)
    a, b, c, d = (asked.count({"choice": name}) for name in means)
    assert min(a, b) > max(c, d)


@pytest.mark.slow
@for_most_seeds
def test_batches_leave_a_wrong_range_and_the_last_confirms_the_answer(seed):
    rng = np.random.default_rng(seed)
    optimizer = AracoOptimizer([(1, 2)] * 5, noisy=True, max_evals=60, random_state=seed)
    asked = np.array(drive(optimizer, lambda x: bowl(x) + rng.normal(0, 0.02), n=6))
    assert asked[:18].min() < 0.9
    assert bowl(optimizer.result().x) < 0.01
    boxes = optimizer.result().domain_history
    for call in range(6, 60):  # each lies in the domain that is shown for its time
        assert boxes["x0_low"][boxes["nfev"] <= call][-1] <= asked[call, 0]
    assert np.median(np.abs(asked[-4:] - optimizer.result().x).max(axis=1)) < 0.1


@pytest.mark.parametrize("odd", [-50, 1e9], ids=["too good", "a penalty"])
def test_a_reading_that_would_decide_too_much_is_repeated(odd):
    rng = np.random.default_rng(0)
    optimizer, points = (
        AracoOptimizer([(0, 1)] * 2, noisy=True, random_state=0),
        rng.random((12, 2)),
    )
    values = [bowl(point) + rng.normal(0, 0.02) for point in points]
    optimizer.tell(points, [odd, odd if odd > 0 else values[1], *values[2:]])
    (asked,) = optimizer.ask()
    assert (asked == points[:2]).all(axis=1).any()


@pytest.mark.slow
def test_a_bound_on_which_the_simulator_blows_up_is_spared_and_an_optimum_on_one_is_reached():
    rng = np.random.default_rng(0)

    def cost(x):
        return x[0] + 0.1 / x[0] + x[1] + rng.normal(0, 0.03)

    options = {"noisy": True, "max_evals": 36, "batch_size": 2, "random_state": 0}
    result = minimize(cost, bounds=[(1e-9, 2), (0, 1)], **options)
    assert result.history["fun"].max() < 100
    assert result.x == pytest.approx([0.32, 0], abs=0.1)
    assert result.x[1] < 0.01


def test_a_front_is_searched_with_a_rare_extreme_outcome_as_it_was_told():
    rng, directions = np.random.default_rng(0), {"f": "minimize", "g": "minimize"}
    optimizer = AracoOptimizer([(0, 1)] * 2, objective=directions, noisy=True, random_state=0)
    optimizer.tell([0.5, 0.5], {"f": 1e3, "g": 1})
    for points in rng.random((6, 4, 2)):
        optimizer.tell(points, [{"f": bowl(x), "g": bowl(1 - x)} for x in points])
    assert engine_of(optimizer).strategy._seen.outputs.max() == 1e3
