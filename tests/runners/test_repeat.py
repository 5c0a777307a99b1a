import math

import pandas as pd
import pytest
from helpers import bowl
from scipy.optimize import OptimizeResult

from araco_opt import Experiment, minimize, repeat

BOX = [(1, 2)] * 2
OPTIONS = {"max_evals": 8, "random_state": 0}


@pytest.mark.slow
def test_the_same_at_any_n_jobs_and_each_run_replays():
    serial, parallel = (repeat(bowl, BOX, n_runs=4, n_jobs=n, **OPTIONS) for n in (None, 2))
    assert serial.columns["fun"] == parallel.columns["fun"]
    assert len({result.history["x0"].tobytes() for result in serial.results}) == 4
    replay = minimize(bowl, BOX, max_evals=8, random_state=serial.seeds[2])
    assert replay.history["x0"].tolist() == serial.results[2].history["x0"].tolist()


def raising_at(call, error):
    calls = []

    def objective(x):
        calls.append(x)
        if len(calls) == call:
            raise error
        return bowl(x)

    return objective, calls


def test_a_run_that_raises_does_not_sink_the_rest():
    objective, _ = raising_at(11, KeyError("lost"))
    with pytest.warns(RuntimeWarning, match="1 of 3 runs raised"):
        experiment = repeat(objective, BOX, n_runs=3, on_error="raise", **OPTIONS)
    assert experiment.columns["success"] == [True, False, True]
    assert "in objective" in experiment.results[1].traceback
    assert (experiment.results[1].nfev, experiment.mean_nfev) == (2, 8)


def test_an_interrupted_experiment_resumes(tmp_path, capsys):
    options = {"n_runs": 4, "max_evals": 8, "checkpoint": tmp_path / "runs"}
    with pytest.warns(RuntimeWarning, match="Interrupted"):
        partial = repeat(raising_at(20, KeyboardInterrupt())[0], BOX, random_state=0, **options)
    assert len(partial.results) == 2
    objective, calls = raising_at(0, None)
    resumed = repeat(objective, BOX, progress=True, **options)
    assert len(calls) == 1 + 32 - 19
    assert list(tmp_path.iterdir()) == [tmp_path / "runs"]
    assert "4/4" in capsys.readouterr().err
    assert resumed.columns["fun"] == repeat(bowl, BOX, n_runs=4, **OPTIONS).columns["fun"]
    with pytest.raises(ValueError, match="does not match"):
        repeat(bowl, BOX, **{**options, "max_evals": 7})


@pytest.mark.parametrize("bad", [{"n_runs": 0}, {"strategy": "best"}, {"on_error": 1}])
def test_bad_arguments_are_refused_at_once(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        repeat(bowl, BOX, **bad)


def test_statistics():
    runs = [(True, 100, 10), (True, 200, 20), (True, 600, 60), (False, 900, 90)]
    results = [
        OptimizeResult(success=success, nfev=nfev, nit=nit, fun=nit / 10, stop_reason="", x=None)
        for success, nfev, nit in runs
    ]
    experiment = Experiment(results, range(4))
    assert (experiment.success_rate, experiment.expected_running_time) == (0.75, 600)
    assert (experiment.mean_nfev, experiment.median_nfev, experiment.median_fun) == (450, 400, 4)
    assert (experiment.anfe, experiment.mnfe) == (30, 20)
    assert experiment.success_interval() == pytest.approx((0.3006, 0.9544), abs=1e-4)
    assert pd.DataFrame(experiment.columns)["nit"].tolist() == [10, 20, 60, 90]
    assert "75% (95% interval 30% to 95%)" in str(experiment)
    assert math.isinf(Experiment(results[3:], [0]).expected_running_time)
