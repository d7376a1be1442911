"""Distinguishing light from data by value: light is not negative, and its RGB vectors vary in length.

The limits here are stated in docs/formats.md.
"""

import numpy as np

_CELL = 8  # This is the side of a sampled cell, in pixels.
_MAX_CELLS = 64  # At most this many cells are sampled along each axis.
_MAX_VECTORS = 4096
_MIN_NEGATIVE_SHARE = 0.05  # A layer is data if more than this share of its non-black cells is negative.
_BLACK_LEVEL_ERROR = 0.01  # A camera's black may lie below zero by this share of the mean magnitude.
_LENGTH_TOLERANCE = 0.01
# If two vectors differ only by noise, this is the probability (1 in 20) that their lengths differ by less
# than this share of the distance between them.
_CHANCE = 0.05
_LUMINANCE = np.array([0.2126, 0.7152, 0.0722])  # ITU-R BT.709


def why_not_light(channels: list[np.ndarray], is_named_light: bool) -> str | None:
    """Return a description of a layer's values if they cannot be light, or else None.

    An out-of-gamut colour has a negative channel, so if the layer's name marks it as light, only its
    luminance is tested for negative values.
    """
    cells = _cells(channels)
    has_colours = cells.shape[2] == 3
    vectors = cells.reshape(-1, cells.shape[2])
    vectors = np.unique(vectors[:: len(vectors) // _MAX_VECTORS + 1], axis=0)  # A flat colour counts once.
    # Some files store their vectors remapped to the range 0 to 1.
    if has_colours and any(map(_has_fixed_length, (vectors, 2 * vectors - 1))):
        return "vectors of one length, such as normals"
    if _is_negative(cells @ _LUMINANCE[:, None] if has_colours and is_named_light else cells):
        return "negative values, such as positions"
    return None


def _cells(channels: list[np.ndarray]) -> np.ndarray:
    """Return (cells, samples, C) from across the image, omitting cells that are black or not all finite."""
    lines = []
    for size in channels[0].shape:
        side = min(size, _CELL)
        starts = np.linspace(0, size - side, min(size // side, _MAX_CELLS)).astype(int)
        lines.append(starts[:, None] + np.arange(side))
    places = lines[0][:, None, :, None], lines[1][None, :, None, :]
    cells = np.stack([channel[places] for channel in channels], axis=-1).astype(float)
    cells = cells.reshape(len(lines[0]) * len(lines[1]), -1, len(channels))
    return cells[np.isfinite(cells).all(axis=(1, 2)) & cells.any(axis=(1, 2))]


def _is_negative(cells: np.ndarray) -> bool:
    """Return whether enough cells have a clearly negative mean.

    Noise and filter ringing also go below zero, but they keep a cell's mean within one standard deviation of
    it.
    """
    if not cells.size:
        return False
    margin = cells.std(axis=1) + _BLACK_LEVEL_ERROR * np.abs(cells).mean(axis=(0, 1))
    return bool((cells.mean(axis=1) < -margin).any(axis=1).mean() > _MIN_NEGATIVE_SHARE)


def _has_fixed_length(vectors: np.ndarray) -> bool:
    """Return whether most pairs of vectors that point in different directions have the same length."""
    lengths = np.linalg.norm(vectors, axis=1)
    others = np.random.default_rng(0).permutation(len(vectors))
    distances, changes = np.linalg.norm(vectors - vectors[others], axis=1), np.abs(lengths - lengths[others])
    are_apart = distances > 2 * _LENGTH_TOLERANCE * lengths
    are_equal = changes < np.minimum(_CHANCE * distances, _LENGTH_TOLERANCE * lengths)
    return bool(np.count_nonzero(are_apart & are_equal) > max(np.count_nonzero(are_apart) / 2, _CELL**2))
