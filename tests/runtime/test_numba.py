"""Forks, and a Numba that is switched off or has changed, with real processes."""

import os
import subprocess
import sys

import numpy as np
import pytest

import denoise_cli
from tests.cli.support import PATIENCE, finish, save
from tests.pictures import noisy

pytestmark = pytest.mark.slow

FORK = """
import os, signal, sys, threading, time, numpy, denoise_cli
from denoise_cli.runtime.notices import on_first_compile

image, compiling = numpy.random.default_rng(0).random((20, 30)), threading.Event()
def work():
    return denoise_cli.admm_tv(image, weight=0.1)
if sys.argv[1] == "kernel":
    denoise_cli.admm_tv
on_first_compile(compiling.set)
threading.Thread(target=work).start()
compiling.wait()
if not os.fork():
    signal.alarm(100)
    work()
    os._exit(0)
sys.exit(os.wait()[1])
"""
CHANGES = {
    "the compiler has changed": "import numba; del numba.cfunc",
    "the code cannot be linked": "import llvmlite.binding; del llvmlite.binding.JITLibraryBuilder",
}


def python(code, *args, **variables):
    command, environment = [sys.executable, "-c", code, *args], {**os.environ, **variables}
    return subprocess.run(command, env=environment, capture_output=True, text=True, timeout=PATIENCE)


@pytest.mark.parametrize("moment", ["import", "kernel"])
def test_a_fork_while_another_thread_compiles(tmp_path, moment):
    assert python(FORK, moment, DENOISE_CACHE_DIR=str(tmp_path)).returncode == 0


@pytest.mark.parametrize("change", CHANGES)
def test_a_change_in_the_libraries_costs_only_the_cache(tmp_path, change):
    np.save(tmp_path / "a.npy", image := noisy()[..., 0] / 255)
    code = f"{CHANGES[change]}; from denoise_cli.cli import main; main()"
    done = python(
        code, "admm-tv", str(tmp_path / "a.npy"), "--weight", "0.05", "-q", DENOISE_CACHE_DIR=str(tmp_path)
    )
    assert (done.returncode, done.stderr.count("\n")) == (0, 1) and "Numba" in done.stderr
    expected = denoise_cli.admm_tv(image, weight=0.05)
    np.testing.assert_allclose(np.load(tmp_path / "a.denoised.npy"), expected, atol=2e-3)


def test_switching_numba_off_does_not_stop_the_command(tmp_path):
    done = finish("fpo-itv", save(tmp_path / "a.png"), "-q", env={**os.environ, "NUMBA_DISABLE_JIT": "1"})
    assert (done.returncode, done.stderr) == (0, b"")
    done = python("import denoise_cli; denoise_cli.auto", NUMBA_DISABLE_JIT="1")
    assert done.stderr.endswith("unset NUMBA_DISABLE_JIT\n")


@pytest.mark.parametrize("method", ["auto", "mcwnnm", "impulse", "fpo-itv", "fpo-atv", "admm-tv"])
def test_after_precompile_no_command_imports_numba(tmp_path, method):
    assert finish("--precompile").returncode == 0
    np.save(tmp_path / "stack.npy", np.stack([noisy(seed)[..., 0] for seed in range(5)]))
    code = "import sys; sys.modules['numba.core'] = None; from denoise_cli.cli import main; main()"
    done = python(code, method, str(save(tmp_path / "a.jpg")), str(tmp_path / "stack.npy"), "-q")
    assert (done.returncode, done.stderr) == (0, "")


def test_precompile_fails_where_nothing_can_be_cached(tmp_path):
    code = "from denoise_cli.runtime import store; store._candidates = tuple"
    done = python(f"{code}; from denoise_cli.cli import main; main()", "--precompile")
    assert done.returncode == 1 and "DENOISE_CACHE_DIR" in done.stderr
