"""Files of every format version, from every stage of a run, open whole and go on."""

import json
import os
import shutil
import signal
from pathlib import Path

import numpy as np
import pytest
from helpers import FIXTURES, as_list, bowl, drive, quick_processes, with_checksum
from saved_runs import (
    CHECKPOINTS,
    EXPERIMENTS,
    GOALS,
    IN_VERSION_3,
    RUNS,
    SINCE_VERSION_2,
    arguments,
    go_on,
    plain,
    saved_run,
    summary,
    tolerant,
)

from araco_opt import AracoOptimizer, minimize, repeat
from araco_opt._engine.engine import Engine
from araco_opt._saving.lines import VERSION

PAPER_RUNS = [name for name in RUNS if "raco" in name]

pytestmark = pytest.mark.filterwarnings("ignore:.*calls failed")


@pytest.fixture(params=range(1, VERSION + 1), ids="v{}".format)
def folder(request, name):
    if request.param == 1 and name in SINCE_VERSION_2 | GOALS:
        pytest.skip("version 1 could not hold this run")
    if request.param == 3 and name not in IN_VERSION_3:
        pytest.skip("not recorded")
    return folder_of(name, request.param)


@pytest.fixture
def rebuilds(monkeypatch):
    """Lists each time that a search starts anew from its calls."""
    times, rebuild = [], Engine.rebuild_strategy
    monkeypatch.setattr(Engine, "rebuild_strategy", lambda *a: times.append(a) or rebuild(*a))
    return times


def folder_of(name, version):
    return FIXTURES / ("v2-goals" if version == 2 and name in GOALS else f"v{version}")


def expected(folder, name):
    return json.loads((folder / "expected.json").read_text())[name]


def copied(folder, name, tmp_path):
    return Path(shutil.copy(folder / f"{name}.jsonl", tmp_path))


def load(path, name):
    return AracoOptimizer.load(path, constraints=arguments(name).get("constraints"))


def is_trusted(folder, name):
    """A noisy run's file names its function, which was the recording's own."""
    return folder.name == "v3" and arguments(name).get("noisy", False)


def follows_from_its_calls(folder, name):
    """One release kept no state for a front, and all had another search under noise."""
    options = arguments(name)
    is_noisy = bool(options.get("noisy")) and options.get("strategy", "guided") == "guided"
    return is_noisy or (folder.name == "v2-goals" and name.startswith("front"))


def check_calls(folder, name):
    if is_trusted(folder, name):
        return 0
    return 5 if arguments(name).get("noisy") else 1


def same(first, second):
    return json.dumps(first) == json.dumps(second)  # in which NaN equals NaN


def as_recorded(result, was):
    """Return a result's summary without the columns that the release that recorded `was` lacked."""
    now = summary(result)
    for table in ("history", "pareto"):
        if table in now and "trial" not in was[table]:
            ids = now[table].pop("trial")
            assert len(set(ids)) == len(ids)
        if table in now and "suspect" not in was[table]:
            del now[table]["suspect"]
    return now


def paid_for(result):
    """Return what does not depend on the points that this release would have asked."""
    history = {name: column for name, column in result["history"].items() if name != "nit"}
    return [history, *(result[key] for key in ("nfev", "nfail", "x_best_seen", "fun_best_seen"))]


def numbers(points):
    cells = (point.values() if isinstance(point, dict) else point for point in points)
    return [
        cell if isinstance(cell, int | float) else len(str(cell)) for row in cells for cell in row
    ]


@pytest.mark.parametrize("name", RUNS)
def test_a_save_opens_whole_and_goes_on(folder, name, rebuilds):
    optimizer, was = load(folder / f"save-{name}.jsonl", name), expected(folder, f"save-{name}")
    assert len(rebuilds) == follows_from_its_calls(folder, name)
    result = as_recorded(optimizer.result(), was["result"])
    if (folder.name, name) == ("v1", "noisy"):  # the file has the calls, but no estimate
        assert result.pop("x") == pytest.approx(was["result"].pop("x"), abs=0.1)
        assert result.pop("fun") == pytest.approx(was["result"].pop("fun"), abs=0.05)
    assert same(result, was["result"])
    assert plain(as_list(optimizer.pending)) == was["pending"]
    assert len(go_on(optimizer, name)) == len(was["next"])


def test_a_noisy_global_search_of_version_1_still_answers_with_its_best_call():
    result = AracoOptimizer.load(FIXTURES / "v1" / "noisy-survey.jsonl").result()
    assert (result.nfev, result.fun) == (12, result.history["fun"].min())


@pytest.mark.parametrize("name", PAPER_RUNS)
def test_the_papers_strategies_go_on_with_the_round_that_they_had_begun(folder, name):
    was = expected(folder, f"save-{name}")["next"]
    asked = go_on(load(folder / f"save-{name}.jsonl", name), name)
    assert numbers(asked[:1]) == pytest.approx(numbers(was[:1]), rel=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("name", CHECKPOINTS)
def test_a_checkpoint_resumes_again_and_again(folder, name, tmp_path, rebuilds):
    path, calls = copied(folder, f"checkpoint-{name}", tmp_path), []
    was = expected(folder, f"checkpoint-{name}")["result"]
    assert same(paid_for(as_recorded(load(path, name).result(), was)), paid_for(was))
    checks, ids = 0, []
    for more in (0, 2):
        checks += check_calls(folder, name)
        result = minimize(
            lambda point: calls.append(point) or RUNS[name][0](point),
            **arguments(name, checkpoint=path, max_evals=was["nfev"] + more),
            trust_checkpoint=is_trusted(folder, name),
        )
        assert (len(calls), result.nfev) == (more + checks, was["nfev"] + more)
        values = result.history["fun"].tolist()
        assert same(values[: was["nfev"]], was["history"]["fun"])
        assert same(load(path, name).history["fun"].tolist(), values)
        assert result.history["trial"].tolist()[: len(ids)] == ids
        ids = result.history["trial"].tolist()
    assert not rebuilds or follows_from_its_calls(folder, name)
    assert json.loads(path.read_bytes().splitlines()[0])["version"] == VERSION


@pytest.mark.slow
@pytest.mark.parametrize("name", EXPERIMENTS)
def test_an_experiment_resumes_again_and_again(folder, name, tmp_path):
    path, calls = copied(folder, f"experiment-{name}", tmp_path), []
    for resumes, runs in enumerate((2, 3, 3), 1):
        experiment = repeat(
            lambda point: calls.append(point) or RUNS[name][0](point),
            **arguments(name, checkpoint=path, max_evals=14, n_runs=runs),
            trust_checkpoint=is_trusted(folder, name),
        )
        assert len(calls) == 14 * (runs - 2) + resumes * check_calls(folder, name)
        was = expected(folder, f"experiment-{name}")
        assert same(list(map(as_recorded, experiment.results, was)), was)
    assert json.loads(path.read_bytes().splitlines()[0])["version"] == VERSION


@pytest.mark.parametrize("version", ["v1", "v2"])
def test_an_experiment_goes_on_with_a_larger_budget_but_not_another_variant(version, tmp_path):
    path = copied(FIXTURES / version, "experiment-araco", tmp_path)
    options = arguments("araco", checkpoint=path, max_evals=20, n_runs=2, trust_checkpoint=True)
    variant = {"params": (options.get("params") or {}) | {"expand_all": True}}
    with pytest.raises(ValueError, match="expand_all"):
        repeat(RUNS["araco"][0], **options | variant)
    calls = []
    repeat(lambda point: calls.append(point) or RUNS["araco"][0](point), **options)
    assert len(calls) == 2 * (20 - 14)


def test_an_upgraded_checkpoint_is_still_guarded(tmp_path):
    path = copied(FIXTURES / "v1", "checkpoint-early", tmp_path)
    options = arguments("early", checkpoint=path, max_evals=500)
    content = path.read_bytes()
    with pytest.raises(ValueError, match="does not match"):
        minimize(bowl, **options, direction="maximize")
    assert path.read_bytes() == content

    minimize(bowl, **options, max_time=1e-9)
    assert len(path.read_bytes().splitlines()) == 1
    with pytest.raises(ValueError, match="random_state"):
        minimize(bowl, **{**options, "random_state": 1})
    with pytest.warns(UserWarning, match="now in"):
        AracoOptimizer([(5, 6)]).save(path)


def test_an_upgraded_checkpoint_is_locked(tmp_path):
    path = copied(FIXTURES / "v1", "checkpoint-early", tmp_path)
    options = arguments("early", checkpoint=path, max_evals=4)
    with pytest.raises(RuntimeError, match="another live run"):
        minimize(bowl, **options, callback=lambda _: minimize(bowl, **options))


def resume_until_sync(path, syncs):
    """Die at one of the moments at which the upgrade, or the run after it, syncs a file."""
    count = iter(range(syncs))
    os.fsync = lambda _: next(count, None) is None and os.kill(os.getpid(), signal.SIGKILL)
    minimize(bowl, **arguments("restarted", checkpoint=path, max_evals=100))


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="needs SIGKILL")
def test_a_kill_during_the_upgrade_loses_nothing(tmp_path):
    was = expected(FIXTURES / "v1", "checkpoint-restarted")["result"]["history"]["fun"]
    context, versions = quick_processes(), set()
    for syncs in range(6):
        path = copied(FIXTURES / "v1", "checkpoint-restarted", tmp_path)
        child = context.Process(target=resume_until_sync, args=(path, syncs))
        child.start()
        child.join()
        assert child.exitcode == -signal.SIGKILL
        versions.add(json.loads(path.read_bytes().splitlines()[0])["version"])
        result = minimize(bowl, **arguments("restarted", checkpoint=path, max_evals=93))
        assert (result.history["fun"][:90].tolist(), result.nfev) == (was, 93)
    assert versions == {1, VERSION}


def rebuilt(optimizer, name, path, search):
    optimizer.save(path)
    header = json.loads(path.read_bytes())
    header["search"] = search(header["search"])
    path.write_bytes(with_checksum(header))
    return load(path, name)


@pytest.mark.parametrize("name", ["descending", "araco"])
@pytest.mark.parametrize("change", [{"version": 99}, {"state": {"dict": [["renamed", 1]]}}])
def test_a_search_that_cannot_be_read_is_not_started_anew_in_silence(name, change, tmp_path):
    original = saved_run(name)
    with pytest.warns(RuntimeWarning, match="cannot be read .* Every result is kept"):
        optimizer = rebuilt(original, name, tmp_path / "run", lambda old: old | change)
    assert same(summary(optimizer.result()), summary(original.result()))


@pytest.mark.slow
@pytest.mark.parametrize("name", RUNS)
def test_any_strategy_can_be_rebuilt_from_the_calls(name, tmp_path):
    original = load(folder_of(name, 2) / f"save-{name}.jsonl", name)
    optimizer = rebuilt(original, name, tmp_path / "run", lambda old: None)
    for each in (original, optimizer):
        each.tol = None
    assert same(summary(optimizer.result()), summary(original.result()))
    assert as_list(optimizer.pending) == as_list(original.pending)
    assert len(go_on(optimizer, name, calls=6)) == len(go_on(original, name, calls=6))
    if not arguments(name).get("noisy"):
        columns = list(optimizer.history.values())[: len(optimizer.result().variables)]
        assert len(set(map(str, zip(*columns, strict=True)))) == len(columns[0])


@pytest.mark.parametrize(
    ("name", "calls", "level"),
    [
        ("descending", 25, 1e-6),
        ("no-history", 25, 1e-6),
        ("surveyed", 50, 1e-3),
        ("limits", 15, -1.414),
        ("residuals", 5, 1e-12),
        ("araco", 900, 1e-2),
        ("araco-no-history", 900, 1e-2),
    ],
)
def test_a_rebuilt_strategy_converges(name, calls, level, tmp_path):
    optimizer = rebuilt(saved_run(name), name, tmp_path / "run", lambda old: None)
    optimizer.cancel(optimizer.pending)
    drive(optimizer, tolerant(RUNS[name][0]), calls)
    assert optimizer.result().feasible
    assert optimizer.result().fun < level


def test_a_rebuilt_local_search_keeps_its_place_and_its_size(tmp_path):
    optimizer = AracoOptimizer([(100, 200)] * 2, random_state=0)
    drive(optimizer, bowl, calls=35)
    assert np.abs(rebuilt(optimizer, "early", tmp_path / "run", lambda old: None).domain).max() < 5


def test_a_checkpoint_whose_variables_have_changed_opens_whole():
    optimizer = AracoOptimizer.load(FIXTURES / "v2" / "changed-domain.jsonl")
    optimizer.tell({"alloy": "b", "t": 2.5}, 0.0)  # asked before the change
    history = optimizer.history
    assert history["alloy"].tolist() == ["b", "a", "a", "b"]
    assert history["t"].tolist() == [1, 1.5, 2, 2.5]
    assert (history["ribs"].tolist(), history["heat"][0]) == ([3, 3, 4, 3], 0.25)
    assert np.isfinite(history["duration"]).tolist() == [False, False, True, False]
    assert (optimizer.result().x, optimizer.pending) == ({"alloy": "a", "t": 2, "ribs": 4}, [])
