import numpy as np
import pytest
from helpers import bowl, drive, for_most_seeds, until

from araco_opt import AracoOptimizer, Integer, minimize
from araco_opt.benchmarks import rosenbrock, shekel

from ..cases import for_one_seed


def solve(objective, domain=None, **options):
    return minimize(objective, domain, **{"max_evals": 150, **options})


@pytest.mark.slow
@pytest.mark.parametrize(("a", "b"), [(1, 0), (1e-9, 0), (1, 1e6), (1e200, -1e203)])
@for_one_seed
def test_shifted_and_scaled_values(seed, a, b):
    options = {"max_evals": 120, "callback": until(lambda result: rosenbrock(result.x) < 1e-5)}
    result = solve(lambda x: a * rosenbrock(x) + b, [(-2, 0)] * 2, **options, random_state=seed)
    assert rosenbrock(result.x) < 1e-5


@pytest.mark.slow
def test_a_range_is_left_in_whatever_order_two_workers_finish():
    for order in range(30):
        rng, out, is_found = np.random.default_rng(order), [], False
        optimizer = AracoOptimizer([(0, 1)], max_evals=20, random_state=0)
        while not optimizer.done and not is_found:
            out += optimizer.ask(2 - len(out)).tolist()
            for _ in range(min(len(out), 1 + (rng.random() < 0.2))):
                (x,) = out.pop(0 if rng.random() < 0.75 else -1)
                optimizer.tell([[x]], [(x - 3) ** 2])
                is_found |= abs(x - 3) < 0.1
        assert optimizer.result().x == pytest.approx(3, abs=0.1)


@pytest.mark.slow
@for_one_seed
def test_variables_of_very_different_scales(seed):
    scales = np.array([1e-9, 1e9])
    assert solve(
        lambda x: rosenbrock(x / scales), np.outer(scales, [-2, 0]), target=1e-6, random_state=seed
    ).success


@for_one_seed
def test_an_optimum_ten_thousand_widths_away(seed):
    assert solve(
        lambda x: bowl(x - [1e4, -1e4, 5e3]), [(0, 1)] * 3, target=1e-6, random_state=seed
    ).success


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_a_start_far_up_a_steep_slope_does_not_end_the_local_search_early(seed):
    def steep(x):
        return (x[0] - 5) ** 2 + 2 * (2 * (x[1] + 9) ** 2 - x[0] + 4) ** 2

    far = [(900, 950), (-1500, -1450)]
    options = {"max_evals": 100, "callback": until(lambda result: result.fun < 1e-6)}
    assert solve(steep, far, **options, random_state=seed).fun < 1e-6


@for_one_seed
def test_a_rotated_ill_conditioned_bowl(seed):
    rotation = np.linalg.qr(np.random.default_rng(0).normal(size=(4, 4)))[0]
    objective = lambda x: np.sum(((x - 0.3) @ rotation * [1, 10, 100, 1000]) ** 2)  # noqa: E731
    assert solve(objective, [(1, 2)] * 4, target=1e-8, random_state=seed).success


@pytest.mark.slow
@for_one_seed
def test_an_optimum_on_a_face(seed):
    result = solve(
        lambda x: (x[0] - 2) ** 2 + 9 * (x[1] - x[0] / 3) ** 2,
        bounds=[(0, 1)] * 2,
        max_evals=50,
        random_state=seed,
    )
    assert result.x[0] == 1
    assert result.x[1] == pytest.approx(1 / 3, abs=1e-4)


@pytest.mark.slow
@for_one_seed
def test_a_flat_start_widens_within_limits(seed):
    assert solve(
        lambda x: min(1, bowl(x - 15) / 200), [(0, 1)] * 2, target=1e-6, random_state=seed
    ).success
    assert (
        1e3 < np.abs(solve(lambda x: 1, [(0, 1)] * 2, random_state=seed).history["x0"]).max() < 1e7
    )


@pytest.mark.slow
@for_most_seeds
def test_a_failing_region_is_avoided(seed):
    result = solve(
        lambda x: None if x[0] > 0.6 else bowl(x),
        bounds=[(-1, 3)] * 3,
        max_evals=50,
        random_state=seed,
    )
    assert result.fun < 1e-6
    assert result.history["failed"][10:30].mean() < 0.2  # later, a restart looks everywhere again


@pytest.mark.slow
@for_most_seeds
def test_expansion_leaves_a_local_minimum(seed):
    def slice_of_shekel(x):
        return shekel(np.tile(x, 2))

    options = {"x0": [1, 1], "max_evals": 300, "target": -10.1}
    assert solve(slice_of_shekel, [(0, 7)] * 2, **options, random_state=seed).success


@pytest.mark.slow
@for_one_seed
def test_many_categories_and_integers(seed):
    space = {**{name: list(range(5)) for name in "abc"}, "n": Integer(0, 9), "x": (0, 1)}

    def objective(p):
        return sum((3 * p[name] + 2) % 5 for name in "abc") + abs(p["n"] - 14) + (p["x"] - 2) ** 2

    assert solve(objective, space, target=1e-4, max_evals=250, random_state=seed).success


def test_batches_of_any_size_are_fresh():
    optimizer = AracoOptimizer([(0, 1)] * 2, random_state=0)
    asked = (
        drive(optimizer, bowl, calls=10) + optimizer.ask(200).tolist() + optimizer.ask(3).tolist()
    )
    assert len(set(map(tuple, asked))) == 213


@pytest.mark.slow
@pytest.mark.parametrize("switch", ["surrogate", "turning", "pheromone", "expansion"])
def test_each_ablation_switch_changes_the_search(switch):
    whole, ablated = (
        solve(bowl, [(1, 2), (0, 5)], max_evals=60, params=p, random_state=0)
        for p in (None, {switch: False})
    )
    assert whole.history["x0"].tolist() != ablated.history["x0"].tolist()
    assert ablated.fun < ablated.history["fun"][:5].min() / 3
