"""Whether a call that was made again agrees with what a run has recorded."""

from __future__ import annotations

import numpy as np

from araco_opt._arithmetic import own_arithmetic
from araco_opt._space.goal import Goal
from araco_opt._space.space import Space
from araco_opt._trials.results import size_error
from araco_opt._trials.table import Trials

_SHARE_OF_SPREAD = 0.01  # that a solver's jitter may take
_ROUNDING = 1e-6  # relative to the recorded value
_NEIGHBOURS = 3, 10  # under noise, the fewest and the most calls that stand for the recorded one
# The margin under noise, in standard deviations of the repeats. It is wide, since a few calls often
# underestimate the noise, and wider if only the luckiest call was kept.
_DEVIATIONS, _DEVIATIONS_FROM_LUCKIEST = 5, 15


def tolerance(recorded: np.ndarray, value: float) -> float:
    """Return how far a repeat of the call with this `value` may differ from it.

    The spread is the upper quartile of the distinct distances, so that penalty values and a few
    calls far up a slope do not widen it.
    """
    distances = np.unique(np.abs(recorded[recorded != value] / 2 - value / 2)) * 2
    spread = np.quantile(distances, 0.75, method="lower") if len(distances) else abs(value)
    return float(max(_SHARE_OF_SPREAD * spread, _ROUNDING * abs(value)))


@own_arithmetic()
def disagreement(goal: Goal | None, recorded: Trials, position: int, repeat: Trials) -> str:
    """Say how a repeat of the call at `position` differs from it, or return "" if they agree.

    All calls must have a value.
    """
    if error := _other_size(goal, recorded, repeat):
        return error
    now = _quantities(goal, repeat)
    for name, columns in _quantities(goal, recorded).items():
        before, after = columns[position], now[name][0]
        for element in np.flatnonzero(before != after):
            was, new = float(before[element]), float(after[element])
            if abs(new - was) > tolerance(columns[:, element], was):
                return f"{name} was {was:.6g}, and is now {new:.6g}"
    return ""


@own_arithmetic()
def noisy_disagreement(
    goal: Goal | None, space: Space, recorded: Trials, position: int, repeats: Trials
) -> str:
    """Like `disagreement`, for several repeats under noise.

    The recorded call may have been lucky, so the repeats are compared with its neighbours too.
    """
    if error := _other_size(goal, recorded, repeats):
        return error
    widths = np.where(space.free, space.start_widths, 1)
    offsets = (recorded.rows - recorded.rows[position]) / widths
    count = int(np.clip(len(offsets) // 4, *_NEIGHBOURS))
    nearest = [position, *np.abs(offsets).sum(axis=1).argsort(kind="stable")[:count]]
    deviations = _DEVIATIONS if len(offsets) > 1 else _DEVIATIONS_FROM_LUCKIEST
    now = _quantities(goal, repeats)
    for name, columns in _quantities(goal, recorded).items():
        before, after = columns.mean(axis=1), now[name].mean(axis=1)
        margin = tolerance(before, before[position]) + deviations * after.std()
        low, high, new = before[nearest].min(), before[nearest].max(), np.median(after)
        if not low - margin <= new <= high + margin:
            return f"{name} was {low:.3g} to {high:.3g} around there, and is now about {new:.3g}"
    return ""


def _other_size(goal: Goal | None, recorded: Trials, repeats: Trials) -> str:
    if goal is None:
        return ""
    errors = (size_error(goal, outputs, recorded.outputs[0]) for outputs in repeats.outputs)
    return "an output has another size now" if any(errors) else ""


def _quantities(goal: Goal | None, trials: Trials) -> dict[str, np.ndarray]:
    """Return the objectives and the limited outputs, each of shape (calls, elements)."""
    if goal is None:
        return {"the objective": trials.values[:, None]}
    quantities = {}
    if goal.squares:
        quantities["the norm of the residuals"] = np.sqrt(trials.values)[:, None]
    for name in goal.limits if goal.squares else goal.modelled:
        columns = np.array([np.ravel(outputs[name]) for outputs in trials.outputs], dtype=float)
        if columns.size:
            quantities[repr(name)] = np.nan_to_num(columns)  # which has NaN only at gaps
    return quantities
