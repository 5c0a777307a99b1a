"""Two searches that start in the wrong place: a function, and a scikit-learn pipeline."""

import numpy as np
from sklearn.datasets import load_digits
from sklearn.decomposition import PCA
from sklearn.model_selection import train_test_split
from sklearn.pipeline import Pipeline
from sklearn.svm import SVC

from araco_opt import AracoOptimizer, AracoSearchCV, Integer, Real


def valley(point: np.ndarray) -> float:
    """A curved valley whose lowest point is (1, 1)."""
    x, y = point
    return float(100 * (y - x**2) ** 2 + (1 - x) ** 2)


def solve_by_ask_and_tell() -> None:
    optimizer = AracoOptimizer([(10, 20), (-30, -20)], target=1e-8, max_evals=500, random_state=0)
    while not optimizer.done:
        points = optimizer.ask()
        optimizer.tell(points, [valley(point) for point in points])
    result = optimizer.result()
    print("A function, from x in [10, 20] and y in [-30, -20]")
    print(f"  f({result.x[0]:.4f}, {result.x[1]:.4f}) = {result.fun:.1e} in {result.nfev} calls")


def tune_a_pipeline() -> None:
    images, digits = load_digits(return_X_y=True)
    train_x, test_x, train_y, test_y = train_test_split(images, digits, random_state=0)
    pipeline = Pipeline([("pca", PCA(random_state=0)), ("svc", SVC())])
    too_narrow = {
        "pca__n_components": Integer(3, 6, bounds=(1, 64)),
        "svc__C": Real(0.01, 0.1, log=True),
        "svc__gamma": Real(1e-5, 1e-4, log=True),
    }
    search = AracoSearchCV(pipeline, too_narrow, n_iter=30, cv=3, random_state=0)
    search.fit(train_x, train_y)
    print("A pipeline on the digits, from ranges that are too narrow")
    for name, value in search.best_params_.items():
        print(f"  {name} = {value:.3g}, from {search.search_ranges_[name]['start']}")
    held_out = search.score(test_x, test_y)
    print(f"  accuracy: {search.best_score_:.3f} cross-validated, {held_out:.3f} held out")


if __name__ == "__main__":
    solve_by_ask_and_tell()
    tune_a_pipeline()
