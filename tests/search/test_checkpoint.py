"""AracoSearchCV keeps its finished candidates."""

import json
import shutil
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pytest
from helpers import FIXTURES
from scipy import sparse, stats
from sklearn.base import BaseEstimator, clone
from sklearn.datasets import load_diabetes
from sklearn.decomposition import PCA
from sklearn.ensemble import RandomTreesEmbedding
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import Lasso, Ridge
from sklearn.metrics import make_scorer, mean_pinball_loss
from sklearn.model_selection import KFold, cross_val_score
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import MinMaxScaler, StandardScaler
from sklearn.tree import ExtraTreeRegressor

from araco_opt import AracoSearchCV, Real
from araco_opt._saving import lines

X, Y = (part[:90] for part in load_diabetes(return_X_y=True))

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.FitFailedWarning")


class Counted(Ridge):
    fits, stop_at = 0, None

    def fit(self, X, y, sample_weight=None):
        Counted.fits += 1
        if Counted.fits == Counted.stop_at:
            raise KeyboardInterrupt
        if self.alpha > 3:
            raise ArithmeticError("too stiff")
        return super().fit(X, y, sample_weight)


@pytest.fixture(autouse=True)
def fresh_count():
    Counted.fits, Counted.stop_at = 0, None


def search(**options):
    pipeline = Pipeline([("scale", StandardScaler()), ("model", Counted())])
    spaces = [
        {"model__alpha": Real(1, 30, log=True), "scale": [StandardScaler(), MinMaxScaler()]},
        {"model__alpha": stats.expon(), "scale": ["passthrough"]},
    ]
    usual = {"estimator": pipeline, "param_distributions": spaces, "n_iter": 12, "cv": 2}
    return AracoSearchCV(**{**usual, "random_state": 0, **options})


def table(fitted):
    frame = pd.DataFrame(fitted.cv_results_)
    return frame.filter(regex="score$|alpha").assign(params=list(map(repr, frame["params"])))


def several(model, X, y):
    return {"r2": model.score(X, y), "alpha": model[-1].alpha}


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"batch_size": 2, "strategy": "araco", "error_score": 0, "return_train_score": True},
        {"scoring": several, "refit": "r2"},
        {"scoring": ["r2", "explained_variance"], "refit": "r2"},
    ],
)
def test_ctrl_c_keeps_the_candidates_and_the_same_fit_resumes(options, tmp_path):
    unbroken = search(**options).fit(X, Y)
    assert (table(unbroken)["param_model__alpha"] > 3).any()
    Counted.fits, Counted.stop_at = 0, 17
    stopped = search(checkpoint=tmp_path / "search", **options)
    with pytest.raises(KeyboardInterrupt):
        stopped.fit(X, Y)
    assert len(stopped.cv_results_["params"]) == 8
    assert stopped.best_params_["model__alpha"] <= 3
    assert not hasattr(stopped, "best_estimator_")
    for fits in (2 + 4 * 2 + 1, 2 + 1):  # the check, the candidates left, and the refit
        Counted.fits, Counted.stop_at = 0, None
        resumed = search(checkpoint=tmp_path / "search", **options).fit(X, Y)
        assert Counted.fits == fits
        pd.testing.assert_frame_equal(table(resumed), table(unbroken))
        assert resumed.score(X, Y) == unbroken.score(X, Y)


@pytest.mark.slow
@pytest.mark.parametrize(
    "change",
    [{"random_state": None}, {"batch_size": 3}, {"strategy": "araco"}, {"error_score": -9}],
)
def test_a_search_that_would_have_asked_others_keeps_what_is_there(change, tmp_path):
    first = search(checkpoint=tmp_path / "search", n_iter=6).fit(X, Y)
    Counted.fits = 0
    second = search(checkpoint=tmp_path / "search", **change).fit(np.asfortranarray(X), Y)
    assert (Counted.fits, len(table(second))) == (2 + 6 * 2 + 1, 12)
    assert table(second)["params"].tolist()[:6] == table(first)["params"].tolist()


PINBALL = {"scoring": make_scorer(mean_pinball_loss, alpha=0.5)}
ONE_CELL_OFF = X + np.eye(*X.shape, k=-89)


@pytest.mark.parametrize(
    ("before", "after", "name"),
    [
        ({}, {"X": ONE_CELL_OFF}, "data"),
        ({}, {"y": -Y}, "data"),
        ({}, {"sample_weight": np.arange(90.0)}, "data"),
        ({"X": sparse.csc_matrix(X)}, {"X": sparse.csc_matrix(ONE_CELL_OFF)}, "data"),
        ({"X": pd.DataFrame(X)}, {"X": pd.DataFrame(ONE_CELL_OFF)}, "data"),
        ({}, {"cv": 3}, "folds"),
        ({"cv": KFold(2, shuffle=True)}, {}, "needs a random_state"),
        ({}, {"scoring": "explained_variance"}, "scoring"),
        (PINBALL, {"scoring": make_scorer(mean_pinball_loss, alpha=0.9)}, "scoring"),
        (
            {"scoring": lambda *_: 1},
            {"scoring": lambda *_: 2},
            "scoring",
        ),
        ({}, {"estimator": Lasso()}, "estimator"),
        ({}, {"estimator": Ridge(tol=1)}, "estimator"),
        ({}, {"param_distributions": {"alpha": stats.expon(scale=2)}}, "parameters"),
    ],
)
@pytest.mark.filterwarnings("ignore:The scoring")
def test_a_checkpoint_of_another_search_is_refused(before, after, name, tmp_path):
    def fit(changes):
        options = {"estimator": Ridge(), "param_distributions": {"alpha": stats.expon()}, **changes}
        data = {"X": X, "y": Y} | {
            n: options.pop(n) for n in {"X", "y", "sample_weight"} & {*options}
        }
        search(checkpoint=tmp_path / "search", n_iter=2, **options).fit(**data)

    fit(before)
    content = (tmp_path / "search").read_bytes()
    with pytest.raises(ValueError, match=name):
        fit(before | after)
    assert (tmp_path / "search").read_bytes() == content


@pytest.mark.parametrize("stop_at", [1, 3, 5], ids=["first fit", "later fit", "refit"])
def test_after_ctrl_c_predictions_say_what_is_missing(stop_at):
    stopped, Counted.stop_at = search(param_distributions={"model__alpha": [1, 2]}), stop_at
    with pytest.raises(KeyboardInterrupt):
        stopped.fit(X, Y)
    for use in (lambda: stopped.predict(X), lambda: stopped.score(X, Y)):
        with pytest.raises(NotFittedError, match="not refitted.*interrupted"):
            use()


def test_a_search_in_which_all_fails_leaves_no_failures_behind(tmp_path):
    with pytest.raises(ValueError, match="too stiff"):
        search(param_distributions={"model__alpha": [4, 5]}, checkpoint=tmp_path / "s").fit(X, Y)
    assert search(checkpoint=tmp_path / "s").fit(X, Y).best_score_ > 0


def test_a_released_checkpoint_resumes(tmp_path):
    path = shutil.copy(FIXTURES / "v2" / "search.jsonl", tmp_path)
    lines = list(map(json.loads, Path(path).read_text().splitlines()))
    fitted = released_search(path, n_iter=8)
    assert Counted.fits == 2 + 3 * 2 + 1
    saved = [line["fits"][0]["test_scores"] or np.nan for line in lines[1:]]
    np.testing.assert_array_equal(fitted.cv_results_["split0_test_score"][:5], saved)


class Plain(BaseEstimator):
    """Its parameters do not change with scikit-learn's version."""

    def __init__(self, alpha=1.0):
        self.alpha = alpha

    def fit(self, X, y):
        self.model_ = Counted(self.alpha).fit(X, y)
        return self

    def score(self, X, y):
        return self.model_.score(X, y)


def released_search(path, n_iter):
    options = {"estimator": Plain(), "param_distributions": {"alpha": Real(1, 6)}}
    rows = np.arange(40.0).reshape(20, 2) % 7
    return search(checkpoint=path, n_iter=n_iter, **options).fit(rows, rows[:, 0])


@pytest.mark.slow
@pytest.mark.parametrize("n_jobs", [1, 3])
def test_each_fold_of_a_nested_cross_validation_resumes(n_jobs, tmp_path):
    nested = search(checkpoint=tmp_path / "search.jsonl", n_iter=3)
    expected = cross_val_score(search(n_iter=3), X, Y, cv=3).tolist()
    for fits in (3 * (3 * 2 + 1), 3 * (2 + 1)):
        Counted.fits = 0
        with joblib.parallel_config("threading"):
            assert cross_val_score(nested, X, Y, cv=3, n_jobs=n_jobs).tolist() == expected
        assert Counted.fits == fits


@pytest.mark.parametrize("step", [PCA(2), RandomTreesEmbedding(3, random_state=0)])
def test_a_frozen_step_counts_by_what_it_has_learnt(step, tmp_path):
    frozen = pytest.importorskip("sklearn.frozen").FrozenEstimator

    def fit(data):
        pipeline = Pipeline([("step", frozen(clone(step).fit(data))), ("model", Ridge())])
        options = {"estimator": pipeline, "param_distributions": {"model__alpha": [1]}}
        return search(checkpoint=tmp_path / "search", **options).fit(X, Y).best_score_

    assert fit(X) == fit(X)
    with pytest.raises(ValueError, match="other fitted steps"):
        fit(X[:50])


def test_a_categorical_column_is_other_data(tmp_path):
    frame, options = pd.DataFrame({"site": np.arange(90) % 5}), {"checkpoint": tmp_path / "search"}
    search(n_iter=2, **options).fit(frame, Y)
    with pytest.raises(ValueError, match="other column types"):
        search(n_iter=2, **options).fit(frame.astype("category"), Y)


class Edited(BaseEstimator):
    best, error = 5, None

    def __init__(self, size=1):
        self.size = size

    def fit(self, X, y=None):
        if Edited.error:
            raise Edited.error
        return self

    def score(self, X, y=None):
        return -abs(self.size - Edited.best)


def test_the_scores_of_edited_code_are_refused(tmp_path, monkeypatch):
    path = tmp_path / "search"
    tuner = AracoSearchCV(Edited(), {"size": [1, 2, 3, 4, 5]}, cv=2, checkpoint=path)
    assert tuner.fit(X).best_params_ == {"size": 5}
    content = path.read_bytes()
    monkeypatch.setattr(Edited, "best", 2)
    with pytest.raises(ValueError, match="best candidate was 0, and is now -3.*trust_checkpoint"):
        tuner.fit(X)
    assert not hasattr(tuner, "best_params_")
    monkeypatch.setattr(Edited, "error", MemoryError("no room"))
    with pytest.raises(RuntimeError, match="(?s)check call.*no room"):
        tuner.fit(X)
    assert path.read_bytes() == content
    assert tuner.set_params(trust_checkpoint=True, refit=False).fit(X).best_params_ == {"size": 5}


def test_an_estimator_without_a_seed_resumes(tmp_path):
    tree = ExtraTreeRegressor()
    tuner = AracoSearchCV(tree, {"max_depth": [2, 3, 4]}, cv=10, checkpoint=tmp_path / "search")
    assert tuner.fit(X, Y).best_score_ == tuner.fit(X, Y).best_score_


def test_a_released_checkpoint_with_a_scorer_of_the_users_goes_on(tmp_path):
    """Its digest was one of bytecode, so the check call decides."""
    path, options = (
        tmp_path / "search",
        {"estimator": Ridge(), "param_distributions": {"alpha": stats.expon()}},
    )
    search(checkpoint=path, n_iter=2, scoring=lambda *_: 1, **options).fit(X, Y)
    header, *batches = lines.read(path, "search")
    header |= {"version": 2, "digests": header["digests"] | {"scoring": "of bytecode"}}
    path.write_bytes(b"".join(map(lines.to_line, [header, *batches])))
    resumed = search(checkpoint=path, n_iter=3, scoring=lambda *_: 1, **options).fit(X, Y)
    assert len(resumed.cv_results_["params"]) == 3
    with pytest.raises(ValueError, match="was 1, and is now 2"):
        search(checkpoint=path, n_iter=3, scoring=lambda *_: 2, **options).fit(X, Y)
