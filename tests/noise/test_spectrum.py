"""The measured spectrum and its direction, against noise whose covariance is known."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from denoise_cli.noise.estimation import spectrum
from denoise_cli.noise.estimation.factor_analysis import unique_variances
from denoise_cli.noise.estimation.region import noise_in_region
from denoise_cli.noise.profile import Profile, load_profile
from denoise_cli.pixels.canvas import Canvas
from denoise_cli.pixels.resample import halved
from tests.pictures import streaks


def test_white_noise_on_any_slope_has_its_variance_at_every_frequency():
    rng, (down, across) = np.random.default_rng(0), np.indices((32, 32))
    windows = rng.normal(0, 2, (3000, 32, 32)) + rng.normal(0, 9, (3000, 1, 1)) * (down - 2 * across + 5)
    np.testing.assert_allclose(spectrum.periodograms(windows.astype("f4")).mean(axis=0), 4, rtol=0.12)


@pytest.mark.slow
@settings(max_examples=12)
@given(st.integers(2, 5), st.sampled_from([0, 1, -1]), st.booleans(), st.sampled_from([1, 2]))
def test_a_region_gives_the_covariance_between_a_patch_s_pixels(length, slope, turned, binning):
    kernel = np.eye(length)[::slope] if slope else np.ones((1, length))
    noise = streaks(kernel.T if turned else kernel, (384, 384))
    canvas = Canvas(noise + np.linspace(0, 50, 384))
    binned = halved(noise) if binning == 2 else noise
    patches = binned.reshape(-1, 4, len(binned) // 4, 4).swapaxes(1, 2).reshape(-1, 16)
    model = noise_in_region(canvas, canvas.whole)
    stored = Profile.measured(canvas, model).as_json()
    for each in model, load_profile(stored).model_for(canvas):
        found = each.patch_covariances(4, binning)[0] * canvas.scale**2
        np.testing.assert_allclose(found, np.cov(patches.T), atol=0.17 * binned.var())


@pytest.mark.slow
@pytest.mark.parametrize("side", [32, 48, 200])
def test_white_noise_is_given_no_direction_by_chance(side):
    canvases = [Canvas(np.random.default_rng(seed).normal(size=(side, side))) for seed in range(20)]
    assert sum(noise_in_region(each, each.whole).kind == "white" for each in canvases) >= 18


@given(st.integers(3, 20), st.integers(0, 99))
def test_what_bands_share_is_taken_off_each_one_s_power(count, seed):
    rng = np.random.default_rng(seed)
    sigmas = rng.uniform(1, 2, (count, 1))
    values = rng.uniform(1, 3, (count, 1)) * rng.normal(size=20_000) + sigmas * rng.normal(
        size=(count, 20_000)
    )
    np.testing.assert_allclose(unique_variances(values)[0] ** 0.5, sigmas[:, 0], rtol=0.1)
