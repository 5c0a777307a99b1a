"""How model families share a search, as a list of spaces or by `when`."""

import json
from math import exp, log, log10

import numpy as np
import pandas as pd
import pytest
from helpers import FIXTURES, with_checksum
from sklearn.base import BaseEstimator
from sklearn.datasets import make_regression
from sklearn.ensemble import GradientBoostingRegressor
from sklearn.linear_model import Ridge
from sklearn.pipeline import Pipeline

from araco_opt import AracoSearchCV, Categorical, Integer, Real, plot

X, Y = make_regression(60, 3, noise=10, random_state=0)
LINE, TREES = Ridge(), GradientBoostingRegressor(n_estimators=6, random_state=0)
BY_WHEN = {
    "model": [TREES, LINE],
    "model__n_estimators": Integer(2, 6, when={"model": [TREES]}),
    "model__learning_rate": Real(0.3, 0.9, log=True, when={"model": [TREES]}),
    "model__alpha": Real(1e3, 1e4, log=True, when={"model": [LINE]}),
}


def search(space=BY_WHEN, **options):
    options = {"n_iter": 12, "cv": 2, "random_state": 0} | options
    return AracoSearchCV(Pipeline([("model", Ridge())]), space, **options).fit(X, Y)


class Either(BaseEstimator):
    """The line is better at first, and the booster once it is tuned."""

    def __init__(self, family="line", a=1.0, rate=0.3, leaves=40.0):
        self.family, self.a, self.rate, self.leaves = family, a, rate, leaves

    def fit(self, X, y):
        return self

    def score(self, X, y):
        if self.family == "line":
            return -0.4375 - 0.002 * log10(self.a / 0.2) ** 2
        steps = 0.03 * (1 - exp(-0.7 * log(self.rate / 0.03) ** 2))
        return -0.425 - steps - 0.008 * log(self.leaves / 3) ** 2 - (self.family == "hopeless")


@pytest.mark.parametrize("by_when", [False, True])
def test_a_tuned_leader_yields_to_a_family_with_promise_but_not_to_a_hopeless_one(by_when):
    when = [{"family": ["line"]}, {"family": ["boost", "hopeless"]}] if by_when else [None, None]
    line = {"a": Real(0.01, 10, log=True, when=when[0])}
    boost = {
        "rate": Real(0.02, 0.2, log=True, when=when[1]),
        "leaves": Real(8, 64, log=True, when=when[1]),
    }
    own = {"line": line, "boost": boost, "hopeless": boost}
    space = {"family": list(own)} | line | boost
    space = space if by_when else [{"family": [name]} | each for name, each in own.items()]
    fitted = AracoSearchCV(Either(), space, n_iter=60, cv=2, random_state=0).fit(X, Y)
    counts = pd.Series(fitted.cv_results_["param_family"]).value_counts()
    assert fitted.best_score_ > -0.426
    assert counts["hopeless"] < 8 < 25 < counts["boost"]


def test_each_family_begins_with_its_own_settings_and_the_estimators_family_first():
    first, second = search(n_iter=2).cv_results_["params"]
    assert first == {"model": LINE, "model__alpha": 1}
    assert second == {"model": TREES, "model__n_estimators": 6, "model__learning_rate": 0.1}


def test_a_family_that_was_only_pruned_has_an_estimate():
    fitted = search(prune=True, cv=4)
    table = pd.DataFrame(fitted.cv_results_)
    trees = table[table["param_model"] == TREES]
    assert trees["pruned"].all()
    assert -1 < trees["estimated_test_score"].max() < fitted.best_score_
    assert table["estimated_test_score"].max() == fitted.best_score_


def test_the_model_takes_no_estimate_for_a_measurement():
    fitted = search({"model__alpha": Real(1, 1e3, log=True)}, prune=True, cv=4)
    pruned = np.array(fitted.cv_results_["params"])[fitted.cv_results_["pruned"]].tolist()
    low, high = fitted.model().interval(pruned)
    assert len(pruned) > 1
    assert (low < high).all()
    assert plot.slices(fitted).figure.axes


def test_conditions_within_a_family_still_hold():
    solver = Categorical(["svd", "lsqr"], when={"model": [LINE]})
    tol = Real(1e-5, 1e-3, log=True, when={"model__solver": ["lsqr"]})
    rows = search(BY_WHEN | {"model__solver": solver, "model__tol": tol}).cv_results_["params"]
    kinds = {(row.get("model__solver"), "model__tol" in row) for row in rows}
    assert kinds == {(None, False), ("svd", False), ("lsqr", True)}


def test_a_released_checkpoint_of_mixed_batches_and_searched_trees_opens_whole(tmp_path):
    header, *lines = (FIXTURES / "v2" / "search-families.jsonl").read_text().splitlines()
    # Its digests hold the parameters of one release of scikit-learn.
    header = with_checksum(json.loads(header) | {"digests": {}}).decode().strip()
    (path := tmp_path / "search.jsonl").write_text("\n".join([header, *lines, ""]))
    saved = [row for line in lines for row in json.loads(line)["points"]]
    scores = [fit["test_scores"] for line in lines for fit in json.loads(line)["fits"]]
    for n_iter in 16, 18:  # the second time, the file has lines of both releases
        table = search(checkpoint=path, n_iter=n_iter, batch_size=3).cv_results_
        assert len(table["params"]) == n_iter
        assert table["split1_test_score"][:15].tolist() == scores[1::2]
        for params, row in zip(table["params"], saved, strict=False):
            values = [params[name] for name in BY_WHEN if name in params]
            assert values == ([LINE, row[3]] if row[0] else [TREES, *row[1:3]])


@pytest.mark.filterwarnings("ignore:n_iter")
def test_a_model_of_too_few_candidates_names_the_family_as_the_cause():
    with pytest.raises(ValueError, match=r"family, which got only \d of the 5 candidates"):
        plot.slices(search(n_iter=5))


def test_patience_counts_the_candidates_since_the_best_over_all_spaces():
    found = search([{"model__alpha": Real(0.1, 10)}, {"model": [TREES]}], n_iter=90, patience=3)
    assert len(found.cv_results_["params"]) == found.best_index_ + 4


def test_ftol_ends_a_search_near_its_best_score():
    space = {"model__alpha": Real(10, 100, log=True)}
    early, whole = search(space, n_iter=40, ftol_abs=1e-3), search(space, n_iter=40)
    assert len(early.cv_results_["params"]) < 40
    assert early.best_score_ == pytest.approx(whole.best_score_, abs=1e-3)
