"""Reading a result back before it replaces its source, as a defence against undiscovered bugs in writers."""

import hashlib
from collections import deque
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from denoise_cli.arguments import ArgumentError
from denoise_cli.files.codecs.contract import Options, PixelLimit, reader_for
from denoise_cli.files.errors import FileError, blamed_on
from denoise_cli.files.picture import Picture, Plane
from denoise_cli.files.samples import turned_upright
from denoise_cli.files.views import view_of
from denoise_cli.pixels.strips import strips

_NO_LIMIT = PixelLimit(2**63)  # The source has already been checked against the user's limit.


class _Fingerprint(NamedTuple):
    layout: str
    digest: bytes | None
    """A hash of the pixels, or None if the file may round them."""


class Proofreader:
    """Records each plane that goes to the writer, and then checks that the written file contains them all."""

    def __init__(self, source: Picture, options: Options) -> None:
        self._source, self._options, self._expected = source, options, deque[_Fingerprint]()

    def note(self, original: Plane, new: Plane) -> None:
        may_round = original.was_premultiplied or _may_have_few_bits(original, self._source)
        self._expected.append(self._fingerprint(new, is_exact=not (may_round or self._source.is_lossy)))

    def check(self, file: BinaryIO) -> None:
        try:
            with blamed_on("it cannot be decoded"):
                file.flush()
                self._compare(reader_for(self._options.format, self._source.parts)(view_of(file), _NO_LIMIT))
        except (ArgumentError, FileError) as error:
            raise FileError(f"not replaced, as the result is faulty: {error}") from error

    def _compare(self, result: Picture) -> None:
        expected, is_lossless = self._expected, not may_change_values(result)
        # The result may have extra planes: a thumbnail after a change of type, or a part that shares a name.
        spare = result.plane_count - self._source.plane_count
        if spare < 0 or (spare and not (result.parts or (self._options.dtype and result.previews))):
            raise FileError(f"it has {result.plane_count} plane(s), not {self._source.plane_count}")
        # Under --strip, some writers turn the pixels upright themselves.
        turns = range(1, 9) if self._options.strip else [1]
        for plane in result.planes():
            if not expected:
                return
            layout, digest = expected[0]
            is_exact = is_lossless and digest is not None and not plane.was_premultiplied
            if _Fingerprint(layout, digest if is_exact else None) in (
                self._fingerprint(plane, is_exact, it) for it in turns
            ):
                expected.popleft()
            elif (spare := spare - 1) < 0:
                found = self._fingerprint(plane, is_exact=False).layout
                raise FileError(
                    "its pixels differ" if found == layout else f"a plane is {found}, not {layout}"
                )
        if expected:
            raise FileError(f"{len(expected)} of its planes cannot be read")

    def _fingerprint(self, plane: Plane, is_exact: bool, orientation: int = 1) -> _Fingerprint:
        pixels, dtype = turned_upright(plane.pixels, orientation), plane.pixels.dtype.newbyteorder("=")
        # A GIF is read as grey or colour depending on its palette, so the channel count is not compared.
        channels = "" if self._options.format == "gif" else f"x{plane.channels}"
        layout = f"{pixels.shape[1]}x{pixels.shape[0]}{channels} {dtype.name}"
        if not is_exact:
            return _Fingerprint(layout, None)
        digest = hashlib.blake2b(digest_size=16)
        arrays = [pixels]
        # A writer may omit an alpha channel that is fully opaque.
        if plane.alpha is not None and (plane.alpha != plane.white).any():
            arrays.append(turned_upright(plane.alpha, orientation))
        for array in arrays:
            for rows in strips(array):
                strip = array[rows]
                if dtype.kind == "f":  # Treat -0 as 0, and every kind of missing value as NaN.
                    strip = np.where(np.isnan(strip) | (strip == plane.no_data), np.nan, strip + 0)
                digest.update(np.ascontiguousarray(strip, dtype).data)
        return _Fingerprint(layout, digest.digest())


def may_change_values(picture: Picture) -> bool:
    """Return whether the picture's encoding may store different values than it was given."""
    native: Any = picture.native
    if picture.format == "tiff":
        from denoise_cli.files.codecs.tiff import lerc, lossy, tags

        pages = [page for top in native.pages for page in top.flattened()]
        # The empty tiles of a sparse TIFF stay empty.
        is_sparse = not all(size for page in pages for _, size in page.segments)
        return is_sparse or any(
            lerc.tolerance(page, native.reader)
            if page.compression == tags.LERC
            else lossy.coder_like(page, native.reader)
            for page in pages
        )
    avoids_colour_key = picture.format == "png" and native.key is not None
    return picture.is_lossy or picture.is_rounded or picture.format in ("gif", "hdr") or avoids_colour_key


def _may_have_few_bits(plane: Plane, source: Picture) -> bool:
    """Return whether the samples may have a low bit depth and have been scaled up to their type's range.

    The sign of this is a channel in which no two adjacent values both occur.
    """
    if plane.pixels.dtype != np.uint8 and source.format != "bmp":
        return False
    pixels = np.atleast_3d(plane.pixels)
    occurs = np.zeros((plane.channels, 256**pixels.itemsize), bool)
    for rows in strips(pixels):
        occurs[np.arange(plane.channels), pixels[rows]] = True
    return not (occurs[:, 1:] & occurs[:, :-1]).any(axis=1).all()
