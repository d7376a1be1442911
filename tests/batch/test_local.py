import os
import threading
import weakref
from pathlib import Path

import pytest

import denoise_cli
from denoise_cli.batch import local
from denoise_cli.batch.operations import AddNoise
from denoise_cli.batch.plan import Request, plan
from denoise_cli.batch.work import Pipeline
from denoise_cli.runtime.pool import ignore_progress
from tests.cli.support import files_in, save
from tests.pictures import noisy


def statuses(done):
    return {Path(record["input"]).name: record["status"] for record in done.records}


@pytest.fixture
def stand_in(monkeypatch):
    """Puts a function of the image in the place of `fpo_itv`."""
    return lambda method: monkeypatch.setitem(vars(denoise_cli), "fpo_itv", lambda image, **_: method(image))


def test_one_bad_file_does_not_stop_the_rest(denoise):
    save("in/a.png"), save("in/z/c.png")
    Path("in/b.png").write_bytes(b"nothing")
    done = denoise("fpo-itv", "in", "gone.png", "-r", "-o", "out", "--json")
    assert statuses(done) == {"a.png": "ok", "b.png": "error", "c.png": "ok", "gone.png": "error"}
    assert done.code == 1 and "4 files: 2 done, 0 skipped, 2 failed" in done.errors[-1]
    assert files_in("out") == ["a.png", "z/c.png"]


def test_an_option_that_suits_only_some_files_fails_the_others(denoise):
    done = denoise("fpo-itv", save("grey.png", noisy()[..., 0]), save("rgb.png"), "--channels", "b", "--json")
    assert (done.code, statuses(done)) == (1, {"grey.png": "error", "rgb.png": "ok"})


@pytest.mark.parametrize(
    ("error", "words"), [(MemoryError(), "memory"), (KeyError("x"), "unexpected KeyError")]
)
def test_any_failure_is_one_line_and_spares_the_original(denoise, stand_in, error, words):
    def fail(_):
        raise error

    stand_in(fail)
    original = save("a.png").read_bytes()
    assert denoise("fpo-itv", "a.png", "--in-place").refused(1, "a.png", words)
    assert files_in() == ["a.png"] and Path("a.png").read_bytes() == original


def test_update_redoes_what_is_stale_empty_or_missing(denoise):
    for name in "abcd":
        save(f"in/{name}.png")
    denoise("fpo-itv", "in", "-o", "out")
    os.utime("out/a.png", (0, 0))
    Path("out/b.png").unlink()
    Path("out/c.png").write_bytes(b"")
    done = denoise("fpo-itv", "in", "-o", "out", "--update", "--json")
    assert (done.code, statuses(done)) == (
        0,
        {"a.png": "ok", "b.png": "ok", "c.png": "ok", "d.png": "skipped"},
    )


def test_in_place_keeps_the_permissions_and_the_link(denoise):
    denoise("fpo-itv", save("a.png"))
    Path("a.png").chmod(0o640)
    Path("link.png").symlink_to("a.png")
    assert denoise("fpo-itv", "link.png", "a.png", "--in-place").code == 0
    assert Path("a.png").read_bytes() == Path("a.denoised.png").read_bytes()
    assert Path("a.png").stat().st_mode & 0o777 == 0o640 and Path("link.png").is_symlink()


def test_an_in_place_job_that_runs_twice_changes_the_file_once(denoise):
    (job,) = plan(Request([str(save("a.png", noisy(sigma=0)))], in_place=True)).jobs
    work = Pipeline(AddNoise(sigma="5"))
    assert [work(job, 10**6, ignore_progress).status for _ in range(2)] == ["ok", "skipped"]


@pytest.mark.slow
def test_jobs_never_changes_the_bytes(denoise):
    for seed in range(5):
        save(f"in/{seed}.png", noisy(seed, shape=(40 + 60 * seed, 200)))
    results = []
    for jobs in (1, 3):
        denoise("fpo-itv", "in", "-o", jobs, "--jobs", jobs)
        results.append([Path(str(jobs), f"{seed}.png").read_bytes() for seed in range(5)])
    assert results[0] == results[1]


def test_small_images_go_side_by_side_and_large_ones_alone(denoise, stand_in, monkeypatch):
    monkeypatch.setattr(local, "_PIXELS_AT_ONCE", 10_000)
    monkeypatch.setattr(local, "_ALWAYS_SHARED_PIXELS", 1)
    both_small, seen = threading.Barrier(2, timeout=30), []

    def method(image):
        if len(image) < 100:
            both_small.wait()
        seen.append((len(image), threading.current_thread()))
        return image

    stand_in(method)
    for name, side in zip("abcd", (100, 100, 20, 20), strict=True):
        save(f"in/{name}.png", noisy(shape=(side, side)))
    done = denoise("fpo-itv", "in", "--jobs", 2, "--json")
    assert done.code == 0 and len(done.records) == 4
    assert seen[2:] == [(100, threading.current_thread())] * 2


def test_a_batch_does_not_hold_on_to_its_images(denoise, stand_in):
    images, alive = [], []

    def method(image):
        result = image.copy()
        images.extend(map(weakref.ref, (image, result)))
        alive.append(sum(reference() is not None for reference in images))
        return result

    stand_in(method)
    for number in range(20):
        save(f"in/{number}.png")
    assert denoise("fpo-itv", "in", "--jobs", 1).code == 0
    assert max(alive) <= 4
