import sys
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image, ImageOps
from skimage.metrics import peak_signal_noise_ratio, structural_similarity

from tests.cli.support import files_in, load, save
from tests.pictures import noisy

TRUTH = noisy(sigma=0)


def test_scores_as_json_and_as_a_table(denoise):
    args = "compare", save("t.png", TRUTH), save("a.png"), "t.png"
    scores = {record["input"]: record for record in denoise(*args, "--json").records}
    assert scores["a.png"]["psnr"] == pytest.approx(peak_signal_noise_ratio(TRUTH, noisy()))
    assert scores["a.png"]["ssim"] == pytest.approx(structural_similarity(TRUTH, noisy(), channel_axis=2))
    assert (scores["t.png"]["psnr"], scores["t.png"]["identical"]) == (None, True)
    rows = [row.split()[:2] for row in denoise(*args).out.splitlines()]
    assert rows == [["image", "PSNR"], ["a.png", f"{scores['a.png']['psnr']:.2f}"], ["t.png", "inf"]]


def test_the_gate(denoise):
    args = "compare", save("t.png", TRUTH), save("a.png")
    assert denoise(*args, "--min-psnr", 20, "--min-ssim", 0.1).code == 0
    assert denoise(*args, "--min-psnr", 40).refused(1, "a.png", "--min-psnr 40")
    assert denoise(*args, "--min-ssim", 0.99).refused(1, "a.png", "--min-ssim 0.99")
    assert denoise(*args, "--min-ssim", 99).refused(2)
    assert denoise("compare", "t.png", "t.png", "--min-psnr", 999, "--min-ssim", 1).code == 0


def test_lost_samples_are_errors_and_those_that_the_reference_lacks_are_left_out(denoise):
    whole, holed = np.dstack([TRUTH, np.full((48, 64), 255, "u1")]), TRUTH / 255
    erased = whole.copy()
    erased[12:, :, 3], holed[12:] = 0, np.nan
    save("whole.png", whole), save("erased.png", erased)
    np.save("whole.npy", TRUTH / 255), np.save("holed.npy", holed)
    for truth, ruined in ("whole.png", "erased.png"), ("whole.npy", "holed.npy"):
        done = denoise("compare", truth, ruined, "--min-psnr", 40, "--json")
        (line,) = done.records
        assert done.code == 1 and line["lost"] == 36 * 64 * 3 and "whole range" in line["warnings"][0]
        # Six of the 42 rows of windows are whole, and six more have 6/7 down to 1/7 of their samples.
        assert (line["psnr"], line["ssim"]) == pytest.approx((-10 * np.log10(0.75), 9 / 42))
        assert denoise("compare", ruined, truth, "--json").records[0]["identical"]


def test_files_that_cannot_be_compared(denoise):
    save("t.png"), Path("empty").mkdir()
    np.save("nan.npy", np.full(TRUTH.shape, np.nan))
    assert denoise("compare", "t.png", save("a.png", TRUTH[:9])).refused(1, "a.png", "64x9", "64x48")
    assert denoise("compare", "gone.png", "t.png").refused(1, "gone.png", "no such file")
    assert denoise("compare", "t.png", "nan.npy").refused(1, "no pixel")
    assert denoise("compare", "empty", "empty").code == 1


def test_folders_are_matched_by_name_and_a_lone_image_fails(denoise):
    for seed, name in enumerate(["a.png", "sub/b.png", "c.png", "lost.png"]):
        save(f"truth/{name}", noisy(seed))
    for seed, name in enumerate(["a.png", "sub/b.bmp", "c.denoised.png", "extra.png"]):
        save(f"out/{name}", noisy(seed))
    done = denoise("compare", "truth", "out", "-r", "--json")
    assert done.code == 1
    assert {record["input"]: record.get("mae") for record in done.records} == {
        "out/a.png": 0,
        "out/sub/b.bmp": 0,
        "out/c.denoised.png": 0,
        "out/extra.png": None,
        "out/lost.png": None,
    }


@pytest.mark.parametrize("image", [noisy().astype("u2") * 257, noisy() / 255, noisy().astype("f4")])
def test_another_type_is_brought_to_the_references_scale(denoise, image):
    tifffile.imwrite("a.tif", image, photometric="rgb")
    (record,) = denoise("compare", save("t.png", TRUTH), "a.tif", "--json").records
    assert record["psnr"] == pytest.approx(peak_signal_noise_ratio(TRUTH, noisy()))


def test_a_stack_is_scored_as_a_whole(denoise):
    truth = np.stack([TRUTH[..., 0] * gain for gain in (1.0, 5.0)])
    image = truth + np.random.default_rng(0).normal(size=truth.shape)
    for name, stack in (("t.tif", truth), ("a.tif", image), ("one.tif", image[0])):
        tifffile.imwrite(name, stack, photometric="minisblack")
    (record,) = denoise("compare", "t.tif", "a.tif", "--json").records
    assert record["psnr"] == pytest.approx(peak_signal_noise_ratio(truth, image, data_range=np.ptp(truth[1])))
    assert denoise("compare", "t.tif", "one.tif").refused(1, "1 plane")


@pytest.mark.filterwarnings("ignore:Glyph")
@pytest.mark.parametrize("pixels", [noisy(), noisy()[:1, :1, 0], noisy(shape=(2, 900))])
def test_the_figure_takes_any_name_and_shape(denoise, pixels):
    names = save(r"$\oops_$.png", pixels), save("写真\udcff.png", pixels // 2)
    assert denoise("compare", *names, "--figure", "f.png").code == 0
    assert load("f.png").shape[1] > 2 * 384


def test_a_figure_that_cannot_be_made_is_refused_first(denoise, monkeypatch):
    args = "compare", save("t.png"), save("a.png"), "--figure"
    assert denoise(*args, "t.png").refused(2, "is an input")
    assert denoise(*args, "f.doc").refused(2, ".png")
    assert denoise(*args, "f.png", "--crop", "1,2").refused(2, "--crop")
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert denoise(*args, "f.png").refused(1, "`plot` extra")
    assert files_in() == ["a.png", "t.png"]


def test_images_are_compared_as_they_are_viewed(denoise):
    sideways = Image.Exif()
    sideways[274] = 6
    viewed = ImageOps.exif_transpose(Image.open(save("a.png", exif=sideways)))
    assert denoise("compare", "a.png", save("b.png", np.asarray(viewed)), "--json").records[0]["identical"]
