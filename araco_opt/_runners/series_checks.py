"""The check calls of `repeat` and `compare`: one for each problem, and one for each warm start."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from functools import partial

import numpy as np

from araco_opt._engine.engine import Engine
from araco_opt._runners.check_call import check_best
from araco_opt._runners.objective import Returned
from araco_opt._runners.plan import Plan
from araco_opt._runners.series import Series
from araco_opt._runners.workers.parallel import as_finished
from araco_opt._saving import lines
from araco_opt._saving.experiment_file import SeriesFile, about
from araco_opt._saving.saved_run import SavedRun
from araco_opt._trials.history import History


def check_warm_starts(
    series: Sequence[Series], file: SeriesFile | None, n_jobs: int | None
) -> None:
    """Set aside those that are of another problem. One that is in the file is checked with it."""
    verdicts: dict[tuple[object, ...], np.ndarray | None] = {}
    for each in series:
        if not each.plan.has_warm_start or (
            file and file.began_with_warm_start(each.description())
        ):
            continue
        # The methods of one problem share a check if they begin with the same calls.
        calls = each.template.history.usable()
        key = each.names[:1], calls.rows.tobytes(), calls.values.tobytes()
        if key not in verdicts:
            verdicts[key] = each.plan.check_warm_start(
                partial(_calls_on_workers, each.plan, n_jobs)
            )
        if (best_row := verdicts[key]) is not None:
            each.set_warm_start_aside(best_row)


def check_saved_runs(series: Sequence[Series], file: SeriesFile, n_jobs: int | None) -> None:
    """Raise if the file has results of another problem, or of another method."""
    by_problem, checked_methods = defaultdict(list), set()
    for each in series:
        by_problem[each.names[:1]].append(each)
    for group in by_problem.values():
        runs = [(each, engine) for each in group if (engine := _best_run(each, file))]
        if not runs:
            continue
        each, engine = min(runs, key=lambda pair: _rank(pair[1].history, pair[1].settings.sign))
        is_noisy = any(one.plan.is_stochastic or file.was_noisy(one.names) for one in group)
        make_calls = partial(_calls_on_workers, each.plan, n_jobs)
        if difference := check_best(engine, make_calls, is_noisy, file.path):
            raise lines.other_problem(file.path, about(each.names) + difference)
    for each in series:
        if (finished := each.finished()) and each.names[1:] not in checked_methods:
            checked_methods.add(each.names[1:])
            if difference := each.plan.method_difference(*next(iter(finished.items()))):
                raise lines.other_problem(file.path, about(each.names) + difference)


def _best_run(series: Series, file: SeriesFile) -> Engine | None:
    """Return the finished run with the best call, or else an unfinished one that has a value."""
    if not file.has_results(series.names):
        return None
    sign = series.template.settings.sign
    # A problem's `seeds` may have changed, so that the file's runs are not among the series' own.
    finished = list(series.finished().values()) or file.finished_runs(series.description())
    histories = [each.history for each in finished if each.history.best is not None]
    if histories:
        series.plan.add_warm_start(engine := series.plan.engine(0))  # for its retired choices
        engine.adopt(min(histories, key=lambda history: _rank(history, sign)), None, 0)
        return engine
    for path in file.unfinished(series.names):
        SavedRun.read(path).resume(engine := series.plan.engine(0))
        if engine.history.best is not None:
            return engine
    return None


def _rank(history: History, sign: int) -> tuple[bool, float]:
    assert history.best is not None
    return not history.best.meets_limits, sign * history.best.value


def _calls_on_workers(
    plan: Plan, n_jobs: int | None, rows: np.ndarray, repeats: int
) -> list[Returned]:
    """Make the calls where the runs make theirs, since the objective may work only there."""
    task = partial(plan.calls_outside_the_run, repeats=repeats), rows
    ((_, returned),) = as_finished([task], n_jobs)
    return list(returned)
