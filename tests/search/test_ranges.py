"""How far AracoSearchCV lets a range grow."""

import numpy as np
import pytest
from scipy import stats
from sklearn.base import clone
from sklearn.datasets import load_diabetes, load_digits, load_iris
from sklearn.dummy import DummyRegressor
from sklearn.ensemble import BaggingRegressor, IsolationForest
from sklearn.linear_model import ElasticNet, Ridge
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.svm import SVC
from sklearn.tree import DecisionTreeClassifier, DecisionTreeRegressor

from araco_opt import AracoSearchCV, Categorical, Integer, Ordinal, Real

X, Y = (part[:80] for part in load_diabetes(return_X_y=True))
NESTED = make_pipeline(BaggingRegressor(DecisionTreeRegressor(), n_estimators=1))
TREE = "baggingregressor__estimator__"


@pytest.mark.parametrize(
    ("estimator", "name", "variable", "sign", "limit"),
    [
        (ElasticNet(), "l1_ratio", Real(0.4, 0.5), 1, 1.0),
        (ElasticNet(), "alpha", Real(1, 2), -1, 1e-3),
        (ElasticNet(), "alpha", Real(1, 10, log=True), 1, 1e7),
        (ElasticNet(), "alpha", Real(1, 10, log=True, bounds=(0.5, 1e9)), 1, 1e9),
        (NESTED, TREE + "min_samples_split", Integer(10, 12), -1, 2),
        (NESTED, TREE + "max_depth", Integer(2, 4), 1, 64),  # which stands for its own None
        (NESTED, TREE + "min_samples_leaf", Real(0.4, 0.5), 1, 1 - 1e-7),
    ],
)
def test_growth_ends_at_the_limit(estimator, name, variable, sign, limit):
    def scoring(model, X, y):
        return sign * model.get_params()[name]

    options = {"n_iter": 16, "cv": 2, "scoring": scoring, "error_score": "raise", "random_state": 0}
    search = AracoSearchCV(estimator, {name: variable}, **options).fit(X, Y)
    assert search.best_params_[name] == pytest.approx(limit, rel=1e-12)
    report = search.search_ranges_[name]
    assert (report["start"], report["left_start"], report["at_limit"]) == (
        (variable.low, variable.high),
        True,
        True,
    )


@pytest.mark.parametrize(("bounds", "limits"), [(None, (5, 600)), ((1, None), (1, 600))])
def test_a_log_integer_has_the_limits_of_any_integer(bounds, limits):
    space = {"max_iter": Integer(50, 60, log=True, bounds=bounds)}
    search = AracoSearchCV(Ridge(), space, n_iter=1, cv=2).fit(X, Y)
    assert search.search_ranges_["max_iter"]["limits"] == limits


@pytest.mark.parametrize(
    ("space", "message"),
    [
        ({"alhpa": Real(0, 1)}, "Invalid parameter 'alhpa'"),
        ({"alpha": []}, "'alpha'.*at least one"),
        ({"alpha": 3}, "'alpha'"),
        ({"max_iter": Real(1, 9)}, "Use Integer"),
        ({"l1_ratio": Real(2, 3)}, "outside the valid range"),
        ([], "empty"),
        ("alpha", "param_distributions"),
    ],
)
def test_a_bad_space_is_refused_before_any_fit(space, message):
    class NeverFitted(ElasticNet):
        def fit(self, X, y):
            pytest.fail("fitted")

    with pytest.raises((TypeError, ValueError), match=message):
        AracoSearchCV(NeverFitted(), space).fit(X, Y)


@pytest.mark.slow
def test_an_estimator_that_declares_nothing():
    model = pytest.importorskip("lightgbm").LGBMRegressor(verbose=-1, n_jobs=1, min_child_samples=5)
    space = {
        "learning_rate": Real(1e-4, 1e-3, log=True),
        "n_estimators": Integer(2, 4),
        "reg_lambda": Real(0, 1),
    }
    search = AracoSearchCV(model, space, n_iter=25, cv=2, random_state=0, error_score="raise").fit(
        X, Y
    )
    assert search.search_ranges_["n_estimators"]["limits"] == (1, 100)
    assert search.search_ranges_["reg_lambda"]["limits"] == (0, 1000)
    assert search.search_ranges_["learning_rate"]["left_start"]


@pytest.mark.slow
def test_a_range_that_is_at_chance_everywhere_nearby():
    digits = (part[:400] for part in load_digits(return_X_y=True))
    space = {"C": Real(1e-3, 1e-2, log=True), "gamma": Real(0.1, 1, log=True)}
    assert AracoSearchCV(SVC(), space, cv=2, random_state=0).fit(*digits).best_score_ > 0.85


@pytest.mark.slow
def test_parameters_are_set_only_where_they_apply():
    svc, tree = SVC(), DecisionTreeClassifier(random_state=0)
    space = {
        "model": [svc, tree],
        "model__kernel": Categorical(["linear", "rbf"], when={"model": [svc]}),
        "model__gamma": Real(0.01, 1, log=True, when={"model__kernel": "rbf"}),
        "model__max_depth": Ordinal([1, 2, 4, None], when={"model": [tree]}),
        "model__ccp_alpha": Real(0, 0.1, step=0.05, when={"model": [tree]}),
    }
    search = clone(
        AracoSearchCV(Pipeline([("model", svc)]), space, n_iter=20, cv=2, random_state=0)
    )
    results = search.fit(*load_iris(return_X_y=True)).cv_results_
    assert {frozenset(name.removeprefix("model__") for name in p) for p in results["params"]} == {
        frozenset(names.split())
        for names in ("model kernel", "model kernel gamma", "model max_depth ccp_alpha")
    }
    assert np.isfinite(results["mean_test_score"]).all()
    assert search.search_ranges_["model__ccp_alpha"]["limits"][0] == 0
    assert np.isfinite(search.search_ranges_["model__gamma"]["searched"]).all()


def test_steps_keep_their_places_beside_an_open_end():
    search = AracoSearchCV(SVC(), {"C": Real(0, 1, step=0.25, grow=False)}, cv=2)
    tried = search.fit(*load_iris(return_X_y=True)).cv_results_["param_C"]
    assert sorted(tried) == [0.25, 0.5, 0.75, 1]


def test_a_pair_is_two_choices_with_a_warning():
    with pytest.warns(UserWarning, match=r"Real\(0.1, 1\) for a range"):
        search = AracoSearchCV(Ridge(), {"alpha": (0.1, 1)}, cv=2).fit(X, Y)
    assert sorted(search.cv_results_["param_alpha"]) == [0.1, 1]


def drawn(distribution, sign=1, **options):
    def scoring(model, X, y):
        return sign * float(np.sum(np.asarray(model.quantile, dtype=float)))

    class Anything(DummyRegressor):
        _parameter_constraints = {}

    options = {"n_iter": 14, "cv": 2, "scoring": scoring, "random_state": 0, **options}
    search = AracoSearchCV(Anything(), {"quantile": distribution}, **options).fit(X, Y)
    return [row["quantile"] for row in search.cv_results_["params"]]


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    "distribution",
    [
        stats.expon(scale=10),
        stats.lognorm(2),
        stats.norm(5, 0.1),
        stats.cauchy(),
        stats.poisson(100),
        stats.binom(1000, 0.5),
        stats.beta(200, 200),
        stats.truncnorm(-50, 50),
    ],
)
def test_a_distribution_keeps_to_what_it_would_draw(distribution, sign):
    values = drawn(distribution, sign)
    assert distribution.ppf(1e-4) <= min(values) <= max(values) <= distribution.ppf(1 - 1e-4)
    assert sign * (sign * max(sign * np.array(values)) - distribution.ppf(0.5 + 0.45 * sign)) > 0


@pytest.mark.parametrize(
    ("distribution", "end"),
    [(stats.uniform(1, 2), 3), (stats.loguniform(1e-6, 10), 10), (stats.randint(0, 5000), 4999)],
)
def test_an_even_distribution_keeps_its_ends(distribution, end):
    assert max(drawn(distribution)) == end


class Layers:
    def rvs(self, random_state):
        return tuple(random_state.randint(1, 99, size=3))


@pytest.mark.slow
@pytest.mark.parametrize(
    "distribution",
    [
        stats.randint(0, 2**63 - 1),
        stats.randint(np.array([2, 2]), 99),
        stats.dirichlet([1, 1]),
        Layers(),
    ],
)
def test_what_cannot_be_modelled_is_drawn(distribution, tmp_path):
    def values(**options):
        found = drawn(distribution, batch_size=3, **options)
        return [tuple(np.ravel(each).tolist()) for each in found]

    unbroken = values(n_iter=9)
    assert len(set(unbroken)) == 9
    values(n_iter=6, checkpoint=tmp_path / "search")
    assert values(n_iter=9, checkpoint=tmp_path / "search") == unbroken


@pytest.mark.parametrize("name", ["max_features", "random_state", "verbose"])
def test_all_declared_constraints_are_read(name):
    options = {"n_iter": 2, "cv": 2, "scoring": lambda model, X, y=None: 0.0}
    search = AracoSearchCV(IsolationForest(n_estimators=2), {name: stats.randint(2, 5)}, **options)
    assert search.fit(X).best_params_[name] in (2, 3, 4)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.FitFailedWarning")
def test_a_space_whose_fits_all_fail_does_not_stop_the_others():
    spaces = [{"l1_ratio": stats.uniform(2, 1)}, {"l1_ratio": stats.uniform()}]
    assert (
        AracoSearchCV(ElasticNet(), spaces, n_iter=4, cv=2).fit(X, Y).best_params_["l1_ratio"] <= 1
    )


def test_the_estimators_own_value_is_tried_where_a_range_may_grow_to_it():
    space = {"alpha": Real(100, 300, log=True), "tol": Real(0.01, 0.1, grow=False)}
    fitted = AracoSearchCV(Ridge(), space, n_iter=4, cv=2).fit(np.eye(6), np.arange(6))
    assert fitted.cv_results_["params"][0] == {"alpha": 1, "tol": 0.01}


@pytest.mark.parametrize("seed", range(4))
def test_ranges_that_are_wrong_together_are_tried_in_each_corner(seed):
    space = {name: Real(0.1, 1, log=True) for name in ("C", "gamma", "tol")}
    fitted = AracoSearchCV(SVC(), space, n_iter=10, cv=2, random_state=seed)
    rows = fitted.fit(*load_iris(return_X_y=True)).cv_results_["params"]
    far = [np.log10([row["C"], row["gamma"]]) + 0.5 for row in rows]
    assert len({tuple(each > 0) for each in far if np.abs(each).min() > 1}) == 4
