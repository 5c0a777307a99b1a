"""Meet linear equalities by solving each for one variable, which is then not searched."""

from __future__ import annotations

import numpy as np

from araco_opt._space.constraints import Linear

_NEGLIGIBLE = 1e-10  # of the largest term of an equality


class Elimination:
    """The `dependent` variables equal ``offsets + row @ rates``. Their own rates are 0.

    `widths` are those of the starting ranges, and 0 for a constant.
    """

    def __init__(
        self, equalities: Linear, constants: np.ndarray, widths: np.ndarray, whole: np.ndarray
    ) -> None:
        free = widths > 0
        sides = equalities.low - equalities.matrix @ np.where(free, 0, constants)
        system = np.column_stack([equalities.matrix * free, sides])
        sizes = np.abs(equalities.matrix) @ (widths + np.abs(constants)) + np.abs(equalities.low)
        pivots: dict[int, int] = {}
        for row, size in enumerate(sizes):
            system[row, :-1] *= np.abs(system[row, :-1]) * widths > _NEGLIGIBLE * size
            if not system[row, :-1].any():  # it repeats or contradicts the others
                if abs(system[row, -1]) > _NEGLIGIBLE * size:
                    raise ValueError(
                        "The linear equalities in constraints have no solution. Check whether "
                        "they contradict each other, or a variable that is fixed."
                    )
                continue
            pivots[column := _pivot(system[row, :-1], widths, whole)] = row
            solved = system[row] / system[row, column]
            system -= np.outer(system[:, column], solved)
            system[row] = solved
        self.dependent = np.isin(np.arange(len(widths)), list(pivots))
        solutions = system[[pivots[column] for column in sorted(pivots)]]
        self.offsets, self.rates = solutions[:, -1], -(solutions[:, :-1] * ~self.dependent).T

    def solve(self, rows: np.ndarray) -> np.ndarray:
        """Return the values that the linear equalities give the dependent variables."""
        return self.offsets + rows @ self.rates

    def span(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """Return the minimum and the maximum of the dependent variables over a box."""
        radius = (high / 2 - low / 2) @ np.abs(self.rates)
        return self.solve(low / 2 + high / 2) + np.array([-radius, radius])

    def centred(self, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Narrow a box so that its centre moves to the nearest point that meets the equalities."""
        middle, widths = (low + high) / 2, high - low
        normals = (np.eye(len(low))[:, self.dependent] - self.rates).T * widths
        gaps = self.solve(middle) - middle[self.dependent]
        moved = middle + widths * np.linalg.lstsq(normals, gaps, rcond=None)[0]
        half = np.minimum(moved - low, high - moved)
        narrowed = (half > widths / 1000) & self.rates.any(axis=1)
        return np.where(narrowed, moved - half, low), np.where(narrowed, moved + half, high)


def _pivot(coefficients: np.ndarray, widths: np.ndarray, whole: np.ndarray) -> int:
    """Choose the variable to solve for: the real one with the largest coefficient times width.

    If all are whole numbers, choose the smallest coefficient, which is likeliest to give a whole
    solution.
    """
    magnitudes = np.abs(coefficients)
    if (magnitudes * ~whole).any():
        return int(np.argmax(magnitudes * widths * ~whole))
    return int(np.lexsort((-widths, np.where(magnitudes > 0, magnitudes, np.inf)))[0])
