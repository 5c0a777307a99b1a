"""Files from before gaps had to be declared, and before `pass_rng` meant noise, open and go on.

`record` wrote fixtures/v2-defaults with the release ae650f3. They stand for what users have.
"""

import json
import os
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from helpers import FIXTURES, bowl

from araco_opt import AracoOptimizer, SumOfSquares, compare, minimize, repeat

OPTIONS = {"domain": [(0, 1)] * 2, "max_evals": 6, "random_state": 0}
GAPS = {"objective": SumOfSquares("r"), **OPTIONS}
NOISE = {"pass_rng": True, "args": (Path("data"),), **OPTIONS}
NEEDS_POSIX = pytest.mark.skipif(os.name != "posix", reason="its digest is that of a PosixPath")


def misfit(x):
    return {"r": [x[0] - 0.3, np.nan, x[1] - 0.3]}


def measure(x, folder, rng):
    return bowl(x) + rng.normal(0, 0.1)


def licensed(x):
    if x[0] > 0.6:
        raise subprocess.CalledProcessError(1, ["solver", "made-up-token"])
    return bowl(x)


def corners(fun, domain, bounds, max_evals, seed):
    for corner in np.linspace(*domain.T, max_evals):
        fun(corner)


def comparison(folder):
    problems = {"p": {"fun": measure, "noisy": True, "x0": [0.2, 0.2], **NOISE}}
    del problems["p"]["random_state"]
    options = {"n_runs": 1, "random_state": 0, "checkpoint": folder / "comparison.jsonl"}
    return list(compare(problems, {"a": {}, "b": corners}, **options).experiments.values())


def record(folder):
    results = {
        "gaps": [minimize(misfit, checkpoint=folder / "gaps.jsonl", **GAPS)],
        "noise": [minimize(measure, checkpoint=folder / "noise.jsonl", **NOISE)],
        "runs": repeat(measure, n_runs=2, checkpoint=folder / "runs.jsonl", **NOISE).results,
        "comparison": [each.results[0] for each in comparison(folder)],
    }
    AracoOptimizer.load(folder / "gaps.jsonl").save(folder / "saved-gaps.jsonl")
    minimize(licensed, checkpoint=folder / "token.jsonl", **OPTIONS)
    (folder / "expected.json").write_text(json.dumps({n: values(r) for n, r in results.items()}))


def values(results):
    return [result.history["fun"].tolist()[:6] for result in results]


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(FIXTURES / "v2-defaults", tmp_path / "files")


def expected(folder, name):
    return json.loads((folder / "expected.json").read_text())[name]


def assert_has_the_gaps_values(result, folder):
    # The file has only residuals for the first calls. Their sum's last digit depends on the CPU.
    np.testing.assert_allclose(values([result]), expected(folder, "gaps"), rtol=1e-15)
    assert result.nfail == 0


@pytest.mark.parametrize("name", ["gaps.jsonl", "saved-gaps.jsonl"])
def test_gaps_open_with_the_policy(folder, name):
    optimizer = AracoOptimizer.load(folder / name)
    assert optimizer.result().objective == SumOfSquares("r", nan_policy="omit")
    optimizer.tell([0.1, 0.1], misfit([0.1, 0.1]))
    assert_has_the_gaps_values(optimizer.result(), folder)


@pytest.mark.parametrize("policy", [None, "omit"])
def test_a_checkpoint_with_gaps_goes_on(folder, policy):
    options = GAPS | {"objective": SumOfSquares("r", nan_policy=policy)}
    for calls in (8, 10):
        result = minimize(
            misfit, checkpoint=folder / "gaps.jsonl", **options | {"max_evals": calls}
        )
        assert_has_the_gaps_values(result, folder)
        assert result.nfev == calls


@NEEDS_POSIX
def test_runs_that_were_handed_random_numbers_go_on_as_noisy(folder):
    for _ in range(2):
        result = minimize(measure, checkpoint=folder / "noise.jsonl", **NOISE | {"max_evals": 8})
        assert (values([result]), result.converged) == (expected(folder, "noise"), None)
        runs = repeat(measure, n_runs=3, checkpoint=folder / "runs.jsonl", **NOISE).results
        assert values(runs[:2]) == expected(folder, "runs")
        assert [result.converged for result in runs] == [None] * 3


@NEEDS_POSIX
def test_a_noisy_comparison_is_scored(folder):
    results = [each.results[0] for each in comparison(folder)]
    assert values(results) == expected(folder, "comparison")
    errors = [result.fun - bowl(result.x) for result in results]
    assert errors[0] == pytest.approx(errors[1])


def test_a_command_that_was_saved_is_not_shown(folder, cli):
    assert "made-up" in (folder / "token.jsonl").read_text()
    assert cli("report", on=str(folder / "token.jsonl")).code == 0
    assert "made-up" not in Path("report.html").read_text(encoding="utf-8")


def test_a_study_that_was_saved_with_decomposed_accents_goes_on(folder, cli):
    # The command line of ae650f3 asked three trials of this study, and was told two.
    shutil.copytree(folder / "accents", ".", dirs_exist_ok=True)
    assert "durete\\u0301" in Path("study.state.jsonl").read_text()
    status = cli.status()
    assert (status["nfev"], status["x"]["acier"], status["notices"]) == (2, "tremp\u00e9", [])
    assert "Told before, and unchanged: 1, 2" in cli("tell", "trials.csv").out
    assert (cli.status()["nfev"], cli.status()["fun"]) == (3, 0.5)
