"""The curve from a picture's values to a screen's greys, and the choice of one that shows its noise."""

import math
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

# Limits that docs/checking.md states. This many percent of the samples lie beyond black, and beyond white.
CLIPPED_PERCENT = 0.2
# Noise counts as fully visible at this sigma, as a share of the range from black to white.
_VISIBLE = 12 / 255
# A straighter curve is preferred if it shows the noise at this share of the best contrast.
_NEARLY = 0.9
# The lowest and the highest value may be a fill. They widen the range of the rest by this share at most.
_MARGIN = 1 / 8
# The ground is this percentile of the blocks. It is shown at least this bright, as screens lose dark shades.
_GROUND_PERCENTILE, _GROUND_SHADE = 25, 1 / 5

_MEDIAN_SIZE, _MEAN_SIZE = 0.6745, math.sqrt(2 / math.pi)  # of a Gaussian value, in sigmas
_SOFTENINGS = 2.0 ** -np.arange(17)  # The candidates, as shares of the range.
_CENTRES = np.arange(5, 100, 10)  # The candidates, as percentiles of the blocks' brightness.


@dataclass(frozen=True)
class Stretch:
    """It is linear within about `softening` of `centre`, and logarithmic beyond: an asinh stretch."""

    black: float
    white: float
    origin: Literal["type", "window", "samples"] = "samples"
    centre: float = 0.0
    softening: float = math.inf
    is_inverted: bool = False
    rescale: tuple[float, float] = (1, 0)
    """The slope and the intercept by which a window's values are described."""

    @property
    def span(self) -> float:
        return self.white - self.black

    def __call__(self, values: np.ndarray) -> np.ndarray:
        """From 0 to 1. NaN counts as the lowest value."""
        low, high = self._bent(np.array([self.black, self.white]))
        shades = np.nan_to_num((self._bent(values.clip(self.black, self.white)) - low) / (high - low))
        return 1 - shades if self.is_inverted else shades

    def lifted(self, ground: float) -> "Stretch":
        """With a black that is low enough for the value `ground` to be seen."""
        middle, high = self._bent(np.array([ground, self.white]))
        low = (middle - _GROUND_SHADE * high) / (1 - _GROUND_SHADE)
        black = self.centre + (low if math.isinf(self.softening) else self.softening * np.sinh(low))
        return replace(self, black=min(self.black, float(black)))

    def _bent(self, values: np.ndarray) -> np.ndarray:
        offsets = values - self.centre
        return offsets if math.isinf(self.softening) else np.arcsinh(offsets / self.softening)

    @property
    def description(self) -> str:
        """Empty if the picture is shown as any viewer shows it."""
        if self.origin == "type" and not self.is_inverted:
            return ""
        slope, intercept = self.rescale
        ends = [end * slope + intercept for end in (self.black, self.white)]
        finest = min(self.span, self.softening) * abs(slope)
        black, white = (_in_digits(end, finest) for end in (ends[::-1] if self.is_inverted else ends))
        text = f"black is {black} and white is {white}"
        if math.isfinite(self.softening):
            centre, softening = (_in_digits(it, finest) for it in (self.centre, self.softening))
            return f"Asinh stretch: {text}, with a centre of {centre} and a softening of {softening}"
        name = "The file's window" if self.origin == "window" else "Linear stretch"
        return f"{name}: {text}"


def _in_digits(value: float, finest: float) -> str:
    """With the digits that give a hundredth of `finest`, and those of a whole number."""
    if not value:
        return "0"
    size = math.floor(math.log10(abs(value)))
    digits = max(size - math.floor(math.log10(finest)) + 3, 3, size + 1 if size < 9 else 0)
    return f"{value:.{min(digits, 17)}g}"


class Blocks(NamedTuple):
    """Small squares from all over a picture, with NaN where there is no data."""

    values: np.ndarray
    """(count, height, width)"""

    @property
    def samples(self) -> np.ndarray:
        return self.values[np.isfinite(self.values)]

    def noise(self) -> tuple[np.ndarray, np.ndarray]:
        """The brightness and the sigma of each block that has data and is not flat.

        The sigma is that of a mixed difference, which is blind to gradients and to upright edges. Its
        samples are two pixels apart, so that it also sees correlated noise.
        """
        values = self.values
        differences = values[:, 2:, 2:] - values[:, 2:, :-2] - values[:, :-2, 2:] + values[:, :-2, :-2]
        if not differences.size:
            return np.empty(0), np.empty(0)
        sizes = np.abs(differences).reshape(len(values), -1) / 2
        # The median ignores stars, but it is 0 if the noise is under one step of the values.
        by_median, by_mean = np.median(sizes, axis=1) / _MEDIAN_SIZE, sizes.mean(axis=1) / _MEAN_SIZE
        sigmas = np.where(by_median > 0, np.minimum(by_median, by_mean), by_mean)
        is_noisy = np.isfinite(sigmas) & (sigmas > 0)
        return np.median(values, axis=(1, 2))[is_noisy], sigmas[is_noisy]

    def typical_sigma(self) -> float:
        sigmas = self.noise()[1]
        return float(np.median(sigmas)) if sigmas.size else 0.0


def fitted_stretch(blocks: Blocks, least_step: float) -> Stretch | None:
    """The straightest one under which the noise shows. None if all samples are equal.

    `least_step` is 1 for whole numbers, and else 0.
    """
    if (ends := _ends(blocks.samples, least_step)) is None:
        return None
    linear = Stretch(*ends, centre=ends[0])
    brightness, sigmas = blocks.noise()
    is_shown = (linear.black <= brightness) & (brightness <= linear.white)
    if not is_shown.any():
        return linear
    brightness, sigmas = brightness[is_shown], sigmas[is_shown]
    ground = float(np.percentile(brightness, _GROUND_PERCENTILE))
    return _bent_as_needed(linear, brightness, sigmas).lifted(ground)


def _bent_as_needed(linear: Stretch, brightness: np.ndarray, sigmas: np.ndarray) -> Stretch:
    # In shares of the range, as (softening, centre, block).
    places, sigmas = (brightness - linear.black) / linear.span, sigmas / linear.span
    centres, softenings = np.percentile(places, _CENTRES)[:, None], _SOFTENINGS[:, None, None]
    heights = np.arcsinh((1 - centres) / softenings) + np.arcsinh(centres / softenings)
    scores = _contrast(sigmas / (np.hypot(places - centres, softenings) * heights))
    enough = _NEARLY * scores.max()
    if _contrast(sigmas) >= enough:
        return linear
    straightest = int((scores.max(axis=1) >= enough).argmax())
    centre = linear.black + linear.span * centres[scores[straightest].argmax(), 0]
    return replace(linear, centre=float(centre), softening=float(linear.span * _SOFTENINGS[straightest]))


def _contrast(shown_sigmas: np.ndarray) -> np.ndarray:
    """The mean over the blocks. Noise that is visible already gains nothing by more contrast."""
    return np.minimum(shown_sigmas, _VISIBLE).mean(axis=-1)


def _ends(samples: np.ndarray, least_step: float) -> tuple[float, float] | None:
    if not samples.size or samples.min() == samples.max():
        return None
    percentiles = CLIPPED_PERCENT, 100 - CLIPPED_PERCENT
    black, white = np.percentile(samples, percentiles, method="nearest")
    others = samples[(samples.min() < samples) & (samples < samples.max())]
    if others.size:
        low, high = np.percentile(others, percentiles, method="nearest")
        margin = max(_MARGIN * (high - low), least_step)
        black, white = max(black, low - margin), min(white, high + margin)
    return (float(black), float(white)) if black < white else (float(samples.min()), float(samples.max()))
