"""Where exact calls lie: the box that they span, as features, and which of them a fit takes."""

from __future__ import annotations

import numpy as np

from araco_opt._models.scaling import FeatureScaling
from araco_opt._posterior.evidence import Evidence
from araco_opt._posterior.settings import EXACT
from araco_opt._posterior.survey import standard_ranks
from araco_opt._space.search_space import SearchSpace

_USUAL = 0.02, 0.98  # quantiles, so that a few far calls do not set the box
_FARTHEST = 1e6  # half-widths, within which the kernel stays finite
_NEAR_BEST = 0.1  # Beyond so many half-widths from the best call, a fit's calls lie ever thinner.


class Frame:
    """A restart far beyond the good calls would squeeze them together, so its calls are left out.

    Attributes
    ----------
    points, features : those of all calls, of which only the ones that are `is_near` count.
    is_inside : marks the calls within the box of the start and of the good calls.
    is_plain : marks the calls that have no offset, so that their points say all about them.
    is_positive : marks the ordered features whose variable is on a linear scale, and above 0.
    """

    def __init__(self, space: SearchSpace, evidence: Evidence) -> None:
        self.points, offsets = evidence.calls.points, evidence.offsets
        self.is_plain = np.asarray(~offsets.any(axis=1))
        self._ranks = standard_ranks(evidence.calls)
        is_good = self._ranks <= np.median(self._ranks)
        is_good |= bool(evidence.layout.signs)  # which one objective cannot tell
        usual = np.quantile(self.points[is_good], _USUAL, axis=0)
        best = self.points[self._ranks.argmin()]
        corners = np.vstack([usual, best, space.start_low, space.start_high])
        middle, reach = corners.min(0) / 2 + corners.max(0) / 2, np.ptp(corners, axis=0) / 2
        self.is_inside = (np.abs(self.points - middle) <= reach).all(axis=1)
        self.is_near = (np.abs(self.points - middle) <= EXACT.reach * reach).all(axis=1)
        low, high = self.points[self.is_near].min(axis=0), self.points[self.is_near].max(axis=0)
        self.is_positive = ((low > 0) & (low < high) & ~space.log)[space.ordered]
        room = np.where(low < high, 0, space.units)
        self._scaling = FeatureScaling.of_box(space, low - room, high + room)
        self._scaling.padding = offsets.shape[1]
        self._ends = np.array([low, high])[:, space.ordered][:, self.is_positive]
        self.features = self.features_of(self.points)
        self.features[:, self.features.shape[1] - offsets.shape[1] :] = offsets
        self.categories = self._scaling.categories

    def features_of(self, points: np.ndarray) -> np.ndarray:
        return self._scaling.features_of(points).clip(-_FARTHEST, _FARTHEST)

    def in_logs(self, features: np.ndarray) -> np.ndarray:
        """Return features with the positive variables as logs, in which a power law is a plane."""
        (low, high), columns = self._ends, np.flatnonzero(self.is_positive)
        ratios = 1 + (features[:, columns] + 1) / 2 * (high - low) / low
        # Far below the calls, the logarithm goes on as a line, so that it holds beyond 0 too.
        logs = np.log(np.maximum(ratios, 1 / 2)) + np.minimum(2 * ratios - 1, 0)
        features = features.copy()
        features[:, columns] = (2 * logs / np.log(high / low) - 1).clip(-_FARTHEST, _FARTHEST)
        return features

    def spread_out(self, rows: np.ndarray) -> np.ndarray:
        """Return the best of these calls, and then each time the one farthest from those taken.

        So any first few of them cover the frame, more densely near the best.
        """
        rows = rows[self.is_near[rows]] if self.is_near[rows].any() else rows
        features, kept = self.features[rows], [int(self._ranks[rows].argmin())]
        gaps = np.linalg.norm(features - features[kept[0]], axis=1)
        priorities = 1 / np.sqrt(gaps + _NEAR_BEST)
        least = EXACT.least_gap * np.sqrt(len(self.categories))
        while len(kept) < EXACT.most_sites and gaps.max() >= least:
            kept.append(int((gaps * priorities * (gaps >= least)).argmax()))
            gaps = np.minimum(gaps, np.linalg.norm(features - features[kept[-1]], axis=1))
        return rows[kept]
