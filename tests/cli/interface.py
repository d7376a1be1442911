"""The names that programs are written against. `python -m tests.cli.interface` prints them for a release."""

import inspect
import json
import re
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import tifffile

import denoise_cli

METHODS = "auto", "mcwnnm", "impulse", "fpo-itv", "fpo-atv", "admm-tv"
COMMANDS = *METHODS, "estimate", "add-noise", "compare", "sweep"


def interface(run):
    """`run` takes a command line and returns its stdout. It must work in an empty folder."""
    stack = np.random.default_rng(0).normal(128, 12, (2, 48, 64)).astype("u1")
    tifffile.imwrite("a.tif", stack[0])
    tifffile.imwrite("stack.tif", stack, photometric="minisblack")
    found = {}
    for command in ("", *COMMANDS):
        options = re.findall(r"^  (-.*?)(?:  |$)", run(f"{command} --help"), re.MULTILINE)
        found[f"denoise {command}".strip()] = set(re.findall(r"(?<![\w-])--?[a-z][\w-]*", " ".join(options)))
    for line in (
        *(f"{command} a.tif" for command in (*METHODS, "estimate", "add-noise")),
        *(f"{command} stack.tif" for command in ("fpo-itv", "estimate")),
        "compare a.tif a.tif",
        "fpo-itv a.tif --dry-run",
        "impulse a.tif --mask-out mask.png",
    ):
        found[f"denoise {line} --json"] = set(json.loads(run(f"{line} --json")))
    for name in denoise_cli.__all__:
        found[f"denoise_cli.{name}"] = set(inspect.signature(getattr(denoise_cli, name)).parameters)
    return found


if __name__ == "__main__":
    from contextlib import chdir

    with tempfile.TemporaryDirectory() as folder, chdir(Path(folder)):
        command = [sys.executable, "-m", "denoise_cli"]
        names = interface(lambda line: subprocess.check_output(command + line.split(), text=True))
    print(*(f"{what}: {' '.join(sorted(each))}" for what, each in names.items()), sep="\n")
