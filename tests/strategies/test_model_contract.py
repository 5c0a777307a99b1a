"""What the model of a run and exploring promise, for every kind of goal, with noise and without."""

import copy
import pickle

import numpy as np
import pytest
from helpers import GOALS, MIXED, as_list, drive, mixed_offsets, outputs_for

from araco_opt import AracoOptimizer

from .cases import BEST, Case, with_noise_only_for

BOX = [(-1, 1)] * 2
NEW = np.random.default_rng(1).uniform(-0.5, 0.8, (40, 2))


def objective_of(case, points):
    outputs = [case.exact(point) for point in points]
    if case.goal == "value":
        return np.array(outputs)
    return np.array([[o["f"], o["g"]] if case.goal == "front" else o["f"] for o in outputs])


def told(case, count=30, fails=lambda x: False, **options):
    optimizer, points = (
        case.make(BOX, **options),
        np.random.default_rng(0).uniform(-1, 1, (count, 2)),
    )
    optimizer.tell(points, [None if fails(x) else case.call(x) for x in points])
    return optimizer


def test_told_calls_predict_others_and_lead_to_the_best_point(case):
    model = told(case, fails=lambda x: x[1] < -0.6).model()
    true, (low, high) = objective_of(case, NEW), model.interval(NEW)
    assert model.predict(NEW) == pytest.approx(true, abs=0.03)
    assert np.mean((low <= true) & (true <= high)) >= 0.85
    assert np.median(high - low) < 0.1
    works, fails = model.feasible_probability([[0, 0.4], [0, -0.9]])
    assert fails < 0.3 < 0.8 < works
    assert model.recommend().x == pytest.approx(BEST, abs=0.06)


def test_every_copy_of_a_run_gives_the_same_model(case, tmp_path):
    optimizer = told(case, 12, checkpoint=tmp_path / "run")
    model, result = optimizer.model(), optimizer.result()
    sources = AracoOptimizer.load(tmp_path / "run"), result, pickle.loads(pickle.dumps(result))
    for other in *(source.model() for source in sources), pickle.loads(pickle.dumps(model)):
        assert np.array_equal(other.interval(NEW), model.interval(NEW))


def test_a_model_leaves_the_search_as_it_is(strategy):
    case = Case("limits", False)
    optimizer = case.make(strategy=strategy)
    drive(optimizer, case.call, calls=8, n=4)
    twin, model = copy.deepcopy(optimizer), optimizer.model()
    before = model.predict(NEW)
    model.recommend(subject_to={"c": (None, None)})
    assert drive(optimizer, case.call, calls=4) == drive(twin, case.call, calls=4)
    assert np.array_equal(model.predict(NEW), before)


@pytest.mark.slow
@with_noise_only_for("limits")
def test_exploring_keeps_to_the_start_and_the_search_goes_on_from_it(case):
    optimizer = case.make(max_evals=60)
    for count in 6, 3:
        points = np.vstack([optimizer.ask(count, explore=True), optimizer.ask(1, explore=True)])
        assert ((points >= 1) & (points <= 2)).all()
        assert len(np.unique(points, axis=0)) == count + 1
        optimizer.tell(points, list(map(case.call, points)))
    case.drive_until_solved(optimizer, case.call, n=2)


@pytest.mark.parametrize("goal", GOALS)
def test_exploring_mixed_variables_survives_a_crash(goal, tmp_path):
    options = {**GOALS[goal], "random_state": 0}
    with AracoOptimizer(MIXED, **options, checkpoint=tmp_path / "run") as optimizer:
        points = optimizer.ask(6, explore=True)
        optimizer.tell(points, [outputs_for(goal, mixed_offsets(point)) for point in points])
        pending = optimizer.ask(2, explore=True, fixed={"solver": "lu"})
        loaded, twin = AracoOptimizer.load(tmp_path / "run"), copy.deepcopy(optimizer)
    assert [point["solver"] for point in pending] == ["lu", "lu"]
    assert loaded.pending == pending
    assert as_list(loaded.ask(2)) == as_list(twin.ask(2))


@pytest.mark.parametrize("strategy", ["araco", "raco"])
def test_the_papers_strategies_refuse_to_explore(strategy):
    with pytest.raises(ValueError, match="cannot explore"):
        AracoOptimizer(BOX, strategy=strategy).ask(explore=True)
