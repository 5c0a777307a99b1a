"""Results of another problem never become the answer."""

from contextlib import suppress
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from helpers import GOALS, bowl, outputs_for
from scipy.optimize import LinearConstraint

from araco_opt import AracoOptimizer, compare, minimize, repeat

BOX = [(-1, 2)] * 2


class Simulator:
    """Its settings are where no inspection of code would find them."""

    def __init__(self, goal="value", noise=0.0):
        self.goal, self.noise, self.rng = goal, noise, np.random.default_rng(0)
        self.settings, self.calls = {"shift": 0.0}, []

    def __call__(self, x, *args):
        self.calls.append(x)
        shift = self.settings["shift"] + self.rng.normal(0, self.noise)
        return outputs_for(self.goal, x - 0.3, shift)


def by_minimize(fun, **options):
    return minimize(fun, BOX, **options)


def by_repeat(fun, **options):
    return repeat(fun, BOX, n_runs=2, **options).results[0]


def by_compare(fun, **options):
    problems = {"p": {"fun": fun, "domain": BOX}}
    comparison = compare(problems, {"a": {}, "b": {"batch_size": 2}}, n_runs=1, **options)
    return comparison.experiments["p", "a"].results[0]


@pytest.fixture(params=[by_minimize, by_repeat, by_compare])
def run(request, tmp_path):
    options = {"max_evals": 8, "random_state": 0, "checkpoint": tmp_path / "run"}
    return lambda fun, **more: request.param(fun, **options | more)


@pytest.mark.slow
@pytest.mark.parametrize("goal", GOALS)
def test_one_call_shows_whether_the_problem_is_the_same(run, goal, tmp_path):
    first = run(simulator := Simulator(goal), **GOALS[goal])
    content = (tmp_path / "run").read_bytes()
    simulator.calls.clear()
    simulator.settings["shift"] = 1e-7  # a solver's jitter
    assert run(simulator, **GOALS[goal]).history["fun"].tolist() == first.history["fun"].tolist()
    assert len(simulator.calls) == 1
    simulator.settings["shift"] = 1
    with pytest.raises(ValueError, match="does not match.*is now.*trust_checkpoint=True"):
        run(simulator, **GOALS[goal])
    assert (tmp_path / "run").read_bytes() == content
    assert run(simulator, trust_checkpoint=True, **GOALS[goal]).nfev == 8
    assert len(simulator.calls) == 2


def test_a_limited_output_counts_and_penalty_values_hide_no_change(tmp_path):
    def simulate(x, load):
        return {"f": 1e10 if x[0] > 0.8 else bowl(x), "c": 1e10 if x[0] > 0.8 else x[1] + load}

    options = {"max_evals": 12, "checkpoint": tmp_path / "run", "random_state": 0}
    minimize(simulate, BOX, args=(0,), **options, **GOALS["limits"])
    with pytest.raises(ValueError, match="'c' was"):
        minimize(simulate, BOX, args=(0.5,), **options, **GOALS["limits"])


@pytest.mark.filterwarnings("ignore:Interrupted")
def test_an_unfinished_run_is_checked_too(run):
    def interrupted(x):
        if len(simulator.calls) == 4:
            raise KeyboardInterrupt
        return simulator(x)

    simulator = Simulator()
    with suppress(IndexError):  # no run of an experiment has finished
        run(interrupted)
    with pytest.raises(ValueError, match="does not match"):
        run(lambda x: 100 + bowl(x))
    assert run(bowl).nfev == 8


@pytest.mark.parametrize(("fun", "cause"), [(lambda x: 1 / 0, "division"), (lambda x: None, "NaN")])
def test_a_check_call_that_fails_stops_with_its_cause(run, fun, cause, tmp_path):
    run(bowl)
    content = (tmp_path / "run").read_bytes()
    with pytest.raises(RuntimeError, match=f"check call.*{cause}"):
        run(fun)
    assert (tmp_path / "run").read_bytes() == content


def test_the_call_that_is_repeated_is_the_best_that_is_still_allowed(tmp_path):
    options = {"max_evals": 10, "checkpoint": tmp_path / "run", "random_state": 0}
    minimize(bowl, bounds=BOX, **options)
    result = minimize(
        simulator := Simulator(), bounds=[(0.4, 2)] * 2, change_domain=True, **options
    )
    assert np.array(simulator.calls).tolist() == [result.x.tolist()]


@pytest.mark.parametrize("goal", GOALS)
def test_under_noise_a_few_calls_tell_a_change_from_luck(goal, tmp_path):
    options = {"max_evals": 16, "checkpoint": tmp_path / "run", "noisy": True, **GOALS[goal]}
    minimize(simulator := Simulator(goal, noise=0.1), BOX, random_state=0, **options)
    for _ in range(2):
        minimize(simulator, BOX, **options)
    assert len(simulator.calls) == 16 + 2 * 5
    simulator.settings["shift"] = 5
    with pytest.raises(ValueError, match="does not match"):
        minimize(simulator, BOX, **options)


@pytest.mark.parametrize(
    "args", [(1, 2), (Path("a"), Path("b")), (1j, 2j), (Fraction(1), Fraction(2))]
)
def test_under_noise_other_args_and_functions_are_refused_outright(run, args):
    run(simulator := Simulator(noise=0.1), noisy=True, args=args[:1], max_evals=3)
    with pytest.raises(ValueError, match="other args"):
        run(simulator, noisy=True, args=args[1:], max_evals=3)
    with pytest.raises(ValueError, match="written for the function Simulator"):
        run(lambda *given: simulator(*given), noisy=True, args=args[:1], max_evals=3)


def test_noisy_may_change_on_resuming(run):
    first = run(simulator := Simulator(noise=0.1))
    second = run(simulator, noisy=True)
    assert second.history["fun"].tolist() == first.history["fun"].tolist()
    assert (second.fun_stderr > 0, second.fun_best_seen) == (True, first.fun)
    simulator.calls.clear()
    assert run(simulator, noisy=True).fun == second.fun
    assert len(simulator.calls) == 5


@pytest.mark.parametrize("has_checkpoint", [False, True])
def test_a_warm_start_of_another_problem_is_set_aside(run, has_checkpoint):
    earlier = minimize(bowl, BOX, max_evals=6, random_state=0)
    options = {"warm_start": earlier, **({} if has_checkpoint else {"checkpoint": None})}
    for _ in range(1 + has_checkpoint):
        with pytest.warns(UserWarning, match="warm_start seem to be of another problem"):
            result = run(lambda x: 100 + bowl(x), **options)
        assert (result.nfev, result.history["fun"].min() >= 100) == (8, True)
        assert result.history["x0"][0] == earlier.x[0]


@pytest.mark.filterwarnings("error")
def test_a_warm_start_of_the_same_problem_costs_one_call(run):
    earlier, simulator = minimize(bowl, BOX, max_evals=7), Simulator()
    run(simulator, warm_start=earlier)
    assert sum((x == earlier.x).all() for x in simulator.calls) == 1
    simulator.calls.clear()
    run(simulator, warm_start=earlier)
    assert len(simulator.calls) == 1


def at_least(total, is_linear):
    return LinearConstraint([1, 1], total, 9) if is_linear else lambda x: x.sum() - total


@pytest.mark.slow
@pytest.mark.parametrize(
    ("strategy", "is_linear", "options"),
    [
        ("guided", True, {}),
        ("guided", False, {}),
        ("guided", True, {"noisy": True}),
        ("guided", False, {"keep_history": False}),
        ("araco", False, {"noisy": True}),
        ("araco", True, {"keep_history": False}),
        ("raco", False, {}),
    ],
)
def test_calls_are_judged_by_todays_constraints(strategy, is_linear, options, tmp_path):
    path, loose, tight = tmp_path / "run", at_least(1, is_linear), at_least(1.8, is_linear)
    options = {
        "bounds": BOX,
        "strategy": strategy,
        "checkpoint": path,
        "random_state": 0,
        **options,
    }
    first = minimize(np.sum, constraints=loose, max_evals=14, **options)
    loaded = AracoOptimizer.load(path, constraints=tight)
    assert (loaded.result().x is None or loaded.result().x.sum() >= 1.8, first.fun < 1.8) == (
        True,
        True,
    )
    assert loaded.history["fun"].tolist() == first.history["fun"].tolist()
    assert minimize(np.sum, constraints=tight, max_evals=20, **options).x.sum() > 1.8 - 1e-9
    if len(first.history["fun"]):
        assert (
            AracoOptimizer.load(path, constraints=loose).result().fun_best_seen
            == first.fun_best_seen
        )


@pytest.mark.parametrize(
    "change",
    [
        {"constraints": at_least(1.8, True)},
        {"constraints": at_least(0.5, False)},
        {"x0": [1, 1]},
        {"max_time": 99},
    ],
)
def test_finished_runs_with_other_arguments_are_refused(change, tmp_path):
    options = {"constraints": at_least(1, False), "max_evals": 5, "checkpoint": tmp_path / "runs"}
    by_repeat(bowl, **options)
    with pytest.raises(ValueError, match="does not match"):
        by_repeat(bowl, **options | change)
    assert by_repeat(bowl, **options).nfev == 5
