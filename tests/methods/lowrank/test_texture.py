"""Strength follows the scene. The peer is the same recipe with one factor for every place."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter
from skimage.data import gravel

from denoise_cli import mcwnnm
from denoise_cli.methods.lowrank import presets
from denoise_cli.noise.estimation.blind import estimate_noise
from denoise_cli.noise.synthesis import add_camera_noise
from denoise_cli.pixels.canvas import Canvas
from tests.pictures import as_bytes
from tests.scores import psnr, rms


def detail_kept(result, clean):
    got, wanted = (gaussian_filter(it, 1) - gaussian_filter(it, 3) for it in (result.mean(2), clean.mean(2)))
    return np.sum(got * wanted) / np.sum(wanted**2)


def with_one_factor(monkeypatch, knot):
    recipe = presets.RECIPES["camera"]["balanced"]
    flat = [(scale, (scale.soft[knot],) * len(scale.soft)) for scale in recipe.scales]
    scales = tuple(replace(scale, soft=factors, sharp=factors) for scale, factors in flat)
    monkeypatch.setitem(presets.RECIPES["camera"], "balanced", replace(recipe, scales=scales))


@pytest.fixture(scope="module")
def gravel_beside_a_wall():
    scene = np.full((256, 384), 120.0)
    scene[:, :192] += 0.2 * (gravel()[:256, :192] - gravel().mean())
    clean = as_bytes(np.dstack([scene] * 3))
    return add_camera_noise(clean, np.random.default_rng(0), 600), clean


def test_texture_is_kept_while_the_wall_beside_it_is_cleaned(gravel_beside_a_wall, monkeypatch):
    noisy, clean = gravel_beside_a_wall
    texture, wall = np.s_[:, :176], np.s_[:, 232:]
    following = mcwnnm(noisy)
    with_one_factor(monkeypatch, knot=0)
    hard = mcwnnm(noisy)
    assert detail_kept(following[texture], clean[texture]) > detail_kept(hard[texture], clean[texture]) + 0.05
    assert psnr(following[texture], clean[texture]) > psnr(hard[texture], clean[texture]) + 0.3
    assert rms(following[wall], clean[wall]) < 0.05 * rms(noisy[wall], clean[wall])


def test_heavy_noise_is_filtered_as_hard_beside_blown_highlights():
    noisy = add_camera_noise(as_bytes(np.full((192, 384, 3), 120)), np.random.default_rng(0), 8)
    blown = noisy.copy()
    blown[:, 96:] = 255
    alone, beside = (
        presets.recipe_for(estimate_noise(Canvas(each)), "balanced").scales[0].soft[0]
        for each in (noisy, blown)
    )
    assert alone > 1.1 * presets.RECIPES["camera"]["balanced"].scales[0].soft[0]
    assert beside == pytest.approx(alone, rel=0.1)
