"""JPEG XL's frames, coded by libjxl so that they fit behind the source's own header and profile."""

from contextlib import suppress
from dataclasses import replace

import imagecodecs
import numpy as np

from denoise_cli.files.codecs.jxl.header import FLOAT32, SIGNATURE, Header, colour_field, parse
from denoise_cli.files.errors import UnsupportedError
from denoise_cli.files.metadata import boxes
from denoise_cli.files.samples import by_strips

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


def frames_for(header: Header, pixels: np.ndarray, alpha: np.ndarray | None, quality: int | None) -> bytes:
    """Of samples as they were decoded."""
    bits = None if header.is_float else header.bits
    if quality is not None and (pixels.dtype != np.uint8 or header.bits != 8):
        white = np.float32(1 if pixels.dtype.kind == "f" else 2**header.bits - 1)
        pixels, bits = by_strips(lambda strip: _linear(strip / white), np.float32, pixels), None
        if alpha is not None:  # Floats are stored by their bits, which the header then reads as its own kind.
            alpha = _alpha_codes(header, alpha).astype(np.uint32).view(np.float32)
    coded = codestream(encoded(pixels if alpha is None else np.dstack([pixels, alpha]), quality, bits))
    return coded[parse(coded).length :]


def frames_start(header: Header, stream: bytes) -> int:
    """A profile's compressed length is stored nowhere, so find the first place at which frames decode."""
    if not header.has_profile:
        return header.length
    dtype = f"f{header.bits // 8}" if header.is_float else "u1" if header.bits <= 8 else "u2"
    count = (1 if header.is_grey else 3) + header.has_alpha
    blank = np.zeros((header.height, header.width, count), dtype)
    coded = codestream(
        encoded(blank, 50 if header.is_xyb else None, None if header.is_float else header.bits, 1)
    )
    frames = coded[parse(coded).length :]
    plain = replace(header, colour_field=colour_field(header.is_grey)).packed()
    for start in range(header.length, min(len(stream), _LONGEST_PROFILE)):
        with suppress(imagecodecs.JpegxlError, RuntimeError, ValueError):
            if decoded(stream[:start] + frames).shape == decoded(plain + stream[start:]).shape:
                return start
    raise UnsupportedError("a JPEG XL file with so large an ICC profile is not read")


def _linear(values: np.ndarray) -> np.ndarray:
    size = np.abs(values, dtype=np.float32)
    return np.copysign(np.where(size > 0.04045, ((size + 0.055) / 1.055) ** 2.4, size / 12.92), values)


def _alpha_codes(header: Header, alpha: np.ndarray) -> np.ndarray:
    if header.is_float:
        return alpha.astype(f"f{header.bits // 8}").view(f"u{header.bits // 8}")
    return np.rint(alpha * (2**header.bits - 1)) if alpha.dtype.kind == "f" else alpha
