"""JPEG 2000's profiles, colour spaces and subsampling. Pillow reads the stored values back."""

import struct

import imagecodecs
import numpy as np
import pytest

from denoise_cli.files.errors import UnsupportedError
from denoise_cli.files.metadata import boxes
from tests.files.helpers import ADOBE_RGB, converted, distance, opened, planes_of, rewritten, upside_down
from tests.pictures import ramps, random_samples

GREY_PROFILE = imagecodecs.cms_profile("gray", gamma=1.8)
ROMM_RGB, SYCC, SRGB = (struct.pack(">BxxI", 1, number) for number in (21, 18, 16))


def stream_of(samples):
    return imagecodecs.jpeg2k_encode(
        np.ascontiguousarray(samples), codecformat="j2k", resolutions=2, mct=False
    )


def boxed(stream, colours, mapping=b""):
    width, height, count = struct.unpack_from(">II24xH", stream, 8)
    size = boxes.packed(b"ihdr", struct.pack(">IIHBBBB", height, width, count, 7, 7, 0, 0))
    header = boxes.packed(b"jp2h", size, boxes.packed(b"colr", colours), mapping)
    opening = boxes.packed(b"jP  ", b"\r\n\x87\n") + boxes.packed(b"ftyp", b"jp2 \0\0\0\0jp2 ")
    return opening + header + boxes.packed(b"jp2c", stream)


def subsampled(components, steps):
    """No encoder here can subsample. So each component is coded alone, and the packets are put in a row."""
    streams = [stream_of(component) for component in components]
    width, height = np.multiply(components[0].shape[::-1], steps[0])
    rows = b"".join(bytes([7, *step]) for step in steps)
    size = struct.pack(">HH8IH", 38 + len(rows), 0, width, height, 0, 0, width, height, 0, 0, len(steps))
    style = bytearray(streams[0][45 : streams[0].index(b"\xff\x90")])
    style[5] = 4  # one component after another
    packets = b"".join(stream[stream.index(b"\xff\x93") + 2 : -2] for stream in streams)
    tile = struct.pack(">HHHIBBH", 0xFF90, 10, 0, 14 + len(packets), 0, 1, 0xFF93)
    return b"\xff\x4f\xff\x51" + size + rows + bytes(style) + tile + packets + b"\xff\xd9"


@pytest.mark.parametrize(
    ("pixels", "profile"), [(ramps(), ADOBE_RGB), (ramps()[..., 0], GREY_PROFILE)], ids="ab"
)
def test_a_profile_is_carried_and_never_applied(pixels, profile):
    source = boxed(stream_of(pixels), b"\2\0\0" + profile)
    result, png = rewritten(source, transform=upside_down), opened(rewritten(source, "png"))
    assert np.array_equal(opened(result), pixels[::-1]) and profile in result
    assert np.array_equal(png, pixels) and png.info["icc_profile"] == profile


def test_a_palette_is_expanded_and_its_profile_is_not_applied():
    palette, indexes = random_samples(256, 3), random_samples(32, 48)
    mapping = boxes.packed(b"pclr", struct.pack(">H4B", 256, 3, 7, 7, 7), palette.tobytes())
    mapping += boxes.packed(b"cmap", *(struct.pack(">HBB", 0, 1, column) for column in range(3)))
    result = rewritten(boxed(stream_of(indexes), b"\2\0\0" + ADOBE_RGB, mapping), transform=upside_down)
    assert np.array_equal(opened(result), palette[indexes[::-1]]) and ADOBE_RGB in result


@pytest.mark.parametrize("strip", [False, True])
def test_a_colour_space_that_has_a_number_is_kept(strip):
    source = boxed(stream_of(ramps()), ROMM_RGB)
    assert boxes.content(rewritten(source, transform=upside_down, strip=strip), b"jp2h/colr") == ROMM_RGB
    assert "colour space" in converted(source, "png")[1][0]
    assert "colour space" in converted(source, suffix=".j2k")[1][0]


@pytest.mark.parametrize("step", [(2, 2), (2, 1), (3, 3)])
def test_a_grid_with_gaps_stays_one(step):
    source = boxed(subsampled(np.moveaxis(ramps(), 2, 0), [step] * 3), SRGB)
    result = rewritten(source, transform=upside_down)
    assert np.array_equal(planes_of(source)[0].pixels, ramps())
    assert np.array_equal(opened(result), np.asarray(opened(source))[::-1])


@pytest.mark.parametrize("step", [(1, 1), (2, 1), (2, 2), (4, 1), (1, 2)])
def test_ycbcr_becomes_rgb_whatever_its_subsampling(step, capfd):
    luma, *chroma = np.moveaxis(ramps() // 2 + 64, 2, 0)
    source = boxed(
        subsampled([luma, *(it[:: step[1], :: step[0]] for it in chroma)], [(1, 1), step, step]), SYCC
    )
    result = rewritten(source, transform=upside_down)
    assert distance(np.asarray(opened(result)), np.asarray(opened(source))[::-1]) < 1.5
    assert capfd.readouterr().err == ""


def test_other_subsampling_gets_its_reason():
    source = subsampled([ramps()[..., 0], ramps()[::2, ::2, 1]], [(1, 1), (2, 2)])
    with pytest.raises(UnsupportedError, match="subsampled"):
        planes_of(source)
