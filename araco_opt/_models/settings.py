"""The models' tuned constants, and where each group was chosen."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple


@dataclass(frozen=True)
class LocalGPSettings:
    """Chosen on BBOB instances that the benchmark does not report."""

    # In the order of the kernel's parts in local_gp.py.
    initial_variances: tuple[float, ...] = (1, 0.3, 0.15, 0.15, 0.26, 0.26, 1e-3, 4e-4, 0.3)
    length_scales: tuple[float, float] = (1.0, 3.0)  # in median distances from the centre
    warp_scales: tuple[float, ...] = (1.0, 0.05)
    identity_bonus: float = 0.15  # log-likelihood per call, in favour of no warp
    damping: float = 0.03  # of the fixed-point step
    first_steps: int = 4  # later fits take one
    min_variance: float = 1e-8  # of the largest, so that a part can come back


@dataclass(frozen=True)
class ArdGPSettings:
    """Chosen on the development tasks of the tuning, shapes and Pareto benchmarks."""

    length_scale: float = 0.6  # the prior's median, over √d
    variances: tuple[float, ...] = (0.3, 0.3, 0.1)  # the priors' medians, as in ard_gp.py
    nuggets: tuple[float, float] = (1e-4, 1e-2)  # the same, without noise and with it
    variance_spread: float = 2  # their standard deviation, in logs
    degrees_of_freedom: float = 3  # of the length scales' prior, so that a few can stand out
    warp_scales: tuple[float, ...] = (1.0, 0.2, 0.02)
    steps: tuple[int, int] = (15, 5)  # of L-BFGS-B: from the prior, and from an earlier fit


@dataclass(frozen=True)
class CostModelSettings:
    """Chosen on the development tasks of the benchmark against the clock."""

    capacity: int = 100  # of the latest calls
    count_slope: float = 0.5  # the prior's, of the log cost for a half-width of a whole number
    caution: float = 0.5  # standard deviations that are added to a prediction
    reach: float = 2  # in half-widths of the calls' extent, beyond which it does not extrapolate
    least_spread: float = 1e-3  # of the log costs; any less, and they count as equal


class TaylorKernel(NamedTuple):
    """See taylor_kernel.py for the formula."""

    decay: float
    roughness: float = 0.0
    noise: float = 0.0
    log_prior: float = 0.0


@dataclass(frozen=True)
class TaylorGPSettings:
    """Chosen on the development half of the CUTEst benchmark, and on noisy bowls."""

    exact_kernels: tuple[TaylorKernel, ...] = (
        TaylorKernel(0.3, log_prior=1.0),
        *map(TaylorKernel, (1e-5, 0.01, 0.07, 1.2)),
        TaylorKernel(5, log_prior=-1),
        TaylorKernel(0.3, roughness=0.5, log_prior=-2),
        *(TaylorKernel(0.1, noise=noise, log_prior=-4) for noise in (0.02, 2)),
    )
    noisy_kernels: tuple[TaylorKernel, ...] = (
        TaylorKernel(0.3, noise=0.3, log_prior=1),
        *(TaylorKernel(0.4, noise=noise) for noise in (0.003, 0.03)),
        *(TaylorKernel(0.05, noise=noise) for noise in (0.003, 0.03, 0.3, 3, 30)),
    )
    steep: float = 10  # a call this many times steeper than the median one counts for less
    initial_curvature: float = 0.1  # in slopes, until the calls can tell
    identity_bonus: float = 1.0  # log-likelihood, in favour of no logarithm


@dataclass(frozen=True)
class FailureSettings:
    """Chosen on shifted bowls with a region in which calls fail."""

    inverse_length: float = 3
    ridge: float = 0.03


@dataclass(frozen=True)
class OutlierSettings:
    """Conventions, checked on the development problems of the shapes benchmark."""

    threshold: float = 3.5  # robust standard deviations, as by Iglewicz and Hoaglin (1993)
    min_calls: int = 15  # fewer cannot tell the usual error
    penalty_ratio: float = 100  # of a penalty value to the other values' size and spread


@dataclass(frozen=True)
class BreakSettings:
    """Chosen on shifted bowls whose limit jumps or is cut off, and checked on CUTEst."""

    min_margin: float = 0.25  # from the limit to the passing values, of their spread
    min_ties: int = 4  # equal values on one side of a limit, that make it flat
    min_gap: float = 0.25  # between the two sides, of their smaller spread, that may be a jump
    steepness: float = 3  # it is one if a slope across it is so many times any on one side
    min_distance: float = 1e-6  # in extents of the calls; nearer ones give no reliable slope


LOCAL_GP, ARD_GP, TAYLOR_GP = LocalGPSettings(), ArdGPSettings(), TaylorGPSettings()
FAILURE, OUTLIERS = FailureSettings(), OutlierSettings()
COST, BREAKS = CostModelSettings(), BreakSettings()
