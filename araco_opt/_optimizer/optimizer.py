"""The public ask/tell interface."""

from __future__ import annotations

import inspect
import os
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager, nullcontext
from functools import partial, wraps
from pathlib import Path
from types import MappingProxyType
from typing import Any, NoReturn, TypeVar, cast

import numpy as np
from scipy.optimize import OptimizeResult

from araco_opt._arithmetic import own_arithmetic
from araco_opt._checks import (
    check_count,
    check_flag,
    check_noisy,
    check_option,
    seed_identity,
    seed_sequence,
)
from araco_opt._engine.engine import Engine, Settings
from araco_opt._engine.outcome import suspects_of
from araco_opt._engine.stopping import Stopping, warn_of_small_budget
from araco_opt._engine.transfer import add_warm_start, transfer
from araco_opt._engine.undo import undone_on_error
from araco_opt._optimizer.arguments import check_for_front, checked_x0, require_costs
from araco_opt._optimizer.columns import call_columns
from araco_opt._optimizer.idle_loop import IdleLoopGuard
from araco_opt._optimizer.result import make_result
from araco_opt._optimizer.revisions import judged_by, with_discarded, with_goal
from araco_opt._optimizer.warm_start import read_earlier, read_related
from araco_opt._prediction.exploration import exploring_rows
from araco_opt._prediction.model import RunModel
from araco_opt._prediction.record import RunRecord
from araco_opt._saving.checkpoint import Checkpoint
from araco_opt._saving.save import save
from araco_opt._saving.saved_run import SavedRun
from araco_opt._space.goal import DIRECTIONS, SumOfSquares, parse_goal
from araco_opt._space.parsing import bounds_of, parse_variables, with_earlier_bounds
from araco_opt._space.reading import read_fixed, read_points
from araco_opt._space.space import Space
from araco_opt._space.variables import Range, Variable
from araco_opt._trials.costs import read_costs
from araco_opt._trials.measurement import require_noise
from araco_opt._trials.results import read_results, require_same_sizes
from araco_opt._trials.table import Trials
from araco_opt._words import suggestion

_FIXED = {
    *("bounds", "strategy", "direction", "objective", "subject_to", "constraints"),
    *("x0", "noisy", "batch_size", "random_state", "params", "keep_history", "warm_start"),
    *("related", "checkpoint"),
}


_Method = TypeVar("_Method", bound=Callable[..., Any])


def _in_turn(method: _Method) -> _Method:
    """Make threads that share an optimizer wait for each other."""

    @wraps(method)
    def locked(optimizer: AracoOptimizer, /, *args: Any, **kwargs: Any) -> Any:
        with optimizer._lock, own_arithmetic():
            return method(optimizer, *args, **kwargs)

    return cast(_Method, locked)


class _StoppingRule:
    """A descriptor that forwards to the engine's stopping rule of the same name."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __set__(self, optimizer: AracoOptimizer, value: Any) -> None:
        with optimizer._lock, optimizer._step() as checkpoint:
            check_for_front(engine_of(optimizer).settings.goal, **{self._name: value})
            setattr(engine_of(optimizer).stopping, self._name, value)
            if self._name == "max_cost":
                engine_of(optimizer).check_max_cost()
            if checkpoint:
                checkpoint.log_stopping(engine_of(optimizer))

    def __get__(self, optimizer: AracoOptimizer | None, owner: type | None = None) -> Any:
        return self if optimizer is None else getattr(engine_of(optimizer).stopping, self._name)


class AracoOptimizer:
    """An optimizer that hands out points to evaluate, and takes their values back.

    `domain` is where the search starts, and it may leave. `bounds` is what it never leaves.

    It is based on ARACO, an ant colony optimizer whose search domain moves, grows and shrinks
    (de Freitas and Yamanaka, 2021). ``strategy="araco"`` is that algorithm. The default strategy,
    ``"guided"``, is our extension for costly calls. It fits Gaussian processes to the results so
    far, and the ants search those models, so that only their best point costs a call.

    Parameters
    ----------
    domain : list of (low, high), or dict, optional
        With a list, points are rows of a float array. With a dict, points are dicts, and each
        value is a `Real`, `Integer`, `Ordinal`, `Categorical`, a list of choices, a
        ``(low, high)`` tuple or a frozen scipy distribution. Listed numbers are searched in order.
        One of them may be a `Fidelity`.
    bounds : list of (lower, upper), dict or scipy.optimize.Bounds, optional
        Hard limits; ``None`` or inf leaves a side open. Given alone, they are the domain too, and
        a list of two numbers is then a range.
    strategy : {"guided", "araco", "raco"}, default="guided"
        ``"guided"`` spends few calls. The others are the paper's algorithm and its predecessor.
    direction : {"minimize", "maximize"}, default="minimize"
    objective : str, SumOfSquares or dict, optional
        The output to optimize, when calls return dicts of named outputs. A dict maps two to four
        outputs to their directions, and ``result().pareto`` is then their Pareto front.
    subject_to : dict, optional
        A ``(low, high)`` pair for each output that is limited, with ``None`` for an open side. It
        holds for each element of an array. Equal ends make an equality.
    constraints : callable, LinearConstraint, NonlinearConstraint or a list of them, optional
        Cheap functions of a point. A callable is met where it is ``>= 0``. Only points that meet
        them are asked. Only a `scipy.optimize.LinearConstraint` may be an equality.
    x0 : point or batch of points, optional
        Points to hand out before any that the search chooses, even if `warm_start` has them.
    warm_start : history, DataFrame, result, optimizer, ``cv_results_`` or path, optional
        Earlier results of the same function. They count toward `max_evals`, which must leave room
        for new calls. They may come from other ranges and choices. A table has a column for
        each variable, and ``fun`` or the named outputs. A path is that of a saved run, or of a
        table in a CSV or xlsx file.
    related : list, optional
        Results of similar problems, each in any form that `warm_start` takes. They inform the
        search, but use no budget, are not in the history, and are never the answer. They may lack
        variables, or have others.
    so_far : dict, optional
        For each variable that the earlier results lack, the value that it had in them.
    noisy : bool or "robust", default=False
        The same point can give different values. Points may then repeat, and the answer is a
        model's estimate, with its error. ``True`` optimizes the mean, of which rare costly
        outcomes are a part. ``"robust"`` is for readings that may be errors: it optimizes the
        typical value, and leaves outliers out.
    batch_size : int, optional
        Points per ``ask()``. By default one, or a whole round for the paper's strategies.
    max_evals, max_iter : int, optional
        Stop after this many values told, or this many domain adjustments.
    max_cost : float, optional
        Stop when the next call is not expected to fit this budget. A call's cost is what is told,
        or else what its `Fidelity` says.
    target : float, optional
        Stop at a value this good or better. With `noisy`, the calls around the answer must support
        it, so that one lucky call is not enough.
    tol : float, optional
        Stop when every real variable's grid spacing is below this.
    ftol_rel, ftol_abs : float, optional
        Stop when the gain still to be expected in the answer's basin is below
        ``ftol_abs + ftol_rel * abs(fun)``. Either may be given alone.
    patience : int, optional
        Stop after this many calls in a row that have not improved the answer, or added to a front.
    random_state : int, Generator, RandomState or SeedSequence, optional
        The seed. Give one to make the run repeatable.
    params : dict, optional
        Overrides for the strategy's constants, such as ``{"k": 15}``.
    keep_history : bool, default=True
        Keep every call and domain. Turn it off for runs of millions of calls.
    checkpoint : str or path, optional
        Write each `ask`, `tell` and `cancel` to this file before it returns. If the file exists,
        its run goes on, and the points that were pending are handed out again first. No one else
        can write the file until `close`, the end of a ``with`` block, or the end of the process.
    change_domain : bool, default=False
        Resume the checkpoint with this `domain` and these `bounds` in place of its own.

    Attributes
    ----------
    max_evals, max_cost, max_iter, target, tol, ftol_rel, ftol_abs, patience
        May be set at any time, so that a finished run can go on.

    References
    ----------
    de Freitas and Yamanaka, "An accelerated and robust algorithm for ant colony optimization in
    continuous functions", Journal of the Brazilian Computer Society 27, 16 (2021).
    https://doi.org/10.1186/s13173-021-00116-8

    Examples
    --------
    >>> opt = AracoOptimizer([(10, 20), (10, 20)], max_evals=60, random_state=0)
    >>> while not opt.done:
    ...     points = opt.ask()
    ...     opt.tell(points, [(x - 3) ** 2 + (y + 1) ** 2 for x, y in points])
    >>> opt.result().x.round(3).tolist()
    [3.0, -1.0]
    """

    max_evals = _StoppingRule()
    max_cost = _StoppingRule()
    max_iter = _StoppingRule()
    target = _StoppingRule()
    tol = _StoppingRule()
    ftol_rel = _StoppingRule()
    ftol_abs = _StoppingRule()
    patience = _StoppingRule()

    def __init__(
        self,
        domain: Any = None,
        *,
        bounds: Any = None,
        strategy: str = "guided",
        direction: str = "minimize",
        objective: str | SumOfSquares | Mapping[str, str] | None = None,
        subject_to: Mapping[str, Any] | None = None,
        constraints: Any = None,
        x0: Any = None,
        warm_start: Any = None,
        related: Any = None,
        so_far: Mapping[Any, Any] | None = None,
        noisy: bool | str = False,
        batch_size: int | None = None,
        max_evals: int | None = None,
        max_cost: float | None = None,
        max_iter: int | None = None,
        target: float | None = None,
        tol: float | None = None,
        ftol_rel: float | None = None,
        ftol_abs: float | None = None,
        patience: int | None = None,
        random_state: Any = None,
        params: Mapping[str, Any] | None = None,
        keep_history: bool = True,
        checkpoint: str | os.PathLike[str] | None = None,
        change_domain: bool = False,
        **unknown: NoReturn,
    ) -> None:
        _refuse_unknown(unknown)
        space = Space(parse_variables(domain, bounds), constraints)
        check_option("direction", direction, DIRECTIONS)
        goal, direction = parse_goal(objective, subject_to, direction)
        check_for_front(
            goal, keep_history, target=target, tol=tol, ftol_rel=ftol_rel, ftol_abs=ftol_abs
        )
        self._lock = threading.RLock()
        self._idle_loop = IdleLoopGuard()
        self._checkpoint: Checkpoint | None = None
        self._engine = Engine(
            space,
            Settings(strategy, direction, check_noisy(noisy), params, goal),
            Stopping(max_evals, max_iter, target, tol, ftol_rel, ftol_abs, patience, max_cost),
            unasked=checked_x0(space, x0, noisy),
            batch_size=None if batch_size is None else check_count("batch_size", batch_size),
            keep_history=check_flag("keep_history", keep_history),
            rng=np.random.default_rng(seed_sequence(random_state)),
        )
        warn_of_small_budget("max_evals", self.max_evals, space.search_space.dimension)
        check_flag("change_domain", change_domain)
        earlier = None if warm_start is None else read_earlier(warm_start, self._engine, so_far)
        self._engine.check_max_cost()
        self._engine.relate(read_related(related, self._engine, so_far))
        with ExitStack() as on_error:
            if checkpoint is not None:
                self._checkpoint = Checkpoint(Path(checkpoint), seed_identity(random_state))
                on_error.callback(self._checkpoint.close)
                self._checkpoint.resume(self._engine, change_domain, so_far)
            has_changed = earlier is not None and add_warm_start(self._engine, earlier, so_far)
            if self._checkpoint:
                self._checkpoint.begin(self._engine, has_changed)
            on_error.pop_all()

    @_in_turn
    def ask(
        self, n: int | None = None, *, fixed: Mapping[Any, Any] | None = None, explore: bool = False
    ) -> Any:
        """Hand out up to `n` points to evaluate.

        The batch never exceeds what is left of `max_evals`, pending points counted, and is empty
        once the run is done. The paper's strategies give no more than their present round holds.

        Parameters
        ----------
        n : int, optional
            By default `batch_size`.
        fixed : dict, optional
            Values that some variables must have in these points, by name or by column: a factor
            that a batch shares, or a condition such as today's humidity. Results at other values
            still inform the points. Only ``"guided"`` can do this.
        explore : bool, default=False
            Give the points that would improve the `model` most, within the starting ranges, and not
            those that may be best. They are calls like any others. It needs ``"guided"`` too.

        Returns
        -------
        ndarray of shape (n, d), or list of dict

        Examples
        --------
        >>> opt = AracoOptimizer({"oven": (40, 100), "sugar": (0, 1)}, random_state=0)
        >>> [point["oven"] for point in opt.ask(3, fixed={"oven": 70})]
        [70.0, 70.0, 70.0]
        """
        engine = self._engine
        cells = None if fixed is None else read_fixed(engine.space, fixed)
        explore = check_flag("explore", explore)
        explorer = partial(exploring_rows, engine, cells) if explore else None
        count = engine.batch_count(None if n is None else check_count("n", n, minimum=0))
        with self._step() if self._checkpoint else nullcontext() as checkpoint:
            rows = engine.pending.rows[:0]
            if engine.pending.unsent and not engine.stop_reason:
                rows = engine.hand_out_again(count, cells).rows
            # A batch that is handed out again by default stays the batch that it was.
            new = engine.ask(0 if n is None and len(rows) else count - len(rows), cells, explorer)
            if checkpoint:
                checkpoint.log_ask(engine, len(new), cells, explore)
            rows = np.concatenate([rows, new])
            is_waiting = len(engine.pending) and not engine.history.nfev
            if is_waiting and count and not len(rows):
                self._idle_loop.note_empty_ask(len(engine.pending))
            is_due = count and engine.calls_left > 0
            if (cells or explore) and is_due and not len(rows) and not self.done:
                kind = f"with fixed={dict(fixed)}" if fixed else "within the starting ranges"
                warnings.warn(
                    f"No new point {kind} was found: all have been asked, or none meets the "
                    "constraints.",
                    stacklevel=3,
                )
        return engine.space.to_points(rows)

    @_in_turn
    def tell(self, points: Any, values: Any, *, asked: Any = None, costs: Any = None) -> None:
        """Take the values of any points, in any order. If this raises, nothing has changed.

        Parameters
        ----------
        points : a point, or a batch as an array, list or DataFrame
            The points as they were really run: pending points, also rounded ones; earlier points;
            or points never asked. Without `noisy`, a new value for a point supersedes the old.
        values : a number, or one for each point
            NaN, inf, ``None`` or an exception stands for a failed call. With `objective`, a dict
            of outputs for each point, or a DataFrame with a column for each output. Under
            noise, a value or an output whose error you know may be a `Measurement`.
        asked : a point or a batch, optional
            The pending point that each of `points` was run in place of, if they differ by more than
            rounding.
        costs : a number, or one for each point, optional
            What the calls cost, in any one unit. ``"guided"`` then seeks gain per
            cost, less and less so as `max_evals` runs out. NaN or ``None`` is an unknown cost.
        """
        engine, encoder = self._engine, self._engine.encoder
        rows = read_points(engine.space, points)
        trials = read_results(encoder.goal, values, len(rows)).replace(rows=rows)
        require_same_sizes(encoder.goal, trials, encoder.like)
        require_noise(trials, engine.settings.noisy)
        if costs is not None:
            engine.require_cost_support()
            trials = trials.replace(costs=read_costs(costs, len(rows)))
        require_costs(engine, trials)
        were_replaced = asked is not None
        positions = (
            self._positions(asked, "given as asked") if were_replaced else engine.match(rows)
        )
        if len(positions) != len(rows):
            raise ValueError(f"asked has {len(positions)} points, but {len(rows)} are told.")
        if engine.pending.seems_mismatched(rows, positions, engine.space):
            warnings.warn(
                "Some told points match no pending point, and count as new ones. If they were run "
                "in place of pending points, those stay pending and hold their share of the "
                "budget: cancel them, and next time use tell(points, values, asked=...).",
                stacklevel=3,
            )
        trials = engine.identified(trials, positions)
        with self._step() as checkpoint:
            if checkpoint and len(trials):
                checkpoint.log_tell(trials, were_replaced)
            for notice in engine.tell(trials, were_replaced):
                warnings.warn(notice, stacklevel=3)
            if checkpoint:
                checkpoint.log_snapshot(engine)

    @_in_turn
    def cancel(self, points: Any) -> None:
        """Take back pending points that will not be evaluated, which frees their budget."""
        pending, positions = self._engine.pending, self._positions(points, "cancelled")
        with self._step() as checkpoint:
            if checkpoint:
                checkpoint.log_cancel(pending.ids[positions])
            pending.remove(positions)

    @_in_turn
    def set_domain(
        self,
        domain: Any,
        bounds: Any = None,
        *,
        so_far: Mapping[Any, Any] | None = None,
        constraints: Any = None,
    ) -> None:
        """Go on with other ranges, bounds, choices or variables. If this raises, nothing changes.

        Every result is kept, and those that are no longer allowed are never the answer. Pending
        points stay pending, and can be told as they were asked.

        Parameters
        ----------
        domain, bounds
            As for a new optimizer. Bounds that are not given stay, and ``(None, None)`` removes
            them.
        so_far : dict, optional
            For each new variable, the value that it has had until now.
        constraints : optional
            Replace the present constraints. By default those stay.

        Examples
        --------
        >>> from araco_opt import Integer
        >>> opt = AracoOptimizer({"alloy": ["6061", "7075"]})
        >>> opt.tell([{"alloy": "6061"}, {"alloy": "7075"}], [2.0, 1.0])
        >>> opt.set_domain({"alloy": ["6061", "2024"], "ribs": Integer(2, 6)}, so_far={"ribs": 3})
        >>> opt.result().x, opt.result().nfev
        ({'alloy': '6061', 'ribs': 3}, 2)
        """
        old = self._engine
        earlier = old.space.suspended_bounds | bounds_of(old.space.variables)
        variables = with_earlier_bounds(parse_variables(domain, bounds), earlier)
        if constraints is None:
            constraints = old.space.constraints.for_variables(old.space.keys, list(variables))
        engine = old.blank(Space(variables, constraints))
        transfer(engine, old, so_far)
        engine.space.suspended_bounds = {
            key: pair
            for key, pair in earlier.items()
            if key in variables and not _has_range(variables[key])
        }
        self._go_on_with(engine)

    @_in_turn
    def set_goal(
        self,
        objective: str | SumOfSquares | Mapping[str, str] | None = None,
        subject_to: Mapping[str, Any] | None = None,
        direction: str | None = None,
    ) -> None:
        """Go on with another objective, other limits or the other direction.

        What is left out stays, and ``subject_to={}`` clears the limits. Every call is judged anew
        by its outputs, so the calls must have given those that the goal names. With another
        objective or direction, `target` and `ftol_abs` are cleared. If this raises, nothing
        changes.

        Examples
        --------
        >>> opt = AracoOptimizer({"depth": (1, 9)}, objective="mass", subject_to={"sag": (None, 5)})
        >>> opt.tell([{"depth": 2}, {"depth": 4}], [{"mass": 2, "sag": 4}, {"mass": 4, "sag": 1}])
        >>> opt.set_goal(subject_to={"sag": (None, 3)})
        >>> opt.result().x
        {'depth': 4.0}
        """
        old = self._engine
        settings = with_goal(old, objective, subject_to, direction)
        engine = old.blank(Space(old.space.variables, old.space.constraints.given), settings)
        before, after = (
            (each.goal and each.goal.objective, each.direction) for each in (old.settings, settings)
        )
        if before != after:
            engine.stopping.target = engine.stopping.ftol_abs = None
        check_for_front(settings.goal, old.history.keep, **vars(engine.stopping))
        self._revise(engine, judged_by(settings.goal, old))

    @_in_turn
    def discard(self, trial_ids: int | Iterable[int]) -> None:
        """Stop using results that were wrong. If this raises, nothing changes.

        They stay in the history, marked as ``discarded``, and their budget stays spent. Their
        points may be asked again.

        Parameters
        ----------
        trial_ids : int or list of int
            From ``history["trial"]``.

        Examples
        --------
        >>> opt = AracoOptimizer([(0, 1)])
        >>> opt.tell([[0.2], [0.7]], [1.0, -999.0])
        >>> opt.discard(opt.history["trial"][1])
        >>> opt.result().fun, opt.result().nfev
        (1.0, 2)
        """
        old = self._engine
        revised = with_discarded(old, trial_ids)
        self._revise(old.blank(Space(old.space.variables, old.space.constraints.given)), revised)

    def _revise(self, engine: Engine, trials: Trials) -> None:
        """Go on with a blank engine of the same variables, and these in place of the trials."""
        transfer(engine, self._engine, None, trials)
        engine.space.suspended_bounds = self._engine.space.suspended_bounds
        self._go_on_with(engine)

    def _go_on_with(self, engine: Engine) -> None:
        if self._checkpoint:
            self._checkpoint.rewrite(engine)
        self._engine = engine

    @contextmanager
    def _step(self) -> Iterator[Checkpoint | None]:
        """Make a change happen in memory and in any checkpoint, or in neither."""
        with undone_on_error(self._engine):
            if self._checkpoint is None:
                yield None
                return
            with self._checkpoint.transaction(self._engine):
                yield self._checkpoint

    def _positions(self, points: Any, use: str) -> np.ndarray:
        rows = read_points(self._engine.space, points)
        positions = self._engine.match(rows)
        if (positions < 0).any():
            invalid = self._engine.space.to_points(rows[positions < 0])[0]
            raise ValueError(f"Only pending points can be {use}, and {invalid} is not one.")
        return positions

    @_in_turn
    def result(self) -> OptimizeResult:
        """Return the best answer so far.

        Returns
        -------
        scipy.optimize.OptimizeResult
            `x` and `fun`; `nfev`, the real calls; `nit`, the domain adjustments; `success` and
            `message`; `left_domain` and `at_bounds`, which list variables; and `history`. The
            manual's page on the result has every field.
        """
        return make_result(self._engine.outcome(), self._engine)

    @_in_turn
    def model(self) -> RunModel:
        """Return a model of the calls so far, to predict others and to ask "what if".

        It needs five calls with a value, which need not have been asked. It leaves the search as it
        is.
        """
        engine = self._engine
        record = RunRecord.of(engine, engine.history, engine.answer())
        return RunModel(record, engine.space.constraints.given)

    @_in_turn
    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the whole state to `path` atomically.

        If a run is saved there with results that this one lacks, that file is kept under another
        name, with a warning. A file that is no saved run is refused.
        """
        if self._checkpoint and self._checkpoint.is_writing(Path(path)):
            return  # it has everything already
        if (kept := save(self._engine, Path(path))) is not None:
            warnings.warn(
                f"{path} held results that this optimizer lacks. They are now in {kept}.",
                stacklevel=3,
            )

    @classmethod
    def load(
        cls, path: str | os.PathLike[str], *, domain: Any = None, constraints: Any = None
    ) -> AracoOptimizer:
        """Read a file from `save`, or a checkpoint. No code in it is run, and it is not written.

        Parameters
        ----------
        path : str or path
        domain : dict, optional
            The original domain. Needed if choices are objects other than numbers, strings,
            ``None`` and tuples, lists and dicts of them.
        constraints : callable or list of callables, optional
            The constraints, if there were any. If they have changed, the calls are judged by them.
        """
        given = {} if domain is None else parse_variables(domain, None)
        saved = SavedRun.read(Path(path))
        optimizer = cls(**saved.arguments(given, constraints))
        saved.restore(optimizer._engine, "Once loaded, set_domain changes it.")
        return optimizer

    @_in_turn
    def close(self) -> None:
        """Release any checkpoint. The results in it can then be read, but no longer changed."""
        checkpoint = self._checkpoint
        if checkpoint and not checkpoint.is_closed:
            with closing(checkpoint):
                checkpoint.log_end(self._engine)

    def __enter__(self) -> AracoOptimizer:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    @property
    def done(self) -> bool:
        """Whether a stopping rule holds."""
        return self.stop_reason is not None

    @property
    @_in_turn
    def stop_reason(self) -> str | None:
        """Why the run is done, such as "target" or "max_evals", or None."""
        return self._engine.stop_reason

    @property
    @_in_turn
    def pending(self) -> Any:
        """The points handed out and not yet told or cancelled, as a batch."""
        return self._engine.space.to_points(self._engine.pending.rows)

    @property
    @_in_turn
    def domain(self) -> Any:
        """A copy of the present domain: a (d, 2) array, or ranges and choices by name."""
        return self._engine.space.to_ranges(*self._engine.domain())

    @property
    @_in_turn
    def pheromone(self) -> np.ndarray:
        """The latest pheromone: a row for each variable that is not constant, a column per cell."""
        return self._engine.pheromone()

    @property
    @_in_turn
    def adaptive_params(self) -> Mapping[str, Any]:
        """The present values of what the strategy adapts, such as ``k`` and ``m``."""
        return MappingProxyType(self._engine.adaptive_params())

    @property
    @_in_turn
    def history(self) -> dict[str, np.ndarray]:
        """Every call in the order told, as read-only columns that `pandas.DataFrame` accepts."""
        engine = self._engine
        suspects = suspects_of(engine.answer()) if engine.settings.noisy else ()
        return call_columns(engine.history.shown(), engine.space, suspects)

    def __setattr__(self, name: str, value: Any) -> None:
        # A subclass may keep attributes of these names for itself.
        if name in _FIXED and type(self) is AracoOptimizer:
            fix = " Use set_domain(domain, bounds)." if name == "bounds" else ""
            if name in ("objective", "subject_to", "direction"):
                fix = f" Use set_goal({name}=...)."
            raise AttributeError(f"{name} cannot be set on a search that exists.{fix}")
        super().__setattr__(name, value)

    def __getstate__(self) -> dict[str, Any]:
        """A copy has no checkpoint, since a file has one writer."""
        return vars(self) | {"_lock": None, "_checkpoint": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.RLock())

    def __repr__(self) -> str:
        engine = self._engine
        return (
            f"<AracoOptimizer strategy={engine.settings.strategy!r}, {engine.history.nfev} told, "
            f"{len(engine.pending)} pending, stop_reason={self.stop_reason!r}>"
        )


def engine_of(optimizer: AracoOptimizer) -> Engine:
    """Return the engine, so that the library's own runners can skip input parsing."""
    return optimizer._engine


def _has_range(variable: Variable) -> bool:
    return isinstance(variable, Range) and variable.low < variable.high


def _refuse_unknown(arguments: Mapping[str, Any]) -> None:
    for name in arguments:
        hint = suggestion(name, inspect.signature(AracoOptimizer).parameters)
        if name in ("maximize", "maximise", "minimize", "minimise"):
            hint = ' Pass direction="maximize" or direction="minimize".'
        raise TypeError(f"AracoOptimizer got an unexpected keyword argument {name!r}.{hint}")
