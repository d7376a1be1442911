import json
from typing import get_args

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from scipy.ndimage import binary_erosion, median_filter
from skimage.restoration import inpaint_biharmonic

from denoise_cli import impulse
from denoise_cli.arguments import ArgumentError, ImpulseKind, ImpulsePreset
from denoise_cli.pixels import canvas
from tests.pictures import as_bytes, gaussian, shaded_shapes, sky, struck, type_set
from tests.scores import psnr

CLEAN, COLOR = shaded_shapes(), shaded_shapes(color=True)
both_methods = pytest.mark.parametrize("preset", ["balanced", "paper"])


@pytest.mark.parametrize("share", [0.01, 0.1, 0.3, 0.5])
def test_default_beats_the_thesis(share):
    noisy = struck(CLEAN, share)
    assert psnr(impulse(noisy), CLEAN) > psnr(impulse(noisy, preset="paper"), CLEAN) + 1


@pytest.mark.parametrize(("share", "margin"), [(0.7, 0), (0.9, -0.5)])
def test_salt_and_pepper_matches_inpainting_that_knows_the_mask(share, margin):
    noisy = struck(CLEAN, share, [0, 255])
    result = impulse(noisy)
    assert psnr(result, CLEAN) > psnr(255 * inpaint_biharmonic(noisy, noisy != CLEAN), CLEAN) + margin
    assert ((result != noisy) == (noisy != CLEAN)).all()


@pytest.mark.parametrize("image", [CLEAN, COLOR, sky()[0], as_bytes(gaussian(CLEAN, 20, seed=2))])
def test_leaves_an_image_without_impulses_alone(image):
    assert (impulse(image) == image).all()


def test_gaussian_tails_are_not_flagged():
    base = as_bytes(gaussian(CLEAN, 15, seed=2))
    noisy = struck(base, 0.1)
    changed = impulse(noisy) != noisy
    assert changed[noisy == base].mean() < 0.015
    assert changed[np.abs(noisy - CLEAN.astype(int)) > 80].mean() > 0.97


def test_true_blacks_and_highlights_stay():
    clean = as_bytes((CLEAN - 80.0) * 3)
    noisy = struck(clean, 0.2, [0, 255])
    result = impulse(noisy)
    for value in (0, 255):
        region = binary_erosion(clean == value, iterations=2)
        assert (result[region & (noisy == value)] == value).mean() > 0.99
        assert np.abs(result[region] - float(value)).mean() < 1


def test_text_survives_better_than_under_a_median():
    noisy = struck(type_set(14), 0.06, [0, 255])
    assert psnr(impulse(noisy), type_set(14)) > psnr(median_filter(noisy, 3), type_set(14)) + 5


@both_methods
@pytest.mark.parametrize("width", [0.8, 1.5])
@pytest.mark.parametrize("kind", ["hot", "dead"])
def test_stars_survive_and_hot_pixels_do_not(preset, width, kind):
    frame, light = sky(width)
    noisy = np.where(light < 1, struck(frame, 0.002, range(5000, 65536)), frame)
    result = (
        impulse(noisy, kind=kind, preset=preset)
        if kind == "hot"
        else ~impulse(~noisy, kind=kind, preset=preset)
    )
    assert (result == frame)[light > 200].all()
    assert result[noisy != frame].max() < 1300


@pytest.mark.parametrize("preset", get_args(ImpulsePreset))
def test_kind_limits_what_changes(preset):
    noisy = struck(CLEAN, 0.1)
    hot, dead, extreme = (impulse(noisy, preset=preset, kind=kind) for kind in ("hot", "dead", "salt-pepper"))
    assert (hot <= noisy).all() and (hot < noisy).any()
    assert (dead >= noisy).all() and (dead > noisy).any()
    assert set(noisy[extreme != noisy]) == {0, 255}


@pytest.mark.parametrize("together", [False, True])
def test_color_does_better_than_its_channels_apart(together):
    noisy = struck(COLOR, 0.3, whole_pixels=together)
    apart = np.dstack([impulse(noisy[..., channel]) for channel in range(3)])
    assert psnr(impulse(noisy), COLOR) > psnr(apart, COLOR) + 0.5


@pytest.mark.parametrize("values", [range(256), [0, 255]])
def test_impulses_in_one_channel_alone(values):
    noisy = COLOR.copy()
    noisy[..., 1] = struck(COLOR[..., 1], 0.3, values)
    result = impulse(noisy)
    assert psnr(result[..., 1], COLOR[..., 1]) > 40
    assert psnr(result[..., ::2], COLOR[..., ::2]) > 55


def test_adjacent_impulses_do_not_vouch_for_each_other():
    noisy = struck(CLEAN, 0.01)
    noisy[60, 60:62] = 0
    assert np.abs(impulse(noisy)[60, 60:62] - CLEAN[60, 60:62].astype(int)).max() < 15


@both_methods
def test_channels_limits_the_change(preset):
    noisy = struck(COLOR, 0.1)
    assert (impulse(noisy, preset=preset, channels="g") != noisy).any(axis=(0, 1)).tolist() == [
        False,
        True,
        False,
    ]


@both_methods
@pytest.mark.parametrize("values", [range(256), [0, 255]])
@pytest.mark.parametrize(
    ("dtype", "gain", "offset"), [(">u2", 16, 0), ("i2", 100, -9000), ("f4", 0.1, 273), ("f8", 1e-40, 0)]
)
def test_scale_and_offset_do_not_matter(preset, values, dtype, gain, offset):
    noisy = struck(CLEAN, 0.2, values)
    result = impulse((noisy.astype(float) * gain + offset).astype(dtype), preset=preset)
    assert result.dtype == dtype
    assert psnr((result.astype(float) - offset) / gain, impulse(noisy, preset=preset)) > 50


@both_methods
def test_an_enormous_outlier_is_replaced_by_a_sane_value(preset):
    image = CLEAN.astype("f4")
    image[40, 41] = 1e30
    assert abs(impulse(image, preset=preset)[40, 41] - CLEAN[40, 41]) < 15


@both_methods
def test_holes_are_kept_and_do_not_bleed(preset):
    noisy, valid = struck(CLEAN, 0.2).astype("f4"), np.ones(CLEAN.shape, bool)
    valid[30:50, 40:70] = False
    hidden = impulse(np.where(valid, noisy, 9999), preset=preset, valid=valid)
    missing = impulse(np.where(valid, noisy, np.nan), preset=preset)
    assert (hidden[~valid] == 9999).all() and np.isnan(missing[~valid]).all()
    assert (hidden == missing)[valid].all()
    assert psnr(missing[valid], CLEAN[valid]) > 32


@both_methods
@pytest.mark.parametrize("values", [range(256), [0, 255]])
def test_threads_change_nothing_and_blocks_almost_nothing(preset, values, monkeypatch):
    noisy, seen = struck(shaded_shapes(200), 0.3, values), []
    whole = impulse(noisy, preset=preset, jobs=1, progress=seen.append)
    assert seen == sorted(seen) and seen[-1] == 1
    assert (impulse(noisy, preset=preset, jobs=3) == whole).all()
    monkeypatch.setattr(canvas, "_BLOCK_SAMPLES", 128**2)
    assert psnr(impulse(noisy, preset=preset), whole) > 55


@both_methods
def test_strength_sets_how_much_is_flagged(preset):
    noisy = struck(CLEAN, 0.1)
    counts = [
        (impulse(noisy, preset=preset, strength=strength) != noisy).sum() for strength in (0, 0.5, 1, 2)
    ]
    assert 0 == counts[0] < counts[1] < counts[2] < counts[3]


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("preset", get_args(ImpulsePreset))
@pytest.mark.parametrize("kind", get_args(ImpulseKind))
@given(
    arrays(
        st.sampled_from(["?", "u1", ">i2", "u8", "f2", "f4", "f8"]),
        array_shapes(min_dims=2, max_dims=3, max_side=7),
    )
)
def test_any_array_keeps_its_form_and_its_unflagged_bits(preset, kind, image):
    original, flags, report = image.copy(), np.ones(image.shape, bool), {}
    result = impulse(image, preset=preset, kind=kind, mask_out=flags, report=report)
    assert (result.shape, result.dtype) == (image.shape, image.dtype)
    assert image.tobytes() == original.tobytes()
    assert result[~flags].tobytes() == image[~flags].tobytes()
    assert (np.isfinite(result) == np.isfinite(image)).all()
    assert json.loads(json.dumps(report, allow_nan=False))["flagged"] == flags.sum()


@pytest.mark.parametrize(
    "options",
    [
        {"preset": "best"},
        {"kind": "warm"},
        {"strength": -1},
        {"beta": 2},
        {"alpha": 1, "preset": "paper"},
        {"beta": 0, "preset": "dpvm"},
        {"mad_scale": float("nan"), "preset": "acwmf"},
        {"mask_out": np.zeros((2, 2), bool)},
        {"channels": "cb"},
    ],
)
def test_bad_options_are_named(options):
    with pytest.raises(ArgumentError, match=next(iter(options))):
        impulse(CLEAN, **options)
