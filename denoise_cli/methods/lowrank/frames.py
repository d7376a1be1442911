"""An image with its noise model: the filter's input, or a neighbour of that input in a stack."""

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
        """Return the frames among `others` that have this frame's size and number of channels."""
        return [each for each in others if each.canvas.pixels.shape == self.canvas.pixels.shape]

    def read_for(self, other: "Frame", window: Window) -> np.ndarray:
        """Return a window of this frame as planes in the units of `other`."""
        own, theirs = self.canvas, other.canvas
        planes = (
            own.read(window) * np.float64(own.scale / theirs.scale)
            + (own.offset - theirs.offset) / theirs.scale
        )
        return planes.clip(-1e6, 1e6).astype(np.float32)

    def sigma_ratio(self, other: "Frame") -> float:
        """Return the ratio of this frame's noise sigma to that of `other`, at the brightnesses in `other`."""
        own, theirs = self.canvas, other.canvas
        knots = (other.model.brightness * theirs.scale + theirs.offset - own.offset) / own.scale
        gains = self.model.gains_at(knots)
        ratios = self.model.sigmas**2 @ gains / (other.model.sigmas**2 @ other.model.gains)
        return min(float(np.sqrt(np.median(ratios))) * own.scale / theirs.scale, 1e3)
