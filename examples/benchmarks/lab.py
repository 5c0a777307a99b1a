"""Replay two measured campaigns, each given as the path of a table whose last column is maximized.

- Reaction yields (Shields et al., Nature 590, 2021): the best yield so far, in batches of five.
- Toughness of printed structures (Gongora et al., Science Advances 6, 2020): how many of the 30
  best designs have been tried, one at a time. A call gives the mean of a design's three samples,
  as in the published runs, or one of them.
"""

from __future__ import annotations

import numpy as np
import pandas as pd
from store import argument_parser, print_table, run_jobs

from araco_opt import AracoOptimizer

YIELDS = {10: 74.1, 20: 91.6, 30: 97.5, 50: 99.8}  # published, after so many experiments
TOP_DESIGNS = {25: 4.3, 50: 9.7, 100: 17.7}
TOP = 30
MODES = {"noisy=True": True, "noisy=False": False, "noisy=True, single samples": True}


def campaign(mode: str, path: str, calls: int, batch: int, seed: int) -> tuple[dict, list[tuple]]:
    """Return each design's samples, and the designs that were tried, in order."""
    table, rng = pd.read_csv(path), np.random.default_rng(seed)
    *names, result = table
    samples = {design: list(values) for design, values in table.groupby(names)[result]}
    domain = {name: sorted(set(table[name])) for name in names}
    is_part_of_grid = len(samples) < np.prod([len(levels) for levels in domain.values()])

    def was_made(point: dict) -> float:
        return 1.0 if tuple(point.values()) in samples else -1.0

    options = {"constraints": was_made if is_part_of_grid else None, "random_state": seed}
    optimizer = AracoOptimizer(domain, direction="maximize", noisy=MODES[mode], **options)
    measure, tried = rng.choice if "single" in mode else np.mean, []
    while len(tried) < calls:
        points = optimizer.ask(batch)
        tried += [tuple(point.values()) for point in points]
        optimizer.tell(points, [measure(samples[design]) for design in tried[-len(points) :]])
    return samples, tried


def best_yields(mode: str, path: str, seed: int) -> list[float]:
    samples, tried = campaign(mode, path, max(YIELDS), 5, seed)
    return [max(np.mean(samples[design]) for design in tried[:calls]) for calls in YIELDS]


def top_designs(mode: str, path: str, seed: int) -> list[int]:
    samples, tried = campaign(mode, path, max(TOP_DESIGNS), 1, seed)
    top = set(sorted(samples, key=lambda design: np.mean(samples[design]))[-TOP:])
    return [len(top.intersection(tried[:calls])) for calls in TOP_DESIGNS]


def main() -> None:
    parser = argument_parser(__doc__)
    parser.add_argument("yields", help="the table of reaction yields")
    parser.add_argument("toughness", help="the table of printed structures")
    parser.add_argument("--seeds", type=int, default=50)
    flags = parser.parse_args()
    seeds = range(1000, 1000 + flags.seeds)  # lower ones were used in development
    for run, path, published, modes in (
        (best_yields, flags.yields, YIELDS, list(MODES)[:2]),
        (top_designs, flags.toughness, TOP_DESIGNS, list(MODES)),
    ):
        jobs = [(mode, path, seed) for mode in modes for seed in seeds]
        results = run_jobs(run.__name__, run, jobs, flags)
        rows = [
            [mode, *np.mean([results[mode, path, seed] for seed in seeds], axis=0).round(1)]
            for mode in modes
        ]
        print_table(
            [run.__name__, *map(str, published)], [*rows, ["published", *published.values()]]
        )


if __name__ == "__main__":
    main()
