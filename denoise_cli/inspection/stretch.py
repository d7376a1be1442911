"""The curve that maps a picture's values to screen greys, and how to choose one that shows the noise."""

import math
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

# The next six constants are limits that docs/internals/architecture.md states.
# This percentage of the samples is clipped to black, and the same percentage to white.
CLIPPED_PERCENT = 0.2
# Noise counts as fully visible at this sigma, as a fraction of the range from black to white.
_VISIBLE_SIGMA = 12 / 255
# A straighter curve is preferred if it shows the noise with at least this fraction of the best contrast.
_ENOUGH_CONTRAST = 0.9
# The lowest and highest values may be fill values, so they widen the others' range by at most this fraction.
_FILL_MARGIN = 1 / 8
# The background ("ground") is this percentile of the blocks' brightness.
# It is shown at least as bright as this shade, because screens lose dark shades.
_GROUND_PERCENTILE, _GROUND_SHADE = 25, 1 / 5

# These are the median and the mean of the absolute value of a Gaussian variable, in sigmas.
_MEDIAN_ABS, _MEAN_ABS = 0.6745, math.sqrt(2 / math.pi)
_SOFTENINGS = 2.0 ** -np.arange(17)  # The candidate softenings are fractions of the range.
_CENTRES = np.arange(5, 100, 10)  # The candidate centres are percentiles of the blocks' brightness.


@dataclass(frozen=True)
class Stretch:
    """An asinh stretch, which is linear within about `softening` of `centre` and logarithmic beyond that."""

    black: float
    white: float
    origin: Literal["type", "window", "samples"] = "samples"
    centre: float = 0.0
    softening: float = math.inf
    is_inverted: bool = False
    rescale: tuple[float, float] = (1, 0)
    """The slope and intercept that convert a window's stored values to the units shown in its description."""

    @property
    def span(self) -> float:
        return self.white - self.black

    def __call__(self, values: np.ndarray) -> np.ndarray:
        """Map values to shades from 0 to 1. NaN counts as the lowest value."""
        low, high = self._curve(np.array([self.black, self.white]))
        shades = np.nan_to_num((self._curve(values.clip(self.black, self.white)) - low) / (high - low))
        return 1 - shades if self.is_inverted else shades

    def lifted(self, ground: float) -> "Stretch":
        """Return the stretch with its black point lowered, if necessary, so that `ground` is visible."""
        middle, high = self._curve(np.array([ground, self.white]))
        low = (middle - _GROUND_SHADE * high) / (1 - _GROUND_SHADE)
        black = self.centre + (low if math.isinf(self.softening) else self.softening * np.sinh(low))
        return replace(self, black=min(self.black, float(black)))

    def _curve(self, values: np.ndarray) -> np.ndarray:
        offsets = values - self.centre
        return offsets if math.isinf(self.softening) else np.arcsinh(offsets / self.softening)

    @property
    def description(self) -> str:
        """A description for a caption. It is empty if the picture is shown as any viewer would show it."""
        if self.origin == "type" and not self.is_inverted:
            return ""
        slope, intercept = self.rescale
        ends = [end * slope + intercept for end in (self.black, self.white)]
        finest = min(self.span, self.softening) * abs(slope)
        black, white = (_format_value(end, finest) for end in (ends[::-1] if self.is_inverted else ends))
        text = f"black is {black} and white is {white}"
        if math.isfinite(self.softening):
            centre, softening = (_format_value(it, finest) for it in (self.centre, self.softening))
            return f"Asinh stretch: {text}, with a centre of {centre} and a softening of {softening}"
        name = "The file's window" if self.origin == "window" else "Linear stretch"
        return f"{name}: {text}"


def _format_value(value: float, finest: float) -> str:
    """Format `value` with enough digits to resolve a hundredth of `finest` and to show its integer part."""
    if not value:
        return "0"
    size = math.floor(math.log10(abs(value)))
    digits = max(size - math.floor(math.log10(finest)) + 3, 3, size + 1 if size < 9 else 0)
    return f"{value:.{min(digits, 17)}g}"


class Blocks(NamedTuple):
    """Small squares from all over a picture, with NaN where there is no data."""

    values: np.ndarray
    """The blocks' values, with shape (count, height, width)."""

    @property
    def samples(self) -> np.ndarray:
        return self.values[np.isfinite(self.values)]

    def noise(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the brightness and the sigma of each block that has data and is not flat.

        The sigma comes from a mixed second difference, which cancels gradients and horizontal or vertical
        edges. Its samples are two pixels apart, so that it also detects correlated noise.
        """
        values = self.values
        differences = values[:, 2:, 2:] - values[:, 2:, :-2] - values[:, :-2, 2:] + values[:, :-2, :-2]
        if not differences.size:
            return np.empty(0), np.empty(0)
        sizes = np.abs(differences).reshape(len(values), -1) / 2
        # The median ignores stars, but it is 0 if the noise is smaller than one quantisation step.
        by_median, by_mean = np.median(sizes, axis=1) / _MEDIAN_ABS, sizes.mean(axis=1) / _MEAN_ABS
        sigmas = np.where(by_median > 0, np.minimum(by_median, by_mean), by_mean)
        is_noisy = np.isfinite(sigmas) & (sigmas > 0)
        return np.median(values, axis=(1, 2))[is_noisy], sigmas[is_noisy]

    def typical_sigma(self) -> float:
        sigmas = self.noise()[1]
        return float(np.median(sigmas)) if sigmas.size else 0.0


def fitted_stretch(blocks: Blocks, least_step: float) -> Stretch | None:
    """Return the straightest stretch that makes the noise visible, or None if all the samples are equal.

    `least_step` is 1 for integer samples and 0 for floats.
    """
    if (ends := _black_and_white(blocks.samples, least_step)) is None:
        return None
    linear = Stretch(*ends, centre=ends[0])
    brightness, sigmas = blocks.noise()
    is_shown = (linear.black <= brightness) & (brightness <= linear.white)
    if not is_shown.any():
        return linear
    brightness, sigmas = brightness[is_shown], sigmas[is_shown]
    ground = float(np.percentile(brightness, _GROUND_PERCENTILE))
    return _straightest_stretch(linear, brightness, sigmas).lifted(ground)


def _straightest_stretch(linear: Stretch, brightness: np.ndarray, sigmas: np.ndarray) -> Stretch:
    # Values are now fractions of the range, and the arrays broadcast as (softening, centre, block).
    places, sigmas = (brightness - linear.black) / linear.span, sigmas / linear.span
    centres, softenings = np.percentile(places, _CENTRES)[:, None], _SOFTENINGS[:, None, None]
    heights = np.arcsinh((1 - centres) / softenings) + np.arcsinh(centres / softenings)
    scores = _contrast(sigmas / (np.hypot(places - centres, softenings) * heights))
    enough = _ENOUGH_CONTRAST * scores.max()
    if _contrast(sigmas) >= enough:
        return linear
    straightest = int((scores.max(axis=1) >= enough).argmax())
    centre = linear.black + linear.span * centres[scores[straightest].argmax(), 0]
    return replace(linear, centre=float(centre), softening=float(linear.span * _SOFTENINGS[straightest]))


def _contrast(shown_sigmas: np.ndarray) -> np.ndarray:
    """Return the mean displayed sigma of the blocks, capped because visible noise needs no more contrast."""
    return np.minimum(shown_sigmas, _VISIBLE_SIGMA).mean(axis=-1)


def _black_and_white(samples: np.ndarray, least_step: float) -> tuple[float, float] | None:
    if not samples.size or samples.min() == samples.max():
        return None
    percentiles = CLIPPED_PERCENT, 100 - CLIPPED_PERCENT
    black, white = np.percentile(samples, percentiles, method="nearest")
    others = samples[(samples.min() < samples) & (samples < samples.max())]
    if others.size:
        low, high = np.percentile(others, percentiles, method="nearest")
        margin = max(_FILL_MARGIN * (high - low), least_step)
        black, white = max(black, low - margin), min(white, high + margin)
    return (float(black), float(white)) if black < white else (float(samples.min()), float(samples.max()))
