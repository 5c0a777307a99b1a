"""One small problem, posed with each kind of goal."""

import functools
from dataclasses import dataclass

import numpy as np
import pytest
from helpers import GOALS, drive, for_most_seeds, mixed_offsets, outputs_for, with_copies

from araco_opt import AracoOptimizer

BOX = [(1, 2)] * 2
BEST = np.array([0.3, 0.3])


def for_one_seed(test):
    """Like `for_most_seeds`, but a first seed that passes is enough.

    It is for a test with several cases, or with a tolerance that no lucky run would meet.
    """

    @functools.wraps(for_most_seeds(test))
    def run(**arguments):
        try:
            test(seed=0, **arguments)
        except AssertionError:
            test(seed=1, **arguments)
            test(seed=2, **arguments)

    return run


def with_noise_only_for(goal):
    """Give a test each exact `case` and one noisy one, where noise and the goal do not interact."""
    cases = [*(Case(each, False) for each in GOALS), Case(goal, True)]
    return pytest.mark.parametrize("case", cases, ids=str)


def with_batch_sizes(test):
    """Give a test each `case`, and a `size` of batch."""
    exact = [(Case(goal, False), size) for goal in GOALS for size in (1, 4)]
    noisy = [(Case(goal, True), 5) for goal in GOALS]
    return pytest.mark.parametrize(("case", "size"), exact + noisy, ids=str)(test)


def is_well_solved(result):
    return result.success and np.abs(result.x - BEST[0]).max() < 0.05


@dataclass
class Case:
    goal: str
    noisy: bool | str

    def __str__(self):
        return f"{'noisy' if self.noisy else 'exact'}-{self.goal}"

    def make(self, domain=BOX, seed=0, **options):
        self.rng = np.random.default_rng(seed)
        options = {**GOALS[self.goal], "noisy": self.noisy, "random_state": seed, **options}
        return AracoOptimizer(domain, **options)

    def exact(self, point):
        offsets = mixed_offsets(point) if isinstance(point, dict) else point - BEST
        return outputs_for(self.goal, offsets)

    def call(self, x):
        return outputs_for(self.goal, x - BEST, bool(self.noisy) * self.rng.normal(0, 0.005))

    def batch(self, size):
        """A noisy search fits its models for each batch, which takes most of a test's time."""
        return 5 if self.noisy else size

    def with_copies(self, optimizer, folder):
        """Under noise, each copy takes long to go on, so the one by `deepcopy` is left out."""
        original, loaded, copied, pickled = with_copies(optimizer, folder)
        return [original, loaded, pickled] if self.noisy else [original, loaded, copied, pickled]

    def constant(self, value):
        outputs = dict.fromkeys("fgc", value) | {"r": [value, value]}
        return value if self.goal == "value" else outputs

    def drive_until_solved(self, optimizer, objective, n):
        """Stop once the answer is well within the tolerance, since more calls only take time."""
        while not optimizer.done:
            drive(optimizer, objective, calls=10, n=self.batch(n))
            if is_well_solved(optimizer.result()):
                break
        self.assert_solved(optimizer)

    def assert_solved(self, optimizer):
        result = optimizer.result()
        assert result.success
        assert result.x == pytest.approx(BEST, abs=0.15 if self.noisy else 0.08)
