"""NIfTI-1 and NIfTI-2, through the `medical` extra. Everything except the voxels is copied byte for byte."""

import gzip
import io
import math
from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import dataclass, replace
from typing import Any, BinaryIO, cast

import numpy as np
from nibabel.nifti1 import Nifti1Header, intent_codes
from nibabel.nifti2 import Nifti2Header

from denoise_cli.files.axes import Geometry, runs_along
from denoise_cli.files.codecs.contract import Capacity, Options, PixelLimit
from denoise_cli.files.codecs.table import GZIP
from denoise_cli.files.errors import FileError, UnsupportedError, blamed_on, truncated
from denoise_cli.files.metadata.record import Metadata
from denoise_cli.files.picture import Picture, Plane, plane_of

_MAX_DEFLATE_RATIO = 1032  # Deflate cannot shrink data by more than this factor.
_BLOCK_BYTES = 1 << 20
_LABEL_INTENTS = (1002, 1003)
_PICTURE_INTENTS = (0, 2001, 2003, 2004)  # These intents are none, a time series, RGB planes and RGBA planes.
_UNITS = {1: "m", 2: "mm", 3: "um"}  # The codes are in the lowest three bits of xyzt_units.
_SECONDS = {8: 1.0, 16: 1e-3, 24: 1e-6}  # These are in the next three bits. Higher codes are for spectra.
_SURFACE_INTENTS = range(3000, 3100)  # CIFTI files use these intents.


@dataclass(frozen=True)
class _Native:
    file: BinaryIO
    """The source. A gzipped one is decompressed as it is read, so seeking backwards is expensive."""
    opening: bytes
    """The header and its extensions."""
    voxels_end: int
    was_gzipped: bool


def read(file: BinaryIO, limit: PixelLimit) -> Picture:
    was_gzipped = file.read(2) == GZIP
    most_bytes = file.seek(0, io.SEEK_END) * (_MAX_DEFLATE_RATIO if was_gzipped else 1)
    file.seek(0)
    if was_gzipped:
        file = cast(BinaryIO, gzip.GzipFile(fileobj=file, mode="rb"))
    header = _header(file)
    (width, height, *axes), (dtype, channels) = _axes(header), _sample_format(header)
    leading = tuple(reversed(axes))  # The first axis varies fastest, so the slices come innermost.
    count, plane_bytes = math.prod(leading), width * height * channels * dtype.itemsize
    limit.check(width, height)
    limit.check_stack(width * height * count)
    start = max(int(header["vox_offset"]), header.single_vox_offset)
    if (end := start + count * plane_bytes) > most_bytes:
        raise truncated()
    slope, intercept = float(header["scl_slope"]), float(header["scl_inter"])
    is_scaled = math.isfinite(slope + intercept) and slope != 0 and (slope, intercept) != (1, 0)
    intent = int(header["intent_code"])
    meaning: dict[str, Any] = {
        "content": "labels" if intent in _LABEL_INTENTS else None,
        "keep_reason": None if intent in _PICTURE_INTENTS else f"values whose intent is {_name_of(intent)}",
        "rescale": (slope, intercept) if is_scaled else (1, 0),
    }
    geometry = _geometry(header, len(leading))
    # Adjacent time points serve as neighbours only if each volume has a single slice.
    neighbour_axes = geometry.axes if leading[-1:] == (1,) else "Z".rjust(len(leading), "V")

    def planes() -> Iterator[Plane]:
        for position in range(start, end, plane_bytes):
            samples = np.frombuffer(_bytes_at(file, position, plane_bytes), dtype)
            if position + plane_bytes == end:
                file.read(1)  # gzip verifies its checksum only at the end of the stream.
            plane = plane_of(samples.reshape(height, width, channels))
            yield replace(plane, **meaning)

    return Picture(
        "nifti",
        count,
        planes,
        Metadata(
            native_only=("the NIfTI header",), display_transforms=("the slope and intercept",) * is_scaled
        ),
        stack_shape=lambda: leading,
        runs=lambda: runs_along(leading, neighbour_axes.replace("Q", "V")),
        geometry=lambda: geometry,
        native=_Native(file, _bytes_at(file, 0, start), end, was_gzipped),
    )


def _bytes_at(file: BinaryIO, position: int, size: int) -> bytes:
    try:
        file.seek(position)
        if len(data := file.read(size)) == size:
            return data
    except EOFError:
        pass
    raise truncated()


def _header(file: BinaryIO) -> Nifti1Header:
    kind = Nifti2Header if _bytes_at(file, 4, 3) == Nifti2Header.single_magic else Nifti1Header
    block = _bytes_at(file, 0, kind.sizeof_hdr)
    order = "<" if int.from_bytes(block[:4], "little") == kind.sizeof_hdr else ">"
    return kind(block, order, check=False)


def _axes(header: Nifti1Header) -> list[int]:
    """Return the width, height, slice count and further sizes. One sagittal or coronal slice is a plane."""
    count, *sizes = map(int, header["dim"])
    if not 1 <= count <= len(sizes):
        raise FileError(f"the file is damaged (it declares {count} axes)")
    space = [size for size in sizes[: min(count, 3)] if size != 1]
    if len(space) < 2 or int(header["intent_code"]) in _SURFACE_INTENTS:
        raise UnsupportedError("a NIfTI file that holds a surface or a table, and no volume")
    if min(sizes[:count]) < 1:
        raise FileError("the image has no pixels")
    return [*space, *[1] * (3 - len(space)), *sizes[3:count]] if count > 3 else space


def _name_of(intent: int) -> str:
    return repr(intent_codes.label[intent]) if intent in intent_codes.value_set() else f"code {intent}"


def _geometry(header: Nifti1Header, leading: int) -> Geometry:
    """Return the axes and their spacing. The fourth axis is time, unless it has a spectral unit."""
    count, *sizes = map(int, header["dim"])
    steps, units = np.abs(header["pixdim"][1:]).tolist(), int(header["xyzt_units"])
    in_space = sorted(range(min(count, 3)), key=lambda axis: sizes[axis] == 1)
    spacing = {name: steps[axis] for name, axis in zip("XYZ", in_space, strict=False)}
    if count > 3 and (seconds := _SECONDS.get(units & 56)):
        spacing["T"] = steps[3] * seconds
    axes = ("QZ" if units & 56 > max(_SECONDS) else "TZ").rjust(leading, "Q")
    return Geometry(axes[len(axes) - leading :], spacing, _UNITS.get(units & 7, ""))


def _sample_format(header: Nifti1Header) -> tuple[np.dtype, int]:
    """Return the sample type and the number of samples per voxel."""
    try:
        dtype = header.get_data_dtype()
    except KeyError:
        raise FileError(f"the file is damaged (its data type, {header['datatype']}, is unknown)") from None
    if dtype.names:  # RGB or RGBA
        return np.dtype(np.uint8), len(dtype.names)
    if dtype.kind not in "iuf" or dtype.itemsize > 8:
        raise UnsupportedError(
            f"a NIfTI file of {header.get_value_label('datatype')} values is not supported"
        )
    return dtype, 1


def capacity(picture: Picture, first: Plane, options: Options) -> Capacity:
    if picture.format != "nifti":
        raise FileError("only a NIfTI file can be written as NIfTI; write a TIFF instead")
    return Capacity("NIfTI", whites=(), types=(), any_type=True, pages="alike")


def write(picture: Picture, target: BinaryIO, options: Options) -> None:
    native = picture.native
    assert isinstance(native, _Native)
    if options.strip:
        options.warn("--strip does not anonymise a NIfTI file: its header and extensions were kept")
    dtype, _ = _sample_format(_header(io.BytesIO(native.opening)))
    is_gzipped = options.suffix == ".gz" or (native.was_gzipped and options.suffix != ".nii")
    # Leaving the name and timestamp out of the gzip header makes the output reproducible.
    with gzip.GzipFile("", "wb", 6, target, mtime=0) if is_gzipped else nullcontext(target) as file:
        file.write(native.opening)
        for plane in picture.planes():
            file.write(plane.samples().astype(dtype, copy=False).tobytes())
        for block in _trailing_bytes(native):
            file.write(block)


def _trailing_bytes(native: _Native) -> Iterator[bytes]:
    """Yield the bytes after the voxels."""
    with blamed_on("damaged NIfTI file"):
        native.file.seek(native.voxels_end)
        yield from iter(lambda: native.file.read(_BLOCK_BYTES), b"")
