import pytest
from helpers import GOALS

from .cases import Case


@pytest.fixture(params=GOALS)
def goal(request):
    return request.param


@pytest.fixture(params=[False, True], ids=["exact", "noisy"])
def case(request, goal):
    return Case(goal, request.param)
