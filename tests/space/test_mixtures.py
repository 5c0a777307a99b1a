import numpy as np
import pytest
from scipy.optimize import LinearConstraint

from araco_opt import AracoOptimizer, Integer, Real
from araco_opt._space.mixtures import compensated, equalities_met_by
from araco_opt._space.space import Space

TOTAL = np.array([[1.0, 1, 1, 0]])


def space_of(kind):
    return Space(dict.fromkeys("abcd", kind(0, 100)))


@pytest.mark.parametrize(
    ("kind", "recipe", "first", "expected"),
    [
        (Real, [40, 20, 40, 7], 70, [70, 10, 20, 7]),
        (Real, [40, 20, 40, 7], 10, [10, 40, 50, 7]),  # the third stops at its bound
        (Real, [100, 0, 0, 7], 60, [60, 20, 20, 7]),
        (Integer, [40, 20, 40, 7], 41, [41, 20, 39, 7]),
        (Real, [40, 20, 40, 7], 101, None),
    ],
)
def test_the_other_shares_make_up_the_difference(kind, recipe, first, expected):
    rows, moved = np.array([recipe], float), np.array([[first, *recipe[1:]]], float)
    ends = np.array([[0] * 4, [100, 100, 50, 100]])
    moved, is_mixed = compensated(space_of(kind), TOTAL, rows, moved, ends)
    assert (moved[0].round(6).tolist() if is_mixed[0] else None) == expected


def test_rounded_recipes_show_their_equality():
    rows = np.random.default_rng(0).uniform(0, 50, (12, 4))
    assert not len(equalities_met_by(space_of(Real), rows))
    rows[:, 2] = 100 - rows[:, 0] - rows[:, 1]
    matrix = equalities_met_by(space_of(Real), rows.round(1))
    assert matrix / matrix[0, 0] == pytest.approx(TOTAL, rel=0.01)


@pytest.mark.parametrize(("total", "step", "value"), [(1, 0.05, 0.25), (100, 0.5, 12.5)])
def test_a_stepped_share_can_be_fixed(total, step, value):
    share = Real(0.1 * total, 0.6 * total, bounds=(0, total))
    domain = {"a": share, "b": Real(0.1 * total, 0.3 * total, step=step), "c": share}
    mixture = LinearConstraint([1, 1, 1], total, total)
    points = AracoOptimizer(domain, constraints=mixture, random_state=0).ask(3, fixed={"b": value})
    assert [point["b"] for point in points] == [value] * 3
    assert [sum(point.values()) for point in points] == pytest.approx([total] * 3)
