"""Reading from a TIFF's description which planes are neighbours and which channel each belongs to."""

import math
from contextlib import suppress
from xml.etree import ElementTree

import tifffile

from denoise_cli.files.axes import Geometry, Run, StackChannels, channels_along, runs_along
from denoise_cli.files.codecs.tiff.pages import Page
from denoise_cli.files.codecs.tiff.tags import DESCRIPTION


def runs_of(decoder: tifffile.TiffFile, main: list[Page]) -> list[Run]:
    runs, first = [], 0
    for shape, axes in _series(decoder, main):
        runs += runs_along(shape, axes, first)
        first += math.prod(shape)
    return runs


def geometry_of(decoder: tifffile.TiffFile, main: list[Page]) -> Geometry:
    series, directory = _series(decoder, main), main[0].directory
    # A description is dropped unless it covers every plane in file order, as it would misplace them.
    return Geometry(
        series[0][1] if len(series) == 1 else "",
        {},
        tiff_tags=directory if series else directory.without({DESCRIPTION}),
    )


def channels_of(decoder: tifffile.TiffFile, main: list[Page]) -> StackChannels | None:
    """Return the channels, or None unless every series has the same ones, stored as separate planes."""
    if sum(page.plane_count for page in main) == 1 or main[0].samples > 1:
        return None
    by_series = [channels_along(shape, axes) for shape, axes in _series(decoder, main)]
    counts = {max(indexes) + 1 for indexes in by_series}
    if len(counts) != 1 or (count := counts.pop()) == 1:
        return None
    indexes, names = [index for each in by_series for index in each], list[str]()
    with suppress(Exception):  # Channel names are optional, so any fault in the description is ignored.
        names = _channel_names(decoder, indexes)
    are_named = len(names) == len(set(names)) == count and all(names)
    return StackChannels(tuple(names if are_named else map(str, range(count))), indexes)


def _channel_names(decoder: tifffile.TiffFile, indexes: list[int]) -> list[str]:
    if decoder.is_ome:
        pixels = ElementTree.fromstring(decoder.ome_metadata or "").find(".//{*}Pixels")
        return [] if pixels is None else [each.get("Name", "") for each in pixels.findall("{*}Channel")]
    if decoder.is_micromanager:
        return list(map(str, (decoder.micromanager_metadata or {})["Summary"]["ChNames"]))
    # ImageJ labels each plane. A label counts as a channel's name if all that channel's planes share it.
    labels = (decoder.imagej_metadata or {})["Labels"]
    return [label for _, label in sorted(set(zip(indexes, labels, strict=True)))]


def _series(decoder: tifffile.TiffFile, main: list[Page]) -> list[tuple[list[int], str]]:
    """Return each series' leading shape and axes, or nothing unless they cover all planes in file order."""
    found, offsets = [], []
    try:
        for series in decoder.series:
            leading = [pair for pair in zip(series.shape, series.axes, strict=True) if pair[1] not in "YXS"]
            found.append(([int(size) for size, _ in leading], "".join(axis for _, axis in leading)))
            if series.kind in ("ome", "mmstack", "generic"):  # These kinds may list their pages in any order.
                offsets += [page.offset for page in series.pages]
    # tifffile raises many kinds of exception for a wrong description. Each plane can still be denoised on its
    # own.
    except Exception:
        return []
    is_whole = sum(math.prod(shape) for shape, _ in found) == sum(page.plane_count for page in main)
    return found if is_whole and offsets in ([], [page.directory.offset for page in main]) else []
