"""The folders of the compile cache.

Entries are executable code, so an entry is read only if nobody but the user or root could have written it.
"""

import hashlib
import os
import re
import stat
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from denoise_cli.runtime import notices

_CHECKSUM_BYTES = 32
_UNUSED_SECONDS = 30 * 24 * 3600
_CACHE_FILE_PATTERN = re.compile(r"\w+-[0-9a-f]{32}(\.lock|\.[0-9a-f]+\.partial)?")
_DISTRUSTED = "is a link, belongs to another user, or may be written by others"
_IS_POSIX = os.name == "posix"
# These flags stop `open` from following a symbolic link or blocking on a named pipe.
_SAFE_OPEN_FLAGS = sum(getattr(os, name, 0) for name in ("O_NOFOLLOW", "O_NONBLOCK", "O_BINARY"))


def load(name: str) -> bytes | None:
    """Return the payload of the first trusted entry of this name whose checksum is right, or None."""
    for path in _folders():
        try:
            with _opened(path) as folder, os.fdopen(folder.open(name, os.O_RDONLY), "rb") as file:
                if not (stat.S_ISREG((status := os.fstat(file.fileno())).st_mode) and _is_trusted(status)):
                    raise PermissionError(path)
                checksum, payload = file.read(_CHECKSUM_BYTES), file.read()
        except OSError as error:
            if not isinstance(error, FileNotFoundError):
                _warn_skipped(path, f"an entry in it {_DISTRUSTED}")
            continue
        if hashlib.sha256(payload).digest() == checksum:
            return payload
    return None


def save(name: str, payload: bytes) -> None:
    """Write an entry atomically and remove unused ones. Do nothing if no folder is writable."""
    partial = f"{name}.{os.urandom(8).hex()}.partial"
    with suppress(OSError, IndexError), _opened(_folders()[-1]) as folder:
        try:
            with os.fdopen(folder.open(partial, os.O_WRONLY | os.O_CREAT | os.O_EXCL), "wb") as file:
                file.write(hashlib.sha256(payload).digest() + payload)
            os.replace(
                folder.at(partial), folder.at(name), src_dir_fd=folder.handle, dst_dir_fd=folder.handle
            )
        finally:
            folder.remove(partial)
        folder.prune()


def writable_folder() -> Path | None:
    return next((path for path in _folders()[-1:] if os.access(path, os.W_OK)), None)


@contextmanager
def exclusive(name: str) -> Iterator[None]:
    """Lock an entry, so that one process writes it while the others wait.

    Where locks are unavailable, every process writes it, which is slower but still correct.
    """
    lock = None
    with suppress(ImportError, OSError, IndexError), _opened(_folders()[-1]) as folder:
        import fcntl

        lock = folder.open(f"{name}.lock", os.O_WRONLY | os.O_CREAT, 0o600)
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            notices.announce_wait()
            fcntl.flock(lock, fcntl.LOCK_EX)
    try:
        yield
    finally:
        if lock is not None:
            with suppress(OSError), _opened(_folders()[-1]) as folder:
                folder.remove(f"{name}.lock")
            os.close(lock)


@dataclass(frozen=True)
class _Folder:
    """A cache folder. It is accessed by descriptor if possible, so it cannot be swapped once checked."""

    path: Path
    handle: int | None

    def at(self, name: str) -> str | Path:
        return self.path / name if self.handle is None else name

    def open(self, name: str, flags: int, mode: int = 0o644) -> int:
        return os.open(self.at(name), flags | _SAFE_OPEN_FLAGS, mode, dir_fd=self.handle)

    def remove(self, name: str) -> None:
        with suppress(OSError):
            os.unlink(self.at(name), dir_fd=self.handle)

    def prune(self) -> None:
        with os.scandir(self.path if self.handle is None else self.handle) as entries:
            names = [entry.name for entry in entries if _CACHE_FILE_PATTERN.fullmatch(entry.name)]
        for name in names:
            with suppress(OSError):
                status = os.lstat(self.at(name), dir_fd=self.handle)
                is_unused = time.time() - max(status.st_atime, status.st_mtime) > _UNUSED_SECONDS
                if is_unused and stat.S_ISREG(status.st_mode):
                    self.remove(name)


@contextmanager
def _opened(path: Path) -> Iterator[_Folder]:
    if not _IS_POSIX:  # Windows gives each user a temporary folder of their own.
        yield _Folder(path, None)
        return
    handle = os.open(path, os.O_RDONLY | os.O_DIRECTORY | os.O_NOFOLLOW)
    try:
        if not _is_trusted(os.fstat(handle)):
            raise PermissionError(path)
        yield _Folder(path, handle)
    finally:
        os.close(handle)


def _is_trusted(status: os.stat_result) -> bool:
    is_shared = status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)
    return not _IS_POSIX or (status.st_uid in (0, os.geteuid()) and not is_shared)


@cache
def _folders() -> list[Path]:
    """Return the folders to read, in order. The list ends at the first writable folder, if there is one."""
    folders = []
    for path, mode in _candidates():
        try:
            path.mkdir(mode=mode, parents=True, exist_ok=True)
            with _opened(path):
                folders.append(path)
        except OSError as error:
            is_distrusted = error.errno is None or os.path.islink(path)  # noqa: PTH114 (false on any error)
            _warn_skipped(path, f"it {_DISTRUSTED}" if is_distrusted else str(error.strerror).lower())
            continue
        if os.access(path, os.W_OK):
            break
    return folders


@cache
def _warn_skipped(path: Path, cause: str) -> None:
    """Warn that a folder is skipped, but only in DENOISE_CACHE_DIR, which the user expects to be used."""
    if (named := os.environ.get("DENOISE_CACHE_DIR")) and path.parent == Path(named):
        notices.warn(f"{path}: this compile cache is not used: {cause}")


def _candidates() -> Iterator[tuple[Path, int]]:
    for variable in ("DENOISE_CACHE_DIR", "NUMBA_CACHE_DIR"):
        if os.environ.get(variable):  # Others may read it, because root may fill it for a container's user.
            yield Path(os.environ[variable], "denoise-cli"), 0o755
    with suppress(RuntimeError):  # There may be no home folder.
        usual = "Library/Caches" if sys.platform == "darwin" else ".cache"
        base = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or Path.home() / usual
        yield Path(base, "denoise-cli"), 0o755
    with suppress(OSError):  # There may be no temporary folder.
        yield Path(tempfile.gettempdir(), f"denoise-cli-{os.geteuid() if _IS_POSIX else 0}"), 0o700
