"""Reads the `--mask` file and aligns it with the planes of an input."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from itertools import repeat
from pathlib import Path

import numpy as np

from denoise_cli.arguments import ArgumentError
from denoise_cli.files.errors import FileError, TooLargeError
from denoise_cli.files.picture import Picture, Plane
from denoise_cli.files.reading import open_picture
from denoise_cli.files.samples import turned_upright
from denoise_cli.pixels.mask import Mask, highest_in, white_of

_INVERSE_ORIENTATION = {6: 8, 8: 6}  # Each other EXIF orientation is its own inverse.


class MaskFile:
    """A mask that lines up with the input when both are shown upright. A volume is read plane by plane."""

    def __init__(self, picture: Picture, name: str, plane_count: int, orientation: int) -> None:
        self._picture, self._name, self._orientation = picture, name, orientation
        if picture.plane_count not in (1, plane_count):
            wanted = f"one plane or {plane_count}" if plane_count > 1 else "one plane"
            raise FileError(f"the mask {name} must have {wanted}, not {picture.plane_count}")
        first = next(picture.planes())
        try:
            highest = highest_in(
                plane.pixels for plane in (picture.planes() if picture.plane_count > 1 else [first])
            )
        except ArgumentError as error:
            raise FileError(f"{name}: {error}") from error
        self._white = white_of(highest, first.pixels.dtype, first.top)
        self._last = self._aligned_mask(first)
        self._masks = (
            repeat(self._last) if picture.plane_count == 1 else map(self._aligned_mask, picture.planes())
        )
        self.warnings = [
            f"the mask {name} reaches only {highest:g} of {self._white:g}, so most of the noise stays"
        ] * (2 * highest < self._white)

    def next_for(self, size: tuple[int, int], channels: int) -> Mask:
        """Return the mask for the input's next plane, whose `size` is (width, height)."""
        values = (mask := next(self._masks)).values
        if values.shape[1::-1] != size:
            own, wanted = (it[:: -1 if self._orientation > 4 else 1] for it in (values.shape[1::-1], size))
            raise FileError(
                f"the mask {self._name} is {own[0]}x{own[1]}, but the image is {wanted[0]}x{wanted[1]}"
            )
        if values.ndim == 3 and values.shape[2] != channels:
            raise FileError(
                f"the mask {self._name} has {values.shape[2]} channels, but the image has {channels}"
            )
        self._last = mask
        return mask

    def for_preview(self, plane: Plane) -> Mask:
        """Return the most recent mask, resized for a thumbnail or a pyramid level."""
        values, (width, height) = self._last.values, plane.size
        rows, columns = (
            (2 * np.arange(new) + 1) * old // (2 * new)
            for old, new in zip(values.shape, (height, width), strict=False)
        )
        return Mask(np.atleast_3d(values[np.ix_(rows, columns)]).max(axis=2), self._white)

    def _aligned_mask(self, plane: Plane) -> Mask:
        values = np.atleast_3d(plane.pixels)
        if (values == values[..., :1]).all():  # Editors save grey as three channels.
            values = values[..., :1]
        if plane.alpha is not None:  # Only the painted parts of a transparent layer count.
            values = values * (plane.alpha[..., None] / np.float32(plane.white))
        upright = turned_upright(
            values[..., 0] if values.shape[2] == 1 else values, self._picture.metadata.orientation
        )
        return Mask(
            turned_upright(upright, _INVERSE_ORIENTATION.get(self._orientation, self._orientation)),
            self._white,
        )


@contextmanager
def open_mask(
    path: Path | None, base: Path, max_pixels: int, plane_count: int = 1, orientation: int = 1
) -> Iterator[MaskFile | None]:
    """Open the mask for an input with `plane_count` planes. Yield None if `path` is None."""
    with ExitStack() as stack:
        picture = None
        if path:
            try:
                picture = stack.enter_context(open_picture(base / path, max_pixels))
            except TooLargeError:
                raise
            except FileError as error:
                # Raise a plain FileError, so that an unreadable mask fails the job instead of skipping it.
                raise FileError(f"the mask {path}: {error}") from error
        yield MaskFile(picture.without_previews(), str(path), plane_count, orientation) if picture else None
