"""Limits on the size of input, checked before any memory is allocated for it."""

from __future__ import annotations

_MOST_VARIABLES = 10_000
_MOST_POINTS, _MOST_NUMBERS = 1_000_000, 50_000_000  # in one batch
MOST_ELEMENTS = 1_000_000  # of one output that is modelled


def check_variables(argument: str, count: int) -> None:
    if count > _MOST_VARIABLES:
        raise ValueError(
            f"{argument} has {count:,} variables, and the limit is {_MOST_VARIABLES:,}."
        )


def check_batch(count: int, width: int) -> None:
    if count > (most := min(_MOST_POINTS, _MOST_NUMBERS // width)):
        raise ValueError(
            f"A batch of {count:,} points is too large: with {width:,} variables, the limit is "
            f"{most:,}. Ask for fewer at a time."
        )


def check_output(name: str, size: int) -> None:
    if size > MOST_ELEMENTS:
        raise ValueError(
            f"Output {name!r} has {size:,} elements, and the limit is {MOST_ELEMENTS:,}. Return "
            "a summary of it, such as the largest of each part."
        )
