"""A noise model as a table: the brightness and the sigma at evenly spaced places of an image."""

import numpy as np

from denoise_cli.noise.model import CELL, NoiseModel, median_curve
from denoise_cli.pixels.canvas import Canvas

# These bound the size of a report.
_MAP_SIDE, _MOST_KNOTS = 96, 10
# The median of this many places is within a few percent of the true one.
_PLACES_A_KNOT = 16


def on_a_grid(canvas: Canvas, model: NoiseModel) -> tuple[np.ndarray, np.ndarray]:
    """Return each channel's local mean and sigma, both as (C, down, across) in the planes' units."""
    step = max(-(-max(canvas.height, canvas.width) // _MAP_SIDE), CELL)
    rows, columns = (np.arange(0, side, step) for side in (canvas.height, canvas.width))

    def means_along(row: int) -> np.ndarray:
        strip = canvas.read(canvas.whole._replace(top=row, bottom=row + CELL)).mean(axis=1)
        return strip.take(columns[:, None] + np.arange(CELL), axis=1, mode="clip").mean(axis=2)

    values = np.stack([means_along(row) for row in rows], axis=1)
    levels = np.broadcast_to(model.local_levels_at(rows, columns)[0], values.shape)
    shares = model.inverse_basis**2 * model.power.mean(axis=(1, 2)) + 1e-300
    by_place = np.tensordot(shares / shares.sum(axis=1, keepdims=True), levels**2, 1)
    return values, model.sigmas[:, None, None] * np.sqrt(by_place * model.gains_at(values))


def by_brightness(canvas: Canvas, model: NoiseModel, follows_places: bool = False) -> tuple[np.ndarray, ...]:
    """Return (C, K) brightness knots and the sigma at each.

    They are medians over the noisy places if `follows_places` is set, or if the model varies with position
    only. Otherwise they are the model's own curve.
    """
    if follows_places or (model.local_levels is not None and (model.gains == 1).all()):
        values, sigmas = on_a_grid(canvas, model)
        if (noisy := sigmas.any(axis=0)).any():
            both = np.stack([values[:, noisy], sigmas[:, noisy]])
            return median_curve(both, min(1 + both.shape[2] // _PLACES_A_KNOT, _MOST_KNOTS))
    return model.brightness, model.sigmas[:, None] * np.sqrt(model.gains)
