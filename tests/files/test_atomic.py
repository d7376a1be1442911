import os
import resource
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from denoise_cli.files.atomic import atomic_write
from denoise_cli.files.errors import FileError


@pytest.fixture(params=["unnamed", "named"])
def target(request, tmp_path, monkeypatch):
    """A path in an empty folder, on a system with unnamed files and on one without."""
    if request.param == "named":
        monkeypatch.delattr(os, "O_TMPFILE", raising=False)
    return tmp_path / ("x" * 251 + ".png")


def write(path, data):
    with atomic_write(path) as file:
        file.write(b"?" + data[1:])
        file.seek(0)
        file.write(data[:1])


def test_a_new_file_honours_the_umask_and_a_replaced_one_keeps_its_mode(target):
    old = os.umask(0o027)
    try:
        write(target, b"one")
        assert target.stat().st_mode & 0o777 == 0o640
        target.chmod(0o604)
        write(target, b"two")
    finally:
        os.umask(old)
    assert (target.read_bytes(), target.stat().st_mode & 0o777) == (b"two", 0o604)
    assert list(target.parent.iterdir()) == [target]


def test_an_interruption_leaves_the_old_file_alone(target):
    target.write_bytes(b"old")
    with pytest.raises(KeyboardInterrupt), atomic_write(target) as file:
        file.write(b"half")
        raise KeyboardInterrupt
    assert target.read_bytes() == b"old" and list(target.parent.iterdir()) == [target]


def test_running_out_of_room_is_one_line_and_leaves_nothing(target):
    old = resource.getrlimit(resource.RLIMIT_FSIZE)
    with pytest.raises(FileError, match=r"^cannot be written: file too large$"):
        try:
            resource.setrlimit(resource.RLIMIT_FSIZE, (1000, old[1]))
            write(target, bytes(5000))
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, old)
    assert not list(target.parent.iterdir())


def test_a_killed_process_leaves_the_old_file(tmp_path):
    target = tmp_path / "a.png"
    target.write_bytes(b"old")
    script = (
        "import os, pathlib, sys; from denoise_cli.files.atomic import atomic_write\n"
        "with atomic_write(pathlib.Path(sys.argv[1])) as file:\n"
        "    file.write(bytes(99999)); os.kill(os.getpid(), 9)"
    )
    assert subprocess.run([sys.executable, "-c", script, target]).returncode == -signal.SIGKILL
    assert target.read_bytes() == b"old" and list(tmp_path.glob("[!.]*")) == [target]


def test_a_link_is_written_through(target):
    link = target.with_name("link.png")
    link.symlink_to(target)
    write(link, b"new")
    assert link.is_symlink() and target.read_bytes() == b"new"


def test_a_pipe_is_fed_and_not_replaced(tmp_path):
    pipe = tmp_path / "pipe"
    os.mkfifo(pipe)
    with ThreadPoolExecutor(1) as pool:
        received = pool.submit(pipe.read_bytes)
        write(pipe, b"data")
    assert received.result() == b"data" and pipe.is_fifo()


@pytest.mark.parametrize(("name", "cause"), [(".", "is a directory"), ("absent/a.png", "no such file")])
def test_an_impossible_place_is_refused_before_the_work(tmp_path, name, cause):
    with pytest.raises(FileError, match=cause), atomic_write(tmp_path / name):
        pytest.fail("the work was begun")
