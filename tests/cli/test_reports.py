import os
import pty
import re
from pathlib import Path

import numpy as np
import pytest
import tifffile

import denoise_cli
from denoise_cli.cli import methods
from denoise_cli.methods.reports import combined
from tests.cli.support import load, running, save
from tests.pictures import noisy


@pytest.mark.parametrize("command", methods.COMMANDS)
def test_a_command_gives_what_its_method_gives_and_says_so_in_one_line(denoise, command):
    report = {}
    expected = getattr(denoise_cli, command.replace("-", "_"))(noisy(), strength=1.2, report=report)
    done = denoise(command, save("a.png"), "--strength", 1.2, "--json")
    assert np.array_equal(load("a.denoised.png"), expected)
    assert len(done.errors) == 1 and report["summary"] in done.errors[0]
    (record,) = done.records
    assert (
        record.items()
        >= {"input": "a.png", "output": "a.denoised.png", "status": "ok", "error": None}.items()
    )
    assert record["seconds"] > 0 and record.keys() >= report.keys()


def test_verbose_and_quiet(denoise):
    save("a.png")
    assert re.search(
        r"weight=0.05 .*steps=\d+ gap=\S+ converged=yes",
        denoise("fpo-itv", "a.png", "--mu", 0.05, "-v").errors[1],
    )
    assert denoise("fpo-itv", "a.png", "-q").errors == []
    assert denoise("fpo-itv", "a.png", "-q", "--weight", 0.2, "--max-iter", 1).refused(
        0, "warning", "--max-iter"
    )


def test_the_paper_preset_says_first_that_it_is_slow(denoise):
    assert "slow" in denoise("mcwnnm", "none.png", "--preset", "paper").errors[0]


def test_a_stack_has_one_line_with_a_report_for_each_plane(denoise):
    tifffile.imwrite(
        "s.tif", np.stack([noisy(0, sigma)[..., 0] for sigma in (5, 20, 10)]), photometric="minisblack"
    )
    (record,) = denoise("fpo-itv", "s.tif", "--json").records
    weights = [plane["weight"] for plane in record["planes"]]
    assert weights[0] < weights[2] == record["weight"] < weights[1]


def test_a_stack_has_converged_only_if_every_plane_has():
    planes = [{"converged": True}, {"converged": False, "warnings": ["slow"]}, {"converged": True}]
    whole = combined(planes, ["no alpha"])
    assert (whole["converged"], whole["warnings"]) == (False, ["no alpha", "plane 2: slow"])


def test_names_stay_text(denoise):
    name = "[red]a\n\x1b[2J\udcff.png"
    done = denoise("fpo-itv", save(name), "--json")
    assert done.records[0]["input"] == name
    assert done.refused(0, r"[red]a\n\x1b[2J\udcff.png")


def test_the_mask_marks_every_changed_sample(denoise):
    spotted = noisy(sigma=0)
    spotted[5::9, 4::11, 1] = 255
    assert denoise("impulse", save("in/a.png", spotted), "-o", "b.png", "--mask-out", "m.png").code == 0
    changed = load("b.png") != spotted
    assert changed.any() and (np.atleast_3d(load("m.png")) == 255)[changed].all() and not load("m.png").all()
    assert denoise("impulse", "in", "--mask-out", "masks").code == 0
    assert Path("masks/a.png").read_bytes() == Path("m.png").read_bytes()


@pytest.mark.slow
def test_estimate_prints_a_table_or_json_and_draws(denoise):
    save("$a_$.png", noisy(sigma=10, shape=(192, 256)))
    (record,) = denoise("estimate", "$a_$.png", "--json").records
    assert record["sigma"] == pytest.approx([10] * 3, rel=0.1)
    table = denoise("estimate", "$a_$.png", "--figure", "f.png").out.splitlines()
    assert [float(row.split()[1]) for row in table[2:]] == pytest.approx(record["sigma"], rel=1e-3)
    assert load("f.png").std() > 0


def read_until(terminal, pattern):
    screen = b""
    while not re.search(pattern, screen):
        screen += os.read(terminal, 4096)
    return screen


@pytest.mark.slow
@pytest.mark.parametrize("no_color", ["", "1"])
def test_a_terminal_gets_a_bar_with_the_time_left(denoise, no_color):
    os.mkfifo("slow.png")
    terminal, device = pty.openpty()
    environment = {**os.environ, "TERM": "xterm", "NO_COLOR": no_color}
    with running("add-noise", save("a.png"), "slow.png", "--jobs", 1, stderr=device, env=environment):
        os.close(device)
        screen = read_until(terminal, rb"50%, 1 of 2, \d:\d\d:\d\d left .*\r")
    os.close(terminal)
    assert bool(re.search(rb"\x1b\[[\d;]*m", screen)) != bool(no_color)


@pytest.mark.parametrize("args", [["a.png", "-o", "-"], ["-", "-o", "b.png"]])
def test_an_image_is_never_sent_to_a_terminal_or_awaited_from_one(denoise, args):
    save("a.png")
    terminal, device = pty.openpty()
    with running("fpo-itv", *args, stdin=device, stdout=device) as process:
        assert process.wait(60) == 2
    assert denoise("fpo-itv", "a.png", "-o", os.ttyname(device)).refused(2, "terminal")
    os.close(device)
    os.close(terminal)


@pytest.mark.parametrize(
    ("line", "options"),
    [
        ("fpo-itv --mu 0.1 --no-coupled --max-iter 9 -j 1", {"weight": 0.1, "coupled": False, "max_iter": 9}),
        ("auto --neighbors 0 --mask a.png --strip", {"neighbors": 0, "mask": "a.png", "strip": True}),
        ("impulse --dtype uint16 gone.png", {"dtype": "uint16"}),
        ("add-noise --sigma 5", {"seed": 0, "sigma": "5"}),
        ("estimate --assume noise", {"assume": "noise"}),
        ("compare a.png --min-psnr 3", {"min_psnr": 3}),
    ],
)
def test_each_json_line_says_how_it_was_made(denoise, line, options):
    records = denoise(*line.split(), save("a.png"), "--json").records
    assert records and all(
        (it["version"], it["options"]) == (denoise_cli.__version__, options) for it in records
    )
