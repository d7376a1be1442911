import io
import subprocess
import sys

import cv2
import imagecodecs
import numpy as np
import pillow_heif
import pytest
from PIL import Image

from denoise_cli.files.errors import FileError
from tests.files.helpers import (
    ADOBE_RGB,
    by_numpy,
    by_pillow,
    camera_exif,
    converted,
    distance,
    opened,
    planes_of,
    rewritten,
    shown,
    upside_down,
)
from tests.pictures import ramps, random_samples


def from_opencv(data):
    return cv2.imdecode(np.frombuffer(data, "u1"), cv2.IMREAD_UNCHANGED)


@pytest.mark.parametrize("channels", [3, 4])
def test_lossless_webp_stays_lossless(channels):
    samples = random_samples(20, 30, channels)
    source = by_pillow(samples, "WEBP", lossless=True, exact=True)
    assert np.array_equal(opened(rewritten(source)), samples)
    result, warnings = converted(source, quality=20)
    assert np.array_equal(opened(result), samples) and "--quality" in warnings[0]


@pytest.mark.parametrize("format", ["webp", "avif", "heif", "jpeg"])
@pytest.mark.parametrize("channels", [slice(3), 0], ids=["rgb", "grey"])
def test_quality_sets_the_size_and_the_default_is_high(format, channels):
    picture = (ramps() + random_samples(32, 48, 1, top=30))[..., channels]
    source = by_pillow(picture, "JPEG", quality=95)
    default, low = converted(source, format)[0], converted(source, format, quality=20)[0]
    assert len(low) < len(default)
    assert distance(shown(default), shown(source)) < 2 < distance(shown(low), shown(source))


@pytest.mark.parametrize(("format", "quality"), [("webp", 50), ("avif", 50), ("heif", None), ("bmp", None)])
@pytest.mark.parametrize("colors", [ramps(), ramps()[..., 0]], ids=["rgb", "grey"])
def test_alpha_is_exact_in_lossy_formats(format, quality, colors):
    alpha = random_samples(32, 48)
    result, _ = converted(by_pillow(np.dstack([colors, alpha]), "PNG"), format, quality=quality)
    assert np.array_equal(shown(result, "RGBA")[..., 3], alpha)
    assert np.array_equal(planes_of(result)[0].alpha, alpha)


@pytest.mark.parametrize("bits", [10, 12])
def test_deep_avif_keeps_its_depth_and_colour_tag(bits):
    samples = ramps().astype("u2") << bits - 8
    source = imagecodecs.avif_encode(samples, 95, bitspersample=bits, primaries=9, transfer=16, matrix=9)
    result = rewritten(source)
    assert distance(imagecodecs.avif_decode(result), samples) < 2 ** (bits - 8)
    assert b"nclx\0\x09\0\x10" in result
    assert b"cICP\x09\x10\0\1" in converted(result, "png")[0]


def test_deep_avif_holds_metadata():
    with_metadata = rewritten(by_pillow(ramps(), "PNG", exif=camera_exif(), icc_profile=ADOBE_RGB), "tiff")
    deep = converted(with_metadata, "png", lambda plane: plane.pixels.astype("u2") * 257)[0]
    result, warnings = converted(deep, "avif")
    assert imagecodecs.avif_decode(result).max() > 3000 and "12 bits" in warnings[0]
    assert (opened(result).info["icc_profile"], opened(result).getexif()[272]) == (ADOBE_RGB, "Model 7")


def test_lossless_avif_stays_lossless():
    samples = random_samples(20, 30, 3)
    assert np.array_equal(shown(rewritten(imagecodecs.avif_encode(samples, 100))), samples)


def test_heic_keeps_10_bits_and_every_image():
    samples, buffer = ramps(64, 80).astype("u2") * 256, io.BytesIO()
    file = pillow_heif.from_bytes("RGB;16", (80, 64), samples.tobytes())
    file.add_frombytes("RGB", (48, 32), ramps().tobytes())
    file.save(buffer, quality=95)
    first, second = pillow_heif.open_heif(rewritten(buffer.getvalue()), convert_hdr_to_8bit=False)
    assert (first.info["bit_depth"], second.info["bit_depth"]) == (10, 8)
    assert distance(np.asarray(first), samples) < 600 and distance(np.asarray(second), ramps()) < 3


def test_without_its_extra_heic_names_it():
    script = (
        "import sys; sys.modules['pillow_heif'] = None\n"
        "from denoise_cli.files.reading import open_picture\n"
        "open_picture(b'\\0\\0\\0\\x10ftypheic\\0\\0\\0\\0').__enter__()"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stderr.splitlines()[-1].endswith(
        "Error: HEIC needs the heif extra: pip install 'denoise-cli[heif]'"
    )


@pytest.mark.parametrize("mode", ["1", "L", "P", "RGB", "RGBA"])
def test_bmp(mode):
    source = by_pillow(
        Image.fromarray(random_samples(9, 11, 4)).convert("RGB" if mode == "P" else mode).convert(mode),
        "BMP",
        dpi=(300, 300),
    )
    result = rewritten(source)
    assert np.array_equal(from_opencv(result), from_opencv(source))
    assert opened(result).info["dpi"] == opened(source).info["dpi"]
    assert opened(result).mode == ("RGB" if mode == "P" else opened(source).mode)


def test_a_gif_of_256_colours_is_exact_and_more_are_warned_of():
    image = Image.fromarray(np.arange(256, dtype="u1").reshape(16, 16))
    image.putpalette((np.indices((4, 8, 8)).reshape(3, -1).T + 100).astype("u1").tobytes())
    source = by_pillow(image, "GIF", comment="hello")
    assert np.array_equal(shown(rewritten(source)), shown(source))
    assert opened(rewritten(source)).info["comment"] == b"hello"
    result, warnings = converted(by_pillow(ramps(), "PNG"), "gif")
    assert distance(shown(result), ramps()) < 4 and "256 colours" in warnings[0]


@pytest.mark.parametrize("options", [{}, {"transparency": 3}])
def test_a_grey_gif_is_one_channel(options):
    source = by_pillow(random_samples(9, 11, top=20), "GIF", **options)
    assert planes_of(source)[0].pixels.shape == (9, 11)
    before, after = shown(source, "RGBA"), shown(rewritten(source), "RGBA")
    assert np.array_equal(after[..., 3], before[..., 3])
    assert np.array_equal(after[before[..., 3] > 0], before[before[..., 3] > 0])


@pytest.mark.parametrize("suffix", [".pgm", ".ppm"])
@pytest.mark.parametrize("dtype", ["u1", "u2"])
@pytest.mark.parametrize("binary", [0, 1])
def test_pgm_and_ppm(suffix, dtype, binary):
    samples = random_samples(9, 11, *[3] * (suffix == ".ppm"), dtype=dtype)
    source = cv2.imencode(suffix, samples, [cv2.IMWRITE_PXM_BINARY, binary])[1].tobytes()
    result = rewritten(source, transform=upside_down)
    assert result[:2] == source[:2] and np.array_equal(from_opencv(result), samples[::-1])


@pytest.mark.parametrize(
    "source",
    [
        b"P5\n# a remark\n2 1\n1023\n\x03\xff\x00\x0a",
        b"P1\n3 1\n1 0 1\n",
        b"P4\n3 2\n\xa0\x40",
        b"P5\n1 1\n255\n\x0aP5\n2 1\n255\n\x20\x23",
        b"P7\nWIDTH 1\nHEIGHT 1\nDEPTH 4\nMAXVAL 255\nTUPLTYPE RGB_ALPHA\nENDHDR\n\1\2\3\4",
        b"Pf\n1 2\n2.0\n\x3f\x80\0\0\x7f\xc0\0\0",
    ],
)
def test_netpbm_comes_back_byte_for_byte(source):
    assert rewritten(source) == source


@pytest.mark.parametrize(
    "source",
    [
        b"P1\n2 1\n1 2\n",
        b"P2\n2 1\n100\n50 300\n",
        b"P2\n2 1\n255\n50 -1\n",
        b"P2\n2 1\n65535\n50 65536\n",
        b"P5\n2 1\n100\n\x32\xc8",
        b"P5\n2 1\n1023\n\0\x32\x04\0",
    ],
)
def test_netpbm_samples_beyond_the_maximum_are_refused_and_not_wrapped_or_clipped(source):
    with pytest.raises(FileError, match="outside its range"):
        planes_of(source)


def test_pfm_is_stored_bottom_up():
    samples = random_samples(9, 11, 3, dtype="f4")
    source = cv2.imencode(".pfm", samples)[1].tobytes()
    assert np.array_equal(planes_of(source)[0].pixels, samples[..., ::-1])
    assert np.array_equal(from_opencv(rewritten(source)), samples)


@pytest.mark.parametrize(
    ("suffix", "start"), [(".pbm", b"P4"), (".PGM", b"P5"), (".ppm", b"P6"), (".pam", b"P7"), (".pfm", b"PF")]
)
def test_the_suffix_chooses_the_kind_of_pnm(suffix, start):
    result, warnings = converted(by_pillow(ramps(), "PNG"), "pnm", suffix=suffix)
    assert result.startswith(start) and from_opencv(result).shape[:2] == (32, 48)
    assert bool(warnings) == (start in (b"P4", b"P5"))


@pytest.mark.parametrize(
    ("shape", "plane"),
    [
        ((9, 11), (9, 11)),
        ((9, 11, 1), (9, 11, 1)),
        ((9, 11, 3), (9, 11, 3)),
        ((40, 41, 31), (40, 41, 31)),
        ((3, 9, 11), (9, 11)),
        ((1, 9, 11), (9, 11)),
        ((2, 9, 11, 3), (9, 11, 3)),
        ((2, 3, 9, 11), (9, 11)),
    ],
)
@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("dtype", [">u2", "f4"])
def test_npy(shape, plane, order, dtype):
    array = np.asarray(random_samples(*shape, dtype=dtype), order=order)
    assert planes_of(by_numpy(array))[0].pixels.shape == plane
    flipped = np.asarray(np.flip(array, -len(plane)), order=order).copy(order)
    assert rewritten(by_numpy(array), transform=upside_down) == by_numpy(flipped)
