"""The BBOB problems of `ioh`. They cannot be pickled, so each worker makes its own."""

from functools import cache

import ioh
import numpy as np

bbob_problem = cache(ioh.get_problem)


def bbob_value(x: np.ndarray, function: int, instance: int, dimension: int) -> float:
    return bbob_problem(function, instance, dimension)(x)
