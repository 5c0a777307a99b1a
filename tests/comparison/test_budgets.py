"""Budgets of a method's own, and raising a budget."""

import numpy as np
import pytest
from helpers import GOALS, MIXED, bowl, mixed_offsets, outputs_for

from araco_opt import compare, repeat

from .test_compare import BOWL, BOX, random_search

SMALL_COLONY = {"strategy": "araco", "params": {"n_random": 8, "n_elite": 3, "nc_max": 3}}


def counting(function):
    def objective(*arguments, **named):
        objective.calls += 1
        return function(*arguments, **named)

    objective.calls = 0
    return objective


def results_of(comparison):
    return {method: each.results[0] for (_, method), each in comparison.experiments.items()}


def test_a_methods_budget_replaces_the_problems_and_the_table_says_so():
    methods = {
        "shared": random_search,
        "guided": {"max_evals": 7},
        "araco": {"strategy": "araco", "max_iter": 3},
        "random": {"method": random_search, "max_evals": 1200},
    }
    comparison = compare(BOWL, methods, n_runs=1, max_evals=10)
    results = results_of(comparison)
    assert [results[name].nfev for name in ("shared", "guided", "random")] == [10, 7, 1200]
    assert (results["araco"].nit, results["araco"].stop_reason) == (3, "max_iter")
    for words in ("10 calls", "3 iterations", "1,200 calls", "The budgets differ"):
        assert words in str(comparison)
    assert "budget" not in str(compare(BOWL, {"shared": random_search}, n_runs=1, max_evals=10))


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ({"max_evals": 13}, {"max_evals": 60}),
        ({"max_iter": 2}, {"max_iter": 5}),
        ({"max_evals": 13}, {"max_iter": 5}),
    ],
)
@pytest.mark.parametrize("noisy", [False, True])
def test_a_continued_run_of_the_paper_is_the_uninterrupted_one(before, after, noisy, tmp_path):
    fun = counting(lambda x, rng=None: bowl(x) + (rng.normal() if noisy else 0))
    options = SMALL_COLONY | {"n_runs": 1, "random_state": 0, "pass_rng": noisy, "x0": [1.5, 1.2]}
    saved = options | {"checkpoint": tmp_path / "runs", "trust_checkpoint": True}
    repeat(fun, BOX, **saved | before)
    (continued,) = repeat(fun, BOX, **saved | after).results
    repeat(fun, BOX, **saved | after)
    assert fun.calls == continued.nfev
    (whole,) = repeat(fun, BOX, **options | after).results
    np.testing.assert_array_equal(continued.history["fun"], whole.history["fun"])
    np.testing.assert_equal(continued.adaptive_history, whole.adaptive_history)


@pytest.mark.parametrize("goal", GOALS)
def test_raising_a_budget_keeps_every_call_and_makes_only_the_new_ones(goal, tmp_path):
    fun = counting(lambda point: outputs_for(goal, mixed_offsets(point)))
    start = {"rate": 1e-3, "cells": 9, "solver": "cg", "fixed": 3}
    problems = {"p": {"fun": fun, "domain": MIXED, "x0": start, **GOALS[goal]}}
    methods = {"guided": {"batch_size": 2}, "random": random_search}
    options = {"n_runs": 1, "checkpoint": tmp_path / "runs", "trust_checkpoint": True}
    first = results_of(compare(problems, methods, max_evals=8, **options))
    for _ in range(2):
        second = results_of(compare(problems, methods, max_evals=14, **options))
    assert fun.calls == 2 * 14
    for method, result in second.items():
        assert result.history["rate"][:8].tolist() == first[method].history["rate"].tolist()
        assert (result.nfev, result.history["rate"].tolist().count(1e-3)) == (14, 1)
    with pytest.raises(ValueError, match="does not match"):
        compare(problems, methods, max_evals=8, **options)


def spread_over_budget(fun, domain, bounds, max_evals, seed):
    for point in np.linspace(*domain.T, max_evals):
        fun(point)


def test_a_method_that_plans_for_its_budget_starts_over(tmp_path):
    methods, options = {"line": spread_over_budget}, {"n_runs": 1, "checkpoint": tmp_path / "runs"}
    compare(BOWL, methods, max_evals=3, **options)
    with pytest.warns(RuntimeWarning, match="starts over.*earlier calls are now in"):
        comparison = compare(BOWL, methods, max_evals=5, **options)
    assert results_of(comparison)["line"].history["x0"].tolist() == [1, 1.25, 1.5, 1.75, 2]


def test_runs_that_reached_their_target_stay_as_they_are(tmp_path):
    problems = {"p": {"fun": lambda x: -x[0], "domain": BOX, "target": -1.4}}
    methods, options = {"line": spread_over_budget}, {"n_runs": 1, "checkpoint": tmp_path / "runs"}
    for budget in (3, 11, 11):
        assert compare(problems, methods, max_evals=budget, **options).columns["nfev"] == [2]


def test_runs_without_a_history_cannot_be_continued(tmp_path):
    options = SMALL_COLONY | {"n_runs": 1, "keep_history": False, "checkpoint": tmp_path / "runs"}
    repeat(bowl, BOX, max_evals=5, **options)
    content = (tmp_path / "runs").read_bytes()
    with pytest.raises(ValueError, match="keep_history=False"):
        repeat(bowl, BOX, max_evals=9, **options)
    assert (tmp_path / "runs").read_bytes() == content
