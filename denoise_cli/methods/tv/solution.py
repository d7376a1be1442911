"""The stopping rule and the result type that both solvers use."""

import math
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Stop:
    """Stop at an RMS distance of `tolerance` from the minimiser, in the planes' units, or after `steps`."""

    tolerance: float
    steps: int
    wants_gap: bool  # Computing the duality gap costs an extra pass over the image.

    def share_done(self, steps: int, distance: float) -> float:
        """Estimate the fraction of the work that is done, assuming that the distance falls as steps^-1.5."""
        nearness = 1.0 if distance <= self.tolerance else math.pow(self.tolerance / distance, 2 / 3)
        return max(nearness, steps / self.steps)


@dataclass(frozen=True)
class Solution:
    """A solver's result.

    `gap` is the duality gap, summed over the pixels, in the planes' units squared. It is NaN unless
    `Stop.wants_gap` is set.
    """

    planes: np.ndarray
    steps: int
    gap: float
    converged: bool
