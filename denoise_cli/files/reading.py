"""Opening a file of any format."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from denoise_cli.files.errors import FileError, blamed_on
from denoise_cli.files.formats import DEFAULT_MAX_PIXELS, SNIFF_BYTES, sniff
from denoise_cli.files.picture import Picture, Plane


@contextmanager
def open_picture(source: Path | bytes, max_pixels: int = DEFAULT_MAX_PIXELS) -> Iterator[Picture]:
    with blamed_on("cannot be read"):
        data = source if isinstance(source, bytes) else source.read_bytes()
        format = sniff(data[:SNIFF_BYTES])
        if format is None:
            raise FileError("not an image")
        if format == "tiff":
            import tifffile

            pixels = tifffile.imread(io.BytesIO(data))
        else:
            import imagecodecs

            pixels = getattr(imagecodecs, f"{format}_decode")(data)
    yield Picture(format, 1, lambda: iter([Plane(pixels)]))
