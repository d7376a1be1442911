import imagecodecs
import numpy as np
import pytest
from PIL import Image, IptcImagePlugin, JpegImagePlugin

from tests.files.helpers import (
    by_pillow,
    converted,
    distance,
    opened,
    planes_of,
    rewritten,
    shown,
    upside_down,
)
from tests.pictures import ramps, random_samples


@pytest.mark.parametrize("subsampling", [0, 1, 2])
@pytest.mark.parametrize("progressive", [False, True])
def test_subsampling_and_progression_are_kept(subsampling, progressive):
    source = by_pillow(ramps(), "JPEG", subsampling=subsampling, progressive=progressive, comment="hello")
    result = opened(rewritten(source))
    assert JpegImagePlugin.get_sampling(result) == subsampling
    assert result.info == opened(source).info
    assert distance(np.asarray(result), shown(source)) < 1


@pytest.mark.parametrize(
    ("before", "asked", "after"), [(60, None, 95), (98, None, 98), (100, None, 100), (98, 40, 40)]
)
def test_quality_is_high_unless_it_is_set(before, asked, after):
    result = rewritten(by_pillow(ramps(), "JPEG", quality=before), quality=asked)
    assert opened(result).quantization == opened(by_pillow(ramps(), "JPEG", quality=after)).quantization


def test_a_progressive_picture_that_does_not_compress_is_still_written(capfd):
    source = by_pillow(ramps(300, 300), "JPEG", progressive=True, subsampling=0)
    grain = random_samples(300, 300, 3)
    assert distance(shown(rewritten(source, transform=lambda plane: grain, quality=100)), grain) < 2
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize("coding", ["cmyk", "ycck", "progressive"])
def test_inks_stay_inks(coding):
    inks = np.dstack([ramps(), ramps()[..., 0] // 4])
    if coding == "progressive":
        source = by_pillow(
            Image.frombytes("CMYK", (48, 32), inks.tobytes()), "JPEG", quality=98, progressive=True
        )
    else:
        source = imagecodecs.jpeg8_encode(255 - inks, 98, colorspace="cmyk", outcolorspace=coding)
    assert distance(planes_of(source)[0].pixels, inks) < 2
    result = opened(rewritten(source))
    assert (result.mode, result.info["adobe_transform"]) == ("CMYK", 2 if coding == "ycck" else 0)
    assert distance(np.asarray(result), inks) < 2


@pytest.mark.parametrize("bits", [8, 12])
def test_ycck_keeps_chroma_of_full_resolution_as_photoshop_writes_it(bits):
    components = random_samples(32, 48, 4).astype("u1" if bits == 8 else "u2") << bits - 8
    plain = imagecodecs.jpeg8_encode(components, 100, bitspersample=bits)
    source = plain[:2] + b"\xff\xee\0\x0eAdobe\0d\0\0\0\0\2" + plain[2:]
    result = rewritten(source, transform=upside_down)
    assert b"Adobe\0d\0\0\0\0\2" in result
    assert distance(imagecodecs.jpeg8_decode(result), imagecodecs.jpeg8_decode(source)[::-1]) < 1


def test_ycck_with_halved_chroma_stays_halved():
    source = imagecodecs.jpeg8_encode(random_samples(32, 48, 4), 90, colorspace="cmyk", outcolorspace="ycck")
    assert opened(rewritten(source, transform=upside_down)).layer == opened(source).layer


def test_a_jpeg_stored_as_rgb_keeps_its_colours():
    assert distance(shown(rewritten(by_pillow(ramps(), "JPEG", keep_rgb=True, quality=98))), ramps()) < 1.5


@pytest.mark.parametrize(("bits", "lossless", "tolerance"), [(12, False, 8), (16, True, 0)])
def test_deep_and_lossless_jpeg(bits, lossless, tolerance):
    grey = ramps()[..., 0].astype("u2") << bits - 8
    source = imagecodecs.jpeg8_encode(grey, bitspersample=bits, lossless=lossless)
    assert distance(imagecodecs.jpeg8_decode(rewritten(source)), grey) <= tolerance


def test_iptc_goes_to_tiff_and_back():
    record = b"\x1c\x02\x78\x00\x03cat"
    resource = b"Photoshop 3.0\x008BIM\x04\x04\0\0" + len(record).to_bytes(4) + record
    source = by_pillow(ramps(), "JPEG", extra=b"\xff\xed" + (len(resource) + 2).to_bytes(2) + resource)
    for result in rewritten(source), rewritten(source, "tiff"), rewritten(rewritten(source, "tiff"), "jpeg"):
        assert IptcImagePlugin.getiptcinfo(opened(result)) == {(2, 120): b"cat"}
    assert IptcImagePlugin.getiptcinfo(opened(rewritten(source, strip=True))) is None


def test_a_long_profile_spans_segments_and_long_xmp_is_warned_of():
    profile = random_samples(150_000).tobytes()
    result, warnings = converted(by_pillow(ramps(), "WEBP", icc_profile=profile, xmp=b"x" * 70_000), "jpeg")
    assert opened(result).info["icc_profile"] == profile
    assert warnings == ["the XMP was dropped: it is too long for JPEG"]
