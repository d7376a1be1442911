"""Choosing the weight from the noise."""

import numpy as np

from denoise_cli.noise.white import white_sigmas
from denoise_cli.pixels.canvas import Canvas
from denoise_cli.pixels.color import Selection


def choose_weights(canvas: Canvas, selection: Selection, isotropic: bool, coupled: bool) -> np.ndarray:

    return np.full(len(selection.names), white_sigmas(canvas).mean()) * (0.8 if isotropic else 0.65)
