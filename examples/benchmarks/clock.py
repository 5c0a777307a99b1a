"""AracoSearchCV beside other tuners at equal time, on one core each. Run it on an idle machine.

The peers do not plan for their budget, so their short run is the start of their long one. They are
given 10% more time, which is what `max_time` may be passed by.
"""

from __future__ import annotations

import itertools
import time
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import optuna
from clock_tasks import DEVELOPMENT, REPORTED, LargeTask
from matplotlib.figure import Figure
from peers import BudgetSpent
from scipy import stats
from sklearn.base import clone
from sklearn.experimental import enable_halving_search_cv  # noqa: F401
from sklearn.metrics import get_scorer
from sklearn.model_selection import HalvingRandomSearchCV, KFold
from store import argument_parser, print_table, run_jobs
from tuning import suggest

from araco_opt import AracoSearchCV, Integer, Real

BUDGETS, GRACE, FOLDS = (10, 30), 1.1, 5
Params = dict[str, Any]


@dataclass
class Tuning:
    """`finished` has the time, the score and the parameters of each complete candidate."""

    task: LargeTask
    X: np.ndarray
    y: np.ndarray
    seed: int
    began: float = field(default_factory=time.monotonic)
    finished: list[tuple[float, float, Params]] = field(default_factory=list)

    @property
    def cv(self) -> KFold:
        return KFold(FOLDS, shuffle=True, random_state=self.seed)

    def note(self, score: float, params: Params) -> None:
        self.finished.append((time.monotonic() - self.began, score, params))

    def check_time(self) -> None:
        if self.finished and time.monotonic() - self.began > GRACE * BUDGETS[-1]:
            raise BudgetSpent

    def score(
        self, params: Params, after_fold: Callable[[float, int], None] | None = None
    ) -> float:
        scores, scorer = [], get_scorer(self.task.scoring)
        for train, test in self.cv.split(self.X):
            if scores and after_fold:
                after_fold(np.mean(scores), len(scores))
            self.check_time()
            model = clone(self.task.estimator).set_params(**params)
            scores.append(
                scorer(model.fit(self.X[train], self.y[train]), self.X[test], self.y[test])
            )
        self.note(np.mean(scores), params)
        return np.mean(scores)


def with_optuna(sampler: Any, pruner: Any, tuning: Tuning) -> None:
    def objective(trial: optuna.Trial) -> float:
        def report(mean: float, folds: int) -> None:
            trial.report(mean, folds)
            if trial.should_prune():
                raise optuna.TrialPruned

        return tuning.score(suggest(trial, tuning.task.ranges), report)

    optuna.logging.set_verbosity(optuna.logging.CRITICAL)
    options = {"sampler": sampler(seed=tuning.seed), "pruner": pruner, "direction": "maximize"}
    optuna.create_study(**options).optimize(objective, catch=(ValueError,))


def blend_search(tuning: Tuning) -> None:
    from flaml import BlendSearch, tune

    def domain(entry: Any) -> Any:
        if isinstance(entry, Integer):
            return tune.lograndint(entry.low, entry.high + 1)
        if isinstance(entry, Real):
            return (tune.loguniform if entry.log else tune.uniform)(entry.low, entry.high)
        return tune.choice(entry)

    search = BlendSearch(
        metric="score",
        mode="max",
        space={name: domain(entry) for name, entry in tuning.task.ranges.items()},
        low_cost_partial_config=tuning.task.cheapest,
        time_budget_s=GRACE * BUDGETS[-1],
        seed=tuning.seed,
    )
    options = {"search_alg": search, "time_budget_s": GRACE * BUDGETS[-1], "num_samples": -1}
    tune.run(lambda p: {"score": tuning.score(p)}, metric="score", mode="max", verbose=0, **options)


def halving(tuning: Tuning) -> None:
    """It has no time limit, so it is repeated: with 9 candidates, and from then on with 27."""
    rng, scorer = np.random.default_rng(tuning.seed), get_scorer(tuning.task.scoring)

    def values(entry: Any) -> Any:
        if isinstance(entry, Integer):
            return np.geomspace(entry.low, entry.high, 1000).round().astype(int).tolist()
        if isinstance(entry, Real):
            uniform = stats.uniform(entry.low, entry.high - entry.low)
            return stats.loguniform(entry.low, entry.high) if entry.log else uniform
        return entry

    def timed(*arguments: Any) -> float:
        if tuning.finished and time.monotonic() - tuning.began > GRACE * BUDGETS[-1]:
            raise KeyboardInterrupt  # the only exception that a search lets through
        return scorer(*arguments)

    space = {name: values(entry) for name, entry in tuning.task.ranges.items()}
    options = {"cv": tuning.cv, "scoring": timed, "refit": False, "return_train_score": False}
    for candidates in itertools.chain([9], itertools.repeat(27)):
        options |= {"n_candidates": candidates, "random_state": int(rng.integers(2**31))}
        search = HalvingRandomSearchCV(
            tuning.task.estimator, space, min_resources="exhaust", **options
        )
        try:
            search.fit(tuning.X, tuning.y)
        except KeyboardInterrupt:
            raise BudgetSpent from None
        tuning.note(search.best_score_, search.best_params_)


def guided(tuning: Tuning, seconds: float, **options: Any) -> None:
    space = {
        name: replace(entry, grow=False) if isinstance(entry, Real | Integer) else entry
        for name, entry in tuning.task.ranges.items()
    }
    options = {"n_iter": None, "prune": True, "refit": False, "max_time": seconds, **options}
    options |= {"scoring": tuning.task.scoring, "cv": tuning.cv, "random_state": tuning.seed}
    table = (
        AracoSearchCV(tuning.task.estimator, space, **options).fit(tuning.X, tuning.y).cv_results_
    )
    fits = np.isfinite([table[f"split{fold}_test_score"] for fold in range(FOLDS)]).sum(axis=0)
    ends = np.cumsum(fits * (table["mean_fit_time"] + table["mean_score_time"]))
    ends *= (time.monotonic() - tuning.began) / ends[-1]  # which spreads the search's own time
    tuning.finished = list(zip(ends, table["mean_test_score"], table["params"], strict=True))


PEERS = {
    "random": partial(with_optuna, optuna.samplers.RandomSampler, optuna.pruners.NopPruner()),
    "TPE, pruned": partial(with_optuna, optuna.samplers.TPESampler, optuna.pruners.MedianPruner(3)),
    "BlendSearch": blend_search,
    "halving": halving,
}


def run(method: str, name: str, seed: int, seconds: int) -> dict[str, Any]:
    """Return the best cross-validated loss over time, and its held-out loss at each budget."""
    warnings.simplefilter("ignore")
    task = {**REPORTED, **DEVELOPMENT}[name]
    X, test_X, y, test_y = task.split(seed)
    perfect, tuning = float(task.scoring == "roc_auc"), Tuning(task, X, y, seed)
    with suppress(BudgetSpent):
        PEERS.get(method, partial(guided, seconds=seconds))(tuning)
    taken, held_out = time.monotonic() - tuning.began, {}
    finished = [each for each in tuning.finished if not np.isnan(each[1])]
    for budget in BUDGETS if method in PEERS else [seconds]:
        in_time = [each for each in finished if each[0] <= GRACE * budget] or finished[:1]
        model = clone(task.estimator).set_params(**max(in_time, key=lambda e: e[1])[2]).fit(X, y)
        held_out[str(budget)] = perfect - get_scorer(task.scoring)(model, test_X, test_y)
    trace = [(when, perfect - score) for when, score, _ in finished]
    return {"held out": held_out, "trace": trace, "seconds": taken}


def draw(path: str, runs: dict[Any, Any], methods: list[str], names: list[str]) -> None:
    figure, times = Figure((12, 6), layout="constrained"), np.linspace(0, BUDGETS[-1], 200)
    panels = figure.subplots(2, (len(names) + 2) // 2).ravel()
    for name, axes in zip(names, panels, strict=False):
        medians = []
        for method in methods:
            traces = (
                r["trace"]
                for job, r in runs.items()
                if job[:2] == (method, name) and job[3] == BUDGETS[-1]
            )
            best = [
                [min((v for w, v in trace if w <= t), default=np.inf) for t in times]
                for trace in traces
            ]
            medians.append(np.quantile(best, 0.5, axis=0, method="lower"))
            axes.step(times, medians[-1], where="post", label=method)
        low, high = np.min(medians), np.max(np.array(medians)[:, -1])
        axes.set(title=name, xlabel="seconds", ylabel="median cross-validated loss")
        axes.set_ylim(low - 0.1 * (high - low), high + 1.5 * (high - low))
    for axes in panels[len(names) :]:
        axes.set_axis_off()
    panels[-1].legend(*panels[0].get_legend_handles_labels(), loc="center")
    figure.savefig(path, dpi=80)


def main() -> None:
    parser = argument_parser(__doc__)
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--development", action="store_true", help="use the unreported tasks")
    parser.add_argument("--without", nargs="*", default=[], metavar="METHOD")
    parser.add_argument("--plot", default="clock.png")
    flags = parser.parse_args()
    names, seeds = list(DEVELOPMENT if flags.development else REPORTED), range(flags.seeds)
    methods = [method for method in ("guided", *PEERS) if method not in flags.without]
    kinds = [(m, b) for m in methods for b in (BUDGETS[-1:] if m in PEERS else BUDGETS)]
    jobs = [(m, name, seed, budget) for seed in seeds for name in names for m, budget in kinds]
    runs = run_jobs("clock", run, jobs, flags)

    def losses(method: str, budget: int) -> np.ndarray:
        seconds = BUDGETS[-1] if method in PEERS else budget
        return np.array(
            [[runs[method, n, s, seconds]["held out"][str(budget)] for s in seeds] for n in names]
        )

    for budget in BUDGETS:
        baseline, rows = losses("random", budget), []
        for method in (method for method in methods if method != "random"):
            gains = 100 * (baseline - losses(method, budget)) / baseline.mean(axis=1, keepdims=True)
            by_task = (f"{gain:.1f}" for gain in gains.mean(axis=1))
            rows.append(
                [method, f"{gains.mean():.1f} ± {stats.sem(gains.mean(axis=0)):.1f}", *by_task]
            )
        print_table([f"Held-out gain at {budget} s, %", "mean", *names], rows)
    if shares := [r["seconds"] / job[3] for job, r in runs.items() if job[0] == "guided"]:
        print(f"guided took {min(shares):.0%} to {max(shares):.0%} of max_time")
    draw(flags.plot, runs, methods, names)


if __name__ == "__main__":
    main()
