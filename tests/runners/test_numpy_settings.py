"""`numpy.seterr` applies to the user's functions, and not to our own arithmetic."""

import numpy as np
import pytest
from helpers import GOALS, drive, outputs_for

from araco_opt import AracoOptimizer, compare, minimize

BOX = [(-5, 5)] * 2


@pytest.mark.parametrize("noisy", [False, True])
@pytest.mark.parametrize("goal", GOALS)
def test_a_strict_user_can_run_resume_and_go_on_by_hand(goal, noisy, tmp_path):
    seen = set()

    def simulate(x):
        seen.add(np.geterr()["under"])
        with np.errstate(all="ignore"):
            return outputs_for(goal, x - 0.3)

    options = {**GOALS[goal], "noisy": noisy, "random_state": 0, "checkpoint": tmp_path / "run"}
    options["callback"] = lambda result: seen.add(np.geterr()["under"])
    with np.errstate(all="raise"):
        for budget in (12, 16):
            minimize(simulate, BOX, max_evals=budget, **options)
        optimizer = AracoOptimizer.load(tmp_path / "run")
        optimizer.max_evals = 19
        optimizer.set_domain([(0, 1)] * 2)
        drive(optimizer, simulate)
        assert "19" in repr(optimizer.result())
    assert seen == {"raise"}


def test_a_strict_user_can_compare(strategy):
    problems = {"bowl": {"fun": lambda x: float(x[0]) ** 2, "domain": BOX}}
    with np.errstate(all="raise"):
        comparison = compare(problems, {"a": {"strategy": strategy}}, n_runs=2, max_evals=14)
        assert "bowl" in str(comparison)
    assert comparison.columns["nfev"] == [14, 14]
