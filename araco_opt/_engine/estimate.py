"""A noisy run's answer: estimates of the means at a point, with their errors."""

from __future__ import annotations

import numpy as np

from araco_opt._engine.encoder import Encoder
from araco_opt._engine.front import best_seen
from araco_opt._engine.outside import outside_calls
from araco_opt._posterior.evidence import Evidence
from araco_opt._posterior.posterior import Posterior
from araco_opt._space.space import Space
from araco_opt._strategies.guided.blas import one_blas_thread
from araco_opt._strategies.guided.context import goal_of
from araco_opt._strategies.noisy.answer import recommend
from araco_opt._strategies.noisy.fitting import modelled_calls
from araco_opt._strategies.noisy.settings import ANSWER
from araco_opt._trials.history import Answer, History, Uncertainty
from araco_opt._trials.table import Trials, TrialStatus

_LATEST = 20_000  # A posterior uses so many of the latest trials, which bounds its time.
# A target is tested after every call, so the estimate must beat it by many standard errors, and
# rest on enough calls to show the noise.
_TARGET_ERRORS, _TARGET_CALLS = 3, 8


def estimated_answer(
    history: History, space: Space, encoder: Encoder, is_robust: bool
) -> Answer | None:
    """A run that keeps no calls can only give its best one, which has no `uncertainty`."""
    goal, trials = encoder.goal, history.trials[-_LATEST:]
    if not (len(trials) and encoder.layout.width):
        return best_seen(history, goal)
    found = recommend(space.search_space, evidence_from(trials, space, encoder), is_robust)
    if found is None:
        return best_seen(history, goal)
    # A row that was called is kept to the last bit, which its coordinates may not give back.
    rows = trials.rows[trials.is_valid]
    same = rows[(space.to_coordinates(rows) == found.point).all(axis=1)]
    row = same[0].copy() if len(same) else space.to_rows(found.point[None])[0]
    chance, suspects = found.feasible_probability, tuple(found.suspects.tolist())
    if goal is None:
        uncertainty = Uncertainty(found.stderr, {}, chance, suspects, found.tunings)
        return Answer(row, float(found.mean[0]), uncertainty=uncertainty)
    outputs, errors = encoder.named(found.mean), encoder.named(found.stderr)
    uncertainty = Uncertainty(goal.stderr(outputs, errors), errors, chance, suspects, found.tunings)
    meets_limits = not chance < 0.5  # An unknown chance, which is NaN, is no miss.
    return Answer(row, goal.value(outputs), outputs, meets_limits, uncertainty)


def posterior_of(known: Uncertainty, history: History, space: Space, encoder: Encoder) -> Posterior:
    """Return the posterior that an answer was estimated with. Only a loaded one is tuned again."""
    evidence = evidence_from(history.trials, space, encoder)
    evidence = evidence.only(~np.isin(evidence.calls.ids, known.suspects))
    with one_blas_thread:
        return Posterior(space.search_space, evidence, ANSWER.most_sites, known.tunings)


def evidence_from(trials: Trials, space: Space, encoder: Encoder) -> Evidence:
    trials, goal = trials[-_LATEST:], goal_of(encoder.layout)
    trials = trials[trials.ids.argsort()]  # so that the order of telling has no say
    own, others = trials[trials.is_valid], trials[trials.status == TrialStatus.OUTSIDE]
    calls = encoder.observations(own, space.to_coordinates(own.rows))
    outside = outside_calls(space, encoder, others) if len(others) else None
    if outside is not None:
        outside = outside._replace(calls=modelled_calls(goal, outside.calls))
    return Evidence.of(encoder.layout, modelled_calls(goal, calls), outside)


def surely_reaches(answer: Answer, history: History, target: float, sign: int) -> bool:
    """Tell whether even the pessimistic end of a noisy answer's interval is as good as a target."""
    if answer.uncertainty is None:
        return not len(history.trials)
    bound = sign * answer.value + _TARGET_ERRORS * answer.uncertainty.stderr[0]
    return bool(history.nfev - history.nfail >= _TARGET_CALLS and bound <= sign * target)
