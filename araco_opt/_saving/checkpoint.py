"""The file of a live run, to which each step is appended, and now and then a snapshot."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from araco_opt._engine.engine import Engine
from araco_opt._engine.transfer import SoFar
from araco_opt._saving import lines, schema, snapshot
from araco_opt._saving.codec import encode, read_array
from araco_opt._saving.files import Journal
from araco_opt._saving.functions import FunctionId
from araco_opt._saving.lines import Record
from araco_opt._saving.saved_run import JUDGED, SavedRun
from araco_opt._saving.trials import write_trials
from araco_opt._table import Table
from araco_opt._trials.table import Trials

# A snapshot is due once this share of the calls came after the last one. That bounds the time to
# replay them, while the snapshots together grow only in proportion to the run.
_SHARE_TO_REPLAY = 1 / 32
_LEAST_TO_REPLAY = 16  # calls
_LEAST_TO_REPLAY_IN_ROUNDS = 2000  # the paper's strategies take far less time for a call
_QUICK_SECONDS = 0.1  # of a call, which then costs little more than a sync


class Checkpoint:
    """Call `resume`, then `begin`, and only then log.

    Parameters
    ----------
    function : the objective, whose name and arguments are recorded.
    is_temporary : whether it holds one run of an experiment, only until that run ends. Then a
        worker that still writes it is waited for. For speed, its arrays are packed, and quick calls
        are not synced to disk.

    Attributes
    ----------
    was_noisy : whether the run that was resumed had `noisy` set.
    had_pending : whether that run had calls under way.
    was_changed : whether that run's variables or settings were not those of the present one.
    jobs : the `id` and the `folder` of the Slurm job of each pending trial that has one.
    """

    def __init__(
        self,
        path: Path,
        seed: list[Any] | None,
        function: FunctionId | None = None,
        is_temporary: bool = False,
    ) -> None:
        self.path, self._seed, self.is_temporary = path, seed, is_temporary
        self._saved: SavedRun | None = None
        self._journal = Journal(path, snapshot.KIND, is_temporary, self._read)
        self._function = function
        self._saved_function = None if function is None else function.record()
        self.was_noisy = self.had_pending = self.was_changed = False
        self.jobs: dict[int, Record] = {}
        self._is_outdated = True  # whether the first line must be written anew
        self._has_new_rules = False

    def resume(self, engine: Engine, may_change: bool, so_far: SoFar) -> None:
        """Restore the file's state into a new engine, which keeps its own stopping rules."""
        saved, self._saved = self._saved, None
        if saved is None:
            return
        header, stopping = saved.header, engine.stopping
        if self._seed is not None and header.get("random_state") is not None:
            lines.require_same(self.path, header, {"random_state": self._seed})
        self.was_changed = saved.resume(engine, may_change, so_far)
        self._is_outdated = self.was_changed or saved.is_old
        self._is_outdated |= header.get("related") != snapshot.write_related(engine).get("related")
        pending = set(engine.pending.ids.tolist())
        self.jobs = {trial: job for trial, job in saved.jobs.items() if job and trial in pending}
        self.had_pending = bool(pending)
        self._seed, self.was_noisy = header.get("random_state"), bool(header["noisy"])
        saved_keys = [each["name"] for each in header["variables"]]
        if engine.history.nfev and saved_keys == engine.space.keys:
            self._saved_function = header.get("function")
        else:  # without results, or with other variables, it may be any function
            self._is_outdated |= header.get("function") not in (None, self._saved_function)
        self._has_new_rules, engine.stopping = engine.stopping != stopping, stopping
        self._written, self._has_events = saved.history, saved.has_events
        self._was_dry = engine.ran_dry

    def function_difference(self) -> str:
        """Say how the objective's name or arguments differ from those of the resumed run."""
        with lines.interpreting(self.path):
            return self._function.difference_from(self._saved_function) if self._function else ""

    def begin(self, engine: Engine, has_changed: bool) -> None:
        """Bring the file up to date with the engine. `has_changed` means that trials were added.

        The points that were pending are to be handed out again, unless they are now ruled out.
        """
        pending, self._nfev = engine.pending, engine.history.nfev
        dropped = pending.ids[pending.disallowed]
        pending.remove(pending.disallowed)
        pending.unsent = frozenset(pending.ids.tolist())
        if self._is_outdated or has_changed:
            self.rewrite(engine)
            return
        if self._has_new_rules:
            self.log_stopping(engine)
        if len(dropped):
            self.log_cancel(dropped)

    def rewrite(self, engine: Engine) -> None:
        """Replace the file by one line that holds the whole run, and one for each job."""
        self._require_open()
        function = {"function": self._saved_function} if self._saved_function else {}
        line = snapshot.first_line(engine, random_state=self._seed, **function)
        # If the write is interrupted, the file may be the old or the new one, and must be redone.
        self._is_outdated = True
        if self._journal.is_empty and not engine.history.nfev:
            self._journal.append(line, sync=not self.is_temporary)
        else:
            jobs = [{"job": job, "trial": trial} for trial, job in self.jobs.items()]
            self._journal.rewrite([line, *jobs])
        self._note_snapshot(engine)
        self._is_outdated = False

    @contextmanager
    def transaction(self, engine: Engine) -> Iterator[None]:
        """What is logged within is on disk at the end, or if the block raises, not at all."""
        self._require_open()
        if self._is_outdated:
            self.rewrite(engine)
        before = dict(vars(self))
        try:
            with self._journal.transaction(sync=True):
                yield
        except BaseException:
            vars(self).update(before)
            raise

    def log_ask(
        self,
        engine: Engine,
        count: int,
        fixed: dict[int, float] | None = None,
        explored: bool = False,
    ) -> None:
        """Log the latest `count` pending points, with all that a replay needs to ask them again."""
        if not count:
            # Only a snapshot records that the search has run out of points.
            if engine.ran_dry and not self._was_dry:
                self._has_events = True
                self.log_snapshot(engine, is_due=True)
            return
        asked = write_trials(engine.pending.latest(count), self.is_temporary)
        event = {"ask": asked.pop("points"), **asked}
        if engine.clock.expects_costs:
            event["clock"] = encode([engine.clock.spent, engine.clock.most_cost])
        if fixed:
            event["fixed"] = list(fixed.items())
        if explored:
            event["explore"] = True
        self._log(event)

    def log_tell(self, trials: Trials, were_replaced: bool = False) -> None:
        """Log results as they arrive. In a batch, the engine is told later, in the order asked."""
        told = write_trials(trials, self.is_temporary)
        event = {"tell": told.pop("points"), **told}
        if were_replaced:
            event["replaced"] = True
        self._log(event, sync=not (self.is_temporary and trials.durations.sum() < _QUICK_SECONDS))
        self._nfev += len(trials)
        for trial in trials.ids.tolist() if self.jobs else ():
            self.jobs.pop(trial, None)

    def log_job(self, trial: int, job_id: str, folder: Path) -> None:
        self.jobs[trial] = {"id": job_id, "folder": str(folder)}
        self._journal.append({"job": self.jobs[trial], "trial": trial})

    def forget_jobs(self, but: Collection[int] = ()) -> None:
        """Have their calls made again on resuming."""
        for trial in self.jobs.keys() - set(but):
            self._journal.append({"job": None, "trial": trial}, sync=False)
            del self.jobs[trial]

    def log_cancel(self, ids: np.ndarray) -> None:
        self._log({"cancel": ids.tolist()})

    def log_stopping(self, engine: Engine) -> None:
        self._log(schema.write_stopping(engine.stopping))

    def log_snapshot(self, engine: Engine, is_due: bool = False) -> None:
        """Add one if it is due, and if the engine has been told every result that is logged."""
        history, written = engine.history, self._written
        least = _LEAST_TO_REPLAY_IN_ROUNDS if engine.strategy.in_rounds else _LEAST_TO_REPLAY
        is_due |= history.nfev - written.nfev >= max(least, _SHARE_TO_REPLAY * history.nfev)
        if self._is_outdated or not (is_due and self._has_events and history.nfev == self._nfev):
            return
        kept = len(written.trials) if _is_judged_alike(written.trials, history.trials) else 0
        new_trials = history.trials[kept:]
        judged = {name: getattr(new_trials, name) for name in JUDGED}
        domains = history.domains.only(slice(len(written.domains), None))
        news = replace(history, table=Table(**judged), domains=domains)
        self._log({"snapshot": {"keeps": kept, **snapshot.write(engine, news)}})
        self._note_snapshot(engine)

    def log_end(self, engine: Engine) -> None:
        with suppress(OSError):  # every result is on disk, and this only spares a replay
            self.log_snapshot(engine, is_due=True)

    def retract(self, ids: np.ndarray) -> None:
        """Remove these results, and the later asks and snapshots, which depended on them."""

        def remaining(records: Iterator[Record]) -> Iterator[Record]:
            has_begun = False
            for record in records:
                if "tell" in record and np.isin(read_array(record["trial"]), ids).any():
                    has_begun = True
                elif not (has_begun and ("ask" in record or "snapshot" in record)):
                    yield record

        self._journal.edit(remaining)

    def discard_logged(self) -> None:
        self._journal.discard_appended()

    @property
    def is_closed(self) -> bool:
        return self._journal.is_closed

    def is_writing(self, path: Path) -> bool:
        return not self.is_closed and path.resolve() == self._journal.target

    def _require_open(self) -> None:
        if self.is_closed:
            raise ValueError(
                f"This optimizer is closed, so {self.path} would not get the change. To go on, "
                "make a new one with that checkpoint."
            )

    def close(self) -> None:
        self._journal.close()

    def _note_snapshot(self, engine: Engine) -> None:
        self._written, self._was_dry = engine.history.copy(), engine.ran_dry
        self._has_events = False

    def _read(self, records: Iterator[Record]) -> None:
        self._saved = SavedRun(self.path, records)

    def _log(self, event: Record, sync: bool = False) -> None:
        self._journal.append(event, sync)
        self._has_events = True


def _is_judged_alike(earlier: Trials, trials: Trials) -> bool:
    """Tell whether `trials` begin with the `earlier` ones, as those were judged then."""
    start = trials[: len(earlier)]
    return all(
        np.array_equal(getattr(earlier, name), getattr(start, name), equal_nan=name == "values")
        for name in JUDGED
    )
