"""Any sequence of ask, tell, cancel, failed writes, crashes and saves, against a twin with none."""

import tempfile
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pytest
from helpers import GOALS, MIXED, mixed_offsets, outputs_for
from hypothesis import HealthCheck, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)

from araco_opt import AracoOptimizer
from araco_opt._saving import checkpoint

BUDGET = 60


class Session(RuleBasedStateMachine):
    strategy, goal, noisy, folder = None, None, None, None

    @initialize(seed=st.integers(0, 99))
    def start(self, seed):
        params = None if self.strategy == "guided" else {"n_random": 6, "n_elite": 3, "nc_max": 2}
        options = {"max_evals": BUDGET, "random_state": seed, "noisy": self.noisy, "params": params}
        self.options = {"domain": MIXED, "strategy": self.strategy, **options, **GOALS[self.goal]}
        self.path = Path(tempfile.mkdtemp(dir=self.folder), "run")
        self.both = [AracoOptimizer(**self.options, checkpoint=path) for path in (self.path, None)]
        self.pending, self.told, self.values = [], [], []

    def tell_both(self, points, values):
        for optimizer in self.both:
            optimizer.tell(points, values)
        self.told += points
        self.values += values

    @rule(n=st.integers(1, 9))
    def ask(self, n):
        points, twins = (optimizer.ask(n) for optimizer in self.both)
        assert points == twins
        allowed = min(n, max(BUDGET - len(self.told) - len(self.pending), 0))
        assert len(points) == allowed if self.strategy == "guided" else len(points) <= allowed
        for point in points:
            assert 1 <= point["cells"] <= 256
            assert self.noisy or point not in self.pending + self.told
            self.pending.append(point)

    @precondition(lambda self: self.pending)
    @rule(data=st.data(), fails=st.sampled_from([False, False, False, True]))
    def tell(self, data, fails):
        points = data.draw(st.permutations(self.pending))[: data.draw(st.integers(1, 12))]
        self.tell_both(
            points, [None if fails else outputs_for(self.goal, mixed_offsets(p)) for p in points]
        )
        for point in points:
            self.pending.remove(point)

    @precondition(lambda self: self.told and self.told[0] not in self.pending)
    @rule(value=st.floats(-1e9, 1e9))
    def replicate(self, value):
        self.tell_both(self.told[:1], [outputs_for(self.goal, np.zeros(3), value)])

    @precondition(lambda self: self.pending)
    @rule()
    def cancel(self):
        point = self.pending.pop(0)
        for optimizer in self.both:
            optimizer.cancel(point)

    @precondition(lambda self: self.pending)
    @rule()
    def tell_in_vain(self):
        values = [outputs_for(self.goal, np.zeros(3))] * len(self.pending)
        with patch("os.fsync", side_effect=OSError), pytest.raises(OSError):
            self.both[0].tell(self.pending, values)

    @precondition(lambda self: len(self.told) + len(self.pending) < BUDGET)
    @rule(is_saved=st.booleans())
    def crash_and_resume(self, is_saved):
        if is_saved:
            self.path = Path(tempfile.mkdtemp(dir=self.folder), "run")
            self.both[0].save(self.path)
        self.both[0] = None  # which frees the lock, and writes nothing more
        self.both[0] = AracoOptimizer(**self.options, checkpoint=self.path)
        assert self.both[0].ask(len(self.pending)) == self.both[1].pending

    @invariant()
    def the_records_agree(self):
        result = self.both[0].result()
        assert sorted(map(repr, self.both[0].pending)) == sorted(map(repr, self.pending))
        assert result.nfev == len(self.told)
        assert result.history["trial"].tolist() == self.both[1].history["trial"].tolist()
        calls = zip(map(repr, self.told), self.values, strict=True)
        calls = [(point, value) for point, value in calls if value is not None]
        # Without noise, a point's latest value supersedes its others.
        usable = [value for _, value in calls] if self.noisy else list(dict(calls).values())
        if not usable:
            assert np.isnan(result.fun).all()
        elif self.goal == "front":
            assert result.pareto["f"].min() == min(call["f"] for call in usable)
        elif self.goal == "limits":
            best = min(usable, key=lambda call: (max(call["c"], 0), call["f"] * (call["c"] <= 0)))
            assert result.fun_best_seen == best["f"]
        else:
            losses = usable if self.goal == "value" else [call["r"] @ call["r"] for call in usable]
            assert result.fun_best_seen == min(losses)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Some told points")
@pytest.mark.parametrize("noisy", [False, True])
@pytest.mark.parametrize("goal", GOALS)
def test_any_sequence(strategy, goal, noisy, tmp_path, monkeypatch):
    if goal == "front" and strategy != "guided":
        pytest.skip("the paper's strategies have one objective")
    if strategy == "raco" and (goal, noisy) != ("value", False):
        pytest.skip('its state is that of "araco"')
    monkeypatch.setattr("os.fsync", lambda file: None)
    monkeypatch.setattr(checkpoint, "_LEAST_TO_REPLAY", 5)
    monkeypatch.setattr(checkpoint, "_LEAST_TO_REPLAY_IN_ROUNDS", 5)
    quick = settings(
        max_examples=2 if noisy else 5,  # each step estimates a noisy answer anew
        stateful_step_count=24,
        derandomize=True,
        database=None,
        deadline=None,
        suppress_health_check=list(HealthCheck),
    )
    case = {"strategy": strategy, "goal": goal, "noisy": noisy, "folder": tmp_path}
    run_state_machine_as_test(type("Session", (Session,), case), settings=quick)
