"""A study file, as the arguments of an optimizer and of its run."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from araco_opt import AracoOptimizer, SumOfSquares
from araco_opt._cli.program import settings
from araco_opt._cli.sections import (
    FLAG,
    NUMBER,
    SECONDS,
    TABLE,
    TEXT,
    Kind,
    list_of,
    one_of,
    prefix_errors,
    read_section,
    read_toml,
    shown,
    synonyms,
    whole_number,
)
from araco_opt._cli.variables import read_variable
from araco_opt._optimizer.optimizer import engine_of
from araco_opt._space.costs import TIME
from araco_opt._space.goal import DIRECTIONS

_DIRECTION = one_of(*DIRECTIONS)
_KEYS = {
    "objective": Kind("an output's name, or a table", lambda v: TEXT.fits(v) or TABLE.fits(v)),
    "direction": _DIRECTION,
    "max_evals": whole_number(1),
    "max_time": SECONDS,
    "cost": TEXT,
    "target": NUMBER,
    "workers": whole_number(1),
    "scheduler": TEXT,
    "seed": whole_number(0),
    "noisy": FLAG,
    "strategy": one_of("guided", "araco", "raco"),
    "x0": list_of("a list of points, as in [{ ribs = 3 }]", TABLE),
    "variables": TABLE,
    "subject_to": TABLE,
    "simulator": TABLE,
}
_HINTS = {
    **synonyms(
        max_evals="budget calls evaluations n_trials trials n_iter iterations",
        workers="n_jobs jobs parallel processes threads",
        seed="random_state",
        variables="domain parameters params inputs",
        subject_to="constraints limits",
        simulator="program solver",
        scheduler="dask cluster",
        objective="minimize maximize goal",
    ),
    **dict.fromkeys(settings.KEYS, "It belongs under [simulator]."),
}
# A key that is added at the end of a file falls into its last table.
_MISPLACED = {key: f"{key} belongs at the top, before the first [table]." for key in _KEYS}
_LIMIT_HINTS = synonyms(min="low lower at_least minimum", max="high upper at_most maximum")
_PASSED_ON = "direction", "max_evals", "target", "noisy", "strategy", "x0"


@dataclass
class Study:
    """`arguments` are those of `AracoOptimizer`. `outputs` are the names that a call must give."""

    path: Path
    arguments: dict[str, Any]
    so_far: dict[str, Any]
    outputs: list[str]
    residuals: tuple[str, ...]
    simulator: settings.Settings | None
    workers: int | None
    scheduler: str | None
    max_time: float | None
    cost: str | None

    @property
    def variables(self) -> dict[str, Any]:
        return self.arguments["domain"]

    @property
    def state(self) -> Path:
        return self.path.with_suffix(".state.jsonl")

    @property
    def calls_folder(self) -> Path:
        return self.path.with_suffix(".calls")

    def new_optimizer(self) -> AracoOptimizer:
        return AracoOptimizer(**self.arguments)


def read_study(path: Path) -> Study:
    with prefix_errors(path):
        top = read_section(read_toml(path), "", _KEYS, _HINTS)
        variables = {
            name: read_variable(name, content, _MISPLACED)
            for name, content in top.get("variables", {}).items()
        }
        limits = {name: _limits(name, each) for name, each in top.get("subject_to", {}).items()}
        if "simulator" in top:
            read_section(top["simulator"], "simulator", settings.KEYS, _MISPLACED | settings.HINTS)
        if "objective" not in top:
            raise ValueError(
                'objective is missing. Name the output to optimize: objective = "mass"'
            )
        if not variables:
            raise ValueError("[variables] is missing or empty. Each is like x = { range = [0, 1] }")
        arguments = {
            **{key: top[key] for key in _PASSED_ON if key in top},
            "objective": _objective(top["objective"]),
            "domain": variables,
            "subject_to": limits,
            "random_state": top.get("seed"),
        }
        objective = arguments["objective"]
        residuals = objective.names if isinstance(objective, SumOfSquares) else ()
        objectives = list(objective) if isinstance(objective, dict) else residuals or [objective]
        simulator, cost = top.get("simulator"), top.get("cost")
        costs = [cost] if cost is not None and (cost != TIME or simulator is None) else []
        outputs = list(dict.fromkeys([*objectives, *limits, *costs]))
        study = Study(
            path,
            arguments,
            {name: each["so_far"] for name, each in top["variables"].items() if "so_far" in each},
            outputs,
            residuals,
            None if simulator is None else settings.read_settings(simulator, outputs, residuals),
            int(top["workers"]) if "workers" in top else None,
            top.get("scheduler"),
            top.get("max_time"),
            cost,
        )
        engine = engine_of(study.new_optimizer())  # which checks the rest
        if cost is not None:
            engine.require_cost_support()
    return study


def _objective(given: str | dict[str, Any]) -> Any:
    if isinstance(given, str) or (given and all(map(_DIRECTION.fits, given.values()))):
        return given
    names = given["sum_of_squares"] if list(given) == ["sum_of_squares"] else None
    if TEXT.fits(names) or (names and list_of("names", TEXT).fits(names)):
        return SumOfSquares(names)  # type: ignore[arg-type]
    raise ValueError(
        'objective must be a name, { sum_of_squares = "name" }, or like { mass = "minimize", '
        f'range = "maximize" }}, but is {shown(given)}.'
    )


def _limits(name: str, content: Any) -> tuple[float | None, float | None]:
    where = f"subject_to.{name}"
    if not isinstance(content, dict):
        raise ValueError(
            f"{where} must be like {{ min = 1, max = 2 }}, but is {shown(content)}. "
            + _MISPLACED.get(name, "")
        )
    given = read_section(content, where, {"min": NUMBER, "max": NUMBER}, _LIMIT_HINTS)
    if len(given) == 2 and given["min"] > given["max"]:
        raise ValueError(f"{where}: min is above max.")
    return given.get("min"), given.get("max")
