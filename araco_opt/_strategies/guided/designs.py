"""Points spread over a box, for when there is no model to follow."""

from __future__ import annotations

import numpy as np

from araco_opt._colony.surrogate import distances
from araco_opt._space.region import Region

_FIRST_REACH = 0.75
_CANDIDATES_PER_POINT = 4


def first_design(region: Region, size: int, rng: np.random.Generator) -> np.ndarray:
    """Return the starting domain's centre, and a Latin hypercube over its middle."""
    shares = _latin_hypercube(size - 1, region.dimension, rng)
    shares = np.where(region.ordered, 0.5 + _FIRST_REACH * (shares - 0.5), shares)
    shares = np.vstack([np.where(region.ordered, 0.5, rng.random(region.dimension)), shares])
    return region.snap(region.start_low + shares * (region.start_high - region.start_low))


def design(
    region: Region,
    low: np.ndarray,
    high: np.ndarray,
    size: int,
    known: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """Return a Latin hypercube, or with `known` points, those of a larger one far from them."""
    if not len(known):
        return region.snap(low + _latin_hypercube(size, region.dimension, rng) * (high - low))
    candidates = _latin_hypercube(_CANDIDATES_PER_POINT * size, region.dimension, rng)
    known = np.clip((known - low) / np.where(high > low, high - low, 1), -9, 9)
    gaps, chosen = distances(candidates, known).min(axis=1), []
    for _ in range(size):
        chosen.append(candidates[gaps.argmax()])
        gaps = np.minimum(gaps, np.linalg.norm(candidates - chosen[-1], axis=1))
    return region.snap(low + np.array(chosen) * (high - low))


def _latin_hypercube(size: int, dimension: int, rng: np.random.Generator) -> np.ndarray:
    # scipy's own spawns a generator from `rng`, by a count that is not part of its saved state.
    strata = rng.permuted(np.tile(np.arange(size), (dimension, 1)), axis=1).T
    return (strata + rng.random(strata.shape)) / max(size, 1)
