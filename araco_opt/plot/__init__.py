"""Plots of results, experiments, comparisons and fitted searches. They need matplotlib.

Each function draws on `ax`, or on a new figure, and returns the axes.
"""

from araco_opt.plot._adaptive import adaptive_params
from araco_opt.plot._colony import contour, domain, pheromone
from araco_opt.plot._comparison import data_profile, mean_ranks
from araco_opt.plot._front import pareto
from araco_opt.plot._importance import importance
from araco_opt.plot._outputs import outputs, residuals
from araco_opt.plot._progress import convergence
from araco_opt.plot._runtimes import runtime_distribution
from araco_opt.plot._slices import slices

__all__ = [
    "adaptive_params",
    "contour",
    "convergence",
    "data_profile",
    "domain",
    "importance",
    "mean_ranks",
    "outputs",
    "pareto",
    "pheromone",
    "residuals",
    "runtime_distribution",
    "slices",
]
