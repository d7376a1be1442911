import io
import struct

import cv2
import imagecodecs
import numpy as np
import png
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image, PngImagePlugin

from denoise_cli.runtime.pool import cores
from tests.files.helpers import (
    SRGB,
    by_numpy,
    by_pillow,
    opened,
    planes_of,
    rewritten,
    shown,
    upside_down,
    with_chunk,
)
from tests.pictures import random_samples

KINDS = [(bits, 1) for bits in (1, 2, 4)] + [(bits, count) for bits in (8, 16) for count in (1, 2, 3, 4)]


def by_pypng(samples, **options):
    buffer = io.BytesIO()
    png.Writer(*samples.shape[1::-1], **options).write(buffer, samples.reshape(len(samples), -1).tolist())
    return buffer.getvalue()


def from_pypng(data):
    width, height, rows, info = png.Reader(bytes=data).read()
    return np.array(list(rows), int).reshape(height, width, -1), info


@pytest.mark.parametrize(("bits", "count"), KINDS)
@given(height=st.integers(1, 12), width=st.integers(1, 19), interlace=st.booleans())
def test_depth_and_alpha_are_kept(bits, count, height, width, interlace):
    samples = random_samples(height, width, count, dtype="u2", top=2**bits - 1)
    source = by_pypng(samples, bitdepth=bits, greyscale=count < 3, alpha=count % 2 == 0, interlace=interlace)
    result, info = from_pypng(rewritten(source, transform=upside_down))
    colors = 1 if count < 3 else 3
    assert info["bitdepth"] == bits
    assert np.array_equal(result, np.dstack([samples[::-1, :, :colors], samples[..., colors:]]))


def test_an_image_of_many_strips_and_chunks():
    samples = random_samples(700, 600, 3)
    assert np.array_equal(shown(rewritten(by_pillow(samples, "PNG", compress_level=0))), samples)


def test_a_palette_is_expanded_with_its_transparency_and_background():
    palette = [(9, 8, 7, 0), (1, 2, 3, 128), (200, 100, 50, 255)]
    indexes = random_samples(6, 7, top=2)
    source = by_pypng(indexes, palette=palette, bitdepth=2)
    start = source.index(b"IDAT") - 4
    background = with_chunk(bytes(33), b"bKGD", b"\2")[33:]
    result, info = from_pypng(rewritten(source[:start] + background + source[start:]))
    assert np.array_equal(result, np.array(palette)[indexes])
    assert info["background"] == (200, 100, 50)
    assert np.array_equal(planes_of(source)[0].valid, indexes > 0)


@pytest.mark.parametrize(("bits", "key"), [(4, (5,)), (8, (5,)), (16, (5, 5, 5))])
def test_no_pixel_vanishes_by_becoming_the_colour_key(bits, key):
    samples = random_samples(8, 9, len(key), dtype="u2", top=15)
    samples[2:4] = key
    source = by_pypng(samples, bitdepth=bits, greyscale=len(key) == 1, transparent=key)
    stored_key = 5 * 17 if bits == 4 else 5
    result, info = from_pypng(
        rewritten(source, transform=lambda plane: np.full_like(plane.pixels, stored_key))
    )
    assert (info["bitdepth"], info["transparent"]) == (bits, key)
    assert np.array_equal((result == key).all(axis=2), (samples == key).all(axis=2))
    assert np.abs(result - 5).max() == 1


def test_text_and_colour_chunks_are_kept_and_strip_keeps_only_colour():
    text = PngImagePlugin.PngInfo()
    text.add_text("parameters", "seed 7", zip=True)
    text.add_itxt("Title", "Été ☀")
    source = by_pillow(random_samples(4, 5, 3), "PNG", pnginfo=text, dpi=(300, 150), icc_profile=SRGB)
    source = with_chunk(with_chunk(source, b"gAMA", struct.pack(">I", 55555)), b"sBIT", b"\5\6\5")
    assert opened(rewritten(source)).info == opened(source).info
    assert b"sBIT\5\6\5" in rewritten(source)
    assert opened(rewritten(source, strip=True)).info == {"gamma": 0.55555, "icc_profile": SRGB}


def test_imagemagicks_exif_in_text_is_understood():
    exif = Image.Exif()
    exif[274] = 6
    text = PngImagePlugin.PngInfo()
    text.add_text("Raw profile type exif", f"\nexif\n{len(exif.tobytes())}\n{exif.tobytes().hex()}\n")
    source = by_pillow(random_samples(4, 5, 3), "PNG", pnginfo=text)
    assert np.array_equal(shown(rewritten(source, strip=True)), shown(source))


@pytest.mark.parametrize("disposal", [0, 1, 2])
@pytest.mark.parametrize("blend", [0, 1])
@pytest.mark.parametrize("poster", [False, True])
def test_partial_frames_are_laid_over_each_other(disposal, blend, poster):
    frames = [np.dstack([random_samples(12, 14, 3), np.full((12, 14), 255, "u1")]) for _ in range(4)]
    for index, frame in enumerate(frames[1:], 1):
        frame[index : index + 4, 2:9] = (50 * index, 0, 9, 255 * (index % 2))
    first, *rest = map(Image.fromarray, frames)
    source = by_pillow(
        first, "PNG", save_all=True, append_images=rest, disposal=disposal, blend=blend, default_image=poster
    )
    after = opened(rewritten(source))
    assert (after.n_frames, after.default_image) == (opened(source).n_frames, poster)
    # Not Pillow's reading of the source: it restores a poster, which is no part of the animation.
    frames = cv2.imdecodeanimation(np.frombuffer(source, "u1"))[1].frames
    for index, frame in enumerate(frames, poster):
        after.seek(index)
        expected, result = frame[..., [2, 1, 0, 3]], np.asarray(after)
        assert np.array_equal(result[..., 3], expected[..., 3])
        assert np.array_equal(result[result[..., 3] > 0], expected[result[..., 3] > 0])


def test_an_animation_keeps_16_bits():
    frames = random_samples(3, 6, 7, 3, dtype="u2")
    assert np.array_equal(imagecodecs.apng_decode(rewritten(imagecodecs.apng_encode(frames))), frames)


@pytest.mark.parametrize("jobs", [1, 3])
def test_strips_that_are_coded_apart_make_one_stream(jobs, monkeypatch):
    monkeypatch.setattr("denoise_cli.files.codecs.png.writing._STRIP_BYTES", 2000)
    pixels = np.vstack(
        [random_samples(40, 50, 3, dtype="u2"), np.tile(random_samples(2, 5, 3, dtype="u2"), (20, 10, 1))]
    )
    with cores(jobs):
        result = rewritten(by_numpy(pixels), "png")
    assert result == rewritten(by_numpy(pixels), "png")
    assert np.array_equal(np.vstack(list(png.Reader(bytes=result).read()[2])).reshape(pixels.shape), pixels)
