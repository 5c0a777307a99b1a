"""Where a new descent begins: at the start, on a plateau, and after stagnation."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from araco_opt._colony.frame import Frame
from araco_opt._space.region import Region
from araco_opt._strategies.guided.descent import Descent

_PLATEAU_GROWTH, _PLATEAU_LEVELS = 2.5, 15  # out to a million starting widths
_RESCAN_FIRST, _RESCAN_RATIO, _RESCAN_LEVELS = 0.4, 3.7, 5
_LEAST_SEPARATION = 0.05


@dataclass
class Expansion:
    """Fresh descents from scouts take turns with rescans around the best point."""

    restarts: int = 0
    rescans: int = 0
    plateaus: int = 0
    surveyed: bool = False  # the survey's best point has been handed to a descent

    def first(self, region: Region, scouts: int) -> Descent:
        return _scouting(region, _middle(region), _units(region), scouts)

    def from_survey(self, region: Region, archive: np.ndarray, half: np.ndarray) -> Descent:
        """Return a descent around the best point, which the survey has found."""
        self.surveyed = True
        best = archive[archive[:, -1].argmin()]
        descent = _around(region, best, _fitted(region, best[:-1], half))
        descent.pool = list(range(len(archive)))
        return descent

    def off_plateau(
        self, region: Region, last: Descent, reach: np.ndarray, rng: np.random.Generator
    ) -> Descent:
        """Widen, beyond the survey's `reach`, since the values show no way to go."""
        self.plateaus += 1
        level = float(min(self.plateaus - self.plateaus // 4, _PLATEAU_LEVELS))
        least = 2 * reach
        # Now and then look closer again, since a small target may have been missed.
        if self.plateaus % 4 == 0 or level == _PLATEAU_LEVELS:
            level, least = max(rng.uniform(-level / 2, level), 0), least / 2
        half = np.maximum(_units(region) * _PLATEAU_GROWTH**level, least)
        descent = _scouting(region, _middle(region), half, max(region.dimension + 1, 3))
        descent.pool, descent.to_beat = last.pool[-20 * region.dimension :], last.to_beat
        return descent

    def after(
        self,
        region: Region,
        archive: np.ndarray,
        size: int,
        reach: np.ndarray,
        rng: np.random.Generator,
    ) -> Descent:
        """Return the descent that follows one that is spent. A model holds `size` results."""
        best = archive[archive[:, -1].argmin()]
        point, value, units = best[:-1], float(best[-1]), _units(region)
        middle = _middle(region)
        travelled = np.abs((point - middle) / units)[region.ordered].max(initial=0)
        half = units * max(0.75 * travelled, 1)
        self.restarts += 1
        if self.restarts % 2:
            turn = (self.restarts + 1) // 2
            factor = min(turn & -turn, 2**20)  # 1, 2, 1, 4, 1, 2, 1, 8, ...
            centre = middle if travelled <= 1 else point
            half = np.maximum(half * factor, reach)
            descent = _scouting(region, centre, half, max(2 * region.dimension, 3))
        else:
            share = _RESCAN_FIRST * np.exp(-0.4 * rng.random())
            tries = max(5 - region.dimension, 1)  # at each scale; in few variables they are cheap
            half = half * share / _RESCAN_RATIO ** (self.rescans // tries % _RESCAN_LEVELS)
            self.rescans += 1
            half = _fitted(region, point, half)
            descent = _around(region, best, half)
            descent.rescanning = True
            descent.pool = _spread_out(archive, point, np.where(region.ordered, half, 1), 3 * size)
        descent.to_beat = value
        return descent


def starts_on_plateau(region: Region, archive: np.ndarray) -> bool:
    """Tell whether most of the starting domain ties for the best value, and can be left."""
    points, values = archive[:, :-1], archive[:, -1]
    inside = ((region.start_low <= points) & (points <= region.start_high)).all(axis=1)
    ties = np.count_nonzero(values[inside] == values.min())
    can_grow = (region.low < region.start_low) | (region.start_high < region.high)
    return bool(can_grow.any() and ties >= 3 and 2 * ties > inside.sum())


def _middle(region: Region) -> np.ndarray:
    return (region.start_low + region.start_high) / 2


def _units(region: Region) -> np.ndarray:
    return np.maximum((region.start_high - region.start_low) / 2, np.finfo(float).tiny)


def _scouting(region: Region, centre: np.ndarray, half: np.ndarray, count: int) -> Descent:
    ordered, half = region.ordered, np.maximum(half, region.steps(region.snap(centre)) / 2)
    low, high = np.maximum(centre - half, region.low), np.minimum(centre + half, region.high)
    frame = Frame.of_box(low[ordered], high[ordered], _units(region)[ordered])
    return Descent(frame, region.snap((low + high) / 2), scouts_due=count)


def _fitted(region: Region, point: np.ndarray, half: np.ndarray) -> np.ndarray:
    """Return half-widths of at least a step, and at most the width of the limits."""
    return np.maximum(np.minimum(half, region.high - region.low), region.steps(point))


def _around(region: Region, result: np.ndarray, half: np.ndarray) -> Descent:
    point, value, ordered, units = result[:-1], float(result[-1]), region.ordered, _units(region)
    frame = Frame(point[ordered], units[ordered], np.diag((half / units)[ordered]))
    return Descent(frame, point.copy(), value, to_beat=value)


def _spread_out(archive: np.ndarray, centre: np.ndarray, half: np.ndarray, count: int) -> list[int]:
    """Return good results near the domain, with only one from each cluster."""
    local = np.clip((archive[:, :-1] - centre) / half, -1e30, 1e30) / np.sqrt(len(centre))
    remote = np.ceil(np.maximum(np.linalg.norm(local, axis=1), 2))
    left, kept = np.lexsort((archive[:, -1], remote)), list[int]()
    while len(left) and len(kept) < count:
        kept.append(int(left[0]))
        left = left[np.linalg.norm(local[left] - local[left[0]], axis=1) > _LEAST_SEPARATION]
    return kept
