import os
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from PIL import Image

from tests.cli.support import files_in, save


def planned(denoise, *args):
    before = files_in()
    done = denoise(*args, "--dry-run")
    assert done.code == 0 and files_in() == before, done
    return done.out.splitlines()


@pytest.mark.parametrize(
    ("line", "routes"),
    [
        ("a.png", ["a.png -> a.denoised.png"]),
        ("a.png ./a.png in/../a.png", ["a.png -> a.denoised.png"]),
        ("a.png --format JPG", ["a.png -> a.denoised.jpg"]),
        ("a.png --format ppm", ["a.png -> a.denoised.ppm"]),
        ("a.png -o out/", ["a.png -> out/a.png"]),
        ("a.png -o in", ["a.png -> in/a.png"]),
        ("a.png --in-place", ["a.png -> a.png"]),
        ("a.png -o a.png --in-place", ["a.png -> a.png"]),
        ("a.png -o a.tmp --format png", ["a.png -> a.tmp"]),
        ("in/", ["in/b.JPG -> in.denoised/b.JPG"]),
        ("in --format jpeg", ["in/b.JPG -> in.denoised/b.JPG"]),
        ("in -r -o out --format tif", ["in/b.JPG -> out/b.tif", "in/sub/c.png -> out/sub/c.tif"]),
        ("in -r -o in/sub", ["in/b.JPG -> in/sub/b.JPG"]),
        ("a.png in -o out", ["a.png -> out/a.png", "in/b.JPG -> out/b.JPG"]),
    ],
)
def test_where_outputs_go(denoise, line, routes):
    for name in ("a.png", "in/b.JPG", "in/sub/c.png"):
        save(name)
    assert planned(denoise, *line.split()) == routes


def test_a_gzipped_name_stands_for_its_format(denoise):
    fits.PrimaryHDU(np.zeros((8, 8), "f4")).writeto("a.fits")
    assert (
        denoise("a.fits", "-o", "b.fits.gz").code == 0 and Path("b.fits.gz").read_bytes()[:2] == b"\x1f\x8b"
    )
    assert planned(denoise, "b.fits.gz", "--format", "tiff") == ["b.fits.gz -> b.denoised.tif"]
    assert planned(denoise, "b.fits.gz", "--format", "fits") == ["b.fits.gz -> b.denoised.fits.gz"]


def test_the_current_folder_gets_one_beside_it(denoise, monkeypatch, tmp_path):
    monkeypatch.chdir(save("in/a.png").parent)
    assert planned(denoise, ".") == [f"a.png -> {tmp_path.resolve()}/in.denoised/a.png"]


def test_what_is_passed_over(denoise):
    for name in ("a.png", "._a.png", ".git/a.png", "a.denoised.png", "a.sweep.png", "b.denoised/a.png"):
        save(f"in/{name}")
    save("in/no suffix", format="png")
    save("in/raw.NEF", format="tiff")
    Path("in/notes.txt").write_text("BM is not enough")
    os.mkfifo("in/pipe.png")
    for name, target in (("self", "."), ("up", ".."), ("knot", "knot")):
        Path("in", name).symlink_to(target)
    assert planned(denoise, "in", "-r", "-o", "out") == [
        "in/a.png -> out/a.png",
        "in/no suffix -> out/no suffix",
        "in/raw.NEF -> out/raw.dng",
    ]


def test_links_between_folders_end(denoise):
    for here, there in ("ab", "ba"):
        (save(f"in/{here}/x.png").parent / "link").symlink_to(f"../{there}")
    assert len(planned(denoise, "in", "-r")) == 4


def test_a_second_run_of_a_wildcard_passes_over_the_first_ones_outputs(denoise):
    assert planned(denoise, save("a.denoised.png"), save("a.png")) == ["a.png -> a.denoised.png"]


def test_a_folder_without_images_says_so(denoise):
    save("in/sub/a.png")
    assert denoise("in").refused(0, "no images", "-r")


@pytest.mark.parametrize(
    "line",
    [
        "x/a.png y/a.png -o out",
        "x y -o out",
        "x/a.png x/a.jpg --format tiff",
        "x/a.png -o x/a.png",
        "x/a.png -o soft.png",
        "x/a.png -o hard.png",
        "x -o x",
        "x/a.png y/a.png -o y --in-place",
        "x/a.png x/a.jpg -o one.png",
        "x -o -",
        "x/a.png -o b.png --format jpeg",
        "x/a.png -o b.doc",
        "x --in-place --update",
        "x --in-place --format tiff",
        "impulse x/a.png --mask-out x/a.png --in-place",
        "impulse x/a.png -o b.png --mask-out b.png",
        "x/a.png -o - --scheduler tcp://127.0.0.1:0",
        "x/a.png --output=",
    ],
)
def test_a_harmful_or_unclear_plan_is_refused_whole(denoise, line):
    originals = {path: path.read_bytes() for path in map(save, ("x/a.png", "x/a.jpg", "y/a.png"))}
    Path("soft.png").symlink_to("x/a.png")
    Path("hard.png").hardlink_to("x/a.png")
    before = files_in()
    assert denoise(*line.split()).refused(2)
    assert files_in() == before and all(path.read_bytes() == data for path, data in originals.items())


def test_an_empty_name_is_not_the_current_folder(denoise):
    assert denoise("", "--in-place").refused(2, "empty")


def test_a_misnamed_file_keeps_its_format_unless_the_output_is_named(denoise):
    save("a.jpg", format="png")
    denoise("fpo-itv", "a.jpg")
    denoise("fpo-itv", "a.jpg", "-o", "b.jpg")
    assert [Image.open(name).format for name in ("a.denoised.jpg", "b.jpg")] == ["PNG", "JPEG"]


def test_the_suffix_chooses_the_kind_of_pnm(denoise):
    denoise("fpo-itv", save("a.png"), "-o", "b.pam")
    assert Path("b.pam").read_bytes().startswith(b"P7")


def test_in_place_stays_inside_the_folder_and_tells_of_hard_links(denoise):
    outside = [save(name).read_bytes() for name in ("far/a.png", "b.png")]
    os.link(save("in/c.png"), "twin.png")
    Path("in/far").symlink_to("../far"), Path("in/b.png").symlink_to("../b.png")
    run = denoise("fpo-itv", "in", "-r", "--in-place", "--json")
    assert sorted(record["status"] for record in run.records) == ["ok", "skipped", "skipped"]
    assert [Path(name).read_bytes() for name in ("far/a.png", "b.png")] == outside
    assert sum("hard link" in line or "link out of the folder" in line for line in run.errors) == 2


def test_wildcards_are_expanded_where_the_shell_does_not(denoise, monkeypatch):
    monkeypatch.setattr("denoise_cli.batch.plan._EXPANDS_WILDCARDS", True)
    save("[x]/b.png"), save("[x]/a.png")
    records = denoise("fpo-itv", "[x]/*.png", "*.gif", "--dry-run", "--json").records
    assert [(it["input"], it["status"]) for it in records] == [
        ("[x]/a.png", "skipped"),
        ("[x]/b.png", "skipped"),
        ("*.gif", "error"),
    ]


def test_a_folder_with_one_file_says_that_it_is_up_to_date(denoise):
    denoise("fpo-itv", save("in/a.png").parent)
    assert denoise("fpo-itv", "in", "--update").errors == ["in/a.png: skipped, up to date"]


def test_a_mask_that_cannot_hold_a_stack_is_refused_before_the_work(denoise, monkeypatch):
    monkeypatch.setattr("denoise_cli.batch.operations.Denoise.__call__", lambda *_: pytest.fail("it began"))
    save("a.tif", save_all=True, append_images=[Image.new("RGB", (64, 48))])
    assert denoise("impulse", "a.tif", "--mask-out", "mask.png").refused(1, "mask.png", "2 pages")


@pytest.mark.parametrize("flags", [["-o", "out"], ["--in-place"], ["-o", "out", "--sequence"]])
def test_an_unusable_file_is_skipped_if_found_and_fails_if_named(denoise, flags):
    save("in/a.png")
    fits.PrimaryHDU().writeto("in/empty.fits")
    done = denoise("in", "--json", *flags)
    (skipped,) = (record for record in done.records if record["status"] == "skipped")
    assert done.code == 0 and "no image" in skipped["reason"] and skipped["output"] is None
    assert denoise("in/empty.fits", *flags).refused(1, "empty.fits", "no image")
    assert denoise("in", "in/empty.fits", *flags).code == 1
