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
    losses : the value to minimise, which is inf for a failed call.
    """

    points: np.ndarray
    losses: np.ndarray

    @classmethod
    def joined(cls, parts: list[Observations]) -> Observations:
        if len(parts) == 1:
            return parts[0]
        names = vars(parts[0])
        return cls(**{name: np.concatenate([vars(part)[name] for part in parts]) for name in names})

    def __len__(self) -> int:
        return len(self.losses)

    def __getitem__(self, rows: Any) -> Observations:
        return Observations(**{name: column[rows] for name, column in vars(self).items()})

    @property
    def failed(self) -> np.ndarray:
        return np.isinf(self.losses)
