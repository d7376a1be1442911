"""FITS, through the `fits` extra.

astropy parses the headers and codes the compressed tiles. Each unit is laid out here, so that its cards keep
their text and their order, and a cube is never held whole.
"""

from denoise_cli.files.codecs.fits.reading import read
from denoise_cli.files.codecs.fits.writing import capacity, write

__all__ = ["capacity", "read", "write"]
