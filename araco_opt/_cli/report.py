"""One HTML page about a run, which needs no network."""

from __future__ import annotations

import base64
import io
import math
import re
import warnings
from collections import defaultdict
from collections.abc import Callable
from datetime import datetime
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from araco_opt import plot
from araco_opt._checks import import_extra
from araco_opt._cli.lab import ID
from araco_opt._cli.program.folders import split_pointer
from araco_opt._cli.status import Status
from araco_opt._cli.words import listed, spelt
from araco_opt._optimizer.columns import own_column_name
from araco_opt._space.reading import column_name

_MOST_CALLS, _MOST_PANELS, _MOST_ELEMENTS = 10_000, 24, 8
_DOTS_PER_INCH = 150
_MEASURED = re.compile(r"[-+]?\d*\.\d+(?:e[-+]?\d+)?")  # by which messages of one cause differ


def write_report(source: Path, path: Path) -> None:
    import jinja2

    if path.exists() and path.suffix.lower() not in (".html", ".htm"):
        raise ValueError(f"{path} exists, and is no report. Give a name that ends in .html.")
    status = Status.of(source, with_domains=True)
    result = status.result
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters["listed"] = listed
    template = files(__package__).joinpath("report.html").read_text(encoding="utf-8")
    page = environment.from_string(template).render(
        title=source.name,
        written=datetime.now().strftime("%Y-%m-%d %H:%M"),
        status=status,
        result=result,
        goal=_goal(result),
        value=_text(result.fun),
        variables=_variables(result),
        outputs=_outputs(result),
        failures=_failures(result),
        **_figures(result),
        **_calls(result),
    )
    path.write_text(page, encoding="utf-8", errors="replace")


def _goal(result: OptimizeResult) -> str:
    objective = result.objective or "the objective"
    name = objective if isinstance(objective, str) else f"the sum of squares of {objective.name}"
    return f"{result.direction} {name}"


def _text(value: Any) -> str:
    if isinstance(value, np.ndarray | list) and np.size(value) > _MOST_ELEMENTS:
        is_numeric = np.asarray(value).dtype.kind in "fiu"
        span = f", {_text(np.min(value))} to {_text(np.max(value))}" if is_numeric else ""
        return f"{np.size(value)} elements{span}"
    if isinstance(value, np.ndarray):
        return ", ".join(map(_text, value.ravel()))
    if isinstance(value, float):
        return "" if math.isnan(value) else f"{value:.6g}"
    return spelt(value.item() if isinstance(value, np.generic) else value)


def _between(low: float | None, high: float | None) -> str:
    has_low, has_high = (end is not None and math.isfinite(end) for end in (low, high))
    if has_low and has_high:
        return _text(low) if low == high else f"{_text(low)} to {_text(high)}"
    return f"at least {_text(low)}" if has_low else f"at most {_text(high)}" * has_high


def _variables(result: OptimizeResult) -> list[dict[str, Any]]:
    rows = []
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
                "start": started,
                "bounds": bounds,
                "notes": notes,
            }
        )
    return rows


def _outputs(result: OptimizeResult) -> list[dict[str, Any]]:
    rows = []
    for name, value in result.outputs.items():
        limits, miss = result.subject_to.get(name, (None, None)), 0
        if name in result.subject_to and not result.feasible:
            miss = np.maximum(limits[0] - np.ravel(value), np.ravel(value) - limits[1]).max(
                initial=0
            )
        missed = _text(float(miss)) if miss else ""
        rows.append(
            {"name": name, "value": _text(value), "limit": _between(*limits), "miss": missed}
        )
    return rows


def _column(result: OptimizeResult, name: str) -> np.ndarray:
    return result.history[own_column_name(name, list(map(column_name, result.variables)))]


def _failures(result: OptimizeResult) -> list[dict[str, Any]]:
    """Return the causes, the commonest first."""
    errors, by_cause = _column(result, "error"), defaultdict(list)
    for position in np.flatnonzero(_column(result, "failed")):
        by_cause[_MEASURED.sub("", split_pointer(errors[position])[0])].append(position)
    rows = []
    for positions in sorted(by_cause.values(), key=len, reverse=True):
        cause, folder = split_pointer(errors[positions[-1]])
        if ID in result.history:
            cause = 'The sheet said "failed".'
        calls = [position + 1 for position in positions]
        rows.append({"cause": cause or "It gave no number.", "calls": calls, "folder": folder})
    return rows


def _calls(result: OptimizeResult) -> dict[str, Any]:
    history, variables = result.history, list(map(column_name, result.variables))
    own = {
        name: own_column_name(name, variables)
        for name in ("fun", "nit", "failed", "feasible", "error")
    }
    hidden = [own["nit"], own["failed"], own["feasible"], own["error"]]
    hidden += [own["fun"]] * isinstance(result.objective, str)  # which is among the outputs
    names = [name for name in history if name not in hidden]
    failed, feasible, values = (history[own[name]] for name in ("failed", "feasible", "fun"))
    rows = []
    for row in range(len(failed))[-_MOST_CALLS:]:
        kind = "failed" if failed[row] else "" if feasible[row] else "infeasible"
        kind = kind or "best" * bool(values[row] == result.fun_best_seen)
        cells = [
            "" if (cell := history[name][row]) is None and name not in variables else _text(cell)
            for name in names
        ]
        rows.append(
            {"number": row + 1, "kind": kind, "cells": cells, "error": history[own["error"]][row]}
        )
    return {"headings": names, "calls": rows}


def _figures(result: OptimizeResult) -> dict[str, Any]:
    """Return the pictures of each section, or the reason why it has none."""
    try:
        import_extra("matplotlib", "plots").use("agg")
    except ImportError as error:
        warnings.warn(f"The report has no plots. {error}", stacklevel=1)
        return {"figures": defaultdict(list), "no_plots": str(error)}
    keys = [key for key, each in result.variables.items() if _varies(each)][:_MOST_PANELS]
    limited = [name for name, pair in result.subject_to.items() if _between(*pair)][:_MOST_PANELS]
    figures = {
        "progress": [
            _picture("the best value by calls", plot.convergence, result, is_panel=True),
            *(_picture(name, plot.outputs, result, name, is_panel=True) for name in limited),
        ],
        "effects": [
            _picture("which variables matter", plot.importance, result),
            _picture("slices through the answer", plot.slices, result),
        ],
        "domains": [_picture(column_name(k), plot.domain, result, k, is_panel=True) for k in keys],
    }
    return {"figures": figures, "shown_variables": len(keys)}


def _varies(variable: Any) -> bool:
    return (
        len(variable.choices) > 1 if hasattr(variable, "choices") else variable.low < variable.high
    )


def _picture(
    name: str, draw: Callable[..., Any], *arguments: Any, is_panel: bool = False
) -> dict[str, Any]:
    pyplot, content = import_extra("matplotlib.pyplot", "plots"), io.BytesIO()
    try:
        with warnings.catch_warnings():  # such as for a letter that the font lacks
            warnings.simplefilter("ignore")
            figure = draw(*arguments).figure
            if is_panel:
                figure.set_figheight(2.8)
            figure.savefig(content, format="png", dpi=_DOTS_PER_INCH, metadata={"Software": None})
    except ValueError as error:  # as when there are too few calls
        return {"name": name, "reason": str(error)}
    finally:
        pyplot.close("all")
    width = round(figure.get_figwidth() * 84)
    return {"name": name, "data": base64.b64encode(content.getvalue()).decode(), "width": width}
