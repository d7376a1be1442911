import io
import itertools
import struct
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image, ImageCms

from denoise_cli.files.codecs.table import sniff
from denoise_cli.files.errors import FileError
from denoise_cli.files.reading import open_picture
from denoise_cli.files.writing import write_masks
from tests.files.helpers import (
    ADOBE_RGB,
    FORMATS,
    SRGB,
    XMP,
    by_numpy,
    by_pillow,
    by_tifffile,
    camera_exif,
    converted,
    distance,
    opened,
    planes_of,
    rewritten,
    shown,
)
from tests.pictures import ramps, random_samples

WITH_METADATA = ("png", "jpeg", "tiff", "webp", "avif", "heif")


@cache
def photo(format, orientation=6):
    opened(by_pillow(ramps(), "PNG"))  # Registers HEIC with Pillow.
    if format == "npy":
        return by_numpy(ramps())
    options = {"exif": camera_exif(orientation), "icc_profile": ADOBE_RGB, "xmp": XMP, "dpi": (300, 300)}
    if format == "tiff":
        exif = Image.Exif()
        exif.load(options["exif"])
        exif[700] = options.pop("xmp")
        options["exif"] = exif
    options |= {"quality": 95} if format in ("jpeg", "webp", "avif", "heif") else {}
    return by_pillow(ramps(), "PPM" if format == "pnm" else format, **options)


def as_srgb(data):
    pixels = shown(data)
    if data.startswith(b"\x93NUMPY") or not (profile := opened(data).info.get("icc_profile")):
        return pixels
    srgb = ImageCms.createProfile("sRGB")
    return np.asarray(ImageCms.profileToProfile(Image.fromarray(pixels), io.BytesIO(profile), srgb))


@pytest.mark.parametrize(("source", "target"), list(itertools.product(FORMATS, repeat=2)))
@pytest.mark.parametrize("strip", [False, True])
def test_every_pair_of_formats_looks_the_same(source, target, strip, capfd):
    result, warnings = converted(photo(source), target, strip=strip)
    assert sniff(result[:256]) == target
    look = shown if target == "npy" else as_srgb
    assert distance(look(result), look(photo(source))) < (5 if target == "gif" else 3)
    assert capfd.readouterr().err == ""
    if source not in WITH_METADATA:
        return
    if target not in WITH_METADATA:
        assert warnings and b"Model 7" not in result
        return
    image = opened(result)
    exif = image.getexif()
    assert warnings == [] and image.info["icc_profile"] == ADOBE_RGB
    if strip:
        assert b"Model 7" not in result and b"xmpmeta" not in result and exif.get(274, 1) == 1
    else:
        assert (exif[272], exif.get_ifd(0x8769)[0x8827], exif.get_ifd(0x8825)[1]) == ("Model 7", 3200, "N")
        assert (XMP in result) == (XMP in photo(source))


@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize("target", ["bmp", "avif", "heif", "tiff"])
def test_every_orientation(orientation, target):
    source = by_pillow(ramps(), "PNG", exif=camera_exif(orientation))
    result, _ = converted(source, target)
    assert distance(shown(result), shown(source)) < 2
    assert distance(shown(converted(result, "png", strip=True)[0]), shown(source)) < 2


@pytest.mark.parametrize("middle", [*WITH_METADATA, "bmp"])
def test_dpi_travels(middle):
    source = by_pillow(ramps(), "PNG", dpi=(300, 150))
    assert opened(rewritten(rewritten(source, middle), "jpeg")).info["dpi"] == (300, 150)


@pytest.mark.parametrize("format", FORMATS)
@pytest.mark.parametrize("shape", [(1, 1), (1, 9), (9, 1), (1, 1, 3), (3, 3, 3), (2, 5, 1)])
def test_tiny_images(format, shape):
    result, _ = converted(by_numpy(np.full(shape, 90, "u1")), format)
    (plane,) = planes_of(result)
    assert plane.pixels.shape[:2] == shape[:2] and np.abs(plane.pixels.astype(int) - 90).max() <= 2


@pytest.mark.parametrize("format", FORMATS)
def test_threads_give_the_same_bytes(format):
    with ThreadPoolExecutor(3) as pool:
        assert len(set(pool.map(lambda source: converted(source, format)[0], [photo("jpeg")] * 3))) == 1


def test_depth_is_reduced_with_a_warning():
    result, warnings = converted(imagecodecs.png_encode(ramps().astype("u2") * 257), "bmp")
    assert np.array_equal(shown(result), ramps()) and "reduced to 8 bits" in warnings[0]


def test_ten_bits_are_spread_over_sixteen():
    result, warnings = converted(b"P5 2 1 1023 \x03\xff\0\0", "png")
    assert imagecodecs.png_decode(result).tolist() == [[65535, 0]] and "scaled" in warnings[0]


def test_alpha_is_flattened_on_white_with_a_warning_unless_it_is_opaque():
    result, warnings = converted(by_pillow(np.array([[[0, 0], [0, 51], [9, 255]]], "u1"), "PNG"), "pnm")
    assert np.asarray(opened(result)).tolist() == [[255, 204, 9]] and "transparency" in warnings[0]
    rewritten(by_pillow(Image.fromarray(ramps()).convert("RGBA"), "PNG"), "jpeg")


def test_cmyk_becomes_rgb_with_a_warning():
    inks = Image.frombytes("CMYK", (5, 4), random_samples(4, 5, 4).tobytes())
    result, warnings = converted(by_pillow(inks, "TIFF"), "png")
    assert distance(shown(result), np.asarray(inks.convert("RGB"))) < 1 and "CMYK" in warnings[0]
    assert opened(rewritten(by_pillow(inks, "TIFF"), "jpeg")).mode == "CMYK"


def press_profile():
    """A CMYK profile whose table gives a Lab colour for each of the 16 mixes of solid inks."""
    inks = np.indices((2,) * 4).reshape(4, -1).T
    lab = np.array([255, 128, 128]) + inks @ [[-40, -30, -30], [-40, 40, 0], [-10, 0, 50], [-165, 0, 0]]
    matrix, ramp = (np.eye(3) * 65536).astype(">i4").tobytes(), bytes(range(256))
    table = (
        b"mft1" + bytes([0, 0, 0, 0, 4, 3, 2, 0]) + matrix + ramp * 4 + lab.astype("u1").tobytes() + ramp * 3
    )
    header = struct.pack(">I4xI12s12x4s88x", 144 + len(table), 0x02100000, b"prtrCMYKLab ", b"acsp")
    return header + struct.pack(">I4sII", 1, b"A2B0", 144, len(table)) + table


def test_inks_are_converted_by_their_profile():
    inks = Image.frombytes("CMYK", (5, 4), random_samples(4, 5, 4).tobytes())
    result, _ = converted(by_pillow(inks, "TIFF", icc_profile=press_profile()), "png")
    settings = {"renderingIntent": 1, "outputMode": "RGB", "flags": ImageCms.Flags.BLACKPOINTCOMPENSATION}
    expected = ImageCms.profileToProfile(inks, io.BytesIO(press_profile()), io.BytesIO(SRGB), **settings)
    assert distance(shown(result), np.asarray(expected)) < 1
    assert "icc_profile" not in opened(result).info


def test_a_grey_profile_is_applied_where_grey_must_become_rgb():
    linear = imagecodecs.cms_profile("gray", gamma=1.0)
    result, _ = converted(by_pillow(np.full((4, 4), 55, "u1"), "PNG", icc_profile=linear), "webp")
    assert "icc_profile" not in opened(result).info and np.abs(shown(result) - 128.0).max() <= 1


@pytest.mark.parametrize(
    ("values", "dtype", "expected"),
    [
        ([0, 0.2, 0.4, 0.6, 1, 1.1], "f4", [0, 13107, 26214, 39321, 65535, 65535]),
        ([np.nan, 20.4, 30, 100, 255, -3], "f8", [0, 20, 30, 100, 255, 0]),
        ([0, 1000, 40000], "i4", [0, 1000, 40000]),
        ([False, True], "?", [0, 255]),
    ],
)
def test_other_types_go_to_the_usual_range_that_holds_them(values, dtype, expected):
    result, warnings = converted(by_numpy(np.array([values], dtype)), "png")
    assert imagecodecs.png_decode(result).tolist() == [expected]
    assert bool(warnings) == (dtype != "?")


@pytest.mark.parametrize(
    ("array", "format", "cause"),
    [
        (random_samples(3, 9, 11), "png", "3 pages"),
        (random_samples(20, 20, 7), "jpeg", "7 bands"),
        (random_samples(9, 11, dtype="i2"), "png", "range"),
        (random_samples(9, 11, dtype="f4") / 30, "png", "range"),
        (random_samples(9, 11, dtype="u2", top=255), "jpeg", "black"),
        (random_samples(1, 17000), "webp", "16383"),
    ],
)
def test_losing_most_of_the_data_is_refused_before_the_work(array, format, cause):
    with pytest.raises(FileError, match=cause):
        converted(by_numpy(array), format, lambda plane: pytest.fail("the work was begun"))


@pytest.mark.parametrize("shape", [(2, 3, 9, 11), (2, 9, 11, 3), (9, 11, 4), (20, 20, 7), (2, 9, 11, 2)])
def test_arrays_go_to_tiff_and_back(shape):
    array = random_samples(*shape, dtype="f4")
    as_tiff = rewritten(by_numpy(array), "tiff")
    assert np.array_equal(tifffile.imread(io.BytesIO(as_tiff)), array)
    assert rewritten(as_tiff, "npy") == by_numpy(array)


def test_what_a_format_has_no_place_for_is_named():
    source = by_tifffile(ramps(), extratags=[(33550, "d", 3, (1.0, 1.0, 0.0))], resolution=(300, 300))
    assert converted(source, "gif")[1][0] == "dropped, as GIF has no place for it: DPI, GeoTIFF tags"


@pytest.mark.parametrize("format", FORMATS)
def test_the_transforms_own_error_is_not_disguised(format):
    with pytest.raises(ZeroDivisionError):
        converted(photo(format), transform=lambda plane: 1 / 0)


def test_masks_lie_over_their_picture():
    mask, buffer = random_samples(32, 48, 3) > 200, io.BytesIO()
    with open_picture(photo("jpeg")) as picture:
        write_masks(picture, [mask], buffer, "png")
    assert np.array_equal(shown(buffer.getvalue()), np.rot90(mask, -1) * 255)


@pytest.mark.parametrize("count", [1, 3])
def test_masks_of_a_stack_are_a_stack(count):
    masks, buffer = random_samples(count, 9, 11) > 200, io.BytesIO()
    with open_picture(by_numpy(random_samples(count, 9, 11))) as picture:
        write_masks(picture, masks, buffer, "tiff")
    assert np.array_equal(tifffile.imread(io.BytesIO(buffer.getvalue())), masks.squeeze() * 255)
