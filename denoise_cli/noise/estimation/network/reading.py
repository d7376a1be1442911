"""Running the network over an image of any size and any number of channels."""

from dataclasses import dataclass

import numpy as np

from denoise_cli.noise.estimation.network.architecture import BANDS, CENTRE, COARSEST, FLOOR, forward
from denoise_cli.noise.estimation.network.layers import shipped_layers
from denoise_cli.noise.estimation.network.patterns import pattern_factors
from denoise_cli.noise.model import CELL
from denoise_cli.pixels.canvas import Canvas
from denoise_cli.pixels.color import cosine_basis, mix
from denoise_cli.pixels.resample import cell_means
from denoise_cli.pixels.tiles import Window, tiles
from denoise_cli.runtime.pool import two_at_a_time

_BLOCK_SAMPLES, _HALO = 3 * 1536**2, 2 * COARSEST
_BLANK = 0.9
_FARTHEST_INPUT = 1e6  # its square must fit in float32


@dataclass(frozen=True)
class Reading:
    """What the network says of each component of the `cosine_basis`, by `CELL`, in the planes' units."""

    sigmas: np.ndarray  # (C, cells down, cells across); it may be a little below 0
    errors: np.ndarray  # the same shape: how far the logarithm of `sigmas + floor` is expected to be off
    bands: np.ndarray  # (C, BANDS, half as many down and across) float16: log(a band's deviation / sigma)
    means: np.ndarray  # (C, cells down, cells across), of the image's own channels
    is_blank: np.ndarray  # (cells down, cells across): a hole, or as flat as a border or a blown highlight
    floor: float  # the network cannot tell much fainter noise from none


def read_noise(canvas: Canvas, unit: float) -> Reading:
    """`unit` is the image's `input_unit`."""
    count = canvas.channels
    down, across = -(-canvas.height // COARSEST), -(-canvas.width // COARSEST)
    cells = COARSEST // CELL
    sigmas, errors, means = np.empty((3, count, down * cells, across * cells), np.float32)
    bands = np.empty((count, BANDS, down * cells // 2, across * cells // 2), np.float16)
    blank = np.empty(sigmas.shape[1:], bool)
    # Luma is then the channels' mean, as in a grey picture.
    unit *= count**0.5

    def read_tile(tile: Window) -> None:
        context = tile.grown(_HALO // COARSEST, down, across)
        window = _times(context, COARSEST)
        planes = _read_padded(canvas, window)
        components = mix(cosine_basis(count) / unit, planes)
        components.clip(-_FARTHEST_INPUT, _FARTHEST_INPUT, out=components)
        for whole, part in zip(
            (sigmas, errors, bands, means, blank),
            (*_run(components), cell_means(planes, CELL), _blank_cells(canvas, window, components[0])),
            strict=True,
        ):
            factor = whole.shape[-1] // across
            whole[..., *_times(tile, factor).slices] = part[..., *_times(tile.within(context), factor).slices]

    two_at_a_time(
        read_tile, tiles(down, across, max(int((_BLOCK_SAMPLES / max(count, 3)) ** 0.5) // COARSEST, 8))
    )
    height, width = -(-canvas.height // CELL), -(-canvas.width // CELL)
    sigmas, errors, means = (each[:, :height, :width] for each in (sigmas, errors, means))
    bands = bands[..., : -(-height // 2), : -(-width // 2)]
    return Reading(
        sigmas * unit, np.exp(errors.clip(-5, 2)), bands, means, blank[:height, :width], FLOOR * unit
    )


def _times(window: Window, factor: int) -> Window:
    return Window(*(factor * edge for edge in window))


def _read_padded(canvas: Canvas, window: Window) -> np.ndarray:
    planes = canvas.read(window.grown(0, canvas.height, canvas.width))
    missing = [(0, wanted - held) for wanted, held in zip(window.shape, planes.shape[1:], strict=True)]
    return np.pad(planes, [(0, 0), *missing], mode="reflect") if np.any(missing) else planes


def _blank_cells(canvas: Canvas, window: Window, luma: np.ndarray) -> np.ndarray:
    """Those in which most pixels equal the one below, or are holes."""
    blank = (luma[::2] == luma[1::2]).repeat(2, axis=0)
    if (known := canvas.known(window)) is not None:
        blank[: known.shape[1], : known.shape[2]] |= ~known.any(axis=0)
    return cell_means(blank.astype(np.float32), CELL) > _BLANK


def _run(components: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Three components go as a colour picture, and any other number each as a grey one."""
    if len(components) == 3:
        outputs = forward(shipped_layers(), components[0, ..., None], np.moveaxis(components[1:], 0, 2))
        levels, bands = (np.moveaxis(each, 2, 0) for each in outputs)
        levels, errors, bands = (
            levels[:3],
            levels[[3, 4, 4]],
            bands.reshape(2, BANDS, *bands.shape[1:])[[0, 1, 1]],
        )
    else:
        greys = [forward(shipped_layers(), plane[..., None], None) for plane in components]
        levels, bands = (np.moveaxis(np.stack(each), 3, 1) for each in zip(*greys, strict=True))
        levels, errors, bands = levels[:, 0], levels[:, 3], bands[:, :BANDS]
    sigmas = np.exp(np.minimum(levels + CENTRE, 20)) - np.float32(FLOOR)
    sigmas *= pattern_factors(components[0], sigmas[0])
    return sigmas, errors, bands.clip(-5, 5)
