"""Paired tests, and summaries of values that may be infinite."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import Any

import numpy as np

LEVEL = 0.05  # below which a corrected p-value tells two methods apart
_MOST_EXACT = 200  # pairs. The exact test's time grows with their cube.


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
    """Return the two-sided p-value of Wilcoxon's signed-rank test. Zeros are left out.

    Equal sizes share the mean of their ranks. scipy's exact test does not allow for that.
    """
    from scipy.stats import rankdata, wilcoxon

    differences = differences[differences != 0]
    if len(differences) > _MOST_EXACT:
        return float(wilcoxon(differences, method="approx").pvalue)
    ranks = (2 * rankdata(np.abs(differences))).astype(int)  # doubled, to be whole
    # The null distribution of the sum of the positive ranks: each is positive with chance 1/2.
    chances = np.zeros(ranks.sum() + 1)
    chances[0] = 1
    for rank in ranks:
        chances = (chances + np.roll(chances, rank)) / 2
    smaller_sum = min(ranks[differences > 0].sum(), ranks[differences < 0].sum())
    return min(2 * float(chances[: smaller_sum + 1].sum()), 1.0)


def pairs_needed(tests: int) -> int:
    """Return the fewest pairs with which one of so many tests can tell two methods apart."""
    return math.floor(math.log2(2 * max(tests, 1) / LEVEL)) + 1  # the least p is 2 / 2**pairs


def chance_to_win(ranks: np.ndarray, others: np.ndarray) -> float:
    """Return Vargha and Delaney's A12: how often a run beats another, where a tie counts half."""
    return float(1 + np.sign(others - ranks[:, None]).mean()) / 2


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
