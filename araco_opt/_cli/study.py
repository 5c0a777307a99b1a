"""A study file, as the arguments of an optimizer and of its run."""

from __future__ import annotations

import math
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from araco_opt import AracoOptimizer, Measurement, SumOfSquares
from araco_opt._cli.constraints import read_constraints
from araco_opt._cli.derived import Derived
from araco_opt._cli.program import settings
from araco_opt._cli.program.inputs import Inputs
from araco_opt._cli.sections import (
    FLAG,
    NUMBER,
    POSITIVE,
    SECONDS,
    TABLE,
    TEXT,
    Kind,
    list_of,
    one_of,
    read_section,
    read_toml,
    shown,
    whole_number,
)
from araco_opt._cli.variables import read_variable
from araco_opt._input.errors import InputError, prefix_errors
from araco_opt._optimizer.optimizer import engine_of
from araco_opt._space.goal import DIRECTIONS, Goal, parse_goal
from araco_opt._trials.costs import TIME
from araco_opt._words import suggestion

_DIRECTION = one_of(*DIRECTIONS)
_KEYS = {
    "title": TEXT,
    "encoding": TEXT,
    "unit": Kind(
        'text in quotes, or a table such as { mass = "kg" }',
        lambda v: TEXT.fits(v) or (TABLE.fits(v) and all(map(TEXT.fits, v.values()))),
    ),
    "objective": Kind("an output's name, or a table", lambda v: TEXT.fits(v) or TABLE.fits(v)),
    "direction": _DIRECTION,
    "max_evals": whole_number(1),
    "max_time": SECONDS,
    "max_cost": POSITIVE,
    "cost": TEXT,
    "related": list_of('a list of file names, as in ["old.state.jsonl"]', TEXT),
    "discard": list_of(
        "a list of the trials' ids, or of the numbers of the calls' folders",
        Kind("", lambda v: TEXT.fits(v) or whole_number(0).fits(v)),
    ),
    "target": NUMBER,
    "ftol_rel": POSITIVE,
    "ftol_abs": POSITIVE,
    "patience": whole_number(1),
    "workers": whole_number(1),
    "scheduler": TEXT,
    "seed": whole_number(0),
    "noisy": Kind('true, false or "robust"', lambda v: FLAG.fits(v) or v == "robust"),
    "stderr": Kind(
        'a table such as { yield = "yield_sd" }',
        lambda v: TABLE.fits(v) and all(map(TEXT.fits, v.values())),
    ),
    "strategy": one_of("guided", "araco", "raco"),
    "x0": list_of("a list of points, as in [{ ribs = 3 }]", TABLE),
    "constraints": list_of(
        'a list such as ["a + b <= 10"] (limits on outputs go under [subject_to])', TEXT
    ),
    "variables": TABLE,
    "derived": TABLE,
    "subject_to": TABLE,
    "simulator": TABLE,
}
_HINTS = {
    "nan_policy": 'It belongs in objective = { sum_of_squares = "name", nan_policy = "omit" }.',
    "absolute_sigma": 'It belongs in objective = { sum_of_squares = "r", absolute_sigma = true }.',
    **dict.fromkeys(settings.KEYS, "It belongs under [simulator]."),
}
# A key that is added at the end of a file falls into its last table.
_MISPLACED = {key: f"{key} belongs at the top, before the first [table]." for key in _KEYS}
_ENTRIES = {
    "variables": Kind("{ range = [low, high] } or { choices = [...] }", TABLE.fits),
    "subject_to": Kind("like { min = 1, max = 2 }", TABLE.fits),
    "derived": Kind(
        'an expression in quotes, as in "a / b", or { expression = "a / b", unit = "-" }',
        lambda v: isinstance(v, str | dict),
    ),
}
_OF_SQUARES = {"sum_of_squares", "nan_policy", "absolute_sigma"}
_PASSED_ON = (
    *("direction", "noisy", "strategy", "x0"),
    *("max_evals", "target", "ftol_rel", "ftol_abs", "patience"),
)


class Study:
    """A checked study file.

    Attributes
    ----------
    arguments : those of `AracoOptimizer`.
    constraints : as they are written.
    outputs : those that the objective, the limits and the cost name.
    measured : those that a call must give for them. Derived outputs are replaced by their inputs.
    optional : those that only errors need. A call may lack them.
    operands : those that only expressions or errors need, any of which may be an array.
    residuals : those that are summed as squares.
    stderr : by output, the output that holds its standard error.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        with prefix_errors(path):
            top = _checked_keys(read_toml(path))
            self.title: str | None = top.get("title")
            self.encoding: str | None = top.get("encoding")
            self.workers = int(top["workers"]) if "workers" in top else None
            self.scheduler: str | None = top.get("scheduler")
            self.max_time: float | None = top.get("max_time")
            self.max_cost: float | None = top.get("max_cost")
            self.cost: str | None = top.get("cost")
            self.related = [path.parent / name for name in top.get("related", ())]
            self.discard: list[int | str] = top.get("discard", [])
            self._read_problem(top)
            self._read_outputs(top)
            if self._uses_seed():
                self.arguments.setdefault("noisy", True)
            self._check_as_a_whole()

    def with_errors(self, outputs: dict[str, Any]) -> dict[str, Any]:
        """Return a call's outputs, with a `Measurement` for each that has an error."""
        return outputs | {
            name: Measurement(outputs[name], outputs.get(source))
            for name, source in self.stderr.items()
            if name in outputs
        }

    @property
    def folder(self) -> Path:
        return self.path.parent.resolve()

    @property
    def state(self) -> Path:
        return self.path.with_suffix(".state.jsonl")

    @property
    def calls_folder(self) -> Path:
        return self.path.with_suffix(".calls")

    def new_optimizer(self) -> AracoOptimizer:
        optimizer = AracoOptimizer(**self.arguments, related=self.related, so_far=self.so_far)
        if self.cost is not None:
            engine_of(optimizer).expect_costs(None, math.inf)  # and not those of a fidelity
        optimizer.max_cost = self.max_cost
        return optimizer

    def _read_problem(self, top: dict[str, Any]) -> None:
        given = top["variables"]
        self.variables = {name: read_variable(name, each) for name, each in given.items()}
        self.so_far = {name: each["so_far"] for name, each in given.items() if "so_far" in each}
        self.constraints: list[str] = top.get("constraints", [])
        limits = {name: _limits(name, each) for name, each in top["subject_to"].items()}
        self.arguments: dict[str, Any] = {
            **{key: top[key] for key in _PASSED_ON if key in top},
            "objective": _objective(top["objective"]),
            "domain": self.variables,
            "subject_to": limits,
            "constraints": read_constraints(self.constraints, self.variables) or None,
            "random_state": top.get("seed"),
        }
        direction = top.get("direction", "minimize")
        with prefix_errors("", TypeError, ValueError, OverflowError):
            goal, _ = parse_goal(self.arguments["objective"], limits, direction)
        assert goal is not None
        self.goal = goal

    def _read_outputs(self, top: dict[str, Any]) -> None:
        objectives, simulator = self.goal.objective_names, top.get("simulator")
        is_timed = self.cost == TIME and simulator is not None
        costs = [] if self.cost is None or is_timed else [self.cost]
        self.outputs = list(dict.fromkeys([*objectives, *top["subject_to"], *costs]))
        self.residuals = tuple(objectives) if self.goal.squares else ()
        self.stderr = _stderr(top.setdefault("stderr", {}), self.goal, self.variables)
        errors, described = self.stderr.values(), settings.described_outputs(simulator or {})
        derived = Derived(top["derived"], self.variables, [*self.outputs, *described, *errors])
        self.derived, self.measured = derived, derived.inputs_of(self.outputs)
        self.optional = [name for name in derived.inputs_of(errors) if name not in self.measured]
        self.operands = [*derived.operands(self.outputs), *self.optional]
        self.units = _units(top, objectives, described, derived)
        self.simulator = None
        if simulator is not None:
            self.simulator = settings.read_settings(
                simulator, self.outputs, self.residuals, errors, derived, self.units
            )

    def _uses_seed(self) -> bool:
        # Only `run` needs the program's files.
        with suppress(InputError, OSError), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            if (given := self.simulator) is not None:
                return Inputs(given, self.variables, self.folder, False, self.encoding).uses_seed
        return False

    def _check_as_a_whole(self) -> None:
        if self.stderr and not self.arguments.get("noisy"):
            raise InputError('stderr needs noisy = true, or noisy = "robust".')
        with prefix_errors("", TypeError, ValueError, OverflowError):
            engine = engine_of(self.new_optimizer())  # which checks the rest
            if self.cost is not None:
                engine.require_cost_support()
        if self.max_cost and not (self.cost or self.simulator or engine.space.declared_costs):
            raise InputError('max_cost needs cost = "an output", or a fidelity with costs.')


def _checked_keys(top: dict[str, Any]) -> dict[str, Any]:
    read_section(top, "", _KEYS, _HINTS)
    for table, kind in _ENTRIES.items():
        for name, content in top.setdefault(table, {}).items():
            kind.require(content, f"{table}.{name}", _MISPLACED.get(name, ""))
    read_section(top.get("simulator", {}), "simulator", settings.KEYS, _MISPLACED)
    if "objective" not in top:
        raise InputError('objective is missing. Name the output to optimize: objective = "mass"')
    if not top["variables"]:
        raise InputError("[variables] is missing or empty. Each is like x = { range = [0, 1] }")
    return top


def _stderr(given: dict[str, str], goal: Goal, variables: dict[str, Any]) -> dict[str, str]:
    for name, source in given.items():
        if name not in goal.modelled:
            raise InputError(
                f"stderr.{name} is neither an objective nor a limited output."
                + suggestion(name, goal.modelled)
            )
        if source == name or source in variables:
            raise InputError(f"stderr.{name} must name another output, but is {source!r}.")
    return given


def _units(
    top: dict[str, Any], objectives: list[str], described: dict[str, Any], derived: Derived
) -> dict[str, str]:
    """A unit may stand beside any mention of its variable or output."""
    given = top.get("unit", {})
    given = dict.fromkeys(objectives, given) if isinstance(given, str) else given
    tables = [top["variables"], top["subject_to"], top["derived"], described]
    names = [*objectives, *(name for table in tables for name in table)]
    names += [*derived.inputs_of(derived.texts), top.get("cost", ""), *top["stderr"].values()]
    if unknown := [name for name in given if name not in names]:
        raise InputError(
            f"unit.{unknown[0]} is no variable or output.{suggestion(unknown[0], names)}"
        )
    units = dict(given)
    for name, content in (item for table in tables for item in table.items()):
        unit = content.get("unit") if isinstance(content, dict) else None
        if unit and units.setdefault(name, unit) != unit:
            raise InputError(f"{name!r} has two units, {units[name]!r} and {unit!r}. Keep one.")
    return {source: units[name] for name, source in top["stderr"].items() if name in units} | units


def _objective(given: str | dict[str, Any]) -> Any:
    if isinstance(given, str) or (given and all(map(_DIRECTION.fits, given.values()))):
        return given
    names = given.get("sum_of_squares") if given.keys() <= _OF_SQUARES else None
    if TEXT.fits(names) or (names and list_of("names", TEXT).fits(names)):
        FLAG.require(sigma := given.get("absolute_sigma", False), "objective.absolute_sigma")
        with prefix_errors("objective", ValueError):
            return SumOfSquares(names, nan_policy=given.get("nan_policy"), absolute_sigma=sigma)  # type: ignore[arg-type]
    raise InputError(
        'objective must be a name, { sum_of_squares = "name" }, or like { mass = "minimize", '
        f'range = "maximize" }}, but is {shown(given)}.'
    )


def _limits(name: str, content: dict[str, Any]) -> tuple[float | None, float | None]:
    where = f"subject_to.{name}"
    given = read_section(content, where, {"min": NUMBER, "max": NUMBER, "unit": TEXT})
    if given.get("min", -np.inf) > given.get("max", np.inf):
        raise InputError(f"{where}: min is above max.")
    return given.get("min"), given.get("max")
