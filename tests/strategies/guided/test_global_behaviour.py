import numpy as np
import pytest
from helpers import drive, for_most_seeds, until

from araco_opt import AracoOptimizer, Integer, Real, minimize

from ..cases import for_one_seed

NARROW = {"rate": Real(1e-5, 1e-4, log=True), "decay": Real(1, 10, log=True)}


def decades(point):
    return np.log10([point["rate"], point["decay"]])


def far_bowl(point):
    return float(np.sum((decades(point) - [-2, -1.5]) ** 2))


def solve(objective, domain=NARROW, **options):
    return minimize(objective, domain, **{"max_evals": 50, **options})


@for_most_seeds
def test_a_narrow_log_range_is_searched_past_its_own_minimum(seed):
    def two_dips(point):
        decade = np.log10(point["rate"])
        return min((decade + 4.5) ** 2, (decade + 2) ** 2 / 4 - 1)

    assert solve(two_dips, {"rate": NARROW["rate"]}, max_evals=14, random_state=seed).fun < -0.9


@pytest.mark.slow
@for_most_seeds
def test_a_range_that_was_right_is_tried_first_and_refined(seed):
    result = solve(lambda point: np.sum((decades(point) - [-4.3, 0.2]) ** 2), random_state=seed)
    assert all(1e-5 <= rate <= 1e-4 for rate in result.history["rate"][:3])
    assert result.fun < 1e-6


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"batch_size": 8}, {"params": {"surrogate": False}}])
@for_one_seed
def test_an_optimum_decades_away(seed, options):
    close = until(lambda result: result.fun < 0.01)
    assert solve(far_bowl, max_evals=80, callback=close, **options, random_state=seed).fun < 0.01


@pytest.mark.slow
@for_most_seeds
def test_the_best_plateau_is_left_for_a_dip_at_its_edge(seed):
    def penalised(point):
        decade = np.log10(point["rate"])
        return 0 if decade < -3 else min((decade + 3) * (decade + 1.5), 1)

    assert (
        solve(penalised, {"rate": Real(1, 10, log=True)}, max_evals=35, random_state=seed).fun
        < -0.5
    )


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_a_linear_range_is_left_only_on_evidence(seed):
    domain = {**NARROW, "cells": Integer(8, 32, bounds=(1, 256))}
    right, wrong = (
        solve(
            lambda p, best=best: far_bowl(p) + ((p["cells"] - best) / 30) ** 2,
            domain,
            max_evals=80,
            callback=enough,
            random_state=seed,
        )
        for best, enough in [
            (20, lambda result: result.nfev >= 50),
            (120, until(lambda result: result.x["cells"] == 120)),
        ]
    )
    assert right.history["cells"][:20].max() <= 32
    assert right.history["cells"][:50].max() < 60
    assert abs(wrong.x["cells"] - 120) <= 3


@pytest.mark.slow
@for_most_seeds
def test_a_few_variables_that_matter_are_found_among_many(seed):
    def sparse(x):
        return (x[3] - 0.2) ** 2 + 3 * (x[17] - 0.9) ** 2 + (x[30] - x[3] - 0.5) ** 2

    options = {"max_evals": 60, "callback": until(lambda result: result.fun < 1e-3)}
    assert solve(sparse, None, bounds=[(0, 1)] * 40, **options, random_state=seed).fun < 1e-3


@pytest.mark.slow
@for_most_seeds
def test_a_budget_below_the_number_of_variables_is_named_and_still_used(seed):
    with pytest.warns(UserWarning, match="max_evals=40 is too small for 300 variables"):
        result = solve(
            lambda x: np.sum((x - 0.3) ** 2 / 1.5 ** np.arange(300)),
            [(0, 1)] * 300,
            max_evals=40,
            random_state=seed,
        )
    assert result.fun < result.history["fun"][:6].min() / 2


@pytest.mark.parametrize("seed", range(3))
def test_a_stepwise_score_is_followed_past_a_bump(seed):
    def score(point):
        return point["leaf"] // 4 - 2.5 * (point["leaf"] // 4 == 7) + (point["share"] > 0.8)

    domain = {"leaf": Integer(20, 40, bounds=(2, 400)), "share": Real(0, 1, grow=False)}
    options = {"max_evals": 40, "callback": until(lambda result: result.fun == 0)}
    assert solve(score, domain, **options, random_state=seed).fun == 0


@pytest.mark.slow
@for_most_seeds
def test_a_penalty_is_searched_as_a_failure_and_recorded_as_it_came(seed):
    def fenced(x):
        return np.sum((x - 0.3) ** 2) if abs(x[0] - x[1]) < 0.2 else 1e10

    result = solve(fenced, None, bounds=[(0, 1)] * 4, max_evals=70, random_state=seed)
    assert (result.fun < 1e-6, result.nfail, result.history["fun"].max()) == (True, 0, 1e10)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_a_noisy_run_leaves_the_basin_that_it_was_led_into(seed):
    rng = np.random.default_rng(seed)

    def basins(x):
        near, far = (np.exp(-np.sum((x - at) ** 2) / 0.04) for at in (0.3, 0.85))
        return -max(0.5 * near, far)

    def call(x):
        return basins(x) + rng.normal(0, 0.03)

    optimizer = AracoOptimizer(bounds=[(0, 1)] * 2, noisy=True, random_state=seed)
    earlier = rng.uniform(0.1, 0.5, (40, 2))
    optimizer.tell(earlier, list(map(call, earlier)))
    drive(optimizer, call, calls=70, n=5)
    assert basins(optimizer.result().x) < -0.9


@pytest.mark.slow
@for_most_seeds
def test_bounds_constraints_and_failures_hold_the_global_search(seed):
    domain = {**NARROW, "rate": Real(1e-5, 1e-4, log=True, bounds=(1e-6, 1e-3))}
    result = solve(
        lambda point: None if point["decay"] > 100 else far_bowl(point),
        domain,
        constraints=lambda point: np.log10(point["decay"]) + 1,
        random_state=seed,
    )
    assert 1e-6 <= result.history["rate"].min() <= result.history["rate"].max() <= 1e-3
    assert result.history["decay"].min() >= 0.1
    assert result.fun == pytest.approx(1.25, abs=0.01)


@pytest.mark.slow
@for_most_seeds
def test_a_noisy_global_search(seed):
    rng = np.random.default_rng(seed)
    assert (
        far_bowl(solve(lambda p: far_bowl(p) + rng.normal(0, 0.3), noisy=True, random_state=seed).x)
        < 0.3
    )


@for_most_seeds
def test_earlier_results_can_take_the_global_searchs_place(seed):
    optimizer = AracoOptimizer(NARROW, random_state=seed)
    earlier = [{"rate": 10.0**r, "decay": 10.0**d} for r in range(-7, 0) for d in range(-3, 3)]
    optimizer.tell(earlier, [far_bowl(point) for point in earlier])
    assert min(map(far_bowl, drive(optimizer, far_bowl, calls=10))) < 0.01


@pytest.mark.slow
@for_most_seeds
def test_results_that_come_late_and_out_of_order(seed):
    optimizer, rng = AracoOptimizer(NARROW, random_state=seed), np.random.default_rng(seed)
    running = optimizer.ask(6)
    for _ in range(70):
        point = running.pop(rng.integers(6))
        optimizer.tell([point], [far_bowl(point)])
        running += optimizer.ask(1)
    assert len(set(optimizer.history["rate"] + 1j * optimizer.history["decay"])) == 70
    assert optimizer.result().fun < 1e-3


@pytest.mark.parametrize("calls", [5, 14, 19, 24])
def test_a_saved_global_search_goes_on_as_it_would_have(calls, tmp_path):
    optimizer = AracoOptimizer(NARROW, random_state=0)
    drive(optimizer, far_bowl, calls)
    pending = optimizer.ask(3)
    optimizer.save(tmp_path / "state")
    loaded = AracoOptimizer.load(tmp_path / "state")
    for each in (optimizer, loaded):
        each.tell(pending, [far_bowl(point) for point in pending])
    assert drive(loaded, far_bowl, 10) == drive(optimizer, far_bowl, 10)
