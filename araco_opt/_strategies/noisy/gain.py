"""What one more call would gain: how much it would show of what decides the answer.

Draws from the posterior give contenders, each with the regret that the incumbent has if that draw
is true. A call gains each regret times the share of its variance that the call removes: that of the
contender's lead, or of the limits that it may miss. So calls go where they tell contenders apart,
which may be far from both, as in a transductive design (Fiez, Jain, Jamieson and Ratliff, 2019).
The point is also a contender itself, so without noise the gain is its expected improvement.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtr

from araco_opt._models.algebra import TINY
from araco_opt._posterior.posterior import Estimate
from araco_opt._strategies.guided.goals.value import log_improvement
from araco_opt._strategies.noisy.judge import Judge, Losses
from araco_opt._strategies.noisy.region import Region, safe_descent
from araco_opt._strategies.noisy.settings import NOISY_SEARCH

_PARENTS = 4  # So many of the best calls are mutated.
_SMALL_DOUBT = 1e-9  # so that a sure winner has some to share out


class Contenders(NamedTuple):
    points: np.ndarray  # the incumbent first
    regrets: np.ndarray  # or while the incumbent is not safe, the chances of being the best
    expected_regret: float  # or inf while it is not safe


def contenders(judge: Judge, region: Region, rng: np.random.Generator) -> Contenders:
    settings, best = NOISY_SEARCH, judge.best_called(2 * _PARENTS)
    ahead = safe_descent(region, judge, best[0], 0, settings.descent_steps)
    parents = np.vstack([best[:1], ahead[::2], best[:_PARENTS]])
    far = int(settings.anywhere * settings.pool)
    pool = best, ahead, region.mutations(parents, settings.pool - far), region.anywhere(far)
    estimate = judge.posterior.at(np.unique(np.vstack(pool), axis=0))
    incumbent = judge.order(estimate)[0]
    samples = estimate._replace(mean=judge.posterior.samples(estimate, settings.draws, rng))
    losses = judge.losses(samples).value
    errors = estimate.deviation[:, judge.first :].max(axis=0) + TINY
    with np.errstate(over="ignore"):
        misses = (np.maximum(-judge.slack(samples), 0) / errors).sum(axis=2)
    winners, draws = np.lexsort((losses, misses))[:, 0], np.arange(settings.draws)
    regrets = np.abs(losses[:, incumbent] - losses[draws, winners])
    expected_regret = float(regrets.mean())
    if judge.shortfall(estimate)[incumbent]:
        regrets, expected_regret = 1.0 * (misses[draws, winners] == 0), np.inf
    regrets = np.bincount(winners, regrets, len(estimate.points)) / settings.draws
    rows = [incumbent, *(row for row in np.flatnonzero(regrets) if row != incumbent)]
    return Contenders(estimate.points[rows], regrets[rows], expected_regret)


class Gain:
    """It holds until the posterior is conditioned on more points.

    A point's own error counts `boldness` times.
    """

    def __init__(self, judge: Judge, contenders: Contenders, boldness: float) -> None:
        self._judge, self._boldness, self._posterior = judge, boldness, judge.posterior
        self._at = at = judge.posterior.at(contenders.points)
        self._losses, self._is_safe = judge.losses(at), not judge.shortfall(at)[0]
        self._unit = self._losses.deviation.max() + TINY  # so that no square overflows
        self._regrets = contenders.regrets / (self._unit if self._is_safe else 1)
        self._lead_variances = self._variances_of_lead(at, self._losses)
        self._doubts = self._shares_of_doubt(at, self._losses, self._lead_variances)

    def __call__(self, points: np.ndarray) -> np.ndarray:
        """Return the log of each point's gain."""
        judge, posterior, first = self._judge, self._posterior, self._judge.first
        new = posterior.at(points)
        losses = judge.losses(new)
        lead_variances = self._variances_of_lead(new, losses)
        doubts = self._shares_of_doubt(new, losses, lead_variances)
        # What the call removes of the variance of each contender's lead, and the shares that it
        # removes of that of their limits, of its own outputs, and of the incumbent's loss.
        of_leads, of_limits = np.zeros((2, len(self._regrets), len(points)))
        of_own, of_incumbent = np.zeros((2, len(points)))
        for number, noise in enumerate(posterior.noises(new)):
            columns, old, own = posterior.groups[number], self._at.parts[number], new.parts[number]
            covariances = posterior.models[number].gp.covariance(old, own)
            # The standard deviation of what the call does to each contender's mean.
            shifts = covariances / np.sqrt(own.variance + noise)
            shares = (shifts**2 / old.variance[:, None]).clip(0, 1)
            causes = [0] if columns[0] < first else 1 + columns - first
            of_own += doubts[:, causes].sum(axis=1) * own.variance / (own.variance + noise)
            if columns[0] < first:
                squares, products = (each[:, None] for each in self._slopes(self._losses, number))
                of_leads += squares * shifts**2 - 2 * products * shifts * shifts[0]
                of_leads += squares[0] * shifts[0] ** 2
                of_incumbent += shares[0]
            else:
                of_limits += self._doubts[:, causes].sum(axis=1)[:, None] * shares
        whole = self._lead_variances[:, None]
        of_leads = self._doubts[:, :1] * of_leads.clip(0, whole) / whole
        on_others = self._regrets @ (of_leads + of_limits)
        on_itself = np.log(NOISY_SEARCH.own_weight * of_own + TINY)
        on_itself += log_ndtr(judge.z_scores(new)).sum(axis=1)
        if self._is_safe:
            error = self._losses.deviation[0] / self._unit
            on_others += NOISY_SEARCH.incumbent_weight * error * of_incumbent
            leads = (self._losses.value[0] - losses.value) / self._unit
            on_itself += log_improvement(leads, self._boldness * np.sqrt(lead_variances))
        with np.errstate(divide="ignore"):
            return np.logaddexp(np.log(on_others), on_itself) + posterior.log_chance_of_result(new)

    def _slopes(self, losses: Losses, number: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the squared slopes of the loss in one model's units, and those times the first."""
        columns = self._posterior.groups[number]
        scale = self._posterior.models[number].error_scale / self._unit
        slopes, first = losses.slopes[:, columns] * scale, self._losses.slopes[0, columns] * scale
        return (slopes**2).sum(axis=1), slopes @ first

    def _variances_of_lead(self, estimate: Estimate, losses: Losses) -> np.ndarray:
        """Return the variance of each point's loss less the incumbent's."""
        variances = np.zeros(len(estimate.points))
        for number, model in enumerate(self._posterior.models):
            if self._posterior.groups[number][0] < self._judge.first:
                incumbent, own = self._at.parts[number].first(), estimate.parts[number]
                squares, products = self._slopes(losses, number)
                covariances = model.gp.covariance(incumbent, own)[0]
                variances += squares * own.variance - 2 * products * covariances
                variances += self._slopes(self._losses, number)[0][0] * incumbent.variance[0]
        return np.maximum(variances, TINY)

    def _shares_of_doubt(
        self, estimate: Estimate, losses: Losses, lead_variances: np.ndarray
    ) -> np.ndarray:
        """Return why each point may lose to the incumbent: by its loss, and by each limit."""
        with np.errstate(over="ignore"):
            behind = (losses.value - self._losses.value[0]) / self._unit / np.sqrt(lead_variances)
        by_loss = (ndtr(behind) if self._is_safe else np.zeros(len(behind))) + _SMALL_DOUBT
        doubts = np.column_stack([by_loss, ndtr(-self._judge.z_scores(estimate))])
        return doubts / doubts.sum(axis=1, keepdims=True)
