"""Other optimizers. Each runs until its vectorised objective raises."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.optimize import differential_evolution

from araco_opt._checks import import_extra

Objective = Callable[[np.ndarray], np.ndarray]

_ACOR_ANTS, _ACOR_ARCHIVE, _ACOR_XI = 2, 50, 0.85


def acor(objective: Objective, box: np.ndarray, rng: np.random.Generator, q: float) -> None:
    """ACOR (Socha and Dorigo, 2008), with its handling of correlated variables.

    Each ant picks one solution of a ranked archive and samples a Gaussian around it, along axes
    that point from it toward other, preferably distant, solutions.
    """
    dimension = len(box)
    archive = rng.uniform(box[:, 0], box[:, 1], (_ACOR_ARCHIVE, dimension))
    values = objective(archive)
    weights = np.exp(-0.5 * (np.arange(_ACOR_ARCHIVE) / (q * _ACOR_ARCHIVE)) ** 2)
    shares = np.cumsum(weights) / weights.sum()
    while True:
        ranking = np.argsort(values, kind="stable")[:_ACOR_ARCHIVE]
        archive, values = archive[ranking], values[ranking]
        guides = np.searchsorted(shares[:-1], rng.random(_ACOR_ANTS))
        ants = np.array([archive[g] + _acor_step(archive - archive[g], rng) for g in guides])
        archive, values = np.vstack([archive, ants]), np.append(values, objective(ants))


def _acor_step(offsets: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    step = np.zeros(offsets.shape[1])
    for _ in step:
        squared = np.einsum("ij,ij->i", offsets, offsets)
        if not squared.max() > 0:
            break
        chances = np.cumsum((squared / squared.max()) ** 2)  # the distance to the fourth power
        chosen = np.searchsorted(chances, rng.random() * chances[-1], side="right")
        axis = offsets[chosen] / np.sqrt(squared[chosen])
        along = offsets @ axis
        step = step + axis * rng.normal() * _ACOR_XI * np.abs(along).sum() / (_ACOR_ARCHIVE - 1)
        offsets = offsets - along[:, None] * axis
    return step


def cma_es(objective: Objective, box: np.ndarray, rng: np.random.Generator) -> None:
    """pycma, unbounded, with a first step of a fifth of the box and IPOP restarts."""
    cma = import_extra("cma", "benchmarks")
    population = int(4 + 3 * np.log(len(box)))
    while True:
        options = {
            "CMA_stds": np.ptp(box, axis=1),
            "popsize": population,
            "randn": lambda *shape: rng.standard_normal(shape),
            "seed": np.nan,
            "verbose": -9,
        }
        strategy = cma.CMAEvolutionStrategy(rng.uniform(*box.T), 0.2, options)
        while not strategy.stop():
            points = strategy.ask()
            strategy.tell(points, objective(np.array(points)).tolist())
        population *= 2


def scipy_de(objective: Objective, box: np.ndarray, rng: np.random.Generator) -> None:
    """scipy's differential evolution, restarted. It cannot leave the box."""
    while True:
        differential_evolution(
            lambda x: objective(x[None])[0], box, seed=rng, tol=1e-9, polish=False
        )
