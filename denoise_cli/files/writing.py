"""Writing a picture in any format."""

from collections.abc import Callable, Iterable
from typing import BinaryIO

import numpy as np

from denoise_cli.files.formats import FormatName
from denoise_cli.files.picture import Picture, Plane, picture_from_array


def write_picture(
    picture: Picture,
    target: BinaryIO,
    format: FormatName,
    transform: Callable[[Plane], np.ndarray] | None = None,
    *,
    quality: int | None = None,
    strip: bool = False,
) -> list[str]:
    import imagecodecs

    plane = next(picture.planes())
    pixels = np.ascontiguousarray(transform(plane) if transform else plane.pixels)
    target.write(getattr(imagecodecs, f"{format}_encode")(pixels))
    return []


def write_masks(picture: Picture, masks: Iterable[np.ndarray], target: BinaryIO, format: FormatName) -> None:
    write_picture(picture_from_array(next(iter(masks)) * np.uint8(255)), target, format)
