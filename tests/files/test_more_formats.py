"""JPEG XL, JPEG 2000, Radiance HDR and the formats of imageio; and images that cannot be opened."""

import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import cv2
import imagecodecs
import imageio.v3
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

from denoise_cli.files.codecs.jxl import frames, header
from denoise_cli.files.errors import FileError, UnsupportedError
from denoise_cli.files.metadata import boxes
from denoise_cli.files.reading import open_picture
from tests.cli.support import files_in, load, save
from tests.files.helpers import (
    ADOBE_RGB,
    XMP,
    by_numpy,
    by_pillow,
    camera_exif,
    distance,
    opened,
    planes_of,
    rewritten,
    shown,
    upside_down,
)
from tests.pictures import ramps, random_samples

DEPTHS = [("u1", 8), ("u1", 4), ("u2", 12), ("u2", 16)]


def flipped(samples):
    """As `upside_down` leaves them: alpha stays."""
    result = samples[::-1].copy()
    if result.ndim == 3 and result.shape[2] in (2, 4):
        result[..., -1] = samples[..., -1]
    return result


@given(st.sampled_from([*DEPTHS, ("f2", None), ("f4", None)]), st.sampled_from([(), (2,), (3,), (4,)]))
def test_lossless_jpeg_xl_stays_lossless(depth, channels):
    dtype, bits = depth
    samples = random_samples(9, 300, *channels, dtype=dtype, top=bits and 2**bits - 1)
    source = imagecodecs.jpegxl_encode(samples, lossless=True, bitspersample=bits)
    assert np.array_equal(
        imagecodecs.jpegxl_decode(rewritten(source, transform=upside_down)), flipped(samples)
    )


@pytest.mark.parametrize("dtype", ["u1", "u2", "f2"])
@pytest.mark.parametrize("cicp", [(1, 13), (1, 8), (12, 13), (9, 16)])
@pytest.mark.parametrize("channels", [[0], [0, 1, 2], [0, 1, 2, 0]])
def test_lossy_jpeg_xl_keeps_its_colour_space_depth_and_alpha(dtype, cicp, channels):
    white = {"u1": 255, "u2": 65535, "f2": 1}[dtype]
    stream = frames.codestream(
        imagecodecs.jpegxl_encode((ramps()[..., channels] * (white / 255)).astype(dtype), distance=0.5)
    )
    own = header.parse(stream)
    opening = replace(own, colour_field=header.colour_field(own.is_grey, cicp)).packed()
    source = opening + stream[own.length :]
    result = rewritten(source, transform=upside_down, quality=98)
    before, after = map(imagecodecs.jpegxl_decode, (source, result))
    assert opening in result and after.dtype == dtype and distance(after, flipped(before)) < 0.01 * white
    assert len(channels) < 4 or np.array_equal(after[..., 3], before[..., 3])


def test_a_recompressed_jpeg_is_one_again():
    jpeg = by_pillow(ramps(), "JPEG", icc_profile=ADOBE_RGB, exif=camera_exif(), quality=95)
    result = imagecodecs.jpegxl_decode_jpeg(
        rewritten(imagecodecs.jpegxl_encode_jpeg(jpeg), transform=upside_down)
    )
    assert (
        opened(result).info == opened(jpeg).info and distance(np.asarray(opened(result)), ramps()[::-1]) < 2
    )


def test_jpeg_xl_keeps_its_profile():
    jpeg = by_pillow(ramps(), "JPEG", icc_profile=ADOBE_RGB)
    source = frames.codestream(imagecodecs.jpegxl_encode_jpeg(jpeg))
    result = rewritten(source, transform=upside_down)
    assert result[:200] == source[:200] and header.parse(result).has_profile
    assert np.array_equal(imagecodecs.jpegxl_decode(result), imagecodecs.jpegxl_decode(source)[::-1])


@pytest.mark.parametrize("orientation", [1, 3, 6])
def test_jpeg_xl_takes_and_gives_metadata(orientation):
    source = by_pillow(ramps(), "PNG", exif=camera_exif(orientation))
    result = rewritten(rewritten(source, "jxl"))
    assert np.array_equal(imagecodecs.jpegxl_decode(result), shown(source))
    assert np.array_equal(imagecodecs.jpegxl_decode(rewritten(result, strip=True)), shown(source))
    squeezed = result + boxes.packed(b"brob", b"xml ", imagecodecs.brotli_encode(XMP))
    back = opened(rewritten(rewritten(squeezed), "png"))
    assert back.getexif() == opened(source).getexif() and back.info["xmp"] == XMP


def test_a_jpeg_xl_animation_is_refused_whole():
    with pytest.raises(UnsupportedError, match="animation"):
        planes_of(imagecodecs.jpegxl_encode(random_samples(2, 8, 9, 3), lossless=True))


@given(
    st.sampled_from([*DEPTHS, ("i2", 16)]), st.sampled_from([(), (3,), (5,)]), st.sampled_from(["jp2", "j2k"])
)
def test_lossless_jpeg_2000_stays_lossless(depth, channels, kind):
    samples = random_samples(
        40, 50, *channels, dtype=depth[0], top=2 ** depth[1] - 1 if "u" in depth[0] else None
    )
    source = imagecodecs.jpeg2k_encode(samples, codecformat=kind, bitspersample=depth[1], planar=False)
    result = rewritten(source, transform=upside_down)
    assert result[:8] == source[:8] and np.array_equal(imagecodecs.jpeg2k_decode(result), samples[::-1])


@pytest.mark.parametrize("mode", ["LA", "RGBA", "CMYK"])
def test_jpeg_2000_keeps_alpha_inks_and_boxes(mode):
    image, geo = (
        Image.frombytes(mode, (48, 32), random_samples(32, 48, len(mode)).tobytes()),
        boxes.packed(b"xml ", b"<gml/>"),
    )
    result = rewritten(by_pillow(image, "JPEG2000", comment="scan 7") + geo, transform=upside_down)
    expected = np.asarray(image)[::-1] if mode == "CMYK" else flipped(np.asarray(image))
    assert opened(result).mode == mode and b"scan 7" in result and geo in result
    assert np.array_equal(opened(result), expected)


def test_jpeg_2000_takes_and_gives_metadata():
    source = by_pillow(ramps(), "TIFF", icc_profile=ADOBE_RGB, dpi=(300, 600), exif=camera_exif(1))
    result = rewritten(source, "jp2")
    back = opened(rewritten(rewritten(result), "png"))
    assert np.array_equal(opened(result), ramps()) and back.info["icc_profile"] == ADOBE_RGB
    assert np.allclose(back.info["dpi"], (300, 600), atol=0.1) and back.getexif()[272] == "Model 7"


def by_opencv(data):
    return cv2.imdecode(np.frombuffer(data, "u1"), cv2.IMREAD_UNCHANGED)[..., ::-1]


@pytest.mark.parametrize("width", [5, 40])
def test_radiance_keeps_its_header_and_its_values(width):
    light = np.exp(random_samples(6, width, 3, dtype="f4") / 15 - 5)
    source = cv2.imencode(".hdr", light)[1].tobytes().replace(b"FORMAT", b"EXPOSURE=2\n# a room\nFORMAT")
    result = rewritten(source, transform=upside_down)
    assert result.partition(b"+X")[0] == source.partition(b"+X")[0]
    assert np.array_equal(by_opencv(result), by_opencv(source)[::-1])
    error = (by_opencv(rewritten(by_numpy(light), "hdr")) - light) / light.max(axis=2, keepdims=True)
    assert np.abs(error).max() <= 2**-7


@pytest.mark.parametrize(
    ("format", "mode"),
    [
        *(("TGA", it) for it in ("1", "L", "LA", "RGB", "RGBA")),
        ("PCX", "1"),
        ("PCX", "RGB"),
        ("SGI", "L"),
        ("QOI", "RGBA"),
    ],
)
def test_the_long_tail_is_read_and_written(format, mode):
    image = Image.fromarray(random_samples(6, 8, 4)).convert(mode)
    source = by_pillow(image, format, id_section=b"title", compression="tga_rle" * (mode != "1"))
    result = opened(rewritten(source, transform=upside_down))
    assert (result.format, result.mode, result.info) == (format, mode, opened(source).info)
    assert np.array_equal(result, flipped(np.asarray(image)))
    with pytest.raises(FileError, match="--max-pixels"), open_picture(source, 47):
        pass


@pytest.mark.parametrize("suffix", ["dds", "dib", "ico", "xbm", "msp", "blp"])
def test_a_format_that_is_only_read_asks_for_another(denoise, suffix):
    mode = {"xbm": "1", "msp": "1", "blp": "P"}.get(suffix, "RGB")
    Image.fromarray(ramps(32, 32)).convert(mode).save(name := f"a.{suffix}")
    assert denoise("fpo-itv", name).refused(1, name, "--format")
    assert denoise("fpo-itv", name, "--format", "png", "--strength", 0).code == 0
    assert np.array_equal(*(shown(Path(it).read_bytes()) for it in (name, "a.denoised.png")))


@pytest.mark.parametrize("name", ["a.spe", "a.ct", "a.mri", "a.lfp", "a.npz", "a.mp4", "a.swf", "a.psd"])
def test_no_other_plugin_of_imageio_is_tried(denoise, monkeypatch, name):
    monkeypatch.setattr(imageio.v3, "imopen", lambda *args, **options: pytest.fail(str(options)))
    Path(name).write_bytes(b"\xfe" * 5000)
    run = denoise("fpo-itv", name, "--format", "tiff", "--json")
    assert run.refused(1, name) and [it["status"] for it in run.records] == ["error"]


def test_a_name_is_never_a_url_and_postscript_is_never_run(denoise):
    save("imageio:chelsea.tga")
    assert denoise("fpo-itv", "imageio:chelsea.tga").code == 0
    assert load("imageio:chelsea.denoised.tga").shape == (48, 64, 3)
    assert denoise("fpo-itv", save("a.eps"), "--format", "png").refused(1, "not an image")


def test_images_that_cannot_be_opened_are_counted_with_the_reason(denoise, monkeypatch):
    save("in/a.png"), save("in/b.dds")
    contents = {
        "c.czi": b"ZISRAWFILE",
        "d.NEF": b"II*\0",
        "e.cr3": b"x",
        "f.exr": b"v/1\x01",
        "g.hdr": b"ENVI",
        "h.txt": b"x",
    }
    for name, content in contents.items():
        Path("in", name).write_bytes(content)
    monkeypatch.setitem(sys.modules, "denoise_cli.files.codecs.exr", None)
    run = denoise("fpo-itv", "in", "--json")
    reasons = {Path(it["input"]).stem: it["reason"] for it in run.records if it["status"] == "skipped"}
    assert run.code == 0 and files_in("in.denoised") == ["a.png"] and sorted(reasons) == [*"bcdef"]
    assert "--format" in reasons["b"] and "develop" in reasons["d"] and "[exr]" in reasons["f"]
    assert (
        sum("skipped, " in line and "warning" in line for line in run.errors) == 4
        and "5 skipped" in run.errors[-1]
    )
    assert denoise("fpo-itv", "in/f.exr").refused(1, "[exr]")
    assert [it["status"] for it in denoise("estimate", "in", "--json").records].count("skipped") == 4


def test_a_folder_in_which_all_is_skipped_passes_no_gate_and_gives_no_profile(denoise):
    Path("in").mkdir(), Path("in/a.czi").write_bytes(b"ZISRAWFILE")
    assert denoise("compare", save("truth.png"), "in").code == 1
    assert denoise("estimate", "in", "--save-profile", "noise.json").code == 2


def test_no_library_of_a_format_is_imported_before_it_is_needed(tmp_path):
    save(tmp_path / "a.png")
    code = "import sys; import denoise_cli.cli.app as a; a.run(['add-noise', sys.argv[1]]); "
    code += "print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", code, tmp_path / "a.png"], text=True).split()
    assert "imagecodecs" in modules and not {"imageio", "astropy", "OpenEXR", "simplejpeg"} & set(modules)
    assert not {"pydicom", "nibabel"} & set(modules)
