"""NumPy's `.npy`: an image, or a stack of them along the leading axes."""

import io
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import BinaryIO

import numpy as np
from numpy.lib import format as npy_format

from denoise_cli.files.axes import runs_along
from denoise_cli.files.codecs.contract import Capacity, Options, PixelLimit
from denoise_cli.files.errors import FileError, truncated
from denoise_cli.files.picture import MODEL_CHANNELS, MOST_BANDS, Picture, Plane, plain_plane

_MOST_COLORS = 4


@dataclass(frozen=True)
class _Native:
    shape: tuple[int, ...]
    is_fortran: bool


def read(file: BinaryIO, limit: PixelLimit) -> Picture:
    is_old = npy_format.read_magic(file) == (1, 0)
    read_header = npy_format.read_array_header_1_0 if is_old else npy_format.read_array_header_2_0
    shape, is_fortran, dtype = read_header(file)
    if dtype.hasobject:
        raise FileError("holds pickled Python objects, which are not loaded because they can run code")
    if dtype.kind not in "biuf" or len(shape) < 2:
        raise FileError(f"not an image: an array of {dtype} with shape {shape}")
    plane_shape = shape[-3:] if _ends_in_channels(shape) else shape[-2:]
    leading = shape[: -len(plane_shape)]
    count, (height, width, *channels) = math.prod(leading), plane_shape
    limit.check(width, height, count if is_fortran else min(count, 1), math.prod(channels))
    limit.check_stack(width * height * count)
    start, plane_bytes = file.tell(), math.prod(plane_shape) * dtype.itemsize
    if file.seek(0, io.SEEK_END) < start + count * plane_bytes:
        raise truncated()

    def samples(offset: int, size: int) -> np.ndarray:
        file.seek(start + offset)
        return np.frombuffer(file.read(size), dtype)

    def planes() -> Iterator[Plane]:
        if is_fortran:  # Each plane is spread over the whole file.
            whole = samples(0, count * plane_bytes).reshape(shape, order="F")
            yield from (plain_plane(whole[index]) for index in np.ndindex(leading))
        else:
            for index in range(count):
                yield plain_plane(samples(index * plane_bytes, plane_bytes).reshape(plane_shape))

    return Picture(
        "npy",
        count,
        planes,
        stack_shape=lambda: leading,
        runs=lambda: runs_along(leading, "Q" * len(leading)),
        native=_Native(shape, is_fortran),
    )


def _ends_in_channels(shape: tuple[int, ...]) -> bool:
    if len(shape) < 3:
        return False
    return shape[-1] <= _MOST_COLORS or shape[-1] < min(*shape[-3:-1], MOST_BANDS + 1)


def capacity(picture: Picture, first: Plane, options: Options) -> Capacity:
    return Capacity(
        ".npy",
        whites=(),
        types=("uint8", "uint16", "float32"),
        any_type=True,
        models=tuple(MODEL_CHANNELS),
        pages="alike",
    )


def write(picture: Picture, target: BinaryIO, options: Options) -> None:
    native = picture.native
    if isinstance(native, _Native) and native.is_fortran:
        _write_fortran(picture, native.shape, target)
        return
    for index, plane in enumerate(picture.planes()):
        samples = plane.samples()
        if index == 0:
            shape = native.shape if isinstance(native, _Native) else (*picture.leading_axes(), *samples.shape)
            header = {
                "descr": npy_format.dtype_to_descr(samples.dtype),
                "fortran_order": False,
                "shape": shape,
            }
            npy_format.write_array_header_1_0(target, header)
        target.write(samples.reshape(-1).view(np.uint8).data)


def _write_fortran(picture: Picture, shape: tuple[int, ...], target: BinaryIO) -> None:
    whole = None
    for index, plane in enumerate(picture.planes()):
        if whole is None:
            whole = np.empty(shape, plane.pixels.dtype, order="F")
        whole[np.unravel_index(index, shape[: -plane.pixels.ndim])] = plane.pixels
    assert whole is not None
    npy_format.write_array_header_1_0(target, npy_format.header_data_from_array_1_0(whole))
    target.write(whole.T.reshape(-1).view(np.uint8).data)
