"""The guided strategy's tuned constants, a group for each part, and where each was chosen.

The models' are in `_models/settings.py`. β is the number of standard deviations in a confidence
bound. A unit is half a variable's starting range, and a radius is that of the trust region.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple


class AllocationPrior(NamedTuple):
    """How a run shares its calls between the two searches, before any evidence."""

    log_odds: float  # that the global search deserves a call more than the local one
    extra_calls: int = 1  # it has this many to itself, and two more for each variable


@dataclass(frozen=True)
class AllocationSettings:
    """Chosen on the development tasks of the tuning, shapes, BBOB and Pareto benchmarks."""

    smooth: AllocationPrior = AllocationPrior(-4.5)
    rough: AllocationPrior = AllocationPrior(1.5)
    wide: AllocationPrior = AllocationPrior(1.5, 15)
    front: AllocationPrior = AllocationPrior(0.6, 15)
    noisy: AllocationPrior = AllocationPrior(-1.1, 22)
    rough_share: float = 0.6  # of integers, choices and logs in d + 1, that makes a task rough
    many_variables: int = 12  # from which a few tend to matter most
    prediction_weight: float = 3.0  # in log odds, for each unit of the log ratio of errors
    max_log_ratio: float = 2.0  # of one call's two errors
    success_weight: float = 1.5  # in log odds, for each unit of the log ratio of success rates
    success_rates: tuple[float, float] = (0.2, 0.005)  # the first, and the least
    learning_rate: float = 0.2  # the weight of the latest call in these averages
    max_share: float = 0.75  # of the global search, so that the local one can still prove itself
    idle_share: float = 0.01  # the global search is idle while its share is no more than this
    comparisons: tuple[float, float] = (0.4, 0.04)  # chance to compare the models: usual, and idle


@dataclass(frozen=True)
class DesignSettings:
    """Chosen on the development tasks of the tuning and shapes benchmarks."""

    calls: tuple[int, int] = (6, 9)  # the most before a model; and with decades to cover
    in_start: int = 3  # of those, within the starting domain
    extent: float = 0.75  # of the starting domain, whose edges are seldom good
    candidates: int = 12  # for each point
    corner_candidates: int = 60  # the same, in a box that spans decades
    corner: float = 0.35  # of that box's half-width, from which a variable is far out
    corner_weight: float = 20  # of the share of new corners, beside the log closeness
    min_gap: float = 0.1  # added to each difference, so that a shared value rules nothing out


@dataclass(frozen=True)
class BoxSettings:
    """Chosen on the development tasks of the tuning and Pareto benchmarks."""

    decades: tuple[float, float] = (4, 1)  # each way around a narrow log range: real, and integer
    narrow: float = 1.5  # a range is narrow if the box would be this many times as wide
    growth: tuple[float, float] = (0.15, 2)  # for each call with no gain, and in all
    decades_growth: tuple[float, float] = (0.04, 0.5)  # the same, of those decades
    margin: float = 0.3  # around the best points, of the first box's half-width
    travel_margin: float = 1.5  # more, of their distance from the first box, if they are outermost
    edge: float = 0.1  # which they are if no call lies more than this share of that distance beyond
    front_margin: float = 0.75  # the least, of the width that they span
    max_extent: float = 3  # from the best point, in its distances from the start, at first
    calls_per_extent: float = 10  # the limit grows with the square of the calls, in this unit
    log_extent: float = 0.05  # the most that it then grows by on a log scale


@dataclass(frozen=True)
class GlobalSettings:
    """Chosen on the development tasks of the tuning, shapes and Pareto benchmarks."""

    beta: float = 2.1
    margin: float = 0.1  # by which another basin must beat the best, in deviations of the losses
    noisy_boost: float = 8  # under noise, β is up to so many times as large, to find other basins
    capacity: tuple[int, int] = (100, 300)  # the least and the most calls in its model
    capacity_per_variable: float = 2.5
    separation: float = 0.005  # between those calls, in half-widths of the box
    most_outside: int = 1000  # of the latest calls from outside the search space, to choose from
    max_limits: int = 8  # that have a model of their own; the others share one of their worst
    distance_cost: float = 0.2  # in the score, for a half-width from the start or the best point
    seeds: tuple[int, int] = (50, 100)  # for each objective: random ones, and mutations of the best
    mutations: tuple[float, float] = (0.01, 1.5)  # the shortest and longest, in half-widths
    gradient_steps: int = 10  # on the model's mean
    radius: float = 0.8  # of a new local search, in length scales
    best_calls: int = 4  # in a wide box, that radius is no more than these span
    min_radius: float = 0.02  # but at least this, in half-widths of the box


@dataclass(frozen=True)
class CostSettings:
    """Chosen on the development tasks of the benchmark against the clock."""

    first_exponent: float = 1.0  # of the cost, by which a gain is divided
    cooled_at: float = 1.0  # the share of the budget from which cost no longer counts
    half_life: float = 20  # without a budget, the calls for each variable that count as half of one
    design_weight: float = 3.0  # of the log cost, beside the log closeness of a design's point
    design_calls: int = 12  # a design's point must be affordable so many times
    first_counts: float = 0.75  # how far below their middle whole numbers begin, in half-widths
    recent: int = 5  # costs count while any of so many latest calls has one


@dataclass(frozen=True)
class HypervolumeSettings:
    """Chosen on the development problems of the Pareto benchmark."""

    min_trade_off: float = 0.02  # a part of the front that gains less for each loss is a flat tail
    small_front: float = 1.5  # one of n calls spans at least this many n-ths of the usual distance
    reference_margins: tuple[float, float] = (0.15, 4)  # beyond the front, in its extents
    max_points: tuple[int, ...] = (200, 100, 50)  # of a front in EHVI, for 2, 3 and 4 objectives
    min_feasibility: float = 0.2  # the chance from which a pending call is taken to be feasible
    outlier_rate: float = 0.02  # extreme values that are rarer than this may be outliers
    outlier_batches: int = 4  # one is a glitch if so many later batches give nothing like it
    min_aspect: float = 0.1  # of a trust region on the front


@dataclass(frozen=True)
class LocalSettings:
    """Chosen on BBOB instances that are not reported, and on the development half of CUTEst."""

    capacity: tuple[int, int] = (12, 150)  # the least and the most calls in a model
    capacity_per_variable: int = 3  # the least
    pool_factor: int = 3  # calls that are kept, for each that a model can hold
    max_extent: float = 1.5  # in radii, to which rounding or the bounds may take a route
    failure_chances: tuple[float, float] = (0.3, 0.4)  # that steps keep to, and that rules one out
    min_discrete_chance: float = 0.15
    pace_power: float = -0.7  # each change of the log radius is scaled by d / 5 to this power
    min_depth: float = 1.1  # the log radius lost before a search that trails may give up
    # The gain that is left then, of the gap to the best call: in a short budget, and an ample one.
    hopeless: tuple[float, float] = (0.3, 0.03)
    window: int = 2  # over which progress is judged: in d + 1 calls, or in rounds
    slowed: float = 0.2  # progress in that window, of all that the search has made
    patience: tuple[int, int] = (10, 10)  # unsuccessful calls in a row, and more for each variable
    small_radius: float = 1e-4  # in units; a search converges only within this
    min_radius: float = 1e-12  # in units


@dataclass(frozen=True)
class ConfidenceBoundSettings:
    """Chosen on BBOB instances that the benchmark does not report."""

    beta: float = 1.1  # it doubles after an unsuccessful call, and while any is pending
    nearest_share: float = 0.6  # of the pool; early on, the farthest calls only mislead
    min_gap: float = 0.05  # from a pending point, as a share of the way to a corner
    newton_radius: float = 0.6  # the same, of the longest Newton step
    settled: float = 1e-12  # the best losses' spread at convergence, as a share of the first's
    # In ranges that are far too wide, that share is still a lot. So one of the next two must hold.
    settled_value: float = 1e-9  # the best losses' spread, as a share of the best loss
    settled_radius: float = 1e-8  # the best points' distance from the centre, in units
    # A search is not stuck while its latest calls miss its best loss by less than this share of
    # what the calls before them missed it by.
    closing_in: float = 0.1


@dataclass(frozen=True)
class SuccessRuleSettings:
    """Chosen on BBOB instances that are not reported. Steps are 1 long at a corner."""

    growth: float = 0.6  # of the log radius, after a success with a long step
    shrinkage: float = 0.14  # after an unsuccessful call
    long_step: float = 0.33
    short_steps: tuple[float, float] = (0.0125, 0.25)  # between these, shorter ones shrink it more
    short_powers: tuple[float, float] = (0.07, 0.2)  # by which: if unsuccessful, and if successful
    weak_evidence: float = 0.5  # the weight of an equal value, or of a discrete move


@dataclass(frozen=True)
class SqpSettings:
    """Chosen on the development half of CUTEst, and on sizing problems such as the amplifier."""

    normal_share: float = 0.8  # of the radius, for the step toward feasibility
    max_back_off: float = 0.3  # from a limit, in lengths of the step
    back_off_cost: float = 0.7  # the share of a step's gain that this may cost
    active: float = 0.05  # the margin within which a limit counts, in its change across a radius
    penalty_factor: float = 3.0  # times the multipliers
    min_penalties: tuple[float, float] = (0.3, 5)  # the latter while no step can meet the limits
    penalty_memory: tuple[float, float] = (0.6, 10)  # the share of the last that stays, and a cap
    geometry_step: float = 0.2  # in radii
    downhill_weight: float = 0.1  # of the merit, in the choice of a geometry step
    batch_gap: float = 0.3  # between steps, in their lengths
    confirmations: int = 2  # unsuccessful calls, before a gain below the last digit ends a search
    discrete_radius: float = 0.8  # in units, of the region for a discrete move
    discrete_seeds: int = 5  # neighbours for which the real variables are solved anew
    discrete_share: float = 0.5  # of the calls, at most


@dataclass(frozen=True)
class SqpBatchSettings:
    """Set once, and checked together on the development half of CUTEst with 16 workers."""

    edge: float = 0.7  # in radii; a longer step is held back by the trust region
    at_edge: tuple[float, ...] = (3, 0.3, 9, 0.1)  # other steps' radii then, in its length
    inside: tuple[float, ...] = (0.4, 0.1)  # and otherwise
    step_every: int = 4  # of so many workers, one has such a step even if the gradient must wait
    same_step: float = 0.3  # a step is pending if a point is within this share of its length
    spacing: float = 0.1  # of the points around a step, in its length
    least_length: float = 0.01  # in radii
    near: float = 4  # in spacings, within which a pending point shows the gradient at a step
    prior_weight: float = 0.01  # of what earlier calls show of the gradient, beside such a point
    prior_floor: float = 0.1  # the least variance along a direction, of the largest
    surrounded: int = 2  # of the other steps, so many get such points too
    layers: int = 2  # of such points for each variable, around the main step
    below_worse: float = 0.6  # of a longer step that did worse, which the radius stays within


@dataclass(frozen=True)
class RatioRuleSettings:
    """Chosen on the development half of CUTEst, and on shifted functions with kinks."""

    ratios: tuple[float, ...] = (0.1, 0.7, 0.9, 1.1)  # of the real gain to the predicted
    factors: tuple[float, ...] = (0.5, 1, 2, 3.5, 2)  # of the step: below, between and above those
    min_factor: float = 0.15  # of the radius
    too_long: float = -3  # a ratio below this is no kink: the step was just too long
    learning_rate: float = 0.15  # of the roughness
    roughness: tuple[float, float] = (0.2, 0.45)  # between which the slow factors take over
    slow_factors: tuple[float, float] = (0.87, 1.25)  # if unsuccessful, and if successful


@dataclass(frozen=True)
class NoiseRuleSettings:
    """Chosen on the noisy development problems of the shapes benchmark, and on noisy limits."""

    signal_to_noise: tuple[float, float] = (4, 8)  # to keep between, across the trust region
    changes: tuple[float, ...] = (0.07, 0.25, -0.15)  # of the log radius: faint, at the edge, clear
    edge: float = 0.7  # in radii
    significance: float = 2.0  # standard deviations


@dataclass(frozen=True)
class MetricSettings:
    """Chosen on BBOB instances that are not reported, and on the development half of CUTEst."""

    hessian_rate: float = 1.4  # over d
    likelihood_rate: float = 0.1
    matern_weight: float = 2  # in the likelihood's gradient, beside the quadratic part
    weak_gradient: float = 2  # a smaller one of those gets a smaller update
    floors: tuple[float, float] = (5e-4, 0.2)  # of a curvature: by the largest, and by the slope
    output_rate: float = 0.07  # by the outputs' Hessians
    output_floors: tuple[float, float] = (0.04, 0.01)  # as `floors`
    residual_rate: float = 0.3  # by the residuals' Jacobian
    max_calls: int = 3  # one model's update counts for at most so many


@dataclass(frozen=True)
class RestartSettings:
    """Chosen on BBOB instances that the benchmark does not report."""

    radii: tuple[float, float] = (0.65, 0.27)  # of the first local search, and of later ones
    travel_share: float = 0.75  # of the way from the start to the best point, which a design spans
    local_radii: tuple[float, float] = (0.4, 0.0015)  # the largest and the smallest, of that
    local_separation: float = 0.05  # between the calls that a rescan takes, of the way to a corner
    nearby: float = 2  # the same, within which a call belongs to a local search
    plateau_growth: float = 2.5  # of the box, with each design
    plateau_ties: int = 3  # equal best values, that make a plateau
    look_back: int = 4  # every so many designs, the box is smaller again
    max_growth: float = 1e6  # of any design's box


@dataclass(frozen=True)
class InitialPhaseSettings:
    """Chosen on the development problems of the benchmark of basins, BBOB and CUTEst."""

    calls: float = 5.5  # for each variable, in a long opening
    short_budgets: tuple[float, float] = (12, 20)  # calls per variable, over which that fades out
    most: float = 0.6  # of the budget
    local_rounds: int = 8  # calls for each worker, that it leaves for the local search


@dataclass(frozen=True)
class BasinSettings:
    """Chosen on the development problems of the benchmark of basins, BBOB and CUTEst."""

    linear: float = 0.02  # outputs are linear if planes leave less than this share of the variance
    top_quantile: float = 0.75  # the quantile of the losses, from which a basin's depth is measured
    fit_depth: float = 3  # the most that this depth counts for, in sums of squares that are left
    ranked: float = 0.01  # the gain that is left in a ranked basin, as a share of its depth
    poor_fit: float = 0.05  # a sum of squares above this share of the rim's
    far: float = 0.4  # of the farthest call's distance
    near_slope: float = 0.9  # the quantile of the slopes to the other calls
    far_slopes: tuple[float, float] = (0.25, 0.5)  # the same: in the search's metric, and in units
    levelling: tuple[float, float] = (0.8, 1.2)  # far over near, below which the loss levels off
    same: tuple[float, float] = (0.03, 0.2)  # in units: one basin within the first, two beyond both
    approach: float = 0.3  # between those, one within this share of a search's first distance
    ample_budget: float = 50  # calls for each variable, with which polishing need not wait
    reserve_calls: float = 3  # for polishing: for each variable and one more,
    reserve_rounds: float = 3  # or for each worker,
    reserve_share: float = 0.6  # or of the calls that the search has taken
    global_calls: float = 1.5  # between two local searches, for each variable and one more
    most_known: int = 50  # these three bound the state and the time
    most_open: int = 3
    most_starts: int = 200


@dataclass(frozen=True)
class UnexploredSettings:
    """Chosen on Optuna studies whose ranges widen in mid-run."""

    gap: float = 0.4  # calls that were spread over a range seldom leave this share of it empty
    min_calls: int = 6  # fewer do
    max_points: int = 10  # in the gaps, and at one variable's new choices


ALLOCATION, DESIGN, BOX = AllocationSettings(), DesignSettings(), BoxSettings()
GLOBAL, HYPERVOLUME, LOCAL = GlobalSettings(), HypervolumeSettings(), LocalSettings()
CONFIDENCE_BOUND, SUCCESS_RULE = ConfidenceBoundSettings(), SuccessRuleSettings()
SQP, RATIO_RULE, NOISE_RULE = SqpSettings(), RatioRuleSettings(), NoiseRuleSettings()
SQP_BATCH, COSTS = SqpBatchSettings(), CostSettings()
INITIAL_PHASE, BASINS = InitialPhaseSettings(), BasinSettings()
METRIC, RESTARTS, UNEXPLORED = MetricSettings(), RestartSettings(), UnexploredSettings()
