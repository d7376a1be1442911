"""The metadata that can be carried from one format to another."""

import io
import re
import struct
from dataclasses import dataclass, replace
from fractions import Fraction

from denoise_cli.files.errors import FileError
from denoise_cli.files.metadata import ifd
from denoise_cli.runtime.forks import cached_property

ORIENTATION, X_RESOLUTION, Y_RESOLUTION, RESOLUTION_UNIT = 274, 282, 283, 296
EXIF_PREFIX = b"Exif\0\0"
LINEAR_LIGHT = 1, 8  # The value of `Metadata.cicp` for linear light with sRGB's primaries.

_XMP_ORIENTATION = re.compile(rb"""(tiff:Orientation(?:=["']|>))([1-8])""")
_UNITS_PER_INCH = {2: 1.0, 3: 2.54}


@dataclass(frozen=True)
class Metadata:
    exif: bytes | None = None
    """A TIFF structure, without `EXIF_PREFIX`."""
    icc: bytes | None = None
    xmp: bytes | None = None
    iptc: bytes | None = None
    dpi: tuple[float, float] | None = None
    cicp: tuple[int, int] | None = None
    """The ITU-T H.273 codes of the primaries and the transfer curve, or None if they are those of sRGB."""
    comment: str | None = None
    native_only: tuple[str, ...] = ()
    """The names of the metadata that no other format can hold, for use in a warning."""
    display_transforms: tuple[str, ...] = ()
    """Like `native_only`, for metadata that affects how the picture looks, which `--strip` keeps."""
    attachments: tuple[str, ...] = ()
    """Like `native_only`, for attached pictures and videos."""

    @cached_property
    def is_linear(self) -> bool | None:
        """Whether the RGB values are proportional to the light, or None if the file does not say."""
        if self.cicp:
            return self.cicp[1] == LINEAR_LIGHT[1]
        if not self.icc:
            return None
        from PIL import Image, ImageCms

        try:
            profiles = io.BytesIO(self.icc), ImageCms.createProfile("sRGB")
            shown = ImageCms.profileToProfile(Image.new("RGB", (1, 1), (128, 128, 128)), *profiles)
        except ImageCms.PyCMSError:
            return None
        # The value 128 becomes 188 in sRGB if the profile is linear, and 146 if it has a gamma of 1.8.
        return shown is not None and shown.tobytes()[1] > 180

    def exif_directory(self) -> ifd.Directory | None:
        try:
            return next(ifd.DirectoryReader(io.BytesIO(self.exif or b"")).chain(), None)
        except FileError:
            return None

    @property
    def orientation(self) -> int:
        """The EXIF orientation, from 1 to 8, which says how to turn the pixels upright."""
        directory = self.exif_directory()
        if directory and directory.find(ORIENTATION):
            value = directory.number(ORIENTATION)
            return int(value) if value in range(1, 9) else 1
        match = _XMP_ORIENTATION.search(self.xmp or b"")
        return int(match[2]) if match else 1

    def upright(self) -> "Metadata":
        """Return the metadata for pixels that have been turned upright.

        The EXIF block is patched in place, because maker notes must not move.
        """
        exif, directory = self.exif, self.exif_directory()
        if exif and directory and (tag := directory.find(ORIENTATION)):
            one = (1).to_bytes(len(tag.data) or 1, "little" if directory.order == "<" else "big")
            exif = exif[: tag.position] + one + exif[tag.position + len(one) :]
        return replace(self, exif=exif, xmp=self.xmp and _XMP_ORIENTATION.sub(rb"\g<1>1", self.xmp))

    def stripped(self) -> "Metadata":
        return Metadata(icc=self.icc, cicp=self.cicp, display_transforms=self.display_transforms)

    def with_dpi_from_exif(self) -> "Metadata":
        directory = None if self.dpi else self.exif_directory()
        return replace(self, dpi=dpi_of(directory)) if directory else self

    def with_dpi_in_exif(self) -> "Metadata":
        """Return the metadata with the DPI stored in EXIF, for formats that have no other place for it."""
        directory = self.exif_directory() or ifd.Directory("<")
        if not self.dpi or dpi_of(directory):
            return self
        changes = ifd.Directory(directory.order)
        set_dpi(changes, self.dpi)
        return self._with_tags(changes)

    def with_orientation(self, orientation: int) -> "Metadata":
        if orientation == self.orientation:
            return self
        changes = ifd.Directory((self.exif_directory() or ifd.Directory("<")).order)
        changes.set(ORIENTATION, ifd.SHORT, [orientation])
        return self._with_tags(changes)

    def _with_tags(self, changes: ifd.Directory) -> "Metadata":
        """Set EXIF tags by appending a new first directory to the block, so that nothing in it moves."""
        old = self.exif_directory()
        return replace(
            self, exif=ifd.amended(self.exif, old, changes) if self.exif and old else exif_block(changes)
        )


def exif_block(directory: ifd.Directory) -> bytes:
    directory, opening = ifd.with_note_in_place(directory, 8)
    return ifd.header(directory.order, 8 + len(opening)) + opening + ifd.pack(directory, 8 + len(opening))


def orientation_only(orientation: int) -> Metadata:
    tag = ifd.Tag(ORIENTATION, ifd.SHORT, struct.pack("<H", orientation))
    return Metadata(exif=exif_block(ifd.Directory("<", [tag])) if orientation != 1 else None)


def bare_exif(block: bytes | memoryview | None) -> bytes | None:
    return bytes(block).removeprefix(EXIF_PREFIX) if block else None


def exif_in_box(content: bytes) -> bytes | None:
    """Return the EXIF block in a box of AVIF, HEIC or JPEG XL, which starts with an offset to the block."""
    return content[4 + int.from_bytes(content[:4]) :] or None


def box_of_exif(exif: bytes | None) -> bytes | None:
    return exif and bytes(4) + exif


def unusual_cicp(primaries: int, transfer: int) -> tuple[int, int] | None:
    """Return the codes, or None if viewers show them as sRGB (sRGB, BT.709, BT.601 and "unspecified")."""
    return None if primaries in (1, 2) and transfer in (1, 2, 6, 13) else (primaries, transfer)


def dpi_of(directory: ifd.Directory) -> tuple[float, float] | None:
    unit = _UNITS_PER_INCH.get(directory.number(RESOLUTION_UNIT, 2))
    x, y = directory.numbers(X_RESOLUTION), directory.numbers(Y_RESOLUTION)
    if unit is None or len(x) != 2 or len(y) != 2 or not all(0 < part < 2**32 for part in x + y):
        return None
    return unit * x[0] / x[1], unit * y[0] / y[1]


def set_dpi(directory: ifd.Directory, dpi: tuple[float, float]) -> None:
    for code, value in zip((X_RESOLUTION, Y_RESOLUTION), dpi, strict=True):
        ratio = Fraction(min(value, 2**31)).limit_denominator(max(1, int(2**20 / max(value, 1))))
        directory.set(code, ifd.RATIONAL, ratio.as_integer_ratio())
    directory.set(RESOLUTION_UNIT, ifd.SHORT, [2])


def dpi_from_metric(x: int, y: int) -> tuple[float, float] | None:
    """Convert whole pixels per metre to DPI. A near miss is rounded, as they cannot express 300 dpi."""

    def dpi(per_metre: int) -> float:
        exact = per_metre * 0.0254
        return round(exact) if round(exact) and abs(exact - round(exact)) < 0.0254 else exact

    return (dpi(x), dpi(y)) if x > 0 and y > 0 else None


def metric_from_dpi(dpi: tuple[float, float] | None) -> tuple[int, ...]:
    return tuple(min(round(value / 0.0254), 2**31 - 1) for value in dpi or (0, 0))


def decoded_text(data: bytes | memoryview) -> str:
    """Decode text of unknown encoding as UTF-8, or as Latin-1 if that fails."""
    try:
        return bytes(data).decode().rstrip("\0")
    except UnicodeDecodeError:
        return bytes(data).decode("latin-1").rstrip("\0")
