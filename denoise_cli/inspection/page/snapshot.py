"""The few small pictures that stand for one plane on the page."""

import io
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from PIL import Image

from denoise_cli.files.picture import Plane
from denoise_cli.files.residual import removed
from denoise_cli.files.samples import turned_upright
from denoise_cli.inspection.crops import choose_crop
from denoise_cli.inspection.tone import Tone
from denoise_cli.inspection.viewing import holds_data, part_of_plane, upright_plane
from denoise_cli.pixels.tiles import Window

SIDE = 256  # The side of a crop or a thumbnail. With margins, it fits a phone that is 320 pixels wide.
_CELL = 32  # Crops are tried this far apart.
_CHECKER = 8  # The side of the squares that mark missing data.
_EXACT = {"format": "PNG", "compress_level": 1}  # A lossy coder would do some denoising of its own.
_CLOSE = {"format": "JPEG", "quality": 85, "subsampling": 0}
_SMALL = {"format": "JPEG", "quality": 75}


@dataclass(frozen=True)
class CloseUp:
    """The crop that changed most, or a detailed one if nothing changed. The pictures are coded files."""

    window: Window
    stretch: str
    """A description of the stretch. It is empty if the picture is not stretched."""
    before: bytes
    after: bytes = b""
    """This and `removed` are empty if nothing changed."""
    removed: bytes = b""
    reach: float = 0.0
    """The difference that is shown as white, in the input's units."""


@dataclass(frozen=True)
class Snapshot:
    """The pictures and figures for one plane, turned upright."""

    size: tuple[int, int]
    """Width and height."""
    thumbnail: bytes | None
    """A thumbnail of the result."""
    close_up: CloseUp | None
    """It is None, as the thumbnail may be, if the page has no room for it."""
    rms: float
    """The root mean square of the difference, in the input's units."""
    change: float
    """`rms` as a fraction of the range from black to white."""
    channel: str = ""
    """The channel's name, if the file has several."""
    which: str = ""
    """Which plane this is, if the channel has several."""


class Change(NamedTuple):
    """How much a plane changed, and where."""

    energy: np.ndarray
    """The sum of the squared differences in each cell."""
    rms: float

    @classmethod
    def between(cls, source: Plane, result: np.ndarray) -> Self:
        """Measure the change in every sample, since subsampling would miss a lone hot pixel."""
        height, width = result.shape[:2]
        starts, rows, count = np.arange(0, width, _CELL) * source.channels, [], 0
        for strip in (slice(top, top + _CELL) for top in range(0, height, _CELL)):
            change = np.atleast_3d(removed(source.pixels[strip], result[strip]))
            if source.valid is not None or result.dtype.kind == "f":
                change = change.astype(float)  # The square of a float32 may leave that type's range.
                has_data = np.isfinite(change) & (source.valid is None or np.atleast_3d(source.valid[strip]))
                change[~has_data] = 0
                count += int(np.count_nonzero(has_data))
            else:
                count += change.size
            lines = change.reshape(len(change), -1)
            rows.append(np.add.reduceat(np.einsum("ij,ij->j", lines, lines), starts))
        energy = np.array(rows, float)
        return cls(energy, float(np.sqrt(energy.sum() / max(count, 1))))


def zoom_for(size: tuple[int, ...]) -> int:
    """The whole factor by which the page enlarges a picture of this size."""
    return max(1, SIDE // max(size))


def take_snapshot(
    source: Plane, result: np.ndarray, orientation: int, change: Change | None = None
) -> Snapshot:
    """`result` is in the units of `source`, and has its shape. `change` saves measuring that again."""
    # The crop is chosen before the plane is turned, since reading a turned array is several times slower.
    tone, change = Tone.of(source), change or Change.between(source, result)
    crop = _chosen_crop(source, result, change, tone)
    window, crop_tone = _turned(crop, result.shape, orientation), tone.for_crop(crop)
    before, after = upright_plane(source, orientation), turned_upright(result, orientation)
    # Subsampling stops at twice the final size, so that the resize can smooth over the aliasing.
    every = (slice(None, None, max(1, max(after.shape[:2]) // (2 * SIDE))),) * 2
    thumbnail = _image(tone(after[every]), _gaps(part_of_plane(before, every)))
    thumbnail.thumbnail((SIDE, SIDE), Image.Resampling.BILINEAR)
    return Snapshot(
        size=(after.shape[1], after.shape[0]),
        thumbnail=_coded(thumbnail, _SMALL),
        close_up=_close_up(
            window,
            part_of_plane(before, window.slices),
            after[window.slices] if change.rms else None,
            crop_tone,
        ),
        rms=change.rms,
        change=change.rms / tone.stretch.span,
    )


def _chosen_crop(source: Plane, result: np.ndarray, change: Change, tone: Tone) -> Window:
    if not change.rms:
        return choose_crop(source.pixels, None, SIDE)
    if tone.stretch.origin == "window":  # Changes outside the display window cannot be seen.
        before, after = (it.clip(tone.stretch.black, tone.stretch.white) for it in (source.pixels, result))
        visible = Change.between(replace(source, pixels=before), after)
        change = visible if visible.rms else change
    return _most_changed(change.energy, *result.shape[:2])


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


def _close_up(window: Window, before: Plane, after: np.ndarray | None, tone: Tone) -> CloseUp:
    gaps = _gaps(before)
    close_up = CloseUp(window, tone.stretch.description, _coded(_image(tone(before.pixels), gaps), _EXACT))
    if after is None:
        return close_up
    change = np.nan_to_num(removed(tone.levels(before.pixels), tone.levels(after)), posinf=0, neginf=0)
    sizes = np.abs(change[~gaps])
    # A few outliers must not turn the rest flat grey.
    reach = float(np.percentile(sizes[sizes > 0], 99)) if sizes.any() else tone.stretch.span
    return replace(
        close_up,
        after=_coded(_image(tone(after), gaps), _EXACT),
        removed=_coded(_image((0.5 + change / (2 * reach)).clip(0, 1), gaps), _CLOSE),
        reach=reach,
    )


def _gaps(plane: Plane) -> np.ndarray:
    return ~np.asarray(holds_data(plane).any(axis=2))


def _image(shades: np.ndarray, gaps: np.ndarray) -> Image.Image:
    """From (H, W, 1 or 3) values between 0 and 1, with a chequerboard in the gaps."""
    pixels = (shades * 255 + 0.5).astype(np.uint8)
    rows, columns = gaps.nonzero()
    pixels[rows, columns] = np.where((rows // _CHECKER + columns // _CHECKER) % 2, 153, 204)[:, None]
    is_grey = all(np.array_equal(pixels[..., 0], pixels[..., other]) for other in range(1, pixels.shape[2]))
    return Image.fromarray(np.ascontiguousarray(pixels[..., 0] if is_grey else pixels))


def _coded(image: Image.Image, coding: dict[str, Any]) -> bytes:
    """A picture that the page enlarges is coded exactly, as a JPEG's blocks would show."""
    image.save(file := io.BytesIO(), **(_EXACT if zoom_for(image.size) > 1 else coding))
    return file.getvalue()
