"""Calibrate an ODE model by its residuals. It runs as an external process, and can fail.

Both starting ranges are wrong. Stop the run at any time: the same command resumes it.
"""

import argparse
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

from araco_opt import Real, SumOfSquares, minimize

MODEL = Path(__file__).with_name("ode_model.py")
TRUTH = {"rate": 0.6, "capacity": 900.0}


def simulate(point: dict[str, float]) -> np.ndarray:
    command = [sys.executable, str(MODEL), repr(point["rate"]), repr(point["capacity"])]
    finished = subprocess.run(command, capture_output=True, text=True, timeout=60)
    if finished.returncode:
        raise RuntimeError(finished.stderr.strip())
    return np.array(finished.stdout.split(), dtype=float)


def misfit(point: dict[str, float], measured: np.ndarray) -> dict[str, np.ndarray]:
    """Return a residual for each measurement, so that each can be modelled."""
    return {"misfit": np.log(simulate(point) / measured)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--checkpoint", default="calibration.jsonl")
    parser.add_argument("--calls", type=int, default=30)
    flags = parser.parse_args()

    exact = simulate(TRUTH)
    measured = exact * np.random.default_rng(0).lognormal(0, 0.02, len(exact))
    with ThreadPoolExecutor(2) as executor:  # threads will do, since the work is in subprocesses
        result = minimize(
            misfit,
            {"rate": Real(0.9, 1.6, log=True), "capacity": Real(20, 60, log=True)},
            args=(measured,),
            objective=SumOfSquares("misfit"),
            executor=executor,
            checkpoint=flags.checkpoint,
            max_evals=flags.calls,
            random_state=0,
        )
    print(result)
    print("The data came from", TRUTH)


if __name__ == "__main__":
    main()
