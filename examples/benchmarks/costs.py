"""Simulated costs: what `cost=` saves, and how well AracoSearchCV keeps 32 workers busy."""

from __future__ import annotations

import time
import zlib
from typing import Any

import numpy as np
from joblib import parallel_config
from scipy import stats
from sklearn.base import BaseEstimator
from sklearn.model_selection import RandomizedSearchCV
from store import argument_parser, print_table

from araco_opt import AracoSearchCV, Integer, Real, benchmarks, compare

# Functions on the unit box whose minimum is 0, with their number of variables and a target.
FUNCTIONS = {
    "Branin": (lambda u: benchmarks.branin(15 * u - [5, 0]) - 0.397887, 2, 1e-2),
    "Hartmann 3": (lambda u: benchmarks.hartmann(u) + 3.86278, 3, 1e-2),
    "Rosenbrock 3": (lambda u: benchmarks.rosenbrock(4 * u - 2), 3, 1e-1),
    "Levy 4": (lambda u: benchmarks.levy(7 * u - 3), 4, 1e-2),
}
DEVELOPMENT = {
    "Booth": (lambda u: benchmarks.booth(20 * u - 10), 2, 1e-3),
    "camel": (lambda u: benchmarks.six_hump_camel(5 * u - 2.8) + 1.0316284, 2, 1e-2),
    "Zakharov 4": (lambda u: benchmarks.zakharov(5 * u - 2), 4, 1e-2),
}
# The costly variable, and the cost at a value of it.
KINDS = {
    "exponential": (Real(0, 1, grow=False), lambda value: 100**value),
    "falling": (Real(0, 1, grow=False), lambda value: 100 - 99 * value),
    "a count": (Integer(10, 1000, log=True, grow=False), lambda value: value / 10),
}


def simulate(point: dict[str, float], name: str, kind: str, gain: float) -> dict[str, float]:
    """The costliest value lowers the loss by `gain`."""
    function, dimension, _ = (FUNCTIONS | DEVELOPMENT)[name]
    cost = KINDS[kind][1](point["work"])
    loss = function(np.array([point[f"u{i}"] for i in range(dimension)]))
    return {"loss": loss + gain * (1 - np.log10(cost) / 2), "cost": cost}


def cost_to_target(functions: dict[str, Any], gain: float, flags: Any) -> None:
    problems = {
        (name, kind): {
            "fun": simulate,
            "args": (name, kind, gain),
            "domain": {f"u{i}": Real(0, 1, grow=False) for i in range(dimension)} | {"work": work},
            "target": target,
        }
        for name, (_, dimension, target) in functions.items()
        for kind, (work, _) in KINDS.items()
    }
    methods = {"without": {}, "with": {"cost": "cost"}}
    options = {"n_runs": flags.seeds, "max_evals": 150, "n_jobs": flags.n_jobs, "random_state": 0}
    runs, rows, ratios = compare(problems, methods, objective="loss", **options).experiments, [], []
    for name in problems:
        spent = [
            np.median([r.history["cost"].sum() for r in runs[name, m].results]) for m in methods
        ]
        cells = (
            f"{s:.0f} ({runs[name, m].success_rate:.0%})"
            for s, m in zip(spent, methods, strict=True)
        )
        ratios.append(spent[1] / spent[0])
        rows.append([", ".join(name), *cells, f"{ratios[-1]:.2f}"])
    title = "Median cost (success), costly end " + ("best" if gain else "no better")
    print_table([title, *methods, "ratio"], rows)
    rates = [np.mean([runs[name, method].success_rate for name in problems]) for method in methods]
    mean = stats.gmean(ratios)
    print(f"Geometric mean ratio {mean:.2f}; success {rates[0]:.0%} and {rates[1]:.0%}\n")


class Sleeper(BaseEstimator):
    """A fit takes 0.25 to 0.75 seconds, by a checksum of its parameters."""

    def __init__(self, a: float = 0, b: float = 0, c: float = 0, d: float = 0) -> None:
        self.a, self.b, self.c, self.d = a, b, c, d

    def fit(self, X: Any, y: Any = None) -> Sleeper:
        time.sleep(0.25 + zlib.crc32(repr(self).encode()) / 2**33)
        return self

    def score(self, X: Any, y: Any = None) -> float:
        return -benchmarks.levy(7 * np.array([self.a, self.b, self.c, self.d]) - 3)


def many_workers(flags: Any) -> None:
    searches: dict[str, Any] = {
        "RandomizedSearchCV": (RandomizedSearchCV, {}),
        '`batch_size="auto"`': (AracoSearchCV, {"batch_size": "auto"}),
        "the same, with `prune=True`": (AracoSearchCV, {"batch_size": "auto", "prune": True}),
    }
    space, rows = dict.fromkeys("abcd", stats.uniform()), []
    for name, (kind, options) in searches.items():
        figures = []
        for seed in range(5):
            search = kind(Sleeper(), space, n_iter=64, n_jobs=32, refit=False, random_state=seed)
            started = time.monotonic()
            with parallel_config("threading"):
                search.set_params(**options).fit(np.zeros((10, 1)))
            figures.append([time.monotonic() - started, -search.best_score_])
        rows.append([name, *(f"{each:.2g}" for each in np.median(figures, axis=0))])
    print_table(["32 workers, 64 candidates, 5 folds", "seconds", "best loss"], rows)


if __name__ == "__main__":
    parser = argument_parser(__doc__)
    parser.add_argument("part", nargs="?", choices=["cost", "workers"], help="default: both")
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--development", action="store_true", help="use the unreported functions")
    flags = parser.parse_args()
    for gain in (0, 1) if flags.part != "workers" else ():
        cost_to_target(DEVELOPMENT if flags.development else FUNCTIONS, gain, flags)
    if flags.part != "cost":
        many_workers(flags)
