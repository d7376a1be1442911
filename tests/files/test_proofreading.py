"""`--in-place` reads its result back: a faulty writer is caught, and a format's own rounding is not."""

import io
from dataclasses import replace

import numpy as np
import OpenEXR
import pytest
import tifffile
from astropy.io import fits
from PIL import Image

from denoise_cli.files.codecs import npy, pnm, tiff
from denoise_cli.files.codecs.contract import codec_for
from denoise_cli.files.errors import FileError
from tests.cli.support import files_in
from tests.files.helpers import FORMATS, by_numpy, by_pillow, by_tifffile, camera_exif, converted, upside_down
from tests.files.test_exr import by_openexr, rgb
from tests.files.test_fits import by_astropy
from tests.pictures import noisy

COLOUR = noisy()
GREY = COLOUR[..., 1]
ALPHA = np.dstack([COLOUR, GREY[::-1]])
LOSSLESS = ("png", "tiff", "bmp", "pnm", "npy", "fits", "jp2", "jxl", "tga", "webp")


def darker(plane):
    return (plane.pixels * 0.7).astype(plane.pixels.dtype)


def spoil(monkeypatch, codec, fault):
    """Make a writer write each plane as `fault` changes it."""
    write = codec.write
    monkeypatch.setattr(
        codec, "write", lambda it, *rest: write(replace(it, planes=lambda: map(fault, it.planes())), *rest)
    )


def one_step_off(plane):
    pixels = plane.pixels.copy()
    pixels[-1, -1] ^= 1
    return replace(plane, pixels=pixels)


@pytest.mark.parametrize("format", LOSSLESS)
def test_one_wrong_pixel_is_found_in_a_lossless_file(monkeypatch, format):
    source = converted(by_numpy(COLOUR), format)[0]
    spoil(monkeypatch, codec_for(format), one_step_off)
    with pytest.raises(FileError, match=r"not replaced.*pixels differ"):
        converted(source, transform=upside_down, replaces_source=True)


@pytest.mark.parametrize(
    ("source", "format", "fault", "words"),
    [
        (by_pillow(GREY, "JPEG"), "jpeg", {"pixels": GREY[1:].copy()}, "64x47x1 uint8, not 64x48x1"),
        (by_pillow(GREY, "PNG"), "png", {"pixels": GREY.astype("u2")}, "uint16, not"),
        (by_pillow(ALPHA, "PNG"), "png", {"alpha": None}, "pixels differ"),
    ],
    ids=["size", "type", "alpha"],
)
def test_a_wrong_layout_is_found(monkeypatch, source, format, fault, words):
    spoil(monkeypatch, codec_for(format), lambda plane: replace(plane, **fault))
    with pytest.raises(FileError, match=words):
        converted(source, transform=upside_down, replaces_source=True)


def test_a_missing_page_and_a_cut_file_are_found(monkeypatch):
    monkeypatch.setattr(
        pnm, "write", lambda it, file, _: file.write(by_pillow(next(it.planes()).pixels, "PPM"))
    )
    with pytest.raises(FileError, match=r"1 plane\(s\), not 2"):
        converted(by_pillow(GREY, "PPM") * 2, transform=upside_down, replaces_source=True)
    monkeypatch.setattr(npy, "write", lambda it, file, _: file.write(by_numpy(GREY)[:-9]))
    with pytest.raises(FileError, match=r"not replaced.*truncated"):
        converted(by_numpy(GREY), transform=upside_down, replaces_source=True)


def test_the_source_stays_when_the_result_is_faulty(denoise, monkeypatch):
    tifffile.imwrite("a.tif", stack := np.stack([GREY] * 5), photometric="minisblack")
    spoil(monkeypatch, tiff, one_step_off)
    assert denoise("fpo-itv", "a.tif", "--in-place").refused(1, "a.tif", "not replaced", "faulty")
    assert files_in() == ["a.tif"] and np.array_equal(tifffile.imread("a.tif"), stack)
    monkeypatch.setattr(tiff, "write", tiff.writing.write)
    assert denoise("fpo-itv", "a.tif", "--in-place").code == 0
    assert tifffile.imread("a.tif").std() < stack.std()


def with_thumbnail():
    buffer = io.BytesIO()
    with tifffile.TiffWriter(buffer) as file:
        file.write(GREY.astype("u2") * 257, metadata=None)
        file.write(GREY[::4, ::4], subfiletype=1, metadata=None)
    return buffer.getvalue()


def with_blank():
    return fits.PrimaryHDU(GREY.astype("i2"), fits.Header({"BLANK": 0, "BSCALE": 0.5}))


GOOD = {
    **{format: lambda format=format: converted(by_numpy(COLOUR), format)[0] for format in (*FORMATS, "hdr")},
    "1 bit": lambda: by_pillow(GREY > 99, "PNG"),
    "colour key": lambda: by_pillow(COLOUR, "PNG", transparency=tuple(int(it * 0.7) for it in COLOUR[0, 0])),
    "palette": lambda: by_pillow(Image.fromarray(COLOUR).quantize(200), "PNG"),
    "opaque alpha": lambda: by_pillow(np.dstack([COLOUR, GREY | 255]), "WEBP", lossless=True),
    "turned": lambda: by_tifffile(COLOUR, extratags=[(274, "H", 1, 6)]),
    "turned JPEG": lambda: by_pillow(COLOUR, "JPEG", exif=camera_exif()),
    "premultiplied": lambda: by_tifffile(np.minimum(ALPHA, ALPHA[..., 3:]), extrasamples=["assocalpha"]),
    "lossy WebP in TIFF": lambda: by_tifffile(
        COLOUR, compression="webp", compressionargs={"lossless": False}
    ),
    "lossy LERC": lambda: by_tifffile(GREY / 7, compression="lerc", compressionargs={"level": 0.3}),
    "rounded FITS": lambda: by_astropy(fits.PrimaryHDU(), fits.CompImageHDU(GREY.astype("f4") / 7)),
    "DWA": lambda: by_openexr({"compression": OpenEXR.DWAA_COMPRESSION}, rgb("")),
}


@pytest.mark.parametrize("strip", [False, True])
@pytest.mark.parametrize("kind", GOOD)
def test_a_good_result_is_let_through(kind, strip):
    source = GOOD[kind]()
    copy = converted(source, transform=darker, strip=strip)
    assert converted(source, transform=darker, strip=strip, replaces_source=True) == copy


@pytest.mark.parametrize(
    ("source", "dtype"),
    [
        (with_thumbnail(), "uint8"),
        (by_astropy(with_blank()), "float32"),
        (by_astropy(fits.PrimaryHDU(GREY.astype("f4")), fits.ImageHDU(GREY % 4)), "uint8"),
    ],
    ids=["thumbnail", "blank", "flags"],
)
def test_a_good_result_of_a_new_type_is_let_through(source, dtype):
    assert converted(source, dtype=dtype, replaces_source=True) == converted(source, dtype=dtype)
