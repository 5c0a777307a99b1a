"""A run's status, as text and as JSON."""

from __future__ import annotations

import json
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from araco_opt._cli.lab import ID
from araco_opt._cli.program.folders import FOLDER
from araco_opt._cli.state import read_status
from araco_opt._cli.study import read_study

_FIELDS = (
    *("nfev", "nfail", "x", "fun", "outputs", "success", "feasible", "maxcv"),
    *("message", "stop_reason", "left_domain", "at_bounds"),
    *("converged", "times_found", "local_searches", "stderr", "covariance", "multipliers"),
)


@dataclass
class Status:
    """`folder` and `trial` say where the answer came from, in a study's own run."""

    result: OptimizeResult
    pending: int

    def __post_init__(self) -> None:
        self.folder = self.result.outputs.pop(FOLDER, None)
        self.trial = self.result.outputs.pop(ID, None)

    @classmethod
    def of(cls, path: Path, with_domains: bool = False) -> Status:
        """`path` is a study file, or a saved run."""
        with path.open("rb") as file:
            is_study = b'{"format":"araco-opt' not in file.read(30)
        if not is_study:
            return cls(*read_status(path, with_domains))
        study = read_study(path)
        if study.state.exists() and study.state.stat().st_size:
            return cls(*read_status(study.state, with_domains))
        return cls(study.new_optimizer().result(), 0)

    @property
    def _extras(self) -> dict[str, Any]:
        return {"pending": self.pending, "folder": self.folder, "trial": self.trial}

    def as_text(self) -> str:
        shown = type(self.result)({k: v for k, v in self.result.items() if k != "nit"})
        return "\n".join([repr(shown), *(f"{k:>11}: {v}" for k, v in self._extras.items() if v)])

    def as_json(self) -> str:
        fields = {name: self.result[name] for name in _FIELDS}
        front = {"pareto": self.result.pareto} if self.result.pareto else {}
        return json.dumps(_plain(fields | self._extras | front), indent=2, default=str)


def _plain(value: Any) -> Any:
    """Convert numpy values to plain ones, and NaN and inf to None, for JSON."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_plain, value))
    return None if isinstance(value, float) and not math.isfinite(value) else value
