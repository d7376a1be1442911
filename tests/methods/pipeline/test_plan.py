"""One plan for a stack: its sample, its kinds and its noise; and who outranks whom."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.ndimage import gaussian_filter

from denoise_cli import auto, estimate
from denoise_cli.methods.pipeline.sample import SAMPLE_PLANES, Sampler
from denoise_cli.noise import synthesis
from denoise_cli.noise.estimation.blind import given_noise
from denoise_cli.noise.estimation.pooling import pool_noise
from denoise_cli.pixels.canvas import Canvas
from denoise_cli.pixels.color import light_to_srgb, srgb_to_light
from tests.pictures import (
    as_bytes,
    displayed,
    gaussian,
    grey,
    mosaic_of,
    path_traced,
    photograph,
    portrait,
    smooth_field,
    with_wave,
)
from tests.scores import gain, missed

DOWN, ACROSS = np.indices((128, 128))


def run(image, **options):
    return auto(image, preset="fast", report=(report := {}), **options), report


def kinds_of(stack):
    return [plane["recognized"] for plane in run(stack, stack_axis=0)[1]["planes"]]


@given(st.lists(st.booleans(), min_size=1, max_size=60))
def test_the_sample_is_small_in_order_and_misses_no_third_that_holds_something(blanks):
    sampler = Sampler(len(blanks))
    for index, is_blank in enumerate(blanks):
        sampler.add(index, is_blank)
    chosen = [index for pair in sampler.pairs for index in pair]
    shown = [index for index, is_blank in enumerate(blanks) if not is_blank]
    assert sampler.is_complete and chosen == sorted({*chosen} & {*shown}) and len(chosen) <= SAMPLE_PLANES
    thirds = ({3 * index // max(len(blanks), 6) for index in each} for each in (chosen, shown))
    assert next(thirds) == next(thirds)
    assert all(shown.index(pair[-1]) - shown.index(pair[0]) < 2 for pair in sampler.pairs)


PLANES = {
    "": lambda rng: gaussian(grey(), 12, rng),
    "hdr": lambda rng: np.exp(1.5 * smooth_field(15, DOWN.shape)) * rng.gamma(12, 1 / 12, DOWN.shape),
    "labels": lambda rng: np.rint(2 * smooth_field(6, DOWN.shape, rng)),
    "mosaic": lambda rng: gaussian(mosaic_of(portrait(128)), 4, rng),
    "row-banding": lambda rng: gaussian(gaussian_filter(grey(), 4) + rng.normal(0, 8, (128, 1)), 5, rng),
    "impulses": lambda rng: synthesis.add_salt_and_pepper(grey(), rng, 0.1),
}


@pytest.mark.slow
@settings(max_examples=12)
@given(st.sampled_from(list(PLANES)), st.integers(0, 999))
def test_flipping_a_stack_s_planes_or_doubling_its_floats_does_not_change_its_kinds(kind, seed):
    rng = np.random.default_rng(seed)
    stack = np.stack([PLANES[kind](rng) for _ in range(3)]).astype("f4")
    assert kinds_of(stack) == kinds_of(stack[:, ::-1]) == kinds_of(2 * stack) == [[kind] * bool(kind)] * 3


@pytest.mark.slow
def test_an_odd_plane_follows_its_stack_unless_each_is_taken_alone():
    stack = np.stack([PLANES["row-banding" if at == 2 else ""](np.random.default_rng(at)) for at in range(5)])
    assert kinds_of(stack) == [[]] * 5
    assert run(stack, stack_axis=0, neighbors=0)[1]["planes"][2]["recognized"] == ["row-banding"]


@pytest.mark.parametrize("depth", [8, 40])
def test_a_volume_of_classes_is_never_changed_however_sparse(depth):
    volume = np.zeros((depth, 96, 96), "u1")
    volume[1:7] = gaussian_filter(np.random.default_rng(0).normal(size=(6, 96, 96)), 0.9) > 0.45
    volume[0, 5::17, 3::13] = 1
    result, report = run(volume, stack_axis=0)
    assert np.array_equal(result, volume) and report["recognized"] == ["labels"]


def test_faint_fluorescence_on_black_is_no_map_of_classes():
    rng, rate = np.random.default_rng(0), 0.4 + 3 * (smooth_field(10) > 1)
    image = np.rint(rng.gamma(rng.poisson(rate) + 1e-9, 4)).astype("u1")
    assert gain(run(image)[0], image, 4 * rate) > 5


@pytest.mark.slow
def test_a_no_data_value_outside_the_sample_is_still_kept():
    stack = gaussian(np.stack([grey(64)] * 12), 10)
    stack[0, :20, :20] = -9999
    result = run(stack, stack_axis=0)[0]
    assert (result[0, :20, :20] == -9999).all() and gain(result[0, 20:], stack[0, 20:], grey(64)[20:]) > 5


@pytest.mark.slow
def test_small_planes_of_equal_noise_get_one_level():
    grain = gaussian_filter(np.random.default_rng(0).normal(size=(12, 52, 68)), (0, 0.8, 0.8))
    stack = (grey(128)[30:82, 30:98] + 8 * grain / grain.std()).astype("f4")
    across, alone = (
        np.array([plane["sigma"][0] for plane in run(stack, stack_axis=0, neighbors=reach)[1]["planes"]])
        for reach in (3, 0)
    )
    assert across.std() < 0.5 * alone.std() and across.mean() == pytest.approx(8, rel=0.25)


def test_a_neighbour_of_the_same_scene_bounds_the_noise():
    planes = [Canvas(gaussian(gaussian_filter(grey() * 1.0, 2), 5, seed)) for seed in range(2)]
    pair = [(each, given_noise(each, np.array([20 / each.scale]))) for each in planes]
    bounded = pool_noise([pair]).applied(*pair[0])
    assert bounded.sigmas[0] * planes[0].scale == pytest.approx(5, rel=0.15)


@pytest.mark.slow
def test_a_textured_plane_is_not_given_more_noise_than_the_sample_had():
    smooth, rough = gaussian_filter(grey() * 1.0, 3), photograph("gravel")[:128, :128]
    stack = gaussian(np.stack([rough, *[smooth] * 11]), 3)
    assert run(stack, stack_axis=0)[1]["planes"][0]["sigma"][0] < 6


def test_the_summary_is_true_of_the_whole_stack():
    stack = np.stack([as_bytes(gaussian_filter(grey() * 1.0, 1))] * 5)
    assert "each: found no noise; left as it is" in run(stack, stack_axis=0)[1]["summary"]
    stack[0] = as_bytes(gaussian(stack[0], 25))
    result, report = run(stack, stack_axis=0)
    assert [np.array_equal(*pair) for pair in zip(result, stack, strict=True)] == [False] + 4 * [True]
    assert (
        "4 unchanged" in report["summary"] and "left as it is" not in report["summary"] and report["changed"]
    )


@pytest.mark.parametrize("kind", [*PLANES, "render"])
def test_estimate_reports_the_noise_that_auto_uses(kind):
    image = path_traced()[0] if kind == "render" else PLANES[kind](np.random.default_rng(0))
    told, used = estimate(image, profile=True, sigma_map=True), run(image)[1]
    assert all(told[key] == used[key] for key in ("noise", "sigma", "recognized", "noisy_share"))
    # The curve is in the image's own values too.
    curve = np.interp(np.median(image), told["brightness"][0], told["sigma_by_brightness"][0])
    assert curve == pytest.approx(told["sigma"][0], rel=0.6) and len(told["profile"]["sigma"]) == len(
        told["sigma"]
    )


def subjects():
    rng = np.random.default_rng(1)
    bars = np.repeat(np.arange(300) % 2, rng.choice([1, 1, 2, 3], 300))[:300] * 170.0 + 30
    yield "column-banding", gaussian_filter(np.tile(bars, (200, 1)), 0.5), 3
    yield "row-banding", np.tile(np.convolve(rng.laplace(size=200), [-8, 20, -8], "same")[:, None], 300), 5
    yield "waves", 60 * np.sin(0.7 * DOWN + 0.4 * ACROSS) + grey() / 4, 5


@pytest.mark.parametrize(("kind", "truth", "sigma"), list(subjects()), ids=["bar code", "layers", "fringes"])
def test_a_pattern_that_is_most_of_the_picture_is_its_subject(kind, truth, sigma):
    result, report = run(gaussian(truth, sigma))
    assert np.std(result - truth) < 1.1 * sigma and f"--assume {kind}" in report["summary"]


def test_waves_go_with_a_warning_and_stay_if_the_user_has_said_what_the_noise_is():
    noisy = with_wave(grey(192) * 0.8 + 25, (0.083, 0.131))
    report = run(noisy)[1]
    assert report["recognized"] == ["waves"] and "--assume no-waves" in report["warnings"][0]
    assert "warnings" not in run(noisy, assume="waves")[1]
    profile = estimate(gaussian(np.full((128, 128), 120), 4), profile=True)["profile"]
    for options in {"profile": profile}, {"noise_region": (0, 0, 32, 32)}:
        report = run(noisy, **options)[1]
        assert report["recognized"] == [] and report["suspected"] == ["waves"]


def test_the_user_outranks_the_header_and_the_header_the_pixels():
    image = PLANES["labels"](np.random.default_rng(0))
    assert run(image)[1]["recognized"] == ["labels"]
    assert run(image, content="mosaic")[1]["recognized"] == ["mosaic"]
    assert "mosaic" not in run(image, content="mosaic", assume="no-mosaic")[1]["recognized"]


def test_a_photo_in_linear_light_is_denoised_as_well_as_with_gamma():
    shot = synthesis.add_camera_noise(portrait(256), np.random.default_rng(0), 400)
    light = np.rint(65535 * srgb_to_light(shot / 255)).astype("u2")
    (result, report), (expected, encoded) = run(light), run(shot * np.uint16(257))
    assert (report["recognized"], encoded["recognized"]) == (["linear"], [])
    assert gain(255 * light_to_srgb(result / 65535), expected / 257, portrait(256)) > -0.3
    assert result.mean() == pytest.approx(light.mean(), rel=0.002)
    assert run(light, is_linear=False)[1]["recognized"] == []


def test_a_filtered_render_is_one_if_its_file_holds_linear_light():
    noisy, truth = (gaussian_filter(each, (0.55, 0.55, 0)) for each in path_traced(fireflies=0)[:2])
    result, report = run(noisy, is_linear=True)
    assert report["recognized"] == ["render"] and gain(*map(displayed, (result, noisy, truth))) > 6
    assert run(noisy)[1]["suspected"] == ["render"]


@pytest.mark.parametrize(
    "width", [0.35, 0.6, missed(1.2, reason="merged stars are read as correlated noise")]
)
def test_crowded_stars_are_neither_hot_pixels_nor_noise(width):
    rng = np.random.default_rng(0)
    stars = (rng.random((576, 576)) < 0.02) * 1000 * width**2 * rng.pareto(1.2, (576, 576))
    sky = 500 + gaussian_filter(stars, 3 * width).reshape(192, 3, 192, 3).sum(axis=(1, 3)).clip(0, 2e4)
    result, report = run(gaussian(sky, 8))
    assert report["recognized"] == [] and np.std(result - sky) < max(8, 0.05 * sky.std())


def test_a_forced_step_may_apply_to_some_planes_only():
    scene = grey(192) * 0.8 + 25
    stack = np.stack([with_wave(scene, (0.083, 0.131)), *as_bytes(gaussian(np.stack([scene] * 3), 4))])
    result, report = run(stack, stack_axis=0, assume="waves")
    assert report["recognized"] == ["waves"] and gain(result[0], stack[0], scene) > 6
