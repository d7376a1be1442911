"""The interface that every codec module implements, and the limits and options that are passed to it."""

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
# Codecs import one another's modules, so without this lock a thread could see one half initialised.
_importing = threading.Lock()

# Without a handler, Python would print these libraries' warnings about unusual files to stderr.
for _library in ("imagecodecs", "tifffile", "PIL", "imageio"):
    logging.getLogger(_library).addHandler(logging.NullHandler())


@dataclass(frozen=True)
class PixelLimit:
    most: int

    def check(self, width: int, height: int, planes: int = 1, channels: int = 1) -> None:
        """Raise if the samples that must be in memory at once exceed the limit, or if there are none.

        Each group of up to four channels counts as one pixel.
        """
        if min(width, height, planes, channels) < 1:
            raise FileError("the image has no pixels")
        self._refuse_above(self.most, width * height * planes * -(-channels // 4))

    def check_stack(self, pixels: int) -> None:
        """Raise if the total size of a stack that is read one plane at a time exceeds the limit."""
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
    """The settings for writing a file, and the warnings collected while it is written."""

    format: FormatName
    quality: int | None = None
    strip: bool = False
    suffix: str = ""
    dtype: SampleType | None = None
    """The requested sample type. It is set if the planes' type may differ from the source's."""
    keeps_size: bool = True
    """Whether a lossy file should stay close to its source's size. Setting `quality` overrides this."""
    replaces_source: bool = False
    provenance: str = ""
    """The method and options that produced the pixels, for formats that record them."""
    warnings: list[str] = field(default_factory=list)

    def warn(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(text)

    def lose(self, text: str) -> None:
        """Warn that the output lacks part of the source; raise if it would replace the source.

        With `--strip` the loss is only a warning in both cases.
        """
        if self.replaces_source and not self.strip:
            advice = "write a copy with -o, or add --strip"
            raise FileError(f"not replaced, as the result is incomplete ({text}); {advice}")
        self.warn(text)

    def budget(self, source_bytes: float, highest: int, lowest: int = LOWEST_QUALITY) -> Budget:
        """Return the size budget and the quality range for a lossy encoder.

        `source_bytes` is the size of the source's compressed pixels, or 0 if it is in another format.
        """
        if self.quality is None and self.keeps_size and source_bytes:
            return Budget(source_bytes, highest, lowest)
        return Budget(math.inf, self.quality or highest, self.quality or highest)


@dataclass(frozen=True)
class Capacity:
    """What a format can hold. A picture is converted to fit before its writer sees it."""

    name: str
    whites: tuple[int, ...] = (255,)
    """The supported white levels of unsigned samples, in ascending order. Empty means any."""
    types: tuple[SampleType, ...] = ("uint8",)
    """The sample types that `--dtype` may request."""
    any_type: bool = False
    """Whether the format can store signed, 32-bit and float samples."""
    only_floats: bool = False
    models: tuple[Model, ...] = ("grey", "rgb")
    alpha: Literal["full", "binary", "none"] = "full"
    metadata: tuple[str, ...] = ()
    """The names of the `Metadata` fields that the format can store."""
    pages: Literal["any", "alike", "none"] = "none"
    animation: bool = False
    handles_orientation: bool = False
    """Whether the writer handles the orientation itself, even under `--strip`."""
    longest_side: int = 2**31 - 1


class Codec(Protocol):
    """The functions that a format's module provides."""

    def read(self, file: BinaryIO, limit: PixelLimit) -> Picture:
        """Check the file's structure and size, and leave the decoding to `Picture.planes`."""

    def capacity(self, picture: Picture, first: Plane, options: Options) -> Capacity:
        """Return what the format can store for this picture, given its first plane."""

    def write(self, picture: Picture, target: BinaryIO, options: Options) -> None:
        """Write a picture that has been converted to fit the format. `picture.planes` is called once."""


def reader_for(format: FormatName, parts: Sequence[str] = ()) -> Callable[[BinaryIO, PixelLimit], Picture]:
    """Return the format's read function. `parts` names the layers or extensions to read as planes."""
    read: Callable[..., Picture] = codec_for(format).read
    return partial(read, wanted=parts) if FORMATS[format].has_parts else read


def codec_for(format: FormatName) -> Codec:
    """Return the format's module. It is imported lazily, so a command loads only the libraries it uses."""
    row = FORMATS[format]
    try:
        with _importing:
            return cast(Codec, import_module(f"{__package__}.{row.module or format}"))
    except ImportError as error:
        if not row.extra:
            raise
        cause = f"{row.label} needs the {row.extra} extra: pip install 'denoise-cli[{row.extra}]'"
        raise UnsupportedError(cause) from error
