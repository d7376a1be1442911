"""The fit of the presets, on one or two small cases."""

import json
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pytest

from denoise_cli.methods.lowrank.presets import STORE, recipe_from
from training.presets import knobs
from training.presets.__main__ import as_text
from training.presets.cases import case
from training.presets.fit import Fit

PHOTOS = Path(__file__).parents[2] / "sample_images"
STORED = json.loads(STORE.read_text())
EVERY_RECIPE = [recipe for by_preset in STORED.values() for recipe in by_preset.values()]


@pytest.fixture
def fit():
    with ThreadPoolExecutor(1) as pool:
        yield Fit(partial(case, PHOTOS, "white", 0), 2, 10, pool)


def with_shrinks_times(recipe, factor):
    places = [place for place in knobs.knobs(recipe) if place[-1] == "shrink"]
    return knobs.turned(recipe, places, np.full(len(places), np.log(factor)))


def test_the_shipped_file_is_as_the_script_writes_it():
    assert as_text(STORED) == STORE.read_text()


@pytest.mark.parametrize("recipe", EVERY_RECIPE)
def test_every_swap_gives_patches_that_cover_the_image(recipe):
    for swap in knobs.swaps(recipe):
        scales = recipe_from(knobs.swapped(recipe, [swap])).scales
        steps = [step.grouping for scale in scales for step in (*scale.passes, *scale.chroma_passes)]
        assert all(each.stride <= each.patch for each in steps)


@pytest.mark.usefixtures("against_a_wrong_setting")
def test_the_loss_sees_the_texture_that_too_hard_a_recipe_loses(fit):
    recipe = STORED["white"]["fast"]
    usual, hard = fit.scores([recipe, with_shrinks_times(recipe, 4)])
    assert hard.lost_texture > 1.3 * usual.lost_texture and hard.loss > usual.loss


@pytest.mark.slow
def test_turning_the_knobs_mends_a_recipe_that_is_too_gentle(fit):
    gentle = with_shrinks_times(STORED["white"]["fast"], 0.3)
    before, after = fit.scores([gentle, fit.turn_knobs(gentle, price=0)])
    assert after.decibels > before.decibels + 0.5


@pytest.mark.slow
def test_swapping_groupings_meets_a_lower_budget(fit):
    recipe = STORED["white"]["fast"]
    [before] = fit.scores([recipe])
    [after] = fit.scores([fit.swap_groupings(recipe, 0.8 * before.nanoseconds)[0]])
    assert after.nanoseconds < 0.85 * before.nanoseconds and after.decibels > before.decibels - 0.5
