"""A search's progress lines and warnings."""

from __future__ import annotations

import time
import warnings

from joblib import effective_n_jobs

from araco_opt._search.record import Record
from araco_opt._words import counted

_FEWEST_CANDIDATES = 8


class Progress:
    def __init__(self, n_iter: int | None, folds: int) -> None:
        self._total, self._began = "" if n_iter is None else f"/{n_iter}", time.monotonic()
        if n_iter is None:
            print(f"Fitting {folds} folds for each candidate, until max_time")
        else:
            fits = folds * n_iter
            print(f"Fitting {folds} folds for each of {n_iter} candidates, totalling {fits} fits")

    def show(self, record: Record) -> None:
        best = f"best score {record.best.score:.6g}" if record.best else "no score yet"
        seconds = time.monotonic() - self._began
        print(f"[{len(record.rows)}{self._total}] {best}, {seconds:.1f} s", flush=True)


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
            f"max_time={max_time} allowed only {counted(candidates, 'candidate')}, which is too "
            "few for tuning to gain much. Raise max_time or n_jobs, or use fewer folds or rows.",
            stacklevel=2,
        )
