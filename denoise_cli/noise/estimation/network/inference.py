"""Running the network over a grey or a colour image of any size."""

import itertools
from dataclasses import dataclass

import numpy as np

from denoise_cli.noise.estimation.network.architecture import CENTRE, COARSEST, FLOOR, RINGS, forward
from denoise_cli.noise.estimation.network.layers import shipped_layers
from denoise_cli.noise.estimation.network.units import least_unit, local_units
from denoise_cli.noise.model import CELL
from denoise_cli.pixels.canvas import Canvas
from denoise_cli.pixels.color import cosine_basis, mix
from denoise_cli.pixels.resample import cell_means
from denoise_cli.pixels.tiles import Window, tiles
from denoise_cli.runtime.pool import Progress, two_at_a_time

# The image is processed in tiles of this side with this margin, both in pixels, to bound the memory.
_BLOCK_SIDE, _HALO = 1536, 2 * COARSEST
# A cell is blank if more than this share of its pixels repeat or are holes. Noise leaves fewer equal.
_BLANK = 0.9
# Inputs are clipped to this, because its square over that of the smallest unit must fit in float32.
_FARTHEST_INPUT = 1e6


@dataclass(frozen=True)
class NetworkEstimate:
    """The network's estimate for each `cosine_basis` component and each `CELL`, in the planes' units."""

    sigmas: np.ndarray  # (C, cells down, cells across), assuming noise; may be slightly negative
    errors: np.ndarray  # the same shape: the expected error of the logarithm of `sigmas + floors`
    rings: np.ndarray  # (C, RINGS, half as many down and across) float16: log(a ring's sigma / `sigmas`)
    means: np.ndarray  # (C, cells down, cells across): the means of the image's own channels
    is_blank: np.ndarray  # (cells down, cells across): a hole, or as flat as a border or a blown highlight
    is_missing: np.ndarray  # the same shape: the cell holds only holes
    odds: np.ndarray  # the same shape: the logarithm of the odds that there is noise
    floors: np.ndarray  # the same shape: fainter noise counts as none


def run_network(canvas: Canvas, progress: Progress | None = None) -> NetworkEstimate:
    count = canvas.channels
    down, across = -(-canvas.height // COARSEST), -(-canvas.width // COARSEST)
    cells = COARSEST // CELL
    sigmas, errors, means = np.empty((3, count, down * cells, across * cells), np.float32)
    rings = np.empty((count, RINGS, down * cells // 2, across * cells // 2), np.float16)
    odds, units = np.empty((2, *sigmas.shape[1:]), np.float32)
    blank, missing = np.empty((2, *odds.shape), bool)
    with np.errstate(over="ignore"):
        least = least_unit(np.nan_to_num(canvas.sampled_values.astype(float) / canvas.scale))
    root = np.float32(count**0.5)  # Dividing by this makes luma the channels' mean, as in a grey picture.

    def read_tile(tile: Window) -> None:
        context = tile.grown(_HALO // COARSEST, down, across)
        window = _scaled_window(context, COARSEST)
        planes = _read_padded(canvas, window)
        components = mix(cosine_basis(count) / root, planes)
        components.clip(-_FARTHEST_INPUT, _FARTHEST_INPUT, out=components)
        own_units, empty = local_units(components[0], least), _empty_cells(canvas, window, components[0])
        for whole, part in zip(
            (sigmas, errors, rings, odds, units, means, blank, missing),
            (*_run(components, own_units), own_units, cell_means(planes, CELL), *empty),
            strict=True,
        ):
            factor = whole.shape[-1] // across
            whole[..., *_scaled_window(tile, factor).slices] = part[
                ..., *_scaled_window(tile.within(context), factor).slices
            ]
        if progress:
            progress(next(finished) / len(every_tile))

    every_tile, finished = tiles(down, across, max(_BLOCK_SIDE // COARSEST, 8)), itertools.count(1)
    two_at_a_time(read_tile, every_tile)
    height, width = -(-canvas.height // CELL), -(-canvas.width // CELL)
    sigmas, errors, means, blank, missing, odds, units = (
        each[..., :height, :width] for each in (sigmas, errors, means, blank, missing, odds, units * root)
    )
    rings = rings[..., : -(-height // 2), : -(-width // 2)]
    return NetworkEstimate(
        sigmas * units, errors, rings, means, blank, missing, odds, np.float32(FLOOR) * units
    )


def _scaled_window(window: Window, factor: int) -> Window:
    return Window(*(factor * edge for edge in window))


def _read_padded(canvas: Canvas, window: Window) -> np.ndarray:
    planes = canvas.read(window.grown(0, canvas.height, canvas.width))
    missing = [(0, wanted - held) for wanted, held in zip(window.shape, planes.shape[1:], strict=True)]
    return np.pad(planes, [(0, 0), *missing], mode="reflect") if np.any(missing) else planes


def _empty_cells(canvas: Canvas, window: Window, luma: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return masks of the blank cells and of the missing cells.

    In a blank cell, most pixels equal the one below or are holes. In a missing cell, all are holes.
    """
    flat = cell_means((luma[::2] == luma[1::2]).repeat(2, axis=0).astype(np.float32), CELL)
    holes = np.zeros_like(flat)
    if (known := canvas.known(window)) is not None:
        shares = cell_means(np.asarray(~known.any(axis=0), np.float32), CELL)
        holes[: len(shares), : shares.shape[1]] = shares
    return np.maximum(flat, holes) > _BLANK, holes == 1


def _run(components: np.ndarray, units: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return each component's sigma (in the cells' units), expected error and rings, and the log odds."""
    count = len(components)
    chroma = np.moveaxis(components[1:], 0, 2) if count > 1 else None
    outputs = forward(shipped_layers(), components[0, ..., None], chroma, units[..., None])
    levels, rings = (np.moveaxis(each, 2, 0) for each in outputs)
    sigmas = np.exp(np.minimum(levels[:count] + CENTRE, 20)) - np.float32(FLOOR)
    luma_or_chroma = [0, 1, 1][:count]
    errors = np.exp(levels[3:5].clip(-5, 2))[luma_or_chroma]
    return sigmas, errors, rings.reshape(2, RINGS, *rings.shape[1:])[luma_or_chroma].clip(-5, 5), levels[5]
