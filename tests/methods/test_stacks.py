"""Denoising across the planes of a stack."""

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy.ndimage import gaussian_filter, shift

from denoise_cli import auto, mcwnnm
from denoise_cli.methods.lowrank.motion import find_motion, moved, pyramid_of
from tests.pictures import gaussian, grey, photograph, portrait, smooth_field, star_field
from tests.scores import gain, missed, rms

SCENE = grey(200).astype(float)


def still(count=7, side=96):
    return np.stack([SCENE[:side, :side]] * count)


def both(noisy, **options):
    """With the neighbours, and each plane alone."""
    return (auto(noisy, preset="fast", stack_axis=0, neighbors=reach, **options) for reach in (None, 0))


@settings(max_examples=12)
@given(st.floats(-9, 9), st.floats(-9, 9))
@example(0, 1)
@example(4, 0)
def test_motion_is_found_to_a_fraction_of_a_pixel(down, across):
    own = gaussian_filter(photograph("gravel")[:160, :160].astype("f4"), 1)
    other = shift(own, (down, across), order=5, mode="reflect")
    motion = find_motion(pyramid_of(own), pyramid_of(other))
    assert np.median(np.abs(motion - (down, across))) < 0.15
    assert rms(moved(other[None], motion)[0][0, 32:-32, 32:-32], own[32:-32, 32:-32]) < 0.1 * own.std()


@pytest.mark.slow
def test_a_pan_gains_from_its_neighbours():
    clip = np.stack([shift(portrait(160) * 1.0, (-0.7 * k, -2.3 * k, 0))[:112, :112] for k in range(7)])
    across, alone = both(gaussian(clip, 25))
    assert gain(across, alone, clip) > 1.5


@pytest.mark.slow
@pytest.mark.parametrize(
    "preset", ["fast", "balanced", missed("best", reason="the blend gains more on a slice alone")]
)
def test_thick_slices_gain_from_the_patches_of_their_neighbours(preset):
    field = smooth_field(2, (12, 96, 96))[4:9]
    volume = 128 + 60 * np.tanh(2 * field / field.std())
    noisy = gaussian(volume, 12)
    across, alone = (auto(noisy, preset=preset, stack_axis=0, neighbors=reach) for reach in (None, 0))
    assert gain(across[1:-1], alone[1:-1], volume[1:-1]) > 0.3


def test_no_neighbours_gives_each_plane_alone_along_any_axis():
    noisy = gaussian(still(3, 48), 10)
    result = mcwnnm(np.moveaxis(noisy, 0, 2), stack_axis=-1, neighbors=0)
    assert np.array_equal(np.moveaxis(result, 2, 0), [mcwnnm(plane) for plane in noisy])


def test_a_flash_stays_in_its_frame():
    clip, spots = still() * 0.6, np.outer(*[np.arange(96) % 32 // 5 == 2] * 2)
    clip[3, spots] += 45
    heights = (auto(gaussian(clip, 15), stack_axis=0) - clip[0])[:, spots].mean(axis=1) / 45
    assert heights[3] > 0.78 and np.abs(np.delete(heights, 3)).max() < 0.08


@pytest.mark.parametrize("width", [0.4, 1, 2])
def test_a_spark_stays_in_its_frame_and_out_of_the_next(width):
    sparks, places = star_field(width, np.full(4, 120.0), 96)
    clean = np.stack([grey(96) + sparks * (index == 2) for index in range(5)])
    result = mcwnnm(gaussian(clean, 10), sigma=10, stack_axis=0) - grey(96)
    assert result[2][places].min() > 80 and abs(result[1][places].mean()) < 6


def test_unrelated_pages_lose_nothing():
    pages = np.stack([photograph(name)[100:228, 100:228] for name in ("camera", "moon", "brick", "coins")])
    across, alone = both(gaussian(pages, np.reshape([10, 20, 10, 30], (4, 1, 1))))
    assert min(map(gain, across, alone, pages)) > -0.1


@pytest.mark.slow
@pytest.mark.parametrize("fresh", [0, 5, 10])
def test_noise_that_is_the_same_in_every_frame_is_not_left_in(fresh):
    across, alone = both(gaussian(still() + gaussian(np.zeros((96, 96)), 12, seed=1), fresh))
    assert gain(across, alone, still()) > -0.2


@pytest.mark.slow
def test_a_repeated_part_of_the_frame_is_not_left_noisy():
    noisy = gaussian(still(), 15)
    noisy[:, :, :24] = noisy[0, :, :24]
    across, alone = both(noisy)
    assert gain(across[..., :16], alone[..., :16], still()[..., :16]) > -0.3


@pytest.mark.slow
def test_the_estimate_is_shared_where_it_agrees_and_follows_a_change():
    noisy, sigmas = (
        gaussian(gaussian_filter(still(12, 48), (0, 2, 2)), np.repeat([8, 20], 6)[:, None, None]),
        [],
    )
    for reach in (3, 0):
        auto(noisy, preset="fast", stack_axis=0, neighbors=reach, report=(report := {}))
        sigmas.append(np.reshape([plane["sigma"] for plane in report["planes"]], (2, 6)) / [[8], [20]])
    np.testing.assert_allclose(sigmas[0], 1, atol=0.15)
    assert np.abs(np.diff(sigmas[0])).mean() < 0.6 * np.abs(np.diff(sigmas[1])).mean()


@pytest.mark.slow
def test_bleaching_keeps_each_frame_s_brightness():
    light = still() * 0.8 ** np.arange(7)[:, None, None]
    across, alone = both(np.random.default_rng(0).poisson(light).astype("f4"))
    np.testing.assert_allclose(across.mean(axis=(1, 2)), light.mean(axis=(1, 2)), rtol=0.01)
    assert gain(across, alone, light) > 0


@pytest.mark.slow
def test_a_render_sequence_and_faint_counts_lose_nothing_to_their_neighbours():
    rng = np.random.default_rng(0)
    light = np.stack([(portrait(128) / 255 + 0.03) ** 2.2 * np.exp(np.linspace(-3, 3, 128))[:, None]] * 5)
    assert gain(*both(light * rng.gamma(8, 1 / 8, (5, 128, 128, 1))), light) > 0
    rate = still() / 400
    assert gain(*both(rng.poisson(rate), dtype="float32"), rate) > 0


def test_holes_types_and_jobs_work_as_for_one_image():
    noisy = gaussian(still(4, 48), 10)
    noisy[1, 10:20, 10:20], noisy[2] = -5000, np.nan
    result = mcwnnm(noisy, stack_axis=0, nodata=-5000, jobs=1)
    assert np.array_equal(result == -5000, noisy == -5000) and np.array_equal(
        np.isnan(result), np.isnan(noisy)
    )
    assert np.array_equal(result, mcwnnm(noisy, stack_axis=0, valid=noisy != -5000, jobs=3), equal_nan=True)
    assert rms(result[0], SCENE[:48, :48]) < 5
    assert auto(noisy[[0, 3]].clip(0).astype("u1"), stack_axis=0, dtype="uint16").max() > 255


@pytest.mark.parametrize(
    "options", [{"neighbors": 2}, {"neighbors": -1, "stack_axis": 0}, {"stack_axis": 3}, {"profile": 7}]
)
def test_a_bad_argument_is_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        auto(still(2, 8), **options)
