"""Several objectives: the front, its search, and all that takes one."""

import pickle
from pathlib import Path

import moocore
import numpy as np
import pandas as pd
import pytest
from helpers import FIXTURES, WRITTEN, drive, for_most_seeds, until, written_bowl
from matplotlib import pyplot

from araco_opt import AracoOptimizer, Integer, minimize, plot, repeat
from araco_opt._fronts import balanced_member, typical_range

from ..cases import for_one_seed

TWO = {"a": "minimize", "b": "maximize"}
BOX = [(-1, 2)] * 2


def bowls(x):
    """The front is the line from (0, 0) to (1, 1), and has 5/6 of the box up to (2, -2)."""
    return {"a": float(x @ x), "b": -float((x - 1) @ (x - 1))}


def share(result, scale=1):
    losses = np.column_stack([result.pareto["a"] / scale, -result.pareto["b"]])
    return moocore.hypervolume(losses, ref=[2, 2]) / (4 * 5 / 6)


def solve(simulate=bowls, domain=BOX, calls=40, seed=0, **options):
    return minimize(simulate, domain, objective=TWO, max_evals=calls, random_state=seed, **options)


def test_the_front_has_the_feasible_calls_that_none_dominates():
    optimizer = AracoOptimizer(bounds=[(0, 9)], objective=TWO, subject_to={"g": (None, 0)})
    assert np.isnan(optimizer.result().fun).tolist() == [True, True]
    optimizer.tell([[0]], [{"a": 0, "b": 99, "g": 1}])
    assert (optimizer.result().success, len(optimizer.result().pareto["a"])) == (False, 0)
    calls = [(9, 10), (1, 1), (3, 8), (4, 7), (3, 8), (0, np.nan), (0, 99)]
    table = pd.DataFrame(calls, columns=["a", "b"]).assign(g=0)
    optimizer.tell([[1], [2], [3], [4], [5], [6], [10]], table)
    result = optimizer.result()
    assert list(result.pareto) == list(result.history)
    assert result.pareto["x0"].tolist() == [2, 3, 5, 1]
    assert (result.x.tolist(), result.fun.tolist(), result.success) == ([3], [3, 8], True)
    assert "pareto: 4 calls" in repr(pickle.loads(pickle.dumps(result)))


@pytest.mark.slow
@pytest.mark.parametrize("domain", [BOX, [(40, 41), (-20, -19)]])
@for_one_seed
def test_it_finds_a_front_wherever_it_starts(seed, domain):
    enough = until(lambda result: share(result) > 0.97)
    assert share(solve(domain=domain, calls=60, seed=seed, callback=enough)) > 0.97


@pytest.mark.slow
@pytest.mark.parametrize("scale", [1e-150, 1e150])
@for_one_seed
def test_the_objectives_scales_have_no_say(seed, scale):
    assert share(solve(lambda x: bowls(x) | {"a": scale * (x @ x)}, seed=seed), scale) > 0.96


@pytest.mark.slow
@pytest.mark.parametrize("extreme", [{"a": 1e300}, {"a": -1, "b": -1e12}, {"a": 50, "b": 1e12}])
@for_one_seed
def test_one_extreme_value_does_not_flatten_the_front(seed, extreme):
    calls = iter(range(99))
    result = solve(lambda x: bowls(x) | (extreme if next(calls) == 3 else {}), seed=seed)
    assert share(result) > 0.95
    assert result.fun == pytest.approx([0.5, -0.5], abs=0.25)
    assert np.ptp(plot.pareto(result).get_ylim()) < 20
    pyplot.close("all")


@pytest.mark.slow
@for_most_seeds
def test_limits_failures_and_batches(seed):
    def simulate(x):
        return None if x[1] > 1.2 else bowls(x) | {"g": [x[0] - 0.7, -1]}

    result = solve(simulate, calls=60, subject_to={"g": (None, 0)}, batch_size=4, seed=seed)
    assert result.pareto["x0"].max() <= 0.7
    assert share(result) > 0.94
    assert result.nfail < 15


@pytest.mark.slow
@for_most_seeds
def test_a_choice_that_always_fails_is_given_up(seed):
    def simulate(point):
        return None if point["mesh"] in "bd" else bowls(np.array([point["x"], point["y"]]))

    assert solve(simulate, {"x": (-1, 2), "y": (-1, 2), "mesh": list("abcd")}, seed=seed).nfail <= 8


@pytest.mark.slow
@for_most_seeds
def test_it_leaves_a_start_in_which_all_fail_or_are_alike(seed):
    options = {"calls": 70, "seed": seed, "callback": until(lambda result: share(result) > 0.85)}
    for outside in (None, {"a": 1e3, "b": -1e3}):
        result = solve(
            lambda x, far=outside: bowls(x) if x[0] < 2 else far, [(4, 5), (0, 1)], **options
        )
        assert share(result) > 0.85


def test_mixed_variables_with_late_results_and_a_saved_file(tmp_path):
    def step(optimizer):
        optimizer.ask(2)
        points = optimizer.pending[:2]
        optimizer.tell(points, [{"a": written_bowl(p), "b": -p["gap"]} for p in points])
        return points

    first = AracoOptimizer(WRITTEN, objective=TWO, random_state=0)
    first.ask(1)
    asked = [point for _ in range(10) for point in step(first)]
    first.save(tmp_path / "run.jsonl")
    second = AracoOptimizer.load(tmp_path / "run.jsonl")
    assert [step(first) for _ in range(3)] == [step(second) for _ in range(3)]
    assert len(set(map(str, asked))) == 20


@pytest.mark.slow
def test_a_checkpoint_resumes_and_a_change_of_mind_keeps_the_front(tmp_path):
    path = tmp_path / "run.jsonl"
    solve(calls=12, checkpoint=path)
    resumed = solve(calls=20, checkpoint=path)
    assert resumed.history["a"].tolist() == solve(calls=20).history["a"].tolist()
    with pytest.raises(ValueError, match="objective"):
        minimize(bowls, BOX, objective=dict(reversed(TWO.items())), checkpoint=path)
    for earlier in (path, resumed, resumed.history):
        optimizer = AracoOptimizer(BOX, objective=TWO, warm_start=earlier, random_state=0)
        assert optimizer.result().pareto["a"].tolist() == resumed.pareto["a"].tolist()
    optimizer.set_domain(None, [(0.5, 1)] * 2)
    drive(optimizer, bowls, 5)
    assert optimizer.result().pareto["x0"].min() >= 0.5


def test_a_saved_front_opens():
    optimizer = AracoOptimizer.load(FIXTURES / "v2" / "front.jsonl")
    result = optimizer.result()
    assert (result.objective, result.nfev, len(optimizer.pending)) == (TWO, 12, 2)
    points = np.column_stack([result.pareto["x0"], result.pareto["x1"]])
    assert result.pareto["b"] == pytest.approx([bowls(x)["b"] for x in points])
    assert len(drive(optimizer, bowls, 2)) == 2


@pytest.mark.slow
@for_most_seeds
def test_noise_constraints_and_a_finite_space(seed):
    rng = np.random.default_rng(seed)

    def rough(x):
        return {name: value + rng.normal(0, 0.05) for name, value in bowls(x).items()}

    result = solve(rough, noisy=True, constraints=lambda x: 1.5 - x.sum(), batch_size=4, seed=seed)
    assert result.x == pytest.approx([0.5, 0.5], abs=0.3)
    assert (result.history["x0"] + result.history["x1"]).max() <= 1.5
    result = solve(
        lambda p: {"a": p["n"], "b": p["n"] % 5}, {"n": Integer(0, 9, grow=False)}, seed=seed
    )
    assert (result.stop_reason, result.pareto["n"].tolist()) == ("exhausted", [0, 1, 2, 3, 4])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"strategy": "raco"}, "one objective"),
        ({"target": 0}, "target has no meaning"),
        ({"keep_history": False}, "keep_history"),
        ({"direction": "maximize"}, "contradicts"),
        ({"subject_to": {"g": (2.5, 2.5)}}, "band"),
        ({"objective": {"a": "min", "b": "max"}}, "must be one of"),
        ({"objective": dict.fromkeys("abcde", "minimize")}, "up to 4"),
    ],
)
def test_what_cannot_be_done_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        AracoOptimizer(BOX, **{"objective": TWO, **options})


def test_a_dict_of_one_is_one_objective():
    result = minimize(bowls, BOX, objective={"b": "maximize"}, max_evals=5)
    assert (result.fun, result.pareto) == (result.history["b"].max(), None)


def test_extreme_values_set_no_scale():
    assert typical_range(np.array([-1e9, 1, 2, 4, 8, 30, 1e6])) == (1, 30)
    assert balanced_member(np.array([[0, 1e9], [1, 9], [4, 4], [5, 3], [9, 1]])) == 2


def test_an_experiment_is_summed_up_by_hypervolume(tmp_path):
    options = {"objective": TWO, "max_evals": 12, "n_runs": 3, "checkpoint": tmp_path / "runs"}
    experiment = repeat(bowls, BOX, **options)
    volumes, (a, b) = experiment.hypervolumes(), experiment.reference_point
    for result, volume in zip(experiment.results, volumes, strict=True):
        losses = np.column_stack([result.pareto["a"], -result.pareto["b"]])
        assert volume == pytest.approx(moocore.hypervolume(losses, ref=[a, -b]))
    assert experiment.hypervolumes([2, -2])[0] == pytest.approx(
        share(experiment.results[0]) * 10 / 3
    )
    assert repeat(bowls, BOX, **options).columns["hypervolume"] == volumes.tolist()
    assert f"{np.median(volumes):.6g}" in repr(experiment)
    assert plot.convergence(experiment).lines[0].get_ydata()[-1] == pytest.approx(
        np.median(volumes)
    )
    assert len(plot.pareto(experiment).lines) == 3
    pyplot.close("all")


def test_plots_of_three_objectives():
    three = TWO | {"c": "minimize"}
    result = minimize(lambda x: bowls(x) | {"c": x[0]}, BOX, objective=three, max_evals=12)
    assert [ax.get_ylabel() for ax in plot.pareto(result).child_axes] == [
        "b (max)",
        *["c (min)"] * 2,
    ]
    drawn = {line.get_label(): line for line in plot.pareto(result, ("c", "a")).lines}
    assert sorted(drawn["front"].get_ydata()) == result.pareto["a"].tolist()
    assert "front" in plot.contour(result).get_legend_handles_labels()[1]
    pyplot.close("all")


@pytest.mark.slow
def test_on_the_command_line(cli):
    cli.write(
        'objective = { a = "minimize", b = "maximize" }\nmax_evals = 8\n[variables]\n'
        "x = { bounds = [0, 1] }\n[simulator]\nkeep_folders = 1\n"
        'command = ["printf", "a = {{x}}\\nb = {{x}}"]'
    )
    assert "front of 8" in cli("run").err
    status = cli.status()
    assert status["fun"] == [status["x"]["x"]] * 2
    assert len(status["pareto"]["a"]) == len(list(Path("study.calls").iterdir())) == 8
    assert cli("report").code == 0
    assert 'alt="Plot: the Pareto front"' in Path("report.html").read_text(encoding="utf-8")
    cli.edit("max_evals = 8", "")
    cli("ask")
    Path("sheet.csv").write_text("id,x,a,b\n1,0.5,-1,9")
    assert "The front has 1." in cli("tell", "sheet.csv").out


@for_most_seeds
def test_a_great_find_is_followed_up_however_large_its_batch(seed):
    def with_well(x):
        depth = 1000 * np.exp(-np.sum((x - 0.8) ** 2) / 0.0005)
        return {"a": x @ x - depth, "b": depth - (x - 0.3) @ (x - 0.3)}

    optimizer = AracoOptimizer(bounds=[(0, 1)] * 2, objective=TWO, random_state=seed)
    points = np.vstack([np.random.default_rng(seed).uniform(0, 0.7, (16, 2)), [0.82, 0.82]])
    optimizer.tell(points, list(map(with_well, points)))
    assert np.linalg.norm(np.array(drive(optimizer, with_well, 4)) - 0.8, axis=1).min() < 0.15
