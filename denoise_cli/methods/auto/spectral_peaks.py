"""Finds the sharp peaks that a wave or a halftone screen causes in an image's spectrum."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from denoise_cli.pixels.canvas import Canvas
from denoise_cli.pixels.tiles import Window

# Unless a comment derives them, these constants were set by hand on the pictures of test_patterns.py.

# The analysed window has at most `_SIDE` pixels a side.
# No peaks are reported if it has fewer than `_LEAST_SIDE`.
_SIDE, _LEAST_SIDE = 512, 64
# A wave needs this many cycles in the window. Slower waves cannot be told from the picture.
_LEAST_CYCLES = 10
# This many local maxima are examined.
_CANDIDATES = 96
# A peak's power must be this many times the median along each of four lines through it, so that the ridge
# that an edge causes is not a peak. A frequency bin of noise passes once in 2**30 times.
_LEAST_PROMINENCE = 30.0
# The lines are sampled at these offsets in bins, which are beyond the window's main lobe.
_ALONG = np.r_[-8:-2, 3:9]
# The lines run across, down and along both diagonals.
_LINES = np.array([(0, 1), (1, 0), (1, 1), (1, -1)])
# These are the offsets, in bins, of a ring around a peak.
_RING = np.array(
    [
        (down, across)
        for down in range(-12, 13, 2)
        for across in range(-12, 13, 2)
        if 6 <= np.hypot(down, across) <= 12
    ]
)


class Peak(NamedTuple):
    frequency: np.ndarray
    """The frequency in cycles per pixel, down and across."""
    amplitude: float
    """The amplitude in the canvas's normalised units."""
    sharpness: float
    """The peak's power divided by the median power in a ring around it."""


@dataclass(frozen=True)
class Spectrum:
    """The power spectrum of the centre of an image.

    `powers` holds squared amplitudes, for non-negative horizontal frequencies only.
    """

    powers: np.ndarray
    shape: tuple[int, int]

    @classmethod
    def of_luma(cls, canvas: Canvas) -> "Spectrum":
        return cls.of(_middle(canvas).mean(axis=0, keepdims=True))

    @classmethod
    def of_colours(cls, canvas: Canvas) -> "Spectrum":
        return cls.of(_middle(canvas))

    @classmethod
    def of(cls, planes: np.ndarray) -> "Spectrum":
        down, across = (np.hanning(side + 2)[1:-1].astype(np.float32) for side in planes.shape[1:])
        tapered = (planes - planes.mean(axis=(1, 2), keepdims=True)) * (down / down.sum())[:, None]
        waves = np.fft.rfft2(tapered * (2 * across / across.sum()))
        return cls(np.mean(waves.real**2 + waves.imag**2, axis=0), (len(down), len(across)))

    @property
    def frequencies(self) -> np.ndarray:
        """The frequency of each element of `powers`, as (down, across, 2)."""
        axes = np.fft.fftfreq(self.shape[0]), np.fft.rfftfreq(self.shape[1])
        return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)

    def peaks(self) -> list[Peak]:
        """Return the prominent peaks, strongest first."""
        if min(self.shape) < _LEAST_SIDE:
            return []
        bins = self._candidates()
        heights = self._at(bins)
        background = np.median(self._at(bins[:, None, None] + _LINES[:, None] * _ALONG[:, None]), axis=2).max(
            axis=1
        )
        bins = bins[heights > _LEAST_PROMINENCE * background + 1e-12]
        return sorted(map(self._peak_at, bins), key=lambda peak: -peak.amplitude)

    def near(self, frequency: np.ndarray) -> Peak:
        """Return the highest point within one bin of a frequency, whether or not it is prominent."""
        bins = np.rint(frequency * self.shape).astype(int) + np.indices((3, 3)).reshape(2, -1).T - 1
        return self._peak_at(bins[self._at(bins).argmax()])

    def _at(self, bins: np.ndarray) -> np.ndarray:
        """Return the powers at (..., 2) bin indices, which may be negative."""
        rows, columns = bins[..., 0], bins[..., 1] % self.shape[1]
        is_mirrored = columns >= self.powers.shape[1]
        rows, columns = (
            np.where(is_mirrored, -rows, rows),
            np.where(is_mirrored, self.shape[1] - columns, columns),
        )
        return self.powers[rows % self.shape[0], columns]

    def _candidates(self) -> np.ndarray:
        """Return the (N, 2) bins of the local maxima that are highest relative to a photo's 1/f^2 power."""
        down, across = np.fft.fftfreq(self.shape[0], 1 / self.shape[0]), np.arange(self.powers.shape[1])
        radii = ((down / self.shape[0]) ** 2)[:, None] + (across / self.shape[1]) ** 2
        scores = self.powers * radii.astype(np.float32)
        scores[np.abs(down) < _LEAST_CYCLES, :_LEAST_CYCLES] = scores[down < 0, 0] = 0
        highest = np.argpartition(scores.ravel(), -16 * _CANDIDATES)[-16 * _CANDIDATES :]
        highest = highest[np.argsort(-scores.ravel()[highest], kind="stable")]
        bins = np.stack(np.unravel_index(highest[scores.ravel()[highest] > 0], scores.shape), axis=1)
        around = self._at(bins[:, None] + np.indices((5, 5)).reshape(2, -1).T - 2)
        return bins[self._at(bins) >= around.max(axis=1)][:_CANDIDATES]

    def _peak_at(self, bin: np.ndarray) -> Peak:
        """Return the peak at a bin, interpolated by a parabola through the logarithms of the powers."""
        before, here, after = np.log(
            self._at(bin + np.multiply.outer([-1, 0, 1], np.eye(2, dtype=int))) + 1e-30
        )
        shift = np.clip((after - before) / np.maximum(4 * here - 2 * before - 2 * after, 1e-6), -0.5, 0.5)
        power = np.exp(here[0] + shift @ (after - before) / 4)
        frequency = ((bin + shift) / self.shape + 0.5) % 1 - 0.5
        return Peak(frequency, float(power**0.5), float(power / (np.median(self._at(bin + _RING)) + 1e-30)))


def _middle(canvas: Canvas) -> np.ndarray:
    top, left = max(canvas.height - _SIDE, 0) // 2, max(canvas.width - _SIDE, 0) // 2
    return canvas.read(Window(top, min(top + _SIDE, canvas.height), left, min(left + _SIDE, canvas.width)))


def luma_peaks(canvas: Canvas) -> tuple[Spectrum, list[Peak]]:
    spectrum = Spectrum.of_luma(canvas)
    return spectrum, spectrum.peaks()


def quarter_turn(peak: Peak, peaks: list[Peak]) -> Peak | None:
    """Return a peak of similar amplitude that forms a square lattice with this one, if there is one.

    The tolerance allows for a scanner that stretches one axis.
    """
    turned = peak.frequency[::-1] * [1, -1]
    reach = 0.05 * np.hypot(*turned)
    alike = (each for each in peaks if 1 / 3 < each.amplitude / peak.amplitude < 3)
    return next(
        (it for it in alike if min(np.hypot(*(it.frequency + np.outer((1, -1), turned)).T)) < reach), None
    )
