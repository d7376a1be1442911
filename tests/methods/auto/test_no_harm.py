"""`auto` never makes a picture worse."""

import numpy as np
import pytest
from hypothesis import Phase, example, given, settings
from hypothesis import strategies as st
from PIL import Image
from scipy.ndimage import gaussian_filter

from denoise_cli import auto, estimate, fpo_itv, mcwnnm
from denoise_cli.methods.lowrank import shrink
from denoise_cli.noise import synthesis
from denoise_cli.noise.synthesis.camera import through_jpeg
from denoise_cli.noise.synthesis.demosaic import Demosaicker
from tests.pictures import (
    as_bytes,
    chequerboard,
    gaussian,
    grey,
    photograph,
    portrait,
    screenshot,
    smooth_field,
    star_field,
    type_set,
)
from tests.scores import gain, missed, psnr, rms

PHONE = synthesis.Camera(25, clips_raw=True, demosaicker=Demosaicker(0, gradient_gain=0.6))


@pytest.mark.parametrize("method", [auto, mcwnnm, fpo_itv])
@pytest.mark.parametrize(
    "clean", [type_set(11), type_set(28), screenshot()], ids=["small", "large", "screenshot"]
)
def test_clean_text_keeps_every_bit(method, clean):
    assert np.array_equal(method(clean), clean)


def test_a_screenshot_keeps_dots_of_one_pixel():
    screen = np.dstack([type_set(9, smooth=False, words="i.i. iii. 1.2.3")] * 3)
    screen[:16, :16] = portrait(16)
    assert np.abs(auto(screen) - screen.astype(int)).max() < 10


@pytest.mark.parametrize("size", [11, 15, 28])
def test_noisy_text_is_cleaned_as_if_sigma_were_known(size):
    page = 25 + 0.8 * type_set(size)
    scan = as_bytes(gaussian(page, 12))
    assert gain(auto(scan), mcwnnm(scan, sigma=12), page) > -0.3


@pytest.mark.parametrize("name", ["grass", "gravel", "chelsea"])
def test_texture_is_no_noise(name):
    clean = photograph(name)[:256, :256]
    assert psnr(auto(clean), clean) > 38


@pytest.mark.parametrize("side", [16, 32, 48])
@pytest.mark.parametrize("name", ["astronaut", "coffee", "colorwheel"])
def test_an_icon_is_left_alone(name, side):
    icon = np.asarray(Image.fromarray(photograph(name)).resize((side, side), Image.Resampling.LANCZOS))
    assert psnr(auto(icon), icon) > 45


@pytest.mark.slow
@pytest.mark.parametrize("side", range(1, 17))
def test_a_chequerboard_is_no_noise(side):
    board = chequerboard(side, 128)
    for sigma in (1, 4, 10):
        assert rms(auto(gaussian(board, sigma), preset="fast"), board) < 1.05 * sigma + 0.5


def test_noise_is_followed_across_the_frame():
    clean, sigmas = portrait(256), np.linspace(3, 30, 256)
    noisy = gaussian(clean, sigmas[:, None])
    found = np.array(estimate(noisy, sigma_map=True)["sigma_map"])
    np.testing.assert_allclose(np.median(found, axis=0)[2:], sigmas[20::8], rtol=0.2)
    assert gain(auto(noisy), mcwnnm(noisy, sigma=rms(sigmas)), clean) > 2


@pytest.mark.parametrize("method", [auto, mcwnnm, fpo_itv])
def test_the_clean_half_of_a_collage_keeps_every_bit(method):
    clean = np.hstack([type_set(14, (192, 192)), grey(192)])
    noisy = gaussian(clean, 20 * (np.arange(384) >= 192))
    result = method(noisy)
    assert np.array_equal(result[:, :112], noisy[:, :112]) and psnr(result[:, :160], clean[:, :160]) > 45
    assert gain(result[:, 210:], noisy[:, 210:], clean[:, 210:]) > 4


def test_no_groups_are_formed_where_there_is_no_noise(monkeypatch):
    counts, original = [], shrink.threshold_groups
    monkeypatch.setattr(
        shrink, "threshold_groups", lambda *args: (counts.append(len(args[1])), original(*args))
    )
    totals = []
    for noisy_columns in (0, 128, 512):
        auto(gaussian(type_set(20, (128, 512)), 20 * (np.arange(512) < noisy_columns)), preset="fast")
        totals.append(sum(counts) - sum(totals))
    assert totals[0] == 0 < totals[1] < 0.4 * totals[2]


@pytest.mark.parametrize("width", [0.6, 0.85, 1.5])
def test_stars_keep_their_peaks(width):
    peaks = np.geomspace(11, 100, 36)
    sky, places = star_field(width, peaks)
    noisy = gaussian(sky, 1)
    result = auto(noisy)
    kept = np.sort(result[places] / peaks)  # the noise at a peak alone can take a fifth of it
    assert kept[0] > 0.6 and kept[2] > 0.65 and gain(result, noisy, sky) > 12


def test_blown_highlights_beside_a_noisy_colour():
    scene = np.where((np.indices((192, 192)).sum(axis=0) < 190)[..., None], 1, [0.3, 0.55, 0.4]).astype("f4")
    shots = [PHONE.shoot(scene, np.random.default_rng(seed)) * 255 for seed in range(20)]
    noisy, truth = (
        as_bytes(np.where(scene == 1, 255, shots[0])),
        np.where(scene == 1, 255, np.mean(shots, axis=0)),
    )
    assert psnr(auto(noisy), truth) > psnr(gaussian_filter(noisy, (1.5, 1.5, 0)), truth) + 2


def test_white_noise_in_a_jpeg_loses_its_colour_blotches():
    clean = gaussian_filter(portrait(), (0.8, 0.8, 0))
    noisy = as_bytes(255 * through_jpeg(gaussian(clean, 25).clip(0, 255) / 255, 92, "4:2:0"))
    assert gain(auto(noisy), noisy, clean) > 8


@pytest.mark.parametrize("exposure", [0.15, 0.3, 0.5])
def test_noise_that_is_clipped_at_black_is_no_impulse(exposure):
    shot = PHONE.shoot((portrait(256) / 255 * exposure).astype("f4"), np.random.default_rng(0))
    assert estimate(as_bytes(255 * shot))["impulse_kind"] == "none"


DOWN, ACROSS = np.indices((128, 128))
SCENES = {
    "text": lambda rng: 20 + 0.85 * type_set(int(rng.integers(9, 30)), (128, 128)),
    "clouds": lambda rng: 128 + 30 * smooth_field(rng.uniform(2, 12), DOWN.shape, rng),
    "patches": lambda rng: rng.integers(20, 236, (9, 3))[
        (4 + 1.5 * smooth_field(5, DOWN.shape, rng)).clip(0, 8).astype(int)
    ],
    "squares": lambda rng: chequerboard(rng.integers(1, 20), 128),
    "waves": lambda rng: 128 + 60 * np.sin(rng.uniform(0, 2) * DOWN + rng.uniform(0, 2) * ACROSS),
    "stars": lambda rng: 20 + star_field(rng.uniform(0.6, 2), rng.uniform(20, 230, 9), 128)[0],
    "flat": lambda rng: np.full((128, 128), rng.uniform(5, 250)),
}
NOISES = {
    "none": lambda clean, rng, level: clean,
    "white": lambda clean, rng, level: synthesis.add_gaussian_noise(clean, rng, level),
    "uneven": lambda clean, rng, level: as_bytes(gaussian(clean.T, level * ACROSS / 128).T),
    "photons": lambda clean, rng, level: synthesis.add_photon_noise(clean, rng, 30_000 / level**2),
    "camera": lambda clean, rng, level: synthesis.add_camera_noise(clean, rng, 30_000 / level**2),
    "jpeg": lambda clean, rng, level: synthesis.add_camera_noise(
        clean, rng, 30_000 / level**2, jpeg_quality=90
    ),
    "impulses": lambda clean, rng, level: synthesis.add_random_impulses(clean, rng, level / 100),
    "bands": lambda clean, rng, level: as_bytes(
        gaussian(clean.T + rng.normal(0, level / 3, 128), level / 2).T
    ),
}


MISSED = {
    "clouds": "those of under 3 pixels are taken for film grain on a blank wall",
}


@pytest.mark.slow
@pytest.mark.parametrize("scene", [missed(scene, reason=MISSED.get(scene)) for scene in SCENES])
@settings(max_examples=30, phases=[Phase.explicit, Phase.generate], report_multiple_bugs=False)
@given(noise=st.sampled_from(list(NOISES)), level=st.floats(2, 30), seed=st.integers(0, 10**6))
@example(noise="white", level=2, seed=34)
@example(noise="camera", level=4.5, seed=13)
def test_the_result_is_never_further_from_the_truth_than_the_input(scene, noise, level, seed):
    """The margin is 5% and two 8-bit levels, RMS."""
    rng = np.random.default_rng(seed)
    clean = as_bytes(SCENES[scene](rng) * 1.0)
    noisy = NOISES[noise](clean, rng, level)
    assert rms(auto(noisy, preset="fast"), clean) <= 1.05 * rms(noisy, clean) + 2


@pytest.mark.slow
@settings(max_examples=45)
@given(
    st.sampled_from([*MISSED, "patches"]),
    st.sampled_from(list(NOISES)),
    st.floats(2, 30),
    st.integers(0, 10**6),
)
def test_the_known_harm_does_not_grow(scene, noise, level, seed):
    """The expected failures above would hide coarser clouds, and a limit that docs/checking.md states."""
    rng, margin = np.random.default_rng(seed), 7 if scene == "patches" else 2
    clouds = 128 + 30 * smooth_field(3 + seed % 10, DOWN.shape, seed)
    clean = as_bytes(clouds if scene == "clouds" else SCENES[scene](rng) * 1.0)
    noisy = NOISES[noise](clean, rng, level)
    assert rms(auto(noisy, preset="fast"), clean) <= 1.05 * rms(noisy, clean) + margin


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
def test_small_print_does_not_pass_for_noise_that_follows_the_brightness(seed):
    scan = as_bytes(gaussian(25 + 0.8 * type_set(11, (500, 600)), 12, seed))
    assert estimate(scan)["sigma"] == pytest.approx([12], rel=0.1)
