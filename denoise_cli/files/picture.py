"""What a file holds, whatever its format."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np

from denoise_cli.files.formats import FormatName


@dataclass(frozen=True)
class Plane:
    pixels: np.ndarray
    valid: np.ndarray | None = None


@dataclass
class Picture:
    format: FormatName
    plane_count: int
    planes: Callable[[], Iterator[Plane]]
    warnings: list[str] = field(default_factory=list)


def picture_from_array(array: np.ndarray) -> Picture:
    return Picture("png", 1, lambda: iter([Plane(array)]))
