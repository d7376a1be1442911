"""PNG and animated PNG."""

from denoise_cli.files.codecs.png.reading import read
from denoise_cli.files.codecs.png.writing import capacity, write

__all__ = ["capacity", "read", "write"]
