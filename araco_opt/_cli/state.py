"""A study's saved state, brought up to date with the study file."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from typing import Any

import numpy as np

from araco_opt import AracoOptimizer
from araco_opt._cli import edits
from araco_opt._cli.constraints import read_constraints
from araco_opt._cli.program.folders import FOLDER
from araco_opt._cli.study import Study
from araco_opt._cli.terminal import warn
from araco_opt._engine.engine import Engine
from araco_opt._engine.transfer import transfer
from araco_opt._input.encodings import composed
from araco_opt._input.errors import InputError, prefix_errors
from araco_opt._optimizer.optimizer import engine_of
from araco_opt._saving import lines, schema, snapshot
from araco_opt._saving.files import Journal, replace_file
from araco_opt._saving.lines import Record
from araco_opt._saving.locks import WriteLock
from araco_opt._saving.saved_run import SavedRun
from araco_opt._saving.variables import rebuild_variables
from araco_opt._trials.table import Trials, TrialStatus

STUDY = "study"  # the key, in the file's first line, of what it keeps of the study


class IncompatibleEdit(InputError):
    """The saved calls cannot be used with the study as it stands."""


class State:
    """The saved calls, under the study file's present settings.

    Attributes
    ----------
    notices : which outputs of the earlier calls were read or derived again.
    program : the fingerprints of the program that the calls are known to be of. Only `run` may
        take them to be of another.
    changes : a sentence for each time that the program has changed during the study.
    """

    def __init__(self, study: Study, records: list[Record], journal: Journal | None = None) -> None:
        self.study, self._journal, self.optimizer = study, journal, study.new_optimizer()
        self.was_edited, self._opened, self._saved = False, records, records
        self.notices: list[str] = []
        earlier = records[0].get(STUDY) if records else None
        self.program: dict[str, str] = dict(earlier["program"]) if earlier else {}
        self.changes: list[str] = list(earlier["changes"]) if earlier else []
        if not records:
            return
        saved = SavedRun(study.state, records)
        optimizer = restored(saved)
        old = engine_of(optimizer)
        self.was_edited = self._is_edited(saved.header)
        if not self.was_edited:
            old.stopping = self.engine.stopping
            old.related = self.engine.related
            old.clock = self.engine.clock
            self.optimizer = optimizer
            self._apply_discards()
            return
        try:
            update = edits.updated(study, old, earlier or self._assumed_record(old))
            self.continue_from(old, update.trials)
        except InputError as error:
            in_toml = re.sub(r"so_far=\{.*?\}", "so_far = ... among its keys", str(error))
            raise IncompatibleEdit(
                f"{study.path} has changed, and its earlier calls do not fit it. {in_toml} "
                f"Or, to start afresh, move {study.state} away."
            ) from None
        self.program |= {f"how {name!r} is read": "" for name in update.unverified}
        self.notices = update.notices if old.history.nfev else []
        self._apply_discards()

    @property
    def engine(self) -> Engine:
        return engine_of(self.optimizer)

    def continue_from(self, old: Engine, revised: Trials) -> None:
        """Build the search anew, with the `revised` trials in place of the old engine's."""
        self.optimizer = self.study.new_optimizer()
        with prefix_errors("", TypeError, ValueError):  # it refuses variables that do not fit
            transfer(self.engine, old, self.study.so_far, revised)

    def save(self) -> None:
        assert self._journal is not None
        extra = {"random_state": None, STUDY: self._record()}
        self._saved = [snapshot.first_line(self.engine, **extra)]
        self._journal.rewrite(self._saved)

    def undo_save(self) -> None:
        """Put the file back as it was opened."""
        assert self._journal is not None
        self._journal.rewrite(self._opened)

    def roll_back(self) -> None:
        """Undo what a run has added to the file since `save`."""
        replace_file(self.study.state, self._saved)

    def _apply_discards(self) -> None:
        """Discard the calls that the study lists, and take back those that it no longer does."""
        trials = self.engine.history.trials
        with prefix_errors(f"{self.study.path}: discard"):
            is_listed = edits.listed_calls(self.study.discard, trials)
        if np.array_equal(is_listed, trials.status == TrialStatus.DISCARDED):
            return
        status = np.where(is_listed, TrialStatus.DISCARDED, TrialStatus.VALID).astype(np.int8)
        self.continue_from(self.engine, trials.replace(status=status))
        self.was_edited = True

    def _record(self) -> Record:
        """Return what the file keeps of the study, beside the optimizer's own settings."""
        return {
            "constraints": self.study.constraints,
            "cost": self.study.cost,
            "stderr": self.study.stderr,
            "outputs": edits.descriptions_of(self.study),
            "units": self.study.units,
            "program": self.program,
            "changes": self.changes,
        }

    def _assumed_record(self, old: Engine) -> Record:
        """An older file does not say how its outputs were read. Assume the present settings."""
        record = self._record()
        recorded = {name for call in old.history.trials.outputs for name in call}
        read = recorded - self.study.derived.texts.keys()
        outputs = {name: each for name, each in record["outputs"].items() if name in read}
        return record | {"outputs": outputs}

    def _is_edited(self, header: Record) -> bool:
        """Tell whether the saved calls must be judged anew."""
        try:
            schema.require_same_run(self.study.state, header, self.engine)
        except ValueError:
            return True
        if schema.has_other_sigma(header, self.engine):
            return True
        if STUDY not in header:
            return bool(self.study.derived.texts or self.study.stderr)
        before, now = {"stderr": {}} | header[STUDY], self._record()
        keys = "constraints", "cost", "stderr", "outputs"
        differs = any(before[key] != now[key] for key in keys)
        return differs or bool(edits.changed_unit(self.study, before))


def restored(saved: SavedRun) -> AracoOptimizer:
    """Return the optimizer that a file holds. A study's file has its constraints as text."""
    header, constraints = saved.header, None
    if header["constraints"] and STUDY in header:
        with lines.interpreting(saved.path):
            variables: Any = rebuild_variables(header["variables"], {})
            constraints = read_constraints(header[STUDY]["constraints"], variables)
    optimizer = AracoOptimizer(**saved.arguments({}, constraints))
    saved.restore(engine_of(optimizer))
    return optimizer


def with_composed_names(records: list[Record]) -> list[Record]:
    """Earlier releases saved names in the Unicode form in which they were typed."""
    return composed(records, but={FOLDER, "errors", "program"})  # which hold files' names


@contextmanager
def locked_state(study: Study) -> Iterator[State]:
    """Lock the state file and yield the state. Only `State.save` writes to it.

    Short commands wait for each other. A live run holds the file itself, and is not waited for.
    """
    with ExitStack() as stack:
        stack.callback(WriteLock(study.state.with_suffix(".turn"), waits=True).release)
        try:
            journal = stack.enter_context(closing(Journal(study.state, snapshot.KIND)))
        except RuntimeError:
            raise InputError(f"{study.path} is in use by araco-opt run. Wait for it.") from None
        try:
            state = State(study, with_composed_names(journal.records), journal)
            for notice in state.notices:
                warn(notice)
            yield state
        finally:
            if not study.state.stat().st_size:  # it was created only to be locked
                journal.close()  # Windows cannot remove an open file
                study.state.unlink()
