"""The few small pictures that stand for one file on the page. They are made while its pixels are at hand."""

import io
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from PIL import Image

from denoise_cli.files.picture import Plane
from denoise_cli.files.residual import removed
from denoise_cli.files.samples import turned_upright
from denoise_cli.inspection.tone import Tone
from denoise_cli.inspection.viewing import screen_colours
from denoise_cli.pixels.tiles import Window

SIDE = 256  # of a crop and a thumbnail: it fits a phone of 320 pixels, with margins
_CELL = 32  # Crops are tried this far apart.
_CHECKER = 8  # the side of the squares that stand for no data
_EXACT = {"format": "PNG", "compress_level": 1}  # A lossy coder would do some denoising of its own.
_CLOSE = {"format": "JPEG", "quality": 85, "subsampling": 0}
_SMALL = {"format": "JPEG", "quality": 75}


@dataclass(frozen=True)
class CloseUp:
    """The crop that changed most: before and after as PNG files, and their difference as a JPEG file."""

    window: Window
    before: bytes
    after: bytes
    removed: bytes
    reach: float
    """The difference that is shown as white, in the input's units."""


@dataclass(frozen=True)
class Snapshot:
    """Of one plane, as a viewer turns it."""

    size: tuple[int, int]
    """Width and height."""
    thumbnail: bytes | None
    """Of the result, as a JPEG file."""
    close_up: CloseUp | None
    """None if nothing changed."""
    change: float
    """The RMS of the difference, as a share of the range from black to white."""
    black: float
    white: float
    is_stretched: bool
    which: str = ""
    """The plane, if there are several."""


def take_snapshot(source: Plane, result: np.ndarray, orientation: int, which: str = "") -> Snapshot:
    """`result` is in the units of `source`, and has its shape."""
    tone = Tone(source.pixels, partial(screen_colours, source), source.valid)
    # Searched as stored, since reading a turned array is several times slower.
    energy, count = _energy_by_cell(source, result, tone.span)
    before, after = (turned_upright(pixels, orientation) for pixels in (source.pixels, result))
    valid = None if source.valid is None else turned_upright(source.valid, orientation)

    def gaps(part: tuple[slice, slice]) -> np.ndarray:
        has_data = np.isfinite(np.atleast_3d(before[part])) & (valid is None or np.atleast_3d(valid[part]))
        return ~np.asarray(has_data.any(axis=2))

    close_up = None
    if energy.any():
        stored = source.pixels.shape[:2]
        window = _turned(_most_changed(energy, *stored), stored, orientation)
        close_up = _close_up(window, before[window.slices], after[window.slices], gaps(window.slices), tone)
    # Twice the pixels that are needed, so that shrinking can smooth over the steps.
    every = (slice(None, None, max(1, max(after.shape[:2]) // (2 * SIDE))),) * 2
    thumbnail = _image(tone(after[every]), gaps(every))
    thumbnail.thumbnail((SIDE, SIDE), Image.Resampling.BILINEAR)
    return Snapshot(
        size=(after.shape[1], after.shape[0]),
        thumbnail=_coded(thumbnail, _SMALL),
        close_up=close_up,
        change=float(np.sqrt(energy.sum() / max(count, 1))),
        black=tone.black,
        white=tone.black + tone.span,
        is_stretched=tone.is_stretched,
        which=which,
    )


def _energy_by_cell(source: Plane, result: np.ndarray, span: float) -> tuple[np.ndarray, int]:
    """The sums of the squared change over `span`, and the number of samples that hold data.

    Every sample is read, as a sparser look would miss a lone hot pixel.
    """
    height, width = result.shape[:2]
    starts, rows, count = np.arange(0, width, _CELL) * source.channels, [], 0
    for strip in (slice(top, top + _CELL) for top in range(0, height, _CELL)):
        change = np.atleast_3d(removed(source.pixels[strip], result[strip]))
        change /= span
        if source.valid is not None or result.dtype.kind == "f":
            has_data = np.isfinite(change) & (source.valid is None or np.atleast_3d(source.valid[strip]))
            change[~has_data] = 0
            count += int(np.count_nonzero(has_data))
        else:
            count += change.size
        lines = change.reshape(len(change), -1)
        rows.append(np.add.reduceat(np.einsum("ij,ij->j", lines, lines), starts))
    return np.array(rows, float), count


def _most_changed(energy: np.ndarray, height: int, width: int) -> Window:
    cells = [min(SIDE // _CELL, count) for count in energy.shape]
    sums = sliding_window_view(energy, cells).sum(axis=(2, 3))  # type: ignore[call-overload]
    # Many crops hold a lone speck equally. The middle one of them has it near its centre.
    best = np.argwhere(sums == sums.max())
    row, column = best[np.abs(best - best.mean(axis=0)).sum(axis=1).argmin()].tolist()
    top, left = max(0, min(row * _CELL, height - SIDE)), max(0, min(column * _CELL, width - SIDE))
    return Window(top, min(top + SIDE, height), left, min(left + SIDE, width))


def _turned(window: Window, shape: tuple[int, ...], orientation: int) -> Window:
    """Where a window of the stored pixels lies once they are upright."""
    spans = []
    for axis, (start, stop) in enumerate((window[:2], window[2:])):
        inside = np.zeros(shape[axis], bool)
        inside[start:stop] = True
        spans.append(turned_upright(np.expand_dims(inside, 1 - axis), orientation).ravel().nonzero()[0])
    rows, columns = spans[::-1] if orientation > 4 else spans
    return Window(int(rows[0]), int(rows[-1]) + 1, int(columns[0]), int(columns[-1]) + 1)


def _close_up(window: Window, before: np.ndarray, after: np.ndarray, gaps: np.ndarray, tone: Tone) -> CloseUp:
    change = np.nan_to_num(removed(tone.levels(before), tone.levels(after)), posinf=0, neginf=0)
    sizes = np.abs(change[~gaps])
    # A few outliers must not turn the rest flat grey.
    reach = float(np.percentile(sizes[sizes > 0], 99)) if sizes.any() else tone.span
    return CloseUp(
        window,
        _coded(_image(tone(before), gaps), _EXACT),
        _coded(_image(tone(after), gaps), _EXACT),
        _coded(_image((0.5 + change / (2 * reach)).clip(0, 1), gaps), _CLOSE),
        reach,
    )


def _image(shades: np.ndarray, gaps: np.ndarray) -> Image.Image:
    """From (H, W, 1 or 3) values between 0 and 1, with a chequerboard in the gaps."""
    pixels = (shades * 255 + 0.5).astype(np.uint8)
    rows, columns = gaps.nonzero()
    pixels[rows, columns] = np.where((rows // _CHECKER + columns // _CHECKER) % 2, 153, 204)[:, None]
    is_grey = all(np.array_equal(pixels[..., 0], pixels[..., other]) for other in range(1, pixels.shape[2]))
    return Image.fromarray(np.ascontiguousarray(pixels[..., 0] if is_grey else pixels))


def _coded(image: Image.Image, coding: dict[str, Any]) -> bytes:
    image.save(file := io.BytesIO(), **coding)
    return file.getvalue()
