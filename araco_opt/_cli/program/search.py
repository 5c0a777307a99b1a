"""Find an output in text: after its name and an equals sign, or by a regular expression."""

from __future__ import annotations

import re
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from typing import Any

from araco_opt._cli.program.source import Ambiguous, Found, Source, require_few_elements
from araco_opt._cli.program.text import OVERLAP, Text, Window
from araco_opt._input.numbers import (
    NUMBER,
    NUMBER_OR_DAMAGE,
    Misread,
    Unclosed,
    array_at,
    has_second_number,
    number_at,
)
from araco_opt._words import quoted

# These stand in for a number, so an earlier line with that name must not be taken in their place.
_NO_NUMBER = r"(?i:n/?a|none|null|error|failed|undefined)\b|np\.\w+\(|array\(|tensor\("
_EQUALS = rf"[ \t\xa0]*=[ \t\xa0]*(?=\[|{NUMBER_OR_DAMAGE}|{_NO_NUMBER})"
_ANY_PAIR = re.compile(rf"(?<![^\s,;])([^\s=]{{1,100}}){_EQUALS}")
# What may stand before a name that does not begin its line. A word may not: "max stress".
_BEFORE_A_PAIR = re.compile(r"(?:[,;:|\])\t]|(?:\d\.?| |= *\S+) ) *\Z")
_PAIR_AND_WORD = re.compile(r"= *\S+ \S+ \Z")  # the word may be that pair's unit
_MARK = re.compile(r"\s*[^\w\s#][^\w#]*")  # such as "!" before the line of a converged result
_WARNING = re.compile(r"warning\W*:|^\W*warn", re.IGNORECASE)
# From the end of a match to its number or array.
_UP_TO_VALUE = re.compile(rf"(?:[ \t]*[=:])?[\s,;(]*(?=\[[\s\[]*{NUMBER}|{NUMBER_OR_DAMAGE})")
# A position that is inside a number.
_WITHIN_A_NUMBER = re.compile(r"(?<=\d)\.?\d+|(?<=\d\.)\d+|(?<=\d)[eEdD][-+]?\d+")
# Text before a group that belongs to its number, such as "1", "1,", "1e-", "-" or ".".
_CUT_OFF_START = re.compile(
    r"(?:\d\.?(?:[eEdD][-+]?)?|(?<![\d.,])\d+,|(?<![\w-])[-−]|(?<![\w.])\.|\ufffd)\Z"
)
_SAY_WHICH = 'Say which you mean: match = "last", "first" or a number.'
_MOST_NAMES, _LONGEST_PREFIX = 1000, 200

_LONGEST_VALUE = 30_000_000  # characters, enough for the largest array

Match = re.Match[str]
Accepts = Callable[[Match], bool]
Read = Callable[[Match], tuple[Any, int]]  # returns a match's value, and where that ends


class _BeyondWindow(Exception):
    """A value goes on past the end of its window."""


def by_name(text: Text, source: Source, name: str) -> Found | None:
    """Find "name = value". Matches further along a line count only if no line begins with one."""
    pattern, read = re.compile(re.escape(name) + _EQUALS), partial(_after_name, source)
    search = partial(_search, text, source, pattern, read)
    found = search(_begins_line_but_for_marks)
    if found and found.text.startswith(name) and not source.match:
        return found
    if plain := search(_begins_line):
        if found and source.match in (None, -1) and _shown(found.value) != _shown(plain.value):
            raise _ambiguity(plain, found, "That line has a mark, so give the output a pattern.")
        return plain
    return search(_follows_on_line) or search(_follows_a_unit)


def by_pattern(text: Text, source: Source, pattern: re.Pattern[str]) -> Found | None:
    """Find the text in the pattern's group, or if it has none, the number after it."""
    accepts, read = (_has_group, _in_group) if pattern.groups else (_has_value, _after_match)
    return _search(text, source, pattern, partial(read, source), accepts)


def all_pairs(text: Text) -> dict[str, float | None]:
    """Return the names before equals signs near the end of the text, with their numbers if any."""
    leading: dict[str, int] = {}
    further: dict[str, int] = {}
    for match in filter(_is_outside_warnings, _ANY_PAIR.finditer(end := text.end())):
        pairs, name = leading, match[1]
        if not _begins_line(match):
            if _follows_on_line(match):
                pairs = further
            else:
                name = (_prefix(match) + name).strip()
        if name in pairs or len(pairs) < _MOST_NAMES:
            pairs[name] = match.end()
    numbers: dict[str, float | None] = dict.fromkeys([*leading, *further])
    for name, start in (further | leading).items():
        with suppress(Misread):
            numbers[name] = number_at(end, start)[0]
    return numbers


def _search(
    text: Text, source: Source, pattern: re.Pattern[str], read: Read, accepts: Accepts
) -> Found | None:
    """Read the matches that the source asks for. If a value is cut off, use larger windows."""
    for overlap in (OVERLAP, _LONGEST_VALUE):
        with suppress(_BeyondWindow):
            return _select(_matches(text, pattern, overlap), source, accepts, read)
    raise Misread(f"longer than {_LONGEST_VALUE:,} characters, which is too large.")


def _select(
    found: Iterator[tuple[Window, Iterator[Match]]], source: Source, accepts: Accepts, read: Read
) -> Found | None:
    wanted, count, elements = source.match or -1, 0, []
    kept: deque[Found] = deque(maxlen=max(-wanted, 1))
    first: Found | None = None
    for window, matches in found:
        latest: deque[Match] = deque(maxlen=kept.maxlen)
        for match in filter(_is_outside_warnings, filter(accepts, matches)):
            count += 1
            if source.takes_all:
                elements += _whole_value(window, match, read)
                require_few_elements(len(elements))
            if source.needs_agreement:
                first = first or _found(window, match, read)
                if _shown(_value_or_error(window, match, read)) != _shown(first.value):
                    raise _ambiguity(first, _found(window, match, read), _SAY_WHICH)
            if wanted < 0 or wanted == count:
                latest.append(match)
        kept.extend(_found(window, match, read) for match in latest)
    if count < abs(wanted):
        return None
    if isinstance(kept[0].value, Misread):
        raise kept[0].value
    kept[0].count, kept[0].value = count, elements if source.takes_all else kept[0].value
    return kept[0]


def _matches(
    text: Text, pattern: re.Pattern[str], overlap: int
) -> Iterator[tuple[Window, Iterator[Match]]]:
    end = 0  # the file position where the last match ended, which may be in the next window

    def within(window: Window) -> Iterator[Match]:
        nonlocal end
        for match in pattern.finditer(window.text, max(window.start, end - window.offset)):
            if match.start() >= window.stop:
                return
            end = window.offset + match.end()
            yield match

    return ((window, within(window)) for window in text.windows(overlap))


def _found(window: Window, match: Match, read: Read) -> Found:
    value = _value_or_error(window, match, read)
    start = match.start(1) if match.re.groups else _value_start(match)
    first = max(window.text.rfind("\n", 0, start) + 1, start - _LONGEST_PREFIX)
    line = window.text[first : start + _LONGEST_PREFIX].partition("\n")[0]
    return Found(value, window.file, window.line_at(start), line.strip())


def _value_or_error(window: Window, match: Match, read: Read) -> Any:
    """An unreadable value is kept as its error, since a later match may take its place."""
    try:
        return _whole_value(window, match, read)
    except Misread as error:
        return Misread(str(error))


def _shown(value: Any) -> str:
    return "unreadable" if isinstance(value, Misread) else repr(value)


def _ambiguity(first: Found, other: Found, advice: str) -> Ambiguous:
    one, two = (
        f"{_shown(each.value)[:60]} in {each.file}, line {each.line}" for each in (first, other)
    )
    return Ambiguous(f"{one}, but {two}. {advice}")


def _whole_value(window: Window, match: Match, read: Read) -> Any:
    try:
        value, end = read(match)
    except Unclosed:
        if window.is_last:
            raise
        raise _BeyondWindow from None
    if not window.is_last and max(end, match.end()) > len(window.text) - _LONGEST_PREFIX:
        raise _BeyondWindow
    return value


def _prefix(match: Match) -> str:
    start = match.start()
    return match.string[max(start - _LONGEST_PREFIX, 0) : start].rpartition("\n")[2]


def _begins_line(match: Match) -> bool:
    return not _prefix(match).strip()


def _begins_line_but_for_marks(match: Match) -> bool:
    return _begins_line(match) or bool(_MARK.fullmatch(_prefix(match)))


def _is_outside_warnings(match: Match) -> bool:
    return not _WARNING.search(_prefix(match))


def _follows_on_line(match: Match) -> bool:
    return bool(_BEFORE_A_PAIR.search(_prefix(match)[-60:]))


def _follows_a_unit(match: Match) -> bool:
    return bool(_PAIR_AND_WORD.search(_prefix(match)[-60:]))


def _has_group(match: Match) -> bool:
    return bool(match[1] and match[1].strip())


def _has_value(match: Match) -> bool:
    text, end = match.string, match.end()
    return bool(_UP_TO_VALUE.match(text, end)) and not _WITHIN_A_NUMBER.match(text, end)


def _value_start(match: Match) -> int:
    return (_UP_TO_VALUE.match(match.string, match.end()) or match).end()


def value_at(text: str, start: int, is_array: bool, unit: str) -> tuple[Any, int]:
    return (array_at if is_array or text.startswith("[", start) else number_at)(text, start, unit)


def _after_name(source: Source, match: Match) -> tuple[Any, int]:
    text, start, is_array = match.string, match.end(), source.array
    if source.may_be_array and not is_array and not text.startswith("[", start):
        is_array = has_second_number(text, number_at(text, start, source.unit)[1])
    if is_array and not text.startswith("[", start) and (end := text.find("\n", start)) >= 0:
        text = text[:end]  # without brackets, the array ends with its line
    return value_at(text, start, is_array, source.unit)


def _after_match(source: Source, match: Match) -> tuple[Any, int]:
    text, start = match.string, _value_start(match)
    has_sign = start == match.end() and match[0].endswith(("-", "−"))
    if has_sign and not _is_spelt_out(match, start - 1, start):
        around = text[match.start() : start + 20].partition("\n")[0][-60:]
        raise Misread(f"in {quoted(around)}, whose minus sign the pattern takes. End it earlier.")
    return value_at(text, start, source.array, source.unit)


def _in_group(source: Source, match: Match) -> tuple[Any, int]:
    text, end = match.string, match.end(1)
    group = match[1].lstrip(" \t\n,;(")
    start = end - len(group)
    value, length = value_at(group, 0, source.array, source.unit)
    before = _CUT_OFF_START.search(text, max(start - 12, 0), start) if group[0].isdigit() else None
    after = _WITHIN_A_NUMBER.match(text, end) if length == len(group) else None
    is_last = end == match.end() and length == len(group) and not isinstance(value, list)
    if is_last and not text.startswith(("/", ":"), end):
        number_at(text, start, source.unit)  # raises if what follows the group changes the number
    if any(part and not _is_spelt_out(match, *part.span()) for part in (before, after)):
        around = text[max(start - 10, 0) : end + 10].replace("\n", " ")
        raise Misread(
            f"{quoted(group)}, which is only part of a number in {quoted(around)}. Write the "
            r"pattern's group as (\S+)."
        )
    return value, end


def _is_spelt_out(match: Match, start: int, end: int) -> bool:
    """Tell whether the pattern needs this text in order to match, and so skips it on purpose."""
    if end <= match.start() or start >= match.end():
        return False
    text, first = match.string, max(match.start() - _LONGEST_PREFIX, 0)
    without = text[first:start] + text[end : match.end() + _LONGEST_PREFIX]
    return not match.re.match(without, min(match.start(), start) - first)
