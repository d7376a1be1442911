"""What each format's module provides, and what it is given."""

import logging
import math
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from importlib import import_module
from typing import BinaryIO, Literal, Protocol, cast

from denoise_cli.arguments import SampleType
from denoise_cli.files.codecs.quality import LOWEST_QUALITY, Budget
from denoise_cli.files.codecs.table import DEFAULT_MAX_PIXELS, FORMATS, FormatName
from denoise_cli.files.errors import FileError, TooLargeError, UnsupportedError
from denoise_cli.files.picture import Model, Picture, Plane

_STREAMED_ALLOWANCE = 100
_importing = threading.Lock()  # Codecs import each other's parts, which two threads could find half made.

# With no handler, Python would print these libraries' remarks about odd files on stderr.
for _library in ("imagecodecs", "tifffile", "PIL", "imageio"):
    logging.getLogger(_library).addHandler(logging.NullHandler())


@dataclass(frozen=True)
class PixelLimit:
    most: int

    def check(self, width: int, height: int, planes: int = 1, channels: int = 1) -> None:
        """Refuse what a header promises for memory at one time. Every four channels count as a pixel."""
        if min(width, height, planes, channels) < 1:
            raise FileError("the image has no pixels")
        self._refuse_above(self.most, width * height * planes * -(-channels // 4))

    def check_stack(self, pixels: int) -> None:
        """Refuse the sum over planes that are read one at a time."""
        is_default = self.most == DEFAULT_MAX_PIXELS
        self._refuse_above(self.most * _STREAMED_ALLOWANCE if is_default else self.most, pixels)

    @staticmethod
    def _refuse_above(most: int, pixels: int) -> None:
        if pixels > most:
            error = TooLargeError(
                f"too large: {pixels:,} pixels, and the limit is {most:,} (see --max-pixels)"
            )
            error.pixels = pixels
            raise error


@dataclass(frozen=True)
class Options:
    """How to write, and the place for warnings about it."""

    format: FormatName
    quality: int | None = None
    strip: bool = False
    suffix: str = ""
    dtype: SampleType | None = None
    """Set if the planes may have another type than the source's."""
    keeps_size: bool = True
    """A lossy file is to stay near its source's size, unless `quality` is set."""
    replaces_source: bool = False
    provenance: str = ""
    """The method and the options that made the pixels, for a format that records them."""
    warnings: list[str] = field(default_factory=list)

    def warn(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(text)

    def lose(self, text: str) -> None:
        """Warn that a part of the source is not in the result; refuse if that would be the last of it."""
        if self.replaces_source and not self.strip:
            advice = "write a copy with -o, or add --strip"
            raise FileError(f"not replaced, as the result is incomplete ({text}); {advice}")
        self.warn(text)

    def budget(self, source_bytes: float, highest: int, lowest: int = LOWEST_QUALITY) -> Budget:
        """For a source that spent so much on its pixels; 0 if it is of another format."""
        if self.quality is None and self.keeps_size and source_bytes:
            return Budget(source_bytes, highest, lowest)
        return Budget(math.inf, self.quality or highest, self.quality or highest)


@dataclass(frozen=True)
class Capacity:
    """What a format can hold. A picture is converted to fit before its writer sees it."""

    name: str
    whites: tuple[int, ...] = (255,)
    """The ranges of unsigned samples, rising; empty for any."""
    types: tuple[SampleType, ...] = ("uint8",)
    """Those that `--dtype` may ask for."""
    any_type: bool = False
    """Whether signed, 32-bit and float samples fit."""
    only_floats: bool = False
    models: tuple[Model, ...] = ("grey", "rgb")
    alpha: Literal["full", "binary", "none"] = "full"
    metadata: tuple[str, ...] = ()
    """Names of the fields of `Metadata`."""
    pages: Literal["any", "alike", "none"] = "none"
    animation: bool = False
    turns_itself: bool = False
    """Its writer sees to the orientation, also under `--strip`."""
    longest_side: int = 2**31 - 1


class Codec(Protocol):
    """A format's module."""

    def read(self, file: BinaryIO, limit: PixelLimit) -> Picture:
        """Check the file's structure and size, and leave the decoding to `Picture.planes`."""

    def capacity(self, picture: Picture, first: Plane, options: Options) -> Capacity:
        """What the format can hold of this picture, whose first plane is given."""

    def write(self, picture: Picture, target: BinaryIO, options: Options) -> None:
        """Write a picture that fits. `picture.planes` is called once."""


def reader_for(format: FormatName, parts: Sequence[str] = ()) -> Callable[[BinaryIO, PixelLimit], Picture]:
    """`parts` are the names of the layers or extensions that are to be its planes."""
    read: Callable[..., Picture] = codec_for(format).read
    return partial(read, wanted=parts) if FORMATS[format].has_parts else read


def codec_for(format: FormatName) -> Codec:
    """Imported only now, so that a command pays for no library that it does not use."""
    row = FORMATS[format]
    try:
        with _importing:
            return cast(Codec, import_module(f"{__package__}.{row.module or format}"))
    except ImportError as error:
        if not row.extra:
            raise
        cause = f"{row.label} needs the {row.extra} extra: pip install 'denoise-cli[{row.extra}]'"
        raise UnsupportedError(cause) from error
