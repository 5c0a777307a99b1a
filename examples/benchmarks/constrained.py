"""Two engineering designs whose optima lie where several constraints meet.

The problems and their best known values are as in Coello (2000) and later comparisons.
"""

from __future__ import annotations

import numpy as np
from store import argument_parser, print_table, run_jobs

from araco_opt import minimize

CALLS, SEEDS = 500, range(10, 60)


def spring_weight(x: np.ndarray) -> float:
    wire, coil, turns = x
    return (turns + 2) * coil * wire**2


def spring_margins(x: np.ndarray) -> list[float]:
    wire, coil, turns = x
    shear = (4 * coil**2 - wire * coil) / (12566 * (coil * wire**3 - wire**4))
    return [
        coil**3 * turns / (71785 * wire**4) - 1,
        1 - shear - 1 / (5108 * wire**2),
        140.45 * wire / (coil**2 * turns) - 1,
        1 - (wire + coil) / 1.5,
    ]


def beam_cost(x: np.ndarray) -> float:
    weld, length, height, thickness = x
    return 1.10471 * weld**2 * length + 0.04811 * height * thickness * (14 + length)


def beam_margins(x: np.ndarray) -> list[float]:
    weld, length, height, thickness = x
    load, span, young, rigidity = 6000, 14, 30e6, 12e6
    radius = np.hypot(length / 2, (weld + height) / 2)
    inertia = 2 * np.sqrt(2) * weld * length * (length**2 / 12 + ((weld + height) / 2) ** 2)
    direct, torsion = (
        load / (np.sqrt(2) * weld * length),
        load * (span + length / 2) * radius / inertia,
    )
    shear = np.sqrt(direct**2 + direct * torsion * length / radius + torsion**2)
    buckling = 4.013 * young * height * thickness**3 / 6 / span**2
    buckling *= 1 - height / (2 * span) * np.sqrt(young / (4 * rigidity))
    return [
        13600 - shear,
        30000 - 6 * load * span / (thickness * height**2),
        thickness - weld,
        5 - 0.10471 * weld**2 - 0.04811 * height * thickness * (14 + length),
        weld - 0.125,
        0.25 - 4 * load * span**3 / (young * height**3 * thickness),
        buckling - load,
    ]


PROBLEMS = {
    "spring": (spring_weight, spring_margins, [(0.05, 2), (0.25, 1.3), (2, 15)], 0.012665),
    "welded beam": (beam_cost, beam_margins, [(0.1, 2), (0.1, 10), (0.1, 10), (0.1, 2)], 1.724852),
}


def run(strategy: str, name: str, seed: int) -> tuple[bool, int, int]:
    """Return whether the run came within 1%, its calls, and how many were infeasible."""
    cost, margins, bounds, best = PROBLEMS[name]
    infeasible = []

    def objective(x: np.ndarray) -> float:
        infeasible.append(min(margins(x)) < 0)
        return cost(x)

    options = {"max_evals": CALLS, "target": 1.01 * best, "random_state": seed}
    result = minimize(objective, bounds=bounds, constraints=margins, strategy=strategy, **options)
    return result.success, result.nfev, int(sum(infeasible))


if __name__ == "__main__":
    jobs = [("guided", name, seed) for name in PROBLEMS for seed in SEEDS]
    results = run_jobs("constrained", run, jobs, argument_parser(__doc__).parse_args())
    rows = []
    for name in PROBLEMS:
        solved, calls, infeasible = np.transpose([results["guided", name, seed] for seed in SEEDS])
        figures = (
            f"{solved.sum()} of {len(SEEDS)}",
            f"{np.median(calls):g}",
            calls.max(),
            infeasible.sum(),
        )
        rows.append([name, *map(str, figures)])
    print_table(["Problem", "Within 1%", "Median calls", "Most calls", "Infeasible calls"], rows)
