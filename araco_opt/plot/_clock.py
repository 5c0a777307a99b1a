"""The two units in which a run is plotted: real calls, and the paper's iterations."""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np
from scipy.optimize import OptimizeResult

from araco_opt._checks import check_option
from araco_opt._report.fields import own_column

CALLS = "real objective calls"
_LABELS = {"calls": CALLS, "iterations": "iterations (adjustments of the domain)"}


def check_unit(by: str) -> str:
    return check_option("by", by, _LABELS)


def unit_label(by: str) -> str:
    return _LABELS[check_unit(by)]


def call_times(result: OptimizeResult, by: str) -> np.ndarray:
    """Return each call's place on the x axis. The calls of iteration i are spread over (i-1, i]."""
    if by == "calls":
        return np.arange(result.nfev) + 1
    if result.strategy == "external" or not result.variables:
        raise ValueError(
            "A method that is a function, or a search of several spaces, has no iterations. "
            'Plot it by="calls".'
        )
    before = np.maximum.accumulate(own_column(result, "nit"))
    first, last = (np.searchsorted(before, before, side) for side in ("left", "right"))
    return np.asarray(before + (np.arange(len(before)) + 1 - first) / (last - first))


def last_time(results: Iterable[OptimizeResult], by: str) -> int:
    """Return when the longest of the runs ended."""
    return max((math.ceil(call_times(each, by)[-1]) for each in results if each.nfev), default=1)
