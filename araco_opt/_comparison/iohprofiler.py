"""Traces in IOHprofiler's format: for each problem and method, a JSON index and a data file."""

from __future__ import annotations

import json
import re
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from araco_opt._comparison.problem import ProblemRuns

_FORMAT_VERSION = "0.3.18"  # of the `ioh` package, whose logger defines the format


def write_traces(folder: Path, problems: Sequence[ProblemRuns]) -> None:
    traced = [(problem, *problem.curves()) for problem in problems]  # before any file is written
    for number, (problem, by_method, sign) in enumerate(traced, 1):
        for method, curves in by_method.items():
            if curves:
                _write(folder / _file_name(method), number, problem, method, curves, sign)


def _write(
    folder: Path, number: int, problem: ProblemRuns, method: Any, curves: list[Any], sign: int
) -> None:
    name, lines, runs = _file_name(problem.name), [], []
    for result, curve in zip(problem.called[method], curves, strict=True):
        improved = np.flatnonzero(np.append(True, curve[1:] < curve[:-1])) + 1
        lines.append("evaluations raw_y")
        lines += [f"{n} {float(sign * curve[n - 1])!r}" for n in sorted({*improved, len(curve)})]
        x = result.x.tolist() if isinstance(result.x, np.ndarray) else []
        y = float(sign * curve[-1]) if np.isfinite(curve[-1]) else None  # JSON has no inf
        best = {"evals": int(improved[-1]), "y": y, "x": x}
        runs.append({"instance": 1, "evals": len(curve), "best": best})
    dimension = len(problem.any_result.variables)
    index = {
        "version": _FORMAT_VERSION,
        "suite": "araco-opt",
        "function_id": number,
        "function_name": str(problem.name),
        "maximization": sign < 0,
        "algorithm": {"name": str(method), "info": ""},
        "attributes": ["evaluations", "raw_y"],
        "scenarios": [{"dimension": dimension, "path": f"{name}.dat", "runs": runs}],
    }
    folder.mkdir(parents=True, exist_ok=True)
    (folder / f"{name}.dat").write_text("\n".join(lines) + "\n", encoding="ascii")
    (folder / f"{name}.json").write_text(json.dumps(index, allow_nan=False), encoding="ascii")


def _file_name(name: Any) -> str:
    """The checksum keeps apart names that differ only in case or in punctuation."""
    letters = re.sub(r"[^A-Za-z0-9]+", "-", str(name)).strip("-")[:40]
    return f"{letters}_{zlib.crc32(str(name).encode(errors='replace')):08x}"
