import csv
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import OptimizeResult

from araco_opt import Experiment, benchmarks
from araco_opt._runners.series import OneRun
from araco_opt.benchmarks import __main__ as command
from araco_opt.benchmarks.__main__ import _main
from araco_opt.benchmarks._baselines import SWARMS
from araco_opt.benchmarks._entries import METHODS, Entry
from araco_opt.benchmarks._figures import Figures
from araco_opt.benchmarks._report import markdown
from araco_opt.benchmarks._runs import run_entry

PROBLEMS = {
    problem.name.partition(",")[0]: problem
    for number in (2, 4, 5, 7)
    for problem in benchmarks.TABLES[number].problems
}
# Any other problem has its optimum at the origin.
OPTIMA = {
    "Rosenbrock": 1,
    "Levy": 1,
    "Branin": (np.pi, 2.275),
    "Easom": np.pi,
    "Goldstein-Price": (0, -1),
    "Hartmann 3": (0.114614, 0.555649, 0.852547),
    "Hartmann 6": (0.20169, 0.150011, 0.476874, 0.275332, 0.311652, 0.6573),
    "Shekel 5": (4.00004, 4.00013, 4.00004, 4.00013),
    "Shekel 7": (4.00057, 4.00069, 3.99949, 3.99961),
    "Shekel 10": (4.00075, 4.00059, 3.99966, 3.99951),
    "Martin-Gaddy": 5,
    "Shubert": (-7.083506, 4.858057),
    "Six-hump camel": (0.089842, -0.712656),
    "Booth": (1, 3),
}


@pytest.mark.parametrize("name", PROBLEMS)
def test_each_function_at_its_optimum(name):
    problem = PROBLEMS[name]
    optimum = next((x for known, x in OPTIMA.items() if name.startswith(known)), 0)
    optimum = np.broadcast_to(optimum, len(problem.domain))
    assert problem.function(optimum) == pytest.approx(problem.minimum, abs=2e-6)
    around = optimum + np.random.default_rng(0).normal(0, 0.3, (20, len(optimum)))
    values = problem.function(around)
    np.testing.assert_allclose(values, [problem.function(point) for point in around], rtol=1e-12)
    assert values.min() > problem.minimum


def test_scales_of_the_ten_variable_functions():
    assert benchmarks.ellipsoid([1, 1, 1]) == pytest.approx(1 + 100 + 10_000)
    assert (benchmarks.cigar([1, 1, 1]), benchmarks.tablet([1, 1, 1])) == (20_001, 10_002)
    assert benchmarks.goldstein_price([1, 1]) == 1876


def test_cec_2019():
    pytest.importorskip("minionpy")
    chebyshev = [128, 0, -256, 0, 160, 0, -32, 0, 1]
    assert benchmarks.cec2019(chebyshev, 1) == pytest.approx(1)
    for problem in benchmarks.TABLES[9].problems:
        points = np.random.default_rng(0).uniform(
            *np.transpose(problem.domain), (3, len(problem.domain))
        )
        assert (problem.function(points) > 1).tolist() == [True] * 3


def test_the_tables_have_the_papers_sizes():
    sizes = {
        number: (len(table.problems), table.runs) for number, table in benchmarks.TABLES.items()
    }
    assert sizes == {2: (5, 20), 4: (15, 100), 5: (8, 100), 7: (70, 20), 9: (10, 30), 10: (10, 30)}


def runs_of(protocol, problem, entry):
    (experiment,) = run_entry(replace(protocol, problems=(problem,)), entry)
    return experiment.results


@pytest.mark.parametrize(
    ("name", "published"), [("B2", 544), ("Zakharov 2", 292), ("Hartmann 3", 342)]
)
def test_acor_is_near_its_published_counts(name, published):
    calls = [
        run.nfev for run in runs_of(benchmarks.TABLES[4], PROBLEMS[name], Entry("acor", 7, 3000))
    ]
    assert np.median(calls) == pytest.approx(published, rel=0.3)


@pytest.mark.parametrize("method", ["1+1-es", "csa-es"])
def test_an_isotropic_strategy_solves_a_sphere_but_not_a_cigar(method):
    solved = [
        runs_of(benchmarks.TABLES[2], PROBLEMS[name], Entry(method, 1, 2500))[0].success
        for name in ("Sphere 10", "Cigar 10")
    ]
    assert solved == [True, False]


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS, ids=lambda name: "swarm-" * (name in SWARMS) + name)
def test_each_method_gets_the_same_real_calls_and_repeats_itself(method):
    if method in SWARMS:
        pytest.importorskip("mealpy")
    calls = []
    problem = benchmarks.Problem(
        "bowl", lambda x: calls.extend(x) or benchmarks.sphere(x - 1), ((-3, 7),) * 8
    )
    first, again = (
        runs_of(benchmarks.TABLES[9], problem, Entry(method, 1, 70))[0] for _ in range(2)
    )
    assert (first["nfev"], first["fun"]) == (70, again["fun"])
    assert first["fun"] == benchmarks.sphere(np.array(calls[:70]) - 1).min()


def test_a_swarm_in_the_papers_unit():
    pytest.importorskip("mealpy")
    protocol = replace(benchmarks.TABLES[9], max_iter=4)
    assert runs_of(protocol, PROBLEMS["Sphere 10"], Entry("woa", 1))[0].nfev == 30 + 4 * 30


def test_success_at_equal_calls_leaves_out_the_runs_that_took_more():
    protocol = replace(benchmarks.TABLES[4], problems=(PROBLEMS["B2"],))
    ends = {2000: "target", 3000: "target", 4000: "target", 9000: "max_iter"}
    runs = [OptimizeResult(stop_reason=end, fun=0, nit=9, nfev=n) for n, end in ends.items()]
    entry = Entry("araco", 4)
    text = markdown(Figures(4, protocol, [entry], [], {entry: [Experiment(runs, range(4))]}))
    assert "| B2 | 9 (75%) | 3,000 |" in " ".join(text.split())
    assert "Success within 3,000 real calls: ARACO 50.0%." in text
    assert "RACO gives up at a grid spacing of 1e-06" in text


def run_quickly(folder, *flags):
    _main(["--quick", "--runs", "1", "--n-jobs", "1", "--output", str(folder), *flags])


def rows(path):
    with path.open() as file:
        return list(csv.DictReader(file))


@pytest.mark.slow
def test_the_command_writes_its_tables_and_resumes(tmp_path, monkeypatch, capsys):
    run_quickly(tmp_path, "--table", "4")
    text = (tmp_path / "table-4-quick.md").read_text(encoding="utf-8")
    assert "| ARACO iterations | ARACO calls |" in " ".join(text.split())
    methods = {row["method"] for row in rows(tmp_path / "table-4-quick.csv")}
    assert methods == {"araco", "raco", "guided", "cma-es", "de", "acor"}
    assert (tmp_path / "table-4-quick.png").read_bytes().startswith(b"\x89PNG")
    capsys.readouterr()
    monkeypatch.setattr(OneRun, "__call__", lambda *job: pytest.fail("ran again"))
    run_quickly(tmp_path, "--table", "4")
    assert capsys.readouterr().out.strip() == text.strip()


@pytest.mark.slow
def test_table_9_in_both_units_and_without_the_optional_packages(tmp_path, monkeypatch, capsys):
    pytest.importorskip("minionpy")
    monkeypatch.setattr(command, "find_spec", lambda name: None)
    monkeypatch.setattr(command, "_QUICK_ITERATIONS", 3)
    monkeypatch.setattr(command, "_QUICK_CALLS", 20)
    run_quickly(tmp_path, "--table", "9")
    printed = capsys.readouterr()
    assert "extra 'swarms'" in printed.err
    assert "needs matplotlib" in printed.err
    for budget in ("3 iterations", "20 real calls", "200 real calls"):
        assert f"after {budget}" in printed.out
    assert len(rows(tmp_path / "table-9-quick.csv")) == 3 * 6
    equal = rows(tmp_path / "table-9-quick-equal-calls.csv")
    assert len(equal) == 3 * (6 + 5)
    assert all(float(row["real_calls"]) == int(row["most_calls"]) for row in equal)


def test_a_chart_of_a_method_that_solves_nothing(tmp_path):
    run_quickly(tmp_path, "--table", "7", "--methods", "de")
    assert (tmp_path / "table-7-quick.png").exists()
