"""Run tables of the ARACO paper, and write them as Markdown, CSV and bar charts."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Sequence
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path

from araco_opt._checks import check_n_jobs, import_extra
from araco_opt.benchmarks._baselines import SWARMS
from araco_opt.benchmarks._charts import draw
from araco_opt.benchmarks._entries import METHODS, equal_entries, main_entries, usual_methods
from araco_opt.benchmarks._figures import Figures
from araco_opt.benchmarks._protocols import TABLES
from araco_opt.benchmarks._report import markdown, write_csv
from araco_opt.benchmarks._runs import run_entry

__all__: list[str] = []

_OTHER_RUNS = 5
_QUICK_RUNS, _QUICK_PROBLEMS, _QUICK_ITERATIONS, _QUICK_CALLS = 2, 3, 200, 300


def _positive(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"expected a whole number of at least 1, got {text!r}")
    return int(text)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("python -m araco_opt.benchmarks", description=__doc__)
    add = parser.add_argument
    add("--table", type=int, nargs="+", choices=TABLES, default=list(TABLES), help="default: all")
    add("--runs", type=_positive, help="runs of ARACO and RACO per problem (default: the paper's)")
    add("--other-runs", type=_positive, help=f"runs of the others (default: up to {_OTHER_RUNS})")
    add("--methods", nargs="+", choices=METHODS, help="default: those of each table")
    add("--n-jobs", type=int, default=-1, help="processes (default: all cores)")
    add("--quick", action="store_true", help="a trial: few problems, few runs, low caps")
    add(
        "--output", type=Path, default=Path("araco-tables"), help="folder, with kept runs to resume"
    )
    return parser


def _run(flags: argparse.Namespace) -> None:
    check_n_jobs(flags.n_jobs)
    methods = {number: flags.methods or _installed(usual_methods(number)) for number in flags.table}
    wanted = {method for chosen in methods.values() for method in chosen}
    if wanted & {"cma-es", "csa-es"}:
        import_extra("cma", "benchmarks")
    if wanted & set(SWARMS):
        import_extra("mealpy", "swarms")
    if {9, 10} & set(flags.table):
        import_extra("minionpy", "benchmarks")
    flags.output.mkdir(parents=True, exist_ok=True)
    for number, chosen in methods.items():
        _write(_measure(number, chosen, flags), f"table-{number}" + "-quick" * flags.quick, flags)


def _installed(methods: Sequence[str]) -> Sequence[str]:
    if set(methods) & set(SWARMS) and not find_spec("mealpy"):
        print("Left out: FDO, DA, WOA and SSA, which need the extra 'swarms'.", file=sys.stderr)
        return [method for method in methods if method not in SWARMS]
    return methods


def _measure(number: int, methods: Sequence[str], flags: argparse.Namespace) -> Figures:
    protocol = TABLES[number]
    if flags.quick:
        problems = protocol.problems[:_QUICK_PROBLEMS]
        protocol = replace(
            protocol, problems=problems, max_iter=_QUICK_ITERATIONS, max_evals=_QUICK_CALLS
        )
    runs = flags.runs or (_QUICK_RUNS if flags.quick else protocol.runs)
    other_runs = flags.other_runs or min(runs, _OTHER_RUNS)
    main = main_entries(protocol, methods, runs, other_runs)
    equal = equal_entries(number, protocol, methods, other_runs)
    experiments = {}
    for entry in dict.fromkeys([*main, *equal]):
        budget = f"{entry.calls}-calls" if entry.calls else f"{protocol.max_iter}-iterations"
        experiments[entry] = run_entry(
            protocol,
            entry,
            checkpoint=flags.output / f"runs-{entry.method}-{budget}.jsonl",
            trust_checkpoint=True,
            n_jobs=flags.n_jobs,
            progress=find_spec("tqdm") is not None,
        )
    return Figures(number, protocol, main, equal, experiments)


def _write(figures: Figures, name: str, flags: argparse.Namespace) -> None:
    text = markdown(figures)
    (flags.output / f"{name}.md").write_text(text, encoding="utf-8")
    write_csv(flags.output / f"{name}.csv", figures, figures.main)
    if figures.equal:
        write_csv(flags.output / f"{name}-equal-calls.csv", figures, figures.equal)
    if find_spec("matplotlib"):
        draw(flags.output / f"{name}.png", figures)
    else:
        print("Left out: the chart, which needs matplotlib.", file=sys.stderr)
    print(text)


def _main(arguments: Sequence[str] | None = None) -> None:
    flags = _parser().parse_args(arguments)
    try:
        _run(flags)
    except (ImportError, OSError, RuntimeError, ValueError) as error:
        sys.exit(f"error: {error}")
    except KeyboardInterrupt:
        sys.exit("Interrupted. Finished runs are kept, and the same command resumes.")


if __name__ == "__main__":
    _main()
