"""The yardstick: the share of 51 targets reached on the 24 BBOB functions, per real call.

"right" runs keep to [-5, 5]^d. "wrong" runs start in the unit corner box opposite the optimum, and
are unbounded. "wide" runs keep to a box that is a hundred times as wide, and holds the right one at
a random place, or for "centred" runs in its middle. The strategy's constants were chosen on other
instances.
"""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np
from bbob_problems import bbob_problem, bbob_value
from peers import PEERS, as_method
from store import argument_parser, print_table, run_method

RIVALS = ("CMA-ES", "lq-CMA-ES", "Nelder-Mead", "BOBYQA")
CONFINED = ("TPE", "DE", "random")  # these cannot leave their box
ABLATIONS = {
    "no surrogate": {"params": {"surrogate": False}},
    "no turning axes": {"params": {"turning": False}},
    "no pheromone": {"params": {"pheromone": False}},
    "no expansion": {"params": {"expansion": False}},
}
RESEEDED = {"guided, second seed": 1_000_000, "guided, third seed": 2_000_000}
METHODS = {
    **{name: as_method(peer) for name, peer in PEERS.items()},
    **{name: {} for name in ("guided", *RESEEDED)},
    **ABLATIONS,
    "araco": {"strategy": "araco"},
    "guided, batches of 8": {"batch_size": 8},
}
FUNCTIONS, BOXES, TARGETS = range(1, 25), ("right", "wrong", "wide"), np.logspace(2, -8, 51)
# The best of COCO's entries of 2009 to 2016 for each function and target: by dimension and budget.
ORACLE = np.array([[0.368, 0.775], [0.290, 0.558], [0.257, 0.524]])

Cell = tuple[str, int]


def problem(box: str, d: int, function: int, instance: int, budget: int, offset: int) -> Any:
    optimum = bbob_problem(function, instance, d).optimum
    corner = np.where(optimum.x > 0, -5.0, 4.0)
    middle = np.random.default_rng([function, instance, d]).uniform(-400, 400, d)
    ranges = {
        "right": {"bounds": [(-5, 5)] * d},
        "wrong": {"domain": np.c_[corner, corner + 1]},
        "wide": {"bounds": np.c_[middle - 500, middle + 500]},
        "centred": {"bounds": [(-500, 500)] * d},
    }[box]
    return {
        **{"fun": bbob_value, "args": (function, instance, d), **ranges},
        **{"target": optimum.y + TARGETS[-1], "max_evals": budget * d},
        "seeds": [offset + 10_000 * instance + 100 * function + d],
    }


def measure(
    method: str, cells: Sequence[Cell], budgets: Sequence[int], flags: argparse.Namespace
) -> np.ndarray:
    """Return the scores by cell, budget and function. Budgets are in calls per variable."""
    names = [(*c, f, i, max(budgets)) for c, f, i in product(cells, FUNCTIONS, flags.instances)]
    problems = {name: problem(*name, RESEEDED.get(method, 0)) for name in names}
    experiments, scores = run_method("bbob", problems, method, METHODS[method], flags), []
    for (_, d, function, instance, _), experiment in zip(names, experiments, strict=True):
        errors = (
            experiment.results[0].history["fun"] - bbob_problem(function, instance, d).optimum.y
        )
        scores.append([np.mean(np.nanmin(errors[: b * d]) <= TARGETS) for b in budgets])
    by_instance = np.reshape(scores, (len(cells), len(FUNCTIONS), -1, len(budgets)))
    return by_instance.mean(axis=2).transpose(0, 2, 1)


def show(cells: Sequence[Cell], rows: dict[str, np.ndarray], digits: int = 3) -> None:
    """Print rows of figures by cell and budget. A row may stop short of the last cells."""
    lines = [
        [name, *(" / ".join(f"{value:.{digits}f}" for value in cell) for cell in figures)]
        for name, figures in rows.items()
    ]
    padded = [line + ["–"] * (len(cells) + 1 - len(line)) for line in lines]
    print_table(["", *(f"{box} {dimension}" for box, dimension in cells)], padded)


def peers(flags: argparse.Namespace) -> None:
    cells = [(box, dimension) for box in BOXES for dimension in (2, 5, 10)]
    detail = {method: measure(method, cells, (20, 100), flags) for method in ("guided", *RIVALS)}
    rows = {method: scores.mean(axis=2) for method, scores in detail.items()}
    rows["araco"] = measure("araco", cells[:6], (20, 100), flags).mean(axis=2)
    for method in CONFINED:
        rows[method] = measure(
            method, cells[:3], (20,) if method == "TPE" else (20, 100), flags
        ).mean(axis=2)
    ratios = rows["guided"] / np.max([rows[method] for method in RIVALS], axis=0)
    show(cells, rows)
    show(cells, {"guided ÷ best of the four rivals": ratios}, digits=2)
    to_oracle = rows["guided"][:3] / ORACLE
    for name, part in zip((*BOXES, "oracle"), (*np.split(ratios, 3), to_oracle), strict=True):
        print(f"{name}: mean ratio {part.mean():.2f}, lowest {part.min():.2f}")
    at_end = {method: scores[:, 1].mean(axis=0) for method, scores in detail.items()}
    print("Functions on which a rival leads by 0.02 or more at 100·d, over all cells:")
    for index, function in enumerate(FUNCTIONS):
        leader = max(RIVALS, key=lambda method: at_end[method][index])
        ours, theirs = at_end["guided"][index], at_end[leader][index]
        if theirs >= ours + 0.02:
            print(f"  f{function}: {ours:.2f}, {leader} {theirs:.2f}")


def beside_guided(
    methods: Sequence[str], cells: Sequence[Cell], budgets: Sequence[int], flags: argparse.Namespace
) -> None:
    show(cells, {m: measure(m, cells, budgets, flags).mean(axis=2) for m in ("guided", *methods)})


def pheromone(flags: argparse.Namespace) -> None:
    cells, methods = [(box, 5) for box in BOXES[:2]], ("guided", "no pheromone")
    by_instance = [argparse.Namespace(**vars(flags) | {"instances": [i]}) for i in flags.instances]
    ours, without = (
        np.array([measure(method, cells, (20, 100), each) for each in by_instance])
        for method in methods
    )
    gains = np.moveaxis(ours - without, 2, 0).reshape(2, -1)
    for budget, each in zip((20, 100), gains, strict=True):
        error = each.std(ddof=1) / len(each) ** 0.5
        print(f"{budget}·d: pheromone adds {each.mean():.3f} ± {error:.3f}, in {len(each)} pairs")


PARTS = {
    "centred": (RIVALS, [("centred", d) for d in (2, 5, 10)], (20,)),
    "ablation": (ABLATIONS, [(box, 5) for box in BOXES[:2]], (20, 100)),
    "batches": (["guided, batches of 8"], [(box, d) for box in BOXES[:2] for d in (5, 10)], (100,)),
    "seeds": (RESEEDED, [("right", d) for d in (2, 5, 10)], (20, 100)),
    "d40": (["CMA-ES"], [("right", 40)], (50,)),
    "pybads": (["PyBADS"], [(box, 2) for box in BOXES[:2]], (20, 100)),
}


def main() -> None:
    parser = argument_parser(__doc__)
    parser.add_argument("part", nargs="?", default="peers", choices=["peers", "pheromone", *PARTS])
    parser.add_argument("--instances", type=int, nargs="+", default=[11, 12, 13])
    flags = parser.parse_args()
    if flags.part == "peers":
        peers(flags)
    elif flags.part == "pheromone":
        pheromone(flags)
    else:
        beside_guided(*PARTS[flags.part], flags)


if __name__ == "__main__":
    main()
