"""The gap that is left on SimOpt's stochastic simulators, beside its ASTRO-DF.

A run's gap is how far the true mean at its answer is from the best that any run found, as a share
of that distance at the start. It needs `simoptlib`.
"""

from __future__ import annotations

import numpy as np
from scipy.stats import gmean
from simopt_problems import DEVELOPMENT, REPORTED, Simulator
from store import argument_parser, print_table, run_jobs

from araco_opt import minimize

PEERS = {"ASTRO-DF, common": True, "ASTRO-DF, independent": False}
LEAST_GAP = 1e-3  # smaller gaps are within the error of the true means


def run(method: str, name: str, budget: int, seed: int) -> tuple[float, float]:
    """Return the true loss and the worst true excess at the answer."""
    simulator = Simulator(name, budget)
    if method == "start":
        return simulator.truth(simulator.start)
    if method in PEERS:
        return simulator.truth(simulator.astro_df(seed, PEERS[method]))
    streams = simulator.streams(seed + 3)
    result = minimize(
        lambda x: simulator.mean(x, streams),
        **simulator.arguments(),
        noisy=True,
        max_evals=budget,
        random_state=seed,
    )
    return simulator.truth(result.x)


def main() -> None:
    parser = argument_parser(__doc__)
    parser.add_argument("--development", action="store_true", help="the problems to tune on")
    parser.add_argument("--budgets", type=int, nargs="+", default=[400, 1000])
    parser.add_argument("--seeds", type=int, default=8)
    flags = parser.parse_args()
    names = DEVELOPMENT if flags.development else REPORTED
    jobs = [("start", name, 1, 0) for name in names]
    for name in names:
        for method in ("guided", *PEERS) if Simulator(name).suits_astro_df else ("guided",):
            jobs += [(method, name, n, seed) for n in flags.budgets for seed in range(flags.seeds)]
    results = run_jobs("stochastic", run, jobs, flags)
    for budget in flags.budgets:
        rows, ratios = [], []
        for name in names:
            start = results["start", name, 1, 0][0]
            own = {job: each for job, each in results.items() if job[1] == name}
            best = min(loss for loss, excess in own.values() if excess <= 0)
            gaps, met = {}, {}
            for method in ("guided", *PEERS):
                if runs := [each for job, each in own.items() if job[::2] == (method, budget)]:
                    losses, excesses = np.transpose(runs)
                    gaps[method] = max(np.mean(losses - best) / abs(start - best), LEAST_GAP)
                    met[method] = f"{np.sum(excesses <= 0)} of {len(runs)}"
            if len(gaps) > 1:
                ratios.append(gaps["guided"] / gaps["ASTRO-DF, common"])
            cells = [f"{gaps[each]:.3f}" if each in gaps else "" for each in ("guided", *PEERS)]
            rows.append([name, *cells, met["guided"] if Simulator(name).has_limits else ""])
        print_table([f"{budget} replications", "guided", *PEERS, "limits met"], rows)
        print(f"Geometric mean of the ratios to ASTRO-DF, common: {gmean(ratios):.2f}\n")


if __name__ == "__main__":
    main()
