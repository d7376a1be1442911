"""The guard gives back what the filter removed and cannot be noise, and nothing else."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from denoise_cli.methods.lowrank.guard import guarded
from denoise_cli.noise.estimation.white import constant_white
from denoise_cli.noise.model import LEVEL_CELL
from tests.pictures import gaussian, star_field
from tests.scores import rms

MODEL = constant_white(np.eye(1), None)
BLANK = np.zeros((128, 128))


def given_back(removed, level=1.0):
    """Of a plane that a filter took away whole."""
    levels = np.broadcast_to(np.float32(level), (1, *(-(-side // LEVEL_CELL) for side in removed.shape)))
    return removed - guarded(removed[None].copy(), MODEL, levels)[0]


@given(st.integers(40, 300), st.integers(40, 80), st.floats(0.2, 50), st.integers(0, 99))
def test_noise_of_the_model_s_level_stays_removed(height, width, level, seed):
    assert rms(given_back(gaussian(np.zeros((height, width)), level, seed), level)) < 0.08 * level


@pytest.mark.parametrize("sign", [1, -1], ids=["stars", "full stops"])
@pytest.mark.parametrize("width", [0.5, 1, 2])
def test_spots_come_back_without_the_noise_between_them(sign, width):
    spots, places = star_field(width, np.full(9, sign * 12.0), 128)
    back = given_back(gaussian(spots, 1))
    assert (back[places] / spots[places]).min() > 0.7 and rms(back[np.abs(spots) < 1e-6]) < 0.3


@given(st.integers(1, 300), st.integers(1, 40), st.integers(0, 99))
def test_a_spot_comes_back_at_any_edge_of_any_plane(height, width, seed):
    removed, rng = gaussian(np.zeros((height, width)), 1, seed), np.random.default_rng(seed)
    place = rng.choice([0, height - 1]), rng.integers(width)
    removed[place] = 40
    assert given_back(removed)[place] > 36


def test_a_spot_is_judged_by_the_noise_around_it():
    levels = np.where(np.arange(128) < 64, 1, 10)
    removed = gaussian(BLANK, levels)
    removed[64, [30, 100]] = 12
    faint, strong = given_back(removed, levels[::LEVEL_CELL])[64, [30, 100]]
    assert faint > 11 and strong < 1


def test_texture_that_is_far_stronger_than_the_noise_comes_back_where_it_was():
    weave = 3 * np.cos(2.5 * np.indices(BLANK.shape).sum(axis=0)) * (np.arange(128) < 48)
    back = given_back(gaussian(weave, 1))
    assert np.sum(back * weave) > 0.6 * np.sum(weave**2) and rms(back[:, 80:]) < 0.08
