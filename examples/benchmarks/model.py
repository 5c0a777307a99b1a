"""The model of a run, against the simulator itself and scikit-learn's Gaussian process.

Calls and true values are kept, and models are fitted anew each time. After a change to the
library, `--redo explore` repeats the exploring runs and `--redo plain` the searches.
"""

from __future__ import annotations

import argparse
import logging
import time
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from joblib import Parallel, delayed
from model_problems import DEVELOPMENT, REPORTED, Point, Problem
from scipy import stats
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel, Matern, WhiteKernel
from store import argument_parser, print_table, run_jobs
from threadpoolctl import threadpool_limits

from araco_opt import AracoOptimizer, Integer, Real, minimize

Calls = dict[str, Any]  # "points", and their "outputs", which are None where a call failed
Row = dict[str, Any]

PROBLEMS = REPORTED | DEVELOPMENT
CALLS = 12  # per variable
MISSED = 0.05  # the share that an interval may miss
NEAR, TOLERANCE = 0.05, 0.01  # a half-width and a standard deviation, as shares of each range
SIZES = {"box": 500, "near": 200, "parts": 400}
REGIONS = "near", "box"


def to_unit(variable: Real | Integer, values: Any) -> np.ndarray:
    scale = np.log if variable.log else np.asarray
    return (scale(values) - scale(variable.low)) / (scale(variable.high) - scale(variable.low))


def from_unit(variable: Any, share: float) -> Any:
    """Equal stretches of the unit interval give each discrete value."""
    if isinstance(variable, Real):
        low, high = variable.low, variable.high
        value = low * (high / low) ** share if variable.log else low + share * (high - low)
        return float(np.clip(value, low, high))
    values = variable if isinstance(variable, list) else range(variable.low, variable.high + 1)
    return values[int(share * len(values))]


def spread(problem: Problem, shares: np.ndarray) -> list[Point]:
    variables = problem.bounds.items()
    return [{name: from_unit(v, row[i]) for i, (name, v) in enumerate(variables)} for row in shares]


def around(problem: Problem, x: Point, steps: np.ndarray) -> list[Point]:
    """Move the real variables by shares of their ranges, within the box."""
    reals = [(i, name, v) for i, (name, v) in enumerate(problem.bounds.items()) if type(v) is Real]
    return [
        x | {name: from_unit(v, to_unit(v, x[name]) + step[i]) for i, name, v in reals}
        for step in steps
    ]


def called(problem: Problem, points: list[Point]) -> Calls:
    return {"points": points, "outputs": [problem(point) for point in points]}


def search(problem: Problem, seed: int) -> Calls:
    """Return a plain run's calls, with its answer and the true values around that."""
    points, outputs, d = [], [], len(problem.bounds)

    def record(point: Point) -> Any:
        points.append(dict(point))
        outputs.append(problem(point))
        return outputs[-1]

    x = minimize(record, **problem.options, max_evals=CALLS * d, random_state=seed).x
    rng = np.random.default_rng([seed, 1])
    steps = {
        "near": rng.uniform(-NEAR, NEAR, (SIZES["near"], d)),
        "parts": rng.normal(0, TOLERANCE, (SIZES["parts"], d)),
    }
    tests = {name: called(problem, around(problem, x, each)) for name, each in steps.items()}
    return {"points": points, "outputs": outputs, "x": x, **tests}


def explore(problem: Problem, seed: int) -> Calls:
    opt = AracoOptimizer(**problem.options, random_state=seed)
    calls: Calls = {"points": [], "outputs": []}
    for _ in range(CALLS * len(problem.bounds) // 4):
        batch = called(problem, opt.ask(4, explore=True))
        opt.tell(batch["points"], batch["outputs"])
        calls = {key: calls[key] + batch[key] for key in calls}
    return calls


def latin(problem: Problem, seed: int) -> Calls:
    d = len(problem.bounds)
    return called(
        problem, spread(problem, stats.qmc.LatinHypercube(d, seed=seed).random(CALLS * d))
    )


def box(problem: Problem, seed: int) -> Calls:
    shares = np.random.default_rng([seed, 2]).random((SIZES["box"], len(problem.bounds)))
    return called(problem, spread(problem, shares))


def quietly(function: Callable[..., Any], *arguments: Any) -> Any:
    logging.disable(logging.WARNING)
    with threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return function(*arguments)


def run(method: str, name: str, seed: int) -> Calls:
    make = {"plain": search, "explore": explore, "latin": latin, "box": box}[method]
    return quietly(make, PROBLEMS[name], seed)


def kept(methods: Sequence[str], flags: argparse.Namespace) -> list[tuple[str, dict[str, Calls]]]:
    """Return each method's calls for each problem and seed. The seeds share the test of the box."""
    names, seeds = DEVELOPMENT if flags.development else REPORTED, range(*flags.seeds)
    jobs = [(method, name, seed) for method in methods for name in names for seed in seeds]
    done = run_jobs("model", run, [*jobs, *(("box", name, 0) for name in names)], flags)
    flags.redo = [method for method in flags.redo if method not in (*methods, "box")]
    return [
        (name, {"box": done["box", name, 0]} | {each: done[each, name, seed] for each in methods})
        for name in names
        for seed in seeds
    ]


def worked(calls: Calls, output: str) -> tuple[list[Point], np.ndarray]:
    pairs = [pair for pair in zip(calls["points"], calls["outputs"], strict=True) if pair[1]]
    return [point for point, _ in pairs], np.array([outputs[output] for _, outputs in pairs])


class Ours:
    """The model of saved calls, asked by the outputs' names."""

    def __init__(self, problem: Problem, calls: Calls) -> None:
        opt = AracoOptimizer(**problem.options, random_state=0)
        opt.tell(calls["points"], calls["outputs"])
        self._model, self._objective = opt.model(), problem.objective

    def predict(self, points: list[Point], output: str) -> np.ndarray:
        return self._model.predict(points, None if output == self._objective else output)

    def interval(self, points: list[Point], output: str) -> tuple[np.ndarray, np.ndarray]:
        output_or_objective = None if output == self._objective else output
        return self._model.interval(points, output_or_objective, confidence=1 - MISSED)


class Reference:
    """scikit-learn's Gaussian process for each output, as a careful user would set it up."""

    def __init__(self, problem: Problem, calls: Calls) -> None:
        self._bounds, self._fits = problem.bounds, {}
        for output in problem.names:
            points, values = worked(calls, output)
            features = self._features(points)
            shape = Matern(np.ones(features.shape[1]), (1e-2, 1e3), nu=2.5)
            kernel = ConstantKernel(1, (1e-3, 1e5)) * shape + WhiteKernel(1e-4, (1e-10, 1))
            options = {"normalize_y": True, "n_restarts_optimizer": 3, "random_state": 0}
            self._fits[output] = GaussianProcessRegressor(kernel, **options).fit(features, values)

    def _features(self, points: list[Point]) -> np.ndarray:
        columns = []
        for name, variable in self._bounds.items():
            values = np.array([point[name] for point in points])
            is_choice = isinstance(variable, list)
            columns.append(values[:, None] == variable if is_choice else to_unit(variable, values))
        return np.column_stack(columns)

    def predict(self, points: list[Point], output: str) -> np.ndarray:
        return self._fits[output].predict(self._features(points))

    def interval(self, points: list[Point], output: str) -> tuple[np.ndarray, np.ndarray]:
        mean, sd = self._fits[output].predict(self._features(points), return_std=True)
        half = stats.norm.isf(MISSED / 2) * sd
        return mean - half, mean + half


def rmse(model: Ours | Reference, test: Calls, output: str) -> float:
    points, true = worked(test, output)
    return np.mean((model.predict(points, output) - true) ** 2) ** 0.5


def judge(model: Ours | Reference, test: Calls, output: str) -> np.ndarray:
    """Return the coverage, Gneiting and Raftery's mean interval score, and the RMSE."""
    points, true = worked(test, output)
    low, high = model.interval(points, output)
    outside = np.maximum(low - true, 0) + np.maximum(true - high, 0)
    score = np.mean(high - low + 2 / MISSED * outside)
    return np.array([np.mean(outside == 0), score, rmse(model, test, output)])


def passing(problem: Problem, values: Callable[[str], np.ndarray]) -> int:
    """Count the points at which the `values` of every output meet its limits."""
    is_met = True
    for output, (low, high) in problem.subject_to.items():
        each = values(output)
        is_met = is_met & (low is None or each >= low) & (high is None or each <= high)
    return int(np.sum(is_met))


def score_run(name: str, calls: dict[str, Calls]) -> Row:
    """Each region has an array by output, model and figure of `judge`."""
    problem, plain = PROBLEMS[name], calls["plain"]
    models, parts = (Ours(problem, plain), Reference(problem, plain)), plain["parts"]
    row: Row = {
        region: np.array([[judge(m, test, output) for m in models] for output in problem.names])
        for region, test in {"near": plain["near"], "box": calls["box"]}.items()
    }
    if problem.subject_to:  # a part whose true call fails does not pass
        counts = [passing(problem, lambda output: worked(parts, output)[1])]
        counts += [passing(problem, lambda o, m=m: m.predict(parts["points"], o)) for m in models]
        row["shares"] = np.array([counts]) / len(parts["points"])
    return row


def score_designs(name: str, calls: dict[str, Calls]) -> Row:
    problem = PROBLEMS[name]
    models = [Ours(problem, calls[method]) for method in ("plain", "explore", "latin")]
    errors = [[rmse(model, calls["box"], output) for model in models] for output in problem.names]
    return {"errors": np.array(errors)}


def scored(
    score: Callable[..., Row], methods: Sequence[str], flags: argparse.Namespace
) -> dict[str, Row]:
    """Return the runs' arrays joined for each problem, and for all."""
    runs = kept(methods, flags)
    rows = Parallel(flags.n_jobs)(delayed(quietly)(score, *each) for each in runs)
    groups: dict[str, dict[str, list[np.ndarray]]] = {name: {} for name, _ in [*runs, ("all", {})]}
    for (name, _), row in zip(runs, rows, strict=True):
        for key, array in row.items():
            for group in name, "all":
                groups[group].setdefault(key, []).append(array)
    return {
        name: {key: np.concatenate(arrays) for key, arrays in group.items()}
        for name, group in groups.items()
    }


def _ratios(ratios: np.ndarray) -> str:
    """The median is there because one nearly exact fit can move a geometric mean far."""
    return f"{stats.gmean(ratios):.2f} ({np.median(ratios):.2f})"


def make_runs(flags: argparse.Namespace) -> None:
    kept(["plain", "latin"], flags)


def accuracy(flags: argparse.Namespace) -> None:
    groups = scored(score_run, ["plain"], flags)
    print("Ratios are ours to scikit-learn's: geometric mean (median) over outputs and seeds.\n")
    for region, title in zip(REGIONS, ("Near the answer", "Over the box"), strict=True):
        rows = []
        for name, group in groups.items():
            ours, theirs = group[region].transpose(1, 2, 0)
            covered = [f"{each:.1%}" for each in (ours[0].mean(), ours[0].min(), theirs[0].mean())]
            rows.append([name, *covered, *map(_ratios, ours[1:] / theirs[1:])])
        header = "coverage", "lowest", "scikit-learn's coverage", "interval score", "RMSE"
        print_table([title, *header], rows)
    rows = []
    for name, group in groups.items():
        if "shares" in group:
            true, *found = group["shares"].T
            cells = [
                f"{gaps.mean():.3f}, {gaps.max():.3f}, {np.mean(gaps <= 0.1 + 1e-9):.0%}"
                for gaps in abs(np.array(found) - true)
            ]
            rows.append([name, f"{true.mean():.2f}", *cells])
    gap = "gap: mean, largest, runs within 0.1"
    print_table(["Parts that pass", "true share", gap, "scikit-learn's"], rows)


def exploring(flags: argparse.Namespace) -> None:
    rows = []
    for name, group in scored(score_designs, ["plain", "explore", "latin"], flags).items():
        plain, *others = group["errors"].T
        rows.append([name, *(_ratios(errors / plain) for errors in others)])
    header = "RMSE over the box, to a plain run's: geometric mean (median)"
    print_table([header, "explore=True", "Latin hypercube"], rows)


def r2_of_noise(d: int, noisy: bool, seed: int) -> float:
    """A search chooses the points, so that they crowd around lucky values as a user's would."""
    rng = np.random.default_rng([seed, d])
    options = {"noisy": noisy, "max_evals": CALLS * d, "random_state": seed}
    return minimize(lambda _: rng.normal(), bounds=[(0, 1)] * d, **options).model().r2["fun"]


def noise(flags: argparse.Namespace) -> None:
    rows = []
    for noisy in False, True:
        for d in 2, 4, 8:
            jobs = (delayed(quietly)(r2_of_noise, d, noisy, seed) for seed in range(*flags.seeds))
            r2 = np.array(Parallel(flags.n_jobs)(jobs))
            rows.append([noisy, d, *(f"{each:.2f}" for each in (r2.mean(), r2.max(), r2.min()))])
    print_table(["Pure noise: noisy", "variables", "mean r2", "largest", "smallest"], rows)


def seconds(seed: int) -> np.ndarray:
    rng = np.random.default_rng(seed)
    x, new = rng.random((1_000, 10)), rng.random((10_000, 10))
    opt = AracoOptimizer(bounds=[(0, 1)] * 10, random_state=seed)
    opt.tell(x, np.sin(3 * x[:, :-1] * x[:, 1:]).sum(axis=1) + (x - 0.4) ** 2 @ np.arange(10))
    times = [time.perf_counter()]
    model = opt.model()
    for step in lambda: model.predict(new[:1]), lambda: model.r2["fun"], lambda: model.predict(new):
        step()
        times.append(time.perf_counter())
    return np.diff(times)


def speed(flags: argparse.Namespace) -> None:
    taken = np.transpose([quietly(seconds, seed) for seed in range(*flags.seeds)])
    steps = "model() and the first predict", "r2", "predict 10,000 points"
    rows = [
        [step, f"{np.median(each):.2f}", f"{each.max():.2f}"]
        for step, each in zip(steps, taken, strict=True)
    ]
    print_table(["1,000 calls in 10 variables, one thread", "median seconds", "most"], rows)


def main() -> None:
    parts = {"runs": make_runs} | {f.__name__: f for f in (accuracy, exploring, noise, speed)}
    parser = argument_parser(__doc__)
    parser.add_argument("part", nargs="?", choices=parts, help="default: all; runs fits no model")
    parser.add_argument("--development", action="store_true", help="the problems tuned on")
    parser.add_argument("--seeds", type=int, nargs=2, default=[105, 110], metavar=("FIRST", "END"))
    flags = parser.parse_args()
    for part in [parts[flags.part]] if flags.part else parts.values():
        part(flags)


if __name__ == "__main__":
    main()
