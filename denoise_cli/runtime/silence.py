"""Suppresses a library's own messages, while other threads continue to write to the same streams."""

import ctypes
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

_lock = threading.Lock()
_replaced_streams: list[int | None] = []


class _ThreadFilteredStream:
    def __init__(self, stream: Any) -> None:
        self.stream, self.silent_threads = stream, set[int]()

    def write(self, text: str) -> int:
        return len(text) if threading.get_ident() in self.silent_threads else self.stream.write(text)

    def __getattr__(self, name: str) -> Any:
        return getattr(self.stream, name)


@contextmanager
def silenced() -> Iterator[None]:
    """Discard whatever this thread prints to `sys.stdout`."""
    with _lock:
        sys.stdout = proxy = (
            sys.stdout if isinstance(sys.stdout, _ThreadFilteredStream) else _ThreadFilteredStream(sys.stdout)
        )
        proxy.silent_threads.add(threading.get_ident())
    try:
        yield
    finally:
        with _lock:
            proxy.silent_threads.remove(threading.get_ident())
            if not proxy.silent_threads:
                sys.stdout = proxy.stream


@contextmanager
def without_c_messages() -> Iterator[None]:
    """Discard whatever C code prints to stderr. This works only with glibc, whose `stderr` can be reassigned.

    Python writes directly to the file descriptor, so our own messages still appear.
    """
    if (found := _c_stderr_and_sink()) is None:
        yield
        return
    stream, sink = found
    with _lock:
        _replaced_streams.append(stream.value)
        stream.value = sink
    try:
        yield
    finally:
        with _lock:
            stream.value = _replaced_streams.pop()


@cache
def _c_stderr_and_sink() -> tuple[ctypes.c_void_p, int] | None:
    if sys.platform != "linux" or not hasattr(library := ctypes.CDLL(None), "gnu_get_libc_version"):
        return None
    library.fopen.restype = ctypes.c_void_p
    sink = library.fopen(os.fsencode(os.devnull), b"we")
    return (ctypes.c_void_p.in_dll(library, "stderr"), sink) if sink else None
