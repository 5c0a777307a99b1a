"""`pass_rng` gives each call a random stream of its own."""

import random
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest
from helpers import bowl
from joblib import parallel_config
from scipy.stats import norm

from araco_opt import minimize, repeat

BOX = [(0, 1)] * 2
OPTIONS = {"pass_rng": True, "max_evals": 8, "random_state": 0}


def noise(x, scale=1, *, rng):
    return scale * rng.random(np.shape(x)[:-1])


def draws(result):
    return result.history["fun"].tolist()


def test_every_call_of_every_run_has_its_own_stream(strategy):
    options = OPTIONS | {"strategy": strategy, "noisy": True, "args": (2,)}
    serial, parallel = (repeat(noise, [(1, 1)], n_runs=3, n_jobs=n, **options) for n in (1, 2))
    assert list(map(draws, serial.results)) == list(map(draws, parallel.results))
    assert len({value for result in serial.results for value in draws(result)}) == 3 * 8
    replay = minimize(noise, [(1, 1)], **options | {"random_state": serial.seeds[1]})
    assert draws(replay) == draws(serial.results[1])


def test_workers_have_no_say_in_the_streams():
    first, *others = (minimize(noise, BOX, batch_size=4, n_jobs=n, **OPTIONS) for n in (1, 2))
    assert draws(first) == draws(others[0])
    with ThreadPoolExecutor(3) as executor:
        assert len(set(draws(minimize(noise, BOX, executor=executor, **OPTIONS)))) == 8
    assert len(set(draws(minimize(noise, BOX, vectorized=True, batch_size=4, **OPTIONS)))) == 8


def test_the_search_asks_the_same_points():
    with_rng = minimize(lambda x, rng: bowl(x) + 0 * rng.random(), BOX, **OPTIONS)
    assert draws(with_rng) == draws(minimize(bowl, BOX, max_evals=8, random_state=0))


class Simulator:
    def __init__(self):
        self._settings = {"source": random.Random(0)}

    def run(self, x):
        return self._settings["source"].random()


def holding(rng):
    return lambda x: rng.random()


@pytest.mark.parametrize(
    "options",
    [
        {"fun": holding(np.random.default_rng(0))},
        {"fun": partial(noise, rng=np.random.default_rng(0))},
        {"fun": lambda x, rng: rng.random(), "args": (np.random.RandomState(0),)},
        {"fun": Simulator().run},
    ],
)
def test_a_generator_that_would_be_copied_gets_a_warning(options, recwarn):
    options = {"domain": BOX, "max_evals": 2, "n_jobs": 2, **options}
    with parallel_config("threading"):
        repeat(n_runs=2, **options)
        minimize(**options)
    assert not recwarn
    with parallel_config("multiprocessing"):
        with pytest.warns(UserWarning, match="each run gets a copy.*pass_rng"):
            repeat(n_runs=2, **options)
        with pytest.warns(UserWarning, match="each worker gets a copy"):
            minimize(**options)


@pytest.mark.filterwarnings("error")
def test_a_generator_inside_a_library_gets_none():
    with parallel_config("multiprocessing"):
        assert minimize(lambda x: norm.pdf(x[0]), BOX, max_evals=2, n_jobs=2).nfev == 2
