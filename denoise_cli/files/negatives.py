"""Telling a camera's raw files, which are never replaced, from other files. Imports no numpy."""

from contextlib import suppress
from pathlib import Path

from denoise_cli.files.codecs.table import SNIFF_BYTES, is_raw
from denoise_cli.files.errors import FileError
from denoise_cli.files.metadata import ifd

OUR_MARK = ifd.Tag(50966, ifd.ASCII, b"denoise\0")
"""DNG's name of the program that made the preview."""


def is_raw_file(path: Path) -> bool:
    """Only call it on a regular file, since a pipe can be read only once."""
    with suppress(OSError), path.open("rb") as file:
        return is_raw(path.suffix, file.read(SNIFF_BYTES))
    return False


def is_negative(path: Path) -> bool:
    """Whether a regular file is a raw file that is none of our results. An empty one is a placeholder."""
    if not (is_raw_file(path) and path.stat().st_size):
        return False
    with suppress(FileError, OSError), path.open("rb") as file:
        first = next(ifd.DirectoryReader(file).chain(), None)
        return not first or first.raw(OUR_MARK.code) != OUR_MARK.data
    return True
