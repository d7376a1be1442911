"""GeoTIFF as GDAL reads it back, and the TIFF files of instruments."""

import io
import json
import struct
from pathlib import Path

import numpy as np
import pytest
import rasterio
import tifffile
from rio_cogeo import cog_validate

from denoise_cli.files.errors import FileError
from denoise_cli.files.metadata import ifd
from tests.cli.support import files_in, save
from tests.files.helpers import converted, planes_of, rewritten, upside_down
from tests.pictures import noisy, random_samples

pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
PLACE = {"crs": "EPSG:32633", "transform": rasterio.Affine(10, 0, 5e5, 0, -10, 4e6)}


def write_map(path, bands, mask=None, overviews=(), tags=None, **options):
    count, height, width = bands.shape
    settings = {"driver": "GTiff", "count": count, "height": height, "width": width, **PLACE, **options}
    with rasterio.open(path, "w", dtype=bands.dtype, **settings) as file:
        file.write(bands)
        file.update_tags(1, **tags or {})
        if mask is not None:
            file.write_mask(mask)
        if overviews:
            file.build_overviews(overviews)
    return Path(path).read_bytes()


def reopened(data):
    return rasterio.open(io.BytesIO(data))


@pytest.mark.parametrize("compress", ["lerc", "lerc_zstd", "lerc_deflate"])
@pytest.mark.parametrize(
    "layout", [{}, {"interleave": "band"}, {"tiled": True, "blockxsize": 32, "blockysize": 32}]
)
@pytest.mark.parametrize("count", [1, 3])
def test_lerc_keeps_its_holes(tmp_path, compress, layout, count):
    ground = random_samples(count, 40, 50, dtype="f4")
    ground[0, :5] = ground[:, 30:, 40:] = np.nan
    source = write_map(tmp_path / "a.tif", ground, compress=compress, nodata=np.nan, **layout)
    with reopened(rewritten(source, transform=upside_down)) as result:
        assert result.profile["compress"] == compress
        assert np.array_equal(result.read(), ground[:, ::-1], equal_nan=True)


def test_lerc_keeps_its_alpha_and_its_tolerance(tmp_path):
    bands = random_samples(4, 40, 50)
    bands[3], bands[:, :5] = 255, 0
    source = write_map(tmp_path / "a.tif", bands, compress="lerc", photometric="rgb", alpha="yes")
    assert np.array_equal(reopened(rewritten(source)).read(), bands)
    source = write_map(
        tmp_path / "b.tif", random_samples(1, 90, 90, dtype="f4"), compress="lerc", max_z_error=0.5
    )
    result = rewritten(source, transform=lambda plane: plane.pixels * np.float32(0.9))
    assert len(result) < 1.1 * len(source)
    assert np.abs(reopened(result).read() - 0.9 * reopened(source).read()).max() < 0.501


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"compress": "jpeg"}, {"bigtiff": "yes"}, {"sparse_ok": True}])
@pytest.mark.parametrize("has_mask", [False, True])
def test_a_cloud_optimized_geotiff_stays_one(tmp_path, options, has_mask):
    bands = np.moveaxis(noisy(shape=(600, 700)), 2, 0)
    bands[:, :256, :256] = 0
    mask = bands.any(axis=0) if has_mask else None
    source = write_map(tmp_path / "a.tif", bands, mask, driver="COG", blocksize=256, **options)
    (tmp_path / "b.tif").write_bytes(rewritten(source, transform=lambda plane: plane.pixels // 2))
    assert cog_validate(tmp_path / "b.tif", strict=True, quiet=True)[0]
    with rasterio.open(tmp_path / "b.tif") as after, reopened(source) as before:
        assert after.tags(ns="IMAGE_STRUCTURE")["LAYOUT"] == "COG" and after.overviews(1) == before.overviews(
            1
        )
        for shape in (3, 600, 700), (3, 300, 350):
            assert np.abs(after.read(out_shape=shape) - before.read(out_shape=shape) / 2).mean() < 3
            assert np.array_equal(after.read_masks(out_shape=shape), before.read_masks(out_shape=shape))


def test_overviews_get_their_own_masks_and_statistics_go(tmp_path):
    tags, mask = {"STATISTICS_MEAN": "3", "UNIT": "m"}, np.arange(64)[:, None] >= np.full(64, 16)
    with rasterio.Env(GDAL_TIFF_INTERNAL_MASK=True):
        source = write_map(tmp_path / "a.tif", random_samples(1, 64, 64), mask, [2, 4], tags)
    assert [plane.valid.mean() for plane in planes_of(source)] == [0.75] * 3
    assert reopened(rewritten(source)).tags(1) == {"UNIT": "m"}


def test_sidecars_go_with_their_map(denoise):
    Path("in").mkdir()
    bands, mask = np.moveaxis(noisy(), 2, 0), np.arange(48)[:, None] >= np.full(64, 16)
    with rasterio.Env(GDAL_TIFF_INTERNAL_MASK=False):
        write_map(
            "in/a.tif", bands, mask, tags={"STATISTICS_MEAN": "3", "UNIT": "m"}, profile="baseline", tfw=True
        )
    Path("in/a.prj").write_text("WKT")
    assert len(denoise("fpo-itv", "in", "--format", "png", "--json").records) == 1
    assert files_in("in.denoised") == ["a.pgw", "a.png", "a.png.aux.xml", "a.png.msk", "a.prj"]
    with rasterio.open("in.denoised/a.png") as result:
        assert (result.crs, result.transform, result.tags(1)) == (*PLACE.values(), {"UNIT": "m"})
        assert np.array_equal(result.read_masks(1) > 0, mask)
        assert np.array_equal((result.read() != bands).any(axis=(0, 2)), mask[:, 0])
    assert denoise("fpo-itv", "in/a.tif", "--in-place").code == 0
    assert "STATISTICS" not in Path("in/a.tif.aux.xml").read_text()


def instrument_file(opening, planes, is_big, tags):
    """With each plane behind its directory, as instruments write them; and the directories' places."""
    data, places = bytearray(ifd.header("<", 0, is_big) + opening), []
    for plane in planes:
        directory, link = ifd.Directory("<"), places and places[-1] + (8 + 20 * 11 if is_big else 2 + 12 * 11)
        numbers = {256: 8, 257: 6, 258: 16, 259: 1, 262: 1, 273: 0, 277: 1, 278: 6, 279: plane.nbytes}
        for code, value in numbers.items():
            directory.set(code, ifd.LONG, [value])
        for code, text in tags.items():
            directory.set(code, ifd.ASCII, text)
        struct.pack_into("<I", data, link or (8 if is_big else 4), len(data))
        places.append(len(data))
        size = max(len(ifd.pack(directory, 0, is_big)), 162)
        directory.set(273, ifd.LONG, [len(data) + size])
        data += ifd.pack(directory, len(data), is_big).ljust(size, b"\0") + plane.tobytes()
    return data, places


def test_micro_managers_index_still_gives_the_axes():
    stack = random_samples(3, 2, 6, 8, dtype="<u2")
    summary = json.dumps({"MicroManagerVersion": "1.4", "Frames": 3, "Slices": 2, "TimeFirst": True}).encode()
    opening = struct.pack("<8I", 54773648, 0, 483765892, 0, 99384722, 0, 2355492, len(summary)) + summary
    data, places = instrument_file(
        opening + bytes(len(opening) % 2), stack.reshape(6, 6, 8), False, {305: b"MM\0", 51123: b'{"a": 1}\0'}
    )
    struct.pack_into("<I", data, 12, len(data))
    rows = [(0, index % 2, index // 2, 0, place) for index, place in enumerate(places)]
    data += struct.pack("<II", 3453623, 6) + np.array(rows, "<u4").tobytes()
    series = tifffile.TiffFile(io.BytesIO(rewritten(bytes(data), transform=upside_down))).series[0]
    assert (series.kind, series.axes) == ("mmstack", "TZYX")
    assert np.array_equal(series.asarray(), stack[:, :, ::-1])
    with pytest.raises(FileError, match="Micro-Manager"):
        converted(bytes(data), dtype="float32", replaces_source=True)


def test_scanimages_header_is_kept():
    stack, settings = random_samples(4, 6, 8, dtype="<u2"), b"SI.hChannels.channelSave = [1;2]\n\0"
    opening = struct.pack("<4I", 117637889, 3, len(settings), 0) + settings
    data, _ = instrument_file(
        opening, stack, True, {305: b"SI.LINE_FORMAT_VERSION = 1\0", 270: b"frameNumbers = 1\0"}
    )
    result = tifffile.TiffFile(io.BytesIO(rewritten(bytes(data), transform=upside_down)))
    assert result.scanimage_metadata == tifffile.TiffFile(io.BytesIO(data)).scanimage_metadata != {}
    assert np.array_equal([page.asarray() for page in result.pages], stack[:, ::-1])


def test_an_ome_file_keeps_its_double_suffix_and_the_old_name_is_still_known(denoise):
    for name in "in/a.ome.tif", "in/b.OME.TIFF", "in/b.OME.denoised.TIFF":
        save(name)
    records = denoise("fpo-itv", *sorted(Path("in").iterdir()), "--update", "--json").records
    assert sorted((Path(it["output"]).name, it["status"]) for it in records) == [
        ("a.denoised.ome.tif", "ok"),
        ("b.OME.denoised.TIFF", "skipped"),
    ]
    assert denoise("fpo-itv", "in").code == 0 and files_in("in.denoised") == ["a.ome.tif", "b.OME.TIFF"]
    assert denoise("compare", "in", "in/a.denoised.ome.tif", "in/b.OME.denoised.TIFF").code == 0
