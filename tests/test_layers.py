import ast
import subprocess
import sys
from importlib.util import resolve_name
from pathlib import Path

import pytest

import araco_opt

ROOT = Path(araco_opt.__file__).parent
ADAPTERS = {"_search", "integrations", "plot", "benchmarks", "_cli", "__init__", "__main__"}
LAYERS = [
    {"_arithmetic", "_checks", "_table", "_fronts", "_words"},
    {"_space", "_colony", "_models", "_input"},
    {"_trials"},
    {"_posterior"},
    {"_strategies"},
    {"_engine"},
    {"_prediction"},
    {"_saving", "_sensitivity"},
    {"_report"},
    {"_optimizer"},
    {"_runners"},
    {"_comparison"},
    ADAPTERS,
]
DEPTH = {name: depth for depth, names in enumerate(LAYERS) for name in names}


def imported_names(source, package):
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}" for alias in node.names)


def may_import(own, name):
    package, *rest = name.split(".")
    if package != "araco_opt":
        return True
    is_public = not rest or rest[0] in {*araco_opt.__all__, "__version__", "*"}
    other = "__init__" if is_public else rest[0]
    if own in ADAPTERS:
        return other not in ("_strategies", "_colony")
    return other == own or DEPTH[other] < DEPTH[own]


def forbidden_imports(path, source):
    """`path` is relative to the package's folder."""
    own = Path(path.parts[0]).stem
    package = ".".join(["araco_opt", *path.parent.parts])
    return [name for name in imported_names(source, package) if not may_import(own, name)]


@pytest.mark.slow
def test_imports_point_down():
    found = [
        f"{path} imports {name}"
        for path in [*ROOT.rglob("*.py"), *ROOT.rglob("*.pyi")]
        for name in forbidden_imports(path.relative_to(ROOT), path.read_text(encoding="utf-8"))
    ]
    assert found == []


@pytest.mark.parametrize(
    ("path", "source"),
    [
        ("_space/a.py", "from araco_opt._engine.engine import Engine"),
        ("_space/a.py", "import os, araco_opt._engine.engine as engine"),
        ("_space/a.py", "import araco_opt"),
        ("_space/a.py", "from araco_opt import _engine"),
        ("_space/a.py", "from araco_opt import minimize"),
        ("_space/a.py", "from .._engine import engine"),
        ("_space/__init__.py", "from .. import _models"),
        ("_checks.py", "def f():\n    from . import _space"),
        ("plot/a.py", "import araco_opt._strategies"),
        ("_cli/sheets/a.py", "from ... import _colony"),
    ],
)
def test_each_form_of_a_forbidden_import_is_found(path, source):
    assert len(forbidden_imports(Path(path), source)) == 1


def modules_after(code):
    printed = subprocess.check_output(
        [sys.executable, "-c", f"import sys; {code}; print(*sys.modules)"], text=True
    )
    return set(printed.split())


@pytest.mark.slow
def test_importing_loads_no_host_library():
    loaded = modules_after(
        "import araco_opt.plot; from araco_opt import compare; from araco_opt.benchmarks import *;"
        "from araco_opt.integrations import scipy_method"
    )
    assert not loaded & {"sklearn", "optuna", "matplotlib", "tqdm", "pandas", "cma"}


@pytest.mark.slow
def test_what_only_some_runs_need_is_loaded_later():
    loaded = modules_after("from araco_opt import AracoOptimizer, minimize")
    assert not loaded & {"filelock", "joblib", "moocore", "psutil", "scipy.stats", "tabulate"}


@pytest.mark.slow
def test_a_worker_starts_without_scipy():
    code = "import araco_opt._runners.workers.child, araco_opt._runners.objective"
    assert "scipy" not in modules_after(code)


def test_the_package_lists_its_names_without_loading_them():
    assert "numpy" not in modules_after("import araco_opt; assert 'minimize' in dir(araco_opt)")
