"""What `compare` returns."""

from __future__ import annotations

import math
import os
from collections.abc import Sequence
from functools import cached_property
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np

from araco_opt._checks import check_number
from araco_opt._comparison import report, tables
from araco_opt._comparison.iohprofiler import write_traces
from araco_opt._comparison.problem import ProblemRuns
from araco_opt._comparison.statistics import holm, pairs_needed, signed_rank_p
from araco_opt._runners.experiment import Experiment

_RESULT_COLUMNS = "fun", "nfev", "success", "feasible", "maxcv", "nit", "stop_reason", "x"


class Comparison:
    """What `compare` returns. Print it for a table of the results.

    On one problem, runs are ordered as follows, and a method has the place of its median run:

    1. Runs that reached the target, by their real calls.
    2. Runs with a feasible answer, by its value, or by hypervolume for several objectives.
    3. Runs without one, by how far they missed the limits.
    4. Runs that raised, or in which every call failed.

    Attributes
    ----------
    problems, methods : list
        Their names, in the order given.
    experiments : dict
        An `Experiment` for each ``(problem, method)``. Run ``i`` has the same seed in all methods.

    Examples
    --------
    >>> from araco_opt import compare
    >>> from araco_opt.benchmarks import booth
    >>> problems = {"booth": dict(fun=booth, domain=[(20, 24)] * 2, target=1e-3)}
    >>> methods = {"guided": {}, "araco": dict(strategy="araco")}
    >>> comparison = compare(problems, methods, n_runs=2, max_evals=20, random_state=0)
    >>> comparison.ranks
    {'guided': 1.0, 'araco': 2.0}
    >>> len(comparison.experiments["booth", "guided"].results)
    2
    """

    def __init__(self, problems: Sequence[ProblemRuns]) -> None:
        self._problems = problems
        self._ranked = [problem for problem in problems if problem.n_runs]
        self.problems = [problem.name for problem in problems]
        self.methods = list(problems[0].experiments)
        self.experiments: dict[tuple[Any, Any], Experiment] = {
            (problem.name, method): experiment
            for problem in problems
            for method, experiment in problem.experiments.items()
        }

    @property
    def columns(self) -> dict[str, list[Any]]:
        """One entry for each run, as columns that `pandas.DataFrame` accepts."""
        runs = [
            (problem, method, seed, result)
            for problem in self._problems
            for method, experiment in problem.experiments.items()
            for seed, result in zip(experiment.seeds, experiment.results, strict=True)
        ]
        columns = {
            "problem": [problem.name for problem, *_ in runs],
            "method": [run[1] for run in runs],
            "seed": [run[2] for run in runs],
            **{name: [result[name] for *_, result in runs] for name in _RESULT_COLUMNS},
        }
        if any(problem.directions for problem in self._problems):
            columns["hypervolume"] = [
                problem.value(result) if problem.directions else math.nan
                for problem, *_, result in runs
            ]
        if any(problem.optimum is not None for problem in self._problems):
            columns["regret"] = [problem.regret(result) for problem, *_, result in runs]
        return columns

    def expected_running_time(self, regret: float) -> dict[tuple[Any, Any], float]:
        """Return the real calls that it takes to come within `regret` of the optimum.

        That is all calls that the runs made before reaching it, divided by the number of runs that
        reached it, or inf if none did. It needs their histories. Under noise, only a run's scored
        answer can reach it, so all its calls count.

        Returns
        -------
        dict
            By ``(problem, method)``, for the problems that have an `optimum`.
        """
        if check_number("regret", regret) < 0:
            raise ValueError(f"regret must be 0 or more, got {regret!r}.")
        if all(problem.optimum is None for problem in self._problems):
            raise ValueError("A regret needs a problem's optimum: dict(fun=..., optimum=...).")
        return {
            (problem.name, method): problem.expected_running_time(method, regret)
            for problem in self._ranked
            if problem.optimum is not None
            for method in self.methods
        }

    @property
    def ranks(self) -> dict[Any, float]:
        """Each method's mean rank over the problems, where 1 is best."""
        return {
            method: float(np.mean([each.ranks[method] for each in self._ranked] or math.nan))
            for method in self.methods
        }

    @cached_property
    def p_values(self) -> dict[tuple[Any, Any], float]:
        """For each two methods, in either order, the p-value of their being equally good.

        It is from Wilcoxon's signed-rank test, with Holm's correction for the number of pairs. The
        test is paired by problem, so it takes six problems or more to get below 0.05. With only one
        problem, it is paired by seed.
        """
        pairs = list(combinations(self.methods, 2))
        corrected = holm([signed_rank_p(self._differences(*pair)) for pair in pairs])
        by_pair = dict(zip(pairs, corrected, strict=True))
        return by_pair | {(second, first): p for (first, second), p in by_pair.items()}

    def to_text(self, **options: Any) -> str:
        """Return the tables as they are printed, or with other columns.

        Parameters
        ----------
        statistic : {"median", "mean"}, default="median"
            The median with its quartiles, or the mean with its standard deviation.
        p_values : bool, default=False
            Add each problem's p-values.
        effect_size : bool, default=False
            Add Vargha and Delaney's A12: the chance that a run beats one of the method `against`.
        against : optional
            The method that the others are tested against. By default it is the best one.
        digits : int, default=6
            The significant digits of values.
        """
        return tables.text(self._report(options))

    def to_markdown(self, **options: Any) -> str:
        """Return the tables as Markdown. The options are those of `to_text`."""
        return tables.markdown(self._report(options))

    def to_latex(self, **options: Any) -> str:
        """Return the tables as LaTeX, for the package booktabs. The options are as in `to_text`."""
        return tables.latex(self._report(options))

    def to_iohprofiler(self, folder: str | os.PathLike[str]) -> None:
        """Write each run's improvements into `folder`, for iohinspector or IOHanalyzer.

        This needs the runs' histories. A front is traced by its hypervolume.
        """
        write_traces(Path(folder), self._ranked)

    def __repr__(self) -> str:
        return self.to_text()

    def _report(self, given: dict[str, Any]) -> tables.Report:
        options, problems = report.TableOptions(**given), self._ranked
        if options.against not in (None, *self.methods):
            raise ValueError(f"against must be one of {self.methods}, got {options.against!r}.")
        if not problems:
            return []
        ranks, untested = self.ranks, why_untested(self)
        return [
            report.by_problem(problems, options),
            report.overall(len(problems), ranks, self.p_values, untested, options.against),
        ]

    def _differences(self, first: Any, second: Any) -> np.ndarray:
        """Values differ in scale, so a problem gives the share of seeds lost, less those won."""
        by_seed = [each.run_ranks[first] - each.run_ranks[second] for each in self._ranked]
        return by_seed[0] if len(by_seed) == 1 else np.array([np.sign(d).mean() for d in by_seed])


def problems_of(comparison: Comparison) -> dict[Any, ProblemRuns]:
    """Return the problems that have runs to show, by name."""
    if not isinstance(comparison, Comparison):
        raise TypeError(f"Expected what compare returns, got a {type(comparison).__name__}.")
    if not comparison._ranked:
        raise ValueError("There is nothing to show: no seed has been finished by every method.")
    return {problem.name: problem for problem in comparison._ranked}


def why_untested(comparison: Comparison) -> str:
    """Say so, if none of its `p_values` could be significant, whatever the results."""
    problems, needed = comparison._ranked, pairs_needed(math.comb(len(comparison.methods), 2))
    count, unit = (
        (problems[0].n_runs, "runs") if len(problems) == 1 else (len(problems), "problems")
    )
    if count >= needed or len(comparison.methods) == 1:
        return ""
    return f"The {unit} are too few for a test of the ranks. It needs {needed}."
