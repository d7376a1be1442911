"""The sharp peaks of an image's spectrum, which a wave or a screen puts there."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from denoise_cli.pixels.canvas import Canvas
from denoise_cli.pixels.tiles import Window

# Where no comment derives them, these were set by hand on the pictures of test_patterns.py.
_SIDE, _LEAST_SIDE = 512, 64  # of the window, in pixels
_LEAST_CYCLES = 10  # in the window; slower ones cannot be told from the picture
_CANDIDATES = 96  # local maxima that are looked at
# A peak's power over the median along the line through it on which that is highest, so that the ridge
# of an edge is no peak. A frequency of noise passes it once in 2**30 times.
_LEAST_PROMINENCE = 30.0
_ALONG = np.r_[-8:-2, 3:9]  # bins from a peak, past the width that the window gives it
_LINES = np.array([(0, 1), (1, 0), (1, 1), (1, -1)])  # across, down, and the diagonals
# Bins around a peak.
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
    """In cycles a pixel, down and across."""
    amplitude: float
    """In the planes' units."""
    sharpness: float
    """Its power over the median of a ring around it."""


@dataclass(frozen=True)
class Spectrum:
    """Of the middle of an image. `powers` are squared amplitudes, of the frequencies from 0 up across."""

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
        """(down, across, 2), of `powers`."""
        axes = np.fft.fftfreq(self.shape[0]), np.fft.rfftfreq(self.shape[1])
        return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)

    def peaks(self) -> list[Peak]:
        """The strongest first."""
        if min(self.shape) < _LEAST_SIDE:
            return []
        bins = self._candidates()
        heights = self._at(bins)
        ground = np.median(self._at(bins[:, None, None] + _LINES[:, None] * _ALONG[:, None]), axis=2).max(
            axis=1
        )
        bins = bins[heights > _LEAST_PROMINENCE * ground + 1e-12]
        return sorted(map(self._peak_at, bins), key=lambda peak: -peak.amplitude)

    def near(self, frequency: np.ndarray) -> Peak:
        """The highest point within a bin of a frequency, whether it stands out or not."""
        bins = np.rint(frequency * self.shape).astype(int) + np.indices((3, 3)).reshape(2, -1).T - 1
        return self._peak_at(bins[self._at(bins).argmax()])

    def _at(self, bins: np.ndarray) -> np.ndarray:
        """The powers at (..., 2) bins of any sign."""
        rows, columns = bins[..., 0], bins[..., 1] % self.shape[1]
        is_mirrored = columns >= self.powers.shape[1]
        rows, columns = (
            np.where(is_mirrored, -rows, rows),
            np.where(is_mirrored, self.shape[1] - columns, columns),
        )
        return self.powers[rows % self.shape[0], columns]

    def _candidates(self) -> np.ndarray:
        """(N, 2) bins of the local maxima that stand highest over a photograph's falling spectrum."""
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
        """Between the bins, by a parabola through the logarithms of the powers."""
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
    """The peak of like strength that makes a square lattice with this one, but for a scanner's stretch."""
    turned = peak.frequency[::-1] * [1, -1]
    reach = 0.05 * np.hypot(*turned)
    alike = (each for each in peaks if 1 / 3 < each.amplitude / peak.amplitude < 3)
    return next(
        (it for it in alike if min(np.hypot(*(it.frequency + np.outer((1, -1), turned)).T)) < reach), None
    )
