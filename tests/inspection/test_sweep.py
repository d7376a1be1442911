import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from PIL import Image
from skimage.metrics import peak_signal_noise_ratio

import denoise_cli
from denoise_cli.inspection.crops import choose_crop
from tests.cli.support import files_in, load, save
from tests.pictures import disc_scene, noisy


def shows(sheet, picture):
    """Whether the sheet holds the picture pixel for pixel, to within rounding."""
    sheet, (height, width) = sheet[..., :3].astype(int), picture.shape[:2]
    starts = np.abs(sliding_window_view(sheet[..., 0], 16, axis=1) - picture[0, :16, 0]).max(axis=2) <= 1
    places = (sheet[top : top + height, left : left + width] for top, left in np.argwhere(starts))
    return any(part.shape == picture.shape and np.abs(part - picture).max() <= 1 for part in places)


@pytest.mark.slow
def test_each_weight_is_shown_and_scored_and_the_best_is_marked(denoise):
    truth, image = noisy(sigma=0, shape=(200, 256)), noisy(shape=(200, 256))
    args = save("a.png", image), "--reference", save("t.png", truth)
    records = denoise("sweep", *args, "--weight", "0.005,0.06,1", "--json").records
    assert [record["best"] for record in records] == [False, True, False]
    for record in records:
        expected = denoise_cli.fpo_itv(image, weight=record["weight"])
        assert record["psnr"] == pytest.approx(peak_signal_noise_ratio(truth, expected))
        assert shows(load("a.sweep.png"), expected)


def test_added_noise_gives_four_panels_in_a_row(denoise):
    truth = save("t.png", noisy(sigma=0, shape=(256, 256)))
    denoise("add-noise", truth, "--sigma", "10%", "--seed", 3)
    denoise("sweep", truth, "--add-noise", "10%", "--seed", 3, "--method", "admm-tv", "--weight", 0.1)
    sheet = load("t.sweep.png")
    assert (sheet.shape[0] // 256, sheet.shape[1] // 256) == (1, 4) and shows(sheet, load("t.noisy.png"))


def test_a_setting_goes_to_the_methods_that_take_it(denoise):
    flags = "--method", "fpo-atv,admm-tv", "--set", "coupled=yes,no", "--set", "channels=cb+cr"
    trials = [
        row.rsplit(maxsplit=1)[0] for row in denoise("sweep", save("a.png"), *flags).out.splitlines()[1:]
    ]
    assert trials == [
        "fpo-atv coupled=yes channels=cb,cr",
        "fpo-atv coupled=no channels=cb,cr",
        "admm-tv channels=cb,cr",
    ]


@pytest.mark.parametrize(
    "flags",
    [
        "--weight 0.1,-1",
        "--weight 0.1,nan",
        "--weight much",
        "--weight 0.1 --set beta=1",
        "--weight 0.1 --set jobs=1",
        "--weight 0.1 --set tol",
        "--weight 0.1 --crop 64,0,5,5",
        "--weight 0.1 -o a.png",
        "--weight " + ",".join("1" * 65),
        "--method median",
    ],
)
def test_wrong_usage(denoise, flags):
    assert denoise("sweep", save("a.png"), *flags.split()).refused(2)
    assert files_in() == ["a.png"]


def test_the_default_crop_finds_the_detail_under_noise():
    image = np.random.default_rng(0).normal(100, 10, (400, 600, 3))
    image[280:376, 440:568] += disc_scene(96, 128) - 100
    crop = choose_crop(image, None, 96)
    assert crop.top < 328 < crop.bottom and crop.left < 504 < crop.right


def test_inks_are_shown_as_colours(denoise):
    image = noisy(shape=(200, 256))
    Image.fromarray(image).convert("CMYK").save("a.tif")
    denoise("sweep", "a.tif", "--weight", 0.1)
    assert shows(load("a.sweep.png"), image)
