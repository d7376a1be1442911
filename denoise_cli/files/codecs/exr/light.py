"""Telling light from data by the values alone: light is not negative, and its vectors have no fixed length.

The limits here are stated in docs/formats.md.
"""

import numpy as np

_CELL = 8  # pixels a side
_MOST_CELLS = 64  # down, and across
_MOST_VECTORS = 4096
_LEAST_NEGATIVE_SHARE = 0.05  # of the cells that are not black
_BLACK_LEVEL_ERROR = 0.01  # of the mean magnitude; a camera's black may lie so far below zero
_LENGTH_TOLERANCE = 0.01
# Two vectors that noise has parted differ in length by under a twentieth of their distance one time in 20.
_CHANCE = 0.05
_LUMINANCE = np.array([0.2126, 0.7152, 0.0722])  # ITU-R BT.709


def why_not_light(channels: list[np.ndarray], is_named_light: bool) -> str | None:
    """What the values of a layer are, if they cannot be light.

    A colour outside the gamut has a negative channel. So where the name says light, only luminance counts.
    """
    cells = _cells(channels)
    has_colours = cells.shape[2] == 3
    vectors = cells.reshape(-1, cells.shape[2])
    vectors = np.unique(vectors[:: len(vectors) // _MOST_VECTORS + 1], axis=0)  # A flat colour counts once.
    if has_colours and any(map(_has_fixed_length, (vectors, 2 * vectors - 1))):  # Some are mapped to 0 to 1.
        return "vectors of one length, such as normals"
    if _is_negative(cells @ _LUMINANCE[:, None] if has_colours and is_named_light else cells):
        return "negative values, such as positions"
    return None


def _cells(channels: list[np.ndarray]) -> np.ndarray:
    """(cells, samples, C), from all over the picture. Those with a value that is not finite are left out."""
    lines = []
    for size in channels[0].shape:
        side = min(size, _CELL)
        starts = np.linspace(0, size - side, min(size // side, _MOST_CELLS)).astype(int)
        lines.append(starts[:, None] + np.arange(side))
    places = lines[0][:, None, :, None], lines[1][None, :, None, :]
    cells = np.stack([channel[places] for channel in channels], axis=-1).astype(float)
    cells = cells.reshape(len(lines[0]) * len(lines[1]), -1, len(channels))
    return cells[np.isfinite(cells).all(axis=(1, 2)) & cells.any(axis=(1, 2))]


def _is_negative(cells: np.ndarray) -> bool:
    """Noise and a filter's ringing go below zero too, but they leave a cell's mean within one deviation."""
    if not cells.size:
        return False
    margin = cells.std(axis=1) + _BLACK_LEVEL_ERROR * np.abs(cells).mean(axis=(0, 1))
    return bool((cells.mean(axis=1) < -margin).any(axis=1).mean() > _LEAST_NEGATIVE_SHARE)


def _has_fixed_length(vectors: np.ndarray) -> bool:
    """Whether most pairs that point different ways are equally long."""
    lengths = np.linalg.norm(vectors, axis=1)
    others = np.random.default_rng(0).permutation(len(vectors))
    distances, changes = np.linalg.norm(vectors - vectors[others], axis=1), np.abs(lengths - lengths[others])
    are_apart = distances > 2 * _LENGTH_TOLERANCE * lengths
    are_equal = changes < np.minimum(_CHANCE * distances, _LENGTH_TOLERANCE * lengths)
    return bool(np.count_nonzero(are_apart & are_equal) > max(np.count_nonzero(are_apart) / 2, _CELL**2))
