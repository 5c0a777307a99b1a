"""What `Fidelity` and `max_cost` promise, for every goal."""

import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from helpers import GOALS, MIXED, bowl, drive, mixed_bowl, outputs_for, with_copies

from araco_opt import AracoOptimizer, Fidelity, compare, minimize, plot, repeat

from .cases import BEST, BOX, with_batch_sizes

MESH = Fidelity([40, 20, 5], costs=[1, 8, 200])
DOMAIN = {"a": (1, 2), "mesh": MESH, "b": (1, 2)}


def simulate(point, goal="value", noise=0):
    """A coarse mesh moves the optimum, and flatters the objective."""
    error = (point["mesh"] - 5) / 1000
    outputs = outputs_for(goal, np.array([point["a"], point["b"]]) - BEST - error, noise)
    return outputs - error if goal == "value" else outputs | {"f": outputs["f"] - error}


def caller(case):
    return lambda point: simulate(point, case.goal, bool(case.noisy) * case.rng.normal(0, 0.005))


@pytest.mark.slow
@with_batch_sizes
def test_only_the_last_level_is_the_answer(case, size):
    optimizer = case.make(DOMAIN, max_cost=3000)
    drive(optimizer, caller(case), n=size)
    result = optimizer.result()
    history, levels = result.history, result.levels
    assert (result.stop_reason, result.success, result.x["mesh"]) == ("max_cost", True, 5)
    assert [result.x["a"], result.x["b"]] == pytest.approx(BEST, abs=0.15 if case.noisy else 0.08)
    assert 2700 < result.total_cost == history["cost"].sum() == levels["cost"].sum() <= 3000
    assert not history["feasible"][history["mesh"] != 5].any()
    assert levels["calls"][0] > levels["calls"][2] >= 10
    expected = [simulate(result.x | {"mesh": mesh}, case.goal) for mesh in MESH.levels]
    if case.goal != "residuals":
        expected = [each if case.goal == "value" else each["f"] for each in expected]
        assert levels["fun"] == pytest.approx(expected, abs=0.03 if case.noisy else 1e-12)
    assert "At mesh = 40" in repr(result)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("goal", "calls"), [("value", 7), *((goal, 30) for goal in GOALS), ("value", 50)]
)
def test_copies_and_checkpoints_go_on_alike(goal, calls, tmp_path):
    def call(point):
        return simulate(point, goal)

    options = {**GOALS[goal], "max_evals": 80, "random_state": 0, "checkpoint": tmp_path / "live"}
    with AracoOptimizer(DOMAIN, **options) as optimizer:
        drive(optimizer, call, calls=calls, n=3)
        copies = with_copies(optimizer, tmp_path)[1:]
    with AracoOptimizer(DOMAIN, **options) as resumed:
        first, *others = (drive(each, call, calls=4) for each in (resumed, *copies))
    assert others == [first] * 3


def test_pending_coarse_points_survive_a_crash(tmp_path):
    with AracoOptimizer(DOMAIN, checkpoint=tmp_path / "run") as optimizer:
        points = optimizer.ask(3)
    with AracoOptimizer(DOMAIN, checkpoint=tmp_path / "run") as optimizer:
        assert optimizer.ask(3) == points
        optimizer.tell(points, [1, 2, 3])
        assert optimizer.result().x is None
        assert "3 were at a coarse level" in optimizer.result().message


@pytest.mark.parametrize("budget", [200, 205, 300, 450])
def test_a_call_at_the_last_level_is_always_kept(budget):
    result = minimize(simulate, DOMAIN, max_cost=budget, batch_size=16, random_state=0)
    assert (result.x["mesh"], result.stop_reason) == (5, "max_cost")
    assert result.total_cost <= budget


def test_a_budget_that_is_too_small_is_refused():
    for start in (AracoOptimizer, lambda *args, **options: minimize(simulate, *args, **options)):
        with pytest.raises(ValueError, match="max_cost=199 is too small.*costs 200"):
            start(DOMAIN, max_cost=199)
    optimizer = AracoOptimizer(DOMAIN, max_cost=500)
    with pytest.raises(ValueError, match="too small"):
        optimizer.max_cost = 10
    assert optimizer.max_cost == 500


@pytest.mark.parametrize(
    "rule",
    [
        {"max_evals": 1},
        {"max_evals": 2},
        {"max_evals": 30},
        {"target": 1e-4},
        {"patience": 3},
        {"ftol_abs": 1e-3},
    ],
)
def test_other_rules_end_at_the_last_level_too(rule):
    result = minimize(simulate, DOMAIN, random_state=0, **rule)
    assert (result.x["mesh"], result.stop_reason) == (5, next(iter(rule)).removesuffix("_abs"))
    assert result.nfev == rule.get("max_evals", result.nfev)
    assert not np.isnan(result.levels["fun"][result.levels["calls"] > 0]).any()


def test_measured_costs_replace_the_stated_ones():
    def call(point):
        return {"f": simulate(point), "hours": {40: 0.01, 20: 0.9, 5: 1}[point["mesh"]]}

    result = minimize(call, DOMAIN, objective="f", cost="hours", max_cost=12, random_state=0)
    assert 11 <= result.total_cost == pytest.approx(result.history["hours"].sum())
    assert result.total_cost <= 12
    assert result.fun < 1e-3


def test_without_costs_the_durations_count():
    def call(point):
        time.sleep(0.05 if point["mesh"] == 5 else 0.001)
        return simulate(point)

    result = minimize(call, DOMAIN | {"mesh": Fidelity([40, 5])}, max_cost=0.4, random_state=0)
    assert (result.stop_reason, result.x["mesh"]) == ("max_cost", 5)
    assert result.total_cost == pytest.approx(result.history["duration"].sum())


def test_max_cost_without_a_fidelity():
    optimizer = AracoOptimizer(BOX, max_cost=1, random_state=0)
    with pytest.raises(ValueError, match="max_cost needs the calls' costs"):
        optimizer.tell(BOX[0], 1)
    while not optimizer.done:
        points = optimizer.ask(3)
        optimizer.tell(points, list(map(bowl, points)), costs=[0.1] * len(points))
    assert (optimizer.result().nfev, optimizer.stop_reason) == (10, "max_cost")
    optimizer.max_cost = 2
    assert len(optimizer.ask(99)) == 10
    result = minimize(
        lambda x: {"f": x[0] ** 2, "c": 1}, [(1, 2)], objective="f", cost="c", max_cost=120
    )
    assert result.nfev == 120  # which is more than the default budget


@pytest.mark.filterwarnings("ignore:All 10 calls")
def test_a_coarse_level_that_fails_or_misleads_costs_only_its_share():
    for coarse in (lambda point: None, lambda point: (point["a"] - 9) ** 2 + point["b"] ** 2):
        levels = {40: coarse, 20: coarse, 5: simulate}
        result = minimize(
            lambda p, by=levels: by[p["mesh"]](p), DOMAIN, max_cost=6000, random_state=0
        )
        assert result.fun < 1e-3


@pytest.mark.slow
def test_with_mixed_variables_and_an_executor():
    def call(point):
        return mixed_bowl(point) - point["epochs"] ** -1

    with ThreadPoolExecutor(3) as executor:
        domain = MIXED | {"epochs": Fidelity([1, 10], [1, 10])}
        result = minimize(call, domain, executor=executor, max_cost=400, random_state=0)
    assert (result.x["epochs"], result.x["solver"], result.total_cost <= 400) == (10, "lu", True)


def test_a_small_finite_space_is_used_up_at_the_last_level():
    domain = {"k": ["a", "b", "c"], "mesh": MESH}
    result = minimize(lambda p: ord(p["k"]) * (1 if p["mesh"] == 5 else -1), domain, max_cost=9999)
    assert (result.x, result.stop_reason) == ({"k": "a", "mesh": 5}, "exhausted")


def test_the_user_may_choose_a_level():
    x0 = [{"a": 1, "b": 1}, {"a": 1, "b": 1, "mesh": 20}]
    optimizer = AracoOptimizer(DOMAIN, x0=x0, max_cost=2000)
    assert [point["mesh"] for point in optimizer.ask(3)] == [5, 20, 40]
    assert [point["mesh"] for point in optimizer.ask(2, fixed={"mesh": 5})] == [5, 5]
    assert [(p["a"], p["mesh"]) for p in optimizer.ask(1, fixed={"a": 1.5})] == [(1.5, 40)]
    assert [point["mesh"] for point in optimizer.ask(1, explore=True)] == [5]


def test_earlier_results_keep_their_levels():
    before = minimize(simulate, DOMAIN, max_cost=1500, random_state=0)
    for given in (before, before.history):
        assert AracoOptimizer(DOMAIN, warm_start=given).result().x == before.x
    finer = AracoOptimizer(DOMAIN, warm_start=before)
    finer.set_domain(DOMAIN | {"mesh": Fidelity([5, 2], [200, 2000])})
    assert finer.result().x is None
    assert AracoOptimizer(DOMAIN, related=before).ask()[0] == before.x | {"mesh": 40}


@pytest.mark.slow
def test_models_and_plots_are_of_the_last_level():
    result = minimize(simulate, DOMAIN, max_cost=4000, random_state=0)
    assert result.model().predict([result.x]) == pytest.approx([result.fun], abs=1e-4)
    with pytest.raises(ValueError, match="last level"):
        result.model().predict([result.x | {"mesh": 40}])
    for draw in (plot.importance, plot.pheromone):
        assert {label.get_text() for label in draw(result).get_yticklabels()} == {"a", "b"}
    with pytest.raises(ValueError, match="one that varies"):
        plot.slices(result, variables="mesh")
    assert plot.convergence(result).get_legend_handles_labels()[1] == ["coarse"]


def test_in_experiments(tmp_path):
    options = {"max_cost": 400, "n_runs": 2, "checkpoint": tmp_path / "runs", "random_state": 0}
    first, again = (repeat(simulate, DOMAIN, **options).results[0] for _ in range(2))
    assert (again.x, again.total_cost, again.stop_reason) == (first.x, first.total_cost, "max_cost")
    problems = {"p": {"fun": simulate, "domain": DOMAIN, "max_cost": 400}}
    assert (
        compare(problems, {"ours": {}}, n_runs=1).experiments["p", "ours"].results[0].stop_reason
        == "max_cost"
    )
    with pytest.raises(ValueError, match="cannot choose the level"):
        compare(problems, {"other": lambda *_: None})


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Fidelity([5]), "two or more levels"),
        (lambda: Fidelity([5, 5]), "each level once"),
        (lambda: Fidelity([40, 5], [1]), "a number above 0 for each level"),
        (lambda: Fidelity([5, 40], [9, 1]), "from coarse to fine"),
        (lambda: AracoOptimizer(DOMAIN | {"step": MESH}), "may have one Fidelity"),
        (lambda: AracoOptimizer(DOMAIN, strategy="araco"), "cannot choose the level"),
        (lambda: AracoOptimizer(BOX, strategy="raco", max_cost=5), "cannot weigh costs"),
    ],
)
def test_refusals(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_the_levels_show_a_limited_array():
    def stresses(point):
        return {"f": point["a"], "stress": np.array([1.0, point["mesh"]])}

    goal = {"objective": "f", "subject_to": {"stress": (None, 50)}}
    result = minimize(stresses, bounds=DOMAIN, max_cost=1000, random_state=0, **goal)
    assert np.vstack(result.levels["stress"]).tolist() == [[1, 40], [1, 20], [1, 5]]
    assert "stress = [1, 40]" in repr(result)
