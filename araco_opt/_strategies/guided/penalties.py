"""Recognise a huge constant that an objective gives in place of a failure."""

from __future__ import annotations

import numpy as np

from araco_opt._strategies.observations import Observations

_HUGE = 100  # times the other losses' size and spread


def without_penalty(seen: Observations) -> Observations:
    """Return the calls, with the worst loss as a failure if it repeats and dwarfs all others."""
    losses = np.where(seen.failed, -np.inf, seen.losses)
    penalised = losses == losses.max(initial=-np.inf)
    others = losses[~(penalised | seen.failed)] / 2
    if penalised.sum() < 2 or not len(others) or others.min() == others.max():
        return seen
    size = max(np.abs(others).max(), np.ptp(others))
    if size >= (losses.max() / 2 - others.max()) / _HUGE:
        return seen
    return Observations(seen.points, np.where(penalised, np.inf, seen.losses), seen.outputs)
