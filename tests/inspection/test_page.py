"""What the page of `--html` holds. tests/browser has how it looks and works."""

import io
import random
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image

from denoise_cli.files.picture import plain_plane
from denoise_cli.files.samples import turned_upright
from denoise_cli.inspection.page import entries
from denoise_cli.inspection.page.markup import render
from denoise_cli.inspection.page.snapshot import take_snapshot
from tests.cli.support import files_in, finish, load, save
from tests.inspection.support import TV, cards, counts, names, page, pictures, words
from tests.pictures import as_bytes, gaussian, grey, noisy, struck, type_set


@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize("place", [(70, 650), (499, 0), (300, 333)])
def test_the_crop_holds_a_lone_change_as_a_viewer_turns_it(orientation, place):
    before = noisy(shape=(500, 700))
    after = before.copy()
    after[place] ^= 128
    crop = take_snapshot(plain_plane(before), after, orientation).close_up
    shown = [load(io.BytesIO(content)) for content in (crop.before, crop.after)]
    assert shown[0].shape == (256, 256, 3) and (shown[0] != shown[1]).sum() == 3
    assert np.array_equal(shown[1], turned_upright(after, orientation)[crop.window.slices])


@pytest.mark.parametrize(
    "array",
    [
        np.full((9, 9), np.nan),
        np.eye(1, 900),
        np.eye(9, dtype=bool),
        np.eye(9, dtype="f2"),
        np.ones((9, 9, 5)),
    ],
)
def test_odd_arrays_have_pictures_too(array):
    assert load(io.BytesIO(take_snapshot(plain_plane(array), array[::-1, ::-1], 1).thumbnail)).size


def test_failures_and_warnings_come_first_and_then_the_most_changed(denoise):
    for sigma in (2, 20, 8):
        save(f"in/{sigma}.png", noisy(sigma=sigma))
    Path("in/z.png").write_bytes(b"nothing")
    Path("in/a.cr2").write_bytes(b"raw")
    save("in/linked.png", noisy(sigma=1))
    Path("other").hardlink_to("in/linked.png")
    assert denoise(*TV, "in", "--in-place").code == 1
    assert names() == [f"in/{name}" for name in ("z.png", "linked.png", "20.png", "8.png", "2.png", "a.cr2")]
    assert "hard links" in page() and "camera raw" in page() and "weight 0.1" in page()
    assert np.array_equal(pictures("before")[1], noisy(sigma=20))
    assert np.array_equal(pictures("after")[1], load("in/20.png"))


def test_the_counts_are_those_of_the_terminal(denoise):
    for number in range(3):
        save(f"in/clean{number}.png", np.full((48, 64), 60 * number, "u1"))
    save("in/noisy.png"), save("in/linked.png", noisy(1))
    Path("other").hardlink_to("in/linked.png"), Path("other0").hardlink_to("in/clean0.png")
    Path("in/z.png").write_bytes(b"nothing"), Path("in/a.cr2").write_bytes(b"raw")
    closing = denoise(*TV, "in", "--in-place").errors[-2]
    assert counts() == ["1 failed", "2 with warnings", "2 changed", "3 unchanged", "1 skipped"]
    assert all(f" {count}" in closing for count in counts())
    assert len(cards()) == 7 and page().count("1 file under With warnings") == 2


@pytest.mark.parametrize("method", ["fpo-atv", "admm-tv", "impulse", "mcwnnm", "auto"])
def test_every_method_says_whether_a_pixel_changed(denoise, method):
    save("in/clean.png", np.full((48, 64), 99, "u1")), save("in/noisy.png", struck(noisy(), 0.1))
    done = denoise(method, "in", "-o", "out", "--json")
    assert {it["input"]: it["changed"] for it in done.records} == {
        "in/clean.png": False,
        "in/noisy.png": True,
    }
    assert done.errors[-1].endswith("; 1 changed, 1 unchanged")


def test_a_stack_shows_the_plane_that_changed_most_though_its_middle_is_blank(denoise):
    planes = [noisy(seed, sigma) for seed, sigma in enumerate([3, 20, 0, 8, 0])]
    planes[2] = planes[4] = np.full_like(planes[0], 99)
    tifffile.imwrite("a.tif", np.stack(planes), photometric="rgb")
    denoise(*TV, "a.tif")
    assert "plane 2 of 5" in page() and np.array_equal(*pictures("before"), planes[1])
    assert counts() == ["1 changed"]


def test_a_stack_in_which_nothing_changed_shows_its_middle_plane(denoise):
    tifffile.imwrite("a.tif", np.stack([noisy(seed) for seed in range(5)]), photometric="rgb")
    denoise(*TV, "a.tif", "--strength", 0)
    assert "plane 3 of 5 · unchanged" in page() and np.array_equal(*pictures("same"), noisy(2))


def test_a_pipe_shows_the_frame_that_changed_most(denoise):
    frames = [noisy(0, 4), noisy(1, 20), noisy(2, 9)]
    finish(*TV, "-", input=b"".join(save("f.png", frame).read_bytes() for frame in frames))
    assert (
        names() == ["stdin"] and "frame 2 of 3" in page() and np.array_equal(*pictures("before"), frames[1])
    )


@pytest.mark.parametrize("axes", ["TCYX", "CTYX"])
def test_each_channel_has_its_own_plane_and_figures(denoise, axes):
    sigmas = np.array([[5, 50], [5, 80], [9, 50]])[..., None, None]
    stack = gaussian(np.full((3, 2, 64, 64), 1000), sigmas).astype("u2")
    metadata = {"axes": axes, "Channel": {"Name": ["DAPI", "<GFP>"]}}
    tifffile.imwrite("a.ome.tif", stack if axes == "TCYX" else stack.swapaxes(0, 1), metadata=metadata)
    [record] = denoise(
        "a.ome.tif", "--preset", "fast", "--neighbors", 0, "--html", "p.html", "--json"
    ).records
    _, first, second = words(page()).split("Channel ")
    assert first.startswith("DAPI") and "plane 3 of 3" in first and "plane 2 of 3" in second
    assert second.startswith("<GFP>") and len(pictures("before")) == 2
    for text, channel in zip((first, second), record["by_channel"], strict=True):
        assert channel["summary"] in text and "passed the audit" in text


def test_bands_that_are_no_colours_are_shown_one_by_one(denoise):
    bands = np.dstack([gaussian(np.full((40, 40), 0.5), sigma) for sigma in (0.01, 0, 0.02, 0.01, 0.01)])
    np.save("a.npy", bands)
    denoise(*TV, "a.npy", "--coupled")
    assert "Band 4" in page() and len(pictures("before") + pictures("same")) == 5


LEFT = {
    "classes": np.kron(np.random.default_rng(0).integers(0, 5, (8, 8)), np.ones((40, 40))).astype("u1"),
    "dithering": np.asarray(Image.fromarray(grey(320)).convert("1").convert("L")),
    "page": as_bytes(type_set(24, (320, 320), smooth=False)),
}


@pytest.mark.parametrize("name", LEFT)
def test_an_unchanged_file_has_a_crop_its_reason_and_an_option_that_overrules_it(denoise, name):
    done = denoise(save("a.png", LEFT[name]), "--preset", "fast", "--html", "p.html", "--json")
    [record], [option] = done.records, re.findall("<code>(.*?)</code>", page())
    assert option in done.errors[0] and record["summary"] in words(page()) and counts() == ["1 unchanged"]
    [crop] = pictures("same")
    left, top = map(int, re.search(r"At 100%, from x (\d+), y (\d+)", page()).groups())
    order = [np.unique(it, return_inverse=True)[1] for it in (crop, LEFT[name][top:, left:][:256, :256])]
    assert np.array_equal(*order)
    [overruled] = denoise("a.png", "--preset", "fast", *option.split(), "--json").records
    assert record["recognized"][0] not in overruled["recognized"]


def test_a_card_says_that_the_audit_kept_the_input(denoise, monkeypatch):
    def eats_stars(frame, *_):
        return 0 * frame.canvas.image + frame.canvas.offset

    monkeypatch.setattr("denoise_cli.methods.pipeline.stages.remove_noise", eats_stars)
    np.save("a.npy", gaussian(100 + 200.0 * (np.random.default_rng(0).random((96, 96)) < 0.01), 8))
    denoise("a.npy", "--preset", "fast", "--assume", "no-impulses", "--html", "p.html")
    assert "The result failed the audit, so the input was kept." in page()
    assert "<code>--assume noise</code>" in page() and counts() == ["1 with warnings", "1 unchanged"]


def test_total_variation_says_why_it_changed_nothing(denoise):
    denoise("fpo-itv", save("a.png", np.full((48, 64), 99, "u1")), "--html", "p.html")
    assert "found no noise" in page() and "<code>--weight</code>" in page()


def hard_folder():
    sideways = Image.Exif()
    sideways[274] = 6
    save("in/lossy.jpg", noisy(shape=(300, 400)), quality=90)
    save("in/turned.png", noisy(shape=(300, 400)), exif=sideways)
    save("in/flat.png", np.full((48, 64), 99, "u1"))
    stack = gaussian(np.full((3, 2, 48, 48), 1000), 30).astype("u2")
    tifffile.imwrite("in/stack.tif", stack, imagej=True, metadata={"axes": "TCYX"})


@pytest.mark.slow
@pytest.mark.parametrize("first", [[], ["--update"]])
@pytest.mark.parametrize("flags", [["--max-iter", 2], ["--format", "tiff", "--dtype", "uint16"]])
def test_update_gives_the_same_cards_without_making_a_result_again(denoise, first, flags):
    hard_folder()
    denoise(*TV, "in", "-o", "out", *flags, *first)
    before, header = cards(), counts()
    Path("p.html").unlink()
    done = denoise(*TV, "in", "-o", "out", "--update", "--json", *flags)
    assert [record["reason"] for record in done.records] == ["up to date"] * 4
    assert cards() == before and len(before) == 4 and counts() == [*header, "4 skipped"]
    assert all(f" {count}" in done.errors[-2] for count in counts())


def test_pictures_are_kept_only_of_a_lossy_result_and_only_while_it_is_there(denoise):
    hard_folder()
    denoise(*TV, "in", "-o", "out")
    [kept] = Path("out/.denoise").glob("*.snapshots")
    assert kept.name == "lossy.jpg.snapshots"
    kept.write_bytes(b"damaged")
    denoise(*TV, "in", "-o", "out", "--update")
    assert len(pictures("before")) == 4 and page().count("includes the compression loss") == 1
    denoise("fpo-itv", "in", "-o", "out", "--update")
    assert not kept.exists()


def test_results_that_have_no_record_are_read_back(denoise):
    save("in/a.png"), save("in/b.png", noisy(1, 3))
    denoise(*TV[:3], "in", "-o", "out")
    written = Path("out/a.png").stat().st_mtime_ns
    Path("out/b.png").write_bytes(b"damaged")
    assert denoise(*TV, "in", "-o", "out", "--update").code == 0 and "no pictures of it: b.png" in page()
    assert np.array_equal(*pictures("after"), load("out/a.png")) and "kept no record" in page()
    assert counts() == ["1 with warnings", "1 changed", "2 skipped"]
    assert Path("out/a.png").stat().st_mtime_ns == written


def test_a_page_removes_no_earlier_residual_and_leaves_no_record_in_place(denoise):
    denoise(*TV, save("a.png"), "-o", "out/", "--residual", "removed.tif")
    denoise(*TV, "a.png", "-o", "out/", "--strength", 2)
    denoise(*TV, "a.png", "--in-place")
    assert files_in() == ["a.png", "out/.denoise/a.png.json", "out/a.png", "p.html", "removed.tif"]


def test_a_failure_to_draw_costs_no_result(denoise, monkeypatch):
    def fail(*_):
        raise MemoryError

    monkeypatch.setattr("denoise_cli.inspection.page.selection.take_snapshot", fail)
    assert denoise(*TV, save("a.png")).code == 0
    assert "has no pictures" in page() and load("a.denoised.png").shape == noisy().shape


def test_names_and_messages_stay_text():
    text = "</h3><script>\x1b\udcff$body&lt;"
    snapshot = replace(take_snapshot(plain_plane(noisy()), noisy(1), 1), channel=text)
    notes = (f"--strip {text}",)
    entry = entries.Entry(("warned",), text, text + "!", notes, (text,), (snapshot,), {text: (text,)})
    markup = render([entry], [text]).decode()
    assert (
        markup.count("&lt;/h3&gt;&lt;script&gt;\\x1b\\udcff$body&amp;lt;") == 7
        and markup.count("<script>") == 1
    )


def test_the_first_files_keep_their_pictures_in_whatever_order_they_finish(monkeypatch):
    monkeypatch.setattr(entries, "THUMBNAIL_BYTES", 100)
    snapshot = take_snapshot(plain_plane(noisy()), noisy(1), 1)
    files = [
        entries.Entry(
            ("changed",), str(at), snapshots=(replace(snapshot, change=-at, thumbnail=bytes(size)),)
        )
        for at, size in enumerate([40, 40, 40, 5, 5, 5])
    ]
    for seed in range(20):
        kept = entries.Entries()
        for entry in random.Random(seed).sample(files, len(files)):
            kept.add(entry)
        assert [bool(entry.snapshots[0].thumbnail) for entry in kept.in_order()] == [True] * 2 + [False] * 4


@pytest.mark.parametrize(
    ("line", "code", "words"),
    [
        ("--html a.png b.png", 2, "ends in .html"),
        ("a.png --html -", 2, "ends in .html"),
        ("a.png --html link.html", 2, "is an input"),
        ("a.png -o p.html --format png --html p.html", 2, "would both be"),
        ("a.png --html missing/p.html", 1, "missing/p.html: cannot be written"),
        ("a.png --html p.html --dry-run", 0, "would be p.html"),
    ],
)
def test_nothing_is_written_after_a_refusal_or_in_a_dry_run(denoise, line, code, words):
    save("a.png"), save("b.png"), Path("link.html").symlink_to("a.png")
    assert denoise("fpo-itv", *line.split()).refused(code, words)
    assert files_in() == ["a.png", "b.png", "link.html"] and Image.open("a.png").format == "PNG"


def test_the_page_may_lie_in_the_folder_that_the_run_makes(denoise):
    assert denoise("fpo-itv", save("a.png"), "-o", "out/", "--html", "out/p.html").code == 0
    assert files_in("out") == [".denoise/a.png.json", "a.png", "p.html"]
