"""The results of repeated runs, and their statistics."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from araco_opt._checks import check_number
from araco_opt._fronts import chosen_reference, front_in, hypervolume, reference_point, signs_of
from araco_opt._report.fields import directions_of, feasible_losses, is_estimate

_COUNTS = {"nfev": "real calls", "nit": "iterations", "fun": "best value"}


def _statistic(function: Callable[..., Any], name: str, successful: bool = False) -> Any:
    def compute(experiment: Experiment) -> float:
        values = [
            result[name]
            for result in experiment.results
            if result.stop_reason != "error"
            and (result.success or not successful)
            and (name != "fun" or result.get("feasible", True))  # infeasible: no best value
            and (name != "fun" or not directions_of(result))  # a front has no single best value
        ]
        usable = [value for value in values if not math.isnan(value)]
        return float(function(usable)) if usable else math.nan

    runs = "the successful runs" if successful else "all runs that did not raise"
    return property(compute, doc=f"The {function.__name__} of `{name}` over {runs}.")


@dataclass(frozen=True, repr=False, eq=False)
class Experiment:
    """What `repeat` returns. Print it for a summary.

    A run is a success if it met its `subject_to` and reached its `target`, where it has them.

    Attributes
    ----------
    results : list of scipy.optimize.OptimizeResult
        In run order.
    seeds : list of int
        ``minimize(..., random_state=seeds[i])`` replays run ``i`` alone.

    Examples
    --------
    >>> from araco_opt import repeat
    >>> from araco_opt.benchmarks import booth
    >>> experiment = repeat(booth, [(20, 24)] * 2, target=1e-3, n_runs=3, random_state=0)
    >>> experiment.success_rate, len(experiment.results)
    (1.0, 3)
    """

    results: Sequence[OptimizeResult]
    seeds: Sequence[int]

    mean_nfev = _statistic(np.mean, "nfev")
    median_nfev = _statistic(np.median, "nfev")
    mean_nit = _statistic(np.mean, "nit")
    median_nit = _statistic(np.median, "nit")
    mean_fun = _statistic(np.mean, "fun")
    median_fun = _statistic(np.median, "fun")
    anfe = _statistic(np.mean, "nit", successful=True)
    mnfe = _statistic(np.median, "nit", successful=True)

    @property
    def success_rate(self) -> float:
        """The share of runs that succeeded."""
        return self._successes / len(self.results) if self.results else math.nan

    @property
    def expected_running_time(self) -> float:
        """Real calls of all runs per success: what one success costs if failed runs restart."""
        calls = sum(result.nfev for result in self.results)
        return calls / self._successes if self._successes else math.inf

    def success_interval(self, confidence: float = 0.95) -> tuple[float, float]:
        """Return Wilson's confidence interval for the success rate."""
        from scipy.stats import binomtest  # slow to import, and seldom needed

        check_number("confidence", confidence, 0, 1)
        if not self.results:
            return 0.0, 1.0
        low, high = binomtest(self._successes, len(self.results)).proportion_ci(
            confidence, "wilson"
        )
        return float(low), float(high)

    @property
    def reference_point(self) -> np.ndarray:
        """With several objectives, values a little worse than those on any run's front.

        Outliers are ignored.
        """
        signs, fronts = self._fronts()
        return np.asarray(signs * reference_point(fronts))

    def hypervolumes(self, reference: Any = None) -> np.ndarray:
        """Return the volume that each run's front dominates, up to a common reference point.

        Parameters
        ----------
        reference : a value for each objective, optional
            By default `reference_point`. To compare experiments, give each the same.
        """
        signs, fronts = self._fronts()
        point = chosen_reference(reference, signs, fronts)
        return np.array([hypervolume(front, point) for front in fronts])

    @property
    def mean_hypervolume(self) -> float:
        """The mean of `hypervolumes` over all runs that did not raise."""
        return self._hypervolume_by(np.mean)

    @property
    def median_hypervolume(self) -> float:
        """The median of `hypervolumes` over all runs that did not raise."""
        return self._hypervolume_by(np.median)

    @property
    def columns(self) -> dict[str, list[Any]]:
        """One entry for each run, as columns that `pandas.DataFrame` accepts."""
        names: tuple[str, ...] = ("success", "fun", "nfev", "nit", "stop_reason", "x")
        names += ("maxcv",) * any(result.get("subject_to") for result in self.results)
        if any(map(is_estimate, self.results)):
            names += ("fun_stderr",)
        per_run = {name: [result[name] for result in self.results] for name in names}
        if self._directions:
            per_run["hypervolume"] = self.hypervolumes().tolist()
        return {"seed": list(self.seeds), **per_run}

    @property
    def _directions(self) -> dict[str, str]:
        return directions_of(self.results[0]) if self.results else {}

    def _fronts(self) -> tuple[np.ndarray, list[np.ndarray]]:
        if not self._directions:
            raise ValueError(
                "A hypervolume needs runs with several objectives. For one, use mean_fun."
            )
        return signs_of(self._directions), [front_in(feasible_losses(r)) for r in self.results]

    def _hypervolume_by(self, function: Callable[..., Any]) -> float:
        ended = [result.stop_reason != "error" for result in self.results]
        return (
            float(function(self.hypervolumes()[ended]))
            if self._directions and any(ended)
            else math.nan
        )

    @property
    def _successes(self) -> int:
        return sum(bool(result.success) for result in self.results)

    def __repr__(self) -> str:
        low, high = self.success_interval()
        raised = sum(result.stop_reason == "error" for result in self.results)
        lines = [
            f"{len(self.results)} runs" + (f", of which {raised} raised" if raised else ""),
            f"success rate: {self.success_rate:.0%} (95% interval {low:.0%} to {high:.0%})",
            f"real calls per success: {self.expected_running_time:.6g}",
            f"{'':<28}{'median':>13}{'mean':>13}",
        ]
        rows = {
            f"{label} ({name})": (getattr(self, f"median_{name}"), getattr(self, f"mean_{name}"))
            for name, label in _COUNTS.items()
        }
        if self._directions:
            del rows["best value (fun)"]
            rows["hypervolume"] = self.median_hypervolume, self.mean_hypervolume
            point = zip(self._directions, self.reference_point, strict=True)
            lines.insert(3, f"reference point: {', '.join(f'{k} = {v:.6g}' for k, v in point)}")
        elif any(map(is_estimate, self.results)):
            rows["estimated value (fun)"] = rows.pop("best value (fun)")
        rows["iterations of the successes"] = self.mnfe, self.anfe
        lines += [
            f"{label:<28}{median:>13.6g}{mean:>13.6g}" for label, (median, mean) in rows.items()
        ]
        return "\n".join(lines)
