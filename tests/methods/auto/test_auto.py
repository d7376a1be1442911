import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from denoise_cli import auto, mcwnnm
from denoise_cli.methods.lowrank import whitened
from denoise_cli.methods.lowrank.passes import run_passes
from denoise_cli.noise import synthesis
from denoise_cli.noise.synthesis import add_camera_noise
from tests.pictures import as_bytes, gaussian, grey, photograph, portrait, star_field
from tests.scores import gain, psnr, rms


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.mark.parametrize("quality", [None, 92])
def test_camera_noise_is_removed_better_than_as_white_noise_of_its_true_level(rng, quality):
    clean = portrait()
    noisy = synthesis.add_camera_noise(clean, rng, 200, jpeg_quality=quality)
    as_white = mcwnnm(noisy, sigma=np.std(noisy - clean.astype(float), axis=(0, 1)))
    assert psnr(auto(noisy), clean) > psnr(as_white, clean)


def test_clipped_noise_leaves_black_black():
    clean = grey(160)
    clean[:60] = 0
    result = auto(as_bytes(gaussian(clean, 25)))
    assert result[:50].mean() < 3  # the noisy mean is 10


@pytest.mark.parametrize("peak", [3, 30, 300])
def test_photon_noise_goes_as_if_the_sensor_were_known_and_counts_of_zero_are_not_clipping(rng, peak):
    clean = grey(256) / 255 * peak
    counts = rng.poisson(clean)
    result = (auto((7 * counts + 500).astype("u2")) - 500.0) / 7
    stable = mcwnnm(2 * np.sqrt(counts + 3 / 8), sigma=1)
    assert rms(result, clean) < 1.08 * rms(stable**2 / 4 - 1 / 8, clean)
    assert result.mean() == pytest.approx(clean.mean(), rel=0.03)


def test_impulses_go_first_and_then_the_noise_under_them(rng):
    clean, report = portrait(), {}
    grainy = as_bytes(gaussian(clean, 15))
    result = auto(synthesis.add_salt_and_pepper(grainy, rng, 0.1), report=report)
    assert psnr(result, clean) > psnr(auto(grainy), clean) - 1.5
    assert (report["impulse_kind"], report["noise"]) == ("salt-pepper", "white")
    assert "impulses refilled, then non-local" in report["summary"]


def test_impulses_in_unchosen_channels_stay(rng):
    noisy = synthesis.add_random_impulses(portrait(96), rng, 0.1)
    result = auto(noisy, channels="g")
    assert np.array_equal(result[..., ::2], noisy[..., ::2])
    assert psnr(result[..., 1], portrait(96)[..., 1]) > 30


@pytest.mark.parametrize("name", ["astronaut", "coffee", "chelsea", "rocket", "camera", "page"])
def test_a_clean_picture_comes_back_all_but_unchanged(name):
    clean = photograph(name)
    assert psnr(auto(clean, preset="fast"), clean) > 42


def test_half_strength_leaves_half_the_grain():
    noisy = gaussian(grey(), 15)
    np.testing.assert_allclose(auto(noisy, strength=0.5), (noisy + auto(noisy)) / 2, atol=1e-2)


def test_stars_keep_their_light(rng):
    stars, places = star_field(1, 150 * rng.uniform(0.7, 1.3, 25), 192)
    result = auto(gaussian(stars + 100, 8)) - 100
    assert (result[places] > 0.8 * stars[places]).all() and result[stars < 0.01].std() < 2


@pytest.mark.parametrize("preset", ["fast", "balanced"])
def test_smooth_areas_are_spared_the_full_size_filter_and_lose_nothing(preset, monkeypatch):
    clean = as_bytes(gaussian_filter(portrait(256) * 1.0, (6, 6, 0)))
    clean[96:160, 96:160] = portrait(256)[96:160, 96:160]
    noisy, filtered = add_camera_noise(clean, np.random.default_rng(0), 300), []

    def watched(planes, passes, noise, progress, focus=None):
        filtered.extend([focus.cells] if focus else [])
        return run_passes(planes, passes, noise, progress, focus)

    monkeypatch.setattr(whitened, "run_passes", watched)
    spared = auto(noisy, preset=preset)
    monkeypatch.setattr(whitened, "_has_fine_chroma", lambda *_: True)
    assert filtered[-1].mean() < 0.5 and filtered[0][26:38, 26:38].mean() > filtered[0].mean()
    assert gain(spared, auto(noisy, preset=preset), clean) > -0.3
