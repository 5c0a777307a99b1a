"""How the global and the local search share the calls: by a prior, and then by evidence."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from araco_opt._models.algebra import TINY
from araco_opt._strategies.guided.context import Context
from araco_opt._strategies.guided.settings import ALLOCATION, AllocationPrior
from araco_opt._trials.observations import Observations


def prior_of(context: Context, seen: Observations) -> AllocationPrior:
    """Return what a run expects of its objective, before any evidence.

    A few plain reals tend to be smooth, and then each call that the local search does not get costs
    it digits. Tuning tasks gain from the global search throughout, and so do many variables. The
    prior goes from the one case to the other with the share of integers, choices and logs.
    """
    space, smooth, rough = context.space, ALLOCATION.smooth, ALLOCATION.rough
    if prior := context.goal.allocation_prior:
        return prior
    if context.uses_sqp(seen):
        if context.cost_penalty is not None:  # a design finds the cheap side, and steps may not
            return smooth
        # Models of the outputs leave a wrong range in fewer calls than a design takes.
        return AllocationPrior(smooth.log_odds, 1 - 2 * space.dimension)
    if context.box.decades.any():
        return ALLOCATION.wide
    if space.dimension >= ALLOCATION.many_variables:
        return rough
    share = np.count_nonzero(space.whole | space.log) / (space.dimension + 1)
    odds = np.interp(share, (0, ALLOCATION.rough_share), (smooth.log_odds, rough.log_odds))
    return AllocationPrior(float(odds))


@dataclass
class BudgetAllocation:
    """The evidence: which search's model predicts better, and whose calls improve more often.

    Attributes
    ----------
    log_error_ratio : of late, the local model's error over the global one's, on the local calls.
    global_success, local_success : of late, the share of each one's calls that improved.
    credit : the fraction of a call that the global search is owed.
    predictions : for pending points, the loss that the local model expects, and the global one.
    """

    log_error_ratio: float = 0.0
    global_success: float = ALLOCATION.success_rates[0]
    local_success: float = ALLOCATION.success_rates[0]
    credit: float = 0.0
    predictions: dict[bytes, list[float]] = field(default_factory=dict)

    def share(self, prior: AllocationPrior) -> float:
        """Return the share of the calls that the global search deserves."""
        least = ALLOCATION.success_rates[1]
        ratio = (self.global_success + least) / (self.local_success + least)
        odds = prior.log_odds + ALLOCATION.prediction_weight * self.log_error_ratio
        odds += ALLOCATION.success_weight * math.log(ratio)
        return min(1 / (1 + math.exp(-odds)), ALLOCATION.max_share)

    def global_calls(self, prior: AllocationPrior, count: int) -> int:
        """Return how many of the next `count` calls go to the global search."""
        calls, self.credit = divmod(self.credit + count * self.share(prior), 1)
        return int(calls)

    def record(self, key: bytes, loss: float, is_global: bool, improved: bool) -> None:
        rate, most = ALLOCATION.learning_rate, ALLOCATION.max_log_ratio
        if is_global:
            self.global_success += rate * (improved - self.global_success)
        else:
            self.local_success += rate * (improved - self.local_success)
        predictions = self.predictions.pop(key, None)
        if predictions and np.isfinite([loss, *predictions]).all():
            local, other = (math.log(abs(each / 2 - loss / 2) + TINY) for each in predictions)
            log_ratio = min(max(local - other, -most), most)
            self.log_error_ratio += rate * (log_ratio - self.log_error_ratio)
