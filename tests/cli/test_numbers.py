"""The grammar of numbers."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from araco_opt._input.numbers import Misread, array_at, cell_readings, number_at

seeded = settings(derandomize=True, max_examples=200, deadline=None, database=None)
finite = st.floats(-1e300, 1e300)
formats = st.sampled_from(["", "g", ".3e", "+.8E", ".2f", "#.0f", ".17g"])
units = st.sampled_from(["", " kg", "kg", " m", " K", "m/s", "eV", "dB", "%", " ± 3", ", ok", "°C"])


@pytest.mark.slow
@seeded
@given(finite, formats, units, st.sampled_from("eDq"))
def test_a_printed_number_is_read_whole_whatever_its_unit(value, form, unit, letter):
    text = format(value, form)
    written = text.replace("e", letter)
    assert number_at(written + unit, 0) == (float(text), len(text))
    assert cell_readings(written)["."] == float(text)


@seeded
@given(st.floats(1000, 1e12), st.sampled_from(", '_\xa0."), st.sampled_from(["", "-"]))
def test_a_grouped_number_fails_a_call_and_is_whole_in_a_sheet(value, gap, sign):
    mark = "," if gap == "." else "."
    text = sign + f"{value:,.2f}".translate({ord(","): gap, ord("."): mark})
    with pytest.raises(Misread):
        number_at(text, 0)
    assert cell_readings(text) == ({} if gap == "_" else {mark: float(f"{sign}{value:.2f}")})


@seeded
@given(st.text("0123456789.,+-eEdD _'#k", max_size=10))
def test_a_number_is_never_cut_off_before_a_digit(text):
    try:
        value, end = number_at(text, 0)
    except Misread:
        return
    assert not text[end:].lstrip("._'")[:1].isdigit() or text[end : end + 2].strip("._'") == ""
    assert cell_readings(text[:end]).get(".", value) == value


@pytest.mark.slow
@seeded
@given(st.lists(finite, min_size=1, max_size=30))
def test_an_array_is_read_whole(values):
    for text in (str(values), " ".join(map(repr, values)), ";".join(map(repr, values))):
        assert array_at(text, 0)[0] == values
    assert len(array_at(str(np.array([values, values])), 0)[0]) == 2 * len(values)


@pytest.mark.parametrize(
    "text",
    [
        "1.#INF",
        "-1.#IND00",
        "4.7k",
        "4.7 k",
        "5m",
        "1.2meg",
        "4k7",
        "1 234.56",
        "1.5E 03",
        "1.5e",
        "1.5 e-3",
        "0.5 e 6",
        "1.5x10^3",
        "1.5 × 10-3",
        "10^3",
        "10³",
        "1,5",
        "1.234,56",
        "1_000",
        "0x1F",
        "0xFF",
        "1.2.3",
        "12:30",
        "2024-03-05",
        "1/3",
        "1 1/2",
        "6061-T6",
        "1+2j",
        "1.5-2.5i",
        "2 million",
        "1-2.5",
        "1.5*^-3",
        "1.5(3)e-3",
        "0.25-",
    ],
)
def test_text_that_may_mean_another_number_is_quoted(text):
    with pytest.raises(Misread) as raised:
        number_at(text, 0)
    assert text in str(raised.value)


@pytest.mark.parametrize(
    ("text", "value"),
    [("−1.5", -1.5), ("1.25-0.75", 1.25), ("0.5-101", 5e-102), ("3.5.", 3.5), ("-inf", -math.inf)],
)
def test_unusual_numbers(text, value):
    assert number_at(text, 0)[0] == value


@pytest.mark.parametrize(
    "text",
    ["[1 2 ... 9]", "1, 2, ..., 9", "[1 2", "[1, None]", "1 n/a 3", "1,5 2,5", "[1 2k]", "1 m 2 m"],
)
def test_an_array_with_anything_else_in_it_fails(text):
    with pytest.raises(Misread):
        array_at(text, 0)
