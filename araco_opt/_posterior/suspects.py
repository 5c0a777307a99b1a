"""The calls that a posterior leaves out."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.special import ndtri, stdtrit

from araco_opt._posterior.evidence import Evidence
from araco_opt._posterior.posterior import Posterior
from araco_opt._posterior.settings import SUSPECTS
from araco_opt._posterior.sites import Sites

REPEATS = 2  # So many repeats can contradict a reading, or bear it out.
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
    rows = np.flatnonzero(evidence.is_complete)
    sites = Sites.of(np.hstack([evidence.calls.points, evidence.offsets])[rows])
    told = np.nan_to_num(evidence.stderr[rows]).max(axis=1)
    for column in badness(evidence)[rows].T if sites.counts.max() > REPEATS else ():
        if (lone := _lone_low(column, told, sites)) is not None:
            marks[rows[lone]] = True
    return marks


def _lone_low(values: np.ndarray, told: np.ndarray, sites: Sites) -> int | None:
    """Return the reading that lies farthest below its repeats, if it is far, and alone in that."""
    counts = sites.counts[sites.of_call]
    is_repeated = counts > REPEATS
    if len(np.unique(values)) <= 2:  # as the flag of a rare event has
        return None
    gaps = (sites.means(values)[sites.of_call] - values) * counts / np.maximum(counts - 1, 1)
    lowest = int(np.where(is_repeated, gaps, -np.inf).argmax())
    if not (gap := gaps[lowest]) > 0:
        return None
    others = np.delete(np.arange(len(values)), lowest)
    rest = Sites(sites.of_call[others])
    errors = np.abs(values[others] - rest.means(values[others])[rest.of_call]) / gap
    freedom, (least, chance) = len(others) - len(rest), SUSPECTS.contradiction
    at_site = errors[rest.of_call == sites.of_call[lowest]]
    variance = max(errors @ errors / freedom, at_site @ at_site / (len(at_site) - 1))
    threshold = max(least, stdtrit(freedom, 1 - chance))
    is_far = threshold**2 * (variance + (told[lowest] / gap) ** 2) < 1
    # A reading that has no repeats may be another such outcome, if it is about as good.
    is_matched = (values[~is_repeated] < values[lowest] + SUSPECTS.alike * gap).any()
    return lowest if is_far and SUSPECTS.lone * errors.max() < 1 and not is_matched else None


def without_outliers(
    evidence: Evidence,
    fit: Callable[[Evidence], Posterior],
    marks: np.ndarray,
    rounds: int,
    least_share: float = 0,
) -> tuple[Posterior, np.ndarray]:
    """Return a posterior and its outliers. Each round judges all calls anew, from `marks` on.

    The `least_share` of the calls that surprise most is left out in any case.
    """
    posterior, is_contradicted = fit(evidence.only(~marks)), contradicted(evidence)
    for _ in range(rounds if len(marks) >= SUSPECTS.min_calls else 0):
        surprises = _surprises(evidence, posterior, marks)
        found = surprises > min(1, np.quantile(surprises, 1 - least_share))
        found |= is_contradicted
        if (found == marks).all() or (found | ~evidence.is_complete).all():
            break
        posterior, marks = fit(evidence.only(~found)), found
    return posterior, marks


def _surprises(evidence: Evidence, posterior: Posterior, left_out: np.ndarray) -> np.ndarray:
    """Return how badly the others predict each call's worst output. An outlier has more than 1."""
    layout, features = evidence.layout, posterior.survey.features_of(evidence)
    estimate, sites = posterior.at_features(evidence.calls.points, features), Sites.of(features)
    surprises, noises = np.zeros(len(features)), posterior.noises(estimate)
    flags = [layout.width, *layout.first_limited + np.flatnonzero(evidence.is_pass_fail)]
    for number, (columns, model) in enumerate(zip(posterior.groups, posterior.models, strict=True)):
        if np.isin(columns, flags).any():
            continue
        variance, noise = estimate.parts[number].variance, noises[number]
        values = model.compression(evidence.values[:, columns])
        errors = np.nan_to_num(model.standardised(values - estimate.mean[:, columns]))
        residuals = np.where(np.isnan(values), np.nan, errors / np.sqrt(noise + variance)[:, None])
        residuals[np.flatnonzero(~left_out)[model.rows]] = model.residuals
        own = np.where(np.abs(errors) > _NEGLIGIBLE, _robust_sizes(residuals), 0).max(axis=1)
        own[_are_borne_out(errors, noise, own > 1, sites)] = 0
        surprises = np.fmax(surprises, own)
    return surprises


def _robust_sizes(residuals: np.ndarray) -> np.ndarray:
    """Return each residual's distance from the usual one, over that at which an outlier begins."""
    sizes = np.abs(residuals - np.nanmedian(residuals, axis=0))
    # Residuals are standardised, so a deviation below 1 is only chance.
    deviations = np.maximum(np.nanmedian(sizes, axis=0) / ndtri(0.75), 1)
    # The largest of m normal errors is about √(2 log m), and must not be taken for an outlier.
    return sizes / deviations / np.sqrt(SUSPECTS.outlier**2 + 2 * np.log(residuals.shape[1]))


def _are_borne_out(
    errors: np.ndarray, noise: np.ndarray, is_far: np.ndarray, sites: Sites
) -> np.ndarray:
    """Mark the calls that have enough repeats, all as far off and within two deviations."""
    spreads = np.abs(errors - sites.means(errors)[sites.of_call]).max(axis=1) / np.sqrt(noise)
    return ((sites.counts > REPEATS) & (sites.means(is_far & (spreads < 2)) == 1))[sites.of_call]
