"""Size the amplifier of examples/size_amplifier.py: limits on outputs, against a penalty."""

from __future__ import annotations

import math
import runpy
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from store import argument_parser, print_table, run_method

from araco_opt import minimize

EXAMPLE = runpy.run_path(str(Path(__file__).parent.parent / "size_amplifier.py"))
DOMAIN, LIMITS, BUDGETS = EXAMPLE["DOMAIN"], EXAMPLE["LIMITS"], (40, 80, 160)


def with_penalty(
    weight: float, fun: Any, _domain: Any, _bounds: Any, calls: int, seed: int
) -> None:
    """Minimize the log of the power plus `weight` times the misses, in logs but for the phase."""
    gain, bandwidth, phase = (low for low, _ in LIMITS.values())

    def penalised(point: dict[str, float]) -> float:
        if (power := fun(point)) == math.inf:
            return math.nan
        misses = [
            (gain - fun.outputs["gain"]) / 20 * math.log(10),
            math.log(bandwidth / fun.outputs["bandwidth"]),
            1 - fun.outputs["phase_margin"] / phase,
        ]
        return math.log(power) + weight * np.maximum(misses, 0).sum()

    minimize(penalised, DOMAIN, max_evals=calls, random_state=seed)


if __name__ == "__main__":
    parser = argument_parser(__doc__)
    parser.add_argument("--seeds", type=int, nargs=2, default=[100, 120], metavar=("FIRST", "END"))
    flags, rows = parser.parse_args(), []
    problem = {"fun": EXAMPLE["simulate"], "domain": DOMAIN, "max_evals": BUDGETS[-1]}
    problem |= {"objective": "power", "subject_to": LIMITS, "seeds": range(*flags.seeds)}
    penalties = {f"penalty of {w}": partial(with_penalty, w) for w in (1.5, 3, 10, 30)}
    for name, method in {"subject_to": {}, **penalties}.items():
        (runs,) = run_method("circuit", {"amplifier": problem}, name, method, flags)
        powers = [np.where(r.history["feasible"], r.history["fun"], np.inf) for r in runs.results]
        best = (1e6 * np.nanmin(np.array(powers)[:, :budget], axis=1) for budget in BUDGETS)
        cells = [
            f"{np.median(each):.0f} ({np.isfinite(each).sum()} of {len(each)})" for each in best
        ]
        rows.append([name, *cells])
    print_table(["Median µW (runs with a feasible design)", *(f"{b} calls" for b in BUDGETS)], rows)
