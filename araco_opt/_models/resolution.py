"""How many digits outputs have. A simulator that prints its results has rounded them."""

from __future__ import annotations

import numpy as np

_MOST_DIGITS = 11  # with more, a float's own rounding could pass for a decimal's
_MIN_DISTINCT = 4  # fewer values may be round by chance
_FLOAT_ERROR = 2e-15  # relative, of a decimal that has been read and scaled
_SMALLEST, _LARGEST = 1e-280, 1e280


def resolution(values: np.ndarray) -> np.ndarray:
    """Return the unit of the last digit in the first row of `values` (n, m), or 0 for full floats.

    A column may have a fixed number of decimals or of significant digits, or single precision.
    """
    distinct = 1 + np.count_nonzero(np.diff(np.sort(values / 2, axis=0), axis=0), axis=0)
    sizes = np.abs(values).clip(_SMALLEST, _LARGEST)
    exponents = np.floor(np.log10(sizes))
    scaled = sizes / 10**exponents * 10.0 ** np.arange(_MOST_DIGITS)[:, None, None]
    is_round = np.abs(scaled - scaled.round()) <= _FLOAT_ERROR * scaled
    digits = np.where(is_round.any(axis=0), is_round.argmax(axis=0) + 1, np.inf)
    by_decimals = np.where(values == 0, np.inf, exponents - digits + 1).min(axis=0)
    units = 10 ** np.maximum(by_decimals, exponents[0] - digits.max(axis=0) + 1)
    with np.errstate(over="ignore", invalid="ignore"):
        singles = values.astype(np.float32)
        in_single = np.where((singles == values).all(axis=0), np.abs(np.spacing(singles[0])), 0)
    return np.where(distinct >= _MIN_DISTINCT, np.maximum(units, in_single), 0)
