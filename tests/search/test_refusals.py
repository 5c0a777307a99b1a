"""A value that the estimator refuses teaches the search a bound."""

import numpy as np
import pytest
from sklearn.base import BaseEstimator

from araco_opt import AracoSearchCV, Integer, Real
from araco_opt._search.refusals import Refusals

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.FitFailedWarning")


class Booster(BaseEstimator):
    """It declares no valid intervals, and is the better the larger its shares are."""

    def __init__(self, rows=1, columns=1, rate=0.1, message=""):
        self.rows, self.columns, self.rate, self.message = rows, columns, rate, message

    def fit(self, X, y=None):
        for name in ("rows", "columns"):
            if (value := getattr(self, name)) > 1:
                raise ValueError(self.message.format(name=name, value=value))
        return self

    def score(self, X, y=None):
        return self.rows + self.columns - np.log10(self.rate / 5) ** 2


@pytest.mark.slow
@pytest.mark.parametrize(
    "message", ["[09:41:07] value {value:g} for {name} exceeds [0,1]", "line 367: <= (1.0)", "bad"]
)
def test_each_share_costs_one_candidate_and_other_ranges_still_grow(message, tmp_path):
    space = {"rows": Real(0.5, 1), "columns": Real(0.3, 0.8), "rate": Real(0.01, 0.3, log=True)}
    options = {"cv": 2, "n_iter": 35, "random_state": 0, "checkpoint": tmp_path / "search"}
    for _ in range(2 if message == "bad" else 1):  # the second time from the checkpoint
        search = AracoSearchCV(Booster(message=message), space, **options).fit(np.zeros((4, 1)))
        assert 1 <= np.isnan(search.cv_results_["mean_test_score"]).sum() <= 2
        assert search.search_ranges_["rows"]["limits"][1] == 1
        assert search.best_score_ > 1.8


VARIABLES = {"pca__n": Integer(2, 10, bounds=(1, 100)), "C": Real(1, 10, log=True, bounds=(0, 1e9))}


def upper_bounds(refusals, message, **params):
    traceback = f'Traceback (most recent call last):\n  File "n.py", line 77\nValueError: {message}'
    narrowed = refusals.narrowed(VARIABLES, {"pca__n": 5, "C": 5.0} | params, traceback)
    return {name: variable.bounds[1] for name, variable in narrowed.items()}


def test_the_message_names_the_parameter_and_its_bound():
    message = "n=80 must be between 0 and 56"
    assert upper_bounds(Refusals(), message, pca__n=80, C=1e3) == {"pca__n": 56}
    assert upper_bounds(Refusals(), message, C=1e3) == {}


def test_without_a_hint_the_bound_is_halfway_back_and_then_the_last_good_value():
    refusals = Refusals()
    refusals.accept({"pca__n": 5, "C": 100.0})
    assert upper_bounds(refusals, "diverged", pca__n=80, C=1e4) == {}
    assert upper_bounds(refusals, "diverged", C=1e4) == {"C": 1000}
    assert upper_bounds(refusals, "diverged", C=900.0) == {"C": 100}
