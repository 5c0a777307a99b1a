"""AracoSearchCV as a drop-in for RandomizedSearchCV."""

import pickle
import sys
import warnings
from contextlib import contextmanager
from types import SimpleNamespace

import joblib
import numpy as np
import pandas as pd
import pytest
import sklearn
from scipy import sparse, stats
from sklearn.base import clone
from sklearn.cluster import KMeans
from sklearn.datasets import load_diabetes, load_iris
from sklearn.decomposition import PCA
from sklearn.dummy import DummyRegressor
from sklearn.exceptions import FitFailedWarning
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.metrics import make_scorer, r2_score
from sklearn.model_selection import GroupKFold, KFold, RandomizedSearchCV, cross_val_score
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import MinMaxScaler, StandardScaler
from sklearn.svm import SVC
from sklearn.tree import DecisionTreeClassifier
from sklearn.utils.estimator_checks import check_estimator

from araco_opt import AracoSearchCV, Real
from araco_opt._runners.workers.base import Batches
from araco_opt._search import search_cv

IRIS = load_iris(return_X_y=True)
X, Y = load_diabetes(return_X_y=True)
ALPHA = {"alpha": stats.loguniform(1e-3, 10)}


def search(estimator=None, space=ALPHA, **options):
    options = {"n_iter": 6, "cv": 2, "random_state": 0, **options}
    return AracoSearchCV(Ridge() if estimator is None else estimator, space, **options)


class Picky(Ridge):
    def fit(self, X, y):
        if self.alpha > 0.3:
            raise ArithmeticError("too stiff")
        return super().fit(X, y)


@pytest.mark.slow
def test_has_all_that_randomized_search_has():
    frame = pd.DataFrame(IRIS[0], columns=list("abcd"))
    arguments = (
        LogisticRegression(max_iter=500),
        {"C": stats.uniform(0, 4), "tol": stats.expon(scale=0.01)},
    )
    options = {"n_iter": 5, "cv": 2, "return_train_score": True}
    ours, theirs = (
        kind(*arguments, **options).fit(frame, IRIS[1])
        for kind in (AracoSearchCV, RandomizedSearchCV)
    )
    public = {name for name in dir(theirs) if name[0] != "_" and hasattr(theirs, name)}
    assert public - {"set_callbacks"} <= set(dir(ours))
    assert list(ours.cv_results_) == list(theirs.cv_results_)
    assert ours.best_score_ == ours.cv_results_["mean_test_score"].max()
    restored = pickle.loads(pickle.dumps(ours))
    np.testing.assert_array_equal(restored.predict_proba(frame), ours.predict_proba(frame))


@pytest.mark.slow
def test_passes_the_estimator_checks_that_randomized_search_passes():
    def checks_of(kind):
        estimator = kind(Ridge(), {"alpha": [0.1, 1.0]}, n_iter=2, cv=2, random_state=0)
        if hasattr(sklearn.utils.estimator_checks, "estimator_checks_generator"):
            return sklearn.utils.estimator_checks.estimator_checks_generator(estimator)
        return check_estimator(estimator, generate_only=True)

    def name_of(check):
        return getattr(check, "func", check).__name__

    def failed(checks):
        names = set()
        for instance, check in checks:
            try:
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore")
                    check(instance)
            except Exception:
                names.add(name_of(check))
        return names

    ours = failed(checks_of(AracoSearchCV))
    assert ours == failed(
        pair for pair in checks_of(RandomizedSearchCV) if name_of(pair[1]) in ours
    )


@pytest.mark.slow
@pytest.mark.parametrize("batch_size", [None, 4])
def test_exactly_n_iter_distinct_candidates(strategy, batch_size):
    space = {"alpha": Real(0.1, 1, grow=False), "fit_intercept": [True, False]}
    fitted = search(space=space, n_iter=30, strategy=strategy, batch_size=batch_size).fit(X, Y)
    assert (
        len({repr(row) for row in fitted.cv_results_["params"]})
        == len(fitted.cv_results_["params"])
        == 30
    )


def test_overlapping_finite_spaces_are_used_up_once():
    spaces = [{"alpha": [1, 2, 3]}, {"alpha": np.array([3, 4])}, {}]
    rows = search(space=spaces, n_iter=20).fit(X, Y).cv_results_["params"]
    assert sorted(row.get("alpha", 0) for row in rows) == [0, 1, 2, 3, 4]


@pytest.mark.slow
def test_the_same_at_any_n_jobs_and_after_clone():
    first = search().fit(X, Y)
    assert (
        clone(first).set_params(n_jobs=2).fit(X, Y).cv_results_["params"]
        == first.cv_results_["params"]
    )


@pytest.mark.parametrize("cv", [KFold(3, shuffle=True), KFold(3, shuffle=True).split(X)])
def test_all_candidates_get_the_same_folds(cv):
    fitted = search(DummyRegressor(), {"quantile": stats.uniform()}, cv=cv).fit(X, Y)
    assert len(set(fitted.cv_results_["split0_test_score"])) == 1


def test_estimators_and_tuples_as_choices_in_a_list_of_spaces():
    pipeline = Pipeline([("scale", MinMaxScaler()), ("model", SVC())])
    svc, scaler = SVC(), StandardScaler()
    spaces = [
        {"model": [svc], "model__C": Real(0.1, 1, log=True), "scale": [scaler, "passthrough"]},
        {"model": [DecisionTreeClassifier()], "scale__feature_range": [(0, 1), (-1, 1)]},
    ]
    rows = search(pipeline, spaces, n_iter=9).fit(*IRIS).cv_results_["params"]
    assert (len(rows), sum("model__C" in row for row in rows)) == (9, 7)
    assert (svc.C, hasattr(svc, "support_"), hasattr(scaler, "mean_")) == (1, False, False)


def test_sparse_precomputed_unsupervised_and_nested():
    assert search().fit(sparse.csr_matrix(X), Y).best_score_ > 0.4
    kernel_search = search(SVC(kernel="precomputed"), {"C": Real(0.1, 1)}, n_iter=3)
    assert cross_val_score(kernel_search, IRIS[0] @ IRIS[0].T, IRIS[1], cv=2).min() > 0.9
    assert (
        search(PCA(), {"n_components": [1, 2, 3]}).fit(IRIS[0]).transform(IRIS[0]).shape[0] == 150
    )
    clusters = search(KMeans(n_init=1, random_state=0), {"n_clusters": stats.randint(2, 5)}).fit(
        IRIS[0]
    )
    assert clusters.best_params_ == {"n_clusters": 4}


@pytest.mark.parametrize("routing", [False, True])
def test_groups_and_sample_weights(routing):
    metadata = {"groups": np.arange(len(Y)) % 5, "sample_weight": np.linspace(0.1, 5, len(Y))}
    with sklearn.config_context(enable_metadata_routing=routing):
        model, scoring = Ridge(), make_scorer(r2_score)
        if routing:
            model, scoring = (
                model.set_fit_request(sample_weight=True),
                scoring.set_score_request(sample_weight=True),
            )
        options = {"cv": GroupKFold(3), "scoring": scoring, "n_iter": 1}
        ours, theirs = (
            kind(model, {"alpha": [0.5]}, **options).fit(X, Y, **metadata)
            for kind in (AracoSearchCV, RandomizedSearchCV)
        )
    assert ours.best_score_ == theirs.best_score_


def alpha_scores(estimator, X, y):
    return {"up": estimator.alpha, "down": -estimator.alpha}


SCORERS = {name: lambda *args, name=name: alpha_scores(*args)[name] for name in ("up", "down")}


@pytest.mark.parametrize("scoring", [SCORERS, alpha_scores])
@pytest.mark.parametrize(
    "options",
    [
        {"refit": "down"},
        {"refit": False, "target_metric": "down"},
        {"refit": lambda r: 0, "target_metric": "down"},
    ],
)
def test_the_named_metric_is_optimized(scoring, options):
    fitted = search(scoring=scoring, n_iter=10, **options).fit(X, Y)
    assert max(row["alpha"] for row in fitted.cv_results_["params"][5:]) < 0.05


def test_several_metrics_with_no_target_are_refused():
    with pytest.raises(ValueError, match="target_metric"):
        search(Picky(), scoring=["r2", "neg_mean_squared_error"], refit=False).fit(X, Y)


@pytest.mark.parametrize("error_score", [np.nan, 0])
@pytest.mark.parametrize("batch_size", [1, 3])
def test_failed_fits_are_rows_with_one_warning(error_score, batch_size):
    options = {
        "scoring": "neg_mean_squared_error",
        "error_score": error_score,
        "batch_size": batch_size,
    }
    with pytest.warns(FitFailedWarning, match="too stiff") as caught:
        fitted = search(Picky(), {"alpha": Real(0.01, 100, log=True)}, n_iter=24, **options).fit(
            X, Y
        )
    failed = np.array([row["alpha"] > 0.3 for row in fitted.cv_results_["params"]])
    assert (len(caught), len(failed), failed[0]) == (1, 24, True)
    np.testing.assert_array_equal(fitted.cv_results_["mean_test_score"][failed], error_score)
    assert failed[8:].mean() < 0.4
    assert fitted.best_params_["alpha"] <= 0.3


def test_a_search_in_which_everything_fails_raises():
    with pytest.raises(ValueError, match="too stiff"):
        search(Picky(), {"alpha": [1, 2]}).fit(X, Y)
    with pytest.raises(ArithmeticError):
        search(Picky(), {"alpha": [1, 2]}, error_score="raise").fit(X, Y)
    with pytest.warns(UserWarning), pytest.raises(ValueError, match="No candidate has a score"):
        search(scoring=lambda *args: 1 / 0).fit(X, Y)


def test_time_limit_and_verbose(capsys):
    assert len(search(max_time=1e-9, verbose=1).fit(X, Y).cv_results_["params"]) == 1
    capsys.readouterr()
    fitted = search(verbose=1).fit(X, Y)
    first, *rest = capsys.readouterr().out.splitlines()
    assert first == "Fitting 2 folds for each of 6 candidates, totalling 12 fits"
    assert (len(rest), fitted.verbose) == (6, 1)
    assert rest[-1].startswith(f"[6/6] best score {fitted.best_score_:.6g}")
    search(verbose=2).fit(X, Y)
    assert capsys.readouterr().out.count("[CV] END") == 12


@pytest.mark.slow
def test_idle_cores_are_pointed_out():
    with joblib.parallel_config("threading"):
        with pytest.warns(UserWarning, match='batch_size="auto".*batch_size=4'):
            search(n_jobs=8).fit(X, Y)
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            search(n_jobs=8, batch_size=1).fit(X, Y)
            search(n_jobs=3).fit(X, Y)


@pytest.mark.slow
@pytest.mark.parametrize("n_jobs", [None, 2])
@pytest.mark.filterwarnings("ignore:Scoring failed")
def test_a_real_score_that_equals_error_score_is_no_failure(n_jobs):
    def scoring(model, X, y):
        return {1: 0.0, 2: -1.0}[model.alpha]

    options = {"scoring": scoring, "error_score": 0, "n_jobs": n_jobs}
    fitted = search(space={"alpha": [3, 2, 1]}, **options).fit(X, Y)
    assert (fitted.optimizer_result_.nfail, fitted.best_params_) == (1, {"alpha": 1})
    table = pd.DataFrame(fitted.cv_results_).sort_values("rank_test_score")
    assert table[["param_alpha", "mean_test_score"]].values.tolist() == [[1, 0], [2, -1], [3, 0]]


def test_no_seed_means_numpys_global_one():
    def params(seed):
        np.random.seed(seed)
        return search(random_state=None).fit(X, Y).cv_results_["params"]

    assert params(0) == params(0) != params(1)


def test_a_second_fit_keeps_nothing_of_the_first():
    fitted = search(n_iter=12).fit(pd.DataFrame(X, columns=list("abcdefghij")), Y)
    options = {"scoring": SCORERS, "refit": False, "target_metric": "up", "n_iter": 2}
    fitted.set_params(**options).fit(X, Y)
    assert set(vars(fitted)) == set(vars(search(**options).fit(X, Y)))
    assert fitted.search_ranges_["alpha"]["searched"]


def test_callbacks_are_refused_by_the_search_and_work_around_it():
    callback = pytest.importorskip("sklearn.callback")
    fitted = []

    class Recorder(callback.FitCallback):
        def setup(self, estimator, context):
            fitted.append(type(estimator))

        def teardown(self, estimator, context): ...
        def on_fit_task_begin(self, estimator, context): ...
        def on_fit_task_end(self, estimator, context): ...

    mixin = getattr(callback, "AutoPropagatedCallbackMixin", None)  # its name from 1.10 on

    class Propagated(Recorder, mixin or callback.AutoPropagatedCallback):
        max_propagation_depth = None

    with pytest.raises(AttributeError, match="Set them on the estimator"):
        search().set_callbacks(Recorder())
    inner = search(LogisticRegression().set_callbacks(Recorder()), {"tol": [1]})
    with pytest.warns(UserWarning, match="AracoSearchCV.* does not support callbacks"):
        Pipeline([("search", inner)]).set_callbacks(Propagated()).fit(*IRIS)
    assert fitted == [Pipeline] + [LogisticRegression] * 3


def test_workers_are_not_sent_the_search_and_its_cv(monkeypatch):
    def pickling(fitter, *_):
        return Batches(pickle.loads(pickle.dumps(fitter)))

    monkeypatch.setattr(search_cv, "joblib_workers", pickling)
    assert search(cv=KFold(3).split(X), n_iter=1, timeout=20).fit(X, Y).n_splits_ == 3


def test_mlflow_logs_only_the_refit_even_of_nested_searches(monkeypatch):
    autolog, logged = SimpleNamespace(_AUTOLOGGING_GLOBALLY_DISABLED=False), []

    @contextmanager
    def paused():
        autolog._AUTOLOGGING_GLOBALLY_DISABLED = True
        yield
        autolog._AUTOLOGGING_GLOBALLY_DISABLED = False

    class Logged(Ridge):
        def fit(self, X, y):
            if not autolog._AUTOLOGGING_GLOBALLY_DISABLED:
                logged.append(len(X))
            return super().fit(X, y)

    autolog.disable_autologging = paused
    monkeypatch.setitem(sys.modules, "mlflow.utils.autologging_utils", autolog)
    search(search(Logged(), {"alpha": [1]}), {"cv": [2]}).fit(X, Y)
    assert logged == [len(X)]
