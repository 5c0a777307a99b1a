"""`set_domain`, `warm_start` and `change_domain`: every result is kept."""

import json
import warnings
from copy import deepcopy
from functools import cache, partial

import numpy as np
import pandas as pd
import pytest
from helpers import FIXTURES, MIXED, WRITTEN, bowl, drive, mixed_bowl, written_bowl
from matplotlib.text import Text
from scipy.optimize import LinearConstraint

from araco_opt import (
    AracoOptimizer,
    Categorical,
    Integer,
    Ordinal,
    Real,
    SumOfSquares,
    minimize,
    plot,
    repeat,
)

BOX = [(0, 1)] * 2
PLATE = {"t": Real(1, 2), "alloy": ["a", "b", "c"]}


def plate(point):
    cost = {"a": 3, "b": 0, "c": 2, "d": -1}[point["alloy"]]
    return (point["t"] - 1.4) ** 2 + cost + (point.get("ribs", 2) - 5) ** 2


def table(history):
    return pd.DataFrame(history).drop(columns=["feasible", "duration"], errors="ignore")


def assert_kept(before, after):
    before = table(before)
    after = table(after)[list(before)].head(len(before))
    pd.testing.assert_frame_equal(before, after, check_dtype=False, check_exact=True)


def reloaded(optimizer, path):
    optimizer.save(path)
    return AracoOptimizer.load(path)


def searched(domain, simulate, calls=25, **options):
    optimizer = AracoOptimizer(domain, random_state=0, **options)
    drive(optimizer, simulate, calls, n=1)
    return optimizer


def test_wider_bounds_let_the_search_go_on_from_its_best():
    optimizer = searched(None, bowl, bounds=[(1, 2)] * 2)
    optimizer.set_domain([(1, 2)] * 2, [(-5, 2)] * 2)
    drive(optimizer, bowl, 22)
    assert optimizer.result().fun < 1e-4


def test_a_range_that_has_moved_is_searched_though_it_first_looks_worse():
    def two_pits(x):
        return min(bowl(x), 3 * (x[0] - 104.2) ** 2 + bowl(x[1]) - 0.5)

    optimizer = searched(BOX, two_pits, 40)
    optimizer.set_domain([(100, 110), (0, 1)])
    assert all(100 <= point[0] <= 110 for point in drive(optimizer, two_pits, 3))
    drive(optimizer, two_pits, 25)
    assert optimizer.result().fun == pytest.approx(-0.5, abs=1e-2)


CHANGES = {
    "a dropped choice": {**PLATE, "alloy": ["c", "a"]},
    "a fixed choice": {**PLATE, "alloy": ["a"]},
    "a range fixed by a list": {**PLATE, "t": [1.25]},
    "a range fixed by its ends": {**PLATE, "t": Real(1.25, 1.25)},
    "narrower bounds": {**PLATE, "t": Real(1.6, 2, grow=False)},
    "steps": {**PLATE, "t": Real(1, 2, step=0.25)},
    "whole numbers": {**PLATE, "t": Integer(1, 3, log=True)},
    "a series": {"alloy": Ordinal(["c", "b"]), "t": [1.8, 1.0, 1.5, 1.2]},
}


@cache
def searched_plate(strategy, noisy):
    return searched(PLATE, plate, 14, strategy=strategy, noisy=noisy)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("strategy", "noisy"), [("guided", False), ("guided", True), ("araco", False), ("raco", True)]
)
@pytest.mark.parametrize("change", CHANGES)
def test_results_are_kept_and_the_answer_is_allowed(strategy, change, noisy, tmp_path):
    optimizer = deepcopy(searched_plate(strategy, noisy))
    before, out = optimizer.history, optimizer.ask(3)
    optimizer.set_domain(CHANGES[change])
    twin = reloaded(optimizer, tmp_path / "run")
    for each in (optimizer, twin):
        assert each.pending == out
        each.tell(each.ask(1), [1e3])
        each.tell(out, [-9.0 if change.endswith("ends") else plate(point) for point in out])
        assert (each.pending, each.result().nfev) == ([], 18)
    batch = 3 if noisy and strategy == "guided" else None  # its models are fitted for each batch
    asked = drive(optimizer, plate, 6, batch)
    assert asked == drive(twin, plate, 6, batch)
    assert_kept(before, optimizer.history)
    assert_kept(optimizer.history, twin.history)
    AracoOptimizer(CHANGES[change], x0=[*asked, optimizer.result().x])  # refuses a disallowed x0

    optimizer.set_domain(PLATE, {"t": (None, None)})
    assert optimizer.history["feasible"].all()
    assert optimizer.result().fun_best_seen == optimizer.history["fun"].min()
    assert_kept(before, optimizer.history)


def test_the_best_point_is_tried_again_within_the_new_bounds():
    optimizer = searched(PLATE, plate)
    best = optimizer.result().x
    optimizer.set_domain({**PLATE, "t": Real(1.9, 1.9)})
    assert optimizer.ask() == [{**best, "t": 1.9}]


def test_a_new_choice_and_a_new_variable_are_tried(tmp_path):
    optimizer = searched(PLATE, plate)
    wider, out = {"ribs": Integer(2, 6), **PLATE, "alloy": list("abcd")}, optimizer.ask(2)
    with pytest.raises(ValueError, match=r"so_far=\{'ribs'"):
        optimizer.set_domain(wider)
    assert optimizer.pending == out
    optimizer.set_domain(wider, so_far={"ribs": 2})
    optimizer = reloaded(optimizer, tmp_path / "run")
    optimizer.tell(out, list(map(plate, out)))
    assert (optimizer.pending, set(optimizer.history["ribs"])) == ([], {2})
    drive(optimizer, plate, 20)
    assert (optimizer.result().x["alloy"], optimizer.result().x["ribs"]) == ("d", 5)


def test_a_choice_goes_with_the_variables_that_need_it(tmp_path):
    optimizer = searched(WRITTEN, written_bowl, 30)
    before = optimizer.history
    fewer = {key: WRITTEN[key] for key in ("gap", "size", "depth")} | {"kernel": ["linear"]}
    optimizer.set_domain(fewer)
    optimizer = reloaded(optimizer, tmp_path / "run")
    assert_kept(before, optimizer.history)
    optimizer.set_domain(WRITTEN)
    assert_kept(before, optimizer.history)
    assert optimizer.result().fun == before["fun"].min()


def test_a_variable_that_mattered_cannot_vanish():
    with pytest.raises(ValueError, match="depend on 't'"):
        searched(PLATE, plate).set_domain({"alloy": PLATE["alloy"]})
    with pytest.raises(ValueError, match="depend on 't'"):
        AracoOptimizer({"alloy": PLATE["alloy"]}, warm_start=searched(PLATE, plate).history)


def test_bounds_stay_until_they_are_removed(tmp_path):
    optimizer = AracoOptimizer({"t": (5, 10), "u": (0, 1)}, bounds={"t": (0.5, 20), "u": (0, 2)})
    for t in [(1, 4), Integer(2, 3), [3.5], (3, 3), (1, 4)]:
        optimizer.set_domain({"t": t, "u": (0, 1)}, {"u": (0, 3)})
        optimizer = reloaded(optimizer, tmp_path / "run")
    variables = optimizer.result().variables
    assert (variables["t"].bounds, variables["u"].bounds) == ((1, 20), (0, 3))
    with pytest.raises(ValueError, match=r"not within its bounds.*\(None, None\)"):
        optimizer.set_domain({"t": (-1, 4), "u": (0, 1)})
    optimizer.set_domain({"t": (-1, 4), "u": (0, 1)}, {"t": (None, None)})
    variables = optimizer.result().variables
    assert (variables["t"].bounds, variables["u"].bounds) == ((None, None), (0, 3))


def test_constraints_follow_their_variables():
    domain, half = {"a": (0, 1), "b": (0, 1)}, LinearConstraint([1, 0], 0.5, np.inf)
    optimizer = searched(domain, lambda point: bowl([*point.values(), 0.9]), constraints=half)
    optimizer.set_domain({"c": (0, 1), "b": (0, 1), "a": (0, 1)}, so_far={"c": 0.9})
    drive(optimizer, lambda point: bowl(list(point.values())), 40)
    assert optimizer.result().x == pytest.approx({"a": 0.5, "b": 0.3, "c": 0.3}, abs=0.02)


def test_a_run_without_a_history_keeps_its_best_and_its_counts(strategy):
    optimizer = searched(BOX, bowl, strategy=strategy, keep_history=False)
    before = optimizer.result()
    optimizer.set_domain([(0, 2)] * 2)
    assert (optimizer.result().fun, optimizer.result().nfev) == (before.fun, 25)


def test_the_plots_take_a_changed_run():
    optimizer = searched(PLATE, plate)
    optimizer.set_domain({"t": [1.0, 1.5, 2.0], "alloy": Ordinal(["c", "a"])})
    drive(optimizer, plate, 4)
    result = optimizer.result()
    best = plot.convergence(result).get_lines()[0]
    assert (best.get_xdata()[-1], best.get_ydata()[-1]) == (result.nfev, result.fun)
    for draw in (plot.domain, plot.pheromone):
        figure = np.ravel(draw(result))[0].figure
        labels = [text.get_text() for text in figure.findobj(Text)]
        assert {"t", "alloy"} <= set(labels)
        assert "b" not in labels or draw is plot.domain  # a dropped choice, which has no pheromone


def flaky(point):
    if point["cells"] % 5 == 0:
        raise OSError("no mesh")
    return mixed_bowl(point)


def sources(result, path):
    frame = pd.DataFrame(result.history)
    blanks_as_in_a_csv = frame.mask(frame.isna() | (frame == ""))
    return [result, result.history, frame, blanks_as_in_a_csv, path, str(path)]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*calls failed")
def test_every_source_gives_the_same_start(strategy, tmp_path):
    first = minimize(flaky, MIXED, max_evals=20, random_state=0, checkpoint=tmp_path / "run")
    assert first.nfail
    for source in [*sources(first, tmp_path / "run"), AracoOptimizer.load(tmp_path / "run")]:
        calls = []
        result = minimize(
            lambda point, calls=calls: calls.append(point) or flaky(point),
            MIXED,
            strategy=strategy,
            warm_start=source,
            max_evals=24,
        )
        assert (len(calls), result.nfev) == (1 + 4, 24)
        assert_kept(table(first.history).drop(columns="nit"), result.history)
        assert result.history["duration"][:20].tolist() == first.history["duration"].tolist()


def beam(point):
    x, y = point["x"], point["y"]
    return {"mass": x + y, "error": x * y, "note": "ok", "misfit": np.array([x - 1, y - 2])}


@pytest.mark.slow
def test_named_outputs_carry_over_to_other_limits(tmp_path):
    domain, path = {"x": Real(1, 3, grow=False), "y": Real(1, 3, grow=False)}, tmp_path / "run"
    options = {"objective": "mass", "subject_to": {"error": (2, None)}, "random_state": 0}
    first = minimize(beam, domain, max_evals=12, checkpoint=path, **options)
    for source in sources(first, path):
        tighter = options | {"subject_to": {"error": (4, None)}}
        result = minimize(beam, domain, warm_start=source, max_evals=30, **tighter)
        assert result.fun == pytest.approx(4, abs=1e-2)
        assert_kept(table(first.history).drop(columns="nit"), result.history)
        assert result.history["feasible"].tolist() == (result.history["error_"] >= 4).tolist()

    options = {"objective": SumOfSquares("misfit")}
    second = minimize(beam, domain, warm_start=path, max_evals=16, **options)
    assert AracoOptimizer(domain, warm_start=second, **options).result().fun == second.fun < 1e-6
    with pytest.raises(ValueError, match="give the result itself"):
        minimize(beam, domain, warm_start=second.history, **options)


def test_earlier_calls_that_all_failed_need_no_outputs():
    first = minimize(lambda x: None, BOX, objective="mass", max_evals=3)
    assert AracoOptimizer(BOX, objective="mass", warm_start=first.history).result().nfail == 3


def test_a_sheet_of_ones_own():
    sheet = pd.DataFrame({"t": [1.1, 1.5, 9], "alloy": ["z", "b", "b"], "yield": [9, 2, None]})
    result = AracoOptimizer(PLATE, warm_start=sheet, direction="maximize").result()
    assert (result.x, result.nfev, result.nfail) == ({"t": 1.5, "alloy": "b"}, 3, 1)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (7, "expected a history"),
        (minimize(plate, PLATE, max_evals=2, keep_history=False), "keep_history"),
        ({"u": [1], "fun": [1]}, "none of the columns"),
        ({"t": [1], "fun": [1]}, "so_far"),
        ({"t": [1, "n/a"], "alloy": ["a", "a"], "fun": [1, 2]}, "Row 1 .* 'n/a'"),
        ({"t": [1, np.nan], "alloy": ["a", "a"], "fun": [1, 2]}, "'t': row 1"),
        ({"t": [1], "alloy": ["a"], "u": [1], "v": [2]}, "'fun'"),
        ({"t": [1], "alloy": ["a"], "fun": [1, 2]}, "differ in length"),
    ],
)
def test_a_bad_warm_start(source, message):
    with pytest.raises((TypeError, ValueError), match=message):
        minimize(plate, PLATE, warm_start=source)


@pytest.mark.parametrize("version", [1, 2])
def test_a_released_file_is_a_warm_start(version):
    path = FIXTURES / f"v{version}" / "checkpoint-restarted.jsonl"
    was = AracoOptimizer.load(path).result()
    result = AracoOptimizer(list(was.variables.values()), warm_start=path).result()
    assert (result.nfev, result.fun) == (was.nfev, was.fun)


def test_earlier_results_may_not_fill_the_budget():
    first = minimize(bowl, BOX, max_evals=9)
    for start in (AracoOptimizer, partial(minimize, bowl), partial(repeat, bowl)):
        with pytest.raises(ValueError, match="max_evals=9, which leaves no call"):
            start(BOX, warm_start=first, max_evals=9)


@pytest.mark.parametrize("keep_history", [True, False])
def test_a_checkpoint_takes_its_warm_start_once(strategy, keep_history, tmp_path):
    options = {"warm_start": minimize(bowl, BOX, max_evals=9), "checkpoint": tmp_path / "run"}
    options |= {"strategy": strategy, "keep_history": keep_history}
    calls = []
    for checks, budget in enumerate((12, 12, 15), 1):
        minimize(lambda x: calls.append(x) or bowl(x), BOX, max_evals=budget, **options)
        assert len(calls) == budget - 9 + checks


@pytest.mark.parametrize("says_so", ["change_domain", "warm_start"])
def test_a_checkpoint_goes_on_with_other_variables(strategy, says_so, tmp_path):
    path = tmp_path / "run"
    options = {"strategy": strategy, "checkpoint": path, "random_state": 0}
    first, content = minimize(plate, PLATE, max_evals=15, **options), path.read_bytes()
    other = {"t": Real(1, 3), "alloy": ["d", "a"], "ribs": Integer(2, 6)}
    with pytest.raises(ValueError, match="change_domain=True"):
        minimize(plate, other, **options)
    consent = {says_so: True if says_so == "change_domain" else path}
    with pytest.raises(ValueError, match="so_far"):
        minimize(plate, other, **options, **consent)
    assert path.read_bytes() == content

    second = minimize(plate, other, max_evals=20, so_far={"ribs": 2}, **options, **consent)
    third = minimize(plate, other, max_evals=25, **options)
    assert (second.nfev, third.nfev, third.x["alloy"] in "da") == (20, 25, True)
    assert_kept(first.history, second.history)
    assert_kept(second.history, third.history)


def test_a_checkpoint_can_be_changed_by_hand_too(tmp_path):
    path = tmp_path / "run"
    minimize(plate, PLATE, max_evals=8, checkpoint=path)
    optimizer, other = AracoOptimizer.load(path), {**PLATE, "t": Real(5, 6, grow=False)}
    optimizer.max_evals = 12
    optimizer.set_domain({**PLATE, "t": Real(1, 9)})
    optimizer.ask(4)
    optimizer.set_domain(other)
    optimizer.save(path)
    result = minimize(plate, other, max_evals=12, checkpoint=path)
    assert result.history["feasible"].tolist() == [False] * 8 + [True] * 4


def test_choices_that_are_objects_may_grow(tmp_path):
    options = {"checkpoint": tmp_path / "run", "change_domain": True}
    minimize(lambda p: p["f"]([1, 2]), {"f": Categorical([max, sum])}, **options)
    result = minimize(lambda p: p["f"]([1, 2]), {"f": Categorical([max, sum, min])}, **options)
    assert (result.x, result.nfev) == ({"f": min}, 3)


def test_each_run_of_an_experiment_starts_warm(tmp_path):
    first = minimize(plate, PLATE, max_evals=9, random_state=0)
    options = {"n_runs": 2, "max_evals": 12, "checkpoint": tmp_path / "runs"}
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for _ in range(2):
            done = repeat(plate, CHANGES["a dropped choice"], warm_start=first, **options)
            for result in done.results:
                assert_kept(table(first.history).drop(columns="nit"), result.history)
    with pytest.raises(ValueError, match="warm_start"):
        repeat(plate, CHANGES["a dropped choice"], **options)


def test_widened_ranges_are_tried_together():
    def two_pits(x):
        return min(bowl(x), bowl(x - 6) / 30 - 1)

    optimizer = searched(None, two_pits, bounds=[(0, 1)] * 4)
    optimizer.set_domain(None, [(0, 10)] * 4)
    assert np.min(drive(optimizer, two_pits, 5)) > 1
    drive(optimizer, two_pits, 40)
    assert optimizer.result().fun < -0.99


def test_a_pending_point_that_is_all_but_whole_can_still_be_told():
    optimizer = AracoOptimizer({"n": (0, 5)}, x0={"n": 3.0000000000000004})
    out = optimizer.ask()
    optimizer.set_domain({"n": Integer(0, 5)})
    optimizer.tell(out, [1])
    assert (optimizer.pending, optimizer.history["n"].tolist()) == ([], [3.0000000000000004])


def test_a_result_with_no_allowed_call_still_has_its_arrays():
    options = {"objective": SumOfSquares("misfit")}
    optimizer = searched({"x": (0, 1), "y": (0, 1)}, beam, 4, **options)
    optimizer.set_domain({"x": [9], "y": (0, 1)})
    warm = AracoOptimizer({"x": (0, 1), "y": (0, 1)}, warm_start=optimizer.result(), **options)
    assert warm.result().fun == optimizer.history["fun"].min()


@pytest.mark.parametrize("outputs", [{}, {"cost": -4.0, "trial": "a"}])
@pytest.mark.parametrize("source", ["optimizer", "result", "history", "file"])
def test_a_warm_start_keeps_costs_apart_from_outputs_of_that_name(source, outputs, tmp_path):
    first = AracoOptimizer(BOX, objective="mass")
    first.tell(first.ask(2), [{"mass": 1.0, **outputs}, {"mass": 2.0, **outputs}], costs=[5, 9])
    first.save(tmp_path / "run")
    sources = {"optimizer": first, "result": first.result(), "history": first.history}
    second = AracoOptimizer(BOX, objective="mass", warm_start=sources.get(source, tmp_path / "run"))
    assert second.history.keys() == first.history.keys()
    for name in first.history.keys() - {"nit"}:
        assert second.history[name].tolist() == first.history[name].tolist()


def test_a_warm_start_takes_its_costs_from_the_output_that_the_run_names(tmp_path):
    def simulate(x):
        return {"mass": bowl(x), "cost": 3.0}

    options = {"objective": "mass", "cost": "cost"}
    first = minimize(simulate, BOX, max_evals=2, **options)
    minimize(simulate, BOX, max_evals=3, warm_start=first, checkpoint=tmp_path / "run", **options)
    assert json.loads((tmp_path / "run").read_bytes().splitlines()[0])["calls"]["costs"] == [3, 3]
