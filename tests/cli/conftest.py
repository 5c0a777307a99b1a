import sys

import pytest


@pytest.fixture
def no_plots(monkeypatch):
    """They take most of a report's time."""
    monkeypatch.setitem(sys.modules, "matplotlib", None)
