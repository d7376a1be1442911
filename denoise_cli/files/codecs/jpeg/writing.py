"""Writing JPEG."""

import io
from dataclasses import replace
from typing import BinaryIO

import imagecodecs
import numpy as np

from denoise_cli.files.codecs.contract import Capacity, Options
from denoise_cli.files.codecs.jpeg.reading import Native
from denoise_cli.files.codecs.jpeg.segments import ADOBE, EXIF, JFIF, segments_for, split
from denoise_cli.files.errors import blamed_on
from denoise_cli.files.picture import Picture, Plane
from denoise_cli.pixels.color import YCBCR
from denoise_cli.pixels.strips import strips

DEFAULT_QUALITY = 95

_PILLOW_SAMPLINGS = {(1, 1): 0, (2, 1): 1, (2, 2): 2}
_YCCK_SEGMENT = ADOBE.with_data(b"\0\x64\0\0\0\0\2")  # Version 100, no flags, and colour transform 2.


def capacity(picture: Picture, first: Plane, options: Options) -> Capacity:
    return Capacity(
        "JPEG",
        (first.white if picture.native else 255,),
        models=("grey", "rgb", "cmyk"),
        alpha="none",
        metadata=("exif", "icc", "xmp", "iptc", "dpi", "comment"),
        longest_side=65500,
    )


def write(picture: Picture, target: BinaryIO, options: Options) -> None:
    plane = next(picture.planes())
    native = picture.native if isinstance(picture.native, Native) else Native()
    if picture.native is None or options.strip:
        native = replace(native, segments=list(segments_for(picture.metadata, options)), appendix=None)
    source_bytes = 0 if native.is_lossless else native.coded_bytes
    budget = options.budget(source_bytes, max(native.quality, DEFAULT_QUALITY), native.quality)
    with blamed_on("cannot be encoded as JPEG"):
        coded = budget.fit_image(
            plane.pixels, lambda pixels, quality: _encoded(replace(plane, pixels=pixels), native, quality)
        )
    # The encoder's own JFIF segment gives way to ours; its Adobe segment says how the colours are coded.
    first = next(split(coded))
    is_ycbcr = first.is_a(JFIF)
    kept = [
        segment for segment in native.segments if is_ycbcr or plane.model == "cmyk" or not segment.is_a(JFIF)
    ]
    if is_ycbcr and not any(segment.is_a(JFIF) or segment.is_a(EXIF) for segment in kept):
        kept.insert(0, first)
    scans, trailer = memoryview(coded)[first.end if is_ycbcr else 2 :], b""
    if native.appendix:
        kept, trailer = native.appendix.behind(kept, len(scans))
    target.writelines([coded[:2], *(segment.packed() for segment in kept), scans, trailer])


def _encoded(plane: Plane, native: Native, quality: int) -> bytes:
    samples = plane.samples().astype(np.uint8 if plane.white < 256 else np.uint16, copy=False)
    settings: dict[str, object] = {"bitspersample": plane.white.bit_length()}
    if plane.model == "cmyk" and native.is_ycck and native.sampling == (1, 1) and not native.is_lossless:
        # imagecodecs halves YCCK's chroma whatever it is asked, so it gets four plain components instead.
        coded = imagecodecs.jpeg8_encode(_ycck(samples, plane.white), quality, optimize=True, **settings)
        return coded[:2] + _YCCK_SEGMENT.packed() + coded[2:]
    if plane.model == "cmyk":
        samples = plane.white - samples
        settings |= {"colorspace": "cmyk", "outcolorspace": "ycck" if native.is_ycck else "cmyk"}
    if native.is_lossless:
        return imagecodecs.jpeg8_encode(samples, lossless=True, **settings)
    coded = imagecodecs.jpeg8_encode(samples, quality, subsampling=native.sampling, optimize=True, **settings)
    # Only Pillow writes progressive files, and only those that fit its buffer.
    room = max(1 << 16, plane.size[0] * plane.size[1] * (2 if quality >= 95 else 1))
    is_usual = plane.white == 255 and not native.is_ycck and native.sampling in _PILLOW_SAMPLINGS
    if not (native.is_progressive and is_usual and len(coded) < 0.9 * room):
        return coded
    from PIL import Image

    mode = {"grey": "L", "rgb": "RGB", "cmyk": "CMYK"}[plane.model]
    buffer, sampling = io.BytesIO(), _PILLOW_SAMPLINGS[native.sampling]
    image = Image.frombytes(mode, plane.size, plane.samples().data)
    image.save(buffer, "JPEG", quality=quality, subsampling=sampling, progressive=True)
    return buffer.getvalue()


def _ycck(inks: np.ndarray, white: int) -> np.ndarray:
    """Convert C, M and Y as if they were R, G and B, and invert K, as Adobe's YCCK does."""
    stored, middle = white - inks, (white + 1) // 2
    for rows in strips(inks):
        mixed = inks[rows, :, :3] @ YCBCR.T + (0, middle, middle)
        stored[rows, :, :3] = np.rint(mixed).clip(0, white)
    return stored
