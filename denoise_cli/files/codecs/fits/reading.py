"""Reading FITS."""

import gzip
import io
import math
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import BinaryIO, cast

import numpy as np

from denoise_cli.files.axes import Run
from denoise_cli.files.codecs.contract import PixelLimit
from denoise_cli.files.codecs.fits import tiles
from denoise_cli.files.codecs.fits.roles import pictures_among
from denoise_cli.files.codecs.fits.units import Unit, units_of
from denoise_cli.files.codecs.table import GZIP
from denoise_cli.files.errors import UnsupportedError
from denoise_cli.files.metadata.record import Metadata
from denoise_cli.files.parts import named_parts
from denoise_cli.files.picture import Picture, Plane

BYTES_AT_ONCE = 1 << 20


@dataclass(frozen=True)
class Native:
    file: BinaryIO
    units: list[Unit]
    pictures: list[Unit]
    """The units that are denoised."""
    was_gzipped: bool

    def bytes_at(self, position: int, size: int = -1) -> bytes:
        self.file.seek(position)
        return self.file.read(size)

    def blocks(self, position: int, size: int) -> Iterator[bytes]:
        """Yield `size` bytes in blocks, with zeros for any padding that the file's last unit lacks."""
        for done in range(0, size, BYTES_AT_ONCE):
            yield self.bytes_at(position + done, length := min(size - done, BYTES_AT_ONCE)).ljust(
                length, b"\0"
            )

    def rest(self) -> bytes:
        """Return the bytes after the last unit."""
        return self.bytes_at(self.units[-1].end)


def read(file: BinaryIO, limit: PixelLimit, wanted: Sequence[str] = ()) -> Picture:
    was_gzipped = file.read(2) == GZIP
    file.seek(0)
    if was_gzipped:
        file = _unzipped(file, limit)
    units = list(units_of(file, file.seek(0, io.SEEK_END)))
    images = {unit.number: unit.aliases for unit in units if unit.is_image}
    if not images:
        raise UnsupportedError("it holds no image to denoise")
    pictures = [units[at] for at in named_parts(images, wanted)] if wanted else pictures_among(units)
    if not pictures:
        raise UnsupportedError("it holds no image to denoise, only masks, errors or weights (see --parts)")
    for unit in pictures:
        at_once = tiles.largest_slab(unit)[: len(unit.leading)] if unit.is_compressed else ()
        limit.check(unit.shape[-1], unit.shape[-2], math.prod(at_once))
    limit.check_stack(sum(math.prod(unit.leading + unit.shape[-2:]) for unit in pictures))
    native, counts = (
        Native(file, units, pictures, was_gzipped),
        [math.prod(unit.leading) for unit in pictures],
    )

    def planes() -> Iterator[Plane]:
        return (unit.to_plane(stored) for unit in pictures for stored in stored_planes(native, unit))

    def runs() -> list[Run]:
        return [run for at, unit in enumerate(pictures) for run in unit.runs(sum(counts[:at]))]

    others = [unit for unit in units if unit.data_bytes and unit not in pictures]
    metadata = Metadata(
        native_only=("the FITS header", *["its tables and other extensions"] * bool(others)),
        display_transforms=("BSCALE and BZERO",) if any(unit.is_scaled for unit in pictures) else (),
    )
    are_alike = len({(unit.shape, unit.dtype, unit.is_offset) for unit in pictures}) == 1
    shape = (pictures[0].leading if len(pictures) == 1 else (sum(counts),)) if are_alike else None
    return Picture(
        "fits",
        sum(counts),
        planes,
        metadata,
        stack_shape=lambda: shape,
        runs=runs,
        is_rounded=any(unit.is_compressed and tiles.is_rounded(unit) for unit in pictures),
        parts=tuple(unit.label for unit in pictures),
        copied_parts=tuple(unit.label for unit in others),
        native=native,
    )


def _unzipped(file: BinaryIO, limit: PixelLimit) -> BinaryIO:
    """Decompress into a temporary file, which allows random access.

    The pixel limit bounds its size, since no pixel takes more than 8 bytes per colour.
    """
    plain = tempfile.SpooledTemporaryFile(1 << 26)  # noqa: SIM115 (it goes with the picture)
    with gzip.GzipFile(fileobj=file) as packed:
        while block := packed.read(shutil.COPY_BUFSIZE):  # type: ignore[attr-defined]
            plain.write(block)
            limit.check_stack(plain.tell() // 64)
    return cast(BinaryIO, plain)


def stored_planes(native: Native, unit: Unit) -> Iterator[np.ndarray]:
    shape = unit.shape[len(unit.leading) :]
    if unit.is_compressed:
        for slab in tiles.decoded(tiles.Table(unit, native.bytes_at)):
            yield from slab.reshape(-1, *shape)
        return
    size = math.prod(shape) * unit.dtype.itemsize
    for index in range(math.prod(unit.leading)):
        yield np.frombuffer(native.bytes_at(unit.data_start + index * size, size), unit.dtype).reshape(shape)
