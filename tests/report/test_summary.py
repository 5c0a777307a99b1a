"""One summary of a result, in each of its forms."""

import json
import re
from html import unescape

import numpy as np
import pytest

from araco_opt import AracoOptimizer, Integer, minimize
from araco_opt._optimizer.optimizer import engine_of
from araco_opt._report.forms import as_json, as_notebook_table, as_text
from araco_opt._report.phrases import misses_text, range_text, value_text
from araco_opt._report.progress import progress_text
from araco_opt._report.summary import Summary

MARKUP = "<img src=x>"


def told(*stresses, name="width"):
    optimizer = AracoOptimizer({name: (0, 9)}, objective="mass", subject_to={"stress": (None, 250)})
    for number, stress in enumerate(stresses, 1):
        optimizer.tell({name: number}, {"mass": number / 3, "stress": stress})
    return optimizer


def words(text):
    return unescape(re.sub("<.*?>", " ", text)).split()


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (np.float32(1 / 3), "0.333333"),
        (12345678, "12345678"),
        (np.array([[250, 1 / 3]]), "[[250, 0.333333]]"),
        (np.zeros((3, 4)), "<12 elements>"),
        ([0] * 9, "<9 elements>"),
        (None, "None"),
    ],
)
def test_a_value(value, text):
    assert value_text(value) == text


def test_a_range():
    ranges = (1, 2.5), (1.0, np.inf), (None, 0), (3, 3), (-np.inf, None)
    texts = ["1 to 2.5", "at least 1", "at most 0", "exactly 3", ""]
    assert [range_text(*each) for each in ranges] == texts


def test_a_miss_is_that_of_the_worst_element_that_is_known():
    outputs = {"a": [-1, np.nan, 4], "b": 0.5, "c": np.nan, "d": "text"}
    limits = dict.fromkeys("abcde", (0.0, 1.0))
    assert misses_text(outputs, limits, {"a": "mm"}) == "'a' is above 1 by 3 mm"


def test_the_forms_say_the_same():
    summary = Summary(
        told(300, 260).result(), {"mass": "kg"}, title="A beam", pending=[{}], trial=2
    )
    text, fields = as_text(summary), json.loads(as_json(summary))
    assert summary.headline() == "Nearest miss: mass = 0.666667 kg"
    assert "'stress' is above 250 by 10" in fields["message"]
    assert fields["message"] in " ".join(text.split())
    assert (fields["pending"], fields["trial"], fields["feasible"]) == (1, 2, False)
    assert words(as_notebook_table(summary)) == re.sub("[:=]", "", text).split()


def test_users_text_is_escaped_in_a_notebook():
    optimizer = told(name=MARKUP)
    optimizer.tell({MARKUP: 20}, {"mass": 1, "stress": 1, f"note {MARKUP}": MARKUP})
    table = optimizer.result()._repr_html_()
    assert "<img" not in table
    assert table.count("&lt;img src=x&gt;") == 4  # the last is in left_domain


@pytest.mark.parametrize("stresses", [(), (300,), (300, 200)])
def test_a_result_can_be_shown_without_any_one_field(stresses):
    optimizer = told(*stresses)
    for name in optimizer.result():
        result = optimizer.result()
        del result[name]
        assert "nfail" in repr(result) + name and "nfail" in result._repr_html_() + name


def test_more_calls_are_suggested_only_if_there_can_be_more():
    domain = {"metal": ["steel", "brass"], "ribs": Integer(1, 3, grow=False)}
    result = minimize(lambda p: p["ribs"] + (p["metal"] == "brass"), domain, random_state=0)
    assert (result.stop_reason, result.converged) == ("exhausted", True)
    for reason, is_suggested in [("max_evals", True), ("cornered", False), ("diverged", False)]:
        result.update(converged=False, stop_reason=reason)
        assert ("more calls may" in repr(result)) == is_suggested


def test_the_text_beside_a_progress_bar():
    texts = [progress_text(engine_of(told(*each))) for each in [(), (300,), (300, 200, np.nan)]]
    assert texts == ["failed=0", "none feasible yet, failed=0", "best=0.666667, failed=1"]
