"""The cache of compiled kernels.

Numba's own cache misses an edit to a callee in another module, shares an index that concurrent first
runs can corrupt, and fails with no writable folder. Here a kernel is one file, written atomically, that
carries a checksum and is named by a hash of everything that went into it.
"""

import hashlib
import os
import pickle
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
from numba.core.compiler import CompileResult
from numba.core.serialize import dumps

from denoise_cli.runtime.notices import announce_compile

_CHECKSUM_BYTES = 32
_UNUSED_SECONDS = 30 * 24 * 3600


def _candidate_folders() -> Iterator[Path]:
    for variable in ("DENOISE_CACHE_DIR", "NUMBA_CACHE_DIR"):
        if os.environ.get(variable):
            yield Path(os.environ[variable], "denoise-cli")
    with suppress(RuntimeError):  # no home folder
        usual = "Library/Caches" if sys.platform == "darwin" else ".cache"
        base = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or Path.home() / usual
        yield Path(base, "denoise-cli")
    with suppress(OSError):  # no temporary folder
        yield Path(tempfile.gettempdir(), f"denoise-cli-{_user_id()}")


def _user_id() -> int:
    return os.getuid() if hasattr(os, "getuid") else 0


@cache
def cache_folders() -> list[Path]:
    """The folders to read, in order. They end at the first that can be written, if any can."""
    folders = []
    for folder in _candidate_folders():
        with suppress(OSError):
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            # Entries are code, so those that another ordinary user planted must not be loaded.
            if folder.stat().st_uid in (0, _user_id()):
                folders.append(folder)
                if os.access(folder, os.W_OK):
                    break
    return folders


@cache
def _source_digest(folder: Path) -> bytes:
    """A hash of the code that a kernel in `folder` can call: its own folder's and the runtime's."""
    digest = hashlib.sha256()
    for file in sorted({*folder.glob("*.py"), *Path(__file__).parent.glob("*.py")}):
        digest.update(file.read_bytes())
    return digest.digest()


@contextmanager
def _exclusive(lock_file: Path) -> Iterator[None]:
    """Let one process compile while the others wait. Without locks they all do, which is only slower."""
    handle = None
    with suppress(ImportError, OSError):
        import fcntl

        handle = lock_file.open("a")
        fcntl.flock(handle, fcntl.LOCK_EX)
    try:
        yield
    finally:
        if handle:
            handle.close()


def _prune(folder: Path) -> None:
    for file in folder.iterdir():
        with suppress(OSError):
            status = file.stat()
            if time.time() - max(status.st_atime, status.st_mtime) > _UNUSED_SECONDS:
                file.unlink()


class KernelCache:
    """Stands in for a Numba dispatcher's cache."""

    cache_path = None

    def __init__(self, function: Callable[..., Any], compile_signature: Callable[..., Any]) -> None:
        self._function = function
        self._compile = compile_signature

    def load_overload(self, signature: Any, context: Any) -> Any:
        """The compiled kernel, from the cache or else compiled now and stored."""
        name = self._entry_name(signature, context)
        if compiled := self._load(name, context):
            return compiled
        announce_compile()
        folder = cache_folders()[-1] if cache_folders() else None
        if folder is None:
            return None
        with _exclusive(folder / f"{name}.lock"):
            if not (compiled := self._load(name, context)):
                compiled = self._compile(*numba.core.sigutils.normalize_signature(signature))
                with suppress(OSError):
                    self._store(folder / name, compiled)
            with suppress(OSError):
                (folder / f"{name}.lock").unlink()
        return compiled

    def save_overload(self, signature: Any, compiled: Any) -> None:
        """Nothing to do: `load_overload` stores what it compiles."""

    def flush(self) -> None:
        """Nothing to do: an entry cannot go stale."""

    def _entry_name(self, signature: Any, context: Any) -> str:
        code = self._function.__code__
        digest = hashlib.sha256(_source_digest(Path(code.co_filename).parent))
        versions = sys.version, numba.__version__, llvmlite.__version__, sys.modules["numpy"].__version__
        target = context.codegen().magic_tuple(), numba.config.BOUNDSCHECK, int(numba.config.OPT)
        digest.update(repr((self._function.__module__, str(signature), versions, target)).encode())
        return f"{code.co_name}-{digest.hexdigest()[:32]}"

    def _load(self, name: str, context: Any) -> Any:
        for folder in cache_folders():
            with suppress(OSError):
                stored = (folder / name).read_bytes()
                checksum, payload = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
                if hashlib.sha256(payload).digest() == checksum:
                    # Numba would first load its whole compiler, which costs more than `import numba`.
                    return CompileResult._rebuild(context, *pickle.loads(payload))
        return None

    def _store(self, entry: Path, compiled: Any) -> None:
        payload = dumps(compiled._reduce())
        partial = entry.with_suffix(f".{os.getpid()}.partial")
        try:
            partial.write_bytes(hashlib.sha256(payload).digest() + payload)
            partial.replace(entry)
        finally:
            partial.unlink(missing_ok=True)
        _prune(entry.parent)
