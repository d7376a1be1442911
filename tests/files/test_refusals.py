import io
import struct
import tracemalloc
import zlib
from contextlib import suppress
from functools import cache

import numpy as np
import pytest

from denoise_cli.files.errors import FileError
from denoise_cli.files.reading import open_picture
from denoise_cli.files.writing import write_picture
from tests.files.helpers import FORMATS, by_numpy, by_pillow, by_tifffile, converted, planes_of
from tests.files.test_animations import ANIMATED, animation
from tests.files.test_conversions import photo
from tests.pictures import ramps, random_samples

SAMPLES = [*FORMATS, *(f"animated {format}" for format in ANIMATED), "stack", "ImageJ"]
MORE_FORMATS = ("fits", "exr", "jxl", "jp2", "hdr", "tga", "pcx", "sgi", "qoi")
SAMPLES += MORE_FORMATS


@cache
def sample(name):
    if name in MORE_FORMATS:
        return converted(by_pillow(ramps(), "PNG"), name)[0]
    if name == "stack":
        return by_tifffile(
            random_samples(3, 20, 30), photometric="minisblack", compression="zlib", tile=(16, 16)
        )
    if name == "ImageJ":
        return by_tifffile(random_samples(3, 20, 30), imagej=True)
    return animation(name.split()[1]) if " " in name else photo(name)


def refusal(source, **options):
    with pytest.raises(FileError) as caught, open_picture(source, **options) as picture:
        list(picture.planes())
    assert "\n" not in str(caught.value)
    return str(caught.value)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b"<html></html>", "not an image"),
        (b"BMW sales are up by a tenth this year", "not an image"),
        (by_numpy(np.array([[{}]], object)), "pickled"),
        (by_numpy(np.arange(5)), "not an image"),
        (by_numpy(np.zeros((4, 4), complex)), "not an image"),
        (by_tifffile(np.zeros((4, 4), complex)), "not an image"),
        (by_numpy(np.zeros((0, 4))), "no pixels"),
        (b"II*\0\x10\0\0\0CR\2\0" + bytes(40), "develop"),
        (b"\0\0\0\x18ftypcrx " + bytes(40), "develop"),
        (b"FUJIFILMCCD-RAW 0201", "develop"),
        (by_tifffile(ramps(), extratags=[(50706, "B", 4, (1, 4, 0, 0))]), "develop"),
        (by_tifffile(random_samples(8, 8, dtype="u2"), photometric="cfa"), "develop"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_the_cause_is_named(content, cause):
    assert cause in refusal(content)


def test_content_decides_but_for_a_tiff_named_as_raw(tmp_path):
    (tmp_path / "a.JPG").write_bytes(by_pillow(ramps(), "PNG"))
    (tmp_path / "a.NEF").write_bytes(by_tifffile(ramps()))
    with open_picture(tmp_path / "a.JPG") as picture:
        assert picture.format == "png"
    assert "develop" in refusal(tmp_path / "a.NEF")
    assert "no such file" in refusal(tmp_path / "absent.png")
    assert "directory" in refusal(tmp_path)


@pytest.mark.parametrize("name", SAMPLES)
def test_a_truncated_file_is_refused_unless_no_pixel_is_missing(name, capfd):
    whole, expected = sample(name), planes_of(sample(name))
    lengths = np.random.default_rng(1).integers(1, len(whole), 60)
    for length in (*lengths, *range(len(whole) - 8, len(whole))):
        with suppress(FileError):
            found = planes_of(whole[:length])
            assert length > (0.5 if name == "fits" else 0.95) * len(whole) and len(found) == len(expected)
            assert all(np.array_equal(a.pixels, b.pixels) for a, b in zip(found, expected, strict=True))
    assert capfd.readouterr().err == ""


@pytest.mark.slow
@pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::UserWarning:PIL.TiffImagePlugin")
@pytest.mark.parametrize("name", SAMPLES)
def test_flipped_bytes_give_a_readable_file_or_one_line(name, capfd):
    whole, rng = sample(name), np.random.default_rng(2)
    for _ in range(30 if name == "heif" else 120):
        damaged = bytearray(whole)
        for place in rng.integers(0, min(len(whole), rng.choice([300, 10**6])), 2):
            damaged[place] ^= 1 << rng.integers(8)
        buffer = io.BytesIO()
        try:
            with open_picture(bytes(damaged), max_pixels=10**5) as picture:
                write_picture(picture, buffer, picture.format if rng.random() < 0.7 else "tiff")
        except FileError as error:
            assert str(error) and "\n" not in str(error)
        else:
            assert planes_of(buffer.getvalue())
    assert capfd.readouterr().err == "" or name == "exr"  # Its library cannot be kept from adding lines.


@pytest.mark.parametrize("name", SAMPLES)
def test_the_pixel_limit_counts_every_plane(name):
    count = sum(plane.size[0] * plane.size[1] for plane in planes_of(sample(name)))
    assert "--max-pixels" in refusal(sample(name), max_pixels=count - 1)
    with open_picture(sample(name), max_pixels=count) as picture:
        assert picture.plane_count


def with_size(format, side):
    if format == "png":
        header = b"IHDR" + struct.pack(">II", side, side) + sample("png")[24:29]
        return sample("png")[:12] + header + struct.pack(">I", zlib.crc32(header)) + sample("png")[33:]
    if format == "jpeg":
        return sample("jpeg").replace(b"\x08\0\x20\0\x30", struct.pack(">BHH", 8, side, side))
    if format == "bmp":
        return sample("bmp")[:18] + struct.pack("<ii", side, side) + sample("bmp")[26:]
    if format == "tiff":
        data = by_tifffile(random_samples(7, 7), metadata=None)
        return data.replace(struct.pack("<HII", 4, 1, 7), struct.pack("<HII", 4, 1, side))
    return sample("pnm").replace(b"48 32", b"%d %d" % (side, side))


@pytest.mark.parametrize("format", ["png", "jpeg", "bmp", "tiff", "pnm"])
@pytest.mark.parametrize(("side", "cause"), [(60_000, "--max-pixels"), (15_500, "truncated")])
def test_a_huge_header_is_refused_before_allocating(format, side, cause):
    source = with_size(format, side)
    tracemalloc.start()
    try:
        assert cause in refusal(source)
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("make", [by_numpy, by_tifffile])
def test_a_stack_is_streamed(make, tmp_path):
    stack = np.zeros((60, 256, 256), "u2")
    (tmp_path / "in").write_bytes(make(stack))
    planes_of(make(stack[0]))
    tracemalloc.start()
    try:
        with open_picture(tmp_path / "in") as picture, (tmp_path / "out").open("wb") as target:
            write_picture(picture, target, picture.format, lambda plane: plane.pixels + 1)
        assert tracemalloc.get_traced_memory()[1] < stack.nbytes / 4
    finally:
        tracemalloc.stop()
