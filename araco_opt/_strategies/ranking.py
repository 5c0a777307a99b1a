"""What "better" means. Values are halved before they are subtracted, so that none overflows."""

from __future__ import annotations

import numpy as np

from araco_opt._strategies.observations import Observations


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
