"""What an answer is worth: standard errors on NIST's problems, multipliers and slices on CUTEst.

A value that a result leaves out counts as a miss.
"""

from __future__ import annotations

import argparse
import logging
import warnings
from pathlib import Path
from typing import Any

import cutest_problems
import nist
import numpy as np
from matplotlib import pyplot
from scipy import optimize
from store import argument_parser, print_table, run_jobs

from araco_opt import SumOfSquares, minimize, plot

CLOSE = 0.1
CALLS = {"stderr": 40, "multipliers": 30, "slices": 15}  # per variable
EARLY = 2, 3, 5, 8, 12  # calls per variable, after which unfinished runs are judged
DIGITS = {"full precision": 17, "6 digits": 6}


def rounded(values: np.ndarray, digits: int) -> np.ndarray:
    return np.array([float(f"{value:.{digits}g}") for value in values])


def calibrate(problem: nist.Regression, digits: int, start: int, seed: int) -> Any:
    """The starting range is one of NIST's starts ± half its size."""
    centre = problem.starts[start]
    return minimize(
        lambda b: {"r": rounded(problem.predicted(b), digits) - problem.y},
        np.column_stack([centre - abs(centre) / 2, centre + abs(centre) / 2]),
        objective=SumOfSquares("r"),
        max_evals=CALLS["stderr"] * len(centre),
        random_state=seed,
    )


def stderr_ratios(problem: nist.Regression, result: Any) -> list[float] | None:
    """Return None unless the fit has reached the certified one."""
    is_there = (abs(result.x - problem.best) < problem.stderr).all()
    if not (is_there and result.fun < 1.01 * problem.squares):
        return None
    return ((0 if result.stderr is None else result.stderr) / problem.stderr).tolist()


def solve(problem: cutest_problems.Problem, calls: int, seed: int, callback: Any = None) -> Any:
    """Each inequality and equality is an output of its own."""

    def simulate(x: np.ndarray) -> dict[str, float]:
        outputs = problem.outputs(x)
        parts = {
            f"{kind} {i}": v for kind in ("below", "zero") for i, v in enumerate(outputs[kind])
        }
        return {"f": outputs["f"], **parts}

    names = simulate(problem.start).keys() - {"f"}
    bounds, ends = problem.bounds, (problem.start - problem.half, problem.start + problem.half)
    return minimize(
        simulate,
        np.clip(ends, *bounds.T).T,
        bounds=bounds,
        objective="f",
        subject_to={name: (0 if "zero" in name else None, 0) for name in names},
        max_evals=calls * len(problem.start),
        callback=callback,
        random_state=seed,
    )


def multiplier_pairs(
    problem: cutest_problems.Problem, result: Any, reach: float = 1e-3
) -> dict[str, list[list[float]]] | None:
    """Return ours and SLSQP's for limits and bounds, or None if SLSQP goes beyond `reach`.

    Runs at which the binding gradients are dependent are left out too: their multipliers are not
    unique. Each pair is scaled by its limit's slope over the objective's.
    """
    if not result.feasible:
        return None

    def part(name: str, sign: int = 1) -> Any:
        return lambda x: sign * problem.outputs(x)[name]

    found = optimize.minimize(
        part("f"),
        result.x,
        method="SLSQP",
        jac="3-point",
        bounds=problem.bounds,
        constraints=[
            {"type": "eq", "fun": part("zero")},
            {"type": "ineq", "fun": part("below", -1)},
        ],
        options={"ftol": 1e-12, "maxiter": 100},
    )
    if not found.success or (abs(found.x - result.x) > reach * problem.half).any():
        return None
    at = problem.outputs(found.x)
    names = [f"{kind} {i}" for kind in ("zero", "below") for i in range(len(at[kind]))]
    stacked = lambda x: np.hstack([problem.outputs(x)[k] for k in ("f", "zero", "below")])  # noqa: E731
    slopes = optimize.approx_fprime(found.x, stacked, 1e-7 * problem.half) * problem.half
    lengths = np.linalg.norm(slopes, axis=1)
    binds = abs(stacked(found.x)[1:]) <= 1e-6 * lengths[1:]
    on_bound = (abs(found.x[:, None] - problem.bounds) <= 1e-6 * problem.half[:, None]).any(axis=1)
    normals = np.vstack([(slopes / lengths[:, None])[1:][binds], np.eye(len(found.x))[on_bound]])
    if not np.isfinite(normals).all() or (
        len(normals) and np.linalg.matrix_rank(normals, 1e-4) < len(normals)
    ):
        return None
    typical = np.ptp(result.history["fun"][: len(found.x) + 1])
    scale = max(lengths[0], 1e-3 * typical)
    ours = [(result.multipliers or {}).get(name, -1.0) for name in names]
    limits = np.column_stack([ours, abs(found.multipliers)]) * lengths[1:, None] / scale
    signs = np.where(np.arange(len(names)) < len(at["zero"]), -1, 1)
    left_over = abs(slopes[0] + signs * found.multipliers @ slopes[1:]) * on_bound
    given = result.bound_multipliers
    given = dict.fromkeys(result.at_bounds, -1.0) if given is None else given
    bounds = np.array([[given[i] * problem.half[i], left_over[i]] for i in given]) / scale
    return {"limits": limits.tolist(), "bounds": bounds.tolist()}


def early_and_final_pairs(problem: cutest_problems.Problem, seed: int) -> dict[str, Any]:
    """An unfinished run is compared with the optimum that SLSQP reaches from its answer."""
    early = []

    def judge(so_far: Any) -> None:
        if so_far.nfev / len(problem.start) in EARLY and so_far.multipliers is not None:
            early.append(multiplier_pairs(problem, so_far, np.inf))

    result = solve(problem, CALLS["multipliers"], seed, judge)
    return {"early": early, "final": multiplier_pairs(problem, result)}


def slice_counts(problem: cutest_problems.Problem, result: Any) -> list[int]:
    """Count points of the drawn slices: feasible ones, white ones, red ones and those of the curve.

    Each but the first count is followed by how many of those points are right.
    """
    counts = np.zeros(7, dtype=int)
    try:
        ax = plot.slices(result)
    except ValueError:  # as with too few calls that have a value
        return counts.tolist()

    def outputs_at(column: int, places: np.ndarray) -> list[dict[str, Any]]:
        is_moved = np.arange(len(result.x)) == column
        return [problem.outputs(np.where(is_moved, place, result.x)) for place in places]

    for panel in ax.child_axes or [ax]:
        column, places = (
            int(panel.get_xlabel()[1:]),
            np.linspace(*panel.dataLim.intervalx, 42)[1:-1],
        )
        is_met = np.array([problem.violation(each) <= 1e-6 for each in outputs_at(column, places)])
        shades = {each.get_label(): each.get_paths() for each in panel.collections}
        red, hatched, grey = (
            np.any([places < -np.inf, *(_spans(path, places) for path in shades.get(label, ()))], 0)
            for label in ("limits missed", "limits may be missed", "calls may fail")
        )
        white = ~(red | hatched | grey)
        counts[:5] += [each.sum() for each in (is_met, white, white & is_met, red, red & ~is_met)]
        for path in shades.get("95% interval", ()):
            along = np.unique(path.vertices[:, 0])[::3]
            for place, outputs in zip(along, outputs_at(column, along), strict=True):
                band = path.vertices[path.vertices[:, 0] == place, 1]
                counts[5:] += 1, band.min() - 1e-9 <= outputs["f"] <= band.max() + 1e-9
    pyplot.close("all")
    return counts.tolist()


def _spans(path: Any, places: np.ndarray) -> np.ndarray:
    return (path.vertices[:, 0].min() <= places) & (places <= path.vertices[:, 0].max())


def run(method: str, part: str, name: str, case: Any, seed: int) -> Any:
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")
    if part == "stderr":
        regression = nist.load(Path(name).parent, Path(name).name)
        return stderr_ratios(regression, calibrate(regression, case, seed % 2, seed))
    problem = cutest_problems.load(case, name, "right")
    if part == "multipliers":
        return early_and_final_pairs(problem, seed)
    return slice_counts(problem, solve(problem, CALLS[part], seed))


def standard_errors(flags: argparse.Namespace) -> None:
    rows, seeds = [], (0, 1) if flags.development else (100, 101)
    for label, digits in DIGITS.items():
        paths = [str(flags.nist / name) for name in nist.MODELS]
        jobs = [("guided", "stderr", path, digits, seed) for path in paths for seed in seeds]
        fits = [each for each in run_jobs("answers", run, jobs, flags).values() if each]
        ratios = np.concatenate(fits)
        shares = np.mean(abs(ratios - 1) <= CLOSE), np.mean(ratios == 0)
        rows.append([label, f"{len(fits)} of {len(jobs)}", len(ratios), *_percent(shares)])
    print_table(["NIST", "fits converged", "standard errors", "within 10%", "left out"], rows)


def multipliers(flags: argparse.Namespace) -> None:
    runs = {}
    for kind in ("limits", "equalities"):
        names = cutest_problems.names(kind, flags.development)
        jobs = [("guided", "multipliers", name, kind, 100) for name in names]
        runs[kind] = list(run_jobs("multipliers", run, jobs, flags).values())
    print_multipliers(runs)


def print_multipliers(runs: dict[str, list[dict[str, Any]]]) -> None:
    rows, every = [], runs["limits"] + runs["equalities"]
    cases = [(kind, each, "limits") for kind, each in runs.items()] + [("bounds", every, "bounds")]
    for label, own, part in cases:
        finals = [each["final"][part] for each in own if each["final"]]
        ours, theirs = np.vstack([each for each in finals if each]).T
        binds = theirs > 1e-3
        close = np.mean(abs(ours - theirs)[binds] <= CLOSE * theirs[binds])
        shares = close, np.mean(abs(ours[~binds]) <= 1e-3), np.mean(ours < 0)
        counts = f"{len(finals)} of {len(own)}", binds.sum(), (~binds).sum()
        rows.append([label, *counts, *_percent(shares), _are_wrong(ours, theirs).sum()])
    header = "runs converged", "binding", "others", "within 10%", "others given as 0", "left out"
    print_table(["CUTEst", *header, "wrong"], rows)
    rows = []
    for kind, own in runs.items():
        given = [pairs for each in own for pairs in each["early"]]
        judged = [np.array(pairs["limits"] + pairs["bounds"]).T for pairs in given if pairs]
        wrong = sum(_are_wrong(*pairs).any() for pairs in judged)
        rows.append([kind, len(own) * len(EARLY), len(given), len(judged), wrong])
    print_table(["Unfinished", "results", "with multipliers", "judged", "with a wrong one"], rows)


def _are_wrong(ours: np.ndarray, theirs: np.ndarray) -> np.ndarray:
    """Mark those that are given, and off by more than half."""
    return (ours >= 0) & (abs(ours - theirs) > np.maximum(theirs / 2, 1e-3))


def slices(flags: argparse.Namespace) -> None:
    names = cutest_problems.names("limits", flags.development)
    jobs = [("guided", "slices", name, "limits", seed) for name in names for seed in (100, 101)]
    counts = np.sum(list(run_jobs("answers", run, jobs, flags).values()), axis=0)
    shown = {"feasible": counts[1:3], "infeasible": counts[3:5], "within the band": counts[5:]}
    rows = [[label, total, *_percent([right / total])] for label, (total, right) in shown.items()]
    print_table([f"Slices of {len(jobs)} runs show as", "points", "right"], rows)
    print(f"Of the points that are feasible, {counts[2] / counts[0]:.0%} are shown so.")


def _percent(shares: Any) -> list[str]:
    return ["" if np.isnan(share) else f"{share:.1%}" for share in shares]


def main() -> None:
    parser = argument_parser(__doc__)
    parser.add_argument("part", nargs="?", choices=CALLS, help="default: all")
    parser.add_argument("--nist", type=Path, help="the folder of NIST's .dat files")
    parser.add_argument("--development", action="store_true", help="the runs that were tuned on")
    flags = parser.parse_args()
    if flags.part in (None, "stderr"):
        if flags.nist is None:
            parser.error(f"--nist is needed for standard errors. {nist.__doc__}")
        standard_errors(flags)
    if flags.part in (None, "multipliers"):
        multipliers(flags)
    if flags.part in (None, "slices"):
        slices(flags)


if __name__ == "__main__":
    main()
