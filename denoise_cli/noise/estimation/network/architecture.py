"""The network's wiring and units, written once for both `training/` and the kernels that run it."""

from itertools import pairwise
from typing import Protocol

import numpy as np

from denoise_cli.networks.layers import Features, Layers
from denoise_cli.noise.estimation.blocks import band_weights
from denoise_cli.noise.model import CELL

# The input's sides must be multiples of this.
COARSEST = 4 * CELL
# These are the edges of the frequency rings, in cycles per pixel.
RING_EDGES = 0.01, 0.04, 0.08, 0.13, 0.2, 0.29, 0.4, 0.52, 1.0
RINGS = len(RING_EDGES) - 1
RING_WEIGHTS = np.stack([band_weights(COARSEST, *edges) for edges in pairwise(RING_EDGES)])
# Each ring holds this share of all frequencies.
RING_SHARES = (RING_WEIGHTS > 0).mean(axis=1)
# This is added to a sigma before its logarithm is taken. It is half an 8-bit level of a full-range picture.
FLOOR = 0.002
# This typical value of that logarithm is subtracted from the inputs and the outputs.
CENTRE = -4.0


class EnergyLayers(Layers, Protocol):
    def energies(self, name: str, planes: Features, gains: Features, filters: int, size: int) -> Features:
        """Return `log(FLOOR^2 / 4 + gains * e) / 2 - CENTRE`.

        `e` is the mean square, over each 4x4 pixels, of the responses of zero-mean filters at a stride of 2.
        """


def forward(
    layers: EnergyLayers, luma: Features, chroma: Features | None, units: Features
) -> tuple[Features, Features]:
    """Run the network on luma, the two opponent axes and each cell's `local_units`, and return two grids.

    The first has six values per `CELL`: `log(sigma / unit + FLOOR) - CENTRE` for each of the three
    components, assuming that there is noise; the logarithms of the expected errors for luma and for chroma;
    and the log odds that there is noise.

    The second has, for each 2x2 cells, the logarithm of each ring's standard deviation over sigma: `RINGS`
    values for luma and as many for chroma.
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

    # The number in each name is the side of a cell at that level, in pixels.
    at8 = with_detail(layers.convolve("down8", with_detail(None, 0, 32), 32, 2, rectify=True), 1, 32)
    for name, pyramid in pyramids.items():
        at8 = layers.convolve(f"{name}.means", pyramid[2].clip(-1.5, 1.5), 32, 2, onto=at8)
    at8 = residual("first8", at8, 32)
    at16 = residual("first16", with_detail(layers.convolve("down16", at8, 48, 2), 2, 48), 48)
    at32 = residual("second32", residual("first32", layers.convolve("down32", at16, 64, 2), 64), 64)
    at16 = residual("last16", with_context("up16", at16, at32, 48), 48)
    at8 = residual("last8", with_context("up8", at8, at16, 32), 32, size=1)
    return layers.convolve("levels", at8, 6, 1), layers.convolve("rings", at16, 2 * RINGS, 1)
