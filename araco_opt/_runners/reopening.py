"""Take up a finished run of an experiment, after `noisy` has changed or its budget was raised."""

from __future__ import annotations

import numpy as np

from araco_opt._engine.engine import Engine
from araco_opt._engine.outcome import Outcome
from araco_opt._runners.plan import Plan
from araco_opt._space.search_space import is_among
from araco_opt._trials.table import Trials


def must_reopen(finished: Outcome, plan: Plan, engine: Engine) -> bool:
    return plan.judges_otherwise(finished) or finished.can_go_on_under(engine.stopping.budget)


def reopen(finished: Outcome, plan: Plan, engine: Engine) -> None:
    """Give a new engine the run's calls."""
    plan.add_warm_start(engine)  # for its retired choices
    logged, is_judged_anew = finished.history.trials, plan.judges_otherwise(finished)
    # A search that was rebuilt from its calls would no longer be the paper's algorithm.
    if engine.strategy.in_rounds and not is_judged_anew and _replay(logged, engine):
        return
    engine.pending.remove(slice(None))
    engine.unasked = engine.unasked[~is_among(engine.unasked, logged.rows)]
    engine.adopt(finished.history.copy(), None, finished.iterations)
    if is_judged_anew:
        engine.judge_anew(finished.iterations)
    else:
        engine.rebuild_strategy(finished.iterations)


def _replay(logged: Trials, engine: Engine) -> bool:
    """Answer the search from the log. Tell whether it asked the logged points, to the end."""
    while left := len(logged) - (told := engine.history.nfev):
        rows = engine.ask(min(engine.batch_count(None), left))
        batch = logged[told : told + len(rows)]
        if not len(rows) or not np.array_equal(rows, batch.rows):
            return False
        engine.tell(batch.without("ids", "iterations", "status", "meets_limits"))
    return True
