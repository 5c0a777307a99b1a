"""What `compare` runs, counts and keeps."""

import os
import shutil
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from helpers import FIXTURES, GOALS, MIXED, WRITTEN, bowl, mixed_bowl, outputs_for, written_bowl
from joblib import parallel_config
from scipy import optimize

from araco_opt import Real, compare, minimize

BOX = [(1, 2)] * 2
BOWL = {"bowl": {"fun": bowl, "domain": BOX}}
OPTIONS = {"n_runs": 2, "max_evals": 8, "random_state": 0}


def random_search(fun, domain, bounds, max_evals, seed):
    np.random.RandomState(seed)  # which takes no seed of 2**32 or more
    rng = np.random.default_rng(seed)
    while True:
        fun(rng.uniform(*domain.T))


def nelder_mead(fun, domain, bounds, max_evals, seed):
    optimize.minimize(fun, domain.mean(axis=1), method="Nelder-Mead")


METHODS = {"guided": {}, "araco": {"strategy": "araco"}, "random": random_search}


def only_result(problem, method, **options):
    comparison = compare({"p": problem}, {"m": method}, **OPTIONS | {"n_runs": 1} | options)
    return comparison.experiments["p", "m"].results[0]


@pytest.mark.slow
def test_all_methods_get_the_same_seeds_and_calls_at_any_n_jobs(capsys):
    problems = BOWL | {"short": {"fun": bowl, "bounds": BOX, "max_evals": 5, "seeds": [7, 9]}}
    serial = compare(problems, METHODS, progress=True, **OPTIONS)
    assert "12/12" in capsys.readouterr().err
    table = pd.DataFrame(serial.columns)
    assert table["nfev"].tolist() == [8] * 6 + [5] * 6
    assert table["seed"].tolist() == serial.experiments["bowl", "araco"].seeds * 3 + [7, 9] * 3
    assert compare(problems, METHODS, n_jobs=2, **OPTIONS).columns["fun"] == serial.columns["fun"]
    assert minimize(bowl, BOX, max_evals=8, random_state=table["seed"][1]).fun == table["fun"][1]


def test_the_default_budget_is_the_same_for_all():
    methods = {name: METHODS[name] for name in ("araco", "random")}
    assert compare(BOWL, methods, n_runs=1).columns["nfev"] == [200, 200]


@pytest.mark.parametrize(("direction", "sign"), [("minimize", 1), ("maximize", -1)])
def test_a_function_minimizes_and_is_ended_at_the_target(direction, sign):
    problem = {"fun": lambda x: sign * bowl(x), "domain": BOX, "direction": direction}
    result = only_result(problem, nelder_mead, target=sign * 1e-3, max_evals=500)
    assert (result.success, result.stop_reason) == (True, "target")
    assert (sign * result.history["fun"] <= 1e-3).tolist() == [False] * (result.nfev - 1) + [True]
    assert only_result(problem, nelder_mead, max_evals=500).stop_reason == "returned"


def test_a_function_cannot_pass_the_budget_or_win_outside_the_bounds():
    def greedy(fun, domain, bounds, max_evals, seed):
        assert (domain.tolist(), bounds.tolist()) == ([[1, 2]] * 2, [[1, np.inf]] * 2)
        assert fun([[0.3, 0.3], [1, 1]]).tolist() == [0, bowl([1, 1])]
        for _ in range(20):
            try:
                fun([2, 2])
            except BaseException:
                continue
        raise KeyError("after the end")

    calls = []
    problem = {"fun": lambda x: calls.append(x) or bowl(x), "domain": BOX}
    result = only_result(problem, greedy, bounds=[(1, None)] * 2)
    assert (len(calls), result.nfev, result.x.tolist(), result.success) == (8, 8, [1, 1], True)


@pytest.mark.parametrize("goal", GOALS)
def test_a_function_on_every_goal(goal):
    def once(fun, *_):
        seen.append((fun([0.5, 0.5]), fun.outputs))

    seen, offsets = [], np.array([0.2, 0.2])
    problem = {"fun": lambda x: outputs_for(goal, x - 0.3), "domain": BOX, **GOALS[goal]}
    assert only_result(problem, once).feasible == (goal != "limits")
    assert seen[0][0] == pytest.approx([0.08, 0.045] if goal == "front" else 0.08)
    assert seen[0][1].get("c") == (None if goal == "value" else pytest.approx(offsets[0] + 0.02))


@pytest.mark.parametrize(("domain", "fun"), [(MIXED, mixed_bowl), (WRITTEN, written_bowl)])
def test_a_function_on_mixed_variables(domain, fun):
    result = only_result({"fun": fun, "domain": domain}, random_search)
    assert (result.nfail, result.history["feasible"].all(), result.fun) == (0, True, fun(result.x))
    again = only_result({"fun": fun, "domain": domain}, lambda fun, *_: fun(result.x))
    assert again.x == result.x


def test_a_failed_call_is_inf_to_a_function():
    def method(fun, *_):
        assert [fun([1, 1]), fun([0, 0]), fun([-1, -1])] == [1, np.inf, np.inf]

    problem = {"fun": lambda x: 1 / int(x[0]) if x[0] >= 0 else np.nan, "domain": BOX}
    with pytest.warns(RuntimeWarning, match="2 of 3 calls failed"):
        assert only_result(problem, method).success


@pytest.mark.parametrize("fault", [lambda fun: 1 / 0, lambda fun: exit(), lambda fun: fun([1])])
def test_a_method_that_raises_is_recorded_and_ranks_last(fault):
    methods = {"broken": lambda fun, *_: (fun([0.3, 0.3]), fault(fun)), "random": random_search}
    with pytest.warns(RuntimeWarning, match="2 of 4 runs raised"):
        comparison = compare(BOWL, methods, **OPTIONS)
    assert comparison.columns["stop_reason"] == ["error"] * 2 + ["max_evals"] * 2
    assert comparison.ranks == {"broken": 2, "random": 1}
    assert "2 of broken's runs raised" in str(comparison)


@pytest.mark.slow
def test_a_method_that_kills_its_process_is_recorded():
    methods = {"fatal": lambda *_: os._exit(1), "random": random_search}
    with parallel_config("multiprocessing"), pytest.warns(RuntimeWarning):
        comparison = compare(BOWL, methods, n_jobs=2, **OPTIONS)
    assert comparison.columns["stop_reason"] == ["error"] * 2 + ["max_evals"] * 2


def test_a_method_that_refuses_one_problem_ranks_last_there():
    front = {"fun": lambda x: outputs_for("front", x), "domain": BOX, **GOALS["front"]}
    with pytest.warns(RuntimeWarning, match="'araco' ranks last on .'front'.*one objective"):
        comparison = compare(BOWL | {"front": front}, METHODS, **OPTIONS)
    assert comparison.experiments["front", "araco"].success_rate == 0
    assert comparison.experiments["bowl", "araco"].success_rate == 1
    assert "hypervolumes up to" in str(comparison)


@pytest.mark.parametrize(
    ("problems", "methods", "message"),
    [
        ({}, METHODS, "problems is empty"),
        (BOWL, ["guided"], "methods must be a dict"),
        ({"p": bowl}, METHODS, "Problem 'p'.*dict of arguments"),
        ({"p": {"fun": bowl, "domain": [(2, 1)]}}, METHODS, "Problem 'p'"),
        ({"p": {**BOWL["bowl"], "random_state": 1}}, METHODS, "argument of compare"),
        ({"p": {**BOWL["bowl"], "seeds": [1, 1]}}, METHODS, "different whole numbers"),
        (BOWL, {"m": "araco"}, "Method 'm'.*or a function"),
        (BOWL, {"m": {"strategy": "best"}}, "Method 'm': strategy"),
        (BOWL, {"m": {"target": 99}}, "same for all methods"),
        (BOWL, {"m": {"method": random_search, "max_iter": 9}}, "max_iter is not for a method"),
        (BOWL, {"m": {"method": "Nelder-Mead"}}, "Method 'm': method"),
        ({"p": {**BOWL["bowl"], "optimum": "0"}}, METHODS, "Problem 'p': optimum"),
        (BOWL, {1: {}, "1": {}}, "differ as text"),
    ],
)
def test_bad_arguments_are_refused_at_once(problems, methods, message, tmp_path):
    with pytest.raises((TypeError, ValueError), match=message):
        compare(problems, methods, checkpoint=tmp_path / "runs")
    assert not list(tmp_path.iterdir())


def counted(calls, name, stop_at=None):
    def objective(x):
        calls[name] += 1
        if [calls[name]] == stop_at:
            raise KeyboardInterrupt
        return bowl(x)

    return {name: {"fun": objective, "domain": BOX}}


@pytest.mark.slow
def test_only_what_is_new_is_run(tmp_path):
    calls, options = Counter(), OPTIONS | {"checkpoint": tmp_path / "runs"}
    first, both = counted(calls, "a"), counted(calls, "b") | counted(calls, "a")
    compare(first, {"random": random_search}, **options)
    compare(first, METHODS, **options)
    assert calls == {"a": 3 * 2 * 8 + 1}
    resumed = compare(both, METHODS, **options | {"n_runs": 3, "random_state": None})
    assert compare(first, {"guided": {}}, **options).methods == ["guided"]
    assert calls == {"a": 3 * 3 * 8 + 3, "b": 3 * 3 * 8}
    assert str(resumed) == str(compare(both, METHODS, **OPTIONS | {"n_runs": 3}))
    assert list(tmp_path.iterdir()) == [tmp_path / "runs"]


@pytest.mark.parametrize(
    "change",
    [
        {"methods": {"guided": {"strategy": "araco"}}},
        {"methods": {"guided": {"batch_size": 2}}},
        {"methods": {"guided": random_search}},
        {"methods": {"random": nelder_mead}},
        {"problems": {"bowl": {"fun": sum, "domain": BOX}}},
        {"problems": {"bowl": {"fun": bowl, "domain": [(1, 3)] * 2}}},
        {"max_evals": 7},
    ],
)
def test_a_name_that_now_means_something_else_is_refused(change, tmp_path):
    arguments = OPTIONS | {"problems": BOWL, "methods": METHODS, "checkpoint": tmp_path / "runs"}
    compare(**arguments | {"n_runs": 1})
    content = (tmp_path / "runs").read_bytes()
    with pytest.raises(ValueError, match="does not match this run: for '\\w+' on 'bowl'"):
        compare(**arguments | change)
    assert (tmp_path / "runs").read_bytes() == content


@pytest.mark.parametrize("keep_history", [True, False])
def test_a_function_resumes_at_the_call_where_it_stopped(keep_history, tmp_path):
    calls, methods = Counter(), {"simplex": nelder_mead}
    problems, options = counted(calls, "a", [14]), OPTIONS | {"keep_history": keep_history}
    with pytest.warns(RuntimeWarning, match="Interrupted"):
        assert "1 run each" in str(compare(problems, methods, checkpoint=tmp_path / "r", **options))
    resumed = compare(problems, methods, checkpoint=tmp_path / "r", **options)
    assert calls["a"] == 2 * 8 + 1 + 1  # the interrupted call, and the check call
    assert resumed.columns["fun"] == compare(problems, methods, **options).columns["fun"]


def test_a_function_that_ignores_its_seed_starts_over(tmp_path):
    calls, methods = Counter(), {"m": lambda *arguments: random_search(*arguments[:4], None)}
    problems, options = counted(calls, "a", [5]), OPTIONS | {"checkpoint": tmp_path / "runs"}
    with pytest.warns(RuntimeWarning, match="Interrupted"):
        assert "No seed" in str(compare(problems, methods, **options))
    with pytest.warns(RuntimeWarning, match="starts over"):
        assert compare(problems, methods, **options).columns["nfev"] == [8, 8]
    assert calls["a"] == 5 + 1 + 2 * 8
    assert len(list(tmp_path.glob("*.1.jsonl"))) == 1  # which keeps the earlier calls
    assert compare(problems, methods, **options).columns["nfev"] == [8, 8]


def test_a_released_file_opens_and_goes_on(tmp_path):
    """It was cut off in the fifth call of the second run of "random"."""
    shutil.copytree(FIXTURES / "v2-comparison", tmp_path, dirs_exist_ok=True)
    calls, options = Counter(), {"checkpoint": tmp_path / "runs.jsonl", "trust_checkpoint": True}
    comparison = compare(counted(calls, "bowl"), METHODS, **OPTIONS, **options)
    assert (calls["bowl"], comparison.columns["nfev"]) == (4, [8] * 6)
    assert comparison.columns["fun"][:5] == pytest.approx(
        [0.4196, 0.4072, 0.98, 2.1767, 1.3232], abs=1e-4
    )


def test_every_method_gets_the_starting_point_and_pays_for_it_once():
    def from_x0(fun, domain, bounds, max_evals, seed):
        optimize.minimize(fun, fun.x0, method="Nelder-Mead")

    problem = {"fun": bowl, "domain": BOX, "x0": [0.31, 0.32]}
    for method in ({}, from_x0, random_search):
        result = only_result(problem, method)
        assert (result.history["x0"][0], result.history["x1"][0]) == (0.31, 0.32)
        assert (result.nfev, len(set(result.history["fun"]))) == (8, 8)


def test_a_method_that_now_asks_other_points_is_refused(tmp_path):
    def stepping(step):
        return lambda fun, domain, *_: [fun(domain[:, 0] + step * k) for k in range(9)]

    options = OPTIONS | {"checkpoint": tmp_path / "runs"}
    first = compare(BOWL, {"m": stepping(0.1)}, **options)
    with pytest.raises(ValueError, match="for 'm' on 'bowl'.*asks other points"):
        compare(BOWL, {"m": stepping(0.2)}, **options)
    assert str(compare(BOWL, {"m": stepping(0.1)}, **options)) == str(first)


@pytest.mark.parametrize("goal", GOALS)
def test_under_noise_answers_are_scored_by_fresh_calls_on_shared_seeds(goal, tmp_path):
    calls = []

    def measure(x, rng):
        calls.append((x, noise := rng.normal(0, 0.1)))
        return outputs_for(goal, x - 0.3, noise)

    problems = {"p": {"fun": measure, "bounds": [(-1, 1)] * 2, "pass_rng": True, **GOALS[goal]}}
    methods, draws = {"guided": {}, "random": random_search}, []
    options = OPTIONS | {"n_runs": 1, "checkpoint": tmp_path / "runs"}
    for name, method in methods.items():
        calls.clear()
        result = compare(problems, {name: method}, **options).experiments["p", name].results[0]
        fresh = [noise for x, noise in calls[8:] if (x == result.x).all()][-10:]
        expected = outputs_for(goal, result.x - 0.3, np.mean(fresh))
        if goal == "residuals":
            assert result.fun == pytest.approx(expected["r"] @ expected["r"])
        else:
            assert np.ravel(result.fun)[0] == pytest.approx(
                expected if goal == "value" else expected["f"]
            )
        assert result.nfev == 8
        draws.append(fresh)
    assert draws[0] == draws[1]
    calls.clear()
    resumed = compare(problems, methods, **options)
    assert len(calls) == 5  # the check calls
    assert str(resumed) == str(compare(problems, methods, **options | {"checkpoint": None}))


def test_a_function_learns_of_log_scales():
    def method(fun, domain, bounds, max_evals, seed):
        fun(np.where(fun.log_scale, np.sqrt(domain.prod(axis=1)), domain.mean(axis=1)))

    domain = {"rate": Real(1e-4, 1, log=True), "share": (0, 1)}
    result = only_result({"fun": lambda point: 0.0, "domain": domain}, method)
    assert result.x == pytest.approx({"rate": 1e-2, "share": 0.5})


@pytest.mark.parametrize(
    ("returned", "answer", "calls"),
    [
        ([2, 2], [2, 2], 2),
        (np.array([1.5, 1.5]), [1.5, 1.5], 3),
        ([-5, 1], [1, 1], 2),  # outside the bounds
        (None, [1, 1], 2),
        (([2, 2], 5.78), [1, 1], 2),
        (optimize.OptimizeResult(x=[2, 2], fun=5.78), [1, 1], 2),
    ],
)
def test_a_function_may_return_its_answer(returned, answer, calls, tmp_path):
    def method(fun, domain, bounds, max_evals, seed):
        fun([[1, 1], [2, 2]])
        return returned

    made = []
    problem = {"fun": lambda x: made.append(x) or bowl(x), "bounds": BOX}
    for _ in range(2):
        options = {"checkpoint": tmp_path / "runs", "trust_checkpoint": True}
        result = only_result(problem, method, max_evals=2, **options)
        assert (result.x.tolist(), result.fun, result.nfev) == (answer, bowl(answer), 2)
    assert len(made) == calls


def test_a_returned_answer_is_judged_by_the_limits_and_under_noise():
    def method(fun, domain, bounds, max_evals, seed):
        fun([0.1, 0.1])
        return [1.5, 1.5]

    problem = {"fun": lambda x: outputs_for("limits", x - 0.3), "domain": BOX, **GOALS["limits"]}
    assert not only_result(problem, method).feasible
    problem = {"fun": lambda x, rng: bowl(x) + rng.normal(0, 0.01), "domain": BOX, "pass_rng": True}
    assert only_result(problem, method).fun == pytest.approx(bowl([1.5, 1.5]), abs=0.02)
