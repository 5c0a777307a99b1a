"""What a comparison's two tables say: one by problem, and one over all problems."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from araco_opt._checks import check_count, check_flag, check_option
from araco_opt._comparison.problem import ProblemRuns
from araco_opt._comparison.statistics import LEVEL, chance_to_win, quartiles
from araco_opt._comparison.tables import TextTable
from araco_opt._engine.stopping import Stopping

_WINNER, _TIED, _UNTESTED, _FIRST_CALL, _NONE = "*", "=", "?", "!", "-"
_NOT_TESTED = "not tested"


@dataclass(frozen=True)
class TableOptions:
    """`Comparison.to_text` describes them."""

    statistic: str = "median"
    p_values: bool = False
    effect_size: bool = False
    against: Any = None
    digits: int = 6

    def __post_init__(self) -> None:
        check_option("statistic", self.statistic, ("median", "mean"))
        check_flag("p_values", self.p_values)
        check_flag("effect_size", self.effect_size)
        check_count("digits", self.digits)

    def number(self, value: float) -> str:
        return f"{value + 0.0:.{int(self.digits)}g}" if math.isfinite(value) else _NONE


def by_problem(problems: Sequence[ProblemRuns], options: TableOptions) -> TextTable:
    budget_notes = list(_budget_notes(problems))
    has_target = any(problem.target is not None for problem in problems)
    rows: list[dict[str, str]] = []
    bold = []
    for problem in problems:
        marks, tests = _marks(problem), _test_cells(problem, options)
        for method, results in problem.results.items():
            if method in problem.winners:
                bold.append(len(rows))
            row = {"problem": str(problem.name), "method": str(method), "": marks[method]}
            if budget_notes:
                row["budget"] = _budget_text(problem.stopping[method])
            row["success"] = f"{np.mean([result.success for result in results]):.0%}"
            row |= _value_cells(problem, method, options)
            if has_target:
                calls = problem.calls_to_target(method)
                calls = calls[calls < math.inf]
                row["calls to target"] = f"{np.median(calls):.10g}" if len(calls) else _NONE
            rows.append(row | tests[method])
    header = list(rows[0])
    if all(problem.optimum is not None for problem in problems):
        header[header.index("success") + 1] += " regret"
    notes = [*_legend(problems, options, "".join(row[""] for row in rows))]
    notes += budget_notes
    if has_target:
        notes.append(
            "Calls are real objective calls: the median of the runs that reached the target."
        )
    notes += [f"On {each.name}, {remark}" for each in problems for remark in _remarks(each)]
    return TextTable(header, [list(row.values()) for row in rows], 3, bold, notes)


def _budget_notes(problems: Sequence[ProblemRuns]) -> Iterator[str]:
    """There are none if all methods get the same calls."""
    if any(problem.budgets_differ for problem in problems):
        yield "The budgets differ, so a better value may only reflect a larger budget."
    if any(rules.max_iter for problem in problems for rules in problem.stopping.values()):
        yield "An iteration may take any number of calls."


def _budget_text(rules: Stopping) -> str:
    units = {"calls": rules.max_evals, "iterations": rules.max_iter}
    limits = [f"{count:,} {unit}" for unit, count in units.items() if count is not None]
    if rules.max_cost is not None:
        limits.append(f"cost {rules.max_cost:g}")
    return ", ".join(limits)


def _marks(problem: ProblemRuns) -> dict[Any, str]:
    marks = dict.fromkeys(problem.results, "")
    if winners := problem.winners:
        for method, p in problem.p_values(winners[0]).items():
            if problem.n_runs < problem.runs_needed:
                marks[method] = _UNTESTED
            elif p >= LEVEL:
                marks[method] = _TIED
        marks |= dict.fromkeys(winners, _WINNER)
    for method in filter(problem.solved_at_once, marks):
        marks[method] = f"{marks[method]} {_FIRST_CALL}".lstrip()
    return marks


def _value_cells(problem: ProblemRuns, method: Any, options: TableOptions) -> dict[str, str]:
    losses, sign = problem.losses[method], problem.sign
    if problem.optimum is not None:
        losses, sign = losses - sign * problem.optimum, 1
    if options.statistic == "median":
        # By value, so that a run with no answer is at the bottom when maximizing.
        low, median, high = map(options.number, (sign * quartiles(losses))[::sign])
        return {"median": median, "25%": low, "75%": high}
    cell = options.number(sign * losses.mean())
    if len(losses) > 1 and np.isfinite(losses).all():
        deviation = (losses - losses[0]).std(ddof=1)  # so that equal values give exactly 0
        cell += f" ± {options.number(deviation)}"
    return {"mean": cell}


def _test_cells(problem: ProblemRuns, options: TableOptions) -> dict[Any, dict[str, str]]:
    """Return each method's p-value and effect size, as far as they are asked for."""
    ranks, against = problem.run_ranks, options.against
    if against is None:
        against = min(ranks, key=problem.ranks.__getitem__)
    cells: dict[Any, dict[str, str]] = {method: {} for method in ranks}
    if options.p_values:
        is_tested = problem.n_runs >= problem.runs_needed
        cells[against]["p"] = _NONE
        for method, p in problem.p_values(against).items():
            cells[method]["p"] = f"{p:.2g}" if is_tested else _NOT_TESTED
    if options.effect_size:
        for method in ranks:
            cells[method]["A12"] = f"{chance_to_win(ranks[method], ranks[against]):.2f}"
        cells[against]["A12"] = _NONE
    return cells


def _legend(problems: Sequence[ProblemRuns], options: TableOptions, marks: str) -> Iterator[str]:
    fewest, most = (extreme(each.n_runs for each in problems) for extreme in (min, max))
    runs = f"{most} runs" if most > 1 else "1 run"
    yield (
        f"{f'{fewest} to ' if fewest < most else ''}{runs} each. {_WINNER} marks the best median "
        f"run, and {_TIED} those that cannot be told from it (Wilcoxon's signed-rank test by seed, "
        f"with Holm's correction, at {LEVEL:.0%})."
    )
    if _UNTESTED in marks:
        needed = problems[0].runs_needed
        yield f"{_UNTESTED} means {_NOT_TESTED}: the runs are too few. The test needs {needed}."
    if _FIRST_CALL in marks:
        yield (
            f"{_FIRST_CALL} marks a method that solved the problem with its first call, as a start "
            "at the centre does if the optimum lies there. That says nothing of its search."
        )
    if options.statistic == "mean":
        yield "± gives the standard deviation. There is no mean if any run has no feasible answer."
    against = "the problem's best method" if options.against is None else options.against
    if options.p_values:
        yield f"p is that of the same test against {against}."
    if options.effect_size:
        yield f"A12 is the chance that a run beats a run of {against}, where a tie counts half."
    with_optimum = [str(each.name) for each in problems if each.optimum is not None]
    if len(with_optimum) == len(problems):
        yield "A regret is by how much a value is worse than the optimum."
    elif with_optimum:
        names = ", ".join(with_optimum)
        yield f"On {names}, the table shows regrets: by how much a value is worse than the optimum."


def _remarks(problem: ProblemRuns) -> Iterator[str]:
    if problem.reference is not None:
        pairs = zip(problem.directions, problem.reference, strict=True)
        point = ", ".join(f"{name} = {value:.6g}" for name, value in pairs)
        yield f"values are hypervolumes up to {point}."
    elif problem.sign < 0 and problem.optimum is None:
        yield "higher is better."
    if problem.scored_by:
        yield f"calls are noisy. Each value is the {problem.scored_by} of ten fresh ones."
    if any(problem.regret(result) < 0 for runs in problem.results.values() for result in runs):
        yield f"some values are better than the given optimum, {problem.optimum:g}."
    for method, results in problem.results.items():
        if 0 < (count := problem.solved_at_once(method)) < len(results):
            yield f"the first call solved it in {count} of {method}'s runs."
        if raised := [result for result in results if result.stop_reason == "error"]:
            first = raised[0].message.partition("\n")[0].removeprefix("The run raised ")
            yield f"{len(raised)} of {method}'s runs raised: {first}"


def overall(
    count: int,
    ranks: Mapping[Any, float],
    p_values: Mapping[tuple[Any, Any], float],
    why_untested: str,
    against: Any,
) -> TextTable:
    """`count` is the number of problems."""
    methods = sorted(ranks, key=ranks.__getitem__)
    against = methods[0] if against is None else against
    rows = []
    for method in methods:
        if method == against:
            p = _NONE
        else:
            p = _NOT_TESTED if why_untested else f"{p_values[against, method]:.2g}"
        rows.append([str(method), f"{ranks[method]:.2f}", p])
    scope = f"paired by problem, of which there are {count}" if count > 1 else "paired by seed"
    test = f"The test is the same, {scope}, and corrected for all pairs of methods."
    notes = [f"Rank 1 is best. {why_untested or test}"]
    return TextTable(["method", "mean rank", f"p against {against}"], rows, 1, (), notes)
