"""The ask/tell state machine, on rows."""

from __future__ import annotations

import sys
from collections.abc import Mapping
from copy import deepcopy
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from araco_opt._engine.agreement import disagreement
from araco_opt._engine.encoder import Encoder
from araco_opt._engine.first_rows import fresh_rows, nearest_to_disallowed_best
from araco_opt._engine.front import best_seen
from araco_opt._engine.noisy_target import supported_loss
from araco_opt._engine.notices import Notices
from araco_opt._engine.outcome import Outcome
from araco_opt._engine.outside import outside_calls
from araco_opt._engine.runaway import runaway_columns
from araco_opt._engine.stopping import Stopping
from araco_opt._engine.subsearch import Subsearch
from araco_opt._space.capacity import check_batch
from araco_opt._space.goal import Goal
from araco_opt._space.rounding import SINGLE_PRECISION
from araco_opt._space.space import Space
from araco_opt._strategies import make_strategy
from araco_opt._strategies.costs import Budget, CostModel
from araco_opt._strategies.guided.strategy import GuidedStrategy
from araco_opt._strategies.observations import Observations
from araco_opt._strategies.protocol import Strategy
from araco_opt._strategies.ranking import FAILED, best_row, rank_of
from araco_opt._table import read_only
from araco_opt._trials.corrections import Corrections
from araco_opt._trials.history import Answer, History, Told
from araco_opt._trials.pending import Pending


@dataclass(frozen=True)
class Settings:
    """The checked arguments that stay as they are for a whole run, besides its space and seed."""

    strategy: str
    direction: str
    noisy: bool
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
    clock : what `expect_costs` was last given.
    subsearch : the search for the values that `ask` was last told to keep fixed.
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
        self.pending = Pending(unasked[:0], np.empty((0, space.search_space.dimension)))
        self.encoder = Encoder(settings.goal, settings.sign)
        self.strategy = self._new_strategy(settings)
        self.settings = replace(settings, params=asdict(self.strategy.params))  # with defaults
        self.ran_dry, self.clock = False, Budget()
        self.subsearch: Subsearch | None = None
        self._corrections = Corrections(settings.goal)
        # Under noise: the `nfev` and `iterations` that the last answer is for, and that answer.
        self._recommended: tuple[tuple[int, int], Answer | None] | None = None
        self._supported = 0, np.inf  # an `nfev`, and the loss that those calls support
        self._best_rank, self._diverged, self._domain_iteration = FAILED, False, -1
        self._log_domain()

    def expect_costs(self, time_spent: float | None, most_cost: float) -> None:
        """Expect a cost with each result. `time_spent` is the share of any time limit that is
        used up, and `most_cost` the most that a call may cost.
        """
        self.clock = Budget(time_spent, most_cost, expects_costs=True)

    def ask(self, count: int | None, fixed: dict[int, float] | None = None) -> np.ndarray:
        """Hand out up to `count` rows, as far as the stopping rules allow.

        They have the `fixed` entries, by column.
        """
        if fixed:
            self._require_guided("keep variables fixed")
        if count is None:
            count = self.batch_size or (sys.maxsize if self.strategy.in_rounds else 1)
        count = 0 if self.stop_reason else max(min(count, self.calls_left), 0)
        if count > 1 and not self.strategy.in_rounds:  # a round is a limit of its own
            if not self.settings.noisy:
                count = int(min(count, self.space.search_space.size + len(self.unasked)))
            check_batch(count, len(self.space.keys))
        return self._hand_out_fixed(count, fixed) if fixed else self._hand_out(count)

    @property
    def calls_left(self) -> int:
        """The budget that is neither spent nor pending."""
        return (self.stopping.max_evals or sys.maxsize) - self.history.nfev - len(self.pending)

    def hold(self, rows: np.ndarray) -> None:
        """Make rows pending that the strategy has not proposed."""
        coordinates = np.full((len(rows), self.space.search_space.dimension), np.nan)
        allowed = self.space.allows(rows)
        coordinates[allowed] = self.space.to_coordinates(rows[allowed])
        self.pending.add(rows, coordinates)

    def ask_again(self, rows: np.ndarray) -> None:
        """Replay a recorded `ask`, which takes the strategy through the same states.

        Another release or machine may ask other points. The recorded ones then take their place,
        so the sequence changes but no result is lost.
        """
        first = len(self.pending)
        if not np.array_equal(self._hand_out(len(rows)), rows):
            self.pending.remove(np.arange(first, len(self.pending)))
            self.pending.add(rows, self.space.to_coordinates(rows))
            self.ran_dry = False

    def tell(self, told: Told, answered: np.ndarray | None = None) -> list[str]:
        """Take results, and return what the user should be warned of.

        `answered` has the position of the pending point that each row was run in place of.
        """
        if not len(told.rows):
            return []
        notices = Notices(self.history, self.encoder, self.space)
        self.encoder.note(told)
        if self.encoder.is_outdated:
            self._judge_again()
        told = self.encoder.judged(told)
        is_usual = answered is None and self.pending.is_exactly(told.rows)
        if is_usual and not self.pending.disallowed.any():
            _, coordinates = self.pending.take_all()
            allowed: np.ndarray | bool = True
            usable = observed = told
        else:
            rows, coordinates, claimed, is_observed = self._claim(told.rows, answered)
            told, allowed = told._replace(rows=rows), claimed
            usable, observed = told.only(claimed), told.only(is_observed)
        history = self.history
        history.count(told)
        if logs := history.keep or self.strategy.needs_calls:
            history.log(told, allowed, self.strategy.iterations)
        if self.encoder.learn(observed):
            self._rerank()
        if usable is not told and len(usable.rows) < len(told.rows):
            self.inform_strategy()
        if len(coordinates):
            observations = self.encoder.observations(observed, coordinates)
            self._update_best(usable, observations if usable is observed else None)
            self.strategy.observe(observations, settled=not len(self.pending))
            self.ran_dry = False
        if not (self.settings.noisy or (is_usual and self.strategy.in_rounds)):
            self._apply_corrections(usable)
        if logs and told.outputs:
            history.met += self.encoder.meet_limits(history.logged(len(history.met))).tolist()
        self._log_domain()
        self.encoder.warn_of_equality(usable)  # last, in case warnings are errors
        return notices.after(told)

    def require_cost_support(self) -> None:
        self._require_guided("weigh costs")

    def _require_guided(self, purpose: str) -> None:
        if self.strategy.in_rounds:
            name = self.settings.strategy
            raise ValueError(f'strategy={name!r} cannot {purpose}. For that, use "guided".')

    def inform_strategy(self) -> None:
        """Give the strategy the calls that are not allowed, which no snapshot holds."""
        if isinstance(self.strategy, GuidedStrategy):
            history = self.history
            disallowed = history.logged().only(~history.calls["allowed"] & ~history.superseded())
            self.strategy.inform(outside_calls(self.space, self.encoder, disallowed))

    def expected_costs(self, rows: np.ndarray, known: Told) -> np.ndarray:
        """Predict costs from those of the `known` calls, of which at least one has a cost."""
        assert known.costs is not None
        space, failed = self.space, np.isnan(known.values)
        model = CostModel(space.search_space, space.to_coordinates(known.rows), known.costs, failed)
        return np.exp(model.log_costs(space.to_coordinates(rows)))

    def match(self, rows: np.ndarray) -> np.ndarray:
        """Return the position of the pending point that each row plainly is, or -1."""
        earlier = self.history.shown().calls["rows"]
        return self.pending.match(rows, self.space, earlier)

    @property
    def stop_reason(self) -> str | None:
        history, rules, strategy = self.history, self.stopping, self.strategy
        if self._reached_target():
            return "target"
        if self._diverged:
            return "diverged"
        if rules.max_evals is not None and history.nfev >= rules.max_evals:
            return "max_evals"
        if rules.max_iter is not None and strategy.iterations >= rules.max_iter:
            return "max_iter"
        if rules.tol is not None and strategy.iterations and strategy.spacing < rules.tol:  # eq. 18
            return "tol"
        if self.ran_dry:
            if self.space.constraints.count and history.best is None:
                return "infeasible"
            is_continuous = not self.space.search_space.whole.all()
            return "cornered" if self.space.constraints.count and is_continuous else "exhausted"
        used_up = (
            not self.settings.noisy and strategy.distinct_points >= self.space.search_space.size
        )
        return "exhausted" if used_up else None

    def answer(self) -> Answer | None:
        """Return the best call, or a member of the front, or under noise, a model's guess."""
        if not self.settings.noisy:
            return best_seen(self.history, self.settings.goal)
        moment = self.history.nfev, self.strategy.iterations
        if self._recommended is None or self._recommended[0] != moment:
            answer = best_seen(self.history, self.settings.goal)
            if (guess := self.strategy.recommend()) is not None:
                answer = self.encoder.estimate(self.space.to_rows(guess.points)[0], guess)
            self._recommended = moment, answer
        return self._recommended[1]

    def domain(self) -> np.ndarray:
        """Return the present domain's lower and upper row."""
        if not self.strategy.iterations and not self.history.nfev:
            return self.space.start_box()
        view = self.strategy.view()
        return self.space.to_box(view.low, view.high)

    def outcome(self, stop_reason: str | None = None) -> Outcome:
        answer, settings = self.answer(), self.settings
        return Outcome(
            self.history.shown(),
            answer,
            self.strategy.iterations,
            stop_reason or self.stop_reason,
            self.stopping.target is not None and not self._reached_target(),
            self.pheromone(),
            self.strategy.best_basin(),
            runaway=runaway_columns(answer, self.history, self.space, settings.goal, settings.sign),
            is_noisy=settings.noisy,
        )

    def pheromone(self) -> np.ndarray:
        """Return a row for each variable that is not constant. A dependent one has none laid."""
        laid, space = self.strategy.view().pheromone, self.space
        if not (space.dependent.any() or space.numbering.mixed):
            return read_only(laid.copy())
        rows = np.zeros((len(space.keys), laid.shape[1]))
        rows[space.free] = laid[: space.free.sum()]
        return read_only(rows[space.free | space.dependent])

    def adopt(self, history: History, answer: Answer | None, iterations: int) -> None:
        """Take over the records of a saved run. Its strategy is then to be restored or rebuilt."""
        self.history, self._domain_iteration = history, iterations
        self._recommended = None if answer is None else ((history.nfev, iterations), answer)
        self.encoder.note(history.with_errors())
        shapes, best = self.encoder.shapes, history.best
        if shapes and best and best.outputs and not len(history.calls):
            shapes.assume(best.outputs)
        self.encoder.lay_out()
        if best is not None:
            self._best_rank = rank_of(self.encoder.observations(best.as_told()), 0)
            self._diverged = self.space.diverged(best.row)

    def rebuild_strategy(self, iterations: int) -> None:
        """Replace the strategy by one that knows only the calls, or at least the best of them."""
        told, best = self._allowed_calls(), self.history.best
        if not len(told.rows) and best is not None:
            told = best.as_told()
        self._replace_strategy()
        observations = self.encoder.observations(told, self.space.to_coordinates(told.rows))
        self.strategy.rebuild(observations, iterations)

    def blank(self, space: Space, settings: Settings | None = None) -> Engine:
        """Return an engine that has been told nothing. By default it has the same settings."""
        rng, unasked = deepcopy(self.rng), np.empty((0, len(space.keys)))
        stopping, keep = replace(self.stopping), self.history.keep
        settings = settings or self.settings
        return Engine(space, settings, stopping, rng, unasked, self.batch_size, keep)

    def fits_constraints(self) -> bool:
        """Tell whether the constraints judge the calls and the pending points as before."""
        history, space = self.history, self.space
        if not space.constraints.count:
            return True
        rows, allowed = history.calls["rows"], history.calls["allowed"] | history.superseded()
        answers = [each.row for each in (history.best, self.answer()) if each is not None]
        pending = self.pending.rows[~self.pending.disallowed]
        kept = np.vstack([rows[allowed], pending, self.unasked, *answers])
        has_gained = space.allows(rows[~allowed], were_made=True).any()
        return bool(space.still_allows(kept).all() and not has_gained)

    def judge_anew(self, iterations: int) -> None:
        """Judge adopted calls by this run's constraints and settings, and go on from them."""
        history, best = self.history, self.history.best
        history.calls.overwrite("allowed", self.space.allows(history.calls["rows"], were_made=True))
        self.hold(self.pending.take_all()[0])
        unlogged = history.logged(len(history.calls))
        if not len(history.calls) and best is not None:
            unlogged = best.as_told()
        self.inherit(unlogged, 0, iterations, (history.nfev, history.nfail))

    def ask_first(self, rows: np.ndarray) -> None:
        """Add the rows to those of `x0`, unless they are known or not allowed."""
        known = np.vstack([self.history.calls["rows"], self.pending.rows])
        self.unasked = fresh_rows(np.vstack([self.unasked, rows]), known, self.space)

    def inherit(
        self,
        told: Told,
        told_in: np.ndarray | int,
        iterations: int,
        counts: tuple[int, int] | None = None,
    ) -> list[str]:
        """Record calls from before this start was given, and begin to search knowing all calls.

        `told_in` has the iteration of each. `counts` are `nfev` and `nfail`, if not all were kept.
        Return what the user should be warned of.
        """
        history, space = self.history, self.space
        notices = Notices(history, self.encoder, space)
        history.count(told)
        history.nfev, history.nfail = counts or (history.nfev, history.nfail)
        history.log(told, space.allows(told.rows, were_made=True), told_in)
        goal, sign = self.settings.goal, self.settings.sign
        self.encoder.note(told)
        if self.encoder.shapes and told.outputs and counts and len(told.rows) < counts[0]:
            self.encoder.shapes.assume(told.outputs[0])  # the best call, which alone was kept
        usable = self._encode_again()
        self._replace_strategy()
        self._rerank()
        self._recommended, self._domain_iteration = None, -1
        observations = self.encoder.observations(usable, space.to_coordinates(usable.rows))
        unexplored = space.to_rows(self.strategy.inherit(observations, iterations))
        retry = nearest_to_disallowed_best(history, space, Encoder(goal, sign, self.encoder.shapes))
        self.ask_first(np.vstack([retry, unexplored]))
        if history.outputs:
            history.met = self.encoder.meet_limits(history.logged()).tolist()
        if not (history.keep or self.strategy.needs_calls):
            self.history = history.shown()
        self._log_domain()
        return notices.after(self.encoder.judged(told))

    def _judge_again(self) -> None:
        """Apply what later calls have shown of the outputs' sizes and gaps to the earlier ones."""
        self._encode_again()
        self.rebuild_strategy(self.strategy.iterations)
        self._rerank()

    def _encode_again(self) -> Told:
        """Judge the logged calls and lay out their columns anew. Return the allowed ones."""
        self.history.revise(self.encoder.judged(self.history.with_errors()))
        self.history.best = None
        self.history.calls.overwrite(
            "allowed", self.history.calls["allowed"] | self.history.superseded()
        )
        self._corrections = Corrections(self.settings.goal)
        if not self.settings.noisy:
            self._set_aside(list(self._corrections.new_in(self.history)))
        self.encoder = Encoder(self.settings.goal, self.settings.sign, self.encoder.shapes)
        self.encoder.learn(usable := self._allowed_calls())
        return usable

    def _apply_corrections(self, told: Told) -> None:
        """Let results that were just logged supersede earlier ones for the same points."""
        history, best = self.history, self.history.best
        if best is None:
            return
        if not len(history.calls):  # only the best call was kept, so only that can be corrected
            told = told.only(~np.isnan(told.values))
            if ((told.rows == best.row).all(axis=1) & (told.values != best.value)).any():
                self._best_rank = FAILED
                self._update_best(told)
                self.rebuild_strategy(self.strategy.iterations)
            return
        if not (corrected := self._corrections.new_in(history)):
            return
        is_large = any(self._disagree(*pair) for pair in corrected.items())
        self._set_aside(list(corrected))
        self._rerank()
        assert history.best is not None
        # The strategy has seen the old values. A solver's jitter is no reason to start it anew.
        if is_large or (history.best.row != best.row).any():
            self.rebuild_strategy(self.strategy.iterations)

    def _disagree(self, earlier: int, later: int) -> bool:
        calls, has_value = self.history.logged(), ~np.isnan(self.history.calls["values"])
        has_value &= self.history.calls["allowed"]
        repeat = calls.only(np.arange(len(has_value)) == later)
        position = int(has_value[:earlier].sum())
        return bool(disagreement(self.settings.goal, calls.only(has_value), position, repeat))

    def _set_aside(self, positions: list[int]) -> None:
        allowed = self.history.calls["allowed"].copy()
        allowed[positions] = False
        self.history.calls.overwrite("allowed", allowed)

    def _replace_strategy(self) -> None:
        self.strategy, self.ran_dry = self._new_strategy(self.settings), False
        self.subsearch = None
        self.inform_strategy()

    def _new_strategy(self, settings: Settings) -> Strategy:
        search_space = self.space.search_space
        return make_strategy(
            settings.strategy,
            search_space,
            self.rng,
            settings.noisy,
            settings.params,
            self.encoder.layout,
        )

    def _budget(self) -> Budget:
        rules = self.stopping
        stops = rules.target, rules.tol, rules.max_iter
        budget = self.clock._replace(may_end_early=any(rule is not None for rule in stops))
        if rules.max_evals is None:
            return budget
        spent = max(1 - self.calls_left / rules.max_evals, budget.spent or 0)
        return budget._replace(spent=spent, calls_left=self.calls_left)

    def _hand_out(self, count: int) -> np.ndarray:
        if len(first := self.unasked[:count]):
            self.unasked = self.unasked[count:]
            self.pending.add(first, self.space.to_coordinates(first))
            return np.concatenate([first, self._hand_out(count - len(first))])
        if not count:
            return first
        pending = self.pending.coordinates[~self.pending.disallowed]
        coordinates = self.strategy.propose(count, pending, self._budget())
        rows = self.space.to_rows(coordinates)
        self.pending.add(rows, coordinates)
        self.ran_dry = not len(self.pending)
        self._log_domain()
        return rows

    def _hand_out_fixed(self, count: int, fixed: dict[int, float]) -> np.ndarray:
        assert isinstance(self.strategy, GuidedStrategy)
        if self.subsearch is None or self.subsearch.space.fixed != fixed:
            self.subsearch = Subsearch(self.space, self.strategy, fixed)
        fitting = np.flatnonzero(self.subsearch.has_fixed_values(self.unasked))[:count]
        self.hold(rows := self.unasked[fitting])
        self.unasked = np.delete(self.unasked, fitting, axis=0)
        if missing := count - len(rows):
            self.subsearch.catch_up(self.history, self.encoder)
            new = self.subsearch.propose(missing, self.pending.rows, self._budget())
            self.pending.add(new, coordinates := self.space.to_coordinates(new))
            self.strategy.disown(coordinates)
            rows = np.concatenate([rows, new])
        return rows

    def _claim(
        self, rows: np.ndarray, answered: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Take told rows off the pending list.

        Return the rows as they were run, the coordinates at which the strategy is to see them,
        which rows may be the answer, and which the strategy sees.
        """
        positions = self.match(rows) if answered is None else answered
        is_matched = positions >= 0
        asked = np.vstack([self.pending.rows, np.full(rows.shape[1], np.nan)])[positions]
        # A bound that comes back as float32 may lie just outside itself.
        is_bound = (asked == self.space.lower) | (asked == self.space.upper)
        is_bound &= np.abs(rows - asked) <= SINGLE_PRECISION * np.abs(asked)
        rows = np.where(is_bound, rows.clip(self.space.lower, self.space.upper), rows)
        is_exact = (rows == asked).all(axis=1)
        searched = np.append(~self.pending.disallowed, False)[positions]  # -1 gets the False
        allowed = is_exact & searched
        if not is_exact.all():
            allowed[~is_exact] = self.space.allows(rows[~is_exact], were_made=True)
            if not self.settings.noisy:
                untold = [not (rows == first).all(axis=1).any() for first in self.unasked]
                self.unasked = self.unasked[np.array(untold, dtype=bool)]
        # The strategy sees a rounded point where it was asked, or it would ask that point for ever.
        own = is_matched if answered is None else is_exact
        if self.strategy.in_rounds:  # which wait for a value at each of their own points
            own = own | allowed
        own = own & searched
        is_observed = allowed | own
        coordinates = self.space.to_coordinates(np.where(own[:, None], asked, rows)[is_observed])
        coordinates[own[is_observed]] = self.pending.coordinates[positions[own]]
        self.pending.remove(positions[is_matched])
        return rows, coordinates, allowed, is_observed

    def _rerank(self) -> None:
        """Apply what the encoder has learnt from the first calls to the earlier ones."""
        history, best = self.history, self.history.best
        self.strategy.rerank()
        if self.subsearch is not None:
            self.subsearch.strategy.rerank()
        self.inform_strategy()
        history.met.clear()
        self._best_rank = FAILED
        candidates = self._allowed_calls() if len(history.calls) or best is None else best.as_told()
        self._update_best(candidates)

    def _allowed_calls(self) -> Told:
        return self.history.logged().only(self.history.calls["allowed"])

    def _update_best(self, told: Told, observations: Observations | None = None) -> None:
        if not len(told.rows):
            return
        if observations is None:
            observations = self.encoder.observations(told)
        best = best_row(observations)
        if (rank := rank_of(observations, best)) < self._best_rank:
            row, outputs = told.rows[best].copy(), told.outputs[best] if told.outputs else None
            feasible = bool(observations.feasible[best])
            self.history.best = Answer(row, float(told.values[best]), outputs, feasible)
            self._best_rank, self._diverged = rank, self.space.diverged(row)

    def _reached_target(self) -> bool:
        if (target := self.stopping.target) is None or (answer := self.answer()) is None:
            return False
        sign = self.settings.sign
        if not (answer.meets_limits and sign * (answer.value - target) <= 0):
            return False
        if not self.settings.noisy:
            return True
        if self._supported[0] != self.history.nfev:
            loss = supported_loss(answer, self.history, self.space, self.settings.goal, sign)
            self._supported = self.history.nfev, loss
        return self._supported[1] <= sign * target

    def _log_domain(self) -> None:
        if self.history.keep and self.strategy.iterations != self._domain_iteration:
            self._domain_iteration, (low, high) = self.strategy.iterations, self.domain()
            self.history.domains.append(1, nfev=self.history.nfev, low=low, high=high)
