"""A checkpoint of another function is refused, as far as that can be told."""

import json
import logging
import warnings
from functools import partial

import numpy as np
import pytest
from helpers import bowl, with_checksum

from araco_opt import minimize, repeat
from araco_opt.benchmarks import booth, sphere

BOX = [(1, 2)] * 2


def lifted(x, floor=0):
    return bowl(x) + np.sum(floor)


def shifted(shift):
    return lambda x: bowl(x - shift)


def wrapping(function):
    return lambda x: function(x)


class Model:
    def __init__(self, floor):
        self.floor, self.calls = floor, 0

    def __call__(self, x):
        self.calls += 1
        return bowl(x) + self.floor

    def value(self, x):
        return self(x)


def from_script(source, **names):
    exec(source, names := {"__name__": "__main__", **names})
    return names["f"]


def counting():
    calls, count = [], 0

    def objective(x):
        nonlocal count
        count += 1
        calls.append(x)
        return bowl(x)

    return objective


@pytest.fixture
def run(tmp_path):
    def experiment(fun, n_runs=2, **options):
        options = {"max_evals": 3, "random_state": 0, "checkpoint": tmp_path / "runs", **options}
        return repeat(fun, BOX, n_runs=n_runs, **options).columns["fun"]

    return experiment


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (bowl, lifted),
        (sphere, booth),
        (lambda x: x[0], lambda x: x[1]),
        (partial(lifted, floor=1), partial(lifted, floor=2)),
        (shifted(1), shifted(2)),
        (shifted(np.zeros(2)), shifted(np.ones(2))),
        (wrapping(sphere), wrapping(booth)),
        (Model(1), Model(2)),
        (Model(1).value, Model(2).value),
        (from_script("def f(x): return x[0]"), from_script("def f(x): return x[1]")),
        (from_script("def f(x): return k", k=1), from_script("def f(x): return k", k=2)),
    ],
)
def test_another_function_is_refused_unless_the_file_is_trusted(run, first, second, tmp_path):
    values, content = run(first), (tmp_path / "runs").read_bytes()
    with pytest.raises(ValueError, match="does not match.*trust_checkpoint=True"):
        run(second, n_runs=3)
    assert (tmp_path / "runs").read_bytes() == content
    assert run(second, n_runs=3, trust_checkpoint=True)[:2] == values


def test_args_count_by_their_content(run):
    values = run(lifted, args=(np.zeros(3),))
    assert run(lifted, args=(np.zeros(3),)) == values
    with pytest.raises(ValueError, match="other args"):
        run(lifted, args=(np.ones(3),))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("make", [counting, lambda: Model(1), lambda: Model(1).value])
def test_a_function_that_counts_its_calls_stays_the_same(run, make):
    objective = make()
    values = run(objective)
    assert run(objective, n_runs=3)[:2] == run(make()) == values


def test_args_may_be_any_object(run):
    web = {"log": logging.getLogger(__name__), "module": np}
    web["itself"] = web
    assert len(run(lambda x, _: bowl(x), args=(web,))) == 2


def test_a_repair_after_a_crash_gets_only_a_warning(run):
    broken = from_script("def f(x):\n calls.append(x)\n return 1 / (5 - len(calls))", calls=[])
    with pytest.warns(RuntimeWarning, match="1 of 2 runs raised"):
        first = run(broken, on_error="raise")
    with pytest.warns(UserWarning, match="the code of f has changed"):
        assert run(from_script("def f(x): return -1")) == [first[0], -1]


def test_a_file_without_results_fits_any_function(run):
    with pytest.warns(RuntimeWarning, match="2 of 2 runs raised"):
        run(lambda x: 1 / 0)
    values = run(bowl)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert run(bowl) == values


def test_another_python_has_other_bytecode(run, tmp_path):
    values, path = run(bowl), tmp_path / "runs"
    header, *runs = path.read_bytes().splitlines(keepends=True)
    header = json.loads(header)
    header["function"] |= {"python": "3.9", "code": "other"}
    path.write_bytes(b"".join([with_checksum(header), *runs]))
    assert run(bowl) == values


def test_one_run_is_refused_once_it_has_finished(tmp_path):
    options = {"max_evals": 5, "checkpoint": tmp_path / "run"}
    minimize(bowl, BOX, callback=lambda _: True, **options)
    with pytest.warns(UserWarning, match="bowl, not lifted"):
        minimize(lifted, BOX, **options)
    with pytest.raises(ValueError, match="bowl, not lifted"):
        minimize(lifted, BOX, **options)
    assert minimize(lifted, BOX, trust_checkpoint=True, **options).nfev == 5
