import os

import pytest

os.environ.setdefault("MPLBACKEND", "Agg")


@pytest.fixture(params=["guided", "araco", "raco"])
def strategy(request):
    return request.param
