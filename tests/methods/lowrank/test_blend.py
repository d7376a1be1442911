"""The blend gives back what the engine removed and is no noise, and takes out what it left."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from scipy import ndimage

from denoise_cli import auto, mcwnnm
from denoise_cli.methods.lowrank.blend import architecture, inference
from denoise_cli.methods.lowrank.blend.inference import blend
from denoise_cli.methods.lowrank.strengths import Strength, Strengths
from denoise_cli.noise.estimation.blind import estimate_noise
from denoise_cli.noise.estimation.white import constant_white
from denoise_cli.noise.model import LEVEL_CELL
from denoise_cli.pixels import canvas
from denoise_cli.pixels.resample import enlarged
from tests.pictures import gaussian, grey, portrait, star_field
from tests.scores import missed, rms

BLANK = np.zeros((128, 128))
# The gains are shared by 2x2 pixels, so giving back all of one pixel would give back its neighbours' noise.
LONE_PIXEL = "a lone pixel comes back only in part"


def blended(result, noisy, levels=1.0):
    """Of (C, H, W) planes under white noise."""
    cells = len(result), *(-(-side // LEVEL_CELL) for side in result.shape[1:])
    model, levels = constant_white(np.eye(len(result)), None), np.broadcast_to(np.float32(levels), cells)
    return blend(np.float32(result), np.float32(noisy), levels, "balanced", model, Strengths(Strength()))


def given_back(removed, level=1.0):
    """Of a plane that an engine took away whole."""
    return blended(0 * removed[None], removed[None], level)[0]


def random_planes(count, height, width, seed):
    rng = np.random.default_rng(seed)
    result = ndimage.gaussian_filter(
        rng.normal(0, 4 + 9 * (seed % 3) ** 2, (count, height, width)), (0, 1, 1)
    )
    levels = rng.uniform(0.5, 2, (count, -(-height // LEVEL_CELL), -(-width // LEVEL_CELL)))
    return result, result + rng.normal(size=result.shape), levels


def by_the_formula(result, noisy, levels):
    """With SciPy's filters, on whole planes whose sides are multiples of 16."""

    def bands(planes):
        blurs = [planes]
        for spacing in architecture.SPACINGS:
            taps = np.zeros(2 * spacing + 1)
            taps[::spacing] = 0.25, 0.5, 0.25
            blurs.append(ndimage.correlate(blurs[-1], np.outer(taps, taps)[None], mode="nearest"))
        return np.array([fine - coarse for fine, coarse in pairwise(blurs)]), blurs[-1]

    sigmas, layers = enlarged(levels, LEVEL_CELL, result.shape[1:]), inference.shipped_layers()
    (e, rest), r = bands((noisy - result) / sigmas), bands(result)[0] / sigmas
    e[-1] += rest
    inputs = np.stack([e.sum(axis=0), 3 * r.sum(axis=0)], axis=3)
    inputs *= architecture.signs_of(constant_white(np.eye(len(result)), None))[:, None, None, None]
    detail = architecture.detail_of(layers, np.float32(4 * np.sign(inputs) * ((1 + abs(inputs)) ** 0.25 - 1)))
    told = architecture.conditions_of(
        constant_white(np.eye(len(result)), None), range(len(result)), "balanced"
    )
    summary = architecture.summary_of(layers, detail, architecture.offsets_of(layers, told[None, None]))
    numbers = architecture.gains_of(layers, detail, architecture.context_of(layers, summary, False))
    gains = ndimage.zoom(numbers / np.hypot(1, numbers), (2, 2, 1), order=1, mode="nearest", grid_mode=True)
    s, h = gains.reshape(*result.shape[1:], 2, 2, 3).transpose(3, 4, 2, 0, 1)[:, :, [0, 1, 1][: len(result)]]
    limited = np.sign(r) * np.interp(abs(r), [0, 5, 10, 15], [0, 5, 5, 0])
    return result + sigmas * (np.sum((1 + s) / 2 * e, axis=0) - np.sum(h * limited, axis=0).clip(-4, 4))


@given(st.sampled_from([1, 3]), st.integers(1, 18), st.integers(1, 4), st.integers(0, 99))
def test_the_kernels_and_their_strips_follow_the_formula(count, down, across, seed):
    planes = random_planes(count, 16 * down, 16 * across, seed)
    np.testing.assert_allclose(blended(*planes), by_the_formula(*planes), atol=1e-3)


@given(st.integers(1, 5), st.integers(1, 140), st.integers(1, 40), st.integers(0, 99))
def test_where_there_is_no_noise_the_result_keeps_every_bit(count, height, width, seed):
    result, noisy, levels = random_planes(count, height, width, seed)
    levels *= np.random.default_rng(seed).random(levels.shape) < 0.5
    changed = blended(result, noisy, levels) != np.float32(result)
    assert not changed[enlarged(levels == 0, LEVEL_CELL, (height, width))].any()


@pytest.mark.parametrize("edge", [96, 97, 103, 111])
def test_nothing_beyond_its_reach_counts(edge):
    result, noisy, levels = random_planes(3, 32, 208, 0)
    is_far = abs(np.arange(208) - edge) > architecture.REACH
    other = blended(result + 9 * is_far, noisy - 9 * is_far, levels)
    assert np.array_equal(other[..., edge], blended(result, noisy, levels)[..., edge])


@pytest.mark.slow
@pytest.mark.parametrize("method", [auto, mcwnnm])
def test_blocks_leave_no_seam(method, monkeypatch):
    clean = np.tile(portrait(150), (1, 4, 1))
    whole = method(noisy := gaussian(clean, 15))
    monkeypatch.setattr(canvas, "_BLOCK_SAMPLES", 1)
    by_column = np.sqrt(
        np.mean((method(noisy) - clean) ** 2, axis=(0, 2)) / np.mean((whole - clean) ** 2, axis=(0, 2))
    )
    assert by_column.max() < 1.25 and abs(by_column.mean() - 1) < 0.01


@pytest.mark.slow
@pytest.mark.parametrize("method", [auto, mcwnnm])
@pytest.mark.parametrize("width", [0, 0.7], ids=["white", "coarse"])
@pytest.mark.parametrize("clean", [grey(), portrait(128)], ids=["grey", "colour"])
def test_more_strength_is_smoother(method, width, clean):
    field = ndimage.gaussian_filter(gaussian(0.0 * clean, 1), width, axes=(0, 1))
    noisy = np.float32(clean + 12 * field / field.std())
    results = [method(noisy, strength=it) for it in (0, 0.25, 0.5, 0.75, 1, 1.25, 1.5, 2, 3, 6)]
    roughness = [np.abs(np.diff(each, axis=0)).mean() for each in results]
    assert np.array_equal(results[0], noisy) and np.all(np.diff(roughness) < 0)


def test_the_way_that_an_axis_points_changes_nothing():
    (result, noisy, levels), model = random_planes(3, 32, 32, 0), constant_white(np.eye(3), None)
    outcomes = []
    for sign in np.float32([1, -1]):
        own, turned = sign * np.float32(result), replace(model, basis=sign * model.basis)
        own = blend(own, sign * np.float32(noisy), np.float32(levels), "fast", turned, Strengths(Strength()))
        outcomes.append(sign * own)
    np.testing.assert_allclose(*outcomes, atol=1e-5)


@pytest.mark.parametrize(("which", "least"), [(np.median, 0.9), missed(np.min, 0.65, reason=LONE_PIXEL)])
def test_a_lone_bright_pixel_stays(which, least):
    points, places = star_field(0.2, peaks := np.geomspace(8, 40, 36))
    assert which(mcwnnm(gaussian(points, 1), sigma=1)[places] / peaks) > least


def test_cold_pixels_leave_no_dots_in_a_sky():
    rng = np.random.default_rng(0)
    sky = gaussian(np.full((192, 192), 500.0), 10) - rng.uniform(40, 90, (192, 192)) * (
        rng.random((192, 192)) < 0.005
    )
    result = auto(np.float32(sky))
    assert np.count_nonzero(result < 490) < 5


def test_faint_spots_keep_most_of_their_light():
    spots, _ = star_field(1.3, np.full(49, 16.0))
    result = auto(np.random.default_rng(0).poisson(spots + 20).astype("f4"))
    assert np.sum((result - 20)[spots > 0.8]) > 0.75 * spots[spots > 0.8].sum()


@pytest.mark.parametrize("most", [0.16, missed(0.08, reason="a chance peak passes for a faint star")])
@given(st.integers(40, 300), st.integers(40, 80), st.floats(0.2, 50), st.integers(0, 99))
@example(40, 40, 1.0, 1)
def test_noise_of_the_model_s_level_stays_removed(most, height, width, level, seed):
    assert rms(given_back(gaussian(np.zeros((height, width)), level, seed), level)) < most * level


@pytest.mark.parametrize("sign", [1, -1], ids=["stars", "full stops"])
@pytest.mark.parametrize("width", [missed(0.5, reason=LONE_PIXEL), 1, 2])
def test_spots_come_back_without_the_noise_between_them(sign, width):
    spots, places = star_field(width, np.full(9, sign * 12.0), 128)
    back = given_back(gaussian(spots, 1))
    assert (back[places] / spots[places]).min() > 0.7 and rms(back[np.abs(spots) < 1e-6]) < 0.3


@pytest.mark.parametrize("least", [30, missed(36, reason=LONE_PIXEL)])
@given(st.integers(1, 300), st.integers(1, 40), st.integers(0, 99))
@example(1, 11, 61)
def test_a_spot_comes_back_at_any_edge_of_any_plane(least, height, width, seed):
    removed, rng = gaussian(np.zeros((height, width)), 1, seed), np.random.default_rng(seed)
    place = rng.choice([0, height - 1]), rng.integers(width)
    removed[place] = 40
    assert given_back(removed)[place] > least


@pytest.mark.parametrize("least", [6, missed(11, reason=LONE_PIXEL)])
def test_a_spot_is_judged_by_the_noise_around_it(least):
    levels = np.where(np.arange(128) < 64, 1, 10)
    removed = gaussian(BLANK, levels)
    removed[64, [30, 100]] = 12
    faint, strong = given_back(removed, levels[::LEVEL_CELL])[64, [30, 100]]
    assert faint > least and strong < 1


def test_texture_that_is_far_stronger_than_the_noise_comes_back_where_it_was():
    weave = 3 * np.cos(2.5 * np.indices(BLANK.shape).sum(axis=0)) * (np.arange(128) < 48)
    back = given_back(gaussian(weave, 1))
    assert np.sum(back * weave) > 0.6 * np.sum(weave**2) and rms(back[:, 80:]) < 0.08


@pytest.mark.parametrize("height", [1.5, 3])
def test_a_grain_that_is_stronger_than_the_noise_is_picture(height):
    sand = gaussian(BLANK, height, 1)[..., None].repeat(3, axis=2)
    kept = mcwnnm(gaussian(sand, 1), sigma=1)
    assert np.sum(kept * sand) > 0.7 * np.sum(sand**2)


def test_a_later_component_is_never_smoothed():
    result = np.where(np.random.default_rng(0).random((4, 64, 64)) < 0.01, -4.0, 0)
    depths = -np.sum(blended(result, gaussian(result, 1)), axis=(1, 2), where=result < 0) / np.sum(
        result < 0, axis=(1, 2)
    )
    assert depths[0] < 2 and depths[1:].min() > 3.5


def test_less_of_a_coarse_grain_is_put_back_if_the_user_insists_on_noise():
    grain = np.float32(ndimage.gaussian_filter(gaussian(BLANK, 1), 2)[None])
    model = estimate_noise(canvas.Canvas(grain[0]), is_certain=True)
    levels = np.full((1, 32, 32), 0.5 * grain.std() / model.component_sigmas[0], "f4")
    insisted, doubted = (
        rms(blend(0 * grain, grain, levels, "balanced", each, Strengths(Strength())))
        for each in (model, replace(model, is_certain=False))
    )
    assert 0 < insisted < 0.6 * doubted
