"""What `related` promises, for every goal."""

import functools

import numpy as np
import pandas as pd
import pytest
from helpers import (
    GOALS,
    MIXED,
    WRITTEN,
    bowl,
    drive,
    mixed_bowl,
    outputs_for,
    with_copies,
    written_bowl,
)

from araco_opt import AracoOptimizer, SumOfSquares, compare, minimize, repeat

from .cases import BEST, BOX, with_batch_sizes, with_noise_only_for


@functools.cache
def earlier_run(goal, shift=0.05, calls=30):
    """Its values are far better than any that the present problem can give."""

    def call(x):
        outputs = outputs_for(goal, x - BEST - shift)
        return outputs - 100 if goal == "value" else outputs | {"f": outputs["f"] - 100}

    return minimize(call, BOX, **GOALS[goal], max_evals=calls, random_state=1)


@pytest.mark.slow
@with_batch_sizes
def test_they_lead_the_search_and_are_never_the_answer(case, size):
    optimizer = case.make(related=[earlier_run(case.goal)], max_evals=24 if case.noisy else 12)
    assert (optimizer.result().x, optimizer.result().nfev) == (None, 0)
    asked = drive(optimizer, case.call, n=size)
    assert np.abs(np.array(asked[:2]) - BEST).max(axis=1).min() < 0.15
    result = optimizer.result()
    assert result.nfev == len(asked) == len(result.history["fun"])
    assert result.history["fun"].min() > -1
    assert result.x == pytest.approx(BEST, abs=0.15)


@pytest.mark.slow
@with_noise_only_for("residuals")
def test_copies_and_checkpoints_go_on_alike(case, tmp_path):
    options = {"related": [earlier_run(case.goal, calls=15)], "checkpoint": tmp_path / "live"}
    with case.make(**options) as optimizer:
        drive(optimizer, case.call, calls=1)
        copies = with_copies(optimizer, tmp_path)[1:]
    with case.make(**options) as resumed:
        first, *others = (drive(each, case.exact, calls=4) for each in (resumed, *copies))
    assert others == [first] * 3


def test_the_earlier_slopes_and_curvature_are_used():
    def beam(load):
        return lambda x: {"mass": x.sum(), "sag": load * np.sum(np.arange(1, 6) / x**3)}

    options = {"bounds": [(0.5, 5)] * 5, "objective": "mass", "subject_to": {"sag": (None, 1)}}
    before = minimize(beam(1), **options, max_evals=80, random_state=0)
    after = minimize(beam(1.5), **options, related=before, max_evals=6, random_state=0)
    assert after.feasible  # in fewer calls than a gradient and a step would take
    assert after.fun == pytest.approx(before.fun * 1.5 ** (1 / 3), rel=0.04)


def test_a_source_that_misleads_is_let_go():
    def two_basins(x):
        return min(np.sum((x - 0.1) ** 2), 1 + 9 * np.sum((x - 0.9) ** 2))

    box = {"bounds": [(0, 1)] * 3, "random_state": 0}
    misleading = minimize(lambda x: np.sum((x - 0.9) ** 2), **box, max_evals=20)
    assert minimize(two_basins, **box, related=[misleading], max_evals=25).fun < 0.01


def test_of_several_sources_the_fitting_one_is_followed():
    sources = [earlier_run("value", shift) for shift in (3, 0.05)]
    assert minimize(bowl, BOX, related=sources, max_evals=10, random_state=0).fun < 1e-3


def test_they_may_lack_variables_or_have_others():
    table = {"a": [0.2, 0.9], "old": [1, 2], "fun": [5, 1]}
    domain = {"a": (0, 1), "new": (2, 4)}
    assert AracoOptimizer(domain, related=[table]).ask() == [{"a": 0.9, "new": 3}]
    assert AracoOptimizer(domain, related=table, so_far={"new": 2}).ask() == [{"a": 0.9, "new": 2}]
    with pytest.raises(ValueError, match="related, item 1: the table has none of the columns"):
        AracoOptimizer(domain, related=[table, {"z": [1], "fun": [1]}])


def test_they_may_lack_a_limit_or_have_other_residuals():
    options = {"max_evals": 12, "random_state": 0, "objective": SumOfSquares("r")}
    longer = minimize(lambda x: {"r": np.append(x - 0.35, 1)}, BOX, **options)
    options |= {"subject_to": {"c": (None, 0)}, "related": [longer]}
    result = minimize(lambda x: outputs_for("limits", x - BEST), BOX, **options)
    assert result.history["x0"][0] == pytest.approx(0.35, abs=0.01)
    assert result.x == pytest.approx([0.28, 0.3], abs=0.01)


@pytest.mark.parametrize(("domain", "call"), [(MIXED, mixed_bowl), (WRITTEN, written_bowl)])
@pytest.mark.slow
def test_with_mixed_variables(domain, call):
    before = minimize(call, domain, max_evals=40, random_state=0)
    after = minimize(lambda p: 2 * call(p), domain, related=before, max_evals=15, random_state=0)
    assert after.fun <= 2 * before.fun + 1e-9


def test_bounds_constraints_and_failures_hold():
    def call(x):
        assert x[0] >= 1 and x[1] >= 0.5
        return None if x[1] < 0.8 else bowl(x)

    options = {"bounds": [(1, 3), (None, None)], "constraints": lambda x: x[1] - 0.5}
    options |= {"related": [earlier_run("value")], "on_error": "raise"}
    assert minimize(call, BOX, **options, max_evals=40, random_state=0).x[1] < 0.95


def test_a_large_table_is_thinned_and_keeps_its_best_row(tmp_path):
    points = np.random.default_rng(0).uniform(0, 1, (10_000, 2))
    table = pd.DataFrame(points, columns=["x0", "x1"]).assign(fun=list(map(bowl, points)))
    optimizer = AracoOptimizer(BOX, related=[table])
    optimizer.save(tmp_path / "run")
    assert (tmp_path / "run").stat().st_size < 30_000
    assert optimizer.ask().tolist() == [points[table["fun"].argmin()].tolist()]


def test_they_last_through_a_change_of_domain():
    optimizer = AracoOptimizer({"a": (0, 1)}, related=[{"a": [0.2, 0.9], "fun": [5, 1]}])
    optimizer.set_domain({"b": [1, 2, 3], "a": (0, 2)}, so_far={"b": 3})
    assert optimizer.ask() == [{"b": 3, "a": 0.9}]


@pytest.mark.parametrize("strategy", ["araco", "raco"])
def test_the_papers_strategies_refuse_them(strategy):
    with pytest.raises(ValueError, match="cannot learn from related results"):
        AracoOptimizer(BOX, strategy=strategy, related=[earlier_run("value", calls=3)])


def test_a_warm_start_that_fails_its_check_call_is_used_as_related():
    with pytest.warns(UserWarning, match="used as related results"):
        result = minimize(bowl, BOX, warm_start=earlier_run("value"), max_evals=38, random_state=0)
    assert (result.nfev, result.history["fun"].min() >= 0) == (38, True)
    assert result.history["fun"][:8].min() < 1e-3


def test_in_experiments(tmp_path):
    options = {"related": [earlier_run("value")], "max_evals": 2}
    runs = repeat(bowl, BOX, n_runs=2, checkpoint=tmp_path / "runs", **options)
    assert max(runs.columns["fun"]) < 0.01
    with pytest.raises(ValueError, match="does not match"):
        repeat(bowl, BOX, n_runs=2, checkpoint=tmp_path / "runs", max_evals=2)
    methods = {"alone": {}, "informed": {"related": options["related"]}}
    found = compare({"p": {"fun": bowl, "domain": BOX}}, methods, n_runs=2, max_evals=2).experiments
    assert found["p", "informed"].mean_fun < found["p", "alone"].mean_fun
