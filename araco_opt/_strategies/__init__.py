"""Strategies choose points. They see internal coordinates, and always minimise."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np

from araco_opt._checks import check_option
from araco_opt._space.search_space import SearchSpace
from araco_opt._strategies.guided.context import GuidedParams
from araco_opt._strategies.guided.strategy import GuidedStrategy
from araco_opt._strategies.noisy.strategy import NoisyStrategy
from araco_opt._strategies.paper import PaperParams, PaperStrategy
from araco_opt._strategies.protocol import Strategy
from araco_opt._trials.layout import OutputLayout

_PARAMS: dict[str, Any] = {"guided": GuidedParams, "araco": PaperParams, "raco": PaperParams}


def make_strategy(
    name: str,
    space: SearchSpace,
    rng: np.random.Generator,
    noisy: bool | str,
    params: Mapping[str, Any] | None,
    layout: OutputLayout,
) -> Strategy:
    params_type = _PARAMS[check_option("strategy", name, _PARAMS)]
    if not isinstance(params, Mapping | None):
        raise TypeError(f"params must be a dict, got {params!r}.")
    known = [field.name for field in fields(params_type)]
    if unknown := [key for key in params or {} if key not in known]:
        raise ValueError(f"params has {unknown}, but strategy={name!r} takes only {known}.")
    checked = params_type(**(params or {}))
    if name == "guided" and noisy:
        return NoisyStrategy(space, rng, checked, layout, is_robust=noisy == "robust")
    if name == "guided":
        return GuidedStrategy(space, rng, checked, layout)
    if layout.signs:
        raise ValueError(f'strategy={name!r} has one objective. For several, use "guided".')
    return PaperStrategy(space, rng, bool(noisy), checked, layout, accelerated=name == "araco")
