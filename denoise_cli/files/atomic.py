"""Writing a file either completely or not at all, even if the process is killed. Does not import numpy."""

import errno
import os
import stat
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import BinaryIO

from denoise_cli.files.access import inherit, put_in_place
from denoise_cli.files.errors import FileError, cause_of

_OWN_DESCRIPTORS = Path("/proc/self/fd")
_LOCK_TIMEOUT_SECONDS = 2  # A thread may hang on a dead network mount while it holds the lock.

_naming_lock = threading.Lock()
_unfinished: dict[Path, BinaryIO] = {}


@contextmanager
def atomic_write(
    path: Path, before_landing: Callable[[BinaryIO], None] = lambda _: None
) -> Iterator[BinaryIO]:
    """Yield a seekable file that becomes `path` only if the block succeeds.

    A replaced file's permissions and attributes are kept, and so is its owner where that is allowed. A
    symbolic link is followed. A device or a pipe gets all the bytes at the end. `before_landing` is called
    with the finished file just before it is put in place, and may raise to prevent that. An `OSError` is
    raised as a `FileError`.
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
        with (
            _spooled(path, before_landing)
            if is_stream
            else _replacing(path.resolve(), old, before_landing) as file
        ):
            yield file
    except OSError as error:
        raise FileError(f"cannot be written: {cause_of(error)}") from error


def check_writable(path: Path) -> None:
    """Raise any error that `atomic_write` would raise on opening `path`, without changing the file."""

    class Abandoned(Exception):
        pass

    with suppress(Abandoned), atomic_write(path):
        raise Abandoned


@contextmanager
def _spooled(path: Path, before_landing: Callable[[BinaryIO], None]) -> Iterator[BinaryIO]:
    import shutil
    import tempfile

    with tempfile.TemporaryFile() as file:
        yield file
        before_landing(file)
        file.seek(0)
        with path.open("wb") as stream:
            shutil.copyfileobj(file, stream)


@contextmanager
def _replacing(
    path: Path, old: os.stat_result | None, before_landing: Callable[[BinaryIO], None]
) -> Iterator[BinaryIO]:
    # The temporary name does not include the file's name, which may already have the maximum length.
    temporary = path.with_name(f".denoise-{os.urandom(8).hex()}.tmp")
    mode = 0o600 if old else 0o666  # Nobody else may open it before it has the old file's permissions.
    try:
        with _naming_lock:
            unnamed = _unnamed_file(path.parent, mode)
            file = unnamed or open(temporary, "x+b", opener=partial(os.open, mode=mode))  # noqa: SIM115
            _unfinished[temporary] = file
        with file:
            if old:
                inherit(file.fileno(), path, old)
            yield file
            file.flush()
            os.fsync(file.fileno())  # Some file systems report a full disk only at this point.
            before_landing(file)
            if unnamed:
                with _naming_lock:
                    _give_name(file.fileno(), temporary)
        with _naming_lock:
            put_in_place(temporary, path)
    finally:
        with suppress(OSError):
            temporary.unlink()
        _unfinished.pop(temporary, None)


def abandon_writes() -> None:
    """Remove the unfinished files and stop other threads from creating more. Call it just before exiting."""
    _naming_lock.acquire(timeout=_LOCK_TIMEOUT_SECONDS)
    for temporary, file in list(_unfinished.items()):
        with suppress(OSError, ValueError):
            if os.name != "posix":  # Windows cannot remove an open file.
                file.close()
            temporary.unlink()


def _unnamed_file(folder: Path, mode: int) -> BinaryIO | None:
    """Open a file that vanishes with the process unless it is given a name, or return None if unsupported."""
    if not hasattr(os, "O_TMPFILE") or not _OWN_DESCRIPTORS.is_dir():
        return None
    try:
        return os.fdopen(os.open(folder, os.O_TMPFILE | os.O_RDWR, mode), "r+b")
    except OSError:
        return None


def _give_name(descriptor: int, path: Path) -> None:
    # Python calls linkat(), which can follow the link in /proc, only if it is given a folder's descriptor.
    folder = os.open(_OWN_DESCRIPTORS, os.O_RDONLY)
    try:
        os.link(str(descriptor), path, src_dir_fd=folder, follow_symlinks=True)
    finally:
        os.close(folder)
