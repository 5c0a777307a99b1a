"""Pruning, asynchronous fits, and limits on time."""

import time
from types import SimpleNamespace

import joblib
import numpy as np
import pandas as pd
import pytest
import sklearn
from helpers import for_most_seeds, wait_until
from sklearn.base import BaseEstimator
from sklearn.exceptions import FitFailedWarning
from sklearn.linear_model import Ridge
from sklearn.metrics import make_scorer, r2_score
from sklearn.model_selection import GroupKFold, KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from araco_opt import AracoSearchCV, Integer, Real
from araco_opt._runners import clock as clock_module
from araco_opt._search import fits
from araco_opt._search.pruning import CandidatePruner

FOLDS = 4
X = np.arange(FOLDS)[:, None]  # each fold tests one row, which holds its number
SPACE = {"a": Real(0, 1, grow=False)}


class Model(BaseEstimator):
    """Its best `a` is 0.3, and later folds are much harder."""

    fits, act = [], None

    def __init__(self, a=0.5, size=1, kind="x"):
        self.a, self.size, self.kind = a, size, kind

    def fit(self, X, y=None):
        self.rows_ = X
        Model.fits.append(self.a)
        if Model.act:
            Model.act(self)
        return self

    def score(self, X, y=None):
        return -((self.a - 0.3) ** 2) - X[0, 0]


@pytest.fixture(autouse=True)
def fresh_model():
    Model.fits, Model.act = [], None


@pytest.fixture
def clock(monkeypatch):
    """Only fits take time, and each takes as many seconds as its `size`."""
    now, fit_and_score = [0.0], fits.fit_and_score

    def timed(**arguments):
        now[0] += (seconds := arguments["parameters"].get("size", 1))
        return fit_and_score(**arguments) | {"fit_time": float(seconds), "score_time": 0.0}

    monkeypatch.setattr(clock_module, "time", SimpleNamespace(monotonic=lambda: now[0]))
    monkeypatch.setattr(fits, "fit_and_score", timed)
    return now


def search(space=SPACE, estimator=None, **options):
    options = {"n_iter": 12, "cv": KFold(FOLDS), "random_state": 0, "refit": False, **options}
    return AracoSearchCV(estimator or Model(), space, **options)


def table(fitted):
    return pd.DataFrame(fitted.cv_results_).filter(regex="param_|score$|pruned")


@pytest.mark.parametrize("batch_size", [None, 3, "auto"])
def test_a_pruned_candidate_keeps_a_row_and_ranks_after_the_complete_ones(batch_size):
    fitted = search(prune=True, batch_size=batch_size, n_iter=18).fit(X)
    rows = table(fitted)
    pruned, splits = rows["pruned"], rows.filter(like="split")
    assert (len(rows), pruned.any(), pruned[fitted.best_index_]) == (18, True, False)
    assert splits.isna().any(axis=1).tolist() == pruned.tolist()
    assert len(Model.fits) == splits.count().sum()
    assert rows["rank_test_score"][pruned].min() > rows["rank_test_score"][~pruned].max()
    assert np.isfinite(fitted.cv_results_["mean_fit_time"]).all()
    # The optimizer is told what all folds would have given, though the first are the easy ones.
    told = fitted.optimizer_result_.history
    assert told["fun"] == pytest.approx(-((told["a"] - 0.3) ** 2) - 1.5)
    assert fitted.best_params_["a"] == pytest.approx(0.3, abs=0.02)


def test_pruning_in_batches_does_not_depend_on_n_jobs():
    with joblib.parallel_config("threading"):
        tables = [table(search(prune=True, batch_size=2, n_jobs=n).fit(X)) for n in (1, 7)]
    pd.testing.assert_frame_equal(*tables)


def test_the_margin_follows_how_well_the_folds_have_agreed():
    def prunes(noise):
        pruner, folds = CandidatePruner(4), np.array([0.0, 5, 9, 2])
        pruner.add(folds)
        for sign in (1, -1):
            pruner.add(folds - 1 + sign * noise * np.array([1, -1, 1, -1]))
        return pruner.is_behind(folds[:1] - 0.1)

    assert (prunes(0.01), prunes(0.5)) == (True, False)


def test_a_rule_for_the_refit_is_refused_pruned_candidates(tmp_path):
    def first(results):
        return 0

    with pytest.raises(ValueError, match="callable refit.*prune=False"):
        search(prune=True, refit=first).fit(X)
    assert not Model.fits
    search(prune=True, checkpoint=tmp_path / "search").fit(X)
    with pytest.raises(ValueError, match="callable refit"):
        search(refit=first, checkpoint=tmp_path / "search").fit(X)


def test_a_failed_fold_prunes_the_others_and_ranks_last():
    Model.act = lambda model: 1 / (model.a != 0.9)
    with pytest.warns(FitFailedWarning, match="1 fits failed"):
        rows = table(search(prune=True, initial_params=[{"a": 0.9}], error_score=5).fit(X))
    assert (Model.fits.count(0.9), rows["rank_test_score"][0]) == (1, 12)


@pytest.mark.slow
def test_no_worker_waits_for_a_slow_candidate():
    Model.act = lambda model: model.a != 0.9 or wait_until(lambda: len(Model.fits) == 12 * FOLDS)
    with joblib.parallel_config("threading"):
        options = {"batch_size": "auto", "n_jobs": 6, "initial_params": [{"a": 0.9}]}
        rows = table(search(**options).fit(X))
    assert rows["param_a"].nunique() == 12
    assert 0.9 in rows["param_a"].tolist()[-3:]


def test_asynchronous_fits_use_up_small_spaces(strategy):
    spaces = [{"size": [1, 2, 3]}, {"size": [3, 4]}, {}]
    with joblib.parallel_config("threading"):
        fitted = search(spaces, batch_size="auto", n_jobs=9, strategy=strategy).fit(X)
    assert sorted(row.get("size", 0) for row in fitted.cv_results_["params"]) == [0, 1, 2, 3, 4]


@pytest.mark.slow
def test_a_fit_that_hangs_is_ended():
    class Hanging(Model):
        def fit(self, X, y=None):
            time.sleep(600 * (self.a == 0.9))
            return self

    options = {"estimator": Hanging(), "initial_params": [{"a": 0.9}], "timeout": 0.5, "n_iter": 3}
    with joblib.parallel_config("multiprocessing"):
        with pytest.warns(FitFailedWarning, match="longer than timeout"):
            rows = table(search(prune=True, **options).fit(X))
        assert rows["rank_test_score"][0] == 3
        with pytest.raises(TimeoutError):
            search(error_score="raise", **options).fit(X)


SIZED = SPACE | {"size": Integer(1, 100, log=True, grow=False)}


@pytest.mark.parametrize("seed", range(3))
def test_max_time_holds_and_only_ends_a_seeded_search(clock, seed):
    rows = table(search(SIZED, n_iter=50, max_time=500, random_state=seed).fit(X))
    assert 100 < clock[0] <= 550
    assert rows.notna().all(axis=None)
    longer = table(search(SIZED, n_iter=len(rows) + 1, random_state=seed).fit(X))
    assert rows["param_a"].tolist() == longer["param_a"].tolist()[:-1]


@pytest.mark.slow
@for_most_seeds
def test_without_n_iter_it_goes_on_until_max_time_and_prefers_cheap_candidates(seed, clock):
    clock[0] = 0
    fitted = search(SIZED, n_iter=None, max_time=400, random_state=seed).fit(X)
    assert 360 <= clock[0] <= 440
    assert table(fitted)["param_size"].median() < 5
    assert fitted.best_params_["a"] == pytest.approx(0.3, abs=0.02)


@pytest.mark.slow
def test_a_search_in_which_all_fails_does_not_wait_for_max_time():
    Model.act = lambda model: 1 / 0
    with pytest.raises(ValueError, match="All the 50 fits failed"):
        search(n_iter=None, max_time=600, prune=True).fit(X)


def test_initial_params_come_first_and_are_filled_in():
    spaces = [{"a": Real(0, 1), "size": Integer(2, 4), "kind": ["y", "x"]}, {"kind": ["z"]}]
    given = [{"a": 7.0}, {"kind": "z"}, {"size": 4}, {"a": 7.0}]
    rows = search(spaces, initial_params=given, n_iter=4).fit(X).cv_results_["params"]
    assert rows[:2] == [{"a": 7, "size": 3, "kind": "x"}, {"kind": "z"}]
    assert rows[2] == {"a": 0.5, "size": 4, "kind": "x"} != rows[3] != rows[0]


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        ({"n_iter": None}, "give max_time"),
        ({"n_iter": None, "max_time": 9, "strategy": "araco"}, "cannot weigh costs"),
        ({"batch_size": "all"}, "batch_size"),
        ({"prune": "yes"}, "prune"),
        ({"timeout": 0}, "timeout"),
        ({"initial_params": [{"b": 1}]}, "not searched"),
        ({"initial_params": [{"a": 2}]}, "out of bounds"),
        ({"initial_params": [0.5]}, "list of dicts"),
    ],
)
def test_bad_arguments_are_refused_before_any_fit(bad, message):
    with pytest.raises((TypeError, ValueError), match=message):
        search(**bad).fit(X)
    assert not Model.fits


@pytest.mark.filterwarnings("ignore:Scoring failed", "ignore:One or more")
@pytest.mark.parametrize(
    ("third", "options", "message", "fits"),
    [
        (lambda: np.nan, {"error_score": "raise"}, "NaN on fold 3 of 4. Choose cv", 40),
        (lambda: 1 / 0, {"prune": True}, "failed on fold 3 of 4. Set error_score", 30),
    ],
)
def test_a_fold_that_has_no_score_is_named_early(third, options, message, fits):
    def scoring(model, X):
        return third() if X[0, 0] == 2 else 0.0

    with pytest.raises(ValueError, match=message):
        search(scoring=scoring, n_iter=100, **options).fit(X)
    assert len(Model.fits) == fits


@pytest.mark.slow
@pytest.mark.parametrize("batch_size", [2, "auto"])
def test_ctrl_c_and_a_checkpoint_keep_pruned_rows(batch_size, tmp_path):
    def interrupt(model):
        if len(Model.fits) == 27:
            raise KeyboardInterrupt

    options = {"prune": True, "batch_size": batch_size, "initial_params": [{"a": 0.31}]}
    stopped, Model.act = search(checkpoint=tmp_path / "s", n_iter=30, **options), interrupt
    with pytest.raises(KeyboardInterrupt):
        stopped.fit(X)
    before, Model.fits = table(stopped).filter(regex="param|split|pruned"), []
    assert before["pruned"].any()
    Model.act = None
    after = table(stopped.set_params(trust_checkpoint=True).fit(X))
    pd.testing.assert_frame_equal(after[: len(before)][before.columns], before)
    assert (len(after), set(Model.fits) & set(before["param_a"])) == (30, set())


@pytest.mark.slow
@pytest.mark.parametrize("routing", [False, True])
def test_a_pipeline_with_groups_and_weights_in_other_processes(routing):
    rng = np.random.default_rng(0)
    data, weights = rng.normal(size=(60, 3)), rng.random(60)
    labels, groups = data[:, 0] + rng.normal(size=60), np.arange(60) % 6
    with sklearn.config_context(enable_metadata_routing=routing):
        scaler, model, r2 = StandardScaler(), Ridge(), make_scorer(r2_score)
        metadata = {"groups": groups, "ridge__sample_weight": weights}
        if routing:
            for part in (scaler, model):
                part.set_fit_request(sample_weight=True)
            r2.set_score_request(sample_weight=True)
            metadata = {"groups": groups, "sample_weight": weights}
        options = {"scoring": {"r2": r2}, "refit": "r2", "cv": GroupKFold(3)}
        options |= {"estimator": make_pipeline(scaler, model), "space": {"ridge__alpha": [1, 500]}}
        usual = search(**options).fit(data, labels, **metadata)
        timed = search(n_iter=None, max_time=60, prune=True, timeout=60, **options)
        assert timed.fit(data, labels, **metadata).best_score_ == usual.best_score_


def test_a_slow_first_fit_does_not_starve_the_search(clock):
    def act(model):
        clock[0] += 95 * (len(Model.fits) == 1)

    Model.act = act
    fitted = search(n_iter=None, max_time=100).fit(X)
    assert len(fitted.cv_results_["params"]) >= 20
    assert clock[0] <= 95 + 90


def test_a_slow_space_that_is_behind_gets_little_of_the_time(clock):
    spaces = [{"a": Real(2, 3, grow=False), "size": [8]}, SPACE | {"size": [1]}]
    search(spaces, n_iter=None, max_time=300, prune=True).fit(X)
    assert 3 <= sum(a >= 2 for a in Model.fits) <= 300 / 8 / 3


def test_other_candidates_are_completed_while_the_first_fit_is_held_up():
    def act(model):
        if model.a == 0.5 and 0 not in model.rows_:
            wait_until(lambda: len(Model.fits) > 35)

    Model.act = act
    with joblib.parallel_config("threading"):
        fitted = search(n_iter=30, prune=True, n_jobs=2, batch_size="auto").fit(X)
    assert fitted.cv_results_["params"].index({"a": 0.5}) > 3
