"""An Optuna sampler on the ask/tell engine."""

from araco_opt._checks import import_extra

import_extra("optuna", "optuna")  # which says how to install it
