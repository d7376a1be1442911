"""Images of several bands that tifffile, given a bare (H, W, C) array, stored as H pages of W by C."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from denoise_cli.files.codecs.tiff import descriptions
from denoise_cli.files.codecs.tiff.pages import Page
from denoise_cli.files.picture import MOST_BANDS, Plane


def pages_are_rows(pages: list[Page]) -> bool:
    """Whether the pages are far too narrow to be slices, and no axes are named that say otherwise."""
    first = pages[0]
    bands, width = first.size
    return (
        descriptions.unnamed_shape(first.directory) == [len(pages), width, bands]
        and bands <= MOST_BANDS
        and 2 * bands < min(len(pages), width)
        and all(page.samples == page.plane_count == 1 and not page.is_expanded for page in pages)
        and not any(page.is_preview or (page.size, page.kind) != (first.size, first.kind) for page in pages)
    )


def joined(planes: Iterator[Plane]) -> Plane:
    rows = list(planes)
    masks = [row.valid for row in rows if row.valid is not None]
    valid = np.stack(masks) if len(masks) == len(rows) else None
    return replace(rows[0], pixels=np.stack([row.pixels for row in rows]), valid=valid, model="bands")


def parted(plane: Plane) -> Iterator[Plane]:
    return (replace(plane, pixels=row, valid=None, model="grey") for row in plane.pixels)
