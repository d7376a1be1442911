"""`--update` and its records."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from tests.cli.support import PATIENCE, files_in, load, save, spawn
from tests.pictures import noisy

TV = "fpo-itv", "--weight", "0.05"
RECORD = Path("out/.denoise/a.png.json")


@pytest.fixture
def update(denoise):
    """Runs on in/, and returns the names of the files that were done."""
    save("in/a.png"), save("in/b.png", noisy(1))

    def run(*flags, command=TV):
        done = denoise(*command, "in", "-o", "out", "--update", "--json", *flags)
        assert done.code == 0, done
        return sorted(Path(line["input"]).stem for line in done.records if line["status"] == "ok")

    return run


def rewrite_with_the_same_date_and_size(path):
    status, data = Path(path).stat(), bytearray(Path(path).read_bytes())
    data[-20] ^= 1
    Path(path).write_bytes(data)
    os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))


@pytest.mark.parametrize(
    "flags", ["--strength 0.5", "--strip", "--quality 80", "--dtype uint16", "--nodata nan", "--coupled"]
)
def test_an_option_that_is_added_or_dropped_redoes_everything_once(update, flags):
    runs = [update(), update(*flags.split()), update(*flags.split()), update()]
    assert runs == [["a", "b"], ["a", "b"], [], ["a", "b"]]
    assert update(command=("fpo-atv", *TV[1:])) == ["a", "b"]


def test_threads_the_page_and_a_new_release_redo_nothing(update, denoise, monkeypatch):
    update()
    assert update("--jobs", 1) == update("--html", "page.html") == update("--max-pixels", 10**6) == []
    assert Path("page.html").read_text().count("<p>weight 0.05") == 2
    made_by = json.loads(RECORD.read_text())["release"]
    monkeypatch.setattr("denoise_cli.cli.reporting.__version__", "9.0")
    monkeypatch.setattr("denoise_cli.batch.records.__version__", "9.0")
    lines = denoise(*TV, "in", "-o", "out", "--update", "--json").records
    assert [(line["status"], line["version"]) for line in lines] == [("skipped", made_by)] * 2


def test_the_page_keeps_an_earlier_warning(update):
    update("--max-iter", 2)
    assert update("--max-iter", 2, "--html", "page.html") == []
    assert "not converged" in Path("page.html").read_text()


CHANGES = {
    "a newer input": lambda: os.utime("in/a.png", ns=(0, Path("in/a.png").stat().st_mtime_ns + 1)),
    "an older input": lambda: os.utime(save("in/a.png", noisy(2)), (0, 0)),
    "an edited output": lambda: save("out/a.png", noisy(2)),
    "an output that looks the same": lambda: rewrite_with_the_same_date_and_size("out/a.png"),
    "a new sidecar": lambda: (Path("in/a.pgw").write_text("1"), os.utime("in/a.pgw", (0, 0))),
    "an empty record": lambda: RECORD.write_bytes(b""),
    "a cut record": lambda: RECORD.write_bytes(RECORD.read_bytes()[:-9]),
    "a record of another shape": lambda: RECORD.write_text("[]"),
    "a changed record": lambda: RECORD.write_text(RECORD.read_text().replace("steps", "stops")),
}


@pytest.mark.parametrize("change", CHANGES)
def test_a_change_redoes_its_file_alone(update, change):
    update()
    CHANGES[change]()
    assert [update(), update()] == [["a"], []]


def test_an_input_is_known_by_its_content(update):
    Path("in/a.png").unlink(), save("in/a.bmp")
    update()
    rewrite_with_the_same_date_and_size("in/a.bmp")
    assert update() == ["a"]


def test_a_mask_and_a_profile_are_sources(update, denoise):
    white = np.full((48, 64), 255, "u1")
    assert update("--mask", save("m.png", white)) == ["a", "b"] and update("--mask", "m.png") == []
    os.utime(save("m.png", white // 2), (0, 0))
    assert update("--mask", "m.png") == ["a", "b"]
    for source in "in/a.png", "in/b.png":
        denoise("estimate", source, "--save-profile", "p.json")
        os.utime("p.json", (0, 0))
        assert [update(command=("auto", "--profile", "p.json")) for _ in range(2)] == [["a", "b"], []]


def test_only_update_writes_records_and_a_plain_run_outdates_them(update, denoise):
    denoise(*TV, "in", "-o", "out")
    assert update("--strength", 2) == [] and files_in("out") == ["a.png", "b.png"]
    shutil.rmtree("out"), update()
    denoise(*TV, "in/a.png", "-o", "out", "--strength", 2)
    assert update() == ["a"]


def test_a_tree_can_be_moved_or_copied(update, monkeypatch, tmp_path):
    update("--residual", "removed/")
    assert str(tmp_path) not in RECORD.read_text() and '"../in/a.png"' in RECORD.read_text()
    for name in "in", "out", "removed":
        shutil.copytree(name, f"far/{name}"), shutil.rmtree(name)
    monkeypatch.chdir("far")
    assert update("--residual", "removed/") == []


def test_a_stored_record_of_version_1_is_read(denoise):
    Path("in").mkdir(), RECORD.parent.mkdir(parents=True)
    Path("in/a.png").write_bytes(b"input"), Path("out/a.png").write_bytes(b"result")
    os.utime("in/a.png", (0, 0))
    shutil.copy(Path(__file__).with_name("record-version-1.json"), RECORD)
    assert denoise(*TV, "in", "-o", "out", "--update").errors == ["in/a.png: skipped, up to date"]


KILLED = """
import os
from denoise_cli.batch.landing import Landing
from denoise_cli.cli import main
Landing.finish = lambda *_: os.kill(os.getpid(), 9)
main()
"""


def test_a_run_that_is_killed_before_its_record_leaves_nothing_to_trust(update):
    line = [sys.executable, "-c", KILLED, *TV, "in/a.png", "-o", "out/", "--update", "--strength", "2"]
    assert subprocess.run(line, timeout=PATIENCE).returncode == -9 and Path("out/a.png").exists()
    assert update() == ["a", "b"]


@pytest.mark.slow
def test_parallel_runs_each_keep_their_record(update, denoise):
    processes = [spawn(*TV, f"in/{name}.png", "-o", "out/", "--update") for name in "abab"]
    assert [(it.communicate(timeout=PATIENCE), it.returncode)[1] for it in processes] == [0] * 4
    update()
    assert update() == [] and len(files_in("out")) == 4


def test_a_result_that_another_run_replaced_is_not_recorded_as_ours(update, monkeypatch):
    from denoise_cli.batch.landing import Landing

    with monkeypatch.context() as patch:
        finish = Landing.finish
        patch.setattr(Landing, "finish", lambda *args: (save("x.png").replace("out/a.png"), finish(*args))[1])
        update("--jobs", 1)
    assert update() == ["a"]


def test_a_name_as_long_as_names_can_be_has_a_record(denoise):
    line = *TV, save(f"in/{'a' * 251}.png"), "-o", "out/", "--update", "--json"
    statuses = [denoise(*line, *flags).records[0]["status"] for flags in ([], [], ["--strip"])]
    assert statuses == ["ok", "skipped", "ok"]


def test_the_residual_of_an_earlier_result_goes(update, denoise):
    update("--residual", "removed/")
    assert update() == [] and files_in("removed") == ["a.tif", "b.tif"]
    save("removed/b.tif")
    done = denoise(*TV, "in", "-o", "out", "--update", "--strength", 2)
    assert files_in("removed") == ["b.tif"] and "removed removed/a.tif" in "".join(done.errors)


def test_an_earlier_residual_that_is_now_the_input_stays(denoise):
    denoise(*TV, save("a.png"), "-o", "b.tif", "--residual", "r.tif", "--update")
    assert denoise(*TV, "r.tif", "-o", "b.tif", "--update").code == 0 and Path("r.tif").exists()


def test_a_second_run_on_everything_passes_over_the_output_folder(denoise):
    save("a.png"), save("more/b.png")
    for expected in "ok", "skipped":
        names = sorted(map(str, Path().iterdir()))
        done = denoise(
            *TV, *names, "-o", "clean/", "--residual", "removed/", "--update", "--json", "--html", "p.html"
        )
        assert (done.code, [line["status"] for line in done.records]) == (0, [expected] * 2)
    own = load(save("clean/own.png", noisy(3)))
    assert denoise(*TV, "a.png", "clean", "-o", "clean/", "--update").code == 2
    assert np.array_equal(load("clean/own.png"), own)


@pytest.mark.slow
def test_an_interrupted_update_of_a_sequence_is_finished(denoise):
    line = "in", "--sequence", "--neighbors", 1, "--preset", "fast"
    for number in range(9):
        save(f"in/{number}.png", noisy(number)[..., 0])
    denoise(*line, "-o", "out", "--update")
    Path("in/7.png").unlink(), Path("out/7.png").unlink()
    denoise(*line, "-o", "out", "--update"), denoise(*line, "-o", "plain")
    assert all(
        Path("out", name).read_bytes() == Path("plain", name).read_bytes() for name in files_in("plain")
    )
