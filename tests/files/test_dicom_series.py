"""Which DICOM files and frames are neighbours, and in what units they meet."""

import shutil
from pathlib import Path

import numpy as np
import pydicom
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydicom import uid

from denoise_cli.batch.job import Job
from denoise_cli.batch.sequence import as_sequences
from denoise_cli.files.reading import open_picture
from tests.cli.support import save
from tests.files.helpers import distance
from tests.files.test_dicom import SHIPPED, edited
from tests.pictures import gaussian, grey

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

OBLIQUE = [0.6, 0, 0.8, 0, 1, 0]  # whose normal is (-0.8, 0, 0.6)
SCENE = 500 + 4.0 * grey(64)


def item(**elements):
    dataset = pydicom.Dataset()
    dataset.update(elements)
    return dataset


def enhanced(groups, pixels=None):
    pixels = np.zeros((len(groups), 64, 64), "i2") if pixels is None else pixels
    frames = {"NumberOfFrames": len(groups), "PerFrameFunctionalGroupsSequence": groups}
    return edited("MR_small", pixels, SOPClassUID=uid.EnhancedMRImageStorage, **frames)


@pytest.mark.slow
@given(st.permutations(list(np.ndindex(2, 2, 2, 3))))
def test_a_frame_s_neighbours_share_its_stack_its_echo_and_its_time(frames):
    groups = [
        item(
            FrameContentSequence=[item(StackID=str(stack), TemporalPositionIndex=time + 1)],
            MREchoSequence=[item(EffectiveEchoTime=10.0 + echo)],
            PlanePositionSequence=[item(ImagePositionPatient=[-5 * depth, 0, -depth])],
            PlaneOrientationSequence=[item(ImageOrientationPatient=OBLIQUE)],
        )
        for stack, echo, time, depth in frames
    ]
    with open_picture(enhanced(groups)) as picture:
        (run,) = picture.runs()
    for at, (*kind, depth) in enumerate(frames):
        expected = [(*kind, other) for other in (depth - 1, depth + 1) if 0 <= other < 3]
        assert [frames[other] for other in run.neighbours(at, 1)] == expected
        assert all(abs(other - at) <= run.stride for other in run.neighbours(at, 1))
    assert len({run.group_of(at) for at in range(len(frames))}) == 4


@pytest.mark.parametrize(
    ("depths", "expected"), [([1, 2, 1, 2], [3]), ([1, 1, 2, 2], [0]), ([1] * 4, [1, 3])]
)
def test_a_slice_that_recurs_begins_a_volume_unless_it_is_the_only_one(depths, expected):
    groups = [item(FrameContentSequence=[item(InStackPositionNumber=depth)]) for depth in depths]
    source = pydicom.dcmread(pydicom.filebase.DicomBytesIO(enhanced(groups)))
    del source.ImagePositionPatient
    source.save_as(buffer := pydicom.filebase.DicomBytesIO())
    with open_picture(buffer.getvalue()) as picture:
        assert picture.runs()[0].neighbours(2, 1) == expected


def test_a_scanner_s_folder_is_grouped_by_series_and_ordered_by_position(tmp_path):
    files = [
        it for patient in ("77654033", "98892001") for it in (SHIPPED / "dicomdirtests" / patient).glob("*/*")
    ]
    for number, file in enumerate(sorted(files, key=lambda it: it.name[::-1])):
        shutil.copy(file, tmp_path / f"IM{number}")
    save(tmp_path / "IM3.png"), save(tmp_path / "IM4.png"), (tmp_path / "IM5.dcm").write_bytes(b"broken")
    jobs = {job.source.name: job for job in as_sequences([*map(Job, tmp_path.iterdir())], 9)}
    assert [it.name for it in jobs["IM3.png"].after] == ["IM4.png"]
    lengths = set()
    for job in (job for name, job in jobs.items() if "." not in name):
        chain = [*map(pydicom.dcmread, (*job.before[::-1], job.source, *job.after))]
        depths = [it.get("ImagePositionPatient", [0])[-1] for it in chain]
        assert len({it.SeriesInstanceUID for it in chain}) == 1 and depths == sorted(depths)
        lengths.add(len(chain))
    assert lengths == {1, 4, 5}


@pytest.mark.slow
@pytest.mark.parametrize("is_one_file", [False, True])
@pytest.mark.parametrize("method", ["auto", "mcwnnm"])
def test_a_slope_for_each_slice_costs_nothing(denoise, is_one_file, method):
    def error(name, slopes, intercepts):
        stored = np.rint(
            (gaussian(np.stack([SCENE] * 5), 80) - intercepts[:, None, None]) / slopes[:, None, None]
        )
        scales = [
            {"RescaleSlope": f"{a}", "RescaleIntercept": f"{b}"}
            for a, b in zip(slopes, intercepts, strict=True)
        ]
        Path(name).mkdir()
        if is_one_file:
            groups = [item(PixelValueTransformationSequence=[item(**scale)]) for scale in scales]
            Path(name, "all.dcm").write_bytes(enhanced(groups, stored.astype("i2")))
        for at, scale in enumerate(() if is_one_file else scales):
            Path(name, f"{at}.dcm").write_bytes(edited("MR_small", stored[at].astype("i2"), **scale))
        sigma = ("--sigma", 80 / slopes[2]) * (method == "mcwnnm")  # in the middle slice's stored values
        assert denoise(method, name, "--sequence", "--preset", "fast", *sigma).code == 0
        result = np.reshape(
            [pydicom.dcmread(it).pixel_array for it in sorted(Path(f"{name}.denoised").iterdir())],
            stored.shape,
        )
        return distance(result[2] * slopes[2] + intercepts[2], SCENE)

    mixed = error("mixed", np.array([0.1, 0.5, 0.25, 0.08, 0.4]), np.array([0, -1000, 50, 0, 300]))
    assert mixed < 1.03 * error("alike", np.full(5, 0.25), np.zeros(5))


def test_only_the_magnitudes_of_a_complex_image_are_denoised(denoise):
    groups = [
        item(MRImageFrameTypeSequence=[item(ComplexImageComponent=it)]) for it in ["MAGNITUDE", "PHASE"] * 2
    ]
    Path("a.dcm").write_bytes(enhanced(groups, pixels := gaussian(np.stack([SCENE] * 4), 40).astype("i2")))
    done = denoise("a.dcm", "-o", "b.dcm", "--preset", "fast")
    assert (pydicom.dcmread("b.dcm").pixel_array != pixels).any(axis=(1, 2)).tolist() == [True, False] * 2
    assert "2 left as it is, since it holds a phase" in done.errors[0]
