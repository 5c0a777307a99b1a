"""From a run's observations to its posterior, for the search and for the answer alike."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np

from araco_opt._models.outliers import is_overflow
from araco_opt._posterior.evidence import Evidence
from araco_opt._posterior.output_model import Tuning
from araco_opt._posterior.posterior import Posterior
from araco_opt._posterior.settings import SUSPECTS
from araco_opt._posterior.sites import Sites
from araco_opt._posterior.suspects import contradicted, without_outliers
from araco_opt._space.search_space import SearchSpace
from araco_opt._strategies.guided.goals.base import SearchGoal
from araco_opt._strategies.guided.goals.feasibility import penalties_as_failures
from araco_opt._strategies.guided.goals.incomplete import with_stand_ins
from araco_opt._trials.observations import Observations


def modelled_calls(goal: SearchGoal, calls: Observations) -> Observations:
    """Return the calls with stand-ins, and with penalties as failures.

    A huge value is no penalty but a costly outcome, if a point has given both it and another.
    """
    calls = with_stand_ins(goal.layout, calls)
    marked = penalties_as_failures(goal, calls)
    if not (is_penalty := marked.failed & ~calls.failed).any():
        return calls
    shares = Sites.of(calls.points[~calls.failed]).means(is_penalty[~calls.failed])
    if ((shares == 0) | (shares == 1)).all():
        return marked
    return calls.with_failures(is_overflow(np.nan_to_num(calls.outputs)))


def fit_posterior(
    space: SearchSpace,
    evidence: Evidence,
    is_robust: bool,
    most_sites: int,
    tunings: Sequence[Tuning] = (),
    retunes: bool = True,
    suspects: Sequence[int] = (),
) -> tuple[Posterior, np.ndarray]:
    """Return the posterior, and mark the calls that it leaves out.

    The `tunings`, and the ids of the `suspects`, are those of an earlier fit.
    """

    def fit(kept: Evidence, has_even_noise: bool = False) -> Posterior:
        return Posterior(space, kept, most_sites, tunings, retunes, has_even_noise)

    marks = contradicted(evidence)
    if not is_robust:
        return fit(evidence.only(~marks)), marks
    marks |= np.isin(evidence.calls.ids, suspects)
    if tunings:
        return without_outliers(evidence, fit, marks, rounds=1)
    # Outliers widen the noise, and so hide each other. As in least trimmed squares, the first fits
    # leave out more calls than can be wrong, and later ones take back those that fit.
    evenly = partial(fit, has_even_noise=True)
    marks = without_outliers(evidence, evenly, marks, SUSPECTS.rounds, SUSPECTS.trimmed)[1]
    return without_outliers(evidence, fit, marks, SUSPECTS.rounds)
