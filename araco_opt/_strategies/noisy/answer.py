"""The answer under noise. It follows from the calls alone, whichever strategy made them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from araco_opt._fronts import balanced_member, is_nondominated
from araco_opt._posterior.evidence import Evidence
from araco_opt._posterior.output_model import Tuning
from araco_opt._posterior.posterior import Estimate, Posterior
from araco_opt._space.search_space import SearchSpace, is_among
from araco_opt._strategies.guided.blas import one_blas_thread
from araco_opt._strategies.guided.context import goal_of
from araco_opt._strategies.guided.goals.base import SearchGoal
from araco_opt._strategies.guided.regions.box import AlignedBox
from araco_opt._strategies.noisy.fitting import fit_posterior
from araco_opt._strategies.noisy.judge import Judge
from araco_opt._strategies.noisy.region import Region, clear_of_bounds, safe_descent
from araco_opt._strategies.noisy.settings import ANSWER, REGION

_FINALISTS = 5
_MOST_CANDIDATES = 2000  # of the latest points that were called
_ROUNDING = 1e-6  # of an output's variance, to which one that has no noise counts as known


class Recommendation(NamedTuple):
    point: np.ndarray
    mean: np.ndarray  # of each of the layout's columns
    stderr: np.ndarray
    feasible_probability: float
    suspects: np.ndarray  # their ids
    tunings: tuple[Tuning, ...]


def recommend(space: SearchSpace, evidence: Evidence, is_robust: bool) -> Recommendation | None:
    """Return None if the calls support no point."""
    layout = evidence.layout
    goal, rng = goal_of(layout), np.random.default_rng(0)  # the run's generator is the search's
    if not len(_called_points(space, evidence)):
        return None
    with one_blas_thread:
        posterior, suspects = fit_posterior(space, evidence, is_robust, ANSWER.most_sites)
        judge, kept = Judge(space, posterior, ANSWER.beta, rng), posterior.evidence
        points = _called_points(space, kept)
        if not len(points):
            return None
        point = _compromise(judge, goal, points) if layout.signs else _best(judge, points, rng)
        (mean,), (stderr,) = posterior.reported(posterior.at(point[None]))
    mean, stderr = mean[: layout.width], stderr[: layout.width]
    if kept.is_pass_fail.any():  # no smooth model fits those, so the point's own calls speak
        is_there = (kept.calls.points == point).all(axis=1) & kept.is_own & kept.is_complete
        flags = layout.limited(kept.values[is_there, : layout.width])[:, kept.is_pass_fail]
        layout.limited(mean)[kept.is_pass_fail] = flags.mean(axis=0)
        layout.limited(stderr)[kept.is_pass_fail] = flags.std(axis=0) / np.sqrt(len(flags))
    chance = _feasible_probability(kept, mean, stderr)
    ids = np.sort(evidence.calls.ids[suspects])
    return Recommendation(point, mean, stderr, chance, ids, tuple(posterior.tunings))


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
    """Return the best of these points, and of any others that the calls vouch for.

    No variable goes beyond the values that it has in the best calls.
    """
    space, posterior = judge.space, judge.posterior
    best = judge.best_called(REGION.best_calls + 2 * space.dimension)
    box = AlignedBox.within_bounds(space, best.min(axis=0), best.max(axis=0))
    region = Region(space, clear_of_bounds(space, box, best[: REGION.best_calls]), rng)
    points = points[judge.order(posterior.at(points))[:_FINALISTS]]
    for _ in range(0 if posterior.evidence.is_pass_fail.any() else ANSWER.rounds):
        ahead = safe_descent(region, judge, points[0], judge.beta, ANSWER.descent_steps)
        others = np.vstack([ahead, region.mutations(points, ANSWER.mutations)])
        points = np.vstack([points, others[_are_vouched_for(posterior, posterior.at(others))]])
        points = points[judge.order(posterior.at(points))[:_FINALISTS]]
    return points[0]


def _are_vouched_for(posterior: Posterior, estimate: Estimate) -> np.ndarray:
    """Mark the points that are known better than a call would show them, and that hardly fail."""
    variances = np.array([part.variance for part in estimate.parts])
    is_known = variances <= ANSWER.most_unknown * np.array(posterior.noises(estimate)) + _ROUNDING
    is_constant = np.array([not model.scale.any() for model in posterior.models])
    is_known[is_constant] = not is_constant.all()
    if posterior.evidence.has_failures:
        is_known[-1] = estimate.mean[:, -1] + estimate.deviation[:, -1] < ANSWER.most_failures
    return is_known.all(axis=0)


def _compromise(judge: Judge, goal: SearchGoal, points: np.ndarray) -> np.ndarray:
    """Return the balanced one of the safe points, and if it can be, of the front that users see."""
    evidence, estimate = judge.posterior.evidence, judge.posterior.at(points)
    shortfall, own = judge.shortfall(estimate), evidence.calls[evidence.is_own]
    is_chosen = shortfall == shortfall.min()
    if not own.failed.all():
        is_shown = is_chosen & is_among(points, own.points[goal.best(own)])
        is_chosen = is_shown if is_shown.any() else is_chosen
    losses = estimate.mean[is_chosen, : judge.first] * judge.layout.signs
    front = is_nondominated(losses)
    return points[is_chosen][front][balanced_member(losses[front])]


def _feasible_probability(evidence: Evidence, mean: np.ndarray, stderr: np.ndarray) -> float:
    """No noisy call can prove an equality, so one counts as met within two standard errors.

    It is NaN if a limit is met, but the calls are too few to show the error.
    """
    layout, is_pass_fail = evidence.layout, evidence.is_pass_fail
    limited, errors = layout.limited(mean), layout.limited(stderr)
    is_equality = (layout.low == layout.high) & ~is_pass_fail
    is_met = layout.column_violations(mean) <= np.where(is_equality, 2 * np.nan_to_num(errors), 0)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        chances = ndtr((layout.high - limited) / errors) - ndtr((layout.low - limited) / errors)
    chances = np.where(is_equality | is_pass_fail | (errors == 0), is_met, chances)
    return 0.0 if (np.isnan(chances) & ~is_met).any() else float(chances.prod())
