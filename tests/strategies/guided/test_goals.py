import sys

import moocore
import numpy as np
import pytest

from araco_opt._models.gp import IndependentGPs
from araco_opt._models.taylor_gp import TaylorGP
from araco_opt._strategies.guided.goals.acquisition import Acquisition
from araco_opt._strategies.guided.goals.ehvi import (
    ExpectedHypervolumeImprovement,
)
from araco_opt._strategies.guided.goals.feasibility import (
    ViolatedLimits,
    binary_constraints,
    made_safer,
    penalties_as_failures,
)
from araco_opt._strategies.guided.goals.merit import Merit
from araco_opt._strategies.guided.goals.value import LowerConfidenceBound

from .parts import CLOUD, context, observed

KINDS = {
    "value": {"width": 1},
    "residuals": {"width": 2, "squares": True},
    "front": {"width": 2, "signs": (1, -1)},
}


def given(shared, rows):
    rows = np.array(rows, float).reshape(len(rows), -1)
    return shared.layout.observations(CLOUD[: len(rows)], rows)


def test_a_front_ranks_by_dominance_and_then_by_violation():
    shared = context(width=3, signs=(1, -1), low=[0], high=[9])
    seen = given(shared, [[5, 5, 0], [0, 9, 20], [1, 1, 0], [6, 4, 0], [0, 9, 10], [np.nan] * 3])
    goal, rows = shared.goal, np.arange(6)
    assert goal.best(seen).tolist() == [0, 2]
    assert goal.sorted(seen, rows).tolist() == [2, 0, 3, 4, 1, 5]
    assert goal.improves(seen, rows, 0).tolist() == [True, False, True, False, False, False]
    assert goal.best(seen[[1, 4, 5]]).tolist() == [1]


@pytest.mark.parametrize("kind", KINDS.values(), ids=KINDS)
def test_targets_and_losses_go_there_and_back(kind):
    shared = context(**kind)
    seen, goal = observed(CLOUD[:9], lambda x: x[: kind["width"]], shared), shared.goal
    losses = goal.losses(seen)
    assert goal.losses_of(seen, goal.targets(seen, np.arange(9))) == pytest.approx(losses)
    doubled = shared.layout.observations(seen.points, goal.with_losses(seen.outputs, 2 * losses))
    assert goal.losses(doubled) == pytest.approx(2 * losses)


@pytest.mark.parametrize("kind", KINDS.values(), ids=KINDS)
def test_a_limit_that_holds_is_no_signal(kind):
    shared, own = context(**{**kind, "width": kind["width"] + 1}, low=[0], high=[9]), kind["width"]
    flat = [[1] * own + [limited] for limited in (2, 3)] + [[np.nan] * (own + 1)]
    assert not shared.goal.has_signal(given(shared, flat))
    assert shared.goal.has_signal(given(shared, [*flat, [1] * own + [10]]))
    assert shared.goal.has_signal(given(shared, [*flat, [1] * (own - 1) + [2, 2]]))


@pytest.mark.parametrize(
    ("values", "failures"),
    [
        ([1, 1e10, 2, 1e10], 2),
        ([-5, 9999, -4, 9999, np.nan], 3),
        ([1, 2, 1e10], 0),  # not repeated
        ([0, 0, 1, 1], 0),  # a step
        ([1, 2, 50, 50], 0),
        ([1e10, 1e10], 0),
        ([1, 2, sys.float_info.max], 1),
        ([1e200, 2e200, 3e200], 0),
    ],
)
@pytest.mark.parametrize("column", ["value", "objective", "upper limit", "lower limit"])
def test_a_huge_value_is_a_failure_if_it_repeats_or_stands_for_inf(values, failures, column):
    values = np.array(values, float)
    others = np.where(np.isnan(values), np.nan, np.arange(len(values)))
    shared, columns = {
        "value": (context(), [values]),
        "objective": (context(width=2, signs=(1, -1)), [others, -values]),
        "upper limit": (context(width=2, low=[-np.inf], high=[0.5]), [others, values]),
        "lower limit": (context(width=2, low=[-0.5], high=[np.inf]), [others, -values]),
    }[column]
    seen = given(shared, np.column_stack(columns))
    assert penalties_as_failures(shared.goal, seen).failed.sum() == failures


def test_a_huge_value_that_meets_its_limit_is_no_penalty():
    shared = context(width=2, low=[2], high=[np.inf])
    seen = given(shared, [[0, 1], [1, 1e10], [2, 3], [3, 1e10]])
    assert not penalties_as_failures(shared.goal, seen).failed.any()


def test_only_a_two_valued_output_is_a_binary_constraint():
    shared = context(width=3, low=[0, 0], high=[0.5, 0.5])
    seen = observed(CLOUD[:12], lambda x: [*x, 5.0 * (x[1] > 0)], shared)
    columns, failing = binary_constraints(shared.layout, seen, np.arange(12))
    assert (columns.tolist(), failing.tolist()) == ([False, True], (CLOUD[:12, 1] > 0).tolist())


def test_only_an_output_that_misses_its_limit_is_made_safer_and_only_up_to_it():
    layout = context(width=4, low=[0, -np.inf, 1], high=[10, 5, 1]).layout
    assert made_safer(layout, np.array([2.0, 6, 1]), np.full(3, 3.0)).tolist() == [2, 5, 1]


def test_violated_limits_are_modelled_with_high_values_bad_and_the_rest_as_one():
    layout = context(width=13, low=[-1] * 12, high=[1] * 12).layout
    outputs = np.column_stack([np.zeros(11), np.diag([-2.0, *[2] * 10]), np.zeros(11)])
    limits = ViolatedLimits(layout, outputs, np.zeros(12, dtype=bool))
    assert (limits.columns.tolist(), limits.values[0, 0]) == (list(range(8)), 2)
    assert (limits.values[:, 8] > limits.bounds[1, 8]).tolist() == [False] * 8 + [True] * 3


def test_an_acquisition_prefers_feasible_points_and_without_a_utility_only_those():
    model = TaylorGP().fit(CLOUD[:20], np.column_stack([CLOUD[:20, 0], -CLOUD[:20, 0]]))
    points, bounds = np.outer([-0.9, -0.4, 0.5], [1, 0]), np.array([[-np.inf], [0.5]])
    assert Acquisition(model, LowerConfidenceBound(), bounds).score(points, 1).argmin() == 1
    beyond, *within = Acquisition(model, None, bounds).score(points, 1)
    assert (beyond > 10, within) == (True, pytest.approx([0, 0]))


@pytest.mark.parametrize("count", [2, 3, 4])
def test_a_sure_improvement_is_the_gain_in_hypervolume(count):
    rng, reference = np.random.default_rng(count), np.full(count, 1.1)
    front, new = rng.dirichlet(np.ones(count), 30), rng.random((20, count)) * 0.6
    identity = IndependentGPs([]).fit(new, np.zeros(new.shape))
    utility = ExpectedHypervolumeImprovement(identity, front[1:], reference)
    utility.assume(front[:1])
    volumes = [moocore.hypervolume(np.vstack([front, each]), ref=reference) for each in new]
    gains = np.array(volumes) - moocore.hypervolume(front, ref=reference)
    assert np.exp(-utility.score(new, 0 * new, 0)) == pytest.approx(gains, abs=1e-7)


def test_the_merit_trades_loss_for_violation_unless_a_left_out_column_decides():
    layout = context(width=3, low=[-np.inf, 1], high=[0, 1]).layout
    merit, centre = Merit(layout, 2, np.array([4, np.inf]), penalty=3), np.array([10.0, 8, 1])
    assert merit.real_change(np.array([12.0, 4, 1]), centre) == 2 / 2 - 3 * 4 / 4
    assert merit.real_change(np.array([0.0, 0, 0]), centre) == np.inf
