"""The compile cache, through real processes and a small package of kernels."""

import fcntl
import os
import subprocess
import sys

import pytest

pytestmark = pytest.mark.slow

CALLEE = """
from denoise_cli.runtime.jit import subroutine

@subroutine
def factor():
    return {}
"""
CALLER = """
from denoise_cli.runtime.jit import kernel
from denoise_cli.runtime.notices import on_first_compile, on_first_wait
from callee import factor

@kernel
def scaled(x: int) -> int:
    return x * factor()

on_first_compile(lambda: print("compiling", end=" "))
on_first_wait(lambda: print("waiting", end=" ", flush=True))
print(scaled(7))
"""


AS_NOBODY = """
import os, sys
from denoise_cli.runtime import store
os.chdir(sys.argv[1])
if not os.getuid():
    os.setuid(65534)
print(store.load(sys.argv[2]) is not None)
"""


@pytest.fixture
def start(tmp_path):
    (tmp_path / "callee.py").write_text(CALLEE.format(2))
    (tmp_path / "caller.py").write_text(CALLER)

    def start(**variables):
        environment = {**os.environ, "DENOISE_CACHE_DIR": str(tmp_path / "cache"), **variables}
        command = [sys.executable, "-B", str(tmp_path / "caller.py")]
        return subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True, umask=0o002)

    return start


def said(process):
    words = process.communicate(timeout=120)[0].strip()
    assert process.returncode == 0
    return words


def entries(tmp_path):
    return sorted((tmp_path / "cache/denoise-cli").glob("scaled-*"))


def test_an_edit_to_a_callee_in_another_module_is_noticed(start, tmp_path):
    assert [said(start()), said(start())] == ["compiling 14", "14"]
    (tmp_path / "callee.py").write_text(CALLEE.format(3))
    assert said(start()) == "compiling 21"


@pytest.mark.parametrize("use", ["LIMIT", "limits.LIMIT", "limits.TABLE[0]"])
def test_a_constant_from_another_folder_is_noticed(start, tmp_path, use):
    (tmp_path / "callee.py").write_text(
        "from far import limits\nfrom far.limits import LIMIT" + CALLEE.format(use)
    )
    (tmp_path / "far").mkdir()
    for value in 2, 3:
        (tmp_path / "far/limits.py").write_text(
            f"import numpy\nLIMIT = {value}\nTABLE = numpy.full(2000, LIMIT)"
        )
        assert [said(start()), said(start())] == [f"compiling {7 * value}", f"{7 * value}"]


def test_each_processor_has_its_own_entry(start, tmp_path):
    answers = [said(start(**variables)) for variables in ({}, {"NUMBA_CPU_NAME": "generic"}) * 2]
    assert answers == ["compiling 14", "compiling 14", "14", "14"]


def test_a_run_says_that_it_waits_for_another(start, tmp_path):
    said(start())
    (entry,) = entries(tmp_path)
    whole = entry.read_bytes()
    entry.write_bytes(b"")
    with open(f"{entry}.lock", "w") as lock:  # noqa: PTH123
        fcntl.flock(lock, fcntl.LOCK_EX)
        process = start()
        assert process.stdout.read(8) == "waiting "
        entry.write_bytes(whole)
    assert said(process) == "14"


def test_concurrent_first_runs_leave_one_good_entry_and_damage_to_it_is_mended(start, tmp_path):
    assert all(said(process).endswith("14") for process in [start() for _ in range(4)])
    (entry,) = entries(tmp_path)
    whole = entry.read_bytes()
    for damaged in (b"", whole[:-200] + bytes(200)):
        entry.write_bytes(damaged)
        assert said(start()) == "compiling 14"
    assert said(start()) == "14"


def test_it_falls_back_when_the_usual_folders_cannot_be_made(start, tmp_path):
    blocked = str(tmp_path / "caller.py" / "below-a-file")
    places = dict.fromkeys(["DENOISE_CACHE_DIR", "NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "HOME"], blocked)
    assert [said(start(TMPDIR=str(tmp_path), **places)) for _ in range(2)] == ["compiling 14", "14"]

    (fallback,) = tmp_path.glob("denoise-cli-*")
    fallback.rename(tmp_path / "gone")
    fallback.touch()
    assert said(start(TMPDIR=str(tmp_path), **places)) == "compiling 14"


def test_entries_unused_for_months_are_removed(start, tmp_path):
    stale = tmp_path / "cache/denoise-cli" / f"old-{'0' * 32}"
    stale.parent.mkdir(0o755, parents=True)
    for file in stale, (foreign := stale.with_name("thesis.txt")):
        file.touch()
        os.utime(file, (0, 0))
    said(start())
    assert len(entries(tmp_path)) == 1 and not stale.exists() and foreign.exists()


@pytest.mark.parametrize("doubt", ["open folder", "open entry", "linked folder", "linked entry", "pipe"])
def test_what_another_could_have_planted_is_not_loaded(start, tmp_path, doubt, capfd):
    said(start())
    (entry,) = entries(tmp_path)
    place = entry.parent if "folder" in doubt else entry
    if "open" in doubt:
        place.chmod(0o777)
    elif "linked" in doubt:
        place.symlink_to(place.rename(tmp_path / "elsewhere"))
    else:
        entry.unlink(), os.mkfifo(entry)
    assert said(start(XDG_CACHE_HOME=str(tmp_path / "own"), NUMBA_CACHE_DIR="")) == "compiling 14"
    assert "this compile cache is not used" in capfd.readouterr().err


def test_a_warm_cache_serves_other_users(start, tmp_path):
    said(start())
    (entry,) = entries(tmp_path)
    assert [path.stat().st_mode & 0o77 for path in (entry.parent, entry)] == [0o55, 0o44]
    command = [sys.executable, "-c", AS_NOBODY, tmp_path / "cache", entry.name]
    assert subprocess.check_output(command, env={"DENOISE_CACHE_DIR": "."}, text=True) == "True\n"


def test_a_first_run_and_a_cached_one_agree_to_the_last_bit(tmp_path):
    code = (
        "import numpy, denoise_cli; report = {}; image = numpy.random.default_rng(0).random((70, 90, 3));"
        "print(denoise_cli.fpo_itv(image, weight=0.1, report=report).sum(), report)"
    )
    environment = {**os.environ, "DENOISE_CACHE_DIR": str(tmp_path)}
    first, cached = (subprocess.check_output([sys.executable, "-c", code], env=environment) for _ in range(2))
    assert first == cached
