import io
import struct

import cv2
import imagecodecs
import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

from denoise_cli.files.codecs.tiff import layout
from denoise_cli.files.metadata import ifd
from tests.files.helpers import (
    by_pillow,
    by_tifffile,
    converted,
    distance,
    opened,
    planes_of,
    rewritten,
    shown,
    upside_down,
)
from tests.pictures import ramps, random_samples

FACTS = ("photometric", "planarconfig", "compression", "predictor", "bitspersample", "extrasamples", "tile")
GEO_TAGS = [
    (33550, "d", 3, (30.0, 30.0, 0.0)),
    (33922, "d", 6, (0, 0, 0, 500000.0, 4e6, 0)),
    (34735, "H", 8, (1, 1, 0, 1, 3072, 0, 1, 32633)),
    (42112, "s", 0, "<GDALMetadata></GDALMetadata>"),
]


def tiff(data):
    return tifffile.TiffFile(io.BytesIO(data))


def facts(data):
    file = tiff(data)
    pages = [[getattr(page.aspage(), name) for name in (*FACTS, "shape", "dtype")] for page in file.pages]
    return (
        file.byteorder,
        file.is_bigtiff,
        pages,
        [(each.kind, each.axes, each.shape) for each in file.series],
    )


def assert_whole(source, y_axis):
    """The same structure, with every sample having gone through the transform."""
    result = rewritten(source, transform=upside_down)
    assert facts(result) == facts(source)
    np.testing.assert_array_equal(tiff(result).asarray(), np.flip(tiff(source).asarray(), y_axis))
    return result


@pytest.mark.parametrize("dtype", ["u1", "i1", "u2", "i2", "u4", "i4", "u8", "f2", "f4", "f8"])
@given(
    order=st.sampled_from("<>"),
    compression=st.sampled_from([None, "lzw", "zlib", "packbits", "zstd", "lzma"]),
    predictor=st.booleans(),
    tile=st.sampled_from([None, (16, 32)]),
    planar=st.booleans(),
    big=st.booleans(),
)
def test_type_layout_and_compression_are_kept(dtype, order, compression, predictor, tile, planar, big):
    source = by_tifffile(
        random_samples(*((3, 21, 37) if planar else (21, 37, 3)), dtype=dtype),
        photometric="rgb",
        planarconfig="separate" if planar else "contig",
        byteorder=order,
        compression=compression,
        predictor=predictor and compression in ("lzw", "zlib") and dtype != "u8",
        tile=tile,
        bigtiff=big,
    )
    assert [plane.pixels.shape for plane in planes_of(source)] == [(21, 37, 3)]
    assert_whole(source, int(planar))


@pytest.mark.parametrize("compression", [None, "lzw", "zlib", "packbits"])
@pytest.mark.parametrize("order", "<>")
def test_libtiff_reads_what_we_write(compression, order):
    samples = random_samples(500, 400, dtype="u2")
    result = rewritten(by_tifffile(samples, compression=compression, byteorder=order))
    assert np.array_equal(cv2.imdecode(np.frombuffer(result, "u1"), cv2.IMREAD_UNCHANGED), samples)


@pytest.mark.parametrize("compression", ["jpeg2000", "png", "webp", "jpegxl", "lerc"])
def test_image_codecs_are_written_without_loss(compression):
    assert_whole(by_tifffile(random_samples(40, 40, 3), compression=compression), 0)


@pytest.mark.parametrize("compression", ["raw", "group3", "group4", "tiff_ccitt", "tiff_lzw", "packbits"])
def test_one_bit_scans(compression):
    ink = random_samples(30, 43) > 200
    source = by_pillow(ink, "TIFF", compression=compression)
    result = opened(rewritten(source, transform=upside_down))
    assert (result.mode, result.info["compression"]) == ("1", compression)
    assert np.array_equal(result, ink[::-1])


@pytest.mark.parametrize("bits", [2, 4, 12])
def test_packed_samples(bits):
    samples = random_samples(9, 11, dtype="u1" if bits < 8 else "u2", top=2**bits - 1)
    source = assert_whole(by_tifffile(samples, bitspersample=bits), 0)
    brightest = rewritten(source, transform=lambda plane: plane.pixels | np.iinfo(plane.pixels.dtype).max)
    assert (tiff(brightest).asarray() == 2**bits - 1).all()


@pytest.mark.parametrize(
    "samples", [random_samples(9, 11), random_samples(9, 11) > 99], ids=["grey", "bilevel"]
)
def test_white_is_zero(samples):
    source = by_tifffile(samples, photometric="miniswhite")
    assert_whole(source, 0)
    assert np.array_equal(shown(rewritten(source, "png")), shown(source))


def test_a_palette_is_expanded():
    source = by_pillow(Image.fromarray(ramps()).quantize(40), "TIFF", compression="tiff_lzw")
    assert opened(rewritten(source)).mode == "RGB"
    assert np.array_equal(shown(rewritten(source)), shown(source))


def test_a_palette_stack_keeps_its_axes_and_its_eight_bits():
    indexes, colors = random_samples(2, 3, 6, 7), random_samples(3, 256, dtype="u2")
    result = tiff(rewritten(by_tifffile(indexes, photometric="palette", colormap=colors))).asarray()
    assert result.dtype == np.uint8 and np.array_equal(result, np.rint(colors.T[indexes] / 257))


@pytest.mark.parametrize("options", [{}, {"tile": (16, 16)}])
def test_jpeg_compression_is_kept_at_a_high_quality(options):
    source = by_tifffile(ramps(), compression="jpeg", **options)
    result = rewritten(source)
    assert opened(result).info["compression"] == "jpeg"
    assert distance(shown(result), shown(source)) < 1


def test_plain_ycbcr():
    source = by_pillow(Image.fromarray(ramps()).convert("YCbCr"), "TIFF", compression="tiff_lzw")
    assert_whole(source, 0)
    assert distance(shown(converted(source, "png")[0]), ramps()) < 1.5


def test_subsampled_ycbcr_becomes_rgb():
    blocks = bytes([50, 60, 70, 80, 128, 128]) * 4
    directory = ifd.Directory("<")
    tags = {256: [4], 257: [4], 258: [8] * 3, 259: [1], 262: [6], 273: [8], 277: [3], 279: [24], 530: [2, 2]}
    for code, values in tags.items():
        directory.set(code, ifd.SHORT, values)
    source = ifd.header("<", 32) + blocks + ifd.pack(directory, 32)
    assert np.array_equal(shown(rewritten(source), "L"), np.tile([[50, 60], [70, 80]], (2, 2)))


def test_lab_has_no_jump_at_neutral_and_converts():
    lab = Image.fromarray(ramps()).convert("LAB")
    source = by_pillow(lab, "TIFF")
    assert_whole(source, 0)
    assert np.abs(np.diff(planes_of(source)[0].pixels.astype(int), axis=1)).max() < 10
    assert distance(shown(converted(source, "png")[0]), ramps()) < 2


@pytest.mark.parametrize(("photometric", "count"), [("separated", 4), ("minisblack", 7), ("rgb", 4)])
def test_inks_and_bands_are_all_data(photometric, count):
    extras = [0] * (count - {"separated": 4, "minisblack": 1, "rgb": 3}[photometric]) or None
    options = {"photometric": photometric, "planarconfig": "contig", "extrasamples": extras}
    assert_whole(by_tifffile(random_samples(9, 11, count), **options), 0)


@pytest.mark.parametrize("extras", [[2], [2, 0], [0, 2]])
def test_alpha_is_untouched_wherever_it_lies(extras):
    samples = random_samples(9, 11, 3 + len(extras), top=3)
    source, place = by_tifffile(samples, photometric="rgb", extrasamples=extras), 3 + extras.index(2)
    expected = samples[::-1].copy()
    expected[..., place] = samples[..., place]
    assert np.array_equal(tiff(rewritten(source, transform=upside_down)).asarray(), expected)
    assert np.array_equal(planes_of(source)[0].valid, samples[..., place] > 0)


def test_associated_alpha_is_denoised_as_plain_colour():
    alpha = np.tile(np.arange(256, dtype="u1"), (256, 1))
    samples = np.dstack([np.minimum(alpha, alpha.T)] * 3 + [alpha])
    source = by_tifffile(samples, photometric="rgb", extrasamples=[1])
    assert np.array_equal(tiff(rewritten(source)).asarray(), samples)
    assert (planes_of(source)[0].pixels[-1, 1:] == 255).all()


def test_colours_that_exceed_their_associated_alpha_are_not_clipped():
    samples = random_samples(9, 11, 4)
    source = by_tifffile(samples, photometric="rgb", extrasamples=[1])
    assert np.array_equal(tiff(rewritten(source)).asarray(), samples)


@pytest.mark.parametrize(
    ("dtype", "text", "value"),
    [
        ("i2", "-9999", -9999),
        ("u1", "0", 0),
        ("u1", "255", 255),
        ("f4", "-9999.9", -9999.9),
        ("f4", "-3.40282e+38", None),
    ],
)
def test_no_data_stays_where_it_is(dtype, text, value):
    value = np.dtype(dtype).type(np.finfo("f4").min if value is None else value)
    samples = np.full((8, 9), 100, dtype)
    samples[2:4] = value
    source = by_tifffile(samples, extratags=[*GEO_TAGS, (42113, "s", 0, text)])
    assert np.array_equal(planes_of(source)[0].valid, samples != value)
    result = tiff(rewritten(source, transform=lambda plane: np.full_like(plane.pixels, value)))
    assert np.array_equal(result.asarray() == value, samples == value)
    assert result.geotiff_metadata == tiff(source).geotiff_metadata
    stripped = tiff(rewritten(source, strip=True))
    assert not stripped.is_geotiff and stripped.pages[0].tags[42113].value == text


@pytest.mark.parametrize("count", [2, 7])
def test_bands_that_tifffile_stored_row_by_row_are_one_image(count):
    samples = random_samples(20, 30, count, dtype="f4")
    (plane,) = planes_of(assert_whole(by_tifffile(samples), 0))
    assert np.array_equal(plane.pixels, samples[::-1])
    assert len(planes_of(by_tifffile(samples, metadata={"axes": "ZYX"}))) == 20


def test_lerc_keeps_its_second_compression():
    source = by_tifffile(
        random_samples(40, 40, dtype="f4"), compression="lerc", compressionargs={"compression": "zstd"}
    )
    assert tiff(assert_whole(source, 0)).pages[0].tags[50674].value == (4, 2)


@pytest.mark.parametrize("count", [2, 3, 4])
def test_a_few_slices_are_not_colours(count):
    source = by_tifffile(random_samples(count, 9, 11), photometric="minisblack", description="a caption")
    assert [plane.pixels.shape for plane in planes_of(source)] == [(9, 11)] * count
    assert tiff(assert_whole(source, 1)).pages[0].description == "a caption"


@pytest.mark.parametrize("truncate", [False, True])
@pytest.mark.parametrize("order", "<>")
def test_an_imagej_hyperstack(truncate, order):
    metadata = {
        "axes": "TZCYX",
        "spacing": 0.5,
        "unit": "um",
        "LUTs": [random_samples(3, 256)] * 2,
        "Info": "secret",
    }
    options = {
        "imagej": True,
        "resolution": (4, 4),
        "metadata": metadata,
        "truncate": truncate,
        "byteorder": order,
    }
    source = by_tifffile(random_samples(2, 3, 2, 9, 11, dtype="u2"), **options)
    result = tiff(assert_whole(source, -2))
    np.testing.assert_equal(result.imagej_metadata, tiff(source).imagej_metadata)
    assert result.pages[0].resolution == (4, 4)
    assert result.series[0].dataoffset is not None  # ImageJ reads the planes as one block.
    stripped = rewritten(source, strip=True)
    assert facts(stripped) == facts(source) and "secret".encode("utf-16")[3:-1] not in stripped


def test_imagejs_lookup_table_is_not_expanded():
    source = by_tifffile(random_samples(2, 9, 11), imagej=True, colormap=random_samples(3, 256, dtype="u2"))
    assert np.array_equal(tiff(assert_whole(source, 1)).pages[0].colormap, tiff(source).pages[0].colormap)


def test_a_slice_with_the_description_of_its_stack():
    assert_whole(by_pillow(random_samples(30, 40), "TIFF", description="ImageJ=1.53\nimages=1\n"), 0)
    overstated = by_pillow(random_samples(30, 40), "TIFF", description="ImageJ=1.53\nimages=9\n")
    assert len(planes_of(overstated)) == 1


def test_an_ome_stack():
    metadata = {"axes": "CZYX", "PhysicalSizeX": 0.25, "PhysicalSizeXUnit": "µm", "Name": "secret"}
    source = by_tifffile(
        random_samples(2, 3, 9, 11, dtype="u2"), ome=True, photometric="minisblack", metadata=metadata
    )
    assert tiff(assert_whole(source, -2)).ome_metadata == tiff(source).ome_metadata
    stripped = rewritten(source, strip=True)
    assert facts(stripped) == facts(source) and b"secret" not in stripped


def test_ome_xml_no_longer_names_the_noisy_file():
    xml = '<OME UUID="urn:1"><TiffData><UUID FileName="noisy.ome.tif">urn:1</UUID></TiffData></OME>'
    assert b"noisy" not in rewritten(by_pillow(random_samples(4, 4), "TIFF", description=xml))
    elsewhere = by_pillow(random_samples(4, 4), "TIFF", description=xml.replace(">urn:1", ">urn:2"))
    assert "multi-file" in converted(elsewhere)[1][0]


@pytest.mark.parametrize("options", [{"volumetric": True}, {"truncate": True}])
def test_stacks_under_one_directory(options):
    assert_whole(by_tifffile(random_samples(5, 9, 11), photometric="minisblack", **options), 1)


def test_a_metamorph_stack_is_whole_or_gets_a_page_for_each_plane():
    stack = random_samples(3, 9, 11, dtype="u2")
    marks = [(33628, "I", 2, (0, 0)), (33629, "2I", 9, (1,) * 18)]
    source = by_tifffile(stack[0], metadata=None, extratags=marks) + stack[1:].tobytes()
    source = source.replace(struct.pack("<HHI", 33629, 5, 9), struct.pack("<HHI", 33629, 5, 3))
    assert rewritten(source, transform=upside_down).endswith(stack[1:, ::-1].tobytes())
    assert rewritten(source) == source
    result, warnings = converted(source, dtype="float32")
    assert np.array_equal(tiff(result).asarray(), stack) and "MetaMorph" in warnings[0]


def test_pages_of_different_sizes_and_types():
    pages = [random_samples(9, 11, 3), random_samples(5, 4, dtype="f4"), random_samples(20, 3, dtype="u2")]
    buffer = io.BytesIO()
    with tifffile.TiffWriter(buffer) as writer:
        for page in pages:
            writer.write(page, description=str(page.dtype), metadata=None)
    result = tiff(rewritten(buffer.getvalue(), transform=upside_down))
    for page, expected in zip(result.pages, pages, strict=True):
        assert np.array_equal(page.asarray(), expected[::-1]) and page.description == str(expected.dtype)


@pytest.mark.parametrize("subifds", [None, 2])
def test_a_pyramid(subifds):
    levels, buffer = [random_samples(64 >> level, 96 >> level, 3) for level in range(3)], io.BytesIO()
    with tifffile.TiffWriter(buffer) as writer:
        for index, level in enumerate(levels):
            options = {"subfiletype": 1} if index else {"subifds": subifds}
            writer.write(level, tile=(16, 16), compression="zlib", metadata=None, **options)
    result = tiff(rewritten(buffer.getvalue(), transform=upside_down))
    for level, expected in zip(result.series[0].levels, levels, strict=True):
        assert np.array_equal(level.asarray(), expected[::-1])
    flat, warnings = converted(buffer.getvalue(), "png")
    assert np.array_equal(shown(flat), levels[0]) and "copies" in warnings[0]


def test_a_mask_and_an_unlike_thumbnail_are_copied():
    mask, thumbnail, buffer = random_samples(9, 11) > 60, random_samples(3, 4, 3), io.BytesIO()
    with tifffile.TiffWriter(buffer) as writer:
        writer.write(random_samples(9, 11, dtype="u2"), metadata=None)
        writer.write(mask, subfiletype=4, photometric="mask", metadata=None)
        writer.write(thumbnail, subfiletype=1, metadata=None)
    (plane,) = planes_of(buffer.getvalue())
    assert np.array_equal(plane.valid, mask)
    pages = tiff(rewritten(buffer.getvalue(), transform=upside_down)).pages
    assert np.array_equal(pages[1].asarray(), mask) and np.array_equal(pages[2].asarray(), thumbnail)


def test_a_dangling_exif_pointer_costs_only_the_exif():
    source = by_tifffile(ramps(), extratags=[(34664, "I", 1, 10**6)])
    result, warnings = converted(source.replace(struct.pack("<HH", 34664, 4), struct.pack("<HH", 34665, 4)))
    assert np.array_equal(shown(result), ramps()) and warnings == ["damaged EXIF was dropped"]


def test_a_file_that_outgrows_classic_tiff_becomes_bigtiff(monkeypatch):
    monkeypatch.setattr(layout, "_CLASSIC_LIMIT", 2000)
    result = rewritten(by_tifffile(ramps()))
    assert tiff(result).is_bigtiff and np.array_equal(imagecodecs.tiff_decode(result), ramps())
