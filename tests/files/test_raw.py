"""Camera raw files through the reader and the writer. LibRaw and tifffile read the results back."""

import io
import struct

import numpy as np
import pytest
import rawpy
import tifffile
from hypothesis import example, given
from hypothesis import strategies as st
from PIL import Image

from denoise_cli.files.codecs.dng import from_maker, shot
from denoise_cli.files.errors import UnsupportedError
from denoise_cli.files.metadata import boxes, ifd
from denoise_cli.files.metadata.record import exif_block
from denoise_cli.files.reading import open_picture
from denoise_cli.files.writing import write_picture
from tests import raws
from tests.files.helpers import by_pillow, camera_exif
from tests.raws import BLACK, WHITE, amended, developed, dng, exposed, nef, opcodes, samples_of, tags_of

X_TRANS = tuple("RGB".index(letter) for letter in "GGRGGBGGBGGRBRGRBGGGBGGRGGRGGBRBGBRG")
SITES = exposed()


def rewritten(data, transform=lambda plane: plane.pixels, **options):
    with open_picture(data, raw_refusal=None) as picture:
        warnings = write_picture(picture, target := io.BytesIO(), "dng", transform, **options)
    return target.getvalue(), warnings


def brighter(plane):
    return plane.pixels + 1


@given(st.integers(22, 600), st.integers(22, 90), st.sampled_from("<>"))
@example(32, 32, "<")
@example(64, 64, "<")
@example(512, 40, ">")
def test_every_sample_comes_back_at_any_size(width, height, order):
    sites = np.random.default_rng(width).choice([0, 1, 32768, 40000, 65535], (height, width)).astype("u2")
    result, warnings = rewritten(dng(sites, {50717: ("H", (65535,))}, byteorder=order))
    assert np.array_equal(samples_of(result), sites) and not warnings


SOURCES = {
    "plain": lambda: dng(),
    "BGGR": lambda: dng(pattern=(2, 1, 1, 0)),
    "GRBG of odd sides": lambda: dng(SITES[:-1, 1:], pattern=(1, 0, 2, 1)),
    "turned": lambda: dng(tags={274: ("H", (6,))}),
    "with margins": lambda: dng(tags={50829: ("H", (4, 10, 90, 92))}),
    "with odd margins": lambda: dng(tags={50829: ("H", (3, 7, 90, 92))}),
    "four blacks": lambda: dng(tags={50713: ("H", (2, 2)), 50714: ("H", (250, 256, 260, 240))}),
    "no levels": lambda: dng(SITES * 16, {50714: None, 50717: None}),
    "with a curve": lambda: dng(
        np.sqrt(SITES * 15.0).astype("u1"), {50712: ("H", (np.arange(256) ** 2 // 15).tolist())}
    ),
    "NEF": lambda: nef(),
    "turned NEF": lambda: nef(tags={274: ("H", (8,))}),
}


@pytest.mark.parametrize("name", SOURCES)
def test_a_result_develops_as_its_source_does(name):
    before, after = developed(source := SOURCES[name]()), developed(rewritten(source)[0])
    assert before.shape == after.shape and before.std() > 10
    assert np.mean((before - after) ** 2) < 0.01


def test_samples_and_levels_are_widened_alike():
    by_row = "2i", [part for row in range(96) for part in (row % 3 - 1, 4)]
    result = rewritten(dng(tags={50714: ("2I", (1025, 4)), 50716: by_row}))[0]
    tags = tags_of(result)
    assert np.array_equal(samples_of(result), 16 * SITES)
    assert (tags[50714], tags[50717], tags[50716][:6]) == ((4100, 1), 16 * WHITE, (-4, 1, 0, 1, 4, 1))


def test_highlights_that_clip_below_libraw_s_white_level_develop_white():
    sites = np.minimum(exposed(3 * raws.light()), 3700)
    sites[:40] = 3700
    before, after = (
        developed(each)[:30].mean(axis=(0, 1)) for each in (nef(sites), rewritten(nef(sites))[0])
    )
    assert np.ptp(before) > 10 and after == pytest.approx(255)


def test_only_the_active_area_is_changed():
    result = rewritten(dng(tags={50829: ("H", (4, 10, 90, 92))}), brighter)[0]
    change = samples_of(result) - 16 * SITES
    assert change[4:90, 10:92].all() and change.sum() == 86 * 82


def test_a_dng_keeps_its_tags_but_for_those_that_have_become_false():
    kept = {271: ("s", "Maker"), 50730: ("2i", (1, 2)), 51009: opcodes((9, b"gains")), 50719: ("H", (4, 4))}
    false = {50781: ("B", bytes(16)), 51111: ("B", bytes(16)), 51041: ("d", (1e-4, 1e-6))}
    source = amended(dng(tags=kept | false), raws.with_a_shot)
    before, after = tags_of(source), tags_of(rewritten(source, brighter)[0])
    assert all(before[code] == after[code] for code in (*kept, 50721, 50728, 34665, 34853, 315))
    assert after.keys().isdisjoint(false)
    assert tags_of(rewritten(source)[0]).keys() & false == {50781, 51041}


def test_a_maker_s_file_keeps_its_camera_and_its_shot():
    result, warnings = rewritten(amended(nef(), raws.with_a_shot))
    tags, exif = tags_of(result), tags_of(result)[34665]
    assert (tags[271], tags[272], tags[50708]) == ("NIKON CORPORATION", "NIKON D3000", "NIKON D3000")
    assert (exif["ExposureTime"], exif["LensModel"]) == ((1, 250), "50mm f/1.8")
    assert exif["DateTimeOriginal"] == "2026:05:04 03:02:01" and tags[34853]["GPSLatitudeRef"] == "N"
    assert tags[50740].startswith(b"Adobe\0MakN") and tags[50740].endswith(b"a note of the maker")
    assert len(warnings) == 1 and "lens corrections" in warnings[0]


def test_the_shot_is_found_in_a_cr3_s_boxes_and_in_a_thumbnail():
    raws.with_a_shot(first := ifd.Directory("<"))
    first.set(271, ifd.ASCII, b"Canon\0")
    parts = first.only({271}), first.children[ifd.EXIF][0].without({37500}), first.children[ifd.GPS][0]
    blocks = (
        boxes.packed(*each) for each in zip((b"CMT1", b"CMT2", b"CMT4"), map(exif_block, parts), strict=True)
    )
    cr3 = boxes.packed(b"ftyp", b"crx ") + boxes.packed(b"moov", boxes.packed(b"uuid", bytes(16), *blocks))
    jpeg = by_pillow(np.zeros((8, 8, 3), "u1"), "JPEG", exif=b"Exif\0\0" + exif_block(first))
    for found in shot.shot_of(cr3, None, b""), shot.shot_of(b"FUJIFILMCCD-RAW", None, jpeg):
        assert found.raw(271) == b"Canon\0" and found.children[ifd.GPS][0].raw(1) == b"N\0"
        assert found.children[ifd.EXIF][0].numbers(33434) == (1, 250)


@pytest.mark.parametrize("source", [dng, nef])
def test_strip_leaves_only_what_develops_the_picture(source):
    data = amended(source(tags={274: ("H", (6,)), 50735: ("s", "serial 77")}), raws.with_a_shot)
    result = rewritten(data, strip=True)[0]
    assert not any(word in result for word in (b"Artist", b"serial 77", b"2026:05", b"of the maker"))
    assert 34853 not in tags_of(result) and np.array_equal(developed(result), developed(rewritten(data)[0]))


def test_the_preview_is_a_small_development():
    source = dng(np.tile(SITES, (1, 30)))
    preview = tifffile.imread(io.BytesIO(rewritten(source)[0]), key=0)
    in_srgb = rawpy.imread(io.BytesIO(source)).postprocess(
        use_camera_wb=True, no_auto_bright=True, gamma=(2.4, 12.92)
    )
    assert preview.shape == (24, 720, 3)
    assert preview.mean(axis=(0, 1)) == pytest.approx(in_srgb.mean(axis=(0, 1)), rel=0.05)


def test_the_source_s_own_preview_is_made_small_and_loses_its_metadata():
    jpeg = by_pillow(Image.new("RGB", (2048, 1024), (200, 40, 90)), "JPEG", exif=camera_exif())
    data = nef() + jpeg

    def with_a_preview(first):
        preview = ifd.Directory(first.order)
        preview.set(513, ifd.LONG, [len(data) - len(jpeg)])
        preview.set(514, ifd.LONG, [len(jpeg)])
        first.children[ifd.SUB_IMAGES] = [preview]

    result = rewritten(amended(data, with_a_preview), strip=True)[0]
    preview = tifffile.imread(io.BytesIO(result), key=0)
    assert preview.shape == (512, 1024, 3) and preview[9, 9].tolist() == pytest.approx((200, 40, 90), abs=3)
    assert b"Model 7" not in result


def test_pixels_that_an_opcode_mends_keep_their_value_and_no_other_gets_it():
    sites = np.where(np.random.default_rng(0).random(SITES.shape) < 0.01, 0, SITES).astype("u2")
    source = dng(sites, {51008: opcodes((4, struct.pack(">2I", 0, 0)))})
    result = rewritten(source, lambda plane: np.where(plane.valid, plane.pixels // 60000, plane.pixels))[0]
    assert np.array_equal(samples_of(result) == 0, sites == 0)


def test_an_opcode_that_maps_stored_values_keeps_their_scale():
    result = rewritten(dng(tags={51008: opcodes((5, bytes(12)), (8, bytes(44)))}))[0]
    assert np.array_equal(samples_of(result), SITES) and tags_of(result)[50714] == (BLACK, 1)


def test_a_warning_names_each_part_that_is_not_carried_over():
    def with_more(first):
        depth = first.only({256, 257, 258, 259, 273, 277, 278, 279})
        depth.set(254, ifd.LONG, [8])
        first.children[ifd.SUB_IMAGES] = [depth]
        first.set(50933, ifd.LONG, [8])
        first.set(52545, ifd.UNDEFINED, b"c2pa manifest")

    result, warnings = rewritten(amended(dng(), with_more))
    assert all(word in " ".join(warnings) for word in ("depth map", "camera profiles", "C2PA"))
    assert tags_of(result).keys().isdisjoint({50933, 52545})


def without_a_tile():
    data = rewritten(dng())[0]
    offset = tags_of(data)[324][1]
    return data[:offset] + bytes(100) + data[offset + 100 :]


REFUSED = {
    "X-Trans": lambda: dng(pattern=X_TRANS),
    "four-colour": lambda: dng(tags={50710: ("B", (1, 3, 4, 5))}, pattern=(0, 1, 2, 3)),
    "unusual pattern": lambda: dng(pattern=(0, 1, 2, 1)),
    "linear DNG": lambda: dng(np.dstack([SITES] * 3), {33421: None, 33422: None}, photometric=34892),
    "floats": lambda: dng(SITES.astype("f4")),
    "colour matrix": lambda: dng(tags={50721: None}),
    "matrix is not known": lambda: nef(model="NIKON Nothing"),
    "Foveon": lambda: b"FOVb" + bytes(300),
    "truncated": lambda: dng()[:-100],
    "ends before": lambda: nef()[:-100],
    "damaged": without_a_tile,
    "LibRaw does not read": lambda: b"\0MRM" + bytes(300),
}


@pytest.mark.parametrize("words", REFUSED)
def test_what_cannot_be_served_is_refused_with_its_reason(words, capfd):
    with pytest.raises(UnsupportedError, match=words):
        rewritten(REFUSED[words]())
    assert capfd.readouterr() == ("", "")


def test_a_file_whose_dng_would_develop_otherwise_is_refused(monkeypatch):
    right = from_maker.libraw.levels_of
    monkeypatch.setattr(from_maker.libraw, "levels_of", lambda *it: right(*it)._replace(blacks=(100,) * 4))
    with pytest.raises(UnsupportedError, match="would not develop"):
        rewritten(nef())


@pytest.mark.slow
@given(st.data())
def test_a_damaged_file_is_served_or_refused_and_libraw_prints_nothing(capfd, data):
    damaged = bytearray(rewritten(amended(dng(), raws.with_a_shot))[0])
    start = data.draw(st.integers(900, len(damaged) - 1))
    damaged[start : start + 40] = data.draw(st.sampled_from([b"", b"\xff" * 40, bytes(40)]))
    try:
        assert samples_of(rewritten(bytes(damaged))[0]).shape == SITES.shape
    except UnsupportedError as error:
        assert "\n" not in str(error)
    assert capfd.readouterr() == ("", "")
