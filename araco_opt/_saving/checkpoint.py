"""The file of a live run, to which each ask and tell is appended."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from araco_opt._engine.engine import Engine, Settings
from araco_opt._engine.transfer import SoFar, carry_over
from araco_opt._saving import lines, run_file, schema
from araco_opt._saving.codec import encode
from araco_opt._saving.files import Journal
from araco_opt._saving.functions import FunctionId
from araco_opt._saving.variables import describe_variables, first_difference, rebuild_variables
from araco_opt._space.space import Space
from araco_opt._trials.history import Told

_CHANGE_DOMAIN_HINT = (
    "To go on with the new variables and keep every result, pass change_domain=True."
)
_QUICK_TO_REPLAY, _CALLS_PER_ESTIMATE = 100, 10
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
    """

    def __init__(
        self,
        path: Path,
        seed: list[Any] | None,
        function: FunctionId | None = None,
        is_temporary: bool = False,
    ) -> None:
        self._journal, self._seed = Journal(path, run_file.KIND, is_temporary), seed
        self.path, self._function, self._is_temporary = path, function, is_temporary
        self._saved_function = None if function is None else function.record()
        self.was_noisy = False
        self._most_plain = 0 if is_temporary else schema.MOST_PLAIN
        self._is_outdated = self._has_new_rules = False
        self._estimated = 0  # the number of calls at the last estimate, or at the start

    def resume(self, engine: Engine, may_change: bool, so_far: SoFar) -> None:
        """Restore the file's state into a new engine, which keeps its own stopping rules."""
        if not self._journal.records:
            return
        path, header = self._journal.path, self._journal.records[0]
        if self._seed is not None and header.get("random_state") is not None:
            lines.require_same(path, header, {"random_state": self._seed})
        self._seed, stopping, saved = header.get("random_state"), engine.stopping, engine
        with lines.interpreting(path):
            space, settings = engine.space, self._saved_settings(engine.settings)
            variables = describe_variables(space.variables)
            if may_change and first_difference(header["variables"], variables):
                saved = engine.blank(self._saved_space(space), settings)
            elif settings != engine.settings:
                saved = engine.blank(Space(space.variables, space.constraints.given), settings)
        was_judged_anew = run_file.restore(saved, path, self._journal.records, _CHANGE_DOMAIN_HINT)
        self._is_outdated = (
            was_judged_anew or saved is not engine or header["version"] < lines.VERSION
        )
        self.was_noisy = settings.noisy
        if saved.history.nfev and saved.space.keys == engine.space.keys:
            self._saved_function = header.get("function")
        else:  # without results, or with other variables, it may be any function
            self._is_outdated |= header.get("function") not in (None, self._saved_function)
        self._has_new_rules, engine.stopping = saved.stopping != stopping, stopping
        if saved is not engine:
            engine.rng.bit_generator.state = saved.rng.bit_generator.state
            carry_over(engine, saved, so_far)

    def function_difference(self) -> str:
        """Say how the objective's name or arguments differ from those of the resumed run."""
        with lines.interpreting(self.path):
            return self._function.difference_from(self._saved_function) if self._function else ""

    def begin(self, engine: Engine, has_changed: bool) -> None:
        """Bring the file up to date with the engine. `has_changed` means that calls were added."""
        journal, self._estimated = self._journal, engine.history.nfev
        if not journal.records or self._is_outdated or has_changed:
            function = {"function": self._saved_function} if self._saved_function else {}
            snapshot = run_file.snapshot(engine, random_state=self._seed, **function)
            if journal.records:
                journal.rewrite([snapshot])
            else:
                journal.append(snapshot, sync=not self._is_temporary)
        elif self._has_new_rules:
            journal.append(schema.write_stopping(engine.stopping))

    def log_ask(self, rows: np.ndarray, clock: tuple[float | None, float] | None) -> None:
        """`clock` has what `Engine.expect_costs` was given, which a replay needs."""
        event = {"ask": schema.write_array(rows, self._most_plain)}
        self._journal.append(event | ({"clock": encode(list(clock))} if clock else {}), sync=False)

    def log_tell(self, told: Told) -> int:
        """Return the number of its line."""
        is_quick = told.durations is not None and told.durations.sum() < _QUICK_SECONDS
        sync = not (self._is_temporary and is_quick)
        return self._journal.append(schema.write_told(told, self._most_plain), sync)

    def log_estimate(self, engine: Engine, is_last: bool) -> None:
        """Log a long noisy run's answer now and then, so that `status` need not replay the run."""
        calls = engine.history.nfev
        is_due = calls - self._estimated >= (1 if is_last else _CALLS_PER_ESTIMATE)
        if engine.settings.noisy and calls >= _QUICK_TO_REPLAY and is_due:
            answer, self._estimated = schema.write_answer(engine.answer()), calls
            event = schema.write_stopping(engine.stopping) | {"answer": answer}
            self._journal.append(event, sync=False)

    def log_basin(self, engine: Engine) -> None:
        """Log what is known of the best basin, so that `status` need not replay the run."""
        basin = engine.strategy.best_basin()
        if basin is not None and engine.history.nfev > self._estimated:
            event = schema.write_stopping(engine.stopping) | {"basin": basin._asdict()}
            self._journal.append(event, sync=False)

    def retract(self, told_lines: set[int]) -> None:
        """Remove these lines of results, and every later ask, since those depended on them."""
        first, records = min(told_lines), enumerate(self._journal.read())
        self._journal.rewrite(
            [each for i, each in records if i < first or not (i in told_lines or "ask" in each)]
        )

    def discard_logged(self) -> None:
        self._journal.discard_appended()

    def close(self) -> None:
        self._journal.close()

    def _saved_settings(self, given: Settings) -> Settings:
        """Return the settings, with the file's own for those that may change on resuming."""
        header, goal = self._journal.records[0], given.goal
        if goal is not None and goal.nan_policy and header.get("nan_policy", "omit") is None:
            goal = goal.with_nan_policy(None)
        return replace(given, noisy=header["noisy"], goal=goal)

    def _saved_space(self, space: Space) -> Space:
        variables = rebuild_variables(self._journal.records[0]["variables"], {}, space.variables)
        if space.constraints.count and list(variables) != space.keys:
            raise ValueError(
                "Under constraints, a checkpoint cannot gain or lose a variable. Give it as "
                "warm_start, with a new checkpoint."
            )
        return Space(variables, space.constraints.given)
