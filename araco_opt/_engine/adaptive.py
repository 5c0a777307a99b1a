"""What a strategy adapts, as named numbers that stay meaningful if the variables change."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import compress
from typing import Any

import numpy as np

from araco_opt._space.reading import column_name
from araco_opt._space.space import Space


def as_numbers(adaptive: Mapping[str, Any], space: Space) -> dict[str, float]:
    """A parameter that each variable has is named as in "width_delta1". Matrices are left out."""
    numbers = {}
    for name, value in adaptive.items():
        if not isinstance(value, np.ndarray):
            numbers[name] = value
        elif value.ndim == 1:
            # Further entries belong to lists of mixed choices, which the search splits in two.
            for key, number in zip(compress(space.keys, space.free), value.tolist(), strict=False):
                numbers[f"{column_name(key)}_{name}"] = number
    return numbers
