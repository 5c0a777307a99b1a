"""What is known of common estimators: the few parameters that matter, and sound values for them.

The figures are common practice, checked on the development tasks of the benchmarks. Estimators are
known by the names of their classes, so that no library needs to be imported.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from araco_opt._checks import is_number
from araco_opt._search.shapes import Shape
from araco_opt._space.variables import Integer, Real

Params = dict[str, Any]

_LIBRARIES = "sklearn", "lightgbm", "xgboost"
_DEEPEST = 64  # Trees hardly get so deep, so this stands for no limit.
_NO_DEPTH = {"max_depth": _DEEPEST}
# XGBoost's estimators have None for these defaults.
_XGBOOST = {
    **{"n_estimators": 100, "learning_rate": 0.3, "max_depth": 6, "reg_alpha": 0.0, "gamma": 0.0},
    **dict.fromkeys(["min_child_weight", "subsample", "reg_lambda"], 1.0),
    **dict.fromkeys(["colsample_bytree", "colsample_bylevel", "colsample_bynode"], 1.0),
}
# LightGBM's other names for the parameters of its default space.
LIGHTGBM_ALIASES = {
    "n_estimators": {
        *("num_iterations", "num_iteration", "n_iter", "num_tree", "num_trees", "nrounds"),
        *("num_round", "num_rounds", "num_boost_round", "max_iter"),
    },
    "learning_rate": {"eta", "shrinkage_rate"},
    "num_leaves": {"num_leaf", "max_leaf", "max_leaves", "max_leaf_nodes"},
    "min_child_samples": {"min_data", "min_data_in_leaf", "min_data_per_leaf", "min_samples_leaf"},
    "colsample_bytree": {"feature_fraction", "sub_feature"},
    "reg_lambda": {"lambda", "lambda_l2", "l2_regularization"},
}


class Learner(NamedTuple):
    """Its keys are parameters of one estimator.

    Attributes
    ----------
    table : for each parameter, its starting range, and then its values in a few sound candidates.
    numbers : what the estimator's own value amounts to, where that is a word, None or -1.
    """

    table: dict[str, tuple[Any, ...]]
    numbers: Params


def learner_of(estimator: Any, shape: Shape) -> Learner | None:
    for kind in type(estimator).__mro__:
        name = kind.__name__.removesuffix("Classifier").removesuffix("Regressor")
        if name in _LEARNERS and kind.__module__.partition(".")[0] in _LIBRARIES:
            own = estimator.get_params(deep=False)
            if own.get("booster") == "gblinear":  # XGBoost without trees
                return None
            # A subclass may fix some of its base's parameters.
            table, numbers = _LEARNERS[name](vars(estimator) | own, shape)
            return Learner({name: table[name] for name in table if name in own}, numbers)
    return None


def sound_limits(name: str, shape: Shape) -> tuple[float, float] | None:
    """Return the values beyond which a learner is absurd, or absurdly slow.

    Whole numbers limit an `Integer`, and floats a `Real`.
    """
    shares = "subsample", "colsample_bytree", "colsample_bylevel", "colsample_bynode"
    limits: dict[str, tuple[float, float]] = {
        **dict.fromkeys([*shares, "max_features", "max_samples"], (0.02, 1.0)),
        **dict.fromkeys(["num_leaves", "max_leaf_nodes"], (2, max(shape.rows // 2, 2))),
        **dict.fromkeys(["min_samples_leaf", "min_child_samples"], (1, max(shape.rows // 4, 1))),
        **dict.fromkeys(["reg_lambda", "reg_alpha", "l2_regularization"], (1e-3, 1e4)),
        "min_child_weight": (0.01, shape.rows / 10),
        "learning_rate": (1e-3, 1.0),
        "learning_rate_init": (1e-5, 0.3),
        "n_estimators": (1, 3000),
        "max_depth": (1, _DEEPEST),
        "n_neighbors": (1, max(shape.rows // 3, 1)),
        "hidden_layer_sizes": (2, 1024),
        "C": (1e-6, 1e5),
    }
    return limits.get(name)


def _log(low: float, high: float, unit: float = 1) -> Real:
    return Real(float(f"{low * unit:.2g}"), float(f"{high * unit:.2g}"), log=True)


def _count(low: int, high: int) -> Integer:
    return Integer(low, max(high, low + 1), log=True)


def _columns(shape: Shape) -> tuple[Any, ...]:
    """With few columns, a booster's tree can hardly do without any."""
    share = min(max(4.5 / math.sqrt(shape.columns), 0.3), 0.9)
    return Real(0.3, 1), share, share


def _boosting(own: Params, shape: Shape) -> Learner:
    """LightGBM and scikit-learn's histogram boosting, which limit the leaves."""
    most = min(max(shape.rows // 50, 16), 128)
    leaves, least = (_count(4, most), 6, most), (_count(5, 60), 20, 5)
    l2 = _log(0.1, 30), 1.0, 1.0
    table = {
        **dict.fromkeys(["n_estimators", "max_iter"], (_count(30, 300),)),
        "learning_rate": (_log(0.03, 0.2), 0.07, 0.07),
        **dict.fromkeys(["num_leaves", "max_leaf_nodes"], leaves),
        **dict.fromkeys(["min_child_samples", "min_samples_leaf"], least),
        **dict.fromkeys(["colsample_bytree", "max_features"], _columns(shape)),
        **dict.fromkeys(["reg_lambda", "l2_regularization"], l2),
    }
    return Learner(table, _NO_DEPTH)


def _lightgbm(own: Params, shape: Shape) -> Learner:
    """A parameter that is set under another name is left out, since that may override it."""
    table, numbers = _boosting(own, shape)
    free = [name for name, aliases in LIGHTGBM_ALIASES.items() if aliases.isdisjoint(own)]
    return Learner({name: table[name] for name in free}, numbers)


def _boosting_by_depth(own: Params, shape: Shape) -> Learner:
    deepest = min(max(round(math.log2(shape.rows)) - 5, 4), 9)
    table: dict[str, tuple[Any, ...]] = {
        "n_estimators": (_count(30, 300),),
        "learning_rate": (_log(0.03, 0.2), 0.07, 0.07),
        "max_depth": (Integer(2, deepest), 3, deepest),
        "min_child_weight": (_log(0.3, 20), 3.0, 1.0),
        "min_samples_leaf": (_count(1, 40), 10, 5),
        "subsample": (Real(0.5, 1), 0.8, 0.8),
        **dict.fromkeys(["colsample_bytree", "max_features"], _columns(shape)),
    }
    return Learner(table, _XGBOOST if "booster" in own else _NO_DEPTH)


def _boosted_forest(own: Params, shape: Shape) -> Learner:
    return Learner({"max_depth": (Integer(3, 12),), "colsample_bynode": (Real(0.2, 1),)}, _XGBOOST)


def _forest(own: Params, shape: Shape) -> Learner:
    """More trees never hurt, so their number is the user's to choose."""
    table = {"max_features": (Real(0.1, 1), 0.35, 0.35), "min_samples_leaf": (_count(1, 20), 1, 5)}
    return Learner(table, _NO_DEPTH)


def _tree(own: Params, shape: Shape) -> Learner:
    least = _count(1, min(shape.rows // 20, 100))
    table = {"max_depth": (_count(3, 20), 6), "min_samples_leaf": (least, least.high // 5 + 1)}
    return Learner(table, _NO_DEPTH)


def _neighbours(own: Params, shape: Shape) -> Learner:
    most = _count(1, min(shape.rows // 5, 40))
    table = {
        "n_neighbors": (most, most.high // 3 + 1),
        "weights": (["uniform", "distance"], "distance"),
    }
    return Learner(table | ({"p": ([1, 2], 1)} if own.get("metric") == "minkowski" else {}), {})


def _svm(own: Params, shape: Shape) -> Learner:
    unit = shape.target_scale if "epsilon" in own else 1.0
    table: dict[str, tuple[Any, ...]] = {
        "C": (_log(0.1, 100, unit), 10 * unit, 3 * unit),
        "nu": (Real(0.05, 0.5),),
        "epsilon": (_log(0.01, 0.5, unit), 0.1 * unit, 0.1 * unit),
    }
    if (kernel := own.get("kernel", "linear")) == "linear":
        return Learner(table | {"C": (_log(1e-3, 1, unit / shape.variance),)}, {})
    if kernel not in ("rbf", "poly", "sigmoid"):
        return Learner(table, {})
    gamma = 1 / shape.columns / shape.pooled_variance
    table["gamma"] = _log(0.03, 3, gamma), gamma, gamma / 5
    return Learner(table, {"gamma": 1 / shape.columns if own.get("gamma") == "auto" else gamma})


def _network(own: Params, shape: Shape) -> Learner:
    table: dict[str, tuple[Any, ...]] = {"alpha": (_log(1e-4, 3), 0.03, 1.0)}
    if own.get("solver") != "lbfgs":
        table["learning_rate_init"] = _log(1e-3, 0.03), 0.01, 0.005
    layers = np.ravel(own.get("hidden_layer_sizes", ())).tolist()
    if len(layers) != 1:
        return Learner(table, {})
    width = layers[0]
    table["hidden_layer_sizes"] = _count(16, 256), width, width
    return Learner(table, {"hidden_layer_sizes": width, "batch_size": min(200, shape.rows)})


def _logistic(own: Params, shape: Shape) -> Learner:
    """scikit-learn 1.10 has `alpha`, which is 1 / C and counts only while `C` is not set."""
    if is_number(own.get("C")):
        return Learner({"C": (_log(1e-3, 10, 1 / shape.variance),)}, {})
    return Learner({"alpha": (_log(0.1, 1e3, shape.variance),)}, {})


def _lasso(own: Params, shape: Shape) -> Learner:
    unit = shape.target_scale * shape.variance**0.5
    return Learner(
        {"alpha": (_log(1e-4, 0.1, unit), 0.003 * unit), "l1_ratio": (Real(0.1, 1),)}, {}
    )


def _plain(**ranges: Any) -> Callable[[Params, Shape], Learner]:
    return lambda own, shape: Learner({name: (each,) for name, each in ranges.items()}, {})


# By the name of a class, or of one of its bases, without "Classifier" or "Regressor".
_LEARNERS: dict[str, Callable[[Params, Shape], Learner]] = {
    "HistGradientBoosting": _boosting,
    "LGBMModel": _lightgbm,
    **dict.fromkeys(["XGBModel", "GradientBoosting"], _boosting_by_depth),
    "XGBRF": _boosted_forest,
    "AdaBoost": _plain(n_estimators=_count(30, 300), learning_rate=_log(0.05, 1)),
    "Bagging": _plain(max_features=Real(0.3, 1), max_samples=Real(0.3, 1)),
    **dict.fromkeys(["RandomForest", "ExtraTrees"], _forest),
    "DecisionTree": _tree,
    "KNeighbors": _neighbours,
    **dict.fromkeys(["SVC", "SVR", "NuSVC", "NuSVR", "LinearSVC", "LinearSVR"], _svm),
    "MLP": _network,
    "LogisticRegression": _logistic,
    "Ridge": lambda own, shape: Learner({"alpha": (_log(0.01, 100, shape.variance),)}, {}),
    "ElasticNet": _lasso,  # of which Lasso is a subclass
    "SGD": _plain(alpha=_log(1e-6, 1e-2)),
    "Huber": _plain(alpha=_log(1e-4, 10), epsilon=Real(1.1, 2)),
    **dict.fromkeys(["Poisson", "Gamma", "Tweedie", "Quantile"], _plain(alpha=_log(1e-4, 1))),
    **dict.fromkeys(["MultinomialNB", "BernoulliNB", "ComplementNB"], _plain(alpha=_log(0.01, 3))),
    "PCA": lambda own, shape: Learner({}, {"n_components": min(shape.columns, shape.rows // 2)}),
}
