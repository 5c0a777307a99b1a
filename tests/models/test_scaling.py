import numpy as np
import pytest

from araco_opt import Real
from araco_opt._models.algebra import distances
from araco_opt._models.scaling import FeatureScaling
from araco_opt._space.parsing import parse_variables
from araco_opt._space.space import Space


def space_of(domain):
    return Space(parse_variables(domain, None)).search_space


def test_a_box_goes_from_minus_one_to_one_even_if_it_has_no_width():
    low, high = np.array([2.0, 5]), np.array([6.0, 5])
    scaling = FeatureScaling.of_box(space_of([(0, 9)] * 2), low, high)
    assert scaling.features_of(np.array([low, high, [4, 7]])).tolist() == [[-1, 0], [1, 0], [0, 2]]


def test_axes_turn_the_frame():
    axes = np.array([[1.0, 1], [1, -1]])
    scaling = FeatureScaling(space_of([(0, 9)] * 2), np.ones(2), np.full(2, 2.0), axes)
    assert scaling.features_of(np.array([[3.0, 3], [3, -1]])) == pytest.approx(np.eye(2))


def test_choices_are_one_apart_and_a_variable_that_does_not_apply_is_at_the_centre():
    space = space_of({"kind": ["a", "b", "c"], "size": Real(0, 8, when={"kind": "a"})})
    scaling = FeatureScaling(space, np.array([0, 1.0]), np.ones(1))
    features = scaling.features_of(np.array([[0, 1.0], [1, 4], [2, 4]]))
    assert not features[0].any()
    assert distances(features, features) == pytest.approx(1 - np.eye(3))
