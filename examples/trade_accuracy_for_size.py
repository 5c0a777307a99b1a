"""Trade a random forest's accuracy against its size, and draw the front. It needs matplotlib."""

import argparse

from sklearn.datasets import load_digits
from sklearn.ensemble import RandomForestClassifier
from sklearn.model_selection import train_test_split

from araco_opt import Integer, Real, minimize, plot

TRAIN_X, TEST_X, TRAIN_Y, TEST_Y = train_test_split(*load_digits(return_X_y=True), random_state=0)
DOMAIN = {  # small forests, which the more accurate part of the front leaves behind
    "n_estimators": Integer(2, 6, log=True, bounds=(1, 100)),
    "max_leaf_nodes": Integer(8, 24, log=True, bounds=(2, 1000)),
    "max_features": Real(0.05, 0.3, log=True, bounds=(0.02, 1)),
    "criterion": ["gini", "entropy"],
}


def train(point: dict) -> dict[str, float]:
    forest = RandomForestClassifier(**point, random_state=0).fit(TRAIN_X, TRAIN_Y)
    nodes = sum(tree.tree_.node_count for tree in forest.estimators_)
    return {"nodes": nodes, "accuracy": forest.score(TEST_X, TEST_Y)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--calls", type=int, default=60)
    result = minimize(
        train,
        DOMAIN,
        objective={"nodes": "minimize", "accuracy": "maximize"},
        subject_to={"accuracy": (0.7, None)},
        max_evals=parser.parse_args().calls,
        random_state=0,
    )
    print(result)
    ax = plot.pareto(result)
    ax.set_xscale("log")
    ax.figure.savefig("front.png")


if __name__ == "__main__":
    main()
