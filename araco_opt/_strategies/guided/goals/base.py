"""What the searches need of a goal. Limits on outputs are the same for all: see feasibility.py."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Protocol

import numpy as np

from araco_opt._models.ard_gp import ArdGP
from araco_opt._models.gp import IndependentGPs
from araco_opt._strategies.guided.settings import AllocationPrior
from araco_opt._trials.layout import OutputLayout
from araco_opt._trials.observations import Observations


class Utility(Protocol):
    """Scores a model's predictions of the targets, (k, objectives) in its warped units."""

    is_log: bool  # whether a score is minus the log of a gain

    def score(self, mean: np.ndarray, deviation: np.ndarray, beta: float) -> np.ndarray:
        """Return a score for each point. Lower is better, and a larger β explores more."""

    def assume(self, mean: np.ndarray) -> None:
        """Take pending calls to come out as predicted."""


class SearchGoal(ABC):
    """The policy for a kind of goal. It ranks calls and scores predictions.

    Attributes
    ----------
    fits_trust_region : whether a local search has all the best calls in view.
    design_shows_basins : whether violated limits, or a few low first values, suggest several.
    allocation_prior : how the searches share the calls, if the goal decides that.
    """

    fits_trust_region = True
    design_shows_basins = True
    allocation_prior: AllocationPrior | None = None

    def __init__(self, layout: OutputLayout) -> None:
        self.layout = layout

    @abstractmethod
    def losses(self, calls: Observations) -> np.ndarray:
        """Return a column for each objective, in which lower is better."""

    @abstractmethod
    def with_losses(self, outputs: np.ndarray, losses: np.ndarray) -> np.ndarray:
        """Return the outputs, changed so that they have these `losses`."""

    @abstractmethod
    def best(self, seen: Observations) -> np.ndarray:
        """Return the rows that no other beats, with only one of any that are equal."""

    @abstractmethod
    def sorted(self, seen: Observations, rows: np.ndarray) -> np.ndarray:
        """Return these rows from best to worst."""

    @abstractmethod
    def improves(self, seen: Observations, rows: np.ndarray, incumbent: int) -> np.ndarray:
        """Mark the rows that are a gain to a search whose best call was `incumbent`."""

    @abstractmethod
    def targets(self, seen: Observations, rows: np.ndarray) -> np.ndarray:
        """Return the losses of these rows as a model of the whole box should see them."""

    def targets_of(self, seen: Observations, outputs: np.ndarray) -> np.ndarray:
        """Return the `targets` for the outputs of failed calls, with NaN where they lack one."""
        return self.layout.losses(outputs)[:, None]

    @abstractmethod
    def utility(self, model: IndependentGPs, best: np.ndarray, rng: np.random.Generator) -> Utility:
        """`best` has the targets of the best calls, with the one to improve on first."""

    def best_row(self, seen: Observations) -> int:
        """Return the row of the best call, or of one of several."""
        return int(self.best(seen)[0])

    def uses_sqp(self, limits_matter: bool) -> bool:
        """Tell whether the local search models each output, and steps as SQP does."""
        return False

    def uses_improvement(self, is_wanted: bool) -> bool:
        """Tell whether expected improvement replaces `utility`, if the search wants it or not."""
        return False

    def global_gp(
        self, categories: np.ndarray, start: np.ndarray | None, outputs: np.ndarray
    ) -> ArdGP:
        """Return the model of the first target, for calls that gave these outputs."""
        return ArdGP(categories, start)

    def resolution(self, outputs: np.ndarray) -> float:
        """Return the least change that the loss can show near the first row, or 0 if unknown."""
        return 0.0

    def basin_depth(self, rise: float, loss: float) -> float:
        """Return how deep a basin counts as, if the losses rise by so much from its best one."""
        return rise

    def falls_short(self, loss: float, losses: np.ndarray) -> bool:
        """Tell whether a basin's loss is plainly not the least possible, given the run's losses."""
        return False

    def without_outliers(self, seen: Observations, confirmed: int) -> Observations:
        """Return the calls to search by. The first `confirmed` have had time to be borne out."""
        return seen

    def losses_of(self, seen: Observations, targets: np.ndarray) -> np.ndarray:
        """Undo `targets`, for a model's estimates."""
        return targets

    def extent(self, seen: Observations) -> np.ndarray:
        """Return the rows that the global search's box must hold."""
        return self.best(seen)

    def ties(self, calls: Observations, row: int) -> np.ndarray:
        """Mark the calls that are neither better nor worse than one, because they are the same."""
        same = calls.violations == calls.violations[row]
        if calls.violations[row]:
            return same
        losses = self.losses(calls)
        return same & (losses == losses[row]).all(axis=1)

    def has_signal(self, calls: Observations) -> bool:
        """Tell whether the calls that did not fail differ in how good they are."""
        failed = calls.failed
        return not (failed.all() or (self.ties(calls, int(failed.argmin())) | failed).all())
