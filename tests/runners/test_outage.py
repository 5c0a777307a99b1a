"""Every call begins to raise, as when a licence server is down."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from helpers import bowl
from joblib import parallel_config

from araco_opt import AracoOptimizer, minimize, repeat

BOX = [(0, 1)] * 2

pytestmark = pytest.mark.filterwarnings("ignore:.*calls failed")


def down_after(good, objective=bowl):
    calls = []

    def licensed(x):
        calls.append(x)
        if len(calls) > good:
            raise ConnectionError("no licence")
        return objective(x)

    return licensed, calls


@pytest.mark.slow
@pytest.mark.parametrize(
    ("strategy", "options"),
    [
        *[("guided", each) for each in ({}, {"batch_size": 4}, {"noisy": True})],
        *[("araco", each) for each in ({}, {"noisy": True}, {"max_evals": 40})],
        ("raco", {"batch_size": 4}),
    ],
)
def test_it_stops_and_resumes_as_if_nothing_had_happened(strategy, options, tmp_path):
    budget = 26 if strategy == "guided" else 150
    options = {"strategy": strategy, "max_evals": budget, "random_state": 0, **options}
    objective, calls = down_after(15)
    with pytest.warns(RuntimeWarning, match="ConnectionError: no licence"):
        result = minimize(objective, BOX, checkpoint=tmp_path / "run", **options)
    assert (result.stop_reason, result.success, result.nfev, result.nfail) == (
        "outage",
        False,
        15,
        0,
    )
    assert "no licence" in result.message
    assert result.history["fun"].tolist() == list(map(bowl, calls[:15]))
    assert len(calls) == 15 + 7

    with pytest.raises(RuntimeError, match="check call.*no licence"):
        minimize(objective, BOX, checkpoint=tmp_path / "run", **options)
    resumed = minimize(down_after(999)[0], BOX, checkpoint=tmp_path / "run", **options)
    assert resumed.history["x0"].tolist() == minimize(bowl, BOX, **options).history["x0"].tolist()


@pytest.mark.slow
@pytest.mark.parametrize("keep_history", [True, False])
def test_on_workers_and_with_named_outputs(keep_history, tmp_path):
    with ThreadPoolExecutor(3) as executor, parallel_config("threading"):
        for name, workers in (("executor", executor), ("n_jobs", 3)):
            objective, calls = down_after(20, lambda x: {"mass": bowl(x), "width": x[0]})
            options = {"objective": "mass", "subject_to": {"width": (0.5, None)}, name: workers}
            options |= {"checkpoint": tmp_path / name, "keep_history": keep_history}
            with pytest.warns(RuntimeWarning, match="no licence"):
                result = minimize(objective, BOX, **options)
            for each in (result, AracoOptimizer.load(tmp_path / name).result()):
                assert each.nfev - each.nfail == 20
                assert each.nfail < 6  # any that ended before the last that worked, but no streak
                assert len(each.history["fun"]) == each.nfev * keep_history
            assert len(calls) < 45


def test_a_region_that_raises_is_no_outage(strategy):
    calls = []

    def objective(x):
        calls.append(x.tolist())
        return bowl(x) if x[0] < 5 else 1 / 0

    x0 = [[i / 20, 0] for i in range(20)] + [[5 + i, 0] for i in range(9)]
    options = {"strategy": strategy, "x0": x0, "max_evals": 40, "batch_size": 4, "random_state": 0}
    result = minimize(objective, BOX, **options)
    assert (result.stop_reason, result.nfev, len(calls)) == ("max_evals", 40, 40)
    assert calls.count([0.3, 0]) == 2
    with parallel_config("threading"):
        parallel = minimize(objective, BOX, n_jobs=3, **options)
    assert parallel.history["x0"].tolist() == result.history["x0"].tolist()


@pytest.mark.slow
def test_a_simulator_that_crashes_half_the_time_is_not_down():
    for seed in range(4):
        rng = np.random.default_rng(seed)
        result = minimize(
            lambda x, rng=rng: bowl(x) if rng.random() < 0.5 else 1 / 0,
            BOX,
            strategy="araco",
            max_evals=300,
            random_state=seed,
        )
        assert result.nfev == 300


def test_an_experiment_goes_on_with_such_runs(tmp_path):
    options = {"n_runs": 2, "max_evals": 30, "random_state": 0, "checkpoint": tmp_path / "runs"}
    with pytest.warns(RuntimeWarning, match="no licence"):
        first = repeat(down_after(45)[0], BOX, **options)
    assert first.columns["stop_reason"] == ["max_evals", "outage"]
    objective, calls = down_after(99)
    assert (repeat(objective, BOX, **options).columns["nfev"], len(calls)) == ([30, 30], 1 + 15)
