"""Change one variable of a mixture, or of any linear equalities, so that they still hold."""

from __future__ import annotations

import numpy as np

from araco_opt._space.space import Space
from araco_opt._space.variables import Range

_LEAST_WEIGHT = 1e-6  # of the largest share, so that a share of 0 moves once no other can
_ROUNDING = 1e-9  # of the sum of an equality's terms
_FLAT = 2e-3  # Calls that scatter less in some direction, as a share of their ranges, are tied.


def compensated(
    space: Space, matrix: np.ndarray, rows: np.ndarray, moved: np.ndarray, ends: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Restore ``matrix @ row`` by the entries in which `moved` is still equal to `rows`.

    They change in proportion to their sizes (Cox, A note on polynomial response functions for
    mixtures, 1971), as far as their steps and their lower and upper `ends` allow. Return the new
    rows, and mark those for which it succeeded.
    """
    shares = np.flatnonzero(matrix.any(axis=0))
    sizes = np.abs(rows[:, shares]).max(initial=0) or 1
    weights = np.maximum(np.abs(rows) / sizes, _LEAST_WEIGHT) * (moved == rows) * matrix.any(axis=0)
    # Whole shares are rounded one by one, and each time the others make up for that too.
    for column in [None, *shares[space.whole[shares]]]:
        if column is not None:
            moved[:, column], weights[:, column] = space.rounded(moved)[:, column], 0
        for _ in shares:
            weighted = weights[:, :, None] * matrix.T
            gaps = ((rows - moved) @ matrix.T)[:, :, None]
            wanted = moved + (weighted @ np.linalg.pinv(matrix @ weighted) @ gaps)[:, :, 0]
            moved = np.where(weights > 0, wanted.clip(*ends), moved)
            if (moved == wanted).all():
                break
            weights[moved != wanted] = 0
    slack = _ROUNDING * (np.abs(rows) + np.abs(moved)) @ np.abs(matrix.T)
    return moved, np.asarray((np.abs((rows - moved) @ matrix.T) <= slack).all(axis=1))


def equalities_met_by(space: Space, rows: np.ndarray) -> np.ndarray:
    """Return the matrix of the linear equalities that all these rows meet."""
    widths = np.ptp(rows, axis=0)
    is_plain = [isinstance(each, Range) and not each.when for each in space.variables.values()]
    columns = np.flatnonzero((widths > 0) & is_plain)
    if len(rows) <= len(columns) or not len(columns):  # so few would meet some by chance
        return rows[:0]
    scaled = (rows - rows.mean(axis=0))[:, columns] / widths[columns]
    _, sizes, directions = np.linalg.svd(scaled / np.sqrt(len(rows)), full_matrices=False)
    normals, scatter = directions[sizes < _FLAT], sizes[sizes < _FLAT].max(initial=_ROUNDING)
    matrix = np.zeros((len(normals), len(widths)))
    matrix[:, columns] = normals * (np.abs(normals) > 5 * scatter) / widths[columns]
    return matrix
