"""AracoSearchCV beside RandomizedSearchCV, Optuna's TPE and scikit-optimize's BayesSearchCV.

No method knows its budget, so the first 25 of 50 candidates are its run with 25.
"""

from __future__ import annotations

import time
import warnings
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import stats
from sklearn.base import clone
from sklearn.metrics import get_scorer
from sklearn.model_selection import KFold, RandomizedSearchCV, StratifiedKFold, cross_val_score
from store import argument_parser, print_table, run_jobs
from tuning_tasks import DEVELOPMENT, REPORTED, Task

from araco_opt import AracoSearchCV, Integer, Real

BUDGETS = (25, 50)
SAME_RANGES = ("guided", "random", "TPE", "BayesSearchCV")
FROM_WRONG = "guided, wrong ranges"
Tried = tuple[list[dict[str, Any]], list[float]]


class _LogInteger:
    def __init__(self, low: int, high: int) -> None:
        self._distribution = stats.loguniform(low - 0.499, high + 0.499)

    def rvs(self, random_state: Any) -> int:
        return round(self._distribution.rvs(random_state=random_state))


def _for_scipy(entry: Any) -> Any:
    if isinstance(entry, Integer):
        return (
            _LogInteger(entry.low, entry.high)
            if entry.log
            else stats.randint(entry.low, entry.high + 1)
        )
    if isinstance(entry, Real):
        width = entry.high - entry.low
        return (
            stats.loguniform(entry.low, entry.high)
            if entry.log
            else stats.uniform(entry.low, width)
        )
    return entry


def _for_skopt(entry: Any) -> Any:
    from skopt import space

    if isinstance(entry, list):
        return space.Categorical(entry)
    kind = space.Integer if isinstance(entry, Integer) else space.Real
    return kind(entry.low, entry.high, "log-uniform" if entry.log else "uniform")


def _suggest(trial: Any, name: str, entry: Any) -> Any:
    if isinstance(entry, list):
        return trial.suggest_categorical(name, entry)
    suggest = trial.suggest_int if isinstance(entry, Integer) else trial.suggest_float
    return suggest(name, entry.low, entry.high, log=entry.log)


def _tpe(task: Task, features: np.ndarray, labels: np.ndarray, folds: Any, seed: int) -> Tried:
    import optuna

    def objective(trial: Any) -> float:
        model = clone(task.estimator)
        model.set_params(
            **{name: _suggest(trial, name, entry) for name, entry in task.right.items()}
        )
        return cross_val_score(model, features, labels, cv=folds, scoring=task.scoring).mean()

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    study = optuna.create_study(direction="maximize", sampler=optuna.samplers.TPESampler(seed=seed))
    study.optimize(objective, n_trials=max(BUDGETS))
    return [trial.params for trial in study.trials], [trial.value for trial in study.trials]


def _bayes_search(*args: Any, **options: Any) -> Any:
    """Return a BayesSearchCV that takes a fifth of its usual time."""
    from skopt import BayesSearchCV

    class OneFitPerCandidate(BayesSearchCV):
        def _make_optimizer(self, params_space: Any) -> Any:
            # Asked for a batch, even of one, skopt fits its model twice more to no effect.
            optimizer = super()._make_optimizer(params_space)
            ask_one = optimizer.ask
            optimizer.ask = lambda n_points: [ask_one()]
            return optimizer

    sampling = {"acq_optimizer": "sampling", "acq_optimizer_kwargs": {"n_points": 2000}}
    return OneFitPerCandidate(*args, optimizer_kwargs=sampling, **options)


def _search(method: str, task: Task) -> tuple[Any, dict[str, Any]]:
    if method == FROM_WRONG:
        return AracoSearchCV, task.wrong
    if method == "BayesSearchCV":
        return _bayes_search, {name: _for_skopt(entry) for name, entry in task.right.items()}
    if method == "random":
        return RandomizedSearchCV, {name: _for_scipy(entry) for name, entry in task.right.items()}
    return AracoSearchCV, {
        name: entry if isinstance(entry, list) else replace(entry, grow=False)
        for name, entry in task.right.items()
    }


def run(method: str, name: str, seed: int) -> dict[str, Any]:
    """Return the best cross-validated score and its held-out score at each budget."""
    task = {**REPORTED, **DEVELOPMENT}[name]
    features, test_features, labels, test_labels = task.split(seed)
    folds = (KFold if task.scoring == "r2" else StratifiedKFold)(3, shuffle=True, random_state=seed)
    started = time.process_time()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if method == "TPE":
            candidates, scores = _tpe(task, features, labels, folds, seed)
        else:
            kind, space = _search(method, task)
            options = {"scoring": task.scoring, "cv": folds, "refit": False, "random_state": seed}
            search = kind(task.estimator, space, n_iter=max(BUDGETS), **options).fit(
                features, labels
            )
            candidates, scores = search.cv_results_["params"], search.cv_results_["mean_test_score"]
        result: dict[str, Any] = {"seconds": time.process_time() - started, "cv": [], "test": []}
        for budget in BUDGETS:
            best = int(np.nanargmax(np.array(scores[:budget], dtype=float)))
            model = clone(task.estimator).set_params(**candidates[best]).fit(features, labels)
            result["cv"].append(float(scores[best]))
            result["test"].append(
                float(get_scorer(task.scoring)(model, test_features, test_labels))
            )
    return result


def report(scores: dict[str, dict[str, np.ndarray]], names: list[str]) -> None:
    """Print the tables. Scores are by kind and method, with the axes task, seed and budget."""
    rivals = [method for method in SAME_RANGES if method in scores["cv"]]
    header = [f"{kind} rank at {budget}" for kind in scores for budget in BUDGETS]
    ranks = np.hstack(
        [
            stats.rankdata(-np.round([by_method[m] for m in rivals], 10), axis=0).mean(axis=(1, 2))
            for by_method in scores.values()
        ]
    )
    print_table(
        ["Method", *header],
        [[m, *(f"{r:.2f}" for r in row)] for m, row in zip(rivals, ranks, strict=True)],
    )
    columns = [("guided", 0), *((method, 1) for method in scores["cv"])]
    for kind, by_method in scores.items():
        rows = [
            [
                name,
                *(f"{by_method[method][task, :, budget].mean():.4f}" for method, budget in columns),
            ]
            for task, name in enumerate(names)
        ]
        print_table([f"Mean {kind} score", *(f"{m} at {BUDGETS[b]}" for m, b in columns)], rows)
    reference = scores["cv"]["random"][:, :, 1]
    for method, budget in (("guided", 0), (FROM_WRONG, 1)):
        gaps = scores["cv"][method][:, :, budget] - reference
        means, medians = gaps.mean(axis=1), np.median(gaps, axis=1)
        print(
            f"{method} at {BUDGETS[budget]} against random at 50: {means.mean():+.4f} on average; "
            f"at least as good on {(means >= 0).sum()} of {len(names)} tasks by the mean over "
            f"seeds, and on {(medians >= 0).sum()} by the median."
        )


def main() -> None:
    parser = argument_parser(__doc__)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--without", nargs="*", default=[], choices=SAME_RANGES[2:])
    parser.add_argument("--development", action="store_true", help="use the unreported tasks")
    flags = parser.parse_args()
    names = list(DEVELOPMENT if flags.development else REPORTED)
    methods = [method for method in (*SAME_RANGES, FROM_WRONG) if method not in flags.without]
    first = flags.first_seed + (100 if flags.development else 0)
    seeds = range(first, first + flags.seeds)
    jobs = [(method, name, seed) for seed in seeds for method in methods for name in names]
    results = run_jobs("tuning", run, jobs, flags)
    scores = {
        kind: {
            m: np.array([[results[m, n, s][kind] for s in seeds] for n in names]) for m in methods
        }
        for kind in ("cv", "test")
    }
    report(scores, names)


if __name__ == "__main__":
    main()
