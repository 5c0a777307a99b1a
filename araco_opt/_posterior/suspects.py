"""The calls that a posterior leaves out."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.special import ndtri, stdtrit

from araco_opt._posterior.evidence import Evidence
from araco_opt._posterior.posterior import Posterior
from araco_opt._posterior.settings import SUSPECTS
from araco_opt._posterior.sites import Sites

_NEGLIGIBLE = 1e-3  # An error below this share of an output's standard deviation is no outlier.


def badness(evidence: Evidence) -> np.ndarray:
    """Return the outputs that have a good side, each turned so that lower is better."""
    layout, values = evidence.layout, evidence.values[:, : evidence.layout.width]
    own = values[:, : layout.first_limited]
    if layout.squares:
        own = np.sqrt(layout.losses(values))[:, None]
    signs = np.isinf(layout.low).astype(float) - np.isinf(layout.high)
    limited = (layout.limited(values) * signs)[:, (signs != 0) & ~evidence.is_pass_fail]
    return np.hstack([own * (layout.signs or layout.sign), limited])


def contradicted(evidence: Evidence) -> np.ndarray:
    """Mark each output's lone reading that is far better than its point's repeats, if it has one.

    Where other readings are as far off, such outcomes are a part of the mean.
    """
    marks = np.zeros(len(evidence.calls), dtype=bool)
    places = np.hstack([evidence.calls.points, evidence.offsets])
    told = np.nan_to_num(evidence.stderr).max(axis=1)
    for column in badness(evidence).T:
        rows = np.flatnonzero(~np.isnan(column))
        if (lone := _lone_low(column[rows], told[rows], Sites.of(places[rows]))) is not None:
            marks[rows[lone]] = True
    return marks


def _lone_low(values: np.ndarray, told: np.ndarray, sites: Sites) -> int | None:
    counts = sites.counts[sites.of_call]
    gaps = (values - sites.means(values)[sites.of_call]) * counts / np.maximum(counts - 1, 1)
    gaps[counts < 3] = 0
    lowest = int(gaps.argmin())
    if not (gap := -gaps[lowest]) > 0 or len(np.unique(values)) <= 2:  # as a rare event's flag has
        return None
    others = np.delete(np.arange(len(values)), lowest)
    rest = Sites(sites.of_call[others])
    errors = np.abs(values[others] - rest.means(values[others])[rest.of_call]) / gap
    freedom, (least, chance) = len(others) - len(rest), SUSPECTS.contradiction
    at_site = errors[rest.of_call == sites.of_call[lowest]]
    variance = max(errors @ errors / freedom, at_site @ at_site / (len(at_site) - 1))
    threshold = max(least, stdtrit(freedom, 1 - chance))
    is_far = threshold**2 * (variance + (told[lowest] / gap) ** 2) < 1
    is_lone = SUSPECTS.lone * errors.max() < 1
    # A call made only once could be as far off unseen, but not if its value is far worse.
    is_lone &= bool(
        (values[others] > values[lowest] + gap / SUSPECTS.lone)[counts[others] < 3].all()
    )
    return lowest if is_far and is_lone else None


def without_outliers(
    evidence: Evidence, fit: Callable[[Evidence], Posterior], marks: np.ndarray, rounds: int
) -> tuple[Posterior, np.ndarray]:
    """Return a posterior and its outliers. Each round judges all calls anew, from `marks` on."""
    posterior = fit(evidence.only(~marks))
    for _ in range(rounds if len(marks) >= SUSPECTS.min_calls else 0):
        found = _outliers(evidence, posterior, marks) | contradicted(evidence)
        if (found == marks).all() or (found | evidence.fails).all():
            break
        posterior, marks = fit(evidence.only(~found)), found
    return posterior, marks


def _outliers(evidence: Evidence, posterior: Posterior, left_out: np.ndarray) -> np.ndarray:
    calls, layout, survey = evidence.calls, evidence.layout, posterior.survey
    features = survey.scaling.features_of(calls.points)
    features[:, features.shape[1] - survey.scaling.padding :] = evidence.offsets
    estimate, sites = posterior.at_features(calls.points, features), Sites.of(features)
    marks, is_unconfirmed = np.zeros((2, len(calls)), dtype=bool)
    modelled = zip(
        posterior.groups, posterior.models, estimate.parts, posterior.noises(estimate), strict=True
    )
    for columns, model, part, noise in modelled:
        if (
            columns[0] == layout.width
            or np.append(np.zeros(layout.first_limited, bool), evidence.is_pass_fail)[columns].any()
        ):
            continue
        errors = model.standardised(
            model.compression(evidence.values[:, columns]) - estimate.mean[:, columns]
        )
        residuals = errors / np.sqrt(noise + part.variance)[:, None]
        fitted = np.flatnonzero(~left_out)[model.rows]
        residuals[fitted] = model.residuals
        sizes = np.abs(residuals - np.nanmedian(residuals, axis=0))
        deviations = np.nanmedian(sizes, axis=0) / ndtri(0.75)
        # The largest of m normal errors is about √(2 log m), and must not be taken for an outlier.
        threshold = np.sqrt(SUSPECTS.outlier**2 + 2 * np.log(len(columns)))
        is_far = ((sizes > threshold * deviations) & (np.abs(errors) > _NEGLIGIBLE)).any(axis=1)
        # Repeats that agree with each other are no errors, however much they surprise.
        own = np.nan_to_num(errors)
        spread = np.abs(own - sites.means(own)[sites.of_call]).max(axis=1) / np.sqrt(noise)
        agree = (sites.counts > 1) & (sites.means(~is_far | (spread > 2)) == 0)
        marks |= is_far & ~agree[sites.of_call]
        if columns[0] < layout.first_limited and not layout.squares:
            is_unsure = part.variance > noise
            is_unsure[fitted] = model.leverages > 0.5
            is_unconfirmed |= is_unsure & (
                (layout.signs or [layout.sign])[columns[0]] * errors[:, 0] < 0
            )
    return marks & ~is_unconfirmed
