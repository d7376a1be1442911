"""LERC in TIFF, as libtiff has it: NaN, and alpha that is all or nothing, are a mask beside the values."""

import struct
import zlib

import imagecodecs
import numpy as np

from denoise_cli.files.codecs.tiff import tags
from denoise_cli.files.codecs.tiff.pages import Page
from denoise_cli.files.metadata import ifd

_SECOND_STAGES = {1: "deflate", 2: "zstd"}
_VERSION = 4
_DEPTH_AT, _ERROR_AT = 22, 42  # in that version's header
_SEGMENTS_ASKED = 16


def second_stage(page: Page) -> int:
    return (0, *page.directory.numbers(tags.LERC_SETTINGS)[1:2])[-1]


def decoded(page: Page, reader: ifd.DirectoryReader, dtype: np.dtype, fill: float) -> np.ndarray:
    """(H, W, S) samples. `fill` stands in the tiles that a sparse file leaves out."""
    (width, height), (rows, columns) = page.size, page.segment_shape
    samples = np.full((height, width, page.samples), fill, dtype)
    layers = np.split(samples, page.samples if page.is_planar else 1, axis=2)
    corners = [(top, left) for top in range(0, height, rows) for left in range(0, width, columns)]
    parts = (layer[top : top + rows, left : left + columns] for layer in layers for top, left in corners)
    for part, place in zip(parts, page.segments, strict=True):
        if all(place):
            blob = _blob(page, reader.bytes_at(*place))
            part[...] = _segment(blob, part.shape[2])[: part.shape[0], : part.shape[1]]
    return samples


def tolerance(page: Page, reader: ifd.DirectoryReader) -> float:
    """The error that the source allowed a value. None where that could move a no-data value."""
    no_data = (page.directory.raw(tags.NO_DATA) or b"nan").lower()
    if (
        b"nan" not in no_data
        or page.alpha
        or b">LOSSLESS<" in (page.directory.raw(tags.GDAL_METADATA) or b"")
    ):
        return 0
    places = [place for place in page.segments if all(place)]
    blobs = (_blob(page, reader.bytes_at(*place)) for place in places[:: len(places) // _SEGMENTS_ASKED + 1])
    errors = (struct.unpack_from("<d", blob, _ERROR_AT)[0] if blob[6] == _VERSION else 0 for blob in blobs)
    return min(errors, default=0)


def encoded(samples: np.ndarray, error: float, stage: int) -> bytes:
    """Of (H, W, S) samples."""
    valid = ~np.isnan(samples)
    samples, masks = np.nan_to_num(samples), None if valid.all() else valid[..., 0]
    is_planar = not (valid == valid[..., :1]).all()
    if is_planar:  # Only then has each band a mask of its own.
        samples, masks = np.moveaxis(samples, 2, 0), np.moveaxis(valid, 2, 0)
    return imagecodecs.lerc_encode(
        np.ascontiguousarray(samples),
        error,
        masks=None if masks is None else np.ascontiguousarray(masks),
        version=_VERSION,
        planar=is_planar,
        compression=_SECOND_STAGES.get(stage),
    )


def describe(directory: ifd.Directory, stage: int) -> None:
    directory.set(tags.LERC_SETTINGS, ifd.LONG, [_VERSION, stage])


def _blob(page: Page, data: bytes) -> bytes:
    if data.startswith((b"Lerc2", b"CntZImage")):
        return data
    return zlib.decompress(data) if second_stage(page) == 1 else imagecodecs.zstd_decode(data)


def _segment(blob: bytes, count: int) -> np.ndarray:
    values, valid = imagecodecs.lerc_decode(blob, masks=True)
    has_depth = blob[6] >= _VERSION and struct.unpack_from("<i", blob, _DEPTH_AT)[0] > 1
    values = np.moveaxis(values, 0, 2) if values.ndim == 3 and not has_depth else np.atleast_3d(values)
    valid = np.ones(values.shape[:2], bool) if valid is None else valid
    valid = np.moveaxis(valid, 0, 2) if valid.ndim == 3 else valid[..., None]
    values = np.where(valid, values, values.dtype.type(np.nan if values.dtype.kind == "f" else 0))
    return np.dstack([values, valid * np.uint8(255)]) if values.shape[2] == count - 1 else values
