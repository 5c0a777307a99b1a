"""A value, a range and a missed limit in words. Every form of a summary takes them from here."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from araco_opt._trials.results import numbers_in

MOST_ELEMENTS = 8  # An array with more is shown only by its size.
_MOST_DIGITS = 10  # of an estimate, however small its error

Limits = Mapping[str, tuple[float, float]]
Units = Mapping[str, str]


def value_text(value: Any, digits: int = 6) -> str:
    if isinstance(value, np.ndarray) and value.size > MOST_ELEMENTS:
        return f"<{value.size} elements>"
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list):
        if len(value) > MOST_ELEMENTS:
            return f"<{len(value)} elements>"
        return f"[{', '.join(value_text(each, digits) for each in value)}]"
    return f"{value:.{digits}g}" if isinstance(value, float) else str(value)


def estimate_text(value: Any, stderr: Any) -> str:
    """Return text such as "3.21 +/- 0.04". Without a known error, there is only the value."""
    if stderr is None or np.size(value) > MOST_ELEMENTS:
        return value_text(value)
    if np.ndim(value):
        return f"[{', '.join(map(estimate_text, np.ravel(value), np.ravel(stderr)))}]"
    if not (math.isfinite(value) and 0 < stderr < math.inf):
        return value_text(value) + (" +/- 0" if stderr == 0 else "")
    # The error keeps one digit, or two if it begins with 1 or 2. The value ends at the same place.
    last = math.floor(math.log10(stderr) - math.log10(2.95))
    digits = math.floor(math.log10(max(abs(value), stderr))) - last + 1
    if digits > _MOST_DIGITS:
        return f"{value_text(value, _MOST_DIGITS)} +/- {value_text(stderr, 1)}"
    value, stderr = (round(float(each), -last) + 0.0 for each in (value, stderr))  # and no -0
    if -6 <= last <= 4:
        return f"{value:.{max(-last, 0)}f} +/- {stderr:.{max(-last, 0)}f}"
    return f"{value:.{digits - 1}e} +/- {value_text(stderr, 2)}"


def chance_text(probability: float) -> str:
    """No estimate is shown as certain, and none is rounded up to one half."""
    if math.isnan(probability):
        return "not known"
    if 0.49 < probability < 0.5:
        return "49%"
    if 0.01 <= probability <= 0.99:
        return f"{probability:.0%}"
    return "below 1%" if probability < 0.5 else "above 99%"


def with_unit(text: str, unit: str | None) -> str:
    return f"{text} {unit}" if unit else text


def assignments(values: Mapping[str, Any], units: Units, digits: int = 6) -> str:
    """Return text such as "width = 3 mm, alloy = steel"."""
    return ", ".join(
        with_unit(f"{name} = {value_text(value, digits)}", units.get(name))
        for name, value in values.items()
    )


def range_text(low: float | None, high: float | None) -> str:
    """An open side is None or infinite. Return "" if both are."""
    has_low, has_high = (end is not None and math.isfinite(end) for end in (low, high))
    start, end = value_text(low), value_text(high)
    if has_low and has_high:
        return f"exactly {start}" if low == high else f"{start} to {end}"
    if has_low:
        return f"at least {start}"
    return f"at most {end}" if has_high else ""


def misses(outputs: Mapping[str, Any], limits: Limits, units: Units) -> dict[str, tuple[str, str]]:
    """Return the side and the distance of each output beyond its limit: ("above 250", "3 MPa").

    This only explains a call that the engine has found infeasible. It cannot judge one, since the
    engine allows an equality some tolerance.
    """
    found = {}
    for name, (low, high) in limits.items():
        values = numbers_in(outputs.get(name))
        values = values[np.isfinite(values)]
        below, above = (low - values).max(initial=0), (values - high).max(initial=0)
        if below or above:
            side = f"below {value_text(low)}" if below > above else f"above {value_text(high)}"
            found[name] = side, with_unit(value_text(max(below, above), 4), units.get(name))
    return found


def misses_text(outputs: Mapping[str, Any], limits: Limits, units: Units) -> str:
    """Return the `misses` as text such as "'stress' is above 250 by 3 MPa"."""
    found = misses(outputs, limits, units).items()
    return ", and ".join(f"{name!r} is {side} by {distance}" for name, (side, distance) in found)
