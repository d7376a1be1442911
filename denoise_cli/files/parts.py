"""Finding the layers or extensions that `--parts` names."""

from collections.abc import Collection, Mapping, Sequence
from fnmatch import fnmatchcase
from typing import TypeVar

from denoise_cli.arguments import ArgumentError
from denoise_cli.files.codecs.table import FORMATS, FormatName
from denoise_cli.files.errors import UnsupportedError

ALL_PARTS = "all"

Key = TypeVar("Key")


def check_has_parts(format: FormatName, wanted: Sequence[str]) -> None:
    """Refuse a format without parts if the user named some, rather than denoise the whole file."""
    if wanted and not FORMATS[format].has_parts and ALL_PARTS not in wanted:
        raise UnsupportedError("--parts names the parts of FITS and OpenEXR files, and this file is neither")


def named_parts(parts: Mapping[Key, Sequence[str]], wanted: Sequence[str]) -> list[Key]:
    """Return the keys of the `wanted` parts. Each part has one or more names, with the usual one first."""
    chosen, words = set[Key](), list(wanted)
    while words:
        # A name may itself contain a comma, as in `SCI,2`.
        is_pair = len(words) > 1 and _matching(parts, ",".join(words[:2]))
        name = ",".join(words.pop(0) for _ in range(2 if is_pair else 1))
        if not (found := parts.keys() if name == ALL_PARTS else _matching(parts, name)):
            listed = ", ".join(dict.fromkeys(repr(names[0]) for names in parts.values())) or "none"
            raise ArgumentError(f"--parts: it has no image named {name!r}; it has {listed}")
        chosen.update(found)
    return [key for key in parts if key in chosen]


def _matching(parts: Mapping[Key, Sequence[str]], name: str) -> Collection[Key]:
    """Return the parts with exactly this name, or else those that match it as a case-insensitive glob."""
    pattern = name.strip().casefold().replace("[", "[[]")
    return [key for key, names in parts.items() if name in names] or [
        key for key, names in parts.items() if any(fnmatchcase(each.casefold(), pattern) for each in names)
    ]
