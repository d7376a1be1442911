"""Small images, and ways to run the command: in this process, in another, and with a Dask cluster."""

import json
import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from denoise_cli.cli.app import run
from denoise_cli.runtime import notices
from tests.pictures import noisy

COMMAND = [sys.executable, "-m", "denoise_cli"]
PATIENCE = 120  # seconds before a test gives up on a process; long enough for a first compile


def save(name, pixels=None, **options):
    path = Path(name)
    path.parent.mkdir(parents=True, exist_ok=True)
    Image.fromarray(noisy() if pixels is None else pixels).save(path, **options)
    return path


def load(name):
    with Image.open(name) as image:
        return np.asarray(image)


def files_in(folder="."):
    return sorted(path.relative_to(folder).as_posix() for path in Path(folder).rglob("*") if path.is_file())


@dataclass
class Run:
    code: int
    out: str
    errors: list

    @property
    def records(self):
        return [json.loads(line, parse_constant=pytest.fail) for line in self.out.splitlines()]

    def refused(self, code, *words):
        """Whether it ended with this code and one line that has these words."""
        assert (self.code, len(self.errors)) == (code, 1), self
        return all(word in self.errors[0] for word in words)


@pytest.fixture
def denoise(tmp_path, monkeypatch, capsys):
    """Runs a command line in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(notices, "_listeners", [])
    monkeypatch.setattr(notices, "_wait_listeners", [])

    def invoke(*args):
        code = run([str(arg) for arg in args])
        out, err = capsys.readouterr()
        return Run(code, out, [line for line in err.splitlines() if not line.startswith("compiling")])

    return invoke


def spawn(*args, **options):
    """Start the command as a shell's foreground job, whatever signals this process ignores."""
    settings = {
        "stdout": subprocess.PIPE,
        "stderr": subprocess.PIPE,
        "preexec_fn": lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    }
    return subprocess.Popen([*COMMAND, *map(str, args)], **{**settings, **options})


@contextmanager
def running(*args, **options):
    with spawn(*args, **options) as process:
        try:
            yield process
        finally:
            process.kill()


def finish(*args, **options):
    return subprocess.run([*COMMAND, *map(str, args)], capture_output=True, timeout=PATIENCE, **options)


class Cluster:
    """A real `dask scheduler` and its workers, all on loopback. Their folder is not the client's."""

    def __init__(self, folder):
        self._folder = folder
        self.processes = []

    def __enter__(self):
        contact = self._folder / "scheduler.json"
        scheduler = self._start("scheduler", "--port", "0", "--scheduler-file", contact)
        deadline = time.monotonic() + PATIENCE
        while not (contact.exists() and contact.read_text().endswith("}")):
            if scheduler.poll() is not None or time.monotonic() > deadline:
                self.__exit__()
                pytest.fail("the scheduler did not start")
            time.sleep(0.05)
        self.address = json.loads(contact.read_text())["address"]
        return self

    def __exit__(self, *_):
        for process in self.processes:
            process.kill()
            process.wait()

    def add_worker(self):
        return self._start("worker", self.address, "--nthreads", "1", "--no-nanny", "--local-directory", ".")

    def _start(self, *args):
        local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        command = [sys.executable, "-m", "dask", *args, *local]
        self.processes.append(subprocess.Popen(command, cwd=self._folder, stderr=subprocess.DEVNULL))
        return self.processes[-1]
