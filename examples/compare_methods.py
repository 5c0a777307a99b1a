"""Compare "guided", "araco" and pycma on five of the paper's functions, from wrong ranges."""

import cma

from araco_opt import benchmarks, compare, plot

MINIMA = {"booth": 0, "branin": 0.397887, "goldstein_price": 3, "rosenbrock": 0, "zakharov": 0}


def run_cma(fun, domain, bounds, max_evals, seed):
    options = {"seed": seed, "verbose": -9, "verb_log": 0, "CMA_stds": domain[:, 1] - domain[:, 0]}
    cma.fmin2(fun, domain.mean(axis=1), 0.2, options, restarts=9)


problems = {
    name: {"fun": getattr(benchmarks, name), "optimum": best, "target": best + 1e-4}
    for name, best in MINIMA.items()
}
methods = {"guided": {}, "araco": {"strategy": "araco", "max_iter": 100}, "CMA-ES": run_cma}

if __name__ == "__main__":
    comparison = compare(
        problems,
        methods,
        domain=[(20, 30), (-15, -5)],
        n_runs=10,
        max_evals=1000,
        n_jobs=-1,
        random_state=0,
        checkpoint="comparison.jsonl",
    )
    print(comparison)
    plot.convergence(comparison).figure.savefig("convergence.png")
    plot.data_profile(comparison).figure.savefig("data-profile.png")
    plot.mean_ranks(comparison).figure.savefig("mean-ranks.png")
