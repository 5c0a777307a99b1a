import codecs
import json
import os
import pickle

import pytest
from helpers import FIXTURES, MIXED, bowl, drive, mixed_bowl, with_checksum

from araco_opt import AracoOptimizer, minimize, repeat

BOX = [(0, 1)] * 2


@pytest.fixture
def path(tmp_path):
    minimize(bowl, BOX, max_evals=8, random_state=0, checkpoint=tmp_path / "run.jsonl")
    return tmp_path / "run.jsonl"


def test_version_1_saves_open_and_go_on(strategy):
    optimizer = AracoOptimizer.load(FIXTURES / f"v1-{strategy}.jsonl")
    assert (optimizer.result().nfev, len(optimizer.pending)) == (21, 2)
    assert optimizer.history["error"][-1] == "ValueError: diverged"
    optimizer.tell(optimizer.pending, [5, 6])
    assert len(drive(optimizer, mixed_bowl)) == 40 - 23


def test_version_1_journals_open_and_go_on(tmp_path):
    for name in ("v1-checkpoint.jsonl", "v1-experiment.jsonl"):
        (tmp_path / name).write_bytes((FIXTURES / name).read_bytes())
    options = {"max_evals": 14, "random_state": 0, "checkpoint": tmp_path / "v1-checkpoint.jsonl"}
    options["trust_checkpoint"] = True
    assert minimize(lambda point: 1e9, MIXED, **options).history["fun"].tolist().count(1e9) == 2
    options = {"max_evals": 6, "random_state": 0, "checkpoint": tmp_path / "v1-experiment.jsonl"}
    values = repeat(lambda point: 1e9, MIXED, n_runs=3, trust_checkpoint=True, **options).columns[
        "fun"
    ]
    assert [value == 1e9 for value in values] == [False, False, True]


def test_objects_and_constraints_are_given_again(tmp_path):
    domain, constraints = {"f": [min, lambda *v: 0], "x": (0, 1)}, [lambda point: point["x"]]
    optimizer = AracoOptimizer(domain, bounds={"x": (-1, 5)}, constraints=constraints)
    pending = optimizer.ask(4)
    optimizer.save(file := tmp_path / "run")
    with pytest.raises(ValueError, match="constraints="):
        AracoOptimizer.load(file, domain=domain)
    with pytest.raises(ValueError, match="domain="):
        AracoOptimizer.load(file, constraints=constraints)
    with pytest.raises(ValueError, match="does not match"):
        AracoOptimizer.load(file, domain={**domain, "x": (0, 2)}, constraints=constraints)
    assert AracoOptimizer.load(file, domain=domain, constraints=constraints).pending == pending


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda content: content[:200], "truncated"),
        (lambda content: b"x,y\n1,2\n", "not an araco-opt run"),
        (lambda content: b'{"format": "other", "version": 1}', "not an araco-opt run"),
        (lambda content: pickle.dumps(print), "not an araco-opt run"),
        (lambda content: content.replace(b'"version":3', b'"version":4'), "newer"),
        (lambda content: content.replace(b"minimize", b"maximize"), "damaged at line 1"),
        (lambda content: content.replace(b'"values":[0', b'"values":[1', 1), "damaged at line 3"),
        (lambda content: content[:-2] + b",}\n", "damaged at line 18"),
        (lambda content: content.decode().encode("utf-16"), "UTF-16"),
    ],
)
def test_a_bad_file_is_refused_and_never_overwritten(path, spoil, message):
    path.write_bytes(content := spoil(path.read_bytes()))
    for use in (
        AracoOptimizer.load,
        AracoOptimizer(BOX).save,
        lambda p: minimize(bowl, BOX, checkpoint=p),
    ):
        with pytest.raises(ValueError, match=message):
            use(path)
    assert path.read_bytes() == content


@pytest.mark.parametrize("spoilt", [{"class": "Popen", "fields": {"args": "true"}}, 5, [[1]]])
def test_content_that_does_not_fit_the_format_is_refused(path, spoilt):
    header = json.loads(path.read_bytes().splitlines()[0])
    header["pending"]["points"] = spoilt
    path.write_bytes(with_checksum(header))
    with pytest.raises(ValueError, match="does not fit the format"):
        AracoOptimizer.load(path)


def test_the_calls_can_be_read_with_any_json_parser(tmp_path):
    optimizer = AracoOptimizer({"x": (0, 1), "kind": ["a", "b"]}, direction="maximize")
    optimizer.tell([{"x": 0.25, "kind": "b"}, {"x": 3, "kind": "a"}], [1.5, KeyError("lost")])
    optimizer.save(tmp_path / "run")
    saved = json.loads((tmp_path / "run").read_text())
    assert saved["calls"]["points"] == [[0.25, 1], [3, 0]]
    assert saved["calls"]["values"] == [1.5, None]
    assert saved["calls"]["errors"] == [[1, "KeyError: 'lost'"]]
    assert saved["best"] == {"point": [0.25, 1], "value": 1.5}


def test_a_long_history_is_packed(tmp_path):
    optimizer = AracoOptimizer([(0, 1)] * 20, strategy="araco", max_evals=3000)
    drive(optimizer, bowl)
    optimizer.save(tmp_path / "run")
    assert "bytes" in json.loads((tmp_path / "run").read_text())["calls"]["points"]
    loaded = AracoOptimizer.load(tmp_path / "run")
    assert loaded.history["x19"].tolist() == optimizer.history["x19"].tolist()


@pytest.mark.parametrize(
    "resave",
    [
        lambda content: codecs.BOM_UTF8 + content.replace(b"\n", b"\r\n"),
        lambda content: content.rstrip(),
        lambda content: content + b"\n\n",
        lambda content: content + b'{"tell":[[0.25,',
    ],
)
def test_a_torn_end_or_an_editors_touch_loses_nothing(path, resave):
    path.write_bytes(resave(path.read_bytes()))
    assert AracoOptimizer.load(path).result().nfev == 8
    minimize(bowl, BOX, max_evals=10, checkpoint=path)
    assert AracoOptimizer.load(path).result().nfev == 10


def another_run(domain=BOX, calls=9, **options):
    drive(optimizer := AracoOptimizer(domain, **options), bowl, calls)
    return optimizer


@pytest.mark.parametrize(
    "other",
    [
        lambda: AracoOptimizer([(5, 6)]),
        lambda: AracoOptimizer(BOX),
        another_run,
        lambda: another_run(strategy="araco", keep_history=False),
    ],
)
def test_save_keeps_results_that_it_would_replace(path, other):
    for number in (1, 2):
        content, kept = path.read_bytes(), path.with_name(f"run.{number}.jsonl")
        with pytest.warns(UserWarning, match=f"now in .*{kept.name}"):
            other().save(path)
        assert kept.read_bytes() == content
        path.write_bytes(content)


def test_equal_values_at_other_points_are_other_results(tmp_path):
    first, second = AracoOptimizer(BOX), AracoOptimizer(BOX)
    first.tell([0.1, 0.2], 1)
    second.tell([0.3, 0.4], 1)
    first.save(tmp_path / "run")
    with pytest.warns(UserWarning, match="now in"):
        second.save(tmp_path / "run")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("keep_history", [True, False])
def test_a_run_that_goes_on_replaces_its_own_file(strategy, keep_history, tmp_path):
    optimizer = AracoOptimizer(MIXED, strategy=strategy, keep_history=keep_history, random_state=0)
    for _ in range(3):
        drive(optimizer, mixed_bowl, 4, n=2)
        optimizer.save(tmp_path / "run")
        optimizer = AracoOptimizer.load(tmp_path / "run")
    if keep_history:
        optimizer.set_domain({**MIXED, "solver": ["lu"], "new": (0, 1)}, so_far={"new": 0})
        optimizer.save(tmp_path / "run")
    assert list(tmp_path.iterdir()) == [tmp_path / "run"]


def test_a_failed_save_leaves_the_last_one(path, monkeypatch):
    def full_disk(descriptor):
        raise OSError("no space left")

    content = path.read_bytes()
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match="no space"):
        AracoOptimizer(BOX).save(path)
    assert (path.read_bytes(), list(path.parent.iterdir())) == (content, [path])


@pytest.mark.parametrize(
    "change",
    [
        {"domain": [(0, 2)] * 2},
        {"strategy": "araco"},
        {"direction": "maximize"},
        {"random_state": 1},
    ],
)
def test_a_checkpoint_of_another_run_is_refused(path, change):
    content = path.read_bytes()
    with pytest.raises(ValueError, match="does not match"):
        minimize(bowl, **{"domain": BOX, "checkpoint": path, **change})
    assert path.read_bytes() == content


def test_a_checkpoint_from_a_machine_that_rounds_otherwise_keeps_its_results(path):
    header, *events = path.read_bytes().splitlines(keepends=True)
    before = AracoOptimizer.load(path).history["x0"].tolist()
    other = json.loads(header)
    AracoOptimizer(BOX, random_state=5).save(elsewhere := path.with_name("other"))
    other["generator"] = json.loads(elsewhere.read_bytes())["generator"]
    path.write_bytes(with_checksum(other) + b"".join(events))
    resumed = minimize(bowl, BOX, max_evals=12, checkpoint=path)
    assert (resumed.history["x0"].tolist()[:8], resumed.nfev) == (before, 12)
