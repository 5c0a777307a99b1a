"""Paired tests, and summaries of values that may be infinite."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import Any

import numpy as np

LEVEL = 0.05  # below which a corrected p-value tells two methods apart
_MOST_EXACT = 50  # pairs, as in scipy


def quartiles(losses: np.ndarray) -> np.ndarray:
    """Return the three quartiles along the first axis. Interpolating beside inf would give NaN."""
    lower, higher = (
        np.quantile(losses, [0.25, 0.5, 0.75], axis=0, method=side) for side in ("lower", "higher")
    )
    return np.asarray(lower / 2 + higher / 2)


def ranks_of(keys: Sequence[tuple[float, ...]]) -> np.ndarray:
    """Return ranks from 1, where equal keys share the mean of theirs."""
    from scipy.stats import rankdata  # slow to import, and seldom needed

    places = {key: place for place, key in enumerate(sorted(set(keys)))}
    return np.asarray(rankdata([places[key] for key in keys]), dtype=float)


def signed_rank_p(differences: np.ndarray) -> float:
    """Return the two-sided p-value of Wilcoxon's signed-rank test. Ties are left out."""
    from scipy.stats import wilcoxon

    if not len(differences := differences[differences != 0]):
        return 1.0
    method = "exact" if len(differences) <= _MOST_EXACT else "approx"
    return float(wilcoxon(differences, method=method).pvalue)


def holm(p_values: Sequence[float]) -> list[float]:
    """Correct p-values for their number, by Holm's step-down method."""
    order, corrected = np.argsort(p_values), np.empty(len(p_values))
    scaled = np.array(p_values)[order] * np.arange(len(order), 0, -1)
    corrected[order] = np.minimum(np.maximum.accumulate(scaled), 1)
    return corrected.tolist()


def tied_groups(
    ranked: Sequence[Any], p_values: Mapping[tuple[Any, Any], float]
) -> list[tuple[int, int]]:
    """Return the first and last place of each longest stretch in which no two methods differ."""
    groups: list[tuple[int, int]] = []
    for first in range(len(ranked)):
        last = first
        while last + 1 < len(ranked) and all(
            p_values[pair] >= LEVEL for pair in combinations(ranked[first : last + 2], 2)
        ):
            last += 1
        if last > first and not (groups and groups[-1][1] >= last):
            groups.append((first, last))
    return groups
