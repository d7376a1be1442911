"""The interface of the layers that a network may use, and its implementation on our own kernels."""

import math
from collections.abc import Callable, Mapping
from functools import lru_cache
from importlib.resources import files
from typing import Any, Protocol, Self

import numpy as np

from denoise_cli.networks.kernels import WIDEST_GROUP, convolution, pad_rows, split_signs, upsample_nearest
from denoise_cli.pixels.resample import halved
from denoise_cli.pixels.tiles import spans
from denoise_cli.runtime.pool import parallel_map
from denoise_cli.runtime.simd import WIDE, aligned_zeros, padded

Features = Any  # A feature map. Each implementation of `Layers` chooses its own layout.

LOWEST = np.finfo(np.float32).min  # As the lower limit of `pad_rows`, this leaves the values unchanged.
# A strip of this many multiplications takes about half a millisecond. Threads gain nothing on less.
_PRODUCTS_PER_STRIP = 3e7


class Layers(Protocol):
    """The operations of a network. Weights are looked up by layer name, and padding repeats the edges."""

    def convolve(
        self,
        name: str,
        source: Features,
        width: int,
        size: int,
        rectify: bool = False,
        onto: Features | None = None,
    ) -> Features:
        """Return a `size` by `size` convolution of `source` with `width` output channels, plus any `onto`.

        `rectify` applies a ReLU to the source first. An even `size` has a stride of 2, which halves the grid.
        `onto` may be overwritten, and its channel count must be a multiple of 16.
        """

    def both_signs(self, features: Features) -> Features:
        """Return `relu(features)` and `relu(-features)`, concatenated along the channels."""

    def halved(self, features: Features) -> Features: ...

    def doubled(self, features: Features, onto: Features | None = None) -> Features:
        """Return the features upsampled by two by repetition, plus any `onto`, which may be overwritten."""


class KernelLayers:
    """An implementation of `Layers` for float32 features of shape (rows, columns, channels).

    `stored` holds the weights as `training.layers` exports them.
    """

    def __init__(self, stored: Mapping[str, np.ndarray]) -> None:
        self._biases = {
            name: np.resize(each.astype(np.float32), padded(len(each), WIDE))
            for name, each in stored.items()
            if each.ndim == 1
        }
        # Weights without a bias are the filters of `mean_squares`, which needs groups of WIDE.
        self._weights = {
            name: _in_groups(each, WIDEST_GROUP if f"{name}.bias" in stored else WIDE)
            for name, each in stored.items()
            if each.ndim == 4
        }

    @classmethod
    def shipped_in(cls, package: str) -> Self:
        with files(package).joinpath("weights.npz").open("rb") as file, np.load(file) as stored:
            return cls(dict(stored))

    def convolve(
        self,
        name: str,
        source: np.ndarray,
        width: int,
        size: int,
        rectify: bool = False,
        onto: np.ndarray | None = None,
    ) -> np.ndarray:
        weights, bias = self._weights[name], self._biases[f"{name}.bias"]
        source, stride, margin = np.ascontiguousarray(source), 2 - size % 2, (size - 1) // 2
        rows, columns, inputs = source.shape
        out = np.empty((rows // stride, columns // stride, len(bias)), np.float32) if onto is None else onto
        pitch = (columns + 2 * margin) * inputs
        steps, offsets = (stride * pitch, stride * inputs), window_offsets(size, inputs, (pitch, inputs, 1))

        def fill(top: int, strip: np.ndarray) -> None:
            part = source[stride * top :]
            if margin or rectify:
                part = np.empty((stride * len(strip) + 2 * margin, columns + 2 * margin, inputs), np.float32)
                pad_rows(source, stride * top - margin, np.float32(0) if rectify else LOWEST, part)
            convolution(part.ravel(), steps, offsets, weights, bias, onto is not None, strip)

        by_strips(fill, out, weights.size)
        return out[..., :width]

    def both_signs(self, features: np.ndarray) -> np.ndarray:
        out = np.empty((*features.shape[:2], 2 * features.shape[2]), np.float32)
        split_signs(np.ascontiguousarray(features), out)
        return out

    def halved(self, features: np.ndarray) -> np.ndarray:
        return np.moveaxis(halved(np.moveaxis(features, 2, 0)), 0, 2)

    def doubled(self, features: np.ndarray, onto: np.ndarray | None = None) -> np.ndarray:
        rows, columns, width = features.shape
        if onto is None and width % WIDE:
            return features.repeat(2, axis=1).repeat(2, axis=0)
        out = np.empty((2 * rows, 2 * columns, width), np.float32) if onto is None else onto
        upsample_nearest(np.ascontiguousarray(features), onto is not None, out)
        return out


def by_strips(fill: Callable[[int, np.ndarray], None], out: np.ndarray, products_a_position: int) -> None:
    """Split `out` into strips of rows, and call `fill(first_row, strip)` on them in parallel."""
    strips = spans(len(out), max(1, int(_PRODUCTS_PER_STRIP / (products_a_position * out.shape[1]))))
    if len(strips) == 1:
        fill(0, out)
    else:
        parallel_map(lambda rows: fill(rows[0], out[slice(*rows)]), strips)


@lru_cache(256)
def window_offsets(size: int, inputs: int, steps: tuple[int, int, int]) -> np.ndarray:
    """Return the offsets of a window's values from its first value, in the order of the weights.

    `steps` are the strides to the next row, the next column and the next input channel.
    """
    return np.array(steps) @ np.indices((size, size, inputs)).reshape(3, -1)


def _in_groups(stored: np.ndarray, widest: int) -> np.ndarray:
    flat = np.zeros((stored[..., 0].size, padded(stored.shape[3], WIDE)), np.float32)
    flat[:, : stored.shape[3]] = stored.reshape(len(flat), -1)
    lanes = math.gcd(flat.shape[1], widest)
    groups = aligned_zeros(flat.shape[1] // lanes, len(flat), lanes)
    groups[...] = flat.reshape(len(flat), -1, lanes).swapaxes(0, 1)
    return groups
