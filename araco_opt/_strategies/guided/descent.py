"""One descent: a domain that follows its best point until there is no more to gain."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from araco_opt._colony.frame import Frame, symmetric_exp
from araco_opt._colony.surrogate import Tuning
from araco_opt._space.region import Region

# Changes of the domain's log size per call, at five variables. A step's length is its root mean
# square in local coordinates, which is 1 at a corner.
_GROWTH, _LONG_STEP = 0.6, 0.33
_SHRINK, _SHRINK_IN_RESCAN = 0.14, 0.085
_SHORT_STEP, _SHORT_SUCCESS, _SHORT_FAILURE = 0.25, 0.2, 0.07
_LEAST_DEPTH, _LEAST_DEPTH_PER_VARIABLE = 1.3, 0.45  # before a trailing descent may give up
_HOPELESS = 0.08
_GATHERED = 1e-4  # of half the starting widths
_LEAST_SWITCH_CHANCE = 0.15


def pace(dimension: int) -> float:
    """Return how much one call may change the domain, relative to five variables."""
    return float((dimension / 5) ** -0.7)


@dataclass
class Descent:
    """It begins with scouts, spread over the domain, unless it rescans around the best point."""

    frame: Frame
    centre: np.ndarray  # all coordinates, categories too
    value: float = math.inf
    to_beat: float = math.inf  # the best value of earlier descents
    pool: list[int] = field(default_factory=list)  # rows of the archive that the model may use
    scouts_due: int = 0
    scouts: np.ndarray | None = None
    rescanning: bool = False  # around the best point, with no improvement yet
    depth: float = 0.0  # the log size lost since the start, or since the domain was at its largest
    steps: int = 0
    failures: int = 0  # in a row
    movement: float = 1.0  # the longest recent move, fading
    switch_chance: float = 1.0
    tunings: list[Tuning] = field(default_factory=lambda: [Tuning(), Tuning()])
    turn: np.ndarray | None = None  # the log of the stretch that the last model asks for per call
    noisy_resize: float = 0.0
    noisy_centre: np.ndarray | None = None
    over: bool = False

    def coarse(self, region: Region) -> np.ndarray:
        """Mark the coordinates in which the least change is a leap: the domain is one step wide."""
        coarse = ~region.ordered
        coarse[region.ordered] = (
            self.frame.extents() <= 1.001 * region.steps(self.centre)[region.ordered]
        )
        return coarse

    def move_to(self, point: np.ndarray, value: float, region: Region) -> None:
        self.centre, self.value = point.copy(), value
        self.frame.centre = point[region.ordered]

    def adjust(
        self, points: np.ndarray, values: np.ndarray, in_flight: int, region: Region
    ) -> None:
        """Move, resize and turn the domain by a batch of results, best first."""
        ordered, dimension = region.ordered, region.dimension
        offsets = (points - self.centre)[:, ordered]
        local = np.clip(offsets @ self.frame.local_map(), -1e30, 1e30)
        lengths = np.sqrt((local**2).sum(axis=1) / max(ordered.sum(), 1))
        shortness = np.log(np.clip(lengths / _SHORT_STEP, 0.05, 1))
        switched = (points != self.centre)[:, self.coarse(region)].any(axis=1)
        changes = _SHORT_FAILURE * shortness - _SHRINK
        if self.rescanning:
            changes[:] = -_SHRINK_IN_RESCAN
        # A worse category, or an equal value on a plateau, is a poor reason to look closer.
        changes *= np.where(switched | (values == self.value), 0.5, 1) * (values >= self.value)
        # Points chosen together could not learn from each other, so more of them fail.
        change = pace(dimension) * changes.sum() / math.sqrt(in_flight)
        self.steps += len(values)
        self.movement *= max(1 - 3 / (dimension + 2), 0.25) ** len(values)
        self._update_switch_chance(switched, values, region)
        if values[0] < self.value:
            change += _GROWTH * min(lengths[0] / _LONG_STEP, 1) ** 2
            change += _SHORT_SUCCESS * shortness[0] * pace(dimension) * (not switched[0])
            move = np.abs(offsets[0] / self.frame.units).max(initial=0)
            self.movement, self.failures, self.rescanning = max(self.movement, move), 0, False
            self.move_to(points[0], float(values[0]), region)
        else:
            self.failures += len(values)
        self.depth = max(self.depth - change, 0)
        self.reshape(max(change, -2), math.sqrt(len(values) ** 2 / in_flight), region)

    def follow_model(self, calls: int, region: Region) -> None:
        """Adjust the domain as the last model advised, since a noisy value proves nothing."""
        if self.noisy_centre is not None:
            self.move_to(self.noisy_centre, self.value, region)
        self.reshape(self.noisy_resize * math.sqrt(calls), calls, region)

    def reshape(self, log_factor: float, calls: float, region: Region) -> None:
        """Resize, apply `calls` calls' worth of turning, and keep to the region's limits."""
        ordered = region.ordered
        if not ordered.any():
            return
        stretch = (
            np.eye(ordered.sum()) if self.turn is None else symmetric_exp(min(calls, 3) * self.turn)
        )
        self.frame.reshape(math.exp(log_factor) * stretch, (region.high - region.low)[ordered])
        steps = region.steps(self.centre)[ordered]
        self.frame.straighten(self.frame.extents() < steps, steps)

    def is_spent(self, results: np.ndarray, first_spread: float, region: Region) -> bool:
        """Tell, from the `results` of the pool, whether further calls would be wasted here."""
        dimension = region.dimension
        if self.steps <= dimension:
            return False
        results = results[np.isfinite(results[:, -1])]
        best = results[results[:, -1].argsort(kind="stable")[: 2 * dimension + 2]]
        spread = float(best[-1, -1]) - float(best[0, -1]) if len(best) > 1 else math.inf
        fine = ~self.coarse(region)[region.ordered]
        offsets = (best[:, :-1] - self.centre)[:, region.ordered] / self.frame.units
        # A start far up a steep slope makes any later spread look small, so the points must agree.
        gathered = np.abs(offsets[:, fine]).max(initial=0) < _GATHERED
        settled = spread <= 1e-12 * first_spread and self.movement < 2e-5 and gathered
        converged = settled or spread <= 1e-14 * abs(self.value)
        trailing = self.rescanning or spread < _HOPELESS * (self.value - self.to_beat)
        return bool(
            (converged and (spread > 0 or self.failures > dimension))
            or (trailing and self.depth > min(_LEAST_DEPTH_PER_VARIABLE * dimension, _LEAST_DEPTH))
            or (fine.any() and np.abs(self.frame.axes[fine]).max() < 1e-13)
            or self.failures > 12 * dimension + 10
        )

    def _update_switch_chance(
        self, switched: np.ndarray, values: np.ndarray, region: Region
    ) -> None:
        if (switched & (values < self.value)).any():
            self.switch_chance = 1.0
        elif switched.any():
            neighbours = np.where(region.ordered, 2, region.categories - 1)[
                self.coarse(region)
            ].sum()
            faded = self.switch_chance * math.exp(-switched.sum() / max(neighbours, 1))
            self.switch_chance = max(faded, _LEAST_SWITCH_CHANCE)
