"""Bringing an image and its reference, which come from different files, onto common ground."""

import numpy as np

from denoise_cli.files.errors import FileError
from denoise_cli.inspection.metrics import describe_shape
from denoise_cli.pixels.canvas import full_range


def on_scale_of(
    reference: np.ndarray, image: np.ndarray, warnings: list[str], role: str = "the reference"
) -> np.ndarray:
    """`image` in the values of `reference`. Raises `FileError` if their sizes differ.

    Between two types, a conversion either kept the values or stretched them to the new range. Whichever
    brings the two closer is assumed, with a warning if that is the stretch.
    """
    if np.atleast_3d(reference).shape != np.atleast_3d(image).shape:
        raise FileError(f"it is {describe_shape(image)}, but {role} is {describe_shape(reference)}")
    image = image.reshape(reference.shape)
    if image.dtype.kind == "f" and (lost := np.count_nonzero(np.isfinite(reference) & ~np.isfinite(image))):
        warnings.append(f"{lost} samples are NaN or infinite where the reference is not; they are left out")
    stretch = full_range(reference.dtype) / full_range(image.dtype)
    if stretch == 1:
        return image
    wanted, level = (float(np.abs(it[np.isfinite(it)].astype(np.float32)).sum()) for it in (reference, image))
    if abs(level * stretch - wanted) >= abs(level - wanted):
        return image
    warnings.append(f"its {image.dtype.name} values were scaled to the reference's {reference.dtype.name}")
    return image.astype(float) * full_range(reference.dtype) / full_range(image.dtype)


def shared_valid(first: np.ndarray | None, second: np.ndarray | None) -> np.ndarray | None:
    """Where both images hold data."""
    if first is None or second is None:
        return second if first is None else first
    return np.atleast_3d(first) & np.atleast_3d(second)
