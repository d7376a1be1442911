"""The examples that the network is fitted to. The fit itself needs PyTorch, and is not tested."""

from pathlib import Path

import numpy as np

from denoise_cli.noise.estimation.network.architecture import BAND_WEIGHTS
from training.examples import example

PHOTOS = Path(__file__).parents[2] / "sample_images"


def test_examples_follow_from_their_seed_and_their_two_labels_agree():
    examples = [example(PHOTOS, 0, index) for index in range(40)]
    assert all(map(np.array_equal, examples[7], example(PHOTOS, 0, 7)))
    by_cell = np.array([np.mean(sigmas[0] ** 2) for *_, sigmas, _ in examples])
    by_band = np.array(
        [powers[0].mean(axis=(1, 2)) @ (BAND_WEIGHTS > 0).mean(axis=1) for *_, powers in examples]
    )
    assert 4 < np.count_nonzero(by_cell == 0) < 20
    np.testing.assert_allclose(by_band, by_cell, rtol=0.3)
