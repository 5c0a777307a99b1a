"""Points and values as they come back from other programs, sheets and people."""

import io
import time
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from helpers import MIXED, bowl, drive, mixed_bowl
from scipy import sparse
from threadpoolctl import threadpool_info, threadpool_limits

from araco_opt import AracoOptimizer, Categorical, Real, SumOfSquares, minimize
from araco_opt._strategies.guided.blas import one_blas_thread

LINE = [(0, 1)]


class Tensor:
    """Like one that tracks gradients, which numpy may not read."""

    shape, ndim = (1,), 1

    def tolist(self):
        return [2.5]

    def __array__(self, *args, **options):
        raise RuntimeError("requires grad")


@pytest.mark.parametrize(
    "value", [pd.DataFrame([[2.5]]), pd.Series([2.5]), np.ma.array([[2.5]]), Tensor(), [[2.5]]]
)
def test_any_container_of_one_number_is_that_number(value):
    assert minimize(lambda x: value, LINE, max_evals=1).fun == 2.5


@pytest.mark.parametrize(
    "value", [sparse.csr_matrix([[2.5]]), np.array(["2.5"]), pd.Series([1, 2])]
)
def test_any_other_container_is_refused(value):
    with pytest.raises(TypeError, match="one real number"):
        minimize(lambda x: value, LINE, max_evals=1)


@pytest.mark.parametrize(
    "values", [np.ma.array([0, 3], mask=[1, 0]), [np.ma.masked, 3], [np.ma.array([0], mask=1), 3]]
)
def test_a_masked_value_is_a_failure(values):
    optimizer = AracoOptimizer(LINE)
    optimizer.tell(optimizer.ask(2), values)
    assert (optimizer.result().fun, optimizer.result().nfail) == (3, 1)
    with pytest.raises(ValueError, match="finite"):
        optimizer.tell(np.ma.array([0.5], mask=1), 1)


@pytest.mark.filterwarnings("error")
def test_a_list_of_two_numbers_in_bounds_is_a_range():
    bounds = {"a": [0, 1], "b": Categorical([0, 1]), "c": [True, False], "d": [1, 2, 4]}
    assert AracoOptimizer(bounds=bounds).domain == bounds | {"a": (0, 1), "b": [0, 1]}
    with pytest.warns(UserWarning, match="two choices"):
        assert AracoOptimizer({"a": [0, 1]}).domain == {"a": [0, 1]}
    with pytest.raises(ValueError, match="open side"):
        AracoOptimizer(bounds={"a": [0, None]})


@pytest.mark.parametrize("argument", ["domain", "bounds"])
@pytest.mark.parametrize("ends", [([-4, -4], [4, 4]), np.array([np.zeros(2), np.ones(2)])])
def test_lower_and_upper_ends_are_not_taken_for_constants(argument, ends):
    with pytest.raises(ValueError, match="all lower ends"):
        AracoOptimizer(**{argument: ends})
    assert AracoOptimizer(**{argument: [Real(-4, -4), Real(4, 4)]}).ask().tolist() == [[-4, 4]]


def test_a_choice_in_another_letter_case_is_matched():
    earlier = {"gas": ["thf", " Dmf", "CO"], "fun": [1, 2, 3]}
    optimizer = AracoOptimizer({"gas": ["THF", "DMF", "CO", "Co"]}, warm_start=earlier)
    optimizer.tell({"gas": "dMF"}, 2)
    assert optimizer.history["gas"].tolist() == ["THF", "DMF", "CO", "DMF"]
    with pytest.raises(ValueError, match=r"'co'.*any of \['CO', 'Co'\]"):
        AracoOptimizer({"gas": ["CO", "Co"]}, warm_start={"gas": ["co"], "fun": [1]})


def test_a_dropped_choice_does_not_pass_for_one_in_another_letter_case():
    optimizer = AracoOptimizer({"gas": ["CO", "Co", "N2"]})
    optimizer.tell([{"gas": "Co"}, {"gas": "N2"}], [1, 2])
    optimizer.set_domain({"gas": ["CO", "N2"]})
    assert (optimizer.history["gas"][0], optimizer.result().x) == ("Co", {"gas": "N2"})


def test_new_bounds_are_never_dropped_in_silence(tmp_path):
    optimizer = AracoOptimizer({"a": (0, 1)}, bounds={"a": (0, 10)})
    optimizer.save(path := tmp_path / "run")
    with pytest.raises(ValueError, match=r"'a' has the bounds \(0.0, 10.0\) in the file"):
        AracoOptimizer.load(path, domain={"a": Real(0, 1, bounds=(0, 2))})
    with pytest.warns(UserWarning, match="The file's are kept"):
        AracoOptimizer.load(path, domain={"a": Real(0, 1, bounds=(0, 20))})
    with pytest.raises(AttributeError, match="set_domain"):
        optimizer.bounds = {"a": (0, 2)}
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        AracoOptimizer.load(path, domain={"a": (0, 1)})


def test_a_refused_checkpoint_names_just_what_differs(tmp_path):
    domain, options = dict.fromkeys("abc", (0, 1)), {"max_evals": 1, "checkpoint": tmp_path / "run"}
    minimize(lambda point: 0, domain, **options)
    with pytest.raises(
        ValueError, match=r"its variable 'b' has bounds \[-inf, inf\], not \[0.0, inf\]"
    ):
        minimize(lambda point: 0, domain, bounds={"b": (0, None)}, **options)


@pytest.mark.filterwarnings("ignore:Some told points")
@pytest.mark.parametrize(("told", "pending"), [(1e-5, 1), (6.1e-6, 0)])
def test_rounding_on_a_log_range_is_relative(told, pending):
    optimizer = AracoOptimizer({"c": Real(1e-7, 1e-3, log=True)}, x0={"c": 6.12e-6})
    optimizer.ask()
    optimizer.tell({"c": told}, 1)
    assert (optimizer.history["c"][0], len(optimizer.pending)) == (told, pending)


def test_float_choices_are_found_however_they_were_printed():
    choices = np.arange(-0.3, 0.35, 0.1)
    optimizer = AracoOptimizer({"c": choices, "e": [1e-9 / 3, 1000.0]})
    optimizer.tell([{"c": 0, "e": 3.33e-10}, {"c": 0.3, "e": 1000}], [1, 2])
    assert optimizer.history["c"].tolist() == [choices[3], choices[6]]
    for stray in ({"c": 0.25, "e": 1000}, {"c": 0, "e": 1001}):
        with pytest.raises(ValueError, match="not among the choices"):
            optimizer.tell(stray, 1)


def test_coarsely_rounded_points_get_a_warning():
    optimizer = AracoOptimizer([(20, 40)], x0=[[27.4], [33.3], [38.1]])
    optimizer.ask(3)
    with pytest.warns(UserWarning, match="asked="):
        optimizer.tell([[27]], 1)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        optimizer.tell([[22.5]], 1)


@pytest.mark.slow
def test_points_that_stand_in_for_the_asked_ones(strategy):
    budget = 25 if strategy == "guided" else 1500
    optimizer = AracoOptimizer([(20, 30)], strategy=strategy, max_evals=budget, random_state=0)
    while len(points := optimizer.ask(3)):
        run = points.round()
        optimizer.tell(run, (run - 33) ** 2, asked=points)
    assert (optimizer.done, len(optimizer.pending), optimizer.result().x) == (True, 0, 33)
    assert (optimizer.history["x0"] % 1 == 0).all()


def test_asked_must_be_pending_and_as_many():
    optimizer = AracoOptimizer(LINE)
    points = optimizer.ask(2)
    for asked, message in (([[7], [8]], "Only pending"), (points[:1], "asked has 1")):
        with pytest.raises(ValueError, match=message):
            optimizer.tell(points, [1, 2], asked=asked)
    assert (len(optimizer.pending), optimizer.result().nfev) == (2, 0)


@pytest.mark.parametrize(("domain", "objective"), [(MIXED, mixed_bowl), (LINE * 2, bowl)])
def test_a_history_and_its_rows_can_be_told(domain, objective):
    first, again = AracoOptimizer(domain, random_state=0), AracoOptimizer(domain)
    drive(first, objective, calls=5)
    again.tell(first.history, first.history["fun"])
    row = pd.DataFrame(first.history).iloc[2]
    again.tell(row, row["fun"])
    table = pd.DataFrame(again.history).drop(columns=["nit", "trial"])
    assert table.equals(
        pd.DataFrame(first.history)
        .drop(columns=["nit", "trial"])
        .iloc[[0, 1, 2, 3, 4, 2]]
        .reset_index(drop=True)
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("t,y\n0.1,39.4\n0.2,failed", "Row 1 of column 'y' is 'failed'"),
        ("t,y\n0.1,1\nhot,2", "Row 1 of column 't' is 'hot'"),
        ("T,y\n0.1,1", r"lacks the columns \['t'\]. It has \['T', 'y'\]"),
    ],
)
def test_an_error_about_a_table_names_the_cell(text, message):
    table = pd.read_csv(io.StringIO(text))
    with pytest.raises((TypeError, ValueError), match=message):
        AracoOptimizer({"t": (0, 1)}).tell(table, table["y"])


def test_input_beyond_the_limits_is_refused_at_once():
    assert len(AracoOptimizer({"a": [1, 2, 3]}).ask(10**9)) == 3
    assert len(AracoOptimizer(LINE, max_evals=4).ask(10**9)) == 4
    with pytest.raises(ValueError, match="limit is 1,000,000"):
        AracoOptimizer(LINE).ask(10**9)
    with pytest.raises(ValueError, match="100,000 variables"):
        AracoOptimizer(LINE * 100_000)
    with pytest.raises(ValueError, match="2,000,000 elements"):
        AracoOptimizer(LINE, objective=SumOfSquares("r")).tell([0], {"r": np.zeros(2_000_000)})


def test_overlapping_searches_leave_the_blas_threads_as_they_were():
    def counts():
        return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}

    with threadpool_limits(2, user_api="blas"):
        before = counts()
        with one_blas_thread:
            one_blas_thread.__enter__()  # a second thread comes in, and leaves last
        assert counts() == {1}
        one_blas_thread.__exit__()
        assert counts() == before


def test_an_executor_that_is_shut_down_ends_the_run():
    pool = ThreadPoolExecutor(1)

    def objective(x):
        time.sleep(0.3)  # until the other points are queued
        pool.shutdown(wait=False, cancel_futures=True)
        return 1.0

    with pytest.warns(RuntimeWarning, match="executor broke"):
        result = minimize(objective, LINE, executor=pool, batch_size=3, max_evals=3)
    assert result.stop_reason == "broken_executor"
