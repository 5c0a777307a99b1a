"""All methods' runs on one problem, put in order."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from araco_opt._comparison.statistics import holm, pairs_needed, ranks_of, signed_rank_p
from araco_opt._engine.stopping import Stopping
from araco_opt._fronts import chosen_reference, front_in, hypervolume, signs_of
from araco_opt._optimizer.curves import loss_curves, sign_of
from araco_opt._report.fields import directions_of, feasible_losses
from araco_opt._runners.experiment import Experiment

# The kinds of run, best first. Within a kind they are ordered by calls, loss and violation.
_REACHED_TARGET, _FEASIBLE, _INFEASIBLE, _FAILED = range(4)
_DIGITS = 12  # in which two values must differ, so that rounding decides nothing

Key = tuple[float, float]  # a run's kind, and its place within that kind


@dataclass(frozen=True, eq=False)
class ProblemRuns:
    """Only the seeds that every method has finished count, so that runs are paired.

    Attributes
    ----------
    experiments, stopping : by method.
    began_at_answer : by method, the seeds of the runs whose answer is their first point.
    scored_by : under noise, the "mean" or the "median" of fresh calls.
    given_reference : the user's reference point for hypervolume, if any.
    """

    name: Any
    experiments: Mapping[Any, Experiment]
    stopping: Mapping[Any, Stopping]
    began_at_answer: Mapping[Any, set[int]]
    target: float | None
    optimum: float | None
    scored_by: str
    given_reference: Any

    @cached_property
    def seeds(self) -> list[int]:
        first, *others = (each.seeds for each in self.experiments.values())
        shared = set(first).intersection(*others)
        return [seed for seed in first if seed in shared]

    @cached_property
    def results(self) -> dict[Any, list[OptimizeResult]]:
        shared = set(self.seeds)
        return {
            method: [r for r, seed in zip(each.results, each.seeds, strict=True) if seed in shared]
            for method, each in self.experiments.items()
        }

    @cached_property
    def called(self) -> dict[Any, list[OptimizeResult]]:
        """The results of the runs that made a call, and so have a curve."""
        return {method: [r for r in runs if r.nfev] for method, runs in self.results.items()}

    @property
    def n_runs(self) -> int:
        return len(self.seeds)

    @property
    def any_result(self) -> OptimizeResult:
        return self._all_results[0]

    @property
    def budgets_differ(self) -> bool:
        return len({(rules.budget, rules.max_cost) for rules in self.stopping.values()}) > 1

    @property
    def directions(self) -> dict[str, str]:
        """The objectives, if there are several."""
        return directions_of(self.any_result) if self._all_results else {}

    @property
    def sign(self) -> int:
        """The factor between a value, which is a front's hypervolume, and its loss."""
        return -1 if self.directions else sign_of(self.any_result)

    @cached_property
    def reference(self) -> np.ndarray | None:
        """The one reference point of all methods, in the user's units."""
        if not self.directions:
            return None
        signs, fronts = signs_of(self.directions), list(map(_front, self._all_results))
        point = chosen_reference(self.given_reference, signs, fronts)
        return np.asarray(signs * np.nan_to_num(point))  # NaN if there is no front at all

    def value(self, result: OptimizeResult) -> float:
        if self.reference is None:
            return float(result.fun)
        return hypervolume(_front(result), signs_of(self.directions) * self.reference)

    def loss(self, result: OptimizeResult) -> float:
        """It is inf if the run raised or has no feasible point."""
        counts = result.feasible and result.stop_reason != "error"
        return self.sign * self.value(result) if counts else math.inf

    def regret(self, result: OptimizeResult) -> float:
        """Return by how much the run's value is worse than the optimum, or NaN if none is known."""
        return math.nan if self.optimum is None else self.loss(result) - self.sign * self.optimum

    @cached_property
    def losses(self) -> dict[Any, np.ndarray]:
        return {m: np.array(list(map(self.loss, runs))) for m, runs in self.results.items()}

    @cached_property
    def run_ranks(self) -> dict[Any, np.ndarray]:
        """Each run's rank among the runs of all methods."""
        pooled = ranks_of([key for keys in self._keys.values() for key in keys])
        return dict(zip(self._keys, pooled.reshape(len(self._keys), -1), strict=True))

    @cached_property
    def ranks(self) -> dict[Any, float]:
        """Each method's rank by its median run. Equal medians are ordered by all their runs."""
        keys = [(*_median(self._keys[m]), self.run_ranks[m].sum()) for m in self._keys]
        return dict(zip(self._keys, ranks_of(keys).tolist(), strict=True))

    @property
    def winners(self) -> list[Any]:
        """The methods with the best rank, unless no run found a usable value."""
        best = min(self.ranks.values())
        has_value = any(key[0] != _FAILED for keys in self._keys.values() for key in keys)
        return [method for method, rank in self.ranks.items() if rank == best and has_value]

    @property
    def runs_needed(self) -> int:
        """With fewer, no test can tell two methods apart."""
        return pairs_needed(len(self.results) - 1)

    def p_values(self, against: Any) -> dict[Any, float]:
        """Test each other method against this one, on pairs of runs."""
        ranks = self.run_ranks
        others = [method for method in ranks if method != against]
        corrected = holm([signed_rank_p(ranks[method] - ranks[against]) for method in others])
        return dict(zip(others, corrected, strict=True))

    def solved_at_once(self, method: Any) -> int:
        """Count the runs whose answer is their first call, and reaches the target or the optimum.

        If the problem has neither, the best value of all runs takes their place. A run of a single
        call then does not count, since it had no other call to choose from.
        """
        if self.directions:
            return 0
        runs = zip(self.seeds, self.results[method], strict=True)
        results = [result for seed, result in runs if seed in self.began_at_answer[method]]
        value = self.optimum if self.target is None else self.target
        if value is None:
            solving_loss = min(each.min() for each in self.losses.values())
            results = [result for result in results if result.nfev > 1]
        else:
            solving_loss = self.sign * value
        return sum(_rounded(self.loss(r)) <= _rounded(solving_loss) < math.inf for r in results)

    def expected_running_time(self, method: Any, regret: float) -> float:
        """Return all calls that were made before reaching `regret`, per run that reached it."""
        runs = [self._calls_until(result, regret) for result in self.results[method]]
        successes = sum(has_reached for _, has_reached in runs)
        return sum(calls for calls, _ in runs) / successes if successes else math.inf

    def _calls_until(self, result: OptimizeResult, regret: float) -> tuple[int, bool]:
        """Return the calls until the run reached `regret` or ended, and whether it reached it."""
        assert self.optimum is not None
        has_reached = self.regret(result) <= regret
        if self.scored_by or not has_reached:  # under noise, one call proves nothing
            return result.nfev, has_reached
        (curve,), _ = loss_curves([result], self.reference)
        calls_before = np.count_nonzero(curve - self.sign * self.optimum > regret)
        return min(int(calls_before) + 1, result.nfev), True

    def calls_to_target(self, method: Any) -> np.ndarray:
        """Return each run's real calls, or inf if it did not reach the target."""
        return np.array(
            [n if kind == _REACHED_TARGET else math.inf for kind, n in self._keys[method]]
        )

    def curves(self, reference: Any = None) -> tuple[dict[Any, list[np.ndarray]], int]:
        """Return the loss after each call, for each run that made one, and `sign`."""
        reference = self.reference if reference is None else reference
        curves = {
            method: loss_curves(runs, reference)[0] if runs else []
            for method, runs in self.called.items()
        }
        return curves, self.sign

    def calls_to_solve(self, tolerance: float) -> dict[Any, np.ndarray]:
        """Return each run's calls to the target, or without one, to near the best known value."""
        if self.target is not None:
            return {method: self.calls_to_target(method) for method in self.results}
        curves = self.curves()[0]
        usable = [c[np.isfinite(c)] for runs in curves.values() for c in runs if c[-1] < math.inf]
        level = -math.inf
        if usable:
            best = min(curve[-1] for curve in usable)
            if self.optimum is not None:
                best = self.sign * self.optimum
            level = best + tolerance * (np.median([curve[0] for curve in usable]) - best)
        calls = {method: np.full(self.n_runs, math.inf) for method in curves}
        for method, runs in curves.items():
            solved = [np.argmax(curve <= level) + 1 for curve in runs if curve[-1] <= level]
            calls[method][: len(solved)] = solved
        return calls

    @cached_property
    def _all_results(self) -> list[OptimizeResult]:
        return [result for each in self.experiments.values() for result in each.results]

    @cached_property
    def _keys(self) -> dict[Any, list[Key]]:
        return {
            method: list(map(self._key, runs, self.losses[method]))
            for method, runs in self.results.items()
        }

    def _key(self, result: OptimizeResult, loss: float) -> Key:
        if self.target is not None and result.success:
            return _REACHED_TARGET, result.nfev
        if loss < math.inf:
            return _FEASIBLE, _rounded(loss)
        if result.stop_reason != "error" and result.x is not None:
            return _INFEASIBLE, _rounded(result.maxcv)
        return _FAILED, 0


def _front(result: OptimizeResult) -> np.ndarray:
    if "front_scores" in result:
        return front_in(result["front_scores"] * signs_of(directions_of(result)))
    return front_in(feasible_losses(result))


def _rounded(number: float) -> float:
    return float(f"{number:.{_DIGITS}g}")


def _median(keys: list[Key]) -> Key:
    """Between two kinds of run, the median is a kind of its own, ordered by the better run."""
    ordered = sorted(keys)
    (kind, place), (next_kind, next_place) = ordered[(len(keys) - 1) // 2], ordered[len(keys) // 2]
    return (kind, place / 2 + next_place / 2) if kind == next_kind else (kind + 0.5, place)
