"""Camera raw files. LibRaw decodes any file with a Bayer mosaic, and the output is always a DNG."""

from denoise_cli.files.codecs.dng.reading import read
from denoise_cli.files.codecs.dng.writing import capacity, write

__all__ = ["capacity", "read", "write"]
