"""The benchmarks' shared flags, and the runs that they keep so that they can resume."""

from __future__ import annotations

import argparse
import json
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from joblib import Parallel, delayed
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from araco_opt import Experiment, compare

Job = tuple[Any, ...]


def argument_parser(description: str | None) -> argparse.ArgumentParser:
    """Return a parser with the flags that `run_method` and `run_jobs` read."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--n-jobs", type=int, default=-1, help="processes (default: all cores)")
    parser.add_argument("--store", type=Path, default=Path(".benchmark-runs"), help="kept runs")
    parser.add_argument("--redo", nargs="*", default=[], metavar="METHOD", help="run these again")
    return parser


def run_method(
    benchmark: str, problems: dict[Any, Any], name: str, method: Any, flags: argparse.Namespace
) -> list[Experiment]:
    """Return a method's runs on each problem. It has a file of its own, for `--redo` to delete."""
    path = flags.store / f"{benchmark}, {name}.jsonl"
    path.parent.mkdir(parents=True, exist_ok=True)
    if name in flags.redo:
        path.unlink(missing_ok=True)
        flags.redo.remove(name)
    options = {"checkpoint": path, "trust_checkpoint": True, "progress": sys.stderr.isatty()}
    with threadpool_limits(1):
        comparison = compare(problems, {name: method}, n_jobs=flags.n_jobs, **options)
    for result in (result for each in comparison.experiments.values() for result in each.results):
        if result.stop_reason == "error":
            sys.exit(result.traceback)
    if any(
        len(comparison.experiments[p, name].seeds) < len(problems[p]["seeds"]) for p in problems
    ):
        sys.exit("Interrupted. The same command resumes.")
    return list(comparison.experiments.values())


def _run_one(run: Callable[..., Any], job: Job) -> tuple[Job, Any]:
    with threadpool_limits(1):
        return job, run(*job)


def run_jobs(
    name: str, run: Callable[..., Any], jobs: Sequence[Job], flags: argparse.Namespace
) -> dict[Job, Any]:
    """Return ``run(*job)`` for each job, where runs are scored by more than their calls.

    A job's first item names its method.
    """
    path = flags.store / f"{name}.jsonl"
    path.parent.mkdir(parents=True, exist_ok=True)
    path.touch()
    whole_lines = path.read_text().split("\n")[:-1]
    results = {tuple(job): result for job, result in map(json.loads, whole_lines)}
    missing = [job for job in jobs if job not in results or job[0] in flags.redo]
    finished = Parallel(flags.n_jobs, return_as="generator_unordered")(
        delayed(_run_one)(run, job) for job in missing
    )
    for job, result in tqdm(finished, total=len(missing), disable=None):
        results[job] = result
        with path.open("a") as file:
            file.write(json.dumps([job, result]) + "\n")
    return {job: results[job] for job in jobs}


def print_table(header: Sequence[str], rows: Sequence[Sequence[Any]]) -> None:
    """Print a Markdown table."""
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, row)) + " |")
    print()
