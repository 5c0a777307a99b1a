"""`compare`: every method on every problem, from the same seeds."""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, closing
from typing import Any

import numpy as np

from araco_opt._checks import (
    check_callable,
    check_count,
    check_flag,
    check_n_jobs,
    check_number,
    import_extra,
    seed_sequence,
)
from araco_opt._comparison.comparison import Comparison
from araco_opt._comparison.external import ExternalPlan
from araco_opt._comparison.problem import ProblemRuns
from araco_opt._fronts import chosen_reference, signs_of
from araco_opt._runners.plan import DEFAULT_CALLS_PER_VARIABLE, Plan
from araco_opt._runners.raised import Raised
from araco_opt._runners.series import Crash, Series
from araco_opt._runners.series_job import SeriesJob
from araco_opt._saving.experiment_file import ComparisonFile
from araco_opt._space.parsing import name_in_errors

Method = Mapping[str, Any] | Callable[..., Any]

_OF_THE_JOB = {"n_runs", "n_jobs", "random_state", "checkpoint", "trust_checkpoint", "progress"}
_OF_A_PROBLEM = {
    *("fun", "args", "direction", "objective", "subject_to"),
    *("target", "optimum", "seeds", "reference"),
}
_BUDGETS = "max_evals", "max_iter", "max_cost"
_SEED_LIMIT = 2**31  # other libraries often take no larger seed, and read 0 as none


def compare(
    problems: Mapping[Any, Mapping[str, Any]],
    methods: Mapping[Any, Method],
    *,
    n_runs: int = 20,
    max_evals: int | None = None,
    n_jobs: int | None = None,
    random_state: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    trust_checkpoint: bool = False,
    progress: bool = False,
    **shared_options: Any,
) -> Comparison:
    """Run each method on each problem `n_runs` times, in one parallel job.

    Under noise, each run's answer is scored by the mean of ten fresh calls outside the budget.

    A run that raises is recorded, and the others go on. Ctrl-C ends the job with a warning and
    returns the runs that are finished.

    Parameters
    ----------
    problems : dict
        For each name, arguments of `minimize`, among them `fun`. A problem may also have its
        `optimum`, the best possible value; `seeds`, a list that takes the place of `n_runs` and
        `random_state`; and with several objectives, the `reference` point for hypervolume.
    methods : dict
        For each name, more arguments of `minimize`, or a function that runs any other optimizer:
        ``method(fun, domain, bounds, max_evals, seed)``. Its `domain` and `bounds` are arrays of
        shape (d, 2). Its ``fun(x)`` returns the number to minimize, records the call, and ends the
        method at the budget or the target. ``fun.outputs`` has the latest call's named outputs,
        ``fun.x0`` the problem's starting point or ``None``, and ``fun.log_scale`` marks the
        variables on a log scale. It may return a point as its answer, in place of its best call.

        A method's `max_evals`, `max_iter` or `max_cost` replaces the problem's budget. For a
        function, write ``dict(method=function, max_evals=...)``.
    n_runs : int, default=20
    max_evals : int, optional
        The real calls of each run, unless its problem or method has a budget of its own. By default
        100 per variable.
    n_jobs, random_state, trust_checkpoint, progress
        As for `repeat`.
    checkpoint : str or path, optional
        As for `repeat`. After adding problems, methods or runs, only those are run. A larger
        `max_evals` or `max_iter` continues the saved runs.
    **shared_options
        Arguments for every problem that lacks them, such as ``keep_history=False``.

    Returns
    -------
    Comparison

    Examples
    --------
    >>> problems = {"bowl": dict(fun=lambda x: x @ x, domain=[(1, 2)] * 2)}
    >>> methods = {"guided": {}, "araco": dict(strategy="araco")}
    >>> compare(problems, methods, n_runs=3, max_evals=20, random_state=0).ranks
    {'guided': 1.0, 'araco': 2.0}
    """
    n_runs = check_count("n_runs", n_runs)
    check_n_jobs(n_jobs)
    check_flag("trust_checkpoint", trust_checkpoint)
    if check_flag("progress", progress):
        import_extra("tqdm", "progress")
    _check_names("problems", problems)
    _check_names("methods", methods)
    shared = {"max_evals": max_evals, **shared_options}
    given = [_Problem(name, options, shared) for name, options in problems.items()]
    for name, method in methods.items():
        _add_method(given, name, method)
    with ExitStack() as stack:
        file = None
        if checkpoint is not None:
            file = ComparisonFile(checkpoint, random_state)
            stack.enter_context(closing(file))
        seeds = _draw_seeds(seed_sequence(random_state) if file is None else file.sequence, n_runs)
        runnable = [series for problem in given for series in problem.seeded_series(seeds)]
        SeriesJob(runnable, n_jobs, file, trust_checkpoint).run(progress)
    return Comparison([problem.runs() for problem in given])


class _Problem:
    """A problem's checked arguments, and a series for each method."""

    def __init__(self, name: Any, options: Any, shared: Mapping[str, Any]) -> None:
        self.name = name
        self.series: dict[Any, Series] = {}
        self.refusals: dict[Any, Exception] = {}
        with name_in_errors(name, "Problem"):
            if not isinstance(options, Mapping) or "fun" not in {**shared, **options}:
                raise TypeError("it must be a dict of arguments for minimize, among them fun.")
            _refuse(options, _OF_THE_JOB, "is an argument of compare itself")
            self._options = {**shared, **options}
            self._seeds = _checked_seeds(self._options.pop("seeds", None))
            self._reference = self._options.pop("reference", None)
            self._optimum = self._options.pop("optimum", None)
            self._template = template = Series(Plan.for_series(self._options)).template
            self._check_scale(template.settings.goal.directions if template.settings.goal else {})
        self._max_evals = template.stopping.max_evals or DEFAULT_CALLS_PER_VARIABLE * len(
            template.space.keys
        )
        if self._options["max_evals"] is not None or template.stopping.max_cost is None:
            self._options["max_evals"] = self._max_evals

    def _check_scale(self, directions: Mapping[str, str]) -> None:
        if self._reference is not None:
            if not directions:
                raise ValueError(
                    "reference is only for a problem with several objectives. Leave it out."
                )
            chosen_reference(self._reference, signs_of(directions), [])
        if self._optimum is not None:
            self._optimum = check_number("optimum", self._optimum)
            if directions and self._reference is None:
                raise ValueError(
                    "with several objectives, optimum is the largest hypervolume, so it needs a "
                    "reference point."
                )

    def add(self, name: Any, method: Mapping[str, Any]) -> None:
        names = str(self.name), str(name)
        try:
            self.series[name] = self._series(names, method)
        except (TypeError, ValueError) as error:
            self.series[name], self.refusals[name] = self._series(names, {}), error

    def seeded_series(self, seeds: list[int]) -> Iterator[Series]:
        """Yield those that are to be run. Where a method refused, all its runs have raised."""
        for name, series in self.series.items():
            series.seeds, series.scored_by = self._seeds or seeds, self._scored_by
            if name in self.refusals:
                crash = Crash(series.template.outcome("error"), Raised.of(self.refusals[name]))
                series.ended = dict.fromkeys(series.seeds, crash)
            else:
                yield series

    def runs(self) -> ProblemRuns:
        series = self.series.items()
        return ProblemRuns(
            self.name,
            experiments={name: each.experiment() for name, each in series},
            stopping={name: each.template.stopping for name, each in series},
            began_at_answer={name: each.seeds_answered_by_first_call() for name, each in series},
            target=self._template.stopping.target,
            optimum=self._optimum,
            scored_by=self._scored_by,
            given_reference=self._reference,
        )

    @property
    def _scored_by(self) -> str:
        """All methods are scored alike, even if they differ in `noisy`."""
        kinds = {series.template.settings.noisy for series in self.series.values()}
        if "robust" in kinds:
            return "median"
        return "mean" if True in kinds else ""

    def _series(self, names: tuple[str, str], method: Mapping[str, Any]) -> Series:
        options = self._options
        if any(method.get(name) is not None for name in _BUDGETS):
            options = options | dict.fromkeys(_BUDGETS)
        if "method" not in method:
            return Series(Plan.for_series({**options, **method}), names)
        for name in ("warm_start", "related"):
            if options.get(name) is not None:
                raise ValueError(f"a method that is a function cannot use {name}. Leave that out.")
        if self._template.space.fidelity is not None:
            raise ValueError("a method that is a function cannot choose the level of a Fidelity.")
        options = options | {"max_evals": method.get("max_evals", self._max_evals)}
        return Series(ExternalPlan.for_series(options, method=method["method"]), names)


def _checked_method(given: Any) -> Mapping[str, Any]:
    """Return a dict, which has the key "method" for a function."""
    method = {"method": given} if callable(given) else given
    if not isinstance(method, Mapping):
        raise TypeError("it must be a dict of arguments for minimize, or a function.")
    _refuse(method, _OF_THE_JOB, "is an argument of compare itself")
    _refuse(method, _OF_A_PROBLEM, "belongs to a problem, and is the same for all methods")
    if "method" in method:
        check_callable("method", method["method"])
        check_count("max_evals", method.get("max_evals", 1))
        others = set(method) - {"method", "max_evals"}
        _refuse(method, others, "is not for a method that is a function, which takes max_evals")
    return {name: each for name, each in method.items() if each is not None or name not in _BUDGETS}


def _add_method(problems: list[_Problem], name: Any, given: Any) -> None:
    """A method that no problem takes is a mistake. Otherwise its refusals are recorded."""
    with name_in_errors(name, "Method"):
        method = _checked_method(given)
        for problem in problems:
            problem.add(name, method)
        refused = {each.name: each.refusals[name] for each in problems if name in each.refusals}
        if len(refused) == len(problems):
            raise next(iter(refused.values()))
    if refused:
        text = f"Method {name!r} ranks last on {list(refused)}: {next(iter(refused.values()))}"
        warnings.warn(text, RuntimeWarning, stacklevel=3)


def _check_names(argument: str, given: Any) -> None:
    if not isinstance(given, Mapping):
        raise TypeError(f"{argument} must be a dict by name, got a {type(given).__name__}.")
    if not given:
        raise ValueError(f"{argument} is empty. Give at least one, in a dict by name.")
    if len(set(map(str, given))) < len(given):
        raise ValueError(f"The names of {argument} must differ as text, got {list(given)}.")


def _refuse(options: Mapping[str, Any], names: set[str], reason: str) -> None:
    for name in options:
        if name in names:
            raise ValueError(f"{name} {reason}.")


def _checked_seeds(given: Any) -> list[int] | None:
    if given is None:
        return None
    seeds = [check_count("a seed", seed, minimum=0) for seed in given] if np.ndim(given) else []
    if not seeds or len(set(seeds)) < len(seeds):
        raise ValueError(f"seeds must be a list of different whole numbers, got {given!r}.")
    return seeds


def _draw_seeds(sequence: np.random.SeedSequence, count: int) -> list[int]:
    """Return different seeds. A larger `count` extends the same list."""
    seeds: dict[int, None] = {}
    source = seed_sequence(sequence)
    while len(seeds) < count:
        seeds[1 + int(source.spawn(1)[0].generate_state(1)[0]) % (_SEED_LIMIT - 1)] = None
    return list(seeds)
