"""The merit function, by which a local search on several outputs compares calls and predictions."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from araco_opt._trials.layout import OutputLayout

_AIM = 0.01  # the share of an equality's tolerance that steps aim within
_CAP = 1e100  # on margins, whose squares must stay finite


@dataclass(frozen=True)
class Merit:
    """loss + penalty·|violations|, an exact penalty function (Nocedal and Wright, 2006, ch. 17).

    Everything is divided by how much it changes across the trust region, so the outputs' units do
    not matter.

    Attributes
    ----------
    loss_scale, scales : those changes, for the loss and for each limited column. A column with a
        scale of inf is left out.
    """

    layout: OutputLayout
    loss_scale: float
    scales: np.ndarray
    penalty: float = 1.0

    def margins(self, outputs: np.ndarray) -> np.ndarray:
        """Return how far within its lower limit each column is, and then within its upper one."""
        layout = self.layout
        limited, band = layout.limited(outputs), _AIM * layout.tolerances
        with np.errstate(over="ignore", invalid="ignore"):
            inside = [limited - (layout.low - band), layout.high + band - limited]
            sides = [np.where(self.scales < np.inf, side / self.scales, _CAP) for side in inside]
        return np.maximum(np.minimum(np.concatenate(sides, axis=-1), _CAP), -_CAP)

    def violation(self, outputs: np.ndarray, back_off: np.ndarray | float = 0) -> np.ndarray:
        """`back_off` tightens each of the `margins`."""
        return np.linalg.norm(np.minimum(self.margins(outputs) - back_off, 0), axis=-1)

    def change(
        self, outputs: np.ndarray, centre: np.ndarray, back_off: np.ndarray | float = 0
    ) -> np.ndarray:
        """Return the merit of each row of `outputs` less that of `centre`, or inf for NaN."""
        with np.errstate(over="ignore", invalid="ignore"):
            rise = (self.layout.losses(outputs) - self.layout.losses(centre)) / self.loss_scale
            worse = self.violation(outputs, back_off) - self.violation(centre)
            return np.fmin(rise + self.penalty * worse, np.inf)

    def real_change(self, outputs: np.ndarray, centre: np.ndarray) -> float:
        """Return `change` for a real call. If a column that is left out has moved, that decides."""
        both = self.layout.column_violations(np.vstack([outputs, centre]))
        now, before = both[:, np.isinf(self.scales)]
        if (now > before).any():
            return np.inf
        change = float(self.change(outputs, centre))
        return -_CAP if change < np.inf and (now < before).any() else change
