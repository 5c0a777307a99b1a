"""Test functions. Each takes a point, or an array with a point in each row."""

from __future__ import annotations

from functools import cache
from typing import Any

import numpy as np
from numpy import cos, exp, pi, sin
from numpy.typing import ArrayLike

from araco_opt._checks import import_extra

# The constants of Hartmann's and Shekel's functions are those of Dixon and Szegő (1978).
_HARTMANN_DEPTHS = np.array([1.0, 1.2, 3.0, 3.2])
_HARTMANN_SHAPES = {
    3: np.array([[3, 10, 30], [0.1, 10, 35], [3, 10, 30], [0.1, 10, 35]]),
    6: np.array(
        [
            [10, 3, 17, 3.5, 1.7, 8],
            [0.05, 10, 17, 0.1, 8, 14],
            [3, 3.5, 1.7, 10, 17, 8],
            [17, 8, 0.05, 10, 0.1, 14],
        ]
    ),
}
_HARTMANN_CENTRES = {
    3: 1e-4
    * np.array([[3689, 1170, 2673], [4699, 4387, 7470], [1091, 8732, 5547], [381, 5743, 8828]]),
    6: 1e-4
    * np.array(
        [
            [1312, 1696, 5569, 124, 8283, 5886],
            [2329, 4135, 8307, 3736, 1004, 9991],
            [2348, 1451, 3522, 2883, 3047, 6650],
            [4047, 8828, 8732, 5743, 1091, 381],
        ]
    ),
}
_SHEKEL_WIDTHS = np.array([0.1, 0.2, 0.2, 0.4, 0.4, 0.6, 0.3, 0.7, 0.5, 0.5])
_SHEKEL_CENTRES = np.array(
    [
        [4, 1, 8, 6, 3, 2, 5, 8, 6, 7],
        [4, 1, 8, 6, 7, 9, 5, 1, 2, 3.6],
        [4, 1, 8, 6, 3, 2, 3, 8, 6, 7],
        [4, 1, 8, 6, 7, 9, 3, 1, 2, 3.6],
    ]
).T


def _floats(x: ArrayLike) -> np.ndarray:
    return np.asarray(x, dtype=float)


def _pair(x: ArrayLike) -> np.ndarray:
    if np.shape(x)[-1:] != (2,):
        raise ValueError(f"This function has two variables, but got the shape {np.shape(x)}.")
    return _floats(x).T


def sphere(x: ArrayLike) -> Any:
    """The sum of squares, in any number of variables. Its minimum is 0 at the origin.

    Examples
    --------
    >>> print(round(sphere([1, 2]), 3))
    5.0
    """
    return (_floats(x) ** 2).sum(axis=-1)


def ellipsoid(x: ArrayLike) -> Any:
    """A bowl whose axes have scales from 1 to 100. Its minimum is 0 at the origin.

    Examples
    --------
    >>> print(round(ellipsoid([1, 1]), 3))
    10001.0
    """
    return sphere(_floats(x) * 100 ** np.linspace(0, 1, np.shape(x)[-1]))


def cigar(x: ArrayLike) -> Any:
    """A bowl with all axes but the first scaled by 100. Its minimum is 0 at the origin.

    Examples
    --------
    >>> print(round(cigar([1, 1, 1]), 3))
    20001.0
    """
    return _floats(x)[..., 0] ** 2 + 1e4 * sphere(_floats(x)[..., 1:])


def tablet(x: ArrayLike) -> Any:
    """A bowl with the first axis scaled by 100. Its minimum is 0 at the origin.

    Examples
    --------
    >>> print(round(tablet([1, 1, 1]), 3))
    10002.0
    """
    return 1e4 * _floats(x)[..., 0] ** 2 + sphere(_floats(x)[..., 1:])


def rosenbrock(x: ArrayLike) -> Any:
    """Rosenbrock's curved valley. Its minimum is 0 at (1, ..., 1).

    Examples
    --------
    >>> print(round(rosenbrock([1, 1, 1]), 3))
    0.0
    """
    head, tail = _floats(x)[..., :-1], _floats(x)[..., 1:]
    return 100 * sphere(tail - head**2) + sphere(head - 1)


def zakharov(x: ArrayLike) -> Any:
    """Zakharov's function, a steep bowl. Its minimum is 0 at the origin.

    Examples
    --------
    >>> print(round(zakharov([1, 1]), 3))
    9.312
    """
    weighted = _floats(x) @ np.arange(1, np.shape(x)[-1] + 1) / 2
    return sphere(x) + weighted**2 + weighted**4


def griewangk(x: ArrayLike) -> Any:
    """Griewangk's function, a rippled bowl. Its minimum is 0 at the origin.

    Examples
    --------
    >>> print(round(griewangk([0, 0]), 3))
    0.0
    """
    waves = cos(_floats(x) / np.sqrt(np.arange(1, np.shape(x)[-1] + 1)))
    return sphere(x) / 4000 - waves.prod(axis=-1) + 1


def ackley(x: ArrayLike) -> Any:
    """Ackley's function, a funnel in a rippled plain. Its minimum is 0 at the origin.

    Examples
    --------
    >>> print(round(ackley([1, 1]), 3))
    3.625
    """
    radius = np.sqrt(sphere(x) / np.shape(x)[-1])
    return 20 + np.e - 20 * exp(-0.2 * radius) - exp(cos(2 * pi * _floats(x)).mean(axis=-1))


def levy(x: ArrayLike) -> Any:
    """Levy's function, with many local minima. Its minimum is 0 at (1, ..., 1).

    Examples
    --------
    >>> print(round(levy([1, 1]), 3))
    0.0
    """
    w = 1 + (_floats(x) - 1) / 4
    head, last = w[..., :-1], w[..., -1]
    middle = ((head - 1) ** 2 * (1 + 10 * sin(pi * head + 1) ** 2)).sum(axis=-1)
    return sin(pi * w[..., 0]) ** 2 + middle + (last - 1) ** 2 * (1 + sin(2 * pi * last) ** 2)


def rastrigin(x: ArrayLike) -> Any:
    """Rastrigin's function, with a grid of local minima. Its minimum is 0 at the origin.

    Examples
    --------
    >>> print(round(rastrigin([1, 1]), 3))
    2.0
    """
    return sphere(x) + 10 * (1 - cos(2 * pi * _floats(x))).sum(axis=-1)


def hartmann(x: ArrayLike) -> Any:
    """Hartmann's function. Its minimum is -3.862780 in 3 variables, and -3.322368 in 6.

    Examples
    --------
    >>> print(round(hartmann([0.1146, 0.5556, 0.8525]), 3))
    -3.863
    """
    if (dimension := np.shape(x)[-1]) not in _HARTMANN_SHAPES:
        raise ValueError(f"Hartmann's function has 3 or 6 variables, got {dimension}.")
    offsets = _floats(x)[..., None, :] - _HARTMANN_CENTRES[dimension]
    return -exp(-(_HARTMANN_SHAPES[dimension] * offsets**2).sum(axis=-1)) @ _HARTMANN_DEPTHS


def shekel(x: ArrayLike, holes: int = 5) -> Any:
    """Shekel's function of four variables, with up to 10 `holes`.

    Its minimum lies near (4, 4, 4, 4), and is -10.153200, -10.402941 and -10.536410 for 5, 7 and
    10 holes.

    Examples
    --------
    >>> print(round(shekel([4, 4, 4, 4]), 3))
    -10.153
    """
    distances = sphere(_floats(x)[..., None, :] - _SHEKEL_CENTRES[:holes])
    return -(1 / (distances + _SHEKEL_WIDTHS[:holes])).sum(axis=-1)


def branin(x: ArrayLike) -> Any:
    """Branin's function of two variables. Its minimum is 0.397887, as at (π, 2.275).

    Examples
    --------
    >>> print(round(branin([3.1416, 2.275]), 3))
    0.398
    """
    a, b = _pair(x)
    return (
        (b - 5.1 * a**2 / (4 * pi**2) + 5 * a / pi - 6) ** 2 + 10 * (1 - 1 / (8 * pi)) * cos(a) + 10
    )


def bohachevsky(x: ArrayLike) -> Any:
    """Bohachevsky's function of two variables, also called B2. Its minimum is 0 at the origin.

    Examples
    --------
    >>> print(round(bohachevsky([1, 1]), 3))
    3.6
    """
    a, b = _pair(x)
    return a**2 + 2 * b**2 - 0.3 * cos(3 * pi * a) - 0.4 * cos(4 * pi * b) + 0.7


def easom(x: ArrayLike) -> Any:
    """Easom's function of two variables, a narrow well. Its minimum is -1 at (π, π).

    Examples
    --------
    >>> print(round(easom([3.1416, 3.1416]), 3))
    -1.0
    """
    a, b = _pair(x)
    return -cos(a) * cos(b) * exp(-((a - pi) ** 2) - (b - pi) ** 2)


def goldstein_price(x: ArrayLike) -> Any:
    """The Goldstein-Price function of two variables. Its minimum is 3 at (0, -1).

    Examples
    --------
    >>> print(round(goldstein_price([0, -1]), 3))
    3.0
    """
    a, b = _pair(x)
    s, t = a + b, 2 * a - 3 * b  # in these terms, large arguments cannot cancel to a false minimum
    return (1 + (s + 1) ** 2 * (19 - 14 * s + 3 * s**2)) * (30 + t**2 * (18 - 16 * t + 3 * t**2))


def martin_gaddy(x: ArrayLike) -> Any:
    """Martin and Gaddy's quadratic in two variables. Its minimum is 0 at (5, 5).

    Examples
    --------
    >>> print(round(martin_gaddy([5, 5]), 3))
    0.0
    """
    a, b = _pair(x)
    return (a - b) ** 2 + ((a + b - 10) / 3) ** 2


def six_hump_camel(x: ArrayLike) -> Any:
    """The six-hump camel, in two variables. Its minimum is -1.031628 at ±(0.0898, -0.7126).

    Examples
    --------
    >>> print(round(six_hump_camel([0.0898, -0.7126]), 3))
    -1.032
    """
    a, b = _pair(x)
    return (4 - 2.1 * a**2 + a**4 / 3) * a**2 + a * b + 4 * (b**2 - 1) * b**2


def shubert(x: ArrayLike) -> Any:
    """Shubert's periodic function of two variables. Its minimum is -186.730909.

    Examples
    --------
    >>> print(round(shubert([-7.0835, 4.8581]), 3))
    -186.731
    """
    j = np.arange(1, 6)
    return (cos((j + 1) * _pair(x)[..., None] + j) @ j).prod(axis=0)


def booth(x: ArrayLike) -> Any:
    """Booth's quadratic in two variables. Its minimum is 0 at (1, 3).

    Examples
    --------
    >>> print(round(booth([1, 3]), 3))
    0.0
    """
    a, b = _pair(x)
    return (a + 2 * b - 7) ** 2 + (2 * a + b - 5) ** 2


def cec2019(x: ArrayLike, number: int) -> Any:
    """Function `number` (1 to 10) of CEC 2019, from minionpy. Each has the minimum 1.

    Examples
    --------
    >>> import numpy as np
    >>> cec2019(np.zeros((3, 10)), number=4).shape  # doctest: +SKIP
    (3,)
    """
    function, rows = _cec2019_function(number), np.atleast_2d(_floats(x))
    if rows.shape[1] != function.dimension:
        raise ValueError(f"F{number} has {function.dimension} variables, got {rows.shape[1]}.")
    return np.reshape(function(rows.tolist()), np.shape(x)[:-1])[()]


@cache
def _cec2019_function(number: int) -> Any:
    return import_extra("minionpy", "benchmarks").CEC2019Functions(number)
