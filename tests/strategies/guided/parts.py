"""Small inputs for the tests of the guided strategy's parts."""

import numpy as np
from helpers import bowl

from araco_opt._space.parsing import parse_variables
from araco_opt._space.space import Space
from araco_opt._strategies.guided.context import Context, GuidedParams
from araco_opt._strategies.guided.regions.training_set import Selection, TrainingSet
from araco_opt._strategies.guided.regions.trust_region import TrustRegion
from araco_opt._trials.layout import OutputLayout

BOX = [(-1, 1)] * 2
NOTHING = np.empty((0, 2))
CLOUD = np.random.default_rng(1).uniform(-1, 1, (1000, 2))


def context(domain=BOX, bounds=None, width=1, low=(), high=(), **kind):
    """The last columns of `width` have the limits `low` and `high`."""
    layout = OutputLayout(1, **kind)
    layout.lay_out(width, np.array(low, float), np.array(high, float))
    space = Space(parse_variables(domain, bounds)).search_space
    return Context(space, np.random.default_rng(0), GuidedParams(), layout)


def trust_region(domain=BOX, bounds=None):
    space = context(domain, bounds).space
    return TrustRegion.aligned(space, space.snap(space.middle), space.units)


def observed(points, outputs=bowl, shared=None):
    points, layout = np.array(points, dtype=float), (shared or context()).layout
    columns = np.array([outputs(point) for point in points], float).reshape(-1, layout.width)
    return layout.observations(points, columns)


def training_set(shared, seen, size=None):
    rows, selection = np.arange(len(seen)), Selection(size or len(seen))
    return TrainingSet(shared.goal, trust_region().transform(), seen, rows, selection)
