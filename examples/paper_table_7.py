"""Table 7 of the ARACO paper, if ARACO stops only at the optimum, and RACO only at eq. 18.

It runs the six functions that the paper names, from its five domains. See docs/paper.md.
"""

from araco_opt import repeat
from araco_opt.benchmarks import TABLES

TABLE = TABLES[7]
OPTIONS = {
    "n_runs": TABLE.runs,
    "max_iter": TABLE.max_iter,
    "vectorized": True,
    "keep_history": False,
    "n_jobs": -1,
    "random_state": 0,
}


def main() -> None:
    print(f"{'':<26}{'ARACO solves':>13}{'iterations':>12}{'RACO':>7}{'saved':>7}")
    for problem in TABLE.problems:
        if "*" in problem.name:  # one of our choice
            continue
        start = problem.function, problem.domain
        araco = repeat(*start, strategy="araco", target=TABLE.target(problem), **OPTIONS)
        raco = repeat(*start, strategy="raco", tol=TABLE.tol, **OPTIONS)
        print(
            f"{problem.name:<26}{araco.success_rate:>13.0%}{araco.anfe:>12.0f}"
            f"{raco.mean_nit:>7.0f}{1 - araco.anfe / raco.mean_nit:>7.0%}",
            flush=True,
        )


if __name__ == "__main__":
    main()
