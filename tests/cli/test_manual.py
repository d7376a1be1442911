"""The manual's commands run, and its reference is current."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import OpenEXR
import pytest
import tifffile
from astropy.io import fits

from denoise_cli.cli.app import COMMANDS
from tests.cli import reference
from tests.cli.support import COMMAND, PATIENCE, Cluster, files_in, load, save
from tests.files.test_dicom import edited
from tests.pictures import noisy
from tests.raws import nef

ROOT = Path(__file__).parents[2]
SHAPE = 96, 128
CALLS_DENOISE = re.compile(r"(^|[|;&(]|\bdo )\s*(\w+=\S* +)*denoise ")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", (ROOT / page).read_text(), re.DOTALL | re.MULTILINE)


@pytest.fixture
def shell(tmp_path, monkeypatch):
    """Runs a line of shell among the files that the manual speaks of."""
    work, home, tools = (tmp_path / name for name in ("work", "home", "bin"))
    for folder in (work, home, tools):
        folder.mkdir()
    monkeypatch.chdir(work)
    save("truth.png", noisy(sigma=0, shape=SHAPE))
    for seed, name in enumerate(["photo.jpg", "scan.png", "shots/a.jpg", "shots/b.jpg", "shots/day 2/c.png"]):
        save(name, noisy(seed, 4, SHAPE), quality=95)
    stack = np.stack([noisy(seed, 4, SHAPE)[..., 0] for seed in range(2)]).astype("u2") * 16
    tifffile.imwrite("stack.tif", stack, photometric="minisblack")
    channels = {"axes": "TCYX", "Channel": {"Name": ["DAPI", "GFP"]}}
    tifffile.imwrite("cells.ome.tif", np.stack([stack, stack[:, ::-1]], 1), metadata=channels)
    Path("series").mkdir()
    for number, plane in enumerate(stack[:, :64, :64].astype("i2")):
        Path(f"series/{number}.dcm").write_bytes(
            edited("MR_small", plane, ImagePositionPatient=[0, 0, number])
        )
    tifffile.imwrite("terrain.tif", stack[0].astype("f4"))
    fits.writeto("field.fits", stack[0])
    save("sky.png", np.indices(SHAPE)[0] < 40)
    for name in "astronaut.png", "camera.png":
        save(f"golden/{name}", load(ROOT / "sample_images" / name)[:128, :128])
    Path("card/DCIM").mkdir(parents=True)
    for name in "shot.nef", "card/DCIM/a.nef":
        Path(name).write_bytes(nef())
    Path("frames").mkdir()
    for number, plane in enumerate(stack):
        OpenEXR.File({}, {"Y": (plane / 4096).astype("f2")}).write(f"frames/{number}.exr")
    (tools / "denoise").write_text(f'#!/bin/sh\nexec {shlex.join(COMMAND)} "$@"\n')
    (tools / "denoise").chmod(0o755)
    # Installing the completion must not touch the real home, while the compile cache stays warm.
    cache = os.environ.get("XDG_CACHE_HOME") or Path.home() / (
        "Library/Caches" if sys.platform == "darwin" else ".cache"
    )
    path = f"{tools}{os.pathsep}{os.environ['PATH']}"
    environment = {**os.environ, "PATH": path, "HOME": str(home), "XDG_CACHE_HOME": str(cache)}

    def run(line):
        command = ["bash", "-e", "-o", "pipefail", "-c", f"{line}\nexit"]
        done = subprocess.run(command, env=environment, capture_output=True, timeout=3 * PATIENCE, input=b"")
        assert done.returncode == 0, f"{line}\n{done.stderr.decode()}"

    return run


def test_the_reference_is_current():
    assert reference.PAGE.read_text() == reference.render(), "run: python -m tests.cli.reference"


@pytest.mark.slow
@pytest.mark.parametrize(
    "page",
    [
        "README.md",
        *(f"docs/{name}.md" for name in ("recipes", "stacks", "guides", "checking", "kinds", "raw")),
    ],
)
def test_the_commands_of_a_page_run(page, shell, tmp_path):
    text = "".join(blocks(page, "sh")).replace("\\\n", " ")
    lines = [line for line in text.splitlines() if CALLS_DENOISE.search(line) and "ffmpeg" not in line]
    assert lines
    for line in lines:
        if "--scheduler" not in line:
            shell(line)
    if clustered := [line for line in lines if "--scheduler" in line]:
        with Cluster(tmp_path) as cluster:
            cluster.add_worker()
            for line in clustered:
                shell(re.sub(r"--scheduler[ =]\S+", f"--scheduler {cluster.address}", line))


@pytest.mark.slow
def test_the_makefile_builds_in_parallel_and_again_only_for_other_options(shell):
    Path("Makefile").write_text(blocks("docs/recipes.md", "make")[0])
    save("shots/a(1).jpg"), save("shots/IMG_1.JPG"), save("shots/it's.jpeg")
    shell("make -j2 && make --question")
    assert files_in("made") == [".options", "IMG_1.JPG", "a(1).jpg", "a.jpg", "b.jpg", "it's.jpeg"]
    shell("make OPTIONS='--strength 0' && make --question OPTIONS='--strength 0'")
    assert Path("made/a(1).jpg").read_bytes() == Path("shots/a(1).jpg").read_bytes()


@pytest.mark.slow
def test_the_makefile_for_a_folder_takes_any_name(shell):
    Path("Makefile").write_text(blocks("docs/recipes.md", "make")[1])
    shell("make && make 2>&1 | grep '3 skipped'")
    assert Path("made/day 2/c.png").exists()


@pytest.mark.slow
def test_the_lines_for_docker_and_for_github_run(shell):
    """All but the installing. The cache's folder and processor stay the tests' own, which are warm."""
    (docker,), (steps,) = blocks("docs/recipes.md", "dockerfile"), blocks("docs/recipes.md", "yaml")
    lines = re.findall(r"^(?:RUN| +(?:- run:)?) (denoise .*)", docker + steps, re.MULTILINE)
    assert len(lines) == 4
    shell("\n".join(lines))


@pytest.mark.slow
def test_the_cache_for_other_processors_serves_a_second_run(shell, tmp_path):
    (docker,) = blocks("docs/recipes.md", "dockerfile")
    variables = re.search("^ENV (NUMBA_.*)", docker, re.MULTILINE)[1]
    line = f"{variables} DENOISE_CACHE_DIR={tmp_path} denoise admm-tv scan.png --weight 0.1 2>&1"
    shell(f"{line} | grep compiling && ! {line} | grep -e compiling -e warning")


@pytest.mark.slow
@pytest.mark.parametrize("command", COMMANDS)
def test_the_examples_of_a_command_run(command, denoise, shell):
    if command == "compare":
        for name in ("noisy.png", "clean.png", "truth/a.png", "clean/a.png"):
            save(name, noisy(len(name), 2, SHAPE))
    examples = reference.help_text(command).partition("Examples:\n")[2].partition("\n\n")[0].splitlines()
    assert examples
    for line in examples:
        if "|" in line:
            shell(line)
        else:
            done = denoise(*shlex.split(line)[1:])
            assert done.code == 0, (line, done)


def test_the_example_of_the_python_api_runs(capsys):
    exec(*blocks("docs/api.md", "python"), {})
    assert "found" in capsys.readouterr().out
