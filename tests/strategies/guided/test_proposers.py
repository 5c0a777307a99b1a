import numpy as np
import pytest
from helpers import bowl

from araco_opt._colony.batch import Taken
from araco_opt._space.search_space import keys_of
from araco_opt._strategies.guided.proposers.design import Design
from araco_opt._strategies.guided.proposers.global_search import GlobalSearch
from araco_opt._strategies.guided.proposers.local_search import LocalSearch
from araco_opt._strategies.guided.proposers.restarts import Restarts, is_on_plateau
from araco_opt._strategies.state import from_state, to_state
from araco_opt._trials.observations import Observations

from .parts import CLOUD, NOTHING, context, observed


def test_a_run_begins_at_the_centre_and_then_differs_in_every_variable():
    points = GlobalSearch(context=context()).propose(observed(NOTHING), 5, NOTHING, Taken()).points
    assert points[0].tolist() == [0, 0]
    assert np.diff(np.sort(points, axis=0), axis=0).min() > 0.05


def test_a_design_is_finished_by_anyones_results():
    design = Design(context=context(), low=np.zeros(2), high=np.ones(2), due=5)
    assert not design.observe(observed(CLOUD[:5]), np.arange(4), 4)
    assert design.observe(observed(CLOUD[:5]), np.array([4]), 1)


def test_the_global_model_stays_small_however_long_the_run():
    search, seen = GlobalSearch(context=context()), observed(CLOUD)
    search.propose(seen, 1, NOTHING, Taken())
    assert len(search.pool) == 100
    assert seen.losses.argmin() in search.pool


def test_the_global_search_keeps_to_a_limit():
    shared = context(bounds=[(-1, 1)] * 2, width=2, low=[-np.inf], high=[-0.2])
    seen = observed(CLOUD[:20], lambda x: [bowl(x), x[0]], shared)
    (point,) = GlobalSearch(context=shared).propose(seen, 1, NOTHING, Taken()).points
    assert point == pytest.approx([-0.25, 0.3], abs=0.1)


def test_a_local_search_changes_its_region_only_when_results_come():
    seen = observed(CLOUD[:12], lambda x: bowl(x * [1, 3]))
    search = Restarts(context()).from_best(seen, np.full(2, 0.5))
    trust = search.state.trust
    axes, point = trust.axes.copy(), search.propose(seen, 1, NOTHING, Taken()).points
    assert search.metric_update.any()
    assert (trust.axes == axes).all()
    assert search.observe(
        Observations.joined([seen, observed(point, lambda _: -1)]), np.array([12]), 1
    )
    assert (trust.centre.tolist(), search.state.incumbent) == (point[0].tolist(), 12)
    assert trust.axes[0, 0] > trust.axes[1, 1]


@pytest.mark.parametrize(("distance", "converged"), [(1e-11, True), (1e-2, False)])
def test_level_losses_end_a_search_only_if_their_points_lie_together(distance, converged):
    level = observed(distance * CLOUD[:12], lambda x: 1e-14 * x[0] / distance)
    seen = Observations.joined([observed(CLOUD[:6], lambda x: 5 + 4 * x[0]), level])
    search = Restarts(context()).from_best(seen, np.ones(2))
    assert search.on_value.convergence(search.state, seen) == (np.inf, False)  # not its own calls
    search.state.began = 0
    assert search.on_value.convergence(search.state, seen)[1] == converged


EACH_GOAL = pytest.mark.parametrize(
    "kind",
    [{}, {"width": 2, "low": [0], "high": [9]}, {"width": 2, "signs": (1, 1)}],
    ids=["value", "limits", "front"],
)


@EACH_GOAL
def test_a_search_whose_only_call_proves_a_failure_goes_to_the_best_one(kind):
    shared = context(**kind)
    seen = observed(CLOUD[:12], lambda x: [bowl(x), x[0]][: shared.layout.width], shared)
    search = Restarts(shared).from_call(seen, 3, np.ones(2))
    search.state.pool = [3]
    seen = seen.with_failures(np.arange(12) == 3)
    assert len(search.propose(seen, 1, NOTHING, Taken()).points) == 1
    assert search.state.incumbent in shared.goal.best(seen)


@EACH_GOAL
def test_a_local_searchs_state_goes_there_and_back(kind):
    shared = context(**kind)
    seen = observed(CLOUD[:12], lambda x: [bowl(x), x[0]][: shared.layout.width], shared)
    search = Restarts(shared).from_best(seen, np.ones(2))
    search.pending.update(keys_of(search.propose(seen, 2, NOTHING, Taken()).points))
    given = {"context": shared, "space": shared.space, "layout": shared.layout}
    copy = from_state(LocalSearch, to_state(search), **given)
    np.testing.assert_equal(to_state(copy), to_state(search))
    assert (len(copy.pending), copy.state.trust.space) == (2, shared.space)


def test_a_plateau_is_left_by_ever_wider_designs_up_to_a_limit():
    shared, seen = context(), observed(CLOUD[:5], lambda _: 1)
    assert (is_on_plateau(shared, seen), is_on_plateau(shared, observed(CLOUD[:5]))) == (
        True,
        False,
    )
    restarts, last = Restarts(shared), GlobalSearch(context=shared)
    widths = [restarts.off_plateau(seen, last).high[0] for _ in range(200)]
    assert 1 < widths[0] < widths[1] < widths[2] < 1e5 < max(widths) <= 1e6
