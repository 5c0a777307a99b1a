"""An Optuna sampler on the ask/tell engine."""

from araco_opt.integrations._optuna.sampler import AracoSampler

__all__ = ["AracoSampler"]
