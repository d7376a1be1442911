"""Small raw files that tifffile writes, and their development by LibRaw."""

import io
import struct

import numpy as np
import rawpy
import tifffile

from denoise_cli.files.metadata import ifd
from tests.pictures import mosaic_of, portrait

BLACK, WHITE, RGGB = 256, 4095, (0, 1, 1, 2)
_MATRIX = 6722, -635, -963, -4287, 12460, 2028, -908, 2162, 5668
_DNG_TAGS = {
    50706: ("B", (1, 4, 0, 0)),
    50708: ("s", "Test Camera"),
    50714: ("H", (BLACK,)),
    50717: ("H", (WHITE,)),
    50721: ("2i", [part for each in _MATRIX for part in (each, 10000)]),
    50728: ("2I", (1, 2, 1, 1, 3, 5)),
    50778: ("H", (21,)),
}


def light(side=96):
    """In a sensor's values."""
    return BLACK + 6 * mosaic_of(portrait(side))


def exposed(clean=None, gain=8, seed=0):
    """With photon noise, of `gain` values for a photon, and read noise."""
    rng, above = np.random.default_rng(seed), (light() if clean is None else clean) - BLACK
    noisy = BLACK + gain * rng.poisson(above / gain) + rng.normal(0, gain, above.shape)
    return np.rint(noisy).clip(0, WHITE).astype("u2")


def _written(sites, tags, pattern, **options):
    side = int(len(pattern) ** 0.5)
    tags = {33421: ("H", (side, side)), 33422: ("B", pattern)} | tags
    extratags = [
        (code, tag[0], len(tag[1]) // (2 if tag[0][0] == "2" else 1), tag[1])
        for code, tag in tags.items()
        if tag
    ]
    settings = {"photometric": 32803, "subfiletype": 0, "metadata": None, "software": False} | options
    tifffile.imwrite(buffer := io.BytesIO(), sites, extratags=extratags, **settings)
    return buffer.getvalue()


def dng(sites=None, tags=None, pattern=RGGB, **options):
    """`tags` has a type and values by code, or None to leave a usual one out."""
    return _written(exposed() if sites is None else sites, _DNG_TAGS | (tags or {}), pattern, **options)


def nef(sites=None, model="NIKON D3000", tags=None):
    """An uncompressed one, of a camera whose colours LibRaw has in its tables."""
    names = {271: ("s", "NIKON CORPORATION"), 272: ("s", model), 50728: _DNG_TAGS[50728]}
    # That camera has a black of 0, and LibRaw takes its white from the 16 bits.
    values = (exposed() if sites is None else sites).clip(BLACK) - BLACK
    return _written(16 * values, names | (tags or {}), RGGB)


def amended(data, change):
    """With a new first directory at the end, which `change` has altered. The samples stay where they are."""
    first, data = directories(data)[0], data + bytes(len(data) % 2)
    change(first)
    return ifd.header(first.order, len(data)) + data[8:] + ifd.pack(first, len(data))


def with_a_shot(first):
    exif, place = ifd.Directory(first.order), ifd.Directory(first.order)
    exif.set(33434, ifd.RATIONAL, [1, 250])
    exif.set(36867, ifd.ASCII, b"2026:05:04 03:02:01\0")
    exif.set(42036, ifd.ASCII, b"50mm f/1.8\0")
    exif.set(37500, ifd.UNDEFINED, b"a note of the maker")
    place.set(1, ifd.ASCII, b"N\0")
    first.children |= {ifd.EXIF: [exif], ifd.GPS: [place]}
    first.set(315, ifd.ASCII, b"The Artist\0")


def opcodes(*each):
    """A list of them, from each one's code and parameters."""
    packed = (struct.pack(">4I", code, 0x01030000, 1, len(data)) + data for code, data in each)
    return "B", struct.pack(">I", len(each)) + b"".join(packed)


def directories(data):
    return list(ifd.DirectoryReader(io.BytesIO(data)).chain())


def tags_of(data):
    """As tifffile reads them, from the first directory and its children."""
    with tifffile.TiffFile(io.BytesIO(data)) as file:
        pages = file.pages[0], *(file.pages[0].pages or ())
        return {tag.code: tag.value for page in pages for tag in page.tags}


def samples_of(data):
    with rawpy.imread(io.BytesIO(data)) as raw:
        return raw.raw_image.copy()


def developed(data):
    with rawpy.imread(io.BytesIO(data)) as raw:
        settings = {"use_camera_wb": True, "no_auto_bright": True, "adjust_maximum_thr": 0}
        return raw.postprocess(**settings, output_bps=16) / 257
