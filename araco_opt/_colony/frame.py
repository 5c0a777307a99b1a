"""A domain whose axes can turn: centre + axes · [-1, 1]^d."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

_LARGEST_ASPECT = 1e12


@dataclass
class Frame:
    """The domain over the ordered coordinates.

    `axes` is in `units`, half the starting widths, so that variables of any scale turn together.
    It is kept symmetric, which keeps each local coordinate as close to its variable as it can be.
    """

    centre: np.ndarray
    units: np.ndarray
    axes: np.ndarray

    @classmethod
    def of_box(cls, low: np.ndarray, high: np.ndarray, units: np.ndarray) -> Frame:
        return cls((low + high) / 2, units, np.diag((high - low) / 2 / units))

    def box(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the smallest upright box that holds the domain."""
        reach = np.abs(self.axes).sum(axis=1) * self.units
        return self.centre - reach, self.centre + reach

    def extents(self) -> np.ndarray:
        """Return how far a step of local length 1 can change each coordinate."""
        return np.linalg.norm(self.axes, axis=1) * self.units

    def to_points(self, local: np.ndarray) -> np.ndarray:
        return self.centre + local @ self.axes * self.units

    def local_map(self) -> np.ndarray:
        """Return the matrix that takes rows of offsets from the centre to local coordinates."""
        return np.linalg.inv(self.axes) / self.units[:, None]

    def reshape(self, stretch: np.ndarray, widths: np.ndarray) -> None:
        """Apply a linear map, given in local coordinates. No axis outgrows a box of `widths`."""
        axes = self.axes @ stretch
        relative = axes * (self.units / widths)[:, None]
        if np.linalg.norm(relative, axis=1).max() > 1:
            _, excess, local = np.linalg.svd(relative)
            axes = axes @ local.T / np.maximum(excess, 1)
        directions, lengths, _ = np.linalg.svd(axes)
        lengths = np.maximum(lengths, max(lengths[0] / _LARGEST_ASPECT, 1e-100))
        self.axes = directions * lengths @ directions.T

    def straighten(self, which: np.ndarray, extents: np.ndarray) -> None:
        """Give the coordinates in `which` upright axes of their own, with these extents."""
        self.axes[which], self.axes[:, which] = 0, 0
        self.axes[which, which] = (extents / self.units)[which]


def symmetric_exp(matrix: np.ndarray) -> np.ndarray:
    values, vectors = np.linalg.eigh(matrix)
    return vectors * np.exp(values) @ vectors.T


def curvature_turn(hessian: np.ndarray, slope: np.ndarray) -> np.ndarray:
    """Return the log of the stretch, of volume 1, that would even out the model's curvature."""
    curvatures, directions = np.linalg.eigh(hessian)
    curvatures = np.abs(curvatures)
    # On a slope, slight curvature means little, and must not make a needle of the domain.
    floor = 5e-4 * curvatures.max() + 0.2 * np.linalg.norm(slope) + 1e-300
    logs = np.log(curvatures + floor)
    logs = np.clip(logs - logs.mean(), -4, 4)
    return directions * (logs.mean() - logs) / 2 @ directions.T


def likelihood_turn(gradient: np.ndarray) -> np.ndarray:
    """Return the log of a stretch, of volume 1, under which the model explains its data better."""
    gains, directions = np.linalg.eigh(gradient)
    gains = gains - gains.mean()
    return directions * -gains / max(np.abs(gains).max(), 2) @ directions.T
