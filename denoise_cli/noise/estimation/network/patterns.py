"""A check on the network, which can take a regular pattern, such as a chequerboard, for strong noise.

A pattern's power lies at a few frequencies and noise's at all. So the quieter frequencies bound the noise.
"""

import numpy as np

from denoise_cli.noise.estimation.network.architecture import FLOOR
from denoise_cli.noise.model import CELL
from denoise_cli.pixels.resample import enlarged

_SIDE = 64
_STRONG = 12 * FLOOR
_QUIET, _QUIET_POWER = 0.25, 0.288  # that quantile of the power of noise, over its mean
_REFUTED = 0.2  # of the variance; the bound on real noise is seldom under half of it

_WINDOW = np.outer(*2 * [np.sin(np.pi * (np.arange(_SIDE) + 0.5) / _SIDE) ** 2]).astype(np.float32)
_WINDOW /= np.linalg.norm(_WINDOW)
_FREQUENCY = np.hypot(np.fft.fftfreq(_SIDE)[:, None], np.fft.rfftfreq(_SIDE)).ravel()
_RINGS = [
    np.flatnonzero(np.digitize(_FREQUENCY, (0.02, 0.1, 0.2, 0.33, 0.5)) == ring) for ring in range(1, 6)
]


def pattern_factors(luma: np.ndarray, sigmas: np.ndarray) -> np.ndarray:
    """What to multiply the `sigmas` of each cell by: 1, unless the spectrum around it refutes them."""
    cells = _SIDE // CELL
    weights = (_WINDOW**2).reshape(cells, CELL, cells, CELL).sum(axis=(1, 3))
    claimed = np.tensordot(_squares(sigmas**2, cells), weights)
    strong = claimed > _STRONG**2
    if not strong.any():
        return np.ones_like(sigmas)
    squares = _squares(luma, _SIDE)[strong]
    power = np.abs(np.fft.rfft2(squares * _WINDOW)).reshape(len(squares), -1) ** 2
    bound = sum(len(ring) * np.sort(power[:, ring])[:, int(_QUIET * len(ring))] for ring in _RINGS)
    ratios = np.ones_like(claimed)
    ratios[strong] = bound / (_QUIET_POWER * len(_FREQUENCY) * claimed[strong])
    return enlarged(np.where(ratios < _REFUTED, np.sqrt(ratios), 1), cells, sigmas.shape)


def _squares(plane: np.ndarray, side: int) -> np.ndarray:
    """(down, across, side, side). The last of each row and column reaches back, so as to stay inside."""
    plane = np.pad(plane, [(0, max(side - length, 0)) for length in plane.shape], mode="wrap")
    starts = (np.minimum(np.arange(0, length, side), length - side) for length in plane.shape)
    return np.lib.stride_tricks.sliding_window_view(plane, (side, side))[np.ix_(*starts)]
