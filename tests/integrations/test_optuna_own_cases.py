"""The cases that Optuna offers to the authors of samplers."""

import pytest
from optuna.testing import pytest_samplers as reusable

from araco_opt.integrations import AracoSampler


class TestOptunasOwnCases(
    reusable.BasicSamplerTestCase,
    reusable.RelativeSamplerTestCase,
    reusable.MultiObjectiveSamplerTestCase,
):
    @pytest.fixture
    def sampler(self):
        return lambda: AracoSampler(seed=0)
