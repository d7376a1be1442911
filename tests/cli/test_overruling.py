"""`--assume noise` and `--noise-region`."""

import json
from pathlib import Path

import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image, ImageOps

import denoise_cli
from denoise_cli.batch.region import as_stored
from tests.cli.support import load, save
from tests.pictures import as_bytes, gaussian, mosaic_of, photograph, soft_scene, streaks, type_set
from tests.scores import gain, rms

COMMANDS = ["auto", "mcwnnm", "estimate"]
SCENE = soft_scene(160)
STREAKED = as_bytes(SCENE + 10 * streaks(np.eye(6), SCENE.shape))


@pytest.mark.parametrize("command", COMMANDS)
def test_a_summary_of_no_noise_names_the_option_that_overrules_it(denoise, command):
    name = save("a.png", type_set(14))
    doubted, told = (
        denoise(command, name, "--json", *flags).records[0] for flags in ((), ("--assume", "noise"))
    )
    assert doubted["noise"] == "none" and "--assume noise" in doubted["summary"]
    assert told["noisy_share"] == 1 and "--assume" not in told["summary"]


def test_so_does_one_of_noise_in_a_small_share_of_the_frame():
    page = type_set(14, (128, 512))
    assert "--assume noise" in denoise_cli.estimate(gaussian(page, 20 * (np.arange(512) < 128)))["summary"]
    assert "--assume" not in denoise_cli.estimate(gaussian(page, 20))["summary"]


def test_strength_works_once_noise_is_assumed():
    fur = photograph("chelsea")[:160, :160]
    changes = [rms(denoise_cli.auto(fur, assume=["noise"], strength=each), fur) for each in (0, 1, 3)]
    assert changes[0] == 0 < changes[1] < changes[2]


def test_a_region_s_profile_keeps_its_direction(denoise):
    flags = "--noise-region", "0,0,64,64"
    assert denoise("estimate", save("a.png", STREAKED), *flags, "--save-profile", "noise.json").code == 0
    stored = json.loads(Path("noise.json").read_text())
    assert stored["version"] == 2 and stored["sigma"][0][0] == pytest.approx(10, rel=0.1)
    assert denoise("a.png", *flags, "-o", "b.png").code == 0
    assert denoise("a.png", "--profile", "noise.json", "-o", "c.png").code == 0
    assert rms(load("b.png"), load("c.png")) < 0.3 and gain(load("b.png"), STREAKED, SCENE) > 5

    Path("noise.json").write_text(json.dumps(stored | {"slants": [[[2]]]}))
    assert denoise("a.png", "--profile", "noise.json").refused(2, "noise.json", "slants")


def test_a_profile_with_no_direction_stays_version_1():
    found = denoise_cli.estimate(gaussian(SCENE, 8), noise_region="0,0,64,64", profile=True)
    assert found["profile"]["version"] == 1 and found["sigma"][0] == pytest.approx(8, rel=0.05)


@pytest.mark.parametrize("command", COMMANDS)
@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--noise-region 100,0,64,64", ("a.png", "outside this 160x160")),
        ("--noise-region 0,0,31,64", ("too small", "32")),
        ("--noise-region 0,0,64", ("X,Y,W,H",)),
        ("--noise-region -1,0,64,64", ("inside",)),
        ("--assume noise,grain", ("--assume", "grain")),
    ],
)
def test_a_bad_box_or_kind_gets_one_line(denoise, command, flags, words):
    assert denoise(command, save("a.png", STREAKED), *flags.split()).refused(2, *words)
    assert not Path("a.denoised.png").exists()


@pytest.mark.parametrize("flags", ["mcwnnm --sigma 5", "mcwnnm --preset paper", "auto --profile noise.json"])
def test_a_region_goes_with_no_other_source_of_the_noise(denoise, flags):
    assert denoise(*flags.split(), save("a.png"), "--noise-region", "0,0,32,32").refused(2, "--noise-region")


@pytest.mark.parametrize("box", [(0, 0, 32.5, 32), (0, 0, 32), 7, (True, 0, 32, 32), (0, 0, 40, 40)])
def test_a_bad_box_is_a_value_error(box):
    holed = gaussian(SCENE, 5)
    holed[20, 20] = np.nan
    with pytest.raises(ValueError, match=r"noise.region"):
        denoise_cli.auto(holed, noise_region=box)


@given(st.integers(1, 8), st.integers(0, 20), st.integers(0, 20), st.integers(32, 40))
def test_the_box_is_where_a_viewer_shows_it(orientation, left, top, width):
    stored = Image.fromarray(np.arange(60 * 70, dtype="i4").reshape(60, 70))
    stored.getexif()[274] = orientation
    shown = np.asarray(ImageOps.exif_transpose(stored))[top : top + 33, left : left + width]
    x, y, across, down = as_stored((left, top, width, 33), stored.size, orientation)
    assert set(np.asarray(stored)[y : y + down, x : x + across].flat) == set(shown.flat)


def test_a_thumbnail_that_the_box_does_not_fit_is_no_error(denoise):
    with tifffile.TiffWriter("a.tif") as file:
        file.write(STREAKED)
        file.write(STREAKED[::4, ::4], subfiletype=1)
    assert denoise("a.tif", "--noise-region", "0,0,64,64").code == 0


def test_a_box_in_a_mosaic_is_in_the_file_s_pixels():
    light = np.dstack([SCENE[::-1, ::-1]] * 3)
    noisy, report = gaussian(mosaic_of(light), 6), {}
    denoise_cli.auto(noisy, noise_region=(96, 96, 64, 64), report=report)
    assert report["recognized"] == ["mosaic"] and report["sigma"][0] == pytest.approx(6, rel=0.1)
