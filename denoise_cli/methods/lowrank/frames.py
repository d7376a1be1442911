"""A plane as the filter sees it, and the sharing of its noise estimate with neighbouring planes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from denoise_cli.noise.model import NoiseModel
from denoise_cli.pixels.canvas import Canvas
from denoise_cli.pixels.tiles import Window

# Where no comment derives them, these were set by hand on the stacks of docs/performance.md.
# Differences of a level's natural logarithm, up to which two estimates are of the same noise.
_SAME_PLANE, _SAME_CELL = 0.12, 0.3


@dataclass(frozen=True)
class Frame:
    canvas: Canvas
    model: NoiseModel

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


def shared_model(frame: Frame, neighbours: Sequence[Frame]) -> NoiseModel:
    """The frame's model at the mean level of all that agree with it, so that nothing flickers."""
    model = frame.model
    if model.kind == "none":
        return model
    alike = [(each, np.log(each.noise_over(frame))) for each in neighbours if each.model.kind == model.kind]
    alike = [(each, gap) for each, gap in alike if abs(gap) < _SAME_PLANE]
    if not alike:
        return model
    model = model.scaled(float(np.exp(sum(gap for _, gap in alike) / (len(alike) + 1))))
    if (own := model.local_levels) is None:
        return model
    sums, counts = np.zeros_like(own[0]), np.ones_like(own[0])
    for theirs in (each.model.local_levels for each, _ in alike):
        if theirs is not None and theirs.shape == own.shape:
            gaps = np.log((theirs[0] + np.float32(1e-6)) / (own[0] + np.float32(1e-6)))
            agree = np.abs(gaps) < _SAME_CELL
            sums += gaps * agree
            counts += agree
    return replace(model, local_levels=own * np.exp(sums / counts))
