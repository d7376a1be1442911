"""Test pictures, and the trip through our reader and writer."""

import io
import struct
import zlib

import imagecodecs
import numpy as np
import tifffile
from PIL import Image, ImageCms, ImageOps

from denoise_cli.files.reading import open_picture
from denoise_cli.files.writing import write_picture

FORMATS = ("png", "jpeg", "tiff", "webp", "avif", "bmp", "gif", "pnm", "npy", "heif")
SRGB = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
ADOBE_RGB = imagecodecs.cms_profile("adobergb")
XMP = b'<x:xmpmeta xmlns:x="adobe:ns:meta/"><note>caf\xc3\xa9</note></x:xmpmeta>'


def camera_exif(orientation=6):
    exif = Image.Exif()
    exif[274], exif[272] = orientation, "Model 7"
    exif.get_ifd(0x8769)[0x8827] = 3200
    exif.get_ifd(0x8825)[1] = "N"
    return exif.tobytes()


def by_pillow(image, format, **options):
    buffer = io.BytesIO()
    (Image.fromarray(image) if isinstance(image, np.ndarray) else image).save(buffer, format, **options)
    return buffer.getvalue()


def by_tifffile(array, **options):
    buffer = io.BytesIO()
    tifffile.imwrite(buffer, array, **options)
    return buffer.getvalue()


def by_numpy(array):
    buffer = io.BytesIO()
    np.save(buffer, array)
    return buffer.getvalue()


def with_chunk(png, kind, data):
    chunk = struct.pack(">I4s", len(data), kind) + data + struct.pack(">I", zlib.crc32(kind + data))
    return png[:33] + chunk + png[33:]


def opened(data):
    import pillow_heif

    pillow_heif.register_heif_opener()
    return Image.open(io.BytesIO(data))


def shown(data, mode="RGB"):
    """The pixels as a viewer shows them."""
    if data.startswith(b"\x93NUMPY"):
        return np.load(io.BytesIO(data))
    return np.asarray(ImageOps.exif_transpose(opened(data)).convert(mode))


def distance(a, b):
    assert a.shape == b.shape
    return np.abs(a.astype(float) - b).mean()


def planes_of(data):
    with open_picture(data) as picture:
        return list(picture.planes())


def converted(data, format=None, transform=None, **options):
    """The new file's bytes, and the warnings."""
    buffer = io.BytesIO()
    with open_picture(data) as picture:
        warnings = write_picture(picture, buffer, format or picture.format, transform, **options)
        return buffer.getvalue(), picture.warnings + warnings


def rewritten(data, format=None, transform=None, **options):
    """The new file's bytes, where there must be nothing to warn of."""
    result, warnings = converted(data, format, transform, **options)
    assert warnings == []
    return result


def upside_down(plane):
    """A change that shows whether exactly the colour samples went through the transform."""
    return plane.pixels[::-1].copy()
