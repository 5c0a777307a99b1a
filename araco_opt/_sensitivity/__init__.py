"""What the calls near an answer show of it: standard errors, and what limits and bounds cost."""

from __future__ import annotations

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from araco_opt._engine.engine import Engine
from araco_opt._engine.outcome import Outcome
from araco_opt._sensitivity.boundary import may_rest, resting_keys
from araco_opt._sensitivity.covariance import covariance_of
from araco_opt._sensitivity.multipliers import prices_of
from araco_opt._sensitivity.neighbourhood import Neighbourhood
from araco_opt._space.parsing import Key


class Sensitivity(NamedTuple):
    """Each is None where the calls cannot tell. `note` is what the user should know of that."""

    multipliers: dict[Key, float] | None
    bound_multipliers: dict[Key, float] | None = None
    covariance: np.ndarray | None = None
    note: str = ""


def sensitivity(outcome: Outcome, engine: Engine) -> Sensitivity:
    answer, space, goal = outcome.answer, engine.space, engine.settings.goal
    found = Sensitivity(None if goal and goal.limits else {})
    if answer is None:
        return found
    if not resting_keys(space, answer.row):
        found = found._replace(bound_multipliers={})
    if not (may_rest(space, answer.row).any() or (goal and (goal.limits or goal.squares))):
        return found
    if not answer.meets_limits or (goal and goal.directions):
        return found
    if not len(outcome.history.trials):
        note = "Standard errors need keep_history=True." if goal and goal.squares else ""
        return found._replace(note=note)
    # Outputs may be so large that their squares overflow, and a result must come all the same.
    with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
        near = Neighbourhood(answer, outcome.history, engine)
        has_converged = bool(outcome.basin and outcome.basin.has_converged)
        prices = prices_of(near, has_converged or outcome.stop_reason == "tol")
        found = Sensitivity(prices.of_limits, prices.of_bounds)
        if goal and goal.squares:
            covariance, note = covariance_of(near, prices, goal.absolute_sigma)
            found = found._replace(covariance=covariance, note=note)
    return found
