"""Random feasible points, also where the constraints leave a tiny share of the box."""

from __future__ import annotations

import warnings
from collections.abc import Container

import numpy as np
from scipy.optimize import minimize

from araco_opt._space.search_space import LARGEST_LISTED, SearchSpace

_DRAWS_PER_TRY, TRIES, _TRIES_BEFORE_LISTING = 200, 100, 4

_REPAIRS, _MOST_REPAIR_STEPS = 8, 40  # failed starts in a row, and steps from each start
_DIFFERENCE_STEP = 1e-6  # of the box's half-widths
_STEP_LENGTHS = np.append(np.geomspace(1e-6, 1, 13), [0.6, 1, 1.001, 1.1, 1.5, 2, 4])[:, None]
_LEAST_WALK, _WALK_PER_VARIABLE = 10, 3  # moves
_MOVE_LENGTHS = 2.0 ** -np.array([[0], [1], [2], [3], [5], [7], [10], [14], [20], [28]])
_NEAREST_KNOWN = 20
_HUGE = 1e100


class Sampler:
    """Draws unused feasible points from a box, or from as near it as they can be found.

    `known` are points that are feasible, such as those of earlier calls.
    """

    def __init__(
        self,
        space: SearchSpace,
        rng: np.random.Generator,
        low: np.ndarray,
        high: np.ndarray,
        known: np.ndarray,
    ) -> None:
        self._space, self._rng, self._known = space, rng, known
        self._centre = (low + high) / 2
        self._half_widths = np.maximum((high - low) / 2, space.steps(self._centre))

    def scatter(self, count: int, taken: Container[bytes], blind_tries: int = 1) -> np.ndarray:
        """Return up to `count` points that are not `taken`.

        After `blind_tries` rounds of rejection sampling, the constraints' margins guide the search.
        """
        space, found = self._space, self._known[:0]
        is_small = space.size <= LARGEST_LISTED
        for attempt in range(_TRIES_BEFORE_LISTING + 1 if is_small else TRIES):
            # Every other try widens the box, and the rest go back over the smaller ones.
            doublings = attempt / 4 if attempt % 2 else self._rng.uniform(0, attempt / 8)
            draws = self._draws(max(_DRAWS_PER_TRY, count), 2**doublings)
            found = space.fresh(np.vstack([found, draws]), count, taken)
            if space.margins and not is_small and attempt + 1 == blind_tries:
                found = self._by_margins(found, count, taken)
            if len(found) == count:
                return found
        if is_small:
            lattice = self._rng.permutation(space.lattice())
            found = space.fresh(np.vstack([found, lattice]), count, taken)
        return found

    def _draws(self, count: int, factor: float = 1) -> np.ndarray:
        space = self._space
        half = np.where(space.ordered, self._half_widths * factor, np.inf)
        low = np.maximum(self._centre - half, space.low)
        high = np.minimum(self._centre + half, space.high)
        return space.snap(self._rng.uniform(low, high, (count, space.dimension)))

    def _by_margins(self, found: np.ndarray, count: int, taken: Container[bytes]) -> np.ndarray:
        """Add points by repairing random ones, or failing that, by walking from known ones."""
        distances = np.abs((self._known - self._centre) / self._half_widths).max(axis=1)
        anchors = [*self._known[distances.argsort(kind="stable")[:_NEAREST_KNOWN]], *found]
        failed = 0
        while len(found) < count and failed < _REPAIRS:
            start = repair(self._space, self._rng, self._draws(1)[0], self._half_widths)
            if start is None and anchors:
                start = anchors[self._rng.integers(len(anchors))]
            before = len(found)
            if start is not None:
                anchors.append(start)
                # The end of the walk comes first: a repaired point lies on the edge.
                candidates = self._space.fresh(self._walk(start)[::-1], count, taken)
                found = self._space.fresh(np.vstack([found, candidates]), before + 1, taken)
            failed = 0 if len(found) > before else failed + 1
        return found

    def _walk(self, start: np.ndarray) -> np.ndarray:
        """Return a feasible random walk that stays in the box, or no farther out than `start`."""
        space, rng, path = self._space, self._rng, [start]
        farthest = np.maximum(self._half_widths, np.abs(start - self._centre))
        for _ in range(_LEAST_WALK + _WALK_PER_VARIABLE * space.dimension):
            # From a corner, only moves of one or two variables stay feasible.
            moving = rng.permutation(space.dimension) < rng.choice([1, 2, 2, space.dimension])
            move = moving * rng.uniform(-1, 1, space.dimension) * self._half_widths
            sizes = np.maximum(np.abs(move) * _MOVE_LENGTHS, space.steps(path[-1]) * space.whole)
            tries = path[-1] + np.sign(move) * sizes
            tries = space.snap(tries[(np.abs(tries - self._centre) <= farthest).all(axis=1)])
            path.extend(space.fresh(tries, 1, {path[-1].tobytes()}))
        return np.array(path)


def repair(
    space: SearchSpace, rng: np.random.Generator, point: np.ndarray, scale: np.ndarray
) -> np.ndarray | None:
    """Move `point` until it is feasible, by Newton's method on the margins, or return None.

    `scale` has each coordinate's unit of length. Whole numbers are rounded at random. The
    finite-difference neighbours are candidates too.
    """
    assert space.margins is not None
    for _ in range(_MOST_REPAIR_STEPS):
        near = _neighbours(space, rng, point, scale)
        margins = np.nan_to_num(space.margins(np.vstack([point, near])), nan=-_HUGE)
        margins = margins.clip(-_HUGE, _HUGE)
        if (feasible := margins.min(axis=1) >= 0).any():
            return np.vstack([point, near])[feasible.argmax()]
        up, down = np.split(margins[1:], 2)
        spans = np.subtract(*np.split(near, 2)).diagonal() / scale
        jacobian = ((up - down) / np.where(space.ordered & (spans > 0), spans, np.inf)[:, None]).T
        gradient_norms = np.linalg.norm(jacobian, axis=1)
        limits = (np.array([space.low, space.high]) - point) / scale
        step = _newton_step(margins[0], jacobian, gradient_norms, limits) * scale
        dither = rng.uniform(-0.5, 0.5, (len(_STEP_LENGTHS), len(point))) * space.steps(point)
        tries = space.snap(point + _STEP_LENGTHS * step + dither * (space.whole & (step != 0)))
        margins = np.vstack([margins, np.nan_to_num(space.margins(tries), nan=-_HUGE)])
        if_flat = np.maximum(np.abs(margins[0]), 1 / _HUGE)
        misses = margins.clip(-_HUGE, 0) / np.where(gradient_norms > 0, gradient_norms, if_flat)
        best = np.linalg.norm(misses.clip(-_HUGE), axis=1).argmin()
        if best == 0:
            break
        point = np.vstack([point, near, tries])[best]
    return point if space.feasible(point[None])[0] else None


def _neighbours(
    space: SearchSpace, rng: np.random.Generator, point: np.ndarray, scale: np.ndarray
) -> np.ndarray:
    """Return the 2d points for central differences: all steps up, then all steps down.

    A categorical coordinate gets a random category instead of a step.
    """
    offsets = np.diag(np.maximum(_DIFFERENCE_STEP * scale, space.steps(point)))
    near = np.vstack([point + offsets, point - offsets])
    drawn = np.floor(rng.random(near.shape) * space.categories)
    return space.snap(np.where(np.vstack([offsets] * 2) * ~space.ordered > 0, drawn, near))


def _newton_step(
    margins: np.ndarray, jacobian: np.ndarray, gradient_norms: np.ndarray, limits: np.ndarray
) -> np.ndarray:
    """Return the shortest step within the `limits` after which the linear margins are met."""
    usable = gradient_norms > 0
    margins = margins[usable] / gradient_norms[usable]
    jacobian = jacobian[usable] / gradient_norms[usable, None]
    size, dimension = -margins.min(initial=0), jacobian.shape[1]
    if not size > 0:
        return np.zeros(dimension)
    # The last unknown is a slack, the share of the violation that remains, so a solution exists.
    rows = np.column_stack([jacobian, np.maximum(-margins / size, 0)])
    cost = np.append(np.zeros(dimension), 1e4)
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        step = minimize(
            lambda u: (u @ u / 2 + cost @ u, u + cost),
            np.append(np.zeros(dimension), 1),
            jac=True,
            method="SLSQP",
            bounds=[*(limits / size).clip(-1e6, 1e6).T, (0, 1)],
            constraints={
                "type": "ineq",
                "fun": lambda u: (margins / size).clip(max=1e6) + rows @ u,
                "jac": lambda u: rows,
            },
        ).x
    return size * np.nan_to_num(step[:-1])
