"""Errors that users tell, from every container and through every way of keeping results."""

import math

import numpy as np
import pandas as pd
import pytest
from helpers import with_copies

from araco_opt import AracoOptimizer, Measurement, SumOfSquares, minimize
from araco_opt._optimizer.optimizer import engine_of

BOX, POINTS = [(0, 1)], [[0.2], [0.7]]
GOAL = {"objective": "f", "subject_to": {"c": (None, 5)}}
FIRST, SECOND = Measurement(3, stderr=0.5), Measurement(4, stderr=math.nan)


def errors(optimizer):
    """Return the column of trials, with lists for arrays."""
    return [
        {name: np.asarray(e).tolist() for name, e in each.items()} if type(each) is dict else each
        for each in engine_of(optimizer).history.trials.stderr
    ]


@pytest.mark.parametrize(
    "values",
    [
        [FIRST, 4],
        (FIRST, Measurement(4, None)),
        iter([FIRST, SECOND]),
        np.array([FIRST, SECOND]),
        pd.Series([FIRST, SECOND], index=[7, 3]),
        Measurement(np.array([3, 4]), pd.Series([0.5, None])),
        [[FIRST], [4]],
    ],
)
def test_values_come_in_any_container(values):
    optimizer = AracoOptimizer(BOX, noisy=True)
    optimizer.tell(POINTS, values)
    assert (errors(optimizer), optimizer.history["fun"].tolist()) == ([0.5, None], [3, 4])


@pytest.mark.parametrize(
    "outputs",
    [
        [{"f": FIRST, "c": Measurement([1, 2], 0.25)}, {"f": 4, "c": [1, 2]}],
        [{"f": FIRST, "c": [Measurement(1, 0.25), Measurement(2, 0.25)]}, {"f": 4, "c": [1, 2]}],
        {"f": [FIRST, 4], "c": Measurement([[1, 2]] * 2, [0.25, None])},
        pd.DataFrame({"f": [FIRST, SECOND], "c": [Measurement([1, 2], [0.25] * 2), [1, 2]]}),
    ],
)
def test_outputs_come_in_any_container(outputs):
    optimizer = AracoOptimizer(BOX, noisy=True, **GOAL)
    optimizer.tell(POINTS, outputs)
    assert errors(optimizer) == [{"f": 0.5, "c": [0.25, 0.25]}, None]
    assert optimizer.history["f"].tolist() == [3, 4]


@pytest.mark.parametrize(
    ("stderr", "noisy", "words"),
    [
        (-1, True, "at least 0"),
        (math.inf, True, "finite"),
        ("0.4", True, "must be a number"),
        ([1, 2], True, "the value's shape"),
        (0.4, False, "needs noisy=True"),
    ],
)
def test_a_refusal_loses_nothing(stderr, noisy, words, tmp_path):
    optimizer, given = AracoOptimizer(BOX, noisy=noisy), Measurement(3.0, stderr)
    with pytest.raises((TypeError, ValueError), match=words):
        optimizer.tell([0.5], given)
    assert not len(optimizer.history["fun"])
    with pytest.raises((TypeError, ValueError), match=words):
        minimize(lambda x: given, BOX, noisy=noisy, checkpoint=tmp_path / "run")
    assert AracoOptimizer.load(tmp_path / "run").history["fun"].tolist() == [3]


@pytest.mark.parametrize("failure", [None, math.nan])
def test_the_error_of_a_failure_does_not_matter(failure):
    optimizer = AracoOptimizer(BOX, noisy=True)
    optimizer.tell([0.5], Measurement(failure, math.inf))
    assert optimizer.history["failed"].tolist() == [True]


@pytest.mark.parametrize("noisy", ["Robust", "", 1, None])
def test_other_kinds_of_noise_are_refused(noisy):
    with pytest.raises((TypeError, ValueError), match='True, False or "robust"'):
        AracoOptimizer(BOX, noisy=noisy)


@pytest.mark.parametrize("goal", [{}, GOAL])
def test_errors_survive(goal, tmp_path):
    domain = {"suspect": (0, 1), "fun_stderr": (0, 1), "f_stderr": (0, 1)}
    first = AracoOptimizer(domain, noisy=True, **goal)
    values = [{"f": each, "c": each} for each in (FIRST, 4)] if goal else [FIRST, 4]
    first.tell([dict.fromkeys(domain, x) for (x,) in POINTS], values)
    expected, history = errors(first), first.history
    pd.DataFrame(history).to_csv(tmp_path / "table.csv", index=False)
    others = with_copies(first, tmp_path)
    table = pd.read_csv(tmp_path / "table.csv")
    for source in (first, first.result(), history, table, tmp_path / "run"):
        others.append(AracoOptimizer(domain, noisy=True, warm_start=source, **goal))
    first.set_domain(domain | {"suspect": (0, 2)})
    for each in others:
        assert errors(each) == expected
        assert list(each.history) == list(history)
    assert (history["suspect"].tolist(), history["suspect_"].any()) == ([0.2, 0.7], False)


def test_the_errors_of_arrays_survive_in_a_result():
    options = {"noisy": True, "objective": SumOfSquares("r")}
    first = AracoOptimizer(BOX, **options)
    first.tell(POINTS, [{"r": Measurement([1, 2], [0.5, 1])}, {"r": [1, 2]}])
    assert errors(AracoOptimizer(BOX, warm_start=first.result(), **options)) == errors(first)


def test_a_table_of_ones_own_may_have_errors():
    table = {"x0": [0.2, 0.7], "fun": [3, 4], "fun_stderr": [0.5, None]}
    assert errors(AracoOptimizer(BOX, noisy=True, warm_start=table)) == [0.5, None]


@pytest.mark.parametrize(
    ("fun", "options"),
    [
        (lambda x: Measurement(x[0], 0.5), {}),
        (lambda x: Measurement(x[:, 0], 0.5), {"vectorized": True, "batch_size": 2}),
        (lambda x: {"fun": Measurement(x[:, 0], 0.5)}, {"vectorized": True, "objective": "fun"}),
        pytest.param(lambda x: Measurement(x[0], 0.5), {"n_jobs": 2}, marks=pytest.mark.slow),
    ],
)
def test_a_run_takes_them_and_resumes(fun, options, tmp_path):
    options = options | {"noisy": True, "strategy": "araco", "checkpoint": tmp_path / "run"}
    for budget in (2, 4):
        result = minimize(fun, bounds=BOX, max_evals=budget, random_state=0, **options)
    assert result.history["fun_stderr"].tolist() == [0.5] * 4


def test_a_run_resumes_with_another_kind_of_noise(tmp_path):
    for count, noisy in enumerate([True, "robust", False, "robust"], 1):
        with AracoOptimizer(BOX, noisy=noisy, checkpoint=tmp_path / "run") as optimizer:
            optimizer.tell([count / 10], FIRST if noisy else 3)
        assert engine_of(AracoOptimizer.load(tmp_path / "run")).settings.noisy == noisy
    assert errors(optimizer) == [0.5, 0.5, None, 0.5]
