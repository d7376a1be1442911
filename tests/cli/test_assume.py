"""`--assume KIND`, which forces a step, and `no-KIND`, which forbids one."""

from typing import get_args

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image

import denoise_cli
from denoise_cli.arguments import Kind
from tests.cli.support import load, save
from tests.pictures import (
    as_bytes,
    gaussian,
    grey,
    halftone_scan,
    mosaic_of,
    portrait,
    random_samples,
    struck,
    type_set,
)
from tests.scores import gain

KINDS = get_args(Kind)
NOISY = as_bytes(gaussian(grey(), 10))
# For the kinds that a plain noisy photo cannot be taken for.
SUITED = {
    "page": type_set(20) > 128,
    "holes": struck(NOISY, 0.01, [0]),
    "hot-pixels": struck(as_bytes(gaussian(mosaic_of(portrait()), 3)), 0.0005, [255]),
    "waves": halftone_scan(grey(), 4, 45)[0],
    "halftone": halftone_scan(grey(), 4, 45)[0],
}


def report_of(image, assume, **options):
    report = {}
    denoise_cli.auto(image, assume=assume, preset="fast", report=report, **options)
    return report


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_can_be_forced_and_forbidden(kind):
    image, tables = SUITED.get(kind, NOISY), np.full((8, 8), 4)
    assert kind in report_of(image, kind, jpeg_tables=tables)["recognized"]
    report = report_of(image, f"no-{kind}")
    assert kind not in report["recognized"] + report["suspected"]


def test_help_lists_the_kinds(denoise):
    words = "".join(denoise("auto", "--help").out.split())
    assert all(kind in words for kind in (*KINDS, "no-KIND"))


def test_forbidden_impulses_stay(denoise):
    specked = struck(grey(), 0.02, [255])
    name = save("a.png", specked)
    assert denoise(name, "--json").records[0]["recognized"] == ["impulses"]
    assert denoise(name, "--assume", "no-impulses,no-noise", "-o", "b.png").code == 0
    assert np.array_equal(load("b.png"), specked)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("auto --assume stripes", ("stripes", "row-banding")),
        ("auto --assume jpeg,no-jpeg", ("both",)),
        ("auto --assume no-no-jpeg", ("no-no-jpeg",)),
        ("mcwnnm --assume jpeg", ("only auto",)),
        ("mcwnnm --assume no-impulses", ("only auto",)),
    ],
)
def test_a_wrong_kind_is_a_usage_error(denoise, flags, words):
    assert denoise(*flags.split(), save("a.png")).refused(2, "--assume", *words)


def test_a_kind_that_cannot_apply_gets_a_warning():
    assert "one channel" in report_of(portrait(64), "mosaic")["warnings"][0]
    assert "no step runs after labels" in report_of(NOISY, "labels,waves")["warnings"][0]


def test_a_forced_kind_is_reached_past_one_that_would_leave_the_picture_alone():
    dots = (halftone_scan(grey(), 5, 45)[0] > 128) * np.uint8(255)
    assert report_of(dots, None)["recognized"] in (["dithering"], ["labels"])
    assert report_of(dots, "halftone")["recognized"] == ["halftone"]


def test_a_deblocked_jpeg_is_written_so_that_the_blocks_stay_away(denoise):
    Image.fromarray(portrait()).save("a.jpg", quality=15)
    assert "--assume jpeg" in denoise("a.jpg", "--json").records[0]["summary"]
    assert denoise("a.jpg", "--assume", "jpeg", "-o", "b.jpg").code == 0
    assert gain(load("b.jpg"), load("a.jpg"), portrait()) > 0.6


@pytest.mark.slow
@settings(max_examples=120)
@given(
    st.sets(st.sampled_from(KINDS), min_size=1, max_size=2),
    st.sampled_from([(1, 1), (2, 40), (17, 19, 3), (70, 66), (64, 80, 2), (65, 64, 3)]),
    st.sampled_from(["?", "u1", "u2", "i2", "i8", "f2", "f4", "f8"]),
    st.sampled_from(["noise", "wave", "blank", "holed"]),
    st.sampled_from([0, 1]),
)
def test_any_kind_can_be_forced_on_any_image(kinds, shape, dtype, content, strength):
    values = random_samples(*shape, top=20) + 50.0 + 40 * np.sin(np.indices(shape)[1]) * (content != "noise")
    image = (values > 60 if dtype == "?" else values * (content != "blank")).astype(dtype)
    valid = np.indices(shape[:2])[0] > 9 if content == "holed" else None
    options = {"valid": valid, "strength": strength, "jpeg_tables": np.full((8, 8), 9)}
    result = denoise_cli.auto(image, assume=sorted(kinds), preset="fast", **options)
    assert result.shape == image.shape and result.dtype == image.dtype
    assert image.min() <= result.min() <= result.max() <= image.max()
    kept = np.s_[:] if not strength else np.s_[:10] if content == "holed" else np.s_[:0]
    assert np.array_equal(result[kept], image[kept])
