"""The ask/tell state machine, on rows."""

from __future__ import annotations

import sys
from collections.abc import Callable, Mapping
from copy import copy, deepcopy
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from araco_opt._arithmetic import own_arithmetic
from araco_opt._engine.adaptive import as_numbers
from araco_opt._engine.agreement import disagreement
from araco_opt._engine.asking import hand_out
from araco_opt._engine.encoder import Encoder
from araco_opt._engine.estimate import estimated_answer
from araco_opt._engine.first_rows import fresh_rows, nearest_to_outside_best
from araco_opt._engine.front import best_seen
from araco_opt._engine.levels import LevelPlan
from araco_opt._engine.matching import assign_ids, claim, status_of
from araco_opt._engine.notices import Notices
from araco_opt._engine.outcome import Outcome
from araco_opt._engine.outside import outside_calls
from araco_opt._engine.related import Source
from araco_opt._engine.runaway import runaway_columns
from araco_opt._engine.stop_reasons import has_reached_target, rule_that_holds
from araco_opt._engine.stopping import Stopping
from araco_opt._engine.subsearch import Subsearch, has_values
from araco_opt._space.capacity import check_batch
from araco_opt._space.goal import Goal
from araco_opt._space.search_space import is_among
from araco_opt._space.space import Space
from araco_opt._strategies import make_strategy
from araco_opt._strategies.costs import Budget, CostModel
from araco_opt._strategies.guided.strategy import GuidedStrategy
from araco_opt._strategies.protocol import Strategy
from araco_opt._strategies.state import State
from araco_opt._table import read_only
from araco_opt._trials.corrections import Corrections
from araco_opt._trials.history import Answer, History
from araco_opt._trials.observations import Observations
from araco_opt._trials.pending import Pending
from araco_opt._trials.ranking import FAILED, best_row, rank_of
from araco_opt._trials.table import Trials, TrialStatus


@dataclass(frozen=True)
class Settings:
    """The checked arguments that stay as they are for a whole run, besides its space and seed."""

    strategy: str
    direction: str
    noisy: bool | str  # False, True or "robust"
    params: Mapping[str, Any] | None
    goal: Goal | None

    @property
    def sign(self) -> int:
        """The factor between a value and its loss."""
        return 1 if self.direction == "minimize" else -1


class Engine:
    """It trusts its arguments: whoever drives it has read and checked the user's input.

    Attributes
    ----------
    unasked : the rows of `x0` that are still to be handed out.
    ran_dry : whether the strategy found no point, with none pending.
    has_diverged : whether the best call lies at the far limit that stands in for an open side.
    clock : what `expect_costs` was last given.
    subsearch : the latest search with fixed values, or at a coarse level.
    related : the results of related problems.
    """

    def __init__(
        self,
        space: Space,
        settings: Settings,
        stopping: Stopping,
        rng: np.random.Generator,
        unasked: np.ndarray,
        batch_size: int | None,
        keep_history: bool,
    ) -> None:
        self.space, self.stopping, self.rng = space, stopping, rng
        self.unasked, self.batch_size = unasked, batch_size
        self.history = History.start(len(space.keys), keep_history)
        self.pending = Pending.none(space)
        self.encoder = Encoder(settings.goal, settings.sign)
        self.strategy = self._new_strategy(settings)
        self.settings = replace(settings, params=asdict(self.strategy.params))  # with defaults
        self.ran_dry, self.clock = False, Budget()
        self.subsearch: Subsearch | None = None
        self.related: list[Source] = []
        self.corrections = Corrections(settings.goal)
        # Under noise: the `nfev` that the last answer is for, and that answer.
        self._estimated: tuple[int, Answer | None] | None = None
        self._best_rank, self.has_diverged, self._domain_iteration = FAILED, False, -1
        self.log_domain()
        if space.fidelity is not None:
            self._require_guided("choose the level of a Fidelity")

    def relate(self, results: list[Trials]) -> None:
        """Take the results of related problems, in place of any that were given before."""
        if results:
            self._require_guided("learn from related results")
        goal, sign = self.settings.goal, self.settings.sign
        sources = (Source.of(each, self.space, goal, sign) for each in results)
        self.related = [source for source in sources if source is not None]

    def expect_costs(self, time_spent: float | None, most_cost: float) -> None:
        """Expect a cost with each result. `time_spent` is the share of any time limit that is
        used up, and `most_cost` the most that a call may cost.
        """
        self.clock = Budget(time_spent, most_cost, expects_costs=True)

    def batch_count(self, count: int | None) -> int:
        """Return how many rows an `ask` for `count` means."""
        if count is None:
            return self.batch_size or (sys.maxsize if self.strategy.in_rounds else 1)
        return count

    @own_arithmetic()
    def ask(
        self,
        count: int | None,
        fixed: dict[int, float] | None = None,
        explore: Callable[[int], np.ndarray] | None = None,
    ) -> np.ndarray:
        """Hand out up to `count` new rows, as far as the stopping rules allow.

        They have the `fixed` entries, by column, and are the latest of the pending points.
        `explore` chooses so many rows in the strategy's place.
        """
        if fixed or explore:
            self._require_guided("explore" if explore else "keep variables fixed")
        count = 0 if self.stop_reason else max(min(self.batch_count(count), self.calls_left), 0)
        if self.stopping.max_cost and (explore or self.space.fidelity is None):
            count = min(count, (plan := self.level_plan()).room_at(plan.last))
        if count > 1 and not self.strategy.in_rounds:  # a round is a limit of its own
            if not self.settings.noisy:
                count = int(min(count, self.space.search_space.size + len(self.unasked)))
            check_batch(count, len(self.space.keys))
        return hand_out(self, count, fixed or {}, explore)

    def hand_out_again(self, count: int | None, fixed: dict[int, float] | None = None) -> Trials:
        """Return up to `count` of the points that were pending when the run was resumed."""
        pending = self.pending
        fits = pending.is_unsent
        if fixed:
            fits &= has_values(self.space, pending.rows, fixed)
        room = max(self.calls_left + len(pending.unsent), 0)
        again = pending.at(np.flatnonzero(fits)[: min(self.batch_count(count), room)])
        pending.unsent = pending.unsent.difference(again.ids.tolist())
        return again

    @property
    def calls_left(self) -> int:
        """The budget that is neither spent nor pending."""
        return (self.stopping.max_evals or sys.maxsize) - self.history.nfev - len(self.pending)

    def level_plan(self, counts_pending: bool = True) -> LevelPlan:
        pending = self.pending.rows if counts_pending else self.pending.rows[:0]
        return LevelPlan(self.space, self.history.trials, pending, self.stopping, self.clock)

    def hold(self, rows: np.ndarray, ids: np.ndarray | None = None) -> Trials:
        """Make rows pending that the strategy has not proposed."""
        coordinates = np.full((len(rows), self.space.search_space.dimension), np.nan)
        allowed = self.space.allows(rows)
        coordinates[allowed] = self.space.to_coordinates(rows[allowed])
        self.pending.add(rows, coordinates, ids)
        return self.pending.latest(len(rows))

    @own_arithmetic()
    def ask_again(
        self, rows: np.ndarray, ids: np.ndarray | None, fixed: dict[int, float], explored: bool
    ) -> None:
        """Replay a recorded `ask`, which takes the strategy through the same states.

        Another release or machine may ask other points. The recorded ones then take their place,
        so the sequence changes but no result is lost.
        """
        before = copy(self.pending)
        explore = (lambda count: rows[-count:]) if explored else None
        asked = hand_out(self, len(rows), fixed, explore)
        coordinates = self.pending.coordinates[len(before) :]
        if not np.array_equal(asked, rows):
            coordinates, self.ran_dry = self.space.to_coordinates(rows), False
        self.pending = before
        self.pending.add(rows, coordinates, ids)

    def identified(self, trials: Trials, positions: np.ndarray | None = None) -> Trials:
        """Return the trials with ids. `positions` are those of their pending points, or -1."""
        positions = self.match(trials.rows) if positions is None else positions
        return assign_ids(trials, positions, self.pending, self.space)

    @own_arithmetic()
    def tell(self, trials: Trials, were_replaced: bool = False) -> list[str]:
        """Take results, and return what the user should be warned of.

        `were_replaced` means that they were run in place of the pending points with their ids.
        """
        if not len(trials):
            return []
        if "ids" not in trials.columns:
            trials = self.identified(trials)
        notices = Notices(self.history, self.encoder, self.space)
        in_rounds = self.strategy.in_rounds
        is_whole_round = in_rounds and not were_replaced and self.pending.is_exactly(trials.rows)
        self.encoder.note(trials)
        if self.encoder.is_outdated:
            self._judge_again()
        trials = self.encoder.judged(trials)
        trials, coordinates = claim(trials, self.pending, self.space, were_replaced, in_rounds)
        if len(self.unasked) and not self.settings.noisy:
            self.unasked = self.unasked[~is_among(self.unasked, trials.rows)]
        self._record(trials)
        former_best = self.history.best
        self._observe(trials, coordinates)
        self.history.note_gain(trials, former_best)
        if not (self.settings.noisy or is_whole_round):
            self._apply_corrections(trials)
        self.log_domain()
        return notices.after(trials)

    def _record(self, trials: Trials) -> None:
        self.history.count(trials)
        if self.history.keep or self.strategy.needs_calls:
            if self.settings.goal and self.settings.goal.limits:
                trials = trials.replace(meets_limits=self.encoder.meet_limits(trials))
            self.history.log(trials.filled(iterations=self.strategy.iterations))

    def _observe(self, trials: Trials, coordinates: np.ndarray) -> None:
        """Show the strategy new trials. Those without coordinates only inform its models."""
        seen = trials
        if (is_unseen := np.isnan(coordinates[:, 0])).any():
            seen, coordinates = trials[~is_unseen], coordinates[~is_unseen]
        if self.encoder.learn(trials[~is_unseen | trials.is_allowed] if is_unseen.any() else seen):
            self._rerank()
        elif not trials.is_allowed.all():
            self._inform_strategy()
        if len(seen):
            observations = self.encoder.observations(seen, coordinates)
            self._update_best(seen, observations)
            self.strategy.observe(observations, settled=not len(self.pending))
            self.ran_dry = False

    def check_max_cost(self) -> None:
        """Raise unless the run can keep to it, and has room for a call at the last level."""
        if (budget := self.stopping.max_cost) is None:
            return
        self.require_cost_support()
        plan = self.level_plan()
        if self.space.fidelity is not None and (cost := plan.spending.per_call[-1]) > budget:
            raise ValueError(
                f"max_cost={budget:g} is too small for a call at the last level, which costs "
                f"{cost:g}. Only such a call can be the answer."
            )

    def require_cost_support(self) -> None:
        self._require_guided("weigh costs")

    def _require_guided(self, purpose: str) -> None:
        if self.strategy.in_rounds:
            name = self.settings.strategy
            raise ValueError(f'strategy={name!r} cannot {purpose}. For that, use "guided".')

    def _inform_strategy(self) -> None:
        """Give the strategy the trials that are not allowed, which no snapshot holds."""
        if isinstance(self.strategy, GuidedStrategy):
            trials = self.history.trials
            outside = trials[trials.status == TrialStatus.OUTSIDE]
            self.strategy.inform(outside_calls(self.space, self.encoder, outside))

    @own_arithmetic()
    def expected_costs(self, rows: np.ndarray, known: Trials) -> np.ndarray:
        """Predict costs from those of the `known` calls, of which at least one has a cost."""
        space, points = self.space, self.space.to_coordinates(known.rows)
        model = CostModel(space.search_space, points, known.costs, known.failed)
        return np.exp(model.log_costs(space.to_coordinates(rows)))

    def match(self, rows: np.ndarray) -> np.ndarray:
        """Return the position of the pending point that each row plainly is, or -1."""
        if self.pending.is_exactly(rows):
            return np.arange(len(rows))
        return self.pending.match(rows, self.space, self.history.shown().trials.rows)

    @property
    def stop_reason(self) -> str | None:
        """The rule that holds, once the answer has been called at any coarse levels too."""
        reason = rule_that_holds(self)
        if reason and self.space.fidelity is not None and (answer := self.answer()) is not None:
            due = self.level_plan(counts_pending=False).comparisons(answer.row)
            return None if len(due) else reason
        return reason

    @own_arithmetic()
    def answer(self) -> Answer | None:
        """Return the best call, or a member of the front, or under noise, an estimate."""
        if not self.settings.noisy:
            return best_seen(self.history, self.settings.goal)
        if self._estimated is None or self._estimated[0] != self.history.nfev:
            is_robust = self.settings.noisy == "robust"
            answer = estimated_answer(self.history, self.space, self.encoder, is_robust)
            self._estimated = self.history.nfev, answer
        return self._estimated[1]

    def domain(self) -> np.ndarray:
        """Return the present domain's lower and upper row."""
        if not self.strategy.iterations and not self.history.nfev:
            return self.space.start_box()
        view = self.strategy.view()
        return self.space.to_box(view.low, view.high)

    @own_arithmetic()
    def outcome(self, stop_reason: str | None = None) -> Outcome:
        answer, settings = self.answer(), self.settings
        return Outcome(
            self.history.shown(),
            answer,
            self.strategy.iterations,
            stop_reason or self.stop_reason,
            self.stopping.target is not None and not has_reached_target(self),
            self.pheromone(),
            self.strategy.best_basin(),
            runaway=runaway_columns(answer, self.history, self.space, settings.goal, settings.sign),
            is_noisy=bool(settings.noisy),
            adaptive=self.adaptive_params(),
            budget=self.stopping.budget,
        )

    def adaptive_params(self) -> dict[str, Any]:
        """Return a copy of what the strategy adapts."""
        return {
            name: read_only(value.copy()) if isinstance(value, np.ndarray) else value
            for name, value in self.strategy.view().adaptive.items()
        }

    def pheromone(self) -> np.ndarray:
        """Return a row for each variable that is not constant. A dependent one has none laid."""
        laid, space = self.strategy.view().pheromone, self.space
        if not (space.dependent.any() or space.numbering.mixed):
            return read_only(laid.copy())
        rows = np.zeros((len(space.keys), laid.shape[1]))
        rows[space.free] = laid[: space.free.sum()]
        return read_only(rows[space.free | space.dependent])

    @own_arithmetic()
    def adopt(
        self,
        history: History,
        answer: Answer | None,
        iterations: int,
        measured: tuple[int, np.ndarray] | None = None,
    ) -> None:
        """Take over the records of a saved run. Its strategy is then to be restored or rebuilt.

        `measured` is what its layout had learnt of the outputs' sizes.
        """
        goal, best = self.settings.goal, history.best
        self.history, self._domain_iteration = history, iterations
        self._estimated = None if answer is None else (history.nfev, answer)
        self.encoder, self.corrections = Encoder(goal, self.settings.sign), Corrections(goal)
        if measured is not None:
            self.encoder.layout.sized_calls, self.encoder.layout.seen_sizes = measured
        self.pending.use_up(history.trials.ids)
        self.encoder.note(history.trials)
        if self.encoder.shapes and best and best.outputs and not len(history.trials):
            self.encoder.shapes.assume(best.outputs)
        self.encoder.lay_out()
        self._replace_strategy()
        if best is not None:
            self._best_rank = rank_of(self.encoder.observations(best.as_trials()), 0)
            self.has_diverged = self.space.diverged(best.row)

    @own_arithmetic()
    def restore_search(self, strategy: State, subsearch: State | None) -> None:
        """Take up snapshots that were made when the adopted history was as it is now."""
        self.strategy.restore(strategy)
        if subsearch is not None:
            self.subsearch = Subsearch.restored(self.space, self.strategy, subsearch)

    @own_arithmetic()
    def rebuild_strategy(self, iterations: int) -> None:
        """Replace the strategy by one that knows only the trials, or at least the best of them."""
        self._replace_strategy()
        self.strategy.rebuild(self._valid_observations(), iterations)

    def blank(self, space: Space, settings: Settings | None = None) -> Engine:
        """Return an engine that has been told nothing. By default it has the same settings."""
        rng, unasked = deepcopy(self.rng), np.empty((0, len(space.keys)))
        stopping, keep = replace(self.stopping), self.history.keep
        settings = settings or self.settings
        return Engine(space, settings, stopping, rng, unasked, self.batch_size, keep)

    def fits_constraints(self) -> bool:
        """Tell whether the constraints judge the trials and the pending points as before."""
        trials, space = self.history.trials, self.space
        if not space.constraints.count:
            return True
        is_outside = trials.status == TrialStatus.OUTSIDE
        is_inside = ~is_outside & (trials.status != TrialStatus.DISCARDED)
        answers = [each.row for each in (self.history.best, self.answer()) if each is not None]
        pending = self.pending.rows[~self.pending.disallowed]
        kept = np.vstack([trials.rows[is_inside], pending, self.unasked, *answers])
        has_gained = space.allows(trials.rows[is_outside], were_made=True).any()
        return bool(space.still_allows(kept).all() and not has_gained)

    def judge_anew(self, iterations: int) -> None:
        """Judge adopted trials by this run's constraints and settings, and go on from them."""
        history, pending = self.history, copy(self.pending)
        history.revise(status=status_of(history.trials, self.space))
        self.pending.remove(slice(None))
        self.hold(pending.rows, pending.ids)
        unlogged = history.kept()[len(history.trials) :]
        self.inherit(unlogged, iterations, (history.nfev, history.nfail))

    def ask_first(self, rows: np.ndarray) -> None:
        """Add the rows to those of `x0`, unless they are known or not allowed."""
        given = self.unasked[self.space.allows(self.unasked)]
        known = np.vstack([self.history.trials.rows, self.pending.rows, given])
        self.unasked = np.vstack([given, fresh_rows(rows, known, self.space)])

    @own_arithmetic()
    def inherit(
        self, trials: Trials, iterations: int, counts: tuple[int, int] | None = None
    ) -> list[str]:
        """Record trials of a warm start or an earlier domain, and start a new search from them.

        `counts` are `nfev` and `nfail`, if not all were kept. Return what the user should be warned
        of.
        """
        history, space = self.history, self.space
        notices = Notices(history, self.encoder, space)
        if "ids" not in trials.columns:
            trials = trials.replace(ids=self.pending.new_ids(len(trials)))
        self.pending.use_up(trials.ids)
        history.count(trials)
        history.nfev, history.nfail = counts or (history.nfev, history.nfail)
        history.nfev_at_gain = history.nfev
        history.log(trials.replace(status=status_of(trials, space)))
        self.encoder.note(trials)
        if self.encoder.shapes and counts and 0 < len(trials) < counts[0]:
            self.encoder.shapes.assume(trials.outputs[0])  # the best call, which alone was kept
        self._encode_again()
        self._replace_strategy()
        self._rerank()
        self._estimated, self._domain_iteration = None, -1
        unexplored = space.to_rows(self.strategy.inherit(self._valid_observations(), iterations))
        new_encoder = Encoder(self.settings.goal, self.settings.sign, self.encoder.shapes)
        retry = nearest_to_outside_best(history.trials, space, new_encoder)
        self.ask_first(np.vstack([retry, unexplored]))
        if not (history.keep or self.strategy.needs_calls):
            self.history = history.shown()
        self.log_domain()
        return notices.after(self.encoder.judged(trials))

    def _judge_again(self) -> None:
        """Apply what later calls have shown of the outputs' sizes and gaps to the earlier ones."""
        self._encode_again()
        self.rebuild_strategy(self.strategy.iterations)
        self._rerank()

    def _encode_again(self) -> None:
        """Judge the logged trials, and lay out their columns anew."""
        history, goal = self.history, self.settings.goal
        history.revise(**self.encoder.judged(history.trials).columns)
        history.best, self.corrections = None, Corrections(goal)
        self._set_status(history.trials.status == TrialStatus.SUPERSEDED, TrialStatus.VALID)
        if not self.settings.noisy:
            self._set_status(list(self.corrections.new_in(history.trials)), TrialStatus.SUPERSEDED)
        self.encoder = Encoder(goal, self.settings.sign, self.encoder.shapes)
        self.encoder.learn(history.trials[history.trials.is_allowed])

    def _apply_corrections(self, new: Trials) -> None:
        """Let results that were just logged supersede earlier ones for the same points."""
        history, best = self.history, self.history.best
        if best is None:
            return
        if not len(history.trials):  # only the best call was kept, so only that can be corrected
            is_repeat = (new.rows == best.row).all(axis=1) & new.supports_answer
            if (new.values[is_repeat] != best.value).any():
                self._best_rank = FAILED
                self._update_best(new)
                self.rebuild_strategy(self.strategy.iterations)
            return
        if not (corrected := self.corrections.new_in(history.trials)):
            return
        is_large = any(self._disagree(*pair) for pair in corrected.items())
        self._set_status(list(corrected), TrialStatus.SUPERSEDED)
        self._rerank()
        assert history.best is not None
        # The strategy has seen the old values. A solver's jitter is no reason to start it anew.
        if is_large or (history.best.row != best.row).any():
            self.rebuild_strategy(self.strategy.iterations)

    def _disagree(self, earlier: int, later: int) -> bool:
        trials = self.history.trials
        position = int(trials[:earlier].supports_answer.sum())
        usable = self.history.usable()
        return bool(disagreement(self.settings.goal, usable, position, trials[[later]]))

    def _set_status(self, which: np.ndarray | list[int], status: TrialStatus) -> None:
        column = self.history.trials.status.copy()
        column[which] = status
        self.history.revise(status=column)

    def _replace_strategy(self) -> None:
        self.strategy, self.ran_dry = self._new_strategy(self.settings), False
        self.subsearch = None
        self._inform_strategy()

    def _new_strategy(self, settings: Settings) -> Strategy:
        space, layout = self.space.search_space, self.encoder.layout
        return make_strategy(
            settings.strategy, space, self.rng, settings.noisy, settings.params, layout
        )

    def _rerank(self) -> None:
        """Apply what the encoder has learnt from the first calls to the earlier ones."""
        history = self.history
        self.strategy.rerank()
        if self.subsearch is not None:
            self.subsearch.strategy.rerank()
        self._inform_strategy()
        history.revise(meets_limits=self.encoder.meet_limits(history.trials))
        self._best_rank = FAILED
        self._update_best(history.kept())

    def _valid_observations(self) -> Observations:
        trials = self.history.kept()
        trials = trials[trials.is_valid]
        return self.encoder.observations(trials, self.space.to_coordinates(trials.rows))

    def _update_best(self, trials: Trials, observations: Observations | None = None) -> None:
        """`observations` are those of the trials, if they are at hand."""
        is_candidate = trials.supports_answer
        if observations is None or not is_candidate.all():
            trials = trials[is_candidate]
            observations = self.encoder.observations(trials)
        if not len(trials):
            return
        position = best_row(observations)
        if (rank := rank_of(observations, position)) < self._best_rank:
            best = Answer.of(trials, position, bool(observations.feasible[position]))
            self.history.best, self._best_rank = best, rank
            self.has_diverged = self.space.diverged(best.row)

    def log_domain(self) -> None:
        if self.history.keep and self.strategy.iterations != self._domain_iteration:
            self._domain_iteration, (low, high) = self.strategy.iterations, self.domain()
            adaptive = {"nit": self.strategy.iterations} | self.strategy.view().adaptive
            numbers = as_numbers(adaptive, self.space)
            self.history.log_domains(1, nfev=self.history.nfev, low=low, high=high, **numbers)
