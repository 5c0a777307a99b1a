import numpy as np
import pytest
from helpers import bowl, drive, for_most_seeds

from araco_opt import AracoOptimizer, Real, SumOfSquares, minimize, repeat
from araco_opt._cli.status import Status
from araco_opt._strategies.guided.goals.value import ExpectedImprovement

from ..cases import for_one_seed

LIMITED = {"objective": "f", "subject_to": {"c": (None, 0)}}


def ripples(x):
    return np.sin(5 * x[0]) * np.cos(4 * x[1]) + x @ x / 10


def disc(x):
    return {"f": x[0] + 2 * x[1] + np.exp(x[0]) / 9, "c": x @ x - 1}


def calls_until_converged(optimizer, objective, n=1):
    while not optimizer.done and not optimizer.result().converged:
        points = optimizer.ask(n)
        optimizer.tell(points, list(map(objective, points)))
    return optimizer.result().nfev


@pytest.mark.slow
@for_most_seeds
def test_polishing_waits_in_a_budget_but_not_without_one_or_with_a_target(seed):
    def searches(**options):
        optimizer = AracoOptimizer(bounds=[(-2, 2)] * 2, random_state=seed, **options)
        assert calls_until_converged(optimizer, ripples) < 90
        return optimizer.result().local_searches

    assert searches(max_evals=95, target=-5) == searches(max_iter=200) == 1
    optimizer = AracoOptimizer(bounds=[(-2, 2)] * 2, random_state=seed, max_evals=95)
    while not optimizer.done and (optimizer.result().local_searches or 0) < 2:
        assert not optimizer.result().converged
        point = optimizer.ask()[0]
        optimizer.tell(point, ripples(point))
    assert not optimizer.done


def test_a_bowl_is_polished_at_once():
    optimizer = AracoOptimizer(bounds=[(-2, 2)] * 2, random_state=0, max_evals=90)
    assert calls_until_converged(optimizer, bowl) < 35
    assert (optimizer.result().times_found, optimizer.result().local_searches) == (1, 1)


@pytest.mark.slow
def test_a_known_basin_is_counted_again_but_not_descended_again():
    result = minimize(disc, bounds=[(-2, 2)] * 2, max_evals=120, random_state=0, **LIMITED)
    points = np.column_stack([result.history["x0"], result.history["x1"]])
    assert result.converged
    assert 3 <= result.times_found <= result.local_searches
    assert f"{result.times_found} of {result.local_searches} local searches" in repr(result)
    assert np.mean(np.linalg.norm(points - result.x, axis=1) < 1e-4) < 0.25


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, LIMITED], ids=["value", "limits"])
@for_one_seed
def test_digits_that_the_outputs_lack_are_not_sought(seed, options):
    def calls(digits):
        def objective(x):
            outputs = disc(x) if options else {"f": np.cosh(x - 0.4).prod()}
            shown = {name: float(f"{value:.{digits}e}") for name, value in outputs.items()}
            return shown if options else shown["f"]

        optimizer = AracoOptimizer([(-2, 2)] * 2, random_state=seed, max_iter=150, **options)
        return calls_until_converged(optimizer, objective), optimizer.result().fun

    (few, rough), (many, fine) = calls(3), calls(16)
    assert few < many
    assert rough == pytest.approx(fine, rel=3e-3)


@pytest.mark.slow
@pytest.mark.parametrize("goal", [LIMITED, {"objective": SumOfSquares("r")}], ids=["limits", "fit"])
@for_one_seed
def test_a_better_dip_decades_away_is_found_with_any_goal(seed, goal):
    def objective(point):
        decade = np.log10(point["rate"])
        loss = min((decade + 4.5) ** 2 + 1, (decade + 2) ** 2 / 4)
        return {"f": loss, "r": [loss**0.5], "c": -4.7 - decade}

    domain = {"rate": Real(1e-5, 1e-4, log=True)}
    assert minimize(objective, domain, max_evals=30, random_state=seed, **goal).fun < 0.1


@pytest.mark.slow
@pytest.mark.parametrize("is_asynchronous", [False, True])
@for_one_seed
def test_sixteen_workers_leave_a_wrong_range_and_converge_in_few_rounds(seed, is_asynchronous):
    options = {
        "objective": SumOfSquares("r"),
        "max_evals": 16 * (13 if is_asynchronous else 8),
        "target": 1e-10,
    }
    optimizer = AracoOptimizer([(20, 20.2)] * 3, random_state=seed, **options)
    while not optimizer.done:
        optimizer.ask(16 - len(optimizer.pending))
        points = optimizer.pending[: 2 if is_asynchronous else 16]
        optimizer.tell(points, [{"r": x - 1 + np.sin(x.sum() / 9)} for x in points])
    assert optimizer.result().success


def test_workers_to_spare_look_elsewhere():
    optimizer = AracoOptimizer(bounds=[(-2, 2)] * 2, random_state=0, **LIMITED)
    drive(optimizer, disc, calls=96, n=32)
    distances = np.linalg.norm(optimizer.ask(32) - optimizer.result().x, axis=1)
    assert (distances < 0.1).sum() >= 3
    assert (distances > 0.1).sum() >= 8


def test_expected_improvement_is_exact_and_keeps_its_slope_far_out():
    means = np.array([[-100], [-1], [0], [1], [20], [50], [1e9]])
    scores = ExpectedImprovement(0).score(means, np.ones((7, 1)), 0)
    assert np.exp(scores[2] - scores[1:4]) * 0.398942 == pytest.approx(
        [1.083315, 0.398942, 0.083315], rel=1e-4
    )
    assert (np.diff(scores) > 0).all()


@pytest.mark.slow
def test_status_and_a_resumed_experiment_tell_of_the_basin_as_the_run_did(tmp_path):
    def basin(result):
        return result.converged, result.times_found, result.local_searches

    options = {"bounds": [(-2, 2)] * 2, "max_evals": 40, "random_state": 0}
    result = minimize(bowl, checkpoint=tmp_path / "run", **options)
    assert basin(Status.of(tmp_path / "run").result) == basin(result)
    assert result.converged
    first, again = (repeat(bowl, n_runs=1, checkpoint=tmp_path / "all", **options) for _ in "12")
    assert basin(again.results[0]) == basin(first.results[0]) != (None,) * 3
