"""What the page of `--html` holds. tests/browser has how it looks and works."""

import io
import random
import re
from base64 import b64decode
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image

from denoise_cli.files.picture import Plane, plain_plane
from denoise_cli.files.samples import turned_upright
from denoise_cli.inspection.page import entries
from denoise_cli.inspection.page.markup import render
from denoise_cli.inspection.page.snapshot import take_snapshot
from tests.cli.support import files_in, finish, load, save
from tests.pictures import noisy

TV = "fpo-itv", "--weight", 0.1, "--html", "p.html"


def page():
    return Path("p.html").read_text("utf-8")


def names():
    return re.findall(r"<h3[^>]*>(.*?)</h3>", page())


def pictures(kind):
    return [load(io.BytesIO(b64decode(it))) for it in re.findall(rf'base64,([^"]*)" class="{kind}"', page())]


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


@pytest.mark.parametrize(("dtype", "scale", "offset"), [("u2", 4, 900), ("f4", 1e-25, 0), ("f8", 1e-3, 1e6)])
def test_one_stretch_serves_both_and_ignores_what_is_no_data(dtype, scale, offset):
    before = (noisy()[..., 0].astype(float) * scale + offset).astype(dtype)
    valid = np.ones(before.shape, bool)
    before[:8], valid[:8] = 60000, False
    after = before.copy()
    after[24:] = before.min()
    snapshot = take_snapshot(Plane(before, valid), after, 1)
    first, second = (load(io.BytesIO(it)) for it in (snapshot.close_up.before, snapshot.close_up.after))
    assert np.array_equal(first[:24], second[:24]) and np.ptp(first[8:]) == 255 and not second[24:].any()
    assert snapshot.white <= before[8:].max() and set(first[:8].flat) == {153, 204}
    rms = np.sqrt(np.mean((before[8:].astype(float) - after[8:]) ** 2))
    assert snapshot.change * (snapshot.white - snapshot.black) / rms == pytest.approx(1, 1e-3)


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


def test_a_stack_shows_its_middle_plane_and_a_pipe_its_first_frame(denoise):
    tifffile.imwrite("a.tif", np.stack([noisy(seed) for seed in range(5)]), photometric="rgb")
    denoise(*TV, "a.tif")
    assert "plane 3 of 5" in page() and np.array_equal(*pictures("before"), noisy(2))
    finish(*TV, "-", input=b"".join(save("f.png", noisy(seed)).read_bytes() for seed in range(2)))
    assert names() == ["stdin"] and "frame 1 of 2" in page() and np.array_equal(*pictures("before"), noisy(0))


@pytest.mark.parametrize("flags", [[], ["--dtype", "uint16"]])
def test_update_shows_earlier_results_without_making_them_again(denoise, flags):
    save("in/a.png"), save("in/b.png", noisy(1, 3))
    denoise(*TV, "in", "-o", "out", *flags)
    first, written = pictures("after"), Path("out/a.png").stat().st_mtime_ns
    done = denoise(*TV, "in", "-o", "out", "--update", "--json", *flags)
    assert [record["reason"] for record in done.records] == ["up to date"] * 2
    assert np.abs(np.array(pictures("after"), int) - first).max() <= len(flags) / 2
    Path("out/b.png").write_bytes(b"damaged")
    assert denoise(*TV, "in", "-o", "out", "--update").code == 0 and "no pictures of it: b.png" in page()
    assert Path("out/a.png").stat().st_mtime_ns == written


def test_a_failure_to_draw_costs_no_result(denoise, monkeypatch):
    def fail(*_):
        raise MemoryError

    monkeypatch.setattr("denoise_cli.inspection.page.snapshot.take_snapshot", fail)
    assert denoise(*TV, save("a.png")).code == 0
    assert "has no pictures" in page() and load("a.denoised.png").shape == noisy().shape


def test_names_and_messages_stay_text():
    text = "</h3><script>\x1b\udcff$body&lt;"
    markup = render([entries.Entry("warned", text, text + "!", text, (text,))], [text]).decode()
    assert (
        markup.count("&lt;/h3&gt;&lt;script&gt;\\x1b\\udcff$body&amp;lt;") == 5
        and markup.count("<script>") == 1
    )


def test_the_first_files_keep_their_pictures_in_whatever_order_they_finish(monkeypatch):
    monkeypatch.setattr(entries, "THUMBNAIL_BYTES", 100)
    snapshot = take_snapshot(plain_plane(noisy()), noisy(1), 1)
    files = [
        entries.Entry("done", str(at), snapshot=replace(snapshot, change=1 / (at + 1), thumbnail=bytes(size)))
        for at, size in enumerate([40, 40, 40, 5, 5, 5])
    ]
    for seed in range(20):
        kept = entries.Entries()
        for entry in random.Random(seed).sample(files, len(files)):
            kept.add(entry)
        assert [bool(entry.snapshot.thumbnail) for entry in kept.in_order()] == [True] * 2 + [False] * 4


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
    assert files_in("out") == ["a.png", "p.html"]
