"""The one reader of a run's file, whether it is from `save`, a checkpoint or a study."""

from __future__ import annotations

import warnings
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from araco_opt._engine.encoder import Encoder
from araco_opt._engine.engine import Engine
from araco_opt._engine.outcome import Outcome
from araco_opt._engine.transfer import SoFar, transfer
from araco_opt._saving import lines, schema, snapshot, version1, version2
from araco_opt._saving.codec import decode, read_array, read_rows
from araco_opt._saving.lines import NewerContent, Record
from araco_opt._saving.trials import read_trials
from araco_opt._saving.variables import (
    describe_variables,
    first_difference,
    is_searched_alike,
    rebuild_variables,
    with_named_objects,
)
from araco_opt._space.goal import Goal, SumOfSquares, parse_goal
from araco_opt._space.parsing import Variables
from araco_opt._space.space import Space
from araco_opt._table import Table
from araco_opt._trials.history import History
from araco_opt._trials.table import Trials

# What the engine has made of a trial. A snapshot holds these columns, and a tell event the others.
JUDGED = "ids", "values", "failure_kinds", "errors", "iterations", "status", "meets_limits"
_ARGUMENTS = "strategy", "noisy", "params", "batch_size"
_CHANGE_DOMAIN_HINT = (
    "To go on with the new variables and keep every result, pass change_domain=True."
)


class SavedRun:
    """It folds the records into the trials, up to the latest snapshot, and keeps the later events.

    Attributes
    ----------
    header : the first line, in the present format.
    history : as of the latest snapshot.
    jobs : by trial, the latest Slurm job, or None if it was given up.
    """

    def __init__(self, path: Path, records: Iterable[Record]) -> None:
        self.path, records = path, iter(records)
        self._events: list[Record] = []
        self.jobs: dict[int, Record | None] = {}
        self._unlogged: list[Trials] = []  # results before the snapshot that the run did not keep
        with lines.interpreting(path):
            header = next(records)
            self._version, self._width = header["version"], len(header["variables"])
            self.header = self._snapshot = self._upgraded(header)
            self.history = schema.read_history(self.header, self._width)
            for event in map(self._upgraded, records):
                if "snapshot" in event:
                    self._fold(event["snapshot"])
                elif "job" in event:
                    self.jobs[event["trial"]] = event["job"]
                else:
                    self._events.append(event)

    @classmethod
    def read(cls, path: Path) -> SavedRun:
        """Read a file without a lock, even a live one."""
        return cls(path, lines.read(path, snapshot.KIND))

    @property
    def is_old(self) -> bool:
        return bool(self._version < lines.VERSION)

    @property
    def has_events(self) -> bool:
        """Whether anything follows the latest snapshot."""
        return bool(self._events)

    def arguments(self, given: Variables, constraints: Any) -> dict[str, Any]:
        """Return the arguments of an optimizer that the run can be restored into."""
        header = self.header
        with lines.interpreting(self.path):
            if header["constraints"] and constraints is None:
                raise ValueError(
                    f"The run in {self.path} has constraints, which a file cannot hold. Give them "
                    "again: load(path, constraints=...)."
                )
            variables = rebuild_variables(header["variables"], given)
            goal = schema.read_goal(header)
            if self._has_unstated_gaps(goal["objective"], given):
                goal["objective"] = SumOfSquares(goal["objective"].names, nan_policy="omit")
            return {
                "domain": list(variables.values()) if 0 in variables else variables,
                "constraints": constraints,
                **goal,
                **{name: header[name] for name in _ARGUMENTS},
            }

    def results(self, successors: Variables) -> tuple[History, Space]:
        """Return every result in the file, and the space of their rows. Nothing is replayed."""
        with lines.interpreting(self.path):
            space = Space(rebuild_variables(self.header["variables"], {}, successors))
            schema.read_retired(self.header, space)
            history, saved = self.history.copy(), schema.read_goal(self.header)
            for trials in self._unlogged + self._told():
                history.log(trials)
            encoder = Encoder(parse_goal(saved["objective"], saved["subject_to"], "minimize")[0], 1)
            encoder.note(history.trials)  # events hold trials as they were before they were judged
            history.revise(**encoder.judged(history.trials).columns)
        return history, space

    def restore(self, engine: Engine, hint: str = "") -> bool:
        """Bring a new engine to where the file ends. Tell whether its constraints judge otherwise.

        `hint` says how to go on if its variables are not the file's.
        """
        with lines.interpreting(self.path):
            schema.require_same_run(self.path, self.header, engine, hint)
            schema.read_retired(self.header, engine.space)
            related = self.header.get("related", ())
            engine.relate([read_trials(each, self._width) for each in related])
            snapshot.take_up_records(engine, self._snapshot, self.history.copy())
            if not self._restore_search(engine):
                engine.rebuild_strategy(self._snapshot["nit"])
            for event in self._events:
                self._replay(engine, event)
        if engine.fits_constraints():
            return False
        engine.judge_anew(engine.strategy.iterations)
        return True

    def resume(self, engine: Engine, may_change: bool = False, so_far: SoFar = None) -> bool:
        """Like `restore`, for an engine that may differ as a resumed run may.

        Tell whether it does, so that the file is out of date. It keeps its own related results.
        """
        related = engine.related
        has_changed = self._resume(engine, may_change, so_far)
        engine.related = related
        return has_changed

    def _resume(self, engine: Engine, may_change: bool, so_far: SoFar) -> bool:
        space, settings, header = engine.space, engine.settings, self.header
        with lines.interpreting(self.path):
            goal, variables = settings.goal, space.variables
            if goal is not None and goal.nan_policy and header.get("nan_policy", "omit") is None:
                goal = goal.with_nan_policy(None)
            settings = replace(settings, noisy=header["noisy"], goal=goal)
            if may_change and first_difference(header["variables"], describe_variables(variables)):
                variables = rebuild_variables(header["variables"], {}, variables)
        if settings == engine.settings and variables is space.variables:
            was_judged_anew = self.restore(engine, _CHANGE_DOMAIN_HINT)
            is_alike = is_searched_alike(header["variables"], variables)
            return was_judged_anew or not is_alike or schema.has_other_sigma(header, engine)
        if space.constraints.count and list(variables) != space.keys:
            raise ValueError(
                "Under constraints, a checkpoint cannot gain or lose a variable. Give it as "
                "warm_start, with a new checkpoint."
            )
        saved = engine.blank(Space(variables, space.constraints.given), settings)
        self.restore(saved, _CHANGE_DOMAIN_HINT)
        transfer(engine, saved, so_far)
        return True

    def use_stand_ins(self, for_constraints: bool) -> None:
        """Let the run be shown without what a file cannot hold.

        Choices that are objects get labels. The trials keep the verdict of the constraints.
        """
        with lines.interpreting(self.path):
            self.header = self.header | {"variables": with_named_objects(self.header["variables"])}
            if for_constraints:
                if self.header.get("equalities"):  # without which the search has other coordinates
                    self._snapshot = self._snapshot | {"search": None}
                self.header |= {"constraints": 0, "equalities": 0}

    def as_it_ended(self, outcome: Outcome) -> Outcome:
        """Return a restored run's outcome with what the run itself knew, if that is up to date."""
        if self.has_events or "stop_reason" not in self._snapshot:
            return outcome
        basin = schema.read_basin(self._snapshot)
        return replace(outcome, stop_reason=self._snapshot["stop_reason"], basin=basin)

    def _upgraded(self, record: Record) -> Record:
        record = version1.upgrade_run(record) if self._version < 2 else record
        return version2.upgrade(record) if self._version < 3 else record

    def _told(self) -> list[Trials]:
        return [self._trials_in(event) for event in self._events if "tell" in event]

    def _trials_in(self, event: Record) -> Trials:
        columns = {key: each for key, each in event.items() if key not in ("tell", "replaced")}
        return read_trials(columns | {"points": event["tell"]}, self._width)

    def _fold(self, latest: Record) -> None:
        """Apply a snapshot. Its trials and domains follow those that it `keeps`."""
        before, history = self.history, schema.read_history(latest, self._width)
        judged, kept, told = history.trials, latest["keeps"], self._told()
        given = Trials.joined([before.trials[kept:], *told])
        if not len(judged) and told:
            self._unlogged.append(given)
        new = given[given.positions_of(judged.ids)].without(*JUDGED).replace(**judged.columns)
        before.log_domains(len(history.domains), **history.domains.columns())
        history.table = before.table if kept else Table(**new[:0].columns)
        self.history = replace(history, domains=before.domains)
        self.history.log(new)
        self._snapshot, self._events = latest, []

    def _restore_search(self, engine: Engine) -> bool:
        """Tell whether the search goes on where it was."""
        search = self._snapshot.get("search")
        if not (search and is_searched_alike(self.header["variables"], engine.space.variables)):
            return False
        try:
            return snapshot.restore_search(engine, search)
        except (KeyError, TypeError, ValueError) as error:  # which must not lock the results away
            warnings.warn(
                f"The state of the search in {self.path} cannot be read ({error!r}). Every result "
                "is kept, and the search starts anew from them.",
                RuntimeWarning,
                stacklevel=2,
            )
            return False

    def _replay(self, engine: Engine, event: Record) -> None:
        if "ask" in event:
            clock = engine.clock
            if "clock" in event:
                engine.expect_costs(*decode(event["clock"]))
            ids = read_array(event["trial"], np.int64) if "trial" in event else None
            rows, fixed = read_rows(event["ask"], self._width), dict(event.get("fixed", ()))
            engine.ask_again(rows, ids, fixed, event.get("explore", False))
            engine.clock = clock
        elif "tell" in event:
            engine.tell(self._trials_in(event), event.get("replaced", False))
        elif "cancel" in event:
            positions = engine.pending.positions_of(read_array(event["cancel"], np.int64))
            engine.pending.remove(positions[positions >= 0])
        elif "stopping" in event:
            engine.stopping = schema.read_stopping(event)
        else:
            raise NewerContent(f"an event with {list(event)}")

    def _has_unstated_gaps(self, objective: Any, variables: Variables) -> bool:
        """Tell whether an earlier release, with no `nan_policy`, took NaN residuals for gaps."""
        if "nan_policy" in self.header or not isinstance(objective, SumOfSquares):
            return False
        calls = self.results(variables)[0].usable().outputs
        return any(np.isnan(Goal(objective, {}).residuals(outputs)).any() for outputs in calls)
