"""The search under noise: it asks the points with the greatest `Gain`, some several times."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from araco_opt._colony.batch import LARGEST_BATCH, Taken
from araco_opt._posterior.evidence import Evidence
from araco_opt._posterior.output_model import Tuning
from araco_opt._posterior.posterior import Posterior
from araco_opt._posterior.sites import Sites
from araco_opt._posterior.suspects import REPEATS, badness
from araco_opt._space.search_space import is_among, keys_of
from araco_opt._strategies.guided.context import Context
from araco_opt._strategies.guided.regions.transform import InputTransform
from araco_opt._strategies.guided.settings import LOCAL
from araco_opt._strategies.noisy.fitting import fit_posterior
from araco_opt._strategies.noisy.gain import Gain, contenders
from araco_opt._strategies.noisy.judge import Judge
from araco_opt._strategies.noisy.region import Region, box_around, clear_of_bounds
from araco_opt._strategies.noisy.settings import ANSWER, NOISY_SEARCH, REGION
from araco_opt._strategies.protocol import gain_left_from

_LEAST_PLANS = 4  # Replicates leave room for so many more decisions within the budget.


@dataclass
class NoisySearch:
    """Its fields, but for the context, are its saved state. All else follows from the calls.

    Attributes
    ----------
    due : replicates that have been decided on, and are still to be handed out.
    tuned_at, retuned_at : the calls when the tunings last began from the prior, and last changed.
    best, pheromone : the best call by the last posterior, and what the ants then started from.
    regrets : what the incumbent was expected to lose to the best point, by the latest posteriors.
    """

    context: Context
    due: list[np.ndarray] = field(default_factory=list)
    tunings: list[Tuning] = field(default_factory=list)
    tuned_at: int = 0
    retuned_at: int = 0
    suspects: list[int] = field(default_factory=list)
    best: np.ndarray | None = None
    pheromone: np.ndarray | None = None
    regrets: list[float] = field(default_factory=list)

    def gain_left(self) -> float:
        return gain_left_from(self.regrets, self._window)

    @property
    def _window(self) -> int:
        """A posterior of few calls is often too sure, so this many in a row must agree."""
        return LOCAL.window * (self.context.space.dimension + 1)

    def propose(
        self, evidence: Evidence, is_robust: bool, count: int, pending: np.ndarray
    ) -> np.ndarray:
        if len(self.due) < count:
            posterior = self._fit(evidence, is_robust)
            self.due += self._to_check(evidence, np.vstack([pending, *self.due]))
            if len(self.due) < count:
                self._plan(posterior, count, pending)
        points, self.due = self.due[:count], self.due[count:]
        return np.array(points)

    def _fit(self, evidence: Evidence, is_robust: bool) -> Posterior:
        calls, (further, anew) = len(evidence.calls), NOISY_SEARCH.retuning
        if calls >= anew * self.tuned_at:  # since an earlier optimum may have become a poor one
            self.tunings, self.tuned_at = [], calls
        if retunes := calls >= further * self.retuned_at:
            self.retuned_at = calls
        earlier = self.tunings, retunes, self.suspects
        posterior, marks = fit_posterior(
            self.context.space, evidence, is_robust, NOISY_SEARCH.most_sites, *earlier
        )
        self.tunings, self.suspects = posterior.tunings, evidence.calls.ids[marks].tolist()
        return posterior

    def _to_check(self, evidence: Evidence, out: np.ndarray) -> list[np.ndarray]:
        """Return a point to repeat, if one reading there would decide too much.

        That is a reading far better than all others, or a penalty, which may be a rare outcome.
        """
        calls, rows = evidence.calls, []
        losses = badness(evidence)[:, 0]
        if len(order := losses.argsort()[: np.count_nonzero(~np.isnan(losses))]) > REPEATS + 1:
            best, second, usual = losses[order[[0, 1, len(order) // 2]]]
            if second - best > usual - second or calls.ids[order[0]] in self.suspects:
                rows.append(order[0])
        rows += np.flatnonzero(calls.failed & ~np.isnan(calls.outputs).any(axis=1))[:1].tolist()
        for row in rows:
            point = calls.points[[row]]
            is_open = evidence.is_own[row] and not is_among(point, out)[0]
            if is_open and is_among(calls.points, point).sum() <= REPEATS:
                return [point[0]]
        return []

    def _plan(self, posterior: Posterior, count: int, pending: np.ndarray) -> None:
        """Add points to those that are due, until there are so many."""
        context, settings, rng = self.context, NOISY_SEARCH, self.context.rng
        share, least = settings.confirming
        budget = len(posterior.evidence.calls) + context.calls_left
        last_calls = max(share * budget, least) if budget < math.inf else 0
        is_last = context.calls_left - count < last_calls
        judge = Judge(context.space, posterior, ANSWER.beta if is_last else settings.beta, rng)
        best = judge.best_called(REGION.best_calls)
        self.best, box = best[0], box_around(context.space, best[0])
        region = Region(context.space, clear_of_bounds(context.space, box, best), rng)
        found, out = contenders(judge, region, rng), np.vstack([pending, *self.due])
        self.regrets = [*self.regrets, found.expected_regret][-self._window :]
        called = Taken(set(keys_of(posterior.evidence.calls.points)))
        while len(self.due) < count:
            if len(out):
                called.add(keys_of(out))
                sites = Sites.of(out)
                latest = slice(-LARGEST_BATCH, None)
                posterior.condition_on(out[sites.first_calls][latest], sites.counts[latest])
            is_bold = rng.random() < settings.boldness[0]
            gain = Gain(judge, found, settings.boldness[1] if is_bold else 1)
            if context.calls_left - len(self.due) > last_calls:
                point = self._walk(gain, region, found.points, called)
            elif rng.random() < settings.at_incumbent:
                point = found.points[0]
            else:
                point = found.points[gain(found.points).argmax()]
            out = np.repeat(point[None], self._replicates(posterior, point, count), axis=0)
            self.due += list(out)

    def _walk(self, gain: Gain, region: Region, starts: np.ndarray, called: Taken) -> np.ndarray:
        """Return the point with the most gain, or gain per cost, that the ants find.

        They start from the contenders, whose points are the `starts`.
        """
        context, space, (mutated, probes) = self.context, self.context.space, NOISY_SEARCH.seeds
        transform, penalty = InputTransform.of_box(space, *region.box), context.cost_penalty

        def score(routes: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
            points = space.snap(transform.to_points(routes))
            scores = (0 if penalty is None else penalty(points)) - gain(points)
            scores += NOISY_SEARCH.repeat_cost * ~called.are_fresh(keys_of(points))
            scores[~space.feasible(points)] = np.inf
            return points, transform.to_routes(points), scores

        seeds = starts, region.mutations(starts, mutated), region.probes(starts[0], probes)
        self.pheromone = context.colony.first_pheromone(transform.to_routes(starts))
        routes = transform.to_routes(np.vstack(seeds))
        found = context.colony.walk(score, self.pheromone, routes, context.rng)
        return starts[0] if found is None else found

    def _replicates(self, posterior: Posterior, point: np.ndarray, count: int) -> int:
        """Where one call would change little, repeats do as well as new points, and save time."""
        unknown = posterior.unknown_shares(posterior.at(point[None])).min()
        most = len(posterior.evidence.calls) / NOISY_SEARCH.calls_per_replicate
        most = min(most, self.context.calls_left / _LEAST_PLANS)
        wanted = min(NOISY_SEARCH.replicates / unknown + 0.5, most)
        return int(max(wanted, count / LARGEST_BATCH, 1))
