"""The `cv_results_` of a scikit-learn search, as a table of earlier results."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from araco_opt._engine.engine import Settings

_PARAMETER, _SCORE = "param_", "mean_test_"


def is_cv_results(table: Any) -> bool:
    return bool(_named(table, _PARAMETER) and _named(table, _SCORE))


def from_cv_results(
    table: Any, settings: Settings, metric: str | None = None
) -> tuple[dict[str, Any], list[str]]:
    """Return the columns, and the names of those that are parameters.

    Under a goal, each metric is an output of that name. Otherwise `metric` picks one of several.
    """
    parameters, scores = _named(table, _PARAMETER), _named(table, _SCORE)
    if settings.goal is None:
        if len(scores) > 1 and metric not in scores:
            raise ValueError(f"it has the metrics {list(scores)}. Name one of them as objective.")
        if settings.direction != "maximize":
            raise ValueError(
                'higher scores are better in cv_results_, so give direction="maximize".'
            )
        scores = {"fun": scores.get(str(metric), next(iter(scores.values())))}
    is_complete = np.ones(len(table[next(iter(scores.values()))]), dtype=bool)
    if "pruned" in table:
        is_complete &= ~np.asarray(table["pruned"], dtype=bool)
    if "n_resources" in table:  # of successive halving, whose earlier rounds had less data
        is_complete &= np.asarray(table["n_resources"]) == max(table["n_resources"])
    columns = {
        name: _cells(table[label])[is_complete] for name, label in (parameters | scores).items()
    }
    return columns, list(parameters)


def _named(table: Any, prefix: str) -> dict[str, str]:
    """Return the labels that begin with the prefix, by the rest of their text."""
    labels = [label for label in table if isinstance(label, str) and label.startswith(prefix)]
    return {label.removeprefix(prefix): label for label in labels}


def _cells(column: Any) -> np.ndarray:
    """A parameter is masked where it does not apply."""
    cells = (math.nan if cell is np.ma.masked else cell for cell in column)
    return np.fromiter(cells, object)
