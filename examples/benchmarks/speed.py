"""The library's own time, and how well it uses workers. Run it on an idle machine."""

from __future__ import annotations

import argparse
import pickle
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
from peers import optuna_study
from scipy import stats
from sklearn.base import BaseEstimator
from sklearn.model_selection import RandomizedSearchCV

from araco_opt import AracoOptimizer, AracoSearchCV, Real, SumOfSquares, minimize
from araco_opt.benchmarks import rastrigin, sphere

BOX = [(-3, 7)] * 10


def own_seconds(optimizer: AracoOptimizer, objective: Any) -> float:
    """Run until done, and return the processor time spent outside the objective."""
    spent = -time.process_time()
    while not optimizer.done:
        points = optimizer.ask()
        spent += time.process_time()
        values = objective(points)
        spent -= time.process_time()
        optimizer.tell(points, values)
    return spent + time.process_time()


def araco() -> None:
    optimizer = AracoOptimizer(BOX, strategy="araco", params={"k_patience": 10**6}, random_state=0)
    for iterations in range(250, 1001, 250):
        optimizer.max_iter = iterations
        per_route = own_seconds(optimizer, sphere) / (250 * 750)
        print(f"araco, up to iteration {iterations}: {1e6 * per_route:.1f} µs per route")


def guided() -> None:
    optimizer = AracoOptimizer(BOX, random_state=0)
    for calls in range(1000, 10_001, 1000):
        optimizer.max_evals = calls
        seconds, size = own_seconds(optimizer, rastrigin), len(pickle.dumps(optimizer))
        print(f"guided, up to call {calls}: {seconds:.1f} ms per call, {size / 1e6:.2f} MB")
    study, started = optuna_study("TPESampler", 0), time.process_time()
    for calls, more in ((200, 200), (1000, 800)):
        study.optimize(
            lambda t: rastrigin([t.suggest_float(f"x{i}", -3, 7) for i in range(10)]), more
        )
        seconds = time.process_time() - started
        print(f"TPE, first {calls} calls: {1e3 * seconds / calls:.1f} ms per call")


def many_variables() -> None:
    optimizer, weights = AracoOptimizer([(-3, 7)] * 200, random_state=0), np.linspace(1, 2, 200)
    for calls in range(200, 801, 200):
        optimizer.max_evals = calls
        seconds = own_seconds(optimizer, lambda points: sphere(points * weights))
        print(f"guided, 200 variables, up to call {calls}: {5 * seconds:.0f} ms per call")


def outputs() -> None:
    def seconds_per_call(count: int, seed: int, **goal: Any) -> float:
        rng = np.random.default_rng(seed)
        normals, optimum = rng.normal(size=(count, 10)), rng.normal(size=10)

        def simulate(x: np.ndarray) -> dict[str, Any]:
            waves = normals @ x + 0.3 * np.sin(normals @ x) + 0.1 * x @ x
            return {"f": sphere(x - 3 * optimum) + np.sin(x).sum(), "waves": waves - 2}

        optimizer = AracoOptimizer([(-1, 1)] * 10, max_evals=300, random_state=seed, **goal)
        return own_seconds(optimizer, lambda points: list(map(simulate, points))) / 300

    goals: dict[str, dict[str, Any]] = {
        "limits": {"objective": "f", "subject_to": {"waves": (None, 0)}},
        "residuals": {"objective": SumOfSquares("waves")},
    }
    for name, goal in goals.items():
        for count in (20, 200, 2000):
            mean = np.mean([seconds_per_call(count, seed, **goal) for seed in range(3)])
            print(f"guided, 10 variables and {count} {name}: {1e3 * mean:.1f} ms per call")


class Instant(BaseEstimator):
    def __init__(
        self, a: float = 0, b: float = 0, c: float = 0, n: int = 0, kind: str = "x"
    ) -> None:
        self.a, self.b, self.c, self.n, self.kind = a, b, c, n, kind

    def fit(self, X: Any, y: Any = None) -> Instant:
        return self

    def score(self, X: Any, y: Any = None) -> float:
        return -rastrigin([self.a, self.b, self.c, self.n / 10]) - (self.kind == "x")


def _search_seconds(kind: Any, reals: Any, n_iter: int) -> float:
    space = {**dict.fromkeys("abc", reals), "n": stats.randint(1, 50), "kind": list("xyz")}
    started = time.process_time()
    for seed in range(repeats := max(500 // n_iter, 1)):
        kind(Instant(), space, n_iter=n_iter, cv=3, random_state=seed).fit(np.zeros((30, 1)))
    return (time.process_time() - started) / repeats


def search() -> None:
    hard, narrow = stats.uniform(-3, 10), Real(10, 100, log=True)
    for n_iter in (50, 1000):
        baseline = _search_seconds(RandomizedSearchCV, hard, n_iter)
        for label, reals in (("hard ranges", hard), ("narrow log ranges", narrow)):
            extra = 1e3 * (_search_seconds(AracoSearchCV, reals, n_iter) - baseline) / n_iter
            print(f"{n_iter} candidates, {label}: {extra:.1f} ms each beyond RandomizedSearchCV")


def workers() -> None:
    naps = np.random.default_rng(0).uniform(0.09, 0.9, 400).tolist()
    asleep, queue = sum(naps), iter(naps)

    def simulate(point: np.ndarray) -> float:
        time.sleep(next(queue))
        return rastrigin(point)

    with ThreadPoolExecutor(8) as executor:
        started = time.monotonic()
        minimize(simulate, BOX, executor=executor, max_evals=len(naps), random_state=0)
    print(f"guided, 8 workers: {asleep / 8 / (time.monotonic() - started):.1%} busy")


def _command_seconds(*arguments: Any) -> float:
    started = time.monotonic()
    subprocess.run([sys.executable, "-m", "araco_opt", *arguments], check=True, capture_output=True)
    return time.monotonic() - started


def command_line() -> None:
    """Time whole commands, their start included. The program is awk, which takes next to none."""
    names = [f"x{i}" for i in range(10)]
    terms = "+".join(f"({{{{{x}}}}}) ^ 2 - 10 * cos(6.28 * ({{{{{x}}}}}))" for x in names)
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "f.awk").write_text(f'BEGIN {{ printf "f = %.12g\\n", {terms} }}')
        study, done = Path(folder, "study.toml"), 0
        for calls in (500, 5000):
            lines = [
                f'objective = "f"\nmax_evals = {calls}\nseed = 0\n[variables]',
                *(f"{name} = {{ range = [-3, 7] }}" for name in names),
                '[simulator]\ncommand = ["awk", "-f", "f.awk"]\ntemplates = ["f.awk"]\ntimeout = 9',
            ]
            study.write_text("\n".join(lines))
            per_call, done = _command_seconds("run", study) / (calls - done), calls
            print(f"run, up to call {calls}: {1e3 * per_call:.0f} ms per call")
        print(f"status on {calls} calls: {_command_seconds('status', study):.1f} s")
        print(f"report: {_command_seconds('report', study, '-o', f'{folder}/r.html'):.0f} s")


if __name__ == "__main__":
    timed = [araco, guided, many_variables, outputs, search, workers, command_line]
    parts = {part.__name__: part for part in timed}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", nargs="?", choices=parts, help="default: all")
    chosen = parser.parse_args().part
    for part in [parts[chosen]] if chosen else parts.values():
        part()
