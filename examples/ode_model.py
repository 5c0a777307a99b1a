"""A stand-in for a simulator: a program that prints a population's growth over time.

Usage: python ode_model.py RATE CAPACITY
"""

import sys

import numpy as np
from scipy.integrate import solve_ivp

DAYS = np.arange(1, 21)
STABLE_RATE = 1.2

if __name__ == "__main__":
    rate, capacity = map(float, sys.argv[1:])
    if rate > STABLE_RATE:  # like many real codes, it gives up on some inputs
        sys.exit("the solver is unstable at this rate")
    growth = solve_ivp(
        lambda day, size: rate * size * (1 - size / capacity),
        (0, DAYS[-1]),
        [10.0],
        "LSODA",
        DAYS,
        rtol=1e-9,
    )
    print(*growth.y[0])
