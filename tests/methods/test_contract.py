"""What every method promises."""

import json
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

import denoise_cli
from denoise_cli.noise.synthesis import add_camera_noise
from denoise_cli.pixels import canvas
from tests.pictures import as_bytes, gaussian, portrait
from tests.scores import psnr, rms

SMOOTHERS = ["fpo_atv", "fpo_itv", "admm_tv", "mcwnnm", "auto"]
CLEAN = portrait(200)
NOISY = {
    "white": as_bytes(gaussian(CLEAN, 15)),
    "camera": add_camera_noise(CLEAN, np.random.default_rng(0), 300),
}


@pytest.fixture(params=SMOOTHERS)
def method(request):
    return getattr(denoise_cli, request.param)


@pytest.fixture(params=NOISY)
def noisy(request):
    return NOISY[request.param].copy()


def test_importing_the_package_loads_no_numpy():
    code = "import sys, denoise_cli; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.slow
@pytest.mark.parametrize("name", SMOOTHERS)
@settings(max_examples=60)
@given(
    arrays.arrays(
        st.sampled_from(["?", "u1", ">i2", "u4", "i8", "f2", "f4", "f8"]).map(np.dtype),
        st.tuples(st.integers(1, 36), st.integers(1, 36), st.integers(1, 4)),
    )
)
def test_any_array_keeps_its_shape_type_and_holes(name, image):
    report = {}
    result = getattr(denoise_cli, name)(image, report=report)
    assert (result.shape, result.dtype) == (image.shape, image.dtype)
    holes = ~np.isfinite(image)
    assert np.array_equal(result[holes], image[holes], equal_nan=True) and np.isfinite(result[~holes]).all()
    assert json.loads(json.dumps(report, allow_nan=False))["summary"]


def test_it_cleans_with_the_same_bytes_for_any_jobs_and_spares_its_input(method, noisy):
    before, shares = noisy.copy(), []
    result = method(noisy, jobs=1, progress=shares.append)
    assert np.array_equal(method(np.asfortranarray(noisy), jobs=3), result)
    assert np.array_equal(noisy, before) and psnr(result, CLEAN) > psnr(noisy, CLEAN) + 3
    assert len(shares) > 2 and min(shares) >= 0 and shares[-1] == 1


@pytest.mark.slow
def test_estimates_do_not_depend_on_scale_or_offset(method, noisy):
    usual = method(noisy.astype("f4"))
    assert rms((method(noisy * 0.01 + 273.15) - 273.15) / 0.01, usual) < 0.3
    assert rms(method(noisy * 1e-12) / 1e-12, usual) < 0.3
    assert rms(method(noisy.astype("u2") * 16) / 16, usual) < 0.3


@pytest.mark.slow
def test_strength_goes_from_nothing_to_smoother(method, noisy):
    changes = [rms(method(noisy, strength=strength), noisy) for strength in (0, 0.5, 1, 2)]
    assert changes[0] == 0 and changes == sorted(set(changes))


def test_a_constant_image_is_unchanged(method):
    image = np.full((40, 50, 3), 77, "u1")
    assert np.array_equal(method(image), image)


def test_unchosen_channels_are_left_alone(method, noisy):
    blue = method(noisy, channels="b")
    assert np.array_equal(blue[..., :2], noisy[..., :2]) and rms(blue, noisy) > 2
    result = method(noisy.astype("f4"), color_space="ycbcr", channels="cb,cr")
    change = (result - noisy)[((result > 0) & (result < 255)).all(axis=2)]  # the range comes first
    assert rms(change @ [0.299, 0.587, 0.114]) < 1e-3 and rms(change) > 2


@pytest.mark.slow
def test_hidden_pixels_do_not_bleed(method, noisy):
    valid = np.ones(noisy.shape[:2], bool)
    valid[50:90, 60:120] = False
    black, white = (
        method(np.where(valid[..., None], noisy, np.uint8(fill)), valid=valid) for fill in (0, 255)
    )
    assert np.array_equal(black[valid], white[valid]) and (white[~valid] == 255).all()


def test_blocks_leave_no_seams(method, noisy, monkeypatch):
    tall = np.tile(noisy, (3, 1, 1)).astype("f4")
    whole, shares = method(tall), []
    monkeypatch.setattr(canvas, "_BLOCK_SAMPLES", 1)
    in_blocks = method(tall, progress=shares.append)
    assert not np.array_equal(in_blocks, whole)
    errors = (np.mean((each - np.tile(CLEAN, (3, 1, 1))) ** 2, axis=(1, 2)) for each in (in_blocks, whole))
    assert np.divide(*errors).max() < 1.25


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("fpo_itv", {"weight": -1}),
        ("fpo_itv", {"weight": float("nan")}),
        ("fpo_itv", {"weight": "0.1"}),
        ("fpo_atv", {"solver": "newton"}),
        ("fpo_atv", {"max_iter": 0}),
        ("admm_tv", {"penalty": 0}),
        ("admm_tv", {"jobs": 0}),
        ("mcwnnm", {"sigma": (1, 2)}),
        ("mcwnnm", {"sigma": [1, -2, 3]}),
        ("mcwnnm", {"sigma": "lots"}),
        ("mcwnnm", {"patch_size": 1}),
        ("auto", {"preset": "paper"}),
        ("auto", {"strength": float("inf")}),
        ("auto", {"valid": np.ones((3, 3), bool)}),
    ],
)
def test_a_bad_argument_is_a_value_error_that_names_it(name, options):
    with pytest.raises(ValueError, match=next(iter(options))):
        getattr(denoise_cli, name)(CLEAN[:8, :8], **options)
