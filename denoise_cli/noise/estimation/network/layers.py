"""The energy layer, which only this network has, and the loading of the weights that `training/` fitted."""

import math
from collections.abc import Mapping
from functools import cache

import numpy as np

from denoise_cli.networks.kernels import mean_squares, pad_rows
from denoise_cli.networks.layers import LOWEST, KernelLayers, by_strips, window_offsets
from denoise_cli.noise.estimation.network.architecture import CENTRE, FLOOR

# Multiplying a power by this subtracts `CENTRE` from half its logarithm.
_CENTRING = math.exp(-2 * CENTRE)


class KernelEnergyLayers(KernelLayers):
    def __init__(self, stored: Mapping[str, np.ndarray]) -> None:
        # Rounding to half precision gives a filter a non-zero mean, which would let brightness leak through.
        filters = {
            name: each.astype(np.float32) for name, each in stored.items() if name.endswith(".filters")
        }
        super().__init__(
            {**stored, **{name: each - each.mean(axis=(0, 1)) for name, each in filters.items()}}
        )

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
                pad_rows(channel, 4 * top - margin, LOWEST, part)
            pitch = source.shape[2]
            offsets = window_offsets(size, inputs, (pitch, 1, source[0].size))
            mean_squares(source.ravel(), (2 * pitch, 2), offsets, weights, floor, gains[top:], strip)
            np.log(strip, out=strip)
            strip *= np.float32(0.5)

        by_strips(fill, out, 4 * weights.size)
        return out


@cache
def shipped_layers() -> KernelEnergyLayers:
    return KernelEnergyLayers.shipped_in(__package__)
