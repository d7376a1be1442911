"""Detects whether a file has changed. This module does not import numpy."""

import hashlib
import stat
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

from denoise_cli.files.discovery import status_of


class Stamp(NamedTuple):
    """A file's status in the file system. Times are in nanoseconds."""

    size: int
    modified: int
    inode: int
    changed: int
    """The ctime, which advances even if a file is rewritten and its modification time is restored."""
    links: int

    def is_same(self, other: "Stamp | None") -> bool:
        if other is None:
            return False
        # Replacing one hard link changes the ctime of the others, so ignore it if the link count differs.
        return self == other if self.links == other.links else self[:3] == other[:3]


def stamp_of(path: Path) -> Stamp | None:
    """Return the stamp of a regular file, or None for a pipe, a device or a missing file."""
    if not ((it := status_of(path)) and stat.S_ISREG(it.st_mode)):
        return None
    return Stamp(it.st_size, it.st_mtime_ns, it.st_ino, it.st_ctime_ns, it.st_nlink)


class Identity(NamedTuple):
    """Identifies a file's content: quickly by its stamp, or by its digest if it was copied or moved."""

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


@lru_cache(maxsize=256)  # The cache helps because a frame is a source of all its neighbours' results.
def _digest(path: Path, _stamp: Stamp) -> str | None:
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        return None
