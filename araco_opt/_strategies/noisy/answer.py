"""The answer under noise. It follows from the calls alone, whichever strategy made them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from araco_opt._fronts import balanced_member, is_nondominated
from araco_opt._posterior.evidence import Evidence
from araco_opt._posterior.posterior import Estimate
from araco_opt._space.search_space import SearchSpace, is_among
from araco_opt._strategies.guided.blas import one_blas_thread
from araco_opt._strategies.guided.context import goal_of
from araco_opt._strategies.guided.regions.box import AlignedBox
from araco_opt._strategies.noisy.fitting import fit_posterior, modelled_calls
from araco_opt._strategies.noisy.judge import Judge
from araco_opt._strategies.noisy.region import Region, clear_of_bounds
from araco_opt._strategies.noisy.settings import ANSWER, REGION
from araco_opt._trials.layout import OutputLayout
from araco_opt._trials.observations import Observations, Outside

_FINALISTS = 5
_MOST_CANDIDATES = 2000  # of the latest points that were called
_ROUNDING = 1e-6  # of an output's variance, to which one that has no noise counts as known


class Recommendation(NamedTuple):
    point: np.ndarray
    mean: np.ndarray  # of each of the layout's columns
    stderr: np.ndarray
    feasible_probability: float
    suspects: np.ndarray  # their ids


def recommend(
    space: SearchSpace,
    layout: OutputLayout,
    own: Observations,
    outside: Outside | None,
    is_robust: bool,
) -> Recommendation | None:
    """Return None if the calls support no point."""
    goal, rng = goal_of(layout), np.random.default_rng(0)  # the run's generator is the search's
    if outside is not None:
        outside = outside._replace(calls=modelled_calls(goal, outside.calls))
    evidence = Evidence.of(layout, modelled_calls(goal, own), outside)
    if not len(_called_points(space, evidence)):
        return None
    with one_blas_thread:
        posterior, suspects = fit_posterior(space, evidence, is_robust, ANSWER.most_sites)
        judge, kept = Judge(space, posterior, ANSWER.beta, rng), posterior.evidence
        points = _called_points(space, kept)
        if layout.signs and len(points):  # the answer is a member of the front that users see
            calls = kept.calls[
                is_among(kept.calls.points, points) & kept.is_own & ~kept.calls.failed
            ]
            points = _balanced(judge, posterior.at(calls.points[goal.best(calls)]))
        else:
            points = _best(judge, points, rng)
        if not len(points):
            return None
        estimate = posterior.at(points[:1])
    (mean,), (stderr,) = (each[:, : layout.width] for each in posterior.reported(estimate))
    at_point = kept.values[is_among(kept.calls.points, points[:1]) & kept.is_own, : layout.width]
    if kept.is_pass_fail.any() and len(at_point := at_point[~np.isnan(at_point).any(axis=1)]):
        flags = layout.limited(at_point)[:, kept.is_pass_fail]  # no model is needed, or fits
        layout.limited(mean)[kept.is_pass_fail] = flags.mean(axis=0)
        layout.limited(stderr)[kept.is_pass_fail] = flags.std(axis=0) / np.sqrt(len(flags))
    chance = _feasible_probability(judge, mean, stderr)
    return Recommendation(points[0], mean, stderr, chance, np.sort(evidence.calls.ids[suspects]))


def _called_points(space: SearchSpace, evidence: Evidence) -> np.ndarray:
    """Return the points that have given all outputs, and if any has, that have always passed.

    A call that lies between two steps stands for the nearer one, unless that may pass or fail.
    """
    called, is_complete = evidence.calls.points, evidence.is_complete
    points = np.where(evidence.is_own[:, None], called, space.snap(called))
    is_rounded = ~evidence.is_own & ~evidence.offsets.any(axis=1) & ~evidence.is_pass_fail.any()
    is_rounded &= ((space.low <= called) & (called <= space.high)).all(axis=1)
    is_rounded &= (points != called).any(axis=1)
    is_rounded[is_rounded] = space.feasible(points[is_rounded])
    usable = (evidence.is_own | is_rounded) & is_complete
    passed = usable & ~is_among(points, points[evidence.fails & is_complete])
    return np.unique(points[passed if passed.any() else usable][-_MOST_CANDIDATES:], axis=0)


def _best(judge: Judge, points: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return the best few of these points and of any that the calls vouch for, in order.

    No variable goes beyond the values that it has in the best calls.
    """
    posterior, has_flags = judge.posterior, judge.posterior.evidence.is_pass_fail.any()
    best = judge.best_called(REGION.best_calls + 2 * judge.space.dimension)
    box = AlignedBox.within_bounds(judge.space, best.min(axis=0), best.max(axis=0))
    parents, region = (
        best[:_FINALISTS],
        Region(judge, clear_of_bounds(judge.space, box, best[: REGION.best_calls]), rng),
    )
    for _ in range(2):
        if not has_flags:
            ahead = region.descent(parents[0], judge.beta, ANSWER.descent_steps)
            more = np.vstack([parents, ahead, region.mutations(parents, ANSWER.mutations)])
            points = np.vstack([points, more[_are_vouched_for(judge, posterior.at(more))]])
        if len(points):
            parents = points = points[judge.order(posterior.at(points))[:_FINALISTS]]
    return points


def _are_vouched_for(judge: Judge, estimate: Estimate) -> np.ndarray:
    variances = np.array([part.variance for part in estimate.parts])
    is_known = (
        variances <= ANSWER.most_unknown * np.array(judge.posterior.noises(estimate)) + _ROUNDING
    )
    is_known[[not model.scale.any() for model in judge.posterior.models]] = True
    if judge.posterior.evidence.has_failures:
        is_known[-1] = estimate.mean[:, -1] + estimate.deviation[:, -1] < ANSWER.most_failures
    return is_known.all(axis=0) & any(model.scale.any() for model in judge.posterior.models)


def _balanced(judge: Judge, members: Estimate) -> np.ndarray:
    shortfall = judge.shortfall(members)
    rows = np.flatnonzero(shortfall == shortfall.min())
    losses = members.mean[rows, : judge.first] * judge.layout.signs
    front = np.flatnonzero(is_nondominated(losses))
    return members.points[[rows[front[balanced_member(losses[front])]]]]


def _feasible_probability(judge: Judge, mean: np.ndarray, stderr: np.ndarray) -> float:
    """No noisy call can prove an equality, so one counts as met within two standard errors."""
    layout = judge.layout
    limited, errors = layout.limited(mean), layout.limited(stderr)
    is_equality = layout.low == layout.high
    is_exact = is_equality | judge.posterior.evidence.is_pass_fail | ~(errors > 0)
    leeway = 2 * np.nan_to_num(errors) * (is_equality & ~judge.posterior.evidence.is_pass_fail)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        chances = ndtr((layout.high - limited) / errors) - ndtr((layout.low - limited) / errors)
    return float(np.where(is_exact, layout.column_violations(mean) <= leeway, chances).prod())
