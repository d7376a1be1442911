"""Removes the Rician bias of a magnitude image, such as an MR image.

The magnitude of complex noise has a positive mean, so weak signals are too bright. The filter preserves that
mean, so the bias is subtracted from its result.
"""

from functools import cache

import numpy as np

from denoise_cli.methods.pipeline.step import Evidence, Grade, Request, Rule, Step
from denoise_cli.noise.bias import signal_of_mean
from denoise_cli.pixels.canvas import Canvas
from denoise_cli.pixels.resample import cell_means, cell_powers

# Unless a comment derives them, these constants were set by hand on the pictures of test_patterns.py.

# The statistics are measured in cells of this many pixels a side.
_CELL = 16
# In air, where there is no signal, the mean is 1.91 standard deviations.
# That ratio has a standard error of 0.09 in one cell, and `_AIR_SCATTER` allows three times as much.
_AIR, _AIR_SCATTER = (np.pi / (4 - np.pi)) ** 0.5, 0.27
# Sigma is measured in the air if air covers at least this share of the frame.
_LEAST_AIR = 0.05
# Signals are corrected up to this many sigmas. A stronger signal keeps its bias of 0.01 sigmas.
_STRONGEST = 40.0


def _unbiased(canvas: Canvas, request: Request) -> Step | None:
    zero, kind = request.header.zero, canvas.image.dtype.kind
    if canvas.limits[0] < zero - 0.5 * (kind != "f") or kind == "b":  # Zero may lie between two integers.
        return None
    magnitudes = canvas.pixels.astype(np.result_type(canvas.pixels.dtype, np.float32)) - zero
    known = canvas.known(canvas.whole)
    shown = magnitudes if known is None else np.where(np.moveaxis(known, 0, 2), magnitudes, np.nan)

    def without_bias(result: np.ndarray) -> np.ndarray:
        signals, means, _ = _moments()
        filtered = np.atleast_3d(result).astype(magnitudes.dtype) - zero
        for plane, noisy in zip(np.moveaxis(filtered, 2, 0), np.moveaxis(shown, 2, 0), strict=True):
            if sigma := _sigma(noisy / canvas.scale, plane / canvas.scale) * canvas.scale:
                bias = plane - sigma * signal_of_mean(plane / sigma, signals, means)
                np.subtract(plane, bias * min(request.strength, 1), out=plane, where=np.isfinite(noisy))
        return filtered.reshape(result.shape) + zero

    return Step("a magnitude image", "Rician bias removed", canvas, without_bias)


@cache
def _moments() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return signal levels, and the mean and standard deviation of their magnitudes at a sigma of 1."""
    signals, magnitudes = np.linspace(0, _STRONGEST**0.5, 200) ** 2, np.linspace(0, _STRONGEST + 8, 2000)
    products = np.outer(signals, magnitudes)
    # This is I0(x) exp(-x), computed from its asymptote where I0 would overflow.
    bessel = np.where(
        products < 500,
        np.i0(products.clip(0, 500)) * np.exp(-products),
        (2 * np.pi * products.clip(1)) ** -0.5,
    )
    density = magnitudes * bessel * np.exp(-((magnitudes - signals[:, None]) ** 2) / 2)
    means = density @ magnitudes / density.sum(axis=1)
    return signals, means, np.sqrt(signals**2 + 2 - means**2)


def _sigma(noisy: np.ndarray, filtered: np.ndarray) -> float:
    """Estimate the complex noise's sigma from the mean of the air, or else from the filter's residual.

    Holes in `noisy` are NaN.
    """
    with np.errstate(invalid="ignore", over="ignore"):
        mean, removed = cell_means(noisy, _CELL), np.sqrt(cell_powers(noisy - filtered, _CELL))
        deviation = np.sqrt(cell_powers(noisy, _CELL) - mean**2)
        # A cell with an edge can have the same ratio, but there the filter keeps most of the variation.
        is_air = (np.abs(mean - _AIR * deviation) < _AIR_SCATTER * deviation) & (removed > deviation / 2)
    _, means, deviations = _moments()
    if is_air.mean() >= _LEAST_AIR:
        return float(np.median(mean[is_air]) / means[0])
    mean, removed = mean[removed > 0], removed[removed > 0]
    if not removed.size:
        return 0.0
    return float(np.median(removed / np.interp(mean / removed, means / deviations, deviations)))


RULE = Rule(lambda *_: Evidence(Grade.ABSENT), _unbiased, "values that are not negative")
