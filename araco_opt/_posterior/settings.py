"""The posterior's tuned constants."""

from __future__ import annotations

from typing import NamedTuple


class PosteriorSettings(NamedTuple):
    """Chosen on the development problems of the two benchmarks of noise."""

    tuned_sites: int = 150  # Hyperparameters are tuned on at most so many sites.
    # L-BFGS-B takes so many steps: from the prior, and from an earlier fit.
    steps: tuple[int, int] = (25, 6)
    first_tails: float = 9.5  # `OutputModel.tails` is taken to be this, until a fit has shown it.
    pilot_noise: float = 0.2  # The pilot fit takes this share of the ranks' variance for noise.
    # Where sites must be joined, a call's importance falls by e to this power for each standard
    # deviation of the pilot's rank.
    focus: float = 2
    good_share: float = 0.5  # Values are never compressed among this share of the best calls.
    # The priors' standard deviations of the log noise's coefficients: on the pilot's rank and its
    # square, and divided by √d, on each feature and its square.
    noise_by_rank: tuple[float, float] = (1.5, 0.5)
    noise_by_feature: tuple[float, float] = (1.0, 0.4)
    # The prior standard deviation of the log noise's rise for a call that came without an error.
    noise_if_untold: float = 3.0
    doubt: float = 1.5  # Each hyperparameter widens the errors as so many lost degrees of freedom.
    # An estimate is checked against the nearest calls: this share of all, and at least so many.
    nearest: tuple[float, int] = (0.07, 8)
    # The odds that a call fails are its distance from one that worked, over that from one that
    # failed, to this power.
    nearness_power: float = 4
    # The model of a run gives errors Student's t with so many degrees of freedom.
    degrees_of_freedom: float = 10
    own_models: int = 8  # Up to so many limited columns get a kernel each. More share one.


class ExactSettings(NamedTuple):
    """Chosen on the development problems of the benchmark of models."""

    most_sites: int = 1000  # A fit holds so many calls.
    steps: int = 30  # L-BFGS-B takes up to so many steps.
    least_gap: float = 1e-3  # Calls must lie so many half-widths of the frame apart, times √d.
    reach: float = 3  # Calls are left out beyond so many half-widths of the good ones' box.
    # A form's log-likelihood is divided by this times √n, since none is the true one.
    tempering: float = 1.0
    least_weight: float = 0.03  # A form is dropped below this share of the best one's weight.
    # If a value is below the first share of the large ones, a logarithm is linear up to the second.
    near_zero: tuple[float, float] = (1e-6, 1e-2)
    # Of so many calls from all over the frame, this share shows how far off the best is usual.
    usual: tuple[int, float] = (12, 0.7)
    # A call is left out if it is so many times as far off as is usual, or as the farthest within
    # the good calls' box. These are conventions, and are not tuned.
    wild: tuple[float, float] = (1e3, 20)
    # Errors have Student's t with so many degrees of freedom. With 4, which suited the development
    # problems, intervals held too seldom on the reported ones.
    degrees_of_freedom: float = 3
    # A point's error is scaled by the held-out errors of about so many nearest calls, beside so
    # many that agree with the fit, but by no less than this factor.
    calibration: tuple[int, float, float] = (6, 3, 0.5)
    # Beyond so many half-widths of the frame, an error gains this share of the prediction's size
    # for each further half-width. This is a convention, and is not tuned.
    extrapolation: tuple[float, float] = (2, 0.1)


class SuspectSettings(NamedTuple):
    """Conventions, checked on the development problems of the shapes benchmark."""

    # Repeats contradict a reading that is off by so many of their standard deviations, and by more
    # than Student's t reaches with this chance.
    contradiction: tuple[float, float] = (8, 0.005)
    lone: float = 2.5  # A reading is lone if it is off by so many times as much as any other.
    alike: float = 0.1  # Another reading is about as good within this share of what it is off by.
    # An outlier is off by so many robust standard deviations (Iglewicz and Hoaglin, 1993).
    outlier: float = 3.5
    min_calls: int = 12  # Fewer calls than this cannot tell the usual error, and have no outlier.
    trimmed: float = 0.3  # The first fits leave out this share of the calls.
    rounds: int = 2  # There are so many rounds of those fits, and so many of taking calls back.


POSTERIOR, EXACT, SUSPECTS = PosteriorSettings(), ExactSettings(), SuspectSettings()
