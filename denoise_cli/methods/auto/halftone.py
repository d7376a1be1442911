"""Handles a scan of a printed photo, whose halftone screen is a square lattice of dots.

Cloth and mesh look the same, and text beside the photo would be blurred, so the screen is removed only on
request. It is not filtered as noise either, because that would keep the dots and smear the picture.
"""

import numpy as np

from denoise_cli.methods.auto.overlay import covers_a_picture
from denoise_cli.methods.auto.samples import once
from denoise_cli.methods.auto.spectral_peaks import Peak, Spectrum, luma_peaks, quarter_turn
from denoise_cli.methods.pipeline.step import (
    Evidence,
    Grade,
    HeaderHints,
    Request,
    Rule,
    Step,
    left_alone,
    no_noise,
)
from denoise_cli.pixels.blur import blurred
from denoise_cli.pixels.canvas import Canvas
from denoise_cli.pixels.tiles import Window
from denoise_cli.runtime.pool import Progress

# Unless a comment derives them, these constants were set by hand on the pictures of test_patterns.py.

# This is the lowest screen frequency, in cycles per pixel: a newspaper's 65 lines per inch at 1200 dpi.
_COARSEST = 1 / 20
# This is the sine of a screen's least angle from the axes. Dark inks are printed at 15 degrees or more.
_LEAST_TURN = np.sin(np.radians(5))
# The screen must have this share of the fine detail's power. docs/performance.md has the rate of false
# alarms.
_LEAST_SHARE = 0.25
# A peak's power lies within this radius of it, as a fraction of the screen's frequency.
_PEAK_RADIUS = 0.05
# A notch's sigma is `_NOTCH` times the screen's frequency.
# The final blur's sigma is `_BLUR` times the screen's period. docs/internals/detection.md says how both were
# chosen.
_NOTCH, _BLUR = 0.2, 0.2
# This many peaks cover four inks and the strongest sums of their frequencies.
_MOST_PEAKS = 32


def _detect(canvas: Canvas, _: HeaderHints) -> Evidence:
    spectrum, peaks = once(luma_peaks, canvas)
    is_screen = screen_share(spectrum, peaks) >= _LEAST_SHARE
    return Evidence(Grade.of(is_screen and covers_a_picture(canvas, peaks[0].amplitude ** 2)))


def _transform(canvas: Canvas, request: Request) -> Step | None:
    if not request.is_forced:
        return left_alone("a screen of dots", canvas)
    peaks = [each for each in Spectrum.of_colours(canvas).peaks() if np.hypot(*each.frequency) > _COARSEST]
    return _descreened(canvas, peaks, request.strength) if peaks and canvas.image.dtype.kind != "b" else None


def _lattice(peaks: list[Peak]) -> list[Peak]:
    """Return the peaks that form rotated square lattices.

    Printers rotate the screens of dark inks by 15 degrees or more, so an upright lattice is taken for a grid.
    """
    turned = (
        each for each in peaks if np.abs(each.frequency).min() > _LEAST_TURN * np.hypot(*each.frequency)
    )
    return [each for each in turned if np.hypot(*each.frequency) > _COARSEST and quarter_turn(each, peaks)]


def screen_share(spectrum: Spectrum, peaks: list[Peak]) -> float:
    """Return the share of the power above half the screen's frequency that lies in square lattices."""
    if not (lattice := _lattice(peaks)[:_MOST_PEAKS]):
        return 0.0
    screen, frequencies = np.hypot(*lattice[0].frequency), spectrum.frequencies
    is_fine = np.linalg.norm(frequencies, axis=2) > screen / 2
    inside = np.zeros(is_fine.shape, bool)
    for peak in lattice:
        for sign in (1, -1):
            inside |= np.linalg.norm(frequencies - sign * peak.frequency, axis=2) < _PEAK_RADIUS * screen
    return float(spectrum.powers[inside & is_fine].sum() / spectrum.powers[is_fine].sum())


def _descreened(canvas: Canvas, peaks: list[Peak], strength: float) -> Step:
    screen = float(np.hypot(*(_lattice(peaks) or peaks)[0].frequency))
    places = [each.frequency for each in peaks[:_MOST_PEAKS]]
    for peak in _lattice(peaks)[:2]:
        # Dots change shape with the tone, which spreads their harmonics too widely to be found as peaks.
        turned = peak.frequency[::-1] * [1, -1]
        places += [2 * peak.frequency, peak.frequency + turned]
    width, blur = _NOTCH * screen, _BLUR * max(strength, 1) / screen

    def descreen(planes: np.ndarray, _: Window, __: Progress) -> np.ndarray:
        smooth = blurred(planes - _in_notches(planes, places, width), blur)
        return planes + np.float32(min(strength, 1)) * (smooth - planes)

    result = canvas.with_fractions().apply(descreen, round(6 / screen))
    found = f"a screen of {1 / screen:.3g} pixels"
    return Step(found, "descreened", canvas.with_image(result), estimator=no_noise)


def _in_notches(planes: np.ndarray, places: list[np.ndarray], width: float) -> np.ndarray:
    """Return the part of (C, H, W) planes in Gaussian notches of sigma `width` at frequencies `places`."""
    # This is the sigma of the equivalent spatial Gaussian, in pixels.
    reach = 1 / (2 * np.pi * width)
    shape = [-(-(side + round(4 * reach)) // 32) * 32 for side in planes.shape[1:]]
    axes = np.fft.fftfreq(shape[0]), np.fft.rfftfreq(shape[1])

    def notch(place: np.ndarray) -> np.ndarray:
        down, across = (
            np.exp(-0.5 * (((axis - at + 0.5) % 1 - 0.5) / width) ** 2)
            for axis, at in zip(axes, place, strict=True)
        )
        return np.outer(down.astype(np.float32), across.astype(np.float32))

    def filtered(plane: np.ndarray, gains: np.ndarray) -> np.ndarray:
        return np.fft.irfft2(np.fft.rfft2(plane, shape) * gains, shape)[: len(plane), : plane.shape[1]]

    gains = np.zeros((len(axes[0]), len(axes[1])), np.float32)
    for place in places:
        np.maximum(gains, np.maximum(notch(place), notch(-place)), out=gains)
    # Mirroring would change the screen's frequencies, so the planes are padded with zeros. Dividing by the
    # coverage makes up for the loss near the borders.
    coverage = filtered(np.ones(planes.shape[1:], np.float32), notch(np.zeros(2)))
    return np.stack([filtered(each, gains) for each in planes - blurred(planes, reach)]) / coverage


_NEEDS = "a screen that shows as peaks in the spectrum, and more than one bit"
RULE = Rule(_detect, _transform, _NEEDS, "it is a scan of a print", "protects", is_last=True)
