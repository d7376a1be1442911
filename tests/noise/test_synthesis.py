from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from denoise_cli.noise import synthesis

GREY = np.full((200, 200, 3), 0.5, "f4")
KINDS = [
    partial(synthesis.add_gaussian_noise, sigma=3),
    synthesis.add_photon_noise,
    synthesis.add_random_impulses,
    synthesis.add_salt_and_pepper,
    synthesis.add_camera_noise,
]


def rng():
    return np.random.default_rng(0)


def correlation(first, second):
    return np.corrcoef(first.ravel(), second.ravel())[0, 1]


@pytest.mark.parametrize("add", KINDS)
@given(
    arrays(st.sampled_from(["u1", ">u2", "i2", "u8", "?"]), array_shapes(min_dims=2, max_dims=3, max_side=5))
)
def test_shape_type_and_input_are_kept_and_a_seed_repeats(add, image):
    original, noisy = image.copy(), add(image, rng())
    assert (noisy.shape, noisy.dtype) == (image.shape, image.dtype)
    assert np.array_equal(image, original) and np.array_equal(noisy, add(image, rng()))


@pytest.mark.parametrize("add", KINDS)
def test_missing_values_stay_where_they_are(add):
    image = GREY.copy()
    image[::3, ::5] = np.nan
    assert np.array_equal(np.isnan(add(image, rng())), np.isnan(image))


def test_gaussian_noise_by_channel_is_clipped_only_for_integers():
    noisy = synthesis.add_gaussian_noise(GREY, rng(), (4, 0, 1))
    assert noisy.std(axis=(0, 1)) == pytest.approx([4, 0, 1], rel=0.02)
    assert synthesis.add_gaussian_noise(np.zeros((99, 99), "u1"), rng(), 5).max() < 40


@pytest.mark.parametrize("level", [0.1, 0.8])
def test_photon_variance_is_the_mean_count(level):
    counts = 50 * synthesis.add_photon_noise(np.full((300, 300), level), rng(), 50)
    assert (counts.mean(), counts.var()) == pytest.approx((50 * level, 50 * level), rel=0.02)


def test_impulses_hit_their_share_with_their_values():
    image = np.full((300, 300), 100, "u1")
    uniform, extremes = (
        synthesis.add_random_impulses(image, rng(), 0.3),
        synthesis.add_salt_and_pepper(image, rng(), 0.3),
    )
    assert (uniform != 100).mean() == pytest.approx(0.3, abs=0.01) and len(np.unique(uniform)) == 256
    assert [(extremes == value).mean() for value in (0, 100, 255)] == pytest.approx(
        [0.15, 0.7, 0.15], abs=0.01
    )


def test_camera_noise_is_unbiased_correlated_and_stronger_in_shadows():
    noise = synthesis.add_camera_noise(GREY, rng()) - GREY
    assert abs(noise.mean()) < 0.1 * noise.std()
    assert correlation(noise[1:], noise[:-1]) > 0.3 and correlation(noise[..., 0], noise[..., 1]) > 0.1
    assert synthesis.add_camera_noise(GREY / 4, rng()).std() > 1.2 * noise.std()
    compressed = synthesis.add_camera_noise(GREY, rng(), jpeg_quality=50) - GREY
    assert 0 < compressed.std() < 0.8 * noise.std()
