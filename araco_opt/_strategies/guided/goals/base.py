"""What the searches need of a goal. Limits on outputs are the same for all: see feasibility.py."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import ClassVar, Protocol

import numpy as np

from araco_opt._models.model import Model
from araco_opt._strategies.layout import OutputLayout
from araco_opt._strategies.observations import Observations


class Utility(Protocol):
    """Scores a model's predictions of the targets, (k, objectives) in its warped units."""

    def score(self, mean: np.ndarray, deviation: np.ndarray, beta: float) -> np.ndarray:
        """Return a score for each point. Lower is better, and a larger β explores more."""

    def assume(self, mean: np.ndarray) -> None:
        """Take pending calls to come out as predicted."""


class Goal(ABC):
    """It ranks calls, scores predictions and recommends an answer.

    Attributes
    ----------
    has_front : whether many calls can be best at once.
    """

    has_front: ClassVar[bool] = False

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
    def utility(self, model: Model, best: np.ndarray, rng: np.random.Generator) -> Utility:
        """`best` has the targets of the best calls, with the one to improve on first."""

    @abstractmethod
    def recommend(self, estimates: Observations) -> int:
        """Return the row that should be the answer."""

    def without_glitches(self, seen: Observations, confirmed: int) -> Observations:
        """Return the calls to search by. The first `confirmed` have had time to be borne out."""
        return seen

    def losses_of(self, seen: Observations, targets: np.ndarray) -> np.ndarray:
        """Undo `targets`, for a model's estimates."""
        return targets

    def extent(self, seen: Observations) -> np.ndarray:
        """Return the rows that the global search's box must hold."""
        return self.best(seen)

    def candidates(self, seen: Observations, modelled: np.ndarray) -> np.ndarray:
        """Return the rows that may be the answer under noise, given those that a model has."""
        return modelled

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
