"""`--dtype`, `--nodata`, and what a file's header says of its pixels, read back with other tools."""

import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image

from tests.cli.support import files_in, load, save
from tests.pictures import noisy

GREY = noisy()[..., 1]
GEO_TAGS = [(33550, "d", 3, (30, 30, 0)), (34735, "H", 4, (1, 1, 0, 0))]


def convert(denoise, source, target, dtype, *flags):
    done = denoise("fpo-itv", source, "-o", target, "--strength", 0, "--dtype", dtype, "--json", *flags)
    assert done.code == 0, done
    return done.records[0]["warnings"]


@pytest.mark.parametrize("target", ["out.png", "out.tif", "out.pam", "out.npy"])
def test_eight_bits_become_sixteen_with_their_alpha(denoise, target):
    pixels = np.dstack([noisy(), GREY])
    convert(denoise, save("a.png", pixels), target, "uint16")
    if target == "out.pam":
        with open(target, "rb") as file:  # noqa: PTH123
            result = np.frombuffer(file.read().partition(b"ENDHDR\n")[2], ">u2").reshape(pixels.shape)
    else:
        result = np.load(target) if target == "out.npy" else imagecodecs.imread(target)
    assert np.array_equal(result, pixels.astype("u2") * 257)


def test_the_extra_precision_is_real(denoise):
    assert denoise(save("a.png"), "-o", "out.png", "--dtype", "uint16").code == 0
    assert np.mean(imagecodecs.imread("out.png") % 257 != 0) > 0.9


@pytest.mark.parametrize(
    ("target", "dtype"), [("b.jpg", "uint16"), ("b.png", "float32"), ("b.webp", "uint16")]
)
def test_a_format_that_cannot_hold_the_type_is_refused(denoise, target, dtype):
    assert denoise(save("a.png"), "-o", target, "--dtype", dtype).refused(2, "a.png", f"--dtype {dtype}")
    assert files_in() == ["a.png"]


@pytest.mark.parametrize("dtype", ["uint8", "uint16", "float32"])
@pytest.mark.parametrize(
    "layout",
    [
        {"ome": True, "metadata": {"axes": "ZYX"}},
        {"imagej": True, "metadata": {"axes": "ZYX", "min": 3, "max": 200}},
        {
            "compression": "zlib",
            "predictor": True,
            "tile": (16, 16),
            "byteorder": ">",
            "photometric": "minisblack",
        },
        {"compression": "png", "photometric": "minisblack"},
    ],
)
def test_a_stack_keeps_its_axes(denoise, layout, dtype):
    stack = np.stack([GREY] * 5)
    source = stack.astype("u2") * 257 if dtype == "uint8" else stack
    tifffile.imwrite("a.tif", source, **layout)
    convert(denoise, "a.tif", "b.tif", dtype)
    with tifffile.TiffFile("a.tif") as before, tifffile.TiffFile("b.tif") as after:
        result = after.asarray()
        assert after.series[0].axes == before.series[0].axes and result.dtype == dtype
        assert not after.is_ome or f'Type="{dtype.removesuffix("32")}"' in after.ome_metadata
    assert np.array_equal(result, stack.astype("u2") * (257 if dtype == "uint16" else 1))


@pytest.mark.parametrize("first", [0, 1e-4, 1])
@pytest.mark.parametrize(("white", "gain"), [(1, 65535), (4000, 1)])
def test_a_blank_first_slice_does_not_set_the_scale(denoise, first, white, gain):
    stack = np.stack([np.full(GREY.shape, first), *[GREY / 255 * white] * 5]).astype("f4")
    tifffile.imwrite("a.tif", stack, photometric="minisblack")
    convert(denoise, "a.tif", "b.tif", "uint16")
    assert np.abs(tifffile.imread("b.tif") - stack * gain).max() < 0.51


def test_what_would_leave_few_levels_is_refused(denoise):
    tifffile.imwrite("wide.tif", GREY.astype("i4") * 800)
    assert denoise("wide.tif", "--dtype", "uint16").refused(2, "wide.tif", "uint16 cannot hold these int32")
    tifffile.imwrite("flat.tif", 30_000 + GREY.astype("u2") * 8)
    assert denoise("flat.tif", "--dtype", "uint8", "--in-place").refused(1, "flat.tif", "levels")
    assert files_in() == ["flat.tif", "wide.tif"] and tifffile.imread("flat.tif").dtype == "u2"


def test_shallow_and_inverted_files_still_look_the_same(denoise):
    page = GREY > 110
    Image.fromarray(page).save("fax.tif", compression="group4")
    Image.fromarray(page).save("bits.png")
    tifffile.imwrite("negative.tif", ~page * np.uint8(255), photometric="miniswhite")
    for name in ("fax.tif", "bits.png", "negative.tif"):
        convert(denoise, name, f"8{name}", "uint8")
        assert np.array_equal(load(f"8{name}"), page * 255)
    convert(denoise, "negative.tif", "floats.tif", "float32")
    assert np.array_equal(load("floats.tif"), page * 255)


def test_a_declared_no_data_value_follows_the_type(denoise):
    heights = np.where(GREY > 150, 65535, 65000 + GREY.astype("u2") * 3).astype("u2")
    tifffile.imwrite("a.tif", heights, extratags=[(42113, "s", 0, "65535")])
    convert(denoise, "a.tif", "b.tif", "uint8")
    with tifffile.TiffFile("b.tif") as file:
        assert file.pages[0].nodata == 255 and np.array_equal(file.asarray() == 255, heights == 65535)


@pytest.mark.parametrize("command", ["auto", "mcwnnm", "impulse", "fpo-itv", "fpo-atv", "admm-tv"])
def test_nodata_is_kept(denoise, command):
    heights = GREY.astype("f4")
    heights[10:30, 20:40] = -7.5
    tifffile.imwrite("a.tif", heights)
    assert denoise(command, "a.tif", "-o", "b.tif", "--nodata", "-7.5").code == 0
    result = tifffile.imread("b.tif")
    assert np.array_equal(result == -7.5, heights == -7.5) and result[result != -7.5].min() >= GREY.min()


def test_a_paletted_geotiff_keeps_its_indexes_unless_a_method_is_named(denoise):
    colours = np.tile(np.arange(256, dtype="u2") // 2 * 257, (3, 1))  # two indexes share each colour
    tifffile.imwrite("a.tif", GREY, photometric="palette", colormap=colours, extratags=GEO_TAGS)
    assert denoise("a.tif", "-o", "b.tif", "--json").records[0]["recognized"] == ["labels"]
    with tifffile.TiffFile("b.tif") as file:
        assert np.array_equal(file.asarray(), GREY) and np.array_equal(file.pages[0].colormap, colours)
        assert file.is_geotiff
    assert denoise("fpo-itv", "a.tif", "-o", "c.tif").code == 0
    assert tifffile.imread("c.tif")[..., 0].std() < (GREY // 2).std()


def test_a_paletted_png_mask_keeps_its_indexes(denoise):
    classes = (np.indices((64, 64)).sum(axis=0) // 20).astype("u1")
    mask = Image.fromarray(classes)
    mask.putpalette([0, 0, 0, 128, 0, 0, 0, 128, 0, 128, 0, 0, 9, 9, 9, 200, 0, 200, 1, 2, 3])
    mask.save("a.png")
    assert denoise("a.png", "-o", "b.png").code == 0
    assert np.array_equal(load("b.png"), classes)


def test_a_header_declares_a_mosaic_that_the_pixels_do_not_show(denoise):
    tifffile.imwrite("a.tif", GREY, description="BAYERPAT= 'RGGB' / the sensor's pattern", metadata=None)
    assert denoise("a.tif", "--json").records[0]["recognized"] == ["mosaic"]
