"""Recognising original camera raw files, which must never be overwritten. Does not import numpy."""

from contextlib import suppress
from pathlib import Path

from denoise_cli.files.codecs.table import SNIFF_BYTES, is_raw
from denoise_cli.files.errors import FileError
from denoise_cli.files.metadata import ifd

OUR_MARK = ifd.Tag(50966, ifd.ASCII, b"denoise\0")
"""The DNG tag that names the program that made the preview. It identifies the files that we wrote."""


def is_raw_file(path: Path) -> bool:
    """Return whether a file is camera raw. It must be a regular file, since a pipe can be read only once."""
    with suppress(OSError), path.open("rb") as file:
        return is_raw(path.suffix, file.read(SNIFF_BYTES))
    return False


def is_negative(path: Path) -> bool:
    """Return whether a regular file is a raw file that we did not write. An empty file does not count."""
    if not (is_raw_file(path) and path.stat().st_size):
        return False
    with suppress(FileError, OSError), path.open("rb") as file:
        first = next(ifd.DirectoryReader(file).chain(), None)
        return not first or first.raw(OUR_MARK.code) != OUR_MARK.data
    return True
