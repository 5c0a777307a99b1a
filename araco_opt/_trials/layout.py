"""Which of a call's output columns are the objective's, and what limits the others have."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from araco_opt._trials.observations import Observations

EQUALITY_TOLERANCE = 1e-6
_SIZING_CALLS = 10
_FLOAT = np.finfo(float)


@dataclass
class OutputLayout:
    """It turns output columns into losses and violations. The engine and its strategy share one.

    Attributes
    ----------
    sign : the factor between the objective and its loss.
    squares : whether the objective is the sum of the squares of its columns, or its one column.
    signs : with several objectives, the factor of each.
    first_limited : the number of the objective's columns, which the limited ones follow.
    low, high : the limits of those. They are empty until a call has shown how many there are.
    seen_sizes, sized_calls : each limited column's largest magnitude in the first so many calls.
    sizes : the magnitude of each column's limit, or where that is 0, of its first values. A call's
        violation is the sum of its columns' violations, each divided by this.
    tolerances : by how much each column may miss, which is 0 but for an equality.
    """

    sign: int
    squares: bool = False
    signs: tuple[int, ...] = ()
    first_limited: int = 0
    low: np.ndarray = field(default_factory=lambda: np.empty(0))
    high: np.ndarray = field(default_factory=lambda: np.empty(0))
    seen_sizes: np.ndarray = field(default_factory=lambda: np.empty(0))
    sized_calls: int = 0

    def __post_init__(self) -> None:
        self._derive_sizes()

    @property
    def width(self) -> int:
        return self.first_limited + len(self.low)

    @property
    def has_limits(self) -> bool:
        return bool(len(self.low))

    @property
    def is_sizing(self) -> bool:
        return self.sized_calls < _SIZING_CALLS

    @property
    def measured(self) -> tuple[int, np.ndarray]:
        """What `measure` has learnt."""
        return self.sized_calls, self.seen_sizes

    def lay_out(self, width: int, low: np.ndarray, high: np.ndarray) -> None:
        self.first_limited, self.low, self.high = width - len(low), low, high
        if not self.sized_calls:
            self.seen_sizes = np.zeros(len(low))
        self._derive_sizes()

    def measure(self, outputs: np.ndarray) -> None:
        """Learn the columns' sizes, while the calls are among the first."""
        usable = outputs[~np.isnan(outputs).any(axis=1)][: _SIZING_CALLS - self.sized_calls]
        magnitudes = np.abs(self.limited(usable)).max(axis=0, initial=0)
        self.seen_sizes = np.maximum(self.seen_sizes, magnitudes)
        self.sized_calls += len(usable)
        self._derive_sizes()

    def limited(self, outputs: np.ndarray) -> np.ndarray:
        return outputs[..., self.first_limited :]

    def column_violations(self, outputs: np.ndarray) -> np.ndarray:
        """Return by how much each limited column misses, beyond its tolerance, in its own units."""
        limited = self.limited(outputs)
        with np.errstate(over="ignore"):
            beyond = np.maximum(self.low - limited, limited - self.high)
        return np.maximum(beyond - self.tolerances, 0)

    def losses(self, outputs: np.ndarray) -> np.ndarray:
        own = outputs[..., : self.first_limited]
        return np.einsum("...i,...i", own, own) if self.squares else self.sign * own[..., 0]

    def observations(
        self,
        points: np.ndarray,
        outputs: np.ndarray,
        costs: np.ndarray | None = None,
        ids: np.ndarray | None = None,
        stderr: np.ndarray | None = None,
    ) -> Observations:
        """`outputs` has a row for each point, in which any NaN makes the call a failure.

        A model's predictions have no `costs` and no `ids`.
        """
        if outputs.shape[1] != self.width:  # these failed before any call had shown the layout
            outputs = np.full((len(points), self.width), np.nan)
        losses = np.fmin(self.losses(outputs) if self.width else np.nan + points[:, 0], np.inf)
        losses[np.isnan(outputs).any(axis=1)] = np.inf
        missed = self.column_violations(outputs)
        with np.errstate(over="ignore"):  # the clip keeps 0 for feasible and inf for failed calls
            violations = (missed / self.sizes).sum(axis=1).clip(_FLOAT.tiny, _FLOAT.max)
        violations = np.where(losses < np.inf, violations * missed.any(axis=1), np.inf)
        costs = np.full(len(points), np.nan) if costs is None else costs
        ids = np.full(len(points), -1) if ids is None else ids
        if stderr is None or stderr.shape != outputs.shape:
            stderr = np.full(outputs.shape, np.nan)
        return Observations(points, losses, violations, outputs, costs, ids, stderr)

    def judged_again(self, calls: Observations, outputs: np.ndarray) -> Observations:
        """Return the same calls with these outputs."""
        return self.observations(calls.points, outputs, calls.costs, calls.ids, calls.stderr)

    def of_values(
        self,
        points: np.ndarray,
        values: np.ndarray,
        costs: np.ndarray,
        ids: np.ndarray,
        stderr: np.ndarray,
    ) -> Observations:
        """Return the `observations` of calls that each gave one number. This is faster."""
        losses = np.fmin(self.sign * values, np.inf)
        violations = np.where(losses < np.inf, 0.0, np.inf)
        return Observations(points, losses, violations, values[:, None], costs, ids, stderr)

    def _derive_sizes(self) -> None:
        stated = np.abs(np.nan_to_num([self.low, self.high], posinf=0, neginf=0)).max(axis=0)
        self.sizes = np.where(stated > 0, stated, np.where(self.seen_sizes > 0, self.seen_sizes, 1))
        relative = EQUALITY_TOLERANCE * self.sizes
        around_zero = np.clip(EQUALITY_TOLERANCE, EQUALITY_TOLERANCE * relative, relative)
        self.tolerances = np.where(self.low == 0, around_zero, relative) * (self.low == self.high)
