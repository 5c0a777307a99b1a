"""A comparison's tables, as plain text, Markdown and LaTeX."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from textwrap import fill
from typing import Any, NamedTuple

import numpy as np
from tabulate import tabulate

from araco_opt._comparison.problem import ProblemRuns
from araco_opt._comparison.statistics import LEVEL, quartiles

_WINNER, _TIED, _NONE = "*", "=", "-"
_LATEX = {
    **{character: "\\" + character for character in "&%$#_{}"},
    **{character: "{" + character + "}" for character in "[]*"},  # which would belong to a \\
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"},
    **{"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}"},
}


class TextTable(NamedTuple):
    """The first `labels` columns are text, and the others numbers. Rows may be `bold`."""

    header: list[str]
    rows: list[list[str]]
    labels: int
    bold: Sequence[int]
    notes: list[str]


Report = list[TextTable]


def report(
    problems: Sequence[ProblemRuns],
    ranks: Mapping[Any, float],
    p_values: Mapping[tuple[Any, Any], float],
) -> Report:
    return [_by_problem(problems), _overall(len(problems), ranks, p_values)] if problems else []


def _by_problem(problems: Sequence[ProblemRuns]) -> TextTable:
    header = ["problem", "method", "", "success", "median", "25%", "75%", "calls to target"]
    rows = [_row(problem, method) for problem in problems for method in problem.results]
    if all(problem.target is None for problem in problems):
        header, rows = header[:-1], [row[:-1] for row in rows]
    bold = [number for number, row in enumerate(rows) if row[2] == _WINNER]
    return TextTable(header, rows, 3, bold, list(_notes(problems)))


def _row(problem: ProblemRuns, method: Any) -> list[str]:
    is_tied = method in problem.tied_with_winner
    mark = _WINNER if method in problem.winners else _TIED if is_tied else ""
    success = np.mean([result.success for result in problem.results[method]])
    # By value, so that a run with no answer is at the bottom when maximizing.
    low, median, high = (problem.sign * quartiles(problem.losses[method]))[:: problem.sign]
    calls = problem.calls_to_target(method)
    return [
        str(problem.name),
        str(method),
        mark,
        f"{success:.0%}",
        *map(_number, (median, low, high)),
        _number(np.median(calls[calls < math.inf]) if calls.min() < math.inf else math.nan),
    ]


def _notes(problems: Sequence[ProblemRuns]) -> Iterator[str]:
    fewest, most = (extreme(each.n_runs for each in problems) for extreme in (min, max))
    runs = f"{most} runs" if most > 1 else "1 run"
    yield (
        f"{f'{fewest} to ' if fewest < most else ''}{runs} each. {_WINNER} marks the best median "
        f"run, and {_TIED} those that cannot be told from it (Wilcoxon's signed-rank test by seed, "
        f"with Holm's correction, at {LEVEL:.0%})."
    )
    if any(problem.target is not None for problem in problems):
        yield "Calls are real objective calls: the median of the runs that reached the target."
    for problem in problems:
        if problem.reference is not None:
            pairs = zip(problem.directions, problem.reference, strict=True)
            point = ", ".join(f"{name} = {value:.6g}" for name, value in pairs)
            yield f"On {problem.name}, values are hypervolumes up to {point}."
        elif problem.sign < 0:
            yield f"On {problem.name}, higher is better."
        if by := problem.scored_by:
            yield f"On {problem.name}, calls are noisy. Each value is the {by} of ten fresh ones."
        for method, results in problem.results.items():
            if raised := [result for result in results if result.stop_reason == "error"]:
                first = raised[0].message.partition("\n")[0].removeprefix("The run raised ")
                yield f"On {problem.name}, {len(raised)} of {method}'s runs raised: {first}"


def _overall(
    count: int, ranks: Mapping[Any, float], p_values: Mapping[tuple[Any, Any], float]
) -> TextTable:
    best, *others = sorted(ranks, key=ranks.__getitem__)
    rows = [[str(best), f"{ranks[best]:.2f}", _NONE]]
    rows += [[str(each), f"{ranks[each]:.2f}", f"{p_values[best, each]:.2g}"] for each in others]
    scope = f"paired by problem, of which there are {count}" if count > 1 else "paired by seed"
    note = f"Rank 1 is best. The test is the same, {scope}, and corrected for all pairs of methods."
    if count > 1 and 2 ** (1 - count) * len(p_values) / 2 >= LEVEL:  # the least p, corrected
        note += f" With so few problems, no p can be below {LEVEL:g}."
    return TextTable(["method", "mean rank", f"p against {best}"], rows, 1, (), [note])


def _number(value: float) -> str:
    return f"{value + 0.0:.6g}" if math.isfinite(value) else _NONE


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
