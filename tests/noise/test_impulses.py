import numpy as np
import pytest

from denoise_cli.noise.estimation.impulses import estimate_impulses
from denoise_cli.pixels.canvas import Canvas
from tests.pictures import as_bytes, gaussian, shaded_shapes, sky, struck, type_set

CLEAN = shaded_shapes(256)
INNOCENT = {
    "clean": CLEAN,
    "gaussian": gaussian(CLEAN, 25, seed=2),
    "clipped gaussian": as_bytes(gaussian(CLEAN - 30, 50, seed=2)),
    "photons": np.random.default_rng(0).poisson(CLEAN / 100),
    "text": type_set(14),
    "small bilevel text": type_set(9, smooth=False) > 0,
    "small bilevel text, turned": type_set(9, smooth=False).T,
    "dotted text": type_set(9, smooth=False, words="i.i. iii. 1.2.3"),
    "noisy scan": as_bytes(gaussian(type_set(14), 10, seed=2)),
    "stars": sky(0.7)[0],
    "stripes": np.indices((64, 64))[0] % 2,
    "constant": np.ones((64, 64)),
    "no data": np.full((64, 64), np.nan),
    "one row": CLEAN[:1],
}


def estimated(image):
    return estimate_impulses(Canvas(image))


@pytest.mark.parametrize("name", INNOCENT)
def test_other_noise_and_detail_are_not_impulses(name):
    assert estimated(INNOCENT[name]).kind == "none"


@pytest.mark.parametrize("share", [0.007, 0.1, 0.4])
@pytest.mark.parametrize(
    ("kind", "values"), [("random", range(256)), ("salt-pepper", [0, 255]), ("hot", [255]), ("dead", [0])]
)
def test_finds_kind_and_share(kind, values, share):
    found = estimated(struck(CLEAN, share, values))
    assert (found.kind, found.share) == (kind, pytest.approx(share, rel=0.25))


@pytest.mark.parametrize("form", [as_bytes, np.float32])
def test_finds_impulses_over_gaussian_noise(form):
    found = estimated(struck(form(gaussian(CLEAN, 15, seed=2)), 0.08))
    assert (found.kind, found.share) == ("random", pytest.approx(0.08, rel=0.2))
    assert found.grain == pytest.approx(15, rel=0.2)


@pytest.mark.parametrize("smooth", [False, True])
def test_finds_impulses_among_the_dots_of_type(smooth):
    assert estimated(struck(type_set(14, smooth=smooth), 0.06, [0, 255])).kind == "salt-pepper"


def test_finds_sparse_hot_pixels_in_deep_data():
    assert estimated(struck(sky()[0], 0.0007, range(20000, 60000))).kind == "hot"


@pytest.mark.parametrize("together", [False, True])
def test_tells_whether_channels_are_struck_together(together):
    assert estimated(struck(shaded_shapes(color=True), 0.2, whole_pixels=together)).whole_pixels == together


def test_ignores_scale_offset_and_holes():
    noisy = struck(CLEAN, 0.1)
    kelvin = 273 + noisy / 8
    assert estimated(kelvin).share == pytest.approx(estimated(noisy).share, rel=0.01)
    kelvin[::7, ::5] = np.nan
    assert estimated(kelvin).share == pytest.approx(0.1, rel=0.15)
