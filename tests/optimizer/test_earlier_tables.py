"""Sheets and `cv_results_` as earlier results, and `x0` beside them."""

import numpy as np
import openpyxl
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.datasets import load_iris
from sklearn.model_selection import GridSearchCV
from sklearn.svm import SVC

from araco_opt import AracoOptimizer, AracoSearchCV, Real, SumOfSquares

DOMAIN = {"degrees": (20, 80), "solvent": ["THF", "Éthanol"]}
CLEAN = "degrees,solvent,fun\n40.5,THF,3.5\n60,Éthanol,1.25\n50,water,0.5\n45,THF,failed\n55,THF,\n"
SHEETS = {
    "clean": CLEAN.encode(),
    "European": CLEAN.replace(",", ";").replace(".", ",").replace("\n", "\r\n").encode("cp1252"),
    "tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "untidy": (
        "Trials of May\n\n" + CLEAN.replace("degrees", "Degrees (°C)") + "mean,,1.75\n"
    ).encode("utf-8-sig"),
}
IRIS = load_iris(return_X_y=True)
SPACE = {
    "C": Real(0.01, 1, log=True),
    "kernel": ["rbf", "linear"],
    "gamma": Real(0.1, 1, when={"kernel": "rbf"}),
}
GRID = [{"C": [0.01, 1], "kernel": ["linear"]}, {"C": [0.01], "kernel": ["rbf"], "gamma": [0.5]}]


def assert_is_clean(path):
    result = AracoOptimizer(DOMAIN, warm_start=path).result()
    assert (result.nfev, result.nfail, result.x) == (4, 1, {"degrees": 60, "solvent": "Éthanol"})
    assert result.history["degrees"].tolist() == [40.5, 60, 50, 45]


@pytest.mark.parametrize("form", SHEETS)
def test_a_sheet_as_people_save_it(form, tmp_path):
    (tmp_path / "old.csv").write_bytes(SHEETS[form])
    assert_is_clean(tmp_path / "old.csv")


def test_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    for line in CLEAN.splitlines():
        book.active.append([float(c) if c[:1].isdigit() else c for c in line.split(",")])
    book.save(tmp_path / "old.xlsx")
    assert_is_clean(str(tmp_path / "old.xlsx"))


def test_a_sheet_of_residuals(tmp_path):
    (tmp_path / "old.csv").write_text("x0,r\n1,3; 4\n2,1 1\n")
    options = {"objective": SumOfSquares("r"), "warm_start": tmp_path / "old.csv"}
    assert AracoOptimizer([(0, 3)], **options).history["fun"].tolist() == [25, 2]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("degrees;solvent;fun\n40;THF;1.250\n", "row 2, column 'fun': '1.250' may be"),
        ("degrees,solvent,fun\nhot,THF,1\n", "row 2, column 'degrees': 'hot' is not a number"),
        ("degrees,solvent,yield\n40,THF,1\n", "no column 'fun'"),
        ("degrees,fun\n40,1\n", "so_far"),
        ("degrees,solvent,fun\n40,THF,\n", "no row has a result"),
    ],
)
def test_a_sheet_that_is_unclear_is_refused(text, message, tmp_path):
    (tmp_path / "old.csv").write_text(text)
    with pytest.raises(ValueError, match=message):
        AracoOptimizer(DOMAIN, warm_start=tmp_path / "old.csv")


def test_cv_results():
    search = GridSearchCV(SVC(), GRID, cv=3).fit(*IRIS)
    for given in (search, search.cv_results_, pd.DataFrame(search.cv_results_)):
        result = AracoOptimizer(SPACE, direction="maximize", warm_start=given).result()
        assert (result.nfev, result.x, result.fun) == (3, search.best_params_, search.best_score_)
    with pytest.raises(ValueError, match='give direction="maximize"'):
        AracoOptimizer(SPACE, warm_start=search.cv_results_)


def test_cv_results_with_several_metrics():
    search = GridSearchCV(SVC(), GRID, cv=3, scoring=["accuracy", "f1_macro"], refit=False).fit(
        *IRIS
    )
    options = {"direction": "maximize", "warm_start": search.cv_results_}
    result = AracoOptimizer(SPACE, objective="f1_macro", **options).result()
    assert result.fun == search.cv_results_["mean_test_f1_macro"].max()
    with pytest.raises(ValueError, match="Name one of them"):
        AracoOptimizer(SPACE, **options)


def test_a_search_tries_the_best_of_a_related_one_early():
    earlier = GridSearchCV(SVC(), {"C": [1e-3, 0.77], "degree": [2]}, cv=3).fit(*IRIS)
    search = clone(
        AracoSearchCV(SVC(), {"C": Real(0.01, 9, log=True)}, n_iter=5, related=[earlier])
    )
    tried = search.fit(*IRIS).cv_results_["param_C"].tolist()
    assert len(tried) == 5
    assert np.isclose(tried, 0.77).any()
    with pytest.raises(ValueError, match="none of the variables"):
        search.set_params(param_distributions={"gamma": [1, 2]}).fit(*IRIS)


@pytest.mark.parametrize("noisy", [False, True])
def test_x0_is_run_even_if_the_warm_start_has_it(noisy):
    old = {"x0": [0.1, 0.9], "fun": [1, 2]}
    assert AracoOptimizer([(0, 1)], x0=[0.9], warm_start=old, noisy=noisy).ask().tolist() == [[0.9]]


def test_a_blank_variable_in_a_sheet_is_refused_unless_it_has_a_meaning(tmp_path):
    (path := tmp_path / "old.csv").write_text("a,b,fun\n1,2,3\n2,,1\n")
    for option in "warm_start", "related":
        with pytest.raises(ValueError, match=r"old.csv.* 3, column 'b': it has no value"):
            AracoOptimizer({"a": (0, 3), "b": (0, 3)}, **{option: path})
    filled = AracoOptimizer({"a": (0, 3), "b": (0, 3)}, warm_start=path, so_far={"b": 1})
    assert filled.result().x == {"a": 2, "b": 1}
    assert AracoOptimizer({"a": (0, 3), "b": [None, 2]}, warm_start=path).result().x["b"] is None


@pytest.mark.parametrize("flag", ["failed", "discarded"])
def test_a_flagged_row_of_a_sheet_is_never_the_answer(flag, tmp_path):
    path = tmp_path / "old.csv"
    for yes, no in ("True", "False"), ("1", "0"), ("yes", ""):
        path.write_text(f"a,fun,{flag}\n1,5,{no}\n2,0,{yes}\n")
        result = AracoOptimizer({"a": (0, 3)}, warm_start=path).result()
        assert (result.fun, result.nfail) == (5, flag == "failed")
    path.write_text(f"a,fun,{flag}\n1,5,\n2,0,WAHR\n")
    with pytest.raises(ValueError, match=f"row 3, column '{flag}': write true or false"):
        AracoOptimizer({"a": (0, 3)}, warm_start=path)
