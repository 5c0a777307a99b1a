"""What `minimize` does with an objective that is faulty, or has secrets."""

import subprocess
from xml.etree.ElementTree import ParseError

import numpy as np
import pytest
from helpers import GOALS, bowl, outputs_for

from araco_opt import AracoOptimizer, minimize

BOX = [(0, 1)] * 2

pytestmark = pytest.mark.filterwarnings("ignore:.*calls failed")


def odd_at(call, odd, goal="value"):
    count = iter(range(999))

    def objective(x):
        if next(count) != call:
            return outputs_for(goal, x - 0.3)
        if isinstance(odd, Exception):
            raise odd
        return odd

    return objective


@pytest.mark.parametrize("goal", GOALS)
@pytest.mark.parametrize(("call", "odd"), [(0, "diverged"), (4, [1, 2]), (4, 1j)])
def test_one_odd_return_value_fails_that_call_alone(goal, call, odd):
    result = minimize(odd_at(call, odd, goal), BOX, max_evals=6, **GOALS[goal])
    assert np.flatnonzero(result.history["failed"]).tolist() == [call]
    assert (result.nfev, "unusable" in result.history["error"][call]) == (6, True)


def test_one_odd_value_in_a_batch_fails_that_call_alone():
    def objective(points):
        return ["diverged", *map(bowl, points[1:])]

    result = minimize(objective, BOX, vectorized=True, batch_size=3, max_evals=12)
    assert result.history["failed"].tolist() == [True, False, False] * 4


def test_an_objective_that_never_gives_a_number_is_soon_refused():
    calls = []
    with pytest.raises(TypeError, match="give objective="):
        minimize(lambda x: calls.append(x) or {"mass": 1}, BOX)
    assert len(calls) == 3


@pytest.mark.parametrize("bug", [NameError("poitn"), ModuleNotFoundError("lu"), SyntaxError("(")])
def test_a_bug_ends_the_run_and_keeps_the_results(bug, tmp_path):
    options = {"max_evals": 8, "checkpoint": tmp_path / "run"}
    with pytest.raises(type(bug)) as caught:
        minimize(odd_at(4, bug), BOX, **options)
    assert (caught.value.result.nfev, caught.value.result.success) == (4, False)
    result = minimize(bowl, BOX, **options)
    assert (result.nfev, result.nfail) == (8, 0)


@pytest.mark.parametrize("error", [UnboundLocalError("root"), ParseError("no element found")])
def test_errors_that_a_bad_point_can_cause_stay_failed_calls(error):
    assert minimize(odd_at(4, error), BOX, max_evals=8).nfail == 1


FAILED = subprocess.CalledProcessError(1, ["solver", "--token", "made-up-token"])


@pytest.mark.parametrize(
    "error",
    [
        FAILED,
        subprocess.CalledProcessError(-9, "TOKEN='made-up-token' solver"),
        subprocess.TimeoutExpired(FAILED.cmd, 5),
        RuntimeError(f"no mesh: {FAILED}"),
        RuntimeError(repr(FAILED)),
        RuntimeError(subprocess.CompletedProcess(FAILED.cmd, 1)),
    ],
)
def test_a_saved_file_holds_no_command(error, tmp_path):
    minimize(odd_at(1, error), BOX, max_evals=3, checkpoint=tmp_path / "run")
    assert "made-up" not in (tmp_path / "run").read_text()
    assert type(error).__name__ in AracoOptimizer.load(tmp_path / "run").history["error"][1]
