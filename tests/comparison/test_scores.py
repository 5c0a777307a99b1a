"""Under noise, a comparison's values are estimates from ten fresh calls."""

import numpy as np
import pytest
from scipy import stats

from araco_opt import SumOfSquares, compare

FRESH = np.array([1.0, 1.2, 0.8, 1.1, 0.9, 1.0, 1.3, 0.7, 1.0, 31.0])


def scored(outputs=float, noisy=True, checkpoint=None, **goal):
    """The one call of the run is followed by those of `FRESH`, over and over."""
    values = iter(np.tile(FRESH, 5))
    problem = {"fun": lambda x: outputs(next(values)), "bounds": [(0, 1)], "noisy": noisy, **goal}
    methods = {"once": lambda fun, *_: fun([0.5])}
    options = {"checkpoint": checkpoint, "trust_checkpoint": True, "random_state": 0}
    comparison = compare({"p": problem}, methods, n_runs=1, max_evals=20, **options)
    return comparison.experiments["p", "once"].results[0]


def test_a_score_has_the_error_of_its_mean(tmp_path):
    for _ in range(2):
        result = scored(checkpoint=tmp_path / "runs")
        assert (result.fun, result.fun_stderr) == pytest.approx((4, stats.sem(FRESH)))


def test_a_robust_score_is_the_typical_value(tmp_path):
    scored(checkpoint=tmp_path / "runs")
    result = scored(noisy="robust", checkpoint=tmp_path / "runs")
    assert result.fun == 1 and 0.03 < result.fun_stderr < 0.1


@pytest.mark.parametrize("exact", [0.1, 0.2])
def test_the_chance_of_meeting_limits(exact):
    limits = {"c": (None, 7), "exact": (None, 0.15)}
    result = scored(
        lambda value: {"r": [value, 1], "c": value, "exact": exact},
        objective=SumOfSquares("r"),
        subject_to=limits,
    )
    chance = stats.t.cdf(3 / stats.sem(FRESH), 9) if exact == 0.1 else 0
    assert (result.feasible_probability, result.feasible) == (pytest.approx(chance), chance > 0)
    assert result.outputs_stderr["exact"] == 0 < result.fun_stderr
