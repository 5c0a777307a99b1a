"""How long the global search has the calls to itself, before the first local search begins."""

from __future__ import annotations

import numpy as np

from araco_opt._strategies.guided.allocation import prior_of
from araco_opt._strategies.guided.basins.evidence import has_low_outliers, is_linear
from araco_opt._strategies.guided.context import Context
from araco_opt._strategies.guided.proposers.restarts import is_flat, is_on_plateau
from araco_opt._strategies.guided.settings import BASINS, INITIAL_PHASE
from araco_opt._strategies.observations import Observations


def is_lost(context: Context, seen: Observations) -> bool:
    """A plateau at the start is no obstacle if the global search's box goes decades beyond."""
    return (is_flat if context.box.decades.any() else is_on_plateau)(context, seen)


def is_initial_phase(context: Context, seen: Observations) -> bool:
    if is_lost(context, seen) or not context.params.surrogate:
        return len(seen) < context.box.design_calls
    if len(seen) < 2 * context.space.dimension + prior_of(context, seen).extra_calls:
        return True
    return len(seen) < _long_phase(context, seen) and not is_linear(context, seen)


def _long_phase(context: Context, seen: Observations) -> float:
    """Return the calls that choosing the first basin is worth.

    It matters most if the budget allows only one local search. With more, it still pays if limits
    or the design's losses point to several basins.
    """
    d, budget = context.space.dimension, len(seen) + context.calls_left
    if not context.has_basins or budget >= BASINS.ample_budget * d:
        return 0
    if context.uses_sqp(seen) and context.box.decades.any():
        return 0  # a design over decades loses a good start, so they wait for the later turns
    share = float(np.interp(budget / d, INITIAL_PHASE.short_budgets, (1, 0)))
    design = seen.losses[~seen.failed][: 2 * d + 1]
    if context.goal.design_shows_basins and (context.uses_sqp(seen) or has_low_outliers(design)):
        share = 1
    most = min(INITIAL_PHASE.most * budget, budget - INITIAL_PHASE.local_rounds * context.workers)
    return min(share * INITIAL_PHASE.calls * d, most)
