"""The network's layers on our own kernels, with the weights that `training/` fitted."""

import math
from collections.abc import Callable, Mapping
from functools import cache, lru_cache
from importlib.resources import files

import numpy as np

from denoise_cli.noise.estimation.network.architecture import CENTRE, FLOOR
from denoise_cli.noise.estimation.network.kernels import convolution, mean_squares, pad_rows
from denoise_cli.pixels.resample import halved
from denoise_cli.pixels.tiles import spans
from denoise_cli.runtime.pool import parallel_map
from denoise_cli.runtime.simd import WIDE, aligned_zeros, padded

_PRODUCTS_A_STRIP = 2e7  # about half a millisecond; threads gain nothing on less
_LOWEST = np.finfo(np.float32).min  # as a floor, it rectifies nothing
_CENTRING = math.exp(-2 * CENTRE)  # takes `CENTRE` out of a power's logarithm


class KernelLayers:
    """Features are (rows, columns, width) float32. `stored` is what `training.layers` exports."""

    def __init__(self, stored: Mapping[str, np.ndarray]) -> None:
        self._biases = {
            name: np.resize(each.astype(np.float32), padded(len(each), WIDE))
            for name, each in stored.items()
            if each.ndim == 1
        }
        self._weights = {name: _in_groups(name, each) for name, each in stored.items() if each.ndim == 4}

    def energies(
        self, name: str, planes: np.ndarray, gains: np.ndarray, filters: int, size: int
    ) -> np.ndarray:
        height, width, inputs = planes.shape
        out, weights = np.empty((height // 4, width // 4, filters), np.float32), self._weights[name]
        channels = [np.ascontiguousarray(planes[..., index])[..., None] for index in range(inputs)]
        margin, floor = size // 2 - 1, _CENTRING * FLOOR**2 / 4
        gains = np.ascontiguousarray(gains[..., 0] * np.float32(_CENTRING))

        def fill(top: int, strip: np.ndarray) -> None:
            source = np.empty((inputs, 4 * len(strip) + 2 * margin, width + 2 * margin, 1), np.float32)
            for channel, part in zip(channels, source, strict=True):
                pad_rows(channel, 4 * top - margin, _LOWEST, part)
            pitch = source.shape[2]
            offsets = _offsets(size, inputs, (pitch, 1, source[0].size))
            mean_squares(source.ravel(), (2 * pitch, 2), offsets, weights, floor, gains[top:], strip)
            np.log(strip, out=strip)
            strip *= np.float32(0.5)

        _by_strips(fill, out, 4 * weights.size)
        return out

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
        source, stride, margin = np.ascontiguousarray(source), 2 - size % 2, size // 3
        rows, columns, inputs = source.shape
        out = np.empty((rows // stride, columns // stride, len(bias)), np.float32) if onto is None else onto
        pitch = (columns + 2 * margin) * inputs
        steps, offsets = (stride * pitch, stride * inputs), _offsets(size, inputs, (pitch, inputs, 1))

        def fill(top: int, strip: np.ndarray) -> None:
            part = source[stride * top :]
            if margin or rectify:
                part = np.empty((stride * len(strip) + 2 * margin, columns + 2 * margin, inputs), np.float32)
                pad_rows(source, stride * top - margin, np.float32(0) if rectify else _LOWEST, part)
            convolution(part.ravel(), steps, offsets, weights, bias, onto is not None, strip)

        _by_strips(fill, out, weights.size)
        return out[..., :width]

    def halved(self, features: np.ndarray) -> np.ndarray:
        return np.moveaxis(halved(np.moveaxis(features, 2, 0)), 0, 2)

    def doubled(self, features: np.ndarray) -> np.ndarray:
        return features.repeat(2, axis=1).repeat(2, axis=0)


def _by_strips(fill: Callable[[int, np.ndarray], None], out: np.ndarray, products_a_position: int) -> None:
    """`fill` gets the index of a strip's first row, and the strip."""
    height = max(1, int(_PRODUCTS_A_STRIP / (products_a_position * out.shape[1])))
    parallel_map(lambda rows: fill(rows[0], out[slice(*rows)]), spans(len(out), height))


@lru_cache(256)
def _offsets(size: int, inputs: int, steps: tuple[int, int, int]) -> np.ndarray:
    """Of a window's values, in the weights' order. `steps` lead down, across and to the next input."""
    return np.array(steps) @ np.indices((size, size, inputs)).reshape(3, -1)


def _in_groups(name: str, stored: np.ndarray) -> np.ndarray:
    weights = stored.astype(np.float32)
    if name.endswith(".filters"):  # half precision leaves a mean, through which brightness would leak
        weights -= weights.mean(axis=(0, 1))
    flat = weights.reshape(-1, weights.shape[3])
    flat = np.pad(flat, ((0, 0), (0, -flat.shape[1] % WIDE)))
    groups = aligned_zeros(flat.shape[1] // WIDE, len(flat), WIDE)
    groups[...] = flat.reshape(len(flat), -1, WIDE).swapaxes(0, 1)
    return groups


@cache
def shipped_layers() -> KernelLayers:
    with files(__package__).joinpath("weights.npz").open("rb") as file, np.load(file) as stored:
        return KernelLayers(dict(stored))
