"""Lay out tables as plain text, Markdown and LaTeX."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from textwrap import fill
from typing import NamedTuple

from tabulate import tabulate

_LATEX = {
    **{character: "\\" + character for character in "&%$#_{}"},
    **{character: "{" + character + "}" for character in "[]*"},  # which would belong to a \\
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"},
    **{"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "±": r"$\pm$"},
}


class TextTable(NamedTuple):
    """The first `labels` columns are text, and the others numbers. Rows may be `bold`."""

    header: list[str]
    rows: list[list[str]]
    labels: int
    bold: Sequence[int]
    notes: list[str]


Report = list[TextTable]


def text(tables: Report) -> str:
    def laid_out(table: TextTable) -> str:
        return aligned(_cells(table, _one_line, "{}"), table.labels, "plain")

    return _joined(tables, laid_out, lambda note: fill(note, 100), "\n")


def markdown(tables: Report) -> str:
    def laid_out(table: TextTable) -> str:
        return aligned(_cells(table, markdown_text, "**{}**"), table.labels, "pipe")

    return _joined(tables, laid_out, markdown_text, "\n\n") + "\n"


def latex(tables: Report) -> str:
    """tabulate's own booktabs format would escape our bold, and not a row's first "[" or "*"."""

    def laid_out(table: TextTable) -> str:
        cells = _cells(table, _latex_text, r"\textbf{{{}}}")
        header, *rows = (" & ".join(row) + r" \\" for row in cells)
        columns = "l" * table.labels + "r" * (len(table.header) - table.labels)
        begin, end = rf"\begin{{tabular}}{{{columns}}}", r"\end{tabular}"
        return "\n".join([begin, r"\toprule", header, r"\midrule", *rows, r"\bottomrule", end])

    return _joined(tables, laid_out, _latex_text, "\n\n") + "\n"


def aligned(cells: Sequence[Sequence[str]], labels: int, form: str) -> str:
    """Lay out a header and rows in a format of tabulate's. A name such as "1e3" stays text."""
    header, *rows = cells
    sides = ["left"] * labels + ["right"] * (len(header) - labels)
    return tabulate(rows, header, form, disable_numparse=True, colalign=sides)


def markdown_text(cell: str) -> str:
    return re.sub(r"([\\`*_|<>\[\]$&~])", r"\\\1", _one_line(cell))


def _latex_text(cell: str) -> str:
    return _one_line(cell).translate(str.maketrans(_LATEX))


def _cells(table: TextTable, escaped: Callable[[str], str], bold: str) -> list[list[str]]:
    """Return the header and the rows. In a bold row, the method's name is what is bold."""
    rows = [list(map(escaped, row)) for row in table.rows]
    for number in table.bold:
        rows[number][1] = bold.format(rows[number][1])
    return [list(map(escaped, table.header)), *rows]


def _joined(
    tables: Report, laid_out: Callable[[TextTable], str], note: Callable[[str], str], gap: str
) -> str:
    parts = [gap.join([laid_out(table), *map(note, table.notes)]) for table in tables]
    return "\n\n".join(parts or [note("No seed has been finished by every method.")])


def _one_line(cell: str) -> str:
    return " ".join(cell.split())
