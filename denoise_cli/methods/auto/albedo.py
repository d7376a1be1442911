"""A render's albedo has its textures without noise. Divided by it, a surface shows only smooth light."""

import numpy as np

from denoise_cli.arguments import ArgumentError
from denoise_cli.pixels.blur import blurred, dilated
from denoise_cli.pixels.holes import fill_holes
from denoise_cli.pixels.resample import cell_means, interpolated

# Where no comment derives them, these were set by hand on the renders of docs/patterns.md.
_BLACKEST = 0.005  # added, so that a pure colour has a logarithm; real blacks reflect more
# The blur that parts texture from shading; a cell; the fit's window, in cells.
_DETAIL, _CELL, _WINDOW = (
    2.0,
    4,
    2.0,
)  # the blur that parts texture from shading; a window of cells for the fit
_FAINT_TEXTURE = 0.04  # of the albedo: a window with less than this follows the whole frame


def checked_albedo(albedo: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """As planes from 0 to 1 that go with (C, H, W) light."""
    values = np.asarray(albedo)
    if (
        values.dtype.kind != "f"
        or values.ndim not in (2, 3)
        or values.shape[:2] != shape[1:]
        or not values.size
    ):
        raise ArgumentError(f"albedo must be floats of the image's height and width, {shape[1:]}")
    planes = np.moveaxis(np.nan_to_num(np.atleast_3d(values)).clip(0, 1), 2, 0).astype(np.float32)
    return planes if len(planes) == shape[0] else planes.mean(axis=0, keepdims=True)


def texture_of(light: np.ndarray, pedestal: float, albedo: np.ndarray) -> np.ndarray:
    """The factor on (C, H, W) light that the albedo explains.

    It is the albedo to a power that is fitted place by place: 1 on a matte wall, and 0 on glass, in a
    highlight, or in a pass that the renderer has already divided.
    """
    logarithm, seen = np.log(albedo + np.float32(_BLACKEST)), np.arcsinh(light / pedestal)
    # The sky and glass have no albedo, and the pixels at their edges only part of one.
    is_surface = ~dilated(albedo.max(axis=0) < _BLACKEST / 5, 1)
    for plane in logarithm:
        fill_holes(plane, is_surface)
    slope = blurred(np.tanh(seen), _DETAIL) * ~dilated(
        ~is_surface, 2
    )  # of `seen` against the logarithm of the light
    expected, found = slope * (logarithm - blurred(logarithm, _DETAIL)), seen - blurred(seen, _DETAIL)
    agreement, power = (
        blurred(cell_means(np.mean(expected * each, axis=0), _CELL), _WINDOW) for each in (found, expected)
    )
    overall = np.clip(agreement.sum() / (power.sum() + np.float32(1e-20)), 0, 1)
    local = np.clip((agreement + _FAINT_TEXTURE**2 * overall) / (power + _FAINT_TEXTURE**2), 0, 1)
    # On the albedo's slow part, a power that varies would draw shading of its own.
    slow = interpolated(blurred(cell_means(logarithm, _CELL), _WINDOW), _CELL, light.shape)
    return np.exp(interpolated(local, _CELL, light.shape) * (logarithm - slow) + overall * slow)
