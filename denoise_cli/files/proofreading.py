"""Reading a result back before it replaces its source: a defence against faults that nobody has met yet."""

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

_NO_LIMIT = PixelLimit(2**63)  # The source has passed the user's.


class _Proof(NamedTuple):
    layout: str
    digest: bytes | None
    """None where the file may round the pixels."""


class Proofreader:
    """Notes each plane on its way to the writer, and then looks for them all in the file."""

    def __init__(self, source: Picture, options: Options) -> None:
        self._source, self._options, self._meant = source, options, deque[_Proof]()

    def note(self, original: Plane, new: Plane) -> None:
        may_round = original.was_premultiplied or _may_be_shallow(original, self._source)
        self._meant.append(self._proof(new, is_exact=not (may_round or self._source.is_lossy)))

    def check(self, file: BinaryIO) -> None:
        try:
            with blamed_on("it cannot be decoded"):
                file.flush()
                self._compare(reader_for(self._options.format, self._source.parts)(view_of(file), _NO_LIMIT))
        except (ArgumentError, FileError) as error:
            raise FileError(f"not replaced, as the result is faulty: {error}") from error

    def _compare(self, result: Picture) -> None:
        meant, is_lossless = self._meant, not may_change_values(result)
        # A thumbnail can pass for one more plane in a new type, and so can a part that shares a name.
        spare = result.plane_count - self._source.plane_count
        if spare < 0 or (spare and not (result.parts or (self._options.dtype and result.previews))):
            raise FileError(f"it has {result.plane_count} plane(s), not {self._source.plane_count}")
        # Under --strip, some writers turn the pixels upright themselves.
        turns = range(1, 9) if self._options.strip else [1]
        for plane in result.planes():
            if not meant:
                return
            layout, digest = meant[0]
            is_exact = is_lossless and digest is not None and not plane.was_premultiplied
            if _Proof(layout, digest if is_exact else None) in (
                self._proof(plane, is_exact, it) for it in turns
            ):
                meant.popleft()
            elif (spare := spare - 1) < 0:
                found = self._proof(plane, is_exact=False).layout
                raise FileError(
                    "its pixels differ" if found == layout else f"a plane is {found}, not {layout}"
                )
        if meant:
            raise FileError(f"{len(meant)} of its planes cannot be read")

    def _proof(self, plane: Plane, is_exact: bool, orientation: int = 1) -> _Proof:
        pixels, dtype = turned_upright(plane.pixels, orientation), plane.pixels.dtype.newbyteorder("=")
        # A GIF is grey or in colour as its palette happens to be.
        channels = "" if self._options.format == "gif" else f"x{plane.channels}"
        layout = f"{pixels.shape[1]}x{pixels.shape[0]}{channels} {dtype.name}"
        if not is_exact:
            return _Proof(layout, None)
        digest = hashlib.blake2b(digest_size=16)
        arrays = [pixels]
        if plane.alpha is not None and (plane.alpha != plane.white).any():  # An opaque one may be left out.
            arrays.append(turned_upright(plane.alpha, orientation))
        for array in arrays:
            for rows in strips(array):
                strip = array[rows]
                if dtype.kind == "f":  # One zero, and one way to say "no data".
                    strip = np.where(np.isnan(strip) | (strip == plane.no_data), np.nan, strip + 0)
                digest.update(np.ascontiguousarray(strip, dtype).data)
        return _Proof(layout, digest.digest())


def may_change_values(picture: Picture) -> bool:
    """Whether its coding may change a value."""
    native: Any = picture.native
    if picture.format == "tiff":
        from denoise_cli.files.codecs.tiff import lerc, lossy, tags

        pages = [page for top in native.pages for page in top.flattened()]
        is_sparse = not all(size for page in pages for _, size in page.segments)  # Its empty tiles stay so.
        return is_sparse or any(
            lerc.tolerance(page, native.reader)
            if page.compression == tags.LERC
            else lossy.coder_like(page, native.reader)
            for page in pages
        )
    moves_off_its_key = picture.format == "png" and native.key is not None
    return picture.is_lossy or picture.is_rounded or picture.format in ("gif", "hdr") or moves_off_its_key


def _may_be_shallow(plane: Plane, source: Picture) -> bool:
    """Samples of a few bits are spread over their type's range, so no two of their levels are neighbours."""
    if plane.pixels.dtype != np.uint8 and source.format != "bmp":
        return False
    pixels = np.atleast_3d(plane.pixels)
    occurs = np.zeros((plane.channels, 256**pixels.itemsize), bool)
    for rows in strips(pixels):
        occurs[np.arange(plane.channels), pixels[rows]] = True
    return not (occurs[:, 1:] & occurs[:, :-1]).any(axis=1).all()
