import csv

import numpy as np
import pytest

from araco_opt import benchmarks
from araco_opt.benchmarks import _runs
from araco_opt.benchmarks.__main__ import _main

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


@pytest.mark.parametrize(
    ("name", "published"), [("B2", 544), ("Zakharov 2", 292), ("Hartmann 3", 342)]
)
def test_acor_is_near_its_published_counts(name, published):
    calls = [
        _runs.run_once(benchmarks.TABLES[4], PROBLEMS[name], "acor", run)["nfev"]
        for run in range(7)
    ]
    assert np.median(calls) == pytest.approx(published, rel=0.3)


def test_the_command_writes_its_tables_and_resumes(tmp_path, monkeypatch, capsys):
    arguments = [
        "--table",
        "4",
        "--quick",
        "--runs",
        "1",
        "--n-jobs",
        "1",
        "--output",
        str(tmp_path),
    ]
    _main(arguments)
    text = (tmp_path / "table-4-quick.md").read_text(encoding="utf-8")
    assert "| ARACO iterations | ARACO calls |" in text
    with (tmp_path / "table-4-quick.csv").open() as file:
        assert {row["method"] for row in csv.DictReader(file)} == set(_runs.METHODS)
    capsys.readouterr()
    monkeypatch.setattr(_runs, "run_once", lambda *job: pytest.fail("ran again"))
    _main(arguments)
    assert capsys.readouterr().out.strip() == text.strip()
