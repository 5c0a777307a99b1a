"""Workers that are kept between runs run today's code, in today's folder."""

import subprocess
import sys

import pytest

SCRIPT = """
import importlib, os, sys
from pathlib import Path
from araco_opt import minimize
from araco_opt._runners.workers.parallel import as_finished

def write(value):
    Path("model.py").write_text(f"def f(x): return {value} + float(open('load').read())")

def show():
    print(minimize(model.f, [(0, 1)], max_evals=1, timeout=60).fun)
    print(*{value for _, value in as_finished([(model.f, 0)] * 20, 2)})  # on joblib's workers

sys.path.insert(0, os.getcwd())
write(1)
Path("load").write_text("10")
import model
show()
write(2.0)
importlib.reload(model)
show()
Path("case").mkdir()
os.chdir("case")
Path("load").write_text("20")
show()
"""

pytestmark = pytest.mark.slow


def test_an_edited_module_and_another_folder_reach_the_workers(tmp_path):
    (folder := tmp_path / "battery-packages").mkdir()
    printed = subprocess.check_output([sys.executable, "-c", SCRIPT], cwd=folder, text=True)
    assert list(map(float, printed.split())) == [11, 11, 12, 12, 22, 22]
