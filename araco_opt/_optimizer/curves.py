"""A run's progress, as a loss after each call."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from araco_opt._fronts import chosen_reference, front_in, hypervolume, signs_of
from araco_opt._report.fields import (
    counting_calls,
    directions_of,
    feasible_losses,
    own_column,
)

_MOST_HYPERVOLUMES = 300  # worked out for one run


def sign_of(result: Mapping[str, Any]) -> int:
    return 1 if result["direction"] == "minimize" else -1


def best_losses(result: Mapping[str, Any]) -> np.ndarray:
    """Return the lowest loss after each call, which is inf until one is feasible."""
    values = own_column(result, "fun")
    if not len(values):
        raise ValueError(
            "There is no history to show. The run must have made a call, with keep_history=True."
        )
    return np.minimum.accumulate(np.where(counting_calls(result), sign_of(result) * values, np.inf))


def loss_curves(
    results: Sequence[Mapping[str, Any]], reference: Any
) -> tuple[list[np.ndarray], int]:
    """Return each run's curve, and the factor that turns its losses into values.

    With several objectives, the value is the front's hypervolume up to `reference`.
    """
    curves = list(map(best_losses, results))
    if not (directions := directions_of(results[0])):
        return curves, sign_of(results[0])
    runs = list(map(feasible_losses, results))
    point = chosen_reference(reference, signs_of(directions), list(map(front_in, runs)))
    for curve, losses in zip(curves, runs, strict=True):
        step = len(losses) // _MOST_HYPERVOLUMES + 1
        curve[:] = 0
        for calls in range(len(losses), 0, -step)[::-1]:
            curve[calls - 1 :] = -hypervolume(losses[:calls], point)
    return curves, -1
