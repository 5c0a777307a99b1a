"""Plug-ins for Optuna and scipy."""

from typing import TYPE_CHECKING as _TYPE_CHECKING

from araco_opt._checks import import_extra as _import_extra
from araco_opt.integrations._scipy import scipy_method

if _TYPE_CHECKING:
    from araco_opt.integrations._optuna import AracoSampler

__all__ = ["AracoSampler", "scipy_method"]


def __getattr__(name: str) -> object:
    if name == "AracoSampler":
        _import_extra("optuna", "optuna")
        from araco_opt.integrations._optuna import AracoSampler

        return AracoSampler
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
