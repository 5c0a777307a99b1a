"""The points that would improve a model most.

Each is the candidate whose call removes the largest share of the posterior's variance, summed over
all candidates and over the goal's outputs (Cohn, Ghahramani and Jordan, Active learning with
statistical models, 1996).
"""

from __future__ import annotations

from copy import deepcopy
from dataclasses import dataclass

import numpy as np

from araco_opt._engine.engine import Engine
from araco_opt._models.algebra import TINY, inverse_cholesky
from araco_opt._models.mean_kernel import MeanKernel
from araco_opt._models.scaling import FeatureScaling
from araco_opt._prediction.calls import ModelledCalls
from araco_opt._prediction.predictor import FEWEST_CALLS, Predictor
from araco_opt._prediction.record import RunRecord
from araco_opt._space.search_space import is_among
from araco_opt._space.space import Space
from araco_opt._strategies.guided.blas import one_blas_thread
from araco_opt._strategies.guided.regions.box import AlignedBox
from araco_opt._strategies.noisy.region import Region

_CANDIDATES, _FEWEST_CANDIDATES = 600, 30
_MOST_PICKS = 200  # Beyond so many in one batch, points are drawn at random.
_MOST_KNOWN = 400  # So many of the latest pending or failed points keep new ones away.
_LEAST_DOUBT = 1e-7  # An output with a smaller share of its variance left is known, as a line is.
_FIRST_NOISE = 1e-3  # as a share of the variance, until there is a model


@dataclass
class _Doubt:
    """An output's posterior covariance among some points, and the noise of a call at each.

    The variance at a point counts by its weight.
    """

    covariance: np.ndarray
    noise: np.ndarray
    weights: np.ndarray

    def gains(self) -> np.ndarray:
        variances = np.maximum(self.covariance.diagonal(), 0)
        removed = self.weights @ self.covariance**2 / (variances + self.noise + TINY)
        return np.asarray(removed / (self.weights @ variances + TINY))

    def condition_on(self, called: np.ndarray) -> None:
        whitener = inverse_cholesky(self.covariance[np.ix_(called, called)], self.noise[called])
        shown = whitener @ self.covariance[called]
        self.covariance -= shown.T @ shown


def exploring_rows(engine: Engine, fixed: dict[int, float] | None, count: int) -> np.ndarray:
    """Return up to `count` rows within the starting ranges. The run's generator stays as it is."""
    is_noisy, history = bool(engine.settings.noisy), engine.history
    calls = ModelledCalls(RunRecord.of(engine, history, engine.answer() if is_noisy else None))
    pending = engine.pending.rows[~engine.pending.disallowed]
    seed = int(deepcopy(engine.rng).integers(2**63))
    rng = np.random.default_rng([seed, engine.pending.next_id])
    space = engine.space.with_fixed(fixed) if fixed else engine.space
    rows = _drawn(space, rng, count + len(pending), len(history.trials))
    rows = np.where(engine.space.conditions.active(rows), rows, engine.space.resting)
    if not is_noisy:
        rows = rows[~is_among(rows, np.vstack([history.trials.rows, pending]))]
    if not len(rows):
        return rows
    candidates, picked = rows[:_CANDIDATES], list[int]()
    with one_blas_thread:
        doubts, chances = _doubts(calls, candidates, pending)
        for _ in range(min(count, _MOST_PICKS, count if is_noisy else len(candidates))):
            gains = sum(doubt.gains()[: len(candidates)] for doubt in doubts) * chances
            gains[[] if is_noisy else picked] = -np.inf
            picked.append(int(gains.argmax()))
            for doubt in doubts:
                doubt.condition_on(np.array(picked[-1:]))
    positions = np.arange(len(rows))
    others = np.resize(positions, count) if is_noisy else np.delete(positions, picked)
    return rows[np.append(picked, others)[:count].astype(int)]


def _drawn(space: Space, rng: np.random.Generator, count: int, called: int) -> np.ndarray:
    """On a grid, as many as were `called` may turn out to be known."""
    search = space.search_space
    box = AlignedBox.within_bounds(search, search.start_low, search.start_high)
    region = Region(search, box, rng)
    none = np.empty((0, search.dimension))
    drawn = region.scattered(_CANDIDATES + count + called, _FEWEST_CANDIDATES + count, none)
    rows = space.to_rows(drawn)
    is_within = (space.start_low <= rows) & (rows <= space.start_high)
    return rows[(is_within | ~space.conditions.active(rows)).all(axis=1)]


def _doubts(
    calls: ModelledCalls, candidates: np.ndarray, pending: np.ndarray
) -> tuple[list[_Doubt], np.ndarray]:
    """Return each output's doubt, and the chance that each candidate's call works.

    A failure shows nothing, but is taken like a pending point, so that it is not tried again.
    """
    space, predictor, doubts = calls.space, Predictor(calls), []
    has_model = calls.worked.sum() >= FEWEST_CALLS
    names = dict.fromkeys([*calls.objectives, *calls.limits]) if has_model else {}
    varying = [name for name in names if np.ptp(calls.columns(name).values[calls.worked], 0).any()]
    points = space.to_coordinates(candidates)
    doubted = [name for name in varying if _has_doubt(predictor, name, points[:_FEWEST_CANDIDATES])]
    unmodelled = calls.evidence.calls.points[~calls.worked if doubted else slice(None)]
    known = np.vstack([unmodelled, space.to_coordinates(pending)])[-_MOST_KNOWN:]
    points = np.vstack([points, known])
    chances = predictor.chance_of_working(candidates) if has_model else np.ones(len(candidates))
    parts = [predictor.model(name).covariance(points) for name in doubted]
    for covariance, noise, sizes in parts or [_prior(space, points)]:
        weights = np.pad(chances, (0, len(known))) * (sizes / sizes.max()) ** 2
        doubts.append(_Doubt(covariance, noise, weights))
        if len(known):
            doubts[-1].condition_on(np.arange(len(candidates), len(points)))
    return doubts, chances


def _has_doubt(predictor: Predictor, name: str, points: np.ndarray) -> bool:
    return bool(predictor.model(name).covariance(points)[0].diagonal().mean() > _LEAST_DOUBT)


def _prior(space: Space, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    search, ones = space.search_space, np.ones(len(points))
    scaling = FeatureScaling.of_box(search, search.start_low, search.start_high)
    kernel = MeanKernel(search.categories)
    embedded = kernel.embed(scaling.features_of(points))
    return kernel.between(embedded, embedded), _FIRST_NOISE * ones, ones
