"""A run in one line, while it goes on."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from araco_opt._engine.engine import Engine
from araco_opt._engine.front import front_of
from araco_opt._report.fields import directions_of, front_size, is_estimate, own_column, set_aside
from araco_opt._report.phrases import Units, estimate_text, misses_text, value_text


def progress_text(engine: Engine) -> str:
    """Return the text beside a progress bar. This is far cheaper than making a result.

    Under noise, an estimate would take too long, so this has the luckiest call.
    """
    history, goal = engine.history, engine.settings.goal
    best, failed = history.best, f"failed={history.nfail}"
    if best is None:
        return failed
    front = len(front_of(history, goal)[0]) if goal and goal.directions else 0
    value = f"{'luckiest' if engine.settings.noisy else 'best'}={value_text(best.value)}"
    return f"{_best_so_far(value, best.meets_limits, front)}, {failed}"


def latest_call_text(result: Mapping[str, Any], units: Units) -> str:
    """Describe the latest call, which must have a value, and the best so far."""
    outputs = {name: column[-1] for name, column in result["output_history"].items()}
    values = [outputs[name] for name in directions_of(result)] or [own_column(result, "fun")[-1]]
    value = ", ".join(value_text(each.item()) for each in values)
    front = front_size(result) if result["pareto"] else 0
    name = "estimate" if is_estimate(result) else "best"
    best = f"{name}={estimate_text(result['fun'], result['fun_stderr'])}"
    line = f"{value:<14}  {_best_so_far(best, result['feasible'], front):<18}"
    if own_column(result, "feasible")[-1]:
        return line.rstrip()
    latest = {name: column[-1:] for name, column in result["history"].items()}
    if set_aside(result, latest).get("coarse"):
        return f"{line}  at a coarse level"
    missed = misses_text(outputs, result["subject_to"], units)
    return f"{line}  infeasible: {missed or 'outside the bounds'}"


def _best_so_far(value: str, is_feasible: bool, front: int) -> str:
    if not is_feasible:
        return "none feasible yet"
    return f"front of {front}" if front else value
