"""Noisy problems whose true means are known. A seed draws the optimum and any rotation."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from shape_problems import Function, bowl

from araco_opt import Measurement

# Takes the true value and a generator, and returns a reading with that mean.
Noise = Callable[[float, np.random.Generator], Any]


def normal(true: float, rng: np.random.Generator, deviation: float = 0.1) -> float:
    return true + rng.normal(0, deviation)


def skewed(true: float, rng: np.random.Generator) -> float:
    return true + 0.15 * (rng.exponential() - 1)


def uneven(true: float, rng: np.random.Generator) -> float:
    """Exponential, so its deviation is the mean above a floor."""
    return (abs(true) + 0.1) * (rng.exponential() - 1) + true


def rare(true: float, rng: np.random.Generator) -> float:
    """One call in ten has a costly outcome."""
    return true + rng.normal(0, 0.02) + 0.5 * ((rng.random() < 0.1) - 0.1)


def of_known_size(true: float, rng: np.random.Generator, is_told: bool) -> Any:
    """Its deviation varies tenfold from call to call."""
    deviation = rng.choice([0.03, 0.3])
    value = true + rng.normal(0, deviation)
    return Measurement(value, stderr=deviation) if is_told else value


def valley(optimum: np.ndarray, rng: np.random.Generator) -> Function:
    """Steep on one side of each variable and gentle on the other, as the costs of a queue are."""
    rates = rng.uniform(2, 5, len(optimum)) * rng.choice([-1, 1], len(optimum))

    def value(x: np.ndarray) -> float:
        z = (rates * (x - optimum)).clip(max=30)
        return float(np.sum(np.expm1(z) - z) / 3)

    return value


def newsvendor(optimum: np.ndarray, rng: np.random.Generator) -> Function:
    """A rounded kink in each variable."""
    tilts = rng.uniform(-0.6, 0.6, len(optimum))

    def value(x: np.ndarray) -> float:
        return float(np.sum(np.hypot(x - optimum + tilts * np.abs(x - optimum), 0.1) - 0.1))

    return value


@dataclass
class NoisyProblem:
    """The least mean is 0. A limit cuts the optimum off, and has noise of the same kind."""

    build: Callable[[np.ndarray, np.random.Generator], Function]
    dimension: int
    budget: int
    noise: Noise
    has_limit: bool = False
    is_range_wrong: bool = False

    def instance(
        self, seed: int
    ) -> tuple[Callable[[np.ndarray], dict[str, float]], dict[str, Any]]:
        """Return the true means as a function, and the arguments of `minimize`."""
        rng = np.random.default_rng([seed, self.dimension])
        optimum = rng.uniform(0.2, 0.8, self.dimension)
        loss, direction = self.build(optimum, rng), rng.normal(size=self.dimension)
        direction /= np.linalg.norm(direction)

        def truth(x: np.ndarray) -> dict[str, float]:
            return {"loss": loss(x), "load": 0.3 + 2 * float(np.tanh(direction @ (x - optimum)))}

        def call(x: np.ndarray) -> dict[str, Any]:
            return {name: self.noise(true, rng) for name, true in truth(x).items()}

        ranges = {"domain": [(-1, -0.3)]} if self.is_range_wrong else {"bounds": [(0, 1)]}
        return truth, {
            **{name: each * self.dimension for name, each in ranges.items()},
            "fun": call,
            "objective": "loss",
            "subject_to": {"load": (None, 0)} if self.has_limit else None,
            "max_evals": self.budget,
        }


NOISES = {"normal": normal, "skewed": skewed, "uneven": uneven, "rare events": rare}
KNOWN_ERRORS = {
    "told": partial(of_known_size, is_told=True),
    "not told": partial(of_known_size, is_told=False),
}
# Each takes a kind of noise.
DEVELOPMENT = {
    "2-D bowl": partial(NoisyProblem, bowl, 2, 60),
    "3-D valley": partial(NoisyProblem, valley, 3, 150),
    "4-D bowl, wrong range": partial(NoisyProblem, bowl, 4, 150, is_range_wrong=True),
    "2-D valley with a limit": partial(NoisyProblem, valley, 2, 80, has_limit=True),
}
REPORTED = {
    "1-D kink": partial(NoisyProblem, newsvendor, 1, 50),
    "5-D bowl": partial(NoisyProblem, partial(bowl, condition=10), 5, 200),
    "2-D valley, wrong range": partial(NoisyProblem, valley, 2, 120, is_range_wrong=True),
    "3-D kinks with a limit": partial(NoisyProblem, newsvendor, 3, 120, has_limit=True),
}
