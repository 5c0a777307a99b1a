"""The guided strategy's tuned constants, a group for each part, and where each was chosen.

The models' are in `_models/settings.py`. β is the number of standard deviations in a confidence
bound. A unit is half a variable's starting range, a half-width is half the global search's box, and
a radius is that of the trust region.
"""

from __future__ import annotations

from typing import NamedTuple


class AllocationPrior(NamedTuple):
    """How a run shares its calls between the two searches, before any evidence."""

    log_odds: float  # The log odds that the global search deserves a call more than the local one.
    extra_calls: int = 1  # The initial phase has 2d calls, and so many more.


class AllocationSettings(NamedTuple):
    """Chosen on the development tasks of the tuning, shapes, BBOB and Pareto benchmarks."""

    smooth: AllocationPrior = AllocationPrior(-4.5)  # The prior for a few plain reals.
    rough: AllocationPrior = AllocationPrior(1.5)  # The prior for tuning, or many variables.
    wide: AllocationPrior = AllocationPrior(1.5, 15)  # The prior if the box spans decades.
    front: AllocationPrior = AllocationPrior(0.6, 15)  # The prior for several objectives.
    rough_share: float = 0.6  # A task is rough if this share of d + 1 is integers, choices or logs.
    many_variables: int = 12  # A task is rough from so many variables, as few tend to matter.
    prediction_weight: float = 3.0  # The log odds gain this times the log ratio of model errors.
    max_log_ratio: float = 2.0  # On one call, the log ratio of model errors counts up to this.
    success_weight: float = 1.5  # The log odds gain this times the log ratio of success rates.
    # Each search's success rate starts at the first number. The second is added to both rates
    # before they are compared.
    success_rates: tuple[float, float] = (0.2, 0.005)
    learning_rate: float = 0.2  # The latest call has this weight in the running errors and rates.
    max_share: float = 0.75  # The global search gets at most this share of the calls.
    idle_share: float = 0.01  # The global search counts as idle up to this share of the calls.
    # The chance to compare the models on a local call: usually, and while the global search is
    # idle.
    comparisons: tuple[float, float] = (0.4, 0.04)


class DesignSettings(NamedTuple):
    """Chosen on the development tasks of the tuning and shapes benchmarks."""

    # The most calls before the first model: usually, and if the box spans decades.
    calls: tuple[int, int] = (6, 9)
    in_start: int = 3  # So many first calls stay within the starting domain.
    extent: float = 0.75  # The first calls cover this share of a range, to avoid its ends.
    candidates: int = 12  # Each point of a design is the best of so many random ones.
    corner_candidates: int = 60  # In a box over decades, each point is the best of so many.
    corner: float = 0.35  # In a box over decades, a variable is far out from this many half-widths.
    corner_weight: float = 20  # A point's share of new corners counts this much against crowding.
    min_gap: float = 0.1  # Each gap between routes gains this, so points may share a value.


class BoxSettings(NamedTuple):
    """Chosen on the development tasks of the tuning and Pareto benchmarks."""

    # The box spans so many decades each way around a narrow log range: of reals, and of integers.
    decades: tuple[float, float] = (4, 1)
    narrow: float = 1.5  # A range is narrow if the box would be this many times as wide.
    # The box grows by the first share for each call without a gain, and by at most the second.
    growth: tuple[float, float] = (0.15, 2)
    # A box over decades grows by the first share for each call without a gain, up to the second.
    decades_growth: tuple[float, float] = (0.04, 0.5)
    margin: float = 0.3  # The box extends beyond the best points by this many first half-widths.
    # If the best points lie at the edge of those tried, extend the box by this many times their
    # distance from the starting box.
    travel_margin: float = 1.5
    # The best points lie at the edge if no call is beyond them by more than this share of their
    # distance from the start.
    edge: float = 0.1
    front_margin: float = 0.75  # The box extends beyond a front by this share of its width.
    # At first, the box ends within so many times the best point's distance from the start.
    max_extent: float = 3
    # The box may reach farther by (calls / this)² times the best point's distance from the start.
    calls_per_extent: float = 10
    # For a log variable, the distance by which the box's greatest extent grows is capped at this,
    # in natural logs.
    log_extent: float = 0.05


class GlobalSettings(NamedTuple):
    """Chosen on the development tasks of the tuning, shapes and Pareto benchmarks."""

    beta: float = 2.1  # The β of the global search.
    margin: float = 0.1  # Another basin must beat the best by this many deviations of the losses.
    capacity: tuple[int, int] = (100, 300)  # The global model's capacity is between so many calls.
    capacity_per_variable: float = 2.5  # The global model holds so many calls for each variable.
    separation: float = 0.005  # The global model's calls are at least so many half-widths apart.
    most_outside: int = 1000  # So many of the latest calls from outside the space are considered.
    max_limits: int = 8  # So many limits get a model each. The others share one of their worst.
    # The score rises by this for a half-width from the start or from the best point.
    distance_cost: float = 0.2
    # For each objective, the ants get so many random seeds, and so many mutations of the best.
    seeds: tuple[int, int] = (50, 100)
    mutations: tuple[float, float] = (0.01, 1.5)  # A mutation is between so many half-widths long.
    gradient_steps: int = 10  # A seed takes up to so many steps down a model's mean.
    radius: float = 0.8  # A new local search's radius is this many of the global length scales.
    best_calls: int = 4  # In a wide box, a new local search spans no more than so many best calls.
    # In a wide box, a new local search spans this many half-widths or more.
    min_radius: float = 0.02


class CostSettings(NamedTuple):
    """Chosen on the development tasks of the benchmark against the clock."""

    half_life: float = 20  # Without a budget, so many calls per variable count as half of one.
    design_weight: float = 3.0  # In a design, the log cost counts this much against crowding.
    design_calls: int = 12  # A design's point must be affordable so many times.
    first_counts: float = 0.75  # Whole numbers begin so many half-widths below their middle.
    recent: int = 5  # Costs count while any of so many latest calls has one.
    capacity: int = 100  # The model of costs takes so many of the latest calls.
    # By the prior, log cost rises by this per half-width of a whole number.
    count_slope: float = 0.5
    caution: float = 0.5  # So many standard deviations are added to a prediction.
    reach: float = 2  # The model extrapolates up to so many half-widths of the calls' extent.
    least_spread: float = 1e-3  # Log costs that spread less than this count as equal.


class HypervolumeSettings(NamedTuple):
    """Chosen on the development problems of the Pareto benchmark."""

    min_trade_off: float = 0.02  # A front has a flat tail where it gains less than this per loss.
    # A front of n calls is scaled as if it spanned at least this / n of the calls' usual distance
    # from it.
    small_front: float = 1.5
    # The reference point lies beyond the front by between so many of its extents.
    reference_margins: tuple[float, float] = (0.15, 4)
    # EHVI takes at most so many points of a front, for 2, 3 and 4 objectives.
    max_points: tuple[int, ...] = (200, 100, 50)
    min_feasibility: float = 0.2  # A pending call is taken to be feasible from this chance on.
    outlier_rate: float = 0.02  # Extreme values that are rarer than this may be outliers.
    outlier_batches: int = 4  # An extreme value is an outlier if so many batches give no other.
    min_aspect: float = 0.1  # A trust region's shortest side is at least this share of its longest.


class LocalSettings(NamedTuple):
    """Chosen on BBOB instances that are not reported, and on the development half of CUTEst."""

    capacity: tuple[int, int] = (12, 150)  # A local model's capacity is between so many calls.
    capacity_per_variable: int = 3  # A local model holds at least so many calls per variable.
    pool_factor: int = 3  # So many calls are kept for each that a model can hold.
    max_extent: float = 1.5  # Rounding or the bounds may take a route up to so many radii out.
    # Steps keep the chance of failure below the first number, and the second rules a point out.
    failure_chances: tuple[float, float] = (0.3, 0.4)
    min_discrete_chance: float = 0.15  # The chance of a discrete move never falls below this.
    pace_power: float = -0.7  # Each change of the log radius is scaled by d / 5 to this power.
    min_depth: float = 1.1  # A search may give up or pause once its log radius has fallen by this.
    # A search gives up if its gain left is below this share of its gap to the best call: in a short
    # budget, and in an ample one.
    hopeless: tuple[float, float] = (0.3, 0.03)
    window: int = 2  # Progress is judged over so many times d + 1 calls, or so many rounds.
    slowed: float = 0.2  # A search has slowed if its last window made under this share of its gain.
    # A search is stuck after so many unsuccessful calls in a row, and so many more per variable.
    patience: tuple[int, int] = (10, 10)
    small_radius: float = 1e-4  # A search converges only within a radius of so many units.
    min_radius: float = 1e-12  # A search has converged at a radius of so many units.


class ConfidenceBoundSettings(NamedTuple):
    """Chosen on BBOB instances that the benchmark does not report."""

    beta: float = 1.2  # The local β, doubled after an unsuccessful call or while any is pending.
    extra_capacity: float = 1.25  # The model holds this many times the local search's capacity.
    far: float = 10  # The model leaves out calls beyond this many times the way to a corner.
    min_gap: float = 0.05  # A point keeps this share of the way to a corner from pending ones.
    newton_radius: float = 0.6  # The longest Newton step goes this share of the way to a corner.
    # At convergence, the best losses spread by at most this share of what the first losses did. In
    # very wide ranges that is too lax, so they must also be within this share of the best one, or
    # their points within `settled_radius`.
    settled: float = 1e-12
    settled_radius: float = 1e-10  # The best points agree if they lie within so many units.
    # A search is not stuck while its latest calls miss its best loss by less than this share of
    # what the calls before them missed it by.
    closing_in: float = 0.1


class BacktrackingSettings(NamedTuple):
    """Chosen on BBOB instances that are not reported, in bounds a hundred times too wide."""

    after: int = 3  # It begins once so many calls have done worse than the centre.
    factor: float = 0.25  # Each step is this share of the one before.
    # The region is too wide while the loss rises with at least this power of the step's length.
    power: float = 1.7


class SuccessRuleSettings(NamedTuple):
    """Chosen on BBOB instances that are not reported. Steps are 1 long at a corner."""

    growth: float = 0.6  # The log radius grows by this after a success with a long step.
    shrinkage: float = 0.14  # The log radius shrinks by this after an unsuccessful call.
    long_step: float = 0.33  # A step counts as long from this length on.
    # Between these lengths, the shorter a step, the more the radius shrinks.
    short_steps: tuple[float, float] = (0.0125, 0.25)
    # The radius is scaled by a short step's length to this power: if unsuccessful, and if not.
    short_powers: tuple[float, float] = (0.07, 0.2)
    weak_evidence: float = 0.5  # An equal value or a discrete move counts with this weight.


class SqpSettings(NamedTuple):
    """Chosen on the development half of CUTEst, and on sizing problems such as the amplifier."""

    normal_share: float = 0.8  # The step toward feasibility may take this share of the radius.
    max_back_off: float = 0.3  # A step backs off from a limit by at most this share of its length.
    back_off_cost: float = 0.7  # Backing off from the limits may cost this share of a step's gain.
    active: float = 0.05  # A limit is active within this share of its change across a radius.
    penalty_factor: float = 3.0  # The merit's penalty is this many times the multipliers.
    # The merit's least penalty: usually, and while no step can meet the limits.
    min_penalties: tuple[float, float] = (0.3, 5)
    # This share of the last penalty stays, up to this cap.
    penalty_memory: tuple[float, float] = (0.6, 10)
    geometry_step: float = 0.2  # A geometry step is so many radii long.
    downhill_weight: float = 0.1  # The merit has this weight in the choice of a geometry step.
    batch_gap: float = 0.3  # A step keeps this share of its length from pending points.
    # A gain below the outputs' last digit ends a search only after so many unsuccessful calls.
    confirmations: int = 2
    discrete_radius: float = 0.8  # The region for a discrete move has a radius of so many units.
    discrete_seeds: int = 5  # The real variables are solved anew for so many discrete neighbours.
    discrete_share: float = 0.5  # At most this share of the calls are discrete moves.


class SqpBatchSettings(NamedTuple):
    """Set once, and checked together on the development half of CUTEst with 16 workers."""

    edge: float = 0.7  # A step of more than so many radii is held back by the trust region.
    # If the main step is held back, the others have radii of so many times its length.
    at_edge: tuple[float, ...] = (3, 0.3, 9, 0.1)
    # If the main step ends inside the region, the others have radii of so many times its length.
    inside: tuple[float, ...] = (0.4, 0.1)
    step_every: int = 4  # One in so many workers gets a step, even if the gradient must wait.
    same_step: float = 0.3  # A step is pending if a point is within this share of its length.
    spacing: float = 0.1  # The points around a step lie this share of its length from it.
    least_length: float = 0.01  # A step counts as at least so many radii long.
    near: float = 4  # A pending point within so many spacings of a step shows the gradient there.
    # Earlier calls show a step's gradient with this weight, and a near pending point with 1.
    prior_weight: float = 0.01
    prior_floor: float = 0.1  # The gradient's variance is at least this share of its largest.
    surrounded: int = 2  # Besides the main step, so many others get points around them.
    layers: int = 2  # The main step gets up to so many points around it for each variable.
    below_worse: float = 0.6  # The radius stays within this share of a longer step that did worse.


class RatioRuleSettings(NamedTuple):
    """Chosen on the development half of CUTEst, and on shifted functions with kinks."""

    # These ratios of the real gain to the predicted one separate the cases of `factors`.
    ratios: tuple[float, ...] = (0.1, 0.7, 0.9, 1.1)
    # The new radius is the step's length times this: below, between and above the `ratios`.
    factors: tuple[float, ...] = (0.5, 1, 2, 3.5, 2)
    min_factor: float = 0.15  # One result shrinks the radius to no less than this share.
    too_long: float = -3  # A ratio below this shows no kink, but a step that was too long.
    learning_rate: float = 0.15  # The latest step has this weight in the roughness.
    # Between these values of the roughness, the `slow_factors` take over.
    roughness: tuple[float, float] = (0.2, 0.45)
    # On rough outputs, the factors on the radius after an unsuccessful and a successful step.
    slow_factors: tuple[float, float] = (0.87, 1.25)


class MetricSettings(NamedTuple):
    """Chosen on BBOB instances that are not reported, and on the development half of CUTEst."""

    hessian_rate: float = 1.4  # The update by one value's Hessian has this weight, divided by d.
    likelihood_rate: float = 0.1  # The update by the likelihood's gradient has this weight.
    weak_gradient: float = 2  # A likelihood's gradient below this gets a smaller update.
    # Each curvature is raised by these shares of the largest one, and of the slope.
    floors: tuple[float, float] = (5e-4, 0.2)
    output_rate: float = 0.07  # The update by the outputs' Hessians has this weight.
    # Each of the outputs' curvatures is raised by this share of the largest, and by this constant.
    output_floors: tuple[float, float] = (0.04, 0.01)
    residual_rate: float = 0.3  # The update by the residuals' Jacobian has this weight.
    max_calls: int = 3  # One model's update counts for at most so many calls.


class RestartSettings(NamedTuple):
    """Chosen on BBOB instances that the benchmark does not report."""

    # The first local search's radius, and that of later ones, as a share of the box it begins in.
    radii: tuple[float, float] = (0.65, 0.27)
    # A restart's box spans this share of the way from the start to the best point.
    travel_share: float = 0.75
    # The largest and the smallest radius of a local restart, as a share of a restart's box.
    local_radii: tuple[float, float] = (0.4, 0.0015)
    # The calls that a local restart takes over lie apart by this share of the way to a corner.
    local_separation: float = 0.05
    nearby: float = 2  # A call within this many times the way to a corner is a local search's.
    plateau_growth: float = 2.5  # On a plateau, the box grows by this factor with each design.
    plateau_ties: int = 3  # So many equal best values make a plateau.
    look_back: int = 4  # On a plateau, one design in so many has a smaller box again.
    max_growth: float = 1e6  # No design's box grows by more than this factor.


class CoordinateSettings(NamedTuple):
    """Chosen on BBOB instances that the benchmark does not report."""

    # Two moves interact if together they miss the sum of their changes by this share of either.
    interaction: float = 0.01
    calls: int = 45  # Each variable gets so many calls.
    margin: float = 0.003  # A line is to beat its best call by this share of its median rise.


class InitialPhaseSettings(NamedTuple):
    """Chosen on the development problems of the benchmark of basins, BBOB and CUTEst."""

    calls: float = 5.5  # A long initial phase has so many calls for each variable.
    # The budgets, in calls per variable, at which the long initial phase begins, is longest, and
    # has ended unless there are signs of several basins.
    short_budgets: tuple[float, ...] = (8, 10, 20)
    local_rounds: int = 8  # A long initial phase leaves the local search so many calls per worker.


class BasinSettings(NamedTuple):
    """Chosen on the development problems of the benchmark of basins, BBOB and CUTEst."""

    top_quantile: float = 0.75  # A basin's depth is measured from this quantile of the losses.
    fit_depth: float = 3  # A fit's basin counts as at most so many times its sum of squares deep.
    ranked: float = 0.01  # A basin can be ranked once the gain left is this share of its depth.
    poor_fit: float = 0.05  # A fit is poor above this share of the losses' `top_quantile`.
    far: float = 0.4  # A call is far from this share of the farthest call's distance on.
    near_slope: float = 0.9  # This quantile stands for a search's slopes to near calls.
    # These quantiles stand for the slopes to far calls: in the search's metric, and in units.
    far_slopes: tuple[float, float] = (0.25, 0.5)
    # The loss levels off if far over near slopes is below both: in the search's metric, and in
    # units.
    levelling: tuple[float, float] = (0.8, 1.2)
    # Two optima are the same within the first distance, in units, and differ beyond the second.
    same: tuple[float, float] = (0.03, 0.2)
    # Between the distances of `same`, a search has reached a known optimum within this share of the
    # distance at which it began.
    approach: float = 0.3
    ample_budget: float = 50  # With so many calls left per variable, polishing need not wait.
    reserve_calls: float = 3  # At least so many times d + 1 calls are kept for polishing.
    reserve_rounds: float = 3  # At least so many calls per worker are kept for polishing.
    reserve_share: float = 0.6  # At least this share of a search's calls is kept for polishing it.
    global_calls: float = 1.5  # A turn of the global search has so many times d + 1 calls.
    most_known: int = 50  # So many of the best basins are remembered.
    most_open: int = 3  # So many of the best basins keep their paused searches.
    most_starts: int = 200  # So many of the latest global calls may start a local search.


class UnexploredSettings(NamedTuple):
    """Chosen on Optuna studies whose ranges widen in mid-run."""

    gap: float = 0.4  # A range is unexplored where the calls leave this share of it empty.
    min_calls: int = 6  # Fewer calls than this leave gaps by chance, so none is looked for.
    max_points: int = 10  # At most so many points go to the gaps, or to one variable's new choices.


class RelatedSettings(NamedTuple):
    """Chosen on the development simulators of related.py, among the benchmarks.

    Distances are in half starting ranges, and counts of calls are multiples of d + 1.
    """

    own_calls: int = 2  # A search with so many calls of its own asks no more points of a source.
    check_separation: float = 0.3  # A source is checked if it has a call this far from its best.
    most_disagreement: float = 1.0  # If the check shows more disagreement, the source is let go.
    radius: float = 0.25  # The local search at a source's best point begins with this radius.
    reach: float = 0.5  # A source's model takes its calls within this distance in each variable,
    gap: float = 1e-4  # but none that is closer than this to a better one.
    corrected_calls: int = 8  # After so many calls, a local search goes by its own alone.
    design_share: float = 0.5  # Where no local search follows, a source fills this of the design,
    separation: float = 0.5  # with its best points that are this far apart.


class LevelSettings(NamedTuple):
    """Chosen on the same simulators. Counts of calls are multiples of d + 1."""

    usual_cost: float = 1  # The coarse levels together cost as much as so many calls at the last,
    shares: tuple[float, float] = (0.1, 0.25)  # but between these shares of max_cost or max_time,
    share_of_calls: float = 0.5  # and they get no more than this share of max_evals.
    first_calls: int = 30  # The coarsest level that is used gets at most so many calls.
    later_calls: int = 6  # Each later one starts from the one before, and gets at most so many.
    most_cost_ratio: float = 0.5  # A level that costs more than this share of the last is not used.
    enough_at_last: int = 2  # Once the last level has so many calls, no other is searched.


ALLOCATION, DESIGN, BOX = AllocationSettings(), DesignSettings(), BoxSettings()
GLOBAL, HYPERVOLUME, LOCAL = GlobalSettings(), HypervolumeSettings(), LocalSettings()
CONFIDENCE_BOUND, SUCCESS_RULE = ConfidenceBoundSettings(), SuccessRuleSettings()
SQP, RATIO_RULE, BACKTRACKING = SqpSettings(), RatioRuleSettings(), BacktrackingSettings()
SQP_BATCH, COSTS = SqpBatchSettings(), CostSettings()
INITIAL_PHASE, BASINS, COORDINATES = InitialPhaseSettings(), BasinSettings(), CoordinateSettings()
METRIC, RESTARTS, UNEXPLORED = MetricSettings(), RestartSettings(), UnexploredSettings()
RELATED, LEVELS = RelatedSettings(), LevelSettings()
