"""Whether a noisy answer's error bar and margins can be trusted, and what told errors gain."""

from __future__ import annotations

import numpy as np
from noise_problems import DEVELOPMENT, KNOWN_ERRORS, NOISES, REPORTED
from scipy.stats import gmean, norm
from store import argument_parser, print_table, run_jobs

from araco_opt import minimize


def run(method: str, name: str, noise: str, seed: int) -> dict[str, float]:
    problem = {**DEVELOPMENT, **REPORTED}[name]({**NOISES, **KNOWN_ERRORS}[noise])
    truth, arguments = problem.instance(seed)
    result = minimize(**arguments, noisy=True, random_state=seed)
    true = truth(result.x)
    return {
        "error": true["loss"],
        "z": (result.fun - true["loss"]) / result.fun_stderr,
        "is_met": true["load"] <= 0 if problem.has_limit else None,
    }


def main() -> None:
    parser = argument_parser(__doc__)
    parser.add_argument("--development", action="store_true", help="the problems to tune on")
    parser.add_argument("--seeds", type=int, default=25)
    flags = parser.parse_args()
    problems = DEVELOPMENT if flags.development else REPORTED
    seeds = range(first := 100 * flags.development, first + flags.seeds)
    # A limit keeps the answer from the optimum, so its error would hide that of the noise.
    unlimited = [name for name, make in problems.items() if not make(None).has_limit]
    jobs = [("guided", n, noise, s) for noise in NOISES for n in problems for s in seeds]
    jobs += [("guided", n, noise, s) for noise in KNOWN_ERRORS for n in unlimited for s in seeds]
    results = run_jobs("noise", run, jobs, flags)
    rows = []
    for noise in (*NOISES, *KNOWN_ERRORS):
        runs = [each for job, each in results.items() if job[2] == noise]
        z, met = np.array([each["z"] for each in runs]), [each["is_met"] for each in runs]
        errors = [[results["guided", n, noise, s]["error"] for s in seeds] for n in unlimited]
        rows.append(
            [
                noise,
                f"{np.mean(np.abs(z) < norm.ppf(0.975)):.0%} of {len(z)}",
                f"{met.count(True)} of {len(met) - met.count(None)}" if any(met) else "",
                f"{gmean(np.median(errors, axis=1)):.2g}",
            ]
        )
    print_table(["Noise", "95% intervals that cover", "limits truly met", "true error"], rows)


if __name__ == "__main__":
    main()
