"""The time to import the library and to start its command, against that of scipy.optimize.

Each figure is the least processor time of several fresh processes, with Python's own start.
"""

from __future__ import annotations

import argparse
import resource
import subprocess
import sys

REFERENCE = "import scipy.optimize"
MOST_RATIOS = {
    "import araco_opt": 1.4,
    "from araco_opt import AracoOptimizer": 1.4,
    "from araco_opt import minimize": 1.4,
    "araco-opt --help": 0.5,
}


def children_seconds() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def seconds_of(case: str) -> float:
    arguments = ["-m", "araco_opt", "--help"] if case.endswith("--help") else ["-c", case]
    before = children_seconds()
    subprocess.run([sys.executable, *arguments], check=True, stdout=subprocess.DEVNULL)
    return children_seconds() - before


def report(n_runs: int) -> None:
    cases = [REFERENCE, *MOST_RATIOS]
    # The cases take turns, so that a busy moment slows them alike.
    rounds = [{case: seconds_of(case) for case in cases} for _ in range(n_runs)]
    least = {case: min(each[case] for each in rounds) for case in cases}
    print(f"{REFERENCE}: {least[REFERENCE]:.3f} s")
    for case, most in MOST_RATIOS.items():
        ratio = least[case] / least[REFERENCE]
        print(f"{case}: {least[case]:.3f} s, {ratio:.2f} times that (target: at most {most})")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=15)
    report(parser.parse_args().runs)
