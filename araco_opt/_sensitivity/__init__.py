"""What the calls near an answer show of it: standard errors, and the price of each limit."""

from __future__ import annotations

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from araco_opt._engine.engine import Settings
from araco_opt._sensitivity.covariance import covariance_of
from araco_opt._sensitivity.multipliers import multipliers_of
from araco_opt._sensitivity.neighbourhood import Neighbourhood
from araco_opt._space.space import Space
from araco_opt._trials.history import Answer, History


class Sensitivity(NamedTuple):
    """Each is None where the calls cannot tell. `note` is what the user should know of that."""

    multipliers: dict[str, float] | None
    covariance: np.ndarray | None = None
    note: str = ""


def sensitivity(
    answer: Answer | None, history: History, space: Space, settings: Settings
) -> Sensitivity:
    goal = settings.goal
    found = Sensitivity(None if goal and goal.limits else {})
    if goal is None or not (goal.limits or goal.squares) or goal.directions:
        return found
    if answer is None or not answer.meets_limits:
        return found
    if not history.keep:
        note = "Standard errors need keep_history=True." if goal.squares else ""
        return found._replace(note=note)
    near = Neighbourhood(answer, history, space, goal, bool(settings.noisy))
    binding = near.offsets[:0]
    # Outputs may be so large that their squares overflow, and a result must come all the same.
    with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
        if goal.limits:
            multipliers, binding = multipliers_of(near, list(goal.limits), settings.sign)
            found = Sensitivity(multipliers)
        if goal.squares:
            found = Sensitivity(
                found.multipliers, *covariance_of(near, binding, goal.absolute_sigma)
            )
    return found
