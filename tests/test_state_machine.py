"""Any sequence of ask, tell, cancel, save and load, against a twin that is never saved."""

import math
import tempfile
from pathlib import Path

import pytest
from helpers import MIXED, mixed_bowl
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

BUDGET = 60


class Session(RuleBasedStateMachine):
    strategy = None

    @initialize(seed=st.integers(0, 99), noisy=st.booleans())
    def start(self, seed, noisy):
        params = None if self.strategy == "guided" else {"n_random": 6, "n_elite": 3, "nc_max": 2}
        options = {"max_evals": BUDGET, "random_state": seed, "noisy": noisy, "params": params}
        self.both = [AracoOptimizer(MIXED, strategy=self.strategy, **options) for _ in range(2)]
        self.noisy, self.pending, self.told, self.values = noisy, [], [], []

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
        self.tell_both(points, [None if fails else mixed_bowl(point) for point in points])
        for point in points:
            self.pending.remove(point)

    @precondition(lambda self: self.told and self.told[0] not in self.pending)
    @rule(value=st.floats(-1e9, 1e9))
    def replicate(self, value):
        self.tell_both(self.told[:1], [value])

    @precondition(lambda self: self.pending)
    @rule()
    def cancel(self):
        point = self.pending.pop(0)
        for optimizer in self.both:
            optimizer.cancel(point)

    @rule()
    def save_and_load(self):
        with tempfile.TemporaryDirectory() as folder:
            self.both[0].save(Path(folder) / "run")
            self.both[0] = AracoOptimizer.load(Path(folder) / "run")

    @invariant()
    def the_books_balance(self):
        result = self.both[0].result()
        assert sorted(map(repr, self.both[0].pending)) == sorted(map(repr, self.pending))
        assert result.nfev == len(self.told)
        usable = [value for value in self.values if value is not None]
        assert result.fun_best_seen == min(usable) if usable else math.isnan(result.fun)


@pytest.mark.filterwarnings("ignore:Some told points")
def test_any_sequence(strategy):
    quick = settings(
        max_examples=15,
        stateful_step_count=30,
        derandomize=True,
        database=None,
        deadline=None,
        suppress_health_check=list(HealthCheck),
    )
    run_state_machine_as_test(type("Session", (Session,), {"strategy": strategy}), settings=quick)
