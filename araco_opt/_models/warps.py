"""Output warps: rising maps of values, which keep a few huge ones from flattening the rest.

Values (n,) are first scaled to e, with the least at 0 and the median at 1. A warp keeps e as it is
up to a knee b, and compresses the rest with a scale c:

    min(e, b) + c·log(1 + max(e - b, 0) / c)

A square-root warp has 2·(√u - 1) in place of log u. It makes a quartic loss nearly quadratic.

A model takes the warp under which the values are likeliest, counting the warp's Jacobian (Snelson,
Rasmussen and Ghahramani, Warped Gaussian Processes, 2004).
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from araco_opt._models.algebra import HUGE


@dataclass
class Warp:
    """The formula above, less `shift` and over `spread`. A `knee` of inf gives no compression."""

    lowest: float
    half_unit: float  # values are halved before they are subtracted, so that none overflows
    knee: float = np.inf
    scale: float = 1.0
    shift: float = 0.0
    spread: float = 1.0
    is_root: bool = False

    def __call__(self, values: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore"):
            excess = ((values / 2 - self.lowest / 2) / self.half_unit).clip(-HUGE, HUGE)
        return (self.compress(excess) - self.shift) / self.spread

    def inverse(self, warped: np.ndarray) -> np.ndarray:
        compressed = warped * self.spread + self.shift
        beyond = np.maximum((compressed - self.knee) / self.scale, 0)
        logs = np.minimum(2 * np.log1p(beyond / 2) if self.is_root else beyond, np.log(HUGE))
        excess = np.minimum(compressed, self.knee) + self.scale * np.expm1(logs)
        with np.errstate(over="ignore"):
            return self.lowest + self.half_unit * excess * 2

    def compress(self, excess: np.ndarray) -> np.ndarray:
        logs = self._logs(excess)
        beyond = 2 * np.expm1(logs / 2) if self.is_root else logs
        return np.minimum(excess, self.knee) + self.scale * beyond

    def log_jacobian(self, excess: np.ndarray) -> float:
        power = 0.5 if self.is_root else 1
        return float(-power * self._logs(excess).sum() - len(excess) * np.log(self.spread))

    def _logs(self, excess: np.ndarray) -> np.ndarray:
        return np.log1p(np.maximum(excess - self.knee, 0) / self.scale)


def candidate_warps(
    values: np.ndarray, knee: float, scales: tuple[float, ...], tries_root: bool = False
) -> tuple[list[Warp], np.ndarray, np.ndarray]:
    """Return warps, the values under each (warps, n), and the log of each one's Jacobian.

    The first does not compress, and all leave the median at 1. `tries_root` adds a square-root
    warp with the last of the `scales`. The values must not all be equal.
    """
    lowest = values.min()
    halves = values / 2 - lowest / 2
    median = np.sort(halves)[len(values) // 2]
    identity = Warp(lowest, median or halves[halves > 0].min())
    warps = [Warp(lowest, identity.half_unit, knee, scale) for scale in scales]
    if tries_root:
        warps.append(replace(warps[-1], is_root=True))
    for warp in warps:
        warp.spread = float(warp.compress(np.ones(1))[0])
    excess = identity(values)
    warped = np.array([excess, *(warp.compress(excess) / warp.spread for warp in warps)])
    return [identity, *warps], warped, np.array([0, *(w.log_jacobian(excess) for w in warps)])
