"""One candidate's fit on one fold: how it is made, and what is recorded of it."""

from __future__ import annotations

import math
import os
import sys
import time
import warnings
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, nullcontext
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from sklearn import config_context, get_config
from sklearn.base import clone
from sklearn.utils.parallel import Parallel, delayed

from araco_opt._checks import is_number
from araco_opt._runners.workers.base import Batches, Lost
from araco_opt._runners.workers.parallel import supervised_workers
from araco_opt._search.learners import Params
from araco_opt._search.sklearn_private import fit_and_score, scoring_on
from araco_opt._search.trees import cut
from araco_opt._space.values import describe

Fit = dict[str, Any]  # what scikit-learn records of one candidate on one fold


class ErrorScore(float):
    """Marks a score as the `error_score` of a failure, since a real score may have that value."""

    @classmethod
    def of(cls, error_score: Any) -> ErrorScore:
        """With error_score="raise" it is NaN. A failure can then come only from a checkpoint."""
        return cls(error_score if is_number(error_score) else math.nan)


def score_of(fit: Fit, metric: str) -> float:
    scores = fit["test_scores"]
    return scores[metric] if isinstance(scores, dict) else scores


def usable_scores(fits: list[Fit], metric: str) -> np.ndarray:
    """Return the scores, with NaN for a failure."""
    scores = [score_of(fit, metric) for fit in fits]
    return np.array([math.nan if isinstance(each, ErrorScore) else each for each in scores], float)


def seconds_per_fit(fits: list[Fit]) -> float:
    """It is their median, since a process's first fit may be slowed by imports."""
    return float(np.median([fit["fit_time"] + fit["score_time"] for fit in fits]))


def fit_in_stages(stages: Sequence[int], **arguments: Any) -> Fit:
    """Return what `fit_and_score` does, with the scores of each of the `stages` under that key."""
    fit = dict(fit_and_score(**arguments, return_estimator=bool(stages)))
    model, began = fit.pop("estimator", None), time.perf_counter()
    if stages and not fit["fit_error"]:
        parts = [part for part in ("test", "train") if f"{part}_scores" in fit]
        scorings = {part: scoring_on(part, model, arguments) for part in parts}
        fit["stages"] = {}
        for count in stages:
            cut(model, count)
            fit["stages"][count] = {f"{part}_scores": score() for part, score in scorings.items()}
        fit["score_time"] += time.perf_counter() - began
    return fit


def at_stage(fits: list[Fit], count: int) -> list[Fit]:
    """Return the fits as if they had been made with so many trees."""
    staged = [fit | fit.get("stages", {}).get(count, {}) for fit in fits]
    return [{name: fit[name] for name in fit if name != "stages"} for fit in staged]


def unlogged_fits() -> AbstractContextManager[Any]:
    """Pause MLflow's autolog, which knows only scikit-learn's searches, and would log each fit."""
    autolog = sys.modules.get("mlflow.utils.autologging_utils")
    if getattr(autolog, "_AUTOLOGGING_GLOBALLY_DISABLED", False):  # its pauses do not nest
        return nullcontext()
    return getattr(autolog, "disable_autologging", nullcontext)()


class FitTask(NamedTuple):
    """A booster is also scored with the fewer trees of `stages`, in falling order."""

    params: Params
    fold: int
    stages: Sequence[int] = ()


@dataclass
class Fitter:
    """Makes fits, in any process. `options` are the arguments of `fit_and_score` that all share."""

    estimator: Any
    X: Any
    y: Any
    folds: list[tuple[Any, Any]]
    options: dict[str, Any]
    config: dict[str, Any] = field(default_factory=get_config)
    filters: list[Any] = field(default_factory=lambda: list(warnings.filters))
    pid: int = field(default_factory=os.getpid)

    def __call__(self, task: FitTask) -> Fit:
        with ExitStack() as stack:
            stack.enter_context(config_context(**self.config))
            if os.getpid() != self.pid:
                stack.enter_context(warnings.catch_warnings())
                warnings.resetwarnings()
                warnings.filters += self.filters  # type: ignore[operator]
            return fit_in_stages(task.stages, **self.arguments(task))

    def arguments(self, task: FitTask) -> dict[str, Any]:
        (train, test), progress = self.folds[task.fold], (task.fold, len(self.folds))
        data = {"X": self.X, "y": self.y, "train": train, "test": test, "split_progress": progress}
        model = {"estimator": clone(self.estimator), "parameters": task.params}
        return data | model | self.options

    def fit_of(self, result: Fit | Lost) -> Fit:
        """Return what a worker gave as a fit. A time-out or a death is a failed one."""
        error_score = self.options["error_score"]
        if isinstance(result, Lost):
            if not is_number(error_score):
                raise result.error
            seconds = 0.0 if math.isnan(result.seconds) else result.seconds
            times = {"fit_time": seconds, "score_time": 0.0, "n_test_samples": 0}
            result = {"fit_error": describe(result.error), "test_scores": None, **times}
            if self.options["return_train_score"]:
                result["train_scores"] = None
        if result["fit_error"]:
            result |= {name: error_score for name in result if name.endswith("_scores")}
        return result


class WholeBatches(Batches):
    """Makes all the fits of a batch in one call of joblib, as scikit-learn's searches do."""

    def __init__(self, fitter: Fitter, n_jobs: int | None, pre_dispatch: int | str) -> None:
        super().__init__(fitter, sys.maxsize)
        self._fitter, self._stack = fitter, ExitStack()
        self._stack.enter_context(supervised_workers(n_jobs))
        self._parallel = self._stack.enter_context(Parallel(n_jobs, pre_dispatch=pre_dispatch))

    def _do(self, tasks: list[tuple[Any, FitTask]]) -> Iterator[tuple[Any, Any]]:
        fit, arguments = delayed(fit_in_stages), self._fitter.arguments
        calls = (fit(task.stages, **arguments(task)) for _, task in tasks)
        return zip((ticket for ticket, _ in tasks), self._parallel(calls), strict=True)

    def close(self) -> None:
        self._stack.close()
