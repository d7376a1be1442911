import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from skimage.metrics import peak_signal_noise_ratio, structural_similarity

from denoise_cli.inspection import metrics
from tests.pictures import noisy


@given(st.integers(7, 90), st.integers(7, 40), st.integers(1, 4), st.sampled_from(["u1", ">u2", "i2", "f4"]))
def test_against_scikit_image_over_several_strips(height, width, channels, dtype):
    rng = np.random.default_rng(height)
    peak = {"u1": 255, "f4": 1}.get(dtype, 65535)
    clean = rng.random((height, width, channels)) * 0.3 * peak
    truth, image = clean.astype(dtype), (clean + rng.random(clean.shape) * 0.1 * peak).astype(dtype)
    exact = truth.astype(float), image.astype(float)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(metrics, "_STRIP_SAMPLES", 1)
        assert metrics.psnr(truth, image) == pytest.approx(peak_signal_noise_ratio(*exact, data_range=peak))
        assert metrics.ssim(truth, image) == pytest.approx(
            structural_similarity(*exact, data_range=peak, channel_axis=2)
        )
        assert metrics.mae(truth, image) == pytest.approx(np.abs(exact[0] - exact[1]).mean())


@pytest.mark.parametrize("shape", [(1, 1), (1, 9), (4, 2), (30, 30)])
def test_identical_images_of_any_size(shape):
    image = noisy(shape=shape)
    assert (metrics.psnr(image, image), metrics.mae(image, image)) == (math.inf, 0)
    assert metrics.ssim(image, image) == pytest.approx(1)


def test_missing_data_is_left_out():
    truth, image = noisy(sigma=0) / 255, noisy() / 255
    holed = image.copy()
    holed[20:] = np.nan
    assert metrics.psnr(truth, holed) == pytest.approx(metrics.psnr(truth[:20], image[:20]))
    assert metrics.ssim(truth, holed) == pytest.approx(metrics.ssim(truth[:20], image[:20]), abs=0.05)


def test_different_shapes_are_refused():
    with pytest.raises(ValueError, match="64x48 with 1 channel, but"):
        metrics.psnr(noisy(), noisy()[..., 0])
