"""Sensitivities from calls that are told around a known point, which is quicker than a search."""

import json

import numpy as np
import pytest
from scipy.optimize import LinearConstraint

from araco_opt import AracoOptimizer, Real, SumOfSquares
from araco_opt._posterior.output_model import OutputModel
from araco_opt._report.forms import as_json
from araco_opt._report.summary import Summary

WIDE = [(0, 1e9), (0, 3)]


def told(fun, centre, bounds=((-3, 3),) * 2, radius=0.01, count=16, **options):
    """The calls are at the centre and around it, within the bounds."""
    points = centre + radius * np.random.default_rng(0).normal(size=(count, len(centre)))
    ends = [(each.low, each.high) if isinstance(each, Real) else each for each in bounds]
    points = np.vstack([centre, points.clip(*np.transpose(ends))])
    optimizer = AracoOptimizer(bounds=list(bounds), random_state=0, **options)
    optimizer.tell(points, [fun(point) for point in points])
    return optimizer


def bowl(x):
    return {"f": (x - 1) @ (x - 1), "sum": x.sum(), "twice": 2 * x.sum(), "each": x}


def limited(centre, subject_to, fun=bowl, **options):
    return told(fun, centre, objective="f", subject_to=subject_to, **options).result()


def text(result):
    return " ".join(repr(result).split())


@pytest.mark.parametrize("count", [2, 16])
def test_a_limit_is_not_called_free_before_the_search_reaches_it(count):
    result = limited([-1, -1], {"sum": (None, 1)}, count=count)
    assert result.multipliers is None
    assert "not show what relaxing a limit would gain" in text(result)


def test_a_limit_at_the_end_of_a_curved_valley_is_not_called_free():
    def valley(x):
        return {"f": 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2, "first": x[0]}

    assert limited([0.5, 0.25], {"first": (None, 0.8)}, valley, radius=0.5).multipliers is None


def test_an_output_that_is_cut_off_at_its_limit_has_no_multiplier():
    def excess(x):
        return {"f": bowl(x)["f"], "excess": max(x.sum() - 1, 0)}

    assert limited([0.5, 0.5], {"excess": (None, 0)}, excess).multipliers is None


@pytest.mark.filterwarnings("ignore:.*(bounds|constraints)")
@pytest.mark.parametrize(
    ("subject_to", "options", "expected"),
    [
        ({"sum": (None, 1), "twice": (None, 2)}, {}, {"sum": 0, "twice": 0}),
        ({"sum": (None, 1), "each": (None, 0.5)}, {}, {"sum": 0, "each": 0}),
        ({"sum": (None, 1)}, {"bounds": [(0, 0.5)] * 2}, {"sum": 0}),
        ({"sum": (None, 1)}, {"constraints": lambda x: 1 - x.sum()}, {"sum": 0}),
        ({"sum": (1, 1)}, {"bounds": [(0, 0.5)] * 2}, {"sum": 0}),
        ({"sum": (1, 1), "twice": (None, 3)}, {}, {"sum": 1, "twice": 0}),
        ({"sum": (None, 1), "each": (None, 0.6)}, {"bounds": WIDE}, {"sum": 1, "each": 0}),
        ({"sum": (None, 1)}, {"bounds": WIDE, "constraints": lambda x: 4 - x @ x}, {"sum": 1}),
    ],
)
def test_a_multiplier_is_the_gain_from_relaxing_that_limit_alone(subject_to, options, expected):
    result = limited([0.5, 0.5], subject_to, count=24, **options)
    assert result.multipliers == pytest.approx(expected, rel=0.01)
    assert ("No limit binds on its own." in text(result)) == (not any(expected.values()))


def test_a_bound_that_a_limit_backs_up_gains_only_the_difference():
    def plan(x):
        return {"f": -3 * x[0] - 2 * x[1], "sum": x.sum()}

    result = limited([1, 1], {"sum": (None, 2)}, plan, bounds=[(0, 1)] * 2)
    assert result.bound_multipliers == pytest.approx({0: 1, 1: 0}, rel=0.01)


@pytest.mark.parametrize("first", [(-3, 0.5), Real(0.01, 0.5, log=True)])
@pytest.mark.parametrize(("direction", "sign"), [("minimize", 1), ("maximize", -1)])
def test_a_bound_has_a_multiplier_in_the_users_units(first, direction, sign):
    optimizer = told(lambda x: sign * bowl(x)["f"], [0.5, 1], [first, (0, 3)], direction=direction)
    result = optimizer.result()
    assert (result.multipliers, result.bound_multipliers) == ({}, pytest.approx({0: 1}, rel=0.01))
    sentence = "The bound on x0 binds: the objective would improve by about 1 for each unit"
    assert sentence in text(result)
    assert list(json.loads(as_json(Summary(result)))["bound_multipliers"]) == ["0"]


def test_a_share_of_a_mixture_has_a_multiplier_too():
    shares = np.random.default_rng(0).normal([0.7, 0], 0.01, (16, 2)).clip(0)
    points = np.array([[a, 1 - a - c, c] for a, c in [(0.7, 0), *shares]])
    mixed = LinearConstraint([1, 1, 1], 1, 1)
    optimizer = AracoOptimizer(bounds=[(0, 1), (0, 1), (0, 2)], constraints=mixed)
    optimizer.tell(points, ((points - [1, 0.6, -0.4]) ** 2).sum(axis=1))
    assert optimizer.result().bound_multipliers == pytest.approx({2: 1.4}, rel=0.01)


@pytest.mark.parametrize(
    "roughen",
    [
        lambda f, x: f + 0.02 * np.sin(1e6 * x.prod()),
        lambda f, x: round(f, 1),
        lambda f, x: round(f, 2),
        lambda f, x: f * 1e300,
    ],
    ids=["wavy", "flat", "stairs", "overflowing"],
)
def test_an_objective_without_a_clear_slope_gives_no_multiplier_of_a_bound(roughen):
    optimizer = told(lambda x: roughen(bowl(x)["f"], x), [0.5, 1], [(0, 0.5), (0, 3)], 0.05)
    result = optimizer.result()
    assert (result.at_bounds, result.bound_multipliers) == ([0], None)
    assert "what relaxing a bound would gain" in text(result)


def test_nothing_is_fitted_if_nothing_holds_the_answer_back(monkeypatch):
    monkeypatch.setattr("araco_opt._sensitivity.Neighbourhood", None)
    assert told(lambda x: bowl(x)["f"], [1, 1]).result().bound_multipliers == {}


def test_the_noisy_answer_and_its_multipliers_share_one_tuning(monkeypatch):
    noise = np.random.default_rng(1).normal

    def noisy(x):
        return {name: bowl(x)[name] + noise(0, 0.003) for name in ("f", "sum")}

    options = {"objective": "f", "subject_to": {"sum": (None, 1)}, "noisy": True}
    optimizer = told(noisy, [0.5, 0.5], radius=0.2, count=24, **options)
    optimizer._engine.answer()
    monkeypatch.setattr(OutputModel, "tune", None)
    assert optimizer.result().multipliers == pytest.approx({"sum": 1}, rel=0.1)


def line(x, scatter=(0.1, -0.2, 0.1)):
    """The best fit is at (2, 1), since the scatter is at right angles to both slopes."""
    return {"r": (x[0] - 2) + (x[1] - 1) * np.array([-1, 0, 1]) + np.array(scatter)}


@pytest.mark.filterwarnings("ignore:No output has changed")
@pytest.mark.parametrize(
    ("fun", "bounds", "expected"),
    [
        (line, WIDE, np.sqrt([0.02, 0.03])),
        (lambda x: line([2, 1]), [(0, 3)] * 2, [np.inf] * 2),
        (lambda x: line([2, 1], 0), [(0, 3)] * 2, [np.inf] * 2),
        (lambda x: line([x[0], 1]), WIDE, [0.1, np.inf]),
        (lambda x: line([2, x[1]]), WIDE, [np.inf, np.sqrt(0.015)]),
        (lambda x: line([x[0], 1], 0), [(0, 3)] * 2, [0, np.inf]),
    ],
)
def test_standard_errors_of_unused_parameters_and_within_wide_bounds(fun, bounds, expected):
    result = told(fun, [2, 1], bounds, objective=SumOfSquares("r")).result()
    assert result.stderr == pytest.approx(expected, rel=0.01)
    assert result.bound_multipliers == {}
