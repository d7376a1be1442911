"""Y4M, with streams that are built here. tests/ffmpeg has those that ffmpeg writes and reads."""

import re
import tracemalloc
from pathlib import Path

import numpy as np
import pytest

from denoise_cli import fpo_itv, mcwnnm
from tests.cli import support
from tests.cli.support import files_in, save
from tests.pictures import as_bytes, gaussian, grey, portrait
from tests.scores import psnr, rms

TV = "fpo-itv", "--weight", "0.05"
QUICK = "mcwnnm", "--preset", "fast"


def y4m(frames, tags="Ip Cmono"):
    """Each frame is a list of planes, and gets a tag of its own."""
    height, width = frames[0][0].shape
    header = f"YUV4MPEG2 W{width} H{height} F30000:1001 A1:1 {tags} XCOLORRANGE=FULL\n".encode()
    return header + b"".join(
        b"FRAME XN=%d\n" % at + b"".join(it.tobytes() for it in planes) for at, planes in enumerate(frames)
    )


def lumas_in(name, shape):
    frames = Path(name).read_bytes().split(b"FRAME XN=")[1:]
    return np.stack(
        [np.frombuffer(it.partition(b"\n")[2], "u1", np.prod(shape)).reshape(shape) for it in frames]
    )


def clip(truth, sigma=12, seed=0):
    return as_bytes(gaussian(np.asarray(truth), sigma, seed))


def pan(scene, count):
    return np.stack([scene[k : k + 64, 2 * k : 2 * k + 64] for k in range(count)])


@pytest.mark.parametrize(
    ("tag", "chroma", "bits"),
    [
        ("", (17, 23), 8),
        ("C420mpeg2", (17, 23), 8),
        ("C422p10", (33, 23), 10),
        ("XYSCSS=420P12", (17, 23), 12),
        ("C444p16", (33, 45), 16),
        ("C411", (33, 12), 8),
        ("Cmono", None, 8),
        ("Cmono16", None, 16),
    ],
)
def test_only_the_samples_change_and_each_component_is_taken_as_it_is(denoise, tag, chroma, bits):
    shapes, dtype = [(33, 45), *[chroma] * 2 * bool(chroma)], "<u2" if bits > 8 else "u1"
    frames = [
        [
            clip(grey(), seed=3 * k + at)[:high, :wide].astype(dtype) << (bits - 8)
            for at, (high, wide) in enumerate(shapes)
        ]
        for k in range(2)
    ]
    Path("a.y4m").write_bytes(y4m(frames, tag))
    assert denoise(*TV, "a.y4m").code == 0
    expected = [[fpo_itv(plane, weight=0.05) for plane in planes] for planes in frames]
    assert Path("a.denoised.y4m").read_bytes() == y4m(expected, tag) != y4m(frames, tag)


def test_alpha_and_the_components_that_are_not_chosen_are_copied(denoise):
    y, cb, cr, alpha = clip([grey(32)] * 4)
    Path("a.y4m").write_bytes(y4m([[y, cb, cr, alpha]], "C444alpha"))
    assert denoise(*TV, "a.y4m", "--channels", "cr", "--in-place").code == 0
    assert Path("a.y4m").read_bytes() == y4m([[y, cb, fpo_itv(cr, weight=0.05), alpha]], "C444alpha")


@pytest.mark.slow
def test_frames_help_each_other_as_the_planes_of_a_stack_do(denoise):
    Path("a.y4m").write_bytes(y4m((noisy := clip(truth := pan(grey(), 6)))[:, None]))
    for name, flags in ("b.y4m", []), ("c.y4m", ["--jobs", 1]), ("alone.y4m", ["--neighbors", 0]):
        denoise(*QUICK, "a.y4m", "-o", name, *flags)
    helped, alone = (lumas_in(name, (64, 64)) for name in ("b.y4m", "alone.y4m"))
    assert np.array_equal(helped, mcwnnm(noisy, preset="fast", stack_axis=0))
    assert (
        psnr(helped, truth) > psnr(alone, truth) + 1
        and Path("b.y4m").read_bytes() == Path("c.y4m").read_bytes()
    )


@pytest.mark.slow
def test_each_shot_comes_out_as_it_would_alone(denoise):
    black = np.full((3, 64, 64), 16, "u1")
    shots = [black, clip(pan(grey(), 7), 4), clip(pan(portrait()[60:, 60:, 1], 4), 20), clip(black + 80)]
    Path("all.y4m").write_bytes(y4m(np.concatenate(shots)[:, None]))
    (line,) = denoise(*QUICK, "all.y4m", "--json").records
    assert (line["frames"], line["shots"], line["changed"]) == (17, 4, True)
    for at, shot in enumerate(shots):
        Path(f"{at}.y4m").write_bytes(y4m(shot[:, None]))
        denoise(*QUICK, f"{at}.y4m")
    alone = np.concatenate([lumas_in(f"{at}.denoised.y4m", (64, 64)) for at in range(4)])
    assert np.array_equal(lumas_in("all.denoised.y4m", (64, 64)), alone)


@pytest.mark.slow
def test_the_fields_of_an_interlaced_video_do_not_mix(denoise):
    truth = np.empty((3, 128, 64))
    truth[:, ::2], truth[:, 1::2] = pan(grey(), 6)[::2], 255 - pan(grey(), 6)[1::2]
    Path("a.y4m").write_bytes(y4m((noisy := clip(truth))[:, None], "It Cmono"))
    denoise(*QUICK, "a.y4m", "-o", "b.y4m")
    for field in 0, 1:
        expected = mcwnnm(noisy[:, field::2], preset="fast", stack_axis=0)
        assert np.array_equal(lumas_in("b.y4m", (128, 64))[:, field::2], expected)


def test_a_mask_keeps_luma_and_chroma(denoise):
    y, mask = clip(grey(32)), np.tile(np.arange(32) < 15, (32, 1))
    cb = y[::2, ::2]
    Path("a.y4m").write_bytes(y4m([[y, cb, cb]], "C420"))
    denoise(*TV, "a.y4m", "--mask", save("m.png", mask))
    new_y, new_cb = (
        np.where(it, fpo_itv(old, weight=0.05), old) for it, old in ((mask, y), (mask[::2, 1::2], cb))
    )
    assert Path("a.denoised.y4m").read_bytes() == y4m([[new_y, new_cb, new_cb]], "C420")


def test_a_noise_region_is_given_in_the_luma_s_pixels(denoise):
    y = clip(np.full((128, 128), 100), 9)
    y[:, :64] = 100
    Path("a.y4m").write_bytes(y4m([[y, y[::2, ::2], y[1::2, ::2]]], "C420"))
    (line,) = denoise(*QUICK, "a.y4m", "--noise-region", "64,0,64,128", "--json").records
    assert line["sigma"] == pytest.approx([9] * 3, rel=0.15)


def test_a_frame_is_out_as_soon_as_its_neighbours_are_in():
    frames = clip(pan(grey(), 8))[:, None]
    with support.running(*QUICK, "-", "--neighbors", 1, stdin=-1) as process:
        process.stdin.write(y4m(frames))
        process.stdin.flush()
        assert b"FRAME XN=6\n" in process.stdout.read(len(y4m(frames[:7])))
        process.stdin.write(b"FRA")
        process.stdin.close()
        assert process.stdout.read().startswith(b"FRAME XN=7\n") and process.wait() == 1
        assert b"ends inside frame 9" in process.stderr.read()


@pytest.mark.slow
def test_memory_does_not_grow_with_the_length(denoise):
    peaks = []
    for count in 8, 8, 80:
        Path("a.y4m").write_bytes(y4m([[clip(grey(256))]] * count))
        tracemalloc.start()
        assert denoise(*QUICK, "a.y4m", "--sigma", 0, "--jobs", 1).code == 0
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] - peaks[1] < 72 * 256 * 256 / 10


def test_the_other_commands_take_a_video(denoise):
    truth = pan(grey(), 3) // 2 + 64
    Path("t.y4m").write_bytes(y4m([[it, it[::2, ::2], it[1::2, ::2]] for it in truth], "C420"))
    assert denoise("add-noise", "t.y4m", "--sigma", "10,5,5", "-o", "n.y4m").code == 0
    noise = lumas_in("n.y4m", (64, 64)) - truth.astype(float)
    assert rms(noise[0], noise[1]) == pytest.approx(10 * 2**0.5, rel=0.05)
    expected = 10 * np.log10(255**2 / np.average([100, 25], weights=[2, 1]))
    assert denoise("compare", "t.y4m", "n.y4m", "--json").records[0]["psnr"] == pytest.approx(
        expected, abs=0.2
    )
    Path("flat.y4m").write_bytes(
        y4m(
            [[clip(np.full((64, 64), 99), sigma, k + sigma) for sigma in (10, 4, 7)] for k in (0, 20)], "C444"
        )
    )
    assert denoise("estimate", "flat.y4m", "--json").records[0]["sigma"] == pytest.approx([10, 4, 7], rel=0.1)
    line = *TV, "n.y4m", "--update", "--html", "page.html", "--json"
    assert [denoise(*line).records[0]["status"] for _ in range(2)] == ["ok", "skipped"]
    page = Path("page.html").read_text()
    assert "3 frame(s)" in page and re.search(r"frame \d of 3 · changed", page)


GOOD = y4m(clip(pan(grey(), 2))[:, None])


@pytest.mark.parametrize(
    ("data", "flags", "words"),
    [
        (GOOD[:-1], "", "inside frame 2"),
        (GOOD[:20], "", "inside its header"),
        (GOOD[: GOOD.index(b"FRAME")], "", "no frames"),
        (GOOD * 2, "", "a second video"),
        (GOOD.replace(b"W64", b"W63"), "", "no FRAME line"),
        (GOOD.replace(b"W64", b"W-4"), "", "no size"),
        (GOOD.replace(b"W64", b"W9999999999"), "", "too large"),
        (GOOD.replace(b"Ip", b"Im"), "", "deinterlace"),
        (GOOD.replace(b"Cmono", b"C410"), "", "C410"),
        (GOOD, "-o b.tif", "another format"),
        (GOOD, "--dtype uint16", "--dtype"),
        (GOOD, "--residual r.tif", "--residual"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_cannot_be_done_gets_one_line_and_no_file(denoise, data, flags, words):
    Path("a.y4m").write_bytes(data)
    assert denoise(*TV, "a.y4m", *flags.split()).refused(1, "a.y4m", words) and files_in() == ["a.y4m"]


def test_a_picture_is_not_made_into_a_video(denoise):
    assert denoise(*TV, save("a.png"), "-o", "b.y4m").refused(1, "only a Y4M")


def test_a_video_in_a_container_gets_the_command_that_reads_it(denoise):
    Path("Clip.MP4").write_bytes(b"\0\0\0\x20ftypisom" + bytes(200))
    assert denoise("Clip.MP4").refused(1, "Clip.MP4", "ffmpeg -i IN -f yuv4mpegpipe - | denoise -")
