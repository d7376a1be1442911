"""The model of the noise that the default method works with, set from an estimate and the user's `kind`."""

from dataclasses import dataclass, replace

import numpy as np

from denoise_cli.arguments import ImpulseKind
from denoise_cli.noise.estimation.impulses import Impulses
from denoise_cli.pixels.canvas import Canvas

_UNSEEN_SHARE = 1e-4  # assumed when nothing was found, so that only glaring outliers go
_NAMED_SHARE = 0.005  # assumed when the user names a kind
_OVERLOOKED = 40  # impulses that an estimate can miss, which in a small image are a real share
_SPARSE = 0.05
_WIDEST_SPAN = 100.0  # times the bulk of the values; one wild sample must not set the scale


@dataclass(frozen=True)
class Mixture:
    """The noise, in the units of a canvas's planes."""

    share: float
    channel_shares: tuple[float, ...]
    bias: float
    """The user's factor on the odds of an impulse."""
    span: float
    """The width of the range that random impulses are drawn from."""
    level: float
    """The smallest difference that matters: one step, in an 8-bit photo."""
    grain: float
    fixed: tuple[tuple[float, float], ...]
    """The (value, share) of salt and of pepper. If there are any, no other value is an impulse."""
    whole_pixels: bool
    spare_peaks: bool

    @property
    def odds(self) -> float:
        """That a sample is an impulse, before looking at it."""
        return self.bias * self.share / (1 - self.share)

    def of(self, channel: int) -> "Mixture":
        """The noise in one channel."""
        if not self.channel_shares:
            return self
        share = max(self.channel_shares[channel], _UNSEEN_SHARE)
        fixed = tuple((value, part * share / self.share) for value, part in self.fixed)
        return replace(self, share=share, fixed=fixed)


def matches(planes: np.ndarray, value: float) -> np.ndarray:
    """Where the planes hold `value`, but for the rounding of their rescaling."""
    value = min(max(value, -1e30), 1e30)
    return np.abs(planes - np.float32(value)) <= 4e-7 * abs(value)


def data_span(canvas: Canvas) -> float:
    """The width of the image's range, in the units of its planes; 1 if it has none."""
    low, high = canvas.limits
    return min(high / canvas.scale - low / canvas.scale, _WIDEST_SPAN) or 1.0


def mixture_for(canvas: Canvas, found: Impulses, kind: ImpulseKind, strength: float) -> Mixture:
    share = max(found.share, _NAMED_SHARE)
    if kind == "auto" and found.kind == "none":
        share = min(max(_OVERLOOKED / canvas.pixels.size, _UNSEEN_SHARE), 2 * _NAMED_SHARE)
    one_sided = (found.kind if kind == "auto" else kind) in ("hot", "dead")

    fixed = [side for side in (found.salt, found.pepper) if side]
    if kind == "salt-pepper" and not fixed:
        fixed = [(value, _NAMED_SHARE / 2) for value in sorted(set(canvas.limits), reverse=True)]
    elif kind == "random" or (one_sided and share < _SPARSE):  # beside clipped hot pixels lie weaker ones
        fixed = []
    if fixed:
        share = sum(side[1] for side in fixed)

    # Deep data can be far cleaner than 1/255 of its range, and faint hot pixels show in it.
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
