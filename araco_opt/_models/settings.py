"""The models' tuned constants, and where each group was chosen."""

from __future__ import annotations

from typing import NamedTuple


class LocalGPSettings(NamedTuple):
    """Chosen on BBOB instances that the benchmark does not report."""

    # The first variance of each of the kernel's parts, in the order of local_gp.py.
    initial_variances: tuple[float, ...] = (1, 0.3, 0.15, 0.15, 0.26, 0.26, 1e-3, 4e-4, 0.3)
    # The short and the long Matérn length scale, in median distances from the centre.
    length_scales: tuple[float, float] = (1.0, 3.0)
    warp_scale: float = 0.1  # The scale c of the logarithm and the root that are tried as warps.
    damping: float = 0.03  # The fixed-point step's numerator and denominator gain this.
    first_steps: int = 4  # The first fit takes so many fixed-point steps, and later fits one.
    min_variance: float = 1e-8  # A part keeps this share of the largest variance, so it can return.


class ArdGPSettings(NamedTuple):
    """Chosen on the development tasks of the tuning, shapes and Pareto benchmarks."""

    length_scale: float = 0.6  # The prior's median length scale is this times √d.
    # The priors' median variances of the slope, the parabola and the bowl.
    variances: tuple[float, ...] = (0.3, 0.3, 0.1)
    nugget: float = 1e-4  # The prior's median nugget is this share of the values' variance.
    variance_spread: float = 2  # The log variances' priors have this standard deviation.
    # The length scales' prior is Student's t with so many degrees, so that a few can stand out.
    degrees_of_freedom: float = 3
    warp_scales: tuple[float, ...] = (1.0, 0.2, 0.02)  # The scales c of the warps that are tried.
    # L-BFGS-B takes so many steps: from the prior, and from an earlier fit.
    steps: tuple[int, int] = (15, 5)


class MeanKernelSettings(NamedTuple):
    """Chosen on the development problems of the two benchmarks of noise."""

    length_scale: float = 0.6  # The prior's median length scale is this times √d.
    # The priors' median variances of the kernel's parts, in the order of mean_kernel.py.
    variances: tuple[float, ...] = (0.1, 0.5, 0.2, 0.05, 0.03, 0.1, 0.1, 3e-6)
    length_spread: float = 1.0  # The scale of a log length scale's prior, about their mean.
    variance_spread: float = 2.0  # The scale of a log variance's prior.
    degrees_of_freedom: float = 3  # The priors are Student's t with so many degrees of freedom.


class NoisyGPSettings(NamedTuple):
    """Chosen on the development problems of the two benchmarks of noise."""

    noise: float = 0.15  # By the prior's median, the noise has this share of the values' variance.
    noise_spread: float = 3.0  # The log of that share has this standard deviation.
    first_noise: float = 0.15  # Tuning begins with this share.


class TaylorKernel(NamedTuple):
    """See taylor_kernel.py for the formula."""

    decay: float
    roughness: float = 0.0
    noise: float = 0.0
    log_prior: float = 0.0


class TaylorGPSettings(NamedTuple):
    """Chosen on the development half of the CUTEst benchmark."""

    # The kernels that each output chooses from.
    kernels: tuple[TaylorKernel, ...] = (
        TaylorKernel(0.3, log_prior=1.0),
        *map(TaylorKernel, (1e-5, 0.01, 0.07, 1.2)),
        TaylorKernel(5, log_prior=-1),
        TaylorKernel(0.3, roughness=0.5, log_prior=-2),
        TaylorKernel(0.1, noise=0.02, log_prior=-4),
        TaylorKernel(0.1, noise=2, log_prior=-4),
    )
    steep: float = 10  # A call this many times steeper than the median one counts for less.
    # Until the calls can tell, the curvature is this times the slope.
    initial_curvature: float = 0.1
    identity_bonus: float = 1.0  # A logarithm must gain this much log-likelihood.


class FailureSettings(NamedTuple):
    """Chosen on shifted bowls with a region in which calls fail."""

    inverse_length: float = 3  # Distances between features are multiplied by this in the kernel.
    ridge: float = 0.03  # This is added to the kernel matrix's diagonal.


class OutlierSettings(NamedTuple):
    """A convention, checked on the development problems of the shapes benchmark."""

    # A penalty exceeds the other values by so many times their size and spread.
    penalty_ratio: float = 100


class BreakSettings(NamedTuple):
    """Chosen on shifted bowls whose limit jumps or is cut off, and checked on CUTEst."""

    # Passing values stay off a limit if they miss it by this share of their spread.
    min_margin: float = 0.25
    min_ties: int = 4  # So many equal values on one side of a limit make that side flat.
    # A gap between a limit's two sides may be a jump from this share of their smaller spread on.
    min_gap: float = 0.25
    steepness: float = 3  # A gap is a jump if a slope across it is so many times any on one side.
    # Calls nearer than this share of their extent give no reliable slope.
    min_distance: float = 1e-6


LOCAL_GP, ARD_GP, TAYLOR_GP = LocalGPSettings(), ArdGPSettings(), TaylorGPSettings()
FAILURE, OUTLIERS, BREAKS = FailureSettings(), OutlierSettings(), BreakSettings()
MEAN_KERNEL, NOISY_GP = MeanKernelSettings(), NoisyGPSettings()
# Chosen on the development problems of the benchmark of models. Tuning begins with much noise,
# since from too little it would explain rough values by short length scales.
EXACT_GP = NoisyGPSettings(noise=1e-7, noise_spread=5.0, first_noise=1e-3)
