"""Telling whether a file is still the one that it was. Imports no numpy."""

import hashlib
import stat
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

from denoise_cli.files.discovery import status_of


class Stamp(NamedTuple):
    """What the file system knows of a file. Times are in nanoseconds."""

    size: int
    modified: int
    inode: int
    changed: int
    """It also moves when a file is rewritten and given its old date."""
    links: int

    def is_same(self, other: "Stamp | None") -> bool:
        if other is None:
            return False
        # Replacing one of a file's hard links counts as a change to the others.
        return self == other if self.links == other.links else self[:3] == other[:3]


def stamp_of(path: Path) -> Stamp | None:
    """None for a pipe, a device, and what is not there."""
    if not ((it := status_of(path)) and stat.S_ISREG(it.st_mode)):
        return None
    return Stamp(it.st_size, it.st_mtime_ns, it.st_ino, it.st_ctime_ns, it.st_nlink)


class Identity(NamedTuple):
    """The stamp answers quickly, and the digest where the file has been copied or moved."""

    stamp: Stamp
    sha256: str

    @classmethod
    def of(cls, path: Path) -> "Identity | None":
        stamp = stamp_of(path)
        return cls(stamp, digest) if stamp and (digest := _digest(path, stamp)) else None

    def is_content_of(self, path: Path) -> bool:
        if (stamp := stamp_of(path)) is None or stamp.size != self.stamp.size:
            return False
        return stamp == self.stamp or _digest(path, stamp) == self.sha256

    def is_older_than(self, path: Path) -> bool:
        return (stamp := stamp_of(path)) is not None and stamp.modified > self.stamp.modified


@lru_cache(maxsize=256)  # A frame is a source of all its neighbours' results.
def _digest(path: Path, _stamp: Stamp) -> str | None:
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        return None
