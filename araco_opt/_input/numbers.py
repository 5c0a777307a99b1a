"""The one grammar of numbers, for what programs print and for the cells of sheets.

A number is read whole or not at all. Text that may mean another number raises `Misread`.
"""

from __future__ import annotations

import math
import re

from araco_opt._input.encodings import UNDECODED
from araco_opt._words import quoted

_SIGN = "[-+−–]"
_EXPONENT = rf"[eEdDqQ]{_SIGN}?\d+"  # Fortran also writes D and Q
_CELL_SIGNS = str.maketrans("－．，’\xa0\u202f\u2009", "-.,'   ")


def _decimal(mark: str, thousands: str = "") -> str:
    """Return the pattern of a number with this decimal mark, and any of these separators."""
    whole = r"\d+"
    if thousands:
        whole += rf"|[1-9]\d{{0,2}}(?P<gap>[{thousands}])\d{{3}}(?:(?P=gap)\d{{3}})*"
    return rf"{_SIGN}?(?:(?:{whole})(?:[{mark}]\d*)?|[{mark}]\d+)(?:{_EXPONENT})?"


# Fortran drops the E of a three-digit exponent, and prints stars if a number is too wide.
NUMBER = (
    rf"(?:{_SIGN}?\d*\.\d+[-+][1-3]\d\d(?![\w.])|{_decimal('.')}"
    rf"|{_SIGN}?(?i:nan|inf|infinity)\b|\*{{2,}})"
)
_NUMBER = re.compile(NUMBER)
# What stands where a number should, so that an earlier number must not be taken in its place.
NUMBER_OR_DAMAGE = rf"(?:{NUMBER}|{UNDECODED}|\*(?!\S))"
_INTEGER, _SIGNED_DIGIT = re.compile(rf"{_SIGN}?\d+"), re.compile(rf"{_SIGN}\d")
_CELL_NUMBERS = {".": re.compile(_decimal(".", ", '")), ",": re.compile(_decimal(",", ". '"))}

# Text after a number that is no unit, but changes the number or makes it something else.
_CONTINUATION = re.compile(
    rf"""
    \.?\#                                       # 1.#INF
    | [.:/_'’．，\xa0\u202f\u2009]\d            # 1.2.3  12:30  1/3  1_000  1'234
    | [eEdD](?![^\W\d]) | (?:[ ]+|\(\d+\))[eE][ ]?{_SIGN}?\d(?!\w*[ ]*[=:])
                                                # 1.5E 03  1.5 e-3  1.5(3)e-3, but not 1.5 E0 = 2
    | [ ]?{UNDECODED} | \*\* | [ ]+[/*][ ]      # 1.5****  1 / gap
    | [ ]*[x×*·][ ]*10[ ]*(?:\^|\*\*|{_SIGN}|[⁻⁰¹²³⁴-⁹])    # 1.5 x 10^3
    | [ ]*(?:\*?\^|\*\*)[ (]*{_SIGN}?\d | [⁻⁰¹²³⁴-⁹]           # 10^3
    | (?:[fpnuµμmkKMGT]|(?i:meg))(?![\w/^*·]) | [ ]k(?![\w/^*·])    # 4.7k
    | (?!m[23]\b)[a-zA-Z]\d | x[a-fA-F]                    # 4k7  0xFF
    | (?:[ ]*{_SIGN}[ ]*{_decimal(".")})?[ij]\b # 1+2j
    | {_SIGN}(?!\d*\.\d)\w                      # 6061-T6  2024-03-05, but not 1.25-0.75
    | -(?![^\s,;])                              # 0.25-
    | [ ]*(?:thousand|million|billion)\b
    """,
    re.VERBOSE,
)
# 1,5 and 1 234 are refused as one number. In an array, each is two numbers.
_COMMA_IN_NUMBER = re.compile(rf"{_SIGN}?(?:\d+,\d|\d{{1,3}}\.\d{{3}},\d+(?![\d.]))")
_SPACE_IN_NUMBER = re.compile(rf"{_SIGN}?\d{{1,3}} (?:\d{{3}}(?!\d)|\d+/\d)")

_DECIMAL_COMMAS = re.compile(rf"(?<![\d.])\d+,\d+(?:[ \t;]+|, +){_SIGN}?\d+,\d")
_SEPARATORS = re.compile(r"[\s,;\[\]]*")
_SECOND_NUMBER = re.compile(rf"[ \t,;]+{NUMBER}")
_BRACKET = re.compile(r"[\[\]]")
# More of an array, after a break in it: 1 2 ... 9, 1 n/a 3, (1 2) (3 4)
_REST_OF_ARRAY = re.compile(
    r"[)\s,;]*(?:\.\.\.|…)|[ \t,;]*[^\s(=,;]+[ \t,;]+[-+]?\.?\d|\)[\s,]*\([ ]*[-+]?\.?\d"
)
_WORD = re.compile(r"[ \t]+[^\W\d]")


class Misread(ValueError):
    """The text is not plainly a number. The message quotes it, and says why."""


class Unclosed(Misread):
    """An array's closing bracket is not in the text."""


def _to_float(word: str) -> float:
    if word.startswith("*"):
        return math.nan
    word = word.replace("−", "-").replace("–", "-")
    return float(re.sub(r"[dDqQ]|(?<=\d)(?=[-+])", "e", word))


def cell_readings(text: str) -> dict[str, float]:
    """Return the finite number that the whole text is, under each decimal mark that fits it."""
    found, text = {}, text.translate(_CELL_SIGNS)
    for mark, pattern in _CELL_NUMBERS.items():
        if match := pattern.fullmatch(text):
            digits = text.replace(match["gap"] or " ", "").replace(mark, ".")
            if math.isfinite(number := _to_float(digits)):
                found[mark] = number
    return found


def looks_like_a_prefix(unit: str) -> bool:
    """Tell whether a number with this unit can be read only because the unit is declared."""
    return bool(_CONTINUATION.match(unit))


def is_one_number(text: str) -> bool:
    return bool(_NUMBER.fullmatch(text))


def number_at(text: str, start: int, unit: str = "", is_element: bool = False) -> tuple[float, int]:
    """Return the number that begins at `start`, and where it ends. Any unit may follow it.

    The `unit` that the study declares is never taken for a prefix such as kilo.
    """
    if not (match := _NUMBER.match(text, start)) or text.endswith(UNDECODED, 0, start):
        raise Misread(f"{_quote(text, start)}, which is not a number.")
    with_unit = re.compile(rf" ?([fpnuµμmckKMGT]?){re.escape(unit)}(?![\w/^*·])")
    if unit and (suffix := with_unit.match(text, match.end())):
        if suffix[1]:
            raise Misread(f"{_quote(text, start)}, which is not in the study's unit, {unit}.")
        return _to_float(match[0]), suffix.end()
    if not is_element and _COMMA_IN_NUMBER.match(text, start):
        raise Misread(
            f"{_quote(text, start)}, with a comma in the number. Have the program print decimal "
            "points, as with LC_ALL=C, or if it is a list, set array = true."
        )
    is_spaced = not is_element and _SPACE_IN_NUMBER.match(text, start)
    is_finite = match[0][-1].isdigit() or match[0][-1] == "."
    # Only fixed-width decimals run together, as in 1.25-0.75.
    is_range = _INTEGER.fullmatch(match[0]) and _SIGNED_DIGIT.match(text, match.end())
    if is_spaced or is_range or (is_finite and _CONTINUATION.match(text, match.end())):
        raise Misread(
            f"{_quote(text, start)}, which may not mean {match[0]}. Have the program print a "
            "plain number, or give the output its unit. If it is a list, set array = true."
        )
    return _to_float(match[0]), match.end()


def array_at(text: str, start: int, unit: str = "") -> tuple[list[float], int]:
    """Return the numbers that begin at `start`, and where they end.

    In square brackets, there may be nothing else. Without them, a unit or a remark may follow.
    """
    close = _closing_bracket(text, start) if text.startswith("[", start) else None
    numbers: list[float] = []
    end = start
    while True:
        position = _SEPARATORS.match(text, end).end()  # type: ignore[union-attr]
        if close is not None and position >= close:
            end = close
            break
        if not _NUMBER.match(text, position):
            if close is not None or not numbers or _REST_OF_ARRAY.match(text, end):
                raise Misread(_not_whole(text, start, position))
            break
        number, end = number_at(text, position, unit, is_element=True)
        numbers.append(number)
    if close is None and "\n" in text[start:end] and _WORD.match(text, end):
        last = _quote(text, text.rfind("\n", start, end) + 1)
        raise Misread(f"{_quote(text, start)}, and it is unclear whether {last} belongs to it.")
    if _DECIMAL_COMMAS.search(text, start, end):
        raise Misread(f"{_quote(text, start)}, which seems to have decimal commas. Print points.")
    return numbers, end


def has_second_number(text: str, end: int) -> bool:
    """Tell whether another number follows on the line, with only separators before it."""
    return bool(_SECOND_NUMBER.match(text, end))


def _closing_bracket(text: str, start: int) -> int:
    depth = 0
    for bracket in _BRACKET.finditer(text, start):
        if not (depth := depth + (1 if bracket[0] == "[" else -1)):
            return bracket.end()
    raise Unclosed(f"{_quote(text, start)}, an array that is never closed.")


def _not_whole(text: str, start: int, position: int) -> str:
    if text.startswith(("...", "…"), position):
        return (
            f'{_quote(text, start)}, an array that is shortened with "...". Print every element: '
            "in numpy, print array.tolist()."
        )
    return f"{_quote(text, start)}, in which {_quote(text, position)} is not a number."


def _quote(text: str, start: int) -> str:
    return quoted(text[start : start + 200].partition("\n")[0])
