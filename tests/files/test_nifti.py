"""NIfTI, on the real files that nibabel ships, and read back by nibabel."""

import gzip
import io
from pathlib import Path

import nibabel
import numpy as np
import pytest
import tifffile

from denoise_cli.files.errors import FileError, UnsupportedError
from denoise_cli.files.reading import open_picture
from tests.files.helpers import converted, distance, planes_of, rewritten, upside_down
from tests.pictures import gaussian, ramps, random_samples

SHIPPED = Path(nibabel.__file__).parent / "tests" / "data"


def volume(voxels, intent="none"):
    image = nibabel.Nifti1Image(voxels, np.diag([-1, 1, 2.5, 1]), dtype=voxels.dtype)
    image.header.set_intent(intent)
    return image.to_bytes()


def voxels_of(data):
    return np.asarray(nibabel.Nifti1Image.from_bytes(data).dataobj)


@pytest.mark.parametrize(
    "name",
    [
        "anatomical.nii",
        "functional.nii",
        "resampled_anat_moved.nii",
        "example4d.nii.gz",
        "example_nifti2.nii.gz",
    ],
)
def test_the_header_the_affine_and_the_extensions_are_kept(name, tmp_path):
    (tmp_path / name).write_bytes(rewritten(SHIPPED / name, transform=upside_down))
    before, after = nibabel.load(SHIPPED / name), nibabel.load(tmp_path / name)
    assert after.header == before.header and after.header.extensions == before.header.extensions
    assert np.array_equal(after.affine, before.affine)
    assert np.array_equal(after.get_fdata(), before.get_fdata()[:, ::-1], equal_nan=True)


@pytest.mark.parametrize(
    ("shape", "axis"), [((9, 8), 1), ((1, 9, 8), 2), ((9, 1, 8, 2), 2), ((9, 8, 3, 1, 2), 1)]
)
@pytest.mark.parametrize("dtype", ["u1", "i4", "f8", [(band, "u1") for band in "RGB"]])
def test_any_shape_and_type(shape, axis, dtype):
    voxels = random_samples(*shape).astype(dtype)
    result = rewritten(volume(voxels) + b"tail", transform=upside_down)
    assert np.array_equal(voxels_of(result), np.flip(voxels, axis)) and result.endswith(b"tail")


def test_slices_help_each_other_within_a_volume():
    with open_picture(volume(random_samples(9, 8, 3, 6))) as picture:
        (run,) = picture.runs()
    assert [run.neighbours(plane, 2) for plane in (2, 3)] == [[0, 1], [4, 5]]


@pytest.mark.parametrize("shape", [(9, 8, 1, 6), (1, 9, 8, 6), (9, 8, 1, 6, 2)])
@pytest.mark.parametrize(("unit", "expected"), [("unknown", [[1, 3]]), ("msec", [[1, 3]]), ("ppm", [])])
def test_one_slice_has_neighbours_in_time_but_not_in_a_spectrum(shape, unit, expected):
    image = nibabel.Nifti1Image(random_samples(*shape), np.eye(4))
    image.header.set_xyzt_units("mm", unit)
    with open_picture(image.to_bytes()) as picture:
        assert [run.neighbours(2, 1) for run in picture.runs()] == expected


@pytest.mark.parametrize("method", ["auto", "mcwnnm", "impulse", "fpo-itv", "fpo-atv", "admm-tv"])
def test_no_method_changes_a_statistical_map_or_drops_a_key_of_its_report(denoise, method):
    voxels = gaussian(np.dstack([ramps(32, 32)[..., 0]] * 2), 10).astype("f4")
    voxels[5::9, 5::9] = 900
    Path("z.nii").write_bytes(source := volume(voxels, "z score"))
    (left,) = denoise(method, "z.nii", "-o", "left.nii", "--json").records
    (done,) = denoise(method, "z.nii", "-o", "done.nii", "--json", "--parts", "all").records
    assert Path("left.nii").read_bytes() == source != Path("done.nii").read_bytes()
    assert "z score" in left["summary"] and done.keys() - {"parts"} <= left.keys()


def test_scaled_integers_lose_their_rician_bias_as_floats_do(denoise):
    signal = np.pad(np.full((48, 48), 600.0), 24)
    magnitudes = np.hypot(gaussian(signal, 50, 0), gaussian(0 * signal, 50, 1))
    for dtype in "f4", "i2":
        nibabel.Nifti1Image(magnitudes, np.eye(4), dtype=dtype).to_filename("a.nii")
        assert denoise("a.nii", "-o", f"{dtype}.nii", "--assume", "rician", "--preset", "fast").code == 0
    floats, integers = (nibabel.load(f"{dtype}.nii").get_fdata() for dtype in ("f4", "i2"))
    assert distance(integers, floats) < 1 and integers[:16].mean() < magnitudes[:16].mean() / 2


@pytest.mark.parametrize("kind", [nibabel.Nifti1Pair, nibabel.Nifti2Pair, nibabel.AnalyzeImage])
@pytest.mark.parametrize("ending", ["", ".gz"])
def test_a_pair_is_called_by_its_name(denoise, kind, ending):
    kind(random_samples(9, 8, 3), np.eye(4)).to_filename(f"a.img{ending}")
    for name in f"a.hdr{ending}", f"a.img{ending}":
        assert denoise("fpo-itv", name).refused(1, name, "NIfTI or Analyze pair")
    in_folder = denoise("fpo-itv", ".", "-o", "out", "--json")
    assert in_folder.code == 0 and [it["status"] for it in in_folder.records] == ["skipped"] * 2


def test_a_gzipped_volume_is_denoised_under_its_whole_suffix(denoise):
    truth = np.dstack([ramps(64, 64)[..., 0]] * 3)
    noisy = gaussian(truth, 10).round().astype("i2")
    Path("in").mkdir(), Path("in/a.nii.gz").write_bytes(gzip.compress(volume(noisy)))
    assert denoise("fpo-itv", "in/a.nii.gz").code == denoise("fpo-itv", "in").code == 0
    assert distance(nibabel.load("in/a.denoised.nii.gz").get_fdata(), truth) < 0.5 * distance(noisy, truth)
    assert Path("in/a.denoised.nii.gz").read_bytes() == Path("in.denoised/a.nii.gz").read_bytes()
    assert denoise("fpo-itv", "in/a.nii.gz", "-o", "plain.nii").code == 0
    assert voxels_of(Path("plain.nii").read_bytes()).shape == truth.shape


def test_a_header_may_say_that_the_voxels_are_labels():
    assert planes_of(volume(random_samples(9, 8, 3), "label"))[0].content == "labels"


def test_it_becomes_a_tiff_of_its_stored_values_and_nothing_becomes_it():
    result, warnings = converted(SHIPPED / "functional.nii", "tiff")
    stored = nibabel.load(SHIPPED / "functional.nii").dataobj.get_unscaled()
    assert np.array_equal(tifffile.imread(io.BytesIO(result)), stored.T) and "slope" in warnings[0]
    with pytest.raises(FileError, match="only a NIfTI"):
        converted(result, "nifti")


def test_what_is_no_volume_of_real_numbers_gets_its_reason():
    with pytest.raises(UnsupportedError, match="no volume"):
        planes_of(SHIPPED / "row_major.dconn.nii")
    with pytest.raises(UnsupportedError, match="complex"):
        planes_of(volume(np.zeros((4, 4, 4), "c8")))


def test_damage_inside_the_gzip_is_seen():
    packed = gzip.compress(volume(random_samples(30, 30, 30)), 0)
    with pytest.raises(FileError, match="truncated"):
        planes_of(packed[:-100])
    with pytest.raises(FileError, match="CRC"):
        planes_of(packed[:2000] + bytes(8) + packed[2008:])
