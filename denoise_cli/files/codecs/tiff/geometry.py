"""Writing a picture's axes and pixel size as the tags of a new TIFF, such as its residual."""

import json
import math

import tifffile

from denoise_cli.files.axes import Geometry
from denoise_cli.files.codecs.tiff import descriptions, tags
from denoise_cli.files.metadata import ifd
from denoise_cli.files.metadata.record import RESOLUTION_UNIT, X_RESOLUTION, Y_RESOLUTION, set_dpi

_SPATIAL_TAGS = X_RESOLUTION, Y_RESOLUTION, RESOLUTION_UNIT, *tags.GEOREFERENCE, 34736, 34737
_NO_UNIT = 1


def describe(
    directory: ifd.Directory, geometry: Geometry, leading: tuple[int, ...], shape: tuple[int, ...]
) -> None:
    """Add the geometry tags to the first page of a stack with `leading` axes and planes of `shape`."""
    own, source = b"", geometry.tiff_tags
    if source:
        for tag in filter(None, map(source.find, _SPATIAL_TAGS)):
            directory.set(tag.code, tag.type, source.numbers(tag.code))
        own = descriptions.geometry_only(descriptions.structure_of(source)[1])
    # The source's description no longer fits if the alpha channel has been dropped.
    if descriptions.promises_more(own, math.prod(leading), math.prod(leading + shape)):
        own = b""
    axes = geometry.axes if len(geometry.axes) == len(leading) else "Q" * len(leading)
    spacing = {axis: step for axis, step in geometry.spacing.items() if 0 < step < math.inf}
    # As in ImageJ, the resolution is in pixels per unit, and the description names the unit.
    if {"X", "Y"} <= spacing.keys():
        set_dpi(directory, (1 / spacing["X"], 1 / spacing["Y"]))
        directory.set(RESOLUTION_UNIT, ifd.SHORT, [_NO_UNIT])
    if text := own or _description(axes, leading, shape, spacing, geometry.unit):
        directory.tags.append(ifd.Tag(tags.DESCRIPTION, ifd.ASCII, text.rstrip(b"\0") + b"\0"))


def _description(
    axes: str, leading: tuple[int, ...], shape: tuple[int, ...], spacing: dict[str, float], unit: str
) -> bytes:
    """Return an ImageJ description if it can express the axes, and otherwise a tifffile one."""
    fields = {"unit": unit if spacing else None, "spacing": spacing.get("Z"), "finterval": spacing.get("T")}
    known = {name: value for name, value in fields.items() if value}
    every = axes + "YXS"[: len(shape)]
    if known and len(shape) == 2 and axes in ("", "Z", "T", "TZ") and 1 not in leading:
        return tifffile.imagej_description(leading + shape, every, **known).encode()
    named = {"axes": every} if axes.strip("Q") else {}
    return json.dumps({"shape": leading + shape} | named | known).encode() if leading or known else b""
