import os
import resource
import signal
import stat
import struct
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from denoise_cli.files.access import inherit
from denoise_cli.files.atomic import atomic_write
from denoise_cli.files.errors import FileError

ACL = "system.posix_acl_access"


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


def acl(group, others=0):
    rules = (1, 6, -1), (2, 6, 1234), (4, group, -1), (0x10, 6, -1), (0x20, others, -1)
    return struct.pack("<I", 2) + b"".join(struct.pack("<HHi", *rule) for rule in rules)


def attributes(path):
    return {name: os.getxattr(path, name) for name in os.listxattr(path) if not name.startswith("security.")}


def test_a_replaced_file_keeps_its_acl_and_attributes_and_gains_none(target):
    target.touch(0o640)
    os.setxattr(target.parent, "system.posix_acl_default", acl(4))
    write(target, b"one")
    assert attributes(target) == {} and target.stat().st_mode & 0o777 == 0o640
    own = {ACL: acl(0), "user.xdg.tags": b"holiday"}
    for name, value in own.items():
        os.setxattr(target, name, value)
    write(target, b"two")
    assert attributes(target) == own


def test_a_group_that_cannot_be_kept_gains_nothing(target):
    for has_acl in False, True:
        target.touch()
        target.chmod(0o660)
        if has_acl:
            os.setxattr(target, ACL, acl(6))
        foreign = list(target.stat())
        foreign[stat.ST_GID] += 1
        with target.with_name("new").open("wb") as new, pytest.MonkeyPatch.context() as patch:
            patch.setattr(os, "fchown", lambda *_: None)
            inherit(new.fileno(), target, os.stat_result(foreign))
            assert (
                os.getxattr(new.name, ACL) == acl(0)
                if has_acl
                else os.fstat(new.fileno()).st_mode & 0o77 == 0
            )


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
