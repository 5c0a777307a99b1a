"""Residuals with gaps, from several data sets, or from a solver that stops early."""

import warnings

import numpy as np
import pytest
from helpers import drive, with_copies

from araco_opt import AracoOptimizer, SumOfSquares, minimize

TIMES = np.linspace(0, 2, 12)
MEASURED = 0.7 * np.exp(-0.4 * TIMES)
WITH_GAPS = np.where(np.isin(np.arange(12), [2, 7]), np.nan, MEASURED)
MASKED = np.ma.masked_invalid(WITH_GAPS)
OMIT = {"objective": SumOfSquares("r", nan_policy="omit")}
OPTIONS = {"bounds": [(0, 1)] * 2, "objective": SumOfSquares("r"), "random_state": 0}


def misfit(x, measured=MEASURED):
    return {"r": x[0] * np.exp(-x[1] * TIMES) - measured}


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("measured", "policy"), [(WITH_GAPS, OMIT), (MASKED, {})])
@pytest.mark.parametrize("options", [{}, {"noisy": True}, {"subject_to": {"r": (-0.5, 0.5)}}])
def test_gaps_are_left_out(measured, policy, options):
    result = minimize(misfit, args=(measured,), max_evals=30, **OPTIONS | policy, **options)
    assert (result.nfail, result.success) == (0, True)
    assert result.x == pytest.approx([0.7, 0.4], abs=0.02)
    assert np.flatnonzero(np.isnan(result.outputs["r"])).tolist() == [2, 7]


def test_nan_that_is_not_declared_a_gap_fails_the_call_and_is_soon_named(tmp_path):
    options = {"args": (WITH_GAPS,), "checkpoint": tmp_path / "run", **OPTIONS}
    with pytest.warns(UserWarning, match='nan_policy="omit"'):
        result = minimize(misfit, max_evals=3, **options)
    assert (result.nfail, result.success) == (3, False)
    assert "nan_policy" in result.history["error"][0]
    assert AracoOptimizer.load(tmp_path / "run").result().nfail == 3
    result = minimize(misfit, max_evals=20, **options | OMIT)
    assert (result.nfev, result.nfail) == (20, 0)
    assert AracoOptimizer.load(tmp_path / "run").result().objective == OMIT["objective"]
    with pytest.raises(ValueError, match="nan_policy"):
        minimize(misfit, max_evals=25, **options)


@pytest.mark.filterwarnings("ignore:Every call so far")
def test_residuals_that_the_model_cannot_compute_are_no_gaps():
    def model(x):
        return {"r": [np.nan if x[0] < 1.2 else 1, x[0], x[1]]}

    result = minimize(
        model, [(0, 1)] * 2, objective=SumOfSquares("r"), max_evals=40, random_state=0
    )
    assert result.history["failed"].tolist() == (result.history["x0"] < 1.2).tolist()


@pytest.mark.slow
@pytest.mark.parametrize("calls", [2, 9])
@pytest.mark.parametrize("keep_history", [True, False])
def test_copies_know_the_gaps(strategy, calls, keep_history, tmp_path):
    optimizer = AracoOptimizer(**OPTIONS | OMIT, strategy=strategy, keep_history=keep_history)
    drive(optimizer, lambda x: misfit(x, WITH_GAPS), calls, n=1)
    for each in with_copies(optimizer, tmp_path):
        drive(each, lambda x: misfit(x, WITH_GAPS), 5, n=1)
        can_revise = keep_history or strategy == "guided"  # else the first calls stay failed
        assert each.result().nfail <= (0 if can_revise else 4)


@pytest.mark.parametrize(("measured", "policy"), [(WITH_GAPS, OMIT), (MASKED, {})])
def test_a_checkpoint_and_a_warm_start_keep_calls_with_gaps(measured, policy, tmp_path):
    options = {"args": (measured,), **OPTIONS, **policy}
    first = minimize(misfit, max_evals=8, checkpoint=tmp_path / "first", **options)
    for source in (first, tmp_path / "first"):
        for calls in (10, 12):
            path = tmp_path / type(source).__name__
            result = minimize(
                misfit, max_evals=calls, warm_start=source, checkpoint=path, **options
            )
            assert (result.nfev, result.nfail) == (calls, 0)
            assert result.history["fun"][:8].tolist() == first.history["fun"].tolist()


def test_residuals_that_a_later_call_gives_were_no_gaps(strategy):
    optimizer = AracoOptimizer(**OPTIONS | OMIT, strategy=strategy)
    drive(optimizer, lambda x: {"r": [0, np.nan]}, 4, n=1)
    drive(optimizer, lambda x: {"r": [1 + x[0], 1]}, 3, n=1)
    assert optimizer.history["failed"].tolist() == [True] * 4 + [False] * 3
    assert (optimizer.result().nfail, optimizer.result().fun >= 2) == (4, True)


def test_an_infinite_residual_is_no_gap():
    optimizer = AracoOptimizer(**OPTIONS)
    drive(optimizer, lambda x: {"r": [x[0], np.inf]}, 5)
    assert optimizer.result().nfail == 5


@pytest.mark.parametrize("objective", [SumOfSquares("a", "b"), SumOfSquares(["a", "b"])])
def test_several_data_sets(objective, tmp_path):
    def simulate(x):
        return {"a": [x[0] - 0.2, x[0] - 0.4], "b": [[x[1] - 0.6]]}

    optimizer = AracoOptimizer(**OPTIONS | {"objective": objective})
    drive(optimizer, simulate, 15)
    for each in with_copies(optimizer, tmp_path):
        result = each.result()
        assert (result.objective.names, result.fun) == (("a", "b"), pytest.approx(0.02))
        assert result.x == pytest.approx([0.3, 0.6])


@pytest.mark.parametrize("names", [(), (1,), ("a", "a"), ([],)])
def test_wrong_names(names):
    with pytest.raises((TypeError, ValueError)):
        SumOfSquares(*names)


@pytest.mark.slow
@pytest.mark.parametrize("odd", [[0], [3, 4, 5, 6, 7], [5]], ids=["first", "many", "longer"])
def test_an_array_of_another_size_is_a_failed_call(odd, tmp_path):
    count = iter(range(99))

    def simulate(x):
        size = 12 if next(count) not in odd else 13 if odd == [5] else 3
        return {"r": np.resize(misfit(x)["r"], size)}

    with pytest.warns(UserWarning, match="different sizes"):
        minimize(simulate, max_evals=20, checkpoint=tmp_path / "run", **OPTIONS)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        result = minimize(simulate, max_evals=50, checkpoint=tmp_path / "run", **OPTIONS)
    assert np.flatnonzero(result.history["failed"]).tolist() == odd
    assert "elements" in result.history["error"][odd[0]]
    assert result.x == pytest.approx([0.7, 0.4], abs=1e-3)


@pytest.mark.filterwarnings("error")
def test_an_output_may_be_left_out_beyond_a_limit():
    def simulate(x):
        drift = {"drift": np.sum((x - [0.7, 0.4]) ** 2)}
        return drift | (misfit(x) if drift["drift"] < 1e-3 else {})

    result = minimize(simulate, subject_to={"drift": (None, 1e-3)}, max_evals=40, **OPTIONS)
    assert result.history["failed"][0]
    assert result.x == pytest.approx([0.7, 0.4], abs=1e-3)
