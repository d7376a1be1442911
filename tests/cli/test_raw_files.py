"""The command on camera raw files, named and in folders."""

import re
import sys
from pathlib import Path

import numpy as np
import pytest

from tests.cli.support import files_in, finish, save
from tests.raws import WHITE, developed, dng, exposed, light, nef, samples_of
from tests.scores import gain

FAST = "--preset", "fast"


def put(name, data):
    Path(name).parent.mkdir(exist_ok=True)
    Path(name).write_bytes(data)
    return name


@pytest.fixture
def card(denoise):
    put("card/a.NEF", nef())
    put("card/b.dng", dng())
    save("card/a.jpg")
    return {name: Path("card", name).read_bytes() for name in ("a.NEF", "b.dng")}


@pytest.mark.parametrize(("name", "make"), [("a.nef", nef), ("a.dng", dng)])
def test_a_raw_file_gives_a_dng_that_develops_with_less_noise(denoise, name, make):
    [record] = denoise(put(name, make()), "--json").records
    assert (record["output"], record["recognized"]) == ("a.denoised.dng", ["mosaic"])
    truth = developed(make(np.rint(light()).astype("u2")))
    assert gain(developed(Path("a.denoised.dng").read_bytes()), developed(make()), truth) > 2


def test_strength_leaves_that_share_of_the_noise_and_clipped_samples_stay(denoise):
    sites = exposed(4 * light() - 768)
    put("a.dng", dng(sites))
    results = []
    for strength in 0, 0.5, 1:
        assert denoise("a.dng", *FAST, "--strength", strength, "--assume", "no-hot-pixels").code == 0
        results.append(samples_of(Path("a.denoised.dng").read_bytes()).astype(float))
    halfway = (results[1] - np.mean(results[::2], axis=0))[results[2] < 16 * WHITE]
    assert np.array_equal(results[0], 16 * sites) and np.abs(halfway).max() <= 1
    assert (sites == WHITE).mean() > 0.05 and (results[2][sites == WHITE] == 16 * WHITE).all()


def test_a_folder_s_raw_files_go_with_its_other_pictures(denoise, card):
    assert denoise("card", *FAST, "--update", "--residual", "gone/", "--sequence").code == 0
    assert [name for name in files_in("card.denoised") if name[0] != "."] == ["a.dng", "a.jpg", "b.dng"]
    assert files_in("gone") == ["a.NEF.tif", "a.tif", "b.dng.tif"]
    again = denoise("card", *FAST, "--update", "--residual", "gone/", "--sequence", "--json")
    assert [record["reason"] for record in again.records] == ["up to date"] * 3


def test_the_page_shows_a_development_also_of_an_earlier_run(denoise, card):
    for _ in range(2):
        run = denoise("card/b.dng", *FAST, "--update", "--html", "page.html")
        page = Path("page.html").read_text()
        assert not any("warning" in line for line in run.errors)
        exact = re.findall(r'data:image/png[^"]*" class="(before|after)"', page)
        assert "a simple development of the raw data" in page and exact == ["after", "before"]


def test_estimate_measures_in_the_values_of_the_result(denoise):
    put("card/a.dng", dng(exposed(np.full((128, 128), 1056.0))))
    [record] = denoise("estimate", "card", "--json").records
    assert record["sigma"][0] == pytest.approx(16 * (8 * 800 + 64) ** 0.5, rel=0.1)


@pytest.mark.parametrize("flags", [(), ("--strip",)])
def test_a_negative_is_never_replaced_in_place(denoise, card, flags):
    run = denoise("card", "--in-place", *FAST, *flags, "--json")
    assert run.code == 0 and sum("never replaced" in it.get("reason", "") for it in run.records) == 2
    for name in card:
        assert denoise(f"card/{name}", "--in-place", *flags).refused(1, name, "never replaced")
    assert denoise(put("raw.tif", dng()), "--in-place", *flags).refused(1, "never replaced")
    assert files_in("card") == ["a.NEF", "a.jpg", "b.dng"] and Path("raw.tif").read_bytes() == dng()
    assert all(Path("card", name).read_bytes() == data for name, data in card.items())


def test_nor_is_one_replaced_by_another_file_s_result(denoise, card):
    assert denoise("card/a.NEF", "-o", "card/b.dng").refused(1, "b.dng", "never replaced")
    assert denoise("card/a.jpg", "--format", "jpeg", "-o", "card/a.NEF").refused(1, "never replaced")
    assert denoise(put("b.nef", nef()), "-o", "card/").refused(1, "never replaced")
    assert all(Path("card", name).read_bytes() == data for name, data in card.items())
    assert denoise("b.nef", *FAST, "-o", put("empty.dng", b"")).code == 0


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("fpo-itv", "only auto"),
        ("add-noise --sigma 5", "only auto"),
        ("auto --format png", "only be written as a .dng"),
        ("auto --dtype uint8", "--dtype"),
        ("auto --mask card/a.jpg", "--mask"),
    ],
)
def test_options_that_do_not_suit_a_raw_file_skip_it_in_a_folder_and_fail_it_by_name(
    denoise, card, flags, words
):
    save("card/c.jpg")
    run = denoise(*flags.split(), "card", "-o", "out", "--json")
    skipped = [record for record in run.records if record["status"] == "skipped"]
    assert run.code == 0 and len(skipped) == 2 and all(words in record["reason"] for record in skipped)
    assert denoise(*flags.split(), "card/a.NEF").refused(1, "a.NEF", words)


def test_a_profile_of_the_folder_s_photos_skips_its_raw_files(denoise, card):
    assert denoise("estimate", "card", "--save-profile", "photo.json").code == 0
    run = denoise("card", *FAST, "--profile", "photo.json", "--json")
    assert run.code == 0 and sorted(it["status"] for it in run.records) == ["ok", "skipped", "skipped"]


@pytest.mark.parametrize("target", ["a.tif", "a.jpg", "b.nef"])
def test_no_other_format_than_dng_is_written(denoise, target):
    assert denoise(put("a.nef", nef()), "-o", target).refused(1, "a.nef", ".dng")
    assert files_in() == ["a.nef"]


def test_no_other_picture_becomes_a_dng(denoise):
    assert denoise(save("a.png"), "-o", "a.dng").refused(2, "only a camera raw file")


def test_a_dng_keeps_its_name_from_a_maker_s_file_beside_it(denoise):
    put("card/a.arw", nef())
    put("card/a.dng", dng())
    run = denoise("card", *FAST)
    assert run.code == 0 and any("a.arw: skipped" in line and "a.dng" in line for line in run.errors)
    assert files_in("card.denoised") == ["a.dng"]
    assert denoise("card/a.arw", "card/a.dng").refused(2, "would both be written")


def test_a_broken_raw_file_is_skipped_in_a_folder_and_fails_by_name(denoise):
    put("card/a.dng", dng()[:5000])
    assert denoise("card").refused(0, "a.dng", "skipped", "truncated")
    assert denoise("card/a.dng").refused(1, "a.dng", "truncated") and files_in() == ["card/a.dng"]


def test_an_empty_or_too_large_raw_file_does_not_fail_a_folder(denoise, card):
    put("card/c.cr2", b"")
    run = denoise("card", *FAST, "--max-pixels", 96 * 96 - 1, "--json")
    assert run.code == 0 and sorted(it["status"] for it in run.records) == ["ok", *["skipped"] * 3]


def test_a_missing_extra_is_named(denoise, card, monkeypatch):
    for name in [name for name in sys.modules if name.startswith("denoise_cli.files.codecs.dng")]:
        monkeypatch.delitem(sys.modules, name)
    monkeypatch.setitem(sys.modules, "rawpy", None)
    run = denoise("card", *FAST)
    assert run.code == 0 and any("skipped" in line and "denoise-cli[raw]" in line for line in run.errors)
    assert denoise("card/b.dng").refused(1, "denoise-cli[raw]")


def test_a_raw_file_goes_through_a_pipe():
    assert np.array_equal(samples_of(finish("-", "--strength", 0, input=dng()).stdout), 16 * exposed())
