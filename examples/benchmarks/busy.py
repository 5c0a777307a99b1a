"""The five-second searches of the README and the tutorial, while other programs use every core.

Each search has a new process, so that it pays for starting its workers as a user's script does.
"""

from __future__ import annotations

import argparse
import multiprocessing
import os
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from sklearn.base import clone
from sklearn.datasets import load_digits
from sklearn.decomposition import PCA
from sklearn.model_selection import train_test_split
from sklearn.pipeline import Pipeline
from sklearn.svm import SVC
from store import print_table

from araco_opt import AracoSearchCV, Integer, Real

PIPELINE = Pipeline([("pca", PCA(random_state=0)), ("svc", SVC())])
WRONG_RANGES = {
    "pca__n_components": Integer(3, 6, bounds=(1, 64)),
    "svc__C": Real(0.01, 0.1, log=True),
    "svc__gamma": Real(1e-5, 1e-4, log=True),
}
SEARCHES = {
    "SVC, no space": (SVC(), None),
    "pipeline, no space": (PIPELINE, None),
    "pipeline, wrong ranges": (PIPELINE, WRONG_RANGES),
}


def spin() -> None:
    while True:
        pass


def run(name: str, seed: int) -> tuple[float, float, int]:
    """Return the held-out accuracy, that of the estimator as it is, and the candidates."""
    warnings.simplefilter("ignore")
    X, test_X, y, test_y = train_test_split(*load_digits(return_X_y=True), random_state=seed)
    options = {"max_time": 5, "n_iter": None, "prune": True, "n_jobs": -1, "random_state": seed}
    search = AracoSearchCV(*SEARCHES[name], **options).fit(X, y)
    untuned = clone(search.estimator).fit(X, y).score(test_X, test_y)
    return search.score(test_X, test_y), untuned, len(search.cv_results_["params"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10)
    seeds, context = range(parser.parse_args().seeds), multiprocessing.get_context("spawn")
    for _ in range(os.cpu_count() or 1):
        context.Process(target=spin, daemon=True).start()
    rows = []
    for name in SEARCHES:
        runs = []
        for seed in seeds:
            with ProcessPoolExecutor(1, context) as process:
                runs.append(process.submit(run, name, seed).result())
        tuned, untuned, counts = np.array(runs).T
        accuracies = (f"{each.min():.3f} / {each.mean():.3f}" for each in (tuned, untuned))
        rows.append([name, *accuracies, f"{counts.min():.0f} to {counts.max():.0f}"])
    print_table(["Search", "accuracy, least / mean", "untuned", "candidates"], rows)


if __name__ == "__main__":
    main()
