"""`--mask`, and `mask=`."""

from pathlib import Path

import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image, ImageOps

import denoise_cli
from denoise_cli.cli.methods import COMMANDS
from tests.cli.support import files_in, load, save
from tests.files.helpers import camera_exif
from tests.pictures import noisy, random_samples, struck

TV = "fpo-itv", "--weight", "0.05"
RAMP = np.tile(np.linspace(-100, 355, 64).clip(0, 255).astype("u1"), (48, 1))
LEFT = RAMP < 100
STACK = np.stack([noisy(seed)[..., 0] for seed in range(5)])


def mixed(before, after, shares):
    return np.rint(before + (after.astype(float) - before) * shares)


@pytest.mark.parametrize("command", COMMANDS)
def test_black_keeps_white_takes_and_grey_mixes(denoise, command):
    image = struck(noisy(), 0.05).astype("u1")
    method = getattr(denoise_cli, command.replace("-", "_"))
    expected = mixed(image, whole := method(image), RAMP[..., None] / 255)
    assert not np.array_equal(whole, expected) and np.array_equal(method(image, mask=RAMP), expected)
    assert denoise(command, save("a.png", image), "--mask", save("m.png", RAMP), "-o", "b.png").code == 0
    assert np.array_equal(load("b.png"), expected)


@pytest.mark.slow
@given(st.sampled_from(["?", "u1", "i2", "u4", "f4"]), st.sampled_from(["u1", "i2", "u8", "f2", "f8"]))
def test_a_mask_of_0_and_1_is_binary_and_keeps_every_bit(mask_type, image_type):
    image = noisy().astype(image_type)
    if image.dtype.kind == "f":
        image[3, 5], image[4, 60] = np.nan, np.inf
    expected = np.where(LEFT[..., None], denoise_cli.fpo_itv(image), image)
    result = denoise_cli.fpo_itv(image, mask=LEFT.astype(mask_type))
    assert result.dtype == image.dtype and result.tobytes() == expected.tobytes()


@pytest.mark.slow
@pytest.mark.parametrize("axis", [0, 2])
def test_a_stack_takes_one_plane_or_a_volume(axis):
    def run(**options):
        return denoise_cli.mcwnnm(stack, sigma=12, preset="fast", stack_axis=axis, **options)

    stack, volume = np.moveaxis(STACK, 0, axis), np.moveaxis(random_samples(*STACK.shape), 0, axis)
    assert np.array_equal(run(mask=volume), mixed(stack, whole := run(), volume / 255))
    assert np.array_equal(run(mask=RAMP), mixed(stack, whole, np.expand_dims(RAMP / 255, axis)))


@pytest.mark.parametrize("mask", [RAMP[1:], RAMP.T, RAMP * 1.0, -LEFT.astype(int), np.where(LEFT, np.nan, 1)])
def test_a_mask_that_does_not_fit_raises(mask):
    with pytest.raises(ValueError, match="mask"):
        denoise_cli.fpo_itv(noisy(), mask=mask)


def test_a_volume_is_binary_only_as_a_whole(denoise):
    volume = np.stack([LEFT.astype("u1"), 0 * RAMP, RAMP, RAMP, RAMP])
    tifffile.imwrite("a.tif", STACK), np.save("m.npy", volume)
    denoise(*TV, "a.tif", "-o", "whole.tif")
    assert denoise(*TV, "a.tif", "--mask", "m.npy", "-o", "b.tif", "--residual", "r.npy").code == 0
    result = tifffile.imread("b.tif")
    assert np.array_equal(result, mixed(STACK, tifffile.imread("whole.tif"), volume / 255))
    assert np.array_equal(np.load("r.npy"), STACK.astype(int) - result)


@pytest.mark.parametrize("orientation", range(1, 9))
def test_it_lies_over_the_picture_as_a_viewer_shows_it(denoise, orientation):
    def shown(name):
        return np.asarray(ImageOps.exif_transpose(Image.open(name)))

    before = shown(save("a.png", exif=camera_exif(orientation)))
    corner = np.zeros(before.shape, "u1")
    corner[:20, :30] = 255
    denoise(*TV, "a.png", "--mask", save("m.png", corner), "-o", "b.png")
    changed = shown("b.png") != before
    assert changed[:20, :30].mean() > 0.5 and not changed[corner == 0].any()


def test_a_mask_painted_on_a_transparent_layer(denoise):
    denoise(*TV, save("a.png"), "--mask", save("grey.png", RAMP), "-o", "b.png")
    denoise(*TV, "a.png", "--mask", save("layer.png", np.dstack([RAMP | 255, RAMP])), "-o", "c.png")
    assert np.abs(load("b.png") - load("c.png").astype(int)).max() <= 1 < np.ptp(load("c.png") - noisy())


def test_a_pyramid_s_levels_are_masked_too(denoise):
    with tifffile.TiffWriter("a.tif") as file:
        file.write(noisy(), subifds=1), file.write(noisy()[::2, ::2], subfiletype=1)
    denoise(*TV, "a.tif", "--mask", save("m.png", LEFT), "-o", "b.tif")
    changed = (tifffile.imread("b.tif", level=1) != noisy()[::2, ::2]).any(axis=(0, 2))
    assert np.array_equal(changed, LEFT[0, 1::2])


def test_impulse_flags_only_what_it_changed(denoise):
    image = struck(noisy(sigma=0), 0.05).astype("u1")
    denoise(
        "impulse", save("a.png", image), "--mask", save("m.png", LEFT), "--mask-out", "f.png", "-o", "b.png"
    )
    denoise_cli.impulse(image, mask=LEFT, mask_out=(flags := np.zeros(image.shape, bool)))
    assert (
        flags.any()
        and np.array_equal(load("f.png") > 0, flags)
        and np.array_equal(load("b.png") != image, flags)
    )


def test_a_mask_that_cannot_serve_gets_one_line(denoise):
    save("in/a.png"), np.save("volume.npy", STACK), Path("raw.nef").write_text("x")
    assert denoise(*TV, "in", "--mask", save("m.png", RAMP[:9])).refused(1, "a.png", "m.png", "64x9", "64x48")
    assert denoise(*TV, "in", "--mask", "volume.npy").refused(1, "volume.npy", "one plane")
    assert denoise(*TV, "in", "--mask", "raw.nef").refused(1, "raw.nef")
    assert denoise(*TV, "in", "--mask", "gone.png").refused(2, "gone.png")
    assert denoise(*TV, "in/a.png", "--mask", "m.png", "-o", "m.png").refused(2, "is the mask")
    assert files_in("in.denoised") == []


def test_a_mask_among_the_inputs_is_passed_over_and_a_dark_one_is_named(denoise):
    save("in/a.png"), save("in/m.png", LEFT * np.uint16(255))
    done = denoise(*TV, "in", "--mask", "in/m.png")
    assert files_in("in.denoised") == ["a.png"] and "255 of 65535" in done.errors[-1]
