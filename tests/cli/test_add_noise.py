from pathlib import Path

import numpy as np
import pytest

from tests.cli.support import load, save

FLAT = np.full((100, 100, 3), 128, "u1")


@pytest.mark.parametrize(
    ("flags", "deviations"),
    [
        ("", [25.5] * 3),
        ("--sigma 20,0,4%", [20, 0, 10.2]),
        ("--photons 255", [128**0.5] * 3),
        ("--salt-pepper 25%", [127.5 / 2] * 3),
        ("--impulses 1", [256 / 12**0.5] * 3),
    ],
)
def test_each_kind_has_its_deviation(denoise, flags, deviations):
    assert denoise("add-noise", save("a.png", FLAT), *flags.split()).code == 0
    assert load("a.noisy.png").std(axis=(0, 1)) == pytest.approx(deviations, rel=0.04)


def test_the_seed_and_the_pixels_set_the_noise_but_the_name_does_not(denoise):
    for name, pixels in (("a", FLAT), ("b", FLAT), ("c", FLAT + 1)):
        save(f"in/{name}.png", pixels)
    denoise("add-noise", "in", "--camera", 500)
    denoise("add-noise", "in", "--camera", 500, "--seed", 1, "-o", "other")
    assert Path("in.noisy/a.png").read_bytes() == Path("in.noisy/b.png").read_bytes()
    for other in ("in.noisy/c.png", "other/a.png"):
        assert abs(np.corrcoef(load("in.noisy/a.png").ravel(), load(other).ravel())[0, 1]) < 0.1


def test_alpha_and_hidden_pixels_get_none(denoise):
    image = np.dstack([FLAT, np.full((100, 100), 255, "u1")])
    image[:50, :, 3] = 0
    denoise("add-noise", save("a.png", image))
    changed = load("a.noisy.png") != image
    assert changed[50:, :, :3].any() and not changed[:50].any() and not changed[..., 3].any()
