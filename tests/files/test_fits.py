"""FITS, as astropy reads it back."""

import gzip
import io
from itertools import product

import numpy as np
import pytest
from astropy.io import fits
from hypothesis import given
from hypothesis import strategies as st

from denoise_cli.files.errors import UnsupportedError
from denoise_cli.files.reading import open_picture
from tests.files.helpers import by_tifffile, converted, planes_of, rewritten, upside_down
from tests.pictures import random_samples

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
    settings = {"compression_type": method, "tile_shape": (16, 16), "quantize_level": level, "dither_seed": 7}
    source = by_astropy(
        fits.PrimaryHDU(), fits.CompImageHDU(data, fits.Header({"GAIN": 2}), "SCI", **settings)
    )
    result = rewritten(source, transform=upside_down)
    after, before = units(result)[1], units(source)[1]
    assert (after.compression_type, tuple(after.tile_shape), after.header["GAIN"]) == (method, (16, 16), 2)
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
    assert changed == ["SCI", "CONTINUUM"]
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
