"""What the two solvers have in common: when to stop, and what they return."""

import math
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Stop:
    """Stop at an RMS distance of `tolerance` from the minimiser, in the planes' units, or after `steps`."""

    tolerance: float
    steps: int
    wants_gap: bool  # it costs a pass over the image

    def share_done(self, steps: int, distance: float) -> float:
        """A guess for the progress bar; the distance falls about as the steps' power -1.5."""
        nearness = 1.0 if distance <= self.tolerance else math.pow(self.tolerance / distance, 2 / 3)
        return max(nearness, steps / self.steps)


@dataclass(frozen=True)
class Solution:
    """`gap` is the duality gap, in the squared units of the planes, summed over the pixels, if wanted."""

    planes: np.ndarray
    steps: int
    gap: float
    converged: bool
