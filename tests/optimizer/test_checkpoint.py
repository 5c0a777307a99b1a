"""An ask/tell loop with a checkpoint."""

import copy
import os
import pickle
import signal
import warnings

import numpy as np
import pytest
from helpers import as_list, bowl, drive, quick_processes

from araco_opt import AracoOptimizer, compare, minimize

BOX = [(1, 2)] * 2


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.jsonl"


def opened(path, domain=BOX, **options):
    return AracoOptimizer(domain, checkpoint=path, **{"random_state": 0, **options})


def state(optimizer):
    return repr((optimizer.history, optimizer.pending, optimizer.max_evals, optimizer.domain))


def test_each_step_is_synced_before_it_returns(path, monkeypatch):
    synced, sync = [], os.fsync
    monkeypatch.setattr(os, "fsync", lambda file: synced.append(path.read_bytes()) or sync(file))
    with opened(path) as opt:
        for step in (
            lambda: opt.ask(4),
            lambda: opt.tell(opt.pending[1], 2.0),
            lambda: opt.tell([1.25, 1.5], ValueError("no mesh"), asked=opt.pending[0]),
            lambda: opt.cancel(opt.pending[0]),
            lambda: setattr(opt, "max_evals", 9),
            lambda: opt.ask(2, fixed={0: 1.75}),
        ):
            synced.clear()
            step()
            assert synced == [path.read_bytes()]
            assert state(AracoOptimizer.load(path)) == state(opt)


def loop_until_killed(path):
    opt = opened(path, max_evals=30)
    drive(opt, bowl, calls=21, n=3)
    opt.tell(point := opt.ask(3)[1], bowl(point))
    os.kill(os.getpid(), signal.SIGKILL)


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="needs SIGKILL")
def test_a_killed_loop_goes_on_as_if_nothing_had_happened(path):
    child = quick_processes().Process(target=loop_until_killed, args=(path,))
    child.start()
    child.join()
    unbroken = AracoOptimizer(BOX, random_state=0, max_evals=30)
    asked = drive(unbroken, bowl, n=3)
    with opened(path, max_evals=30) as opt:
        assert as_list(opt.pending) == as_list(opt.ask(2)) == [asked[21], asked[23]]
        opt.tell(opt.pending, list(map(bowl, opt.pending)))
        assert drive(opt, bowl, n=3) == asked[24:]
    assert opt.history["trial"].tolist() == [*range(21), 22, 21, *range(23, 30)]


def test_pending_points_are_handed_out_again_once_and_first(path, strategy):
    with opened(path, strategy=strategy, max_evals=6) as opt:
        first = as_list(opt.ask(4))
    with opened(path, strategy=strategy, max_evals=6) as opt:
        opt.tell(first[0], 1.0)  # its result came in the meantime
        assert as_list(opt.ask(1)) == first[1:2]
        again = as_list(opt.ask(9))
        assert (again[:2], len(again), len(opt.ask(9))) == (first[2:], 4, 0)


def test_only_points_with_the_fixed_values_are_handed_out_again(path):
    with opened(path) as opt:
        free, fixed = as_list(opt.ask(1)), as_list(opt.ask(1, fixed={0: 1.75}))
    with opened(path) as opt:
        assert (as_list(opt.ask(1, fixed={0: 1.75})), as_list(opt.ask())) == (fixed, free)


def test_a_second_writer_is_refused_until_the_first_is_closed_or_gone(path):
    opt = opened(path)
    for use in (opened, AracoOptimizer(BOX).save, lambda p: minimize(bowl, BOX, checkpoint=p)):
        with pytest.raises(RuntimeError, match="another live run"):
            use(path)
    drive(opt, bowl, calls=2)
    opt.save(path)
    opt.close()
    opt.close()
    opt = opened(path)
    del opt
    assert minimize(bowl, BOX, checkpoint=path, max_evals=3).nfev == 3
    assert opened(path).result().nfev == 3


def test_a_closed_optimizer_shows_its_results_and_refuses_changes(path):
    with opened(path) as opt:
        drive(opt, bowl, calls=2)
        point = opt.ask()
    before = state(opt), path.read_bytes()
    for change in (
        opt.ask,
        lambda: opt.tell(point, 1),
        lambda: opt.cancel(point),
        lambda: opt.set_domain([(0, 5)] * 2),
    ):
        with pytest.raises(ValueError, match="closed"):
            change()
    assert (state(opt), path.read_bytes()) == before


def test_a_refused_file_is_left_alone_and_unlocked(path):
    with opened(path) as opt:
        drive(opt, bowl, calls=2)
    content = path.read_bytes()
    for other in ({"domain": [(0, 1)] * 2}, {"direction": "maximize"}, {"random_state": 1}):
        with pytest.raises(ValueError, match="does not match"):
            opened(path, **other)
    assert (path.read_bytes(), opened(path).result().nfev) == (content, 2)


def fail(*arguments):
    raise OSError(28, "No space left on device")


@pytest.mark.parametrize("has_file", [False, True])
@pytest.mark.parametrize("cause", ["a warning", "a constraint", "a bad value", "a full disk"])
def test_a_tell_that_raises_has_changed_nothing(path, monkeypatch, has_file, cause):
    if cause == "a full disk" and not has_file:
        pytest.skip("nothing is written")
    options = {"constraints": lambda x: 1 / (float(x[0]) - 7) ** 2}
    opt, twin = opened(path if has_file else None, **options), opened(None, **options)
    for each in (opt, twin):
        drive(each, lambda x: None, calls=9)
        points = each.ask(2)
    before = state(opt), has_file and path.read_bytes()
    raised = pytest.raises((UserWarning, ZeroDivisionError, TypeError, OSError))
    with raised as caught, warnings.catch_warnings(), monkeypatch.context() as patch:
        warnings.simplefilter("error" if cause == "a warning" else "ignore")
        if cause == "a full disk":
            patch.setattr(os, "fsync", fail)
        told = [points[0], [7, 7] if cause == "a constraint" else points[1]]
        opt.tell(told, [None, "high" if cause == "a bad value" else None])
    assert cause != "a full disk" or caught.value.filename == str(path)
    assert (state(opt), has_file and path.read_bytes()) == before
    for each in (opt, twin):
        each.tell(points, [1, 2])
    assert drive(opt, bowl, calls=4) == drive(twin, bowl, calls=4)
    assert not has_file or state(AracoOptimizer.load(path, **options)) == state(twin)


def test_a_failed_ask_or_change_of_domain_has_changed_nothing(path, monkeypatch):
    opt = opened(path)
    drive(opt, bowl, calls=3)
    before = state(opt)
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fail)
        for step in (opt.ask, lambda: opt.set_domain([(0, 5)] * 2)):
            with pytest.raises(OSError, match="run.jsonl"):
                step()
    assert state(opt) == state(AracoOptimizer.load(path)) == before
    drive(opt, bowl, calls=2)
    assert state(opt) == state(AracoOptimizer.load(path))


def test_a_change_of_domain_keeps_the_ids_and_the_file(path, monkeypatch):
    monkeypatch.chdir(path.parent)
    wider = {"a": (0, 9), "b": (0, 1)}
    with opened(path.name, {"a": (0, 1)}) as opt:
        opt.tell(opt.ask(3)[:0:-1], [1, 2])
        monkeypatch.chdir(path.parent.parent)
        opt.set_domain(wider, so_far={"b": 0.5})
        opt.tell(opt.pending, [3])
    with pytest.raises(ValueError, match="change_domain=True"):
        opened(path, {"a": (0, 1)})
    assert opened(path, wider).history["trial"].tolist() == [2, 1, 0]


def test_a_pending_point_that_new_bounds_rule_out_is_dropped(path):
    with opened(path, None, bounds=[(0, 10)]) as opt:
        opt.tell([[1]], [1])
        opt.ask(1, fixed={0: 8})
    with opened(path, None, bounds=[(0, 3)], change_domain=True) as opt:
        assert (len(opt.pending), len(AracoOptimizer.load(path).pending)) == (0, 0)
        assert opt.ask()[0, 0] <= 3


def test_a_point_is_not_handed_out_again_once_new_bounds_rule_it_out(path):
    with opened(path, None, bounds=[(0, 10)]) as opt:
        opt.ask(1, fixed={0: 8})
    with opened(path, None, bounds=[(0, 10)], max_evals=1) as opt:
        opt.set_domain(None, bounds=[(0, 3)])
        assert drive(opt, bowl) == [[1.5]]


def test_a_warm_start_is_taken_once(path):
    earlier = {"x0": [1.0, 2.0], "x1": [1.0, 1.5], "fun": [3.0, 4.0]}
    for calls in (3, 4):
        with opened(path, warm_start=earlier) as opt:
            drive(opt, bowl, calls=1)
            assert opt.result().nfev == calls


def test_the_file_knows_that_no_point_is_left(path):
    opt = opened(path, {"n": [1, 2, 3]}, constraints=lambda point: 2 - point["n"])
    drive(opt, lambda point: point["n"])
    loaded = AracoOptimizer.load(path, constraints=lambda point: 2 - point["n"])
    assert loaded.stop_reason == opt.stop_reason == "exhausted"
    content = path.read_bytes()
    assert (opt.ask(), path.read_bytes()) == ([], content)


def test_a_copy_does_not_write_the_file(path):
    with opened(path) as opt:
        content = path.read_bytes()
        for twin in (copy.deepcopy(opt), pickle.loads(pickle.dumps(opt))):
            assert np.array_equal(drive(twin, bowl, calls=1), [[1.5, 1.5]])
        assert path.read_bytes() == content


def test_the_runs_of_a_comparison_take_no_checkpoint_of_their_own(path):
    with pytest.raises((TypeError, ValueError), match="checkpoint"):
        compare({"bowl": {"fun": bowl, "domain": BOX}}, {"a": {"checkpoint": path}}, max_evals=3)
    assert not path.exists()
