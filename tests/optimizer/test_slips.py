"""A newcomer's slips get a message that says what to write."""

import itertools
import warnings
from types import SimpleNamespace

import pytest

from araco_opt import AracoOptimizer, Categorical, minimize
from araco_opt._optimizer import idle_loop


def test_maximize_points_to_direction():
    with pytest.raises(TypeError, match='direction="maximize"'):
        minimize(sum, [(0, 1)], maximize=True)
    with pytest.raises(TypeError, match=r"argument 'budget'\.$"):
        AracoOptimizer([(0, 1)], budget=3)
    with pytest.raises(TypeError, match="Did you mean 'max_evals'"):
        AracoOptimizer([(0, 1)], max_eval=3)


def test_two_listed_numbers_are_choices_and_both_spellings_are_shown():
    with pytest.warns(UserWarning, match=r"\(0, 10\) for a range, or Categorical\(\[0, 10\]\)"):
        optimizer = AracoOptimizer({"x": [0, 10]})
    assert sorted(point["x"] for point in optimizer.ask(3)) == [0, 10]
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        AracoOptimizer({"a": Categorical([0, 10]), "b": [False, True], "c": [1, 2, 3]})


def ask_often(monkeypatch, seconds, optimizer):
    clock = itertools.count(step=seconds)
    monkeypatch.setattr(idle_loop, "time", SimpleNamespace(monotonic=lambda: next(clock)))
    return sum(len(optimizer.ask()) for _ in range(5100))


@pytest.mark.parametrize("strategy", ["guided", "araco"])
def test_a_loop_that_never_tells_is_stopped_and_can_go_on(monkeypatch, strategy):
    optimizer = AracoOptimizer([(0, 1)], max_evals=3, strategy=strategy)
    with pytest.raises(RuntimeError, match=r"3 points are pending.*tell\(points, values\)"):
        ask_often(monkeypatch, 1, optimizer)
    optimizer.tell(optimizer.pending, [3, 2, 1])
    assert optimizer.result().fun == 1


def test_a_loop_may_wait_for_its_results(monkeypatch):
    assert ask_often(monkeypatch, 6, AracoOptimizer([(0, 1)], max_evals=3)) == 3
    busy = AracoOptimizer([(0, 1)], max_evals=3)
    busy.tell(busy.ask(), [1])
    assert ask_often(monkeypatch, 1, busy) == 2
