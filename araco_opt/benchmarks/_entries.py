"""Which methods run on a table, how often, and for how long."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from araco_opt.benchmarks._baselines import SWARMS
from araco_opt.benchmarks._protocols import Protocol

PAPER_METHODS: dict[str, dict[str, Any]] = {
    "araco": {"strategy": "araco"},
    "raco": {"strategy": "raco"},
    "araco-all": {"strategy": "araco", "params": {"expand_all": True}},
}
LABELS = {
    "araco": "ARACO",
    "raco": "RACO",
    **{name: name.upper() for name in SWARMS},
    "guided": "guided",
    "cma-es": "CMA-ES",
    "de": "DE",
    "acor": "ACOR",
    "csa-es": "CSA-ES",
    "1+1-es": "(1+1)-ES",
    "araco-all": "ARACO-all",
}
METHODS = tuple(LABELS)

_COUNTED_IN_CALLS = ("guided", "cma-es", "de", "acor")
_TABLE_OF_EQUAL_CALLS, _LONG_BUDGET = 9, 10  # times the table's cap on calls


@dataclass(frozen=True)
class Entry:
    """A method's runs, capped at `calls` real calls, or if None, at the table's iterations."""

    method: str
    runs: int
    calls: int | None = None

    @property
    def label(self) -> str:
        return LABELS[self.method]


def usual_methods(number: int) -> tuple[str, ...]:
    others = {
        2: (*_COUNTED_IN_CALLS, "csa-es", "1+1-es"),
        9: (*SWARMS, *_COUNTED_IN_CALLS),
        10: (),
    }
    return "araco", "raco", *others.get(number, _COUNTED_IN_CALLS)


def main_entries(
    protocol: Protocol, methods: Sequence[str], runs: int, other_runs: int
) -> list[Entry]:
    """Return one entry for each method, in the unit that the paper has for it."""
    iterating = PAPER_METHODS if protocol.tolerance else [*PAPER_METHODS, *SWARMS]
    return [
        Entry(
            method,
            runs if method in PAPER_METHODS else other_runs,
            None if method in iterating else protocol.max_evals,
        )
        for method in dict.fromkeys(methods)
    ]


def equal_entries(
    number: int, protocol: Protocol, methods: Sequence[str], runs: int
) -> list[Entry]:
    """Return entries with equal budgets of calls, for the table whose iterations differ in cost."""
    if number != _TABLE_OF_EQUAL_CALLS:
        return []
    short = [Entry(method, runs, protocol.max_evals) for method in dict.fromkeys(methods)]
    cheap = [entry.method for entry in short if entry.method != "guided"]  # low overhead
    return short + [Entry(method, runs, _LONG_BUDGET * protocol.max_evals) for method in cheap]
