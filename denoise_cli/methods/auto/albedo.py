"""Separates a render's textures from its lighting by means of the albedo layer.

The albedo holds the textures without noise, so a surface that is divided by it shows only smooth lighting.
"""

import numpy as np

from denoise_cli.arguments import ArgumentError
from denoise_cli.pixels.blur import blurred, dilated
from denoise_cli.pixels.holes import fill_holes
from denoise_cli.pixels.resample import cell_means, interpolated

# Unless a comment derives them, these constants were set by hand on the renders of docs/performance.md.

# This is added to the albedo so that a channel of 0 has a logarithm. Real black surfaces reflect more.
_ALBEDO_OFFSET = 0.005
# A blur with a sigma of `_SHADING_BLUR` pixels separates texture from shading.
# The exponent is fitted on cells of `_CELL` pixels a side.
# The window of that fit has a sigma of `_WINDOW` cells.
_SHADING_BLUR, _CELL, _WINDOW = 2.0, 4, 2.0
# Where the albedo varies by less than this fraction, the exponent tends to that of the whole frame.
_FAINT_TEXTURE = 0.04


def checked_albedo(albedo: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Validate the albedo, and return it as planes from 0 to 1 that suit light of the (C, H, W) `shape`."""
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
    """Return the multiplicative texture in (C, H, W) light that the albedo explains.

    It is the albedo raised to a locally fitted exponent. The exponent is 1 on a matte wall, and 0 on glass,
    in a highlight, or in a pass that the renderer has already divided by the albedo.
    """
    log_albedo, log_light = np.log(albedo + np.float32(_ALBEDO_OFFSET)), np.arcsinh(light / pedestal)
    # The sky and glass have no albedo, and the pixels at their edges only part of one.
    is_surface = ~dilated(albedo.max(axis=0) < _ALBEDO_OFFSET / 5, 1)
    for plane in log_albedo:
        fill_holes(plane, is_surface)
    # This is the derivative of `log_light`, an arcsinh, with respect to the light's true logarithm.
    slope = blurred(np.tanh(log_light), _SHADING_BLUR) * ~dilated(~is_surface, 2)
    expected, found = (
        slope * (log_albedo - blurred(log_albedo, _SHADING_BLUR)),
        log_light - blurred(log_light, _SHADING_BLUR),
    )
    agreement, power = (
        blurred(cell_means(np.mean(expected * each, axis=0), _CELL), _WINDOW) for each in (found, expected)
    )
    overall = np.clip(agreement.sum() / (power.sum() + np.float32(1e-20)), 0, 1)
    local = np.clip((agreement + _FAINT_TEXTURE**2 * overall) / (power + _FAINT_TEXTURE**2), 0, 1)
    # The albedo's low frequencies get the global exponent, since a varying one would add false shading.
    low_pass = interpolated(blurred(cell_means(log_albedo, _CELL), _WINDOW), _CELL, light.shape)
    return np.exp(interpolated(local, _CELL, light.shape) * (log_albedo - low_pass) + overall * low_pass)
