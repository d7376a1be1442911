"""What an output may replace."""

import os
from pathlib import Path

import numpy as np
import pytest
import tifffile

from denoise_cli.batch.operations import Denoise
from tests.cli.support import files_in, finish, load, save
from tests.pictures import noisy

TV = "fpo-itv", "--weight", "0.05"
NEW = noisy(5)


def saved_over():
    save("a.bmp", NEW)


def saved_beside_and_renamed():
    save("b.bmp", NEW).replace("a.bmp")


def saved_with_the_old_date():
    date = Path("a.bmp").stat().st_mtime_ns
    os.utime(save("a.bmp", NEW), ns=(date, date))


@pytest.fixture
def meanwhile(monkeypatch):
    def during_the_work(action, call=Denoise.__call__):
        monkeypatch.setattr(Denoise, "__call__", lambda *args: (call(*args), action())[0])

    return during_the_work


@pytest.mark.parametrize("flags", ["--in-place", "-o b.png --update --residual r.tif", "-o -"])
@pytest.mark.parametrize("saved", [saved_over, saved_beside_and_renamed, saved_with_the_old_date])
def test_an_input_that_is_saved_meanwhile_fails_and_is_kept(denoise, meanwhile, saved, flags):
    os.utime(save("a.bmp"), (0, 0))
    meanwhile(saved)
    done = denoise(*TV, "a.bmp", *flags.split())
    assert done.refused(1, "a.bmp", "changed") and not done.out
    assert files_in() == ["a.bmp"] and np.array_equal(load("a.bmp"), NEW)


def test_an_input_that_is_deleted_meanwhile_does_not_come_back(denoise, meanwhile):
    meanwhile(save("a.bmp").unlink)
    assert denoise(*TV, "a.bmp", "--in-place").refused(1, "a.bmp") and files_in() == []


def test_replacing_another_hard_link_is_no_change(denoise, meanwhile):
    os.link(save("a.bmp"), "b.bmp")
    meanwhile(Path("b.bmp").unlink)
    assert denoise(*TV, "a.bmp", "--in-place").code == 0


def place_map(name, text, ending=".wld"):
    save(name).with_suffix(ending).write_text(text)


@pytest.mark.parametrize(("other", "ending"), [("t.png", ".wld"), ("t.shp", ".prj"), ("t.jpeg", ".jgw")])
def test_the_sidecar_of_another_file_is_not_replaced(denoise, other, ending):
    place_map("south/t.jpg", "south", ending), place_map("north/t.png", "north", ending)
    Path("north/t.png").rename(f"north/{other}")
    assert denoise(*TV, "south/t.jpg", "-o", "north/").refused(1, "south/t.jpg", f"t{ending}", other)
    assert Path(f"north/t{ending}").read_text() == "north" and not Path("north/t.jpg").exists()


def test_two_inputs_may_share_a_sidecar_but_not_its_name(denoise):
    for text in "first", "second":
        place_map("in/t.jpg", text), place_map("in/t.png", text)
        assert denoise(*TV, "in", "-o", "out").code == 0 and Path("out/t.wld").read_text() == text
    place_map("far/t.bmp", "far")
    assert denoise(*TV, "in", "far", "-o", "both").refused(2, "t.wld") and not Path("both").exists()


@pytest.mark.parametrize("flags", [[], ["--update"]])
def test_a_stale_sidecar_of_ours_goes(denoise, flags):
    place_map("in/t.png", "here")
    denoise(*TV, "in", "-o", "out", *flags)
    Path("in/t.wld").unlink()
    assert "removed t.wld" in denoise(*TV, "in", "-o", "out", *flags).errors[-1]
    assert not Path("out/t.wld").exists()


def test_sidecars_that_are_not_ours_stay_with_a_warning(denoise):
    place_map("north/t.png", "north")
    for _ in range(2):
        assert "t.wld is not from the input" in denoise(*TV, save("t.jpg"), "-o", "north/").errors[-1]
    denoise(*TV, "t.jpg", "-o", "out/")
    Path("out/t.jgw").write_text("placed by the user")
    os.utime("out/t.jgw", (0, Path("out/t.jpg").stat().st_ctime + 1))
    assert "t.jgw is not from the input" in denoise(*TV, "t.jpg", "-o", "out/").errors[-1]
    assert Path("north/t.wld").exists() and Path("out/t.jgw").exists()


def test_the_input_s_own_sidecar_is_never_stale(denoise):
    place_map("t.png", "here")
    denoise(*TV, "t.png", "-o", "t.bw"), Path("t.png").unlink(), save("t.tif"), Path("t.bw").touch()
    assert denoise(*TV, "t.bw", "-o", "t.tif", "--strip").code == 0 and Path("t.wld").exists()


def test_a_residual_replaces_only_an_earlier_one_of_its_picture(denoise):
    for pixels in noisy(), noisy().astype("f4"):
        tifffile.imwrite("a.tif", pixels, photometric="rgb")
        assert denoise(*TV, save("a.png"), "--residual", "./").refused(1, "a.tif", "another picture")
        assert np.array_equal(tifffile.imread("a.tif"), pixels)
    unlabelled = noisy().astype("f4") - noisy(1)  # as 0.3.0 wrote them
    tifffile.imwrite("a.tif", unlabelled, photometric="rgb")
    assert [denoise(*TV, "a.png", "--residual", "./").code for _ in range(2)] == [0, 0]
    assert denoise(*TV, save("a.jpg"), "--residual", "./").refused(1, "a.tif", "another picture")


@pytest.mark.slow
@pytest.mark.parametrize("command", [["fpo-itv", "--json"], ["estimate"], ["compare", "a.png"]])
def test_a_report_that_cannot_be_written_is_an_error(denoise, command):
    save("a.png")
    for break_stdout in lambda: os.close(1), lambda: os.dup2(os.open("/dev/full", os.O_WRONLY), 1):
        done = finish(*command, "a.png", preexec_fn=break_stdout)
        assert done.returncode == 1 and b"error: " in done.stderr and b"Traceback" not in done.stderr
