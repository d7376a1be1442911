"""Stacks in files, `--sequence` and noise profiles, through the command line."""

import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image

from denoise_cli import auto, mcwnnm
from denoise_cli.files.axes import runs_along
from denoise_cli.noise.synthesis import add_camera_noise
from tests.cli.support import Cluster, load, save
from tests.pictures import gaussian, grey, noisy, portrait
from tests.scores import gain, rms

VERSION_1 = Path(__file__).with_name("profile-version-1.json")
FRAMES = np.stack([noisy(seed)[..., 1] for seed in range(12)])


def helpers(denoise, *args):
    """How many neighbours each plane of the one input had."""
    done = denoise(*args, "--preset", "fast", "--json")
    return [plane["neighbor_planes"] for plane in done.records[0]["planes"]]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("shape", "options", "axis"),
    [
        ((6, 2), {"imagej": True, "metadata": {"axes": "TCYX"}}, 0),
        ((2, 6), {"ome": True, "metadata": {"axes": "CZYX"}}, 1),
        ((6, 2), {}, 0),
        ((12,), {"metadata": None}, 0),
    ],
)
def test_planes_help_along_depth_or_time_and_never_across_channels(denoise, shape, options, axis):
    stack = FRAMES.reshape(*shape, *FRAMES.shape[1:])
    tifffile.imwrite("a.tif", stack, photometric="minisblack", **options)
    assert denoise("a.tif", "-o", "b.tif", "--preset", "fast", "--neighbors", 2).code == 0
    before, after = (
        np.moveaxis(each, axis, -3).reshape(-1, shape[axis], *FRAMES.shape[1:])
        for each in (stack, tifffile.imread("b.tif"))
    )
    assert np.array_equal(after, [auto(run, preset="fast", stack_axis=0, neighbors=2) for run in before])


@pytest.mark.slow
def test_a_time_lapse_of_volumes_has_one_plan_for_each_channel_and_neighbours_in_depth(denoise):
    stack = FRAMES.reshape(2, 3, 2, *FRAMES.shape[1:])
    tifffile.imwrite("a.tif", stack, imagej=True, metadata={"axes": "TZCYX"})
    assert helpers(denoise, "a.tif", "-o", "b.tif", "--neighbors", 1) == [1, 1, 2, 2, 1, 1] * 2
    for channel in range(2):
        expected = auto(stack[:, :, channel].reshape(6, 48, 64), preset="fast", stack_axis=0, neighbors=1)
        # The API's one run goes on from the first volume into the second.
        assert np.array_equal(
            tifffile.imread("b.tif")[[0, 0, 1, 1], [0, 1, 1, 2], channel], expected[[0, 1, 4, 5]]
        )


def test_planes_share_a_plan_across_time_and_depth_but_not_across_channels_or_positions():
    [run] = runs_along((2, 2, 2, 3), "RTCZ")
    groups = np.reshape([hash(run.group_of(plane)) for plane in range(24)], (2, 2, 2, 3))
    assert (groups == groups[:, :1, :, :1]).all() and len(np.unique(groups)) == 4


@pytest.mark.slow
def test_channels_positions_and_pyramid_levels_stay_apart(denoise):
    tifffile.imwrite("channels.tif", FRAMES[:6], imagej=True, metadata={"axes": "CYX"})
    np.save("colours.npy", FRAMES[:3])
    with tifffile.TiffWriter("positions.ome.tif") as file:
        for position in FRAMES[:2], FRAMES[2:5]:
            file.write(position, photometric="minisblack", subifds=1, metadata={"axes": "TYX"})
            file.write(position[:, ::2, ::2], photometric="minisblack", subfiletype=1)
    assert helpers(denoise, "channels.tif") == [0] * 6 and helpers(denoise, "colours.npy") == [0] * 3
    assert helpers(denoise, "positions.ome.tif") == [1, 1, 2, 2, 2]


def test_arrays_and_animations_are_stacks(denoise):
    np.save("a.npy", FRAMES[:5])
    first, *rest = map(Image.fromarray, FRAMES[:5])
    first.save("a.png", save_all=True, append_images=rest)
    for name in ("a.npy", "a.png"):
        assert helpers(denoise, "mcwnnm", name, "--neighbors", 1) == [1, 2, 2, 2, 1]


@pytest.fixture
def frames(denoise):
    for number, frame in enumerate(FRAMES[:6], 7):
        save(f"in/frame{number}.png", frame)


def results(folder, numbers=range(7, 13)):
    return np.stack([load(f"{folder}/frame{number}.png") for number in numbers])


@pytest.mark.slow
def test_a_sequence_is_a_stack_in_natural_order_wherever_it_runs(denoise, frames, tmp_path):
    expected = auto(FRAMES[:6], stack_axis=0)
    for jobs in (1, 3):
        assert denoise("in", "-o", "out", "--sequence", "--jobs", jobs).code == 0
        assert np.array_equal(results("out"), expected)
    with Cluster(tmp_path) as cluster:
        cluster.add_worker()
        assert denoise("in", "-o", "far", "--sequence", "--scheduler", cluster.address).code == 0
    assert np.array_equal(results("far"), expected)


def test_another_size_starts_a_new_run_and_a_broken_frame_fails_alone(denoise, frames):
    save("in/frame9.png", FRAMES[0, :40])
    Path("in/frame13.png").write_bytes(b"\x89PNG\r\n\x1a\n")
    done = denoise("in", "-o", "out", "--sequence", "--json")
    assert done.code == 1 and [each["input"] for each in done.records if each["error"]] == ["in/frame13.png"]
    assert np.array_equal(results("out", (7, 8)), auto(FRAMES[:2], stack_axis=0))
    assert np.array_equal(results("out", (10, 11, 12)), auto(FRAMES[3:6], stack_axis=0))


@pytest.mark.slow
@pytest.mark.parametrize("beside", [False, True])
@pytest.mark.parametrize(
    ("change", "count"),
    [
        ("none", 0),
        ("unrelated", 0),
        ("edit", 3),
        ("delete", 2),
        ("move in", 2),
        ("edit the sample", 10),
        ("delete from the sample", 9),
    ],
)
def test_update_redoes_only_what_a_plain_run_would_change(denoise, frames, change, count, beside):
    def run(*flags):
        sources = [path for path in Path("in").glob("*.png") if "denoised" not in path.name]
        records = denoise(*sources, "--sequence", "--neighbors", 1, "--json", *flags).records
        return {each["input"]: each for each in records}

    where = [] if beside else ["-o", "out/"]
    save("frame13.png", FRAMES[6])
    for number in range(3, 7):  # With these, the sample ends before frame 9.
        save(f"in/frame{number}.png", FRAMES[number + 4])
    run("--update", *where)
    for path in [Path("in"), *Path().rglob("*.png")]:
        os.utime(path, (1000, 1000))
    {
        "none": lambda: None,
        "unrelated": Path("in/notes.txt").touch,
        "edit": lambda: save("in/frame9.png", FRAMES[11]),
        "delete": Path("in/frame9.png").unlink,
        "edit the sample": lambda: save("in/frame8.png", FRAMES[11]),
        "delete from the sample": Path("in/frame8.png").unlink,
        "move in": lambda: Path("frame13.png").rename("in/frame13.png"),
    }[change]()
    updated, plain = run("--update", *where), run("-o", "plain/")
    assert sum(each["status"] == "ok" for each in updated.values()) == count
    assert all(np.array_equal(load(updated[name]["output"]), load(plain[name]["output"])) for name in plain)
    assert {each["status"] for each in run("--update", *where).values()} == {"skipped"}


def test_a_sequence_refuses_in_place(denoise, frames):
    assert denoise("in", "--sequence", "--in-place").refused(2, "--in-place", "neighbours")
    assert np.array_equal(results("in"), FRAMES[:6])


def test_a_profile_of_an_empty_field_serves_as_well_as_the_true_sigma(denoise):
    tifffile.imwrite("empty.tif", gaussian(np.full((200, 200), 120), 8))
    tifffile.imwrite("a.tif", image := gaussian(grey(), 8, seed=1))
    assert denoise("estimate", "empty.tif", "--save-profile", "noise.json").code == 0
    assert denoise("a.tif", "--profile", "noise.json", "-o", "b.tif").code == 0
    assert gain(tifffile.imread("b.tif"), mcwnnm(image, sigma=8), grey()) > -0.1


def test_flat_fields_of_several_levels_give_the_curve_of_photon_noise(denoise):
    rng, light = np.random.default_rng(0), grey() * 4.0 + 10
    for level in (10, 100, 400, 1000):
        tifffile.imwrite(f"{level}.tif", rng.poisson(level, (128, 128)).astype("u2"))
    assert denoise("estimate", ".", "--save-profile", "noise.json").code == 0
    stored = json.loads(Path("noise.json").read_text())
    np.testing.assert_allclose(stored["sigma"], np.sqrt(stored["brightness"]), rtol=0.08)
    counts = rng.poisson(light).astype("u2")
    assert gain(auto(counts, profile=stored), auto(counts), light) > -0.1


def test_a_camera_s_profile_is_about_as_good_as_an_estimate(denoise):
    first, second = (add_camera_noise(portrait(), np.random.default_rng(seed), 300) for seed in range(2))
    assert denoise("estimate", save("a.png", first), "--save-profile", "noise.json").code == 0
    result = auto(second, profile="noise.json", report=(report := {}))
    assert report["noise"] == "correlated" and gain(result, auto(second), portrait()) > -0.5


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_version_1_is_read_as_a_windows_editor_saves_it(denoise, encoding):
    Path("noise.json").write_text(VERSION_1.read_text(), encoding, newline="\r\n")
    done = denoise(save("a.png", FRAMES[0]), "--profile", "noise.json", "-o", "b.png", "--json")
    assert done.records[0]["sigma"] == [12] and rms(load("b.png"), mcwnnm(FRAMES[0], sigma=12)) < 0.1


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('"version": 1', '"version": 4', "version 4"),
        ('"version": 1', '"version": 3', "channels"),
        ('"version": 1,', "", "not a noise profile"),
        ("}", "", "damaged"),
        ("[[12.0, 12.0]]", "[[12.0]]", "brightness"),
        ("[[12.0, 12.0]]", "[[NaN, -1]]", "sigma"),
        ("null", "[1]", "spectra"),
    ],
)
def test_a_bad_profile_gets_one_line(denoise, old, new, words):
    Path("noise.json").write_text(VERSION_1.read_text().replace(old, new))
    assert denoise(save("a.png", FRAMES[0]), "--profile", "noise.json").refused(2, "noise.json", words)


def test_a_profile_for_other_channels_or_values_is_named(denoise):
    shutil.copy(VERSION_1, "noise.json")
    assert denoise(save("a.png"), "--profile", "noise.json").refused(2, "a.png", "1 channel")
    done = denoise("mcwnnm", save("b.png", FRAMES[0].astype("u2")), "--profile", "noise.json", "--json")
    assert "uint8" in done.records[0]["warnings"][0]


def test_a_profile_is_not_written_over_an_image(denoise):
    assert denoise("estimate", "--save-profile", save("a.png"), save("b.png")).refused(2, "a.png")
