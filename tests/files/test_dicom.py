"""DICOM, on the real files that pydicom ships, and read back by pydicom."""

import io
import shutil
import sys
from pathlib import Path

import imagecodecs
import numpy as np
import pydicom
import pytest
import tifffile
from pydicom import encaps, uid

from denoise_cli import fpo_itv
from denoise_cli.files.errors import FileError, UnsupportedError
from denoise_cli.files.reading import open_picture
from tests.cli.support import files_in, save
from tests.files.helpers import converted, distance, planes_of, upside_down
from tests.pictures import gaussian

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

SHIPPED = Path(pydicom.__file__).parent / "data" / "test_files"
RENEWED = {
    *("PixelData", "SmallestImagePixelValue", "LargestImagePixelValue"),
    *("SOPInstanceUID", "SeriesInstanceUID", "ImageType", "DerivationDescription", "SourceImageSequence"),
}


def shipped(name):
    return (SHIPPED / f"{name}.dcm").read_bytes()


def parsed(data):
    return pydicom.dcmread(io.BytesIO(data), force=True)


def edited(name, pixels=None, **elements):
    dataset = parsed(shipped(name))
    dataset.update(elements if pixels is None else elements | {"PixelData": pixels.tobytes()})
    if "RedPaletteColorLookupTableDescriptor" in elements:
        dataset["RedPaletteColorLookupTableDescriptor"].VR = "US"
    dataset.save_as(buffer := io.BytesIO())
    return buffer.getvalue()


def changed_elements(before, after):
    """Group lengths are retired, and pydicom writes none."""
    return {it.keyword or it.tag for it in before if it.tag.element and after.get(it.tag) != it} - RENEWED


def flipped(dataset):
    return np.flip(dataset.pixel_array, int(dataset.get("NumberOfFrames", 1) > 1))


@pytest.mark.parametrize(
    "name",
    [
        *("CT_small", "MR_small_implicit", "MR_small_bigendian", "image_dfl", "examples_overlay", "rtdose"),
        *("ExplVR_BigEnd", "SC_rgb_small_odd", "SC_rgb_small_odd_big_endian"),
        *("MR_small_RLE", "SC_rgb_rle_16bit_2frame"),
        *("MR_small_jp2klossless", "examples_jpeg2k", "J2K_pixelrep_mismatch"),
    ],
)
def test_a_lossless_file_keeps_its_syntax_and_every_element(name):
    before, after = parsed(shipped(name)), parsed(converted(shipped(name), transform=upside_down)[0])
    assert after.file_meta.TransferSyntaxUID == before.file_meta.TransferSyntaxUID
    assert not changed_elements(before, after) and np.array_equal(after.pixel_array, flipped(before))
    assert after.SourceImageSequence[0].ReferencedSOPInstanceUID == before.SOPInstanceUID
    assert list(after.SourceImageSequence[1:]) == list(before.get("SourceImageSequence", ()))
    assert after.ImageType[0] == "DERIVED" and after.SeriesInstanceUID != before.SeriesInstanceUID
    assert after.file_meta.MediaStorageSOPInstanceUID == after.SOPInstanceUID != before.SOPInstanceUID


@pytest.mark.parametrize(
    ("name", "twin", "decode"),
    [
        ("MR_small_jpeg_ls_lossless", "MR_small", imagecodecs.jpegls_decode),
        ("SC_rgb_jpeg_gdcm", "SC_rgb_rle", imagecodecs.jpegsof3_decode),
    ],
)
def test_syntaxes_that_pydicom_needs_a_plugin_for(name, twin, decode):
    after = parsed(converted(shipped(name), transform=upside_down)[0])
    frame = next(encaps.generate_frames(after.PixelData))
    assert after.file_meta.TransferSyntaxUID == parsed(shipped(name)).file_meta.TransferSyntaxUID
    assert b"SPIFF" not in frame and np.array_equal(decode(frame), flipped(parsed(shipped(twin))))


@pytest.mark.parametrize(
    "name",
    [
        *("JPEG2000", "SC_rgb_rle_32bit", "examples_ybr_color", "SC_rgb_jpeg_dcmtk"),
        *("SC_jpeg_no_color_transform", "SC_rgb_jpeg_app14_dcmd", "SC_rgb_jpeg"),
    ],
)
def test_any_other_is_written_uncompressed_and_says_so(name):
    result, warnings = converted(shipped(name), transform=upside_down)
    before, after = parsed(shipped(name)), parsed(result)
    assert after.file_meta.TransferSyntaxUID == uid.ExplicitVRLittleEndian and "uncompressed" in warnings[0]
    assert changed_elements(before, after) <= {"PhotometricInterpretation"}
    assert distance(after.pixel_array, flipped(before)) < 0.5


def test_subsampled_colours_are_written_in_full():
    source = shipped("SC_ybr_full_422_uncompressed")
    after = parsed(converted(source, transform=upside_down)[0])
    assert after.PhotometricInterpretation == "YBR_FULL"
    assert np.array_equal(after.pixel_array, flipped(parsed(source)))


def test_a_folder_stays_one_series_on_every_run(denoise):
    Path("in").mkdir()
    for number in (1, 2):  # named as scanners name them
        Path(f"in/IM{number}").write_bytes(edited("CT_small", SOPInstanceUID=f"1.2.{number}"))
    for folder, weight in (("a", 0.001), ("b", 0.001), ("c", 0.002)):
        assert denoise("fpo-itv", "in", "-o", folder, "--weight", weight).code == 0
    results = [pydicom.dcmread(name) for name in ("a/IM1", "a/IM2", "c/IM1")]
    assert results[0].SeriesInstanceUID == results[1].SeriesInstanceUID != results[2].SeriesInstanceUID
    assert len({it.SOPInstanceUID for it in results if it.SOPInstanceUID.is_valid}) == 3
    assert Path("a/IM1").read_bytes() == Path("b/IM1").read_bytes()


def test_padding_stays_and_nothing_becomes_padding(denoise):
    pixels = parsed(shipped("CT_small")).pixel_array
    pixels[:20], pixels[20:24] = -2000, -1990
    dataset = parsed(edited("CT_small", pixels))
    dataset.add_new("PixelPaddingValue", "US", 65536 - 2000)  # as some scanners write it
    dataset.add_new("PixelPaddingRangeLimit", "SS", -1990)
    dataset.save_as("a.dcm")
    assert denoise("fpo-itv", "a.dcm", "--weight", 0.002).code == 0
    after = pydicom.dcmread("a.denoised.dcm").pixel_array
    assert np.array_equal(after[:24], pixels[:24]) and after[24:].min() >= pixels[24:].min()
    assert distance(after[24:], pixels[24:]) > 1


@pytest.mark.parametrize("command", [("fpo-itv", "--weight", 0.002), ("add-noise", "--sigma", 3000)])
def test_an_overlay_in_the_spare_bits_stays(denoise, command):
    words = parsed(shipped("CT_small")).pixel_array.astype("u2")
    words[40:43] |= 1 << 12
    layout = {"BitsStored": 12, "HighBit": 11, "PixelRepresentation": 0}
    Path("a.dcm").write_bytes(edited("CT_small", words, **layout))
    assert denoise(*command, "a.dcm", "-o", "b.dcm").code == 0
    after = np.frombuffer(pydicom.dcmread("b.dcm").PixelData, "u2").reshape(words.shape)
    assert np.array_equal(after >> 12, words >> 12) and distance(after, words) > 1


def test_frames_help_each_other_but_not_the_tiles_of_a_slide():
    with open_picture(shipped("rtdose")) as picture:
        assert picture.runs()[0].neighbours(5, 1) == [4, 6]
    with open_picture(edited("rtdose", TotalPixelMatrixRows=50)) as picture:
        assert picture.runs() == []


def test_each_frames_own_type_is_derived_too():
    kind, group = pydicom.Dataset(), pydicom.Dataset()
    kind.FrameType, group.MRImageFrameTypeSequence = ["ORIGINAL", "PRIMARY", "T1", "NONE"], [kind]
    after = parsed(converted(edited("MR_small", PerFrameFunctionalGroupsSequence=[group]))[0])
    kind = after.PerFrameFunctionalGroupsSequence[0].MRImageFrameTypeSequence[0]
    assert kind.FrameType == ["DERIVED", "PRIMARY", "T1", "NONE"]


def test_a_signature_is_dropped_aloud_and_never_in_place():
    source = edited("MR_small", DigitalSignaturesSequence=[pydicom.Dataset()])
    assert "DigitalSignaturesSequence" not in parsed(converted(source)[0])
    with pytest.raises(FileError, match=r"not replaced.*signature was dropped"):
        converted(source, replaces_source=True)


def test_a_tiff_preamble_does_not_make_it_a_tiff(denoise, monkeypatch):
    source = shipped("examples_rgb_color")
    assert source.startswith(b"II*\0")
    Path("a.tif").write_bytes(source)
    with monkeypatch.context() as without_extra:
        without_extra.setitem(sys.modules, "denoise_cli.files.codecs.dicom", None)
        assert denoise("fpo-itv", "a.tif", "--in-place").refused(1, "a.tif", "[medical]")
    assert denoise("fpo-itv", "a.tif", "--in-place", "--weight", 0.02).code == 0
    after = pydicom.dcmread("a.tif")
    assert not changed_elements(parsed(source), after) and not any(after.preamble)


def test_a_file_with_no_preamble_is_known_by_its_name(denoise):
    dataset = parsed(shipped("MR_small_implicit"))
    dataset.preamble, dataset.file_meta = None, pydicom.FileMetaDataset()
    dataset.save_as("old.dcm")
    assert denoise("fpo-itv", "old.dcm", "--weight", 0.002).code == 0
    after = parsed(Path("old.denoised.dcm").read_bytes())
    assert not changed_elements(dataset, after) and after.PixelData != dataset.PixelData


def test_files_with_nothing_to_denoise_are_skipped_with_the_reason(denoise):
    reasons = {"examples_palette": "palette", "liver_1frame": "segmentation", "rtplan": "no pixels"}
    save("in/a.png")
    for name in reasons:
        shutil.copy(SHIPPED / f"{name}.dcm", "in")
    run = denoise("fpo-itv", "in", "--json")
    assert run.code == 0 and files_in("in.denoised") == ["a.png"]
    found = {Path(it["input"]).stem: it.get("reason") for it in run.records}
    assert all(reason in found[name] for name, reason in reasons.items())


def test_a_video_is_not_called_damaged():
    dataset = parsed(shipped("JPEG2000"))
    dataset.file_meta.TransferSyntaxUID = uid.MPEG4HP41
    dataset.save_as(buffer := io.BytesIO())
    with pytest.raises(UnsupportedError, match="MPEG-4"):
        planes_of(buffer.getvalue())


@pytest.mark.parametrize("name", ["MR_small_implicit", "MR_small_RLE", "MR_small_jpeg_ls_lossless"])
def test_a_file_that_ends_in_its_pixels_is_truncated(name):
    with pytest.raises(FileError, match="truncated"):
        planes_of(shipped(name)[:-1000])


def test_a_damaged_jpeg_frame_is_not_filled_with_grey():
    dataset = parsed(shipped("SC_jpeg_no_color_transform"))
    frame = next(encaps.generate_frames(dataset.PixelData))
    dataset.PixelData = encaps.encapsulate([frame[: len(frame) // 2] + b"\xff\xd9"])
    dataset.save_as(buffer := io.BytesIO())
    with pytest.raises(FileError, match="damaged"):
        planes_of(buffer.getvalue())


def test_frames_that_are_not_declared_are_not_dropped():
    with pytest.raises(FileError, match="15 frames"):
        planes_of(edited("rtdose", NumberOfFrames=2))


def through_fpo(denoise, source, *flags):
    Path("a.dcm").write_bytes(source)
    done = denoise("fpo-itv", "a.dcm", "-o", "b.dcm", "--json", *flags)
    assert done.code == 0
    return pydicom.dcmread("b.dcm"), done.records[0]


def test_a_series_is_named_by_what_affects_its_pixels(denoise):
    def series(*flags):
        return through_fpo(denoise, shipped("MR_small"), *flags)[0].SeriesInstanceUID

    def with_mask(name, value):
        return series("--mask", save(name, np.full((64, 64), value, "u1")))

    assert series() == series("--jobs", 1) == series("--strength", 1) == series("--strip", "--update")
    assert with_mask("m.png", 255) == with_mask("other name.png", 255) != with_mask("m.png", 200)
    assert len({series(), series("--strength", 0.5), series("--no-coupled"), with_mask("m.png", 255)}) == 4
    after = through_fpo(denoise, shipped("MR_small"), "--max-iter", 50, "--solver", "picard")[0]
    assert after.DerivationDescription.endswith("(fpo-itv --max-iter 50 --solver picard)")


def test_an_enhanced_image_names_its_source_frame_by_frame():
    groups = [pydicom.Dataset() for _ in range(15)]
    source = edited("rtdose", SOPClassUID=uid.EnhancedMRImageStorage, PerFrameFunctionalGroupsSequence=groups)
    before, after = parsed(source), parsed(converted(source)[0])
    (reference,) = after.PerFrameFunctionalGroupsSequence[3].DerivationImageSequence[0].SourceImageSequence
    assert (reference.ReferencedSOPInstanceUID, reference.ReferencedFrameNumber) == (before.SOPInstanceUID, 4)
    assert (
        after.SourceImageEvidenceSequence[0].ReferencedSeriesSequence[0].SeriesInstanceUID
        == before.SeriesInstanceUID
    )


@pytest.mark.parametrize(
    ("elements", "reason"),
    [
        ({"ImageType": ["ORIGINAL", "PRIMARY", "P", "ND"]}, "a phase"),
        ({"ImageType": ["ORIGINAL", "PRIMARY", "PHASE MAP", "FFE"]}, "a phase"),
        ({"ComplexImageComponent": "PHASE"}, "a phase"),
        ({"ImageType": ["DERIVED", "PRIMARY", "DIFFUSION", "ADC"]}, "a computed map"),
        ({"ImageType": ["ORIGINAL", "PRIMARY", "VELOCITY MAP"]}, "velocities"),
        ({"SOPClassUID": uid.RTDoseStorage}, "a dose grid"),
        ({"RedPaletteColorLookupTableDescriptor": [16, 1024, 16]}, "the indexes of a supplemental palette"),
        ({"ImageType": ["DERIVED", "PRIMARY", "DIFFUSION", "FA"]}, "a computed map"),
        ({"ImageType": ["ORIGINAL", "PRIMARY", "", "FA"]}, None),
        ({"ImageType": ["ORIGINAL", "PRIMARY", "IN_PHASE", "M"]}, None),
    ],
)
def test_what_is_no_intensity_is_copied_unless_the_user_insists(denoise, elements, reason):
    source = edited("MR_small_implicit", **elements)
    record = through_fpo(denoise, source, "--weight", 0.002)[1]
    assert record.get("not_a_picture") == reason and (Path("b.dcm").read_bytes() == source) == bool(reason)
    assert not reason or reason in record["summary"]
    after = through_fpo(denoise, source, "--weight", 0.002, "--parts", "all")[0]
    assert after.PixelData != parsed(source).PixelData


@pytest.mark.parametrize(
    ("high_bit", "is_signed", "spare"),
    [(11, True, 0), (11, True, "sign"), (15, True, 0), (15, False, 0), (15, False, 1), (13, True, "sign")],
)
@pytest.mark.parametrize("is_rle", [False, True])
def test_samples_are_found_in_their_words(denoise, high_bit, is_signed, spare, is_rle):
    truth = np.tile(np.linspace(-1500, 1500, 128), (128, 1)) + 2048 * (not is_signed)
    values, shift = np.rint(gaussian(truth, 40)).astype("i2"), high_bit - 11
    words = (values if spare == "sign" else values & 0xFFF).view("u2") << shift | (spare == 1)
    dataset = parsed(edited("CT_small", words, PixelRepresentation=0))
    if is_rle:
        dataset.compress(uid.RLELossless, encoding_plugin="pydicom")
    dataset.update({"BitsStored": 12, "HighBit": high_bit, "PixelRepresentation": int(is_signed)})
    del dataset.PixelPaddingValue
    dataset.save_as(buffer := io.BytesIO())
    after = through_fpo(denoise, buffer.getvalue())[0]
    after.update({"BitsStored": 16, "HighBit": 15, "PixelRepresentation": 0})
    new = after.pixel_array
    result = (new << 15 - high_bit).view("i2" if is_signed else "u2") >> 4
    assert after.file_meta.TransferSyntaxUID == dataset.file_meta.TransferSyntaxUID
    assert np.array_equal(result, fpo_itv(values)) and distance(result, values) > 10
    expected = result.astype("i2") if spare == "sign" else result & 0xFFF
    assert np.array_equal(new, expected.view("u2") << shift | (spare == 1))


def test_extremes_leave_out_a_declared_overlay_whose_pixels_are_denoised(denoise):
    values = parsed(shipped("CT_small")).pixel_array.astype("u2")
    words = values | (np.arange(128) % 2 << 15).astype("u2")
    dataset = parsed(edited("CT_small", words, BitsStored=12, HighBit=11, PixelRepresentation=0))
    dataset.add_new((0x6002, 0x0100), "US", 16), dataset.add_new((0x6002, 0x0102), "US", 15)
    (
        dataset.add_new("LargestImagePixelValue", "US", 4000),
        dataset.add_new("LargestPixelValueInSeries", "US", 4000),
    )
    dataset.save_as(buffer := io.BytesIO())
    after = through_fpo(denoise, buffer.getvalue(), "--weight", 0.002)[0]
    new = np.frombuffer(after.PixelData, "u2").reshape(words.shape)
    assert np.array_equal(new >> 12, words >> 12) and distance(new[:, 1::2], words[:, 1::2]) > 1
    assert (
        after.LargestImagePixelValue == after.pixel_array.max() and "LargestPixelValueInSeries" not in after
    )


def coded_as(syntax, frame):
    dataset = parsed(edited("MR_small", PixelRepresentation=0, BitsStored=12, HighBit=11))
    dataset.file_meta.TransferSyntaxUID, dataset.PixelData = syntax, encaps.encapsulate([frame])
    dataset["PixelData"].VR, dataset["PixelData"].is_undefined_length = "OB", True
    dataset.save_as(buffer := io.BytesIO())
    return buffer.getvalue()


@pytest.mark.parametrize("ending", [b"\xff\xff\xd9", b"\xff\xff\xff\xd9\0", b"\xff\xd9" + bytes(300)])
@pytest.mark.parametrize("is_lossless", [False, True])
def test_a_jpeg_may_have_fill_bytes_and_padding(ending, is_lossless):
    pixels = parsed(shipped("MR_small")).pixel_array.astype("u2")
    frame = imagecodecs.jpeg8_encode(pixels, lossless=is_lossless, bitspersample=12)
    source = coded_as(uid.JPEGLosslessSV1 if is_lossless else uid.JPEGExtended12Bit, frame[:-2] + ending)
    assert np.array_equal(planes_of(source)[0].pixels, imagecodecs.jpeg8_decode(frame))


@pytest.mark.parametrize("is_exact", [False, True])
def test_only_a_frame_that_lost_something_is_marked_as_lossy(is_exact):
    pixels = parsed(shipped("MR_small")).pixel_array.astype("u2")
    near = imagecodecs.jpegls_encode(pixels, 0 if is_exact else 2)
    wavelets = imagecodecs.jpeg2k_encode(
        pixels, 0 if is_exact else 60, codecformat="j2k", reversible=is_exact
    )
    for source in coded_as(uid.JPEG2000, wavelets), coded_as(uid.JPEGLSNearLossless, near):
        assert parsed(converted(source)[0]).get("LossyImageCompression") == (None if is_exact else "01")


def test_it_becomes_a_tiff_of_its_stored_values_and_nothing_becomes_it(denoise):
    result, warnings = converted(shipped("CT_small"), "tiff")
    assert np.array_equal(tifffile.imread(io.BytesIO(result)), parsed(shipped("CT_small")).pixel_array)
    assert "DICOM elements" in warnings[0] and "rescale slope" in warnings[0]
    assert denoise("fpo-itv", save("a.png"), "-o", "a.dcm").refused(1, "only a DICOM")


def test_strip_says_that_it_does_not_anonymise():
    assert "anonymise" in converted(shipped("CT_small"), strip=True)[1][0]
