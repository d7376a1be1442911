"""The guard's kernels against SciPy."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.ndimage import correlate

from denoise_cli.methods.lowrank import spots
from denoise_cli.noise.estimation.white import constant_white


def blurred(plane, taps):
    return correlate(plane, np.outer(taps, taps), mode="constant")


@given(st.integers(1, 300), st.integers(1, 40), st.integers(0, 99))
def test_spots_go_back_by_how_far_their_blur_stands_out(height, width, seed):
    rng, model = np.random.default_rng(seed), constant_white(np.eye(1), None)
    evened = rng.standard_normal((height, width), "f4")
    evened[rng.integers(height), rng.integers(width)] = 40
    removed = np.ones_like(evened)
    spots.put_back_spots(removed, evened, model, 0)

    def deviations(taps):
        blur, usual, step = abs(blurred(evened, taps)), np.sum(taps**2), 3 + height // 256
        return blur / np.clip(np.quantile(blur[::step, ::step], 0.997) / 2.97, usual, 1.6 * usual)

    heights = np.maximum(np.maximum(*map(deviations, spots._BLURS)) - spots._DOUBT, 0)
    np.testing.assert_allclose(removed, 1 - np.minimum(blurred(heights, spots._FEATHER), 1), atol=1e-3)
    assert removed.min() == 0
