"""Headers with extreme values in them: each parser gives a result or one line, in bounded memory.

FITS, whose header is text in cards, is mutated beside its own tests.
"""

import gzip
import io
import tracemalloc
from functools import cache, partial

import imagecodecs
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from denoise_cli.files.errors import FileError
from denoise_cli.files.reading import open_picture
from denoise_cli.files.writing import write_picture
from tests.files import test_dicom, test_jpeg_2000, test_jpeg_xl_headers, test_nifti, test_phone_photos
from tests.files.helpers import ADOBE_RGB, by_pillow, upside_down
from tests.files.test_refusals import SAMPLES, sample
from tests.pictures import ramps, random_samples

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

MOST_PIXELS, MOST_BYTES = 10**5, 64e6
HEADER_BYTES = 1600

FILES = {name: partial(sample, name) for name in SAMPLES if name != "fits"} | {
    "jpeg with a maker's note": lambda: by_pillow(
        ramps(), "JPEG", exif=b"Exif\0\0" + test_phone_photos.exif_with_note(100)
    ),
    "jpeg with a gain map": test_phone_photos.ultra_hdr,
    "heic in tiles": lambda: test_phone_photos.heic(ramps(64, 128), tile_size=64),
    "jxl with a preview": partial(test_jpeg_xl_headers.with_preview, lossless=True),
    "jxl with a profile": test_jpeg_xl_headers.with_profile,
    "jxl with alpha": lambda: imagecodecs.jpegxl_encode(random_samples(8, 8, 4, dtype="u2"), distance=1.0),
    "jp2 with a profile": lambda: test_jpeg_2000.boxed(
        test_jpeg_2000.stream_of(ramps()), b"\2\0\0" + ADOBE_RGB
    ),
    "jp2 subsampled": lambda: test_jpeg_2000.subsampled(np.moveaxis(ramps(), 2, 0), [(2, 2)] * 3),
    "dicom": partial(test_dicom.shipped, "SC_rgb_small_odd"),
    "dicom in rle": partial(test_dicom.shipped, "SC_rgb_rle_2frame"),
    "dicom in jpeg": partial(test_dicom.shipped, "SC_rgb_small_odd_jpeg"),
    "nifti": lambda: test_nifti.volume(random_samples(6, 5, 4, 2, dtype="i2")),
}
EXTREMES = [
    *(b"\0", b"\1", b"\x7f", b"\x80", b"\xff", b"\0\0", b"\xff\xff", b"\0\0\0\0", b"\xff\xff\xff\xff"),
    *(b"\x7f\xff\xff\xff", b"\xff\xff\xff\x7f", b"\x75\x30", b"\x30\x75", b"999999999", b"-1"),
]
EDITS = st.lists(
    st.tuples(
        st.randoms(use_true_random=True), st.sampled_from(EXTREMES) | st.binary(min_size=1, max_size=2)
    ),
    min_size=1,
    max_size=3,
)


@cache
def whole(name):
    """It has been through once, so that what its codec imports is not counted as memory."""
    data = FILES[name]()
    assert error_of(data, None) is None
    return data


def mutated(data, edits):
    changed = bytearray(data)
    for random, value in edits:
        at = random.randrange(min(len(data), random.choice([64, 400, HEADER_BYTES])))
        changed[at : at + len(value)] = value
    return bytes(changed)


def error_of(data, format):
    try:
        with open_picture(data, MOST_PIXELS) as picture:
            write_picture(picture, io.BytesIO(), format or picture.format, upside_down)
    except FileError as error:
        return str(error)
    return None


def check(data, format):
    tracemalloc.start()
    try:
        error = error_of(data, format)
        assert tracemalloc.get_traced_memory()[1] < MOST_BYTES
    finally:
        tracemalloc.stop()
    assert error is None or len(error.splitlines()) == 1


@pytest.mark.slow
@pytest.mark.parametrize("name", FILES)
@settings(max_examples=25)
@given(edits=EDITS, format=st.sampled_from([None, "tiff"]))
def test_a_mutated_header_gives_a_result_or_one_line(name, edits, format):
    check(mutated(whole(name), edits), format)


@given(EDITS)
def test_and_so_does_one_inside_a_gzip(edits):
    check(gzip.compress(mutated(whole("nifti"), edits)), None)
