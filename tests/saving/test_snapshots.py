"""A checkpoint is read from its latest snapshot, and only what follows is replayed."""

import json
import time
import tracemalloc

import numpy as np
import pytest
from helpers import bowl, drive, with_checksum

from araco_opt import AracoOptimizer, SumOfSquares, minimize, repeat
from araco_opt._engine.engine import Engine
from araco_opt._saving import checkpoint
from araco_opt._saving.lines import RecordReader

BOX = [(1, 2)] * 2


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.jsonl"


@pytest.fixture
def replayed(monkeypatch):
    asks, ask_again = [], Engine.ask_again
    monkeypatch.setattr(Engine, "ask_again", lambda *a: asks.append(a[1]) or ask_again(*a))
    return asks


def test_a_finished_run_replays_nothing_and_a_cut_one_little(path, replayed):
    result = minimize(bowl, BOX, max_evals=40, random_state=0, checkpoint=path)
    assert (AracoOptimizer.load(path).result().fun, replayed) == (result.fun, [])
    path.write_bytes(b"".join(path.read_bytes().splitlines(keepends=True)[:-1]))
    assert (AracoOptimizer.load(path).result().fun, len(replayed)) == (result.fun, 40 - 32)


def test_trials_that_are_judged_again_after_a_snapshot_are_read_as_they_end_up(path, monkeypatch):
    monkeypatch.setattr(checkpoint, "_LEAST_TO_REPLAY", 1)
    options = {"objective": SumOfSquares("r", nan_policy="omit"), "subject_to": {"c": (None, 0)}}
    opt = AracoOptimizer(BOX, checkpoint=path, random_state=0, **options)
    for call in range(7):
        point = opt.ask()[0] if call != 5 else opt.result().x  # which supersedes a result
        opt.tell(point, {"r": [*point + call, np.nan], "c": point[0] - 1.6})
        assert b'{"snapshot"' in path.read_bytes().splitlines()[-1]
        loaded, live = AracoOptimizer.load(path).result(), opt.result()
        assert repr(loaded | {"variables": 0}) == repr(live | {"variables": 0})
        assert opt.result().nfail == (call + 1 if call < 2 else 0)  # until the gap is recognised


def test_a_result_is_in_the_file_once(path):
    residuals = np.arange(3000) / 7
    options = {"objective": SumOfSquares("r"), "max_evals": 20, "random_state": 0}
    minimize(lambda x: {"r": x[0] + x[1] * residuals}, BOX, checkpoint=path, **options)
    AracoOptimizer.load(path).save(saved := path.with_name("saved"))
    as_text = 20 * residuals.nbytes * 4 / 3
    assert as_text < saved.stat().st_size < path.stat().st_size < 1.5 * as_text


def test_results_that_a_run_did_not_keep_are_still_a_warm_start(path):
    options = {"strategy": "araco", "keep_history": False, "checkpoint": path}
    minimize(bowl, BOX, max_evals=30, **options)
    minimize(bowl, BOX, max_evals=50, **options)
    assert AracoOptimizer(BOX, warm_start=path).result().nfev == 50


@pytest.mark.parametrize(
    "event",
    [
        {"forget": [0]},
        {"stopping": {"max_evals": 9, "max_moons": 2}},
        {"tell": [[1, 1]], "trial": [5], "values": [0], "status": [[0, "rumoured"]]},
        {"tell": [[1, 1]], "trial": [5], "values": [0], "weights": [0]},
    ],
)
def test_what_a_later_release_may_add_is_refused_and_not_passed_over(path, event):
    with AracoOptimizer(BOX, checkpoint=path) as opt:
        drive(opt, bowl, calls=2)
    path.write_bytes(path.read_bytes() + with_checksum(event))
    with pytest.raises(ValueError, match="newer than this release"):
        AracoOptimizer.load(path)


@pytest.mark.slow
def test_a_time_out_is_saved_as_such(path):
    options = {"max_evals": 1, "timeout": 0.01, "checkpoint": path}
    with pytest.warns(RuntimeWarning, match="calls failed"):
        minimize(lambda x: time.sleep(60), BOX, **options)
    assert json.loads(path.read_bytes().splitlines()[2])["failure"] == [[0, "timed out"]]


@pytest.mark.slow
def test_resuming_an_experiment_holds_no_second_copy_of_its_runs(path):
    def peak():
        tracemalloc.start()
        options = {"strategy": "araco", "vectorized": True, "max_evals": 300, "random_state": 0}
        repeat(lambda x: (x**2).sum(axis=1), [(1, 2)] * 30, n_runs=16, checkpoint=path, **options)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    repeat(bowl, BOX, n_runs=1, max_evals=1, checkpoint=path.with_name("to import the library"))
    assert 2 * peak() > peak()


def test_a_line_that_is_finished_while_the_file_is_read_is_no_damage(path):
    minimize(bowl, BOX, max_evals=2, checkpoint=path)
    first, ask, tell, *_ = path.read_bytes().splitlines(keepends=True)
    growing_file = [first, ask, tell[:20], tell[20:]]
    assert len(list(RecordReader(path, growing_file, "run"))) == 2
