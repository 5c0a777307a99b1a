"""The problems and rules of the paper's tables.

The paper's tables are known here only through its prose. The lists of functions follow Socha and
Dorigo (2008), at second hand.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from araco_opt.benchmarks import _functions as f

Domain = tuple[tuple[float, float], ...]

#: The five starting domains of the paper's table 7, for functions of two variables.
#:
#: >>> WRONG_DOMAINS[0]
#: ((100, 200), (50, 80))
WRONG_DOMAINS: tuple[Domain, ...] = (
    ((100, 200), (50, 80)),
    ((-300, -180), (-600, -50)),
    ((1800, 1900), (-230, -110)),
    ((1, 2), (-3, -1)),
    ((100, 110), (-300, -190)),
)


@dataclass(frozen=True)
class Problem:
    """A vectorised `function`, the `domain` to start from, and the function's `minimum`.

    Examples
    --------
    >>> from araco_opt.benchmarks import TABLES
    >>> problem = TABLES[4].problems[0]
    >>> problem.name, problem.domain, problem.minimum
    ('Branin', ((-5, 15), (-5, 15)), 0.397887)
    """

    name: str
    function: Callable[..., Any]
    domain: Domain
    minimum: float = 0.0


@dataclass(frozen=True)
class Protocol:
    """One table of the paper.

    Attributes
    ----------
    title : str
    problems : tuple of Problem
    runs : int
        The paper's number of repetitions.
    statistic : {"median", "mean"}
        How the paper sums up its counts.
    tolerance : (float, float) or None
        Relative and absolute error that count as solved. None for a fixed number of iterations.
    tol : float or None
        The grid spacing at which the paper's strategies stop even if they have not solved (eq. 18).
    collapsed : float
        The grid spacing at which RACO, which never widens its domain again, has no more to gain.
    max_iter : int
        The paper's for CEC 2019. It states none for the other tables.
    max_evals : int
        The cap for the methods that are counted in real calls only.

    Examples
    --------
    >>> from araco_opt import minimize
    >>> from araco_opt.benchmarks import TABLES
    >>> problem = TABLES[4].problems[0]
    >>> target = TABLES[4].target(problem)
    >>> minimize(problem.function, problem.domain, target=target, random_state=0).success
    True
    """

    title: str
    problems: tuple[Problem, ...]
    runs: int
    statistic: str = "mean"
    tolerance: tuple[float, float] | None = (1e-4, 1e-4)  # eqs. 16, 17
    tol: float | None = None
    collapsed: float = 1e-6
    max_iter: int = 500
    max_evals: int = 3000

    def target(self, problem: Problem) -> float | None:
        """Return the value at or below which `problem` is solved."""
        if self.tolerance is None:
            return None
        relative, absolute = self.tolerance
        return problem.minimum + relative * abs(problem.minimum) + absolute


def _cube(low: float, high: float, dimension: int = 2) -> Domain:
    return ((low, high),) * dimension


_TEN_VARIABLES = (
    Problem("Sphere 10", f.sphere, _cube(-3, 7, 10)),
    Problem("Ellipsoid 10", f.ellipsoid, _cube(-3, 7, 10)),
    Problem("Cigar 10", f.cigar, _cube(-3, 7, 10)),
    Problem("Tablet 10", f.tablet, _cube(-3, 7, 10)),
    Problem("Rosenbrock 10", f.rosenbrock, _cube(-5, 5, 10)),
)
_CLASSIC = (
    Problem("Branin", f.branin, _cube(-5, 15), 0.397887),
    Problem("B2", f.bohachevsky, _cube(-100, 100)),
    Problem("Easom", f.easom, _cube(-100, 100), -1),
    Problem("Goldstein-Price", f.goldstein_price, _cube(-2, 2), 3),
    Problem("Rosenbrock 2", f.rosenbrock, _cube(-5, 10)),
    Problem("Rosenbrock 5", f.rosenbrock, _cube(-5, 10, 5)),
    Problem("Zakharov 2", f.zakharov, _cube(-5, 10)),
    Problem("Zakharov 5", f.zakharov, _cube(-5, 10, 5)),
    Problem("De Jong 3", f.sphere, _cube(-5.12, 5.12, 3)),
    Problem("Griewangk 10", f.griewangk, _cube(-5.12, 5.12, 10)),
    Problem("Hartmann 3", f.hartmann, _cube(0, 1, 3), -3.862780),
    Problem("Hartmann 6", f.hartmann, _cube(0, 1, 6), -3.322368),
    Problem("Shekel 5", partial(f.shekel, holes=5), _cube(0, 10, 4), -10.153200),
    Problem("Shekel 7", partial(f.shekel, holes=7), _cube(0, 10, 4), -10.402941),
    Problem("Shekel 10", partial(f.shekel, holes=10), _cube(0, 10, 4), -10.536410),
)
_ALSO_IN_TABLE_5 = ("Rosenbrock 2", "Griewangk 10", "Goldstein-Price", "B2", "Easom", "Shekel 5")
_ANT_PROBLEMS = (
    *(problem for problem in _CLASSIC if problem.name in _ALSO_IN_TABLE_5),
    Problem("Sphere 6", f.sphere, _cube(-5.12, 5.12, 6)),
    Problem("Martin-Gaddy", f.martin_gaddy, _cube(-20, 20)),
)
# The paper's text names the first six. A star marks our choices for the other eight.
_TWO_VARIABLES = (
    ("Griewangk", f.griewangk, 0),
    ("Ackley", f.ackley, 0),
    ("Levy", f.levy, 0),
    ("Shubert", f.shubert, -186.730909),
    ("Six-hump camel", f.six_hump_camel, -1.031628),
    ("Bohachevsky", f.bohachevsky, 0),
    ("Sphere*", f.sphere, 0),
    ("Rosenbrock*", f.rosenbrock, 0),
    ("Zakharov*", f.zakharov, 0),
    ("Goldstein-Price*", f.goldstein_price, 3),
    ("Martin-Gaddy*", f.martin_gaddy, 0),
    ("Rastrigin*", f.rastrigin, 0),
    ("Booth*", f.booth, 0),
    ("Branin*", f.branin, 0.397887),
)
_FROM_WRONG_DOMAINS = tuple(
    Problem(f"{name}, domain {number}", function, domain, minimum)
    for name, function, minimum in _TWO_VARIABLES
    for number, domain in enumerate(WRONG_DOMAINS, start=1)
)
_CEC_DOMAINS = {1: _cube(-8192, 8192, 9), 2: _cube(-16384, 16384, 16), 3: _cube(-4, 4, 18)}
_CEC = tuple(
    Problem(f"F{n}", partial(f.cec2019, number=n), _CEC_DOMAINS.get(n, _cube(-100, 100, 10)), 1)
    for n in range(1, 11)
)

_MOST_ITERATIONS = 3000  # ours, since a run that never solves must end

#: The `Protocol` of each of the paper's tables, by the table's number.
#:
#: >>> TABLES[2].title
#: 'ten variables, to 1e-10'
TABLES: dict[int, Protocol] = {
    2: Protocol(
        "ten variables, to 1e-10",
        _TEN_VARIABLES,
        20,
        "median",
        (0, 1e-10),
        collapsed=1e-10,
        max_iter=_MOST_ITERATIONS,
        max_evals=100_000,
    ),
    4: Protocol("classic functions", _CLASSIC, 100, max_iter=_MOST_ITERATIONS),
    5: Protocol(
        "the functions of earlier ant methods", _ANT_PROBLEMS, 100, max_iter=_MOST_ITERATIONS
    ),
    7: Protocol("five wrong domains", _FROM_WRONG_DOMAINS, 20, tol=1e-5, max_iter=_MOST_ITERATIONS),
    9: Protocol("CEC 2019, 500 iterations", _CEC, 30, tolerance=None),
    10: Protocol("CEC 2019, 5,000 iterations", _CEC, 30, tolerance=None, max_iter=5000),
}
