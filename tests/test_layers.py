import ast
import subprocess
import sys
from pathlib import Path

import araco_opt

ROOT = Path(araco_opt.__file__).parent
LAYERS = [
    {"_checks", "_table", "_fronts", "_words"},
    {"_space", "_colony", "_models"},
    {"_strategies"},
    {"_engine"},
    {"_saving", "_sensitivity"},
    {"_report"},
    {"_optimizer"},
    {"_runners"},
    {"_comparison"},
    {"_search", "integrations", "plot", "benchmarks", "_cli", "__init__", "__main__"},
]
DEPTH = {name: depth for depth, names in enumerate(LAYERS) for name in names}


def test_imports_point_down():
    for path in ROOT.rglob("*.py"):
        own = path.relative_to(ROOT).parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("araco_opt"):
                other = (node.module + ".__init__").split(".")[1]
                assert other == own or DEPTH[other] < DEPTH[own] or DEPTH[own] == len(LAYERS) - 1, (
                    path
                )
                assert DEPTH[own] < len(LAYERS) - 1 or other not in ("_strategies", "_colony"), path


def test_importing_loads_no_host_library():
    code = (
        "import sys, araco_opt, araco_opt.plot, araco_opt.integrations, araco_opt.benchmarks;"
        "print({'sklearn', 'optuna', 'matplotlib', 'tqdm', 'pandas', 'cma'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
