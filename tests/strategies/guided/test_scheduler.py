import numpy as np
import pytest
from helpers import bowl

from araco_opt import Integer, Real
from araco_opt._colony.batch import Taken
from araco_opt._space.search_space import keys_of
from araco_opt._strategies.guided.allocation import BudgetAllocation, prior_of
from araco_opt._strategies.guided.scheduler import Scheduler
from araco_opt._strategies.guided.settings import AllocationPrior
from araco_opt._trials.observations import Observations

from .parts import NOTHING, context, observed


def schedule(shared, calls, outputs=bowl):
    """Return the scheduler, the calls, and for each a G if it was the global search's, or an L."""
    scheduler, seen, owners = Scheduler(shared), observed(NOTHING, shared=shared), ""
    for call in range(calls):
        points = scheduler.propose(seen, 1, NOTHING, Taken(set(keys_of(seen.points))))
        owners += "G" if scheduler.machine.global_search.pending else "L"
        seen = Observations.joined([seen, observed(points, outputs, shared)])
        scheduler.observe(seen, np.array([call]), 0)
    return scheduler, seen, owners


def test_the_global_search_begins_and_the_local_one_has_a_smooth_problem_to_itself():
    assert schedule(context(), 15)[2] == "G" * 5 + "L" * 10


def test_a_global_search_that_expects_a_rough_problem_gives_way_on_a_smooth_one():
    early = late = 0
    for seed in range(5):
        logs = context({name: Real(0.1, 10, log=True, grow=False) for name in "ab"})
        logs.rng = np.random.default_rng(seed)
        owners = schedule(logs, 23, lambda x: bowl(x) + np.sin(x[0] * x[1]) / 3)[2]
        early, late = early + owners[5:13].count("G"), late + owners[15:].count("G")
    assert early >= 15
    assert late <= 2 * early / 3


def test_the_first_violation_of_a_limit_starts_the_local_search():
    shared = context(width=2, low=[-np.inf], high=[-0.5])
    assert schedule(shared, 6, lambda x: [bowl(x), x[0]])[2] == "GLLLLL"


def test_both_searches_have_a_share_of_a_front():
    owners = schedule(context(width=2, signs=(1, 1)), 40, lambda x: [bowl(x), bowl(-x)])[2]
    assert 5 <= owners[20:].count("L") <= 10


@pytest.mark.parametrize(("predictions", "more"), [([5.0, 1.1], True), ([1.1, 5.0], False)])
def test_calls_move_to_the_better_predictor(predictions, more):
    allocation = BudgetAllocation(predictions={b"point": predictions})
    allocation.record(b"other", 1.0, is_global=True, improved=False)
    allocation.record(b"point", 1.0, is_global=False, improved=False)
    assert (allocation.global_calls(AllocationPrior(0), 100) > 50) == more
    assert allocation.predictions == {}


def test_calls_move_to_the_search_that_improves():
    allocation = BudgetAllocation()
    for _ in range(5):
        allocation.record(b"", 1.0, is_global=True, improved=True)
        allocation.record(b"", 1.0, is_global=False, improved=False)
    assert 0.5 < allocation.share(AllocationPrior(-2)) < 1


@pytest.mark.parametrize(("loss", "counts"), [(9.0, False), (-9.0, True)])
def test_a_replaced_proposers_result_reaches_the_next_only_if_it_is_the_best(loss, counts):
    scheduler, seen, _ = schedule(context(), 8)
    late = scheduler.propose(seen, 1, NOTHING, Taken())
    scheduler.machine.active.finished = True
    scheduler.machine.restarts.may_search_coordinates = False
    scheduler.propose(seen, 1, late, Taken())
    assert scheduler.unowned == set(keys_of(late))
    seen = Observations.joined([seen, observed(late, lambda _: loss)])
    scheduler.observe(seen, np.array([8]), 1)
    scheduler.propose(seen, 1, NOTHING, Taken())
    local = scheduler.machine.local_search
    assert (local is not None and local.best == 8, scheduler.unowned) == (counts, set())


def test_one_integer_among_reals_moves_the_prior_only_a_little():
    def share(integers):
        kinds = [Integer(0, 9)] * integers + [Real(0, 1)] * (6 - integers)
        shared = context(dict(zip("abcdef", kinds, strict=True)))
        return BudgetAllocation().share(prior_of(shared, observed(np.zeros((1, 6)), sum, shared)))

    assert share(0) < share(1) < 0.05 < share(2) < share(3) < share(6) == 0.75
