import numpy as np
import pytest
from helpers import bowl, drive

from araco_opt import AracoOptimizer, Real
from araco_opt._engine.matching import claim
from araco_opt._engine.undo import undone_on_error
from araco_opt._optimizer.optimizer import engine_of
from araco_opt._trials.table import Trials, TrialSource, TrialStatus

BOUNDS = [(0, 1)] * 2


def new_engine(**options):
    return engine_of(AracoOptimizer(bounds=BOUNDS, random_state=0, **options))


def results(rows, values=None):
    rows = np.array(rows, dtype=float)
    return Trials(rows=rows, values=np.array(values or list(map(bowl, rows)), dtype=float))


def test_a_trial_gets_its_id_when_it_is_asked_or_else_when_it_is_told():
    engine = new_engine()
    asked = engine.ask(3)
    engine.pending.remove(np.array([1]))
    engine.tell(results([asked[2], [0.125, 0.25], asked[0]]))
    engine.ask(1)
    assert (engine.history.trials.ids.tolist(), engine.pending.ids.tolist()) == ([2, 3, 0], [4])


def test_each_trial_has_a_status_and_only_a_valid_one_is_the_best():
    engine = new_engine()
    engine.tell(results([[0.5, 0.5], [2, 2], [0.25, 0.25], [0.5, 0.5]], [1, 0, 3, 4]))
    wanted = [TrialStatus.SUPERSEDED, TrialStatus.OUTSIDE, TrialStatus.VALID, TrialStatus.VALID]
    assert (engine.history.trials.status.tolist(), engine.history.best.value) == (wanted, 3)


def test_a_warm_start_is_marked_and_numbered_anew():
    first = AracoOptimizer(bounds=BOUNDS)
    first.tell(first.ask(3)[:0:-1], [1, 2])
    engine = new_engine(warm_start=first)
    engine.tell(results([[0.125, 0.25]]))
    trials = engine.history.trials
    assert trials.sources.tolist() == [
        TrialSource.WARM_START,
        TrialSource.WARM_START,
        TrialSource.OWN,
    ]
    assert (first.history["trial"].tolist(), trials.ids.tolist()) == ([2, 1], [0, 1, 2])


@pytest.mark.parametrize(
    ("told", "were_replaced", "in_rounds", "status", "seen"),
    [
        (0.5, False, False, TrialStatus.VALID, 0.5),
        (0.51, False, False, TrialStatus.VALID, 0.5),
        (0.75, True, False, TrialStatus.VALID, 0.75),
        (0.75, True, True, TrialStatus.VALID, 0.5),
        (2, True, False, TrialStatus.OUTSIDE, np.nan),
        (2, True, True, TrialStatus.OUTSIDE, np.nan),
    ],
)
def test_where_the_strategy_sees_a_trial(told, were_replaced, in_rounds, status, seen):
    engine = new_engine()
    trial = engine.hold(np.array([[0.5, 0.5]])).replace(rows=np.array([[told, 0.5]], dtype=float))
    trial, points = claim(trial, engine.pending, engine.space, were_replaced, in_rounds)
    assert (trial.status[0], len(engine.pending)) == (status, 0)
    assert points[0, 0] == pytest.approx(seen, nan_ok=True)


def test_a_bound_that_comes_back_as_float32_is_within_itself():
    engine = engine_of(AracoOptimizer({"x": Real(0, 0.1, grow=False)}))
    engine.hold(np.array([[0.1]]))
    engine.tell(results([[np.float32(0.1)]]))
    assert (engine.history.best.row.tolist(), len(engine.pending)) == ([0.1], 0)


def test_an_undone_step_leaves_no_trace(strategy):
    twins = [AracoOptimizer(bounds=BOUNDS, strategy=strategy, random_state=0) for _ in range(2)]
    for each in twins:
        drive(each, bowl, calls=12, n=3)
    engine = engine_of(twins[0])
    with pytest.raises(KeyboardInterrupt), undone_on_error(engine):
        for _ in range(8):
            engine.tell(results(engine.ask(20)))
        engine.tell(results([engine.history.best.row], [9]))
        engine.stopping.max_evals = 1
        raise KeyboardInterrupt
    assert drive(twins[0], bowl, calls=15, n=3) == drive(twins[1], bowl, calls=15, n=3)
    assert repr(dict(twins[0].result())) == repr(dict(twins[1].result()))


def test_a_noisy_answer_does_not_depend_on_when_it_was_looked_at():
    twins = [AracoOptimizer(bounds=BOUNDS, noisy=True, random_state=0) for _ in range(2)]
    for each in twins:
        drive(each, bowl, calls=30, n=3)
        points = each.ask(4)
        each.tell(points[0], bowl(points[0]) - 1)
    twins[0].result()
    for each in twins:
        each.ask(1)
    assert twins[0].result().fun == twins[1].result().fun
