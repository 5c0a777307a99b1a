import numpy as np

from araco_opt._posterior.sites import Sites


def test_equal_rows_share_a_site():
    sites = Sites.of(np.array([[1.0], [2], [1], [3], [1]]))
    assert (sites.counts.tolist(), sites.first_calls.tolist()) == ([3, 1, 1], [0, 1, 3])
    assert sites.means(np.array([1, 5, 2, 7, 6])).tolist() == [3, 5, 7]


def test_joined_sites_are_near_each_other_and_finer_where_it_matters():
    places = np.random.default_rng(0).random((400, 1)).repeat(2, axis=0)
    importance = np.where(places[:, 0] < 0.5, 1000, 1)
    sites = Sites.of(places).merged(places, 40, importance)
    offsets = np.abs(places - sites.means(places)[sites.of_call])[:, 0]
    assert (len(sites), (sites.counts % 2).any()) == (40, False)
    assert 3 * offsets[importance > 1].max() < offsets.max() < 0.15
