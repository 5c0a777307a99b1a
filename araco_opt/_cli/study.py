"""A study file, as the arguments of an optimizer and of its run."""

from __future__ import annotations

import math
import warnings
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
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
    synonyms,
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
    **synonyms(
        max_evals="budget calls evaluations n_trials trials n_iter iterations",
        workers="n_jobs jobs parallel processes threads",
        seed="random_state",
        ftol_rel="tol ftol rtol tolerance",
        variables="domain parameters params inputs",
        subject_to="limits",
        derived="expressions formulas computed",
        title="name description",
        simulator="program solver",
        scheduler="dask cluster",
        objective="minimize maximize goal",
        stderr="error errors sd sem std sigma uncertainty",
    ),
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
_LIMIT_HINTS = synonyms(min="low lower at_least minimum", max="high upper at_most maximum")
_OF_SQUARES = {"sum_of_squares", "nan_policy", "absolute_sigma"}
_PASSED_ON = (
    *("direction", "noisy", "strategy", "x0"),
    *("max_evals", "target", "ftol_rel", "ftol_abs", "patience"),
)


@dataclass
class Study:
    """A checked study file.

    Attributes
    ----------
    arguments : those of `AracoOptimizer`.
    constraints : as they are written.
    outputs : those that the objective, the limits and the cost name.
    measured : those that a call must give for them. Derived outputs are replaced by their inputs.
    residuals : the outputs that are summed as squares.
    stderr : by output, the output that holds its standard error.
    """

    path: Path
    title: str | None
    units: dict[str, str]
    constraints: list[str]
    derived: Derived
    measured: list[str]
    arguments: dict[str, Any]
    so_far: dict[str, Any]
    outputs: list[str]
    goal: Goal
    residuals: tuple[str, ...]
    stderr: dict[str, str]
    simulator: settings.SimulatorSettings | None
    workers: int | None
    scheduler: str | None
    max_time: float | None
    max_cost: float | None
    cost: str | None
    related: list[Path]
    discard: list[int | str]
    encoding: str | None

    @property
    def variables(self) -> dict[str, Any]:
        return self.arguments["domain"]

    @cached_property
    def operands(self) -> list[str]:
        """The outputs that only expressions or errors need, any of which may be an array."""
        return [*self.derived.operands(self.outputs), *self.optional]

    @cached_property
    def optional(self) -> list[str]:
        """The outputs that only errors need. A call may lack them."""
        inputs = self.derived.inputs_of(self.stderr.values())
        return [name for name in inputs if name not in self.measured]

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


def read_study(path: Path) -> Study:
    with prefix_errors(path):
        top = read_section(read_toml(path), "", _KEYS, _HINTS)
        for table, kind in _ENTRIES.items():
            for name, content in top.setdefault(table, {}).items():
                kind.require(content, f"{table}.{name}", _MISPLACED.get(name, ""))
        variables = {name: read_variable(name, each) for name, each in top["variables"].items()}
        limits = {name: _limits(name, each) for name, each in top["subject_to"].items()}
        if "simulator" in top:
            read_section(top["simulator"], "simulator", settings.KEYS, _MISPLACED | settings.HINTS)
        if "objective" not in top:
            raise InputError(
                'objective is missing. Name the output to optimize: objective = "mass"'
            )
        if not variables:
            raise InputError("[variables] is missing or empty. Each is like x = { range = [0, 1] }")
        arguments = {
            **{key: top[key] for key in _PASSED_ON if key in top},
            "objective": _objective(top["objective"]),
            "domain": variables,
            "subject_to": limits,
            "constraints": read_constraints(top.get("constraints", []), variables) or None,
            "random_state": top.get("seed"),
        }
        with prefix_errors("", TypeError, ValueError, OverflowError):
            goal, _ = parse_goal(arguments["objective"], limits, top.get("direction", "minimize"))
        assert goal is not None
        objectives = goal.objective_names
        residuals = tuple(objectives) if goal.squares else ()
        simulator, cost = top.get("simulator"), top.get("cost")
        costs = [cost] if cost is not None and (cost != TIME or simulator is None) else []
        outputs = list(dict.fromkeys([*objectives, *limits, *costs]))
        described = settings.described_outputs(simulator or {})
        stderr = _stderr(top.setdefault("stderr", {}), goal, variables)
        derived = Derived(top["derived"], variables, [*outputs, *described, *stderr.values()])
        units = _units(top, objectives, described, derived)
        if simulator is not None:
            simulator = settings.read_settings(
                simulator, outputs, residuals, stderr.values(), derived, units
            )
        study = Study(
            path=path,
            title=top.get("title"),
            units=units,
            constraints=top.get("constraints", []),
            derived=derived,
            measured=derived.inputs_of(outputs),
            arguments=arguments,
            so_far={n: each["so_far"] for n, each in top["variables"].items() if "so_far" in each},
            outputs=outputs,
            goal=goal,
            residuals=residuals,
            stderr=stderr,
            simulator=simulator,
            workers=int(top["workers"]) if "workers" in top else None,
            scheduler=top.get("scheduler"),
            max_time=top.get("max_time"),
            max_cost=top.get("max_cost"),
            cost=cost,
            related=[path.parent / name for name in top.get("related", ())],
            discard=top.get("discard", []),
            encoding=top.get("encoding"),
        )
    if _uses_seed(study):
        arguments.setdefault("noisy", True)
    if stderr and not arguments.get("noisy"):
        raise InputError(f'{path}: stderr needs noisy = true, or noisy = "robust".')
    with prefix_errors(path, TypeError, ValueError, OverflowError):
        engine = engine_of(study.new_optimizer())  # which checks the rest
        if cost is not None:
            engine.require_cost_support()
    if study.max_cost and not (cost or simulator or engine.space.declared_costs):
        raise InputError(f'{path}: max_cost needs cost = "an output", or a fidelity with costs.')
    return study


def _uses_seed(study: Study) -> bool:
    with suppress(InputError, OSError), warnings.catch_warnings():  # only `run` needs its files
        warnings.simplefilter("ignore")
        if (given := study.simulator) is not None:
            return Inputs(given, study.variables, study.folder, False, study.encoding).uses_seed
    return False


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
    given = read_section(content, where, {"min": NUMBER, "max": NUMBER, "unit": TEXT}, _LIMIT_HINTS)
    if given.get("min", -np.inf) > given.get("max", np.inf):
        raise InputError(f"{where}: min is above max.")
    return given.get("min"), given.get("max")
