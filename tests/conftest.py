import gc
import json
import os
from pathlib import Path
from typing import NamedTuple

import pytest

from araco_opt._cli.main import main

os.environ.setdefault("MPLBACKEND", "Agg")
os.environ.setdefault("OMP_NUM_THREADS", "1")  # tests run side by side, on small data
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # or each new process compiles the package anew


@pytest.fixture(params=["guided", "araco", "raco"])
def strategy(request):
    return request.param


class Said(NamedTuple):
    code: int
    out: str
    err: str


class Command:
    """The command line, run within this process on study.toml."""

    def __init__(self, capsys):
        self._capsys = capsys

    def __call__(self, command, *arguments, on="study.toml"):
        return Said(main([command, on, *map(str, arguments)]), *self._capsys.readouterr())

    def status(self, on="study.toml"):
        return json.loads(self("status", "--json", on=on).out)

    def write(self, text):
        Path("study.toml").write_text(text, encoding="utf-8")

    def edit(self, old, new):
        text = Path("study.toml").read_text(encoding="utf-8")
        assert old in text
        self.write(text.replace(old, new))


@pytest.fixture(scope="session")
def unix_tools(tmp_path_factory):
    """Give Windows the two programs that the tests' studies use as simulators."""
    if os.name == "nt":
        folder = tmp_path_factory.mktemp("bin")
        (folder / "cat.bat").write_text("@type %1\n")
        (folder / "echo.bat").write_text("@echo %~1\n")
        os.environ["PATH"] += os.pathsep + str(folder)


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys, unix_tools):
    monkeypatch.chdir(tmp_path)
    return Command(capsys)


def pytest_collection_finish():
    """Spare the garbage collector its walks through all the libraries that are now loaded."""
    gc.freeze()


@pytest.hookimpl(tryfirst=True)
def pytest_pyfunc_call():
    """Workers are replaced when the environment changes, as this variable does for each test."""
    os.environ.pop("PYTEST_CURRENT_TEST", None)
