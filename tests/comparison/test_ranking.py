"""Ranks, tests and tables, on methods whose every result is given."""

import itertools
import json
import math
import re

import numpy as np
import pytest
from scipy import stats

from araco_opt import compare, plot
from araco_opt._comparison.statistics import holm, signed_rank_p, tied_groups

LINE = {"fun": lambda x: x[0], "domain": [(0, 1)]}

pytestmark = pytest.mark.filterwarnings("ignore:.*runs raised")


def giving(*runs):
    """Return a method whose run with seed i calls the points runs[i], or raises if that is None."""

    def method(fun, domain, bounds, max_evals, seed):
        for point in np.atleast_1d(runs[seed] + np.zeros(1)):
            fun([point])

    return method


def compared(problem=LINE, count=1, **runs):
    problems = {f"p{number}": problem for number in range(count)}
    seeds = range(len(next(iter(runs.values()))))
    return compare(problems, {name: giving(*each) for name, each in runs.items()}, seeds=seeds)


def rows(comparison, **options):
    lines = [
        line for line in comparison.to_markdown(**options).splitlines() if line.startswith("| p0")
    ]
    cells = [re.sub(r"\\|\*\*| ", "", line).split("|")[1:-1] for line in lines]
    return {row[1]: row[2:] for row in cells}


def test_methods_rank_by_their_median_run_and_ties_share_a_rank():
    comparison = compared(a=[1, 2, 99], b=[0, 3, 3], c=[1, 2, 99 + 1e-13], d=[2, 2, 100])
    assert comparison.ranks == {"a": 1.5, "c": 1.5, "d": 3, "b": 4}
    assert rows(comparison)["a"] == ["*", "100%", "2", "1.5", "50.5"]


def test_maximizing():
    comparison = compared(LINE | {"direction": "maximize"}, a=[1, 2, 3], b=[None, 5, 7])
    assert comparison.ranks == {"a": 2, "b": 1}
    assert rows(comparison)["b"] == ["*", "67%", "5", "-", "6"]


def test_at_the_target_fewer_calls_win():
    runs = {"quick": [[0.9]] * 3, "deep": [[5, -9]] * 3, "near": [[1.1]] * 3, "some": [2, 0, 3]}
    comparison = compared(LINE | {"target": 1}, **runs)
    assert comparison.ranks == {"quick": 1, "deep": 2, "near": 3, "some": 4}
    assert [row[-1] for row in rows(comparison).values()] == ["1", "2", "-", "1"]


def test_infeasible_runs_rank_after_feasible_ones_and_before_failed_ones():
    problem = {
        "fun": lambda x: {"f": x[0] if x[0] < 50 else math.nan, "c": x[0]},
        **{"domain": [(0, 1)], "objective": "f", "subject_to": {"c": (0, None)}},
    }
    comparison = compared(problem, far=[-9], near=[-1], feasible=[9], failed=[99], raised=[None])
    assert comparison.ranks == {"feasible": 1, "near": 2, "far": 3, "failed": 4.5, "raised": 4.5}
    assert rows(comparison)["near"][1:] == ["0%", "-", "-", "-"]


def test_fronts_rank_by_hypervolume_at_one_reference():
    problem = {"fun": lambda x: {"f": x[0], "g": x[0]}, "domain": [(0, 1)]}
    problem["objective"] = {"f": "minimize", "g": "maximize"}
    runs = {"wide": [[0, 1, 2]], "narrow": [[0.9, 1]], "none": [None]}
    comparison = compared(problem | {"reference": [3, -1]}, **runs)
    assert comparison.columns["hypervolume"] == pytest.approx([6, 2.1 * 1.9 + 0.2, 0])
    assert (
        comparison.ranks == compared(problem, **runs).ranks == {"wide": 1, "narrow": 2, "none": 3}
    )


def test_the_winners_ties_come_from_a_paired_test():
    base = 10.0 * np.arange(10)
    mixed = base + np.resize([2, -1], 10)
    comparison = compared(best=base, behind=base + 3, mixed=mixed + 0.25)
    assert [row[0] for row in rows(comparison).values()] == ["*", "", "="]
    assert comparison.p_values["behind", "best"] == pytest.approx(3 * 2 / 2**10)


def test_p_values_are_paired_by_problem_and_corrected():
    comparison = compared(count=8, a=[1, 1], b=[2, 2], c=[1, 1])
    p = stats.wilcoxon(np.arange(1, 9)).pvalue
    assert comparison.p_values["a", "b"] == comparison.p_values["b", "c"] == pytest.approx(3 * p)
    assert comparison.p_values["c", "a"] == 1
    assert "The problems are too few" not in str(comparison)
    assert "The problems are too few" in str(compared(count=5, a=[1], b=[2]))


@pytest.mark.parametrize(("runs", "mark"), [(5, "?"), (6, "")])
def test_too_few_runs_are_not_tested_and_never_tied(runs, mark):
    comparison = compared(good=[1] * runs, hopeless=[1e6] * runs)
    assert rows(comparison)["hopeless"][0] == mark
    assert comparison.to_text(p_values=True).count("not tested") == (3 if mark else 0)


@pytest.mark.parametrize("seed", range(5))
def test_the_signed_rank_test_allows_for_ties(seed):
    differences = np.random.default_rng(seed).choice([-2, -1, 1, 1, 2, 3], 10)
    ranks = stats.rankdata(np.abs(differences))
    sums = np.array(list(itertools.product([-1, 1], repeat=10))) @ ranks
    by_every_change_of_signs = np.mean(np.abs(sums) >= abs(np.sign(differences) @ ranks))
    assert signed_rank_p(np.append(differences, 0)) == pytest.approx(by_every_change_of_signs)


def test_a_table_for_a_paper():
    comparison = compared(a=np.arange(6) + 1 / 3, b=np.arange(6) + 2.0)
    options = {"statistic": "mean", "p_values": True, "effect_size": True, "digits": 3}
    assert rows(comparison, **options) == {
        "a": ["*", "100%", "2.83±1.87", "-", "-"],
        "b": ["", "100%", "4.5±1.87", "0.031", f"{10 / 36:.2f}"],
    }
    assert rows(comparison, **options, against="b")["a"][-2:] == ["0.031", f"{26 / 36:.2f}"]
    assert r"2.83 $\pm$ 1.87" in comparison.to_latex(**options)
    assert rows(compared(a=[1, None]), statistic="mean")["a"][-1] == "-"


@pytest.mark.parametrize("bad", [{"digits": 0}, {"statistic": "best"}, {"against": "c"}])
def test_bad_options_of_a_table_are_refused(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        compared(a=[1], b=[2]).to_latex(**bad)


@pytest.mark.parametrize("sign", [1, -1])
def test_regrets_and_expected_running_times(sign):
    problem = {"fun": lambda x: sign * x[0], "domain": [(0, 1)], "optimum": sign * 2}
    problem["direction"] = "minimize" if sign > 0 else "maximize"
    comparison = compared(problem, a=[[9, 3, 2], [9, 8, 7, 6], [2.5]], b=[[9], [7], None])
    assert comparison.columns["regret"] == [0, 4, 0.5, 7, 5, math.inf]
    assert rows(comparison)["a"][2:] == ["0.5", "0.25", "2.25"]
    times = comparison.expected_running_time(regret=1)
    assert times == {("p0", "a"): (2 + 4 + 1) / 2, ("p0", "b"): math.inf}
    assert plot.convergence(comparison).lines[0].get_ydata().tolist() == [7, 1, 0.5, 0.5]


def test_a_run_with_no_feasible_call_reaches_no_regret():
    problem = {"fun": lambda x: {"f": x[0], "c": x[0]}, "domain": [(0, 1)], "optimum": 0}
    comparison = compared(problem | {"objective": "f", "subject_to": {"c": (0, None)}}, a=[-1])
    assert comparison.expected_running_time(regret=1e9) == {("p0", "a"): math.inf}
    with pytest.raises(ValueError, match="optimum"):
        compared(a=[1]).expected_running_time(regret=1)


def test_a_wrong_optimum_is_remarked_on():
    assert "better than the given optimum" in str(compared(LINE | {"optimum": 2}, a=[1]))


@pytest.mark.parametrize("keep_history", [True, False])
@pytest.mark.parametrize("known", [{"target": 0}, {"optimum": 0}, {}])
def test_solving_with_the_first_call_is_flagged(known, keep_history):
    problem = LINE | known | {"keep_history": keep_history}
    comparison = compared(problem, centre=[[0, 1]], search=[[1, 0]], stuck=[[1, 2]])
    assert ["!" in row[0] for row in rows(comparison).values()] == [True, False, False]


def test_holm():
    assert holm([0.04, 0.01, 0.03, 0.6]) == pytest.approx([0.09, 0.04, 0.09, 0.6])


def test_groups_overlap_but_none_lies_within_another():
    p_values = {(a, b): float(b - a < 3 and b < 4) for a in range(5) for b in range(5)}
    assert tied_groups(range(5), p_values) == [(0, 2), (1, 3)]


def test_names_are_not_read_as_numbers():
    comparison = compare({"1e3": LINE}, {"007": giving(1), "0.10": giving(2)}, seeds=[0])
    for table in (str(comparison), comparison.to_markdown(), comparison.to_latex()):
        assert {"1e3", "007", "0.10"} <= set(re.findall(r"[\w.]+", table))


@pytest.mark.slow
def test_names_stay_text(tmp_path):
    name = "../a|b_$\\x$ & 5%\n*"
    comparison = compare({name: LINE}, {name: giving(1), "_b": giving(2)}, seeds=[0])
    table = [line for line in comparison.to_markdown().splitlines() if line.startswith("|")][:4]
    assert {len(re.findall(r"(?<!\\)\|", line)) for line in table} == {8}
    assert r"\textbf{../a\textbar{}b\_\$\textbackslash{}x\$ \& 5\% {*}}" in comparison.to_latex()
    comparison.to_iohprofiler(tmp_path / "out")
    assert len(list(tmp_path.rglob("*.json"))) == len(list(tmp_path.glob("out/*/*.dat"))) == 2
    for draw in (plot.convergence, plot.data_profile, plot.mean_ranks):
        draw(comparison).figure.canvas.draw()
    assert len(plot.data_profile(comparison).get_legend().texts) == 2


def test_the_trace_has_each_improvement_and_the_last_call(tmp_path):
    compared(LINE | {"direction": "maximize"}, a=[[1, 0, 3, 2], [5]]).to_iohprofiler(tmp_path)
    (path,) = tmp_path.rglob("*.json")
    index = json.loads(path.read_text())
    (scenario,) = index["scenarios"]
    assert (index["maximization"], index["algorithm"]["name"]) == (True, "a")
    assert scenario["runs"][0] == {
        "instance": 1,
        "evals": 4,
        "best": {"evals": 3, "y": 3, "x": [3]},
    }
    data = (path.parent / scenario["path"]).read_text()
    assert data == "evaluations raw_y\n1 1.0\n3 3.0\n4 3.0\nevaluations raw_y\n1 5.0\n"


@pytest.mark.parametrize("target", [0, None])
def test_the_plots_show_the_runs(target):
    runs = {"a": [[9, 0], [9, 8, 7, 0], [9, 5]], "b": [[9, 8]] * 2 + [None]}
    comparison = compared(LINE | {"target": target}, count=2, **runs)
    first, second = plot.data_profile(comparison).lines
    assert first.get_xdata().tolist() == [0, 1, 1, 2, 2, 2]
    assert (first.get_ydata()[-1], second.get_ydata()[-1]) == pytest.approx((2 / 3, 0))
    assert len(plot.convergence(comparison).child_axes) == 2
    median = plot.convergence(comparison, problem="p1").lines[0].get_ydata()
    assert median.tolist() == [9, 5, 5, 0]
    assert [dot.get_xdata()[0] for dot in plot.mean_ranks(comparison).lines] == [1, 2]


def test_a_bar_joins_only_methods_that_were_tested():
    *_, bar = plot.mean_ranks(compared(count=7, a=[1], b=[1], c=[2])).lines
    assert list(bar.get_ydata()) == [0, 1]
    untested = plot.mean_ranks(compared(count=6, a=[1], b=[1], c=[2]))
    assert len(untested.lines) == 3
    assert "too few" in untested.get_title()


def test_plots_of_experiments_take_those_of_a_comparison():
    comparison = compared(LINE | {"target": 0}, a=[[9, 0], None], b=[None, None])
    for source in (comparison, comparison.experiments):
        lines = plot.runtime_distribution(source, target=0).lines
        assert [line.get_ydata()[-1] for line in lines] == [0.5, 0]
    assert [line.get_label() for line in lines] == ["p0, a", "p0, b"]
    assert len(plot.runtime_distribution(comparison).lines) == 2
    assert plot.convergence(comparison.experiments).lines[0].get_ydata().tolist() == [9, 0]


def test_experiments_of_different_directions_do_not_share_a_plot_of_values():
    problems = {"low": LINE, "high": LINE | {"direction": "maximize"}}
    comparison = compare(problems, {"a": giving([1, 2])}, seeds=[0])
    with pytest.raises(ValueError, match="differ in their direction"):
        plot.convergence(comparison.experiments)


def test_the_trace_of_a_run_with_no_value_is_json(tmp_path):
    problem = {"fun": lambda x: math.nan, "domain": [(0, 1)]}
    compared(problem, a=[1]).to_iohprofiler(tmp_path)
    (path,) = tmp_path.rglob("*.json")
    index = json.loads(path.read_text(), parse_constant=pytest.fail)
    assert index["scenarios"][0]["runs"][0]["best"]["y"] is None


def test_without_histories_there_are_tables_but_no_curves():
    comparison = compared(LINE | {"keep_history": False}, a=[1], b=[2])
    assert comparison.ranks == {"a": 1, "b": 2}
    with pytest.raises(ValueError, match="keep_history"):
        plot.convergence(comparison)
