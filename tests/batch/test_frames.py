"""PNG and JPEG files that follow each other in a pipe."""

import io
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from PIL import Image

from denoise_cli.files.concatenation import files_in
from denoise_cli.files.stream import Stream
from tests.cli import support
from tests.files.helpers import by_pillow, camera_exif, shown
from tests.pictures import noisy

VIDEO = b"\0\0\0\x18ftypmp42" + by_pillow(noisy(), "JPEG")


def frames(format, **options):
    return [by_pillow(noisy(seed), format, **options) for seed in range(3)]


def with_gain_map():
    more = [Image.fromarray(noisy(1)[::2, ::2, 0])]
    return by_pillow(noisy(), "MPO", save_all=True, append_images=more, xmp=b"ns.adobe.com/hdr-gain-map/1.0/")


@pytest.fixture
def piped(denoise, monkeypatch):
    def run(data, *args):
        stdin = SimpleNamespace(buffer=io.BytesIO(data), isatty=lambda: False)
        monkeypatch.setattr(sys, "stdin", stdin)
        return denoise("fpo-itv", "-", *args)

    return run


@pytest.mark.parametrize("block", [1, 700, 1 << 20])
@pytest.mark.parametrize(
    "files",
    [
        frames("PNG"),
        frames("JPEG", progressive=True, restart_marker_rows=1),
        frames("JPEG", exif=camera_exif(), comment=by_pillow(noisy()[:8, :8], "JPEG")),
        [frames("JPEG")[0] + bytes(5), frames("PNG")[0] + b"a trailer"],
        [with_gain_map()] * 2,
        [by_pillow(noisy(), "JPEG", xmp=b'GCamera:MotionPhoto="1"') + VIDEO],
        [by_pillow(noisy(), "JPEG", xmp=b'Item:Semantic="Depth"') + frames("JPEG")[0]],
        [by_pillow(noisy(), "JPEG", exif=camera_exif()) + frames("JPEG")[0]],
        [by_pillow(noisy(), "BMP") * 2],
        [b""],
    ],
    ids=["PNG", "JPEG", "thumbnails", "padding", "gain maps", "video", "depth", "preview", "other", "empty"],
)
def test_a_stream_is_cut_between_files_and_never_inside_one(files, block):
    stream = io.BytesIO(b"".join(files))
    assert [data for data, _ in files_in(Stream(lambda _: stream.read(block)))] == files


@pytest.mark.parametrize("format", ["PNG", "JPEG"])
def test_each_frame_comes_out_as_it_would_alone(piped, format):
    alone = []
    for frame in frames(format, quality=92):
        assert piped(frame, "-o", "one").code == 0
        alone.append(Path("one").read_bytes())
        assert np.diff(shown(alone[-1]).astype(int)).std() < np.diff(shown(frame).astype(int)).std()
    done = piped(b"".join(frames(format, quality=92)), "-o", "all", "--json")
    assert Path("all").read_bytes() == b"".join(alone) and done.records[0]["summary"].startswith("3 frames")


def test_a_frame_is_out_before_the_pipe_has_ended():
    with support.running("fpo-itv", "-", "-o", "-", stdin=-1) as process:
        process.stdin.write(b"".join(frames("PNG")[:2]))
        process.stdin.flush()
        first = b""
        while b"IEND" not in first:
            first += (block := process.stdout.read1())
            assert block
        rest, _ = process.communicate(timeout=support.PATIENCE)
    assert process.returncode == 0 and shown(first).shape == noisy().shape and rest.count(b"IEND") == 1


def test_what_cannot_be_done_gets_one_line_and_no_file(piped):
    stream = b"".join(frames("PNG"))
    assert piped(stream[:-99], "-o", "a.png").refused(1, "stdin", "frame 3", "truncated")
    assert piped(stream, "-o", "a.tif").refused(1, "stdin", "TIFF cannot take a stream")
    assert support.files_in() == []


@pytest.mark.parametrize("format", ["PNG", "JPEG"])
def test_frames_in_a_named_file_are_all_denoised(piped, denoise, format):
    Path("a").write_bytes(stream := b"".join(frames(format, quality=92)))
    assert piped(stream, "-o", "piped").code == denoise("fpo-itv", "a", "--in-place").code == 0
    assert stream != Path("a").read_bytes() == Path("piped").read_bytes()


@pytest.mark.parametrize(("format", "count"), [("PNG", 1), ("PNG", 7), ("JPEG", 1), ("JPEG", 2)])
def test_a_pipe_that_ends_inside_a_signature_fails(piped, format, count):
    *whole, last = frames(format)
    assert piped(b"".join(whole) + last[:count], "-o", "a").refused(1, "frame 3", "truncated")


def test_a_jpeg_that_is_taken_for_a_preview_is_copied_aloud(denoise):
    Path("a.jpg").write_bytes(by_pillow(noisy(), "JPEG", exif=camera_exif()) + frames("JPEG")[0])
    assert "preview" in denoise("fpo-itv", "a.jpg", "--json").records[0]["warnings"][0]
