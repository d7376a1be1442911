"""Reads files as a viewer shows them, so that they can be drawn or scored against each other."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np

from denoise_cli.files.color import to_srgb
from denoise_cli.files.errors import FileError
from denoise_cli.files.picture import Picture, Plane
from denoise_cli.files.reading import open_picture
from denoise_cli.files.samples import turned_upright
from denoise_cli.inspection.metrics import default_range, describe_shape
from denoise_cli.pixels.canvas import full_range


@contextmanager
def open_upright(source: Path | bytes, max_pixels: int) -> Iterator[Picture]:
    with open_picture(source, max_pixels) as stored:
        yield upright(stored.without_previews())


def upright(picture: Picture) -> Picture:
    orientation = picture.metadata.orientation
    return replace(picture, planes=lambda: (upright_plane(it, orientation) for it in picture.planes()))


def upright_plane(plane: Plane, orientation: int) -> Plane:
    """Return the plane turned upright according to its EXIF orientation, without its alpha."""
    valid = None if plane.valid is None else turned_upright(plane.valid, orientation)
    return replace(plane, pixels=turned_upright(plane.pixels, orientation), valid=valid, alpha=None)


def part_of_plane(plane: Plane, slices: tuple[slice, slice]) -> Plane:
    valid = None if plane.valid is None else plane.valid[slices]
    return replace(plane, pixels=plane.pixels[slices], valid=valid, alpha=None)


def middle_plane(source: Path | bytes, max_pixels: int) -> tuple[Plane, str]:
    """Return the plane that represents a file in a figure, and a note that says which plane it is.

    The middle plane is used because the ends of a stack are often blank.
    """
    with open_upright(source, max_pixels) as picture:
        index, count = picture.plane_count // 2, picture.plane_count
        which = f" (plane {index + 1} of {count})" if count > 1 else ""
        return next(islice(picture.planes(), index, None)), which


def screen_colours(plane: Plane, pixels: np.ndarray) -> np.ndarray:
    """Return `pixels`, a part or a version of `plane`, converted to RGB if it is CMYK, Lab or YCbCr."""
    if plane.model not in ("cmyk", "lab", "ycbcr"):
        return pixels
    return to_srgb(replace(plane, pixels=pixels.astype(plane.pixels.dtype), valid=None), None).pixels


def data_range_of(plane: Plane) -> float:
    return plane.top or default_range(plane.pixels)


def on_scale_of(
    reference: Plane, plane: Plane, warnings: list[str], role: str = "the reference"
) -> np.ndarray:
    """Return the pixels of `plane` on the scale of `reference`. Raises `FileError` if their sizes differ.

    A conversion between two types either kept the values or scaled them to the new range. This assumes
    whichever brings the two planes closer, and adds a warning if that is the scaling.
    """
    truth, image = reference.pixels, plane.pixels
    if np.atleast_3d(truth).shape != np.atleast_3d(image).shape:
        raise FileError(f"it is {describe_shape(image)}, but {role} is {describe_shape(truth)}")
    image = image.reshape(truth.shape)
    new_range, old_range = (it.top or full_range(it.pixels.dtype) for it in (reference, plane))
    if new_range == old_range:
        return image
    wanted, level = (float(np.abs(it[np.isfinite(it)].astype(np.float32)).sum()) for it in (truth, image))
    if abs(level * new_range / old_range - wanted) >= abs(level - wanted):
        return image
    warnings.append(f"its range of {old_range:g} was scaled to the reference's {new_range:g}")
    return image.astype(float) * new_range / old_range


def holds_data(plane: Plane) -> np.ndarray:
    """Return an (H, W, C) mask of the samples that are finite and valid."""
    is_finite = np.isfinite(np.atleast_3d(plane.pixels))
    return is_finite if plane.valid is None else is_finite & np.atleast_3d(plane.valid)
