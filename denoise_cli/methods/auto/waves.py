"""Removes electrical interference, which appears as sine waves over the whole frame.

Bricks, fences and lines of text are also periodic, but they have harmonics or fill only part of the frame.
"""

import numpy as np

from denoise_cli.methods.auto.overlay import pattern_dominates, unclipped
from denoise_cli.methods.auto.samples import once
from denoise_cli.methods.auto.sines import fitted_sine, ripples
from denoise_cli.methods.auto.spectral_peaks import Peak, Spectrum, luma_peaks, quarter_turn
from denoise_cli.methods.pipeline.step import Evidence, Grade, HeaderHints, Request, Rule, Step
from denoise_cli.pixels.canvas import Canvas
from denoise_cli.pixels.tiles import Window
from denoise_cli.runtime.pool import Progress

# Unless a comment derives them, these constants were set by hand on the pictures of test_patterns.py.

# A wave's peak must be sharper than `_LEAST_SHARPNESS`.
# Unless it is also sharper than `_SHARPER_THAN_CLOTH`, every tile must show the wave. docs/performance.md has
# the rate of false alarms.
_LEAST_SHARPNESS, _SHARPER_THAN_CLOTH = 100.0, 1000.0
# A harmonic may have at most this share of the wave's amplitude. A square wave has 1/3, and a triangular wave
# 1/9.
_MOST_HARMONIC = 1 / 12
# A harmonic counts only above this sharpness. Anything less may be the picture's own power.
_HARMONIC_SHARPNESS = 20.0
# The wave is tested in a grid with this many tiles a side.
_TILES = 5
# This share of the tiles must show the wave. Without a wave, each tile agrees at most half the time, so 22 of
# 25 agree once in 13,000 times.
_LEAST_AGREEMENT = 0.88
# A wave's amplitude must exceed this share of the picture's range, which is under one 8-bit level.
_FAINTEST = 1 / 400
# Two peaks within this many cycles per pixel of each other are treated as one.
_SAME_PEAK = 0.02
# This is a stated limit on the number of waves that are subtracted.
_MOST_WAVES = 8
# This is a stated limit: waves with more than this share of the variance are taken for the picture.
_MOST_VARIANCE_SHARE = 0.5
# Blocks are processed with a margin of this many pixels, which is the longest period.
_HALO = 64


_WARNING = "waves were subtracted as interference; if they are part of the picture, use --assume no-waves"


def _subtracted(canvas: Canvas, request: Request) -> Step | None:
    waves = Spectrum.of_colours(canvas).peaks()[:_MOST_WAVES] if request.is_forced else request.detail
    if not waves or canvas.image.dtype.kind == "b":
        return None
    free = unclipped(canvas)

    def subtract(planes: np.ndarray, window: Window, _: Progress) -> np.ndarray:
        rest, known = planes.copy(), free.known(window)
        for index, plane in enumerate(rest):
            usable = np.ones(plane.shape, bool) if known is None else known[index]
            for wave in waves:
                plane -= fitted_sine(plane, usable, wave.frequency) * usable
        return planes + np.float32(min(request.strength, 1)) * (rest - planes)

    result = canvas.with_fractions().apply(subtract, _HALO)
    periods = ", ".join(f"{1 / np.hypot(*wave.frequency):.3g}" for wave in waves)
    warning = _WARNING if request.strength and not request.is_forced else ""
    return Step(f"waves of {periods} pixels", "waves subtracted", canvas.with_image(result), warning=warning)


def _detect(canvas: Canvas, _: HeaderHints) -> Evidence:
    """Look for waves among the strongest peaks. The evidence's detail is the list of them.

    The search stops at the first peak that is not a wave, because weaker peaks may be its harmonics.
    """
    (spectrum, peaks), waves, is_suspected = once(luma_peaks, canvas), list[Peak](), False
    for peak in peaks[:_MOST_WAVES]:
        share = _agreeing_share(canvas, peak.frequency) if _may_be_a_wave(peak, peaks, spectrum) else 0
        is_suspected |= share >= _LEAST_AGREEMENT
        if share < (_LEAST_AGREEMENT if peak.sharpness > _SHARPER_THAN_CLOTH else 1):
            break
        waves.append(peak)
    is_found = waves and not pattern_dominates(
        canvas, sum(wave.amplitude**2 / 2 for wave in waves), _MOST_VARIANCE_SHARE
    )
    return Evidence(Grade.of(is_found, is_suspected), waves)


def _may_be_a_wave(peak: Peak, peaks: list[Peak], spectrum: Spectrum) -> bool:
    # A peak at the Nyquist frequency is banding of odd and even lines.
    is_banding = _distance(2 * peak.frequency, np.zeros(2)) < _SAME_PEAK
    stands_out = peak.sharpness > _LEAST_SHARPNESS and peak.amplitude > _FAINTEST
    return stands_out and not is_banding and not _has_harmonics(peak, peaks, spectrum)


def _has_harmonics(peak: Peak, peaks: list[Peak], spectrum: Spectrum) -> bool:
    own = peak.frequency
    places = [2 * own, 3 * own, own / 2, 3 * own / 2]
    if partner := quarter_turn(peak, peaks):
        places += [own + partner.frequency, own - partner.frequency]
    # A harmonic can alias onto the wave itself or onto frequency 0, and is then ignored.
    apart = [
        each for each in places if min(_distance(each, other) for other in (own, -own, 0 * own)) > _SAME_PEAK
    ]
    return any(
        found.sharpness > _HARMONIC_SHARPNESS and found.amplitude > _MOST_HARMONIC * peak.amplitude
        for found in map(spectrum.near, apart)
    )


def _distance(first: np.ndarray, second: np.ndarray) -> float:
    return float(np.hypot(*((first - second + 0.5) % 1 - 0.5)))


def _agreeing_share(canvas: Canvas, frequency: np.ndarray) -> float:
    """Return the share of tiles, from all over the frame, that show the wave.

    A tile shows it if most of its second differences exceed half of what the median tile's amplitude
    predicts. Each tile has its own phase, because interference drifts. Tiles that are mostly clipped do not
    count.
    """
    side = int(min(max(32, 3 / np.abs(frequency).max()), min(canvas.height, canvas.width) // 3))
    starts = (np.linspace(0, length - side, _TILES).astype(int) for length in (canvas.height, canvas.width))
    blocks, is_whole = canvas.blocks_at(np.reshape(np.meshgrid(*starts), (2, -1)), side)
    seen = ripples(blocks[:, is_whole].mean(axis=0), frequency).reshape(-1, side**2)
    seen = seen[np.count_nonzero(seen, axis=1) > side**2 / 2]
    if len(seen) < _TILES**2 / 2:
        return 0.0
    phases = 2 * np.pi * np.tensordot(frequency, np.indices((side, side)), 1)
    shapes = ripples(np.stack([np.cos(phases), np.sin(phases)]), frequency).reshape(2, -1)
    weights = seen @ np.linalg.pinv(shapes, rcond=0.1)
    sizes = np.hypot(*weights.T)[:, None] + 1e-12
    expected = weights / sizes * np.median(sizes) @ shapes
    return float(np.mean(np.sum(np.sign(seen - expected / 2) * expected, axis=1) > 0))


RULE = Rule(_detect, _subtracted, "a sharp peak in the spectrum", "its ripples are interference")
