import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

from denoise_cli.pixels import canvas as canvas_module
from denoise_cli.pixels.canvas import Canvas
from denoise_cli.pixels.holes import fill_holes
from denoise_cli.pixels.resample import doubled, halved
from denoise_cli.pixels.tiles import tiles

TYPES = st.one_of(
    arrays.boolean_dtypes(),
    arrays.integer_dtypes(),
    arrays.unsigned_integer_dtypes(),
    arrays.floating_dtypes(),
)


@given(arrays.arrays(TYPES, arrays.array_shapes(min_dims=2, max_dims=3, max_side=5)))
def test_any_array_reads_as_finite_planes_and_comes_back_untouched(image):
    def keep(planes, *_):
        assert planes.dtype == np.float32 and np.isfinite(planes).all()
        return planes.copy()

    result = Canvas(image).apply(keep, 0)
    assert result.dtype == image.dtype
    assert np.array_equal(result, image, equal_nan=image.dtype.kind == "f")


@pytest.mark.parametrize("dtype", ["u1", "i2", ">u2", "i4", "u8"])
def test_integers_are_clipped_and_do_not_wrap(dtype):
    limits = np.iinfo(dtype)
    image = np.array([[limits.min, limits.max]], dtype)
    result = Canvas(image).apply(lambda planes, *_: planes + np.float32([-1, 1]), 0)
    assert result[0, 0] == limits.min and result[0, 1] >= limits.max - limits.max // 2**50


def test_hidden_pixels_are_neither_seen_nor_changed():
    image, valid = np.full((8, 8), 10, "u1"), np.ones((8, 8), bool)
    image[2:4, 2:4], valid[2:4, 2:4] = 255, False
    canvas = Canvas(image, valid)
    assert np.ptp(canvas.read(canvas.whole)) == 0
    assert np.array_equal(
        canvas.apply(lambda planes, *_: planes + 1, 0, bounded=False), np.where(valid, 11, 255)
    )


def test_blocks_get_their_halo_and_join_exactly(monkeypatch):
    def blur(planes, *_):
        edged = np.pad(planes, ((0, 0), (1, 1), (1, 1)), "edge")
        return (edged[:, :-2, :-2] + edged[:, 2:, 2:]) / 2

    canvas = Canvas(np.random.default_rng(0).random((50, 70, 2)))
    whole = canvas.apply(blur, 1)
    monkeypatch.setattr(canvas_module, "_BLOCK_SAMPLES", 2 * 16 * 16)
    assert np.array_equal(canvas.apply(blur, 1), whole)


@pytest.mark.parametrize(
    "image", [np.zeros(4), np.zeros((0, 3)), np.zeros((2,) * 4), np.zeros((2, 2), complex)]
)
def test_what_is_no_image_is_refused(image):
    with pytest.raises(ValueError, match="an image must"):
        Canvas(image)


@given(st.integers(1, 60), st.integers(1, 60), st.integers(1, 70))
def test_tiles_cover_each_pixel_once(height, width, side):
    cover = np.zeros((height, width), int)
    for tile in tiles(height, width, side):
        assert max(tile.shape) <= side
        cover[tile.slices] += 1
    assert (cover == 1).all()


def test_a_ramp_survives_halving_and_doubling_and_a_hole_stays_in_its_range():
    ramp = np.add.outer(np.arange(16, dtype="f4"), 2 * np.arange(20, dtype="f4"))
    np.testing.assert_allclose(doubled(halved(ramp))[1:-1, 1:-1], ramp[1:-1, 1:-1])
    holed, known = ramp.copy(), np.ones(ramp.shape, bool)
    holed[6:9, 7:12], known[6:9, 7:12] = np.nan, False
    fill_holes(holed, known)
    assert np.abs(holed - ramp).max() < 6
