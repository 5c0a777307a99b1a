import math

import numpy as np
import pytest
from helpers import bowl

from araco_opt import Integer, Real
from araco_opt._colony.batch import Taken
from araco_opt._space.search_space import keys_of
from araco_opt._strategies.guided.regions import metric
from araco_opt._strategies.guided.regions.radius import RatioRule, success_rule
from araco_opt._strategies.guided.regions.training_set import Selection
from araco_opt._strategies.guided.regions.transform import InputTransform

from .parts import CLOUD, context, observed, training_set, trust_region


def test_a_metric_update_keeps_the_volume_and_evens_out_curvature():
    trust, hessian = trust_region(), np.array([[50.0, 40], [40, 50]])
    trust.reshape(0, metric.from_hessian(hessian, np.zeros(2)))
    assert np.linalg.det(trust.axes) == pytest.approx(1)
    assert np.linalg.cond(trust.axes @ hessian @ trust.axes) == pytest.approx(1, abs=0.01)
    assert metric.from_likelihood(hessian).trace() == pytest.approx(0)


def test_a_trust_region_keeps_to_the_bounds_width_and_an_integers_step():
    trust = trust_region(bounds=[(-2, 2)] * 2)
    trust.reshape(10)
    assert trust.half_widths() == pytest.approx([4, 4])
    trust = trust_region({"n": Integer(0, 20), "x": (0, 1)})
    trust.reshape(-10)
    assert (trust.half_widths()[0], trust.discrete().tolist()) == (pytest.approx(1), [True, False])
    assert trust.radius() == pytest.approx(math.exp(-10))


def test_a_transform_maps_back_and_forth_and_holds_frozen_variables():
    trust = trust_region({"x": (0, 1e6), "y": (0, 1e-6), "kind": list("abc")})
    trust.reshape(-1, np.array([[0, 0.5], [0.5, 0]]))
    routes, box = np.array([[0.5, -0.25, 2]]), InputTransform.of_box(trust.space, *trust.box())
    for transform in (trust.transform(), box):
        assert transform.to_routes(transform.to_points(routes)) == pytest.approx(routes)
    assert np.linalg.norm(trust.transform().features(routes * [0, 0, 1])) == pytest.approx(1)
    assert (
        trust.transform(np.array([False, False, True])).to_points(routes)[0, 2] == trust.centre[2]
    )


def test_a_training_set_has_the_nearest_calls_best_first_and_rules_out_failures():
    seen = observed(CLOUD[:40], lambda x: np.nan if x[0] > 0.3 else bowl(x))
    training = training_set(context(), seen, 10)
    radii = np.sort(np.linalg.norm(seen.points[~seen.failed], axis=1))
    assert np.sort(np.linalg.norm(training.routes, axis=1)).tolist() == radii[:10].tolist()
    assert (np.diff(training.calls.losses) > 0).all()
    routes = np.array([[-0.5, 0], [0.8, 0], [-0.5, 0.1], [-2, 0]])
    taken = Taken(pending=keys_of(routes[2:3]))
    assert training.screen(routes, taken)[2].tolist() == [True, False, False, False]


def test_failures_do_not_displace_the_other_calls_from_the_pool():
    seen = observed([[5, 5], *CLOUD[:200]], lambda x: 1 if x[0] == 5 else np.nan)
    training = training_set(context(), seen, 10)
    assert (training.rows.tolist(), training.pool[0], len(training.pool)) == ([0], 0, 11)


def test_a_separation_keeps_the_first_call_of_each_cluster():
    features = np.array([[0.5], [0.501], [-0.5], [9], [-0.499], [0]])
    assert Selection(9, radius=1, separation=0.1).order(features).tolist() == [0, 2, 5]


def test_the_box_adds_decades_only_to_a_narrow_log_range():
    box = context({"a": Real(1, 10, log=True), "b": (1, 10)}).box
    assert 2 * box.first.half == pytest.approx([8 * np.log(10), 9])


@pytest.mark.parametrize("kind", [{}, {"width": 2, "signs": (1, 1)}], ids=["value", "front"])
def test_the_box_extends_beyond_best_calls_that_are_the_outermost(kind):
    shared = context(**kind)

    def high_end(*others):
        points = [*CLOUD[:9], *(CLOUD[:5] / 10 + [20, 0]), *others]
        seen = observed(points, lambda x: [bowl(x - [20, 0])] * shared.layout.width, shared)
        return shared.box.around(shared.goal, seen, widens=True).high[0]

    assert 20 < high_end([40, 0]) < 25 < 40 < high_end()


def test_growth_along_a_front_is_limited():
    shared = context(width=2, signs=(1, -1))
    seen = observed(np.outer(np.linspace(0, 1e6, 10), [1, 0]), lambda x: [x[0], x[0]], shared)
    assert shared.box.around(shared.goal, seen, widens=True).high[0] < 10


@pytest.mark.parametrize(
    ("length", "improved", "sign"), [(0.9, True, 1), (0.01, True, -1), (0.9, False, -1)]
)
def test_only_a_long_step_that_improves_grows_the_trust_region(length, improved, sign):
    points, flags = np.full((1, 2), length), np.array([[improved], [False]])
    assert np.sign(success_rule(trust_region(), points, *flags, in_flight=1)) == sign


@pytest.mark.parametrize(
    ("ratios", "least", "most"),
    [([1], 3, 4), ([0.4], 1, 1), ([-0.2], 0.5, 0.5), ([-0.2] * 6, 0.8, 0.9), ([-99] * 6, 0.5, 0.5)],
)
def test_the_ratio_rule_shrinks_slowly_only_where_steps_keep_missing_mildly(ratios, least, most):
    rule = RatioRule()
    assert least <= round(math.exp([rule.change(ratio, 1) for ratio in ratios][-1]), 9) <= most
