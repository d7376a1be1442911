"""Each kind of data is recognised and served, and what only looks like it is not."""

from functools import cache

import numpy as np
import pytest
from PIL import Image
from scipy.ndimage import label, rotate

from denoise_cli import auto, estimate, fpo_itv, mcwnnm
from denoise_cli.noise import synthesis
from tests.pictures import (
    as_bytes,
    bricks,
    chequerboard,
    gaussian,
    grey,
    mosaic_of,
    photograph,
    portrait,
    smooth_field,
    specked,
    star_field,
    type_set,
)
from tests.scores import gain, missed, rms

DOWN, ACROSS = np.indices((192, 192))
PHOTO = grey(192)


def random(seed=0):
    return np.random.default_rng(seed)


def run(image, **options):
    report = {}
    return auto(image, preset="fast", report=report, **options), report


# Each has a truth and the deviation of its noise, and is none of the special kinds.
LOOK_ALIKES = {
    "low contrast": (100 + PHOTO / 50, 1),
    "very low contrast": (100 + PHOTO / 100, 0.6),
    "black sky": (star_field(1.2, np.geomspace(30, 240, 20), 192)[0], 4),
    "chequerboard": (chequerboard(8), 8),
    "chequerboard of pixels": (chequerboard(1), 8),
    "flat field": (np.full(DOWN.shape, 120), 6),
    "horizon": (np.where(DOWN < 80, 200 - DOWN / 3, 60), 6),
    "ruled paper": (np.where(DOWN % 12 == 5, 190, 235), 5),
    "narrow ruling": (np.where(DOWN % 3 == 0, 225, 235), 5),
    "table": (np.where(np.isin(DOWN, [9, 30, 41, 77, 90, 150]) | (ACROSS % 47 == 3), 40, 235), 5),
    "brick wall": (bricks(7, 20), 6),
    "real bricks": (photograph("brick")[:192, :192], 6),
    "bar code": (np.where(random().random(192) < 0.5, 30, 220)[ACROSS], 6),
    "interlacing": (PHOTO * 0.8 + 20 * (DOWN % 2), 5),
    "blinds": (128 + 30 * np.sin(DOWN / 1.1), 6),
    "text": (type_set(13, (192, 192)) * 0.8 + 25, 6),
}
MISTAKEN = {"interlacing": "alternate lines are levelled as row banding"}
LEFT_NOISY = {
    "chequerboard": "the network reads a fifth of the noise between the squares' edges",
    "bar code": "the network finds no noise under so dense a pattern",
    "chequerboard of pixels": "the network finds no noise under so dense a pattern",
}


@cache
def look_alike(name):
    """The kinds that were recognised, and the gain in dB."""
    clean, sigma = LOOK_ALIKES[name]
    noisy = as_bytes(gaussian(clean, sigma))
    result, report = run(noisy)
    return report["recognized"], gain(result, noisy, clean)


@pytest.mark.parametrize("name", [missed(name, reason=MISTAKEN.get(name)) for name in LOOK_ALIKES])
def test_a_look_alike_is_taken_for_a_plain_picture_and_not_harmed(name):
    recognized, gained = look_alike(name)
    assert recognized == [] and gained >= 0


@pytest.mark.parametrize(
    "name", [missed(name, reason=(MISTAKEN | LEFT_NOISY).get(name)) for name in LOOK_ALIKES]
)
def test_a_look_alike_is_denoised(name):
    assert look_alike(name)[1] >= 1


@pytest.mark.parametrize(
    "name",
    [
        "bar code",
        missed("chequerboard", reason="the fast preset gains under 4 dB on it"),
        missed("chequerboard of pixels", reason="the blend smooths the pattern, which the engine had kept"),
    ],
)
def test_a_dense_pattern_is_denoised_once_its_noise_level_is_given(name):
    clean, sigma = LOOK_ALIKES[name]
    noisy = as_bytes(gaussian(clean, sigma))
    assert gain(mcwnnm(noisy, sigma=sigma, preset="fast"), noisy, clean) >= 6


@pytest.mark.parametrize("photons", [30, 3000])
def test_photon_noise_in_linear_light_takes_no_logarithm(photons):
    light = (PHOTO / 255) ** 2.2 + 0.05
    assert run(random().poisson(light * photons).astype("f4"))[1]["recognized"] == []


def test_a_photograph_in_floats_takes_no_logarithm():
    assert run(photograph("coffee") / 255)[1]["recognized"] == []


@pytest.mark.parametrize("size", [9, 12, 15, 28])
def test_a_clean_page_is_unchanged(size):
    page = type_set(size) > 128
    result, report = run(page)
    assert report["recognized"] == ["page"] and np.array_equal(result, page)


@pytest.mark.parametrize("form", [np.asarray, lambda page: np.dstack([page * np.uint8(255)] * 3)])
def test_specks_go(form):
    page = type_set(30, (400, 400), 30) > 128
    noisy = form(specked(page, 0.004))
    assert np.sum(run(noisy)[0] != form(page)) < 0.2 * np.sum(noisy != form(page))


def test_dots_full_stops_and_leaders_stay_while_specks_go():
    page = np.ones((300, 400), bool)
    page[:150] = type_set(11, (150, 400), 10, "mini i.e. jig, ii. finishing") > 128
    page[200:260:15, 40:360:7] = False
    noisy = page & (random().random(page.shape) > 0.002)
    result = run(noisy)[0]
    assert not result[~page].any() and np.sum(result[160:] != page[160:]) < 0.1 * np.sum(noisy != page)


def test_a_dithered_picture_on_a_specked_page_stays():
    page = type_set(26, (400, 400)) > 128
    page[100:292, 100:292] = Image.fromarray(PHOTO).convert("1")
    result = run(noisy := specked(page, 0.002))[0]
    assert np.mean((result != noisy)[100:292, 100:292]) < 1e-3
    assert np.sum((result != page)[320:]) < 0.5 * np.sum((noisy != page)[320:])


DITHERED = {
    "1 bit": np.asarray(Image.fromarray(PHOTO).convert("1")),
    "1 bit in 8": np.asarray(Image.fromarray(PHOTO).convert("1").convert("L")),
    "halftone": 127 + 63 * (np.cos(DOWN + ACROSS) + np.cos(DOWN - ACROSS)) < 40 + 0.7 * PHOTO,
    "ordered, 4 greys": as_bytes(
        85 * np.floor(PHOTO / 85 + np.array([[1, 5], [7, 3]])[DOWN % 2, ACROSS % 2] / 8)
    ),
    "web colours": np.asarray(Image.fromarray(portrait()).convert("P").convert("RGB")),
}


@pytest.mark.parametrize("name", DITHERED)
def test_dithering_is_left_with_a_note(name):
    result, report = run(DITHERED[name])
    assert np.array_equal(result, DITHERED[name]) and report["recognized"] == ["dithering"]
    assert "left as it is" in report["summary"]


CLASSES = (smooth_field(6) * 1.5 + 5).clip(0, 9).astype("u1")
MAPS = {
    "ordered classes": CLASSES,
    "thin classes": (smooth_field(6) * 9).astype("i2") % 7,
    "speckled classes": np.where(random().random(DOWN.shape) < 0.1, 9 - CLASSES, CLASSES) * np.uint8(10),
    "coloured classes": random().integers(0, 256, (12, 3), "u1")[CLASSES],
    "mask": (smooth_field(10) > 0) * np.uint8(255),
    "mask of spots": (smooth_field(1) > 2.2).astype("u1"),
    "labelled cells": label(smooth_field(2) > 0.9)[0].astype("u2"),
}


@pytest.mark.parametrize("name", MAPS)
def test_a_class_map_is_left_with_a_note(name):
    result, report = run(MAPS[name])
    assert np.array_equal(result, MAPS[name]) and report["recognized"] == ["labels"]


def test_a_named_method_still_runs_on_a_class_map():
    assert not np.array_equal(fpo_itv(MAPS["speckled classes"], weight=0.1), MAPS["speckled classes"])


def test_salt_and_pepper_on_a_drawing_is_no_class():
    drawing = as_bytes(chequerboard(8))
    noisy = synthesis.add_salt_and_pepper(drawing, random(), 0.05)
    assert gain(run(noisy)[0], noisy, drawing) > 6


@pytest.mark.parametrize(("looks", "stops"), [(16, 4), (1, 1)], ids=["render", "radar"])
def test_multiplicative_noise_goes_through_a_logarithm_and_keeps_its_mean(looks, stops):
    light = (PHOTO / 255 + 0.05) ** 2.2 * np.exp(np.linspace(-stops, stops, 192))
    noisy = (light * random().gamma(looks, 1 / looks, light.shape)).astype("f4")
    result, report = run(noisy)
    assert report["recognized"][0] == "hdr" and result.min() >= 0
    assert np.mean(result / light) == pytest.approx(1, abs=0.04)
    assert gain(*(np.sqrt(each / (1 + each)) for each in (result, noisy, light))) > 6


def test_clean_linear_light_keeps_its_bits_and_its_holes():
    light = (np.exp(2 * smooth_field(8)) * (1 + 0.5 * (DOWN % 5 == 0) * (ACROSS % 3 == 0))).astype("f4")
    light[5, 5], light[9, 9] = np.nan, np.inf
    assert np.array_equal(run(light)[0], light, equal_nan=True)


@pytest.mark.parametrize("peak", [0.05, 0.3, 0.7])
def test_few_photons_keep_their_total(peak):
    rate = (np.hypot(DOWN - 96, ACROSS - 96) < 60) * peak + 0.01
    counts = random().poisson(rate).astype("u2")
    result, report = run(counts)
    assert result.mean() == pytest.approx(counts.mean(), rel=0.03) and "--dtype" in report["warnings"][0]
    assert rms(result, rate) < 1.03 * rms(counts, rate)
    smooth, report = run(counts, dtype="float32")
    assert smooth.sum() == pytest.approx(counts.sum(), rel=0.01) and "warnings" not in report
    assert gain(smooth, counts, rate) > 12


@pytest.mark.parametrize("corner", [(0, 0), (0, 1), (1, 0), (1, 1)])
def test_a_mosaic_of_any_phase_and_size_is_denoised_as_four_channels(corner):
    clean = mosaic_of(portrait())[corner[0] :, corner[1] :]
    noisy = (random().poisson(clean) * 8 + 500).astype("u2")
    result, report = run(noisy)
    assert report["recognized"] == ["mosaic"] and len(report["sigma"]) == 1
    assert gain(result, noisy, clean * 8 + 500) > 3.5
    assert result.mean() == pytest.approx(noisy.mean(), rel=0.005)


@pytest.mark.parametrize("fill", [0, -9999, np.finfo("f4").min, np.finfo("f4").max])
def test_an_undeclared_fill_is_kept_and_the_rest_denoised(fill):
    ground, inside = 300 + 20 * smooth_field(20), rotate(np.ones((150, 150)), 20, order=0)[:192, :192] > 0
    noisy = np.where(inside, gaussian(ground, 10), np.float32(fill))
    result, report = run(noisy)
    assert report["recognized"] == ["fill"] and (result[~inside] == np.float32(fill)).all()
    assert gain(result[inside], noisy[inside], ground[inside]) > 10
    assert estimate(noisy)["sigma"][0] == pytest.approx(10, rel=0.08)


@pytest.mark.parametrize("shape", [(192, 1, 1), (1, 192, 1), (192, 1, 3)])
def test_banding_goes(shape):
    clean = portrait() * 0.8 + 25
    grainy = gaussian(clean, 8)
    result, report = run(as_bytes(grainy + random(1).normal(0, 5, shape)))
    assert report["recognized"] == ["row-banding" if shape[0] > 1 else "column-banding"]
    assert rms(result, clean) < 1.4 * rms(run(as_bytes(grainy))[0], clean)


def test_a_horizon_survives_the_removal_of_banding():
    clean = LOOK_ALIKES["horizon"][0]
    result, report = run(gaussian(clean, 6) + random(1).normal(0, 4, (192, 1)))
    assert report["recognized"] == ["row-banding"] and np.abs((result - clean).mean(axis=1)).max() < 7


def test_steps_combine_and_strength_0_undoes_them_all():
    clean = 2000 + 8 * mosaic_of(portrait())
    noisy = synthesis.add_salt_and_pepper(gaussian(clean, 60).astype("i2"), random(), 0.02, white=8000)
    noisy[:, :30] = -32768
    result, report = run(noisy)
    assert report["recognized"] == ["fill", "mosaic", "impulses"] and (result[:, :30] == -32768).all()
    assert rms(result[:, 30:], clean[:, 30:]) < 50
    assert np.array_equal(run(noisy, strength=0)[0], noisy)
