"""The examples that the blend is fitted to. The fit itself needs PyTorch, and is not tested."""

from pathlib import Path

import numpy as np
import pytest

from denoise_cli.methods.lowrank.blend.architecture import IS_COLOUR
from training.blend.examples import example

PHOTOS = Path(__file__).parents[2] / "sample_images"


@pytest.mark.slow
def test_examples_follow_from_their_seed_and_count_alike():
    examples = np.stack([example(PHOTOS, 0, index) for index in range(12)])
    assert examples[7] == example(PHOTOS, 0, 7)
    errors = np.sum(examples["lack"].astype(float) ** 2, axis=1).mean(axis=(1, 2))
    assert errors.min() > 0.3 and errors.max() < 3
    has_chroma = examples["sigmas"][:, 1:].any(axis=(1, 2, 3))
    assert np.array_equal(has_chroma, examples["conditions"][:, IS_COLOUR]) and 0 < has_chroma.sum() < 12
