"""Trials as strategies see them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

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
    ids : the trial that it is a view of.
    stderr : the error that was told of each output, or NaN.
    given : the outputs with NaN where they hold stand-ins, or None if none does.
    """

    points: np.ndarray
    losses: np.ndarray
    violations: np.ndarray
    outputs: np.ndarray
    costs: np.ndarray
    ids: np.ndarray
    stderr: np.ndarray
    given: np.ndarray | None = None

    @classmethod
    def joined(cls, parts: list[Observations]) -> Observations:
        if len(parts) == 1:
            return parts[0]
        columns = zip(*(part.columns.values() for part in parts), strict=True)
        has_stand_ins = any(part.given is not None for part in parts)
        given = np.concatenate([part.known for part in parts]) if has_stand_ins else None
        return Observations(*map(np.concatenate, columns), given=given)  # type: ignore[misc]

    @property
    def columns(self) -> dict[str, np.ndarray]:
        names = "points", "losses", "violations", "outputs", "costs", "ids", "stderr"
        return {name: getattr(self, name) for name in names}

    @property
    def known(self) -> np.ndarray:
        """The outputs that models may learn from, with NaN for the others."""
        return self.outputs if self.given is None else self.given

    def __len__(self) -> int:
        return len(self.losses)

    def __getitem__(self, rows: Any) -> Observations:
        return Observations(
            self.points[rows],
            self.losses[rows],
            self.violations[rows],
            self.outputs[rows],
            self.costs[rows],
            self.ids[rows],
            self.stderr[rows],
            None if self.given is None else self.given[rows],
        )

    @property
    def failed(self) -> np.ndarray:
        return self.losses == np.inf

    @property
    def feasible(self) -> np.ndarray:
        return self.violations == 0

    def with_failures(self, failed: np.ndarray) -> Observations:
        """Return the calls, with the marked ones as failures too."""
        losses, violations = np.where(failed, np.inf, [self.losses, self.violations])
        given = None if self.given is None else np.where(failed[:, None], np.nan, self.given)
        return replace(self, losses=losses, violations=violations, given=given)


class Outside(NamedTuple):
    """Calls that the search may not make, which inform its global model all the same.

    `offsets` has a column for each way in which they differ beyond what their coordinates say, such
    as by a variable that is now fixed. It is scaled to about -1 to 1, and is 0 for allowed points.
    """

    calls: Observations
    offsets: np.ndarray
