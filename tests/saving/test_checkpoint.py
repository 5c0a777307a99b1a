import os
import signal
import time

import numpy as np
import pytest
from helpers import bowl, quick_processes
from joblib import parallel_config

from araco_opt import AracoOptimizer, compare, minimize, repeat
from araco_opt.benchmarks import rosenbrock

BOX = [(-2, 0)] * 2


def logged_run(folder, options):
    def objective(x):
        with (folder / "calls").open("ab", buffering=0) as log:
            log.write(x.tobytes())
        time.sleep(0.002)
        return rosenbrock(x)

    with parallel_config("threading"):
        return minimize(objective, BOX, checkpoint=folder / "run", trust_checkpoint=True, **options)


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="needs SIGKILL")
@pytest.mark.parametrize(("name", "workers"), [("guided", 1), ("araco", 1), ("guided", 3)])
def test_killed_at_ten_moments(tmp_path, name, workers):
    options = {"strategy": name, "max_evals": 130, "random_state": 0, "batch_size": workers}
    context, log = quick_processes(), tmp_path / "calls"
    log.touch()
    rng, recorded = np.random.default_rng(0), []
    for _ in range(10):
        wanted = log.stat().st_size + 16 * rng.integers(1, 3)
        child = context.Process(target=logged_run, args=(tmp_path, {**options, "n_jobs": workers}))
        child.start()
        while log.stat().st_size < wanted and child.is_alive():
            time.sleep(0.0005)
        time.sleep(rng.uniform(0, 0.006))
        child.kill()
        child.join()
        assert child.exitcode in (-signal.SIGKILL, 0)
        values = [
            line for line in (tmp_path / "run").read_bytes().split(b"\n")[:-1] if b'"tell"' in line
        ]
        assert values[: len(recorded)] == recorded
        recorded = values

    result = logged_run(tmp_path, {**options, "n_jobs": workers})
    calls = np.frombuffer(log.read_bytes()).reshape(-1, 2)
    unbroken = minimize(rosenbrock, BOX, **options)
    assert result.nfev == 130
    assert len(calls) <= 130 + 10 * workers
    assert set(calls[:, 0]) == set(result.history["x0"])
    assert sorted(result.history["fun"]) == sorted(unbroken.history["fun"])
    if workers == 1:
        assert result.history["x0"].tolist() == unbroken.history["x0"].tolist()


def test_a_finished_run_costs_nothing_and_can_go_on(tmp_path, strategy):
    options = {"strategy": strategy, "random_state": 0, "checkpoint": tmp_path / "run"}
    first = minimize(bowl, BOX, max_evals=15, **options)
    again = minimize(lambda x: 1 / 0, BOX, max_evals=15, trust_checkpoint=True, **options)
    assert again.fun == first.fun
    longer = minimize(bowl, BOX, max_evals=25, **options)
    assert (longer.nfev, longer.history["fun"][:15].tolist()) == (25, first.history["fun"].tolist())
    assert AracoOptimizer.load(tmp_path / "run").max_evals == 25


def test_the_file_only_grows_and_by_a_constant_amount_between_snapshots(tmp_path):
    path, contents = tmp_path / "run", []
    minimize(
        bowl,
        BOX,
        max_evals=40,
        checkpoint=path,
        callback=lambda _: contents.append(path.read_bytes()),
    )
    assert all(contents[-1].startswith(content) for content in contents)
    assert (
        (np.diff(list(map(len, contents))) > 250).sum() == contents[-1].count(b'{"snapshot"') == 2
    )


def test_a_file_in_use_is_refused(tmp_path):
    path, refusals = tmp_path / "run", []

    def intrude(_):
        for use in (
            lambda: minimize(bowl, BOX, checkpoint=path),
            lambda: AracoOptimizer(BOX).save(path),
        ):
            with pytest.raises(RuntimeError, match="another live run") as caught:
                use()
            refusals.append(caught)

    minimize(bowl, BOX, max_evals=2, checkpoint=path, callback=intrude)
    assert (len(refusals), AracoOptimizer.load(path).result().nfev) == (4, 2)


def test_a_fixed_bug_leaves_no_failures_behind(tmp_path):
    options = {"max_evals": 12, "checkpoint": tmp_path / "run"}
    with pytest.raises(ZeroDivisionError):
        minimize(lambda x: 1 / 0, BOX, **options)
    assert minimize(bowl, BOX, **options).nfail == 0


def test_the_lock_is_in_a_file_of_its_own(tmp_path):
    fcntl, path, seen = pytest.importorskip("fcntl"), tmp_path / "run", set()

    def read(_):
        with path.open("rb") as file:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)  # as SMB demands of a reader
        seen.update(each.name for each in tmp_path.iterdir())

    minimize(bowl, BOX, max_evals=2, checkpoint=path, callback=read)
    assert (seen, list(tmp_path.iterdir())) == ({"run", "run.lock"}, [path])


def one_run(path):
    return minimize(bowl, BOX, max_evals=3, checkpoint=path).nfev


def experiment(path):
    return repeat(bowl, BOX, n_runs=1, max_evals=3, checkpoint=path).mean_nfev


def comparison(path):
    problems = {"bowl": {"fun": bowl, "domain": BOX}}
    return compare(problems, {"a": {}}, n_runs=1, max_evals=3, checkpoint=path).columns["nfev"][0]


@pytest.mark.parametrize("run", [one_run, experiment, comparison])
@pytest.mark.parametrize("room", [5, 60, 300])
def test_a_full_disk_does_not_block_a_checkpoint(run, room, tmp_path):
    resource = pytest.importorskip("resource")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, limits[1]))
    try:
        with pytest.raises(OSError, match="too large"):
            run(tmp_path / "run")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert run(tmp_path / "run") == 3


@pytest.mark.parametrize("run", [one_run, experiment, comparison])
@pytest.mark.parametrize("tear", [lambda line: line[:-30], lambda line: b"\0" * 99])
def test_a_torn_first_line_without_results_is_written_anew(run, tear, tmp_path):
    run(path := tmp_path / "run")
    path.write_bytes(tear(path.read_bytes().splitlines()[0]))
    assert run(path) == 3


def test_a_torn_first_line_with_results_is_left_alone(tmp_path):
    one_run(path := tmp_path / "run")
    AracoOptimizer.load(path).save(path)
    path.write_bytes(content := path.read_bytes()[:-30])
    with pytest.raises(ValueError, match="truncated"):
        one_run(path)
    assert path.read_bytes() == content
