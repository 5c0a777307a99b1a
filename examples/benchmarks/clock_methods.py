"""The tuners that `clock.py` compares. Each returns its held-out loss at each budget it covers."""

from __future__ import annotations

import time
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import optuna
from clock_tasks import AUC, LOG_LOSS, RMSE, ClockTask
from flaml import AutoML
from peers import BudgetSpent
from sklearn.base import clone
from sklearn.metrics import get_scorer
from sklearn.model_selection import KFold
from tuning import suggest

from araco_opt import AracoSearchCV

BUDGETS, GRACE, FOLDS = (10, 30), 1.1, 5
Record = dict[str, Any]


@dataclass
class Tuning:
    task: ClockTask
    seed: int
    seconds: int

    def __post_init__(self) -> None:
        self.X, self.test_X, self.y, self.test_y = self.task.split(self.seed)
        self.cv = KFold(FOLDS, shuffle=True, random_state=self.seed)
        self.scorer = get_scorer(self.task.scoring)
        self.began = time.monotonic()

    def elapsed(self) -> float:
        return time.monotonic() - self.began

    def model(self, params: dict[str, Any]) -> Any:
        return clone(self.task.estimator).set_params(**params)

    def loss(self, fitted: Any) -> float:
        return float(self.task.scoring == AUC) - self.scorer(fitted, self.test_X, self.test_y)

    def refitted_loss(self, params: dict[str, Any]) -> float:
        return self.loss(self.model(params).fit(self.X, self.y))


def defaults(tuning: Tuning) -> Record:
    return {"held out": dict.fromkeys({*BUDGETS, tuning.seconds}, tuning.refitted_loss({}))}


def with_optuna(sampler: Any, pruner: Any, tuning: Tuning) -> Record:
    """The first complete candidate counts even if it comes late."""
    X, y, finished = tuning.X, tuning.y, []

    def objective(trial: optuna.Trial) -> float:
        params, scores = suggest(trial, tuning.task.ranges), []
        for train, test in tuning.cv.split(X):
            if finished and tuning.elapsed() > GRACE * tuning.seconds:
                raise BudgetSpent
            if scores:
                trial.report(np.mean(scores), len(scores))
                if trial.should_prune():
                    raise optuna.TrialPruned
            model = tuning.model(params).fit(X[train], y[train])
            scores.append(tuning.scorer(model, X[test], y[test]))
        finished.append((tuning.elapsed(), np.mean(scores), params))
        return np.mean(scores)

    optuna.logging.set_verbosity(optuna.logging.CRITICAL)
    options = {"sampler": sampler(seed=tuning.seed), "pruner": pruner, "direction": "maximize"}
    study = optuna.create_study(**options)
    with suppress(BudgetSpent):
        study.optimize(objective)
    record: Record = {"seconds": tuning.elapsed(), "candidates": len(study.trials) - 1}
    record["held out"] = {}
    for budget in {min(budget, tuning.seconds) for budget in (*BUDGETS, tuning.seconds)}:
        in_time = [each for each in finished if each[0] <= GRACE * budget] or finished[:1]
        record["held out"][budget] = tuning.refitted_loss(max(in_time, key=lambda e: e[1])[2])
    return record


def flaml(tuning: Tuning) -> Record:
    """It has its own space and evaluation, and its seconds include its retraining."""
    automl = AutoML(
        task="regression" if tuning.task.is_regression else "classification",
        metric={AUC: "roc_auc", LOG_LOSS: "log_loss", RMSE: "rmse"}[tuning.task.scoring],
        estimator_list=[tuning.task.flaml_name],
        time_budget=tuning.seconds,
        n_jobs=1,
        verbose=0,
    )
    automl.fit(tuning.X, tuning.y, seed=tuning.seed)
    return {
        "seconds": tuning.elapsed(),
        "params": repr(automl.best_config),
        "held out": {tuning.seconds: tuning.loss(automl.model.estimator)},
    }


def guided(tuning: Tuning, *space: dict[str, Any]) -> Record:
    search = AracoSearchCV(
        tuning.task.estimator,
        *space,
        max_time=tuning.seconds,
        n_iter=None,
        prune=True,
        refit=False,
        scoring=tuning.task.scoring,
        cv=tuning.cv,
        random_state=tuning.seed,
    ).fit(tuning.X, tuning.y)
    return {
        "seconds": tuning.elapsed(),
        "candidates": len(search.cv_results_["params"]),
        "best score": float(search.best_score_),
        "params": repr(search.best_params_),
        "held out": {tuning.seconds: tuning.refitted_loss(search.best_params_)},
    }


METHODS = {
    "defaults": defaults,
    "random": partial(with_optuna, optuna.samplers.RandomSampler, optuna.pruners.NopPruner()),
    "TPE, pruned": partial(with_optuna, optuna.samplers.TPESampler, optuna.pruners.MedianPruner(3)),
    "FLAML": flaml,
    "guided": guided,
    "guided, good space": lambda tuning: guided(tuning, tuning.task.ranges),
}
