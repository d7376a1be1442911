import numpy as np
import pytest
from scipy.ndimage import gaussian_filter
from skimage.restoration import denoise_nl_means

from denoise_cli import mcwnnm
from denoise_cli.methods.lowrank import engine
from denoise_cli.noise.synthesis import add_camera_noise
from tests.pictures import gaussian, grey, portrait
from tests.scores import psnr, rms


@pytest.mark.parametrize("clean", [grey(), portrait(128)], ids=["grey", "colour"])
def test_each_preset_beats_the_one_before_and_all_beat_non_local_means(clean):
    noisy = gaussian(clean, 25)
    axis = -1 if clean.ndim == 3 else None
    peer = max(
        psnr(denoise_nl_means(noisy, 5, 8, h, sigma=25, channel_axis=axis), clean) for h in (10, 15, 20)
    )
    scores = [psnr(mcwnnm(noisy, sigma=25, preset=preset), clean) for preset in ("fast", "balanced", "best")]
    assert peer < scores[0] < scores[1] < scores[2]


def test_unequal_noise_is_weighted_and_can_be_found_blind():
    clean = portrait(128)
    noisy = gaussian(clean, (40, 10, 25))
    told = psnr(mcwnnm(noisy, sigma=(40, 10, 25)), clean)
    assert told > psnr(mcwnnm(noisy, sigma=28), clean) + 1
    assert psnr(mcwnnm(noisy), clean) > told - 0.2


@pytest.mark.slow
def test_the_paper_preset_works_with_and_without_sigma():
    clean = portrait(140)[100:, 60:100]
    one_field = np.random.default_rng(0).normal(size=(40, 40, 1))
    noisy = (clean + one_field * (40, 20, 30)).astype("f4")
    assert psnr(mcwnnm(noisy, preset="paper", sigma="40,20,30"), clean) > psnr(noisy, clean) + 8
    clean = gaussian_filter(clean, (1.5, 1.5, 0))  # the blind settings are made for soft, high-ISO photos
    noisy = add_camera_noise(clean, np.random.default_rng(0), 1000, jpeg_quality=95)
    assert psnr(mcwnnm(noisy, preset="paper"), clean) > psnr(noisy, clean) + 1


def test_thirty_one_bands_gain_from_each_other():
    spectra = np.exp(-(np.subtract.outer([5, 15, 25], np.arange(31)) ** 2) / 80)
    clean = portrait(64) @ spectra / 1.5
    noisy = gaussian(clean, 20)
    alone = rms(mcwnnm(noisy[..., 15], sigma=20), clean[..., 15])
    for sigma in (20, None):
        assert rms(mcwnnm(noisy, sigma=sigma)[..., 15], clean[..., 15]) < 0.6 * alone


def test_sigma_may_be_a_share_of_the_range():
    noisy = gaussian(grey(48), 10).clip(0, 255).astype("u1")
    assert np.array_equal(mcwnnm(noisy, sigma="4%"), mcwnnm(noisy, sigma=10.2))


@pytest.mark.parametrize("preset", ["fast", "best", "paper"])
def test_a_zero_sigma_leaves_its_channel_alone(preset):
    noisy = gaussian(portrait(24), (0, 15, 15))
    assert np.array_equal(mcwnnm(noisy, sigma=0, preset=preset), noisy)
    result = mcwnnm(noisy, sigma=(0, 15, 15), preset=preset)
    assert np.isfinite(result).all() and np.abs(result - noisy)[..., 0].max() < 0.1


@pytest.mark.parametrize("sigma", [1e-4, 0.05, 1e30])
def test_a_sigma_far_from_the_contrast_stays_sane(sigma):
    image = np.where(grey(64) > 100, 60000.0, 0)
    assert np.abs(mcwnnm(image, sigma=sigma, preset="best") - image).max() <= min(10 * sigma + 0.5, 60000)


def test_bands_give_the_result_of_a_single_one(monkeypatch):
    noisy = gaussian(grey(400), 20)
    tiled = mcwnnm(noisy, sigma=20)
    monkeypatch.setattr(engine, "_LEAST_BAND", 1000)
    difference = tiled - mcwnnm(noisy, sigma=20)
    # Not zero, because a band's idle lanes count a few of its groups twice.
    assert max(np.sqrt(np.mean(difference**2, axis=axis)).max() for axis in (0, 1)) < 1


@pytest.mark.slow
@pytest.mark.parametrize("preset", ["fast", "balanced"])
def test_no_ratio_of_contrast_to_noise_overflows_the_inverse(preset):
    specks = 1.0 * (np.random.default_rng(0).random((64, 64)) < 0.02)
    for sigma in np.geomspace(1e-6, 1e-2, 25):
        assert np.abs(mcwnnm(specks, sigma=sigma, preset=preset) - specks).max() < 5 * sigma + 1e-5
