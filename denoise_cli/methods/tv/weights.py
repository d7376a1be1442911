"""Choosing the weight from the noise."""

import numpy as np

from denoise_cli.noise.white import white_sigma
from denoise_cli.pixels.canvas import Canvas
from denoise_cli.pixels.color import Selection


def choose_weights(canvas: Canvas, selection: Selection, isotropic: bool, coupled: bool) -> np.ndarray:
    planes = selection.take(canvas.read(canvas.whole))
    return np.array([white_sigma(plane) for plane in planes]) * (0.8 if isotropic else 0.65)
