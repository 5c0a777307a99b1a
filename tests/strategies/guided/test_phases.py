import numpy as np
import pytest
from helpers import bowl

from araco_opt._strategies.guided.phases import Phase, PhaseMachine
from araco_opt._strategies.guided.proposers.coordinates import CoordinateSearch
from araco_opt._strategies.guided.proposers.design import Design
from araco_opt._strategies.guided.proposers.global_search import GlobalSearch
from araco_opt._strategies.guided.proposers.local_search import LocalSearch

from .parts import CLOUD, context, observed

MOVES = PhaseMachine.MOVES
PROPOSERS = {
    Phase.INITIAL: GlobalSearch,
    Phase.GLOBAL: GlobalSearch,
    Phase.LOCAL: LocalSearch,
    Phase.DESIGN: Design,
    Phase.COORDINATES: CoordinateSearch,
}
SLOPE, FLAT = observed(CLOUD[:12]), observed(CLOUD[:12], lambda _: 1)


def advance(machine, seen):
    machine.advance(seen)
    assert isinstance(machine.active, PROPOSERS[machine.phase])
    return machine.phase


def after(seen):
    """Return a machine that has seen these calls, and will skip the search along the variables."""
    machine = PhaseMachine(context())
    machine.restarts.may_search_coordinates = False
    advance(machine, seen)
    return machine


def end_turn(machine):
    if machine.phase is Phase.GLOBAL:
        machine.global_search.due = 0
    else:
        machine.active.finished = True


def passes_on(move):
    return move.action.__annotations__["return"] == "None"


@pytest.mark.parametrize("phase", Phase)
def test_every_phase_can_be_reached_and_always_has_a_move(phase):
    assert any(move.to is phase for other in Phase if other is not phase for move in MOVES[other])
    *conditional, last = (move.condition for move in MOVES[phase])
    assert last is PhaseMachine._otherwise
    assert last not in conditional


def test_moves_come_to_rest_and_only_in_a_phase_with_a_proposer():
    def follow(path):
        for move in MOVES[path[-1]]:
            if passes_on(move):
                assert move.to not in path
                follow([*path, move.to])
            else:
                assert move.to in PROPOSERS

    for phase in Phase:
        follow([phase])


@pytest.mark.parametrize(
    ("seen", "phase"), [(SLOPE[:4], Phase.INITIAL), (SLOPE, Phase.LOCAL), (FLAT, Phase.DESIGN)]
)
def test_the_first_calls_decide_how_the_initial_phase_ends(seen, phase):
    machine = after(seen)
    active = machine.active
    assert (machine.phase, advance(machine, seen)) == (phase, phase)
    assert machine.active is active


@pytest.mark.parametrize(("calls", "phase"), [(4, Phase.INITIAL), (12, Phase.LOCAL)])
def test_the_initial_phase_goes_on_once_a_plateau_is_left(calls, phase):
    machine = after(FLAT)
    end_turn(machine)
    assert advance(machine, SLOPE[:calls]) is phase


def test_an_overtaken_local_search_is_recorded_and_replaced_without_a_restart():
    machine = after(SLOPE)
    first = machine.active
    machine.is_overtaken = True
    assert advance(machine, SLOPE) is Phase.LOCAL
    assert machine.active is not first
    assert (len(machine.known.basins), machine.restarts.count) == (1, 0)
    assert not machine.is_overtaken


def test_restarts_take_turns_between_other_basins_and_the_best_point():
    machine, phases, following = after(SLOPE), [], []
    for _ in range(4):
        end_turn(machine)
        phases.append(advance(machine, SLOPE))
        following.append(machine.active)
        if machine.phase is Phase.DESIGN:  # which finds nothing
            machine.active.pool = [0, 0]
    assert phases == [Phase.GLOBAL, Phase.LOCAL, Phase.DESIGN, Phase.LOCAL]
    assert {each.to_beat for each in following[1:]} == {SLOPE.losses.argmin()}
    assert following[1].state.is_local_restart
    assert (following[2].due, *following[2].high) == pytest.approx((1, 1, 1))


@pytest.mark.parametrize(("calls_left", "phase"), [(np.inf, Phase.COORDINATES), (60, Phase.GLOBAL)])
def test_an_ample_budget_begins_the_restarts_along_the_variables(calls_left, phase):
    machine = after(SLOPE)
    machine.restarts.may_search_coordinates, machine.restarts.context.calls_left = True, calls_left
    end_turn(machine)
    assert advance(machine, SLOPE) is phase


def test_the_global_search_ends_its_turn_with_a_search_from_one_of_its_calls():
    machine = after(SLOPE)
    end_turn(machine)
    assert [advance(machine, SLOPE) for _ in range(2)] == [Phase.GLOBAL] * 2
    machine.known.observe(SLOPE, np.array([3]), is_global=np.array([True]))
    end_turn(machine)
    assert (advance(machine, SLOPE), machine.active.first) == (Phase.LOCAL, 3)


def test_a_call_that_beats_the_known_basins_ends_the_global_turn_early():
    machine = after(SLOPE)
    end_turn(machine)
    advance(machine, SLOPE)
    seen = observed([*CLOUD[:12], [5, 5]], lambda x: -1 if x[0] == 5 else bowl(x))
    assert (advance(machine, seen), machine.active.first) == (Phase.LOCAL, 12)


@pytest.mark.parametrize("restarts", [1, 2, 3], ids=["global", "local", "design"])
def test_a_paused_search_is_resumed_from_any_phase_when_the_budget_runs_low(restarts):
    machine = after(SLOPE)
    shared, paused = machine.restarts.context, machine.active
    for _ in range(restarts):
        end_turn(machine)
        advance(machine, SLOPE)
    machine.active.best = 0  # a local search that has the best call would go on
    machine.known.basins[0].search = paused
    shared.calls_left = 60
    advance(machine, SLOPE)
    assert machine.active is not paused
    shared.calls_left = 5
    assert advance(machine, SLOPE) is Phase.LOCAL
    assert machine.active is paused
    assert not paused.may_pause
