"""The channels of a hyperstack: choosing them, and their sigmas, profiles, estimates and sequences."""

import json
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import ImageCms
from scipy.ndimage import gaussian_filter

from denoise_cli import auto, mcwnnm
from denoise_cli.files.metadata.record import Metadata
from tests.pictures import gaussian, grey
from tests.scores import gain

TRUTH = np.tile(gaussian_filter(np.stack([grey(96), grey(96).T]) + 200.0, (0, 1, 1)), (4, 1, 1, 1))
DYES = np.rint(gaussian(TRUTH, np.reshape([5, 40], (2, 1, 1)))).astype("u2")
NAMES = ["DAPI", "[red]GFP, 488"]
WRITERS = {
    "OME": {"ome": True, "metadata": {"axes": "ZCYX", "Channel": {"Name": NAMES}}},
    "ImageJ": {"imagej": True, "metadata": {"axes": "ZCYX", "Labels": NAMES * 4}},
}


@pytest.fixture
def dyes(denoise):
    tifffile.imwrite("a.tif", DYES, **WRITERS["OME"])


def changed(name="a.denoised.tif"):
    return (tifffile.imread(name) != DYES).any(axis=(0, 2, 3)).tolist()


@pytest.mark.slow
@pytest.mark.parametrize("writer", WRITERS)
@pytest.mark.parametrize(
    ("method", "wanted", "expected"),
    [
        ("auto", "1", [False, True]),
        ("mcwnnm", "dapi", [True, False]),
        ("fpo-itv", NAMES[1], [False, True]),
        ("fpo-itv", "DAPI,1", [True, True]),
        ("fpo-itv", "y", [True, True]),
    ],
)
def test_a_channel_is_chosen_by_index_or_by_its_name(denoise, writer, method, wanted, expected):
    tifffile.imwrite("a.tif", DYES, **WRITERS[writer])
    assert denoise(method, "a.tif", "--channels", wanted).code == 0 and changed() == expected


def test_the_summary_names_a_channel_that_did_not_change(denoise, dyes):
    summary = denoise("fpo-itv", "a.tif", "--channels", 1, "--json").records[0]["summary"]
    assert summary.endswith(f"; nothing changed in {NAMES[0]}")
    assert "nothing changed" not in denoise("fpo-itv", "a.tif", "--json").records[0]["summary"]


def test_a_wrong_channel_or_number_of_sigmas_gets_one_line(denoise, dyes):
    assert denoise("a.tif", "--channels", 2).refused(2, "a.tif", *NAMES, "0 to 1")
    assert denoise("mcwnnm", "a.tif", "--sigma", "1,2,3").refused(2, "a.tif", "each channel (2)")


@pytest.mark.slow
def test_each_channel_has_its_own_sigma(denoise, dyes):
    assert denoise("mcwnnm", "a.tif", "--sigma", "5,40", "--json").records[0]["sigma"] == [5, 40]
    for channel, sigma in enumerate((5, 40)):
        expected = mcwnnm(DYES[:, channel], sigma=sigma, stack_axis=0)
        assert np.array_equal(tifffile.imread("a.denoised.tif")[:, channel], expected)


@pytest.mark.slow
def test_estimate_has_a_row_for_each_channel_and_agrees_with_auto(denoise, dyes):
    rows = denoise("estimate", "a.tif", "--figure", "noise.png").out.splitlines()[2:]
    assert [row.strip().startswith(name) for row, name in zip(rows, NAMES, strict=True)] == [True, True]
    told, used = (denoise(command, "a.tif", "--json").records[0] for command in ("estimate", "auto"))
    assert told["sigma"] == used["sigma"] == pytest.approx([5, 40], rel=0.15)
    assert [each["channel"] for each in told["by_channel"]] == NAMES


@pytest.mark.slow
def test_a_profile_keeps_the_channels_apart(denoise, dyes):
    assert denoise("estimate", "a.tif", "--save-profile", "noise.json").code == 0
    stored = json.loads(Path("noise.json").read_text())
    assert stored["version"] == 3 and [each["version"] for each in stored["channels"]] == [1, 1]
    assert denoise("a.tif", "--profile", "noise.json").code == 0
    for channel, result in enumerate(tifffile.imread("a.denoised.tif").swapaxes(0, 1)):
        assert gain(result, auto(DYES[:, channel], stack_axis=0), TRUTH[:, channel]) > -0.3
    tifffile.imwrite("one.tif", DYES[0, 0])
    assert denoise("one.tif", "--profile", "noise.json").refused(2, "one.tif", "2 channels")
    assert denoise("estimate", "a.tif", "one.tif", "--save-profile", "both.json").code == 2


def test_a_profile_of_an_empty_field_warns_on_a_bright_one(denoise):
    rng = np.random.default_rng(0)
    tifffile.imwrite("empty.tif", rng.poisson(10, (96, 96)).astype("u2"))
    tifffile.imwrite("cells.tif", rng.poisson(10 + 4.0 * grey(96)).astype("u2"))
    denoise("estimate", "empty.tif", "--save-profile", "noise.json")
    cells, empty = (
        denoise(it, "--profile", "noise.json", "--json").records[0] for it in ("cells.tif", "empty.tif")
    )
    assert "far beyond" in cells["warnings"][0] and not empty["warnings"]


@pytest.mark.slow
@pytest.mark.parametrize("jobs", [1, 3])
def test_a_file_for_each_time_gives_what_one_file_does(denoise, dyes, jobs):
    Path("in").mkdir()
    for time, frame in enumerate(DYES):
        tifffile.imwrite(f"in/t{time}.tif", frame, imagej=True, metadata={"axes": "CYX"})
    assert denoise("in", "--sequence", "--jobs", jobs).code == denoise("a.tif").code == 0
    frames = [tifffile.imread(f"in.denoised/t{time}.tif") for time in range(4)]
    assert np.array_equal(frames, tifffile.imread("a.denoised.tif"))


@pytest.mark.slow
def test_the_levels_of_a_pyramid_are_denoised_too(denoise):
    with tifffile.TiffWriter("a.tif", ome=True) as file:
        file.write(DYES, subifds=1, metadata={"axes": "ZCYX"})
        file.write(DYES[..., ::2, ::2], subfiletype=1)
    assert denoise("a.tif").code == 0
    assert gain(tifffile.imread("a.denoised.tif", level=1), DYES[..., ::2, ::2], TRUTH[..., ::2, ::2]) > 2


def test_a_colour_profile_says_whether_the_values_are_linear():
    srgb = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    curve = srgb.index(b"para")
    linear = srgb[: curve + 8] + b"\0\0\0\0\0\1\0\0" + srgb[curve + 16 :]  # a plain gamma of 1
    assert [Metadata(icc=it).is_linear for it in (srgb, linear, b"junk", None)] == [False, True, None, None]
