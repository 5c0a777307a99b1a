"""The result of a run."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import OptimizeResult

from araco_opt._optimizer.history import History
from araco_opt._optimizer.stopping import MESSAGES, UNSUCCESSFUL
from araco_opt._space.space import Space

_PRINTED = ("message", "success", "fun", "x", "nfev", "nit", "nfail", "left_domain", "at_bounds")


class Result(OptimizeResult):
    """An `OptimizeResult` that leaves its bulky fields out when printed."""

    def __repr__(self) -> str:
        return "\n".join(f"{name:>11}: {self[name]}" for name in _PRINTED if name in self)


@dataclass
class Outcome:
    """A result as plain numbers, which can cross processes and go into a file."""

    history: History
    strategy: str
    direction: str
    nit: int
    stop_reason: str | None
    missed_target: bool
    pheromone: np.ndarray
    recommended_row: np.ndarray | None
    recommended_loss: float

    def result(self, space: Space) -> Result:
        history, row = self.history, self.recommended_row
        sign = 1 if self.direction == "minimize" else -1

        def point(row: np.ndarray | None) -> object:
            return None if row is None else space.to_points(row[None])[0]

        failed = row is None or self.stop_reason in UNSUCCESSFUL or self.missed_target
        return Result(
            x=point(row),
            fun=math.nan if row is None else sign * self.recommended_loss,
            nfev=history.nfev,
            nit=self.nit,
            nfail=history.nfail,
            success=not failed,
            message=self._message(),
            stop_reason=self.stop_reason,
            left_domain=[] if row is None else space.outside_start(row),
            at_bounds=[] if row is None else space.on_bounds(row),
            x_best_seen=point(history.best_row),
            fun_best_seen=math.nan if row is None else sign * history.best_loss,
            strategy=self.strategy,
            direction=self.direction,
            variables=dict(space.variables),
            history=history.call_columns(space),
            domain_history=history.domain_columns(space),
            pheromone=self.pheromone,
        )

    def _message(self) -> str:
        message, history = MESSAGES[self.stop_reason], self.history
        if history.best_row is not None:
            missed = self.missed_target and self.stop_reason is not None
            return message + (" The target was not reached." if missed else "")
        if not history.nfev:
            return f"{message} No value has been told."
        outside = history.nfev - history.nfail
        return (
            f"{message} There is no usable value: of {history.nfev} calls, {history.nfail} failed"
            + (f" and {outside} lay outside the bounds or constraints." if outside else ".")
        )
