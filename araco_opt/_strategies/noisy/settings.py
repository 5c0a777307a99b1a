"""The tuned constants of the search under noise. β is a number of standard errors."""

from __future__ import annotations

from typing import NamedTuple


class NoisySearchSettings(NamedTuple):
    """Chosen on the development problems of the two benchmarks of noise, and on shapes."""

    beta: float = 0.5  # The incumbent is the best point after this β has been added to each loss.
    most_sites: int = 300  # The search's posterior holds so many sites.
    # Hyperparameters are tuned further whenever the calls have grown by the first factor, and
    # from the prior by the second.
    retuning: tuple[float, float] = (1.08, 1.6)
    pool: int = 160  # Contenders are looked for among so many points.
    anywhere: float = 0.15  # This share of those points is spread over the whole box.
    draws: int = 32  # The contenders are the best points of so many draws from the posterior.
    descent_steps: int = 8  # SLSQP takes up to so many steps down the mean, for each proposal.
    seeds: tuple[int, int] = (40, 24)  # The ants get so many mutations, and so many probes.
    own_weight: float = 0.15  # A point's own expected improvement has this weight in its gain.
    incumbent_weight: float = 0.02  # The incumbent's standard error has this weight in a gain.
    # With the first chance, a point's own error counts so many times, to find other basins.
    boldness: tuple[float, float] = (0.15, 4)
    replicates: float = 0.3  # A point is repeated until its variance falls by about this share.
    # A point that was called must gain e to this power times as much as one that was not, which
    # shows nearly the same, and may be a find besides.
    repeat_cost: float = 1.5
    calls_per_replicate: int = 40  # A point is asked at most once for so many calls so far.
    # The last calls confirm the contenders: this share of the budget, and at least so many.
    confirming: tuple[float, int] = (0.07, 3)
    at_incumbent: float = 0.5  # This share of the confirming calls goes to the incumbent.


class RegionSettings(NamedTuple):
    """Chosen on the development problems of the two benchmarks of noise."""

    reach: float = 0.6  # The box reaches so many starting half-widths beyond the best call.
    # The box also reaches beyond the best call by this share of its distance from the start.
    travel: float = 1.0
    best_calls: int = 5  # The median of so many best calls decides how near a bound the box goes.
    # The box keeps so many starting half-widths from a bound, but at most this share of the best
    # calls' distance from it.
    clearance: tuple[float, float] = (0.12, 0.5)
    on_bound: float = 0.01  # A clearance of fewer than so many starting half-widths is dropped.
    mutations: tuple[float, float] = (0.01, 1.5)  # A mutation is between so many half-widths long.
    probes: tuple[float, float] = (0.15, 1.5)  # A probe moves each variable by so many half-widths.
    # Outside the starting ranges, a loss rises by this share of its error for each e-fold distance.
    distance_cost: float = 0.1


class AnswerSettings(NamedTuple):
    """Chosen on the development problems of the two benchmarks of noise."""

    beta: float = 1.0  # The answer is the best point after this β has been added to each loss.
    risk: float = 0.05  # An answer's margins leave this chance that it misses a limit.
    most_sites: int = 1200  # The answer's posterior holds so many sites.
    # A point that was never called must be known so well: its variance over that of one call.
    most_unknown: float = 0.35
    most_failures: float = 0.1  # A point that was never called may have this chance of failure.
    descent_steps: int = 20  # SLSQP takes up to so many steps down the mean.
    rounds: int = 2  # The answer is improved in so many rounds, each of a descent and mutations.
    mutations: int = 100  # So many points around the best are tried in each round.


NOISY_SEARCH, REGION, ANSWER = NoisySearchSettings(), RegionSettings(), AnswerSettings()
