"""The network's layers on our own kernels, with the weights that `training/` fitted."""

from collections.abc import Callable, Mapping
from functools import cache
from importlib.resources import files
from typing import Any

import numpy as np

from denoise_cli.noise.estimation.network.architecture import CENTRE, FLOOR
from denoise_cli.noise.estimation.network.kernels import add_convolution, add_mean_squares
from denoise_cli.pixels.tiles import spans
from denoise_cli.runtime.pool import parallel_map
from denoise_cli.runtime.simd import WIDE, aligned_zeros, padded

_PRODUCTS_A_STRIP = 2e7  # about half a millisecond; threads gain nothing on less


class KernelLayers:
    """Features are (rows, columns, width) float32. `stored` is what `training.layers` exports."""

    def __init__(self, stored: Mapping[str, np.ndarray]) -> None:
        self._biases = {name: each.astype(np.float32) for name, each in stored.items() if each.ndim == 1}
        self._weights = {name: _in_groups(name, each) for name, each in stored.items() if each.ndim == 4}

    def energies(self, name: str, planes: np.ndarray, filters: int, size: int) -> np.ndarray:
        out = np.empty((len(planes) // 4, planes.shape[1] // 4, filters), np.float32)

        def fill(*arguments: Any) -> None:
            strip = arguments[-1]
            strip[...] = FLOOR**2 / 4
            add_mean_squares(*arguments)
            np.log(strip, out=strip)
            strip *= np.float32(0.5)
            strip -= np.float32(CENTRE)

        self._by_strips(name, _padded(planes, size // 2 - 1, False), size, 2, out, fill)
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
        stride, bias = 2 - size % 2, np.resize(self._biases[f"{name}.bias"], padded(width, WIDE))
        out = np.empty((len(source) // stride, source.shape[1] // stride, len(bias)), np.float32)
        np.add(np.float32(0) if onto is None else onto, bias, out=out)
        source = _padded(source, size // 3, rectify)
        self._by_strips(name, source, size, stride, out, add_convolution)
        return out[..., :width]

    def halved(self, features: np.ndarray) -> np.ndarray:
        pairs = features[::2] + features[1::2]
        return np.dstack([(plane[:, ::2] + plane[:, 1::2]) / 4 for plane in np.moveaxis(pairs, 2, 0)])

    def doubled(self, features: np.ndarray) -> np.ndarray:
        return features.repeat(2, axis=0).repeat(2, axis=1)

    def _by_strips(
        self,
        name: str,
        source: np.ndarray,
        size: int,
        stride: int,
        out: np.ndarray,
        fill: Callable[..., None],
    ) -> None:
        weights, pitch, inputs = self._weights[name], source[0].size, source.shape[2]
        offsets = (np.arange(size)[:, None] * pitch + np.arange(size * inputs)).ravel()
        shrinking = (len(source) - size + stride) // len(out)

        def run(rows: tuple[int, int]) -> None:
            flat = source[rows[0] * shrinking :].ravel()
            fill(flat, (stride * pitch, stride * inputs), offsets, weights, out[slice(*rows)])

        products = weights.size * out.shape[1] * (shrinking // stride) ** 2
        strips = spans(len(out), max(1, int(_PRODUCTS_A_STRIP / products)))
        if len(strips) == 1:
            run(strips[0])
        else:
            parallel_map(run, strips)


def _in_groups(name: str, stored: np.ndarray) -> np.ndarray:
    weights = stored.astype(np.float32)
    if name.endswith(".filters"):  # half precision leaves a mean, through which brightness would leak
        weights -= weights.mean(axis=(0, 1))
    flat = weights.reshape(-1, weights.shape[3])
    flat = np.pad(flat, ((0, 0), (0, -flat.shape[1] % WIDE)))
    groups = aligned_zeros(flat.shape[1] // WIDE, len(flat), WIDE)
    groups[...] = flat.reshape(len(flat), -1, WIDE).swapaxes(0, 1)
    return groups


def _padded(source: np.ndarray, margin: int, rectify: bool) -> np.ndarray:
    if not margin:
        return np.ascontiguousarray(np.maximum(source, 0) if rectify else source)
    out = np.empty((len(source) + 2 * margin, source.shape[1] + 2 * margin, source.shape[2]), np.float32)
    np.maximum(source, 0 if rectify else -np.inf, out=out[margin:-margin, margin:-margin])
    out[:margin], out[-margin:] = out[margin], out[-margin - 1]
    out[:, :margin], out[:, -margin:] = out[:, margin, None], out[:, -margin - 1, None]
    return out


@cache
def shipped_layers() -> KernelLayers:
    with files(__package__).joinpath("weights.npz").open("rb") as file, np.load(file) as stored:
        return KernelLayers(dict(stored))
