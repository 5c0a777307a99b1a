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
    return "\n\n".join(map(_latex_table, tables)) + "\n" if tables else text(tables) + "\n"


def _latex_table(table: TextTable) -> str:
    """The type is small and the table centred, so that all columns fit on a page."""
    header, *rows = _cells(table, _latex_text, r"\textbf{{{}}}")
    header = [_on_two_lines(cell) for cell in header]
    rows = [row[: table.labels] + list(map(_latex_numbers, row[table.labels :])) for row in rows]
    header_line, *lines = (" & ".join(row) + r" \\" for row in (header, *rows))
    columns = "l" * table.labels + "r" * (len(header) - table.labels)
    return "\n".join(
        [
            r"{\footnotesize\setlength{\tabcolsep}{3pt}",
            r"\noindent\makebox[\linewidth]{%",
            rf"\begin{{tabular}}{{{columns}}}",
            *(r"\toprule", header_line, r"\midrule", *lines, r"\bottomrule"),
            r"\end{tabular}}\par\medskip\noindent",
            *map(_latex_text, table.notes),
            r"\par\bigskip}",
        ]
    )


def _on_two_lines(heading: str) -> str:
    first, _, last = heading.rpartition(" ")
    return rf"\shortstack[r]{{{first}\\{last}}}" if first else heading


def _latex_numbers(cell: str) -> str:
    cell = re.sub(r"e\+?(-?)0*(\d+)", r"${\\cdot}10^{\1\2}$", cell)
    return "--" if cell == "-" else re.sub(r"^-", "$-$", cell)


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
