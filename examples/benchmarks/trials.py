"""Imperfect trials: how much of a run's accuracy is left when results are incomplete or imposed.

Each cell is the median, over the seeds, of the answer's true loss above the best possible one.
"""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
from store import argument_parser, print_table, run_jobs

from araco_opt import AracoOptimizer, SumOfSquares

DIMENSION, RADIUS, CALLS = 5, 0.2, 80
GOALS: dict[str, dict[str, Any]] = {
    "value": {"objective": "f"},
    "limits": {"objective": "f", "subject_to": {"c": (None, 0.02)}},
    "residuals": {"objective": SumOfSquares("r")},
}


def beyond_a_limit(method: str, goal: str, seed: int) -> float:
    """The feasible region is a ball of 0.2% of the box, and the optimum lies on its edge."""
    rng = np.random.default_rng(seed)
    centre, direction = rng.uniform(0.2, 0.8, DIMENSION), rng.normal(size=DIMENSION)
    ideal = centre + direction / np.linalg.norm(direction)
    options = GOALS[goal] | {"subject_to": {"drift": (None, RADIUS**2)}}
    optimizer = AracoOptimizer(
        bounds=[(0, 1)] * DIMENSION, max_evals=CALLS, random_state=seed, **options
    )
    while not optimizer.done:
        (x,) = optimizer.ask()
        outputs = {
            "f": np.sum((x - ideal) ** 2),
            "r": x - ideal,
            "drift": np.sum((x - centre) ** 2),
        }
        if method != "all outputs" and outputs["drift"] > RADIUS**2:
            outputs |= {"f": np.nan, "r": np.nan}
        is_lost = method == "no output" and outputs["drift"] > RADIUS**2
        optimizer.tell(x, [None if is_lost else outputs])
    result = optimizer.result()
    return result.fun - (1 - RADIUS) ** 2 if result.feasible else np.inf


def with_a_condition(method: str, goal: str, seed: int) -> float:
    """The best recipe moves with the first variable. Each is judged at the last batch's value."""
    rng = np.random.default_rng(seed)
    start, drift = rng.uniform(0.3, 0.7, DIMENSION - 1), rng.uniform(-0.3, 0.3, DIMENSION - 1)
    conditions = np.full(CALLS // 4, 0.6) if method == "one value" else rng.random(CALLS // 4)

    def simulate(x: np.ndarray) -> dict[str, Any]:
        offsets = np.sinh(2 * (x[1:] - start - drift * (x[0] - 0.5))) / 2
        return {"f": offsets @ offsets + x[0] / 10, "r": offsets, "c": offsets.sum()}

    optimizer = AracoOptimizer(bounds=[(0, 1)] * DIMENSION, random_state=seed, **GOALS[goal])
    for condition in conditions:
        asked = optimizer.ask(4, fixed=None if method == "overwritten" else {0: condition})
        made = np.column_stack([np.full(len(asked), condition), asked[:, 1:]])
        optimizer.tell(made, list(map(simulate, made)), asked=asked)
    history = optimizer.result().history
    rows = np.column_stack([history[f"x{column}"] for column in range(DIMENSION)])
    calls = [simulate(x) for x in rows[rows[:, 0] == conditions[-1]]]
    counted = [call for call in calls if goal != "limits" or call["c"] <= 0.02]
    return min((float(call["r"] @ call["r"]) for call in counted), default=np.inf)


CASES = {
    "beyond a limit, calls give": (beyond_a_limit, ("all outputs", "the limit alone", "no output")),
    "a condition for each batch": (with_a_condition, ("one value", "fixed", "overwritten")),
}


def run(method: str, case: str, goal: str, seed: int) -> float:
    warnings.simplefilter("ignore")
    return CASES[case][0](method, goal, seed)


def main() -> None:
    parser = argument_parser(__doc__)
    parser.add_argument("--first-seed", type=int, default=100)
    flags = parser.parse_args()
    seeds = range(flags.first_seed, flags.first_seed + 10)
    for case, (function, methods) in CASES.items():
        goals = [goal for goal in GOALS if goal != "limits" or function is with_a_condition]
        jobs = [(method, case, goal, s) for method in methods for goal in goals for s in seeds]
        losses = list(run_jobs("trials", run, jobs, flags).values())
        medians = np.median(np.reshape(losses, (len(methods), len(goals), -1)), axis=2)
        rows = [
            [m, *(f"{each:.1g}" for each in row)] for m, row in zip(methods, medians, strict=True)
        ]
        print_table([case, *goals], rows)


if __name__ == "__main__":
    main()
