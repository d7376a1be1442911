"""`dtype`, `nodata` and the range of the result, for every method."""

import numpy as np
import pytest

import denoise_cli
from denoise_cli import auto
from tests.pictures import as_bytes, gaussian, grey
from tests.scores import rms

METHODS = ["auto", "mcwnnm", "impulse", "fpo_itv", "fpo_atv", "admm_tv"]
NOISY = as_bytes(gaussian(grey(96), 12))


@pytest.fixture(params=METHODS)
def method(request):
    return getattr(denoise_cli, request.param)


def test_floats_keep_the_units_and_wider_integers_the_range(method):
    usual, exact, deep = (method(NOISY, dtype=dtype) for dtype in (None, "float32", np.uint16))
    assert (exact.dtype, deep.dtype) == (np.float32, np.uint16)
    assert np.abs(exact - usual).max() <= 0.5 and np.abs(deep / 257 - exact).max() < 0.003


def test_sixteen_bits_give_a_sky_without_steps():
    sky = np.tile(np.linspace(100, 106, 192), (128, 1))
    noisy = as_bytes(gaussian(sky, 2))
    assert rms(auto(noisy, dtype="uint16") / 257, sky) < 0.25 < rms(auto(noisy), sky)


@pytest.mark.parametrize(
    ("source", "dtype", "expected"),
    [
        (np.array([[0, 257, 65535]], "u2"), "uint8", [0, 1, 255]),
        (np.array([[-32768, 0, 32767]], "i2"), "uint16", [0, 32768, 65535]),
        (np.array([[False, True, True]]), "uint8", [0, 255, 255]),
        (np.array([[0, 0.5, 1]]), "uint8", [0, 128, 255]),
        (np.array([[0.0, 1, 1]]), "uint8", [0, 1, 1]),
        (np.array([[0, 7, 3996]], "i4"), "uint16", [0, 7, 3996]),
        (np.array([[0, 2**31, 2**32 - 1]], "u4"), "uint8", [0, 128, 255]),
        (np.array([[0.2, 30.7, 4000]]), "uint16", [0, 31, 4000]),
    ],
)
def test_conversions(source, dtype, expected):
    assert auto(source, strength=0, dtype=dtype).tolist() == [expected]


def test_what_an_integer_cannot_hold_is_named_or_refused():
    report, values = {}, np.r_[np.arange(200.0), np.nan, -5][None]
    auto(values, strength=0, dtype="uint8", report=report)
    assert "clipped" in report["warnings"][0]
    for unfit in (
        values * 100,
        NOISY.astype("i4") * 800,
        NOISY / 80,
        NOISY.astype("u2") * 8,
        NOISY.astype("i2") * 8,
    ):
        with pytest.raises(ValueError, match="uint8 cannot hold"):
            auto(unfit, dtype="uint8")
    with pytest.raises(ValueError, match="dtype"):
        auto(NOISY, dtype="int8")


def test_the_whole_stack_sets_the_scale_however_little_of_it_is_lit():
    stack = np.zeros((6, 300, 300), "f4")
    stack[4, 101, 1::2] = np.linspace(0, 1, 150)
    assert np.abs(auto(stack, stack_axis=0, strength=0, dtype="uint16") / 65535 - stack).max() < 1e-5


def test_a_flat_picture_may_keep_few_levels_with_a_warning():
    result = auto(30_000 + NOISY.astype("u2") * 8, strength=0, dtype="uint8", report=(report := {}))
    assert f"{len(np.unique(result))} levels" in report["warnings"][0]


def test_nodata_is_kept_affects_nothing_and_is_never_made(method):
    holes = np.zeros(NOISY.shape, bool)
    holes[20:50, 30:60] = True
    image = np.where(NOISY == 30, 31, NOISY).astype("u1")
    result = method(np.where(holes, np.uint8(30), image), nodata=30)
    assert np.array_equal(result == 30, holes)
    assert np.abs(result.astype(int) - method(image, valid=~holes))[~holes].max() <= 1


def test_nodata_that_no_sample_can_equal_gets_a_warning():
    report = {}
    auto(NOISY, nodata=-9999, report=report)
    assert "-9999" in report["warnings"][0]


@pytest.mark.parametrize("dtype", [None, "float32"])
def test_no_value_leaves_the_range_of_the_input(method, dtype):
    twelve_bits = gaussian(grey(128) * 24.0 - 400, 150).round().clip(64, 4095).astype("u2")
    result = method(twelve_bits, dtype=dtype)
    assert result.min() >= 64 and result.max() <= 4095
