"""Stripes, waves, screens, JPEG blocks, holes and Rician bias; and the pictures that only look like them."""

import io

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image
from scipy import stats
from scipy.ndimage import gaussian_filter

from denoise_cli import auto, estimate
from denoise_cli.methods.auto import destriping, rician
from denoise_cli.methods.auto.spectral_peaks import Spectrum
from tests.pictures import (
    as_bytes,
    bricks,
    gaussian,
    grey,
    halftone_scan,
    magnitude_image,
    photograph,
    portrait,
    smooth_field,
    struck,
    type_set,
    with_wave,
)
from tests.scores import gain, missed, psnr, rms

DOWN, ACROSS = np.indices((192, 192))
SCENE = gaussian_filter(grey(192) * 0.6 + 50, 0.8)


def random(seed=0):
    return np.random.default_rng(seed)


def run(image, **options):
    report = {}
    return auto(image, preset="fast", report=report, **options), report


def stripes_in(error):
    return np.diff(error.mean(axis=0)).std()


STRIPES = {
    "strong": random().normal(0, 15, 192),
    "odd and even": 25 * (-1) ** np.arange(192) + random().normal(0, 3, 192),
    "four amplifiers": np.tile([9, -12, 10, -4], 48) + random().normal(0, 4, 192),
    "with a bad column": random().normal(0, 6, 192) + 60 * np.isin(np.arange(192), (0, 77)),
    "with gains": random().normal(0, 0.06, 192) * SCENE + random(1).normal(0, 4, 192),
}


@pytest.mark.parametrize("name", STRIPES)
def test_stripes_go(name):
    noisy = as_bytes(gaussian(SCENE + STRIPES[name], 2))
    result, report = run(noisy)
    assert "column-banding" in report["recognized"]
    assert stripes_in(result - SCENE) < 0.15 * stripes_in(noisy - SCENE) and rms(result, SCENE) < 5


def test_a_column_s_gain_is_fitted_as_well_as_its_offset():
    scene = np.where(DOWN // 24 % 3 == 0, 50, 190) + 3 * smooth_field(20)
    noisy = gaussian(scene * random().normal(1, 0.05, 192), 1)
    error = run(noisy, assume="no-noise")[0] - scene
    assert all(
        stripes_in(error[rows]) < 0.25 * stripes_in((noisy - scene)[rows])
        for rows in (np.s_[:20], np.s_[28:68])
    )


@pytest.mark.parametrize(
    "size", [missed(9, reason="lines of such small type are as fine as the stripes"), 12, 16, 22, 28]
)
def test_lines_of_text_are_not_taken_out_with_the_stripes_on_them(size):
    page = 25 + 0.8 * type_set(size, (192, 128))
    grainy = gaussian(page, 6)
    banded = grainy + random(1).normal(0, 6, (192, 1))
    assert gain(run(banded, assume="row-banding,no-noise")[0], banded, grainy) > 0


@given(st.integers(2, 30), st.integers(0, 99))
def test_the_steps_are_summed_by_least_squares(rows, seed):
    steps, weights = random(seed).normal(size=(rows - 1, 2)), random(seed).integers(0, 50, rows - 1)
    differences = np.diff(np.eye(rows), axis=0)
    pulls = differences.T * weights
    exact = np.linalg.solve(np.eye(rows) + pulls @ differences, pulls @ steps)
    np.testing.assert_allclose(destriping._summed(steps, weights), exact, atol=1e-9)


def test_no_stripes_are_drawn_into_clipped_areas():
    scene = SCENE + 400 * ((DOWN < 50) & (ACROSS < 90)) - 400 * ((DOWN > 150) & (ACROSS > 90))
    result, report = run(as_bytes(gaussian(scene + STRIPES["strong"], 2)))
    assert "column-banding" in report["recognized"]
    assert result[:45, :85].min() >= 254 and result[156:, 96:].max() <= 1


def test_stripes_of_few_levels_are_no_dithering():
    noisy = as_bytes(gaussian(SCENE + STRIPES["odd and even"], 4) / 8) * np.uint8(8)
    assert run(noisy)[1]["recognized"] == ["column-banding"]


@pytest.mark.slow
@settings(max_examples=25)
@given(st.floats(0.12, 0.42), st.floats(0, np.pi), st.sampled_from([0, 0.5]), st.booleans())
def test_a_wave_goes_as_if_it_had_never_been_there(cycles, angle, drift, is_colour):
    scene = gaussian_filter(portrait() * 0.6 + 50, (0.8, 0.8, 0)) if is_colour else SCENE
    frequency = cycles * np.array([np.cos(angle), np.sin(angle)])
    result, report = run(with_wave(scene, frequency, drift=drift), assume="waves" if drift else None)
    assert report["recognized"] == ["waves"]
    assert psnr(result, scene) > psnr(run(with_wave(scene, frequency, 0))[0], scene) - (2.5 if drift else 1)


@pytest.mark.slow
def test_a_wave_is_followed_over_a_frame_of_several_blocks():
    scene = np.tile(SCENE, (2, 22))
    noisy = np.tile(with_wave(scene, (0.0712, 0.1337))[..., None], 9)
    assert rms(run(noisy, assume="no-noise")[0][..., 4], scene) < 4.1


@given(st.floats(-0.4, 0.4), st.floats(0.1, 0.4))
def test_a_peak_has_its_sine_s_frequency_and_amplitude(down, across):
    plane = gaussian(3 * np.cos(2 * np.pi * (down * DOWN + across * ACROSS)), 1)
    [peak] = Spectrum.of(plane[None]).peaks()
    assert peak.frequency == pytest.approx((down, across), abs=3e-4)
    assert peak.amplitude == pytest.approx(3, rel=0.1)


REGULAR = {
    "bricks": bricks(5, 10),
    "bricks in uneven light": bricks(7, 20) * (0.5 + ACROSS / 300),
    "a fence before a scene": SCENE + 30 * np.sin(ACROSS / 1.5) * (DOWN > 110),
    "blinds": SCENE * 0.7 + 50 * (DOWN % 8 < 4),
    "text": 25 + 0.8 * type_set(11, (192, 192)),
    "written on ruled paper": np.minimum(25 + 0.8 * type_set(22, (192, 192)), 230 - 40 * (DOWN % 6 == 0)),
    "a test chart": 128 + 60 * np.sin(DOWN + ACROSS / 2),
}


@pytest.mark.parametrize("sigma", [0, 6, 20])
@pytest.mark.parametrize("name", REGULAR)
def test_what_repeats_in_a_picture_stays(name, sigma):
    recognized = run(as_bytes(gaussian(REGULAR[name], sigma)), assume="no-noise")[1]["recognized"]
    assert {"waves", "row-banding", "column-banding"}.isdisjoint(recognized)


@pytest.mark.slow
@pytest.mark.parametrize("period", [3.7, 6])
@pytest.mark.parametrize("angles", [[45], [15, 75, 45]], ids=["grey", "colour"])
def test_a_screen_is_left_with_a_hint_and_goes_when_assumed(period, angles):
    inks = [halftone_scan(portrait()[..., at], period, angle) for at, angle in enumerate(angles)]
    scan, truth = (np.dstack(each).squeeze() for each in zip(*inks, strict=True))
    result, report = run(scan)
    assert np.array_equal(result, scan) and "--assume halftone" in report["summary"]
    blurs = (gaussian_filter(scan * 1.0, width, axes=(0, 1)) for width in (1, 1.4, 2, 2.8))
    descreened = run(scan, assume="halftone")[0]
    assert psnr(descreened, truth) > max(psnr(each, truth) for each in blurs) + 0.5
    assert rms(descreened[:3], truth[:3]) < 0.4 * rms(scan[:3], truth[:3])


def compressed(scene, quality):
    Image.fromarray(scene).save(buffer := io.BytesIO(), "JPEG", quality=quality)
    opened = Image.open(buffer)
    return np.asarray(opened), np.reshape(list(opened.quantization.values()), (-1, 8, 8))


@pytest.mark.parametrize("scene", [portrait(), grey(190)], ids=["colour", "grey"])
@pytest.mark.parametrize("quality", [15, 50])
def test_blocks_go_with_the_tables_or_without(scene, quality):
    blocky, tables = compressed(scene, quality)
    told, guessed = (run(blocky, assume="jpeg", jpeg_tables=each)[0] for each in (tables, None))
    assert gain(told, blocky, scene) > 0.5 and gain(guessed, blocky, scene) > gain(told, blocky, scene) - 0.25


def test_only_a_coarse_jpeg_has_a_hint():
    for quality, suspected in (30, ["jpeg"]), (90, []):
        blocky, tables = compressed(portrait(), quality)
        assert run(blocky, jpeg_tables=tables)[1]["suspected"] == suspected


def test_pixels_that_were_no_jpeg_get_a_warning():
    clean = photograph("chelsea")[:160, :160]
    report = run(clean, assume="jpeg")[1]
    assert report["recognized"] == [] and "--assume jpeg did nothing" in report["warnings"][0]


@pytest.mark.parametrize(("dtype", "unit"), [("u2", 1), ("f4", 0.001)])
def test_a_depth_map_s_holes_stay_0(dtype, unit):
    depth = 2000 + 800 * (smooth_field(12) > 0) + 50 * smooth_field(20, rng=1)
    known = (
        (np.abs(smooth_field(12)) > 0.1) & (random().random(depth.shape) > 0.01)
        | (DOWN % 191 == 0)
        | (ACROSS % 191 == 0)
    )
    noisy = (gaussian(depth, 20) * known * unit).astype(dtype)
    result, report = run(noisy)
    assert report["recognized"] == ["holes"] and np.array_equal(result > 0, known)
    assert gain(result[known], noisy[known], depth[known] * unit) > 6
    assert estimate(noisy)["sigma"][0] == pytest.approx(20 * unit, rel=0.15)


def test_black_and_counts_of_0_are_no_holes():
    dark = np.maximum(SCENE - 90, 0) * (np.hypot(DOWN - 96, ACROSS - 96) > 20)
    for picture in as_bytes(gaussian(dark, 3 * (dark > 0))), random().poisson(dark / 4).astype("u2") * 16:
        report = run(picture)[1]
        assert "holes" not in report["recognized"] + report["suspected"]


def test_lone_zeros_are_dead_pixels_unless_holes_are_assumed():
    noisy = struck(gaussian(1000 + 8 * SCENE, 20).astype("u2"), 0.02, [0])
    result, report = run(noisy)
    assert np.mean(result == 0) < 0.001 and "--assume holes" in report["summary"]
    assert np.array_equal(run(noisy, assume="holes")[0] == 0, noisy == 0)


def test_the_moments_are_the_rice_distribution_s():
    signals, means, deviations = (each[:150] for each in rician._moments())
    np.testing.assert_allclose(
        [means, deviations], [stats.rice.mean(signals), stats.rice.std(signals)], rtol=0.005
    )


@pytest.mark.parametrize("part", [np.s_[:], np.s_[50:200, 70:190]], ids=["with air", "without"])
def test_rician_bias_goes(part):
    noisy, truth = (each[part] for each in magnitude_image(60))
    plain, unbiased = (run(noisy, assume=each)[0] for each in (None, "rician"))
    dark = truth < 10
    assert unbiased[dark].mean() < 0.4 * plain[dark].mean() and gain(unbiased, plain, truth) > 3
