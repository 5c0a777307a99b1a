"""The trust-region subproblem: the best step within a ball, on the models of the outputs.

It is a composite step (Byrd, 1987; Omojokun, 1989): first as near to feasible as part of the radius
allows, and then as good as can be without being less feasible.
"""

from __future__ import annotations

import numpy as np
from scipy.optimize import nnls

from araco_opt._models.taylor_groups import TaylorModel
from araco_opt._strategies.guided.goals.merit import Merit
from araco_opt._strategies.guided.goals.value import ValueGoal
from araco_opt._strategies.guided.inner.solvers import Smooth, least_squares, slsqp
from araco_opt._strategies.guided.settings import SQP

_NEAR = 3  # a limit that is this many times its scale away cannot be reached in one step
_TOLERANCE = 1e-4  # a margin this small counts as none
_RIDGE = 1e-3  # which keeps the multipliers of dependent limits finite


class Subproblem:
    """A step changes some of the features of `base`, within a ball of radius 1.

    Parameters
    ----------
    base, basis : the model's features are ``base + step @ basis``.
    in_ball : which of the step's coordinates the ball holds.
    hard : margins that must stay >= 0, whatever the step gains.
    """

    def __init__(
        self,
        model: TaylorModel,
        goal: ValueGoal,
        merit: Merit,
        base: np.ndarray,
        basis: np.ndarray,
        in_ball: np.ndarray,
        hard: Smooth,
    ) -> None:
        self._model, self._goal, self._scale = model, goal, merit.loss_scale
        self._base, self._basis, self._in_ball, self._hard = base, basis, in_ball, hard
        self._last: tuple[bytes, np.ndarray, np.ndarray] | None = None
        self._start, self._own = np.zeros(len(basis)), slice(goal.layout.first_limited)
        outputs, count = self._outputs(self._start)[0], len(merit.scales)
        margins, self._first_loss = merit.margins(outputs), goal.layout.losses(outputs)
        self._near = np.flatnonzero(margins < _NEAR)
        limited = self._near % max(count, 1)
        self._rates = np.where(self._near < count, 1, -1) / merit.scales[limited]
        self._columns = goal.layout.first_limited + limited
        self._first_outputs, self._first_margins = outputs[self._columns], margins[self._near]

    def solve(
        self, back_off: np.ndarray | None = None, start: np.ndarray | None = None
    ) -> np.ndarray:
        """Return a step. `back_off` has how far within each limit to stay, as `Merit.margins`."""
        wanted = np.zeros(len(self._near)) if back_off is None else back_off[self._near]
        with np.errstate(all="ignore"):
            if start is not None:
                better = self._improve(start, wanted)
                if self._meets(better, wanted):
                    return better
            step = self._start
            if violation := np.linalg.norm(np.minimum(self._first_margins - wanted, 0)):
                step = self._normal_step(wanted)
                left = np.minimum(self._margins(step)[0] - wanted, 0)
                if np.linalg.norm(left) < 1e-3 * violation:  # then feasible is likely in reach
                    better = self._improve(step, wanted)
                    if self._meets(better, wanted):
                        return better
                wanted = wanted + left
            better = self._improve(step, wanted)
            return better if self._meets(better, wanted, violation / 10 + _TOLERANCE) else step

    def multipliers(self, step: np.ndarray) -> float:
        """Return the length of the limits' Lagrange multipliers, which the penalty must exceed."""
        (margins, slopes), (hard, hard_slopes) = self._margins(step), self._constraints(step, 1)
        active, gradient = margins < _TOLERANCE, self._objective(step)[1]
        normals = np.vstack([slopes[active], hard_slopes[hard < _TOLERANCE]]).T
        if not (active.any() and np.isfinite(normals).all() and np.isfinite(gradient).all()):
            return 0.0
        ridge = _RIDGE * np.eye(normals.shape[1])
        try:
            found = nnls(np.vstack([normals, ridge]), np.append(gradient, 0 * ridge[0]))[0]
        except RuntimeError:
            return 0.0
        return float(np.linalg.norm(found[: active.sum()]))

    def _normal_step(self, wanted: np.ndarray) -> np.ndarray:
        def violations(step: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            margins, slopes = self._margins(step)
            short = margins < wanted
            return (margins - wanted)[short], slopes[short]

        size = SQP.normal_share  # the radius that this step may use
        return least_squares(violations, lambda u: self._constraints(u, size), self._start, size)

    def _improve(self, start: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        def constraints(step: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            (margins, slopes), (hard, hard_slopes) = self._margins(step), self._constraints(step, 1)
            return np.concatenate([margins - wanted, hard]), np.vstack([slopes, hard_slopes])

        if self._goal.residual_count:
            return least_squares(self._residuals, constraints, start, 1)
        return slsqp(self._objective, constraints, start)

    def _meets(self, step: np.ndarray, wanted: np.ndarray, slack: float | None = None) -> bool:
        slack = _TOLERANCE * np.linalg.norm(step) if slack is None else slack
        within = (self._constraints(step, 1)[0] >= -_TOLERANCE).all()
        return bool(within and (self._margins(step)[0] - wanted >= -slack).all())

    def _outputs(self, step: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if self._last is None or self._last[0] != step.tobytes():
            features = self._base + step @ self._basis
            outputs = self._model.mean(features[None])[0]
            jacobian = self._model.jacobian(features, outputs) @ self._basis.T
            self._last = step.tobytes(), outputs, jacobian
        return self._last[1:]

    def _residuals(self, step: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        (outputs, jacobian), unit = self._outputs(step), np.sqrt(self._scale)
        return outputs[self._own] / unit, jacobian[self._own] / unit

    def _objective(self, step: np.ndarray) -> tuple[float, np.ndarray]:
        outputs, jacobian = self._outputs(step)
        rise = float(self._goal.layout.losses(outputs) - self._first_loss)
        gradient = self._goal.gradient(outputs[self._own], jacobian[self._own])
        return rise / self._scale, gradient / self._scale

    def _margins(self, step: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        (outputs, jacobian), rates = self._outputs(step), self._rates
        margins = self._first_margins + rates * (outputs[self._columns] - self._first_outputs)
        return margins, rates[:, None] * jacobian[self._columns]

    def _constraints(self, step: np.ndarray, radius: float) -> tuple[np.ndarray, np.ndarray]:
        (hard, slopes), within = self._hard(step), step * self._in_ball
        return np.append(hard, (radius**2 - within @ within) / 2), np.vstack([slopes, -within])
