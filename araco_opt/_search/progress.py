"""A search's progress lines and warnings."""

from __future__ import annotations

import math
import time
import warnings

from joblib import effective_n_jobs

_FEWEST_CANDIDATES = 8


class Progress:
    def __init__(self, verbose: int, n_iter: int | None, folds: int) -> None:
        self._verbose, self._n_iter, self._began = verbose, n_iter, time.monotonic()
        self._count, self._best = 0, -math.inf
        if verbose and n_iter is None:
            print(f"Fitting {folds} folds for each candidate, until max_time")
        elif verbose and n_iter is not None:
            fits = folds * n_iter
            print(f"Fitting {folds} folds for each of {n_iter} candidates, totalling {fits} fits")

    def note(self, scores: list[float], is_restored: bool = False) -> None:
        self._count += len(scores)
        self._best = max([self._best, *(score for score in scores if not math.isnan(score))])
        if self._verbose and not is_restored:
            best = f"best score {self._best:.6g}" if self._best > -math.inf else "no score yet"
            seconds = time.monotonic() - self._began
            total = "" if self._n_iter is None else f"/{self._n_iter}"
            print(f"[{self._count}{total}] {best}, {seconds:.1f} s", flush=True)


def warn_of_idle_cores(n_jobs: int | None, folds: int) -> None:
    if (workers := effective_n_jobs(n_jobs)) >= 2 * folds:
        warnings.warn(
            f"Candidates are fitted one at a time, so {folds} folds keep only {folds} of {workers} "
            f'workers busy. Set batch_size="auto" to use them all, batch_size={workers // folds} '
            "for a result that does not depend on timing, or batch_size=1 for the most learning "
            "per candidate.",
            stacklevel=2,
        )


def warn_of_short_search(candidates: int, variables: int, max_time: float | None) -> None:
    if candidates < max(_FEWEST_CANDIDATES, variables + 2):
        warnings.warn(
            f"max_time={max_time} allowed only {candidates} candidate{'s' * (candidates > 1)}, "
            "which is too few for tuning to gain much. Raise max_time or n_jobs, or use fewer "
            "folds or rows.",
            stacklevel=2,
        )
