"""The noise of a box that the user knows to be featureless."""

from dataclasses import replace

import numpy as np

from denoise_cli.arguments import ArgumentError
from denoise_cli.noise.estimation import spectrum
from denoise_cli.noise.estimation.bands import is_one_picture, on_principal_axes, related_bands, side_by_side
from denoise_cli.noise.estimation.blocks import Blocks, sample
from denoise_cli.noise.estimation.mapped import correlated_model
from denoise_cli.noise.estimation.white import constant_white
from denoise_cli.noise.model import NoiseModel, Part
from denoise_cli.pixels.canvas import Canvas
from denoise_cli.pixels.color import cosine_basis, mix
from denoise_cli.pixels.tiles import Window

# This limit bounds the time that a large box takes.
_MOST_WINDOWS_A_SIDE = 24
# Hann windows that are closer than this add little independent information.
_INDEPENDENT_STEP = spectrum.SIDE / 2


def noise_in_region(canvas: Canvas, region: Window) -> NoiseModel:
    """Measure the noise's level and spectrum in a detrended region, and return a model for the whole frame.

    The region must be large enough for one window.
    """
    side, count = spectrum.SIDE, canvas.channels
    rooms = np.array(region.shape) - side
    starts = (np.linspace(0, room, min(-(-room // (side // 4)) + 1, _MOST_WINDOWS_A_SIDE)) for room in rooms)
    corners = np.reshape(np.meshgrid(*starts), (2, -1)).round().astype(int) + np.c_[[region.top, region.left]]
    windows, whole = canvas.blocks_at(corners, side)
    if not whole.any():
        raise ArgumentError(f"the noise region has no {side}x{side} pixels without missing data")
    windows, blocks = spectrum.detrend(windows[:, whole]), sample(canvas)
    assert blocks is not None  # since the image holds a window
    scatter = spectrum.scatter_of_mean(
        min(np.prod(1 + rooms / _INDEPENDENT_STEP) * whole.mean(), whole.sum())
    )

    if count in (1, 3):
        model = _model_of(windows, scatter, blocks, count == 3)
        if is_one_picture(model, blocks):
            return model
    rings = spectrum.Measured(spectrum.periodograms(windows).mean(axis=1), scatter).rings
    groups = related_bands(blocks, spectrum.low_power(rings))
    return side_by_side([Part(at, _model_of(windows[at], scatter, blocks.of(at), False)) for at in groups])


def _model_of(windows: np.ndarray, scatter: float, blocks: Blocks, is_colour: bool) -> NoiseModel:
    count = len(windows)
    covariance = np.atleast_2d(np.cov(windows.reshape(count, -1)))
    white = constant_white(covariance, blocks)
    if white.kind == "none":
        return white
    basis, least = cosine_basis(3) if is_colour else np.eye(count), 1e-9 * covariance.max()
    table = spectrum.periodograms(mix(basis, windows)).mean(axis=1, dtype=float) + least
    measured = spectrum.Measured(table, scatter)
    direction = spectrum.direction(measured.rings, measured)
    if direction is None and spectrum.is_white(measured.rings, is_colour):
        return white
    model = correlated_model(basis, measured.rings, direction)
    if not is_colour:
        return on_principal_axes(model, blocks)
    between = basis @ covariance @ basis.T + least * np.eye(count)
    return replace(model, coupling=between / np.sqrt(np.outer(np.diag(between), np.diag(between))))
