"""Several objectives: hypervolume beside Optuna's samplers. GPSampler needs torch."""

from __future__ import annotations

import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import optuna
from pareto_problems import DEVELOPMENT, HELD_OUT, Truth, evaluate, problem_of, solve
from store import argument_parser, print_table, run_jobs

from araco_opt import minimize

BUDGETS = 40, 120
WRONG = "guided, wrong box"
SAMPLERS = {
    "GPSampler": optuna.samplers.GPSampler,
    "TPE": optuna.samplers.TPESampler,
    "NSGA-II": partial(optuna.samplers.NSGAIISampler, population_size=20),
    "random": optuna.samplers.RandomSampler,
}
Simulate = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]


def run_guided(simulate: Simulate, problem: Any, domain: np.ndarray | None, seed: int) -> None:
    names = [f"f{number}" for number in range(problem.n_obj)]

    def named(point: np.ndarray) -> dict[str, Any]:
        values, limited = simulate(point)
        return {**dict(zip(names, values, strict=True)), "limited": limited}

    minimize(
        named,
        domain,
        bounds=np.column_stack([problem.xl, problem.xu]),
        objective=dict.fromkeys(names, "minimize"),
        subject_to={"limited": (None, 0)} if problem.n_ieq_constr else None,
        max_evals=BUDGETS[-1],
        random_state=seed,
    )


def run_optuna(simulate: Simulate, problem: Any, sampler: Any) -> None:
    def objective(trial: optuna.Trial) -> list[float]:
        ranges = enumerate(zip(problem.xl, problem.xu, strict=True))
        point = [trial.suggest_float(f"x{number}", *ends) for number, ends in ranges]
        values, limited = simulate(np.array(point))
        for number, value in enumerate(limited):
            trial.set_constraint(str(number), value)
        return np.nan_to_num(values).tolist()

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    study = optuna.create_study(sampler=sampler, directions=["minimize"] * problem.n_obj)
    study.optimize(objective, BUDGETS[-1])


def run(truths: dict[str, Truth], method: str, name: str, seed: int) -> dict[str, Any]:
    warnings.simplefilter("ignore")
    problem, truth, calls = problem_of(name), truths[name], []
    domain = truth.wrong_box(problem, seed) if method == WRONG else None

    def simulate(point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        values, limited = evaluate(problem, point)
        calls.append(values if (limited <= 0).all() else np.full(len(values), np.nan))
        return values, np.nan_to_num(limited, posinf=1e30)

    started = time.process_time()
    if method in SAMPLERS:
        run_optuna(simulate, problem, SAMPLERS[method](seed=seed))
    else:
        run_guided(simulate, problem, domain, seed)
    seconds, values = time.process_time() - started, np.array(calls)
    usable = np.isfinite(values).all(axis=1)
    shares = [truth.share(values[:budget][usable[:budget]]) for budget in BUDGETS]
    return {"shares": shares, "seconds": seconds}


if __name__ == "__main__":
    parser = argument_parser(__doc__)
    parser.add_argument("--development", action="store_true", help="the problems for tuning")
    parser.add_argument("--seeds", type=int, nargs=2, default=[100, 104], metavar=("FIRST", "END"))
    parser.add_argument("--without", nargs="*", default=[], metavar="METHOD", help="leave out")
    flags = parser.parse_args()
    methods = [method for method in ("guided", WRONG, *SAMPLERS) if method not in flags.without]
    names, seeds = list(DEVELOPMENT if flags.development else HELD_OUT), range(*flags.seeds)
    solved = run_jobs("fronts", solve, [(name,) for name in names], flags)
    truths = {name: Truth(*map(np.array, solved[name,].values())) for name in names}
    jobs = [(method, name, seed) for seed in seeds for name in names for method in methods]
    results = run_jobs("pareto", partial(run, truths), jobs, flags)

    def mean(field: str, method: str, among: list[str]) -> Any:
        return np.mean([results[method, n, s][field] for n in among for s in seeds], axis=0)

    rows = [
        [label, *("{:.2f} / {:.2f}".format(*mean("shares", m, among)) for m in methods)]
        for label, among in [*((name, [name]) for name in names), ("**mean**", names)]
    ]
    own_times = (1e3 * mean("seconds", m, names) / BUDGETS[-1] for m in methods)
    print_table(["Problem", *methods], [*rows, ["ms per call", *map("{:.0f}".format, own_times)]])
