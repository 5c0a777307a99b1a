"""What "better" means. Values are halved before they are subtracted, so that none overflows."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from araco_opt._strategies.observations import Observations

EQUALITY_TOLERANCE = 1e-6
_SIZING_CALLS = 10
# A miss of a limit is a huge multiple of the violation, so that one float orders all calls, and the
# paper's Q / f lays pheromone in inverse proportion to it.
_WORST, _INFEASIBLE, _VIOLATIONS = 1e150, 1e220, (1e-60, 1e80)


def best_row(seen: Observations) -> int:
    """Return the first of the best calls."""
    return int(seen.losses.argmin())


def best_first(seen: Observations) -> np.ndarray:
    """Return the rows in order of merit. Ties keep their order, and failures come last."""
    return seen.losses.argsort(kind="stable")


def canonical_order(seen: Observations) -> np.ndarray:
    """Return the rows best first, with ties broken by place, so that their order has no say."""
    return np.lexsort((*seen.points.T, seen.losses))


def has_signal(seen: Observations) -> bool:
    """Tell whether any call that did not fail is better than another."""
    losses = seen.losses[~seen.failed]
    return bool(len(losses) and losses.min() / 2 < losses.max() / 2)


def spread(seen: Observations) -> float:
    """Return how much better the best call is than the median one that did not fail."""
    halves = seen.losses[~seen.failed] / 2
    return float(np.median(halves) - halves.min()) * 2


@dataclass
class Ranking:
    """How named outputs make a loss. The engine and its strategy share one.

    A call that meets every limit has its value as its loss. Any other comes after all of those,
    in the order of its violations, each of which is relative to its column's size.

    Attributes
    ----------
    sign : the factor between the objective and its loss.
    is_composite : whether there are limits or residuals. If not, the loss is the signed value.
    squares : whether the objective is the sum of the squares of its columns, or its one column.
    signs : with several objectives, the factor of each. The loss then follows the first alone, and
        serves to tell failures, misses and feasible calls apart.
    first_limited : the number of the objective's columns, which the limited ones follow.
    low, high : the limits of those. They are empty until a call has shown how many there are.
    seen_sizes, sized_calls : each limited column's largest magnitude in the first so many calls.
    sizes : the magnitude of each column's limit, or where that is 0, of its first values.
    tolerances : by how much each column may miss, which is 0 but for an equality.
    """

    sign: int
    is_composite: bool = False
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

    def lay_out(self, width: int, low: np.ndarray, high: np.ndarray) -> None:
        self.first_limited, self.low, self.high = width - len(low), low, high
        if not self.sized_calls:
            self.seen_sizes = np.zeros(len(low))
        self._derive_sizes()

    @property
    def is_sizing(self) -> bool:
        return self.sized_calls < _SIZING_CALLS

    def measure(self, outputs: np.ndarray) -> None:
        """Learn the columns' sizes, while the calls are among the first."""
        usable = outputs[~np.isnan(outputs).any(axis=1)][: _SIZING_CALLS - self.sized_calls]
        magnitudes = np.abs(usable[:, self.first_limited :]).max(axis=0, initial=0)
        self.seen_sizes = np.maximum(self.seen_sizes, magnitudes)
        self.sized_calls += len(usable)
        self._derive_sizes()

    def _derive_sizes(self) -> None:
        stated = np.abs(np.nan_to_num([self.low, self.high], posinf=0, neginf=0)).max(axis=0)
        self.sizes = np.where(stated > 0, stated, np.where(self.seen_sizes > 0, self.seen_sizes, 1))
        relative = EQUALITY_TOLERANCE * self.sizes
        around_zero = np.clip(EQUALITY_TOLERANCE, EQUALITY_TOLERANCE * relative, relative)
        self.tolerances = np.where(self.low == 0, around_zero, relative) * (self.low == self.high)

    def misses(self, outputs: np.ndarray) -> np.ndarray:
        """Return by how much each limited column of each call misses, beyond its tolerance."""
        limited = outputs[:, self.first_limited :]
        with np.errstate(over="ignore"):
            return np.maximum(
                np.maximum(self.low - limited, limited - self.high) - self.tolerances, 0
            )

    def objective(self, outputs: np.ndarray) -> np.ndarray:
        """Return the loss with no regard to limits."""
        own = outputs[..., : self.first_limited]
        return np.einsum("...i,...i", own, own) if self.squares else self.sign * own[..., 0]

    def losses(self, outputs: np.ndarray) -> np.ndarray:
        """`outputs` has a row for each call, which is NaN for a failure."""
        if not self.width:
            return np.full(len(outputs), np.inf)
        losses = self.objective(outputs)
        if len(self.low):
            misses = self.misses(outputs)
            with np.errstate(over="ignore"):
                violation = (misses / self.sizes).sum(axis=1).clip(*_VIOLATIONS)
            losses = np.where(misses.any(axis=1), _INFEASIBLE * violation, losses.clip(max=_WORST))
        return np.fmin(losses, np.inf)

    def reranked(self, seen: Observations) -> Observations:
        """Return the calls with their present losses. Failures may predate the layout."""
        outputs = seen.outputs
        if outputs.shape[1] != self.width:
            outputs = np.full((len(seen), self.width), np.nan)
        return Observations(seen.points, self.losses(outputs), outputs)

    def meets_limits(self, losses: np.ndarray) -> np.ndarray:
        return losses <= _WORST if len(self.low) else np.ones(np.shape(losses), dtype=bool)
