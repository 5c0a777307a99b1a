"""Two engineering designs whose optima lie where several constraints meet.

The problems and their best known values are as in Coello (2000) and later comparisons.
"""

from __future__ import annotations

import numpy as np
from store import argument_parser, print_table, run_method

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


if __name__ == "__main__":
    problems = {
        name: {"fun": cost, "constraints": margins, "bounds": bounds, "target": 1.01 * best}
        | {"max_evals": CALLS, "seeds": SEEDS}
        for name, (cost, margins, bounds, best) in PROBLEMS.items()
    }
    flags, rows = argument_parser(__doc__).parse_args(), []
    for name, runs in zip(
        problems, run_method("constrained", problems, "guided", {}, flags), strict=True
    ):
        solved = f"{sum(runs.columns['success'])} of {len(SEEDS)}"
        columns = [f"x{i}" for i in range(len(problems[name]["bounds"]))]
        points = np.vstack([np.transpose([r.history[c] for c in columns]) for r in runs.results])
        infeasible = sum(min(problems[name]["constraints"](x)) < 0 for x in points)
        rows.append([name, solved, f"{runs.median_nfev:g}", max(runs.columns["nfev"]), infeasible])
    print_table(["Problem", "Within 1%", "Median calls", "Most calls", "Infeasible calls"], rows)
