"""Numbers and words, as people and spreadsheets spell them."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import Any

from araco_opt._checks import is_number
from araco_opt._input.errors import InputError
from araco_opt._input.numbers import cell_readings
from araco_opt._input.sheets import Unusable
from araco_opt._words import listed, quoted, suggestion, to_text

FAILED = "failed", "fail", "failure"
SUMMARIES = "total", "sum", "mean", "average", "median", "min", "max"  # which label other rows

_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\ufeff"))
_LONGEST_HEADING = 1000


def cleaned(cell: Any) -> Any:
    """Strip spaces, invisible characters, and the '... or ="..." that marks a cell as text."""
    if not isinstance(cell, str):
        return cell
    text = cell.translate(_INVISIBLE).strip()
    return text[2:-1] if re.fullmatch(r'=".*"', text) else text.removeprefix("'").strip()


def folded(text: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", text).casefold().replace("_", " ").split())


def matches(cell: Any, options: Sequence[str]) -> list[int]:
    """Return the positions of the options that match the cell.

    Exact matches are tried first, then matches after `cleaned`, and then after `folded` too.
    """
    text = to_text(cell)
    for form in (str, cleaned, lambda each: folded(cleaned(each))):
        if found := [i for i, option in enumerate(options) if form(option) == form(text)]:
            return found
    return []


def read_heading(cell: Any, names: Sequence[str]) -> tuple[list[int], str]:
    """Like `matches`, but the heading may end with a unit in brackets, which is returned too."""
    if len(text := to_text(cell).strip()) > _LONGEST_HEADING:
        return [], ""
    if found := matches(cell, names):
        return found, ""
    brackets = re.finditer(r"[(\[（]", text) if text.endswith((")", "]", "）")) else ()
    for start in reversed([bracket.start() for bracket in brackets]):
        if found := matches(text[:start].rstrip(), names):
            return found, text[start + 1 : -1].strip()
    return [], ""


def without_unit(cell: Any, unit: str) -> Any:
    if isinstance(cell, Unusable) and cell.percent is not None and unit == "%":
        return cell.percent
    return re.sub(rf"(?<=\d)\s*{re.escape(unit)}\s*$", "", cell) if isinstance(cell, str) else cell


def readings(cell: Any) -> dict[str, float]:
    """Return the cell's number under each decimal mark with which it can be parsed."""
    if is_number(cell):
        return dict.fromkeys(".,", float(cell))
    return cell_readings(to_text(cleaned(cell)))


def evident_marks(cells: Iterable[Any]) -> set[str]:
    """Return the decimal marks of the cells that can be parsed with only one mark."""
    return {next(iter(found)) for found in map(readings, cells) if len(found) == 1}


def safe_mark(column: list[Any], candidates: set[str]) -> str | None:
    """Return the column's decimal mark if there is just one candidate, or else None.

    Reading 1,234 as 1234 is a guess, so that also needs a cell in the column whose thousands
    separator is unambiguous, such as 1,234.5.
    """
    if len(candidates) != 1:
        return None
    (mark,) = candidates
    grouped = [cell for cell in column if {".": ",", ",": "."}[mark] in str(cell)]
    is_guess = any(len(set(readings(cell).values())) > 1 for cell in grouped)
    return None if is_guess and mark not in evident_marks(grouped) else mark


def read_number(cell: Any, mark: str | None) -> float:
    """Parse a cell. An ambiguous one, such as 1,234 or 1.234, raises if `mark` is None."""
    if isinstance(cell, Unusable):
        raise InputError(f"it is {cell.cause}.")
    if not (found := readings(cell)):
        raise InputError(
            f"{quoted(to_text(cell))} is not a number." if cleaned(cell) else "it is blank."
        )
    if len(set(found.values())) == 1:
        return next(iter(found.values()))
    if mark is None:
        small, large = sorted(found.values(), key=abs)
        raise InputError(
            f"{cell!r} may be {small:g} or {large:g}. Say which the decimal mark is: --decimal "
            "point, or --decimal comma."
        )
    return found[mark]


def read_choice(cell: Any, choices: Sequence[Any], mark: str | None) -> Any:
    if isinstance(cell, Unusable):
        raise InputError(f"it is {cell.cause}.")
    texts = list(map(to_text, choices))
    is_numeric = all(map(is_number, choices))
    found = [] if is_numeric and readings(cell) else matches(cell, texts)
    if not found and readings(cell):  # a spreadsheet turns "007" into 7
        number, values = read_number(cell, mark), (readings(text).get(".") for text in texts)
        found = [i for i, v in enumerate(values) if v is not None and math.isclose(v, number)]
    if len(found) == 1:
        return choices[found[0]]
    if found:
        raise InputError(f"{cell!r} may be any of {listed(repr(choices[i]) for i in found)}.")
    hint = suggestion(to_text(cell), texts)
    raise InputError(f"{quoted(to_text(cell))} is not among the choices {listed(texts)}.{hint}")
