"""A scikit-learn hyperparameter search on the ask/tell optimizer."""

from __future__ import annotations

import math
import os
import time
from contextlib import ExitStack, closing, suppress
from functools import cached_property
from numbers import Integral
from pathlib import Path
from typing import Any, NoReturn

import numpy as np
from joblib import effective_n_jobs
from scipy.optimize import OptimizeResult
from sklearn.base import clone, is_classifier
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import check_cv
from sklearn.utils import check_random_state, indexable

from araco_opt._checks import check_count, check_flag, check_number, is_number, seed_sequence
from araco_opt._engine.stopping import Stopping, warn_of_small_budget
from araco_opt._optimizer.result import model_as_noisy
from araco_opt._prediction.model import RunModel
from araco_opt._prediction.predictor import FEWEST_CALLS
from araco_opt._runners.workers.annotations import quote_broken_annotations
from araco_opt._runners.workers.backends import joblib_workers
from araco_opt._runners.workers.base import Workers
from araco_opt._search.candidates import CandidateSource
from araco_opt._search.checkpoint import Digests, SearchCheckpoint
from araco_opt._search.default_space import default_space
from araco_opt._search.fit_loop import FitLoop
from araco_opt._search.fits import (
    ErrorScore,
    Fit,
    Fitter,
    WholeBatches,
    unlogged_fits,
    usable_scores,
)
from araco_opt._search.progress import Progress, warn_of_idle_cores, warn_of_short_search
from araco_opt._search.ranges import range_report
from araco_opt._search.shapes import Shape
from araco_opt._search.sklearn_private import SearchBase, validating_fit
from araco_opt._search.spaces import ParameterSpace, read_spaces
from araco_opt._search.time_limit import TimeLimit
from araco_opt._space.variables import Range

_SET_BY_SOME_FITS = (
    *("cv_results_", "best_index_", "best_params_", "best_score_", "best_estimator_"),
    *("param_distributions_", "refit_time_", "feature_names_in_", "multimetric_"),
)


class AracoSearchCV(SearchBase):
    """Cross-validated search that learns from its scores, and can leave its ranges.

    It takes the place of scikit-learn's `RandomizedSearchCV`, with the same arguments,
    fitted attributes and methods.

    Parameters
    ----------
    estimator : estimator
    param_distributions : dict or list of dicts, optional
        By default, the `default_space` of the estimator and the data.
        Each value is a list of choices, whose numbers are searched in order; a scipy distribution,
        which keeps to what it could plausibly draw; an `Ordinal` or `Categorical`; or a `Real` or
        `Integer`, which may grow. Where it has no `bounds`, growth stays valid for the estimator,
        keeps its sign, and ends at 10 times the range for an `Integer`, 1,000 times for a `Real`,
        and six decades beyond it for a log `Real`, or sooner for well-known parameters. A parameter
        whose `when` does not hold is not set. The first candidate has the estimator's own values,
        as nearly as these allow.
    n_iter : int or None, default=50
        The number of candidates, all distinct. Fewer only if a finite space is used up, or by
        another rule. With ``None``, the search goes on until `max_time`, and seeks gain per second.
    strategy : {"guided", "araco", "raco"}, default="guided"
    batch_size : int or "auto", optional
        Candidates evaluated together. ``"auto"`` keeps every worker busy, and replaces each
        candidate as it ends. The default is that with ``n_iter=None``, and otherwise one.
    scoring, n_jobs, refit, cv, verbose, pre_dispatch, random_state, error_score, return_train_score
        As for `RandomizedSearchCV`. The result does not depend on `n_jobs`, unless `batch_size` is
        ``"auto"`` or `n_iter` is ``None``.
    target_metric : str, optional
        With several metrics, the one to optimize. By default the one that `refit` names.
    max_time : float, optional
        Seconds for the search. No candidate starts that is not expected to end by then. The refit
        comes on top, and so does most of a slow start.
    patience : int, optional
        Stop after so many candidates in a row that have not beaten the best one.
    ftol_rel, ftol_abs : float, optional
        End the search of a space once the gain still to be expected near its best candidate is
        below ``ftol_abs + ftol_rel * abs(score)``.
    prune : bool, default=False
        A candidate that is clearly behind the best one on its first folds skips the others. Its row
        has NaN for those and for the mean, is marked in a ``pruned`` column, and ranks after the
        complete ones. The column ``estimated_test_score`` has its likely mean. A callable `refit`
        needs all scores, so it cannot be combined with this.
    timeout : float, optional
        Seconds for one fit, after which it is ended and has failed. Fits then run in other
        processes.
    initial_params : list of dict, optional
        Candidates to try first. A parameter that one leaves out has the estimator's value if that
        is in its range, and otherwise the middle of the range.
    related : list, optional
        Earlier searches of a similar task, fitted or as their ``cv_results_``. Their best
        candidates are tried early. Their scores inform this search, and are not among its results.
    checkpoint : str or path, optional
        Keep each finished candidate in this file. The same `fit` again resumes, after its best
        candidate has been cross-validated again, to check that it still scores the same.
    trust_checkpoint : bool, default=False
        Resume without that check.

    Attributes
    ----------
    cv_results_, best_estimator_, best_params_, best_score_, best_index_, ...
        As for `RandomizedSearchCV`. A candidate whose fit or scoring failed ranks last. After
        Ctrl-C, they are for the finished candidates, and there is no `best_estimator_`.
    param_distributions_ : dict or list of dicts
        What was searched: the argument, or the default space.
    search_ranges_ : dict
        For each numeric range: ``start``, ``searched`` and ``limits`` as (low, high) pairs, and
        whether the winner ``left_start`` or is ``at_limit``.
    optimizer_result_ : scipy.optimize.OptimizeResult
        The optimizer's own record of the winner's space, which `araco_opt.plot` draws.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from sklearn.svm import SVC
    >>> from araco_opt import Real
    >>> search = AracoSearchCV(SVC(), {"C": Real(1e-3, 1e-2, log=True)}, n_iter=20, random_state=0)
    >>> search.fit(*load_iris(return_X_y=True)).search_ranges_["C"]["left_start"]
    True
    """

    _is_clone = False

    def __init__(
        self,
        estimator: Any,
        param_distributions: Any = None,
        *,
        n_iter: int | None = 50,
        strategy: str = "guided",
        batch_size: int | str | None = None,
        scoring: Any = None,
        n_jobs: int | None = None,
        refit: Any = True,
        cv: Any = None,
        verbose: int = 0,
        pre_dispatch: int | str = "2*n_jobs",
        random_state: Any = None,
        error_score: float | str = np.nan,
        return_train_score: bool = False,
        target_metric: str | None = None,
        max_time: float | None = None,
        patience: int | None = None,
        ftol_rel: float | None = None,
        ftol_abs: float | None = None,
        checkpoint: str | os.PathLike[str] | None = None,
        prune: bool = False,
        timeout: float | None = None,
        initial_params: Any = None,
        trust_checkpoint: bool = False,
        related: Any = None,
    ) -> None:
        super().__init__(
            estimator=estimator,
            scoring=scoring,
            n_jobs=n_jobs,
            refit=refit,
            cv=cv,
            verbose=verbose,
            pre_dispatch=pre_dispatch,
            error_score=error_score,
            return_train_score=return_train_score,
        )
        self.param_distributions = param_distributions
        self.n_iter = n_iter
        self.strategy = strategy
        self.batch_size = batch_size
        self.random_state = random_state
        self.target_metric = target_metric
        self.max_time = max_time
        self.patience = patience
        self.ftol_rel = ftol_rel
        self.ftol_abs = ftol_abs
        self.checkpoint = checkpoint
        self.prune = prune
        self.timeout = timeout
        self.initial_params = initial_params
        self.trust_checkpoint = trust_checkpoint
        self.related = related

    def __sklearn_clone__(self) -> AracoSearchCV:
        copy: AracoSearchCV = super().__sklearn_clone__()
        copy.related = self.related  # whose searches must stay fitted
        if self.checkpoint is not None:
            copy._is_clone = True
        return copy

    @validating_fit
    def fit(self, X: Any, y: Any = None, **params: Any) -> AracoSearchCV:
        """Search, and then refit the best candidate on all the data.

        Parameters
        ----------
        X, y, **params
            As for `RandomizedSearchCV.fit`.

        Returns
        -------
        self
        """
        for name in vars(self).keys() & _SET_BY_SOME_FITS:
            delattr(self, name)
        X, y = indexable(X, y)
        routed, self.scorer_ = self._routed(params), self._scorers_to_show()
        self._search(self._fitter(X, y, routed))
        if self.refit or not self.multimetric_:
            self._choose_best()
        if self.refit:
            self._refit(X, y, routed.estimator.fit)
        return self

    @cached_property
    def best_estimator_(self) -> Any:
        # The refit sets the attribute, which hides this. All that predicts or scores reads it.
        raise NotFittedError(
            "This AracoSearchCV has no best_estimator_, since it was not refitted: fit has not "
            "been called, was interrupted or failed, or refit is False. Call fit, or if there are "
            "best_params_, set them on the estimator and fit that."
        )

    @property
    def set_callbacks(self) -> NoReturn:
        # As a missing attribute, it makes an outer estimator warn and keep its callbacks.
        raise AttributeError(
            "AracoSearchCV does not take scikit-learn's callbacks. Set them on the estimator that "
            "it tunes, or pass verbose=1 to see the search's progress."
        )

    @property
    def search_ranges_(self) -> dict[str, dict[str, Any]]:
        winner, report = self._winner(), {}
        rows = list(zip(self._origins, self.cv_results_["params"], strict=True))
        # Where spaces share a name, one that was tried counts, and most of all the winner's.
        for space in [*range(len(self._ranges)), *dict.fromkeys(self._origins), rows[winner][0]]:
            best = rows[winner][1] if space == rows[winner][0] else {}
            for name, variable in self._ranges[space].items():
                tried = [params[name] for own, params in rows if own == space and name in params]
                report[name] = range_report(variable, best.get(name), tried)
        return report

    @property
    def optimizer_result_(self) -> OptimizeResult:
        winner = self._winner()
        return self._results[self._origins[winner]]

    def model(self) -> RunModel:
        """Return a model of the tuned metric, for the variables of `optimizer_result_`.

        Those are the parameters of the winner's space or family, without a booster's staged trees.
        """
        result = self.optimizer_result_
        if result.nfev < FEWEST_CALLS <= len(self._origins):
            raise ValueError(
                f"The model covers the winner's space or family, which got only {result.nfev} of "
                f"the {len(self._origins)} candidates. It needs {FEWEST_CALLS}, so search longer."
            )
        return result.model()

    def _winner(self) -> int:
        if not hasattr(self, "cv_results_"):
            raise NotFittedError("This AracoSearchCV is not fitted yet. Call fit first.")
        return getattr(self, "best_index_", self.cv_results_[f"rank_test_{self._metric}"].argmin())

    def _fitter(self, X: Any, y: Any, routed: Any) -> Fitter:
        splitter = check_cv(self.cv, y, classifier=is_classifier(self.estimator))
        # Drawn once, since a splitter that shuffles would give each candidate new ones.
        if not (folds := list(splitter.split(X, y, **routed.splitter.split))):
            raise ValueError("No fits were performed, since cv gave no split.")
        self.n_splits_, error_score = len(folds), self.error_score
        options = {
            "scorer": self._scorer(),
            "fit_params": routed.estimator.fit,
            "score_params": routed.scorer.score,
            "return_train_score": self.return_train_score,
            "return_n_test_samples": True,
            "return_times": True,
            "error_score": ErrorScore(error_score) if is_number(error_score) else error_score,
            "verbose": self.verbose,
        }
        return Fitter(clone(self.estimator), X, y, folds, options)

    def _search(self, fitter: Fitter) -> None:
        with unlogged_fits(), ExitStack() as stack:
            loop, is_checked = self._fit_loop(fitter, stack), False
            try:
                loop.restore()
                with closing(self._workers(loop)) as workers:
                    if not self.trust_checkpoint:
                        loop.check_restored(workers)
                    is_checked = True
                    loop.run(workers)
            except KeyboardInterrupt:
                if is_checked and loop.record.rows:
                    with suppress(ValueError):  # none has a score yet
                        self._conclude(loop)
                        self._set_best(self._winner(), self._metric)
                raise
            try:
                self._conclude(loop)
            except ValueError:
                if loop.checkpoint is not None:  # or the failures would stay once the bug is fixed
                    loop.checkpoint.discard_logged()
                raise
        if loop.was_cut_short:
            variables = max(len(space.variables) for space in loop.source.spaces)
            warn_of_short_search(len(loop.record.rows), variables, self.max_time)

    def _fit_loop(self, fitter: Fitter, stack: ExitStack) -> FitLoop:
        """Check the arguments, and open the checkpoint."""
        seconds = math.inf if self.max_time is None else check_number("max_time", self.max_time, 0)
        if self.n_iter is None and self.max_time is None:
            raise ValueError("With n_iter=None, give max_time, or the search would never end.")
        n_iter = None if self.n_iter is None else check_count("n_iter", self.n_iter)
        rules = Stopping(
            n_iter, ftol_rel=self.ftol_rel, ftol_abs=self.ftol_abs, patience=self.patience
        )
        if isinstance(size := self.batch_size, str) and size != "auto":
            raise ValueError(f'batch_size must be a whole number or "auto", got {size!r}.')
        if self.timeout not in (None, math.inf):
            check_number("timeout", self.timeout, above=0)
        prunes, folds = check_flag("prune", self.prune), len(fitter.folds)
        check_flag("trust_checkpoint", self.trust_checkpoint)
        self._require_all_folds(prunes)
        limit = TimeLimit(seconds, effective_n_jobs(self.n_jobs), folds)
        given, default = self.param_distributions, None
        if given is None:
            given = default = default_space(self.estimator, fitter.X, fitter.y)
        spaces = self._read_spaces(given, fitter)
        warn_of_small_budget("n_iter", n_iter, max(len(space.variables) for space in spaces))
        is_asynchronous = size == "auto" or (size is None and n_iter is None)
        if size is None and self.strategy == "guided" and not is_asynchronous:
            warn_of_idle_cores(self.n_jobs, folds)
        self._metric = self._metric_among(self._named_metrics) if self._named_metrics else "score"
        is_unseeded = self.random_state is None or self.random_state is np.random
        seed = seed_sequence(check_random_state(None) if is_unseeded else self.random_state)
        checkpoint = None
        if self.checkpoint is not None:
            digests = Digests(fitter, self.scoring, self.param_distributions)
            opened = SearchCheckpoint.of_clone if self._is_clone else SearchCheckpoint
            checkpoint = stack.enter_context(
                closing(opened(Path(self.checkpoint), digests, seed, default))
            )
            seed = checkpoint.seed
            if checkpoint.default is not default:
                spaces = self._read_spaces(given := checkpoint.default, fitter)
        self.param_distributions_ = given
        asked: Any = 1 if is_asynchronous else size
        source = CandidateSource(spaces, rules, self.strategy, asked, seed, self.initial_params)
        source.relate(self.related, self._metric)
        return FitLoop(
            source,
            fitter,
            self._scores_of,
            limit,
            checkpoint,
            Progress(n_iter, folds) if self.verbose else None,
            prunes,
            is_asynchronous,
            weighs_cost=n_iter is None,
            patience=rules.patience,
        )

    def _read_spaces(self, given: Any, fitter: Fitter) -> list[ParameterSpace]:
        """A stage is chosen by the target metric, so no other rule may choose the winner."""
        has_stages = not callable(self.refit) and (
            not isinstance(self.refit, str) or self.target_metric in (None, self.refit)
        )
        shape, fit_params = Shape(fitter.X, fitter.y), fitter.options["fit_params"]
        rows = max(round(np.mean([len(train) for train, _ in fitter.folds])), 1)
        return read_spaces(self.estimator, given, shape, rows, fit_params, has_stages)

    def _workers(self, loop: FitLoop) -> Workers:
        """joblib takes a whole batch at once, so it serves unless single fits must be steered."""
        if effective_n_jobs(self.n_jobs) > 1 or self.timeout:
            quote_broken_annotations((loop.fitter, self.param_distributions))
        if loop.prunes or loop.is_asynchronous or self.max_time or self.timeout:
            return joblib_workers(loop.fitter, effective_n_jobs(self.n_jobs), self.timeout)
        return WholeBatches(loop.fitter, self.n_jobs, self.pre_dispatch)

    def _conclude(self, loop: FitLoop) -> None:
        record = loop.record
        metrics = record.metrics or self._named_metrics
        results = record.table(self, metrics, self.prune)
        if np.isnan(results[f"mean_test_{self._metric}"]).all():
            # If fits failed, and no fold is to blame, the refit shows the cause best.
            has_failed_fits = any(fit["fit_error"] for fit in record.fits)
            if not has_failed_fits or record.folds_to_blame(self._scores_of):
                raise ValueError(f"No candidate has a score: {record.why_no_score(self._metric)}")
        self._origins = [row.candidate.space for row in record.rows]
        self._scores = np.array([row.score for row in record.rows])
        self._results, self.cv_results_ = loop.source.results(), results
        self.multimetric_ = bool(metrics)
        self._ranges = [
            {name: each for name, each in space.tuned.items() if isinstance(each, Range)}
            for space in loop.source.spaces
        ]
        for space in {row.candidate.space for row in record.rows if len(row.fits) < record.folds}:
            model_as_noisy(self._results[space])

    def _choose_best(self) -> None:
        results = self.cv_results_
        if not callable(self.refit):
            metric = self.refit if self.multimetric_ else self._metric
            if f"rank_test_{metric}" not in results:
                raise ValueError(f"With several metrics, refit must name one, got {metric!r}.")
            self._set_best(results[f"rank_test_{metric}"].argmin(), metric)
            return
        self._require_all_folds(bool(np.any(results.get("pruned", False))))  # as a checkpoint's are
        if not isinstance(index := self.refit(results), Integral):
            raise TypeError(f"refit must return an integer, got {index!r}.")
        if not 0 <= int(index) < (count := len(results["params"])):
            raise IndexError(f"refit returned {index}, which is out of range for {count} rows.")
        self._set_best(int(index), None)

    def _require_all_folds(self, prunes: bool) -> None:
        if prunes and callable(self.refit):
            raise ValueError(
                "A callable refit cannot choose among pruned candidates: it may prefer one that is "
                "behind the best, such as a simpler model. Search with prune=False, or name a "
                "metric in refit."
            )

    def _set_best(self, index: int, metric: str | None) -> None:
        self.best_index_, self.best_params_ = index, self.cv_results_["params"][index]
        if metric is not None:
            self.best_score_ = self.cv_results_[f"mean_test_{metric}"][index]

    def _refit(self, X: Any, y: Any, params: dict[str, Any]) -> None:
        # The parameters may be estimators themselves.
        model = clone(self.estimator).set_params(**clone(self.best_params_, safe=False))
        began = time.perf_counter()
        model.fit(*((X,) if y is None else (X, y)), **params)
        self.best_estimator_, self.refit_time_ = model, time.perf_counter() - began
        if hasattr(model, "feature_names_in_"):
            self.feature_names_in_ = model.feature_names_in_

    @property
    def _named_metrics(self) -> list[str]:
        return list(self.scoring) if isinstance(self.scoring, list | tuple | set | dict) else []

    def _metric_among(self, names: list[str]) -> str:
        named = self.target_metric or (self.refit if isinstance(self.refit, str) else None)
        if named is None and len(names) == 1:
            return names[0]
        if named not in names:
            raise ValueError(
                f"With several metrics, the search needs one to optimize. Name one of {names} in "
                f"refit, or in target_metric; got refit={self.refit!r}, "
                f"target_metric={self.target_metric!r}."
            )
        return str(named)

    def _scores_of(self, fits: list[Fit]) -> np.ndarray:
        for fit in fits:
            if isinstance(fit["test_scores"], dict):  # a callable shows its metrics only now
                self._metric = self._metric_among(list(fit["test_scores"]))
        return usable_scores(fits, self._metric)
