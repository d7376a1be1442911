"""A residual lies over its source in the field's own readers."""

from pathlib import Path

import nibabel
import numpy as np
import pytest
import rasterio
import tifffile

from tests.cli.support import save
from tests.files.test_dicom import edited, parsed
from tests.pictures import random_samples


def residual_of(denoise, source):
    assert denoise("fpo-itv", source, "--weight", 0.01, "--residual", "r.tif").code == 0
    with tifffile.TiffFile("r.tif") as file:
        assert file.asarray().dtype == np.float32 and file.asarray().any()
        fields = file.imagej_metadata or (file.ome_metadata and tifffile.xml2dict(file.ome_metadata))
        return file.series[0].axes, file.series[0].shape, file.pages[0].resolution, fields


@pytest.mark.parametrize("order", "<>")
def test_imagej(denoise, order):
    fields = {"spacing": 2.5, "unit": "um", "finterval": 3}
    metadata = {"axes": "TZCYX", "min": 100, "max": 900, **fields}
    pixels = random_samples(2, 3, 2, 16, 20, dtype="u2")
    tifffile.imwrite("a.tif", pixels, imagej=True, resolution=(8, 4), metadata=metadata, byteorder=order)
    *layout, found = residual_of(denoise, "a.tif")
    assert (
        layout == ["TZCYX", pixels.shape, (8, 4)] and fields.items() <= found.items() and "max" not in found
    )


def test_ome(denoise):
    fields = {"PhysicalSizeX": 0.1, "PhysicalSizeZ": 2.0, "TimeIncrement": 5.0}
    pixels = random_samples(2, 5, 6, 16, 20, dtype="u2")
    tifffile.imwrite("a.ome.tif", pixels, metadata={"axes": "CTZYX", **fields})
    axes, shape, _, found = residual_of(denoise, "a.ome.tif")
    assert (axes, shape) == ("CTZYX", pixels.shape)
    assert (fields | {"Type": "float"}).items() <= found["OME"]["Image"]["Pixels"].items()


@pytest.mark.parametrize("is_ome", [False, True])
def test_named_axes_outlast_an_alpha_channel(denoise, is_ome):
    pixels = random_samples(5, 16, 20, 4) | 1
    tifffile.imwrite("a.tif", pixels, photometric="rgb", ome=is_ome, metadata={"axes": "TYXS"})
    assert residual_of(denoise, "a.tif")[:2] == ("TYXS", (5, 16, 20, 3))


def test_a_map_and_a_scan(denoise):
    place = {"crs": "EPSG:32633", "transform": rasterio.Affine(30, 0, 5e5, 0, -30, 4e6)}
    with rasterio.open("a.tif", "w", "GTiff", 20, 16, 1, dtype="uint8", **place) as file:
        file.write(random_samples(1, 16, 20))
    residual_of(denoise, "a.tif")
    with rasterio.open("r.tif") as file:
        assert (file.crs, file.transform) == (rasterio.CRS.from_string(place["crs"]), place["transform"])
    assert residual_of(denoise, save("scan.png", dpi=(600, 300)))[2] == (600, 300)


@pytest.mark.parametrize("slices", [5, 1])
def test_nifti(denoise, slices):
    image = nibabel.Nifti1Image(random_samples(20, 16, slices, 2), np.eye(4))
    image.header.set_zooms((0.5, 0.25, 3, 2000)), image.header.set_xyzt_units("mm", "msec")
    image.to_filename("a.nii")
    *layout, found = residual_of(denoise, "a.nii")
    assert layout == ["TZYX", (2, slices, 16, 20), (2, 4)]
    assert slices == 1 or (found["spacing"], found["finterval"], found["unit"]) == (3, 2, "mm")


def test_dicom(denoise):
    Path("a.dcm").write_bytes(source := edited("MR_small", PixelSpacing=[0.5, 0.25]))
    *layout, found = residual_of(denoise, "a.dcm")
    assert layout == ["YX", parsed(source).pixel_array.shape, (4, 2)] and found["unit"] == "mm"
