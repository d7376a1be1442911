"""The default method's noise model, which is built from the impulse estimate and the user's `kind`."""

from dataclasses import dataclass, replace

import numpy as np

from denoise_cli.arguments import ImpulseKind
from denoise_cli.noise.estimation.impulses import Impulses
from denoise_cli.pixels.canvas import Canvas

# At least this share of impulses is assumed when none were found. It removes only obvious outliers.
_MIN_SHARE = 1e-4
# At least this share is assumed when the user names a kind, or the estimate finds one.
_MIN_SHARE_OF_KNOWN_KIND = 0.005
# The estimate can miss this many impulses, which is a significant share of a small image.
_MISSED_IMPULSES = 40
# Below this share, hot or dead pixels are not assumed to have a fixed value.
_SPARSE_SHARE = 0.05
# The range is limited to this many times the image's spread, so that one huge sample cannot set the scale.
_WIDEST_SPAN = 100.0


@dataclass(frozen=True)
class Mixture:
    """A mixture of clean samples and impulses, in the units of a canvas's planes."""

    share: float
    """The fraction of the samples that are impulses."""
    channel_shares: tuple[float, ...]
    bias: float
    """The user's factor on the odds of an impulse."""
    span: float
    """The width of the range that random impulses are drawn from."""
    level: float
    """The smallest difference that matters. In an 8-bit photo it is one grey level."""
    grain: float
    """The approximate standard deviation of the noise other than impulses."""
    fixed: tuple[tuple[float, float], ...]
    """The (value, share) of salt and of pepper. If there are any, no other value is an impulse."""
    whole_pixels: bool
    """Whether an impulse corrupts all the channels of a pixel at once."""
    spare_peaks: bool
    """Whether star-shaped peaks and pits are protected."""

    @property
    def odds(self) -> float:
        """The prior odds that a sample is an impulse."""
        return self.bias * self.share / (1 - self.share)

    def of(self, channel: int) -> "Mixture":
        """Return the model for one channel."""
        if not self.channel_shares:
            return self
        share = max(self.channel_shares[channel], _MIN_SHARE)
        fixed = tuple((value, part * share / self.share) for value, part in self.fixed)
        return replace(self, share=share, fixed=fixed)


def matches(planes: np.ndarray, value: float) -> np.ndarray:
    """Return where the planes equal `value`, allowing for the rounding error from rescaling them."""
    value = min(max(value, -1e30), 1e30)
    return np.abs(planes - np.float32(value)) <= 4e-7 * abs(value)


def data_span(canvas: Canvas) -> float:
    """Return the width of the image's range in the units of its planes, or 1 for a constant image."""
    low, high = canvas.limits
    return min(high / canvas.scale - low / canvas.scale, _WIDEST_SPAN) or 1.0


def mixture_for(canvas: Canvas, found: Impulses, kind: ImpulseKind, strength: float) -> Mixture:
    share = max(found.share, _MIN_SHARE_OF_KNOWN_KIND)
    if kind == "auto" and found.kind == "none":
        share = min(max(_MISSED_IMPULSES / canvas.pixels.size, _MIN_SHARE), 2 * _MIN_SHARE_OF_KNOWN_KIND)
    one_sided = (found.kind if kind == "auto" else kind) in ("hot", "dead")

    fixed = [side for side in (found.salt, found.pepper) if side]
    if kind == "salt-pepper" and not fixed:
        fixed = [(value, _MIN_SHARE_OF_KNOWN_KIND / 2) for value in sorted(set(canvas.limits), reverse=True)]
    elif kind == "random" or (one_sided and share < _SPARSE_SHARE):
        # Clipped hot pixels come with weaker ones, which a fixed value would miss.
        fixed = []
    if fixed:
        share = sum(side[1] for side in fixed)

    # At high bit depths the noise can be far below 1/255 of the range, so faint hot pixels are visible.
    span, grain = data_span(canvas), found.grain / canvas.scale
    level = span / 255
    if grain:
        level = min(max(grain / 3 if one_sided else grain, level / 64), level)
    return Mixture(
        share=share,
        channel_shares=found.channel_shares,
        bias=min(max(strength, 1e-4), 1e4) ** 2,
        span=255 * level if one_sided else span,
        level=level,
        grain=grain,
        fixed=tuple(((value - canvas.offset) / canvas.scale, part) for value, part in fixed),
        whole_pixels=found.whole_pixels,
        spare_peaks=one_sided or (kind == "auto" and found.kind == "none"),
    )
