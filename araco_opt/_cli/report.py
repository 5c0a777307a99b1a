"""One HTML page about a run, which needs no network."""

from __future__ import annotations

import math
import re
import warnings
from collections import defaultdict
from collections.abc import Mapping
from datetime import datetime
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from araco_opt._cli.lab import ID, free_ids
from araco_opt._cli.pictures import pictures_of
from araco_opt._cli.program.folders import split_folder_hint
from araco_opt._cli.sheets.rounding import as_written
from araco_opt._cli.status import Status
from araco_opt._optimizer.printing import binding_limits
from araco_opt._report.fields import OWN_COLUMNS, directions_of, own_column, own_column_name
from araco_opt._saving.files import keep_copy
from araco_opt._space.goal import Goal, SumOfSquares
from araco_opt._space.reading import column_name
from araco_opt._words import listed, to_text

_MOST_CALLS, _MOST_ELEMENTS = 10_000, 8
_END_OF_TITLE = b": araco-opt report</title>"
_DECIMAL_NUMBER = re.compile(r"[-+]?\d*\.\d+(?:e[-+]?\d+)?")  # ignored when grouping failures


def write_report(status: Status, file_name: str, path: Path) -> Path | None:
    """Return the name under which the old file was kept, if it was no report."""
    import jinja2

    result, study, units = status.result, status.study, status.units
    try:
        pictures, no_plots = pictures_of(result, units, _objective_name(result)), ""
    except ImportError as error:
        pictures, no_plots = {}, f"There are no plots. {error}"
        warnings.warn(no_plots, stacklevel=1)
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters["listed"] = listed
    template = files(__package__).joinpath("report.html").read_text(encoding="utf-8")
    page = environment.from_string(template).render(
        title=status.title or file_name,
        file_name=file_name,
        units=units,
        # Its arguments may hold keys and tokens.
        program=study and study.simulator and re.split(r"\s", study.simulator.command[0])[0],
        derived=study.derived.texts if study else {},
        constraints=study.constraints if study else [],
        call="trial" if study and not study.simulator else "call",
        pending=_pending(status),
        written=datetime.now().strftime("%Y-%m-%d %H:%M"),
        status=status,
        result=result,
        goal=_goal(result),
        value=_headline(result, units),
        variables=_variables(result),
        outputs=_outputs(result),
        binding=binding_limits(result, _objective_name(result), units),
        failures=_failures(result),
        pictures=pictures,
        no_plots=no_plots,
        calls=_table(result, result.history),
        front=result.pareto and _table(result, result.pareto),
    )
    earlier = path.read_bytes() if path.is_file() else b""
    kept = keep_copy(path) if earlier and _END_OF_TITLE not in earlier else None
    path.write_text(page, encoding="utf-8", errors="replace")
    return kept


def _goal(result: OptimizeResult) -> str:
    if directions := directions_of(result):
        return " and ".join(f"{direction} {name}" for name, direction in directions.items())
    return f"{result.direction} {_objective_name(result)}"


def _objective_name(result: OptimizeResult) -> str:
    if isinstance(objective := result.objective, SumOfSquares):
        return f"the sum of squares of {' and '.join(objective.names)}"
    return objective if isinstance(objective, str) else "the objective"


def _headline(result: OptimizeResult, units: Mapping[str, str]) -> str:
    if result.x is None:
        return ""
    names = list(directions_of(result)) or [_objective_name(result)]
    values = zip(names, np.ravel(result.fun).tolist(), strict=True)
    return ", ".join(f"{n} = {_text(v)} {units.get(n, '')}".rstrip() for n, v in values)


def _pending(status: Status) -> dict[str, Any]:
    """Return the table of the points that have no result yet."""
    study, keys = status.study, list(status.result.variables)
    points = dict(zip(free_ids(status.result.history.get(ID, ())), status.pending, strict=False))
    is_by_hand = study is not None and study.simulator is None
    points = as_written(study, points) if study and is_by_hand else points
    rows = [
        {
            "number": number if is_by_hand else "",
            "kind": "pending",
            "cells": [
                _text(point[key]) if isinstance(key, int) or key in point else "" for key in keys
            ],
        }
        for number, point in points.items()
    ]
    return {"headings": list(map(column_name, keys)), "rows": rows}


def _text(value: Any) -> str:
    if isinstance(value, np.ndarray | list) and np.size(value) > _MOST_ELEMENTS:
        is_numeric = np.asarray(value).dtype.kind in "fiu"
        span = f", {_text(np.nanmin(value))} to {_text(np.nanmax(value))}" if is_numeric else ""
        return f"{np.size(value)} elements{span}"
    if isinstance(value, np.ndarray):
        return ", ".join(map(_text, value.ravel()))
    if isinstance(value, float):
        return "" if math.isnan(value) else f"{value:.6g}"
    return to_text(value.item() if isinstance(value, np.generic) else value)


def _between(low: float | None, high: float | None) -> str:
    has_low, has_high = (end is not None and math.isfinite(end) for end in (low, high))
    if has_low and has_high:
        return _text(low) if low == high else f"{_text(low)} to {_text(high)}"
    return f"at least {_text(low)}" if has_low else f"at most {_text(high)}" * has_high


def _variables(result: OptimizeResult) -> list[dict[str, Any]]:
    rows, has_errors = [], result.stderr is not None
    for key, each in result.variables.items():
        applies = result.x is not None and (isinstance(key, int) or key in result.x)
        if hasattr(each, "choices"):
            start = getattr(each, "start", None)
            started = " to ".join(map(_text, start)) if start else listed(map(_text, each.choices))
            bounds = ""
        else:
            started = _between(each.low, each.high)
            bounds = _between(*each.bounds or (None, None)) if each.grow else started
        notes = ["left its range"] * (key in result.left_domain)
        notes += ["rests on a bound"] * (key in result.at_bounds)
        value = _text(result.x[key]) if applies else "does not apply" * (result.x is not None)
        rows.append(
            {
                "name": column_name(key),
                "value": value,
                "stderr": _stderr(result.stderr[key]) if applies and has_errors else "",
                "start": started,
                "bounds": bounds,
                "notes": notes,
            }
        )
    return rows


def _stderr(error: float) -> str:
    return "not determined" if math.isinf(error) else f"± {error:.2g}" if error > 0 else ""


def _outputs(result: OptimizeResult) -> list[dict[str, Any]]:
    is_infeasible = result.outputs and not result.feasible
    violations = (
        Goal(result.objective, result.subject_to).violations(result.outputs)
        if is_infeasible
        else {}
    )
    return [
        {
            "name": name,
            "value": _text(value),
            "limit": _between(*result.subject_to.get(name, (None, None))),
            "miss": _text(violations[name]) if violations.get(name) else "",
        }
        for name, value in result.outputs.items()
    ]


def _failures(result: OptimizeResult) -> list[dict[str, Any]]:
    """Return the causes, the commonest first."""
    errors, by_cause = own_column(result, "error"), defaultdict(list)
    for position in np.flatnonzero(own_column(result, "failed")):
        by_cause[_DECIMAL_NUMBER.sub("", split_folder_hint(errors[position])[0])].append(position)
    rows = []
    for positions in sorted(by_cause.values(), key=len, reverse=True):
        cause, folder = split_folder_hint(errors[positions[-1]])
        if ID in result.history:
            cause = 'The sheet said "failed".'
        calls = [position + 1 for position in positions]
        rows.append({"cause": cause or "It gave no number.", "calls": calls, "folder": folder})
    return rows


def _is_at_answer(result: OptimizeResult, columns: dict[str, np.ndarray]) -> np.ndarray:
    point = result.x if isinstance(result.x, dict) else dict(enumerate(np.ravel(result.x)))
    rows = zip(*(columns.get(column_name(key), ()) for key in point), strict=False)
    marks = [all(np.all(a == b) for a, b in zip(row, point.values(), strict=True)) for row in rows]
    return np.array(marks or False)


def _table(result: OptimizeResult, columns: dict[str, np.ndarray]) -> dict[str, Any]:
    """Return the headings and the rows of the history or the front."""
    variables = list(map(column_name, result.variables))
    own = {name: own_column_name(name, variables) for name in OWN_COLUMNS}
    has_own_value = not isinstance(result.objective, str | dict)  # or else it is an output
    hidden = [own[name] for name in own if name != "fun" or not has_own_value]
    names = [name for name in columns if name not in hidden]
    wanted = [own_column_name(name, [*variables, *own.values()]) for name in result.output_history]
    names.sort(key=lambda name: name not in (own["fun"], *wanted))  # objective and limits first
    failed, feasible, values = (columns[own[name]] for name in ("failed", "feasible", "fun"))
    if result.pareto:
        label, is_marked = "compromise", _is_at_answer(result, columns)
    else:
        label, is_marked = "best", values == np.ravel(result.fun_best_seen)[0]
    kinds = np.select(
        [failed, ~feasible, feasible & is_marked], ["failed", "infeasible", label], ""
    )

    def cell(name: str, row: int) -> str:
        value = columns[name][row]
        return "" if value is None and name not in variables else _text(value)

    rows = [
        {
            "number": row + 1,
            "kind": kinds[row],
            "cells": [cell(name, row) for name in names],
            "error": columns[own["error"]][row],
        }
        for row in range(len(failed))[-_MOST_CALLS:]
    ]
    return {"headings": ["objective" if n == own["fun"] else n for n in names], "rows": rows}
