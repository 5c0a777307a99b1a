"""Ranks, tests and tables, on methods whose every result is given."""

import json
import math
import re

import numpy as np
import pytest
from scipy import stats

from araco_opt import compare, plot
from araco_opt._comparison.statistics import holm, tied_groups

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


def rows(comparison):
    lines = [line for line in comparison.to_markdown().splitlines() if line.startswith("| p0")]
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
    assert "no p can be" not in str(comparison)
    assert "no p can be" in " ".join(str(compared(count=5, a=[1], b=[2])).split())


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
    *dots, bar = plot.mean_ranks(comparison).lines
    assert ([dot.get_xdata()[0] for dot in dots], list(bar.get_ydata())) == ([1, 2], [0, 1])


def test_without_histories_there_are_tables_but_no_curves():
    comparison = compared(LINE | {"keep_history": False}, a=[1], b=[2])
    assert comparison.ranks == {"a": 1, "b": 2}
    with pytest.raises(ValueError, match="keep_history"):
        plot.convergence(comparison)
