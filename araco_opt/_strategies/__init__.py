"""Strategies choose points. They see internal coordinates, and always minimise."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import fields
from functools import partial
from typing import Any

import numpy as np

from araco_opt._checks import check_option
from araco_opt._colony.box import Box
from araco_opt._colony.frame import Frame
from araco_opt._colony.stagnation import Stagnation
from araco_opt._colony.surrogate import Tuning
from araco_opt._space.region import Region
from araco_opt._strategies.guided.descent import Descent
from araco_opt._strategies.guided.expansion import Expansion
from araco_opt._strategies.guided.state import GuidedParams, GuidedState
from araco_opt._strategies.guided.strategy import GuidedStrategy
from araco_opt._strategies.iteration import Iteration
from araco_opt._strategies.paper import PaperParams, PaperState, PaperStrategy
from araco_opt._strategies.protocol import Strategy

_STRATEGIES: dict[str, tuple[Any, Any]] = {
    "guided": (GuidedStrategy, GuidedParams),
    "araco": (partial(PaperStrategy, accelerated=True), PaperParams),
    "raco": (partial(PaperStrategy, accelerated=False), PaperParams),
}
# Their names and fields are part of the saved format.
STATE_CLASSES = (
    PaperState,
    Box,
    Stagnation,
    Iteration,
    GuidedState,
    Descent,
    Expansion,
    Frame,
    Tuning,
)


def make_strategy(
    name: str,
    region: Region,
    rng: np.random.Generator,
    noisy: bool,
    params: Mapping[str, Any] | None,
) -> Strategy:
    strategy_type, params_type = _STRATEGIES[check_option("strategy", name, _STRATEGIES)]
    if not isinstance(params, Mapping | None):
        raise TypeError(f"params must be a dict, got {params!r}.")
    known = [field.name for field in fields(params_type)]
    if unknown := [key for key in params or {} if key not in known]:
        raise ValueError(f"params has {unknown}, but strategy={name!r} takes only {known}.")
    return strategy_type(region, rng, noisy, params_type(**(params or {})))
