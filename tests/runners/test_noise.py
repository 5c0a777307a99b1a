"""`pass_rng` gives each call a random stream of its own."""

import random
from concurrent.futures import ThreadPoolExecutor
from copy import deepcopy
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


@pytest.mark.slow
def test_every_call_of_every_run_has_its_own_stream(strategy):
    options = OPTIONS | {"strategy": strategy, "noisy": True, "args": (2,)}
    with parallel_config("multiprocessing"):  # whose workers start sooner
        serial, parallel = (repeat(noise, [(1, 1)], n_runs=3, n_jobs=n, **options) for n in (1, 2))
    assert list(map(draws, serial.results)) == list(map(draws, parallel.results))
    assert len({value for result in serial.results for value in draws(result)}) == 3 * 8
    replay = minimize(noise, [(1, 1)], **options | {"random_state": serial.seeds[1]})
    assert draws(replay) == draws(serial.results[1])


@pytest.mark.slow
def test_workers_have_no_say_in_the_streams():
    first, *others = (minimize(noise, BOX, batch_size=4, n_jobs=n, **OPTIONS) for n in (1, 2))
    assert draws(first) == draws(others[0])
    with ThreadPoolExecutor(3) as executor:
        assert len(set(draws(minimize(noise, BOX, executor=executor, **OPTIONS)))) == 8
    assert len(set(draws(minimize(noise, BOX, vectorized=True, batch_size=4, **OPTIONS)))) == 8


def test_the_search_asks_the_same_points():
    with_rng = minimize(lambda x, rng: bowl(x) + 0 * rng.random(), BOX, noisy=False, **OPTIONS)
    assert draws(with_rng) == draws(minimize(bowl, BOX, max_evals=8, random_state=0))


@pytest.mark.slow
def test_a_run_that_is_handed_random_numbers_is_noisy():
    def measure(x, rng):
        return 1 + rng.normal(0, 0.3)  # flat, so that the lucky call does not depend on the search

    options = OPTIONS | {"target": 0.8, "max_evals": 18}
    assert minimize(measure, BOX, noisy=False, **options).stop_reason == "target"
    result = minimize(measure, BOX, **options)
    assert (result.success, result.fun_best_seen < 0.8) == (False, True)


SHARED = np.random.default_rng(0)


def from_the_module(x):
    return SHARED.random()


class Simulator:
    def __init__(self):
        self._settings = {"source": random.Random(0)}

    def run(self, x):
        return self._settings["source"].random()


def holding(rng):
    return lambda x: rng.random()


@pytest.mark.slow
@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize(
    "options",
    [
        {"fun": holding(np.random.default_rng(0))},
        {"fun": partial(noise, rng=np.random.default_rng(0))},
        {"fun": lambda x, rng: rng.random(), "args": (np.random.RandomState(0),)},
        {"fun": Simulator().run},
        {"fun": from_the_module},
        {"fun": lambda x: np.random.random()},
    ],
)
def test_each_copy_of_a_generator_has_its_own_stream(options):
    options = {"domain": BOX, "max_evals": 4, "n_jobs": 2, "random_state": 0, **options}
    with parallel_config("multiprocessing"):
        results = [minimize(**options), *repeat(n_runs=3, **options).results]
    assert len({value for result in results for value in draws(result)}) == 4 * 4


@pytest.mark.slow
def test_the_streams_follow_from_the_users_seed_and_leave_the_original_alone():
    def run(rng):
        with parallel_config("multiprocessing"):
            return draws(minimize(holding(rng), BOX, max_evals=4, n_jobs=2, random_state=0))

    first, same, other = (run(np.random.default_rng(seed)) for seed in (0, 0, 1))
    assert (first == same, first == other) == (True, False)
    serial = minimize(holding(np.random.default_rng(0)), BOX, max_evals=4)
    assert draws(serial) == np.random.default_rng(0).random(4).tolist()


def test_a_generator_inside_a_librarys_object_is_left_alone():
    model = norm()
    model.random_state = np.random.RandomState(0)
    with parallel_config("multiprocessing"):
        result = minimize(lambda x: deepcopy(model).rvs(), BOX, max_evals=4, n_jobs=2)
    assert len(set(draws(result))) == 1
