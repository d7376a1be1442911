"""TIFF and BigTIFF, with ImageJ, OME and GeoTIFF.

tifffile decodes the pages and supplies the compressors. The file itself is laid out here, from the source's
own tags, since tifffile's writer can take neither EXIF directories nor a description as it is.
"""

from denoise_cli.files.codecs.tiff.reading import read
from denoise_cli.files.codecs.tiff.writing import capacity, write

__all__ = ["capacity", "read", "write"]
