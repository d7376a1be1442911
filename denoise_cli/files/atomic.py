"""Writing a file so that it is whole or absent, whatever stops the process. Imports no numpy."""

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
_PATIENCE_SECONDS = 2  # for a thread that a dead network mount holds up

_naming = threading.Lock()
_unfinished: dict[Path, BinaryIO] = {}


@contextmanager
def atomic_write(
    path: Path, before_landing: Callable[[BinaryIO], None] = lambda _: None
) -> Iterator[BinaryIO]:
    """A seekable file that becomes `path` only if the block ends well. An `OSError` becomes a `FileError`.

    A file that is replaced hands on its permissions and attributes and, where that is allowed, its owner. A
    symbolic link is written through. A device or a pipe gets all the bytes at the end. `before_landing`
    gets the finished file at the last moment, and may still raise.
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
    """Raise now what `atomic_write` would raise as it starts, and leave `path` as it is."""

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
    # Not made from the file's own name, which may already be as long as a name can be.
    temporary = path.with_name(f".denoise-{os.urandom(8).hex()}.tmp")
    mode = 0o600 if old else 0o666  # Nobody else may open it before it has the old file's permissions.
    try:
        with _naming:
            unnamed = _unnamed_file(path.parent, mode)
            file = unnamed or open(temporary, "x+b", opener=partial(os.open, mode=mode))  # noqa: SIM115
            _unfinished[temporary] = file
        with file:
            if old:
                inherit(file.fileno(), path, old)
            yield file
            file.flush()
            os.fsync(file.fileno())  # Some file systems tell of a full disk only now.
            before_landing(file)
            if unnamed:
                with _naming:
                    _give_name(file.fileno(), temporary)
        with _naming:
            put_in_place(temporary, path)
    finally:
        with suppress(OSError):
            temporary.unlink()
        _unfinished.pop(temporary, None)


def abandon_writes() -> None:
    """For a process that is about to end: remove the unfinished files, and let no thread name another."""
    _naming.acquire(timeout=_PATIENCE_SECONDS)
    for temporary, file in list(_unfinished.items()):
        with suppress(OSError, ValueError):
            if os.name != "posix":  # Windows removes no open file.
                file.close()
            temporary.unlink()


def _unnamed_file(folder: Path, mode: int) -> BinaryIO | None:
    """A file that vanishes with the process until it is given a name, where the system has such files."""
    if not hasattr(os, "O_TMPFILE") or not _OWN_DESCRIPTORS.is_dir():
        return None
    try:
        return os.fdopen(os.open(folder, os.O_TMPFILE | os.O_RDWR, mode), "r+b")
    except OSError:
        return None


def _give_name(descriptor: int, path: Path) -> None:
    # Only with a folder's descriptor does Python call linkat(), which can follow the link in /proc.
    folder = os.open(_OWN_DESCRIPTORS, os.O_RDONLY)
    try:
        os.link(str(descriptor), path, src_dir_fd=folder, follow_symlinks=True)
    finally:
        os.close(folder)
