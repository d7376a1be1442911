"""The examples that the network is fitted to. The fit itself needs PyTorch, and is not tested."""

from functools import partial
from pathlib import Path

import numpy as np
import pytest

from denoise_cli.noise.estimation.network.architecture import RING_SHARES
from training import shots
from training.examples import EXAMPLE, example
from training.recipes import RECIPES, scene_for
from training.scenes import Photos
from training.store import make_examples

PHOTOS = Path(__file__).parents[2] / "sample_images"


@pytest.mark.slow
def test_examples_follow_from_their_seed_and_their_two_labels_agree():
    examples = np.stack([example(PHOTOS, 0, index) for index in range(40)])
    assert examples[7] == example(PHOTOS, 0, 7)
    by_cell = np.mean((examples["sigmas"][:, :1] * examples["units"]) ** 2, axis=(1, 2, 3))
    by_ring = examples["ring_powers"][:, 0].mean(axis=(2, 3)) @ RING_SHARES
    assert 4 < np.count_nonzero(by_cell == 0) < 20
    np.testing.assert_allclose(by_ring, by_cell, rtol=0.3)


def test_a_stopped_run_goes_on_to_the_same_examples(tmp_path):
    whole = np.array(
        make_examples(partial(example, PHOTOS, 0), EXAMPLE, 5, 1, store := tmp_path / "examples.bin")
    )
    store.write_bytes(store.read_bytes()[: 5 * whole.itemsize // 2])
    assert np.array_equal(make_examples(partial(example, PHOTOS, 0), EXAMPLE, 5, 1, store), whole)


@pytest.mark.parametrize("recorder", RECIPES, ids=lambda each: each.__name__)
def test_only_the_clean_recorder_gives_the_same_shot_twice(recorder):
    rng, photos = np.random.default_rng(0), Photos(PHOTOS)
    pairs = [recorder(rng, scene_for(rng, photos, recorder, 144)[..., :1]) for _ in range(6)]
    assert np.isfinite(pairs[0]).all() and all(np.array_equal(*each) for each in pairs) == (
        recorder is shots.clean
    )
