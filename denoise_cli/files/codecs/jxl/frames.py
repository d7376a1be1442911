"""JPEG XL's frames, coded by libjxl so that they fit behind the source's own header and profile."""

from contextlib import suppress
from dataclasses import replace

import imagecodecs
import numpy as np

from denoise_cli.files.codecs.jxl.header import (
    FLOAT32,
    SIGNATURE,
    UINT16,
    Header,
    colour_field,
    parse,
    shrunk,
)
from denoise_cli.files.errors import FileError, UnsupportedError
from denoise_cli.files.metadata import boxes
from denoise_cli.files.samples import by_strips, rescaled

_EFFORT = 5
_LONGEST_PROFILE = 1 << 14  # once compressed


def codestream(data: bytes) -> bytes:
    if data.startswith(SIGNATURE):
        return data
    parts = boxes.split(data)
    return b"".join(part[4 * (kind == b"jxlp") :] for kind, part in parts if kind in (b"jxlc", b"jxlp"))


def is_lossy(data: bytes) -> bool:
    with suppress(UnsupportedError):
        return parse(codestream(data)).is_xyb
    return False


def encoded(
    samples: np.ndarray, quality: int | None, bits: int | None = None, effort: int = _EFFORT
) -> bytes:
    """Without loss if `quality` is None. libjxl is told that samples of more than 8 bits are linear light."""
    # cjxl's scale, on which 90 is a difference that can just be seen.
    distance = None if quality is None else 0.1 + (100 - quality) * 0.09
    return imagecodecs.jpegxl_encode(
        np.ascontiguousarray(samples, samples.dtype.newbyteorder("=")),
        distance=distance,
        lossless=quality is None,
        effort=effort,
        bitspersample=bits,
        numthreads=1,
    )


def decoded(stream: bytes) -> np.ndarray:
    return imagecodecs.jpegxl_decode(stream, keeporientation=True, numthreads=1)


def is_wide(header: Header) -> bool:
    """Whether it is lossy and not plain sRGB. It is then handled as floats on sRGB's curve, not clipped."""
    return header.is_xyb and (header.cicp != (1, 13) or header.has_tone_mapping)


def decoded_wide(header: Header, frames: bytes) -> np.ndarray:
    return decoded(
        replace(header, depth_field=FLOAT32, colour_field=colour_field(header.is_grey)).packed() + frames
    )


def alpha_codes(header: Header, frames: bytes) -> np.ndarray:
    """Alpha of another depth than the colours', as it is stored. imagecodecs gives it in theirs."""
    assert header.alpha_bits
    deep = replace(header, depth_field=UINT16, colour_field=colour_field(header.is_grey))
    return rescaled(decoded(deep.packed() + frames)[..., -1], 65535, 2**header.alpha_bits - 1)


def frames_for(header: Header, pixels: np.ndarray, alpha: np.ndarray | None, quality: int | None) -> bytes:
    """Of samples as they were decoded, but that alpha of another depth is given by its `alpha_codes`."""
    bits = None if header.is_float else header.bits
    if quality is not None and (pixels.dtype != np.uint8 or header.bits != 8 or header.has_finer_alpha):
        white = np.float32(1 if pixels.dtype.kind == "f" else 2**header.bits - 1)
        pixels, bits = by_strips(lambda strip: _linear(strip / white), np.float32, pixels), None
        alpha = None if alpha is None else _as_stored(header, alpha)
    elif header.has_finer_alpha:  # A lossless frame holds plain integers, which only the header scales.
        pixels, bits = pixels.astype(np.uint16), 16
    elif header.alpha_bits and pixels.dtype == np.float16:  # The encoder would round the codes as floats.
        pixels, bits = pixels.view(np.uint16), 16
    if alpha is not None:
        if pixels.dtype.kind == "f" and alpha.dtype.kind == "u":
            # Floats are stored by their bits, which the header then reads as its own kind.
            alpha = alpha.astype(f"u{pixels.itemsize}").view(pixels.dtype)
        pixels = np.dstack([pixels, alpha])
    coded = codestream(encoded(pixels, quality, bits))
    return coded[parse(coded).length :]


def frames_start(header: Header, stream: bytes) -> int:
    """A profile's compressed length is stored nowhere, so find the first place at which frames decode."""
    if not header.has_profile:
        return header.length
    opening = shrunk(stream[:_LONGEST_PROFILE])
    tiny = parse(opening)
    frames = b"".join(_blank(header, *size) for size in (tiny.preview, (tiny.width, tiny.height)) if size)
    for start in range(header.length, len(opening)):
        with suppress(imagecodecs.JpegxlError, RuntimeError, ValueError):
            decoded(opening[:start] + frames)
            return start
    if len(stream) <= _LONGEST_PROFILE:
        raise FileError("the file is damaged (its ICC profile cannot be decoded)")
    raise UnsupportedError(
        "a JPEG XL file whose ICC profile is damaged, or over 16 KB packed, is not supported"
    )


def _blank(header: Header, width: int, height: int) -> bytes:
    dtype = f"f{header.bits // 8}" if header.is_float else "u1" if header.bits <= 8 else "u2"
    blank = np.zeros((height, width, (1 if header.is_grey else 3) + header.has_alpha), dtype)
    coded = codestream(
        encoded(blank, 50 if header.is_xyb else None, None if header.is_float else header.bits, 1)
    )
    return coded[parse(coded).length :]


def _linear(values: np.ndarray) -> np.ndarray:
    size = np.abs(values, dtype=np.float32)
    return np.copysign(np.where(size > 0.04045, ((size + 0.055) / 1.055) ** 2.4, size / 12.92), values)


def _as_stored(header: Header, alpha: np.ndarray) -> np.ndarray:
    """As unsigned integers."""
    if header.alpha_bits or alpha.dtype.kind == "u":
        return alpha
    if header.is_float:
        return alpha.astype(f"f{header.bits // 8}").view(f"u{header.bits // 8}")
    return np.rint(alpha * (2**header.bits - 1)).astype(np.uint16)
