"""A summary as one HTML page, with tables of all calls. It needs no network."""

from __future__ import annotations

import math
from collections.abc import Mapping
from datetime import datetime
from importlib.resources import files
from typing import Any

import jinja2
import numpy as np

from araco_opt._report.fields import (
    OWN_COLUMNS,
    by_name,
    is_estimate,
    last_named,
    own_column_name,
    set_aside,
    suspects_in,
)
from araco_opt._report.phrases import MOST_ELEMENTS, range_text, value_text
from araco_opt._report.summary import Summary
from araco_opt._space.reading import column_name
from araco_opt._trials.results import numbers_in
from araco_opt._words import listed

END_OF_TITLE = b": araco-opt report</title>"  # which tells a report from other pages
_MOST_CALLS = 10_000


def as_page(summary: Summary, left_out: list[str], **study: Any) -> str:
    """`left_out` are columns that repeat others. `study` has the further variables of page.html."""
    result = summary.result
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters |= {"listed": listed, "span": _span, "typeset": _typeset}
    template = files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    return environment.from_string(template).render(
        summary=summary,
        result=result,
        units=summary.units,
        written=datetime.now().strftime("%Y-%m-%d %H:%M"),
        variables=_variables(summary),
        calls=_table(result, result["history"], left_out),
        front=result["pareto"] and _table(result, result["pareto"], left_out),
        **study,
    )


def _cell(value: Any) -> str:
    return "" if isinstance(value, float) and math.isnan(value) else value_text(value)


def _typeset(text: str) -> str:
    """Only terminals need the plain sign."""
    return text.replace("+/-", "±")


def _span(value: Any) -> str:
    """Return the range of an array that is too long to show."""
    numbers = numbers_in(value)
    if numbers.size <= MOST_ELEMENTS or np.isnan(numbers).all():
        return ""
    return range_text(np.nanmin(numbers), np.nanmax(numbers))


def _variables(summary: Summary) -> list[dict[str, Any]]:
    result, rows = summary.result, []
    at_answer = {each.name: each for each in summary.variables()}
    remarks = {"left its range": result["left_domain"], "rests on a bound": result["at_bounds"]}
    for key, each in result["variables"].items():
        if hasattr(each, "choices"):
            ends = getattr(each, "start", None)
            start = " to ".join(map(_cell, ends)) if ends else listed(map(_cell, each.choices))
            bounds = ""
        else:
            start = range_text(each.low, each.high)
            bounds = range_text(*each.bounds or (None, None)) if each.grow else start
        rows.append(
            {
                "name": column_name(key),
                "answer": at_answer.get(column_name(key)),
                "start": start,
                "bounds": bounds,
                "notes": [remark for remark, keys in remarks.items() if key in keys],
            }
        )
    return rows


def _is_at_answer(result: Mapping[str, Any], columns: dict[str, np.ndarray]) -> np.ndarray:
    point = by_name(result["x"])
    rows = zip(*(columns.get(name, ()) for name in point), strict=False)
    marks = [all(np.all(a == b) for a, b in zip(row, point.values(), strict=True)) for row in rows]
    return np.array(marks or False)


def _kinds(
    result: Mapping[str, Any], columns: dict[str, np.ndarray], own: dict[str, str]
) -> np.ndarray:
    """Return a word for each call: the first that applies to it, or ""."""
    marks = {"failed": columns[own["failed"]], "suspect": suspects_in(columns)}
    marks |= set_aside(result, columns)
    if is_estimate(result):  # a call at the answer may have missed a limit by chance
        marks["answer"] = _is_at_answer(result, columns)
    marks["infeasible"] = ~columns[own["feasible"]]
    if result["pareto"]:
        marks["compromise"] = _is_at_answer(result, columns)
    else:
        label = "luckiest" if is_estimate(result) else "best"
        marks[label] = columns[own["fun"]] == np.ravel(result["fun_best_seen"])[0]
    return np.select(list(marks.values()), list(marks), "")


def _table(
    result: Mapping[str, Any], columns: dict[str, np.ndarray], left_out: list[str]
) -> dict[str, Any]:
    """Return the headings and the rows of the history or the front."""
    variables = list(map(column_name, result["variables"]))
    own = {name: own_column_name(name, variables) for name in OWN_COLUMNS}
    has_own_value = not isinstance(result["objective"], str | dict)  # or else it is an output
    hidden = [own[name] for name in own if name != "fun" or not has_own_value]
    hidden += [last_named(columns, name) for name in ("trial", "suspect", *left_out)]
    names = [name for name in columns if name not in hidden]
    taken = [*variables, *own.values()]
    wanted = [own["fun"], *(own_column_name(name, taken) for name in result["output_history"])]
    names.sort(key=lambda name: name not in wanted)  # objective and limits first
    kinds = _kinds(result, columns, own)

    def cell(name: str, row: int) -> str:
        value = columns[name][row]
        return "" if value is None and name not in variables else _cell(value)

    rows = [
        {
            "number": row + 1,
            "kind": kinds[row],
            "cells": [cell(name, row) for name in names],
            "error": columns[own["error"]][row],
        }
        for row in range(len(kinds))[-_MOST_CALLS:]
    ]
    return {"headings": ["objective" if n == own["fun"] else n for n in names], "rows": rows}
