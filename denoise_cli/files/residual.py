"""Computing and writing the residual, which is what a method removed: the input minus the result."""

import os
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO, Self
from urllib.parse import quote_from_bytes

import numpy as np

from denoise_cli.files.codecs.table import FormatName
from denoise_cli.files.discovery import is_regular
from denoise_cli.files.errors import FileError, cause_of
from denoise_cli.files.metadata.record import orientation_only
from denoise_cli.files.picture import Picture, Plane, plain_plane
from denoise_cli.files.reading import open_picture
from denoise_cli.files.samples import by_strips
from denoise_cli.files.writing import write_picture

_MARK = b"denoise: input minus result"
_LABEL = (
    b'<x:xmpmeta xmlns:x="adobe:ns:meta/"><rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#">'
    b'<rdf:Description rdf:about="" xmlns:dc="http://purl.org/dc/elements/1.1/">'
    b"<dc:source>" + _MARK + b", of %b</dc:source></rdf:Description></rdf:RDF></x:xmpmeta>"
)


def removed(before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """Return `before - after` in a float type that holds both exactly.

    The difference is NaN where either is NaN, and 0 where an infinity is unchanged.
    """
    with np.errstate(invalid="ignore", over="ignore"):
        difference = np.subtract(before, after, dtype=np.result_type(before, after, np.float32))
    if before.dtype.kind == "f":
        difference[before == after] = 0
    return difference


def may_be_residual_of(path: Path, source_name: str | None) -> bool:
    """Return whether `path` holds no data yet, or appears to be an earlier residual of `source_name`."""
    if not (source_name and is_regular(path) and path.stat().st_size):
        return True
    try:
        with open_picture(path) as picture:
            if _MARK in (picture.metadata.xmp or b""):
                return picture.metadata.xmp == _label_for(source_name)
            # A .npy cannot hold the label, and versions before 0.4 wrote none. Such a residual is recognised
            # by its mean, which is near zero, unlike an image's.
            values = next(picture.planes()).pixels
            known = values[np.isfinite(values)].astype(float)
            return values.dtype == np.float32 and not (known.size and abs(known.mean()) > known.std())
    except FileError:
        return False


def _label_for(source_name: str) -> bytes:
    """Return the XMP that labels a residual. The name is percent-encoded, since it may hold any bytes."""
    return _LABEL % quote_from_bytes(os.fsencode(source_name)).encode()


class Residual:
    """Collects the residual of each plane in a temporary file, because a stack may not fit in memory."""

    def __init__(self, picture: Picture, source_name: str | None = None) -> None:
        self._picture, self._source_name = picture.without_previews(), source_name

    def __enter__(self) -> Self:
        self._spool = tempfile.TemporaryFile(buffering=0)
        return self

    def __exit__(self, *_: object) -> None:
        self._spool.close()

    def add(self, source: Plane, result: np.ndarray) -> None:
        try:
            np.save(self._spool, by_strips(removed, np.float32, source.pixels, result))
        except OSError as error:
            raise FileError(
                f"its residual does not fit in {tempfile.gettempdir()}: {cause_of(error)}"
            ) from error

    def write(self, target: BinaryIO, format: FormatName) -> None:
        """Write the residual with the source's axes, pixel size and orientation, so that the two line up."""

        def planes() -> Iterator[Plane]:
            self._spool.seek(0)
            return (plain_plane(np.load(self._spool)) for _ in range(source.plane_count))

        source = self._picture
        label = _label_for(self._source_name) if self._source_name else None
        metadata = replace(orientation_only(source.metadata.orientation), xmp=label, dpi=source.metadata.dpi)
        residual = Picture(
            format,
            source.plane_count,
            planes,
            metadata,
            stack_shape=source.stack_shape,
            geometry=source.geometry,
        )
        write_picture(residual, target, format)
