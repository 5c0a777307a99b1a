"""Other optimizers, set up for the benchmarks on a box.

Each runs until the objective raises. Local methods start at the centre of the
box with a first step of a fifth of it, and restart from random points of the box.
"""

from __future__ import annotations

import itertools
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize


class BudgetSpent(Exception):
    """Ends a run from inside its objective."""


@dataclass
class Task:
    objective: Callable[[np.ndarray], float]
    low: np.ndarray
    high: np.ndarray
    bounded: bool
    budget: int
    seed: int
    noisy: bool = False
    answer: np.ndarray | None = None  # a method's own guess, if it has one

    @property
    def step(self) -> float:
        return float(self.high[0] - self.low[0]) / 5

    @property
    def box(self) -> list[tuple[float, float]]:
        return list(zip(self.low, self.high, strict=True))

    def starts(self) -> Iterator[np.ndarray]:
        rng = np.random.default_rng(self.seed)
        yield (self.low + self.high) / 2
        while True:
            yield rng.uniform(self.low, self.high)


def _cma_with_restarts(task: Task, surrogate: bool) -> None:
    import cma

    def note_mean(strategy: Any) -> None:
        task.answer = strategy.result.xfavorite

    fmin = cma.fmin_lq_surr2 if surrogate else cma.fmin2
    for restart, start in enumerate(task.starts()):
        options = {
            "verbose": -9,
            "verb_log": 0,
            "seed": task.seed + restart + 1,
            "popsize": int(4 + 3 * np.log(len(start))) * 2**restart,
            "bounds": [task.low, task.high] if task.bounded else [None, None],
        }
        fmin(task.objective, start, task.step, options, callback=note_mean)


def nelder_mead(task: Task) -> None:
    for start in task.starts():
        inward = np.where(start + task.step > task.high, -task.step, task.step)
        simplex = np.vstack([start, start + np.diag(inward)])
        optimize.minimize(
            task.objective,
            start,
            method="Nelder-Mead",
            bounds=task.box if task.bounded else None,
            options={"initial_simplex": simplex, "xatol": 1e-9, "fatol": 1e-11, "adaptive": True},
        )


def bobyqa(task: Task) -> None:
    import nlopt

    def objective(point: np.ndarray, _gradient: np.ndarray) -> float:
        try:
            return task.objective(point)
        except BaseException:  # the end of the run, which cannot cross nlopt's C code
            solver.force_stop()
            return np.inf

    for start in task.starts():
        solver = nlopt.opt(nlopt.LN_BOBYQA, len(start))
        solver.set_min_objective(objective)
        if task.bounded:
            solver.set_lower_bounds(task.low)
            solver.set_upper_bounds(task.high)
        solver.set_initial_step(task.step)
        solver.set_xtol_abs(1e-9)
        solver.set_ftol_abs(1e-11)
        try:
            solver.optimize(start)
        except nlopt.RoundoffLimited:
            continue
        except nlopt.ForcedStop:
            return


def cobyla(task: Task) -> None:
    for start in task.starts():
        options = {"rhobeg": task.step, "tol": 1e-9, "maxiter": 10 * task.budget}
        bounds = task.box if task.bounded else None
        optimize.minimize(task.objective, start, method="COBYLA", bounds=bounds, options=options)


def differential_evolution(task: Task) -> None:
    for restart in itertools.count():
        optimize.differential_evolution(
            task.objective, task.box, seed=task.seed + restart, tol=0, polish=False
        )


def random_search(task: Task) -> None:
    for point in itertools.islice(task.starts(), 1, None):
        task.objective(point)


def optuna_study(sampler: str, seed: int) -> Any:
    """Return a study with this sampler at its defaults. GPSampler needs torch."""
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    return optuna.create_study(sampler=getattr(optuna.samplers, sampler)(seed=seed))


def _optuna(task: Task, sampler: str) -> None:
    study = optuna_study(sampler, task.seed)
    while True:
        trial = study.ask()
        point = [trial.suggest_float(f"x{i}", *side) for i, side in enumerate(task.box)]
        study.tell(trial, task.objective(np.array(point)))


def bads(task: Task) -> None:
    from pybads import BADS

    open_side = np.full_like(task.low, np.inf)
    low, high = (task.low, task.high) if task.bounded else (-open_side, open_side)
    for restart, start in enumerate(task.starts()):
        options = {"display": "off", "random_seed": task.seed + restart}
        if task.noisy:  # it must know when to stop, to give its answer
            options |= {"uncertainty_handling": True, "max_fun_evals": task.budget}
        solver = BADS(task.objective, start, low, high, task.low, task.high, options=options)
        task.answer = solver.optimize()["x"]
        if task.noisy:
            return


def as_method(peer: Callable[[Task], None]) -> Callable[..., None]:
    """Return a peer in the form that `compare` takes."""

    def method(fun: Any, domain: np.ndarray, bounds: np.ndarray, budget: int, seed: int) -> None:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            peer(
                Task(lambda x: fun(np.ravel(x)), *domain.T, np.isfinite(bounds).all(), budget, seed)
            )

    return method


PEERS: dict[str, Callable[[Task], None]] = {
    "CMA-ES": lambda task: _cma_with_restarts(task, surrogate=False),
    "lq-CMA-ES": lambda task: _cma_with_restarts(task, surrogate=True),
    "Nelder-Mead": nelder_mead,
    "BOBYQA": bobyqa,
    "DE": differential_evolution,
    "random": random_search,
    "COBYLA": cobyla,
    "TPE": lambda task: _optuna(task, "TPESampler"),
    "GPSampler": lambda task: _optuna(task, "GPSampler"),
    "PyBADS": bads,
}
