import numpy as np
import pytest
from helpers import MIXED, bowl, drive, mixed_bowl, with_copies

from araco_opt import AracoOptimizer, minimize
from araco_opt import benchmarks as problems


@pytest.mark.slow
@pytest.mark.parametrize("name", ["araco", "raco"])
@pytest.mark.parametrize("function", [problems.sphere, problems.hartmann])
def test_answering_from_memory_leaves_the_trajectory_unchanged(name, function):
    options = {"strategy": name, "vectorized": True, "max_iter": 45, "random_state": 1}
    saving = minimize(function, [(0, 1)] * 3, **options)
    plain = minimize(function, [(0, 1)] * 3, noisy=True, **options)
    for column in ("x0_low", "x1_high", "x2_low"):
        np.testing.assert_array_equal(saving.domain_history[column], plain.domain_history[column])
    assert saving.fun == plain.fun_best_seen
    assert saving.nfev < plain.nfev / 3


def test_an_iteration_walks_750_routes():
    assert minimize(bowl, [(0, 1)] * 2, strategy="araco", noisy=True, max_iter=1).nfev == 750


def test_eq_12_ants_follow_k_which_grows_without_improvement():
    optimizer = AracoOptimizer([(0, 1)], strategy="raco", max_iter=16, random_state=0)
    assert (optimizer.adaptive_params["k"], optimizer.adaptive_params["m"]) == (11, 13)
    drive(optimizer, lambda x: 1.0)
    assert (optimizer.adaptive_params["k"], optimizer.adaptive_params["m"]) == (12, 14)


def test_step_11_takes_the_best_value_from_the_ants_alone():
    """A random route of the second iteration is the best call, yet t counts no improvement."""
    options = {"strategy": "araco", "noisy": True, "max_iter": 2, "random_state": 0}
    values = iter([5.0] * 750 + [1.0] + [5.0] * 749)
    optimizer = AracoOptimizer([(0, 1)] * 2, **options)
    drive(optimizer, lambda x: next(values))
    assert (optimizer.result().fun_best_seen, optimizer.adaptive_params["t"]) == (1, 1)


def test_eq_18_stops_at_the_first_fine_grid():
    optimizer = AracoOptimizer([(0, 1)] * 2, strategy="raco", tol=1e-3, random_state=0)
    drive(optimizer, bowl)
    assert optimizer.stop_reason == "tol"
    assert 0.9e-3 <= np.ptp(optimizer.domain, axis=1).max() / optimizer.adaptive_params["k"] < 1e-3


def test_raco_neither_accelerates_nor_expands():
    optimizer = AracoOptimizer([(0, 1)], strategy="raco", max_iter=40, random_state=0)
    drive(optimizer, lambda x: 100 + bowl(x))
    assert optimizer.adaptive_params["delta2"] == 0.05
    assert optimizer.adaptive_params["e"] == 1


def test_a_round_gives_no_more_points_while_its_results_are_out():
    optimizer = AracoOptimizer([(0, 1)] * 5, strategy="araco", random_state=0)
    assert len(optimizer.ask(60)) + len(optimizer.ask(60)) == 100
    assert len(optimizer.ask()) == 0


def test_params_override_the_constants():
    params = {"k": 5, "n_random": 20, "n_elite": 4, "nc_max": 3, "delta_m": 1}
    result = minimize(bowl, [(0, 1)], strategy="araco", noisy=True, max_iter=1, params=params)
    assert (result.nfev, result.pheromone.shape) == (20 + 3 * 6, (1, 6))


@pytest.mark.parametrize("domain", problems.WRONG_DOMAINS)
def test_camel_is_solved_from_the_wrong_domains(domain):
    options = {"strategy": "araco", "vectorized": True, "max_iter": 500, "random_state": 0}
    assert minimize(problems.six_hump_camel, domain, target=-1.0316, **options).success


@pytest.mark.parametrize("scale", [1e-300, 1e300, -1e-300, -1e300])
def test_objectives_of_any_sign_and_size(scale):
    direction = "minimize" if scale > 0 else "maximize"
    options = {"strategy": "araco", "direction": direction, "max_iter": 25, "random_state": 0}
    assert minimize(lambda x: scale * bowl(x), [(1, 2)], **options).x == pytest.approx(
        0.3, abs=0.02
    )


@pytest.mark.parametrize("expand_all", [False, True])
def test_step_18_widens_one_variable_or_all_at_once(expand_all):
    params = {"expand_all": expand_all, "stagnation_patience": 12}
    options = {"strategy": "araco", "max_iter": 13, "params": params, "random_state": 0}
    result = minimize(lambda x: 100 + bowl(x), [(0, 1)] * 3, **options)
    ends = result.domain_history
    widths = np.array([ends[f"x{i}_high"] - ends[f"x{i}_low"] for i in range(3)])
    widened = 3 if expand_all else 1
    assert np.count_nonzero(widths[:, -1] > 5 * widths[:, -2]) == widened
    assert np.count_nonzero(result.adaptive_params["e"] == 2) == widened


def test_raco_refuses_to_widen():
    with pytest.raises(ValueError, match="expand_all"):
        AracoOptimizer([(0, 1)], strategy="raco", params={"expand_all": True})


def test_the_pheromone_fits_the_grid_that_is_shown():
    options = {"strategy": "araco", "max_iter": 12, "params": {"k_patience": 1}, "random_state": 0}
    optimizer = AracoOptimizer([(0, 1)], **options)
    while not optimizer.done:
        points = optimizer.ask()
        optimizer.tell(points, [max(abs(x - 0.3), 0.02) for (x,) in points])
        grid = np.linspace(*optimizer.domain[0], optimizer.adaptive_params["k"] + 1)
        assert optimizer.pheromone.shape == (1, len(grid))
        assert grid[optimizer.pheromone.argmax()] == pytest.approx(
            0.3, abs=0.03 + grid[1] - grid[0]
        )
    assert len(grid) > 12


def test_the_adaptive_parameters_are_recorded_given_to_callbacks_and_saved(tmp_path):
    seen = {}
    options = {"strategy": "araco", "max_iter": 4, "random_state": 0}
    result = minimize(
        mixed_bowl,
        MIXED,
        callback=lambda now: seen.update({now.nit: now.adaptive_params["delta1"][1]}),
        checkpoint=tmp_path / "checkpoint",
        **options,
    )
    recorded = result.adaptive_history
    assert dict(zip(recorded["nit"], recorded["cells_delta1"], strict=True)) == seen
    assert len(set(seen.values())) > 1
    assert "fixed_delta1" not in recorded
    optimizer = AracoOptimizer.load(tmp_path / "checkpoint")
    for each in with_copies(optimizer, tmp_path):
        np.testing.assert_equal(each.result().adaptive_history, recorded)
    optimizer.set_domain(MIXED | {"gap": (0, 1)}, so_far={"gap": 0.5})
    assert np.isnan(optimizer.result().adaptive_history["gap_e"]).tolist() == [True] * 5 + [False]
