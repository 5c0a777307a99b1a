"""Calls as strategies see them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass
class Observations:
    """A row for each call. Indexing by rows gives the observations of those calls.

    Attributes
    ----------
    points : the coordinates.
    losses : the objective with the sign that makes lower better, or the first of several. It says
        nothing of the limits. It is inf for a failed call.
    violations : by how much the call misses the limits on outputs: 0 if it meets all, and inf if
        it failed.
    outputs : the objective's columns and then the limited ones, as the call gave them, or NaN.
    costs : what the call cost, or NaN.
    """

    points: np.ndarray
    losses: np.ndarray
    violations: np.ndarray
    outputs: np.ndarray
    costs: np.ndarray

    @classmethod
    def joined(cls, parts: list[Observations]) -> Observations:
        if len(parts) == 1:
            return parts[0]
        names = vars(parts[0])
        return cls(**{name: np.concatenate([vars(part)[name] for part in parts]) for name in names})

    def __len__(self) -> int:
        return len(self.losses)

    def __getitem__(self, rows: Any) -> Observations:
        return Observations(*[column[rows] for column in vars(self).values()])

    @property
    def failed(self) -> np.ndarray:
        return self.losses == np.inf

    @property
    def feasible(self) -> np.ndarray:
        return self.violations == 0

    def with_failures(self, failed: np.ndarray) -> Observations:
        """Return the calls, with the marked ones as failures too."""
        losses, violations = np.where(failed, np.inf, [self.losses, self.violations])
        return Observations(self.points, losses, violations, self.outputs, self.costs)
