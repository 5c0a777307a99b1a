"""Optuna studies that go beyond a fixed box. Each objective is minimised, and gets a phase."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
import optuna
from sklearn.datasets import load_diabetes, load_digits, make_friedman1
from sklearn.ensemble import GradientBoostingRegressor
from sklearn.kernel_ridge import KernelRidge
from sklearn.linear_model import Ridge
from sklearn.metrics import log_loss, mean_squared_error
from sklearn.neighbors import KNeighborsRegressor
from sklearn.neural_network import MLPClassifier, MLPRegressor
from sklearn.preprocessing import scale
from sklearn.svm import SVR
from sklearn.tree import DecisionTreeRegressor


@dataclass
class Study:
    """The objective is told whether the first `narrow_trials` are over."""

    kind: str
    objective: Callable[[optuna.Trial, bool], float]
    pruner: Callable[[], optuna.pruners.BasePruner] = optuna.pruners.NopPruner
    narrow_trials: int = 0


@cache
def halves(name: str) -> tuple[np.ndarray, ...]:
    if name == "digits":
        X, y = load_digits(return_X_y=True)
        return X[:600] / 16, y[:600], X[1200:] / 16, y[1200:]
    if name == "diabetes":
        X, y = map(scale, load_diabetes(return_X_y=True))
    else:
        X, y = map(scale, make_friedman1(700, 7, noise=0.5, random_state=0))
    return X[::2], y[::2], X[1::2], y[1::2]


def error(model, name: str = "friedman") -> float:
    X, y, held_X, held_y = halves(name)
    return mean_squared_error(held_y, model.fit(X, y).predict(held_X))


def pressure_vessel(trial: optuna.Trial, _: bool) -> float:
    """As in Coello (2000). The best known cost is 6059.7."""
    shell, head = (trial.suggest_float(n, 0.0625, 6.1875, step=0.0625) for n in ("shell", "head"))
    radius, length = (trial.suggest_float(name, 10, 200) for name in ("radius", "length"))
    trial.set_constraint("shell", 0.0193 * radius - shell)
    trial.set_constraint("head", 0.00954 * radius - head)
    trial.set_constraint("volume", 1_296_000 - np.pi * radius**2 * (length + 4 / 3 * radius))
    material = 0.6224 * shell * radius * length + 1.7781 * head * radius**2
    return material + 3.1661 * shell**2 * length + 19.84 * shell**2 * radius


def boosting(trial: optuna.Trial, trees: int, **options) -> GradientBoostingRegressor:
    return GradientBoostingRegressor(
        n_estimators=trees,
        learning_rate=trial.suggest_float("rate", 1e-3, 1, log=True),
        max_depth=trial.suggest_int("depth", 1, 8),
        min_samples_leaf=trial.suggest_int("leaf", 1, 60, log=True),
        subsample=trial.suggest_float("subsample", 0.2, 1),
        random_state=0,
        **options,
    )


def small_boosting(trial: optuna.Trial, _: bool) -> float:
    model = boosting(trial, trial.suggest_int("trees", 5, 100, log=True))
    value = error(model)
    nodes = sum(tree.tree_.node_count for tree in model.estimators_.ravel())
    trial.set_constraint("nodes", nodes - 300)
    return value


def model_choice(trial: optuna.Trial, _: bool) -> float:
    kind = trial.suggest_categorical("model", ["ridge", "neighbours", "tree", "svr"])
    if kind == "ridge":
        return error(Ridge(trial.suggest_float("alpha", 1e-3, 1e3, log=True)))
    if kind == "neighbours":
        weights = trial.suggest_categorical("weights", ["uniform", "distance"])
        return error(KNeighborsRegressor(trial.suggest_int("k", 1, 50, log=True), weights=weights))
    if kind == "tree":
        depth, leaf = trial.suggest_int("depth", 1, 12), trial.suggest_int("leaf", 1, 30)
        return error(DecisionTreeRegressor(max_depth=depth, min_samples_leaf=leaf, random_state=0))
    model = SVR(
        C=trial.suggest_float("C", 1e-2, 1e3, log=True),
        kernel=trial.suggest_categorical("kernel", ["linear", "rbf", "poly"]),
        max_iter=20_000,
    )
    if model.kernel != "linear":
        model.gamma = trial.suggest_float("gamma", 1e-3, 1, log=True)
    if model.kernel == "poly":
        model.degree, model.coef0 = trial.suggest_int("degree", 2, 5), 1
    return error(model)


def layers(trial: optuna.Trial, _: bool) -> float:
    count = trial.suggest_int("layers", 1, 3)
    model = MLPRegressor(
        hidden_layer_sizes=[trial.suggest_int(f"units{i}", 2, 48, log=True) for i in range(count)],
        activation=trial.suggest_categorical("activation", ["relu", "tanh"]),
        solver=trial.suggest_categorical("solver", ["adam", "lbfgs"]),
        alpha=trial.suggest_float("alpha", 1e-5, 10, log=True),
        max_iter=50,
        random_state=0,
    )
    if model.solver == "adam":
        model.learning_rate_init = trial.suggest_float("rate", 1e-4, 0.3, log=True)
    return error(model)


def widened_svr(trial: optuna.Trial, is_wide: bool) -> float:
    return error(
        SVR(
            C=trial.suggest_float("C", 1e-2, 1e3 if is_wide else 0.3, log=True),
            gamma=trial.suggest_float("gamma", 1e-4 if is_wide else 0.3, 10, log=True),
            epsilon=trial.suggest_float("epsilon", 1e-3, 1, log=True),
        )
    )


def widened_lengths(trial: optuna.Trial, is_wide: bool) -> float:
    """A kernel with a length for each of six features."""
    X, y, held_X, held_y = halves("diabetes")
    high = 100 if is_wide else 1
    lengths = [trial.suggest_float(f"length{i}", 0.1, high, log=True) for i in range(6)]
    model = KernelRidge(trial.suggest_float("alpha", 1e-3, 10, log=True), kernel="rbf", gamma=1)
    model.fit(X[:, :6] / lengths, y)
    return mean_squared_error(held_y, model.predict(held_X[:, :6] / lengths))


def reported(trial: optuna.Trial, losses) -> float:
    for step, loss in enumerate(losses, start=1):
        trial.report(loss, step)
        if trial.should_prune():
            raise optuna.TrialPruned
    return loss


def pruned_network(trial: optuna.Trial, _: bool) -> float:
    X, y, held_X, held_y = halves("digits")
    model = MLPClassifier(
        hidden_layer_sizes=trial.suggest_int("units", 4, 64, log=True),
        learning_rate_init=trial.suggest_float("rate", 1e-5, 1, log=True),
        alpha=trial.suggest_float("alpha", 1e-6, 10, log=True),
        batch_size=trial.suggest_int("batch", 32, 256, log=True),
        random_state=0,
    )
    epochs = (model.partial_fit(X, y, classes=range(10)) for _ in range(9))
    return reported(trial, (log_loss(held_y, each.predict_proba(held_X)) for each in epochs))


def pruned_boosting(trial: optuna.Trial, _: bool) -> float:
    model = boosting(trial, 10, warm_start=True)
    return reported(trial, (error(model.set_params(n_estimators=n)) for n in range(10, 61, 10)))


def knots(trial: optuna.Trial, _: bool) -> float:
    """A broken line through a curve. Each knot's range begins at the knot before."""
    places = [0.0]
    for number in range(5):
        places.append(trial.suggest_float(f"knot{number}", places[-1], 1))
    grid, ends = np.linspace(0, 1, 200), np.array([*places, 1])
    return float(np.mean((np.interp(grid, ends, np.sin(6 * ends**2)) - np.sin(6 * grid**2)) ** 2))


STUDIES = {
    "pressure vessel": Study("constrained", pressure_vessel),
    "boosting within 300 nodes": Study("constrained", small_boosting),
    "choice of model": Study("conditional", model_choice),
    "number of layers": Study("conditional", layers),
    "SVR": Study("widened", widened_svr, narrow_trials=20),
    "kernel lengths": Study("widened", widened_lengths, narrow_trials=20),
    "network, Hyperband": Study(
        "pruned", pruned_network, lambda: optuna.pruners.HyperbandPruner(1, 9)
    ),
    "boosting, median rule": Study("pruned", pruned_boosting, optuna.pruners.MedianPruner),
    "ordered knots": Study("dependent ranges", knots),
}
