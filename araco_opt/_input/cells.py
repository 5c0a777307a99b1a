"""Numbers and words, as people and spreadsheets spell them."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from araco_opt._checks import is_number
from araco_opt._input.encodings import composed
from araco_opt._input.errors import InputError, prefix_errors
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


def word_in(cell: Any) -> str:
    return folded(to_text(cleaned(cell)))


def parts_of(cell: Any, is_array: bool) -> list[Any]:
    return re.split(r"[\s;]+", cleaned(cell)) if is_array and isinstance(cell, str) else [cell]


def matches(cell: Any, options: Sequence[str]) -> list[int]:
    """Return the positions of the options that match the cell.

    Exact matches are tried first, then matches after `cleaned`, and then after `folded` too.
    """
    text = to_text(cell)
    for form in (str, cleaned, word_in):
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


def decimal_marks(
    columns: Mapping[str, list[Any]], evident: Mapping[str, set[str]], separator: str | None
) -> dict[str, str | None]:
    """Return each column's decimal mark, for numbers such as 1,234, or None if it is unclear.

    The marks that are `evident` in a column count before those of the rest of the sheet, since the
    values that we wrote and the results that the user typed may use different marks.
    """
    usual = set() if separator == ";" else {"."}
    everywhere = set().union(*evident.values()) or usual
    return {name: _safe_mark(cells, evident[name] or everywhere) for name, cells in columns.items()}


def _safe_mark(column: list[Any], candidates: set[str]) -> str | None:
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


def require_one_reading(cell: Any, advice: str) -> None:
    if len(numbers := set(readings(cell).values())) > 1:
        small, large = sorted(numbers, key=abs)
        raise InputError(f"{cell!r} may be {small:g} or {large:g}. {advice}")


def read_number(cell: Any, mark: str | None) -> float:
    """Parse a cell. An ambiguous one, such as 1,234 or 1.234, raises if `mark` is None."""
    if isinstance(cell, Unusable):
        raise InputError(f"it is {cell.cause}.")
    if not (found := readings(cell)):
        raise InputError(
            f"{quoted(to_text(cell))} is not a number." if cleaned(cell) else "it is blank."
        )
    if mark is None:
        advice = "Say which the decimal mark is: --decimal point, or --decimal comma."
        require_one_reading(cell, advice)
    return found[mark] if mark in found else next(iter(found.values()))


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


def read_assignments(
    texts: list[str], variables: Mapping[str, Any], units: Mapping[str, str], option: str = ""
) -> dict[str, Any]:
    """Read arguments such as oven=70 as in a sheet. `option` stands before the text in an error."""
    values, names = {}, list(variables)
    for text in texts:
        name, equals, value = (part.strip() for part in composed(text).partition("="))
        with prefix_errors(f"{option} {text}".strip()):
            if not (name and equals):
                raise InputError("write it as NAME=VALUE, in quotes if it has a space.")
            if len(found := matches(name, names)) != 1:
                hint = suggestion(name, names) or f" They are {listed(names)}."
                raise InputError(f"there is no variable {name!r}.{hint}")
            name = names[found[0]]
            if name in values:
                raise InputError(f"{name!r} is given twice.")
            values[name] = _assigned_value(value, variables[name], units.get(name, ""))
    return values


def _assigned_value(text: str, variable: Any, unit: str) -> Any:
    choices = getattr(variable, "choices", ())
    if text in [choice for choice in choices if isinstance(choice, str)]:
        return text
    text = without_unit(text.removesuffix(","), unit)  # the comma of "a=1.234, b=2" is no mark
    if "," in text:
        require_one_reading(text, "Write it without a comma.")
    return read_choice(text, choices, ".") if choices else read_number(text, ".")
