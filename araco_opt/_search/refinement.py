"""A booster's last candidate: the best one again, with a lower learning rate and more trees.

That nearly always gains a little, but is too slow to search with. On the development tasks of the
benchmark against the clock, a third of the rate lowered the held-out loss by 0.3% to 1.6%.
"""

from __future__ import annotations

from araco_opt._search.candidates import CandidateSource
from araco_opt._search.record import ScoredCandidate
from araco_opt._search.time_limit import TimeLimit
from araco_opt._space.variables import Real, hard_limits

_LEAST, _MOST = 1.5, 3  # the factor by which the rate falls
_SPARE = 1.2  # The trees rise by so much more.
_MOST_SHARE = 0.35  # of the time
_FEWEST_CANDIDATES = 10  # With a lower n_iter, none can be spared.


def refine_if_due(best: ScoredCandidate, source: CandidateSource, limit: TimeLimit) -> bool:
    """Make it the source's next candidate, if this is about the last chance."""
    candidate = best.candidate
    space, params = source.spaces[candidate.space], candidate.params
    if not (trees := space.trees) or type(rate := space.variables.get(trees.rate)) is not Real:
        return False
    if rate.step or rate.when or (lowest := hard_limits(rate)[0]) <= 0:
        return False
    count = _SPARE * params[trees.name]
    factor = min(
        _MOST, params[trees.rate] / lowest, trees.stages(_MOST * count)[0] / count * _SPARE
    )
    if source.n_iter is not None:
        is_due = source.n_iter >= _FEWEST_CANDIDATES and source.is_at_last_batch
    else:
        cost = limit.cost(best)
        per_factor = cost * count / (candidate.stages or [params[trees.name]])[0]
        affordable = min(_MOST_SHARE * limit.total_cost, limit.most_cost / _SPARE)
        factor = min(factor, affordable / per_factor)
        is_due = limit.most_cost < _SPARE * factor * per_factor + cost  # one more would be too many
    if is_due := is_due and factor >= _LEAST:
        lower = {trees.rate: max(params[trees.rate] / factor, lowest)}
        source.put_first(candidate, lower, factor * count)
    return is_due
