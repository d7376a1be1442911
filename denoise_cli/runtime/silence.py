"""Keeping a library's own messages out of our streams, while other threads go on writing there."""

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


class _Selective:
    def __init__(self, stream: Any) -> None:
        self.stream, self.silent_threads = stream, set[int]()

    def write(self, text: str) -> int:
        return len(text) if threading.get_ident() in self.silent_threads else self.stream.write(text)

    def __getattr__(self, name: str) -> Any:
        return getattr(self.stream, name)


@contextmanager
def silenced() -> Iterator[None]:
    """Drop what this thread prints."""
    with _lock:
        sys.stdout = proxy = sys.stdout if isinstance(sys.stdout, _Selective) else _Selective(sys.stdout)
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
    """Drop what C code prints on stderr, with GNU's C library, whose `stderr` may be assigned.

    Python writes to the descriptor itself, so our own messages get through.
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
