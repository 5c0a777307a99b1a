"""`minimize`: a whole run in one function call."""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable, Mapping
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

from scipy.optimize import OptimizeResult

from araco_opt._checks import check_flag, seed_identity
from araco_opt._optimizer.result import make_result
from araco_opt._runners.clock import Interruption
from araco_opt._runners.plan import Plan
from araco_opt._runners.raised import add_note
from araco_opt._saving.checkpoint import Checkpoint


def minimize(
    fun: Callable[..., Any],
    domain: Any = None,
    *,
    bounds: Any = None,
    args: tuple[Any, ...] = (),
    vectorized: bool = False,
    pass_rng: bool = False,
    n_jobs: int | None = None,
    executor: Any = None,
    max_time: float | None = None,
    max_cost: float | None = None,
    timeout: float | None = None,
    cost: str | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    trust_checkpoint: bool = False,
    change_domain: bool = False,
    warm_start: Any = None,
    related: Any = None,
    so_far: Mapping[Any, Any] | None = None,
    callback: Callable[[OptimizeResult], Any] | None = None,
    on_error: str = "warn",
    progress: bool = False,
    **optimizer_options: Any,
) -> OptimizeResult:
    """Optimize `fun`, starting in `domain` and keeping within `bounds`.

    Unless `max_evals`, `max_iter`, `max_time` or `max_cost` is given, the budget is 100 calls per
    variable for ``"guided"`` and 20,000 for the paper's strategies. Ctrl-C ends the run with a
    warning and returns what is finished. An exception that ends the run has that as its ``result``.

    Parameters
    ----------
    fun : callable
        ``fun(point, *args)`` returns a number, or a `Measurement`. NaN, inf or ``None`` marks a
        failed call. With ``objective=``, it returns a dict of named outputs.
    domain, bounds
        As for `AracoOptimizer`.
    args : tuple, optional
    vectorized : bool, default=False
        `fun` takes a batch of points and returns a value for each. With named outputs, it returns
        a dict that has one entry per point under each name.
    pass_rng : bool, default=False
        Call ``fun(point, *args, rng=generator)``, with a numpy `Generator` of its own for each
        call. All of them follow from `random_state`. `noisy` is then true by default.
    n_jobs : int, optional
        Evaluate each batch on joblib's backend. At a given `batch_size` the result is the same for
        any `n_jobs`.
    executor : concurrent.futures.Executor or submitit.Executor, optional
        Evaluate asynchronously, asking again as each result arrives. It is left running.
    max_time : float, optional
        Seconds after which no new call starts.
    max_cost : float, optional
        A budget for the calls' costs: those that `cost` names, or else those that a `Fidelity`
        states, or else their durations in seconds.
    timeout : float, optional
        Seconds for one call, after which it is a failure. Calls then run in another process, which
        is ended with all that it has started. A `concurrent.futures.Executor` can only abandon it.
    cost : str, optional
        Seek gain per cost: ``"time"`` for the calls' durations, or the name of an output. Cost
        counts less as `max_evals` or `max_time` runs out, so a costly optimum is still reached.
    checkpoint : str or path, optional
        Keep each result in this file as it arrives. The same call again resumes, after a check
        call has shown that `fun` still gives the file's best result.
    trust_checkpoint : bool, default=False
        Take the results of `checkpoint` and `warm_start` without a check call.
    change_domain : bool, default=False
        Resume the checkpoint with this `domain` and these `bounds` in place of its own.
    warm_start, related, so_far
        As for `AracoOptimizer`. Results that the checkpoint holds already are not added again.
        If a check call disagrees with the best of a warm start, that is used as `related`.
    callback : callable, optional
        Gets the result so far after each call. It stops the run by returning ``True`` or raising
        `StopIteration`.
    on_error : {"warn", "raise"}, default="warn"
        Record an exception from `fun` as a failure and warn once, or raise it. A `NameError`,
        `ImportError` or `SyntaxError` is raised in any case, and so is the exception if the first
        ten calls all raise. If all later calls do, also at the best point, the run stops with
        ``stop_reason="outage"``.
    progress : bool, default=False
        Show a tqdm bar.
    **optimizer_options
        Any other argument of `AracoOptimizer`, such as `objective` and `subject_to`. `batch_size`
        is the number of points in flight, and by default the number of workers.

    Returns
    -------
    scipy.optimize.OptimizeResult
        As from `AracoOptimizer.result`.

    Examples
    --------
    >>> result = minimize(lambda x: (x[0] - 50) ** 2, [(0, 1)], max_evals=40, random_state=0)
    >>> round(float(result.x[0]), 3), result.left_domain
    (50.0, [0])
    """
    random_state = optimizer_options.pop("random_state", None)
    check_flag("trust_checkpoint", trust_checkpoint)
    if _are_one_file(warm_start, checkpoint):
        warm_start, change_domain = None, True
    plan = Plan(
        fun,
        {"domain": domain, "bounds": bounds, **optimizer_options},
        args=args,
        vectorized=vectorized,
        pass_rng=pass_rng,
        n_jobs=n_jobs,
        executor=executor,
        max_time=max_time,
        timeout=timeout,
        cost=cost,
        change_domain=change_domain,
        warm_start=warm_start,
        related=related,
        max_cost=max_cost,
        so_far=so_far,
        callback=callback,
        on_error=on_error,
        progress=progress,
    )
    engine = plan.engine(random_state)
    with ExitStack() as stack:
        file = None
        if checkpoint is not None:
            seed, function = seed_identity(random_state), plan.function_ids()["function"]
            file = Checkpoint(Path(checkpoint), seed, function)
            stack.enter_context(closing(file))
        run = plan.begin(engine, file, Interruption(), trust_checkpoint)
        try:
            outcome = plan.finish(run)
        except Exception as error:
            if engine.history.best is not None and not hasattr(error, "result"):
                vars(error)["result"] = make_result(engine.outcome("error"), engine)
                count = engine.history.nfev
                add_note(error, f"The {count} finished calls are in this exception's `result`.")
            raise
    if outcome.stop_reason == "interrupted":
        message = f"Interrupted. The result holds the {outcome.history.nfev} calls that finished."
        warnings.warn(message, RuntimeWarning, stacklevel=2)
    return make_result(outcome, engine)


def _are_one_file(*paths: Any) -> bool:
    are_paths = all(isinstance(path, str | os.PathLike) for path in paths)
    return are_paths and len({Path(path).resolve() for path in paths}) == 1
