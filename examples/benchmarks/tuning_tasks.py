"""Hyperparameter tasks on scikit-learn's bundled data.

Each has right ranges, and wrong ones: narrow, and one to three decades off in its log parameters.
The data are cut down so that the benchmark runs on a small machine.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn import datasets
from sklearn.ensemble import (
    ExtraTreesRegressor,
    GradientBoostingClassifier,
    GradientBoostingRegressor,
    RandomForestClassifier,
)
from sklearn.kernel_ridge import KernelRidge
from sklearn.linear_model import ElasticNet, SGDClassifier, SGDRegressor
from sklearn.model_selection import train_test_split
from sklearn.neural_network import MLPClassifier, MLPRegressor
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC, SVR, NuSVR
from sklearn.tree import DecisionTreeClassifier

from araco_opt import Integer, Real

_LARGEST_TRAINING_SET = 300


@dataclass
class Task:
    estimator: Any
    data: str
    scoring: str
    right: dict[str, Any]
    off: dict[str, Any]  # the ranges that are wrong
    scaled: bool = True

    @property
    def wrong(self) -> dict[str, Any]:
        return {**self.right, **self.off}

    def split(self, seed: int) -> list[np.ndarray]:
        """Return X_train, X_test, y_train, y_test."""
        features, labels = getattr(datasets, f"load_{self.data}")(return_X_y=True)
        size = min(_LARGEST_TRAINING_SET, int(0.7 * len(labels)))
        strata = None if self.scoring == "r2" else labels
        parts = train_test_split(
            features, labels, train_size=size, random_state=seed, stratify=strata
        )
        if self.scaled:
            scaler = StandardScaler().fit(parts[0])
            parts[:2] = map(scaler.transform, parts[:2])
        return parts


def log(low: float, high: float) -> Real:
    return Real(low, high, log=True)


REPORTED = {
    "SVC, unscaled digits": Task(
        SVC(),
        "digits",
        "accuracy",
        {"C": log(1e-2, 1e3), "gamma": log(1e-6, 1e-1)},
        {"C": log(1e-3, 1e-2), "gamma": log(0.1, 1)},
        scaled=False,
    ),
    "SVC, breast cancer": Task(
        SVC(max_iter=20_000),
        "breast_cancer",
        "roc_auc",
        {"C": log(1e-3, 1e3), "gamma": log(1e-5, 10), "kernel": ["rbf", "sigmoid", "poly"]},
        {"C": log(1e-3, 1e-2), "gamma": log(1, 10)},
    ),
    "SVR, diabetes": Task(
        SVR(max_iter=20_000),
        "diabetes",
        "r2",
        {"C": log(0.1, 1e4), "gamma": log(1e-4, 1), "epsilon": log(0.1, 100)},
        {"C": log(0.1, 1), "gamma": log(1, 10), "epsilon": log(0.1, 1)},
    ),
    "Boosting, diabetes": Task(
        GradientBoostingRegressor(random_state=0),
        "diabetes",
        "r2",
        {
            "learning_rate": log(1e-2, 1),
            "n_estimators": Integer(5, 25),
            "max_depth": Integer(1, 5),
            "min_samples_leaf": Integer(1, 60, log=True),
            "subsample": Real(0.3, 1),
            "max_features": Real(0.1, 1),
            "min_impurity_decrease": log(1e-2, 1e4),
            "max_leaf_nodes": Integer(2, 16),
        },
        {"learning_rate": log(1e-3, 1e-2), "n_estimators": Integer(2, 4)},
    ),
    "Forest, breast cancer": Task(
        RandomForestClassifier(n_estimators=8, random_state=0),
        "breast_cancer",
        "neg_brier_score",
        {
            "max_features": Real(0.05, 1),
            "min_samples_leaf": Integer(1, 50, log=True),
            "max_depth": Integer(1, 10),
            "ccp_alpha": log(1e-4, 0.3),
            "criterion": ["gini", "entropy"],
        },
        {"ccp_alpha": log(0.1, 1), "min_samples_leaf": Integer(30, 60, log=True)},
    ),
    "Elastic net, diabetes": Task(
        ElasticNet(),
        "diabetes",
        "r2",
        {"alpha": log(1e-3, 100), "l1_ratio": Real(0.01, 1)},
        {"alpha": log(100, 1000)},
    ),
    "SGD, breast cancer": Task(
        SGDClassifier(penalty="elasticnet", max_iter=20, tol=None, random_state=0),
        "breast_cancer",
        "roc_auc",
        {
            "alpha": log(1e-6, 1),
            "eta0": log(1e-5, 1),
            "l1_ratio": Real(0, 1),
            "loss": ["hinge", "log_loss", "modified_huber"],
            "learning_rate": ["constant", "invscaling"],
        },
        {"alpha": log(1, 10), "eta0": log(1e-5, 1e-4)},
    ),
    "MLP, wine": Task(
        MLPClassifier(max_iter=20, random_state=0),
        "wine",
        "neg_log_loss",
        {
            "learning_rate_init": log(1e-4, 1),
            "alpha": log(1e-5, 10),
            "hidden_layer_sizes": Integer(2, 64, log=True),
            "activation": ["relu", "tanh", "logistic"],
        },
        {"learning_rate_init": log(1e-5, 1e-4), "alpha": log(1, 10)},
    ),
}

# For trying out changes to the strategy. These tasks are not reported.
DEVELOPMENT = {
    "SVC, unscaled wine": Task(
        SVC(max_iter=20_000),
        "wine",
        "accuracy",
        {"C": log(1e-2, 1e5), "gamma": log(1e-8, 1e-1)},
        {"C": log(1e-2, 1e-1), "gamma": log(0.1, 1)},
        scaled=False,
    ),
    "SVC, scaled digits": Task(
        SVC(max_iter=20_000),
        "digits",
        "accuracy",
        {"C": log(1e-3, 1e3), "gamma": log(1e-5, 1), "kernel": ["rbf", "sigmoid", "poly"]},
        {"C": log(1e-3, 1e-2), "gamma": log(1, 10)},
    ),
    "Kernel ridge, diabetes": Task(
        KernelRidge(),
        "diabetes",
        "r2",
        {"alpha": log(1e-4, 100), "gamma": log(1e-4, 1), "kernel": ["rbf", "laplacian"]},
        {"alpha": log(10, 100), "gamma": log(1, 10)},
    ),
    "Tree, digits": Task(
        DecisionTreeClassifier(random_state=0),
        "digits",
        "accuracy",
        {
            "max_depth": Integer(2, 15),
            "min_samples_leaf": Integer(1, 30, log=True),
            "max_features": Real(0.05, 1),
            "ccp_alpha": log(1e-4, 0.1),
            "criterion": ["gini", "entropy"],
        },
        {"ccp_alpha": log(0.1, 1)},
    ),
    "Extra trees, diabetes": Task(
        ExtraTreesRegressor(n_estimators=4, random_state=0),
        "diabetes",
        "r2",
        {
            "max_features": Real(0.1, 1),
            "min_samples_leaf": Integer(1, 50, log=True),
            "max_depth": Integer(1, 12),
            "ccp_alpha": log(0.1, 1e3),
            "bootstrap": [True, False],
        },
        {"ccp_alpha": log(1e3, 1e4)},
    ),
    "NuSVR, diabetes": Task(
        NuSVR(max_iter=5000),
        "diabetes",
        "r2",
        {"C": log(1, 1e4), "gamma": log(1e-4, 1), "nu": Real(0.05, 1)},
        {"C": log(0.1, 1), "gamma": log(1e-5, 1e-4)},
    ),
    "SGD, diabetes": Task(
        SGDRegressor(max_iter=10, tol=None, random_state=0),
        "diabetes",
        "r2",
        {
            "alpha": log(1e-4, 10),
            "eta0": log(1e-4, 1),
            "power_t": Real(0.05, 0.5),
            "penalty": ["l1", "l2"],
        },
        {"alpha": log(10, 100), "eta0": log(1e-5, 1e-4)},
    ),
    "Boosting, breast cancer": Task(
        GradientBoostingClassifier(max_features=3, random_state=0),
        "breast_cancer",
        "neg_brier_score",
        {
            "learning_rate": log(1e-2, 2),
            "n_estimators": Integer(3, 15),
            "max_depth": Integer(1, 4),
            "min_samples_leaf": Integer(1, 60, log=True),
            "subsample": Real(0.3, 1),
            "ccp_alpha": log(1e-6, 1e-2),
        },
        {"learning_rate": log(2e-3, 2e-2), "n_estimators": Integer(2, 4)},
    ),
    "MLP, iris": Task(
        MLPClassifier(max_iter=15, random_state=0),
        "iris",
        "neg_log_loss",
        {
            "learning_rate_init": log(1e-3, 1),
            "alpha": log(1e-5, 10),
            "hidden_layer_sizes": Integer(2, 32, log=True),
            "activation": ["relu", "tanh", "logistic"],
        },
        {"learning_rate_init": log(1e-4, 1e-3), "alpha": log(1, 10)},
    ),
    "MLP, diabetes": Task(
        MLPRegressor(max_iter=15, random_state=0),
        "diabetes",
        "r2",
        {
            "learning_rate_init": log(1e-2, 10),
            "alpha": log(1e-3, 1e3),
            "hidden_layer_sizes": Integer(2, 32, log=True),
            "beta_1": Real(0.1, 0.95),
        },
        {"learning_rate_init": log(1e-3, 1e-2)},
    ),
}
