import json

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from denoise_cli import estimate
from denoise_cli.noise import synthesis
from denoise_cli.noise.estimation.blind import estimate_noise
from denoise_cli.noise.estimation.eigenvalues import white_sigmas
from denoise_cli.pixels.canvas import Canvas
from denoise_cli.pixels.resample import halved
from tests.pictures import as_bytes, gaussian, grey, portrait, smooth_field

CLEAN = gaussian_filter(portrait(320), (0.8, 0.8, 0))  # without the photograph's own grain


@pytest.mark.parametrize("sigma", [(20, 10, 15), (8, 8, 8), (50, 50, 50)])
def test_white_noise_is_measured_within_six_percent(sigma):
    found, canvas = estimate(gaussian(CLEAN, sigma)), Canvas(gaussian(CLEAN, sigma))
    assert found["noise"] == "white" and found["impulse_kind"] == "none"
    np.testing.assert_allclose(found["sigma"], sigma, rtol=0.06)
    np.testing.assert_allclose(found["channel_correlation"], np.eye(3), atol=0.1)
    np.testing.assert_allclose(white_sigmas(canvas) * canvas.scale, sigma, rtol=0.06)


@pytest.mark.parametrize("trap", ["border", "blown", "clipped", "holes", "stripes", "impulses"])
def test_it_is_not_fooled(trap):
    image, rng = gaussian(gaussian_filter(grey(320), 0.8), 12), np.random.default_rng(1)
    if trap == "border":
        image = np.pad(image, 150, constant_values=128)
    elif trap == "blown":
        image[:200] = image.max()
    elif trap == "clipped":
        image = as_bytes(image * np.float32(1) - 30)
    elif trap == "holes":
        image[rng.random(image.shape) < 0.01] = np.nan
    elif trap == "stripes":
        image += 30 * np.sin(1.1 * np.arange(320))
    else:
        image = synthesis.add_salt_and_pepper(as_bytes(image), rng, 0.03)
    assert estimate(image)["sigma"][0] == pytest.approx(12, rel=0.08)


def test_faint_noise_on_a_steep_slope_is_seen():
    down, across = np.indices((200, 200))
    hills = 10 * down + 600 * np.sin(across / 40)
    assert estimate(gaussian(hills, 0.3))["sigma"][0] == pytest.approx(0.3, rel=0.08)
    assert estimate(hills.round().astype("i2"))["noise"] == "none"


def test_one_noise_field_in_all_channels_is_seen():
    noisy = CLEAN + 15 * np.random.default_rng(0).normal(size=(320, 320, 1))
    assert np.min(estimate(noisy)["channel_correlation"]) > 0.95


def test_photon_noise_rises_as_the_root_of_the_brightness():
    light = np.tile(np.linspace(200, 2000, 400), (300, 1))
    found = estimate(np.random.default_rng(0).poisson(light).astype("u2"))
    np.testing.assert_allclose(found["sigma_by_brightness"], np.sqrt(found["brightness"]), rtol=0.1)


def test_correlated_noise_has_its_level_its_neighbours_and_its_patch_covariances():
    noise = 10 * smooth_field(0.7, (400, 400))
    image = noise + np.linspace(50, 200, 400)
    found, canvas = estimate(image), Canvas(image)
    assert found["noise"] == "correlated" and found["sigma"][0] == pytest.approx(10, rel=0.15)
    assert found["neighbor_correlation"][0] == pytest.approx(np.mean(noise[1:] * noise[:-1]) / 100, abs=0.06)
    for binning, binned in ((1, noise), (2, halved(noise))):
        patches = binned.reshape(-1, 4, len(binned) // 4, 4).swapaxes(1, 2).reshape(-1, 16)
        modelled = estimate_noise(canvas).patch_covariances(4, binning)[0] * canvas.scale**2
        np.testing.assert_allclose(modelled, np.cov(patches.T), atol=0.3 * binned.var())


@pytest.mark.parametrize("quality", [None, 95, 85])
def test_camera_noise_is_seen_through_jpeg_blocks(quality):
    noisy = synthesis.add_camera_noise(CLEAN, np.random.default_rng(0), 300, jpeg_quality=quality)
    found = estimate(noisy)
    assert found["noise"] == "correlated"
    np.testing.assert_allclose(found["sigma"], np.std(noisy - CLEAN.astype(float), axis=(0, 1)), rtol=0.25)


@pytest.mark.parametrize(
    "image", [np.zeros((1, 1)), np.full((50, 50, 3), 9, "u1"), np.full((40, 40), np.nan)]
)
def test_an_image_with_nothing_to_measure_has_no_noise(image):
    found = json.loads(json.dumps(estimate(image), allow_nan=False))
    assert found["noise"] == "none" and not any(found["sigma"])
