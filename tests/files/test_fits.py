"""FITS, as astropy and CFITSIO read it back."""

import gzip
import io
import tracemalloc
from contextlib import suppress
from itertools import product
from pathlib import Path

import fitsio
import numpy as np
import pytest
from astropy.io import fits
from hypothesis import given, settings
from hypothesis import strategies as st

from denoise_cli.files.errors import FileError, UnsupportedError
from denoise_cli.files.reading import open_picture
from denoise_cli.files.writing import write_picture
from tests.cli.support import save
from tests.files.helpers import by_numpy, by_tifffile, converted, planes_of, rewritten, upside_down
from tests.pictures import gaussian, random_samples

pytestmark = pytest.mark.filterwarnings("error::astropy.utils.exceptions.AstropyUserWarning")


def by_astropy(*units):
    buffer = io.BytesIO()
    fits.HDUList(list(units)).writeto(buffer, checksum=True)
    return buffer.getvalue()


def units(data, **options):
    found = fits.open(io.BytesIO(data), checksum=True, lazy_load_hdus=False, **options)
    stored = fits.open(io.BytesIO(data), disable_image_compression=True)
    assert all(unit.verify_checksum() == unit.verify_datasum() == 1 for unit in stored)
    return found


@given(
    st.sampled_from(["u1", "i1", "i2", "u2", "i4", "u4", "i8", "f4", "f8"]),
    st.sampled_from([(5, 7), (3, 5, 7), (6, 5, 7), (2, 3, 5, 7)]),
)
def test_types_cubes_and_cards_are_kept(dtype, shape):
    header = fits.Header([("EXPTIME", 30.0, "seconds"), ("HIERARCH ESO DET GAIN", 2), ("COMMENT", "x" * 100)])
    header["OBJECT"] = "a long name " * 9
    data = random_samples(*shape, dtype=dtype)
    source = by_astropy(fits.PrimaryHDU(data, header))
    after, before = units(rewritten(source, transform=upside_down))[0], units(source)[0]
    cards = [[card.image for card in it.header.cards if "SUM" not in card.keyword] for it in (before, after)]
    assert cards[0] == cards[1][:-1] and cards[1][-1].startswith("HISTORY")
    assert np.array_equal(after.data, data[..., ::-1, :])
    assert (planes_of(source)[0].model == "rgb") == (shape == (3, 5, 7))


def test_scale_and_blank_are_kept_also_as_floats():
    unit = fits.PrimaryHDU(random_samples(5, 7, dtype="i2", top=999))
    unit.data[2, 3] = 1000
    unit.header.update(BSCALE=0.25, BZERO=100, BLANK=1000)
    source = by_astropy(unit)
    assert np.argwhere(~planes_of(source)[0].valid).tolist() == [[2, 3]]
    for result in rewritten(source), rewritten(source, dtype="float32"):
        assert np.array_equal(units(result)[0].data, units(source)[0].data, equal_nan=True)


@pytest.mark.parametrize(("dtype", "scale"), [("float32", 1), ("uint8", 1 / 257)])
def test_unsigned_samples_change_type(dtype, scale):
    data = random_samples(5, 7, dtype="u2")
    result = units(rewritten(by_astropy(fits.PrimaryHDU(data)), dtype=dtype))[0].data
    assert result.dtype.name == dtype and np.abs(result - data * scale).max() <= 0.5


@pytest.mark.parametrize(
    ("method", "dtype", "level"),
    [*product(["RICE_1", "GZIP_1", "HCOMPRESS_1"], ["u2", "i4", "f4"], [16]), ("GZIP_2", "f4", 0)],
)
def test_tile_compression_is_kept(method, dtype, level):
    data = random_samples(32, 48, dtype="u2" if dtype == "i4" else dtype, top=50_000).astype(dtype)
    if dtype == "f4" and method != "HCOMPRESS_1":
        data[3, 4] = np.nan
    coding = {"compression_type": method, "tile_shape": (16, 16), "quantize_level": level, "dither_seed": 7}
    source = by_astropy(fits.PrimaryHDU(), fits.CompImageHDU(data, fits.Header({"GAIN": 2}), "SCI", **coding))
    result = rewritten(source, transform=upside_down)
    after, before = units(result)[1], units(source)[1]
    assert (after.compression_type, tuple(after.tile_shape), after.header["GAIN"]) == (method, (16, 16), 2)
    floats = rewritten(source, transform=lambda plane: plane.pixels, dtype="float32")
    assert np.array_equal(np.isnan(units(floats)[1].data), np.isnan(before.data))
    untouched = units(rewritten(source, transform=lambda plane: plane.pixels))[1]
    assert np.array_equal(untouched.data, before.data, equal_nan=True)
    assert after.name == "SCI" and after.data.dtype == before.data.dtype and len(result) <= 1.5 * len(source)
    np.testing.assert_allclose(after.data, before.data[::-1], atol=1.1 if dtype == "f4" and level else 0)


def test_only_the_science_images_change():
    table = fits.BinTableHDU.from_columns([fits.Column("flux", "PE()", array=[[1.5], [2.5, 3]])])
    names = ["SCI", "ERR", "DQ", "VAR_POISSON", "CCD1.WEIGHT", "MASK", "CONTINUUM"]
    images = (fits.ImageHDU(random_samples(5, 7, seed=seed), name=name) for seed, name in enumerate(names))
    source = by_astropy(fits.PrimaryHDU(), *images, table, fits.ImageHDU(np.arange(9)))
    after, before = units(rewritten(source, transform=upside_down)), units(source)
    changed = [a.name for a, b in zip(after, before, strict=True) if not fits.HDUDiff(a, b).identical]
    assert changed == ["SCI"]
    with pytest.raises(UnsupportedError, match="no image"):
        planes_of(by_astropy(fits.PrimaryHDU(), table))


def test_the_header_says_what_the_planes_are():
    mosaic = fits.PrimaryHDU(random_samples(6, 8), fits.Header({"BAYERPAT": "RGGB"}))
    assert planes_of(by_astropy(mosaic))[0].content == "mosaic"
    for axis, count in ("TIME", 1), ("FREQ", 0):
        cube = fits.PrimaryHDU(random_samples(6, 5, 7), fits.Header({"CTYPE3": axis}))
        with open_picture(by_astropy(cube)) as picture:
            assert len(picture.runs()) == count


def test_gzip_strip_and_other_formats():
    data = random_samples(6, 5, 7, dtype="u2")
    source = by_astropy(fits.PrimaryHDU(data, fits.Header({"OBSERVER": "someone"})))
    assert gzip.decompress(rewritten(gzip.compress(source))) == rewritten(source)
    stripped = units(rewritten(source, strip=True))[0]
    assert "OBSERVER" not in stripped.header and np.array_equal(stripped.data, data)
    assert np.array_equal(units(rewritten(by_tifffile(data), "fits"))[0].data, data)
    result, warnings = converted(source, "npy")
    assert np.array_equal(np.load(io.BytesIO(result)), data) and "FITS header" in warnings[0]


def by_cfitsio(folder, data, **options):
    fitsio.write(folder / "source.fz", data, clobber=True, **options)
    return (folder / "source.fz").read_bytes()


def read_by_cfitsio(folder, data):
    (folder / "result.fz").write_bytes(data)
    return fitsio.read(folder / "result.fz")


@pytest.mark.parametrize(
    ("dtype", "coding"),
    [
        ("i2", {"compress": "RICE"}),
        ("u2", {"compress": "GZIP_2"}),
        ("i2", {"compress": "PLIO"}),
        ("u2", {"compress": "PLIO"}),
        ("f4", {"compress": "RICE", "dither_seed": 9990}),
        ("f4", {"compress": "RICE", "qmethod": "SUBTRACTIVE_DITHER_2", "dither_seed": 5}),
        ("f8", {"compress": "GZIP", "qlevel": None}),
    ],
)
@pytest.mark.parametrize("tile", [None, (1, 16, 16), (2, 7, 48)])
def test_cfitsio_and_we_read_each_other_s_cubes(tmp_path, dtype, coding, tile):
    data = random_samples(5, 32, 48, dtype="u2", top=1000).astype(dtype)
    source = by_cfitsio(tmp_path, data, tile_dims=tile, header={"OBJECT": "M13"}, **coding)
    before = read_by_cfitsio(tmp_path, source)
    assert np.array_equal([plane.pixels for plane in planes_of(source)], before)
    steps = fits.getdata(io.BytesIO(source), 1, disable_image_compression=True)
    error = steps["ZSCALE"].max() / 2 if "ZSCALE" in steps.names else 0
    for strip in False, True:
        result = rewritten(source, transform=upside_down, strip=strip)
        np.testing.assert_allclose(read_by_cfitsio(tmp_path, result), before[..., ::-1, :], atol=error)
        # funpack makes the image's header from the cards in their order, and fails unless ZSIMPLE is first.
        old, new = (
            list(fits.getheader(io.BytesIO(it), 1, disable_image_compression=True)) for it in (source, result)
        )
        assert "ZSIMPLE" in new and [key for key in new if key in old] == [key for key in old if key in new]


@pytest.mark.parametrize("tile", [(1, 2, 8, 8), (2, 1, 3, 8)])
def test_tiles_may_span_any_leading_axis(tile):
    data = random_samples(3, 5, 8, 8, dtype="i2")
    source = by_astropy(fits.PrimaryHDU(), fits.CompImageHDU(data, tile_shape=tile))
    assert np.array_equal(units(rewritten(source, transform=upside_down))[1].data, data[..., ::-1, :])


@pytest.mark.slow
def test_a_compressed_cube_is_never_held_whole(tmp_path):
    data = random_samples(48, 256, 256, dtype="i4", top=30_000)
    by_cfitsio(tmp_path, data, compress="RICE", tile_dims=(1, 64, 256))
    with (
        open_picture(tmp_path / "source.fz", data.size) as picture,
        (tmp_path / "b.fz").open("w+b") as target,
    ):
        tracemalloc.start()
        write_picture(picture, target, "fits", upside_down)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert peak < data.nbytes / 2 and np.array_equal(fitsio.read(tmp_path / "b.fz"), data[:, ::-1])


@pytest.mark.parametrize("dtype", ["float32", "uint8", "uint16"])
@pytest.mark.parametrize("source", ["a.fits", "a.npy"])
def test_the_user_s_no_data_value_does_not_become_blank(denoise, source, dtype):
    data = np.where(np.arange(48) < 8, 0, random_samples(32, 48, dtype="u2") | 1).astype("u2")
    fits.writeto("a.fits", data)
    np.save("a.npy", data)
    assert denoise("fpo-itv", source, "-o", "b.fits", "--nodata", 0, "--dtype", dtype).code == 0
    result, header = fitsio.read("b.fits", header=True)
    assert np.array_equal(result == 0, data == 0) and "BLANK" not in header


def with_images(*images):
    """Each is a name, and perhaps a type and cards. The first is the primary image, if its name is None."""
    found = []
    for name, dtype, cards in ((*it, *("f4", {})[len(it) - 1 :]) for it in images):
        kind = fits.PrimaryHDU if name is None else fits.ImageHDU
        header = fits.Header(({"EXTNAME": name} if name else {}) | cards)
        found.append(kind(random_samples(20, 30, dtype=dtype), header))
    return by_astropy(*[fits.PrimaryHDU()] * (images[0][0] is not None), *found)


@pytest.mark.parametrize(
    ("pictures", "others"),
    [
        (["DET01-SCIIMG", "DET02-SCIIMG"], ["DET01-IVARRAW", "DET01-WAVEIMG", "DET02-SCALEIMG", "STDEV"]),
        (["SCI", ("SCI2", "i2")], ["SKYFIT", "SKY_IMAGE", "SCI_OLD", "CCD3"]),
        ([None, "Segment10", "1-1.E.SCI"], ["SKY1"]),
        ([None], ["FOOTPRINT", "SPREAD"]),
        ([None, "CHIP2", ""], ["CHIP2_SKY"]),
        (["S1", "S2", "N1", "AMP_A", "AMP_B"], ["S1_MODEL", "DQ2", "SEGMAP", ("[red]bits", "i2")]),
        ([("RAW", "i2"), "Segment10", "EXP2", "SIGMA_ORI", ("CCD", "i2", {"BUNIT": "adu"})], ["1-1.E.RMS"]),
        (["CCD1", ("CCD2", "i2", {"BUNIT": "adu"})], [("CCD3", "i2")]),
        ([("A", "f4", {"ERRDATA": "SPREAD"}), ("NOISE", "f4", {"HDUCLAS2": "DATA"})], ["SPREAD", "B"]),
        (["A"], [("B", "f4", {"HDUCLAS2": "QUALITY"}), ("SCI", "f4", {"EXTTYPE": "VARIANCE"})]),
    ],
)
def test_companions_are_copied_and_detectors_denoised(pictures, others):
    source = with_images(*(it if isinstance(it, tuple) else (it,) for it in pictures + others))
    pairs = zip(units(rewritten(source, transform=upside_down)), units(source), strict=True)
    changed = [not np.array_equal(new.data, old.data) for new, old in pairs if old.data is not None]
    assert changed == [True] * len(pictures) + [False] * len(others)


def test_an_image_of_another_size_is_no_companion():
    images = (
        fits.ImageHDU(random_samples(5, 7), name="SCI"),
        fits.ImageHDU(random_samples(6, 7), name="GUIDER"),
    )
    assert len(planes_of(by_astropy(fits.PrimaryHDU(), *images))) == 2


@pytest.mark.parametrize(
    ("parts", "expected"),
    [
        ((), ["PRIMARY", "SCI,1", "SCI,2"]),
        (("--parts", "sci"), ["SCI,1", "SCI,2"]),
        (("--parts", "SCI,2,ERR"), ["SCI,2", "ERR"]),
        (("--parts", "[red]*,primary"), ["PRIMARY", "[red]sky"]),
        (("--parts", "3,0"), ["PRIMARY", "ERR"]),
        (("--parts", "all"), ["PRIMARY", "SCI,1", "SCI,2", "ERR", "[red]sky"]),
    ],
)
def test_the_user_names_the_extensions(denoise, parts, expected):
    labels = ["PRIMARY", "SCI,1", "SCI,2", "ERR", "[red]sky"]
    source = with_images((None,), *(("SCI", "f4", {"EXTVER": at}) for at in (1, 2)), ("ERR",), ("[red]sky",))
    Path("a.fits").write_bytes(source)
    done = denoise("fpo-itv", "a.fits", "--in-place", "--weight", 0.1, "--json", *parts)
    pairs = zip(labels, units(source), units(Path("a.fits").read_bytes()), strict=True)
    assert [name for name, old, new in pairs if (old.data != new.data).any()] == expected
    assert done.records[0]["denoised_parts"] == expected
    assert done.records[0]["copied_parts"] == [name for name in labels if name not in expected]
    assert parts or "denoised PRIMARY, SCI,1, SCI,2; copied ERR, [red]sky" in done.errors[0]


def test_parts_that_are_not_there_are_refused(denoise):
    Path("a.fits").write_bytes(with_images(("SCI",)))
    assert denoise("fpo-itv", "a.fits", "--parts", "SCI,SKY").refused(2, "a.fits", "'SKY'", "has 'SCI'")
    assert denoise("fpo-itv", "a.fits", "--parts", "SCI,").code == 2
    assert denoise("fpo-itv", save("a.png"), "--parts", "SCI").refused(1, "a.png", "--parts")


def test_an_x_trans_mosaic_is_left_alone(denoise):
    header = fits.Header({"BAYERPAT": "GGRGGBGGBGGRBRGRBGGGBGGRGGRGGBRBGBRG"})
    fits.writeto("a.fits", data := gaussian(np.full((48, 48), 500.0), 20), header)
    assert "X-Trans" in denoise("a.fits", "-o", "b.fits").errors[0]
    assert np.array_equal(fits.getdata("b.fits"), data)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["NO_DITHER", "SUBTRACTIVE_DITHER_1", "SUBTRACTIVE_DITHER_2"])
@pytest.mark.parametrize(("dtype", "tile"), [("f4", (1, 1, 160)), ("f8", (1, 80, 160)), ("f4", (2, 8, 50))])
def test_each_tile_keeps_its_step_and_an_exact_one_stays_exact(tmp_path, method, dtype, tile):
    scales = np.reshape([1e-3, 1e-3, 1, 1e3], (4, 1, 1))
    data = gaussian(np.full((4, 160, 160), 100.0), 5) * scales
    data[:, :80] = -999.1
    coding = {"compress": "RICE", "qlevel": 4, "qmethod": method, "dither_seed": 9999, "tile_dims": tile}
    source = by_cfitsio(tmp_path, data.astype(dtype), **coding)
    before = read_by_cfitsio(tmp_path, source)

    def smoother(plane):
        pixels = plane.pixels.copy()
        pixels[80:, :80], pixels[0, 0] = pixels[80:].mean(), 0.123
        return pixels

    result, meant = rewritten(source, transform=smoother), np.array([*map(smoother, planes_of(source))])
    after = read_by_cfitsio(tmp_path, result)
    assert np.array_equal(after, fits.getdata(io.BytesIO(result)))
    assert np.array_equal(after[:, :80], meant[:, :80]) and np.array_equal(after[..., 80:], before[..., 80:])
    old, new = (fits.getdata(io.BytesIO(it), 1, disable_image_compression=True) for it in (source, result))
    assert np.array_equal(old["ZSCALE"], new["ZSCALE"])
    assert 0 < (np.abs(after - meant) / scales)[[0, 1, 3]].max() < 2 and len(result) < 1.1 * len(source)


def test_a_value_that_does_not_fit_its_tile_s_steps_is_stored_exactly(tmp_path):
    source = by_cfitsio(tmp_path, gaussian(np.ones((8, 64)), 1e-3).astype("f4"), compress="RICE")
    result = rewritten(source, transform=lambda plane: plane.pixels * np.float32(1e12))
    assert np.array_equal(
        read_by_cfitsio(tmp_path, result), read_by_cfitsio(tmp_path, source) * np.float32(1e12)
    )


@pytest.mark.parametrize("dtype", ["u1", "u2", "i4", "f4", "f8"])
@pytest.mark.parametrize("shape", [(40, 64), (3, 40, 64), (5, 40, 64)])
def test_the_name_fz_compresses_without_loss(tmp_path, dtype, shape):
    data = random_samples(*shape, top=7).astype(dtype)
    table = fits.BinTableHDU.from_columns([fits.Column("a", "E", array=[1])])
    source = by_astropy(
        fits.PrimaryHDU(data, fits.Header({"GAIN": 2})), fits.ImageHDU(data, name="ERR"), table
    )
    result = rewritten(source, transform=upside_down, suffix=".fz")
    _, picture, errors, after = units(result)
    assert {type(picture), type(errors)} == {fits.CompImageHDU} and picture.header["GAIN"] == 2
    assert np.array_equal(errors.data, data) and after.data["a"] == [1]
    assert np.array_equal(read_by_cfitsio(tmp_path, result), data[..., ::-1, :])
    foreign = rewritten(by_numpy(data), "fits", suffix=".fz")
    assert np.array_equal(read_by_cfitsio(tmp_path, foreign), data)


@pytest.mark.parametrize("suffix", [".fits", ".fz"])
def test_the_extremes_are_those_of_the_result(suffix):
    unit = fits.PrimaryHDU(np.array([[[2, 40]], [[900, -6]]] * 2, "i2"))
    unit.header.update(BSCALE=0.5, BZERO=100, BLANK=900, DATAMIN=97, DATAMAX=120)

    def halved(plane):
        return np.where(plane.valid, plane.pixels // 2, plane.pixels)

    result = units(rewritten(by_astropy(unit), transform=halved, suffix=suffix))[-1]
    assert (result.header["DATAMIN"], result.header["DATAMAX"]) == (98.5, 110)


@pytest.mark.parametrize(("method", "level"), [("GZIP_1", 0), ("GZIP_2", 0), ("GZIP_2", 4)])
def test_gzipped_tiles_do_not_depend_on_the_time(monkeypatch, method, level):
    unit = fits.CompImageHDU(random_samples(8, 64, dtype="f4"), compression_type=method, quantize_level=level)
    source = by_astropy(fits.PrimaryHDU(), unit)
    first = rewritten(source, transform=upside_down)
    monkeypatch.setattr("time.time", lambda: 1e9)
    assert rewritten(source, transform=upside_down) == first


def test_rounded_floats_lose_their_extremes_and_a_second_checksum_goes():
    header = fits.Header({"DATAMIN": 0, "DATAMAX": 255})
    source = by_astropy(fits.PrimaryHDU(), fits.CompImageHDU(random_samples(8, 64, dtype="f4"), header))
    assert "DATAMAX" not in units(rewritten(source, transform=upside_down))[1].header
    twice = by_astropy(fits.PrimaryHDU(random_samples(5, 7), header)).replace(b"DATAMIN =", b"CHECKSUM=")
    assert rewritten(twice).count(b"CHECKSUM=") == len(units(rewritten(twice))) == 1


_SMALL = random_samples(4, 8, 8, dtype="f4")
_TO_MUTATE = [
    by_astropy(fits.PrimaryHDU(_SMALL), fits.BinTableHDU.from_columns([fits.Column("a", "E", array=[1])])),
    by_astropy(fits.PrimaryHDU(), fits.CompImageHDU(_SMALL, dither_seed=1, quantize_method=1)),
    by_astropy(fits.PrimaryHDU(), fits.CompImageHDU(_SMALL.astype("i2"), compression_type="HCOMPRESS_1")),
]


def with_value(data, start, value):
    return data[: start + 10] + f"{value:>20}".ljust(70).encode() + data[start + 80 :]


@pytest.mark.parametrize("key", ["NAXIS", "ZNAXIS", "TFIELDS", "BITPIX", "ZBITPIX"])
def test_an_absurd_count_is_refused_by_name(key):
    source = _TO_MUTATE[1]
    with pytest.raises(FileError, match=f"{key} cannot be 999999999"):
        planes_of(with_value(source, source.index(f"{key:8}=".encode()), 999999999))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@settings(derandomize=True, max_examples=400, deadline=None)
@given(st.sampled_from(_TO_MUTATE), st.data())
def test_a_mutated_header_is_refused_or_gives_a_file_like_itself(source, draws):
    starts = [at for at in range(0, len(source), 80) if source[at + 8 : at + 10] == b"= "]
    values = [-1, 0, 1, 2, 3, 16, 64, 999, 999999999, 2**31, 10**19, 1.5, "T", "'x'", "'1QJ'", "'", ""]
    for start, value in draws.draw(
        st.dictionaries(st.sampled_from(starts), st.sampled_from(values), max_size=2)
    ).items():
        source = with_value(source, start, value)
    result = None
    with suppress(FileError):
        result = converted(source, transform=upside_down)[0]
    if result:
        assert [it.pixels.shape for it in planes_of(result)] == [it.pixels.shape for it in planes_of(source)]
