"""The sidecar files that hold a map's georeference, description and mask. Does not import numpy."""

import os
import re
from pathlib import Path

from denoise_cli.files.errors import FileError, cause_of

_MASK, _OVERVIEWS, _DESCRIPTION = ".msk", ".ovr", ".aux.xml"
_ENDINGS_AFTER_STEM = ".wld", ".prj", ".rpb", "_rpc.txt", ".imd"
_STATISTICS = re.compile(
    rb"""[ \t]*(?:<(Item|MDI)\s[^>]*\b(?:name|key)=["']STATISTICS_[^>]*>[^<]*</\1>"""
    rb"|<Histograms>.*?</Histograms>)\r?\n?",
    re.DOTALL,
)


def is_sidecar(path: Path) -> bool:
    """Return whether this is a mask or overview sidecar. These are TIFF files, so they look like images."""
    return path.suffix.lower() in (_MASK, _OVERVIEWS)


def without_statistics(xml: bytes) -> bytes:
    """Remove the statistics and histograms of the old pixels from GDAL's XML. GDAL can compute them again."""
    return _STATISTICS.sub(b"", xml)


def mask_of(image: Path) -> Path | None:
    return _existing(image.parent, image.name, _MASK)


def overviews_of(image: Path) -> Path | None:
    return _existing(image.parent, image.name, _OVERVIEWS)


def names_beside(source: Path, target: Path, strip: bool = False) -> dict[Path, Path]:
    """Map each sidecar of `source` to its path beside `target`. With `strip`, only the mask is included."""
    pairs = list(zip(_names(source), _names(target), strict=True))[: 1 if strip else None]
    folder = source.parent
    found = ((_existing(folder, *old), new) for old, new in pairs)
    return {old: target.parent / "".join(new) for old, new in found if old}


def may_belong_to(sidecar: Path, other: Path) -> bool:
    """Return whether `sidecar` would be read with `other`, a file beside it that is not itself a sidecar."""
    is_sidecar_too = other.suffix.lower().endswith(("w", *_ENDINGS_AFTER_STEM))
    return not is_sidecar_too and sidecar.name.lower() in ("".join(name).lower() for name in _names(other))


def content_for_result(sidecar: Path) -> bytes:
    try:
        content = sidecar.read_bytes()
    except OSError as error:
        raise FileError(f"its sidecar {sidecar.name} cannot be read: {cause_of(error)}") from error
    return without_statistics(content) if sidecar.name.lower().endswith(_DESCRIPTION) else content


def _names(image: Path) -> list[tuple[str, str]]:
    """Return the sidecar names that GDAL looks for, each as a base and an ending."""
    suffix = image.suffix.lower() or ".tif"
    by_stem = (
        f"{suffix[:2]}{suffix[-1]}w",
        f"{suffix}w",
        *_ENDINGS_AFTER_STEM,
    )  # The first three are world files.
    return [(image.name, _MASK), (image.name, _DESCRIPTION), *((image.stem, end) for end in by_stem)]


def _existing(folder: Path, base: str, ending: str) -> Path | None:
    # Strings are used because `Path` objects are slow to build, and planning calls this dozens of times a
    # file.
    names = (f"{folder}{os.sep}{base}{each}" for each in (ending, ending.upper()))
    return next((Path(name) for name in names if os.path.isfile(name)), None)  # noqa: PTH113 (false on any error)
