import sys

import numpy as np
import pytest
from helpers import MIXED, WRITTEN, bowl, mixed_bowl, written_bowl
from matplotlib import pyplot
from sklearn.datasets import load_diabetes
from sklearn.linear_model import Ridge
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.tree import ExtraTreeRegressor

from araco_opt import AracoSearchCV, Integer, Real, SumOfSquares, minimize, plot, repeat


@pytest.fixture
def result(strategy):
    return minimize(mixed_bowl, MIXED, strategy=strategy, max_evals=20, random_state=0)


@pytest.mark.slow
def test_each_plot_returns_the_axes_it_was_given(result):
    for draw in (plot.convergence, plot.domain, plot.pheromone, plot.contour):
        ax = pyplot.subplots()[1]
        assert draw(result, ax=ax) is ax


@pytest.mark.slow
def test_what_is_drawn(result):
    assert plot.convergence(result).lines[0].get_xydata()[-1].tolist() == [20, result.fun]
    assert [panel.get_yscale() for panel in plot.domain(result).child_axes] == ["log", "linear"]
    bounds = [
        line.get_ydata()[0]
        for line in plot.domain(result, "cells").lines
        if line.get_label() == "bound"
    ]
    assert bounds == [1, 256]
    assert plot.pheromone(result).images[0].get_array().shape == (3, 12)
    assert plot.contour(result, mixed_bowl).collections


@pytest.mark.slow
def test_experiments():
    experiment = repeat(bowl, [(1, 2)], n_runs=3, max_evals=8, random_state=0)
    assert plot.convergence(experiment, optimum=0).lines[0].get_ydata()[-1] == experiment.median_fun
    ax = plot.runtime_distribution({"guided": experiment}, max(experiment.columns["fun"]))
    assert (ax.lines[0].get_label(), ax.lines[0].get_ydata()[-1]) == ("guided", 1)
    with pytest.raises(TypeError, match=r"results\[i\]"):
        plot.domain(experiment)


@pytest.mark.slow
def test_a_fitted_search():
    search = AracoSearchCV(Ridge(), {"alpha": Real(1, 9, log=True)}, n_iter=6, cv=2)
    search.fit(*load_diabetes(return_X_y=True))
    assert plot.convergence(search).lines[0].get_ydata()[-1] == pytest.approx(search.best_score_)
    assert plot.domain(search).get_ylabel() == "alpha"


@pytest.mark.slow
def test_names_stay_text():
    result = minimize(lambda point: np.sum(list(point.values())), {r"$\cost$": (0, 1)}, max_evals=4)
    assert plot.domain(result).get_ylabel() == r"\$\cost\$"


def test_clear_errors(monkeypatch):
    with pytest.raises(ValueError, match="keep_history"):
        plot.convergence(minimize(bowl, [(0, 1)], max_evals=3, keep_history=False))
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match=r"pip install .*\[plots\]"):
        plot.convergence(minimize(bowl, [(0, 1)], max_evals=3))


@pytest.mark.slow
def test_limits_on_outputs():
    def simulate(x):
        return None if x[1] > 2.52 else {"f": x.sum(), "c": [x @ x, 0], "$d": x[0]}

    limits = {"c": (None, 1), "$d": (-9, 9)}
    options = {"objective": "f", "subject_to": limits, "batch_size": 5, "random_state": 0}
    result = minimize(simulate, [(2, 3)] * 2, max_evals=40, **options)
    history, ax = result.history, plot.outputs(result, "c")
    drawn = {line.get_label(): line for line in ax.lines}
    assert drawn["limit"].get_ydata()[0] == 1
    assert drawn["feasible"].get_ydata().max() <= 1 < drawn["infeasible"].get_ydata().min()
    assert [panel.get_ylabel() for panel in plot.outputs(result).child_axes][0] == r"\$d"
    for ax in (plot.convergence(result), plot.domain(result, 0), plot.contour(result, simulate)):
        counts = {line.get_label(): len(line.get_xdata()) for line in ax.lines}
        counts |= {lines.get_label(): len(lines.get_paths()) for lines in ax.collections}
        assert counts["failed"] == result.nfail > 0
        assert counts["infeasible"] == (~history["feasible"] & ~history["failed"]).sum()
    with pytest.raises(ValueError, match="no subject_to"):
        plot.outputs(minimize(bowl, [(0, 1)], max_evals=3))


@pytest.mark.slow
def test_ordered_choices_are_named_on_their_axis():
    result = minimize(written_bowl, WRITTEN, max_evals=30, random_state=0)
    plot.domain(result), plot.pheromone(result)
    for name, labels in (("depth", "2 4 8 16 None"), ("size", "coarse fair fine")):
        ticks = plot.domain(result, name).get_yticklabels()
        assert [tick.get_text() for tick in ticks] == labels.split()


def test_contours_call_the_objective_only_with_values_that_the_variables_take():
    domain, asked = {"gap": Real(0.1, 0.5, step=0.1), "n": [300, 1, 20]}, []

    def objective(point):
        asked.append(point)
        return (point["gap"] - 0.7) ** 2 + abs(point["n"] - 20)

    plot.contour(minimize(objective, domain, max_evals=15, random_state=0), objective)
    assert {point["n"] for point in asked} == {1, 20, 300}
    assert all(point["gap"] == round(point["gap"], 1) for point in asked)


def test_choices_are_named():
    result = minimize(mixed_bowl, MIXED, max_evals=12, random_state=0)
    names = ["cg", "lu", "None", "(1, 2)"]
    assert [text.get_text() for text in plot.pheromone(result).texts] == names
    assert [tick.get_text() for tick in plot.domain(result, "solver").get_yticklabels()] == names


def test_no_bound_strikes_through_its_label():
    ax = plot.domain(minimize(bowl, bounds=[(1, 2)], max_evals=10, random_state=0))
    ax.figure.canvas.draw()
    heights = [ax.transData.transform((0, bound))[1] for bound in (1, 2)]
    boxes = [text.get_window_extent() for text in ax.texts]
    assert boxes[0].y1 < heights[0] < heights[1] < boxes[1].y0


def test_contour_picks_two_of_many():
    result = minimize(bowl, [(0, 1)] * 4, max_evals=12, random_state=0)
    ax = plot.contour(result, variables=(3, 1))
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("x3", "x1")
    with pytest.raises(ValueError, match="variables="):
        plot.contour(result)


def test_residuals():
    def simulate(x):
        return {"a": x - np.ma.masked_invalid([1, np.nan, 3]), "b": x - 2}

    result = minimize(simulate, [(0, 1)], objective=SumOfSquares("a", "b"), max_evals=9)
    assert [ax.get_ylabel() for ax in plot.residuals(result).child_axes] == ["a", "b"]
    drawn = {line.get_label(): line for line in plot.residuals(result, "a").lines}
    assert drawn["residual"].get_ydata() == pytest.approx([1, np.nan, -1], nan_ok=True)
    assert drawn["gap in the data"].get_xdata().tolist() == [1]
    with pytest.raises(ValueError, match="no SumOfSquares"):
        plot.residuals(minimize(bowl, [(0, 1)], max_evals=3))


@pytest.mark.parametrize("log", [False, True])
def test_whole_numbers_have_whole_ticks(log):
    domain = {"n": Integer(1, 3, log=log), "m": Integer(1, 400, log=log)}
    result = minimize(lambda point: point["n"] + point["m"], domain, max_evals=6, random_state=0)
    contour, history = plot.contour(result), plot.domain(result, "m")
    calls = plot.runtime_distribution(result, 0) if log else plot.convergence(result)
    along = plot.slices(result, "n").xaxis
    for axis in (contour.xaxis, contour.yaxis, history.xaxis, history.yaxis, calls.xaxis, along):
        ticks = np.append(axis.get_ticklocs(), axis.get_ticklocs(minor=True))
        assert len(ticks) > 1 and not (ticks % 1).any()


def test_long_names_are_shortened_or_wrapped():
    model = Pipeline(
        [("a", StandardScaler()), ("b", StandardScaler()), ("model", ExtraTreeRegressor())]
    )
    space = {name: [False, True] for name in ("a__with_std", "b__with_std")}
    space["model__min_weight_fraction_leaf"] = [0.0, 0.1]
    search = AracoSearchCV(model, space, n_iter=1, cv=2).fit(*load_diabetes(return_X_y=True))
    labels = [panel.get_ylabel() for panel in plot.domain(search, list(space)).child_axes]
    assert labels == ["a__with_std", "b__with_std", "min_weight_\nfraction_leaf"]


def test_a_search_of_several_spaces():
    spaces = [{"alpha": [8, 9]}, {"alpha": [1, 2]}]
    search = AracoSearchCV(Ridge(), spaces, cv=2).fit(*load_diabetes(return_X_y=True))
    best = np.maximum.accumulate(search.cv_results_["mean_test_score"])
    np.testing.assert_allclose(plot.convergence(search).lines[0].get_ydata(), best)
    assert "2 of 4 candidates" in plot.domain(search).get_legend().get_title().get_text()


def test_plots_by_iteration():
    result = minimize(bowl, [(5, 6)] * 2, strategy="araco", max_iter=6, random_state=0)
    (line,) = plot.convergence(result, by="iterations").lines
    best = [result.history["fun"][result.history["nit"] < n].min() for n in range(1, 7)]
    assert (line.get_xdata().tolist(), line.get_ydata().tolist()) == ([1, 2, 3, 4, 5, 6], best)
    assert plot.domain(result, 0, by="iterations").lines[0].get_xdata().max() == 6
    assert plot.runtime_distribution(result, best[3], by="iterations").lines[0].get_xdata()[1] == 4
    lines = plot.adaptive_params(result, ["delta1"]).lines
    assert lines[1].get_ydata().tolist() == result.adaptive_history["x1_delta1"].tolist()
    assert "k" not in [panel.get_ylabel() for panel in plot.adaptive_params(result).child_axes]
    with pytest.raises(ValueError, match="by must be"):
        plot.convergence(result, by="rounds")
