"""DICOM frames in JPEG, JPEG-LS and JPEG 2000. These use imagecodecs, as pydicom would need plugins."""

import re

import imagecodecs
import numpy as np
from pydicom import Dataset, uid

from denoise_cli.files.codecs.jp2 import codestream
from denoise_cli.files.codecs.jpeg import damage, segments
from denoise_cli.files.errors import FileError, truncated

LOSSY_JPEG = (uid.JPEGBaseline8Bit, uid.JPEGExtended12Bit)
LOSSY = (*LOSSY_JPEG, uid.JPEGLSNearLossless, uid.JPEG2000, uid.HTJ2K)
WRITTEN = (uid.JPEGLossless, uid.JPEGLosslessSV1, uid.JPEGLSLossless, uid.JPEG2000Lossless)
SYNTAXES = (*LOSSY, *WRITTEN, uid.HTJ2KLossless, uid.HTJ2KLosslessRPCL)

_JPEG_END, _JPEG_SCAN, _JPEG_LS_START = b"\xff\xd9", b"\xff\xda", b"\xff\xd8\xff\xf7"
_YCBCR_MARK = re.compile(rb"JFIF\0|\0\x0eAdobe.{6}\x01", re.DOTALL)


def decoded(coded: bytes, syntax: uid.UID, dataset: Dataset) -> np.ndarray:
    shape = (dataset.Rows, dataset.Columns, dataset.SamplesPerPixel)
    dtype = np.dtype(f"{'i' if dataset.get('PixelRepresentation') else 'u'}{dataset.BitsAllocated // 8}")
    coded = coded.rstrip(b"\0\xff")  # Some writers pad each frame to a fixed size.
    if _JPEG_END not in coded[-8:]:
        raise truncated()
    # A fixed output buffer stops a frame that is larger than declared from allocating more memory.
    buffer = np.empty(np.prod(shape) * dtype.itemsize, np.uint8).data
    if syntax in uid.JPEG2000TransferSyntaxes:
        stream = codestream.inside(coded)
        grid = codestream.grid_of(stream)
        _check_shape((grid.height, grid.width, len(grid.depths)), shape)
        frame = codestream.decoded(stream)
    elif syntax in uid.JPEGLSTransferSyntaxes:
        frame = imagecodecs.jpegls_decode(coded, out=buffer)
    else:
        frame = imagecodecs.jpeg8_decode(coded, out=buffer, **_jpeg_colours(coded, syntax, dataset))
        damage.check(coded, list(segments.split(coded)))
    if frame.shape == (shape[2], *shape[:2]) != shape:  # JPEG-LS may store the colours as planes.
        frame = np.moveaxis(frame, 0, 2)
    _check_shape(np.atleast_3d(frame).shape, shape)
    if frame.itemsize > dtype.itemsize:
        raise FileError("the file is damaged (a frame has more bits than are allocated)")
    if frame.dtype.kind == "u" and dtype.kind == "i":  # The highest stored bit is the sign bit.
        spare = dataset.BitsAllocated - dataset.BitsStored
        extended = frame.astype(dtype) << spare >> spare
        return np.where(frame >> dataset.BitsStored, frame.astype(dtype), extended)
    return np.ascontiguousarray(frame, dtype)


def is_exact(coded: bytes, syntax: uid.UID) -> bool:
    """Return whether a frame is lossless, which the lossy JPEG 2000 and JPEG-LS syntaxes also allow."""
    if syntax in uid.JPEG2000TransferSyntaxes:
        return not codestream.is_irreversible(coded)
    # The scan header ends with NEAR, the error tolerance, and two more bytes.
    if syntax in uid.JPEGLSTransferSyntaxes:
        return next(it for it in segments.split(coded) if it.marker == segments.SCAN).data[-3] == 0
    return syntax not in LOSSY_JPEG


def encoded(frame: np.ndarray, syntax: uid.UID, bits: int, photometric: str) -> bytes:
    """Return the frame encoded losslessly in the given transfer syntax."""
    if frame.itemsize > 2:
        raise ValueError("more than 16 bits")
    if syntax == uid.JPEG2000Lossless:
        return codestream.encoded(
            frame, None, codecformat="j2k", bitspersample=bits, mct=photometric == "YBR_RCT"
        )
    words = np.ascontiguousarray(frame).view(f"u{frame.itemsize}")
    if syntax == uid.JPEGLSLossless:
        coded = imagecodecs.jpegls_encode(words)
        return coded[coded.index(_JPEG_LS_START) :]  # DICOM does not allow the SPIFF header.
    space = "rgb" if frame.ndim == 3 else None
    return imagecodecs.jpeg8_encode(
        words,
        lossless=True,
        predictor=1,
        bitspersample=8 * frame.itemsize,
        colorspace=space,
        outcolorspace=space,
    )


def _check_shape(found: tuple[int, ...], declared: tuple[int, ...]) -> None:
    if found != declared:
        raise FileError("the file is damaged (a frame's size differs from Rows and Columns)")


def _jpeg_colours(coded: bytes, syntax: uid.UID, dataset: Dataset) -> dict[str, str]:
    """Return the colour space arguments for the JPEG decoder.

    libjpeg assumes that three unmarked components are YCbCr, but DICOM follows PhotometricInterpretation.
    """
    if dataset.SamplesPerPixel != 3:
        return {}
    is_marked = _YCBCR_MARK.search(coded.partition(_JPEG_SCAN)[0])
    if syntax in LOSSY_JPEG and (is_marked or dataset.PhotometricInterpretation != "RGB"):
        return {"outcolorspace": "rgb"}
    return {"colorspace": "rgb", "outcolorspace": "rgb"}
