"""A search that is given no space, and the sound limits and candidates of any search."""

import numpy as np
import pandas as pd
import pytest
from scipy.sparse import csr_array
from sklearn import ensemble, linear_model, neighbors, neural_network, svm, tree
from sklearn.base import clone, is_classifier
from sklearn.calibration import CalibratedClassifierCV
from sklearn.compose import TransformedTargetRegressor, make_column_transformer
from sklearn.datasets import load_digits, make_regression
from sklearn.decomposition import PCA
from sklearn.feature_selection import SelectFromModel
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.naive_bayes import GaussianNB
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler

from araco_opt import AracoSearchCV, Integer, Real, default_space

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")

X, Y = make_regression(90, 5, noise=20, random_state=0)
SEEDED = {"random_state": 0}


def first_candidates(estimator, space=None, count=3, data=None):
    data = data or (X, Y > 0 if is_classifier(estimator) else Y)
    options = {"n_iter": count, "cv": 2, "error_score": "raise", "random_state": 0}
    return AracoSearchCV(estimator, space, **options).fit(*data), data


@pytest.mark.parametrize(
    "estimator",
    [
        linear_model.LogisticRegression(),
        linear_model.Ridge(),
        linear_model.Lasso(),
        linear_model.ElasticNet(),
        linear_model.SGDClassifier(**SEEDED),
        linear_model.HuberRegressor(),
        svm.SVC(gamma="auto"),
        svm.SVR(kernel="linear"),
        svm.LinearSVC(**SEEDED),
        neighbors.KNeighborsRegressor(),
        tree.DecisionTreeClassifier(**SEEDED),
        ensemble.RandomForestClassifier(3, **SEEDED),
        ensemble.RandomForestRegressor(3, max_features=1, **SEEDED),
        ensemble.ExtraTreesRegressor(3, **SEEDED),
        ensemble.GradientBoostingRegressor(n_estimators=5, max_features="sqrt", **SEEDED),
        ensemble.GradientBoostingRegressor(n_estimators=5, max_depth=None, **SEEDED),
        ensemble.GradientBoostingRegressor(n_estimators=5, **SEEDED),
        ensemble.HistGradientBoostingClassifier(max_iter=5, **SEEDED),
        ensemble.BaggingRegressor(linear_model.Ridge(), 2, **SEEDED),
        neural_network.MLPRegressor(hidden_layer_sizes=(8,), max_iter=5, **SEEDED),
        TransformedTargetRegressor(linear_model.Lasso(), transformer=StandardScaler()),
    ],
    ids=lambda estimator: type(estimator).__name__,
)
def test_the_first_candidate_is_no_worse_than_the_estimator_as_it_is(estimator):
    search, data = first_candidates(estimator)
    own = cross_val_score(estimator, *data, cv=2).mean()
    assert search.cv_results_["mean_test_score"][0] >= own - 1e-12
    assert search.param_distributions_ == default_space(estimator, *data)
    assert search.best_params_.keys() == search.param_distributions_.keys()


def test_the_shortest_search_of_wrong_ranges_is_sound_and_says_that_it_was_short():
    model, data = make_pipeline(PCA(), svm.SVC()), [a[:300] for a in load_digits(return_X_y=True)]
    space = {
        "pca__n_components": Integer(3, 6),
        "svc__C": Real(1e-3, 1e-2, log=True),
        "svc__gamma": Real(0.1, 1, log=True),
    }
    with pytest.warns(UserWarning, match="allowed only 1 candidate,"):
        search = AracoSearchCV(model, space, max_time=1e-9, n_iter=None, prune=True).fit(*data)
    assert search.best_score_ == pytest.approx(cross_val_score(model, *data).mean(), abs=0.01)


def test_ranges_are_scaled_to_what_the_estimator_gets():
    table = pd.DataFrame({"size": 1000 * X[:, 0], "kind": list("abc") * 30})
    columns = make_column_transformer((StandardScaler(), ["size"]), (OneHotEncoder(), ["kind"]))
    features = clone(columns).fit_transform(table)
    gamma = default_space(make_pipeline(columns, svm.SVR()), table, Y)["svr__gamma"]
    assert gamma.high == pytest.approx(3 / 4 / features.var(), rel=0.05)
    small, large = (default_space(svm.SVR(), X, unit * Y)["C"].low for unit in (1, 1000))
    assert large == pytest.approx(1000 * small)


def test_only_parts_that_predict_are_tuned_and_only_where_a_parameter_counts():
    voters = [("line", svm.SVC(kernel="linear")), ("bayes", GaussianNB())]
    voters += [("calibrated", CalibratedClassifierCV(linear_model.RidgeClassifier()))]
    model = make_pipeline(SelectFromModel(linear_model.Lasso()), ensemble.VotingClassifier(voters))
    assert list(default_space(model)) == [
        "votingclassifier__line__C",
        "votingclassifier__calibrated__estimator__alpha",
    ]


def test_an_unknown_estimator_is_shown_a_space():
    with pytest.raises(ValueError, match=r'{"gaussiannb__var_smoothing": Real\(1e-10, 1e-08, log'):
        AracoSearchCV(make_pipeline(GaussianNB())).fit(X, Y > 0)
    with pytest.raises(TypeError, match="an instance"):
        default_space(svm.SVC)


@pytest.mark.parametrize(
    ("variable", "limits"),
    [
        (Real(0.03, 0.3, log=True), (1e-3, 1)),
        (Real(0.03, 2, log=True), (1e-3, 2)),
        (Real(0.03, 0.3, log=True, bounds=(None, 50)), (1e-3, 50)),
    ],
)
def test_a_well_known_parameter_grows_within_sound_limits(variable, limits):
    model = make_pipeline(ensemble.GradientBoostingRegressor(n_estimators=1))
    name = "gradientboostingregressor__learning_rate"
    assert first_candidates(model, {name: variable}, 1)[0].search_ranges_[name]["limits"] == limits


@pytest.mark.parametrize(("bounds", "first"), [(None, 0), ((0.5, None), 0.5)])
def test_an_own_value_of_zero_is_tried_unless_the_bounds_forbid_it(bounds, first):
    space = {"l2_regularization": Real(1, 9, log=True, bounds=bounds)}
    search, _ = first_candidates(ensemble.HistGradientBoostingRegressor(max_iter=1), space, 1)
    assert search.best_params_ == {"l2_regularization": first}
    assert search.search_ranges_["l2_regularization"]["limits"][0] == first
    again = clone(search).set_params(initial_params=[search.best_params_]).fit(X, Y)
    assert again.best_params_ == search.best_params_


def test_a_count_is_not_taken_for_a_share():
    model = ensemble.RandomForestRegressor(1, min_samples_leaf=2)
    space = {"max_features": Integer(1, 3), "min_samples_leaf": Real(0.1, 0.3)}
    first = first_candidates(model, space, 1)[0].best_params_
    assert first == {"max_features": 5, "min_samples_leaf": pytest.approx(1.5 / 45)}


def test_a_checkpoint_keeps_its_default_space(tmp_path, monkeypatch):
    def search(n_iter):
        options = {"n_iter": n_iter, "cv": 2, "checkpoint": tmp_path / "search.jsonl"}
        return AracoSearchCV(neighbors.KNeighborsRegressor(), **options).fit(X, Y)

    before = (first := search(4)).cv_results_
    monkeypatch.setattr("araco_opt._search.search_cv.default_space", lambda *_: {"p": [1, 3]})
    after = (second := search(6)).cv_results_
    assert second.param_distributions_["n_neighbors"] == first.param_distributions_["n_neighbors"]
    assert (after["params"][:4], len(after["params"])) == (before["params"], 6)
    assert np.array_equal(after["mean_test_score"][:4], before["mean_test_score"])


def test_one_large_column_does_not_set_a_linear_model_s_ranges():
    wide = X * [1e6, 1, 1, 1, 1]
    assert default_space(linear_model.Ridge(), wide, Y)["alpha"].low == pytest.approx(0.01, rel=0.3)


def test_sparse_bytes_give_the_ranges_of_their_values():
    pixels = (200 * (X > 0)).astype(np.uint8)
    assert (
        default_space(svm.SVC(), csr_array(pixels))["gamma"]
        == default_space(svm.SVC(), pixels)["gamma"]
    )


def test_a_subclass_is_known_and_a_namesake_is_not():
    class Shallow(ensemble.RandomForestRegressor):
        def __init__(self, min_samples_leaf=1):
            super().__init__(max_depth=2, min_samples_leaf=min_samples_leaf)

    class MLPRegressor(GaussianNB):
        pass

    assert list(default_space(Shallow())) == ["min_samples_leaf"]
    with pytest.raises(ValueError, match="no default space"):
        default_space(MLPRegressor())


def test_a_search_within_the_estimator_keeps_its_parameters_to_itself():
    with pytest.raises(ValueError, match="no default space"):
        default_space(GridSearchCV(svm.SVC(), {"C": [1, 2]}))


def test_the_first_candidates_stay_near_sound_ranges():
    search, _ = first_candidates(svm.SVR(), count=8)
    start, tried = search.param_distributions_["gamma"], search.cv_results_["param_gamma"]
    assert start.low / 100 < min(tried) < max(tried) < 100 * start.high


@pytest.mark.parametrize(
    ("estimator", "space"),
    [
        (ensemble.BaggingRegressor(max_samples=20, **SEEDED), None),
        (ensemble.RandomForestRegressor(3, min_samples_leaf=0.1, **SEEDED), None),
        (
            ensemble.RandomForestRegressor(3, max_samples=21, **SEEDED),
            {"max_samples": Real(0.6, 1)},
        ),
        (
            tree.DecisionTreeRegressor(min_samples_leaf=4, **SEEDED),
            {"min_samples_leaf": Real(0.2, 0.3)},
        ),
    ],
)
def test_a_share_of_rows_is_one_of_the_training_rows(estimator, space):
    search, data = first_candidates(estimator, space, 1)
    assert search.best_score_ == pytest.approx(cross_val_score(estimator, *data, cv=2).mean())


@pytest.mark.parametrize(
    ("alias", "name"),
    [
        ("feature_fraction", "colsample_bytree"),
        ("min_samples_leaf", "min_child_samples"),
        ("num_boost_round", "n_estimators"),
    ],
)
def test_what_lightgbm_has_under_another_name_is_not_tuned(alias, name):
    booster = pytest.importorskip("lightgbm").LGBMRegressor
    assert default_space(booster(**{alias: 1})).keys() == default_space(booster()).keys() - {name}
