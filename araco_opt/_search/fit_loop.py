"""Hand a search's fits to its workers one at a time, and record each candidate as it ends."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from araco_opt._runners.check_call import CheckCallFailed
from araco_opt._runners.workers.base import Workers
from araco_opt._search.candidates import Candidate, CandidateSource
from araco_opt._search.checkpoint import SearchCheckpoint
from araco_opt._search.fits import ErrorScore, Fit, FitTask, Fitter, at_stage, seconds_per_fit
from araco_opt._search.progress import Progress
from araco_opt._search.pruning import CandidatePruner
from araco_opt._search.record import Record, ScoredCandidate
from araco_opt._search.refinement import refine_if_due
from araco_opt._search.time_limit import TimeLimit

_MOST_TOO_SLOW = 3  # candidates in a row that would not end in time, before the search gives up
_MOST_FAILURES = 50  # of the first candidates, when only the time would end the search
_MOST_ON_BAD_FOLD = 10  # of the first candidates, when they all lack a score on the same fold


@dataclass(eq=False)
class _Trial:
    """A candidate in flight. Its folds start in order, and may end in any.

    `kept` is set at its end: the number of its first folds that count, which may be 0. One that
    `is_urgent` starts each fold without waiting for the one before.
    """

    candidate: Candidate
    is_urgent: bool = False
    started: int = 0
    ended: dict[int, Fit] = field(default_factory=dict)
    kept: int | None = None

    @property
    def first_fits(self) -> list[Fit]:
        """Those up to the first fold that has not ended."""
        folds = itertools.takewhile(self.ended.__contains__, itertools.count())
        return [self.ended[fold] for fold in folds]


@dataclass
class FitLoop:
    """Unless it `is_asynchronous`, a batch is told whole, so timing has no say in the candidates.

    Attributes
    ----------
    scores_of : gives the target metric of some fits, with NaN for a failure.
    weighs_cost : whether the optimizers are told what candidates cost.
    """

    source: CandidateSource
    fitter: Fitter
    scores_of: Callable[[list[Fit]], np.ndarray]
    limit: TimeLimit
    checkpoint: SearchCheckpoint | None
    progress: Progress | None
    prunes: bool
    is_asynchronous: bool
    weighs_cost: bool
    patience: int | None

    def __post_init__(self) -> None:
        self._folds = len(self.fitter.folds)
        self.record, self._pruner = Record(self._folds), CandidatePruner(self._folds)
        self._trials: list[_Trial] = []
        self._is_over = self._has_refined = False

    @property
    def was_cut_short(self) -> bool:
        """Whether the time ended it, and no other rule."""
        return self._is_over and not (self._is_hopeless() or self._is_stale or self.source.is_spent)

    @property
    def _is_stale(self) -> bool:
        return self.patience is not None and self.record.since_best >= self.patience

    def restore(self) -> None:
        if self.checkpoint is None:
            return
        error_score = self.fitter.options["error_score"]
        for saved, fits in self.checkpoint.batches(self.source.spaces, error_score):
            asks_again = not (self.is_asynchronous or self.weighs_cost)
            self._tell(self.source.restore(saved, asks_again), fits, is_restored=True)

    def check_restored(self, workers: Workers) -> None:
        """Cross-validate the checkpoint's best candidate again. Raise if it scores otherwise."""
        if self.checkpoint is None or (best := self.record.best) is None:
            return
        tasks = [FitTask(best.candidate.params, fold) for fold in range(self._folds)]
        fits = list(map(self.fitter.fit_of, workers.map(tasks)))
        if np.isnan(self.scores_of(fits)).any():
            cause = next((fit["fit_error"] for fit in fits if fit["fit_error"]), "it got no score")
            raise CheckCallFailed.of(self.checkpoint.path, cause.strip())
        saved = [row.fits for row in self.record.rows if self.record.is_complete(row)]
        self.checkpoint.require_same_scores(saved, best.fits, fits)

    def run(self, workers: Workers) -> None:
        while True:
            while workers.room() and (trial := self._next_to_fit()) is not None:
                task = FitTask(trial.candidate.params, trial.started, trial.candidate.stages[1:])
                workers.submit((trial, trial.started), task)
                trial.started += 1
            if not self._trials and (self._is_over or workers.room()):
                return
            if any(trial.kept is None for trial in self._trials) or not self._trials:
                for (trial, fold), result in workers.collect():
                    trial.ended[fold] = self.fitter.fit_of(result)
            self._is_over |= bool(self.record.rows) and self.limit.clock.left <= 0
            for trial in self._trials:
                if trial.kept is None:
                    trial.kept = self._verdict(trial)
            self._record_ended()

    def _next_to_fit(self) -> _Trial | None:
        """Prefer a fold that is sure to be needed, then a new candidate, and then any fold."""
        waiting = [t for t in self._trials if t.kept is None and t.started < self._folds]
        for trial in waiting:
            if self._needs_next_fold(trial):
                return trial
        if (self.is_asynchronous or not self._trials) and (trials := self._new_trials()):
            self._trials += trials
            return trials[0]
        return min(waiting, key=lambda trial: trial.started - len(trial.ended), default=None)

    def _needs_next_fold(self, trial: _Trial) -> bool:
        if not (self.prunes and trial.started) or self._pruner.best is None:
            return True
        return trial.is_urgent or trial.started == len(trial.ended)

    def _new_trials(self) -> list[_Trial]:
        if not (self._is_over or self._has_refined) and (best := self.record.best):
            self._has_refined = refine_if_due(best, self.source, self.limit)
            if self._has_refined and self.weighs_cost:  # its time has been checked
                return [_Trial(each, is_urgent=True) for each in self.source.ask()]
        return list(map(_Trial, self._new_batch()))

    def _new_batch(self) -> list[Candidate]:
        rows, limit = self.record.rows, self.limit
        self._is_over |= self._is_hopeless() or self._is_stale
        for _ in range(_MOST_TOO_SLOW if self.weighs_cost else 1):
            if self._is_over:
                break
            if self.weighs_cost:
                self.source.set_clock(limit.spent, limit.most_cost)
            if not (batch := self.source.ask()) or not rows:
                return batch
            count = limit.can_start(batch, self.source, may_shorten=self.weighs_cost)
            self.source.cancel(batch[count:])
            if count:
                self._is_over = count < len(batch)
                return batch[:count]
        self._is_over = True
        return []

    def _is_hopeless(self) -> bool:
        count = len(self.record.rows)
        if self._pruner.best is not None or count < _MOST_ON_BAD_FOLD:
            return False
        if self.weighs_cost and count >= _MOST_FAILURES:
            return True
        # A number as error_score still gives each candidate a mean, by which one of them wins.
        has_no_means = np.isnan(ErrorScore.of(self.fitter.options["error_score"]))
        return has_no_means and bool(self.record.folds_to_blame(self.scores_of))

    def _verdict(self, trial: _Trial) -> int | None:
        """Return how many of a candidate's folds count, or None if it goes on."""
        fits = trial.first_fits
        # In batches, the first chance to prune counts, however many more folds have ended by now.
        counts = [len(fits)] if self.is_asynchronous else range(len(fits) + 1)
        for count in counts if self.prunes else ():
            if 0 < count < self._folds:
                best_stage = self._best_stage(trial.candidate, fits[:count])
                if self._pruner.is_behind(self.scores_of(at_stage(fits[:count], best_stage))):
                    return count
        if len(fits) == self._folds:
            return self._folds
        if self._pruner.best is not None and self._is_too_late(trial):
            return len(fits) if self.prunes else 0
        return None

    def _best_stage(self, candidate: Candidate, fits: list[Fit]) -> int:
        """Of stages that score alike, it has the fewest trees. It is 0 if there are none."""
        stages = candidate.stages[::-1] or [0]
        means = np.array([self.scores_of(at_stage(fits, count)).mean() for count in stages])
        return stages[np.where(np.isnan(means), -np.inf, means).argmax()]

    def _concluded(self, trial: _Trial) -> list[Fit]:
        """Give a booster its best number of trees, and return the fits that count."""
        candidate, fits = trial.candidate, trial.first_fits[: trial.kept]
        if (trees := self.source.spaces[candidate.space].trees) and candidate.stages:
            count = self._best_stage(candidate, fits)
            candidate.params, fits = candidate.params | {trees.name: count}, at_stage(fits, count)
        return fits

    def _is_too_late(self, trial: _Trial) -> bool:
        unstarted, ended = self._folds - trial.started, list(trial.ended.values())
        if ended and unstarted and not self.limit.can_finish(seconds_per_fit(ended), unstarted):
            return True
        return self.limit.is_past_grace

    def _record_ended(self) -> None:
        ended = [trial for trial in self._trials if trial.kept is not None]
        if not self.is_asynchronous and len(ended) < len(self._trials):
            return
        self._trials = [trial for trial in self._trials if trial.kept is None]
        for trials in [[trial] for trial in ended] if self.is_asynchronous else [ended]:
            # Without costs, time only ends the search: it must not change what comes before.
            kept = list(itertools.takewhile(lambda trial: trial.kept, trials))
            self.source.cancel([trial.candidate for trial in trials[len(kept) :]])
            self._is_over |= len(kept) < len(trials) and not self.weighs_cost
            if kept:
                batch = [trial.candidate for trial in kept]
                fits = list(map(self._concluded, kept))
                if self.checkpoint is not None:
                    self.checkpoint.log(batch, fits, self.source.spaces)
                self._tell(batch, fits, is_restored=False)

    def _tell(self, batch: list[Candidate], fits: list[list[Fit]], is_restored: bool) -> None:
        by_fold = list(map(self.scores_of, fits))
        for scores in by_fold:
            self._pruner.add(scores)
        estimates = list(map(self._pruner.estimate, by_fold))
        rows = list(map(ScoredCandidate, batch, fits, estimates))
        self.record.add(rows)
        self.limit.note(rows, is_restored)
        errors = [e[0]["fit_error"] if all(fit["fit_error"] for fit in e) else None for e in fits]
        costs = list(map(self.limit.cost, rows)) if self.weighs_cost else None
        self.source.tell(batch, estimates, errors, costs, self.limit.seconds_of(rows))
        if self.progress and not is_restored:
            self.progress.show(self.record)
