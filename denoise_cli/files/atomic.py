"""Writing a file so that it is whole or absent, whatever stops the process. Imports no numpy."""

import errno
import os
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from denoise_cli.files.errors import FileError, cause_of

_OWN_DESCRIPTORS = Path("/proc/self/fd")


@contextmanager
def atomic_write(path: Path) -> Iterator[BinaryIO]:
    """A seekable file that becomes `path` only if the block ends well. An `OSError` becomes a `FileError`.

    A file that is replaced hands on its permissions and, where that is allowed, its owner. A symbolic link
    is written through. A device or a pipe gets all the bytes at the end.
    """
    try:
        try:
            old = path.stat()
        except FileNotFoundError:
            old = None
        if old and stat.S_ISDIR(old.st_mode):
            raise OSError(errno.EISDIR, os.strerror(errno.EISDIR))
        if old and not os.access(path, os.W_OK):
            raise OSError(errno.EACCES, os.strerror(errno.EACCES))
        is_stream = old and not stat.S_ISREG(old.st_mode)
        with _spooled(path) if is_stream else _replacing(path.resolve(), old) as file:
            yield file
    except OSError as error:
        raise FileError(f"cannot be written: {cause_of(error)}") from error


@contextmanager
def _spooled(path: Path) -> Iterator[BinaryIO]:
    import shutil
    import tempfile

    with tempfile.TemporaryFile() as file:
        yield file
        file.seek(0)
        with path.open("wb") as stream:
            shutil.copyfileobj(file, stream)


@contextmanager
def _replacing(path: Path, old: os.stat_result | None) -> Iterator[BinaryIO]:
    # Not made from the file's own name, which may already be as long as a name can be.
    temporary = path.with_name(f".denoise-{os.urandom(8).hex()}.tmp")
    try:
        unnamed = _unnamed_file(path.parent)
        with unnamed or temporary.open("x+b") as file:
            if old:
                _inherit(file.fileno(), old)
            yield file
            file.flush()
            os.fsync(file.fileno())  # Some file systems tell of a full disk only now.
            if unnamed:
                _give_name(file.fileno(), temporary)
        temporary.replace(path)
    finally:
        with suppress(OSError):
            temporary.unlink()


def _unnamed_file(folder: Path) -> BinaryIO | None:
    """A file that vanishes with the process until it is given a name, where the system has such files."""
    if not hasattr(os, "O_TMPFILE") or not _OWN_DESCRIPTORS.is_dir():
        return None
    try:
        return os.fdopen(os.open(folder, os.O_TMPFILE | os.O_RDWR, 0o666), "r+b")
    except OSError:
        return None


def _give_name(descriptor: int, path: Path) -> None:
    # Only with a folder's descriptor does Python call linkat(), which can follow the link in /proc.
    folder = os.open(_OWN_DESCRIPTORS, os.O_RDONLY)
    try:
        os.link(str(descriptor), path, src_dir_fd=folder, follow_symlinks=True)
    finally:
        os.close(folder)


def _inherit(descriptor: int, old: os.stat_result) -> None:
    if os.name != "posix":
        return
    for owner, group in ((-1, old.st_gid), (old.st_uid, -1)):
        with suppress(OSError):
            os.fchown(descriptor, owner, group)
    with suppress(OSError):  # FAT and some network mounts have no permissions.
        os.fchmod(descriptor, stat.S_IMODE(old.st_mode))
