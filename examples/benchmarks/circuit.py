"""Size the amplifier of examples/size_amplifier.py: limits on outputs, against a penalty."""

from __future__ import annotations

import math
import runpy
from pathlib import Path

import numpy as np
from store import argument_parser, print_table, run_jobs

from araco_opt import minimize

EXAMPLE = runpy.run_path(str(Path(__file__).parent.parent / "size_amplifier.py"))
BUDGETS = 40, 80, 160
# The log of the power, plus this many times the misses: in logs too, but for the phase margin.
PENALTIES = {f"penalty of {weight}": weight for weight in (1.5, 3, 10, 30)}


def run(method: str, seed: int) -> list[float]:
    """Return the least power of a design that meets the limits, after each budget."""
    limits, powers = EXAMPLE["LIMITS"], []

    def simulate(point: dict[str, float]) -> dict[str, float] | float:
        outputs = EXAMPLE["simulate"](point)
        gain, bandwidth, phase = (low for low, _ in limits.values())
        misses = [
            (gain - outputs["gain"]) / 20 * math.log(10),
            math.log(bandwidth / outputs["bandwidth"]),
            1 - outputs["phase_margin"] / phase,
        ]
        missed = np.maximum(misses, 0).sum()
        powers.append(outputs["power"] if missed == 0 else math.inf)
        if method in PENALTIES:
            return math.log(outputs["power"]) + PENALTIES[method] * missed
        return outputs

    goal = {} if method in PENALTIES else {"objective": "power", "subject_to": limits}
    minimize(simulate, EXAMPLE["DOMAIN"], max_evals=BUDGETS[-1], random_state=seed, **goal)
    return [min(powers[:budget]) for budget in BUDGETS]


if __name__ == "__main__":
    parser = argument_parser(__doc__)
    parser.add_argument("--seeds", type=int, nargs=2, default=[100, 120], metavar=("FIRST", "END"))
    flags = parser.parse_args()
    methods, seeds = ["subject_to", *PENALTIES], range(*flags.seeds)
    results = run_jobs("circuit", run, [(m, seed) for m in methods for seed in seeds], flags)
    rows = []
    for method in methods:
        microwatts = 1e6 * np.array([results[method, seed] for seed in seeds])
        cells = [
            f"{np.median(each):.0f} ({np.isfinite(each).sum()} of {len(seeds)})"
            for each in microwatts.T
        ]
        rows.append([method, *cells])
    print_table(["Median µW (runs with a feasible design)", *(f"{b} calls" for b in BUDGETS)], rows)
