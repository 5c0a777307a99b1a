"""The ARACO paper's test functions and protocols.

``python -m araco_opt.benchmarks --help`` runs its tables.
"""

from araco_opt.benchmarks._functions import (
    ackley,
    bohachevsky,
    booth,
    branin,
    cec2019,
    cigar,
    easom,
    ellipsoid,
    goldstein_price,
    griewangk,
    hartmann,
    levy,
    martin_gaddy,
    rastrigin,
    rosenbrock,
    shekel,
    shubert,
    six_hump_camel,
    sphere,
    tablet,
    zakharov,
)
from araco_opt.benchmarks._protocols import TABLES, WRONG_DOMAINS, Problem, Protocol

__all__ = [
    "TABLES",
    "WRONG_DOMAINS",
    "Problem",
    "Protocol",
    "ackley",
    "bohachevsky",
    "booth",
    "branin",
    "cec2019",
    "cigar",
    "easom",
    "ellipsoid",
    "goldstein_price",
    "griewangk",
    "hartmann",
    "levy",
    "martin_gaddy",
    "rastrigin",
    "rosenbrock",
    "shekel",
    "shubert",
    "six_hump_camel",
    "sphere",
    "tablet",
    "zakharov",
]
