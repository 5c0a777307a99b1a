"""Each variable's total effect on what a model predicts (Jansen, 1999).

That is the mean squared change when the variable alone is drawn anew, between points that count.
"""

from __future__ import annotations

import numpy as np

from araco_opt._models.algebra import distances
from araco_opt._space.variables import Choices
from araco_opt.plot._quantity import Quantity
from araco_opt.plot._region import Region
from araco_opt.plot._scales import chosen_keys

_DRAWS, _SWEEPS, _MOST_CALLS = 400, 3, 500
_ONE_ERROR = 0.68  # the confidence of an interval of one standard error
# The model's error, as a share of the standard deviation of its predictions, makes the shares rough
# beyond the first figure, and void beyond the others. Pure noise has exceeded those in trial runs.
# Without `noisy`, the error includes the scatter of the calls, so more of it is bearable.
_ROUGH, _VOID_IF_NOISY, _VOID_IF_EXACT = 0.5, 0.7, 2.0


class Effects:
    """Points count within the ranges of the calls, where constraints are met and calls work.

    Attributes
    ----------
    entries : by column, the values that a variable is drawn from, in the order of its axis.
    shares : by column, its share of the sum of the effects.
    are_rough, are_void : whether the model's error is large beside the effects, or hides them.
    """

    def __init__(self, region: Region, quantity: Quantity) -> None:
        self._region, self._rng = region, np.random.default_rng(0)
        space, called = region.space, region.called
        self._box = region.box.clip(called.min(axis=0), called.max(axis=0))
        columns = [space.keys.index(key) for key in chosen_keys(region.result, None)]
        self.entries = {column: self._entries(column) for column in columns}
        rows = self._spread(called[self._rng.integers(len(called), size=_DRAWS)])
        rows = np.vstack([region.answer, rows[self._counts(rows)]])
        values = quantity.elements(rows)
        unit = np.abs(values).max() or 1  # so that no square overflows
        effects = []
        for column in columns:
            moved, is_possible = self._redrawn(rows, np.full(len(rows), column))
            changes = (quantity.elements(moved) / unit - values / unit) ** 2
            counts = is_possible & self._counts(moved)
            effects.append(changes[counts].sum() / max(counts.sum(), 1))
        self.shares = dict(zip(columns, np.array(effects) / (sum(effects) or 1), strict=True))
        low, high = quantity.element_intervals(rows, _ONE_ERROR) / unit
        spread = (values / unit).var(axis=0).sum()
        void = _VOID_IF_NOISY if region.predictor.calls.is_noisy else _VOID_IF_EXACT
        # Beside a fit that diverged, errors are boundless. That must not hide the rest.
        errors = np.hypot.reduce(high / 2 - low / 2, axis=1, initial=0)
        error = np.mean(np.minimum(errors, 2 * void * np.sqrt(spread)) ** 2)
        self.are_rough = error > _ROUGH**2 * spread
        self.are_void = error > void**2 * spread or not any(effects)

    def _entries(self, column: int) -> np.ndarray:
        """Of a choice that no call with a value has had, the model knows nothing."""
        region = self._region
        entries = region.grid(column, self._box)[1]
        if isinstance(region.space.variables[region.space.keys[column]], Choices):
            return entries[np.isin(entries, region.called[:, column])]
        return entries

    def _spread(self, rows: np.ndarray) -> np.ndarray:
        """Let rows walk from the calls all over the allowed region, however thin it is."""
        for _ in range(_SWEEPS):
            orders = self._rng.permuted(np.tile(list(self.entries), (len(rows), 1)), axis=1)
            for columns in orders.T:
                moved, is_possible = self._redrawn(rows, columns)
                rows = np.where(is_possible[:, None], moved, rows)
        return rows

    def _redrawn(self, rows: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        entries = np.empty(len(rows))
        for column in np.unique(columns):
            is_drawn = columns == column
            entries[is_drawn] = self._rng.choice(self.entries[column], is_drawn.sum())
        moved, is_mixed = self._region.moved(rows, columns, entries, self._box)
        return moved, is_mixed & self._region.allows(moved)

    def _counts(self, rows: np.ndarray) -> np.ndarray:
        region = self._region
        return region.works(rows) & (self._are_near(rows) if region.lacks_constraints else True)

    def _are_near(self, rows: np.ndarray) -> np.ndarray:
        """Mark the rows that are no farther from a call than some call is from all others."""
        space, called = self._region.predictor.space, self._region.called
        called = space.to_coordinates(called[:: len(called) // _MOST_CALLS + 1])
        widths = np.where(np.ptp(called, axis=0) > 0, np.ptp(called, axis=0), 1)
        gaps = np.sort(distances(called / widths, called / widths), axis=1)[:, :2].max()
        return distances(space.to_coordinates(rows) / widths, called / widths).min(axis=1) <= gaps
