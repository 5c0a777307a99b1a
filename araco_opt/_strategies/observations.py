"""Calls as strategies see them."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

_NO_OUTPUTS = np.empty((0, 0))


@dataclass
class Observations:
    """A row for each call. Indexing by rows gives the observations of those calls.

    Attributes
    ----------
    points : the coordinates.
    losses : the value to minimise, which is inf for a failed call.
    outputs : the columns of the named outputs that the goal needs, which are NaN for a failed call.
    """

    points: np.ndarray
    losses: np.ndarray
    outputs: np.ndarray = field(default_factory=lambda: _NO_OUTPUTS)

    def __post_init__(self) -> None:
        if self.outputs is _NO_OUTPUTS:
            self.outputs = self.points[:, :0]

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
