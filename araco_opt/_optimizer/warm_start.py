"""Read `warm_start` and `related`: tables, results, optimizers, searches, saved runs and sheets."""

from __future__ import annotations

import os
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from araco_opt._arithmetic import own_arithmetic
from araco_opt._engine.engine import Engine, Settings
from araco_opt._engine.transfer import EarlierTrials, SoFar, placed_as_related
from araco_opt._input.columns import is_sheet, read_columns
from araco_opt._optimizer.cv_results import from_cv_results, is_cv_results
from araco_opt._report.fields import OWN_COLUMNS, last_named, own_column_name
from araco_opt._saving.saved_run import SavedRun
from araco_opt._space.goal import Goal
from araco_opt._space.parsing import errors_about, name_in_errors
from araco_opt._space.reading import column_name, column_names
from araco_opt._space.space import Space
from araco_opt._space.values import refuse_text
from araco_opt._trials.costs import costs_named, read_costs
from araco_opt._trials.measurement import Measurement
from araco_opt._trials.results import kind_of_message, read_results, with_failures
from araco_opt._trials.table import Trials, TrialStatus, objects


@own_arithmetic()
def read_earlier(
    source: Any, engine: Engine, so_far: SoFar, cost: str | None = None
) -> EarlierTrials:
    """`cost` names the output that the run takes its costs from, if any."""
    with errors_about("warm_start"):
        earlier = _read(source, engine.space, engine.settings, so_far)
        trials = earlier.trials
        if cost and len(trials) and all(cost in each for each in trials.outputs[~trials.failed]):
            earlier.trials = trials.replace(costs=costs_named(cost, engine.settings.goal, trials))
    if (budget := engine.stopping.max_evals) is not None and (count := len(earlier)) >= budget:
        raise ValueError(
            f"The {count} results of warm_start count toward max_evals={budget}, which leaves "
            f"no call to make. For {budget} new calls, give max_evals={count + budget}."
        )
    return earlier


def related_sources(given: Any) -> list[Any]:
    """Return the items of `related`, which may also be a single one."""
    if isinstance(given, list | tuple):
        return list(given)
    return [] if given is None else [given]


@own_arithmetic()
def read_related(
    given: Any, engine: Engine, so_far: SoFar, metric: str | None = None
) -> list[Trials]:
    """Return the results of each related problem, with rows of the engine's space.

    `metric` names the score to take from the results of a search that has several.
    """
    settings, goal, results = engine.settings, engine.settings.goal, []
    for number, source in enumerate(related_sources(given)):
        with name_in_errors(number, "related, item"):
            try:
                earlier = _read(source, engine.space, settings, so_far, metric)
            except ValueError:
                if goal is None or not goal.limits:
                    raise
                # Without the limited outputs, it still shows where to start.
                unlimited = replace(settings, goal=Goal(goal.objective, {}))
                earlier = _read(source, engine.space, unlimited, so_far)
            results.append(placed_as_related(engine.space, earlier, so_far))
    return results


def _read(
    source: Any, space: Space, settings: Settings, so_far: SoFar, metric: str | None = None
) -> EarlierTrials:
    goal, source = settings.goal, getattr(source, "cv_results_", source)
    if isinstance(source, str | os.PathLike):
        if is_sheet(Path(source)):
            columns = _sheet_columns(Path(source), space, goal, so_far)
            return _from_table(columns, column_names(space), goal, {})
        history, its_space = SavedRun.read(Path(source)).results(space.variables)
        return EarlierTrials.of(for_goal(history.kept(), goal), its_space)
    if isinstance(other := getattr(source, "_engine", None), Engine):
        return EarlierTrials.of(for_goal(other.history.kept(), goal), other.space)
    if isinstance(source, Mapping) and isinstance(source.get("history"), Mapping):
        names = _variables_in(source["history"]) or list(map(column_name, source["variables"]))
        earlier = _from_table(source["history"], names, goal, source.get("output_history", {}))
        if len(earlier) < source["nfev"]:
            raise ValueError("the result has no history, since its run had keep_history=False.")
        return replace(earlier, is_exact=True, variables=source["variables"])
    if isinstance(source, Mapping) or hasattr(source, "columns"):
        if is_cv_results(source):
            return _from_table(*from_cv_results(source, settings, metric), goal, {})
        return _from_table(source, _variables_in(source) or column_names(space), goal, {})
    raise TypeError(
        "expected a history, a DataFrame, a result, an optimizer, a fitted search, or the path of "
        f"a saved run or a sheet, got a {type(source).__name__}."
    )


def _sheet_columns(
    path: Path, space: Space, goal: Goal | None, so_far: SoFar
) -> dict[str, list[Any]]:
    variables = space.variables.items()
    choices = {column_name(key): getattr(each, "choices", ()) for key, each in variables}
    may_be_blank = {column_name(key) for key in (*space.conditions.needs, *(so_far or ()))}
    may_be_blank |= {name for name, each in choices.items() if any(c is None for c in each)}
    if goal is None:
        return read_columns(path, choices, [own_column_name("fun", choices)], (), may_be_blank)
    arrays = goal.objective_names if goal.squares else ()
    return read_columns(path, choices, list(dict.fromkeys(goal.modelled)), arrays, may_be_blank)


def _variables_in(table: Any) -> list[str]:
    """Return the variables of a history: the columns before `OWN_COLUMNS`. Otherwise return []."""
    labels = list(table) if isinstance(table, Mapping) else []
    stems = tuple(str(label).rstrip("_") for label in labels)
    starts = (i for i in range(len(labels)) if stems[i : i + len(OWN_COLUMNS)] == OWN_COLUMNS)
    return labels[: next(starts, 0)]


def for_goal(trials: Trials, goal: Goal | None, reread: np.ndarray | None = None) -> Trials:
    """Evaluate the trials under this run's goal, which may differ from the earlier run's.

    `reread` marks those whose outputs are read again. By default, the failures stay as they are.
    """
    trials = trials.without("meets_limits")
    if goal is None:
        # The errors of named outputs go with them.
        return trials.without("outputs", "stderr") if "outputs" in trials.columns else trials
    if "outputs" not in trials.columns and not trials.failed.all():
        raise ValueError("its calls gave one number each, but this run needs named outputs.")
    outputs = [_with_masked_gaps(goal, each) for each in trials.outputs]
    return _with_outputs_read(goal, trials, outputs, reread)


def _from_table(
    table: Any, variables: list[str], goal: Goal | None, arrays: Mapping[str, np.ndarray]
) -> EarlierTrials:
    labels = list(table.columns if hasattr(table, "columns") else table)
    columns = {label: _column(table[label], label) for label in labels}
    if len(lengths := {len(column) for column in columns.values()}) > 1:
        raise ValueError(f"the table's columns differ in length: {sorted(lengths)}.")
    count = max(lengths, default=0)
    points = {name: columns.pop(name) for name in variables if name in columns}
    if not points:
        raise ValueError(f"the table has none of the columns {variables}. It has {labels}.")
    is_history = all(own_column_name(name, points) in columns for name in OWN_COLUMNS)
    names = OWN_COLUMNS if is_history or goal is None else ()
    own = {name: columns.pop(own_column_name(name, points), None) for name in names}
    trials = Trials(durations=_pop_numbers(columns, "duration", goal, count))
    columns |= {name: column for name, column in arrays.items() if column.ndim > 1 and goal}
    ours = _last_columns(columns, goal) if is_history else list(columns)
    ours = [label for label in ours if label not in (goal.modelled if goal else ())]
    stderr = _pop_errors(columns, ours, ["fun"] if goal is None else [*columns, *goal.modelled])
    if is_history:
        columns.pop(last_named(ours, "suspect"), None)  # which this run judges for itself
        if (is_discarded := columns.pop(last_named(ours, "discarded"), None)) is not None:
            status = np.where(is_discarded.astype(bool), TrialStatus.DISCARDED, TrialStatus.VALID)
            trials = trials.replace(status=status.astype(np.int8))
        if last_named(ours, "cost"):
            costs = _pop_numbers(columns, "cost", goal, count)
            trials = trials.replace(costs=read_costs(costs, count))
        _pop_numbers(columns, "trial", goal, count)
    if goal is None or is_history:
        trials = trials.replace(**_values(own["fun"], stderr.get("fun"), columns, labels).columns)
        texts = () if own["error"] is None else enumerate(own["error"])
        errors = {row: text for row, text in texts if trials.failed[row] and isinstance(text, str)}
        kinds = {row: kind_of_message(text) for row, text in errors.items()}
        trials = with_failures(trials, errors, kinds)
    if goal is None:
        return EarlierTrials(points, trials, is_exact=False)
    taken = {*points, *(own_column_name(name, points) for name in names)}
    for name in goal.modelled:
        if (label := own_column_name(name, taken)) in columns:
            columns[name] = columns.pop(label)
    for name in () if is_history and trials.failed.all() else goal.modelled:
        if name not in columns:
            raise ValueError(
                f"the table has no column for the output {name!r}. It has {labels}. A history "
                "holds no arrays: for those, give the result itself, or its saved file."
            )
        refuse_text(columns[name], f"column {name!r}")
    cells = {name: each.tolist() if each.ndim == 1 else each for name, each in columns.items()}
    outputs = [{name: column[row] for name, column in cells.items()} for row in range(count)]
    given = [_with_masked_gaps(goal, each) if is_history else dict(each) for each in outputs]
    for name in stderr.keys() & cells.keys():
        for call, error in zip(given, stderr[name], strict=True):
            call[name] = Measurement(call[name], error)
    if is_history:
        trials = _with_outputs_read(goal, trials.replace(outputs=objects(outputs)), given)
    else:
        trials = trials.replace(**read_results(goal, given, count).columns)
    return EarlierTrials(points, trials, is_exact=False)


def _with_masked_gaps(goal: Goal, outputs: dict[str, Any]) -> dict[str, Any]:
    """A run records a gap as NaN, whether it was masked or not."""
    residuals = outputs.keys() & goal.objective_names if goal.squares else ()
    arrays = {name: outputs[name] for name in residuals if isinstance(outputs[name], np.ndarray)}
    return outputs | {name: np.ma.array(each, mask=each != each) for name, each in arrays.items()}


def _column(entries: Any, label: Any) -> np.ndarray:
    if isinstance(entries, str) or not hasattr(entries, "__len__"):
        raise TypeError(f"column {label!r} must have an entry for each call, but is {entries!r}.")
    if isinstance(entries, np.ndarray) and entries.ndim == 1 and not np.ma.is_masked(entries):
        return entries
    return np.fromiter(entries.tolist() if hasattr(entries, "tolist") else entries, object)


def _last_columns(columns: dict[str, np.ndarray], goal: Goal | None) -> list[Any]:
    """Return the labels that follow a history's outputs. Before them, "cost" is an output."""
    labels = list(columns)
    if (first := last_named(labels, "trial") or last_named(labels, "suspect")) is None:
        return labels if goal is None else []
    return labels[labels.index(first) :]


def _pop_errors(
    columns: dict[str, np.ndarray], labels: list[Any], names: list[Any]
) -> dict[str, np.ndarray]:
    """Remove and return the told errors of these outputs, from the columns with these labels."""
    found = {name: last_named(labels, f"{name}_stderr") for name in names}
    return {name: columns.pop(label) for name, label in found.items() if label}


def _pop_numbers(
    columns: dict[str, np.ndarray], name: str, goal: Goal | None, count: int
) -> np.ndarray:
    """Remove and return a history's column of this name, or return NaN if there is none.

    If an output has the name too, ours is the column with more underscores.
    """
    labels = [label for label in columns if str(label).rstrip("_") == name]
    if labels and (label := max(labels)) not in (goal.modelled if goal else ()):
        with suppress(TypeError, ValueError):
            numbers = columns[label].astype(float)
            del columns[label]
            return numbers
    return np.full(count, np.nan)


def _values(
    fun: np.ndarray | None,
    stderr: np.ndarray | None,
    others: dict[str, np.ndarray],
    labels: list[Any],
) -> Trials:
    if fun is None and len(others) != 1:
        raise ValueError(
            f"call the column of the objective's values 'fun'. The table has {labels}."
        )
    label, column = ("fun", fun) if fun is not None else next(iter(others.items()))
    refuse_text(column, f"column {label!r}")
    given = column if stderr is None else Measurement(column, stderr)
    return read_results(None, given, len(column))


def _with_outputs_read(
    goal: Goal, trials: Trials, outputs: list[dict[str, Any]], reread: np.ndarray | None = None
) -> Trials:
    """Read the outputs of a run's trials under a new goal. Its failures stay, unless `reread`."""
    worked = np.flatnonzero(~trials.failed if reread is None else reread)
    given = [outputs[row] for row in worked]
    results = read_results(goal, given, len(worked), strict=reread is None)
    if reread is not None:  # so that a call which now has a value loses its error
        results = results.replace(errors=results.errors, failure_kinds=results.failure_kinds)
    columns = {}
    for name in results.columns:
        columns[name] = getattr(trials, name).copy()
        columns[name][worked] = results.columns[name]
    return trials.replace(**columns)
