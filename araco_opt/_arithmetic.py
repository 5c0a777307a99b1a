"""Keep the user's `numpy.seterr` from applying to our own arithmetic."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np


@contextmanager
def own_arithmetic() -> Iterator[None]:
    """Use numpy's default error settings, in a block or a function that calls no objective."""
    with np.errstate(all="warn", under="ignore"):
        yield
