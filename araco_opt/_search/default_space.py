"""The space of a search that is given none."""

from __future__ import annotations

import math
from typing import Any

from araco_opt._search.learners import learner_of
from araco_opt._search.shapes import Shape, parts_of

_NEVER_TUNED = "tol", "epsilon", "fraction", "threshold", "cache_size", "intercept_scaling"


def default_space(estimator: Any, X: Any = None, y: Any = None) -> dict[str, Any]:
    """Return starting ranges for the few parameters of an estimator that matter most.

    This is what `AracoSearchCV` searches if it is given no space. The ranges need not be exact,
    since they grow, and they may change between releases.

    Parameters
    ----------
    estimator : estimator
        One of scikit-learn's linear models, support vector machines, neighbours, trees, forests,
        boosters or networks, or one of LightGBM's or XGBoost's. It may be the last step of a
        pipeline, or lie within a meta-estimator.
    X, y : optional
        The data, to which the ranges are scaled. For that, a pipeline's earlier steps may be
        fitted to 1,000 of its rows.

    Returns
    -------
    dict
        A plain one, to read and to edit.

    Raises
    ------
    ValueError
        If no part of the estimator is known.

    Examples
    --------
    >>> from sklearn.neighbors import KNeighborsClassifier
    >>> default_space(KNeighborsClassifier()) | {"p": [2]}
    {'n_neighbors': Integer(1, 40, log=True), 'weights': ['uniform', 'distance'], 'p': [2]}
    """
    if isinstance(estimator, type) or not hasattr(estimator, "get_params"):
        raise TypeError(f"estimator must be an instance of an estimator, got {estimator!r}.")
    space: dict[str, Any] = {}
    for prefix, part, shape, predicts in parts_of(estimator, Shape(X, y)):
        if predicts and (learner := learner_of(part, shape)):
            space |= {prefix + name: entry[0] for name, entry in learner.table.items()}
    if not space:
        raise ValueError(
            f"There is no default space for {estimator!r}. Give the search the parameters to "
            f"tune, as in AracoSearchCV(estimator, {_example(estimator)}). A parameter takes a "
            "Real, an Integer or a list of choices. estimator.get_params() has their names."
        )
    return space


def _example(estimator: Any) -> str:
    for name, value in estimator.get_params().items():
        if isinstance(value, float) and 0 < value < math.inf and not name.endswith(_NEVER_TUNED):
            return f'{{"{name}": Real({value / 10:g}, {value * 10:g}, log=True)}}'
    return '{"name": Real(0.1, 10, log=True)}'
