"""JPEG XL with what imagecodecs cannot write. The files are put together here, and libjxl reads them."""

import tracemalloc
from dataclasses import replace

import imagecodecs
import numpy as np
import pytest

from denoise_cli.files.codecs.jxl import frames, header
from denoise_cli.files.errors import FileError, UnsupportedError
from tests.files.helpers import ADOBE_RGB, by_pillow, converted, distance, planes_of, rewritten, upside_down
from tests.pictures import ramps, random_samples


def text(value, count):
    return f"{value:0{count}b}"[::-1]


def coded(samples, **settings):
    """The header, and the frames."""
    stream = frames.codestream(imagecodecs.jpegxl_encode(samples, **settings))
    return header.parse(stream), stream[header.parse(stream).length :]


def one_channel(kind, bits):
    """The field for one extra channel, with no name."""
    return "0" + "10" + "0" + kind + "0" + "11" + text(bits - 1, 6) + "00" + "00" + "0" * (kind == "00")


def with_preview(**settings):
    own, main = coded(ramps(), **settings)
    field = "1" + "0" + "00" + text(7, 6) + "000" + "00" + text(11, 6)
    opening = replace(own, preview=(12, 8), preview_field=field).packed()
    return opening + coded(ramps()[::4, ::4].copy(), **settings)[1] + main


def with_profile():
    jpeg = by_pillow(ramps(33, 33), "JPEG", icc_profile=ADOBE_RGB)
    return frames.codestream(imagecodecs.jpegxl_encode_jpeg(jpeg))


@pytest.mark.parametrize("settings", [{"lossless": True}, {"distance": 0.5}])
def test_a_preview_shows_the_new_picture(settings):
    source = with_preview(**settings)
    result = rewritten(source, transform=upside_down)
    assert distance(imagecodecs.jpegxl_decode(result), imagecodecs.jpegxl_decode(source)[::-1]) < 2
    # Behind a header of its own size, the first frame is a whole picture.
    small = coded(ramps()[::4, ::4].copy(), **settings)[0].packed()
    preview = imagecodecs.jpegxl_decode(small + result[header.parse(result).length :])
    assert distance(preview, ramps()[::-1].reshape(8, 4, 12, 4, 3).mean(axis=(1, 3))) < 3
    assert "preview" in converted(source, dtype="uint16")[1][0]


@pytest.mark.parametrize("cicp", [(1, 13), (12, 13)])
def test_colours_stay_under_an_opsin_matrix_of_the_files_own(cicp):
    matrix = np.array([[11.03, -9.867, -0.1646], [-3.254, 4.419, -0.1646], [-3.659, 2.713, 1.946]])
    numbers = [*(matrix * [[0.9], [0.7], [0.5]]).ravel(), *[-0.003793] * 3, 0.945, 0.93, 0.95, 0.145]
    halves = "".join(text(it, 16) for it in np.array(numbers, "f2").view("u2"))
    own, main = coded(ramps(), distance=0.5)
    own = replace(own, colour_field=header.colour_field(False, cicp))
    source = replace(own, transform_field="00" + halves + "100" + "0" * 16 * 15).packed() + main
    before = imagecodecs.jpegxl_decode(source)
    after = imagecodecs.jpegxl_decode(rewritten(source, transform=upside_down, quality=98))
    assert distance(before, imagecodecs.jpegxl_decode(own.packed() + main)) > 10
    assert distance(after, before[::-1]) < 2


@pytest.mark.parametrize(("bits", "alpha_bits"), [(8, 1), (16, 8), (8, 12), (12, 16)])
def test_alpha_of_another_depth_keeps_every_step(bits, alpha_bits):
    def as_integers(data):
        stream = frames.codestream(data)
        return imagecodecs.jpegxl_decode(own.packed() + stream[header.parse(stream).length :])

    colours = random_samples(20, 30, 3, dtype="u2", top=2**bits - 1)
    alpha = random_samples(20, 30, dtype="u2", top=2**alpha_bits - 1)
    own, main = coded(np.dstack([colours, alpha]), lossless=True)
    fields = {"depth_field": "0" + "11" + text(bits - 1, 6), "channels_field": one_channel("00", alpha_bits)}
    source = replace(own, **fields).packed() + main
    result = rewritten(source, transform=upside_down)
    assert np.array_equal(as_integers(result), np.dstack([colours[::-1], alpha]))
    assert np.array_equal(
        imagecodecs.jpegxl_decode(result)[..., 3], imagecodecs.jpegxl_decode(source)[..., 3]
    )
    assert any("finer" in it for it in converted(source, "tiff")[1]) == (alpha_bits > bits)


@pytest.mark.parametrize(
    ("fields", "reason"),
    [
        ({"channels_field": one_channel("10", 8)}, "depth channel"),
        ({"channels_field": one_channel("01" + text(2, 4), 8)}, "CMYK"),
        ({"depth_field": "0" + "11" + text(23, 6)}, "24-bit integers"),
    ],
)
def test_what_is_not_read_gets_its_reason(fields, reason):
    own, main = coded(ramps(), lossless=True)
    with pytest.raises(UnsupportedError, match=reason):
        planes_of(replace(own, **fields).packed() + main)


def test_a_profile_is_found_without_a_picture_of_the_declared_size():
    stream = with_profile()
    old = header.parse(stream).size_field
    size = "0" + "01" + text(99_999, 18) + "000" + "10" + text(7999, 13)  # three bytes longer
    number = int.from_bytes(stream[2:], "little") >> len(old) << len(size) | int(size[::-1], 2)
    huge = stream[:2] + number.to_bytes(len(stream) + 1, "little")
    tracemalloc.start()
    try:
        with pytest.raises(FileError, match="damaged"):
            planes_of(huge)
        assert (
            frames.frames_start(header.parse(huge), huge)
            == frames.frames_start(header.parse(stream), stream) + 3
        )
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()
