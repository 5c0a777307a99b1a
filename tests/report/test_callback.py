"""A callback's result is complete, and costs a fit only if that is needed."""

import copy
import pickle

import numpy as np
import pytest

from araco_opt import SumOfSquares, minimize
from araco_opt._optimizer import result as results

TIMES = np.linspace(0, 1, 8)


def fit(callback):
    return minimize(
        lambda x: {"r": x[0] * TIMES - np.sin(TIMES)},
        [(0, 2)],
        objective=SumOfSquares("r"),
        callback=callback,
        max_evals=7,
        random_state=0,
    )


@pytest.mark.parametrize(
    "read",
    [
        lambda result: {name: getattr(result, name) for name in ("stderr", *result)},
        lambda result: {name: result.get(name) for name in ("stderr", *result)},
        lambda result: pickle.loads(pickle.dumps(result)),
        lambda result: {**result},
        lambda result: {} | result,
        lambda result: dict(result.items()),
        lambda result: result.copy(),
        copy.copy,
        copy.deepcopy,
    ],
)
def test_it_has_every_field_however_it_is_read(read):
    seen = []
    final = fit(lambda so_far: seen.append(read(so_far)) if so_far.nfev == 7 else None)
    assert seen[0].keys() == final.keys()
    assert (seen[0]["stderr"], seen[0]["message"]) == (final.stderr, final.message)
    assert final.stderr[0] > 0


def test_nothing_is_fitted_for_a_callback_that_reads_other_fields(monkeypatch):
    fits, sensitivity = [], results.sensitivity
    monkeypatch.setattr(
        results, "sensitivity", lambda *given: fits.append(1) or sensitivity(*given)
    )
    fit(lambda so_far: "stderr" in so_far and so_far.fun < 0 and so_far.get("no such field"))
    fit(lambda so_far: hasattr(so_far, "no such field") or so_far.get("x") is None)
    assert len(fits) == 2  # for the final results


def test_a_result_that_is_kept_stays_as_it_was():
    kept, printed = [], []
    final = fit(kept.append)
    fit(lambda so_far: printed.append(repr(so_far)))
    assert list(map(repr, kept)) == printed
    assert (kept[0].stderr, kept[-1].stderr) == (None, final.stderr)
    assert all(type(each) is type(final) and list(vars(each)) == ["_record"] for each in kept)
