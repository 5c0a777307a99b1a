import pickle

import numpy as np
import pytest

from araco_opt import SumOfSquares
from araco_opt._saving.trials import read_trials, write_trials
from araco_opt._space.goal import parse_goal
from araco_opt._trials.history import History
from araco_opt._trials.results import kind_of_message, read_results
from araco_opt._trials.table import COLUMNS, FailureKind, Trials, TrialSource, TrialStatus, objects


def trials(*values, first=0, **columns):
    ids = first + np.arange(len(values))
    return Trials(ids=ids, rows=ids[:, None] / 2, values=np.array(values, float), **columns)


def test_a_column_that_comes_late_has_its_default_before():
    history = History.start(1, keep=True)
    history.log(trials(1, 2))
    history.log(trials(3, first=2, costs=np.array([7.0])))
    history.log(trials(4, first=3))
    assert history.trials.ids.tolist() == [0, 1, 2, 3]
    assert history.trials.costs.tolist() == pytest.approx([np.nan, np.nan, 7, np.nan], nan_ok=True)
    assert "durations" not in history.trials.columns


def test_views_and_copies_stay_as_they_were():
    history = History.start(1, keep=True)
    history.log(trials(1, 2))
    view, copy = history.trials, history.copy()
    history.log(trials(3, first=2))
    history.revise(values=np.array([np.nan, 2, 3]))
    copy.log(trials(9, first=2))
    assert (view.values.tolist(), copy.trials.values.tolist()) == ([1, 2], [1, 2, 9])
    assert (history.trials.values[1:].tolist(), history.nfail) == ([2, 3], 1)
    assert pickle.loads(pickle.dumps(history)).trials.ids.tolist() == [0, 1, 2]


def test_only_valid_results_at_full_fidelity_support_the_answer():
    table = trials(
        *(1, np.nan, 1, 1, 1, 1),
        status=np.array([0, 0, TrialStatus.OUTSIDE, TrialStatus.SUPERSEDED, TrialStatus.COARSE, 0]),
        meets_limits=np.array([True] * 5 + [False]),
    )
    assert np.flatnonzero(table.supports_answer).tolist() == [0, 5]
    assert np.flatnonzero(table.is_feasible).tolist() == [0]


@pytest.mark.parametrize("is_packed", [False, True])
def test_a_file_holds_every_column_and_every_word(is_packed):
    count = len(FailureKind)
    full = trials(
        *[np.nan] * (count - 1),
        np.pi,
        outputs=objects({"a": number, "b": "text"} for number in range(count)),
        stderr=objects([None, 0.5, {"a": 0.25}, *[None] * (count - 3)]),
        failure_kinds=np.array(list(FailureKind)),
        errors=objects(map(str, range(count))),
        durations=np.arange(count) / 4,
        costs=np.arange(count) + 1.0,
        sources=np.resize(list(TrialSource), count),
        former=objects([{"gone": (1, 2)}, *[{}] * (count - 1)]),
        iterations=np.arange(count),
        status=np.resize(list(TrialStatus), count),
        meets_limits=np.arange(count) > 2,
    )
    read = read_trials(write_trials(full, is_packed), width=1)
    assert read.columns.keys() == full.columns.keys() == COLUMNS.keys()
    for name, column in full.columns.items():
        assert repr(read.columns[name].tolist()) == repr(column.tolist())


@pytest.mark.parametrize(
    ("call", "kind"),
    [
        (None, FailureKind.NO_VALUE),
        (OSError("Output lost"), FailureKind.RAISED),
        ({"r": [1, 2]}, FailureKind.MISSING_OUTPUT),
        ({"r": [1, 2], "c": np.inf}, FailureKind.BAD_OUTPUT),
        ({"r": [1, np.nan], "c": 1}, FailureKind.UNDECLARED_NAN),
    ],
)
def test_each_failure_has_its_kind(call, kind):
    goal, _ = parse_goal(SumOfSquares("r"), {"c": (0, None)}, "minimize")
    results = read_results(goal, [{"r": [1, 2], "c": 1}, call], 2, strict=False)
    assert results.failed.tolist() == [False, True]
    assert results.failure_kinds[1] == kind_of_message(results.errors[1]) == kind
