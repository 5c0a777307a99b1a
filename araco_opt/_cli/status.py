"""A run's status, as text and as JSON."""

from __future__ import annotations

import json
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from araco_opt._cli.encodings import decoded, encoding_of
from araco_opt._cli.lab import ID
from araco_opt._cli.program.folders import FOLDER
from araco_opt._cli.result_so_far import file_result, study_result
from araco_opt._cli.study import Study, read_study
from araco_opt._optimizer.printing import summary

_FIELDS = (
    *("nfev", "nfail", "x", "fun", "outputs", "success", "feasible", "maxcv"),
    *("message", "stop_reason", "left_domain", "at_bounds"),
    *("converged", "times_found", "local_searches", "stderr", "covariance", "multipliers"),
)


# The library's messages name its arguments.
_PLAIN_WORDS = {
    "The budget of max_evals calls is spent.": "All {nfev} calls of the budget have been made.",
    "The run has not ended.": "The search can go on.",
    "No call is known to meet subject_to.": "No call is known to meet the limits.",
    "No value has been told.": "There is no result yet.",
}


@dataclass
class Status:
    """`folder` and `trial` say where the answer came from, in a study's own run."""

    result: OptimizeResult
    pending: list[dict[str, Any]]
    notices: list[str]
    study: Study | None

    def __post_init__(self) -> None:
        self.folder = self.result.outputs.pop(FOLDER, None)
        self.trial = self.result.outputs.pop(ID, None)
        self.title = self.study.title if self.study else None
        self.units = self.study.units if self.study else {}
        self.message = self.result.message
        for phrase, plain in _PLAIN_WORDS.items():
            self.message = self.message.replace(phrase, plain.format(nfev=self.result.nfev))

    @classmethod
    def of(cls, path: Path, with_domains: bool = False) -> Status:
        """`path` is a study file, or a saved run."""
        with path.open("rb") as file:
            start = file.read(200)
        is_study = not decoded(start, encoding_of(start)).lstrip().startswith("{")  # as in TOML
        study = read_study(path) if is_study else None
        found = study_result(study, with_domains) if study else file_result(path, with_domains)
        return cls(*found, study)

    @property
    def _extras(self) -> dict[str, Any]:
        return {"pending": len(self.pending), "folder": self.folder, "trial": self.trial}

    def as_text(self) -> str:
        shown = {name: value for name, value in self.result.items() if name != "nit"}
        lines = [summary(shown | {"message": self.message}, self.units)]
        lines += [f"{name:>11}: {value}" for name, value in self._extras.items() if value]
        return "\n".join([f"{'title':>11}: {self.title}"] * bool(self.title) + lines)

    def as_json(self) -> str:
        fields = {name: self.result[name] for name in _FIELDS}
        front = {"pareto": self.result.pareto} if self.result.pareto else {}
        about = {"title": self.title, "units": self.units, "notices": self.notices}
        return json.dumps(_plain(fields | self._extras | about | front), indent=2, default=str)


def _plain(value: Any) -> Any:
    """Convert numpy values to plain ones, and NaN and inf to None, for JSON."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_plain, value))
    return None if isinstance(value, float) and not math.isfinite(value) else value
