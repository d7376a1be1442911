"""A plane as the filter sees it, and as it helps its neighbours."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from denoise_cli.noise.model import NoiseModel
from denoise_cli.pixels.canvas import Canvas
from denoise_cli.pixels.mosaic import Mosaic
from denoise_cli.pixels.tiles import Window


@dataclass(frozen=True)
class Frame:
    canvas: Canvas
    model: NoiseModel
    mosaic: Mosaic | None = field(default=None, kw_only=True)

    def alike(self, others: Sequence["Frame"]) -> list["Frame"]:
        """Those of its own size and channels."""
        return [each for each in others if each.canvas.pixels.shape == self.canvas.pixels.shape]

    def read_for(self, other: "Frame", window: Window) -> np.ndarray:
        """A window, as planes in the other's units."""
        own, theirs = self.canvas, other.canvas
        planes = (
            own.read(window) * np.float64(own.scale / theirs.scale)
            + (own.offset - theirs.offset) / theirs.scale
        )
        return planes.clip(-1e6, 1e6).astype(np.float32)

    def noise_over(self, other: "Frame") -> float:
        """This one's deviation over the other's, at the brightnesses that the other holds."""
        own, theirs = self.canvas, other.canvas
        knots = (other.model.brightness * theirs.scale + theirs.offset - own.offset) / own.scale
        gains = self.model.gains_at(knots)
        ratios = self.model.sigmas**2 @ gains / (other.model.sigmas**2 @ other.model.gains)
        return min(float(np.sqrt(np.median(ratios))) * own.scale / theirs.scale, 1e3)
