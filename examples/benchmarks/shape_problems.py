"""Problems of the shapes that costly objectives have, on the unit box. The least value is 0.

A seed draws the optimum, the variables that matter, and any rotation.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.stats import ortho_group

Function = Callable[[np.ndarray], float]
PENALTY = 1e10


@dataclass
class Shape:
    """`build` takes the optimum and a generator, and returns the function without its noise."""

    build: Callable[[np.ndarray, np.random.Generator], Function]
    dimension: int
    budget: int
    noise: float = 0  # a standard deviation
    outliers: float = 0  # the share of calls that come out far too high

    def instance(self, seed: int) -> tuple[Function, Function]:
        """Return the true function, and what a call gives."""
        rng = np.random.default_rng([seed, self.dimension])
        truth = self.build(rng.uniform(0.1, 0.9, self.dimension), rng)

        def call(x: np.ndarray) -> float:
            spike = rng.exponential(30) * (rng.random() < self.outliers)
            return truth(x) + self.noise * (rng.normal() + spike)

        return truth, call


def few_matter(optimum: np.ndarray, rng: np.random.Generator, count: int) -> Function:
    used, turn = rng.permutation(len(optimum))[:count], ortho_group.rvs(count, random_state=rng)
    weights = np.geomspace(1, 8, count)

    def value(x: np.ndarray) -> float:
        z = turn @ (x - optimum)[used]
        return float(weights @ (z**2 + 0.02 * np.sin(6 * z) ** 2))

    return value


def falling_weights(optimum: np.ndarray, rng: np.random.Generator, ratio: float) -> Function:
    weights = 4 * rng.permutation(ratio ** np.arange(len(optimum)))
    return lambda x: float(weights @ (x - optimum) ** 2)


def bowl(optimum: np.ndarray, rng: np.random.Generator, condition: float = 5) -> Function:
    turn = ortho_group.rvs(len(optimum), random_state=rng)
    weights = np.geomspace(1, condition, len(optimum))
    return lambda x: float(weights @ (turn @ (x - optimum)) ** 2)


def rastrigin(optimum: np.ndarray, rng: np.random.Generator, cells: float = 10.24) -> Function:
    cells *= rng.uniform(0.8, 1.2)  # so that no method's first step is a whole number of pits

    def value(x: np.ndarray) -> float:
        z = cells * (x - optimum)
        return float(np.sum(z**2 + 10 - 10 * np.cos(2 * np.pi * z)))

    return value


def terraces(optimum: np.ndarray, rng: np.random.Generator, steps: int) -> Function:
    """A bowl that changes only at so many places along each variable."""
    smooth = bowl(optimum, rng)
    return lambda x: smooth((np.floor(x * steps) + 0.5) / steps)


def penalised(optimum: np.ndarray, rng: np.random.Generator, width: float) -> Function:
    """A bowl within a slanted slab, and a huge constant outside it."""
    smooth, normal = bowl(optimum, rng), ortho_group.rvs(len(optimum), random_state=rng)[0]
    middle = normal @ optimum + width * rng.uniform(-0.4, 0.4)
    return lambda x: smooth(x) if abs(normal @ x - middle) < width / 2 else PENALTY


def two_basins(optimum: np.ndarray, rng: np.random.Generator, radius: float) -> Function:
    """A shallow basin near the middle of the box, and a deep one toward a corner."""
    deep, shallow = np.where(optimum > 0.5, 0.7, 0.1) + 0.2 * optimum, 0.6 - 0.2 * optimum

    def value(x: np.ndarray) -> float:
        near, far = (np.exp(-np.sum((x - at) ** 2) / (2 * radius**2)) for at in (shallow, deep))
        return float(1 - max(0.6 * near, far))

    return value


REPORTED = {
    "6 of 60 variables matter": Shape(partial(few_matter, count=6), 60, 150),
    "40 variables of falling weight": Shape(partial(falling_weights, ratio=0.75), 40, 60),
    "noisy 4-D bowl": Shape(bowl, 4, 160, noise=0.1),
    "the same with outliers": Shape(bowl, 4, 160, noise=0.1, outliers=0.1),
    "two noisy basins in 3-D": Shape(partial(two_basins, radius=0.2), 3, 150, noise=0.05),
    "4-D Rastrigin": Shape(rastrigin, 4, 400),
    "6-D terraces": Shape(partial(terraces, steps=12), 6, 60),
    "a penalty around a 5-D slab": Shape(partial(penalised, width=0.15), 5, 100),
}

# For trying out changes to the strategy. These are not reported.
DEVELOPMENT = {
    "4 of 30 variables matter": Shape(partial(few_matter, count=4), 30, 80),
    "8 of 50 variables matter": Shape(partial(few_matter, count=8), 50, 160),
    "25 variables of falling weight": Shape(partial(falling_weights, ratio=0.65), 25, 45),
    "50 variables of falling weight": Shape(partial(falling_weights, ratio=0.85), 50, 80),
    "noisy 3-D bowl": Shape(partial(bowl, condition=10), 3, 100, noise=0.15),
    "noisy 6-D bowl": Shape(partial(bowl, condition=3), 6, 200, noise=0.05),
    "5-D bowl with outliers": Shape(bowl, 5, 150, noise=0.05, outliers=0.15),
    "two noisy basins in 2-D": Shape(partial(two_basins, radius=0.13), 2, 100, noise=0.08),
    "two noisy basins in 4-D": Shape(partial(two_basins, radius=0.25), 4, 200, noise=0.03),
    "3-D Rastrigin": Shape(partial(rastrigin, cells=12), 3, 250),
    "5-D Rastrigin": Shape(partial(rastrigin, cells=8), 5, 400),
    "4-D terraces": Shape(partial(terraces, steps=20), 4, 45),
    "8-D terraces": Shape(partial(terraces, steps=8), 8, 80),
    "a penalty around a 4-D slab": Shape(partial(penalised, width=0.1), 4, 80),
}
