"""What a network's wiring may use, and those layers on our own kernels."""

import math
from collections.abc import Callable, Mapping
from functools import lru_cache
from importlib.resources import files
from typing import Any, Protocol, Self

import numpy as np

from denoise_cli.networks.kernels import WIDEST_GROUP, convolution, pad_rows, split_signs, spread_doubled
from denoise_cli.pixels.resample import halved
from denoise_cli.pixels.tiles import spans
from denoise_cli.runtime.pool import parallel_map
from denoise_cli.runtime.simd import WIDE, aligned_zeros, padded

Features = Any  # a grid of vectors, in the layout of whoever implements `Layers`

LOWEST = np.finfo(np.float32).min  # as a floor, it rectifies nothing
_PRODUCTS_A_STRIP = 3e7  # about half a millisecond; threads gain nothing on less


class Layers(Protocol):
    """Each layer's weights are known by its name. Edges are padded by repeating them."""

    def convolve(
        self,
        name: str,
        source: Features,
        width: int,
        size: int,
        rectify: bool = False,
        onto: Features | None = None,
    ) -> Features:
        """`onto` plus a convolution of the source, or of its positive part. An even `size` halves the grid.

        `onto` may be overwritten, and its width is a multiple of 16.
        """

    def both_signs(self, features: Features) -> Features:
        """Their positive parts, followed by those of their negatives."""

    def halved(self, features: Features) -> Features: ...

    def doubled(self, features: Features, onto: Features | None = None) -> Features:
        """`onto`, which may be overwritten, plus the features with each cell repeated down and across."""


class KernelLayers:
    """Features are (rows, columns, width) float32. `stored` is what `training.layers` exports."""

    def __init__(self, stored: Mapping[str, np.ndarray]) -> None:
        self._biases = {
            name: np.resize(each.astype(np.float32), padded(len(each), WIDE))
            for name, each in stored.items()
            if each.ndim == 1
        }
        # Filters, which have no bias, go to `mean_squares`.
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
        spread_doubled(np.ascontiguousarray(features), onto is not None, out)
        return out


def by_strips(fill: Callable[[int, np.ndarray], None], out: np.ndarray, products_a_position: int) -> None:
    """`fill` gets the index of a strip's first row, and the strip."""
    strips = spans(len(out), max(1, int(_PRODUCTS_A_STRIP / (products_a_position * out.shape[1]))))
    if len(strips) == 1:
        fill(0, out)
    else:
        parallel_map(lambda rows: fill(rows[0], out[slice(*rows)]), strips)


@lru_cache(256)
def window_offsets(size: int, inputs: int, steps: tuple[int, int, int]) -> np.ndarray:
    """Of a window's values, in the weights' order. `steps` lead down, across and to the next input."""
    return np.array(steps) @ np.indices((size, size, inputs)).reshape(3, -1)


def _in_groups(stored: np.ndarray, widest: int) -> np.ndarray:
    flat = np.zeros((stored[..., 0].size, padded(stored.shape[3], WIDE)), np.float32)
    flat[:, : stored.shape[3]] = stored.reshape(len(flat), -1)
    lanes = math.gcd(flat.shape[1], widest)
    groups = aligned_zeros(flat.shape[1] // lanes, len(flat), lanes)
    groups[...] = flat.reshape(len(flat), -1, lanes).swapaxes(0, 1)
    return groups
