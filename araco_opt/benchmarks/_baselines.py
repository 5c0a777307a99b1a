"""Other optimizers, as methods of `compare`. All but the swarms run until it ends them."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import differential_evolution

from araco_opt._checks import import_extra

Objective = Callable[[np.ndarray], Any]

_ACOR_ANTS, _ACOR_ARCHIVE, _ACOR_XI = 2, 50, 0.85
_FIRST_STEP = 0.2  # of the box's width, for the evolution strategies
_COLLAPSED_STEP = 1e-15

SWARM_SIZE = 30
# For each of the paper's names: mealpy's name, and an agent's fewest calls in an iteration.
SWARMS = {"fdo": ("FDO", 1), "da": ("DO", 2), "woa": ("WOA", 1), "ssa": ("SSO", 1)}


def acor(
    fun: Objective, box: np.ndarray, bounds: np.ndarray, max_evals: int, seed: int, q: float
) -> None:
    """ACOR (Socha and Dorigo, 2008), with its handling of correlated variables.

    Each ant picks one solution of a ranked archive and samples a Gaussian around it, along axes
    that point from it toward other, preferably distant, solutions.
    """
    rng = np.random.default_rng(seed)
    archive = rng.uniform(box[:, 0], box[:, 1], (_ACOR_ARCHIVE, len(box)))
    values = fun(archive)
    weights = np.exp(-0.5 * (np.arange(_ACOR_ARCHIVE) / (q * _ACOR_ARCHIVE)) ** 2)
    shares = np.cumsum(weights) / weights.sum()
    while True:
        ranking = np.argsort(values, kind="stable")[:_ACOR_ARCHIVE]
        archive, values = archive[ranking], values[ranking]
        guides = np.searchsorted(shares[:-1], rng.random(_ACOR_ANTS))
        ants = np.array([archive[g] + _acor_step(archive - archive[g], rng) for g in guides])
        archive, values = np.vstack([archive, ants]), np.append(values, fun(ants))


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


def cma_es(
    fun: Objective, box: np.ndarray, bounds: np.ndarray, max_evals: int, seed: int, **extra: Any
) -> None:
    """pycma, unbounded, with IPOP restarts."""
    cma = import_extra("cma", "benchmarks")
    rng = np.random.default_rng(seed)
    population = int(4 + 3 * np.log(len(box)))
    while True:
        options = {
            "CMA_stds": np.ptp(box, axis=1),
            "popsize": population,
            "randn": lambda *shape: rng.standard_normal(shape),
            "seed": np.nan,
            "verbose": -9,
        }
        strategy = cma.CMAEvolutionStrategy(rng.uniform(*box.T), _FIRST_STEP, options | extra)
        while not strategy.stop():
            points = strategy.ask()
            strategy.tell(points, fun(np.array(points)).tolist())
        population *= 2


def one_plus_one_es(
    fun: Objective, box: np.ndarray, bounds: np.ndarray, max_evals: int, seed: int
) -> None:
    """The (1+1)-ES with the one-fifth success rule, restarted when its step collapses."""
    rng = np.random.default_rng(seed)
    growth, widths = 2 ** (1 / len(box)), np.ptp(box, axis=1)
    while True:
        parent, step = rng.uniform(*box.T), _FIRST_STEP
        loss = fun(parent)
        while step > _COLLAPSED_STEP:
            child = parent + step * widths * rng.standard_normal(len(box))
            if (value := fun(child)) < loss:
                parent, loss, step = child, value, step * growth
            else:
                step /= growth**0.25


def swarm(
    fun: Objective,
    box: np.ndarray,
    bounds: np.ndarray,
    max_evals: int,
    seed: int,
    name: str,
    iterations: int,
) -> None:
    """One of mealpy's swarms, which plan their moves over the `iterations` and keep to the box."""
    mealpy, module = import_extra("mealpy", "swarms"), SWARMS[name][0]
    problem = {
        "obj_func": fun,
        "bounds": mealpy.FloatVar(*box.T),
        "minmax": "min",
        "log_to": None,
    }
    optimizer = getattr(getattr(mealpy, module), f"Original{module}")(iterations, SWARM_SIZE)
    optimizer.solve(problem, seed=int(np.random.default_rng(seed).integers(2**32)))


def scipy_de(
    fun: Objective, box: np.ndarray, bounds: np.ndarray, max_evals: int, seed: int
) -> None:
    """scipy's differential evolution, restarted. It cannot leave the box."""
    rng = np.random.default_rng(seed)
    while True:
        differential_evolution(fun, box, seed=rng, tol=1e-9, polish=False)
