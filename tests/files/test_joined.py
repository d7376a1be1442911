"""Files that follow each other are all read, or refused."""

import numpy as np
import pytest

from denoise_cli.files import joined
from denoise_cli.files.reading import open_picture
from tests.files.helpers import by_pillow, by_tifffile
from tests.files.test_refusals import SAMPLES, refusal, sample
from tests.pictures import ramps

READ_WHOLE = "pnm", "fits", "png", "animated png", "jpeg"
OTHERS = [name for name in SAMPLES if name not in READ_WHOLE]


def planes_in(data):
    with open_picture(data) as picture:
        return [plane.pixels for plane in picture.planes()]


@pytest.mark.parametrize("name", OTHERS)
def test_a_second_file_is_refused_even_if_it_is_cut(name):
    refusal(sample(name) * 2), refusal(sample(name) + sample(name)[:40])
    assert "joined" in refusal(sample(name) * 3) or name == "sgi"


@pytest.mark.parametrize("name", ["tiff", "bmp", "exr", "qoi", "pnm", "npy", "webp"])
@pytest.mark.parametrize("count", [1, 2])
def test_a_stream_that_ends_inside_the_next_signature_is_refused(name, count):
    assert "truncated" in refusal(sample(name) + sample(name)[:count])


def test_netpbm_frames_are_all_read_unless_they_are_text():
    floats = b"Pf\n2 1\n-1.0\n" + np.float32([0.25, 0.5]).tobytes()
    assert len(planes_in(floats * 3)) == len(planes_in(sample("pnm") * 3)) == 3
    assert "joined" in refusal(b"P2\n2 1\n255\n3 4\n" * 2)


def test_gif_frames_behind_the_end_mark_are_refused():
    gif = by_pillow(ramps(), "GIF", duration=40)
    assert "frames after its end" in refusal(gif + gif[gif.index(b"!\xf9") :])


@pytest.mark.parametrize("block", [7, 64, 1 << 18])
def test_a_signature_among_the_pixels_or_in_a_tag_is_no_second_file(monkeypatch, block):
    monkeypatch.setattr(joined, "_BLOCK_BYTES", block)
    inner = by_tifffile(ramps())
    pixels = np.frombuffer(inner, "u1")[None]
    outer = by_tifffile(pixels, extratags=[(65000, 7, len(inner), inner, True)])
    assert np.array_equal(planes_in(outer + bytes(9))[0], pixels)
    assert "joined" in refusal(outer + inner)
