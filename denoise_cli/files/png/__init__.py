"""PNG and animated PNG."""

from denoise_cli.files.png.reading import read
from denoise_cli.files.png.writing import capacity, write

__all__ = ["capacity", "read", "write"]
