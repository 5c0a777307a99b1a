"""The finished candidates of a search, and the table that becomes `cv_results_`."""

from __future__ import annotations

import math
import warnings
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from sklearn.exceptions import FitFailedWarning

from araco_opt._search.candidates import Candidate
from araco_opt._search.fits import ErrorScore, Fit, score_of
from araco_opt._search.sklearn_private import SearchBase

_COMPLETE, _PRUNED, _FAILED = range(3)  # the order in which rows rank


@dataclass
class ScoredCandidate:
    """A pruned candidate has the `fits` of its first folds only, and its `score` is an estimate."""

    candidate: Candidate
    fits: list[Fit]
    score: float


@dataclass
class Record:
    folds: int
    rows: list[ScoredCandidate] = field(default_factory=list)
    best: ScoredCandidate | None = None
    since_best: int = 0  # the number of rows after it

    def add(self, rows: list[ScoredCandidate]) -> None:
        self.rows += rows
        for row in rows:
            self.since_best += 1
            if self.is_complete(row) and (self.best is None or row.score > self.best.score):
                self.best, self.since_best = row, 0

    def is_complete(self, row: ScoredCandidate) -> bool:
        return len(row.fits) == self.folds and math.isfinite(row.score)

    @property
    def fits(self) -> list[Fit]:
        return [fit for row in self.rows for fit in row.fits]

    @property
    def metrics(self) -> list[str]:
        """The names, if there are several. A callable shows them only in its scores."""
        scores = (fit["test_scores"] for fit in self.fits)
        return list(next((each for each in scores if isinstance(each, dict)), ()))

    def folds_to_blame(self, scores_of: Callable[[list[Fit]], np.ndarray]) -> list[int]:
        """Return the folds on which no candidate has a score, if other folds have scores."""
        scored = {
            fold for row in self.rows for fold in np.flatnonzero(~np.isnan(scores_of(row.fits)))
        }
        reached = max(len(row.fits) for row in self.rows) if scored else 0
        return [fold for fold in range(reached) if fold not in scored]

    def why_no_score(self, metric: str) -> str:
        """Explain, if no candidate has a mean score."""
        lacking = [
            (fold, score)
            for row in self.rows
            for fold, fit in enumerate(row.fits)
            if math.isnan(score := score_of(fit, metric))
        ]
        counts = Counter(fold for fold, _ in lacking)
        shared = [str(fold + 1) for fold, count in counts.items() if count == len(self.rows)]
        where = f"fold {', '.join(shared)} of {self.folds}" if shared else "some fold"
        if any(isinstance(score, ErrorScore) for _, score in lacking):
            return f"each failed on {where}. Set error_score='raise' to see the cause."
        return (
            f"for each, the scorer gave NaN on {where}. Choose cv and scoring so that every fold "
            "has a score. ROC AUC, for one, needs both classes among a fold's test rows."
        )

    def table(self, search: SearchBase, metrics: list[str], shows_pruned: bool) -> dict[str, Any]:
        """Return `cv_results_`. Warn once of failed fits, or raise if all failed."""
        any_failed = self._report_failures(search.error_score)
        pruned = np.array([len(row.fits) < self.folds for row in self.rows])
        fits = [fit for row in self.rows for fit in self._on_every_fold(row, metrics)]
        with warnings.catch_warnings():
            if any_failed or pruned.any():
                warnings.filterwarnings("ignore", "One or more of the .* scores are non-finite")
            table = search._table([row.candidate.params for row in self.rows], self.folds, fits)
        for position in np.flatnonzero(pruned):
            for name in ("fit_time", "score_time"):
                times = [fit[name] for fit in self.rows[position].fits]
                table[f"mean_{name}"][position] = np.mean(times)
                table[f"std_{name}"][position] = np.std(times)
        for metric in metrics or ["score"]:
            table[f"rank_test_{metric}"] = self._ranks(table[f"rank_test_{metric}"], metric, pruned)
        if shows_pruned or pruned.any():
            scores = np.array([row.score for row in self.rows])
            table |= {"pruned": pruned, "estimated_test_score": scores}
        return table

    def _on_every_fold(self, row: ScoredCandidate, metrics: list[str]) -> list[Fit]:
        """Add NaN for the folds that were skipped, and give each score the shape of the metrics."""
        skipped = row.fits[0] | {name: math.nan for name in row.fits[0] if name.endswith("_scores")}
        fits = [dict(fit) for fit in row.fits + [skipped] * (self.folds - len(row.fits))]
        for fit in fits if metrics else ():
            for name in ("test_scores", "train_scores"):
                if name in fit and not isinstance(fit[name], dict):
                    fit[name] = dict.fromkeys(metrics, fit[name])
        return fits

    def _ranks(self, ranks: np.ndarray, metric: str, pruned: np.ndarray) -> np.ndarray:
        """A numeric `error_score` can beat real scores, but a failure must never be the best."""
        failed = np.array(
            [
                any(isinstance(score_of(fit, metric), ErrorScore) for fit in row.fits)
                for row in self.rows
            ]
        )
        if failed.all() and not pruned.any():
            return ranks
        scores = np.array([row.score for row in self.rows])
        kinds = np.where(failed | (pruned & np.isnan(scores)), _FAILED, pruned * _PRUNED)
        places = np.where(kinds == _COMPLETE, ranks, np.where(kinds == _PRUNED, -scores, 0))
        levels = np.unique(np.column_stack([kinds, places]), axis=0, return_inverse=True)[1].ravel()
        return (1 + np.searchsorted(np.sort(levels), levels)).astype(ranks.dtype)

    def _report_failures(self, error_score: Any) -> bool:
        fits = self.fits
        errors = Counter(fit["fit_error"] for fit in fits if fit["fit_error"])
        if not errors:
            return False
        details = "Set error_score='raise' to stop at the first. The errors:" + "".join(
            f"\n\n{count} of them: {error.rstrip()}" for error, count in errors.items()
        )
        if errors.total() == len(fits):
            raise ValueError(f"All the {len(fits)} fits failed. {details}")
        warnings.warn(
            f"{errors.total()} fits failed out of a total of {len(fits)}, and were given the score "
            f"{error_score}. {details}",
            FitFailedWarning,
            stacklevel=2,
        )
        return True
