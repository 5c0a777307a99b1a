"""A booster's number of trees, which is scored in stages."""

import numpy as np
import pytest
from sklearn.base import clone
from sklearn.calibration import CalibratedClassifierCV
from sklearn.compose import TransformedTargetRegressor
from sklearn.datasets import make_regression
from sklearn.ensemble import GradientBoostingRegressor, HistGradientBoostingClassifier
from sklearn.model_selection import FixedThresholdClassifier, cross_validate
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler

from araco_opt import AracoSearchCV, Integer, Real

X, Y = make_regression(120, 4, noise=400, random_state=0)
RATE = Real(0.2, 0.6, grow=False)


def lightgbm(**options):
    kind = pytest.importorskip("lightgbm").LGBMRegressor
    return kind(n_estimators=12, min_child_samples=5, verbose=-1, n_jobs=1, **options)


def xgboost():
    return pytest.importorskip("xgboost").XGBRegressor(n_estimators=12, n_jobs=1)


def trees():
    return GradientBoostingRegressor(n_estimators=12, subsample=0.8, random_state=0)


def histograms():
    return HistGradientBoostingClassifier(max_iter=12, min_samples_leaf=3)


def searched(model, name, y=Y, variable=None, **options):
    rate = name.replace("n_estimators", "learning_rate").replace("max_iter", "learning_rate")
    space = {name: variable or Integer(2, 12, grow=False), rate: RATE}
    options = {"n_iter": 3, "cv": 2, "random_state": 0, "error_score": "raise"} | options
    return AracoSearchCV(model, space, **options).fit(X, y)


@pytest.mark.parametrize(
    ("make", "name"),
    [
        (lightgbm, "n_estimators"),
        (xgboost, "n_estimators"),
        (lambda: Pipeline([("scale", StandardScaler()), ("gb", trees())]), "gb__n_estimators"),
        (lambda: TransformedTargetRegressor(trees()), "regressor__n_estimators"),
        (lambda: FixedThresholdClassifier(histograms(), threshold=0.4), "estimator__max_iter"),
    ],
)
def test_each_score_is_that_of_a_fit_with_its_parameters(make, name):
    model, is_binary = make(), name.endswith("max_iter")
    y, metrics = (Y > 0, ["neg_log_loss", "f1"]) if is_binary else (Y, ["r2", "explained_variance"])
    options = {"scoring": metrics, "return_train_score": True}
    search = searched(model, name, y, refit=metrics[0], **options)
    table = search.cv_results_
    assert name not in search.optimizer_result_.variables
    assert min(params[name] for params in table["params"]) < 8
    for row, params in enumerate(table["params"]):
        again = cross_validate(clone(model).set_params(**params), X, y, cv=2, **options)
        for key in again.keys() - {"fit_time", "score_time"}:
            assert table[f"mean_{key}"][row] == pytest.approx(again[key].mean(), rel=1e-9)
    assert search.search_ranges_[name]["limits"] == (2, 12)


@pytest.mark.parametrize("variable", [[3, 7, 11], Integer(3, 11, step=4, grow=False)])
def test_only_allowed_numbers_are_taken(variable):
    table = searched(trees(), "n_estimators", variable=variable).cv_results_
    assert set(table["param_n_estimators"]) <= {3, 7, 11}


def test_the_number_grows_while_more_trees_help():
    search = searched(
        trees().set_params(n_estimators=2), "n_estimators", X[:, 0], Integer(2, 4), n_iter=6
    )
    assert search.search_ranges_["n_estimators"]["left_start"]
    assert search.best_score_ > 0.9


@pytest.mark.parametrize("coarse", [[2, 12, 80], Integer(12, 92, step=40, grow=False)])
def test_the_number_gets_from_one_coarse_step_to_the_next(coarse):
    space = {"n_estimators": coarse, "learning_rate": Real(0.02, 0.03, grow=False)}
    search = AracoSearchCV(trees(), space, n_iter=4, cv=2, random_state=0).fit(X, X[:, 0])
    assert search.cv_results_["params"][0]["n_estimators"] == 12
    assert search.best_params_["n_estimators"] >= 80


@pytest.mark.parametrize(
    ("make", "name", "options"),
    [
        (lambda: lightgbm(boosting_type="dart"), "n_estimators", {}),
        (lambda: lightgbm(num_boost_round=9), "n_estimators", {}),
        (lambda: lightgbm(max_iter=9), "n_estimators", {}),
        (lambda: CalibratedClassifierCV(histograms(), cv=2), "estimator__max_iter", {"y": Y > 0}),
        (trees, "n_estimators", {"refit": lambda table: 0}),
    ],
)
@pytest.mark.filterwarnings("ignore:Found `.*` in params")
def test_it_is_a_plain_variable_where_stages_would_mislead(make, name, options):
    assert name in searched(make(), name, n_iter=1, **options).optimizer_result_.variables


@pytest.mark.parametrize("prune", [False, True])
def test_a_resumed_search_is_the_unbroken_one(tmp_path, prune):
    options = {"checkpoint": tmp_path / "search.jsonl", "prune": prune}
    searched(trees(), "n_estimators", n_iter=4, **options)
    resumed = searched(trees(), "n_estimators", n_iter=7, **options).cv_results_
    whole = searched(trees(), "n_estimators", n_iter=7, prune=prune).cv_results_
    assert resumed["params"] == whole["params"]
    np.testing.assert_array_equal(resumed["mean_test_score"], whole["mean_test_score"])


def test_a_given_number_is_tried_as_it_is():
    given = [{"n_estimators": 11, "learning_rate": 0.5}, {"n_estimators": 2, "learning_rate": 0.5}]
    assert (
        searched(trees(), "n_estimators", initial_params=given).cv_results_["params"][:2] == given
    )
    with pytest.raises(ValueError, match="out of bounds"):
        searched(trees(), "n_estimators", initial_params={"n_estimators": 99})


def test_the_last_candidate_is_the_best_one_at_a_third_of_its_rate():
    space = {"n_estimators": Integer(2, 12), "learning_rate": Real(0.2, 0.6), "max_depth": [1, 2]}
    table = AracoSearchCV(trees(), space, n_iter=10, cv=2, random_state=0).fit(X, Y).cv_results_
    best, last = table["params"][table["mean_test_score"][:-1].argmax()], table["params"][-1]
    assert last["learning_rate"] == pytest.approx(best["learning_rate"] / 3)
    assert last["max_depth"] == best["max_depth"]
    assert last["n_estimators"] > best["n_estimators"]
