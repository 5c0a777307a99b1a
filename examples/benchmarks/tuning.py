"""AracoSearchCV beside random search, and Optuna's TPE and GPSampler, on real tables.

No method knows its budget, so the first 25 of 50 candidates are its run with 25. Optuna is given a
list of numbers by its index, so that it too knows the order.
"""

from __future__ import annotations

import time
import warnings
from dataclasses import replace
from typing import Any

import numpy as np
from peers import optuna_study
from sklearn.base import clone
from sklearn.metrics import get_scorer
from sklearn.model_selection import KFold, StratifiedKFold, cross_validate
from store import argument_parser, print_table, run_jobs
from tuning_tasks import DEVELOPMENT, REPORTED, Task

from araco_opt import AracoSearchCV, Categorical, Integer, Real

BUDGETS = (25, 50)
FORMS = ("ranges", "lists")
SAMPLERS = {"random": "RandomSampler", "TPE": "TPESampler", "GPSampler": "GPSampler"}
_FOLDS = 3

Tried = tuple[list[dict[str, Any]], list[float], float]  # candidates, scores, seconds of fitting


def suggest(trial: Any, space: dict[str, Any]) -> dict[str, Any]:
    """Return a candidate, with each parameter only where it applies."""
    candidate: dict[str, Any] = {}
    for name, entry in space.items():
        when = getattr(entry, "when", None) or {}
        if not all(candidate.get(parent) in values for parent, values in when.items()):
            continue
        choices = getattr(entry, "choices", entry)
        if isinstance(entry, Real | Integer):
            draw = trial.suggest_int if isinstance(entry, Integer) else trial.suggest_float
            candidate[name] = draw(name, entry.low, entry.high, log=entry.log)
        elif isinstance(entry, Categorical) or isinstance(choices[0], str | bool):
            candidate[name] = trial.suggest_categorical(name, choices)
        else:
            candidate[name] = choices[trial.suggest_int(name, 0, len(choices) - 1)]
    return candidate


def _optuna(method: str, task: Task, form: str, data: Any, folds: Any, seed: int) -> Tried:
    study, candidates, scores, fitting = optuna_study(SAMPLERS[method], seed), [], [], 0.0
    for _ in range(max(BUDGETS)):
        candidates.append(suggest(trial := study.ask(), task.space(form)))
        model = clone(task.estimator).set_params(**candidates[-1])
        try:
            folded = cross_validate(model, *data, cv=folds, scoring=task.scoring)
        except ValueError:  # every fit failed
            folded = {"test_score": np.nan, "fit_time": 0, "score_time": 0}
        scores.append(np.mean(folded["test_score"]))
        fitting += np.sum(folded["fit_time"] + folded["score_time"])
        study.tell(trial, -scores[-1])
    return candidates, scores, fitting


def _guided(task: Task, form: str, data: Any, folds: Any, seed: int) -> Tried:
    space = {
        name: replace(entry, grow=False, bounds=None)
        if form == "ranges" and isinstance(entry, Real | Integer)
        else entry
        for name, entry in task.space(form).items()
    }
    options = {"scoring": task.scoring, "cv": folds, "refit": False, "random_state": seed}
    search = AracoSearchCV(task.estimator, space, n_iter=max(BUDGETS), **options)
    results = search.fit(*data).cv_results_
    fitting = _FOLDS * np.sum(results["mean_fit_time"] + results["mean_score_time"])
    return results["params"], list(results["mean_test_score"]), fitting


def run(method: str, name: str, form: str, seed: int) -> dict[str, Any]:
    """Return the best cross-validated loss and its held-out loss at each budget, and the times."""
    task = {**REPORTED, **DEVELOPMENT}[name]
    features, test_features, labels, test_labels = task.split(seed)
    splitter = KFold if task.is_regression else StratifiedKFold
    problem = task, form, (features, labels), splitter(_FOLDS, shuffle=True, random_state=seed)
    perfect, started = float(task.scoring == "roc_auc"), time.monotonic()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        candidates, scores, fitting = (
            _guided(*problem, seed) if method == "guided" else _optuna(method, *problem, seed)
        )
        result = {"fitting": fitting, "seconds": time.monotonic() - started, "cv": [], "test": []}
        for budget in BUDGETS:
            best = int(np.nanargmax(scores[:budget]))
            model = clone(task.estimator).set_params(**candidates[best]).fit(features, labels)
            result["cv"].append(perfect - scores[best])
            result["test"].append(
                perfect - get_scorer(task.scoring)(model, test_features, test_labels)
            )
    return result


def report(runs: dict[tuple[str, str], dict[str, np.ndarray]], names: list[str]) -> None:
    """Print the tables. `runs` are by method and form, with the axes task, seed and budget."""

    def gains(method: str, form: str, kind: str) -> np.ndarray:
        """Return the percentage of random search's mean loss that is saved, with seeds kept."""
        baseline = runs["random", "ranges" if form == "wrong" else form][kind]
        return 100 * (baseline - runs[method, form][kind]) / baseline.mean(axis=1, keepdims=True)

    def summary(method: str, forms: tuple[str, ...]) -> list[str]:
        cells = []
        for kind in ("cv", "test"):
            by_seed = np.mean([gains(method, form, kind) for form in forms], axis=(0, 1))
            errors = by_seed.std(axis=0, ddof=1) / np.sqrt(len(by_seed))
            cells += [f"{m:.1f} ± {e:.1f}" for m, e in zip(by_seed.mean(0), errors, strict=True)]
        times = (np.mean([runs[method, f][kind] for f in forms]) for kind in ("fitting", "seconds"))
        return cells + [f"{seconds:.1f}" for seconds in times]

    methods = list(dict.fromkeys(method for method, _ in runs))
    header = [f"{kind} at {budget}" for kind in ("cv", "held out") for budget in BUDGETS]
    print_table(
        ["Gain over random search, %", *header, "fitting, s", "all, s"],
        [[method, *summary(method, FORMS)] for method in methods]
        + [["guided, from wrong ranges", *summary("guided", ("wrong",))]],
    )
    rivals = [method for method in methods if method != "random"]
    rows = [
        [
            f"{name}, {form}",
            *(
                " / ".join(f"{gain:.1f}" for gain in gains(method, form, "cv")[task].mean(axis=0))
                if (method, form) in runs
                else "–"
                for method in rivals
            ),
        ]
        for task, name in enumerate(names)
        for form in (*FORMS, "wrong")
    ]
    print_table(["cv gain at 25 / 50, %", *rivals], rows)


def main() -> None:
    parser = argument_parser(__doc__)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--without", nargs="*", default=[], choices=["TPE", "GPSampler"])
    parser.add_argument("--development", action="store_true", help="use the unreported tasks")
    flags = parser.parse_args()
    names = list(DEVELOPMENT if flags.development else REPORTED)
    methods = [method for method in ("guided", *SAMPLERS) if method not in flags.without]
    kinds = [(method, form) for method in methods for form in FORMS] + [("guided", "wrong")]
    seeds = range(first := 100 * flags.development, first + flags.seeds)
    jobs = [(m, name, form, seed) for seed in seeds for m, form in kinds for name in names]
    results = run_jobs("tuning", run, jobs, flags)
    runs = {
        (method, form): {
            kind: np.array([[results[method, n, form, s][kind] for s in seeds] for n in names])
            for kind in ("cv", "test", "fitting", "seconds")
        }
        for method, form in kinds
    }
    report(runs, names)


if __name__ == "__main__":
    main()
