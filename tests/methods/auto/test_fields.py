"""The noise of other fields than photography, and photographs' brightness. The peer is the best blur."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from denoise_cli import auto, estimate, mcwnnm
from denoise_cli.noise import synthesis
from tests.pictures import (
    as_bytes,
    gaussian,
    grey,
    low_dose_slice,
    photograph,
    portrait,
    smooth_field,
    soft_scene,
    speckle,
    star_field,
    streaks,
)
from tests.scores import gain, rms

SCENE = soft_scene()
NOISES = {
    "rows": 10 * streaks(np.ones((1, 4)), SCENE.shape),
    "columns": 10 * streaks(np.ones((7, 1)), SCENE.shape),
    "falling": 10 * streaks(np.eye(8), SCENE.shape),
    "rising": 10 * streaks(np.eye(8)[::-1], SCENE.shape),
    "grain": 10 * smooth_field(1.3, SCENE.shape),
    "speckle": 4 * speckle((1, 2), SCENE.shape),
}


def over_blur(result, noisy, truth):
    return min(gain(result, gaussian_filter(noisy * 1.0, width), truth) for width in (0.7, 1, 1.4, 2, 3, 4))


@pytest.mark.parametrize("name", NOISES)
@pytest.mark.parametrize("told", [{}, {"assume": "noise"}, {"noise_region": (0, 0, 64, 64)}], ids=str)
def test_coarse_and_directed_noise_goes_better_than_by_a_blur(name, told):
    noisy = as_bytes(SCENE + NOISES[name])
    assert over_blur(auto(noisy, **told), noisy, SCENE) > 0.3


@pytest.mark.usefixtures("against_a_wrong_setting")
def test_the_filter_heeds_which_diagonal_the_streaks_lie_on():
    noisy = SCENE + NOISES["falling"]
    right, mirrored = (estimate(NOISES[name], assume="noise", profile=True) for name in ("falling", "rising"))
    assert gain(auto(noisy, profile=right["profile"]), auto(noisy, profile=mirrored["profile"]), SCENE) > 2


def test_back_projected_noise_goes_though_most_of_the_frame_is_air():
    noisy, truth = (np.pad(each, 100) for each in low_dose_slice())
    tissue = gaussian_filter(1.0 * (abs(truth - 1060) < 150), 2) > 0.99
    assert gain(auto(noisy)[tissue], noisy[tissue], truth[tissue]) > 6


def test_a_lamp_hides_no_noise_in_the_shadows():
    light = np.hstack([SCENE, gaussian(np.full((256, 256), 1e5), 2000)])
    noisy = gaussian(light, 6, seed=1)
    assert gain(auto(noisy)[:, :200], noisy[:, :200], light[:, :200]) > 8


def test_a_flat_area_under_strong_noise_gets_no_ripples():
    truth = 100 + 60 * gaussian_filter(1.0 * (np.arange(256) > 200), 4) * np.ones((256, 1))
    left = (auto(gaussian(truth, 30)) - truth)[:, :160]
    assert np.median(abs(left - gaussian_filter(left, 3))) < 0.3


@pytest.mark.slow
@pytest.mark.parametrize("count", [4, 12])
def test_bands_of_one_scene_are_cleaned_as_if_each_level_were_known(count):
    materials = np.dstack([photograph(name)[:128, :128] for name in ("grass", "gravel", "brick")])
    truth = materials @ (2 + np.sin(np.outer([1, 2, 3], np.linspace(0, 2, count))))
    sigmas = np.where(np.arange(count) == 1, 200, 15)
    noisy = gaussian(truth, sigmas)
    np.testing.assert_allclose(estimate(noisy)["sigma"], sigmas, rtol=0.15)
    blind, told = auto(noisy), mcwnnm(noisy, sigma=sigmas)
    assert min(gain(blind[..., at], told[..., at], truth[..., at]) for at in range(count)) > -0.5


@pytest.mark.parametrize("count", [2, 3])
def test_channels_of_different_dyes_do_as_well_as_each_alone(count):
    dyes = 8 * SCENE[:192, :192], 0.1 * portrait()[..., 0].T, grey(192)[::-1]
    light = gaussian_filter(np.dstack(dyes[:count]) + 1, (1, 1, 0))
    counts = np.random.default_rng(0).poisson(light).astype("f4")
    together = auto(counts)
    assert min(gain(together[..., at], auto(counts[..., at]), light[..., at]) for at in range(count)) > -0.3


def test_a_level_that_follows_the_brightness_in_a_few_places_is_not_taken_for_even():
    blobs = gaussian_filter(1.0 * (smooth_field(8, (320, 320)) > 1.5), 2)
    truth = 100 + blobs * (100 + 4 * smooth_field(1, blobs.shape, 1))
    found = estimate(gaussian(truth, 10 - 7 * blobs))
    assert found["sigma_by_brightness"][0][-1] < 0.6 * found["sigma_by_brightness"][0][0]


def test_a_clean_band_beside_a_noisy_one_keeps_every_bit():
    image = np.dstack([gaussian(grey(), 20), photograph("colorwheel")[100:228, 100:228, 0]])
    result = auto(image)
    assert np.array_equal(result[..., 1], image[..., 1]) and gain(result[..., 0], image[..., 0], grey()) > 5


@pytest.mark.parametrize("method", [auto, mcwnnm])
def test_a_noisy_photograph_keeps_its_brightness_and_colour(method):
    scene = np.full((192, 192, 3), (70, 90, 60), "u1")
    noisy = synthesis.add_camera_noise(scene, np.random.default_rng(0), 120)
    before, after = (np.mean(each - scene.astype(float), axis=(0, 1)) for each in (noisy, method(noisy)))
    assert before.min() < -2 and np.abs(after).max() < 0.4 * np.abs(before).max()


@pytest.mark.parametrize("kind", ["linear colour", "grey speckle", "grey speckle as RGB"])
def test_measurements_keep_their_mean(kind):
    if kind == "linear colour":
        noisy = gaussian_filter(np.random.default_rng(0).poisson(portrait() / 40) * 1.0, (0.8, 0.8, 0))
    else:
        noisy = np.dstack([SCENE + NOISES["speckle"]] * (3 if "RGB" in kind else 1))
    result = auto(noisy, assume="noise")
    assert rms(result, noisy) > 0.1 and result.mean() == pytest.approx(noisy.mean(), rel=0.004)


@pytest.mark.parametrize("width", [0.5, 0.7])
def test_sharp_stars_in_photon_counts_keep_their_peaks(width):
    sky = 100 + np.linspace(0, 200, 256) * np.ones((256, 1))
    stars, places = star_field(width, np.geomspace(200, 2000, 36))
    counts = np.random.default_rng(0).poisson(sky + stars).astype("u2")
    assert np.min((auto(counts) - sky)[places] / (counts - sky)[places]) > 0.85
