"""Problems with several basins: those that are reported, and those that the search was built on."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, partial

import basin_simulators as real
import numpy as np
from basin_simulators import FLUORIDE, SILICA, TITANIA, ZIRCONIA, Outputs


@dataclass
class Problem:
    """`simulate` takes an array within the `bounds`. The last few variables may be `choices`.

    `noise` is the standard deviation that is added to the objective, or to each residual.
    """

    simulate: Callable[[np.ndarray], Outputs]
    bounds: Sequence[tuple[float, float]]
    choices: int = 0
    noise: float = 0.0


def townsend(x: np.ndarray) -> Outputs:
    t = np.arctan2(*x)
    edge = 2 * np.cos(t) - np.cos(2 * t) / 2 - np.cos(3 * t) / 4 - np.cos(4 * t) / 8
    value = -(np.cos((x[0] - 0.1) * x[1]) ** 2) - x[0] * np.sin(3 * x[0] + x[1])
    return value, [x @ x - edge**2 - 4 * np.sin(t) ** 2]


def g08(x: np.ndarray) -> Outputs:
    sines = np.sin(2 * np.pi * x)
    value = -(sines[0] ** 3) * sines[1] / (x[0] ** 3 * x.sum())
    return value, [x[0] ** 2 - x[1] + 1, 1 - x[0] + (x[1] - 4) ** 2]


def styblinski_tang(x: np.ndarray) -> Outputs:
    """Within a ball that cuts the best basin."""
    return (x**4 - 16 * x**2 + 5 * x).sum() / 2, [np.linalg.norm(x - 0.3) - 3 * len(x) ** 0.5]


def keane(x: np.ndarray) -> Outputs:
    squares = np.cos(x) ** 2
    bump = abs(squares @ squares - 2 * squares.prod()) / np.sqrt(np.arange(1, len(x) + 1) @ x**2)
    return -bump, [0.75 - x.prod(), x.sum() - 7.5 * len(x)]


def gramacy(x: np.ndarray) -> Outputs:
    wave = np.sin(2 * np.pi * (x[0] ** 2 - 2 * x[1])) / 2
    return x.sum(), [1.5 - x[0] - 2 * x[1] - wave, x @ x - 1.5]


def bird(x: np.ndarray) -> Outputs:
    sine, cosine = np.sin(x[1]), np.cos(x[0])
    value = sine * np.exp((1 - cosine) ** 2) + cosine * np.exp((1 - sine) ** 2) + (x[0] - x[1]) ** 2
    return value, [(x + 5) @ (x + 5) - 25]


def gardner(x: np.ndarray) -> Outputs:
    return np.cos(2 * x[0]) * np.cos(x[1]) + np.sin(x[0]), [np.cos(x.sum()) - 0.5]


def wells(x: np.ndarray, seed: int, limits: int = 0, choices: int = 0) -> Outputs:
    """Six turned Gaussian wells in the unit box, with wavy limits. A choice swaps depths."""
    reals, chosen = np.split(x, [len(x) - choices])
    centres, axes, depths, waves = _landscape(len(reals), seed)
    squares = (np.einsum("wij,wj->wi", axes, reals - centres) ** 2).sum(axis=1)
    misses = np.sin(waves[:limits] @ np.append(reals, 1)) - 0.2
    return -np.roll(depths, int(chosen.sum())) @ np.exp(-squares / 2), list(misses)


@cache
def _landscape(dimension: int, seed: int) -> tuple[np.ndarray, ...]:
    rng = np.random.default_rng(seed)
    turns = np.linalg.qr(rng.normal(size=(6, dimension, dimension)))[0]
    widths = 0.075 * dimension**0.6 * np.exp(rng.uniform(-0.6, 0.6, (6, dimension, 1)))
    centres, waves = rng.uniform(0.05, 0.95, (6, dimension)), rng.normal(size=(2, dimension + 1))
    return centres, turns / widths, np.linspace(1, 0.4, 6), 6 * waves / dimension**0.5


def fit(x: np.ndarray, model: Callable[[np.ndarray], np.ndarray], true: Sequence[float]) -> Outputs:
    """The residuals to a `model`'s own data, with a fixed error of measurement."""
    data = model(np.array(true, dtype=float))
    return model(x) - data - np.random.default_rng(0).normal(0, data.std() / 50, len(data)), []


def damped_tone(x: np.ndarray) -> np.ndarray:
    t = np.linspace(0, 3, 40)
    return x[0] * np.exp(-x[1] * t) * np.sin(x[2] * t + x[3])


def predators(x: np.ndarray) -> np.ndarray:
    """Lotka and Volterra's populations, by the symplectic Euler method in their logarithms."""
    prey, hunters, path = 0.7, -0.5, []
    for _ in range(200):
        prey += 0.04 * (x[0] - x[1] * np.exp(hunters))
        hunters += 0.04 * (x[2] * np.exp(prey) - x[3])
        path.append((prey, hunters))
    return np.ravel(path[9::10])


def peaks(x: np.ndarray) -> np.ndarray:
    """A spectrum of peaks of unequal heights, each with a position and a width."""
    places, widths = x.reshape(2, -1, 1)
    shapes = 1 / (1 + ((np.linspace(0, 10, 40) - places) / widths) ** 2)
    return np.array([1, 0.6, 0.35])[: len(places)] @ shapes


def modulated(x: np.ndarray) -> np.ndarray:
    t = np.linspace(0, 2, 30)
    return np.sin(x[0] * t + x[1] * np.sin(x[2] * t))


def _stack(indices: tuple[float, ...], true: tuple[float, ...], most: float) -> Problem:
    return Problem(partial(real.film_stack, indices=indices, true=true), [(10, most)] * len(true))


def _coating(indices: tuple[float, ...], most: float) -> Problem:
    return Problem(partial(real.coating, indices=indices), [(5, most)] * len(indices))


def _wells(
    dimension: int, seed: int, limits: int = 0, choices: int = 0, noise: float = 0
) -> Problem:
    bounds = [(0, 1)] * dimension + [(0, 2)] * choices
    return Problem(
        partial(wells, seed=seed, limits=limits, choices=choices), bounds, choices, noise
    )


def _fit(model: Callable, true: list[float], bounds: list, noise: float = 0) -> Problem:
    return Problem(partial(fit, model=model, true=true), bounds, noise=noise)


REPORTED = {
    "coating (tmm)": _coating((FLUORIDE, TITANIA) * 3, 200),
    "film thicknesses (tmm)": _stack((SILICA, ZIRCONIA, SILICA), (310, 95, 180), 400),
    "colour filter (tmm)": Problem(
        partial(real.colour_filter, stopped=620, passed=470), [(10, 250)] * 4 + [(0, 3)] * 2, 2
    ),
    "Yagi antenna (nec2c)": Problem(real.antenna, [(0.35, 0.6)] * 4 + [(0.05, 0.6)] * 3),
    "aerofoil (NeuralFoil)": Problem(
        real.aerofoil, [(-0.2, 0.4)] * 3 + [(0.05, 0.3)] * 2 + [(0, 12)]
    ),
    "river (HYMOD)": Problem(
        real.river, [(1, 500), (0.1, 2), (0.1, 0.99), (0.001, 0.99), (0.001, 0.99)]
    ),
    "Townsend": Problem(townsend, [(-2.25, 2.25), (-2.5, 1.75)]),
    "g08": Problem(g08, [(0.5, 10), (0.5, 10)]),
    "Styblinski-Tang in a ball": Problem(styblinski_tang, [(-5, 5)] * 4),
    "damped tone": _fit(damped_tone, [1.4, 0.5, 13, 1], [(0.2, 3), (0, 2), (1, 20), (-3.2, 3.2)]),
    "noisy wells with a limit": _wells(3, 100, limits=1, noise=0.02),
    "noisy predators": _fit(predators, [2.2, 1.5, 1, 1.4], [(0.3, 4)] * 4, noise=0.05),
}
DEVELOPMENT = {
    "coating 4": _coating((SILICA, ZIRCONIA) * 2, 250),
    "coating 5": _coating((SILICA, TITANIA, SILICA, TITANIA, FLUORIDE), 170),
    "films 2": _stack((TITANIA, FLUORIDE), (120, 390), 500),
    "films 4": _stack((FLUORIDE, TITANIA) * 2, (60, 130, 190, 45), 220),
    "filter": Problem(
        partial(real.colour_filter, stopped=480, passed=680), [(10, 300)] * 3 + [(0, 3)] * 2, 2
    ),
    "Yagi 3": Problem(real.antenna, [(0.3, 0.7)] * 3 + [(0.05, 0.7)] * 2),
    "Gramacy": Problem(gramacy, [(0, 1)] * 2),
    "Gardner": Problem(gardner, [(0, 6)] * 2),
    "bird": Problem(bird, [(-10, 0), (-6.5, 0)]),
    "Keane 3": Problem(keane, [(0.1, 6)] * 3),
    "wells 3": _wells(3, 1),
    "wells 6": _wells(6, 2),
    "wells 2 with limits": _wells(2, 3, limits=2),
    "wells 4 with limits": _wells(4, 4, limits=2),
    "wells 6 with a limit": _wells(6, 5, limits=1),
    "mixed wells": _wells(3, 6, limits=1, choices=1),
    "noisy wells": _wells(2, 7, limits=1, noise=0.03),
    "two peaks": _fit(peaks, [7.5, 2, 0.5, 0.8], [(0, 10)] * 2 + [(0.2, 2)] * 2),
    "three peaks": _fit(peaks, [2, 8, 5, 0.6, 0.4, 0.9], [(0, 10)] * 3 + [(0.2, 2)] * 3),
    "modulated": _fit(modulated, [7, 1.5, 3], [(0, 10), (0, 3), (0, 8)]),
    "noisy modulated": _fit(modulated, [2.5, 2, 5], [(0, 10), (0, 3), (0, 8)], noise=0.05),
}
