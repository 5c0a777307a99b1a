"""The rules that resize a trust region. Each returns a change of the log radius."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from araco_opt._strategies.guided.regions.trust_region import TrustRegion, pace
from araco_opt._strategies.guided.settings import RATIO_RULE, SUCCESS_RULE


def success_rule(
    trust: TrustRegion, points: np.ndarray, improved: np.ndarray, weak: np.ndarray, in_flight: int
) -> float:
    """Grow after a long step that improves, and shrink after any other, as evolution strategies do.

    The arrays have an entry for each call, best first. A result is `weak` if it says little about
    the region's size. `in_flight` counts these calls and those that are still pending.
    """
    rule, lengths, dimension = SUCCESS_RULE, trust.step_lengths(points), trust.space.dimension
    shortness = np.log(lengths.clip(*rule.short_steps) / rule.short_steps[1])
    changes = rule.short_powers[0] * shortness - rule.shrinkage
    changes *= np.where(weak, rule.weak_evidence, 1) * ~improved
    # Points chosen together could not learn from each other, so more of them are unsuccessful.
    change = pace(dimension) * changes.sum() / math.sqrt(in_flight)
    if improved[0]:
        closer = rule.short_powers[1] * shortness[0] * pace(dimension) * (not weak[0])
        # A call that comes out of turn may be short by chance: its centre was an earlier one.
        change += max(closer, -rule.growth) if in_flight > len(lengths) else closer
        change += rule.growth * min(lengths[0] / rule.long_step, 1) ** 2
    return float(max(change, math.log(RATIO_RULE.min_factor)))


@dataclass
class RatioRule:
    """Resize by the ratio of real to predicted gain (Conn, Gould and Toint, 2000, section 6.1).

    That shrinks fast, which is right where outputs are smooth. At a kink or the edge of a failing
    region, steps are unsuccessful at every scale, so there it shrinks slowly.
    """

    roughness: float = 0.0  # the share of recent steps that were unsuccessful, but not by far

    def change(self, ratio: float, length: float) -> float:
        """The step had this `length` in radii. A failed call has a `ratio` of -inf."""
        rule, failed = RATIO_RULE, ratio == -math.inf
        is_rough = 2 * failed + (rule.too_long < ratio < rule.ratios[0])
        self.roughness += rule.learning_rate * (is_rough - self.roughness)
        factor = rule.factors[np.searchsorted(rule.ratios, ratio, side="right")]
        fast = max(length * factor, rule.min_factor)
        slow = rule.slow_factors[1] * min(2 * length, 1) if ratio > 0 else rule.slow_factors[0]
        may_be_rough = failed or ratio > rule.too_long
        share = np.interp(self.roughness, rule.roughness, (0, 1)) * may_be_rough
        return float(math.log(fast) + share * max(math.log(max(slow, fast) / fast), 0))
