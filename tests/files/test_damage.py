"""Damage that must be refused, and oddities that must not."""

import struct

import cv2
import imagecodecs
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from denoise_cli.files.errors import FileError
from denoise_cli.files.metadata import ifd
from tests.files.helpers import by_pillow, by_tifffile, converted, distance, planes_of, rewritten, shown
from tests.pictures import as_bytes, gaussian, portrait, random_samples

PHOTO = as_bytes(gaussian(portrait(192), 8))
JPEGS = {
    "baseline": by_pillow(PHOTO, "JPEG", quality=90),
    "progressive": by_pillow(PHOTO, "JPEG", quality=90, progressive=True),
    "restarts": by_pillow(PHOTO, "JPEG", quality=90, restart_marker_rows=1),
    "inks": imagecodecs.jpeg8_encode(
        PHOTO[..., [0, 1, 2, 0]].copy(), 90, colorspace="cmyk", outcolorspace="ycck"
    ),
    "12 bits": imagecodecs.jpeg8_encode(PHOTO[..., 0].astype("u2") * 16, 90, bitspersample=12),
}


@pytest.mark.parametrize("name", JPEGS)
def test_half_a_scan_is_refused_and_a_missing_end_mark_is_not(name, capfd):
    whole = JPEGS[name]
    for damaged in whole[: len(whole) // 2] + b"\xff\xd9", whole[: len(whole) // 2]:
        with pytest.raises(FileError, match=r"damaged|truncated"):
            planes_of(damaged)
    assert np.array_equal(planes_of(whole[:-2])[0].pixels, planes_of(whole)[0].pixels)
    assert rewritten(whole[:-2], transform=lambda plane: plane.pixels) == whole
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize("start", [2000, 5000, 9000])
@pytest.mark.parametrize("name", ["baseline", "progressive", "restarts", "tiff"])
def test_a_zeroed_block_is_refused(name, start):
    whole = JPEGS.get(name) or by_tifffile(PHOTO, compression="jpeg", rowsperstrip=192)
    with pytest.raises(FileError):
        planes_of(whole[:start] + bytes(4096) + whole[start + 4096 :])


def test_a_progressive_file_that_ends_between_scans_is_truncated():
    with pytest.raises(FileError, match="truncated"):
        planes_of(JPEGS["progressive"][: JPEGS["progressive"].rindex(b"\xff\xc4")])


def test_what_cameras_do_harmlessly_is_no_damage():
    whole = JPEGS["baseline"]
    for odd in (
        whole[:-2] + bytes(300) + whole[-2:],
        whole[:-2] + b"\x12\x34\x56" * 4 + whole[-2:],
        whole.replace(b"\xff\xdb", bytes(40) + b"\xff\xdb", 1),
        whole.replace(b"JFIF\0\1", b"JFIF\0\2"),
        whole.replace(b"\x11\0\x3f\0", b"\x11\0\0\0", 1),
    ):
        assert odd != whole and np.array_equal(planes_of(odd)[0].pixels, planes_of(whole)[0].pixels)


@pytest.mark.parametrize("link", [10**8, 9, 700])
def test_a_dangling_next_directory_is_named(link):
    whole = by_tifffile(PHOTO, metadata=None)
    at = 10 + 12 * whole[8]
    result, warnings = converted(whole[:at] + struct.pack("<I", link) + whole[at + 4 :])
    assert np.array_equal(shown(result), PHOTO) and any("further page" in warning for warning in warnings)


def test_a_bad_private_tag_costs_only_itself():
    whole = by_tifffile(PHOTO, extratags=[(65000, "s", 0, "private text")])
    at = whole.index(struct.pack("<HH", 65000, 2)) + 8
    result, warnings = converted(whole[:at] + struct.pack("<I", 10**9) + whole[at + 4 :])
    assert np.array_equal(shown(result), PHOTO) and warnings == ["a damaged tag was dropped (65000)"]


@pytest.mark.parametrize("left_out", [(), (277,), (258,), (258, 262, 277)])
def test_old_style_jpeg_in_tiff_becomes_the_new_style(left_out, capfd):
    stream, directory = (
        JPEGS["baseline"].ljust(len(JPEGS["baseline"]) // 2 * 2 + 2, b"\0"),
        ifd.Directory("<"),
    )
    scan = stream.index(b"\xff\xda") + 14
    for code, values in {
        256: [192],
        257: [192],
        258: [8] * 3,
        259: [6],
        262: [6],
        277: [3],
        530: [2, 2],
    }.items():
        directory.set(code, ifd.SHORT, values)
    for code, value in {273: 8 + scan, 278: 192, 279: len(stream) - scan, 513: 8, 514: scan}.items():
        directory.set(code, ifd.LONG, [value])
    directory = directory.without(left_out)
    result = rewritten(ifd.header("<", 8 + len(stream)) + stream + ifd.pack(directory, 8 + len(stream)))
    assert distance(shown(result), shown(JPEGS["baseline"])) < 3 and capfd.readouterr().err == ""


def bit_fields(words, masks, is_top_down=False):
    rows = np.pad(
        words if is_top_down else words[::-1], [(0, 0), (0, words.shape[1] % 2 * (words.itemsize == 2))]
    )
    height = len(words) * (-1 if is_top_down else 1)
    info = struct.pack("<IiiHHI20x3I", 40, words.shape[1], height, 1, 8 * words.itemsize, 3, *masks)
    return b"BM" + struct.pack("<I4xI", 66 + rows.nbytes, 66) + info + rows.tobytes()


@given(st.permutations([0, 8, 16, 24]), st.booleans())
def test_a_bmps_channels_may_lie_anywhere(shifts, is_top_down):
    pixels = random_samples(5, 7, 3)
    words = sum(pixels[..., index].astype("<u4") << shift for index, shift in enumerate(shifts[:3]))
    source = bit_fields(words, [255 << shift for shift in shifts[:3]], is_top_down)
    assert np.array_equal(shown(rewritten(source)), pixels)


def test_narrow_and_deep_bit_fields():
    narrow = bit_fields(random_samples(5, 7, dtype="<u2"), [0xF800, 0x7E0, 0x1F])
    assert (
        distance(shown(rewritten(narrow)), cv2.imdecode(np.frombuffer(narrow, "u1"), cv2.IMREAD_COLOR_RGB))
        < 5
    )
    words, masks = random_samples(5, 7, dtype="<u4", top=2**30 - 1), [0x3FF00000, 0xFFC00, 0x3FF]
    result = rewritten(bit_fields(words, masks), transform=lambda plane: plane.pixels[::-1])
    assert result == bit_fields(words[::-1], masks)
