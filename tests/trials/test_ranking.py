import numpy as np

from araco_opt._trials import ranking
from araco_opt._trials.layout import OutputLayout


def calls(*outputs):
    """The second column must be at most 10."""
    layout = OutputLayout(1)
    layout.lay_out(2, np.array([-np.inf]), np.array([10.0]))
    return layout.observations(-np.arange(len(outputs), dtype=float)[:, None], np.array(outputs))


def test_a_violation_is_kept_apart_from_the_loss():
    seen = calls([3, 9], [-7, 15], [np.nan, np.nan])
    assert seen.losses.tolist() == [3, -7, np.inf]
    assert seen.violations.tolist() == [0, 0.5, np.inf]


def test_feasible_calls_come_first_then_violations_then_failures():
    seen = calls([np.nan, np.nan], [-9, 1e308], [-1, 11], [1e300, 0], [5, 0], [5, 1])
    assert ranking.best_first(seen).tolist() == [4, 5, 3, 2, 1, 0]
    assert ranking.canonical_order(seen).tolist() == [5, 4, 3, 2, 1, 0]
    assert [ranking.best_row(seen[:count]) for count in range(1, 7)] == [0, 1, 2, 3, 4, 4]
    ranks = [ranking.rank_of(seen, row) for row in ranking.best_first(seen)]
    assert (ranks, ranks[-1]) == (sorted(ranks), ranking.FAILED)
