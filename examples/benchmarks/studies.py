"""AracoSampler beside Optuna's TPE, in constrained, conditional, widened and pruned studies."""

from __future__ import annotations

import math
import warnings

import numpy as np
import optuna
from store import argument_parser, print_table, run_jobs
from study_problems import STUDIES

from araco_opt.integrations import AracoSampler

TRIALS, SEEDS = 60, range(200, 224)
SAMPLERS = {
    "guided": AracoSampler,
    "TPE": optuna.samplers.TPESampler,
    "random": optuna.samplers.RandomSampler,
}


def run(method: str, name: str, seed: int) -> float:
    """Return the best value of a complete and feasible trial."""
    warnings.simplefilter("ignore")
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    problem = STUDIES[name]
    study = optuna.create_study(  # Hyperband's brackets follow from the name
        sampler=SAMPLERS[method](seed=seed), pruner=problem.pruner(), study_name=f"seed {seed}"
    )
    study.optimize(lambda t: problem.objective(t, t.number >= problem.narrow_trials), TRIALS)
    complete = study.get_trials(states=[optuna.trial.TrialState.COMPLETE])
    feasible = (t.value for t in complete if all(each <= 0 for each in t.constraints.values()))
    return min(feasible, default=math.inf)


if __name__ == "__main__":
    jobs = [(method, name, seed) for seed in SEEDS for name in STUDIES for method in SAMPLERS]
    results = run_jobs("studies", run, jobs, argument_parser(__doc__).parse_args())
    rows = []
    for name, problem in STUDIES.items():
        best = {each: np.array([results[each, name, s] for s in SEEDS]) for each in SAMPLERS}
        wins = np.mean(np.sign(best["TPE"][:, None] - best["guided"]) + 1) / 2
        medians = (f"{np.median(values):.4g}" for values in best.values())
        rows.append([problem.kind, name, *medians, f"{wins:.0%}"])
    print_table(["Kind", "Study", *SAMPLERS, "guided beats TPE"], rows)
