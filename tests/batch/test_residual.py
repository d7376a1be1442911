"""`--residual`: input minus result."""

from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image, ImageOps

from denoise_cli.cli.methods import COMMANDS
from tests.cli.support import files_in, finish, load, save
from tests.pictures import noisy, struck

TV = "fpo-itv", "--weight", 0.05


@pytest.mark.parametrize("command", COMMANDS)
def test_it_is_input_minus_result_and_changes_no_result(denoise, command):
    before = load(save("a.png", struck(noisy(), 0.05)))
    (record,) = denoise(
        command, "a.png", "-o", "b.png", "--residual", "r.tif", "--html", "p.html", "--json"
    ).records
    removed = tifffile.imread(record["residual"])
    assert removed.dtype == "f4" and removed.any() and np.array_equal(before - removed, load("b.png"))
    denoise(command, "a.png", "-o", "plain.png")
    assert Path("plain.png").read_bytes() == Path("b.png").read_bytes()


@pytest.mark.parametrize(("name", "read"), [("r.npy", np.load), ("r.tif", tifffile.imread)])
def test_a_stack_keeps_its_axes_and_large_values_their_last_digits(denoise, name, read):
    stack = np.random.default_rng(0).integers(0, 40, (2, 3, 70, 80)).astype("i4") + 2**30
    np.save("a.npy", stack)
    assert denoise("fpo-itv", "a.npy", "-o", "b.npy", "--residual", name).code == 0
    assert read(name).any() and np.array_equal(read(name), stack - np.load("b.npy"))


def test_another_type_of_result_leaves_it_in_the_input_s_units(denoise):
    before = load(save("a.png"))
    denoise(*TV, "a.png", "-o", "b.tif", "--dtype", "uint16", "--residual", "r.npy")
    assert np.abs(before - np.load("r.npy") - tifffile.imread("b.tif") / 257).max() < 0.01


def test_nan_stays_nan_and_what_is_kept_gives_zero(denoise):
    image = noisy()[..., 0].astype("f4")
    image[0, :3] = np.nan, np.inf, -9999
    np.save("a.npy", image)
    denoise("fpo-itv", "a.npy", "--nodata", -9999, "--residual", "r.npy")
    np.testing.assert_equal(np.load("r.npy")[0, :3], [np.nan, 0, 0])
    assert np.isnan(np.load("r.npy")).sum() == 1


def test_it_has_no_alpha_and_lies_over_a_turned_picture(denoise):
    exif = Image.Exif()
    exif[274] = 6
    save("a.png", np.dstack([noisy(), np.full((48, 64), 200, "u1")]), exif=exif)
    denoise(*TV, "a.png", "-o", "b.png", "--residual", "r.npy")
    before, after = (
        np.asarray(ImageOps.exif_transpose(Image.open(name)), "f4") for name in ("a.png", "b.png")
    )
    assert np.array_equal(np.load("r.npy"), (before - after)[..., :3])
    denoise(*TV, "a.png", "--residual", "r.tif")
    with tifffile.TiffFile("r.tif") as file:
        assert (file.pages[0].shape, file.pages[0].tags[274].value) == ((48, 64, 3), 6)


@pytest.mark.parametrize("output", ["b.tif", "b.png"])
def test_a_thumbnail_is_left_out(denoise, output):
    with tifffile.TiffWriter("a.tif") as file:
        file.write(noisy()[::4, ::4], subfiletype=1, metadata=None)
        file.write(noisy(), metadata=None)
    assert denoise(*TV, "a.tif", "-o", output, "--residual", "r.npy").code == 0
    assert np.load("r.npy").shape == noisy().shape


def test_a_folder_is_mirrored_and_update_makes_what_is_missing(denoise):
    save("in/a.png"), save("in/a.jpg"), save("in/sub/b.png"), np.save("in/c.npy", noisy())
    line = *TV, "in", "-r", "--residual", "in/removed", "--update"
    assert "in/sub/b.png -> in.denoised/sub/b.png and in/removed/sub/b.tif" in denoise(*line, "--dry-run").out
    assert not Path("in/removed").exists() and denoise(*line).code == 0
    assert files_in("in/removed") == ["a.jpg.tif", "a.png.tif", "c.npy", "sub/b.tif"]
    Path("in/removed/c.npy").unlink()
    assert sorted(record["status"] for record in denoise(*line, "--json").records) == ["ok", *["skipped"] * 3]


@pytest.mark.parametrize(
    ("line", "code", "words"),
    [
        ("a.tif --residual a.tif", 2, "is an input"),
        ("a.tif --in-place --residual link.tif", 2, "would both be written"),
        ("a.tif b.png -o out --residual .", 2, "is an input"),
        ("a.tif -o r.tif --residual ./r.tif", 2, "the result and its residual"),
        ("a.tif --mask-out r.tif --residual r.tif", 2, "the mask and its residual"),
        ("a.tif b.png --residual r.tif", 2, "must name a folder"),
        ("a.tif --residual b.png", 2, "needs a .tif"),
        ("a.tif --residual -", 2, "not stdout"),
        ("a.tif --in-place --residual missing/r.tif", 1, "missing/r.tif: cannot be written"),
        ("pages.tif --in-place --residual r.npy", 1, "r.npy"),
    ],
)
def test_a_refusal_leaves_every_file_as_it_was(denoise, line, code, words):
    save("a.tif"), save("b.png"), Path("link.tif").symlink_to("a.tif")
    save("pages.tif", save_all=True, append_images=[Image.fromarray(noisy(shape=(40, 40)))])
    contents = {name: Path(name).read_bytes() for name in files_in()}
    assert denoise("impulse", *line.split()).refused(code, words)
    assert {name: Path(name).read_bytes() for name in files_in()} == contents


@pytest.mark.slow
def test_in_a_pipe(denoise):
    image = save("a.tif").read_bytes()
    done = finish(*TV, "-", "--format", "png", "--residual", "r.npy", input=image)
    Path("b.png").write_bytes(done.stdout)
    assert np.array_equal(noisy() - np.load("r.npy"), load("b.png"))
    with Path("a.tif").open("rb") as stdin:
        assert finish(*TV, "-", "--residual", "a.tif", stdin=stdin).returncode == 2
    frames = finish(*TV, "-", "--residual", "r.npy", input=done.stdout * 2)
    assert (frames.returncode, frames.stdout) == (1, b"") and b"--residual cannot" in frames.stderr
