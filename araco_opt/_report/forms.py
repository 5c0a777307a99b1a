"""The short forms of a summary: text, a table in a notebook, and JSON."""

from __future__ import annotations

import json
import math
from html import escape
from textwrap import wrap
from typing import Any

import numpy as np

from araco_opt._report.fields import suspects_in
from araco_opt._report.phrases import with_unit
from araco_opt._report.summary import Content, Quantity, Summary

_LABEL = 11  # characters for the names of the fields
_ROOM = 100 - _LABEL - 2  # characters for their content
_MOST_QUANTITIES, _MOST_NUMBERS, _LONGEST_VALUE = 20, 60, 60
_JSON_FIELDS = (
    *("nfev", "nfail", "x", "fun", "outputs", "success", "feasible", "maxcv"),
    *("message", "stop_reason", "left_domain", "at_bounds"),
    *("converged", "times_found", "local_searches", "stderr", "covariance"),
    *("multipliers", "bound_multipliers", "fun_stderr", "outputs_stderr", "feasible_probability"),
    *("total_cost", "levels"),
)


def as_text(summary: Summary) -> str:
    between = "\n" + " " * (_LABEL + 2)
    return "\n".join(
        f"{name:>{_LABEL}}: {between.join(_lines(content))}"
        for name, content in summary.rows().items()
    )


def as_notebook_table(summary: Summary) -> str:
    """Return HTML that takes its colours from the notebook, and in which $ starts no formula."""
    style, rows = 'style="text-align: left; vertical-align: top"', []
    for name, content in summary.rows().items():
        if isinstance(content, list):
            cells = [
                f"<td {style}>{escape(label)}</td><td {style}>{escape(text)}</td>"
                for label, text in _pairs(content)
            ]
        else:
            cells = [f'<td {style} colspan="2">{escape(" ".join(_lines(content)))}</td>']
        rows.append(f'<tr><th {style} rowspan="{len(cells)}">{name}</th>{cells[0]}</tr>')
        rows += [f"<tr>{each}</tr>" for each in cells[1:]]
    return f'<table class="tex2jax_ignore mathjax_ignore">{"".join(rows)}</table>'


def as_json(summary: Summary) -> str:
    fields = {"kind": "run"} | {name: summary.result[name] for name in _JSON_FIELDS}
    fields |= {"pending": len(summary.pending), "folder": summary.folder, "trial": summary.trial}
    fields |= {"title": summary.title, "units": summary.units, "notices": summary.notices}
    fields["suspect"] = np.count_nonzero(suspects_in(summary.result["history"]))
    if summary.result["pareto"]:
        fields["pareto"] = summary.result["pareto"]
    return json_text(fields)


def json_text(fields: dict[str, Any]) -> str:
    return json.dumps(_plain(fields), indent=2, default=str)


def _lines(content: Content) -> list[str]:
    if isinstance(content, np.ndarray):
        return np.array2string(content, _ROOM, precision=6, threshold=_MOST_NUMBERS).splitlines()
    if isinstance(content, tuple):
        return [part for line in content for part in _lines(line)]
    if not isinstance(content, list):
        return wrap(str(content), _ROOM, break_long_words=False, break_on_hyphens=False)
    pairs = _pairs(content)
    width = max(len(name) for name, text in pairs if text)
    return [f"{name:<{width}} = {text}" if text else name for name, text in pairs]


def _pairs(quantities: list[Quantity]) -> list[tuple[str, str]]:
    """Return the first ones as names and texts, and then how many are left out, with no text."""
    pairs = [(each.name, _quantity_text(each)) for each in quantities[:_MOST_QUANTITIES]]
    if len(pairs) < len(quantities):
        pairs.append((f"... and {len(quantities) - len(pairs)} more", ""))
    return pairs


def _quantity_text(quantity: Quantity) -> str:
    text = " ".join(quantity.value.split()) or repr(quantity.value)
    if len(text) > _LONGEST_VALUE and not quantity.is_estimate:
        text = text[: _LONGEST_VALUE - 3] + "..."
    if quantity.stderr:
        text += f" +/- {quantity.stderr}"
    text = with_unit(text, quantity.unit)
    remarks = "; ".join(filter(None, ["estimate" if quantity.is_estimate else "", quantity.limit]))
    return f"{text}  ({remarks})" if remarks else text


def _plain(value: Any) -> Any:
    """Convert numpy values to plain ones, and NaN and inf to None, for JSON."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_plain, value))
    return None if isinstance(value, float) and not math.isfinite(value) else value
