"""The network's wiring and units, written once for both `training/` and the kernels that run it."""

from itertools import pairwise
from typing import Protocol

import numpy as np

from denoise_cli.networks.layers import Features, Layers
from denoise_cli.noise.estimation.blocks import band_weights
from denoise_cli.noise.model import CELL

COARSEST = 4 * CELL  # the input's sides are multiples of this
RING_EDGES = 0.01, 0.04, 0.08, 0.13, 0.2, 0.29, 0.4, 0.52, 1.0  # in cycles a pixel
RINGS = len(RING_EDGES) - 1
RING_WEIGHTS = np.stack([band_weights(COARSEST, *edges) for edges in pairwise(RING_EDGES)])
RING_SHARES = (RING_WEIGHTS > 0).mean(axis=1)  # of all frequencies
FLOOR = 0.002  # added to a deviation before its logarithm: half an 8-bit level of a full-range picture
CENTRE = -4.0  # a usual logarithm, which inputs and outputs are counted from


class EnergyLayers(Layers, Protocol):
    def energies(self, name: str, planes: Features, gains: Features, filters: int, size: int) -> Features:
        """`log(FLOOR^2 / 4 + gains * e) / 2 - CENTRE`, where `e` is the mean square, over each 4x4 pixels,
        of zero-mean filters at a stride of 2."""


def forward(
    layers: EnergyLayers, luma: Features, chroma: Features | None, units: Features
) -> tuple[Features, Features]:
    """From luma, the two opponent axes and each cell's `local_units` to two grids.

    For each `CELL`: `log(sigma / unit + FLOOR) - CENTRE` of the three, supposing that there is noise; the
    logarithms of the expected error of luma's and of chroma's; and the log odds that there is noise. For each
    2x2 cells: the logarithms of each ring's deviation over sigma, `RINGS` for luma and as many for chroma.
    """
    inputs = {"luma": luma} if chroma is None else {"luma": luma, "chroma": chroma}
    pyramids = {name: [planes, layers.halved(planes)] for name, planes in inputs.items()}
    for pyramid in pyramids.values():
        pyramid.append(layers.halved(pyramid[1]))
    gains = [each**-2 for each in (layers.doubled(units), units, layers.halved(units))]

    def with_detail(onto: Features | None, depth: int, width: int) -> Features:
        for name, pyramid in pyramids.items():
            filters, size = (16, 6) if depth else (32, 6) if name == "luma" else (16, 4)
            energies = layers.energies(f"{name}{depth}.filters", pyramid[depth], gains[depth], filters, size)
            onto = layers.convolve(f"{name}{depth}.energies", energies, width, 1, onto=onto)
        return onto

    def residual(name: str, features: Features, width: int, size: int = 3) -> Features:
        inner = layers.convolve(f"{name}.inner", features, width, 3, rectify=True)
        return layers.convolve(f"{name}.outer", inner, width, size, rectify=True, onto=features)

    def with_context(name: str, fine: Features, coarse: Features, width: int) -> Features:
        return layers.doubled(layers.convolve(name, coarse, width, 1), onto=fine)

    # The numbers in the names are the pixels to a side of a cell.
    at8 = with_detail(layers.convolve("down8", with_detail(None, 0, 32), 32, 2, rectify=True), 1, 32)
    for name, pyramid in pyramids.items():
        at8 = layers.convolve(f"{name}.means", pyramid[2].clip(-1.5, 1.5), 32, 2, onto=at8)
    at8 = residual("first8", at8, 32)
    at16 = residual("first16", with_detail(layers.convolve("down16", at8, 48, 2), 2, 48), 48)
    at32 = residual("second32", residual("first32", layers.convolve("down32", at16, 64, 2), 64), 64)
    at16 = residual("last16", with_context("up16", at16, at32, 48), 48)
    at8 = residual("last8", with_context("up8", at8, at16, 32), 32, size=1)
    return layers.convolve("levels", at8, 6, 1), layers.convolve("rings", at16, 2 * RINGS, 1)
