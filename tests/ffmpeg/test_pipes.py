"""Streams that ffmpeg writes, and results that it reads. `make test-ffmpeg` runs these."""

import subprocess
from pathlib import Path

import numpy as np
import pytest

from tests.cli.support import finish
from tests.cli.test_manual import blocks, shell  # noqa: F401  (a fixture)
from tests.pictures import as_bytes, gaussian, portrait
from tests.scores import psnr

TRUTH = np.stack([portrait()[k : k + 95, 2 * k : 2 * k + 127] for k in range(5)])
NOISY = as_bytes(gaussian(TRUTH, 15))


def ffmpeg(given, options):
    return subprocess.run(
        ["ffmpeg", "-v", "error", *options.split()], input=given, capture_output=True, check=True
    ).stdout


def coded(frames, options):
    return ffmpeg(frames.tobytes(), f"-f rawvideo -pix_fmt rgb24 -s 127x95 -r 30000/1001 -i - {options}")


def decoded(stream, options=""):
    return np.frombuffer(ffmpeg(stream, f"{options} -i - -f rawvideo -pix_fmt rgb24 -"), "u1").reshape(
        -1, 95, 127, 3
    )


@pytest.mark.parametrize(
    "layout",
    [
        "gray",
        "gray12le",
        "yuv420p",
        "yuvj420p",
        "yuv411p",
        "yuv444p16le",
        "yuva444p",
        "yuv422p -vf setfield=bff",
    ],
)
def test_a_video_comes_back_in_its_layout_with_less_noise(layout):
    truth, noisy = (coded(it, f"-pix_fmt {layout} -strict -1 -f yuv4mpegpipe -") for it in (TRUTH, NOISY))
    done = finish("-", "--preset", "fast", input=noisy)
    assert done.returncode == 0 and len(done.stdout) == len(noisy)
    assert done.stdout.partition(b"\n")[0] == noisy.partition(b"\n")[0]
    assert psnr(decoded(done.stdout), decoded(truth)) > psnr(decoded(noisy), decoded(truth)) + 3


@pytest.mark.parametrize("codec", ["png", "mjpeg", "ppm", "pfm"])
def test_these_joined_frames_are_all_denoised(codec):
    stream = coded(NOISY, f"-f image2pipe -c:v {codec} -q:v 2 -")
    result = finish("fpo-itv", "-", input=stream).stdout
    if codec == "pfm":  # ffmpeg writes such a pipe, and cannot cut one.
        assert result.count(b"PF\n127 95\n") == len(TRUTH)
    else:
        frames = decoded(result, f"-f image2pipe -c:v {codec}")
        assert len(frames) == len(TRUTH) and psnr(frames[-1], TRUTH[-1]) > psnr(NOISY[-1], TRUTH[-1]) + 2


@pytest.mark.parametrize("codec", ["bmp", "tiff", "exr", "qoi", "targa", "pcx", "sgi", "gif", "jpeg2000"])
def test_other_joined_frames_are_refused_in_one_line(codec, tmp_path):
    (file := tmp_path / "frames").write_bytes(stream := coded(NOISY, f"-f image2pipe -c:v {codec} -"))
    for done in finish("fpo-itv", "-", input=stream), finish("fpo-itv", file, "--in-place"):
        assert (done.returncode, done.stdout, done.stderr.count(b"\n")) == (1, b"", 1)
    assert file.read_bytes() == stream


@pytest.mark.parametrize("page", ["README.md", "docs/recipes.md", "docs/stacks.md"])
def test_the_manual_s_lines_run(page, shell):  # noqa: F811
    coded(NOISY, "-f lavfi -i sine=d=0.2 -vf crop=126:94 -pix_fmt yuv420p -crf 10 clip.mp4")
    lines = [it for it in "".join(blocks(page, "sh")).replace("\\\n", " ").splitlines() if "ffmpeg" in it]
    assert lines
    for line in lines:
        shell(line)
        if Path("clean.mp4").exists():
            assert len(ffmpeg(b"", "-i clean.mp4 -f rawvideo -pix_fmt gray -")) == len(TRUTH) * 126 * 94
            Path("clean.mp4").unlink()
