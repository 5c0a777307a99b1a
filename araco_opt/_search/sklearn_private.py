"""Every use of scikit-learn's private names. Tested on 1.5 and on the newest release."""

from __future__ import annotations

import math
import traceback
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np
from sklearn.exceptions import FitFailedWarning
from sklearn.model_selection._search import BaseSearchCV
from sklearn.model_selection._validation import (
    _insert_error_scores,
    _warn_or_raise_about_fit_failures,
)
from sklearn.utils._param_validation import Interval

Candidate = dict[str, Any]
Fit = dict[str, Any]  # what scikit-learn records of one candidate on one fold


class Declared(NamedTuple):
    """An interval of valid values that an estimator declares for a parameter."""

    low: float
    high: float
    low_is_open: bool
    high_is_open: bool
    takes_integers: bool
    takes_floats: bool


def declared_intervals(estimator: Any, name: str) -> list[Declared]:
    constraints = getattr(estimator, "_parameter_constraints", {}).get(name, [])
    return [
        Declared(
            -math.inf if interval.left is None else interval.left,
            math.inf if interval.right is None else interval.right,
            interval.closed in ("right", "neither"),
            interval.closed in ("left", "neither"),
            takes_integers=interval.type in (Integral, Real),
            takes_floats=interval.type is not Integral,
        )
        for interval in ([] if isinstance(constraints, str) else constraints)
        if isinstance(interval, Interval)
    ]


class StepwiseSearchCV(BaseSearchCV):
    """A base for searches that choose candidates from the scores of earlier ones."""

    def _search(self, trials: Trials) -> None:
        raise NotImplementedError

    def _run_search(
        self, evaluate_candidates: Callable[..., Any], *, callback_ctx: Any = None
    ) -> None:
        with _task(self, callback_ctx, task_name="search", max_subtasks=None) as context:
            self._search(Trials(self, evaluate_candidates, context))

    def _format_results(self, candidate_params: Any, n_splits: int, out: Any, *_: Any) -> Any:
        # The base class would rebuild the whole table, and warn again, after every batch.
        # `Trials.finish` fills this dict once instead.
        return {"fits": out}


class Trials:
    """Evaluates batches of candidates on the same folds, and keeps every row, failed or not."""

    def __init__(
        self, search: StepwiseSearchCV, evaluate: Callable[..., Any], context: Any
    ) -> None:
        self.candidates: list[Candidate] = []
        self._search, self._evaluate, self._context = search, evaluate, context
        # Other forms of `cv` cannot shuffle, and a generator of folds can be read only once.
        self._folds = _ReplayedFolds(search.cv) if hasattr(search.cv, "split") else None
        self._fits: list[Fit] = []
        self._accepted = 0  # fits that the base class has kept
        self._results: dict[str, Any] = {}

    @property
    def any_failed(self) -> bool:
        return any(fit["fit_error"] for fit in self._fits)

    def run(self, candidates: list[Candidate]) -> list[list[Any]]:
        """Return each candidate's test score on each fold, with None where the fit failed."""
        options: dict[str, Any] = {"cv": self._folds}
        task = _task(
            self._search,
            self._context,
            task_name="batch",
            max_subtasks=None,
            sequential_subtasks=False,
        )
        with task as context, warnings.catch_warnings():
            warnings.simplefilter("ignore", FitFailedWarning)
            if context is not None:
                options["callback_ctx"] = context
            try:
                self._results = self._evaluate(candidates, **options)
                fits = self._results["fits"][self._accepted :]
                self._accepted += len(fits)
            except ValueError as error:
                if not (fits := _fits_of_failed_batch(error)):
                    raise
        self.candidates += candidates
        self._fits += fits
        scores = [None if fit["fit_error"] else fit["test_scores"] for fit in fits]
        folds = len(fits) // len(candidates)
        return [scores[start : start + folds] for start in range(0, len(scores), folds)]

    def finish(self) -> dict[str, Any]:
        """Return what becomes `cv_results_`. Warn once of failed fits, or raise if all failed."""
        search, folds = self._search, len(self._fits) // len(self.candidates)
        _warn_or_raise_about_fit_failures(self._fits, search.error_score)
        if callable(search.scoring):
            _insert_error_scores(self._fits, search.error_score)
        failed = np.reshape([bool(fit["fit_error"]) for fit in self._fits], (-1, folds)).max(axis=1)
        with warnings.catch_warnings():
            if failed.any():
                warnings.filterwarnings("ignore", "One or more of the .* scores are non-finite")
            table = BaseSearchCV._format_results(search, self.candidates, folds, self._fits)
        if failed.any() and not failed.all():
            for key in [key for key in table if key.startswith("rank_test_")]:
                table[key] = _rank_last(table[key], failed)
        self._results.clear()
        self._results.update(table)
        return self._results


class _ReplayedFolds:
    """Repeats a splitter's first folds, since one that shuffles would draw new ones."""

    def __init__(self, splitter: Any) -> None:
        self._splitter = splitter
        self._folds: list[Any] | None = None

    def split(self, *args: Any, **kwargs: Any) -> list[Any]:
        if self._folds is None:
            self._folds = list(self._splitter.split(*args, **kwargs))
        return self._folds


def _rank_last(ranks: np.ndarray, failed: np.ndarray) -> np.ndarray:
    """A numeric `error_score` can beat real scores, but a failure must never be the best."""
    return (1 + np.searchsorted(np.sort(ranks[~failed]), np.where(failed, np.inf, ranks))).astype(
        ranks.dtype
    )


def _fits_of_failed_batch(error: ValueError) -> list[Fit]:
    """Recover the rows that scikit-learn drops when every fit of a batch fails."""
    *_, (frame, _line) = traceback.walk_tb(error.__traceback__)
    from_check = frame.f_code is _warn_or_raise_about_fit_failures.__code__
    return frame.f_locals["results"] if from_check else []


@contextmanager
def _task(search: BaseSearchCV, parent: Any, **options: Any) -> Iterator[Any]:
    """Report a task to the callbacks of scikit-learn 1.9 and later."""
    if parent is None:
        yield None
        return
    context = parent.subcontext(**options).call_on_fit_task_begin(estimator=search)
    yield context
    context.call_on_fit_task_end(estimator=search)
