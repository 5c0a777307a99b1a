"""A result as a few lines of text."""

from __future__ import annotations

from collections.abc import Mapping
from textwrap import wrap
from typing import Any

import numpy as np

from araco_opt._report.fields import front_size

_LABEL, _WIDTH = 11, 100
_MOST_ELEMENTS, _MOST_LINES, _LONGEST_TEXT = 6, 20, 60
_FIRST, _LATER = ("message", "success", "fun", "x"), ("outputs", "maxcv", "nfev", "nit", "nfail")


def summary(result: Mapping[str, Any], units: Mapping[str, str] | None = None) -> str:
    """Return the result as text. Users may have removed fields, so each is optional."""
    room, fields = _WIDTH - _LABEL - 2, {}
    suffixes = {name: f" {unit}" for name, unit in (units or {}).items()}
    for name in (*_FIRST, *_LATER):
        if name in result:
            fields[name] = wrap(result[name], room) if name == "message" else [_brief(result[name])]
    if result.get("x") is not None:
        fields["x"] = _point(result, suffixes)
        if "fun" in fields and isinstance(objective := result.get("objective"), str):
            fields["fun"][0] += suffixes.get(objective, "")
    if isinstance(stderr := result.get("stderr"), np.ndarray):
        fields["stderr"] = np.array2string(stderr, room, precision=3).splitlines()
        fields = {name: fields[name] for name in (*_FIRST, "stderr", *_LATER) if name in fields}
    if outputs := result.get("outputs"):
        fields["outputs"] = _listed(outputs, suffixes, _limits(result.get("subject_to", {})))
    for name, needs in (("outputs", "outputs"), ("maxcv", "subject_to")):
        if not result.get(needs):
            fields.pop(name, None)
    if result.get("pareto"):
        fields["fun"] = [", ".join(f"{value:.6g}" for value in result.get("fun", ()))]
        count = front_size(result)
        fields["pareto"] = [
            f"{count} calls, of which x is a balanced one" if count > 1 else str(count)
        ]
    if "nfev" in fields:
        fields["nfev"][0] += " real calls" + _time_taken(result.get("history", {}))
    if "nit" in fields:
        fields["nit"][0] += " domain adjustments"
    if sentence := binding_limits(result, "fun", units):
        fields["multipliers"] = wrap(sentence, room)
    if result.get("converged") is not None:
        fields["converged"] = [_basin(result)]
    for name in ("left_domain", "at_bounds"):
        if result.get(name):
            fields[name] = wrap(str(result[name]), room, max_lines=2, placeholder=" ...]")
    between = "\n" + " " * (_LABEL + 2)
    return "\n".join(f"{name:>{_LABEL}}: {between.join(lines)}" for name, lines in fields.items())


def binding_limits(
    result: Mapping[str, Any], objective: str, units: Mapping[str, str] | None = None
) -> str:
    """Say which limits hold the answer back, and what each costs."""
    if not (result.get("subject_to") and result.get("feasible")) or result.get("pareto"):
        return ""
    if (multipliers := result.get("multipliers")) is None:
        return "The calls around the answer do not show which limits bind."
    binding = [(name, cost) for name, cost in multipliers.items() if cost]
    units, goal = units or {}, result.get("objective")
    unit = f" {units[goal]}" if isinstance(goal, str) and goal in units else ""
    sentences = [
        f"The limit on {name} binds: {objective} would improve by about {cost:.3g}{unit} for each "
        f"{units.get(name, 'unit')} by which it is relaxed."
        for name, cost in binding[:_MOST_ELEMENTS]
    ]
    if (more := len(binding) - len(sentences)) > 0:
        sentences.append(f"{more} more bind.")
    if len(binding) < len(multipliers):
        sentences.append("No other limit binds." if binding else "No limit binds.")
    return " ".join(sentences)


def _basin(result: Mapping[str, Any]) -> str:
    text = "True" if result["converged"] else "False, so more calls may refine x"
    if found := result.get("times_found"):
        searches = result.get("local_searches")
        return f"{text}; {found} of {searches} local searches led to this basin"
    return text


def _point(result: Mapping[str, Any], suffixes: Mapping[str, str]) -> list[str]:
    if not isinstance(point := result["x"], Mapping):
        text = np.array2string(
            np.asarray(point), _WIDTH - _LABEL - 2, precision=6, threshold=3 * _MOST_LINES
        )
        return text.splitlines()
    errors = (result.get("stderr") or {}).items()
    return _listed(
        point, {name: f" +/- {error:.2g}" for name, error in errors if error > 0}, suffixes
    )


def _listed(values: Mapping[str, Any], *notes: Mapping[str, str]) -> list[str]:
    shown = list(values)[:_MOST_LINES]
    width, more = max(map(len, shown)), len(values) - len(shown)
    lines = [
        f"{name:<{width}} = {_brief(values[name])}" + "".join(each.get(name, "") for each in notes)
        for name in shown
    ]
    return lines + [f"... and {more} more"] * bool(more)


def _limits(limits: Mapping[str, tuple[float, float]]) -> dict[str, str]:
    notes = {}
    for name, (low, high) in limits.items():
        sides = [f"at least {low:g}"] * bool(low > -np.inf) + [f"at most {high:g}"] * bool(
            high < np.inf
        )
        notes[name] = f"  ({f'must be {low:g}' if low == high else ', '.join(sides) or 'free'})"
    return notes


def _time_taken(history: Mapping[str, np.ndarray]) -> str:
    name = next(reversed(list(history)), "")
    if name.rstrip("_") != "duration" or history[name].dtype.kind != "f":
        return ""
    seconds = np.nansum(history[name])
    unit, size = ("h", 3600) if seconds >= 7200 else ("min", 60) if seconds >= 120 else ("s", 1)
    return f", which took {seconds / size:.3g} {unit}" if seconds >= 1 else ""


def _brief(value: Any) -> str:
    if isinstance(value, np.ndarray) and value.size > _MOST_ELEMENTS:
        return f"<{value.size} elements>"
    if isinstance(value, list) and len(value) > _MOST_ELEMENTS:
        return f"<{len(value)} elements>"
    if isinstance(value, float):
        return f"{value:.6g}"
    text = " ".join(str(value).split())
    return text if len(text) <= _LONGEST_TEXT else text[: _LONGEST_TEXT - 3] + "..."
