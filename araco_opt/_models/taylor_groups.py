"""`TaylorGP`s for outputs of which some calls lack some, with one for each group of columns."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from araco_opt._models.corrected_gp import CorrectedGP
from araco_opt._models.taylor_gp import TaylorGP

_MOST_GROUPS = 4  # each costs a fit


class TaylorGroups:
    """A `TaylorGP` whose values may be NaN. Columns that the same calls lack share a model.

    If there are many such groups, the smallest are merged, and use the calls that have them all. A
    column that no call has is predicted as 0. The best call comes first.
    """

    def __init__(self, plain: int) -> None:
        self._plain = plain

    def fit(self, features: np.ndarray, values: np.ndarray) -> TaylorGroups:
        known = ~np.isnan(values)
        _, numbers, sizes = np.unique(known.T, axis=0, return_inverse=True, return_counts=True)
        places = np.argsort(-sizes, kind="stable").argsort()[numbers.ravel()].clip(max=_MOST_GROUPS)
        self._groups: list[tuple[np.ndarray, TaylorGP]] = []
        for place in np.unique(places):
            columns = np.flatnonzero(places == place)
            rows = known[:, columns].all(axis=1)
            rows |= not rows.any()
            gp = TaylorGP(plain=int(np.count_nonzero(columns < self._plain)))
            gp.fit(features[rows], np.nan_to_num(values[np.ix_(rows, columns)]))
            self._groups.append((columns, gp))
        self._order = np.concatenate([columns for columns, _ in self._groups]).argsort()
        self._in_best = known[0]
        return self

    def predict(self, features: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        mean, deviation = self._joined(lambda gp: np.array(gp.predict(features)))
        return mean, deviation

    def mean(self, features: np.ndarray) -> np.ndarray:
        return self._joined(lambda gp: gp.mean(features))

    def jacobian(self, point: np.ndarray, mean: np.ndarray | None = None) -> np.ndarray:
        return self._joined(lambda gp: gp.jacobian(point).T).T

    def condition_on(self, pending: np.ndarray) -> None:
        for _, gp in self._groups:
            gp.condition_on(pending)

    def gradient_covariance(self, weights: np.ndarray) -> np.ndarray:
        """Return that of the least known group. One that the best call lacks does not count.

        Such outputs are undefined where the search stands, so no step nearby would show them.
        """
        counted = [(columns, gp) for columns, gp in self._groups if self._in_best[columns].any()]
        covariances = [gp.gradient_covariance(weights[columns]) for columns, gp in counted]
        return max(covariances, key=np.trace)

    def curvature(self, weights: np.ndarray) -> np.ndarray:
        return np.sum([gp.curvature(weights[columns]) for columns, gp in self._groups], axis=0)

    def _joined(self, part: Callable[[TaylorGP], np.ndarray]) -> np.ndarray:
        return np.concatenate([part(gp) for _, gp in self._groups], axis=-1)[..., self._order]


TaylorModel = TaylorGP | TaylorGroups | CorrectedGP
