"""Independent repetitions of `minimize`."""

from __future__ import annotations

import os
from collections.abc import Callable
from contextlib import ExitStack, closing
from typing import Any

import numpy as np

from araco_opt._checks import check_count, check_flag, check_n_jobs, import_extra, seed_sequence
from araco_opt._runners.experiment import Experiment
from araco_opt._runners.plan import Plan
from araco_opt._runners.series import Series
from araco_opt._runners.series_job import SeriesJob
from araco_opt._saving.experiment_file import ExperimentFile


def repeat(
    fun: Callable[..., Any],
    domain: Any = None,
    *,
    n_runs: int = 20,
    n_jobs: int | None = None,
    random_state: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    trust_checkpoint: bool = False,
    progress: bool = False,
    **minimize_options: Any,
) -> Experiment:
    """Run `minimize` `n_runs` times with independent seeds.

    A run that raises keeps its traceback and does not stop the others. Ctrl-C ends the
    experiment with a warning and returns the runs that are finished.

    Parameters
    ----------
    fun, domain
        As for `minimize`.
    n_runs : int, default=20
    n_jobs : int, optional
        Runs at a time, on `joblib.Parallel`. The results are the same for any value.
    random_state : int, Generator, RandomState or SeedSequence, optional
        The source of the runs' seeds. More runs extend the same list of seeds.
    checkpoint : str or path, optional
        Keep each finished run in this file, and the calls of the others in the folder
        ``<checkpoint>.runs``. The same call again makes a check call, as `minimize` does, and then
        only the calls that are missing. A larger `max_evals` or `max_iter` continues the runs.
    trust_checkpoint : bool, default=False
        Take the results of `checkpoint` and `warm_start` without a check call.
    progress : bool, default=False
        Show a tqdm bar of runs.
    **minimize_options
        Any other argument of `minimize`.

    Returns
    -------
    Experiment

    Examples
    --------
    >>> experiment = repeat(lambda x: x @ x, [(1, 2)] * 2, n_runs=3, target=1e-6, random_state=0)
    >>> experiment.success_rate
    1.0
    """
    n_runs = check_count("n_runs", n_runs)
    check_n_jobs(n_jobs)
    check_flag("trust_checkpoint", trust_checkpoint)
    if check_flag("progress", progress):
        import_extra("tqdm", "progress")
    series = Series(Plan.for_series({"fun": fun, "domain": domain, **minimize_options}))
    with ExitStack() as stack:
        file = None
        if checkpoint is not None:
            file = ExperimentFile(checkpoint, random_state)
            stack.enter_context(closing(file))
        sequence = seed_sequence(random_state) if file is None else file.sequence
        children = seed_sequence(sequence).spawn(n_runs)
        series.seeds = [int(child.generate_state(1, np.uint64)[0]) >> 1 for child in children]
        SeriesJob([series], n_jobs, file, trust_checkpoint).run(progress)
    return series.experiment()
