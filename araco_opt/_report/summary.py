"""What is said of a result, in whichever form. `forms.py` and `page.py` only lay it out."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from araco_opt._report.fields import by_name, directions_of, front_size, is_estimate, last_named
from araco_opt._report.phrases import (
    Units,
    assignments,
    chance_text,
    estimate_text,
    misses,
    range_text,
    value_text,
    with_unit,
)
from araco_opt._report.verdict import DEAD_ENDS
from araco_opt._space.goal import SumOfSquares
from araco_opt._space.parsing import Key
from araco_opt._space.reading import column_name
from araco_opt._words import counted, listed

_MOST_BINDING = 6  # limits, or bounds, that get a sentence of their own


class Quantity(NamedTuple):
    """A variable or an output at the answer, in words. What does not apply to it is ""."""

    name: str
    value: str
    unit: str
    stderr: str = ""
    limit: str = ""
    miss: str = ""
    is_estimate: bool = False


# A tuple has lines of text, and an array has a number for each unnamed variable.
Content = str | tuple[str, ...] | list[Quantity] | np.ndarray


@dataclass
class Summary:
    """A result, with what a study knows besides.

    `pending` has the points without a result. `folder` or `trial` says where the answer came from.
    """

    result: Mapping[str, Any]
    units: Units = field(default_factory=dict)
    title: str | None = None
    pending: Sequence[Any] = ()
    notices: Sequence[str] = ()
    folder: str | None = None
    trial: int | str | None = None

    def rows(self) -> dict[str, Content]:
        """Return what a short form shows, by the field's name. Users may have removed any field."""
        get = self.result.get
        rows = {
            "title": self.title,
            "message": get("message"),
            "success": self._field("success"),
            "fun": self._fun(),
            "x": self._x(),
            "stderr": get("stderr") if isinstance(get("stderr"), np.ndarray) else "",
            "outputs": self.outputs(),
            "feasible": self.chance(),
            "maxcv": get("subject_to") and self._field("maxcv"),
            "nfev": self._field("nfev", " real calls" + _time_taken(get("history", {}))),
            "total_cost": get("total_cost") is not None and self._field("total_cost"),
            "levels": self.levels(),
            "nit": self._field("nit", " domain adjustments"),
            "nfail": self._field("nfail"),
            "suspect": self.suspects(),
            "pareto": get("pareto") and self._front(),
            "multipliers": self.prices(),
            "converged": get("converged") is not None and self._field("converged", self.basin()),
            "left_domain": get("left_domain") and _keys_text(self.result["left_domain"]),
            "at_bounds": get("at_bounds") and _keys_text(self.result["at_bounds"]),
            "pending": self.pending and str(len(self.pending)),
            "folder": self.folder,
            "trial": self.trial and str(self.trial),
        }
        return {name: row for name, row in rows.items() if isinstance(row, np.ndarray) or row}

    def objective_name(self) -> str:
        if isinstance(objective := self.result.get("objective"), SumOfSquares):
            return f"the sum of squares of {' and '.join(objective.names)}"
        return objective if isinstance(objective, str) else "the objective"

    def goal(self) -> str:
        directions = directions_of(self.result) or {self.objective_name(): self.result["direction"]}
        return " and ".join(f"{direction} {name}" for name, direction in directions.items())

    def headline(self) -> str:
        """Say what kind of answer there is, and its value. Return "" if there is none."""
        result = self.result
        if result["x"] is None:
            return ""
        kind, miss = "Best result", "Nearest miss"
        if self.is_estimate:
            kind, miss = "Answer", "Probably beyond a limit"
        if result["pareto"]:
            kind = f"The front has {front_size(result)}. A compromise"
        values = ", ".join(f"{name} = {text}" for name, text in self._objectives().items())
        return f"{kind if result['feasible'] else miss}: {values}{self._estimate_note()}"

    @property
    def is_estimate(self) -> bool:
        return is_estimate(self.result) and self.result.get("x") is not None

    def chance(self) -> str:
        """Say how likely an estimated answer is to meet the limits."""
        probability = self.result.get("feasible_probability")
        if not (self.is_estimate and self.result.get("subject_to")) or probability is None:
            return ""
        return f"The chance that the answer truly meets every limit is {chance_text(probability)}."

    def suspects(self) -> str:
        history = self.result.get("history", {})
        label = last_named(history, "suspect")
        if not (self.is_estimate and label and (count := np.count_nonzero(history[label]))):
            return ""
        verb = "is" if count == 1 else "are"
        return f"{counted(int(count), 'call')} {verb} suspect, and left out of the estimates."

    def variables(self) -> list[Quantity]:
        """Return those that apply at the answer."""
        errors, found = by_name(self.result.get("stderr")), []
        for name, value in by_name(self.result["x"]).items():
            stderr = value_text(errors[name], 2) if errors.get(name, 0) > 0 else ""
            found.append(Quantity(name, value_text(value), self.units.get(name, ""), stderr))
        return found

    def outputs(self) -> list[Quantity]:
        outputs, limits = self.result.get("outputs") or {}, self.result.get("subject_to", {})
        missed = {} if self.result.get("feasible") else misses(outputs, limits, self.units)
        errors = self.result.get("outputs_stderr") or {}
        return [
            Quantity(
                name,
                estimate_text(value, errors.get(name)),
                self.units.get(name, ""),
                is_estimate=name in errors,
                limit=range_text(*limits[name]) if name in limits else "",
                miss=f"missed by {missed[name][1]}" if name in missed else "",
            )
            for name, value in outputs.items()
        ]

    def levels(self) -> tuple[str, ...]:
        """Say for each level of a `Fidelity` what the answer's point gave there."""
        if not (table := self.result.get("levels")):
            return ()
        setting, calls = next(iter(table)), table[last_named(table, "calls")]
        objective = self.result.get("objective")
        names = list(directions_of(self.result)) or [
            objective if isinstance(objective, str) else "fun"
        ]
        names = [name for name in (*names, *self.result.get("subject_to", ())) if name in table]
        found = []
        for row, level in enumerate(table[setting]):
            cells = {name: table[name][row] for name in names}
            known = {name: cell for name, cell in cells.items() if not np.isnan(cell).all()}
            values = assignments(known, self.units) if known else "not called at x"
            count = counted(int(calls[row]), "call")
            found.append(f"At {setting} = {value_text(level)} ({count}): {values}.")
        return tuple(found)

    def prices(self) -> str:
        """Say which limits and bounds hold the answer back, and what each costs."""
        result, sentences = self.result, []
        if not result.get("feasible") or result.get("pareto"):
            return ""
        limits, bounds = result.get("multipliers", {}), result.get("bound_multipliers", {})
        if limits:
            sentences += self._binding("limit", limits, self._reaches_free_limit())
        if bounds:
            named = {column_name(key): cost for key, cost in bounds.items()}
            sentences += self._binding("bound", named, is_reached=True)
        unknown = [kind for kind, found in (("limit", limits), ("bound", bounds)) if found is None]
        if unknown:
            cause = "The calls around the answer do not show"
            if not any(map(len, result.get("history", {}).values())):
                cause = "Without keep_history=True, no calls show"
            elif result.get("converged") is False:
                cause = "The search has not converged, and its calls do not show"
            sentences.append(f"{cause} what relaxing a {' or a '.join(unknown)} would gain.")
        return " ".join(sentences)

    def _reaches_free_limit(self) -> bool:
        """Tell whether a limit that costs nothing is reached, as when another coincides with it."""
        outputs, limits = self.result.get("outputs", {}), self.result.get("subject_to", {})
        free = [name for name, cost in self.result["multipliers"].items() if not cost]
        return any(
            np.isclose(np.reshape(outputs[name], (-1, 1)), limits[name], atol=0).any()
            for name in limits.keys() & outputs.keys() & set(free)
        )

    def _binding(self, kind: str, multipliers: Mapping[str, float], is_reached: bool) -> list[str]:
        objective = self.objective_name()
        binding = [(name, cost) for name, cost in multipliers.items() if cost]
        sentences = [
            f"The {kind} on {name} binds: {objective} would improve by about "
            f"{with_unit(value_text(cost, 3), self.units.get(objective))} for each "
            f"{self.units.get(name, 'unit')} by which it is relaxed."
            for name, cost in binding[:_MOST_BINDING]
        ]
        if (more := len(binding) - len(sentences)) > 0:
            sentences.append(f"{more} more bind.")
        if len(binding) < len(multipliers):
            which = f"other {kind}" if binding else kind
            sentences.append(f"No {which} binds{' on its own' if is_reached else ''}.")
        return sentences

    def basin(self) -> str:
        """Return the clauses that follow the statement of whether the search has converged."""
        result, text = self.result, ""
        if not result["converged"] and result.get("stop_reason") not in DEAD_ENDS:
            text = ", so more calls may refine the answer"
        if found := result.get("times_found"):
            text += f"; {found} of {result.get('local_searches')} local searches led to this basin"
        return text

    def _field(self, name: str, suffix: str = "") -> str:
        return value_text(self.result[name]) + suffix if name in self.result else ""

    def _objectives(self) -> dict[str, str]:
        """Return each one's value in words, with any error and unit."""
        result = self.result
        names = list(directions_of(result)) or [self.objective_name()]
        units = {} if result.get("x") is None else self.units
        errors = np.ravel(result["fun_stderr"]) if self.is_estimate else [None] * len(names)
        found = zip(names, np.ravel(result.get("fun", ())), errors, strict=False)
        return {
            name: with_unit(estimate_text(value, error), units.get(name))
            for name, value, error in found
        }

    def _estimate_note(self) -> str:
        if not self.is_estimate:
            return ""
        is_unknown = np.isnan(self.result["fun_stderr"]).any()
        return " (estimate, error not known)" if is_unknown else " (estimate)"

    def _fun(self) -> str:
        values = ", ".join(self._objectives().values())
        return values and values + self._estimate_note()

    def _x(self) -> Content:
        if (point := self.result.get("x")) is None:
            return self._field("x")
        return self.variables() if isinstance(point, Mapping) else np.asarray(point)

    def _front(self) -> str:
        count = front_size(self.result)
        if self.is_estimate:
            return f"{counted(count, 'call')}, as measured, so partly by luck"
        return f"{count} calls, of which x is a balanced one" if count > 1 else str(count)


def _keys_text(keys: list[Key]) -> str:
    return f"[{listed(map(repr, keys))}]"


def _time_taken(history: Mapping[str, np.ndarray]) -> str:
    name = next(reversed(list(history)), "")
    if name.rstrip("_") != "duration" or history[name].dtype.kind != "f":
        return ""
    seconds = np.nansum(history[name])
    unit, size = ("h", 3600) if seconds >= 7200 else ("min", 60) if seconds >= 120 else ("s", 1)
    return f", which took {seconds / size:.3g} {unit}" if seconds >= 1 else ""
