"""Pipes, signals and full disks, with real processes."""

import json
import os
import resource
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from tests.cli.support import COMMAND, PATIENCE, files_in, finish, load, running, save, spawn
from tests.pictures import noisy

pytestmark = pytest.mark.usefixtures("denoise")
ENDLESS = ("--weight", 5, "--solver", "picard", "--tol", 1e-9, "--max-iter", 2 * 10**9, "--jobs", 1)


def test_a_pipe_gives_the_same_bytes_as_files(denoise):
    denoise("fpo-itv", save("a.png"))
    piped = finish("fpo-itv", "-", input=Path("a.png").read_bytes())
    assert (piped.returncode, piped.stdout) == (0, Path("a.denoised.png").read_bytes())


def test_empty_stdin_is_one_line_and_no_output():
    done = finish("add-noise", "-", input=b"")
    assert (done.returncode, done.stdout, done.stderr.count(b"\n")) == (1, b"", 1) and b"stdin" in done.stderr


@pytest.mark.slow
@pytest.mark.parametrize("args", [["-o", "-"], ["--json"], ["--dry-run"], ["--help"]])
def test_a_closed_pipe_ends_quietly(args):
    reader, writer = os.pipe()
    os.close(reader)
    with running("add-noise", save("a.png"), *args, stdout=writer) as process:
        os.close(writer)
        assert (process.stderr.read(), process.wait()) == (b"", 141)


@pytest.mark.slow
@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
@pytest.mark.parametrize("where", [["-o", "out"], ["--in-place"]])
def test_a_stopped_run_leaves_whole_files_or_none(stop, where):
    flat = np.full((8, 8), 9, "u1")
    save("in/a.png", flat)
    original = save("in/b.png", noisy(shape=(300, 400))).read_bytes()
    with running("fpo-itv", "in", *where, *ENDLESS, "--json", "-q") as process:
        finished = json.loads(process.stdout.readline())["output"]
        process.send_signal(stop)
        assert (process.wait(PATIENCE), process.stderr.read()) == (-stop, b"")
    visible = [name for name in files_in() if stop != signal.SIGKILL or "/." not in name]
    assert set(visible) == {"in/a.png", "in/b.png", finished}
    assert np.array_equal(load(finished), flat) and Path("in/b.png").read_bytes() == original


@pytest.mark.slow
def test_ctrl_c_stops_a_shells_loop():
    os.mkfifo("a.png")
    loop = ["bash", "-c", 'for n in 1 2; do "$@" add-noise a.png; echo went on; done', "-", *COMMAND]
    options = {"start_new_session": True, "preexec_fn": lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)}
    with subprocess.Popen(loop, stdout=subprocess.PIPE, **options) as shell, Path("a.png").open("wb"):
        os.killpg(shell.pid, signal.SIGINT)
        assert shell.communicate(timeout=PATIENCE)[0] == b""


def test_without_unnamed_files_a_signal_leaves_nothing_behind():
    code = "import os; del os.O_TMPFILE; from denoise_cli.cli import main; main()"
    source = save("in/a.png", noisy(shape=(300, 400)))
    with subprocess.Popen([sys.executable, "-c", code, "fpo-itv", source, *map(str, ENDLESS)]) as process:
        while len(files_in("in")) == 1 and process.poll() is None:
            time.sleep(0.02)
        process.terminate()
    assert (process.returncode, files_in("in")) == (-signal.SIGTERM, ["a.png"])


@pytest.mark.slow
def test_ctrl_c_ends_a_call_that_never_returns():
    os.mkfifo("a.png")
    with running("add-noise", "a.png") as process, Path("a.png").open("wb"):
        process.send_signal(signal.SIGINT)
        assert (process.wait(PATIENCE), process.stderr.read()) == (-signal.SIGINT, b"")


@pytest.mark.slow
def test_ctrl_c_ends_a_first_compile(tmp_path):
    cold = {**os.environ, "DENOISE_CACHE_DIR": str(tmp_path / "cache")}
    with running("fpo-itv", save("in/a.png"), *ENDLESS, env=cold) as process:
        assert b"compiling" in process.stderr.readline()
        process.send_signal(signal.SIGINT)
        assert (process.wait(PATIENCE), process.stderr.read()) == (-signal.SIGINT, b"")
    assert files_in("in") == ["a.png"]


def test_a_full_disk_spares_the_original():
    original = save("a.png").read_bytes()
    done = finish(
        "add-noise",
        "a.png",
        "--in-place",
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (999, 999)),
    )
    assert (done.returncode, done.stderr.count(b"\n")) == (1, 1) and b"a.png" in done.stderr
    assert files_in() == ["a.png"] and Path("a.png").read_bytes() == original


@pytest.mark.slow
def test_parallel_first_runs_agree(tmp_path):
    cold = {**os.environ, "DENOISE_CACHE_DIR": str(tmp_path / "cache")}
    save("a.png")
    options = {"env": cold, "stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    processes = [spawn("fpo-itv", "a.png", "--weight", 0.1, "-o", f"{n}.png", **options) for n in range(3)]
    assert [process.wait(PATIENCE) for process in processes] == [0] * 3
    assert len({Path(f"{n}.png").read_bytes() for n in range(3)}) == 1
