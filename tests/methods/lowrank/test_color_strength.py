"""`color_strength`, which takes the place of `strength` for chroma."""

import numpy as np
import pytest

from denoise_cli import auto, mcwnnm
from denoise_cli.noise.synthesis import add_camera_noise
from denoise_cli.pixels.color import YCBCR
from tests.pictures import gaussian, grey, portrait
from tests.scores import rms

NOISY = add_camera_noise(portrait(128), np.random.default_rng(0), 200).astype("f4")


def removed(method, **options):
    """The RMS of luma's change and of chroma's."""
    change = (method(NOISY, preset="fast", **options) - NOISY) @ YCBCR.T
    return np.array([rms(change[..., 0]), rms(change[..., 1:])])


@pytest.mark.parametrize("method", [auto, mcwnnm])
def test_each_strength_moves_its_own_part(method):
    whole = removed(method)
    assert removed(method, strength=0, color_strength=1) / whole == pytest.approx([0, 1], abs=0.05)
    assert removed(method, color_strength=0) / whole == pytest.approx([1, 0], abs=0.05)
    grain, blotches = removed(method, strength=0.3, color_strength=1) / whole
    assert grain < 0.6 and blotches > 0.9
    grain, blotches = removed(method, color_strength=4) / whole
    assert blotches > 1.03 and grain < blotches
    assert removed(method, color_strength=2)[0] / whole[0] == pytest.approx(grain, abs=0.03)


@pytest.mark.parametrize("method", [auto, mcwnnm])
def test_it_follows_strength_and_means_nothing_for_grey(method):
    assert np.array_equal(method(NOISY, strength=0.5), method(NOISY, strength=0.5, color_strength=0.5))
    noisy = gaussian(grey(64), 10)
    assert np.array_equal(method(noisy, color_strength=3), method(noisy))
    with pytest.raises(ValueError, match="color_strength"):
        method(NOISY, color_strength=-1)


def test_the_published_preset_refuses_it():
    with pytest.raises(ValueError, match="color_strength"):
        mcwnnm(NOISY, preset="paper", color_strength=1)
