"""Keeping a library's `print` out of stdout, which carries data, while other threads go on writing there."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_lock = threading.Lock()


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
