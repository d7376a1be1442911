"""JPEG. libjpeg-turbo codes the pixels; the segments around them and what follows them are carried over."""

from denoise_cli.files.codecs.jpeg.reading import read
from denoise_cli.files.codecs.jpeg.writing import capacity, write

__all__ = ["capacity", "read", "write"]
