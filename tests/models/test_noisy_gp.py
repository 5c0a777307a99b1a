import numpy as np
import pytest
from scipy.optimize import approx_fprime

from araco_opt._models.noisy_gp import NoisyGP, Readings

CATEGORIES = np.array([0, 0, 3])


def readings(rng, count=15, columns=2):
    features, means = rng.normal(size=(count, 5)), rng.normal(size=(count, columns))
    counts, basis = rng.integers(1, 4, count), rng.normal(size=(count, 2))
    return Readings(features, means, counts, rng.random(count), rng.random(count) / 10, basis)


def new_gp():
    return NoisyGP(CATEGORIES, np.ones(2))


def test_the_gradient_is_that_of_the_log_posterior():
    rng, gp = np.random.default_rng(0), new_gp()
    arguments, logs = (readings(rng), np.array([1, 2, 3])), gp.logs + rng.normal(size=len(gp.logs))
    expected = approx_fprime(logs, lambda x: gp.negative_log_posterior(x, *arguments)[0], 1e-6)
    assert gp.negative_log_posterior(logs, *arguments)[1] == pytest.approx(expected, abs=1e-3)


def test_a_site_says_what_its_replicates_would_one_by_one():
    rng = np.random.default_rng(1)
    sites = readings(rng, columns=1)
    of_call = np.arange(15).repeat(sites.counts)
    values = rng.normal(size=(len(of_call), 1))
    means = np.bincount(of_call, values[:, 0])[:, None] / sites.counts[:, None]
    sites = sites._replace(
        means=means, scatter=np.bincount(of_call, (values - means[of_call])[:, 0] ** 2)
    )
    ones = np.ones(len(of_call))
    calls = Readings(*(each[of_call] for each in sites))._replace(
        means=values, counts=ones, scatter=0 * ones
    )
    grouped, single = new_gp(), new_gp()
    logs, precisions = grouped.logs + 0.3, np.ones(3)
    assert grouped.negative_log_posterior(logs, sites, precisions)[1] == pytest.approx(
        single.negative_log_posterior(logs, calls, precisions)[1], abs=1e-6
    )
    points = rng.normal(size=(4, 5))
    for first, second in zip(grouped.predict(points)[:2], single.predict(points)[:2], strict=True):
        assert first == pytest.approx(second)


def test_pending_calls_lower_the_variance_as_their_results_will():
    rng = np.random.default_rng(2)
    every, points = readings(rng), rng.normal(size=(4, 5))
    later, now = new_gp().fit(every), new_gp().fit(Readings(*(each[:12] for each in every)))
    before = now.predict(points)
    now.condition_on(now.predict(every.features[12:]), (later.noise / every.counts)[12:])
    assert now.predict(points).variance == pytest.approx(later.predict(points).variance)
    assert now.predict(points).mean == pytest.approx(before.mean)


def test_draws_have_the_posterior_covariance():
    rng = np.random.default_rng(3)
    gp = new_gp().fit(readings(rng))
    at = gp.predict(rng.normal(size=(3, 5)))
    factor = gp.sample_errors(at, np.eye(3))
    assert factor @ factor.T == pytest.approx(gp.covariance(at, at), abs=1e-6)
