"""AracoSearchCV beside other tuners at equal time, on one core each. Run it on an idle machine.

Random search and TPE do not plan for their budget, so their short run is the start of their long
one. They are given 10% more time, which is what `max_time` may be passed by. The last fit, on all
the training rows, is outside every budget. The report covers all the kept runs.
"""

from __future__ import annotations

import json
import warnings

import numpy as np
import pandas as pd
from clock_methods import BUDGETS, METHODS, Record, Tuning
from clock_tasks import DEVELOPMENT, REPORTED
from store import argument_parser, print_table, run_jobs

TASKS = REPORTED | DEVELOPMENT
PEERS, OURS = ("defaults", "TPE, pruned", "FLAML"), ("guided", "guided, good space")
PLANNERS, BEST = ("FLAML", *OURS), "best peer on each task"
FIRST_DEVELOPMENT_SEED = 100
LEGEND = """\
A gain is random search's held-out loss less the method's on the same split, in % of random search's
mean loss on the task. A mean is over the tasks with a figure, and its standard error is that of the
seeds' means over those tasks. A dash means that FLAML has no such learner, or that a seed has not
been run. The best peer on a task has the highest mean gain there, which flatters it a little. The
best single peer has the highest mean gain on the tasks that all the peers have."""


def run(method: str, name: str, seed: int, seconds: int) -> Record:
    warnings.simplefilter("ignore")
    return METHODS[method](Tuning(TASKS[name], seed, seconds))


def mean_and_error(gains: pd.DataFrame) -> str:
    """`gains` has a row for each task and a column for each seed."""
    by_seed = gains.mean()
    return f"{by_seed.mean():.1f} ± {by_seed.sem():.1f}".removesuffix(" ± nan")


def report_leads(gains: dict[str, pd.DataFrame], peers: list[str]) -> None:
    single = pd.DataFrame({peer: gains[peer].mean(axis=1) for peer in peers}).dropna().mean()
    labels = {BEST: BEST} | {peer: peer for peer in peers}
    if single.notna().any():
        labels[single.idxmax()] += " (best single peer)"
    rows = []
    for method in (method for method in OURS if method in gains):
        for peer, label in labels.items():
            if len(shared := gains[method].index.intersection(gains[peer].index)):
                ours, theirs = gains[method].loc[shared], gains[peer].loc[shared]
                ratio = (
                    f"{ours.values.mean() / mean:.2f}"
                    if (mean := theirs.values.mean()) > 0
                    else "–"
                )
                means = map(mean_and_error, (ours, theirs, ours - theirs))
                rows.append([method, label, len(shared), *means, ratio])
    if rows:
        print_table(["Method", "against", "tasks", "ours", "theirs", "lead", "ratio"], rows)


def report(runs: dict[tuple, Record], names: list[str], seeds: range, budget: int) -> None:
    kept = {
        job[:3]: r["held out"][key]
        for job, r in runs.items()
        if (key := str(budget)) in r["held out"]
    }

    def losses(method: str) -> pd.DataFrame:
        return pd.DataFrame(
            [[kept.get((method, n, s), np.nan) for s in seeds] for n in names], names
        )

    baseline, gains = losses("random"), {}
    for method in (*PEERS, *OURS):
        gain = 100 * (baseline - losses(method)).div(baseline.mean(axis=1), axis=0).dropna()
        if len(gain):
            gains[method] = gain
    if not gains:
        print(f"At {budget} s, no task has every seed of random search and of another method.\n")
        return
    if peers := [peer for peer in PEERS if peer in gains]:
        best = pd.DataFrame({peer: gains[peer].mean(axis=1) for peer in peers}).idxmax(axis=1)
        gains[BEST] = pd.DataFrame([gains[peer].loc[name] for name, peer in best.items()])
    rows = [
        [name, f"{TASKS[name].rows[0]:,}"]
        + [f"{g.loc[name].mean():.1f}" if name in g.index else "–" for g in gains.values()]
        for name in names
    ]
    means = [
        mean_and_error(g) + f" ({len(g)} of {len(names)} tasks)" * (len(g) < len(names))
        for g in gains.values()
    ]
    print_table([f"Held-out gain at {budget} s, %", "rows", *gains], [*rows, ["mean", "", *means]])
    if peers:
        report_leads(gains, peers)
    for method in PLANNERS:
        jobs = [(method, name, seed, budget) for name in names for seed in seeds]
        if shares := [runs[job]["seconds"] / budget for job in jobs if job in runs]:
            print(f"{method} took {min(shares):.0%} to {max(shares):.0%} of {budget} s.\n")


def main() -> None:
    parser = argument_parser(__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--development", action="store_true", help="use the unreported tasks")
    parser.add_argument("--budgets", nargs="+", type=int, default=BUDGETS, metavar="SECONDS")
    parser.add_argument(
        "--methods", nargs="*", choices=METHODS, default=list(METHODS), help="none, to report only"
    )
    flags = parser.parse_args()
    names = list(DEVELOPMENT if flags.development else REPORTED)
    first = FIRST_DEVELOPMENT_SEED if flags.development else 0
    seeds = range(first, first + flags.seeds)
    jobs = [
        (method, name, seed, budget)
        for seed in seeds
        for name in names
        for method in flags.methods
        for budget in flags.budgets
        if method != "FLAML" or TASKS[name].flaml_name
        if method in PLANNERS or budget == max(flags.budgets) or budget not in BUDGETS
    ]
    run_jobs("clock", run, jobs, flags)
    whole_lines = (flags.store / "clock.jsonl").read_text().split("\n")[:-1]
    runs = {tuple(job): record for job, record in map(json.loads, whole_lines)}
    for budget in flags.budgets:
        report(runs, names, seeds, budget)
    print(LEGEND)


if __name__ == "__main__":
    main()
