"""The ask/tell state machine."""

from __future__ import annotations

import os
import sys
from collections.abc import Mapping
from dataclasses import asdict
from types import MappingProxyType
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from araco_opt._checks import check_count, check_flag, check_option, seed_sequence
from araco_opt._optimizer import persistence
from araco_opt._optimizer.history import History
from araco_opt._optimizer.pending import Pending
from araco_opt._optimizer.result import Outcome
from araco_opt._optimizer.stopping import Limit
from araco_opt._space.parsing import parse_variables
from araco_opt._space.reading import read_points, read_values
from araco_opt._space.space import Space
from araco_opt._strategies import make_strategy
from araco_opt._table import read_only


class AracoOptimizer:
    """An ant colony optimizer that hands out points and takes their values back.

    `domain` is where the search starts, and it may leave. `bounds` is what it never leaves.

    Parameters
    ----------
    domain : list of (low, high), or dict, optional
        With a list, points are rows of a float array. With a dict, points are dicts, and each
        value is a `Real`, `Integer`, `Categorical`, a list of choices, a ``(low, high)`` tuple
        or a frozen scipy distribution.
    bounds : list of (lower, upper), dict or scipy.optimize.Bounds, optional
        Hard limits; ``None`` or inf leaves a side open. Given alone, they are the domain too.
    strategy : {"guided", "araco", "raco"}, default="guided"
        ``"guided"`` spends few calls. The others are the paper's algorithm and its predecessor.
    direction : {"minimize", "maximize"}, default="minimize"
    constraints : callable or list of callables, optional
        Cheap functions of a point, met where they are ``>= 0``. No other point is asked.
    x0 : point or batch of points, optional
        Asked first.
    noisy : bool, default=False
        The same point can give different values. Points may then repeat, and ``"guided"``
        answers with its model's recommendation.
    batch_size : int, optional
        What ``ask()`` gives. By default one point, or a whole round for the paper's strategies.
    max_evals, max_iter : int, optional
        Stop after this many values told, or this many domain adjustments.
    target : float, optional
        Stop at a value this good or better.
    tol : float, optional
        Stop when every real variable's grid spacing is below this.
    random_state : int, Generator, RandomState or SeedSequence, optional
    params : dict, optional
        Overrides for the strategy's constants, such as ``{"k": 15}``.
    keep_history : bool, default=True
        Keep every call and domain. Turn it off for runs of millions of calls.

    Attributes
    ----------
    max_evals, max_iter, target, tol
        May be set at any time, so that a finished run can go on.

    Examples
    --------
    >>> opt = AracoOptimizer([(10, 20), (10, 20)], max_evals=60, random_state=0)
    >>> while not opt.done:
    ...     points = opt.ask()
    ...     opt.tell(points, [(x - 3) ** 2 + (y + 1) ** 2 for x, y in points])
    >>> opt.result().x.round(3).tolist()
    [3.0, -1.0]
    """

    max_evals = Limit()
    max_iter = Limit()
    target = Limit()
    tol = Limit()

    def __init__(
        self,
        domain: Any = None,
        *,
        bounds: Any = None,
        strategy: str = "guided",
        direction: str = "minimize",
        constraints: Any = None,
        x0: Any = None,
        noisy: bool = False,
        batch_size: int | None = None,
        max_evals: int | None = None,
        max_iter: int | None = None,
        target: float | None = None,
        tol: float | None = None,
        random_state: Any = None,
        params: Mapping[str, Any] | None = None,
        keep_history: bool = True,
    ) -> None:
        self._space = space = Space(parse_variables(domain, bounds), constraints)
        self._direction = check_option("direction", direction, ("minimize", "maximize"))
        self._sign = 1 if direction == "minimize" else -1
        self._noisy = check_flag("noisy", noisy)
        self._batch_size = None if batch_size is None else check_count("batch_size", batch_size)
        self.max_evals, self.max_iter, self.target, self.tol = max_evals, max_iter, target, tol
        self._first_rows = _checked_x0(space, x0, self._noisy)
        self._history = History.start(len(space.keys), check_flag("keep_history", keep_history))
        self._pending = Pending(
            np.empty((0, len(space.keys))), np.empty((0, space.region.dimension))
        )
        self._rng = np.random.default_rng(seed_sequence(random_state))
        self._strategy_name = strategy
        self._strategy = make_strategy(strategy, space.region, self._rng, self._noisy, params)
        self._ran_dry = False
        self._record_domain()

    def ask(self, n: int | None = None) -> Any:
        """Hand out up to `n` points to evaluate.

        The batch never exceeds what is left of `max_evals`, pending points counted, and is empty
        once the run is done. The paper's strategies give no more than their present round holds.

        Returns
        -------
        ndarray of shape (n, d), or list of dict
        """
        count = None if n is None else check_count("n", n, minimum=0)
        return self._space.to_points(self._ask_rows(count))

    def tell(self, points: Any, values: Any) -> None:
        """Take the values of any points, in any order. If this raises, nothing has changed.

        Parameters
        ----------
        points : a point, or a batch as an array, list or DataFrame
            Pending points, even if rounded on their way; replicates; or points never asked.
        values : a number, or one for each point
            NaN, inf, ``None`` or an exception stands for a failed call.
        """
        rows = read_points(self._space, points)
        self._take(rows, *read_values(values, len(rows)))

    def cancel(self, points: Any) -> None:
        """Take back pending points that will not be evaluated, which frees their budget."""
        rows = read_points(self._space, points)
        positions = self._match(rows)
        if (positions < 0).any():
            stray = self._space.to_points(rows[positions < 0])[0]
            raise ValueError(f"Only pending points can be cancelled, and {stray} is not one.")
        self._pending.remove(positions)

    def result(self) -> OptimizeResult:
        """Return the best answer so far.

        Returns
        -------
        scipy.optimize.OptimizeResult
            `x` and `fun`; `nfev`, the real calls; `nit`, the domain adjustments; `success` and
            `message`; `left_domain` and `at_bounds`, which list variables; and `history`. The
            API page has every field.
        """
        return self._outcome().result(self._space)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the whole state to `path` atomically. Only an earlier save is ever replaced."""
        persistence.save(self, path)

    @classmethod
    def load(
        cls, path: str | os.PathLike[str], *, domain: Any = None, constraints: Any = None
    ) -> AracoOptimizer:
        """Read a file from `save`, or a checkpoint from `minimize`. No code in it is run.

        Parameters
        ----------
        path : str or path
        domain : dict, optional
            The original domain. Needed if choices are objects other than numbers, strings,
            ``None`` and tuples, lists and dicts of them.
        constraints : callable or list of callables, optional
            The original constraints, if there were any.
        """
        return persistence.load(cls, path, domain, constraints)

    @property
    def done(self) -> bool:
        """Whether a stopping rule holds."""
        return self.stop_reason is not None

    @property
    def stop_reason(self) -> str | None:
        """Why the run is done, such as "target" or "max_evals", or None."""
        history, region = self._history, self._space.region
        if self._reached_target():
            return "target"
        if history.diverged:
            return "diverged"
        if self.max_evals is not None and history.nfev >= self.max_evals:
            return "max_evals"
        if self.max_iter is not None and self._strategy.iterations >= self.max_iter:
            return "max_iter"
        if (
            self.tol is not None and self._strategy.iterations and self._strategy.spacing < self.tol
        ):  # eq. 18
            return "tol"
        if self._ran_dry:
            return "infeasible" if region.margins and history.best_row is None else "exhausted"
        used_up = not self._noisy and self._strategy.distinct_points >= region.size
        return "exhausted" if used_up else None

    @property
    def pending(self) -> Any:
        """The points handed out and not yet told or cancelled, as a batch."""
        return self._space.to_points(self._pending.rows)

    @property
    def domain(self) -> Any:
        """A copy of the present domain: a (d, 2) array, or ranges and choices by name."""
        return self._space.to_ranges(*self._domain_rows())

    @property
    def pheromone(self) -> np.ndarray:
        """The latest pheromone: a row for each variable that is not constant, a column per cell."""
        return read_only(self._strategy.view().pheromone.copy())

    @property
    def adaptive_params(self) -> Mapping[str, Any]:
        """The present values of what the strategy adapts, such as ``k`` and ``m``."""
        return MappingProxyType(
            {
                name: read_only(value.copy()) if isinstance(value, np.ndarray) else value
                for name, value in self._strategy.view().adaptive.items()
            }
        )

    @property
    def history(self) -> dict[str, np.ndarray]:
        """Every call in the order told, as read-only columns that `pandas.DataFrame` accepts."""
        return self._history.call_columns(self._space)

    def __repr__(self) -> str:
        return (
            f"<AracoOptimizer strategy={self._strategy_name!r}, {self._history.nfev} told, "
            f"{len(self._pending)} pending, stop_reason={self.stop_reason!r}>"
        )

    def _ask_rows(self, count: int | None) -> np.ndarray:
        if count is None:
            count = self._batch_size or (sys.maxsize if self._strategy.in_rounds else 1)
        if self.max_evals is not None:
            count = min(count, self.max_evals - self._history.nfev - len(self._pending))
        return self._hand_out(0 if self.done else max(count, 0))

    def _hand_out(self, count: int) -> np.ndarray:
        if len(first := self._first_rows[:count]):
            self._first_rows = self._first_rows[count:]
            self._pending.add(first, self._space.to_coordinates(first))
            return np.concatenate([first, self._hand_out(count - len(first))])
        if not count:
            return first
        coordinates = self._strategy.propose(count, self._pending.coordinates)
        rows = self._space.to_rows(coordinates)
        self._pending.add(rows, coordinates)
        self._ran_dry = not len(self._pending)
        self._record_domain()
        return rows

    def _take(self, rows: np.ndarray, values: np.ndarray, errors: dict[int, str]) -> None:
        if not len(rows):
            return
        if rows.tobytes() == self._pending.rows.tobytes():  # the usual case
            rows, coordinates = self._pending.take_all()
            allowed, losses = np.ones(len(rows), dtype=bool), np.fmin(self._sign * values, np.inf)
        else:
            rows, coordinates, allowed = self._claim(rows)
            losses = np.where(allowed, np.fmin(self._sign * values, np.inf), np.inf)
        iteration = self._strategy.iterations
        best = self._history.add_calls(rows, values, losses, allowed, errors, iteration)
        if best is not None:
            self._history.diverged = self._space.diverged(best)
        if len(coordinates):
            self._strategy.observe(coordinates, losses[allowed], not len(self._pending))
            self._ran_dry = False
        self._record_domain()

    def _claim(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Take told rows off the pending list.

        Return the rows as they were asked, the coordinates of those that may be the answer, and
        which those are.
        """
        positions = self._match(rows)
        asked = positions >= 0
        rows, allowed = rows.copy(), asked.copy()
        rows[asked] = self._pending.rows[positions[asked]]
        if not asked.all():
            allowed[~asked] = self._space.allows(rows[~asked])
            if not self._noisy:
                untold = [not (rows == first).all(axis=1).any() for first in self._first_rows]
                self._first_rows = self._first_rows[np.array(untold, dtype=bool)]
        coordinates = self._space.to_coordinates(rows[allowed])
        coordinates[asked[allowed]] = self._pending.coordinates[positions[asked]]
        self._pending.remove(positions[asked])
        return rows, coordinates, allowed

    def _match(self, rows: np.ndarray) -> np.ndarray:
        space = self._space
        return self._pending.match(rows, space.start_widths, space.whole, self._history.rows)

    def _reached_target(self) -> bool:
        if self.target is None:
            return False
        loss = self._recommendation()[1] if self._noisy else self._history.best_loss
        return loss <= self._sign * self.target

    def _recommendation(self) -> tuple[np.ndarray | None, float]:
        if (recommended := self._strategy.recommend()) is None:
            return self._history.best_row, self._history.best_loss
        return self._space.to_rows(recommended[0][None])[0], recommended[1]

    def _domain_rows(self) -> np.ndarray:
        if not self._strategy.iterations and not self._history.nfev:
            return np.array([self._space.start_low, self._space.start_high])
        view = self._strategy.view()
        return self._space.to_rows(self._space.region.snap(np.array([view.low, view.high])))

    def _record_domain(self) -> None:
        if self._history.keep and self._strategy.iterations != self._history.domain_iteration:
            self._history.add_domain(self._strategy.iterations, *self._domain_rows())

    def _settings(self) -> dict[str, Any]:
        """Return the arguments that decide which points are asked, besides the space and seed."""
        return {
            "strategy": self._strategy_name,
            "direction": self._direction,
            "noisy": self._noisy,
            "params": asdict(self._strategy.params),
        }

    def _outcome(self, stop_reason: str | None = None) -> Outcome:
        return Outcome(
            self._history,
            self._strategy_name,
            self._direction,
            self._strategy.iterations,
            stop_reason or self.stop_reason,
            self.target is not None and not self._reached_target(),
            self.pheromone,
            *self._recommendation(),
        )


def _checked_x0(space: Space, x0: Any, noisy: bool) -> np.ndarray:
    try:
        rows = read_points(space, [] if x0 is None else x0)
    except (TypeError, ValueError) as error:
        raise type(error)(f"x0: {error}") from None
    if not (allowed := space.allows(rows)).all():
        stray = space.to_points(rows[~allowed])[0]
        raise ValueError(
            f"x0 must be within the bounds and meet the constraints, but {stray} is not."
        )
    return rows if noisy else rows[np.sort(np.unique(rows, axis=0, return_index=True)[1])]
