"""Where the rows of an `ask` come from: `x0`, the strategy, a subsearch, or a plan of levels.

Each function makes its rows pending, and returns them.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from araco_opt._engine.related import informing_calls
from araco_opt._engine.stop_reasons import rule_that_holds
from araco_opt._engine.subsearch import Subsearch, has_values
from araco_opt._strategies.costs import Budget
from araco_opt._strategies.guided.strategy import GuidedStrategy

if TYPE_CHECKING:
    from araco_opt._engine.engine import Engine

Fixed = dict[int, float]  # entries of a row, by column
Chooser = Callable[[int], np.ndarray]  # of so many rows


def hand_out(engine: Engine, count: int, fixed: Fixed, explore: Chooser | None) -> np.ndarray:
    if explore:
        return _apart(engine, count, fixed, explore)
    if engine.space.fidelity is None:
        return _at_last_level(engine, count, fixed)
    rows = engine.pending.rows[:0]
    while len(rows) < count and len(new := _by_plan(engine, count - len(rows), fixed)):
        rows = np.vstack([rows, new])
    return rows


def _by_plan(engine: Engine, count: int, fixed: Fixed) -> np.ndarray:
    """Return rows of the level whose turn it is, or of one that the user has chosen."""
    plan, space, column = engine.level_plan(), engine.space, engine.space.fidelity
    assert column is not None
    level, room = plan.next_calls()
    if column in fixed:
        level, room = int(fixed[column]), plan.room_at(int(fixed[column]))
    elif len(engine.unasked) and not fixed:
        level = int(space.levels_of(engine.unasked)[0])
        room = min(plan.room_at(level), 1)
    others = {key: cell for key, cell in fixed.items() if key != column}
    if (is_over := rule_that_holds(engine)) or not room:
        answer = None if plan.awaits_last_level else engine.answer()
        due = engine.pending.rows[:0] if answer is None else plan.comparisons(answer.row)
        if is_over or len(due) or len(engine.pending) or not plan.can_afford_last_level:
            return engine.hold(due[:count]).rows
        level, room = plan.last, 1  # with a call that was kept for a comparison, and is not needed
    if level < plan.last:
        at_level = others | {column: level}
        rows = _from_subsearch(engine, min(count, room), at_level, Budget(calls_left=room))
        if len(rows) or column in fixed:
            return rows
        room = plan.room_at(plan.last)  # the coarse level has no point left
    return _at_last_level(engine, min(count, room), others)


def _at_last_level(engine: Engine, count: int, fixed: Fixed) -> np.ndarray:
    if fixed:
        return _from_subsearch(engine, count, fixed, _budget(engine))
    space, pending = engine.space, engine.pending
    first, engine.unasked = engine.unasked[:count], engine.unasked[count:]
    if len(first):
        pending.add(first, space.to_coordinates(first))
    if len(first) == count:
        return first
    engine.strategy.relate(informing_calls(engine, space))
    in_flight = pending.coordinates[~pending.disallowed & ~space.is_coarse(pending.rows)]
    coordinates = engine.strategy.propose(count - len(first), in_flight, _budget(engine))
    rows = space.to_rows(coordinates)
    pending.add(rows, coordinates)
    engine.ran_dry = not len(pending)
    engine.log_domain()
    return np.concatenate([first, rows]) if len(first) else rows


def _from_subsearch(engine: Engine, count: int, fixed: Fixed, budget: Budget) -> np.ndarray:
    def propose(missing: int) -> np.ndarray:
        if engine.subsearch is None or engine.subsearch.space.fixed != fixed:
            engine.subsearch = Subsearch(engine.space, engine.strategy, fixed)
        search = engine.subsearch
        search.catch_up(engine.history.trials, engine.encoder)
        search.strategy.relate(informing_calls(engine, search.space))
        return search.propose(missing, engine.pending.rows, budget)

    return _apart(engine, count, fixed, propose)


def _apart(engine: Engine, count: int, fixed: Fixed, choose: Chooser) -> np.ndarray:
    """Return rows of `x0` that have the fixed entries, and then others than the strategy's."""
    space = engine.space
    assert isinstance(engine.strategy, GuidedStrategy)
    fitting = np.flatnonzero(has_values(space, engine.unasked, fixed))[:count]
    engine.hold(rows := engine.unasked[fitting])
    engine.unasked = np.delete(engine.unasked, fitting, axis=0)
    if missing := count - len(rows):
        new = choose(missing)
        engine.pending.add(new, coordinates := space.to_coordinates(new))
        engine.strategy.disown(coordinates[~space.is_coarse(new)])
        rows = np.concatenate([rows, new])
    return rows


def _budget(engine: Engine) -> Budget:
    rules = engine.stopping
    budget = engine.clock._replace(may_end_early=rules.may_end_early)
    if rules.max_evals is not None:
        spent = max(1 - engine.calls_left / rules.max_evals, budget.spent or 0)
        budget = budget._replace(spent=spent, calls_left=engine.calls_left)
    if rules.max_cost is not None:
        plan = engine.level_plan()
        spent = max(plan.spending.total / rules.max_cost, budget.spent or 0)
        budget = budget._replace(spent=spent, calls_left=plan.room_at(plan.last))
    return budget
