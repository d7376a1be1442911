"""Bayer mosaics: their sensor's noise, the curve that evens it, the filter, and hot pixels."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.ndimage import gaussian_filter

from denoise_cli import auto, estimate
from denoise_cli.noise.stabiliser import Stabiliser
from denoise_cli.pixels.mosaic import at_centres, at_sites, interleaved, packed
from denoise_cli.pixels.resample import halved
from tests.pictures import gaussian, mosaic_of, photograph, smooth_field, star_field
from tests.raws import BLACK, exposed, light
from tests.scores import gain, rms

FILTERS = np.tile([[0.5, 1], [1, 0.6]], (128, 128))
SOFT = BLACK + FILTERS * 500 * np.exp(0.6 * smooth_field(20, FILTERS.shape))


def run(image, **options):
    report = {}
    return auto(image, content="mosaic", dtype="f4", report=report, **options), report


@given(st.integers(1, 9), st.integers(1, 9))
def test_packing_is_undone_and_a_slope_is_no_colour(down, across):
    ramp = np.add.outer(down * np.arange(12.0), across * np.arange(14.0))
    planes = np.moveaxis(packed(ramp), 2, 0)
    assert np.array_equal(interleaved(planes), ramp)
    assert np.ptp(at_centres(planes)[:, 1:-1, 1:-1], axis=0).max() < 1e-9
    assert np.allclose(at_sites(at_centres(planes))[:, 2:-2, 2:-2], planes[:, 2:-2, 2:-2])


@pytest.mark.parametrize("photons", [2, 10, 300])
def test_the_curve_evens_the_noise_and_its_inverse_keeps_the_mean(photons):
    rng, knots = np.random.default_rng(0), np.array([0.0, 1000])
    curve = Stabiliser(knots, np.sqrt(knots + 4))
    stable = curve.stabilised(rng.poisson(photons, 200_000) + rng.normal(0, 2, 200_000))
    assert stable.std() == pytest.approx(1, rel=0.05)
    assert curve.restored(stable.mean()) == pytest.approx(photons, abs=0.03 + 0.001 * photons)


@pytest.mark.parametrize("step", [1, 8, 40])
def test_the_noise_is_measured_at_every_brightness(step):
    report = estimate(exposed(SOFT, step))
    levels, sigmas = (np.ravel(report[key]) for key in ("brightness", "sigma_by_brightness"))
    assert report["recognized"] == ["mosaic"] and np.ptp(levels) > 1000
    assert sigmas == pytest.approx(np.sqrt(step * (levels - BLACK) + step**2), rel=0.12)


def test_stars_are_not_taken_for_the_noise_of_bright_places():
    stars = star_field(0.8, np.full(49, 3000))[0]
    report = estimate(exposed(BLACK + FILTERS * (100 + stars), 1))
    levels, sigmas = (np.ravel(report[key]) for key in ("brightness", "sigma_by_brightness"))
    assert sigmas == pytest.approx(np.sqrt(levels - BLACK + 1), rel=0.2)


def test_a_mosaic_whose_red_and_blue_are_nearly_alike_is_found():
    scene = photograph("coffee")[100:356, 200:456].mean(axis=2) * np.tile([[0.5, 1], [1, 0.6]], (128, 128))
    assert estimate(exposed(BLACK + 8 * scene, 10))["recognized"][0] == "mosaic"


@pytest.mark.parametrize("name", ["astronaut", "coffee", "chelsea"])
@pytest.mark.parametrize("step", [0.1, 2, 30])
def test_a_sharp_photo_never_gets_worse(name, step):
    # Halving takes the photo's own grain away, and the blur is that of a sharp lens.
    scene = halved(np.moveaxis((photograph(name) / 255) ** 2.2, 2, 0))[:, :144, :224]
    clean = BLACK + 3000 * mosaic_of(np.moveaxis(gaussian_filter(scene, (0, 0.5, 0.5)), 0, 2))
    noisy = exposed(clean, step)
    assert gain(run(noisy, preset="fast")[0], noisy, clean) > (3 if step > 2 else 0)


@pytest.mark.parametrize("floor", [0, BLACK])
def test_deep_shadows_get_no_cast_no_blotches_and_no_grid(floor):
    noisy = np.maximum(exposed(BLACK + 20 * FILTERS, 20), floor)
    before, after = packed(noisy), packed(run(noisy)[0])
    sigma = before.std(axis=(0, 1)).mean()
    assert np.abs(after.mean(axis=(0, 1)) - before.mean(axis=(0, 1))).max() < 0.02 * sigma
    blotches, grid = (gaussian_filter(after[..., a] - after[..., b], 1.5) for a, b in ((0, 3), (1, 2)))
    # By medians, since lone specks have a test of their own.
    assert np.median(np.abs(blotches - blotches.mean())) < 0.04 * sigma
    assert np.median(np.abs(grid)) < 0.015 * sigma


@pytest.mark.xfail(strict=True, reason="the filter keeps the highest lone samples, in case they are stars")
def test_a_flat_field_keeps_no_speck():
    assert np.abs(run(gaussian(1000 * FILTERS, 20))[0] - 1000 * FILTERS).max() < 20


def test_lines_one_site_wide_stay():
    clean = SOFT + 150 * FILTERS * (np.arange(256) % 2)[:, None]
    noisy = exposed(clean, 2)
    assert gain(run(noisy)[0], noisy, clean) > 8


@pytest.mark.slow
def test_blocks_leave_no_seam(monkeypatch):
    noisy = exposed(BLACK + np.tile(FILTERS, (3, 3)) * (900 + 200 * smooth_field(20, (768, 768))))
    whole = run(noisy, preset="fast")[0]
    monkeypatch.setattr("denoise_cli.pixels.canvas._BLOCK_SAMPLES", 4 * 256**2)
    gaps = run(noisy, preset="fast")[0] - whole
    assert gaps.any() and np.sqrt(np.mean(gaps**2, axis=0)).max() < 0.1 * rms(whole, noisy)


@pytest.mark.slow
@given(st.integers(2, 40), st.integers(2, 40), st.sampled_from(["u1", "u2", "f4"]))
def test_any_size_gives_values_within_the_input_s(height, width, dtype):
    noisy = gaussian(light()[:height, :width] / 8, 4).clip(0, 255).astype(dtype)
    result = run(noisy, preset="fast")[0]
    assert result.shape == noisy.shape and noisy.min() <= result.min() <= result.max() <= noisy.max()


def test_hot_and_dead_pixels_go_unless_that_is_forbidden():
    noisy, places = exposed(SOFT, 1), np.s_[::17, ::23]
    noisy[places] = np.resize([4095, 0], noisy[places].shape)
    result, report = run(noisy)
    assert report["recognized"] == ["mosaic", "hot-pixels"] and "warnings" not in report
    assert np.mean(np.abs(result - SOFT)[places] < 60) > 0.97
    assert np.array_equal(run(noisy, strength=0)[0], noisy)
    assert (run(noisy, assume="no-hot-pixels,no-impulses")[0][noisy == 4095] == 4095).all()


def test_rounding_makes_no_hot_pixels():
    assert run(16 * np.rint(gaussian(SOFT / 200, 0.12)).astype("u2"))[1]["recognized"] == ["mosaic"]


@pytest.mark.parametrize("width", [0.65, 1.2])
def test_stars_are_no_hot_pixels(width):
    stars, places = star_field(width, np.geomspace(300, 3000, 49))
    clean = BLACK + FILTERS * (100 + stars)
    result, report = run(exposed(clean, 1))
    kept = gaussian_filter(result - clean + FILTERS * stars, 1) / gaussian_filter(FILTERS * stars + 1e-9, 1)
    assert report["recognized"] == ["mosaic"] and kept[places].min() > 0.75


@pytest.mark.slow
def test_a_burst_of_mosaics_gains_from_its_neighbours():
    stack = np.stack([exposed(light(128), 30, seed) for seed in range(5)])
    across, alone = (run(stack, stack_axis=0, neighbors=reach, preset="fast")[0][2] for reach in (2, 0))
    assert gain(across, alone, light(128)) > 0.5
